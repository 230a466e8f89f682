"""Whether a residual above `tol` is as small as rounding allows.

Rounding leaves a residual in proportion to the size of x and of the terms of F, the gradient of
f(x, ·) at x. That bounds what it can excuse, but does not show that it is the cause. At a pole, or
beside a steep penalty, the terms are huge and a real slope is far smaller than their last digits.

Such a slope is told from rounding by its sign. A *robust descent* is a move d within C that has
F(z) · d < 0 at every z that differs from x in its last digits, so that no such z is a solution. It
is sought by cutting planes: where a sample z breaks the inequality, (F(z) − F(x)) · d ≤ 0 becomes a
constraint on the next d. If the cuts run out, x passes only where solutions are isolated.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from kyfan._numerics.arrays import EPS, Vector, largest
from kyfan._numerics.program import Program
from kyfan._numerics.region import HalfSpaces
from kyfan.core.distance import SHORT, Slopes, is_isolated
from kyfan.core.residual import DIFFERENCED, EXACT, Linearised
from kyfan.errors import EmptySetError, SubproblemError

#: The last digits of x, relative to each variable. They reach well beyond `EXACT`.
LAST_DIGITS = 1e-13
#: A descent must hold at so many random samples. Noise would have to keep its sign at them all.
SAMPLES = 32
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
        run, x = slopes.run, slopes.x
        region = run.region if run.coupling() is None else Linearised(run, x, tol).region()
        self._program, self._rng = Program(region), np.random.default_rng(0)

    def end(self) -> Vector | None:
        """The point at which a robust descent stops falling, or None if there is none."""
        x, F = self._slopes.x, self._slopes.field
        normals = np.empty((0, x.size))
        with suppress(EmptySetError, SubproblemError):  # Cuts that leave x alone are degenerate.
            while len(normals) <= min(CUTS, (WORK / x.size) ** 0.5):
                offsets = normals @ x + 4 * EPS * (np.abs(normals) @ np.abs(x))
                move = self._steepest(HalfSpaces(normals, offsets) if len(normals) else None)
                if not self._falls(F, move):
                    return None
                normal = self._cut(move)
                if normal is None:
                    return self._line_search(move)
                normals = np.vstack([normals, normal])
        if is_isolated(self._slopes, SHORT):
            return None
        raise SubproblemError("The terms of f are so large that their rounding may hide a slope.")

    def _steepest(self, cuts: HalfSpaces | None) -> Vector:
        """The projected gradient step within the cuts, lengthened if most of F is held by them."""
        x, F = self._slopes.x, self._slopes.field
        length = LENGTH * largest(self._slopes.unit)
        step = length / (largest(F) or 1.0)
        move = self._program.point(x - step * F, cuts=cuts) - x
        if largest(move) < length / 100:
            step *= length / max(largest(move), SHORT * length)
            move = self._program.point(x - step * F, cuts=cuts) - x
        return move

    def _falls(self, F: Vector, move: Vector) -> bool:
        """Whether F · move is negative, beyond `tol` and the error of a projection."""
        sizes = (np.abs(self._slopes.x) + np.abs(move)) * (move != 0)
        return F @ move < -self._least_slope @ np.abs(move) - DIFFERENCED * np.abs(F) @ sizes

    def _cut(self, move: Vector) -> Vector | None:
        """The change in F, at unit size, to the first sample at which the move is no descent."""
        slopes = self._slopes
        for z in self._samples(move):
            field = slopes.field_at(slopes.run.region.clip(z))
            if field is None or self._falls(field, move):
                continue
            change = field - slopes.field
            if change @ move > ANGLE * np.linalg.norm(change) * np.linalg.norm(move):
                return change / largest(change)
        return None

    def _samples(self, move: Vector) -> Iterator[Vector]:
        """Points a short way along the move and against it, and then within the last digits."""
        x, unit = self._slopes.x, self._slopes.unit
        along = SHORT * move / largest(move / unit)
        yield from (x + along, x - along)
        for _ in range(SAMPLES):
            yield x + LAST_DIGITS * unit * self._rng.uniform(-1, 1, x.size)

    def _line_search(self, move: Vector) -> Vector:
        """The last point at which F still falls, on the projection of the ray along the move."""
        x = self._slopes.x
        end, low, high = x, 0.0, np.inf
        for _ in range(BISECTIONS):
            t = 2 * low + 1 if high == np.inf else (low + high) / 2
            y = self._program.point(x + t * move)
            field = self._slopes.field_at(y)
            if field is not None and field @ (y - end) < 0:
                end, low = y, t
            else:
                high = t
        return end
