"""Minimise ½ yᵀHy − bᵀy over a sparse polyhedron, in memory that grows with the nonzeros.

An interior-point method (Clarabel's) comes near the minimiser, but the certificate needs it to the
last digits. The method of multipliers finds those. For multipliers λ and a penalty 1 / δ, Newton's
method minimises the augmented Lagrangian, which is the piecewise quadratic

    ½ yᵀHy − bᵀy + dist²(Cy + δλ, [lower, upper]) / 2δ.

The next λ is (Cy + δλ − its projection on [lower, upper]) / δ. The rows may be dependent.
"""

from copy import copy
from functools import partial
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from kyfan._numerics.arrays import EPS, Matrix, Sparse, Vector, compressed, is_diagonal, largest
from kyfan._numerics.deadline import interruptible, seconds_left
from kyfan._numerics.linear import projected_jacobi
from kyfan._numerics.region import PrimalDual, Region
from kyfan._numerics.saddle import ldl
from kyfan._numerics.solvers import Resumable
from kyfan.errors import EmptySetError, SubproblemError

#: The δ of each round. A large one finds the active constraints in few steps, and a small one
#: removes the violations. Elimination without pivoting loses as many digits as 1 / δ has.
DELTAS = (1e-1, 1e-3, 1e-5, 1e-7, 1e-9, *[1e-11] * 20)
#: Redundant rows agree only to their last digits. A violation that no longer falls is accepted up
#: to this many times its rounding.
STALLED_VIOLATION = 1e3
#: A point meets a constraint that it misses by no more than this fraction of its terms.
FEASIBLE = 16 * EPS
#: On a box, an H with more entries a row than this may fill in, as on a grid in three dimensions.
#: Then conjugate gradients go first, for up to so many products.
CG_ENTRIES, CG_PRODUCTS = 4, 300
#: Projected Jacobi sweeps before them. These cost about one Newton step, and save most of them.
SWEEPS = 100
#: The Newton steps allowed from the last answer, about the cost of a call of Clarabel, and from
#: Clarabel's answer.
WARM_STEPS, POLISHING_STEPS = 40, 400
#: A guess is worth such steps if it misses by less than this fraction of b.
NEAR = 1e-6
#: Clarabel's duality gap. The error in y is its square root, and costs Newton steps to remove.
GAP = 1e-12
#: A rough answer may miss the conditions of optimality by this fraction of its step.
ROUGH = 1e-3
INFEASIBLE = clarabel.SolverStatus.PrimalInfeasible, clarabel.SolverStatus.AlmostPrimalInfeasible


class MethodOfMultipliers:
    """min ½ yᵀHy − bᵀy with lower ≤ Cy ≤ upper, where Cy is y followed by `rows @ y`.

    H has a unit diagonal and the rows have length 1. A multiplier is positive at an upper side.
    """

    def __init__(self, H: Sparse, rows: Sparse, lower: Vector, upper: Vector) -> None:
        self.H, self.lower, self.upper = H, lower, upper
        m, n = rows.shape
        self.constraints = C = sparse.vstack([sparse.eye_array(n), rows], format="csr")
        self._transposed, self._sizes = C.T.tocsr(), (abs(H), abs(C), abs(C).T.tocsr())
        # The rounding of a long sum, as for a capacity that limits every hour, grows as a root.
        lengths = np.diff(H.indptr) + np.diff(self._transposed.indptr)
        self._sum_error = EPS * np.maximum(4, 2 * np.sqrt(lengths))
        whole = sparse.block_array([[H, rows.T], [rows, sparse.eye_array(m)]])
        self._pattern = sparse.csc_matrix(sparse.triu(whole))
        self._pattern.sort_indices()
        self._counts = np.diff(self._pattern.indptr)
        self._factors: Any = None
        self._factored = b"", 0.0
        #: Whether Newton steps are taken by conjugate gradients, without a factorisation.
        self.uses_cg = not m and H.nnz > CG_ENTRIES * n

    def is_own_minimiser(self, b: Vector) -> bool:
        """Whether this is a projection of a point that meets the constraints to rounding.

        All multipliers are then 0, and Newton's method would not settle which constraints bind.
        """
        values, rounding = self.constraints @ b, FEASIBLE * (self._sizes[1] @ np.abs(b))
        is_inside = (self.lower - rounding <= values) & (values <= self.upper + rounding)
        return self.H.nnz == b.size and bool(is_inside.all())

    def solve(self, b: Vector, start: PrimalDual, steps: int) -> PrimalDual | None:
        """The minimiser and its multipliers, or None if they take more Newton steps than this."""
        (y, multipliers), last = start, np.inf
        for delta in DELTAS:
            y, updated, steps = self._round(b, y, multipliers, delta, steps)
            if steps < 0 or not np.isfinite(y).all():
                return None
            rounding = self._rounding(b, y, updated)[1]
            misses = delta * np.abs(updated - multipliers)
            if (violation := largest(misses / rounding)) <= 1:
                return y, updated
            if violation > last / 2:
                # Dependent rows share their rounding, also with those whose own terms are 0.
                shared = 16 * EPS * np.quantile(np.abs(y), 0.9)
                if (misses <= STALLED_VIOLATION * rounding + shared).all():
                    return y, updated
            multipliers, last = updated, violation
        return None

    def natural_residual(self, b: Vector, point: PrimalDual) -> float:
        """How far a point and its multipliers are from the conditions of optimality."""
        y, multipliers = point
        values = self.constraints @ y
        misses = values - np.clip(values + multipliers, self.lower, self.upper)
        return max(largest(self.H @ y - b + self._transposed @ multipliers), largest(misses))

    def _round(
        self, b: Vector, y: Vector, multipliers: Vector, delta: float, steps: int
    ) -> tuple[Vector, Vector, int]:
        """The minimiser of the augmented Lagrangian, the next λ, and the steps that are left."""
        # These are updated and not recomputed, since 1 / δ would magnify each new rounding error.
        values, smooth = self.constraints @ y, self.H @ y - b
        over = (values - self.upper) / delta + multipliers
        under = (values - self.lower) / delta + multipliers
        while True:
            seconds_left()
            updated = _next_multipliers(over, under)
            gradient = smooth + self._transposed @ updated
            if (np.abs(gradient) <= self._rounding(b, y, updated)[0]).all():
                return y, updated, steps
            steps -= 1
            if steps < 0:
                return y, updated, steps
            move, change = self._newton_step(gradient, (over >= 0) | (under <= 0), delta)
            curvature = self.H @ move
            length = _line_search(move @ gradient, move @ curvature, over, under, change, delta)
            y, smooth = y + length * move, smooth + length * curvature
            over, under = over + length * change, under + length * change

    def _rounding(self, b: Vector, y: Vector, updated: Vector) -> tuple[Vector, Vector]:
        """The rounding in each entry of the gradient, and of Cy, from its own terms."""
        H, C, transposed = self._sizes
        terms = np.abs(b) + H @ np.abs(y) + transposed @ np.abs(updated)
        # Elimination spreads rounding to an entry whose own terms vanish: add some of the median.
        positive = terms[terms > 0]
        middle = positive.size // 2
        terms += 1e-3 * np.partition(positive, middle)[middle] if positive.size else 1e-100
        return self._sum_error * terms, EPS * (C @ (np.abs(y) + 1e-2 * terms)) + 1e-300

    def _newton_step(
        self, gradient: Vector, active: np.ndarray, delta: float
    ) -> tuple[Vector, Vector]:
        """d with (H + AᵀA / δ) d = −gradient for the active constraints A, and Cd / δ."""
        n = gradient.size
        if self.uses_cg and (move := self._by_cg(gradient, active / delta)) is not None:
            return move, move / delta
        key = active.tobytes(), delta
        if self._factored != key:
            # Factors that the deadline leaves half made are never used again.
            factors, self._factors, self._factored = self._factors, None, (b"", 0.0)
            work = partial(ldl, self._matrix(active, delta), factors)
            self._factors, self._factored = interruptible(work, active.size // 2), key
        solved = self._factors.solve(np.append(-gradient, np.zeros(active.size - n)))
        change = self.constraints @ solved[:n] / delta
        change[n:] = np.where(active[n:], solved[n:], change[n:])
        return solved[:n], change

    def _matrix(self, active: np.ndarray, delta: float) -> Sparse:
        """The upper half of [[H + diag(active) / δ, rowsᵀ], [rows, −δ]], in a fixed pattern."""
        n, matrix = self.H.shape[0], copy(self._pattern)
        matrix.data = matrix.data * np.append(np.ones(n), active[n:]).repeat(self._counts)
        diagonal = np.append(1 + active[:n] / delta, np.full(active.size - n, -delta))
        matrix.data[matrix.indptr[1:] - 1] = diagonal
        return matrix

    def _by_cg(self, gradient: Vector, penalties: Vector) -> Vector | None:
        """The step by conjugate gradients, which are given up if H is too ill-conditioned."""
        from scipy.sparse.linalg import cg

        matrix = self.H + sparse.diags_array(penalties)
        options = {"rtol": 1e-10, "maxiter": CG_PRODUCTS, "callback": lambda y: seconds_left()}
        move, failed = cg(matrix, -gradient, M=sparse.diags_array(1 / (1 + penalties)), **options)
        self.uses_cg = not failed
        return None if failed else move


def _next_multipliers(over: Vector, under: Vector) -> Vector:
    return np.maximum(over, 0) + np.minimum(under, 0)


def _line_search(
    slope: float, curvature: float, over: Vector, under: Vector, change: Vector, delta: float
) -> float:
    """The length, up to 1, at which the derivative along a Newton step vanishes."""
    from scipy.optimize import brentq

    crosses = ((over > 0) != (over + change > 0)) | ((under < 0) != (under + change < 0))
    if not crosses.any():
        return 1.0
    stays = change[~crosses & ((over > 0) | (under < 0))]
    curvature += delta * stays @ stays
    over, under, change = over[crosses], under[crosses], change[crosses]
    updated = _next_multipliers(over, under)

    def derivative(t: float) -> float:
        added = _next_multipliers(over + t * change, under + t * change) - updated
        return float(slope + t * curvature + delta * change @ added)

    if not slope < 0 < derivative(1.0):
        return 1.0
    return float(brentq(derivative, 0, 1, xtol=1e-30, rtol=1e-10, disp=False))


class SparseProgram(Resumable):
    """One quadratic program, to be solved for any b.

    It is held in units in which H has a unit diagonal and each row has length 1.
    """

    def __init__(self, H: Matrix, region: Region) -> None:
        n, (rows, sides) = region.size, region.all_rows()
        self._is_projection = is_diagonal(H)
        H = compressed(H, n)
        self._region, self._unit = region, H.diagonal() ** -0.5
        units = sparse.diags_array(self._unit)
        rows = compressed(rows, n) @ units
        self._lengths = np.sqrt((rows**2).sum(axis=1))
        self._lengths[self._lengths == 0] = 1.0
        rows, sides = sparse.diags_array(1 / self._lengths) @ rows, sides / self._lengths
        lower_sides = np.where(np.arange(region.rows) < region.b_ub.size, -np.inf, sides)
        self._scaled = MethodOfMultipliers(
            sparse.csr_array(units @ H @ units),
            sparse.csr_array(rows),
            np.append(region.lower / self._unit, lower_sides),
            np.append(region.upper / self._unit, sides),
        )
        self._last = self._zero = np.zeros(n), np.zeros(n + region.rows)

    def __call__(
        self, b: Vector, guess: Vector | None = None, center: Vector | None = None
    ) -> PrimalDual:
        region, scaled_b = self._region, b * self._unit
        if self._scaled.is_own_minimiser(scaled_b):
            return region.clip(scaled_b * self._unit), np.zeros(region.rows)
        if self._scaled.uses_cg:
            start, steps = self._after_sweeps(scaled_b), POLISHING_STEPS
        else:
            start, steps = self._best_start(scaled_b, guess)
        scaled_center = None if center is None else center / self._unit
        found = self._scaled.solve(scaled_b, start, steps)
        y, multipliers = self._last = found or self._from_interior_point(scaled_b, scaled_center)
        on_bounds, on_rows = np.split(multipliers, [b.size])
        y = np.where(on_bounds > 0, region.upper, region.clip(y * self._unit))
        return np.where(on_bounds < 0, region.lower, y), on_rows / self._lengths

    def _best_start(self, b: Vector, guess: Vector | None) -> tuple[PrimalDual, int]:
        """The start that is nearest to optimal, and how many Newton steps to try from it.

        It is the last answer or, in a projection, the Lagrangian's minimiser for guessed
        multipliers or for none.
        """
        starts = [self._last]
        if self._is_projection:
            starts.append(self._minimizer_for(b, np.zeros(self._lengths.size)))
            if guess is not None:
                starts.append(self._minimizer_for(b, guess * self._lengths))
        errors = [self._scaled.natural_residual(b, start) for start in starts]
        start = starts[np.argmin(errors)]
        is_near = min(errors) <= NEAR * largest(b)
        return start, WARM_STEPS if is_near or (start is self._last and start[0].any()) else 0

    def _minimizer_for(self, b: Vector, multipliers: Vector) -> PrimalDual:
        program, n = self._scaled, b.size
        target = b - np.append(np.zeros(n), multipliers) @ program.constraints
        y = np.clip(target, program.lower[:n], program.upper[:n])
        return y, np.append(target - y, multipliers)

    def _after_sweeps(self, b: Vector) -> PrimalDual:
        """On a box, a start from projected Jacobi sweeps, which need no factorisation."""
        H, box = self._scaled.H, (self._scaled.lower, self._scaled.upper)
        y = self._last[0]
        y = projected_jacobi(H, y, H @ y - b, box, SWEEPS, True)
        stepped = y + b - H @ y
        return y, stepped - np.clip(stepped, *box)

    def _from_interior_point(self, b: Vector, center: Vector | None = None) -> PrimalDual:
        # Clarabel's tolerances are relative to the objective, which is least about the minimiser.
        box = self._scaled.lower[: b.size], self._scaled.upper[: b.size]
        origin = np.clip(b, *box) if self._is_projection else np.zeros(b.size)
        near, status = _interior_point(self._scaled, b, origin)
        is_infeasible = status in INFEASIBLE
        if center is not None and self._is_projection and not is_infeasible:
            rough = self._minimizer_for(b, near[1][b.size :])
            if self._scaled.natural_residual(b, rough) < ROUGH * largest(rough[0] - center):
                return rough
        # On badly scaled data Clarabel may be far off, or take a thin set for an empty one.
        for start in [self._zero] if is_infeasible else [near, self._zero]:
            if found := self._scaled.solve(b, start, POLISHING_STEPS):
                return found
        if b.any():
            # A huge b can swamp the constraints. Only a failure without it shows an empty set.
            self._from_interior_point(np.zeros(b.size))
        elif is_infeasible:
            raise EmptySetError("No point meets all the linear constraints.")
        raise SubproblemError(
            f"A sparse quadratic program with data of size {largest(b):.0e} could not be solved to "
            f"rounding. Clarabel's status was {status}."
        )


def _interior_point(
    program: MethodOfMultipliers, b: Vector, origin: Vector
) -> tuple[PrimalDual, clarabel.SolverStatus]:
    """Clarabel's point and multipliers, and its status. Its unknown is y − origin."""
    C, lower, upper = program.constraints, program.lower, program.upper
    is_equality = lower == upper
    lower, upper = lower - C @ origin, upper - C @ origin
    groups = is_equality, ~is_equality & (upper < np.inf), ~is_equality & (lower > -np.inf)
    index = np.concatenate([np.flatnonzero(group) for group in groups])
    sign = np.repeat([1.0, 1.0, -1.0], [group.sum() for group in groups])
    equalities = int(is_equality.sum())
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit = False, seconds_left()
    settings.tol_gap_abs = settings.tol_gap_rel = GAP
    data = (
        sparse.csc_matrix(sparse.triu(program.H)),
        program.H @ origin - b,
        sparse.csc_matrix(sparse.diags_array(sign) @ C[index]),
        np.where(sign > 0, upper[index], -lower[index]),
        [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(index.size - equalities)],
    )
    answer = interruptible(lambda: clarabel.DefaultSolver(*data, settings).solve(), lower.size // 2)
    multipliers = np.bincount(index, sign * np.nan_to_num(answer.z), lower.size).astype(float)
    return (origin + np.nan_to_num(answer.x), multipliers), answer.status
