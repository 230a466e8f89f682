"""Iterates, figures, instances and finer grids. On F(x) = x, the step λ turns x into (1 − λ)x."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import kyfan as kf
from kyfan.analysis.refinement import refined
from kyfan.analysis.trial import Setup
from kyfan.models.l2 import L2
from kyfan.replication import Manuscript
from kyfan.replication.figures import MeasuredRun, fastest_claim
from kyfan.replication.paper import Published
from kyfan.replication.prediction import prediction_interval
from kyfan.replication.verdicts import judge
from kyfan.replication.verify import verify

Step = kf.methods.ProximalGradient
LINE = kf.Problem(kf.Affine(1, [0]), solution=[0])
HEAD = """import numpy as np
import kyfan as kf
from kyfan.replication import Manuscript
paper = Manuscript("A paper", headings={"Dn": "error"})
Step, line = kf.methods.ProximalGradient, kf.Problem(kf.Affine(1, [0]), solution=[0])
"""


def cells_of(paper):
    return {cell.key[1:]: cell for cell in paper.cells}


def judged(cell, text):
    return judge(Published(cell.table, cell.row, cell.column, text), cell)


def folder(tmp_path, script, **tables):
    (tmp_path / "manuscript.py").write_text(HEAD + script, encoding="utf-8")
    for name, text in tables.items():
        (tmp_path / f"{name}.txt").write_text(text, encoding="utf-8")
    return tmp_path


def table(tmp_path, name):
    with (tmp_path / f"report/tables/{name}.csv").open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_a_table_of_iterates_takes_the_runs_of_one_row():
    starts = []

    @dataclass(frozen=True)
    class Counted(Step):
        def iterates(self, problem, x):
            starts.append(x)
            return super().iterates(problem, x)

    def runs(iterations):
        starts.clear()
        paper, measures = Manuscript("Iterates"), {"square": lambda result: result.x[0] ** 2}
        paper.run(1, "A", LINE, [8], method=Counted(0.5), iterations=iterations, measures=measures)
        paper.results()
        return len(starts), cells_of(paper)

    count, cells = runs(range(41))
    assert count == runs(40)[0]
    for k in (0, 1, 17, 40):
        x = 8 / 2**k
        wanted = {"x1": x, "error": x, "square": x * x, "step": x * bool(k), "residual": x}
        assert {name: cells["A", name, str(k)].computed for name in wanted} == pytest.approx(wanted)


def test_iterates_keep_their_labels_variants_and_breakdown():
    paper = Manuscript("Iterates")
    sweep = {"omitted": "the start", "sweep": [{"x0": [16]}]}
    paper.run(1, "A", LINE, [8], method=Step(0.5), iterations={"n = 3": 2, "n = 9": 8}, **sweep)
    paper.run(1, "B", LINE, [1], method=Step(11), iterations=[2, 50])
    cells = cells_of(paper)
    assert cells["A", "x1", "n = 3"].ends == pytest.approx((2, 4))
    assert (cells["B", "x1", "2"].computed, cells["B", "x1", "50"].computed) == (100, np.inf)


def test_a_pasted_table_of_iterates_is_judged_and_shown_as_printed(tmp_path):
    script = """
for row, step in (("Half", 0.5), ("Most", 0.9)):
    paper.run(2, row, line, [1], method=Step(step), iterations=[1, 10])
paper.skip(2, "Cited", reason="only cited")
"""
    text = "Dn\nIter. Half Most Cited\n1 5.00e − 01 1.00e − 01 0.3\n10 9.77e − 04 2.00e − 10 0.1\n"
    assert not verify(folder(tmp_path, script, table2=text))[0]
    verdicts = [row["verdict"] for row in table(tmp_path, "verification")]
    assert verdicts == [
        "reproduced",
        "reproduced",
        "unchecked",
        "reproduced",
        "differs",
        "unchecked",
    ]
    page = (tmp_path / "report/index.html").read_text(encoding="utf-8")
    assert re.search(r'<th [^>]*scope="col[^>]*>Half<', page)


def test_the_short_path_in_the_docs_gives_what_it_says(tmp_path):
    page = (Path(__file__).parents[3] / "docs/referee.md").read_text(encoding="utf-8")
    blocks = dict(re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL))
    assert page.count("```python") == 1 and len(blocks["python"].splitlines()) < 40
    (tmp_path / "manuscript.py").write_text(blocks["python"], encoding="utf-8")
    (tmp_path / "table1.txt").write_text(blocks["text"], encoding="utf-8")
    assert "claimed 23, computed 25" in verify(tmp_path)[1]
    verdicts = sorted(row["verdict"] for row in table(tmp_path, "verification"))
    assert verdicts == ["differs"] + ["reproduced"] * 7 + ["unchecked"] * 4
    point = (
        "### 1. Table 1: 1 value that we did not obtain\n\n"
        "Our runs agree with 7 of the 8 values that we could test in Table 1, but not with this "
        "value. That says only that we did not obtain it."
    )
    assert point in (tmp_path / "report/letter.md").read_text(encoding="utf-8")
    assert "Dn (error)" in (tmp_path / "report/index.html").read_text(encoding="utf-8")


def claim_of(methods, fastest, problem=LINE, x0=(1.0,), **options):
    paper = Manuscript("Figure")
    options = options if "stop" in options else {"iterations": 30} | options
    paper.figure(1, problem, x0, methods=methods, fastest=fastest, **options)
    (claim,) = paper.results().claims
    assert bool(claim.control) == bool(claim.passed)
    return claim.verdict


@pytest.mark.parametrize(
    ("ours", "options", "verdict"),
    [
        (0.6, {}, "supported"),
        (0.4, {}, "fails"),
        (0.5, {}, "undecided"),
        (0.6, {"iterations": 300}, "supported"),
        (0.55, {"stop": kf.stops.Near(0, 1e-3)}, "supported"),
        (0.6, {"measure": {"SNR": lambda result: -np.log(abs(result.x))}}, "undecided"),
        (30, {}, "fails"),
    ],
)
def test_the_fastest_method_is_the_one_that_contracts_most(ours, options, verdict):
    assert claim_of({"Ours": Step(ours), "Theirs": Step(0.5)}, "Ours", **options) == verdict


def test_a_figures_measure_is_taken_at_each_iteration_and_may_read_the_history():
    seen = {}

    def before(result):
        return seen.setdefault(result.nit, result.history["x"][-2].item())

    paper = Manuscript("Figure")
    options = {"methods": {"A": Step(0.5)}, "iterations": 4, "measure": {"before": before}}
    paper.figure(1, LINE, [8], trace=True, **options)
    assert seen == {1: 8, 2: 4, 3: 2, 4: 1}
    with pytest.raises(kf.InputError, match="trace=True"):
        paper.figure(2, LINE, [8], **options)


def test_a_claim_that_depends_on_the_instance_is_not_refuted():
    def instance(seed):
        return kf.Problem(kf.Affine(1.0 if seed % 3 == 0 else 2.1, [0]), solution=[0])

    methods = {"Long": Step(0.9), "Short": Step(0.5)}
    assert claim_of(methods, "Short", instance, seeds=6) == "supported"
    assert claim_of(methods, "Long", instance, seeds=6) == "undecided"


@pytest.mark.parametrize(
    ("rate", "seconds", "verdict"),
    [
        (0.5, 0.5, "supported"),
        (0.5, 0.9, "undecided"),
        (0.5, 1.1, "undecided"),
        (0.4, 9.0, "undecided"),
        (0.7, 1.0, "fails"),
    ],
)
def test_time_decides_only_beyond_its_noise_and_refutes_only_with_iterations(
    rate, seconds, verdict
):
    k = np.arange(1, 31)

    def curve(rate, seconds):
        return MeasuredRun(rate**k, {"iterations": k, "seconds": seconds * k}, broke_down=False)

    curves = {"Ours": curve(rate, seconds), "Theirs": curve(0.5, 1.0)}
    claim = fastest_claim("Figure 1", ["Ours"], [curves], "error", "seconds")
    assert claim.verdict == verdict


def test_a_paper_with_figures_alone_gets_a_report(tmp_path):
    script = """
methods = {"Ours": Step(0.2), "Theirs": Step(0.5)}
paper.figure(3, line, [1], methods=methods, iterations=20, fastest="Ours")
paper.figure(5, line, [1], methods={"A": Step(0.5), "B": Step(0.5)}, iterations=9, fastest="A")
paper.figure("4b", line, [1], methods=methods, iterations=20, measure="step", against="seconds")
"""
    _, summary = verify(folder(tmp_path, script))
    assert "Fails: Figure 3: Ours is the fastest" in summary
    assert len(list(tmp_path.glob("report/figures/figure_*.png"))) == 3
    assert "Undecided: Figure 5: A is the fastest" in summary
    assert [row["verdict"] for row in table(tmp_path, "claims")] == ["fails", "undecided"]


@pytest.mark.parametrize(
    "options",
    [{"fastest": "B"}, {"fastest": "A"}, {"against": "time"}, {"measure": "eror"}, {"seeds": 9}],
)
def test_a_figure_refuses_what_it_cannot_draw(options):
    with pytest.raises(kf.InputError):
        Manuscript("Figure").figure(1, LINE, [1], methods={"A": Step(0.5)}, **options)


@pytest.mark.parametrize("draw", ["lognormal", "normal", "poisson"])
def test_one_more_instance_seldom_leaves_the_interval_though_it_often_leaves_the_range(draw):
    samples = getattr(np.random.default_rng(0), draw)(4, size=(1000, 11)).tolist()
    intervals = [(prediction_interval(rest), new, rest) for new, *rest in samples]
    assert sum(not low <= new <= high for (low, high), new, _ in intervals) <= 10
    assert sum(not min(rest) <= new <= max(rest) for _, new, rest in intervals) > 80


def test_the_report_places_a_value_among_the_instances_and_counts_the_ranking(tmp_path):
    # The slopes a are 0.91, 0.93, …, 1.09, and |1 − 0.9a| < |1 − 1.1a| where a > 1.
    script = """
def instance(seed):
    return kf.Problem(kf.Affine(0.91 + seed / 50, [0]), solution=[0])
for row, step in (("A", 0.5), ("Our B", 0.9), ("C", 1.1)):
    paper.run(1, row, instance, [1], method=Step(step), iterations=1, seeds=10)
"""
    verify(folder(tmp_path, script, claimed="Dn\nA 0.530\nOur B 0.050\nC 0.070\n"))
    assert table(tmp_path, "verification")[0]["verdict"] == "consistent"
    assert table(tmp_path, "instances")[0]["instances above it"] == "2 of 10 (20%)"
    rankings = {row["published order"]: row["holds on"] for row in table(tmp_path, "rankings")}
    assert rankings == {"Our B < A": "10 of 10 (100%)", "Our B < C": "5 of 10 (50%)"}


def test_a_value_far_from_every_instance_differs_and_each_instance_is_made_once():
    paper, made = Manuscript("Random"), []

    def start(seed):
        made.append(seed)
        return np.random.default_rng(seed).uniform(1, 2, 1)

    for row in "AB":
        paper.run(1, row, LINE, start, method=Step(0.5), stop=kf.stops.Near(0, 1e-6), seeds=8)
    count = cells_of(paper)["A", "iterations"]
    verdicts = [judged(count, text).verdict for text in ("20", "21", "30", "-")]
    assert verdicts == ["consistent", "consistent", "differs", "differs"]
    assert made == list(range(8))
    with pytest.raises(kf.InputError, match="seeds=20"):
        paper.run(1, "C", LINE, start)


def in_l2(space):
    return space.problem(lambda s: kf.Problem(kf.Affine(1), weights=s.weights, solution=0 * s.t))


def test_a_value_that_a_finer_grid_moves_is_not_judged_as_exact():
    paper, space = Manuscript("L²"), L2(size=20)
    for row, g in (("log", np.log), ("smooth", np.sqrt)):
        paper.run(1, row, in_l2(space), space(g), method=Step(0.5), iterations=[1, 2])
    cells = cells_of(paper)
    # ‖log t‖² = 2, which the quadrature misses, and ‖√t‖² = ½, which it does not.
    rough, exact = cells["log", "error", "1"], cells["smooth", "error", "1"]
    assert abs(rough.computed - 0.70711) > 1e-3
    assert judged(rough, "0.70711").verdict == "consistent"
    assert judged(rough, "0.80").verdict == "differs"
    assert "a finer grid moves" in judged(rough, "0.70711").reason
    assert judged(exact, "0.35355").verdict == "reproduced"


def test_a_measure_that_holds_on_to_the_first_grid_is_explained():
    space = L2(size=8)
    measures = {"norm": lambda result: np.sqrt(space.weights @ result.x**2)}
    with pytest.raises(kf.InputError, match=r"finer grid.*result\.problem\.space"):
        Manuscript("L²").run(1, "A", in_l2(space), 1, iterations=1, measures=measures)


@pytest.mark.parametrize(("fastest", "verdict"), [("long", "supported"), ("short", "fails")])
def test_a_measure_that_is_meant_to_rise_is_won_by_the_higher(fastest, verdict):
    paper, methods = Manuscript("A paper"), {"long": Step(0.5), "short": Step(0.1)}
    snr = {"SNR": lambda result: -20 * np.log10(abs(result.x[0]))}
    options = {"methods": methods, "measure": snr, "iterations": 10, "fastest": fastest}
    paper.figure(1, LINE, [1], **options)
    paper.figure(2, LINE, [1], better="higher", **options)
    undecided, claim = paper.results().claims
    assert undecided.verdict == "undecided" and 'give better="higher"' in undecided.evidence
    assert claim.verdict == verdict
    assert "to raise SNR" in claim.claim
    assert f"{200 * np.log10(2):.3g}" in claim.evidence


def test_a_capped_run_that_differs_shows_its_value_at_the_cap(tmp_path):
    script = "paper.run(1, 'A', line, [1], method=Step(0.5), stop=lambda _: False, max_iter=3)"
    agreed, summary = verify(folder(tmp_path, script, table1="Method Dn\nA 0.500"))
    assert not agreed
    assert "claimed 0.500, computed 0.125 at its cap on iterations." in summary


def test_an_automatic_decoy_names_the_row_that_it_leaves_out():
    def measure(result):
        return {0.5: 1.0}[round(result.x[0], 6)]

    paper = Manuscript("A paper")
    paper.run(1, "plain", LINE, [1], method=Step(0.5), iterations=1)
    paper.run(1, "fussy", LINE, [1], method=Step(0.5), iterations=1, measures={"own": measure})
    decoy = paper.results().decoys[0]
    assert decoy.decoy == 'the step halved (without the row "fussy", which raised KeyError)'
    assert {cell.row for cell in decoy.cells} == {"plain"}


def test_a_random_control_is_piecewise_constant_on_the_finer_grid():
    problem, start = kf.problems.bang_bang(size=4), [0.5, -1, 0.25, 1]
    fine = refined(Setup(problem, start))
    assert fine.x0.tolist() == [0.5, 0.5, -1, -1, 0.25, 0.25, 1, 1]


def test_a_gradient_step_on_a_split_problem_is_not_said_to_lack_its_assumption():
    paper, split = Manuscript("A paper"), kf.SplitFeasibility(kf.Box(0, 1), [[1, 1]], kf.Box(1, 2))
    for row, problem in ("split", split), ("plain", split.base):
        paper.run(row, row, problem, [0, 0], method=Step(0.3), iterations=3)
    paper.run(
        "long",
        "long",
        kf.Problem(kf.Affine([[1, 1], [1, 1]])),
        [1, 0],
        method=Step(3.0),
        iterations=3,
    )
    found = paper.results(diagnose=True).assumptions
    lines = [a for a in found if a.claim.startswith("what") or a.kind == "condition"]
    # F is ½-inverse strongly monotone, so a step below 1 needs no strong monotonicity.
    assert [a.verdict for a in lines] == ["supported", "supported", "fails"]
