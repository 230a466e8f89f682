"""The Karush–Kuhn–Tucker conditions of a problem, as a complementarity problem on a box.

With multipliers μ for the nonlinear constraints c(x) ≤ 0, λ for the linear rows Ax ≤ b, and a
weight w for each convex kink, the unknowns are z = (x, μ, w, λ), and

    G(z) = (F(x, w) + Nᵀμ + Aᵀλ,  −c(x),  −s(x, w),  b − Ax).

F is the gradient of f(x, ·) at x, and row j of N is the gradient of cⱼ in the variables that it
restricts. A solution has Gᵢ ≥ 0 where zᵢ is on its lower bound, Gᵢ ≤ 0 on its upper bound, and
Gᵢ = 0 between them. The multiplier of an inequality has the lower bound 0, and that of an equation
has none. At a kink max(a, b) the gradient has w∇a + (1 − w)∇b, with w in [0, 1] and s = a − b.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from kyfan._autodiff.costs import Costs, CostState
from kyfan._autodiff.traced import points_near
from kyfan._numerics.arrays import (
    DENSE_LIMIT,
    ZERO,
    Matrix,
    Vector,
    dense,
    is_sparse,
    largest,
    plus,
    scale_rows,
)
from kyfan._numerics.linear import bordered, sizes, stored
from kyfan._numerics.region import Region
from kyfan.core.derivatives import DerivativeSource
from kyfan.core.run import Run
from kyfan.errors import NonFiniteError

#: A function with no slope is given the one at which it would vanish over 1 / FLAT times |x|.
FLAT = 1e-3

#: A part of a matrix: the row and the column at which it starts, and its entries.
Block = tuple[int, int, Matrix]


class LinearRows(NamedTuple):
    """The constraints Av ≤ b and Av = b, which add the multipliers λ to a map g(v)."""

    matrix: Matrix
    sides: Vector
    is_equality: np.ndarray

    @classmethod
    def of(cls, region: Region) -> "LinearRows":
        """The inequalities of a region, and then its equations."""
        matrix, sides = region.all_rows()
        return cls(matrix, sides, np.arange(sides.size) >= region.b_ub.size)

    def bounds(self, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
        """The bounds of z = (v, λ), from those of v."""
        least = np.where(self.is_equality, -np.inf, 0.0)
        return np.append(lower, least), np.append(upper, np.full(least.size, np.inf))

    def value(self, field: Vector, z: Vector) -> Vector:
        """(g + Aᵀλ, b − Av), from the `field` g(v)."""
        if not self.sides.size:
            return field
        v, multipliers = z[: field.size], z[field.size :]
        return np.concatenate([field + multipliers @ self.matrix, self.sides - self.matrix @ v])

    def jacobian(self, field_jacobian: Matrix) -> Matrix:
        """The derivative of `value`, from that of g."""
        return bordered(field_jacobian, self.matrix) if self.sides.size else field_jacobian


class KinkedGraph(NamedTuple):
    """Traced functions of v[:size], and the places in v of the weights of their convex kinks."""

    graph: Costs
    size: int
    #: No minimum lies on a concave kink, so it needs no unknown.
    convex: np.ndarray
    weights: slice

    def at(self, v: Vector) -> CostState:
        weights = np.full(self.graph.count, np.nan)
        weights[self.convex] = v[self.weights]
        return self.graph.at(v[: self.size], v[: self.size], weights)


class KKTSystem:
    """G and its Jacobian, for one run. G is nonlinear in v = (x, μ, w) only, by `field`.

    Parameters
    ----------
    x
        A point near which the functions are traced.
    kinks
        Whether traced kinks get weights. Otherwise the gradient is that of the side that x is on.
    ellipsoids
        Whether the ellipsoids of C come first in c. Otherwise they stay in `region`, unused by G.
    """

    def __init__(
        self, run: Run, x: Vector, *, kinks: bool = False, ellipsoids: bool = False
    ) -> None:
        self._run, self._coupling, self.n = run, run.coupling(), x.size
        self._ellipsoids = run.region.quadrics if ellipsoids else ()
        run.derivatives.start_at(x)
        is_equality = np.zeros(len(self._ellipsoids), bool)
        if self._coupling is not None:
            self._coupling.prepare(x)
            is_equality = np.append(is_equality, self._coupling.is_equality)
        #: Where the multipliers of the constraint functions lie in v, and the factor of each row.
        self._coupled = slice(self.n + len(self._ellipsoids), self.n + is_equality.size)
        self._scales = np.ones(self._coupled.stop - self._coupled.start)
        self.size = self._coupled.stop
        self._kinked_costs = self._kinked_constraints = None
        if kinks:
            self._kinked_costs = self._add_weights(run.derivatives.kinked(run.oracle.rest), self.n)
            if self._coupling is not None:
                graph = self._coupling.kinked_terms(x)
                self._kinked_constraints = self._add_weights(graph, self._coupled.stop)
        self._kinked = [one for one in (self._kinked_costs, self._kinked_constraints) if one]
        count = self.size - self._coupled.stop
        #: The bounds of (μ, w), and all the constraints on v.
        self.lower = np.append(np.where(is_equality, -np.inf, 0.0), np.zeros(count))
        self.upper = np.append(np.full(is_equality.size, np.inf), np.ones(count))
        self.region = run.region
        if self.lower.size:
            box = Region.of(self.lower.size, lower=self.lower, upper=self.upper)
            self.region = Region.product([run.region, box])
        self.linear = LinearRows.of(self.region)
        #: Which entries of v price a row with variables that it does not restrict.
        self.has_rivals = np.zeros(self.size, bool)

    @property
    def has_weights(self) -> bool:
        return bool(self._kinked)

    @property
    def has_jumps(self) -> bool:
        """Whether a weight stands for a comparison, across which a function may jump."""
        return any(one.graph.is_compared.any() for one in self._kinked)

    @property
    def is_exact(self) -> bool:
        """Whether G is computed without finite differences."""
        if self._coupling is not None and not self._coupling.is_exact:
            return False
        return self._kinked_costs is not None or self._run.oracle.is_exact()

    def balance(self, x: Vector) -> None:
        """Scale each constraint function to the slope of F near x, so that its units do not matter.

        From then on, μ holds the multipliers of the scaled functions, and `has_rivals` is known.
        """
        if self._coupling is None:
            return
        region, lengths, slope = self._run.region, np.zeros(self._scales.size), 0.0
        for point in points_near(x, region.lower, region.upper, [0.03, 0.5])[:0:-1]:
            with suppress(NonFiniteError):
                tangent = self._coupling.tangent(point, quick=True)
                flat = FLAT * np.abs(tangent.values) / (largest(point) or 1.0)
                slopes = sizes(stored(tangent.jacobian), 1)
                lengths = np.maximum(lengths, np.where(slopes > 0, slopes, flat))
                of_rivals = abs(tangent.jacobian - tangent.normals) @ np.ones(self.n)
                self.has_rivals[self._coupled] |= of_rivals > 0
                slope = slope or self._typical_slope(point)
        self._scales = (slope or 1.0) / np.where(lengths > 0, lengths, 1.0)

    def start(self, x: Vector) -> Vector:
        """The v with multipliers of 0, and with the weights of the sides that x is on."""
        v = np.concatenate([self._run.region.clip(x), np.zeros(self.size - self.n)])
        for graph, size, convex, weights in self._kinked:
            v[weights] = graph.at(v[:size], v[:size]).weights[convex]
        return v

    def field(self, v: Vector) -> Vector:
        """(F + Nᵀμ, −c, −s). The caller must not change it."""
        oracle, x = self._run.oracle, v[: self.n]
        if self.size == self.n:
            return oracle.field(x)
        v, field = self._unscaled(v), np.zeros(self.size)
        if self._kinked_costs is None:
            field[: self.n] = oracle.field(x)
        else:
            field[: self.n] = oracle.linear_gradient(x, x)
        for i, ellipsoid in enumerate(self._ellipsoids, self.n):
            field[: self.n] += v[i] * ellipsoid.gradient(x)
            field[i] = -ellipsoid.excess(x)
        if self._coupling is not None:
            tangent = self._coupling.tangent(x, quick=True)
            field[self._coupled] = -self._scales * tangent.values
            if self._kinked_constraints is None:
                field[: self.n] += v[self._coupled] @ tangent.normals
        for one in self._kinked:
            if not (state := one.at(v)).is_finite:
                raise NonFiniteError("A piece of a function with kinks is undefined.")
            field[: self.n] += state.gradient[: self.n]
            field[one.weights] = -state.switches[one.convex]
        return field

    def field_jacobian(self, v: Vector) -> Matrix | None:
        """The derivative of `field`, or None if only differences can give it."""
        oracle, x = self._run.oracle, v[: self.n]
        if self._ellipsoids or (self._coupling is not None and not self._coupling.is_exact):
            return None
        if self._kinked_costs is None:
            slopes = oracle.jacobian(x)
        else:
            quadratic = oracle.terms.quadratic
            slopes = oracle.jacobian(x, quadratic) if quadratic else ZERO
        if slopes is None or self.size == self.n:
            return slopes
        v, blocks = self._unscaled(v), list[Block]()
        if self._coupling is not None:
            tangent, first = self._coupling.tangent(x, quick=True), self._coupled.start
            blocks.append((first, 0, -tangent.jacobian))
            if self._kinked_constraints is None:
                if (curvature := self._coupling.curvature(x, v[self._coupled])) is None:
                    return None
                blocks += [(0, 0, curvature), (0, first, tangent.normals.T)]
        for one in self._kinked:
            if (state := one.at(v)).is_limit:
                return None
            self._run.derivatives.jacobians.add(DerivativeSource.TRACED)
            by_point, by_weights = one.graph.curvature(state, with_x=True)
            normals, nested = one.graph.normals(state, with_x=True)
            convex, first = one.convex, one.weights.start
            if one is self._kinked_costs:
                slopes = plus(by_point, slopes)
            else:
                blocks.append((0, 0, by_point[: self.n]))
            blocks.append((0, first, by_weights[: self.n][:, convex]))
            blocks += [(first, 0, -normals[convex]), (first, first, -nested[convex][:, convex])]
        factors = self._unscaled(np.ones(self.size))
        return _assembled([(0, 0, slopes), *blocks], factors)

    def value(self, z: Vector) -> Vector:
        """G(z)."""
        return self.linear.value(self.field(z[: self.size]), z)

    def _add_weights(self, graph: Costs | None, size: int) -> KinkedGraph | None:
        if graph is None or graph.is_concave.all():
            return None
        convex = np.flatnonzero(~graph.is_concave)
        self.size += convex.size
        return KinkedGraph(graph, size, convex, slice(self.size - convex.size, self.size))

    def _unscaled(self, v: Vector) -> Vector:
        v = v.copy()
        v[self._coupled] *= self._scales
        return v

    def _typical_slope(self, x: Vector) -> float:
        """The geometric mean of the slopes of the entries of F, or 0 if F is 0.

        A constant entry has no slope of its own, and so counts only if all are constant.
        """
        slopes = np.abs(self._run.gradient(x)) / (largest(x) or 1.0)
        if (matrix := self._run.jacobian(x)) is not None:
            derivatives = sizes(stored(matrix), 1)
            slopes = np.fmax(FLAT * slopes, derivatives)
            if derivatives.any():
                slopes = slopes[derivatives != 0]
        slopes = slopes[np.isfinite(slopes) & (slopes > 0)]
        return float(np.exp(np.log(slopes).mean())) if slopes.size else 0.0


def _assembled(blocks: list[Block], factors: Vector) -> Matrix:
    """D M D, where M is the sum of the blocks and D = diag(factors)."""
    size = factors.size
    if size <= DENSE_LIMIT or not any(is_sparse(part) for _, _, part in blocks):
        matrix = np.zeros((size, size))
        for row, column, part in blocks:
            height, width = part.shape
            matrix[row : row + height, column : column + width] += dense(part, width)
        return scale_rows(factors, matrix * factors)
    from scipy import sparse

    parts = [(row, column, sparse.coo_array(part)) for row, column, part in blocks]
    rows = np.concatenate([row + part.row for row, _, part in parts])
    columns = np.concatenate([column + part.col for _, column, part in parts])
    entries = np.concatenate([part.data for _, _, part in parts]) * factors[rows] * factors[columns]
    return sparse.csr_array((entries, (rows, columns)), shape=(size, size))
