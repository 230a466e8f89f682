"""Whether a residual above `tol` is as small as rounding allows.

Rounding leaves a residual in proportion to the size of x and of the terms of F, the gradient of
f(x, ·) at x. That bounds what it can excuse, but does not show that it is the cause. At a pole, or
beside a steep penalty, the terms are huge and a real slope is far smaller than their last digits.

Such a slope is told from rounding by its sign. A *robust descent* is a move d within C that has
F(z) · d < 0 at every z that differs from x in its last digits, so that no such z is a solution. It
is sought by cutting planes: where a sample z breaks the inequality, (F(z) − F(x)) · d = 0 becomes a
constraint on the next d. If the cuts run out, or finite differences are too coarse to show a slope
of `tol`, x passes only where solutions are isolated.
"""

from contextlib import suppress

import numpy as np

from kyfan._numerics.arrays import Vector, largest
from kyfan._numerics.program import Program
from kyfan._numerics.region import Region
from kyfan.core.distance import SHORT, Slopes, is_isolated
from kyfan.core.residual import DIFFERENCED, EXACT, Linearised
from kyfan.errors import EmptySetError, SubproblemError

#: The last digits of x, relative to each variable. They reach well beyond `EXACT`.
LAST_DIGITS = 1e-13
#: At so many samples within them, the slope of a descent may change by at most this fraction. A tie
#: that the rounding of the data has broken is then none, since F's own noise is about as large.
SAMPLES, NOISE = 16, 0.01
#: The most cuts. A projection on m of them takes about m² n operations, and at most `WORK`.
CUTS, WORK = 80, 2e7
#: The length at which a move is sought, relative to x. A projection keeps its direction best there.
LENGTH = 0.1
#: A projection makes d orthogonal to a cut to within this angle.
ANGLE = 1e-9
#: The steps of the line search along a descent. Each gains one binary digit.
BISECTIONS = 60


def allowance(slopes: Slopes) -> float:
    """The most residual that rounding can leave, at the size of x and of the terms of F."""
    run, coupling = slopes.run, slopes.run.coupling()
    if run.oracle.rest:
        slopes.discount_jumps()
    is_exact = run.oracle.is_exact() and (coupling is None or coupling.is_exact)
    errors = EXACT * np.abs(slopes.x) + (EXACT if is_exact else DIFFERENCED) * slopes.size
    return float(np.linalg.norm(errors[~slopes.is_fixed]))


class RobustDescent:
    """The search for a robust descent from `slopes.x`, with a slope of over `tol`.

    `errors` are those of a gradient by differences.
    """

    def __init__(self, slopes: Slopes, tol: float, errors: Vector) -> None:
        self._slopes, self._least_slope = slopes, tol + errors
        self._is_precise = largest(errors) <= tol
        run, x = slopes.run, slopes.x
        region = run.region if run.coupling() is None else Linearised(run, x, tol).region()
        self._region, self._rng = region, np.random.default_rng(0)

    def end(self) -> Vector | None:
        """The point at which a robust descent stops falling, or None if there is none."""
        x, F = self._slopes.x, self._slopes.field
        normals = np.empty((0, x.size))
        with suppress(EmptySetError, SubproblemError):  # Cuts that leave x alone are degenerate.
            while len(normals) <= min(CUTS, (WORK / x.size) ** 0.5):
                move = self._steepest(F, normals)
                if not self._falls(F, move):
                    if self._is_precise:
                        return None
                    break
                change = self._opposing_change(move, -float(F @ move))
                if change is None:
                    return self._line_search(move)
                normals = np.linalg.qr(np.vstack([normals, change]).T)[0].T
                # The part of F along the normals changes no slope, and would cost it digits.
                moved = move != 0
                F = F - np.linalg.lstsq(normals[:, moved].T, F[moved])[0] @ normals
        if is_isolated(self._slopes, SHORT):
            return None
        raise SubproblemError("The terms of f are so large that their rounding may hide a slope.")

    def _steepest(self, F: Vector, normals: Vector) -> Vector:
        """The projected gradient step at right angles to the normals, at about its full length."""
        x = self._slopes.x
        if len(normals) == x.size:
            return np.zeros(x.size)
        program = Program(self._region & Region.of(x.size, A_eq=normals, b_eq=normals @ x))
        length = LENGTH * largest(self._slopes.unit)
        step = length / (largest(F) or 1.0)
        move = program.point(x - step * F) - x
        if largest(move) < length / 100:
            step *= length / max(largest(move), SHORT * length)
            move = program.point(x - step * F) - x
        return move

    def _falls(self, F: Vector, move: Vector) -> bool:
        """Whether F · move is negative, beyond `tol` and the error of a projection."""
        sizes = (self._slopes.unit + np.abs(move)) * (move != 0)
        error = (DIFFERENCED * np.abs(F) + EXACT * np.abs(self._slopes.field)) @ sizes
        return F @ move < -self._least_slope @ np.abs(move) - error

    def _opposing_change(self, move: Vector, fall: float) -> Vector | None:
        """The change in F to a sample that speaks against the descent, if one does."""
        x = self._slopes.x
        along = SHORT * move / largest(move / self._slopes.unit)
        for z in x + along, x - along:
            change, rise = self._change(z, move)
            if rise >= fall:
                return change
        for _ in range(SAMPLES):
            z = x * (1 + LAST_DIGITS * self._rng.uniform(-1, 1, x.size))
            change, rise = self._change(z, move)
            if abs(rise) > NOISE * fall:
                return change
        return None

    def _change(self, z: Vector, move: Vector) -> tuple[Vector, float]:
        """F(z) − F(x), and its product with the move unless they are at right angles."""
        field = self._slopes.field_at(self._slopes.run.region.clip(z))
        change = np.zeros(z.size) if field is None else field - self._slopes.field
        rise = float(change @ move)
        is_across = abs(rise) <= ANGLE * np.linalg.norm(change) * np.linalg.norm(move)
        return change, 0.0 if is_across else rise

    def _line_search(self, move: Vector) -> Vector:
        """The last point at which F still falls, on the projection of the ray along the move."""
        x, program = self._slopes.x, Program(self._region)
        end, low, high = x, 0.0, np.inf
        for _ in range(BISECTIONS):
            t = 2 * low + 1 if high == np.inf else (low + high) / 2
            y = program.point(x + t * move)
            field = self._slopes.field_at(y)
            if field is not None and field @ (y - end) < 0:
                end, low = y, t
            else:
                high = t
        return end
