"""What rounding excuses, and the slopes that it hides.

Rounding leaves a residual in proportion to the size of x and of the terms of F, the gradient of
f(x, ·) at x. Beside a steep penalty the terms are huge, and a real slope may be far smaller than
their last digits. Neither the residual nor the distance shows it then, in any units.

Such a slope is told from rounding by its sign. A *robust descent* is a move d within C that has
F(z) · d < 0 at every z that differs from x in its last digits, so that no such z is a solution. It
must survive the last digits of the constants in f too. It is sought by cutting planes: each way in
which F changes, F(z) − F(x), becomes a constraint (F(z) − F(x)) · d = 0 on the next d.
"""

from functools import cached_property

import numpy as np

from kyfan._numerics.arrays import Matrix, Vector, is_sparse, largest, stack
from kyfan._numerics.program import Program, is_eliminated
from kyfan._numerics.region import Minimizer, Region
from kyfan.core.constants import change_by_constants
from kyfan.core.distance import SHORT, Slopes, is_isolated
from kyfan.core.last_digits import NOISE, LastDigits
from kyfan.core.residual import DIFFERENCED, EXACT, Linearised
from kyfan.errors import EmptySetError, SubproblemError

#: How often a descent is tried with other last digits of x, and of the constants in f.
SAMPLES, CONSTANT_SAMPLES = 16, 4
#: Up to so many variables, sampling all the changes of F costs less than Newton's step.
FEW = 100
#: The most cuts that are added one by one.
CUTS = 20
#: The length at which a move is sought, relative to x. A projection keeps its direction best there.
LENGTH = 0.1
#: The steps of the line search along a descent. Each gains one binary digit.
BISECTIONS = 60
#: A descent that goes on for this many times its length is taken to have no end.
HORIZON = 1e7


def allowance(slopes: Slopes) -> float:
    """The most residual that rounding can leave, at the size of x and of the terms of F."""
    run, coupling = slopes.run, slopes.run.coupling()
    if run.oracle.rest:
        slopes.discount_jumps()
    is_exact = run.oracle.is_exact() and (coupling is None or coupling.is_exact)
    errors = EXACT * np.abs(slopes.x) + (EXACT if is_exact else DIFFERENCED) * slopes.size
    return float(np.linalg.norm(errors[~slopes.is_fixed]))


class RobustDescent:
    """The search for a robust descent from `slopes.x`, which has passed the distance test.

    `errors` are those of a gradient by differences. A descent counts if it moves a variable by
    more than `accuracy` times its size.
    """

    def __init__(self, slopes: Slopes, errors: Vector, accuracy: float) -> None:
        self._slopes, self._errors, self._accuracy = slopes, errors, accuracy
        self._cancels = slopes.cancels() & ~slopes.is_fixed
        # Any other variable is pressed against a bound, and only a constraint can drag it along.
        is_box = slopes.run.region.is_box and slopes.run.coupling() is None
        self._free = np.flatnonzero(self._cancels if is_box else ~slopes.is_fixed)
        self._digits = LastDigits(slopes, self._free)
        #: False once the search has been given up at one of its limits.
        self.is_decided = True

    def end(self) -> Vector | None:
        """Where a robust descent stops falling, or None if none is found. It may be infinite."""
        slopes = self._slopes
        if not (self._cancels.any() and slopes.field[self._free].any()):
            return None
        is_newton_quicker = self._free.size > FEW and not is_eliminated(slopes.run.region)
        if is_newton_quicker and is_isolated(slopes, self._accuracy, strict=True):
            return None
        try:
            move = self._move()
            end = slopes.x if move is None else self._line_search(move)
        except (EmptySetError, SubproblemError):
            end, self.is_decided = slopes.x, False
        return end if largest((end - slopes.x) / slopes.unit) > self._accuracy else None

    def _move(self) -> Vector | None:
        free, cancels, F = self._free, self._cancels, self._slopes.field.copy()
        normals = self._digits.changes()
        if is_sparse(normals) and self._digits.explain_field(normals, self._region):
            return None
        for cut in range(1, CUTS + 1):
            if not is_sparse(normals):
                if len(normals) == free.size:
                    return None
                normals[:, free] = np.linalg.qr(normals[:, free].T)[0].T
                # The part of F along the normals changes no slope, and would cost it digits.
                F -= np.linalg.lstsq(normals[:, cancels].T, F[cancels], SHORT)[0] @ normals
            move = self._steepest(F, normals)
            if not self._falls(F, move):
                return None
            change = self._opposing_change(move, seed=cut)
            if change is None:
                return move
            normal = np.zeros((1, F.size))
            normal[0, free] = change[free]
            normals = stack(normals, normal)
        raise SubproblemError("The cuts have run out.")

    def _steepest(self, F: Vector, normals: Matrix) -> Vector:
        """The projected gradient step at right angles to the normals, at about its full length."""
        x, free, size = self._slopes.x, self._free, largest(self._slopes.unit)
        lower, upper = x.copy(), x.copy()
        lower[free], upper[free] = -np.inf, np.inf
        cuts = Region.of(x.size, lower=lower, upper=upper, A_eq=normals, b_eq=normals @ x)
        length, target = LENGTH * size, x.copy()

        def take(region: Region) -> Minimizer:
            return Minimizer(Program(region & cuts).point(target), 0.0)

        step = length / (largest(F[free]) or 1.0)
        for _ in range(2):
            target[free] = x[free] - step * F[free]
            found = self._tangents.step(take)[0] if self._tangents else take(self._region)
            move = np.where(np.abs(found.point - x) > EXACT * size, found.point - x, 0.0)
            if largest(move) >= length / 100 or not move.any():
                break
            step *= length / max(largest(move), SHORT * length)
        return move

    def _falls(self, F: Vector, move: Vector) -> bool:
        """Whether F · move is negative, beyond the errors of F and of a projection."""
        errors = self._projection_error * np.abs(F) + EXACT * np.abs(self._slopes.field)
        lengths = (self._slopes.unit + np.abs(move)) * (move != 0)
        return (
            max(F @ move, self._slopes.field @ move)
            < -self._errors @ np.abs(move) - errors @ lengths
        )

    def _opposing_change(self, move: Vector, seed: int) -> Vector | None:
        """A change of F, within the error of x or of the constants, that speaks against a move."""
        slopes, fall = self._slopes, -self._slopes.field @ move
        along = SHORT * move / largest(move / slopes.unit)
        for shift in along, -along:
            if (change := slopes.change(shift)) @ move >= fall:
                return change
        residual = np.abs(slopes.field * move) @ self._cancels
        for change in self._digits.samples(SAMPLES, seed):
            # What is left of the residual may be a multiple of the change, and fall by as much.
            multiple = max(residual / (np.abs(change * move).sum() or np.inf), 1.0)
            if multiple * abs(change @ move) > NOISE * fall:
                return change
        for k in range(CONSTANT_SAMPLES):
            if abs((change := change_by_constants(slopes.run, slopes.x, k)) @ move) >= fall:
                return change
        return None

    def _line_search(self, move: Vector) -> Vector:
        """The last point of C at which F still falls, on the ray along the move."""
        x, program = self._slopes.x, Program(self._region)
        end, low, high = x, 0.0, np.inf
        for _ in range(BISECTIONS):
            if low > HORIZON:
                return np.where(move == 0, x, np.inf)
            t = 2 * low + 1 if high == np.inf else (low + high) / 2
            y = program.point(x + t * move)
            is_inside = largest(y - x - t * move) <= self._projection_error * t * largest(move)
            field = self._slopes.field_at(y) if is_inside else None
            if field is not None and field @ (y - end) < 0:
                end, low = y, t
            else:
                high = t
        return end

    @cached_property
    def _tangents(self) -> Linearised | None:
        run = self._slopes.run
        return None if run.coupling() is None else Linearised(run, self._slopes.x, 1e-8)

    @cached_property
    def _region(self) -> Region:
        return self._tangents.region() if self._tangents else self._slopes.run.region

    @cached_property
    def _projection_error(self) -> float:
        """Relative to the move. It is larger with cvxpy, or with tangents by differences."""
        run, coupling = self._slopes.run, self._slopes.run.coupling()
        is_exact = run.region.is_explicit and (coupling is None or coupling.is_exact)
        return DIFFERENCED if is_exact else SHORT
