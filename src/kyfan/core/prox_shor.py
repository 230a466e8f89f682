"""Minimise a strongly convex function with kinks, from its subgradients alone.

Shor's r-algorithm finds the kinks on which the minimiser lies. There, subgradients sampled within
a tiny radius stand for the subdifferential: their shortest convex combination gives a direction
along the kinks, and its length estimates the error. Constraints enter as an exact penalty, so they
are kinks like any other.
"""

import numpy as np

from kyfan._numerics.arrays import EPS, Vector, largest
from kyfan._numerics.program import Program
from kyfan._numerics.region import HalfSpaces, Region
from kyfan.core.prox_smooth import Gradient
from kyfan.errors import NonFiniteError

#: The r-algorithm stretches space by this factor along each jump in the subgradient.
DILATION = 3
#: Its step grows while a line search takes three or more, and shrinks if it takes only one.
LONGER, SHORTER = 1.2, 0.9


class ShorMinimizer:
    """Minimises over the region of a projection, and keeps the tangent planes that it finds.

    cvxpy's constraints and users' own sets give no normals, so those planes stand in for them.
    """

    def __init__(self, projection: Program) -> None:
        self._projection, self._outer = projection, projection.region.explicit_part

    def minimize(
        self, gradient: Gradient, cuts: HalfSpaces | None, y: Vector, distance: float, radius: float
    ) -> tuple[Vector, float]:
        """The minimiser, which is within about `distance` of y, and an estimate of its error."""
        project, is_explicit = self._projection.point, self._projection.region.is_explicit
        for _ in range(50):
            found, error = _minimize_penalised(gradient, self._outer.cut(cuts), y, distance, radius)
            y = project(found, cuts=cuts)
            outside = float(np.linalg.norm(found - y))
            if is_explicit:
                return y, error + outside
            if outside <= max(radius, 1e-9):
                break
            tangent = project(found)
            if largest(normal := found - tangent) > 1e-10:
                self._outer = self._outer.cut(HalfSpaces(normal[None], normal[None] @ tangent))
        # The value exceeds the minimum by at most ‖g‖ · outside, and the modulus is 1.
        return y, error + outside + (2 * outside * float(np.linalg.norm(gradient(y)))) ** 0.5


def _minimize_penalised(
    gradient: Gradient, region: Region, y: Vector, distance: float, radius: float
) -> tuple[Vector, float]:
    violation = ExactPenalty(region)
    # A penalty that is steeper than needed makes a narrow valley along curved constraints.
    # Within `distance` of y the gradient changes by at least as much, since the modulus is 1.
    penalty = 2 * (distance + float(np.linalg.norm(gradient(y))))

    def penalised(point: Vector) -> Vector:
        return gradient(region.clip(point)) + penalty * violation.subgradient(point)

    for _ in range(5):
        y = _dilate_space(penalised, y, distance, radius)
        if not violation.subgradient(y, margin=1000 * radius).any():
            break
        penalty *= 10
    offsets = [np.zeros(y.size)]
    for _ in range(100):
        length, direction, offsets = _steepest(penalised, y, radius, offsets)
        if direction is None:
            break
        y = y + _line_search(penalised, y, direction, radius, length) * direction
        offsets += [direction, -direction]
    return y, length + 10 * radius


class ExactPenalty:
    """The sum of the distances by which y violates the constraints of a region."""

    def __init__(self, region: Region) -> None:
        rows, sides, _ = region.unit_rows()
        equalities = slice(region.b_ub.size, None)
        self._region, self._rows = region, np.vstack([rows, -rows[equalities]])
        self._sides = np.hstack([sides, -sides[equalities]])

    def subgradient(self, y: Vector, margin: float = 0.0) -> Vector:
        """The sum of the unit normals of the constraints that y violates by over `margin`."""
        beyond = y - self._region.clip(y)
        total = np.sign(beyond) * (np.abs(beyond) > margin)
        if self._sides.size:
            total += (self._rows @ y > self._sides + margin) @ self._rows
        for quadric in self._region.quadrics:
            if (excess := quadric.excess(y)) > 0:
                normal = quadric.gradient(y)
                length = normal.dot(normal) ** 0.5
                if excess > margin * length:
                    total += normal / length
        return total


def _dilate_space(gradient: Gradient, y: Vector, step: float, radius: float) -> Vector:
    """The r-algorithm: step until the function rises, then dilate along the subgradient's jump."""
    basis, g = np.eye(y.size), gradient(y)
    for _ in range(100 * (y.size + 2)):
        transformed = g @ basis
        norm = np.linalg.norm(transformed)
        if not norm:
            break
        direction, before, start = basis @ transformed / norm, g, y
        for taken in range(1, 200):
            y = y - step * direction
            g = gradient(y)
            if g.dot(direction) <= 0:
                break
            if taken >= 3:
                step *= LONGER
        if taken == 1:
            step *= SHORTER
        jump = (g - before) @ basis
        if largest(y - start) <= radius or not jump.any():
            break
        basis -= (basis @ jump * ((1 - 1 / DILATION) / jump.dot(jump)))[:, None] * jump
    return y


def _steepest(
    gradient: Gradient, y: Vector, radius: float, offsets: list[Vector]
) -> tuple[float, Vector | None, list[Vector]]:
    """Wolfe's method: sample along the best direction so far until it proves to be downhill."""
    samples = [gradient(y + radius * offset) for offset in offsets]
    for _ in range(50 + 10 * y.size):
        shortest, used = _shortest(np.array(samples))
        samples, offsets = [samples[i] for i in used], [offsets[i] for i in used]
        length = float(np.linalg.norm(shortest))
        if length <= radius + 8 * EPS * np.abs(samples).max():
            break
        direction = -shortest / length
        sample = gradient(y + radius * direction)
        if sample @ direction <= -0.99 * length:
            return length, direction, offsets
        samples.append(sample)
        offsets.append(direction)
    return length, None, offsets


def _shortest(vectors: Vector) -> tuple[Vector, list[int]]:
    """The shortest convex combination of the rows, and which rows it uses."""
    from scipy.optimize import nnls

    if not np.isfinite(vectors).all():
        raise NonFiniteError("A subgradient of f is not finite beside a kink.")
    if len(vectors) == 1:
        return vectors[0], [0]
    system = np.vstack([vectors.T / (np.abs(vectors).max() or 1.0), np.ones(len(vectors))])
    weights = nnls(system, np.eye(len(system))[-1], maxiter=30 * len(vectors))[0]
    used = [i for i, weight in enumerate(weights) if weight > 0]
    weights = weights / weights.sum()
    shortest = weights @ vectors
    # Cancellation leaves errors across the kinks that would swamp a short vector. Remove them.
    across = (vectors[used[1:]] - vectors[used[0]]).T
    if across.size:
        change = np.linalg.lstsq(across, shortest, rcond=None)[0]
        # If `nnls` has missed the minimum, as in SciPy 1.15 it can, this might leave the hull.
        if (weights[used] + np.append(change.sum(), -change)).min() > -1e-9:
            shortest = shortest - across @ change
    return shortest, used


def _line_search(
    gradient: Gradient, y: Vector, direction: Vector, radius: float, length: float
) -> float:
    """The step at which the directional derivative changes sign."""
    from scipy.optimize import brentq

    def derivative(t: float) -> float:
        return float(gradient(y + t * direction) @ direction)

    low, high = radius, radius + length
    while derivative(high) < 0:
        low, high = high, 2 * high
        if high == np.inf:
            raise NonFiniteError("f falls without end along a line that leaves the bounds.")
    return float(brentq(derivative, low, high, xtol=radius / 1000, maxiter=200, disp=False))
