"""How a solution and its multipliers change with a parameter."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from kyfan._numerics.arrays import Vector
from kyfan._numerics.calls import require_callable
from kyfan._numerics.inputs import as_array
from kyfan._numerics.labels import is_pandas
from kyfan._tables.tabular import Tabular
from kyfan.analysis.sensitivity_sides import BuildError, Differentiator, Side
from kyfan.core.multipliers import SHOWN, Multipliers
from kyfan.core.problem import Problem
from kyfan.errors import InputError
from kyfan.market import Cournot
from kyfan.methods.result import Result
from kyfan.methods.solve import solve

#: The two sides agree if they differ by less than this fraction.
AGREEMENT = 1e-3


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """The derivatives of a solution. NaN marks one that does not exist, and `message` says why.

    Attributes
    ----------
    x
        One entry for each variable. For several parameters, one column for each. Names index it
        too: `x["north"]["output"]` has that variable's shape, with the parameters on a last axis.
    multipliers
        The derivatives of `result.multipliers`, under the same names.
    left, right
        The one-sided derivatives of x, which a kink still has.
    exists
        Whether every entry of x has a derivative.
    result
        The solve at the parameter itself.
    """

    x: Any
    multipliers: Multipliers
    left: Any
    right: Any
    message: str
    result: Result
    _parameters: tuple[str, ...] = field(default=(), repr=False)

    @property
    def exists(self) -> bool:
        return not np.isnan(np.asarray(self.x)).any()

    def __repr__(self) -> str:
        x = self.result.x
        names = self.result.problem.variable_names() or [f"x[{i}]" for i in range(x.size)]
        of_variables = zip(names, np.asarray(self.x).reshape(x.size, -1), strict=True)
        rows = [
            [name, *("none" if np.isnan(d) else f"{round(d, 12) + 0:.6g}" for d in np.ravel(row))]
            for name, row in [*of_variables, *self.multipliers._listed.items()]
        ]
        notes = [f"And {len(rows) - SHOWN:,} more."] if len(rows) > SHOWN else []
        table = Tabular(["derivative of", *self._parameters], rows[:SHOWN], notes=notes)
        return f"{self.message}\n{table.text()}"


def sensitivity(
    build: Callable[[Any], Any], parameter: Any, *, x0: Any = None, tol: float = 1e-8
) -> Sensitivity:
    """The derivative of the solution of `build(parameter)`, and of its multipliers.

    It differentiates the optimality conditions implicitly, so the problem is solved once. That
    fails where a constraint starts or stops binding, at a kink, and on a set without explicit
    constraints. There it solves again on each side, and a derivative exists if the sides agree.
    Each difference in the parameter is repeated with shorter steps until two estimates agree.

    Parameters
    ----------
    build
        A function from the parameter to a problem, whose costs, constraints and bounds may all
        depend on it.
    parameter
        A number, a vector, or a dict or pandas Series of numbers. `build` receives the same kind.
    x0, tol
        As for `solve`. Of several solutions, the one found from `x0` is differentiated.
    """
    require_callable("build", build)
    values, names, pack = _parameters(parameter)

    def problem_at(k: int, value: float) -> Problem:
        problem = build(pack(np.where(np.arange(values.size) == k, value, values)))
        problem = problem.problem() if isinstance(problem, Cournot) else problem
        if not isinstance(problem, Problem):
            raise InputError(f"build must return a problem, such as a Game, not {problem!r:.60}.")
        return problem

    def moved(k: int, value: float) -> Problem:
        try:
            problem = problem_at(k, float(value))
        except (ValueError, ArithmeticError) as error:
            raise BuildError from error
        if problem.size not in (None, n):
            raise InputError("build must give the same variables for every parameter.")
        return problem

    result = solve(problem_at(0, values[0]), x0, tol=tol)
    with np.errstate(all="ignore"):
        solution, n = Differentiator(result, tol), result.x.size
        derivatives = np.full((3, solution.state.size, values.size), np.nan)
        notes = [f"There is no solution to differentiate. {result.message}"]
        if result.success:
            lost, notes = _undetermined(solution)
            try:
                for k, name in enumerate(names):
                    sides = [solution.side(partial(moved, k), values[k], sign) for sign in (-1, 1)]
                    derivatives[:, :, k], note = _from_both_sides(solution, name, *sides)
                    if note:
                        notes.append(note)
            finally:
                problem_at(0, values[0])  # If `build` sets shared data, restore those of `result`.
            derivatives[:, lost] = np.nan
    both, left, right = (
        derivatives if isinstance(parameter, Mapping) or np.ndim(parameter) else derivatives[..., 0]
    )
    message = " ".join(notes) or "By implicit differentiation."
    found = solution.fitted.arranged(both[n:])
    x, left, right = (result.problem.by_name(part[:n]) for part in (both, left, right))
    return Sensitivity(x, found, left, right, message, result, tuple(names))


def _parameters(given: Any) -> tuple[Vector, list[str], Callable[[Vector], Any]]:
    """The values, their names, and the way back from values to what `build` takes."""
    is_named, numbers = isinstance(given, Mapping), given
    if is_named:
        numbers = list(given.values())
    elif is_pandas(given):
        numbers = given.to_numpy()
    values = as_array("parameter", numbers, ndim=1)
    if not values.size:
        raise InputError("parameter must hold at least one number.")
    if is_named:
        return values, list(map(str, given)), lambda v: dict(zip(given, v.tolist(), strict=True))
    if is_pandas(given):
        import pandas as pd

        series = partial(pd.Series, index=given.index, name=given.name)
        return values, list(map(str, given.index)), series
    if values.ndim:
        return values, [f"parameter[{k}]" for k in range(values.size)], np.array
    return values.reshape(1), ["parameter"], lambda v: v.item()


def _undetermined(solution: Differentiator) -> tuple[np.ndarray, list[str]]:
    """The entries of the state that have no one value to differentiate, and what to say of them."""
    n = solution.fitted.point.x.size
    lost = np.pad(solution.fitted.fit.varies, (n, 0)) | np.isnan(solution.state)
    if solution.equations is not None:
        lost |= solution.equations.undetermined
    notes = []
    if lost[:n].any():
        notes.append(
            "The optimality conditions are singular: the solution is not isolated, or moves "
            "infinitely fast. The variables that they leave free have no derivative."
        )
    if lost[n:].any():
        notes.append("A multiplier that is not unique, or not known, has no derivative.")
    return lost, notes


def _from_both_sides(
    solution: Differentiator, name: str, left: Side | None, right: Side | None
) -> tuple[tuple[Vector, Vector, Vector], str]:
    """The derivative, the left one and the right one, and what to say of them."""
    if left is None or right is None:
        if (only := left or right) is None:
            raise InputError(
                f"build fails on both sides of {name}, so nothing can be differentiated."
            )
        none = np.full(only.derivative.size, np.nan)
        note = f"build fails {'above' if left else 'below'} {name}, so its derivative is one-sided."
        return (
            only.derivative,
            only.derivative if left else none,
            none if left else only.derivative,
        ), note
    gap = np.abs(left.derivative - right.derivative)
    sizes = np.abs(left.derivative) + np.abs(right.derivative) + 5 * (left.floor + right.floor)
    agree = gap <= AGREEMENT * sizes
    found = (
        np.where(agree, (left.derivative + right.derivative) / 2, np.nan),
        left.derivative,
        right.derivative,
    )
    if (gap > 0)[~agree].any():
        _, rows, fit = solution.fitted
        is_degenerate = fit.binds & ~fit.is_nonzero
        is_degenerate[: rows.kinds.size] &= ~rows.is_equality
        labels = solution.fitted.labels(np.flatnonzero(is_degenerate)[:5])
        cause = f" These bind with a multiplier of zero: {', '.join(labels)}." if labels else ""
        return found, f"There is a kink in {name}: the left and right derivatives differ.{cause}"
    if not agree[~np.isnan(solution.state)].all():
        return found, f"The solution jumps, vanishes or moves infinitely fast as {name} changes."
    is_implicit = left.is_implicit and right.is_implicit
    return found, "" if is_implicit else f"In {name}, by differences of solutions on each side."
