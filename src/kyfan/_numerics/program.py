"""Minimise a quadratic over a region: the table that chooses a solver, and `Program`."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from kyfan._numerics.arrays import (
    DENSE_LIMIT,
    EPS,
    ONE,
    ZERO,
    Matrix,
    Vector,
    diagonal,
    is_diagonal,
    is_sparse,
    is_zero,
    largest,
    nonzeros,
    plus,
    scale_columns,
    scale_rows,
    times,
)
from kyfan._numerics.deadline import seconds_left
from kyfan._numerics.eigenvalues import is_dominant, least_eigenvalue
from kyfan._numerics.error_bound import Gradient, Objective, verified
from kyfan._numerics.face import add_conditioning_error
from kyfan._numerics.own_sets import CutOwnSet, OwnSets, are_independent
from kyfan._numerics.region import Goal, HalfSpaces, Minimizer, PrimalDual, Region
from kyfan._numerics.solvers import (
    ActiveSet,
    DisjointEllipsoids,
    DisjointRows,
    DualNewton,
    Resumable,
    Solver,
    minimize_curved,
)
from kyfan.errors import SubproblemError

if TYPE_CHECKING:
    from kyfan._numerics.conic import ConicProgram

#: Up to so many variables the active-set solver is quicker than `DisjointRows`, and `DualNewton`.
DISJOINT_VARIABLES, DUAL_VARIABLES = 50, 200
#: More sparse rows than this, in many variables, are not made dense.
SPARSE_ROWS = 100
#: For a product of more polyhedra than this, or of any with more rows than this, one sparse program
#: is quicker than a loop over dense ones.
POLYHEDRAL_BLOCKS, BLOCK_ROWS = 100, 50
#: Each ellipsoid nests one more root search, so cvxpy is quicker for more than this many.
NESTED_ELLIPSOIDS = 2
#: A diagonal whose entries differ by a larger factor is equilibrated, since the dense solvers have
#: one tolerance for all variables.
WELL_SCALED = 1e3
OWN_SET = "The accuracy of the set's own projection sets this limit. Rescale, or raise tol."


class Program:
    """min ½ yᵀ(M + step · H) y − bᵀy over a region and any cuts, for any b and step.

    With the defaults, `point(x)` is the Euclidean projection of x.
    """

    def __init__(self, region: Region, M: Matrix = ONE, H: Matrix = ZERO) -> None:
        self.region, self._M, self._H = region, M, H
        self._is_constant = is_zero(H)
        self._step: float | None = None
        self._guess: Vector | None = None
        #: Those of the last answer that `solve` verified or estimated.
        self.multipliers: Vector | None = None

    def suggest(self, multipliers: Vector | None) -> None:
        """Offer multipliers of the rows as a start for the next solve. Only speed depends on it."""
        self._guess = multipliers

    def point(self, b: Vector, step: float = 1.0, cuts: HalfSpaces | None = None) -> Vector:
        """The minimiser as the solver gives it, which is all that a method needs."""
        return self.primal_dual(b, step, cuts)[0]

    def primal_dual(
        self, b: Vector, step: float = 1.0, cuts: HalfSpaces | None = None
    ) -> PrimalDual:
        """The minimiser, and the multipliers of the rows and ellipsoids."""
        self._prepare(step)
        if cuts is None and isinstance(self._solver, Resumable):
            return self._resumed(self._solver, b, None)
        if cuts is None:
            solver = self._solver
        elif self.region.projected and is_diagonal(self._matrix):
            solver = CutOwnSet(self._matrix, cuts, partial(self.point, step=step)).solve
        else:
            solver = choose_solver(self._matrix, self.region.cut(cuts))
        return solver(b) if solver else self._conic.primal_dual(b, step, cuts)

    def solve(
        self, b: Vector, step: float, center: Vector, gradient: Gradient, goal: Goal
    ) -> Minimizer:
        """The minimiser with its error. `center` and `gradient` are as in `Objective`."""
        self._prepare(step)
        if self.region.projected:
            y, error = _own_sets(self._matrix, self.region).with_error(b)
            return add_conditioning_error(self.region, Minimizer(y, error, True, OWN_SET))
        if self.region.symbolic:
            return self._conic.solve(b, step, center, goal, self._explicit.projection)
        if goal.rough and isinstance(self._solver, Resumable):
            y, multipliers = self._resumed(self._solver, b, center)
        else:
            y, multipliers = self.primal_dual(b, step)
        self.multipliers, modulus = multipliers, self._modulus()
        rounding = 8 * EPS * (largest(b) / modulus + largest(y)) * b.size**0.5
        found = Minimizer(y, rounding, True)
        if goal.is_met(found, center):
            return found
        objective = Objective(self._matrix, modulus, center, gradient)
        return verified(objective, self.region, y, multipliers, goal.tol)

    def projection(self, v: Vector, tol: float) -> Minimizer:
        """The projection of v in the metric M, with an error well below `tol` if possible."""
        zero = np.zeros(v.size)
        return self.solve(times(self._M, v), 1.0, v, lambda precise: (zero, zero), Goal(tol))

    @property
    def is_direct(self) -> bool:
        """Whether a finite method solves it, and not an iteration such as cvxpy's."""
        if self.region.projected and not are_independent(self._M, self.region):
            return False
        return choose_solver(self._M, replace(self.region, projected=())) is not None

    def _resumed(self, solver: Resumable, b: Vector, center: Vector | None) -> PrimalDual:
        guess, self._guess = self._guess, None
        return solver(b, guess, center)

    def _prepare(self, step: float) -> None:
        """Choose and set up the solver for this step, unless the last one still serves."""
        if step == self._step or (self._is_constant and self._step is not None):
            return
        matrix = self._M if self._is_constant else plus(self._M, step * self._H)
        least = least_eigenvalue(matrix) if self._is_concave else None
        if least is not None and least <= 0:
            raise SubproblemError(
                f"f(x, ·) is not convex, and a step of {step:g} leaves its prox step without "
                "a unique minimum. Use a smaller step."
            )
        # The state changes only after the set-up, which the deadline may interrupt.
        self._solver = choose_solver(matrix, self.region)
        self._step, self._matrix, self._least = step, matrix, least

    def _modulus(self) -> float:
        """The least eigenvalue of M + step · H, or a lower bound on it."""
        if is_diagonal(self._matrix):
            return least_eigenvalue(self._matrix)
        return self._least or self._modulus_of_metric

    @cached_property
    def _modulus_of_metric(self) -> float:
        return least_eigenvalue(self._M)

    @cached_property
    def _is_concave(self) -> bool:
        return not (self._is_constant or is_dominant(self._H)) and least_eigenvalue(self._H) < 0

    @cached_property
    def _explicit(self) -> "Program":
        return Program(self.region.explicit_part)

    @cached_property
    def _conic(self) -> "ConicProgram":
        from kyfan._numerics.conic import ConicProgram

        return ConicProgram(self.region, self._M, self._H)


def choose_solver(H: Matrix, region: Region) -> Solver | None:
    """The first solver of `SOLVERS` that applies, set up. None stands for cvxpy."""
    return next(set_up(H, region) for applies, set_up in SOLVERS if applies(H, region))


def is_eliminated(region: Region) -> bool:
    """Whether a projection on this polyhedron factors matrices of many rows, again and again."""
    return region.rows > SPARSE_ROWS and not _has_disjoint_rows(ONE, region)


def _has_disjoint_rows(H: Matrix, region: Region) -> bool:
    """Whether it is a large polyhedron with no variable in two rows, as simplices are."""
    if not (is_diagonal(H) and region.is_polyhedral and region.size > DISJOINT_VARIABLES):
        return False
    columns = nonzeros(region.all_rows()[0])[1]
    return bool(np.bincount(columns, minlength=1).max() <= 1)


def _has_disjoint_ellipsoids(H: Matrix, region: Region) -> bool:
    """Whether it is one ellipsoid, or a product of ellipsoids along the axes and of a box."""
    if region.rows or not region.quadrics:
        return False
    spans = sorted((q.block.start, q.block.stop) for q in region.quadrics)
    if any(stop > start for (_, stop), (start, _) in pairwise(spans)):
        return False
    inside = region.within_ellipsoids()
    if region.lower[inside].max() > -np.inf or region.upper[inside].min() < np.inf:
        return False
    if is_diagonal(H) and all(is_diagonal(q.shape) for q in region.quadrics):
        return True
    return region.quadrics[0].center.size == region.size and not _is_large_and_sparse(H, region)


def _is_product(H: Matrix, region: Region) -> bool:
    """Whether it is a product of sets in fewer variables, which are quicker to solve one by one."""
    if not is_diagonal(H) or any(q.center.size == region.size for q in region.quadrics):
        return False
    if not (region.quadrics or _is_large_and_sparse(H, region)):
        return False
    blocks = region.blocks()
    most_rows = max(block.constraints.size for block in blocks)
    if region.is_polyhedral and (len(blocks) > POLYHEDRAL_BLOCKS or most_rows > BLOCK_ROWS):
        return False
    return blocks[0].variables != slice(0, region.size)


def _is_too_curved(H: Matrix, region: Region) -> bool:
    """Whether a nested search would be too deep, or would make a sparse program dense."""
    has_dense_shape = not all(is_diagonal(q.shape) for q in region.quadrics)
    is_filled_in = has_dense_shape and _is_large_and_sparse(H, region)
    return len(region.quadrics) > NESTED_ELLIPSOIDS or is_filled_in


def _is_large_and_sparse(H: Matrix, region: Region) -> bool:
    """Whether dense copies of the matrices would take far more memory than they do."""
    if region.size + region.rows <= DENSE_LIMIT or (is_diagonal(H) and region.rows <= SPARSE_ROWS):
        return False
    # Many full rows, such as a network's distribution factors, are dense however they are stored.
    if 4 * (region.A_ub.size + region.A_eq.size) > region.size * max(region.size, region.rows):
        return False
    return any(map(is_sparse, (H, region.A_ub, region.A_eq)))


def _has_few_rows(H: Matrix, region: Region) -> bool:
    return is_diagonal(H) and region.size > max(DUAL_VARIABLES, 2 * region.rows)


def _own_sets(H: Matrix, region: Region) -> OwnSets:
    rest = replace(region, projected=())
    return OwnSets(H, region, lambda matrix: Program(rest, matrix).point)


def _clipped(H: Matrix, region: Region) -> Solver:
    curvature = diagonal(H)
    return lambda b: (region.clip(b / curvature), np.empty(0))


def _by_blocks(H: Matrix, region: Region) -> Solver | None:
    curvature, solvers = np.full(region.size, H), []
    for block in region.blocks():
        seconds_left()
        solver = choose_solver(curvature[block.variables], region.restricted(block))
        if solver is None:
            return None
        solvers.append((block, solver))

    def solve(b: Vector) -> PrimalDual:
        y, multipliers = region.clip(b / curvature), np.zeros(region.rows + len(region.quadrics))
        for block, solver in solvers:
            seconds_left()
            y[block.variables], multipliers[block.constraints] = solver(b[block.variables])
        return y, multipliers

    return solve


def _nested(H: Matrix, region: Region) -> Solver:
    def polyhedral(matrix: Matrix, polyhedron: Region) -> Solver:
        return Program(polyhedron, matrix).primal_dual

    return lambda b: minimize_curved(H, b, region, polyhedral)


def _sparse(H: Matrix, region: Region) -> Solver:
    from kyfan._numerics.sparse import SparseProgram

    return SparseProgram(H, region)


def _equilibrated(method: type[ActiveSet | DualNewton], H: Matrix, region: Region) -> Solver:
    """The method in the variables z = y / unit, in which H has a diagonal near 1.

    Each unit is a power of two, so that the change of variables rounds nothing.
    """
    curvature = diagonal(H)
    if curvature.max() <= WELL_SCALED * curvature.min():
        return method(H, region).solve
    unit = 2.0 ** np.round(-np.log2(curvature) / 2)
    scaled = replace(
        region,
        lower=region.lower / unit,
        upper=region.upper / unit,
        A_ub=scale_columns(region.A_ub, unit),
        A_eq=scale_columns(region.A_eq, unit),
    )
    solver = method(scale_columns(scale_rows(unit, H), unit), scaled)

    def solve(b: Vector) -> PrimalDual:
        z, multipliers = solver.solve(unit * b)
        return unit * z, multipliers

    return solve


#: (whether a solver applies, its set-up), in the order tried. None stands for cvxpy, which
#: `Program` compiles once for all steps and cuts.
SOLVERS: list[
    tuple[Callable[[Matrix, Region], bool], Callable[[Matrix, Region], Solver | None]]
] = [
    (lambda H, region: bool(region.projected), lambda H, region: _own_sets(H, region).solve),
    (lambda H, region: bool(region.symbolic), lambda H, region: None),
    (lambda H, region: is_diagonal(H) and region.is_box, _clipped),
    (_has_disjoint_rows, lambda H, region: DisjointRows(H, region).solve),
    (_has_disjoint_ellipsoids, lambda H, region: DisjointEllipsoids(H, region).solve),
    (_is_product, _by_blocks),
    (_is_too_curved, lambda H, region: None),
    (lambda H, region: bool(region.quadrics), _nested),
    (_is_large_and_sparse, _sparse),
    (_has_few_rows, partial(_equilibrated, DualNewton)),
    (lambda H, region: True, partial(_equilibrated, ActiveSet)),
]
