"""Newton's method at kinks that no trace has seen, from the values of the cost alone.

Along a kink the cost is smooth, so comparing values places its minimum only to the square root of
their rounding, and a steep kink leaves far less. But beside the kink the cost is one smooth *piece*
or another, whose differences are accurate. Each piece is extrapolated from there to the point y.
The largest of their tangents is a model of the cost, and its prox step from y vanishes exactly at a
minimiser. Newton's step on that equation is taken as in `distance`.

All lengths here are relative to each variable, and all costs to the steepest piece.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from kyfan._autodiff.differences import secants
from kyfan._numerics.arrays import EPS, Vector, largest, unit_factors
from kyfan._numerics.linear import sizes
from kyfan._numerics.region import HalfSpaces, Region
from kyfan.core.distance import secant_step
from kyfan.core.local_search import LocalProblem, project_on_epigraph, short_of_jumps
from kyfan.core.residual import FAILURES
from kyfan.core.slopes import SHORT
from kyfan.errors import SubproblemError

#: A piece is sampled at the first five multiples of one of these distances. The second leaves less
#: rounding, and the third keeps clear of other kinks.
SPACINGS = 1e-3, 1e-2, 3e-5
#: The width of a difference, relative to that distance.
WIDTH = 1e-2
#: From five samples: the quartic's value at 0, and the fourth difference, which is its error.
EXTRAPOLATION, FOURTH_DIFFERENCE = np.array([5.0, -10, 10, -5, 1]), np.array([1.0, -4, 6, -4, 1])
#: A ray runs too near a kink if wider differences change its gradient by this fraction.
ROUGHEST = 1e-2
#: How far the rays that are tried for a new piece turn off the direction in which it lies.
TURNS = np.geomspace(1, 0.2, 24)
#: To find the directions along the kinks, the cost is tilted by this many times the error.
TILT = 1e3
#: Each piece takes 10n values, and there may be over n of them.
MOST_VARIABLES = 60
#: The most Newton steps of a descent, and the most in a row that may fail to lower the cost.
STEPS, IDLE_STEPS = 12, 2


class SmoothPiece(NamedTuple):
    """The tangent at y of one smooth piece of the cost, and the error of its gradient."""

    value: float
    gradient: Vector
    error: float
    #: The size of the gradient, plus its change over a move of 1.
    size: float


class KinkStep(NamedTuple):
    """Where Newton's step ends."""

    point: Vector
    #: How far a minimiser may be from there. It is infinite unless that is shown to be isolated.
    error: float
    #: The error of the slopes behind it.
    noise: float
    #: Where the prox step ends. That goes down to the kinks, and hardly along them.
    on_kinks: Vector
    #: Whether `error` rests on a piece that seems constant, as it may by rounding alone.
    is_on_plateau: bool = False


def step_along_kinks(objective: LocalProblem, y: Vector) -> KinkStep | None:
    """Newton's step from y, or None if no smooth pieces describe the cost there."""
    found = []
    for spacing in SPACINGS if y.size <= MOST_VARIABLES else ():
        with suppress(*FAILURES):
            found.append(KinkModel(objective, y, spacing).newton())
            if found[-1].error < np.inf:
                return found[-1]
    return min(found, key=lambda step: step.noise, default=None)


def descend_along_kinks(objective: LocalProblem, y: Vector) -> Vector:
    """Newton's steps from a feasible y, for as long as the lowest value so far keeps falling.

    A step along a curved kink leaves it and rises, until the next one comes back.
    """
    best, least, idle = y, objective.value(y), 0
    for _ in range(STEPS):
        if (step := step_along_kinks(objective, y)) is None:
            break
        before, y, idle = y, objective.nearest(step.point), idle + 1
        if (value := objective.value(y)) < least - objective.noise.sum():
            best, least, idle = y, value, 0
        if idle > IDLE_STEPS or largest((y - before) / objective.scale) <= SHORT**2:
            break
    return best


class KinkModel:
    """The pieces that meet near y. Each is known by a ray from y that lies within it."""

    def __init__(self, objective: LocalProblem, y: Vector, spacing: float) -> None:
        self._objective, self._y, self._spacing = objective, y, spacing
        self._rng = np.random.default_rng(0)
        self._lower, self._upper = short_of_jumps(objective, y)
        self._scale = np.minimum(np.maximum(objective.scale, np.abs(y)), self._upper - self._lower)
        self._rays: list[Vector] = []
        self._pieces: list[SmoothPiece] = []
        #: The size of the steepest piece, and the error of any gradient relative to that.
        self._steepest, self._error = 1.0, EPS

    def newton(self) -> KinkStep:
        objective, y = self._objective, self._y
        is_at_jump = (self._lower > objective.lower) | (self._upper < objective.upper)
        if np.count_nonzero(is_at_jump & (objective.lower < y) & (y < objective.upper)) > 1:
            raise SubproblemError("The cost may jump along a line that is no axis.")
        self._add_piece(np.zeros(self._y.size))
        one, other = self._rng.standard_normal((2, y.size))
        plain, *tilted = self._complete_steps([0 * one, one, -one, other, -other])
        noise = self._error
        # At a sharp minimum, no small tilt of the cost moves the prox step, either way.
        probes = [max(pair - plain, key=largest) for pair in np.reshape(tilted, (2, 2, -1))]
        probes = [probe for probe in probes if largest(probe) > noise]
        # On the edge of a plateau, every point that it moves to is as good.
        is_on_plateau = largest(plain) <= noise < SHORT and not all(p.size for p in self._pieces)
        on_kinks = self._moved(plain)
        if is_on_plateau or not probes:
            return KinkStep(on_kinks, noise * self._spacing, noise, on_kinks, is_on_plateau)

        secant = WIDTH * min(self._spacing, SPACINGS[0])

        def change(move: Vector) -> Vector:
            y = self._moved(move * secant / largest(move))
            step = self._prox_step(y, [self._piece(y, ray) for ray in self._rays])
            return (plain - step) * largest(move) / secant

        # The noise in a secant is itself a curvature, at which the error would be its length.
        solve, most = secant_step(change), secant / 10
        error = noise
        for probe in probes:
            if error <= most:
                move, unresolved = solve(-probe, noise, 100 * SHORT)
                error = max(error, (largest(move) + unresolved) * noise / largest(probe))
        move, unresolved = 0 * plain, 0.0
        if largest(plain) > noise:
            move, unresolved = solve(-plain, noise, 100 * SHORT)
        if unresolved > max(largest(move), SHORT):  # The cost is linear along the kink.
            move = plain * unresolved / largest(plain)
        end = self._moved(move / max(largest(move), 1.0))
        return KinkStep(end, error if error <= most else np.inf, noise, on_kinks)

    def _complete_steps(self, tilts: list[Vector]) -> list[Vector]:
        """The prox steps with these tilts, once the cost agrees with the model along each."""
        for _ in range(10 + 4 * self._y.size):
            steps = []
            for tilt in tilts:
                steps.append(self._prox_step(self._y, self._pieces, TILT * self._error * tilt))
                if (move := self._missed(steps[-1])) is not None:
                    self._add_piece(move)
                    break
            else:
                return steps
        raise SubproblemError("The pieces have run out.")

    def _missed(self, step: Vector) -> Vector | None:
        """A short move along the step after which the cost differs from the model, if any."""
        length = largest(step)
        for t in SHORT, float(np.clip(length, SHORT, self._spacing / 3)):
            y = self._moved(step * t / length if length > self._error else 0 * step)
            if largest(self._relative(self._objective.nearest(y) - y)) > t / 10:
                raise SubproblemError("The step meets a constraint whose normal is not known.")
            move = self._relative(y - self._y)
            model = max(piece.value + piece.gradient @ move for piece in self._pieces)
            allowed = 10 * (t**2 + (t + self._spacing) * self._error) * self._steepest
            if not abs(self._objective.cost(y) - model) <= allowed:
                return move
        return None

    def _add_piece(self, towards: Vector) -> None:
        """Add one that lies in this direction. Its ray is turned off the kinks and the bounds."""
        room, towards = 10 * self._spacing * self._scale, towards / (largest(towards) or 1.0)
        inward = (self._y - self._lower < room) * 1.0 - (self._upper - self._y < room)
        rays = towards + TURNS[:, None] * self._rng.uniform(-1, 1, (TURNS.size, towards.size))
        rays = np.where(inward == 0, rays, inward * np.maximum(inward * rays, 5 * WIDTH))

        def cost(ray: Vector) -> float:
            return self._objective.cost(self._moved(self._spacing * ray))

        # Between the direction and a ray of the same piece, the cost is linear.
        for ray in sorted(rays, key=lambda ray: cost(ray) - 2 * cost((ray + towards) / 2)):
            point = self._moved(self._spacing * ray)
            narrow, wide = (self._gradient(point, factor) for factor in (1, 4))
            if largest(wide - narrow) <= ROUGHEST * largest(narrow):
                piece = self._piece(self._y, ray)
                if piece.error <= ROUGHEST**2 * piece.size or not piece.size:
                    break
        else:
            raise SubproblemError("The cost is smooth on no ray.")
        self._rays.append(ray)
        self._pieces.append(piece)
        self._steepest = max(one.size + one.error for one in self._pieces) or 1.0
        self._error = max(one.error for one in self._pieces) / self._steepest or EPS

    def _piece(self, y: Vector, ray: Vector) -> SmoothPiece:
        points = y + self._spacing * np.arange(1, 6)[:, None] * ray * self._scale
        values = np.array([self._objective.cost(point) for point in points])
        gradients = np.array([self._gradient(point) for point in points])
        # Coarsely rounded values can lie on a cubic by chance.
        noise = self._objective.noise.sum() / 16 if self._scale.any() else 0.0
        rounding = max(EPS * largest(gradients), noise) / (WIDTH * self._spacing)
        error = largest(FOURTH_DIFFERENCE @ gradients) + rounding
        size = largest(gradients[0]) + largest(gradients[1] - gradients[0]) / self._spacing
        return SmoothPiece(float(EXTRAPOLATION @ values), EXTRAPOLATION @ gradients, error, size)

    def _gradient(self, y: Vector, factor: float = 1) -> Vector:
        width = factor * WIDTH * self._spacing * self._scale
        return secants(self._objective.cost, y, self._lower, self._upper, width) * self._scale

    def _prox_step(
        self, y: Vector, pieces: list[SmoothPiece], tilt: Vector | float = 0.0
    ) -> Vector:
        """The model's prox step from y, with the cost tilted by a linear term."""
        values, is_equation = self._objective.constraints(y)
        normals = self._objective.constraint_gradients(y) * self._scale
        factors = unit_factors(sizes(normals, 1))
        normals, values = factors[:, None] * normals, factors * values
        region = Region.of(
            y.size,
            lower=self._relative(self._lower - y),
            upper=self._relative(self._upper - y),
            A_ub=normals[~is_equation],
            b_ub=-values[~is_equation],
            A_eq=normals[is_equation],
            b_eq=-values[is_equation],
        )
        gradients = np.array([piece.gradient for piece in pieces]) / self._steepest
        levels = np.array([piece.value for piece in pieces])
        cuts = HalfSpaces(gradients, (levels.max() - levels) / self._steepest)
        return project_on_epigraph(region, cuts, np.full(y.size, tilt), 1.0)

    def _moved(self, move: Vector) -> Vector:
        return np.clip(self._y + move * self._scale, self._lower, self._upper)

    def _relative(self, move: Vector) -> Vector:
        return move / np.where(self._scale > 0, self._scale, 1.0)
