"""Estimate the distance from x to a solution, whatever the units of f and x.

A residual is small wherever f is flat. The distance is the length of one Newton step on

    R(z) = z − argmin { f(z, y) + ½ Σ mᵢ (yᵢ − zᵢ)² : y in C },

where mᵢ is the slope of Fᵢ near x, and F(x) is the gradient of f(x, ·) at x. In that metric R is
about as steep as the identity, and it does not change when f or one player's cost is rescaled.

The step is regularised, as Levenberg and Marquardt's is, by the ε at which rounding in R alone
would move x by the accuracy that is asked. So it is the step of least norm where solutions are not
isolated, and a part ρ of R that no step can remove counts as a distance of ρ / ε.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kyfan._autodiff.noise import NODES, roughness
from kyfan._numerics.arrays import ONE, Matrix, Vector, largest, plus, scale_rows
from kyfan._numerics.linear import block, bordered, least_norm, solved, stored
from kyfan._numerics.program import Program
from kyfan._numerics.region import Goal, HalfSpaces, Minimizer, Region
from kyfan.core.prox import Prox
from kyfan.core.residual import FAILURES, Linearised, prox_over
from kyfan.core.slopes import (
    BEYOND,
    LONG,
    ROUNDING,
    SHORT,
    UNDERFLOW,
    Slopes,
    has_faded,
    random_move,
)
from kyfan.errors import NonFiniteError

#: `is_isolated` tries a residual of this many times the rounding error. A random one may be at
#: right angles to a flat direction within that error, by a chance of a few in this many.
PROBE = 1e5
#: The most secants in one step. Each takes one value of R.
SECANTS = 60


class Distance(NamedTuple):
    """How far each variable is estimated to be from a solution, and where Newton's step ends."""

    lengths: Vector
    point: Vector | None = None
    #: Whether the errors of computing R make up most of the estimate.
    is_noise: bool = False
    #: How far the step would have gone beyond the bounds. `lengths` leave that out.
    overshoot: Vector | float = 0.0


def confirmed_distance(slopes: Slopes, accuracy: float, errors: Vector, verify: bool) -> Distance:
    """`distance`, with a second step where the first may have been short only because of a bound.

    A step that a bound cuts short ends at a solution only if F presses against that bound. Where F
    is not monotone it may instead point into C, and the second step then overshoots too. With
    differences, a step may also release a bound, and with it a slope that they barely show.
    """
    away = distance(slopes, accuracy, errors, verify=verify)
    allowed = accuracy * slopes.unit
    if away.point is None or not (away.lengths <= allowed).all():
        return away
    if (away.overshoot <= allowed).all() and not errors.any():
        return away
    onward = distance(Slopes(slopes.run, away.point), accuracy, errors, verify=False)
    onward = onward._replace(lengths=onward.lengths + onward.overshoot)
    return away if (onward.lengths <= allowed).all() else onward


def distance(slopes: Slopes, accuracy: float, errors: Vector, *, verify: bool) -> Distance:
    """The distance from `slopes.x` to a solution, told apart from `accuracy` times each unit.

    `errors` are those that noise in the values of f leaves in its gradient. With `verify`, the
    error of the projection is bounded and added. That is needed unless the residual has shown x
    to be within `tol` of C.
    """
    run, x, unit = slopes.run, slopes.x, slopes.unit
    is_flat = (slopes.size < UNDERFLOW) & ~slopes.is_fixed
    if is_flat.any() and run.f.matrices(x.size) is None and has_faded(slopes, is_flat):
        return Distance(np.where(is_flat, np.inf, 0.0))

    step = ScaledStep(slopes, through_kinks=False)
    residual, noise = step.at_x(errors, verify)
    if largest(residual) > noise:
        slopes.refine()
        has_kink = bool(run.oracle.rest) and slopes.discount_jumps()
        step = ScaledStep(slopes, through_kinks=has_kink and run.oracle.is_convex)
        residual, noise = step.at_x(errors, verify)
    if largest(residual) <= noise:
        return Distance((np.abs(residual) + noise) * unit, None, is_noise=True)

    newton = _newton_step(step) or secant_step(lambda move: step(move) - residual)
    move, unresolved = newton(residual, noise, accuracy)
    if largest(move) + unresolved > accuracy and (measured := step.noise()) > 2 * noise:
        noise = measured
        move, unresolved = newton(residual, noise, accuracy)
    point = run.region.clip(x + move * unit)
    lengths = np.abs(point - x) + (unresolved + noise) * unit
    if (lengths <= accuracy * unit).all() and run.f.matrices(x.size) is None:
        lengths = np.maximum(lengths, _left_at_jumps(step, residual, noise) * unit)
    overshoot = np.abs(x + move * unit - point)
    return Distance(lengths, point, noise > largest(move) + unresolved, overshoot)


def _left_at_jumps(step: "ScaledStep", residual: Vector, noise: float) -> Vector:
    """The part of each Fᵢ that C does not balance, as a fraction of its jump at x, if it has one.

    A secant across a jump is steep, and makes Newton's step short, although Fᵢ may not reach 0.
    """
    slopes = step.slopes
    left = (np.abs(residual) - noise).clip(0) * step.weights * slopes.unit
    return np.minimum(left / np.where(slopes.jumps > 0, slopes.jumps, np.inf), 1.0)


def is_isolated(slopes: Slopes, errors: Vector, accuracy: float) -> bool:
    """Whether Newton's step removes a random residual that is well above rounding.

    If so, the Jacobian is regular on the binding face, and rounding hides no distance. A constraint
    whose multiplier is next to 0 must be no part of that face. A bound can be left out, but with
    any other such constraint the answer is no.
    """
    step, run = ScaledStep(slopes, through_kinks=False), slopes.run
    try:
        residual, least = step.at_x(errors, verify=False)
        noise = max(least, 100 * largest(residual) / PROBE)
        accuracy *= noise / least
        shift = PROBE * noise * random_move(slopes.x.size, mixed=True)
        # Such a constraint holds back only one of the two opposite shifts.
        ahead, behind = step.shifted(shift), step.shifted(-shift)
        if run.region.is_box and run.coupling() is None:
            newton = _newton_step(step) or secant_step(_without_bounds(step, ahead != behind))
        elif largest(ahead + behind - 2 * residual) > 0.05 * largest(shift):
            return False
        else:
            # Along a curved valley, a one-sided secant would make the Jacobian seem regular.
            newton = _newton_step(step) or secant_step(lambda move: (step(move) - step(-move)) / 2)
        move, unresolved = newton(0.75 * ahead + 0.25 * behind, noise, accuracy)
    except FAILURES:
        return False
    return unresolved <= 10 * accuracy and largest(move) <= PROBE * accuracy


def _without_bounds(step: "ScaledStep", is_free: np.ndarray) -> Callable[[Vector], Vector]:
    """The change of R over a short move, if these variables had no bounds and the rest bound."""
    slopes, region = step.slopes, step.run.region

    def change(move: Vector) -> Vector:
        # Both ends of the secant lie within the bounds.
        free = move * is_free * slopes.unit
        middle = np.clip(slopes.x, region.lower + np.abs(free), region.upper - np.abs(free))
        ahead, behind = (slopes.change(middle - slopes.x + end) for end in (free, -free))
        return np.where(is_free, (ahead - behind) / (2 * step.weights * slopes.unit), move)

    return change


def from_gentle_side(slopes: Slopes, errors: Vector) -> Vector | None:
    """Where Newton's step from the gentle side of x ends, if it leads away from x and not back.

    Where a steep penalty begins, Newton's step from x itself is short however far a solution is.
    """
    direction = slopes.gentle_side()
    if not direction.any():
        return None
    y = slopes.run.region.clip(slopes.x + BEYOND * direction * slopes.unit)
    try:
        beside = Slopes(slopes.run, y)
        away = distance(beside, SHORT, errors, verify=False)
    except NonFiniteError:
        return None
    if (end := away.point) is None or away.is_noise:
        return None
    if largest(away.lengths / beside.unit) > 1:
        # Newton's step cannot remove R where F is constant, and then −R itself shows the way.
        end = y - ScaledStep(beside, through_kinks=False)(np.zeros(y.size)) * beside.unit
    onward = (end - y) / slopes.unit @ direction / (direction @ direction)
    return end if onward > 0.01 * BEYOND else None


class ScaledStep:
    """The map R, in the units of x. Unless it goes `through_kinks`, f(z, ·) is linearised."""

    def __init__(self, slopes: Slopes, *, through_kinks: bool) -> None:
        self.slopes, self.run, self.through_kinks = slopes, slopes.run, through_kinks
        weights = slopes.size / slopes.unit
        is_known = (slopes.size >= UNDERFLOW) & ~slopes.is_fixed
        self._is_known = is_known
        least = weights[is_known].min() if is_known.any() else 1.0
        #: The metric m, as `_metric` / `_step`.
        self.weights = np.where(is_known, weights, least)
        self._step, self._metric = 1 / least, self.weights / least
        has_own_prox = through_kinks and self.run.f.own_prox(self.run.region) is not None
        if has_own_prox or not self.run.region.is_explicit:
            # These solvers are quick and accurate in the Euclidean metric alone.
            self.weights, self._metric = np.full(weights.size, least), ONE
        self._cuts: HalfSpaces | None = None

    def at_x(self, errors: Vector, verify: bool) -> tuple[Vector, float]:
        """R(x), and its error."""
        run, x, unit = self.run, self.slopes.x, self.slopes.unit
        verify = verify or self.through_kinks or not run.region.is_explicit
        if run.coupling() is None:
            found = self._take(run.region, x, verify)
        else:
            near = Linearised(run, x, 1e-8)
            found, self._cuts = near.step(lambda part: self._take(part, x, verify), self.weights)
        # An error is one number for all variables, so it holds the last digits of the largest
        # term. Each variable's own share of those is `ROUNDING`.
        terms = unit if found.estimate else unit * self._metric
        inner = max(found.error - 4 * ROUNDING * largest(terms) * x.size**0.5, 0.0) / unit.min()
        differences = run.oracle.differences_error(run.oracle.rest, x, x)
        sizes = self.weights * unit
        differences = differences / largest(sizes) + largest(errors / sizes * self._is_known)
        noise = ROUNDING + inner + differences
        return (x - found.point) / unit, noise

    def __call__(self, move: Vector) -> Vector:
        """R(x + move)."""
        z = self.slopes.x + move * self.slopes.unit
        return (z - self._take(self._region_at(z), z, verify=False).point) / self.slopes.unit

    def shifted(self, move: Vector) -> Vector:
        """R(x), if the point that is projected moves by this much."""
        x, unit = self.slopes.x, self.slopes.unit
        target = x + move * unit - self.slopes.field / self.weights
        return (x - self._project(self._region_at(x), target, verify=False).point) / unit

    def noise(self) -> float:
        """The error of R, measured along a short line."""
        direction = 0.01 * SHORT * np.cos(1.0 + np.arange(self.slopes.x.size))
        direction[self.slopes.is_fixed] = 0.0
        return 8 * largest(roughness(np.array([self(node * direction) for node in NODES])))

    def _region_at(self, z: Vector) -> Region:
        region = self.run.region
        if self.run.coupling() is None:
            return region
        return Linearised(self.run, region.clip(z), 1e-8).region().cut(self._cuts)

    def _take(self, region: Region, z: Vector, verify: bool) -> Minimizer:
        at = self.run.region.clip(z)
        if self.through_kinks:
            is_own = region is self.run.region
            prox = self._prox if is_own else prox_over(self.run, region, self._metric)
            return prox.solve(at, z, self._step, self._goal)
        field = self.slopes.field if z is self.slopes.x else self.run.oracle.field(at)
        return self._project(region, z - field / self.weights, verify)

    def _project(self, region: Region, target: Vector, verify: bool) -> Minimizer:
        if region.is_box:
            return Minimizer(region.clip(target), 0.0)
        program = self._program if region is self.run.region else Program(region, self._metric)
        if (multipliers := self.run.guesses.get(region.rows)) is not None:
            program.suggest(self._step * multipliers)
        if verify:
            return program.projection(target, self._goal.tol)
        return Minimizer(program.point(self._metric * target), 0.0)

    @cached_property
    def _goal(self) -> Goal:
        return Goal(1e-10 * self.slopes.unit.min())

    @cached_property
    def _program(self) -> Program:
        return Program(self.run.region, self._metric)

    @cached_property
    def _prox(self) -> Prox:
        return prox_over(self.run, self.run.region, self._metric)


#: From R(x), its error and the accuracy to the step, and the distance that the step leaves open.
Solver = Callable[[Vector, float, float], tuple[Vector, float]]


def _newton_step(step: ScaledStep) -> Solver | None:
    """Solve [J Aᵀ; −A 0] (d, μ) = (−m R, A R) on the binding face, if the Jacobian J is known."""
    run, slopes = step.run, step.slopes
    region, unit = run.region, slopes.unit
    if step.through_kinks or not region.is_polyhedral or run.coupling() is not None:
        return None
    jacobian = None
    with suppress(ArithmeticError, NonFiniteError):
        jacobian = run.oracle.jacobian(slopes.x)
    if jacobian is None or not slopes.fit(jacobian := stored(jacobian)):
        return None

    def solve(residual: Vector, noise: float, accuracy: float) -> tuple[Vector, float]:
        y, margin = slopes.x - residual * unit, 4 * noise * unit
        is_free = (region.lower + margin < y) & (y < region.upper - margin)
        if not (free := np.flatnonzero(is_free)).size:
            return -residual, 0.0
        held = np.where(is_free, 0.0, -residual * unit)
        matrix, weights = block(jacobian, free), step.weights[free]
        rhs = -weights * (residual * unit)[free] - (jacobian @ held)[free]
        columns, rows = unit[free], weights * unit[free]
        if (A := _binding_rows(region, y, free, margin)) is not None:
            # Each multiplier is scaled so that its row and its column are of size 1.
            sizes, multiplier_units = abs(A) @ unit[free], 1 / (abs(A) @ (1 / rows))
            matrix, rhs = bordered(matrix, A), np.append(rhs, A @ (residual * unit)[free])
            columns, rows = np.append(columns, multiplier_units), np.append(rows, sizes)
        epsilon, move, unresolved = noise / accuracy, -residual, 0.0
        z = solved(plus(matrix, epsilon * rows / columns), rhs) / columns
        if not largest(z[: free.size]) <= accuracy:
            scaled = scale_rows(1 / rows, scale_rows(columns, matrix.T).T)
            z, left = least_norm(scaled, rhs / rows, epsilon)
            unresolved = max(largest(left) - noise, 0.0) / epsilon
        move[free] = z[: free.size]
        return move, unresolved

    return solve


def _binding_rows(region: Region, y: Vector, free: np.ndarray, margin: Vector) -> Matrix | None:
    """The rows that pass through y, in the free variables."""
    if not region.rows:
        return None
    rows, sides = region.all_rows()
    rows = stored(rows)
    binds = sides - rows @ y <= 100 * (abs(rows) @ margin)
    binds[region.b_ub.size :] = True
    rows = rows[:, free]
    kept = np.flatnonzero(binds & (abs(rows) @ np.ones(free.size) > 0))
    return rows[kept] if kept.size else None


def secant_step(change: Callable[[Vector], Vector]) -> Solver:
    """GMRES on R′(x) d = −R(x), with the `change` of R over a short move for each product."""

    def solve(residual: Vector, noise: float, accuracy: float) -> tuple[Vector, float]:
        length = max(SHORT, min(1e3 * noise, LONG))
        epsilon, start = noise / accuracy, float(np.linalg.norm(residual))
        basis = -residual[None] / start
        hessenberg = np.zeros((SECANTS + 1, SECANTS))
        for k in range(1, min(residual.size, SECANTS) + 1):
            h = length / largest(basis[-1])
            image = change(h * basis[-1]) / h
            for _ in range(2):  # One pass of Gram and Schmidt loses orthogonality.
                along = basis @ image
                hessenberg[:k, k - 1] += along
                image -= along @ basis
            hessenberg[k, k - 1] = norm = np.linalg.norm(image)
            basis = np.vstack([basis, image / (norm or 1.0)])
            U, values, Vt = np.linalg.svd(hessenberg[: k + 1, :k], full_matrices=False)
            weights = (start * U[0] * values / (values**2 + epsilon**2)) @ Vt
            left = largest(residual + (hessenberg[: k + 1, :k] @ weights) @ basis)
            if left <= noise or norm <= noise / h:
                break
        return weights @ basis[:-1], max(left - noise, 0.0) / max(values[-1], epsilon)

    return solve
