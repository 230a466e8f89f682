"""How F, the gradient of f(x, ·) at x, changes within the last digits of x."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import numpy as np

from kyfan._autodiff import differences
from kyfan._numerics.arrays import (
    Matrix,
    Vector,
    compressed,
    is_sparse,
    largest,
    scale_columns,
    scale_rows,
    stack,
    unit_factors,
)
from kyfan._numerics.deadline import interruptible
from kyfan._numerics.linear import DENSE_ROWS, least_norm, sizes, stored
from kyfan._numerics.program import Program
from kyfan._numerics.region import Region
from kyfan.core.residual import DIFFERENCED, EXACT
from kyfan.core.slopes import CANCELLED, Slopes
from kyfan.errors import NonFiniteError, SubproblemError

#: The last digits of x, relative to each variable. They reach well beyond `EXACT`.
LAST_DIGITS = 1e-13
#: A slope that changes by this fraction within them is F's own noise, or a tie that the rounding of
#: the data has broken.
NOISE = 0.01
#: F counts as constant where it changes by less than this, relative to its terms and to the move.
#: Within the last digits of x that is less noise than makes a slope a tie.
LEAST_CHANGE = 1e-5
#: So many samples are to spare, since one may be small by chance.
SPARE = 4
#: The most variables whose changes are sampled.
MOST_SAMPLED = 4000
#: Between so many variables, differences are tried for a sparse Jacobian.
DIFFERENCED_SIZES = range(1000, 10_001)
#: Least squares leave the directions in which F changes by less than this, relative to its terms.
FLAT = 1e-9


class LastDigits:
    """The changes of F near `slopes.x`, in the variables with the indices `free`."""

    def __init__(self, slopes: Slopes, free: np.ndarray) -> None:
        self._slopes, self._free = slopes, free

    def samples(self, count: int, seed: int = 0, radius: float = LAST_DIGITS) -> Iterator[Vector]:
        """F(z) − F(x) at random z within the bounds."""
        region, x, rng = self._slopes.run.region, self._slopes.x, np.random.default_rng(seed)
        low = np.maximum(-radius * self._slopes.unit, region.lower - x)
        width = np.minimum(radius * self._slopes.unit, region.upper - x) - low
        for _ in range(count):
            yield self._slopes.change(low + width * rng.random(x.size))

    def changes(self, radius: float) -> Matrix:
        """Rows that span the changes within the radius: a sparse Jacobian's columns, or samples.

        Only samples show noise, and their rows are independent. Raises `SubproblemError` if there
        are too many variables for either.
        """
        slopes, free = self._slopes, self._free
        if (jacobian := self._jacobian()) is not None and is_sparse(jacobian := stored(jacobian)):
            return jacobian[:, free].T.tocsr()
        if free.size > MOST_SAMPLED:
            raise SubproblemError("There are too many variables to sample.")
        from scipy.linalg import qr, solve_triangular

        size = np.where(slopes.size > 0, slopes.size, 1.0)[free]
        table = (
            np.array([change[free] for change in self.samples(free.size + SPARE, 0, radius)]) / size
        )
        factor = partial(qr, table, mode="r", pivoting=True, check_finite=False)
        triangle, order = interruptible(factor, free.size)
        lengths = np.abs(triangle.diagonal())
        rank = int((lengths > max(LEAST_CHANGE * radius, EXACT * lengths[0])).sum())
        echelon = np.eye(rank, free.size)
        if 0 < rank < free.size:
            echelon[:, rank:] = solve_triangular(triangle[:rank, :rank], triangle[:rank, rank:])
            # Rounding must not couple two variables, since their terms may differ by any factor.
            echelon[np.abs(echelon) < FLAT] = 0.0
        rows = np.zeros((rank, slopes.x.size))
        rows[:, free[order]] = echelon * size[order]
        return rows

    def explain_field(self, changes: Matrix, region: Region) -> bool:
        """Whether F is a sum of these sparse rows, of the polyhedron's normals, and of noise.

        That takes one factorisation. Constraints whose multipliers are next to 0 are left out.
        """
        slopes, rows = self._slopes, compressed(region.all_rows()[0], region.size)
        multipliers = self._multipliers(region)
        F, size = slopes.field + multipliers @ rows, slopes.size + np.abs(multipliers) @ abs(rows)
        size = np.where(size > 0, size, size.max())
        loose = np.flatnonzero((np.abs(F) < CANCELLED * size) & ~slopes.is_fixed)
        if not loose.size:
            return True
        binds = np.abs(multipliers) * (abs(rows) @ (1 / size)) > DIFFERENCED
        binds[region.b_ub.size :] = True
        span = scale_columns(stack(changes, rows[np.flatnonzero(binds)])[:, loose], 1 / size[loose])
        span = scale_rows(unit_factors(sizes(span, 1)), span)
        table = (np.array([F, *self.samples(SPARE)]) / size)[:, loose]
        left = np.abs(least_norm(span.T, table.T, FLAT)[1])
        error = DIFFERENCED * (np.abs(slopes.field / size)[loose] + largest(table[0]))
        return bool((left[:, 0] <= left[:, 1:].max(axis=1) / NOISE + error).all())

    def _multipliers(self, region: Region) -> Vector:
        """Those of the rows, from a projected gradient step of about the size of x."""
        if not region.rows:
            return np.empty(0)
        slopes, program = self._slopes, Program(region)
        step = largest(slopes.unit) / largest(slopes.field)
        if (guess := slopes.run.guesses.get(region.rows)) is not None:
            program.suggest(step * guess)
        return program.primal_dual(slopes.x - step * slopes.field)[1] / step

    def _jacobian(self) -> Matrix | None:
        """None unless the problem is large and polyhedral, so that a sparse one would help."""
        slopes, run, x = self._slopes, self._slopes.run, self._slopes.x
        if self._free.size <= DENSE_ROWS or not run.region.is_polyhedral:
            return None
        with suppress(ArithmeticError, NonFiniteError):
            if (jacobian := run.oracle.jacobian(x)) is not None:
                return jacobian
        if x.size in DIFFERENCED_SIZES and run.oracle.is_exact():
            bounds = run.region.lower, run.region.upper
            return differences.jacobian(slopes.field_at, x, slopes.field, *bounds)
        return None
