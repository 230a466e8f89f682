"""The constraints of a set in the one form that every solver reads, and the solvers' answers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from kyfan._numerics.arrays import (
    DENSE_LIMIT,
    EPS,
    Matrix,
    Vector,
    dense,
    is_sparse,
    largest,
    nonzeros,
    stack,
    times,
)
from kyfan._numerics.linear import DENSE_FRACTION, stored
from kyfan.errors import EmptySetError

#: A minimiser over a region, and the multipliers of its inequalities, equalities and ellipsoids.
#: That of an ellipsoid belongs to ½ (y − center)ᵀ shape (y − center) ≤ ½.
PrimalDual = tuple[Vector, Vector]


class HalfSpaces(NamedTuple):
    """The points y with `normals @ y <= offsets`."""

    normals: Matrix
    offsets: Vector


@dataclass(frozen=True, eq=False)
class Quadric:
    """The constraint (y − center)ᵀ shape (y − center) ≤ 1 on the variables in `block`."""

    #: A symmetric positive definite matrix, or its diagonal.
    shape: Vector
    center: Vector
    block: slice

    def excess(self, y: Vector) -> float:
        """The left side minus 1."""
        offset = y[self.block] - self.center
        return float(offset @ times(self.shape, offset)) - 1

    def gradient(self, y: Vector) -> Vector:
        gradient = np.zeros(y.size)
        gradient[self.block] = 2 * times(self.shape, y[self.block] - self.center)
        return gradient


@dataclass(frozen=True, eq=False)
class Symbolic:
    """The cvxpy constraints that `build` puts on the variables in `block`."""

    build: Callable[[Any], list[Any]]
    block: slice


@dataclass(frozen=True, eq=False)
class Projected:
    """A set of which only the Euclidean projection is known, on the variables in `block`."""

    project: Callable[[Vector], Vector]
    block: slice


class Block(NamedTuple):
    """Consecutive variables that share no constraint with any others."""

    variables: slice
    #: The places of its inequalities, equalities and ellipsoids among those of the whole region.
    constraints: np.ndarray


def numbered(kind: str, i: int) -> str:
    """What a "variable", "inequality", "equality" or "ellipsoid" is called if it has no name."""
    return f"x[{i}]" if kind == "variable" else f"{kind} {i}"


@dataclass(frozen=True, eq=False)
class Region:
    """Bounds, linear rows (dense or sparse), ellipsoids, cvxpy constraints and users' own sets."""

    lower: Vector
    upper: Vector
    A_ub: Matrix
    b_ub: Vector
    A_eq: Matrix
    b_eq: Vector
    quadrics: tuple[Quadric, ...] = ()
    symbolic: tuple[Symbolic, ...] = ()
    projected: tuple[Projected, ...] = ()
    #: What messages call its variables and constraints.
    name: Callable[[str, int], str] = numbered

    @classmethod
    def of(cls, n: int, **constraints: Any) -> "Region":
        """A region in n variables with the given fields, and no other constraints."""
        rows, sides = np.empty((0, n)), np.empty(0)
        fields = {"A_ub": rows, "b_ub": sides, "A_eq": rows, "b_eq": sides, **constraints}
        for name, unbounded in ("lower", -np.inf), ("upper", np.inf):
            if name not in fields:
                fields[name] = np.full(n, unbounded)
        return cls(**fields)

    @classmethod
    def product(cls, regions: Sequence["Region"]) -> "Region":
        """The Cartesian product, with each region's variables after those of the last."""
        starts = list(accumulate((region.size for region in regions), initial=0))

        def joined(name: str) -> Vector:
            return np.concatenate([getattr(region, name) for region in regions])

        def moved(name: str) -> tuple[Any, ...]:
            return tuple(
                replace(part, block=slice(part.block.start + start, part.block.stop + start))
                for region, start in zip(regions, starts, strict=False)
                for part in getattr(region, name)
            )

        return cls(
            joined("lower"),
            joined("upper"),
            _block_diagonal([region.A_ub for region in regions], starts),
            joined("b_ub"),
            _block_diagonal([region.A_eq for region in regions], starts),
            joined("b_eq"),
            moved("quadrics"),
            moved("symbolic"),
            moved("projected"),
        )

    @property
    def size(self) -> int:
        return self.lower.size

    @property
    def rows(self) -> int:
        return self.b_ub.size + self.b_eq.size

    @property
    def is_explicit(self) -> bool:
        """Whether every constraint is a bound, a row or an ellipsoid, whose normal is known."""
        return not (self.symbolic or self.projected)

    @property
    def explicit_part(self) -> "Region":
        """The larger region that has only the bounds, rows and ellipsoids."""
        return self if self.is_explicit else replace(self, symbolic=(), projected=())

    @property
    def is_polyhedral(self) -> bool:
        return not (self.quadrics or self.symbolic or self.projected)

    @property
    def is_box(self) -> bool:
        return self.is_polyhedral and not self.rows

    @property
    def has_origin(self) -> bool:
        """Whether it is a polyhedron that contains 0, which the signs of its data show exactly."""
        slack = np.concatenate([-self.lower, self.upper, self.b_ub, -np.abs(self.b_eq)])
        return self.is_polyhedral and bool((slack >= 0).all())

    def clip(self, y: Vector) -> Vector:
        """The nearest point within the bounds."""
        raised = np.maximum(y, self.lower)
        return np.minimum(raised, self.upper, out=raised)

    def all_rows(self) -> tuple[Matrix, Vector]:
        """The inequalities and then the equalities, and their sides."""
        return stack(self.A_ub, self.A_eq), np.concatenate([self.b_ub, self.b_eq])

    def unit_rows(self) -> tuple[Vector, Vector, Vector]:
        """`all_rows` as dense rows of length 1, their sides, and the lengths that they had."""
        matrix, sides = self.all_rows()
        rows = dense(matrix, self.size)
        lengths = np.sqrt(np.vecdot(rows, rows))
        lengths[lengths == 0] = 1.0
        return rows / lengths[:, None], sides / lengths, lengths

    def within_ellipsoids(self) -> np.ndarray | slice:
        """An index of each ellipsoid's variables, one ellipsoid after another."""
        blocks = [q.block for q in self.quadrics]
        if all(one.stop == other.start for one, other in pairwise(blocks)):
            return slice(blocks[0].start, blocks[-1].stop)
        return np.concatenate([np.arange(one.start, one.stop) for one in blocks])

    def blocks(self) -> list[Block]:
        """The shortest blocks that hold all rows and ellipsoids. Other variables lie in a box."""
        spans = np.array([(q.block.start, q.block.stop) for q in self.quadrics], int).reshape(-1, 2)
        if self.rows:
            row, column, _ = nonzeros(self.all_rows()[0])
            ends = np.tile([self.size - 1, 0], (self.rows, 1))
            np.minimum.at(ends[:, 0], row, column)
            np.maximum.at(ends[:, 1], row, column)
            spans = np.vstack([np.column_stack([ends[:, 0], ends.max(axis=1) + 1]), spans])
        order = np.argsort(spans[:, 0], kind="stable")
        starts, stops = spans[order, 0], np.maximum.accumulate(spans[order, 1])
        breaks = np.flatnonzero(starts[1:] >= stops[:-1]) + 1
        return [
            Block(slice(int(starts[group[0]]), int(stops[group[-1]])), np.sort(order[group]))
            for group in np.split(np.arange(len(order)), breaks)
            if group.size
        ]

    def restricted(self, block: Block) -> "Region":
        """A block's constraints, on its own variables."""
        own, places, first_equality = block.variables, block.constraints, self.b_ub.size
        ub = places[places < first_equality]
        eq = places[(first_equality <= places) & (places < self.rows)] - first_equality

        def part(rows: Matrix, index: np.ndarray) -> Matrix:
            if not index.size:
                return np.empty((0, own.stop - own.start))
            return stored(rows[index][:, own])

        quadrics = (self.quadrics[j - self.rows] for j in places[places >= self.rows])
        moved = tuple(
            replace(q, block=slice(q.block.start - own.start, q.block.stop - own.start))
            for q in quadrics
        )
        rows = part(self.A_ub, ub), self.b_ub[ub], part(self.A_eq, eq), self.b_eq[eq]
        return Region(self.lower[own], self.upper[own], *rows, moved)

    def is_loose(self, y: Vector, target: Vector) -> np.ndarray:
        """Whether each variable is free: False if it is on a bound and its target is beyond."""
        at_lower, at_upper = y == self.lower, y == self.upper
        margin = 8 * EPS * np.abs(y)
        below = at_lower & ((target < y - margin) | at_upper)
        return ~(below | (at_upper & (target > y + margin)))

    def within(self, lower: Vector, upper: Vector) -> "Region":
        """The same region with other bounds."""
        return replace(self, lower=lower, upper=upper)

    def cut(self, cuts: HalfSpaces | None) -> "Region":
        """The same region with further inequalities, placed after its own."""
        if cuts is None:
            return self
        rows, sides = stack(self.A_ub, cuts.normals), np.concatenate([self.b_ub, cuts.offsets])
        return replace(self, A_ub=rows, b_ub=sides)

    def __and__(self, other: "Region") -> "Region":
        lower, upper = np.maximum(self.lower, other.lower), np.minimum(self.upper, other.upper)
        if (crossed := lower > upper).any():
            raise EmptySetError(f"The set is empty: its bounds cross at index {crossed.argmax()}.")
        return Region(
            lower,
            upper,
            stack(self.A_ub, other.A_ub),
            np.concatenate([self.b_ub, other.b_ub]),
            stack(self.A_eq, other.A_eq),
            np.concatenate([self.b_eq, other.b_eq]),
            self.quadrics + other.quadrics,
            self.symbolic + other.symbolic,
            self.projected + other.projected,
        )


def placed(quadrics: Sequence[Quadric], parts: Sequence[Vector], n: int) -> Matrix:
    """A matrix whose row j holds `parts[j]` on the variables of ellipsoid j. Sparse if large."""
    columns = np.concatenate([np.arange(q.block.start, q.block.stop) for q in quadrics])
    rows = np.repeat(np.arange(len(parts)), [part.size for part in parts])
    if n > DENSE_LIMIT and columns.size < DENSE_FRACTION * n * len(parts):
        from scipy import sparse

        return sparse.csr_array((np.concatenate(parts), (rows, columns)), (len(parts), n))
    whole = np.zeros((len(parts), n))
    whole[rows, columns] = np.concatenate(parts)
    return whole


def _block_diagonal(blocks: Sequence[Matrix], starts: Sequence[int]) -> Matrix:
    """The block-diagonal matrix whose block j begins at column `starts[j]`. Sparse if large."""
    n, height = starts[-1], sum(block.shape[0] for block in blocks)
    if height and (n > DENSE_LIMIT or any(map(is_sparse, blocks))):
        from scipy import sparse

        return sparse.csr_array(sparse.block_diag(blocks, format="csr"))
    whole, top = np.zeros((height, n)), 0
    for block, start in zip(blocks, starts, strict=False):
        if rows := block.shape[0]:
            whole[top : top + rows, start : start + block.shape[1]] = dense(block, block.shape[1])
            top += rows
    return whole


ROUNDING = "Rounding sets this limit. Raise tol."


class Minimizer(NamedTuple):
    """A computed minimiser, which differs from the true one by at most `error` in any variable."""

    point: Vector
    error: float
    #: True if `error` is an estimate and not a bound.
    estimate: bool = False
    #: What limits the accuracy, and what would improve it.
    advice: str = ROUNDING
    #: Where `point` comes from exact arithmetic, its distance from the floating-point solver's.
    missed: float = 0.0

    def plus(self, other: "Minimizer", factor: float = 1.0) -> "Minimizer":
        """This point, with `factor` · (the other's error + their distance) added to its error."""
        added = factor * (other.error + largest(other.point - self.point))
        advice = other.advice if added > self.error else self.advice
        return Minimizer(self.point, self.error + added, self.estimate or other.estimate, advice)


class Goal(NamedTuple):
    """What a subproblem's accuracy is needed for: to tell whether a step is shorter than `tol`."""

    tol: float = 1e-8
    #: Whether a quick estimate will do for a step that is clearly longer.
    rough: bool = False

    def is_met(self, estimate: Minimizer, center: Vector) -> bool:
        """Whether a quick estimate of the step from `center` already settles the matter."""
        return self.rough and largest(estimate.point - center) > self.tol + estimate.error
