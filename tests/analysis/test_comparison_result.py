"""Medians, profiles, tables and figures, on runs whose numbers are set here."""

import csv
import re

import numpy as np
import pytest
from matplotlib import pyplot

import kyfan as kf
from kyfan.analysis.compare import shared_setup
from kyfan.analysis.trial import TrialRecord

AWKWARD = ["=1+1", "[a]|*b*_c_", "<script>&", "$x$ 50% #~^\\{", "\x1b[2J", "Hồ, λₖ ≤ 10⁻³", "_x"]
# A ResourceWarning comes when garbage is collected, and may be another test's, such as Jupyter's.
WITHOUT_WARNINGS = pytest.mark.filterwarnings("error", "ignore::ResourceWarning")


def made(**costs):
    """One run for each cost. A negative one is what a run spent before it diverged."""
    runs = [
        TrialRecord(
            "solved" if cost >= 0 else "diverged",
            "",
            cost >= 0,
            {
                "iterations": abs(cost),
                "evaluations": abs(cost),
                "residual": 1e-9 if cost >= 0 else 9,
            },
            problem="p",
            method=method,
            start=f"start {start}",
        )
        for method, own in costs.items()
        for start, cost in enumerate(own)
    ]
    return kf.Comparison(runs, shared_setup(), "evaluations")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def quartiles(row):
    return [row[name] for name in ("iterations q1", "iterations", "iterations q3")]


@pytest.fixture
def awkward():
    problem = kf.Problem(kf.Affine(1), start=[1])
    return kf.compare(dict.fromkeys(AWKWARD[2:4], problem), dict.fromkeys(AWKWARD, "EG"), starts=2)


@pytest.mark.parametrize("count", range(2, 8))
def test_quartiles_are_numpys(count):
    costs = np.random.default_rng(count).integers(1, 99, count)
    assert quartiles(made(a=costs).rows()[0]) == np.percentile(costs, [25, 50, 75]).tolist()


def test_a_quick_failure_makes_the_median_worse_and_never_better():
    some, most = made(some=[10, 20, 30, -1, -1], most=[10, 20, -1, -1, -1]).rows()
    assert quartiles(some) == [20, 30, np.inf]
    assert quartiles(most) == [20, np.inf, np.inf]
    assert (some["outcome"], some["finished"]) == ("3 solved, 2 diverged", 3)
    assert (some["residual"], most["residual"]) == (1e-9, 9)


def test_ratios_are_to_the_best_finished_run_from_the_same_start():
    comparison = made(a=[10, 40, -1, -1, 0], b=[30, 20, 50, -2, 0])
    assert comparison.ratios()["a"].tolist() == [1, 2, np.inf, np.inf, 1]
    assert comparison.ratios()["b"].tolist() == [3, 1, 1, np.inf, 1]
    assert [row["best"] for row in comparison.rows()] == [2, 3]
    a, b = comparison.plot_profile().axes[0].lines
    assert a.get_xydata()[:2].tolist() == [[1, 0.4], [2, 0.6]]
    assert (a.get_ydata()[-1], b.get_ydata()[-1]) == (0.6, 0.8)


def test_by_start_gives_each_start_its_own_rows():
    rows = made(a=[10, 40], b=[30, 20]).by_start().rows()
    assert [(row["problem"], row["iterations"]) for row in rows] == [
        ("p, start 0", 10),
        ("p, start 0", 30),
        ("p, start 1", 40),
        ("p, start 1", 20),
    ]


def test_the_convergence_curve_is_the_median_over_the_starts():
    problem = kf.Problem(kf.Affine(1), solution=[0])
    comparison = kf.compare(
        problem, kf.methods.ProximalGradient(0.5), starts=[1, 8, 99], iterations=3
    )
    (line,) = comparison.plot_convergence(show="error").axes[0].lines
    assert line.get_xydata() == pytest.approx(np.array([[0, 8], [1, 4], [2, 2], [3, 1]]))


@WITHOUT_WARNINGS
@pytest.mark.parametrize("against", ["iterations", "evaluations", "seconds"])
def test_figures_bear_runs_that_diverge_raise_or_start_at_the_solution(against, tmp_path):
    problem = kf.Problem(kf.Affine(1), solution=[0])
    methods = ["EG", kf.methods.ProximalGradient(9), lambda problem: None.x]
    comparison = kf.compare(problem, methods, starts=[0, 1]).by_start()
    for figure in (comparison.plot_convergence(against=against), comparison.plot_profile(against)):
        kf.plotting.save(figure, tmp_path / "figure.svg")
        assert figure.legends[0].get_texts()[0].get_text() == "EG"


def test_the_printed_table_shows_failure_as_a_dash_and_lines_up():
    lines = str(made(a=[10, 20, 30, -1, -1], 方法=[5] * 5)).splitlines()
    first, second = (line for line in lines if re.match("  (a|方法) ", line))
    assert re.split("  +", first)[2:4] == ["3 solved, 2 diverged", "30 [20, –]"]
    assert first.endswith("0/5") and second.endswith("5/5")
    assert len(first) == len(second) + 2


def test_csv_has_unrounded_numbers_and_what_a_failed_run_spent(tmp_path):
    comparison = made(a=[1001, 1002], b=[-7, -7])
    comparison.save(tmp_path / "table.csv")
    comparison.save_runs(tmp_path / "runs.csv")
    table, runs = (
        list(csv.DictReader((tmp_path / name).read_text().splitlines()))
        for name in ("table.csv", "runs.csv")
    )
    assert [row["iterations"] for row in table] == ["1001.5", "inf"]
    assert [runs[2][key] for key in ("status", "finished", "iterations")] == ["diverged", "0", "7"]
    with pytest.raises(kf.InputError, match=r"must end in \.tex, \.csv"):
        comparison.save(tmp_path / "table.doc")


def test_labels_stay_text_everywhere(awkward, tmp_path):
    assert "\x1b" not in str(awkward)
    assert "<script>" not in awkward._repr_html_()
    assert "&lt;script&gt;&amp;" in awkward._repr_html_()
    assert r"| \[a\]\|\*b\*\_c\_ |" in awkward.to_markdown()
    awkward.save(tmp_path / "table.csv")
    assert ",'=1+1," in (tmp_path / "table.csv").read_text(encoding="utf-8")
    for figure in (awkward.plot_convergence(), awkward.plot_profile()):
        kf.plotting.save(figure, tmp_path / "figure.png")
        assert len(figure.legends[0].get_texts()) == len(AWKWARD)


def test_latex_takes_a_caption_a_label_and_columns_in_their_order():
    comparison = made(a=[1], b=[-2])
    assert r"& $1.0{\times}10^{-9}$ \\" in comparison.to_latex()
    text = comparison.to_latex(caption="50% more", label="tab:a", columns=["residual", "outcome"])
    assert "\\caption{50\\% more}\n\\label{tab:a}" in text
    assert r"{lrl}" in text and r"method & residual & outcome \\" in text
    assert r"Until the residual is at most 1e-08, within 10,000 iterations.\par" in text
    with pytest.raises(kf.InputError, match='Did you mean "iterations"'):
        comparison.to_latex(columns=["iteration"])


def in_bold(text):
    return {
        row.split(" & ")[0]: row.count("boldmath") for row in text.splitlines() if "boldm" in row
    }


def test_the_lowest_medians_are_bold_and_a_quick_failure_is_not():
    comparison = made(slow=[9, 9, 9], a=[5, 5, 70], b=[4, 5, 6], fails=[1, -1, -1])
    assert in_bold(comparison.to_latex()) == {}
    assert in_bold(comparison.to_latex(bold=True)) == {"a": 2, "b": 2}
    assert in_bold(comparison.to_latex(bold="evaluations")) == {"a": 1, "b": 1}
    assert in_bold(made(a=[-1], b=[-2]).to_latex(bold=["iterations", "residual"])) == {}


def test_mathematics_in_a_label_is_typeset_only_on_request(awkward):
    assert r"\$x\$ 50\%" in awkward.to_latex()
    assert r"$x$ 50\%" in awkward.to_latex(math=True)


@WITHOUT_WARNINGS
@pytest.mark.parametrize("plot", ["plot_convergence", "plot_profile"])
def test_a_figure_of_a_columns_width_keeps_it_and_all_its_text(plot, tmp_path, caplog):
    problems = dict.fromkeys(["One", "Hải–Thương, Example 4.2", "Three"], kf.problems.rotation())
    methods = dict.fromkeys(["EG", "forward-reflected-backward", "golden-ratio", "ρ = 0.1"], "EG")
    figure = getattr(kf.compare(problems, methods, starts=2, iterations=3), plot)(size=3.4)
    kf.plotting.save(figure, tmp_path / "a.eps")
    box = re.search(rb"HiResBoundingBox: (.*)", (tmp_path / "a.eps").read_bytes())[1].split()
    assert float(box[2]) - float(box[0]) == pytest.approx(3.4 * 72, abs=0.5)
    assert "transparency" not in caplog.text
    figure.draw_without_rendering()
    legend = figure.legends[0].get_window_extent()
    assert not any(legend.overlaps(ax.get_tightbbox()) for ax in figure.axes)


def test_figures_go_on_the_users_own_axes(awkward):
    figure, axes = pyplot.subplots(1, 3)
    assert awkward.plot_convergence(ax=axes[:2]) is awkward.plot_profile(ax=axes[2]) is figure
    assert pyplot.get_fignums() == [figure.number]
    assert all(len(ax.lines) >= len(AWKWARD) for ax in axes)
    assert awkward.plot_profile(size=(3, 4)).get_size_inches().tolist() == [3, 4]
    for options, words in [
        ({"ax": axes[0]}, "2 panels, but ax holds 1"),
        ({"ax": figure}, "must be matplotlib axes"),
        ({"ax": axes, "size": 3}, "not both"),
        ({"size": (3, 0)}, "inches"),
    ]:
        with pytest.raises(kf.InputError, match=words):
            awkward.plot_convergence(**options)
