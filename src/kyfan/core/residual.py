"""The residual ‖x − prox(x, x, 1)‖∞, with a bound on the error of computing it.

Constraints that are given as functions are replaced by their tangents at x. A convex constraint
lies within its tangent, so a player who cannot gain there cannot gain at all. That needs no
multipliers and no constraint qualification.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kyfan._numerics.arrays import (
    DENSE_LIMIT,
    EPS,
    ONE,
    Matrix,
    Vector,
    largest,
    scale_rows,
    stack,
    unit_factors,
)
from kyfan._numerics.program import Program
from kyfan._numerics.region import Goal, HalfSpaces, Minimizer, Region
from kyfan._tables.text import listed
from kyfan.core.coupling import NAMED, Tangent, both_sides
from kyfan.core.prox import Prox, choose_prox
from kyfan.core.run import Run
from kyfan.errors import EmptySetError, NonFiniteError, SubproblemError

#: The relative error of a gradient's terms: if it is given or traced, and by differences.
EXACT, DIFFERENCED = 64 * EPS, 1e-10
#: Newton's method for a feasible point halves its distance at worst, unless the root is very flat.
RESTORATIONS = 60
#: How many more tangents a constraint may get at a kink, and how near x they are taken.
TANGENTS, BESIDE = 50, 1e-10
#: These leave a step unknown, and end a test but not the run.
FAILURES = (NonFiniteError, SubproblemError, EmptySetError)
DIFFERENCED_CONSTRAINTS = (
    "Finite differences of the constraints set this limit. Write them in plain numpy, or raise tol."
)
NO_FEASIBLE_POINT = (
    "No point that meets the constraints was found near x. Check that one exists, and that no "
    "constraint has a zero gradient where it binds."
)


class Residual(NamedTuple):
    """The length of the prox step as computed, its error, and what limits that."""

    length: float
    error: float = 0.0
    #: Whether `error` is an estimate and not a bound.
    estimate: bool = False
    advice: str = ""
    #: Whether no method could do better: the step is within its error, or the last digits of x.
    is_at_limit: bool = False
    #: How far x is from meeting any constraint functions, and the length of the step alone.
    feasibility: float = 0.0
    optimality: float = 0.0
    #: How far each variable must move to meet the bounds and any constraint functions.
    outside: Vector | float = 0.0

    @property
    def bound(self) -> float:
        return self.length + self.error


def residual_of(steps: "ProxSteps", x: Vector, goal: Goal) -> Residual:
    """The residual of x. With a `rough` goal it may be a tenth too high, if well above `tol`."""
    run, tol, feasibility = steps.run, goal.tol, 0.0
    at = run.region.clip(x)
    outside = np.abs(x - at)
    run.derivatives.start_at(x)
    estimate = not run.oracle.is_exact()
    if (coupling := run.coupling()) is None:
        step = steps.at(x, run.region, goal)
    else:
        near = Linearised(run, at, tol)
        step = near.step(lambda region: steps.at(at, region, goal))[0]
        feasibility = max(near.violation(), largest(outside))
        if not goal.is_met(step, x) and not (goal.rough and feasibility > tol + step.error):
            restoring, length = near.restoration()
            feasibility, outside = max(feasibility, length), outside + restoring
            if feasibility > tol + 16 * EPS * largest(x):
                step = step._replace(advice=near.unmet() + NO_FEASIBLE_POINT)
        estimate = estimate or not coupling.is_exact
        if not coupling.is_exact:
            note = f"A constraint {coupling.traced.reason}."
            if note not in run.derivatives.untraced:
                run.derivatives.untraced.append(note)
    moves = np.abs(x - step.point)
    length = max(largest(moves), feasibility)
    error = step.error + 4 * EPS * largest(moves)
    is_rounding = feasibility <= tol and (moves <= np.maximum(tol, 4 * EPS * np.abs(x))).all()
    is_at_limit = bool(is_rounding) or tol < max(error, 2 * step.missed) >= length
    estimate = estimate or step.estimate
    return Residual(
        length,
        error,
        estimate,
        step.advice,
        is_at_limit,
        feasibility,
        optimality=largest(moves),
        outside=outside,
    )


class ProxSteps:
    """The step prox(x, x, 1), or else that of the tangent of f(x, ·), which is one projection.

    Where f(x, ·) is smooth the two vanish at the same points. Where it is not convex the prox step
    may not be unique, and only the tangent's is taken.
    """

    def __init__(self, run: Run) -> None:
        self.run = run

    def at(self, x: Vector, region: Region, goal: Goal) -> Minimizer:
        """The step from x within the region, with its error."""
        run, oracle = self.run, self.run.oracle
        is_costly = x.size > DENSE_LIMIT and region.rows and oracle.terms.general
        has_prox = oracle.is_convex and run.coupling() is None
        if has_prox and not (is_costly and run.is_smooth_by_trace(x)):
            try:
                step = self._prox.solve(x, x, 1.0, goal)
            except NonFiniteError:  # The descent has left the domain of f, which x may be in.
                return self._tangent_step(x, region, goal)
            if oracle.terms.general and self._is_astray(x, step, goal):
                return _shorter(x, step, self._tangent_step(x, region, goal))
            return step
        step = self._tangent_step(x, region, goal)
        if _length(x, step) <= goal.tol or not oracle.is_convex:
            return step
        # At a kink, one subgradient may show a step that f itself does not.
        if goal.rough and not run.derivatives.is_near_kink(oracle.rest, x, 10 * goal.tol):
            return step
        prox = self._prox if region is run.region else prox_over(run, region, run.metric)
        return _shorter(x, step, prox.solve(x, x, 1.0, goal))

    def _is_astray(self, x: Vector, step: Minimizer, goal: Goal) -> bool:
        """Whether a descent has failed to find the prox step."""
        length = largest(x - step.point)
        if step.error >= length:
            # Where the players' units differ widely, a descent's own error hides the step.
            return step.error > goal.tol
        # A prox step never goes uphill. This one started warm, in another basin of the cost.
        return not goal.rough and length > goal.tol and self.run.value(x, step.point) > 0

    def _tangent_step(self, x: Vector, region: Region, goal: Goal) -> Minimizer:
        run = self.run
        slope, rounding = run.gradient(x), 4 * EPS * np.abs(x)
        program = run.projection if region is run.region else Program(region, run.metric)
        program.suggest(run.guesses.get(region.rows))
        step = program.solve(run.lower_index(x) - slope, 1.0, x, lambda _: (slope, rounding), goal)
        if region.is_polyhedral and program.multipliers is not None:
            run.guesses[region.rows] = program.multipliers
        return step._replace(error=step.error + run.oracle.differences_error(run.oracle.rest, x, x))

    @cached_property
    def _prox(self) -> Prox:
        return self.run.prox()


def prox_over(run: Run, region: Region, metric: Matrix = ONE) -> Prox:
    """The prox step of the run's f over another region."""
    return choose_prox(run.oracle, region, metric)


class Linearised:
    """The constraint functions to first order, at an x that lies within the bounds.

    In `tangent` an equation is two inequalities, so that x may break it on neither side.
    """

    def __init__(self, run: Run, x: Vector, tol: float) -> None:
        coupling = run.coupling()
        assert coupling is not None
        self._run, self._coupling, self._x, self._tol = run, coupling, x, tol
        self._stated = coupling.tangent(x)
        self.tangent = self._stated.as_inequalities()

    def region(self) -> Region:
        """C within the tangents, which may leave no point."""
        tangent = self.tangent
        offsets = tangent.normals @ self._x - tangent.values + tangent.rounding
        return _cut(self._run.region, tangent.normals, offsets)

    def binds(self, y: Vector) -> np.ndarray:
        """The rows whose tangents pass through y, to within the tolerance, and the equations."""
        tangent = self._stated
        room = (10 * self._tol + 1e-9) * _lengths(tangent.normals) + 4 * tangent.rounding
        return tangent.is_equality | (tangent.values + tangent.normals @ (y - self._x) >= -room)

    def violation(self) -> float:
        return violation(self.tangent, self._run.region, self._x, self._tol)

    def unmet(self) -> str:
        """A sentence that names the rows that x breaks, the furthest first."""
        values, rounding = self._stated.values, self._stated.rounding
        excess = np.where(self._stated.is_equality, np.abs(values), values) - rounding
        lengths = _lengths(self._stated.jacobian)
        if not (broken := np.flatnonzero(excess > self._tol * lengths)).size:
            return ""
        labels, order = self._coupling.labels(), np.argsort(lengths[broken] / excess[broken])
        return f"x does not meet {listed([labels[i] for i in broken[order]], NAMED)}. "

    def restoration(self) -> tuple[Vector, float]:
        """The distance to a point that meets all the rows at once, by Newton's method.

        Returns how far each variable moves, and the longest move with its error.
        """
        y, tangent, whole = self._x, self.tangent, self._run.region
        if (tangent.values <= tangent.rounding).all():
            return np.zeros(y.size), 0.0
        try:
            for _ in range(RESTORATIONS):
                offsets = tangent.jacobian @ y - tangent.values + tangent.rounding
                nearest = Program(_cut(whole, tangent.jacobian, offsets)).projection(y, self._tol)
                moves = np.abs(nearest.point - y) > nearest.error + 4 * EPS * (1 + np.abs(y))
                there = Linearised(self._run, whole.clip(nearest.point), self._tol)
                y, tangent = there._x, there.tangent
                if not moves.any() or (tangent.values <= 2 * tangent.rounding).all():
                    lengths = np.abs(y - self._x)
                    return lengths, max(largest(lengths) + nearest.error, there.violation())
        except (EmptySetError, NonFiniteError):
            pass
        return np.full(y.size, np.inf), np.inf

    def step(
        self, take: Callable[[Region], Minimizer], weights: Vector | float = 1.0
    ) -> tuple[Minimizer, HalfSpaces | None]:
        """`take` a step within the tangents. Returns it, and any more tangents that kinks needed.

        The step divides the gradient by `weights`. A violated row is moved out to x, so that a step
        exists.
        """
        run, x, tangent = self._run, self._x, self.tangent
        normals, inside = tangent.normals, run.project(x)
        offsets = np.maximum(normals @ x - tangent.values, normals @ inside)
        region = _cut(run.region, normals, offsets + tangent.rounding)
        step, more = take(region), None
        for _ in range(TANGENTS if self._coupling.has_kinks else 0):
            if _length(x, step) <= self._tol or not (cuts := self._beside(step.point, inside)):
                break
            if more is not None:
                cuts = HalfSpaces(stack(more[0], cuts[0]), np.append(more[1], cuts[1]))
            step, more = take(_cut(region, *cuts)), cuts
        if tangent.error.any():
            # A normal that is wrong by an angle lets that fraction of the owner's gradient through.
            lengths, gradient = _lengths(self._stated.normals), run.gradient(x) / weights
            angles = np.minimum(self._stated.error / np.where(lengths > 0, lengths, np.inf), 1.0)
            sizes = [largest(gradient[player.block]) for player in run.f.players]
            owners = np.append(sizes, largest(gradient))[self._coupling.owners]
            error = largest(angles * owners * self.binds(step.point))
            step = step.plus(Minimizer(step.point, error, True, DIFFERENCED_CONSTRAINTS))
        return step, more

    def _beside(self, y: Vector, inside: Vector) -> HalfSpaces | None:
        """The tangents beyond any kink at x, of the rows that they show y to break."""
        x, tangent = self._x, self.tangent
        beside = x + (y - x) * min(1.0, BESIDE * (1 + largest(x)) / (largest(y - x) or 1.0))
        values, normals = self._coupling.moved_alone(x, beside)
        rows, signs = both_sides(self._stated.is_equality)
        values, normals = signs * values[rows], scale_rows(signs, normals[rows])
        offsets = np.maximum(normals @ beside - values, normals @ inside) + tangent.rounding
        lengths = _lengths(normals)
        is_turned = _lengths(normals - tangent.normals) > 1e-6 * lengths
        broken = np.flatnonzero(is_turned & (normals @ y - offsets > self._tol * lengths / 10))
        return HalfSpaces(normals[broken], offsets[broken]) if broken.size else None


def violation(tangent: Tangent, region: Region, x: Vector, tol: float) -> float:
    """How far its owner must move to meet the worst row, or the others if the owner cannot."""
    tangent = tangent.as_inequalities()
    excess, normals = tangent.values - tangent.rounding, tangent.normals
    if not (violated := excess > 0).any():
        return 0.0
    falls, rises = (abs(normals) + normals) / 2, (abs(normals) - normals) / 2
    own = falls @ (x - region.lower > tol) + rises @ (region.upper - x > tol)
    slopes = np.where(own > 0, own, _lengths(tangent.jacobian))
    with np.errstate(divide="ignore"):
        return float((excess[violated] / slopes[violated]).max())


def _length(x: Vector, step: Minimizer) -> float:
    return largest(x - step.point) + step.error


def _shorter(x: Vector, first: Minimizer, second: Minimizer) -> Minimizer:
    return first if _length(x, first) <= _length(x, second) else second


def _lengths(rows: Matrix) -> Vector:
    return abs(rows) @ np.ones(rows.shape[1])


def _cut(region: Region, normals: Matrix, offsets: Vector) -> Region:
    """The region within these half-spaces, each at unit scale. Zero rows are left out."""
    lengths = _lengths(normals)
    if not (kept := np.flatnonzero(np.isfinite(offsets / lengths))).size:
        return region
    factors = unit_factors(lengths[kept])
    return region.cut(HalfSpaces(scale_rows(factors, normals[kept]), factors * offsets[kept]))
