"""The letter has every finding, in order of weight, and says no more than each verdict does."""

import re

import pytest

from kyfan.errors import InputError
from kyfan.replication import Cell, Claim, Erratum, Paper
from kyfan.replication.letter import letter
from kyfan.replication.paper import Published
from kyfan.replication.results import Flag, Results
from kyfan.replication.review import Review
from kyfan.replication.verify import verify


def claim(location, passed, exact=False, **options):
    words = f"What {location} says."
    return Claim(location, words, passed=passed, exact=exact, evidence="Numbers.", **options)


def written(cells=(), title="A paper", **parts):
    """The letter's points, what held and what was not checked. A cell comes with its text."""
    published = [Published(cell.table, cell.row, cell.column, text) for cell, text in cells]
    results = Results("n", cells=[cell for cell, _ in cells], **parts)
    text = letter(Review(Paper(key="p", authors="P", title=title), published, [results]))
    return re.split("## What was checked and held|## What was not checked", text)


def test_points_are_numbered_in_order_of_weight():
    claims = [
        claim("Ours", False, source="ours", weight="theorem"),
        claim("Slip", False, weight="wording"),
        claim("Step", False, weight="proof step"),
        claim("(C2)", False, kind="condition"),
        claim("Theorem", False, weight="theorem"),
    ]
    points, _, _ = written([(Cell("1", "A", "iterations", 25), "23")], claims=claims)
    places = ["Theorem", "(C2)", "Step", "Table 1", "Slip", "Ours"]
    assert re.findall(r"### (\d)\. (.*?):", points) == [
        (str(n), p) for n, p in enumerate(places, 1)
    ]
    assert points.count("**Request.**") == 6 and points.count("**Evidence.** Numbers.") == 5
    assert "| A | iterations | 23 | 25 |" in points


@pytest.mark.parametrize("kind", ["condition", "assumption"])
def test_a_broken_condition_refutes_no_theorem(kind):
    points, _, _ = written(claims=[claim("(C2)", False, kind=kind, weight="theorem")])
    assert "no objection to the theorem" in points and "counterexample" not in points


def test_a_claim_is_called_no_more_than_its_verdict():
    claims = [claim("Exact", True, True), claim("Searched", True), claim("Open", None)]
    points, held, left = written(claims=claims)
    exact, searched = held.split("no proof")
    assert "###" not in points and "nothing to ask" in points
    assert "Exact" in exact and "Searched" not in exact and "Searched" in searched
    assert "Open" in left and "Open" not in held


def test_a_finding_is_not_quoted_as_the_papers_statement():
    assert "“What A says.”" in written(claims=[claim("A", False)])[0]
    assert "\n\nWhat A says.\n" in written(claims=[claim("A", False, is_finding=True)])[0]


def test_agreement_is_given_with_its_terms_and_the_rest_is_not_counted():
    swept = {"basis": "starts", "omitted": "its start"}
    cells = [
        (Cell("1", "A", "iterations", 5), "5"),
        (Cell("1", "B", "iterations", 5, spread=[7], errata="q", as_printed=1, **swept), "6"),
        (Cell("1", "C", "iterations", 5, spread=[500], **swept), "6"),
        (Cell("1", "D", "iterations", 5, skipped="only cited"), "6"),
    ]
    erratum = Erratum("q", location="§4", printed="q = 1", reading="q = 2", evidence="Numbers.")
    points, held, left = written(cells, errata=[erratum])
    assert "agree with all 2 values that we could test: 1 with the paper as printed" in held
    assert "1 after our corrections, and only within the interval that an omitted input" in held
    assert "Our check of Table 1 relies on this reading" in points
    assert "does not seem to give its start" in points
    assert "Table 1, C: our runs do not contradict" in left and "D: only cited" in left


def test_a_reason_that_is_true_of_some_differing_values_says_of_which():
    cells = [(Cell("1", row, "x", 1.0, reason=f"{row} was tried."), "2.0") for row in "AB"]
    assert "\n\n- A: A was tried.\n- B: B was tried.\n\n**Request.**" in written(cells)[0]


def test_every_listed_value_keeps_its_reason_and_a_common_one_is_given_once():
    cells = [(Cell("1", row, "x", 1.0, reason=f"{row} was tried."), "2.0") for row in "ABCDE"]
    assert "- E: E was tried." in written(cells)[0]
    cells = [(Cell("1", row, "x", 1.0, reason="All was tried."), "2.0") for row in "AB"]
    assert "**Evidence.** All was tried.\n\n**Request.**" in written(cells)[0]


@pytest.mark.parametrize(("column", "raised"), [("iterations", True), ("error", False)])
def test_a_far_run_is_raised_only_where_the_table_does_not_show_it(column, raised):
    flags = [Flag("1", "A", "", "It ends far away.")]
    assert ("far away" in written([(Cell("1", "A", column, 5), "5")], flags=flags)[0]) == raised


def test_text_stays_text():
    hostile = "<img src=x> [a](b) *c*\n# d"
    cells = [(Cell("1", f"|{hostile}", "x", 1.0, reason=hostile), "2.0")]
    text = "".join(written(cells, hostile, claims=[claim(hostile, False), claim(hostile, True)]))
    assert not re.search(r"(?<!\\)[<\[]|(?<!\\)\*c|^# d", text, re.MULTILINE)


SCRIPT = """import kyfan as kf
from kyfan.replication import Manuscript
paper, line = Manuscript("A paper"), kf.Problem(kf.Affine(1, [0]), solution=[0])
paper.run(1, "A", line, [8], method=kf.methods.ProximalGradient(0.5), iterations=[1, 2])
"""


def test_a_second_verification_keeps_an_edited_letter_and_drops_a_removed_figure(tmp_path):
    script, report = tmp_path / "manuscript.py", tmp_path / "report"
    script.write_text(SCRIPT + 'paper.figure(1, line, [1], methods={"A": "auto"}, iterations=2)')
    (tmp_path / "table1.txt").write_text("error\niter n A\n1 4.00e+00\n2 3.00e+00\n")
    verify(tmp_path)
    page = (report / "index.html").read_text(encoding="utf-8")
    assert 'href="letter.md"' in page and "What differs is in Table 1." in page
    assert "| A | iter n = 2 | error | 3.00e+00 | 2.00e+00 |" in (report / "letter.md").read_text()
    assert (report / "figures/figure_1.png").exists()

    script.write_text(SCRIPT)
    (report / "letter.md").write_text("My own words.")
    (report / "figures/mine.png").touch()
    assert "letter-edited-1.md" in verify(tmp_path)[1]
    assert "edited" not in verify(tmp_path)[1].split("Letter:")[0]
    assert [path.read_text() for path in report.glob("letter-*")] == ["My own words."]
    assert sorted(path.stem for path in report.glob("figures/*")) == ["mine", "residuals_1"]


def test_conditions_alone_reach_the_letter(tmp_path):
    conditions = """
paper.require("(C1)", lambda n: 1 / (n + 1), limit=0)
paper.require("(C2)", lambda n: 1 / (n + 1), liminf_above=0)
"""
    (tmp_path / "manuscript.py").write_text(SCRIPT.partition("paper.run")[0] + conditions)
    verify(tmp_path)
    points, held = (tmp_path / "report/letter.md").read_text("utf-8").split("checked and held")
    assert "### 1. (C2): the experiments do not meet this condition" in points
    assert "(C1)" in held and "(C1)" not in points


def test_a_manuscript_that_states_nothing_gets_no_letter(tmp_path):
    (tmp_path / "manuscript.py").write_text(SCRIPT.partition("paper.run")[0])
    with pytest.raises(InputError, match="it has no run"):
        verify(tmp_path)


def test_the_number_after_a_plus_minus_is_listed_as_not_checked(tmp_path):
    (tmp_path / "manuscript.py").write_text(
        "from kyfan.replication import Cell, Manuscript\n"
        "paper = Manuscript('A paper')\n"
        "paper.add(Cell('1', 'A', 'error', 25.0), Cell('1', 'B', 'error', 30.0))\n"
    )
    (tmp_path / "claimed.csv").write_text("row,error\nA,25.0 ± 1.5\nB,30.0\n", encoding="utf-8")
    assert verify(tmp_path)[0]
    text = (tmp_path / "report/letter.md").read_text(encoding="utf-8")
    held, left = text.split("## What was not checked")
    assert "In Table 1, what is printed after 1 value, such as the “± 1.5” after 25.0." in left
    assert "1.5" not in held
