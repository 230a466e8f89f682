"""Solvers of min ½ yᵀHy − bᵀy over bounds, rows and ellipsoids, that are exact up to rounding.

Each is set up for one H and one region, and then solves for any b. `program.SOLVERS` chooses.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial

import numpy as np

from kyfan._numerics.arrays import (
    EPS,
    Matrix,
    Vector,
    dense,
    diagonal,
    is_diagonal,
    largest,
    nonzeros,
    plus,
    times,
)
from kyfan._numerics.deadline import interruptible, seconds_left
from kyfan._numerics.exact import minimize_exactly
from kyfan._numerics.region import PrimalDual, Region
from kyfan.errors import EmptySetError, SubproblemError

#: From b to the minimiser and its multipliers.
Solver = Callable[[Vector], PrimalDual]

#: daqp's codes: the sense of an equality, and its exit flags.
EQUALITY, SOLVED, INFEASIBLE = np.intc(5), 1, (-1, -6)
#: daqp's feasibility tolerances, relative to the data, in the order tried. Nearly parallel cuts
#: need the first, and degenerate constraints may defeat it.
TOLERANCES = (1e-15, 1e-13, 1e-11, 1e-9)
#: Redundant rows agree only to their last digits. If all else fails, each row is widened by these
#: fractions of its own side.
WIDTHS = (4 * EPS, 1e-14, 1e-13)
#: Where rows are dependent, or their variables on bounds, the dual's Hessian is singular. So a
#: ridge is added, which grows by as much as a step was too long (Levenberg and Marquardt).
LEAST_RIDGE = 1e-12
#: The most steps of a Newton iteration here. A few dozen suffice unless the set is empty.
NEWTON_STEPS = 200
#: Multipliers up to this many times the variables are taken to be of an ordinary size.
RUNAWAY = 1e3


class Resumable(ABC):
    """A solver that can start from a guess of the rows' multipliers, and can stop early."""

    @abstractmethod
    def __call__(
        self, b: Vector, guess: Vector | None = None, center: Vector | None = None
    ) -> PrimalDual:
        """The minimiser and its multipliers. With a `center`, y − center may be rough."""


class ActiveSet:
    """Any polyhedron, by daqp's dual active-set method on dense matrices."""

    def __init__(self, H: Matrix, region: Region) -> None:
        n = region.size
        self._region, self._scale = region, largest(diagonal(H))
        self._H = dense(H, n) / self._scale
        self._rows, sides, self._lengths = region.unit_rows()
        self._upper = np.concatenate([region.upper, sides])
        self._lower = np.concatenate([region.lower, sides])
        self._lower[n : n + region.b_ub.size] = -np.inf

    def solve(self, b: Vector) -> PrimalDual:
        import daqp

        linear = b / -self._scale
        for feasibility, singularity, upper, lower in self._attempts(linear):
            work = partial(
                daqp.solve,
                self._H,
                linear,
                self._rows,
                upper,
                lower,
                (lower == upper) * EQUALITY,
                primal_tol=feasibility,
                eps_prox=0,
                sing_tol=singularity,
                progress_tol=-1.0,
                iter_limit=1000 + 20 * b.size,
                time_limit=seconds_left(),
            )
            y, _, flag, info = interruptible(work, upper.size)
            if flag == SOLVED:
                return self._region.clip(y), info["lam"][b.size :] * (self._scale / self._lengths)
        seconds_left()
        zero = np.zeros(b.size)
        try:
            if exact := minimize_exactly(self._H, zero, linear, self._region, zero):
                return exact.point, self._scale * exact.multipliers
        except EmptySetError:
            flag = INFEASIBLE[0]
        if b.any():
            # A huge b can swamp the constraints. Only a failure without it shows an empty set.
            self.solve(zero)
        elif flag in INFEASIBLE:
            raise EmptySetError("No point meets all the linear constraints.")
        size = largest(linear)
        raise SubproblemError(f"daqp failed on data of size {size:.0e}, with exit flag {flag}.")

    def _attempts(self, linear: Vector) -> Iterator[tuple[float, float, Vector, Vector]]:
        """(feasibility tolerance, singularity tolerance, upper, lower), strictest first."""
        size = largest(linear) or 1.0
        # daqp has one tolerance for all rows, which must suit the row of the smallest numbers.
        by_row = (np.abs(linear) * (self._rows != 0)).max(axis=1)
        least = float(by_row.min(initial=size, where=by_row > 0))
        # Rounding in the sides may exceed a tolerance that is relative to a tiny b.
        scales = least, max(least, 1.0), max(size, 1.0), max(size, 1.0)
        for attempt, (tolerance, scale) in enumerate(zip(TOLERANCES, scales, strict=True), 1):
            yield tolerance * scale, EPS * 100.0**attempt, self._upper, self._lower
        for width in WIDTHS:
            margin = width * np.abs(self._upper)
            margin[: linear.size] = 0.0
            yield 1e-13 * max(size, 1.0), 1e-11, self._upper + margin, self._lower - margin


class DualNewton:
    """Bounds and a few rows A, for a diagonal H, by Newton's method on the rows' multipliers λ.

    The Lagrangian is least at y = clip((b − Aᵀλ) / H). The dual function is piecewise quadratic,
    so the method ends once it has found which variables are on their bounds. Memory is that of A.

    A subclass may add a separable cost, by saying how y then depends on c = b − Aᵀλ.
    """

    def __init__(self, H: Matrix, region: Region) -> None:
        self._H, self._region = diagonal(H), region
        self._rows, self._sides, self._lengths = region.unit_rows()
        self._least = np.where(np.arange(region.rows) < region.b_ub.size, 0.0, -np.inf)

    def solve(self, b: Vector) -> PrimalDual:
        A, multipliers, pattern = self._rows, np.zeros(self._region.rows), 1.0 * (self._rows != 0)
        ridge = LEAST_RIDGE
        for _ in range(NEWTON_STEPS):
            seconds_left()
            c = b - multipliers @ A
            y = self._minimizer(c)
            found = y, multipliers / self._lengths
            excess = A @ y - self._sides
            violation = np.abs(np.maximum(excess, (self._least - multipliers) / self._H.min()))
            # Each row is judged by the size of its own variables.
            scale = np.sqrt(pattern @ y**2) + np.sqrt(pattern @ (b / self._H) ** 2)
            # y also holds the rounding of Aᵀλ, unless λ is running away from an empty set.
            of_rows = np.sqrt(pattern @ (np.abs(multipliers) @ np.abs(A) / self._H) ** 2)
            scale += np.minimum(of_rows, RUNAWAY * scale.max())
            if (violation <= 4 * EPS * scale).all():
                return found
            # A slack row without a multiplier has no part in the step.
            active = (multipliers > self._least) | (excess > 0)
            curvature = self._curvature(A[active], c, y)
            curvature += ridge / self._H.max() * np.eye(len(curvature))
            lower = (self._least - multipliers)[active]
            direction = np.zeros(len(A))
            work = partial(_bounded_newton_step, curvature, excess[active], lower)
            direction[active] = interruptible(work, lower.size)
            length = self._line_search(c, direction @ A, float(direction @ self._sides))
            if not length and ridge == 1:
                break
            ridge = ridge / 10 if length > 0.1 else ridge / max(length, 1e-4)
            ridge = min(max(ridge, LEAST_RIDGE), 1.0)
            multipliers = np.maximum(multipliers + length * direction, self._least)
        scale = np.where(scale > 0, scale, scale.max())
        if (violation <= TOLERANCES[-1] * scale).all():
            return found
        # On an empty set the dual function is unbounded, and the multipliers run away.
        if largest(multipliers) > 1e9 * scale[violation.argmax()] * self._H.max():
            raise EmptySetError("No point meets all the linear constraints.")
        raise SubproblemError(f"The constraints could only be met to {violation.max():.1e}.")

    def _minimizer(self, c: Vector) -> Vector:
        """argmin ½ yᵀHy − cᵀy within the bounds."""
        return self._region.clip(c / self._H)

    def _curvature(self, rows: Vector, c: Vector, y: Vector) -> Vector:
        """Minus the Hessian of the dual function, A (∂y/∂c) Aᵀ, for these rows."""
        return (rows * self._sensitivity(c, y)) @ rows.T

    def _sensitivity(self, c: Vector, y: Vector) -> Vector:
        """∂yᵢ/∂cᵢ at the minimiser y."""
        return ((y > self._region.lower) & (y < self._region.upper)) / self._H

    def _line_search(self, c: Vector, change: Vector, side: float) -> float:
        """The t in [0, 1] at which the dual function is greatest along c − t · change."""
        from scipy.optimize import brentq

        def slope(t: float) -> float:
            return float(change @ self._minimizer(c - t * change)) - side

        if slope(1.0) >= 0:
            return 1.0
        if slope(0.0) <= 0:
            return 0.0
        return float(brentq(slope, 0, 1, xtol=1e-30, rtol=1e-6, disp=False))


def _bounded_newton_step(curvature: Vector, gradient: Vector, lower: Vector) -> Vector:
    """The d ≥ lower that maximises gradient · d − ½ dᵀ curvature d."""
    from scipy.optimize import lsq_linear

    root, size = np.linalg.cholesky(curvature), largest(gradient)
    target = np.linalg.solve(root, gradient / size)
    return size * lsq_linear(root.T, target, (lower / size, np.inf), method="bvls", tol=1e-15).x


class DisjointRows:
    """Bounds and rows that share no variable, as in simplices, for a diagonal H, in O(n log n).

    For a row a with the multiplier t, y = clip((b − t a) / H). The row's excess falls with t, and
    is linear between the breakpoints at which a variable meets a bound. All rows bisect at once.
    """

    def __init__(self, H: Matrix, region: Region) -> None:
        rows, self._sides = region.all_rows()
        self._H, self._region = diagonal(H), region
        row, column, values = nonzeros(rows)
        self._row, self._a = np.zeros(region.size, int), np.zeros(region.size)
        self._row[column], self._a[column] = row, values

    def solve(self, b: Vector) -> PrimalDual:
        H, region, a = self._H, self._region, self._a

        def point(t: Vector) -> Vector:
            return region.clip((b - t[self._row] * a) / H)

        def excess(t: Vector) -> Vector:
            return self._row_sums(a * point(t)) - self._sides

        left, right = self._bracket(b, excess)
        inside = point((left + right) / 2)
        slope = self._row_sums(a * a / H * ((inside > region.lower) & (inside < region.upper)))
        t = np.where(np.abs(left) < np.abs(right), left, right)
        t += excess(t) / np.where(slope > 0, slope, np.inf)
        is_slack = (np.arange(region.rows) < region.b_ub.size) & (excess(0 * t) <= 0)
        t = np.where(is_slack, 0.0, t)
        y = point(t)
        is_violated = np.abs(excess(t)) > 1e3 * EPS * self._row_sums(np.abs(a * y))
        if (is_violated & (slope == 0) & ~is_slack).any():
            raise EmptySetError("No point within the bounds meets the linear constraints.")
        return y, t

    def _bracket(self, b: Vector, excess: Callable[[Vector], Vector]) -> tuple[Vector, Vector]:
        """For each row, neighbouring breakpoints between which its excess changes sign."""
        H, region = self._H, self._region
        with np.errstate(all="ignore"):
            points = np.append((b - H * region.lower) / self._a, (b - H * region.upper) / self._a)
        finite = np.isfinite(points)
        points, row = points[finite], np.tile(self._row, 2)[finite]
        beyond = np.ones(region.rows)
        np.maximum.at(beyond, row, 2 * np.abs(points))
        points = np.concatenate([points, -beyond, 0 * beyond, beyond])
        row = np.append(row, np.tile(np.arange(region.rows), 3))
        points, counts = points[np.lexsort((points, row))], np.bincount(row)
        low, high = np.cumsum(counts) - counts, np.cumsum(counts) - 1
        while (is_open := high - low > 1).any():
            middle = (low + high) // 2
            is_positive = excess(points[middle]) > 0
            low = np.where(is_open & is_positive, middle, low)
            high = np.where(is_open & ~is_positive, middle, high)
        return points[low], points[high]

    def _row_sums(self, by_variable: Vector) -> Vector:
        return np.bincount(self._row, by_variable, self._region.rows).astype(float, copy=False)


class DisjointEllipsoids:
    """Ellipsoids that share no variable, and bounds on the other variables.

    In a basis with y = center + Bz, each ellipsoid is ‖z‖ ≤ 1 and BᵀHB = diag(d). For its
    multiplier t, z = g / (d + t). Newton's method on 1 / ‖z(t)‖ = 1, which is concave in t, climbs
    to the root from below. H and the shapes are diagonal, unless one ellipsoid holds all variables.
    """

    def __init__(self, H: Matrix, region: Region) -> None:
        quadrics, self._region, self._H = region.quadrics, region, H
        self._sizes = np.array([q.center.size for q in quadrics])
        self._starts = np.cumsum(self._sizes) - self._sizes
        self._inside = region.within_ellipsoids()
        self._center = np.concatenate([q.center for q in quadrics])
        if is_diagonal(H) and is_diagonal(quadrics[0].shape):
            own = np.broadcast_to(diagonal(H), region.size)[self._inside]
            shape = np.concatenate([np.broadcast_to(q.shape, q.center.size) for q in quadrics])
            self._d, self._basis, self._shift = own / shape, 1 / np.sqrt(shape), own * self._center
        else:
            n = region.size
            work = partial(_simultaneous_diagonalisation, dense(H, n), dense(quadrics[0].shape, n))
            self._d, self._basis = interruptible(work, n)
            self._shift = times(H, self._center)

    def solve(self, b: Vector) -> PrimalDual:
        g, t = times(self._basis.T, b[self._inside] - self._shift), np.zeros(self._sizes.size)
        shifted = self._d
        for _ in range(NEWTON_STEPS):
            z = g / shifted
            norms = np.maximum(np.sqrt(np.add.reduceat(z * z, self._starts)), 1.0)
            if norms.max() > 1:
                z /= norms.repeat(self._sizes)
            is_outside = norms > 1 + 4 * EPS
            if not is_outside.any():
                break
            slopes = np.add.reduceat(z * z / shifted, self._starts)
            t[is_outside] += (norms[is_outside] - 1) / slopes[is_outside]
            shifted = self._d + t.repeat(self._sizes)
        y = np.empty(b.size)
        if self._center.size < b.size:
            y = self._region.clip(b / diagonal(self._H))
        y[self._inside] = times(self._basis, z) + self._center
        return y, t


def _simultaneous_diagonalisation(H: Vector, shape: Vector) -> tuple[Vector, Vector]:
    """d and B with BᵀHB = diag(d) and Bᵀ shape B = I. scipy's `eigh` would hold the GIL."""
    root = np.linalg.inv(np.linalg.cholesky(shape))
    d, vectors = np.linalg.eigh(root @ H @ root.T)
    return d, root.T @ vectors


def minimize_curved(
    H: Matrix, b: Vector, region: Region, polyhedral: Callable[[Matrix, Region], Solver]
) -> PrimalDual:
    """The minimiser over any ellipsoids, bounds and rows: a nested root search for each ellipsoid.

    `polyhedral` makes the solver of the Lagrangian over the bounds and rows.
    """
    if not region.quadrics:
        return polyhedral(H, region)(b)
    from scipy.optimize import brentq

    quadric, rest = region.quadrics[0], replace(region, quadrics=region.quadrics[1:])
    margins = (quadric.block.start, b.size - quadric.block.stop)
    unit = largest(diagonal(H)) / largest(quadric.shape)
    shape = unit * np.pad(quadric.shape, margins)
    shift = times(shape, np.pad(quadric.center, margins))

    @cache
    def point(t: float) -> PrimalDual:
        y, multipliers = minimize_curved(plus(H, t * shape), b + t * shift, rest, polyhedral)
        return y, np.insert(multipliers, region.rows, t * unit)

    def excess(t: float) -> float:
        """1 − 1 / ‖y − center‖ in the ellipsoid's norm, which is nearly linear in t."""
        return 1 - 1 / max(quadric.excess(point(t)[0]) + 1, EPS) ** 0.5

    if excess(0.0) <= 0:
        return point(0.0)
    # A multiplier of this size already moves the variable of the least curvature.
    least = float(diagonal(H).min()) / largest(diagonal(H))
    low, high = 0.0, least
    while excess(high) > 0:
        low, high = high, 16 * high
        if high > 1e20:  # H is now lost in the rounding of t · shape.
            if excess(low) > 1e-12:
                raise EmptySetError("No point of the ellipsoid meets the other constraints.")
            return point(low)
    return point(brentq(excess, low, high, xtol=EPS * least, rtol=4 * EPS, disp=False))
