import math
from dataclasses import replace

import numpy as np
import pytest

from kyfan.errors import InputError
from kyfan.replication import Cell, Claim, Erratum
from kyfan.replication.paper import Published
from kyfan.replication.verdicts import Judgement, judge_jointly

SWEEP = {"spread": [82, 296], "basis": "η from 0.1 to 0.99", "omitted": "η"}
ERRATUM = {"errata": ["q"], "as_printed": 10.0}


def judge(text, computed, expected="", recorded="", **options):
    published = Published("1", "row", "x", text, expected=expected, recorded=recorded)
    return Judgement(published, Cell("1", "row", "x", computed, **options))


@pytest.mark.parametrize(
    ("text", "computed", "options", "verdict"),
    [
        ("1.2345", 1.23459, {}, "reproduced"),
        ("1.2345", 1.23461, {}, "differs"),
        ("1.2345", 1.23439, {}, "differs"),
        ("1.20", 1.25, {}, "differs"),
        ("1.2", 1.25, {}, "reproduced"),
        ("9.9038e-5", 9.9044e-5, {}, "differs"),
        ("3.26E-19", 3.255e-19, {}, "reproduced"),
        ("1e-3", 9.4e-4, {}, "reproduced"),
        ("1e-3", 1e-9, {}, "inconclusive"),
        ("-0.50", -0.509, {}, "reproduced"),
        ("12", 12, {}, "reproduced"),
        ("12", 11, {}, "differs"),
        ("12", np.int64(11), {}, "differs"),
        ("123456789012", 123456789013, {}, "differs"),
        ("1.2345678901234", 1.2345678901237, {}, "differs"),
        ("22.9133", 22.91331, ERRATUM, "corrected"),
        ("10.0000", 10.0, ERRATUM, "corrected"),
        ("10.0000", 22.9, ERRATUM, "differs"),
        ("100", 100, SWEEP, "consistent"),
        ("82", 100, SWEEP | ERRATUM, "consistent"),
        ("81", 100, SWEEP, "differs"),
        ("1.30", 1.0, {"spread": [0.5, 1.5], "basis": "rounding"}, "consistent"),
        ("1.00", 1.0, {"spread": [0.995, 1.005], "basis": "rounding"}, "reproduced"),
        ("1.00", 1.0, {"spread": [1.009], "basis": "rounding"}, "reproduced"),
        ("1.00", 1.0, {"spread": [1.011], "basis": "rounding"}, "consistent"),
        ("1.00", 1.0, {"spread": [0.989], "basis": "rounding"}, "consistent"),
        ("50", 10, SWEEP | {"spread": [100]}, "consistent"),
        ("50", 10, SWEEP | {"spread": [101]}, "inconclusive"),
        ("0.30", 1.0, SWEEP | {"spread": [-1.0]}, "inconclusive"),
        ("0.00", 0.0, SWEEP | {"spread": [-1e-9]}, "consistent"),
        ("-", math.inf, {}, "reproduced"),
        ("-", 86, {}, "differs"),
        ("86", math.inf, {}, "differs"),
        ("-", 6255, SWEEP | {"spread": [math.inf]}, "consistent"),
    ],
)
def test_the_verdict_follows_the_rules(text, computed, options, verdict):
    assert judge(text, computed, **options).verdict == verdict


@pytest.mark.parametrize("computed", [10.0, math.nextafter(10, 0), math.nextafter(10, 11)])
@pytest.mark.parametrize("text", ["9.9999", "10.0001"])
def test_no_verdict_turns_on_rounding(text, computed):
    assert judge(text, computed).verdict == "reproduced"


def test_the_interval_comes_from_our_runs_and_the_printed_digits_alone():
    assert judge("1.00", 2.5).ends == judge("7.77", 2.5).ends == ["2.49", "2.51"]
    assert judge("-", 6255, **SWEEP | {"spread": [math.inf]}).ends == ["6255", "inf"]


def test_the_reason_says_by_how_much_and_what_was_tried():
    reason = judge("9.9038e-5", 9.9044e-5, reason="Both headers were tried.").reason
    assert "6e-09 above" in reason
    assert "(1e-9)" in reason
    assert reason.endswith("Both headers were tried.")


@pytest.mark.parametrize(
    ("computed", "expected", "recorded", "words"),
    [
        (24, "differs", "24", ""),
        (25, "differs", "24", "drifted from 24 to 25"),
        (math.inf, "differs", "24", "drifted"),
        (math.inf, "differs", "-", ""),
        (47.7462, "differs", "47.746", ""),
        (47.7472, "differs", "47.746", "drifted"),
        (24, "differs", "", "not recorded"),
        (27, "differs", "24", "expected differs, but it is reproduced"),
        (27, "", "", "no verdict yet"),
    ],
)
def test_only_a_change_or_a_drift_is_a_surprise(computed, expected, recorded, words):
    surprise = judge("27", computed, expected, recorded, reason="Tried.").surprise()
    assert words in surprise
    assert bool(surprise) == bool(words)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"computed": math.nan}, "nan"),
        ({"computed": [1, 2]}, "not a number"),
        ({"errata": ["q"]}, "as_printed"),
        ({"spread": [1, 2]}, "basis"),
        ({"omitted": "η"}, "spread"),
    ],
)
def test_an_ill_stated_cell_is_refused_by_name(options, words):
    with pytest.raises(InputError, match=f'row "k=1".*{words}'):
        replace(Cell("3", "k=1", "x1", 1.0), **options)


def test_an_erratum_cannot_correct_a_result():
    with pytest.raises(InputError, match="input"):
        Erratum("q", location="", printed="1", reading="2", evidence="e", corrects="result")


@pytest.mark.parametrize(
    ("passed", "exact", "verdict"),
    [(True, True, "holds"), (np.True_, False, "supported"), (False, False, "fails")],
)
def test_a_search_never_makes_a_claim_hold(passed, exact, verdict):
    assert Claim("§1", "f is monotone", passed=passed, exact=exact, evidence="e").verdict == verdict


def test_of_choices_that_fit_equally_the_one_that_accuses_least_is_judged():
    cell = Cell("1", "A", "iterations", 5, shared="η", choices={"0.1": [5], "0.9": [2, 900]})
    (found,) = judge_jointly([Judgement(Published(*cell.key, "40"), cell)])
    assert found.verdict == "inconclusive"


def test_a_count_that_is_printed_rounded_has_printed_digits():
    cell = Cell("1", "A", "evaluations", 12_345)
    texts = "1.23e4", "1.25e4", "1.2346e4", "12300", "1e4"
    verdicts = [Judgement(Published(*cell.key, text), cell).verdict for text in texts]
    assert verdicts == ["reproduced", *["differs"] * 4]
