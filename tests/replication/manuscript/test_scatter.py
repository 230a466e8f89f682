"""A value that rounding scatters differs only beyond that scatter."""

from dataclasses import dataclass, replace

import pytest

import kyfan as kf
from kyfan.replication import Manuscript
from kyfan.replication.paper import Published
from kyfan.replication.verdicts import judge, judge_jointly

LINE = kf.Problem(kf.Affine(1, [-2]), solution=[2])


@dataclass(frozen=True)
class Logistic(kf.methods.Method):
    """The chaotic map u ↦ 4u(1 − u), for u = x − 10. Every x in (10, 11) is a fair outcome."""

    def iterates(self, problem, x):
        while True:
            x = 10 + 4 * (x - 10) * (11 - x)
            yield kf.methods.Iterate(x)


def cell_of(column, x0, **options):
    paper = Manuscript("A paper")
    paper.run(1, "A", LINE, x0, **options)
    return next(cell for cell in paper.cells if cell.column == column)


def verdict(cell, text):
    return judge(Published(cell.table, cell.row, cell.column, text), cell).verdict


def test_a_chaotic_value_does_not_differ_for_lying_outside_five_runs():
    cell = cell_of("x1", [10.3], method=Logistic(), iterations=80)
    ends = ["10.00001", "10.99999"]
    assert [verdict(replace(cell, scatter=()), text) for text in ends] == ["differs"] * 2
    assert [verdict(cell, text) for text in ends] == ["consistent"] * 2
    assert verdict(cell, "25.00000") == "differs"


def test_a_steady_value_gains_no_room():
    cell = cell_of("x1", [10.3], method=Logistic(), iterations=1)
    assert (verdict(cell, "10.8400"), verdict(cell, "10.8402")) == ("reproduced", "differs")


def test_the_rounding_in_a_difference_of_costs_does_not_differ():
    gap = {"gap": lambda result: abs(result.x[0] ** 2 - 4 * result.x[0] + 3 * result.x[0] - 2)}
    cell = cell_of("gap", [5], method=kf.methods.ProximalGradient(1), iterations=3, measures=gap)
    assert cell.computed == 0
    assert (verdict(cell, "8.8818e-16"), verdict(cell, "1.0000e-11")) == ("inconclusive", "differs")
    assert verdict(cell, "0") == "reproduced"


def test_an_error_that_rounding_holds_up_may_be_published_lower():
    # In floating point x + 1 − 1 is 0 once x is below 1e-16, so the run stands still there.
    floored = kf.Problem(kf.Operator(lambda x: x + 1 - 1), solution=[0])
    paper = Manuscript("A paper")
    for row, problem in (
        ("floored", floored),
        ("exact", kf.Problem(kf.Affine(1, [0]), solution=[0])),
    ):
        paper.run(1, row, problem, [1.3], method=kf.methods.ProximalGradient(0.3), iterations=400)
    held, exact = (cell for cell in paper.cells if cell.column == "error")
    symbolic = f"{1.3 * 0.7**400:.3e}"
    assert held.computed > 1e-18
    assert (verdict(held, symbolic), verdict(held, "1.0e-9")) == ("inconclusive", "differs")
    assert (verdict(exact, symbolic), verdict(exact, "1.0e-70")) == ("reproduced", "differs")


def noisy_cell(column, **options):
    """x ← 0.7x, but F is computed from terms of size 1. After 95 steps x is about 2.5e-15."""
    problem = kf.Problem(kf.Operator(lambda x: x + 1 - 1), solution=[0])
    paper, measures = Manuscript("A paper"), {"Dn": lambda result: abs(result.x[0])}
    options = {"method": kf.methods.ProximalGradient(0.3), "iterations": 95} | options
    paper.run(1, "A", problem, [1.3], measures=measures, **options)
    return next(cell for cell in paper.cells if cell.column == column)


@pytest.mark.parametrize("column", ["error", "x1", "Dn"])
def test_a_value_within_the_rounding_of_the_start_does_not_differ(column):
    cell = noisy_cell(column)
    assert cell.computed == pytest.approx(1.3 * 0.7**95, rel=0.1, abs=0)
    assert verdict(replace(cell, scatter=()), "3.90e-15") == "differs"
    assert verdict(cell, "3.90e-15") != "differs"
    assert verdict(cell, "1.00e-13") == "differs"


def test_rounding_is_allowed_under_a_shared_input_too():
    cell = noisy_cell("error", shared={"the tolerance": {1e-20: {"tol": 1e-20}}})
    entries = [Published(*cell.key, text) for text in ("3.90e-15", "1.00e-13")]
    near, far = (judge_jointly([judge(entry, cell)])[0].verdict for entry in entries)
    assert near != "differs" and far == "differs"


def test_a_run_with_no_absolute_rounding_is_judged_by_its_digits():
    paper, problem = Manuscript("A paper"), kf.Problem(kf.Affine(1, [0]), solution=[0])
    paper.run(1, "A", problem, [1.3], method=kf.methods.ProximalGradient(0.3), iterations=95)
    cell = next(cell for cell in paper.cells if cell.column == "error")
    assert verdict(cell, f"{1.3 * 0.7**95:.2e}") == "reproduced"
    assert verdict(cell, "3.90e-15") == "differs"


def test_an_adjusted_value_does_not_keep_the_scatter_of_the_old_one():
    def doubled(cell, variants):
        return replace(cell, computed=2 * cell.computed, spread=())

    cell = cell_of("x1", [10.3], method=Logistic(), iterations=80, adjust=doubled)
    assert verdict(cell, "15.00000") == "differs"
