"""What rounding excuses, and the slopes that it hides.

Rounding leaves a residual in proportion to the size of x and of the terms of F, the gradient of
f(x, ·) at x. Beside a steep penalty the terms are huge, and a real slope may be far smaller than
their last digits. Neither the residual nor the distance shows it then, in any units.

Such a slope is told from rounding by its sign. A *robust descent* is a move d within C that has
F(z) · d < 0 at every z that differs from x in its last digits, so that no such z is a solution. It
must survive the last digits of the constants in f too. It is sought by gradient sampling: each F(z)
that speaks against a move becomes a cut on the next. To save cuts, the first search keeps at right
angles to every way in which F changes near x, and so stays in the penalty's valley.
"""

from contextlib import suppress
from functools import cached_property

import numpy as np

from kyfan._numerics.arrays import EPS, Matrix, Vector, dense, is_sparse, largest
from kyfan._numerics.linear import sizes
from kyfan._numerics.program import Program, is_eliminated
from kyfan._numerics.region import HalfSpaces, Minimizer, Region
from kyfan.core.distance import Distance, distance, is_isolated
from kyfan.core.last_digits import LAST_DIGITS, NOISE, LastDigits
from kyfan.core.local_search import project_on_epigraph
from kyfan.core.residual import DIFFERENCED, EXACT, FAILURES, Linearised
from kyfan.core.slopes import SHORT, UNDERFLOW, Slopes
from kyfan.core.steep_kinks import GentleSide, without_steep_kinks
from kyfan.errors import NonFiniteError, SubproblemError

#: How often a descent is tried with other last digits of x.
SAMPLES = 16
#: Up to so many variables, sampling all the changes of F costs less than Newton's step.
FEW = 100
#: Steep traced kinks are followed in up to so many variables, by a dense program.
MOST_WITH_KINKS = 1000
#: The most Newton steps that prepare the search, while it is undecided.
POLISHES = 3
#: The most cuts that are added one by one.
CUTS = 40
#: The length at which a move is sought, relative to x. A projection keeps its direction best there.
LENGTH = 0.1
#: The steps of the line search along a descent. Each gains one binary digit.
BISECTIONS = 60
#: A descent that goes on for this many times its length is taken to have no end.
HORIZON = 1e7
#: Beside a kink, a slope below this fraction of the terms may escape the other tests.
GENTLE = 1e-9
UNDECIDED = (
    "Rounding in the terms of f may hide a slope, and the search could not rule that out. "
    "State any steep penalty as a constraint, and give a large operator its sparse Jacobian."
)


def allowance(slopes: Slopes, errors: Vector) -> float:
    """The most residual that rounding can leave, at the size of x and of the terms of F.

    `errors` are those of a gradient by differences. They enter both the step and its error bound.
    """
    run, coupling = slopes.run, slopes.run.coupling()
    if run.oracle.rest:
        slopes.discount_jumps()
    is_exact = run.oracle.is_exact() and (coupling is None or coupling.is_exact)
    rounding = EXACT * np.abs(slopes.x) + (EXACT if is_exact else DIFFERENCED) * slopes.size
    # Where rounding has made the cost level, the distance test has no scale to judge an error by.
    rounding += 4 * errors * (slopes.size >= UNDERFLOW)
    return float(np.linalg.norm(rounding[~slopes.is_fixed]))


def hidden_descent(
    slopes: Slopes, away: Distance, errors: Vector, accuracy: float
) -> Vector | None:
    """Where a robust descent from near x ends, if there is one. The end may be infinite.

    x has passed the distance test `away`. Raises `SubproblemError` if the search meets one of its
    limits where a slope may hide: beside a steep penalty, or where solutions are not isolated.
    """
    run = slopes.run
    if not run.f.may_hide_slope(slopes.x):
        return None
    is_box = run.region.is_box and run.coupling() is None
    for _ in range(POLISHES):
        slopes = _polished(slopes, away.point)
        # Any other variable is pressed against a bound, and only a constraint can drag it along.
        can_move = (slopes.cancels if is_box else True) & ~slopes.is_fixed
        search = RobustDescent(slopes, errors, accuracy, np.flatnonzero(can_move))
        end = search.end()
        if end is not None or search.is_decided:
            return end
        if away.point is None:
            break
        away = distance(slopes, accuracy, errors, verify=False)
    if search.is_steep or not is_isolated(slopes, errors, SHORT):
        raise SubproblemError(UNDECIDED)
    return None


def _polished(slopes: Slopes, newton_point: Vector | None) -> Slopes:
    """The slopes after Newton's step, since a residual takes the digits of a far smaller slope.

    A step that overshoots a one-sided penalty shows nothing of it, and is not taken.
    """
    if newton_point is not None:
        with suppress(NonFiniteError):
            there = Slopes(slopes.run, newton_point)
            if (there.cancels >= slopes.cancels).all():
                return there
    return slopes


class RobustDescent:
    """The search for a robust descent from `slopes.x`, which has passed the distance test.

    `errors` are those of a gradient by differences. A descent counts if it moves a variable by
    more than `accuracy` times its size. `free` has the indices of those that may move.
    """

    def __init__(self, slopes: Slopes, errors: Vector, accuracy: float, free: np.ndarray) -> None:
        self._slopes, self._errors, self._accuracy, self._free = slopes, errors, accuracy, free
        self._cancels = slopes.cancels & ~slopes.is_fixed
        #: False once the search has been given up at one of its limits.
        self.is_decided = True

    def end(self) -> Vector | None:
        """Where a robust descent stops falling, or None if none is found. It may be infinite."""
        slopes = self._slopes
        if not (self._cancels.any() and slopes.field[self._free].any()):
            return None
        end = None
        try:
            end = self._along_valleys()
        except FAILURES:
            self.is_decided = False
        if end is None and self._has_kink and slopes.run.oracle.is_exact():
            try:
                end = self._from_kinks()
            except FAILURES:
                self.is_decided &= not self.is_steep
        return end

    @cached_property
    def is_steep(self) -> bool:
        """Whether x lies on a kink or the edge of a penalty, with a gentle slope beside it."""
        slopes = self._slopes
        if not self._has_kink:
            return False
        if (gentle := self._without_steep_kinks) is not None:
            return 0 < gentle.fraction < GENTLE
        side = slopes.gentle_side()
        beside = np.abs(slopes.field + slopes.change(SHORT * side * slopes.unit))
        slopes.discount_jumps()
        return bool(((side != 0) & (beside > 0) & (beside < GENTLE * slopes.size)).any())

    def _along_valleys(self) -> Vector | None:
        """The search among the moves at right angles to all the changes of F."""
        slopes = self._slopes
        is_newton_quicker = self._free.size > FEW and not is_eliminated(slopes.run.region)
        if is_newton_quicker and is_isolated(slopes, self._errors, self._accuracy):
            return None
        digits = LastDigits(slopes, self._free)
        # Within the last digits, a kink may not show, and differences show only their noise.
        is_close = slopes.run.oracle.is_exact() and not self._has_kink
        normals = digits.changes(LAST_DIGITS if is_close else SHORT)
        if is_sparse(normals):
            is_explained = digits.explain_field(normals, self._region)
        else:
            is_explained = len(normals) == self._free.size
        return None if is_explained else self._descend(normals)

    def _from_kinks(self) -> Vector | None:
        """The search among the moves that may also leave the edge of a one-sided penalty."""
        gentle = self._without_steep_kinks
        if self._free.size > (FEW if gentle is None else MOST_WITH_KINKS):
            raise SubproblemError("There are too many variables for cuts.")
        if gentle is None:
            return self._descend(np.empty((0, self._slopes.x.size)))
        normals, one_sided = (
            dense(rows, self._slopes.x.size) for rows in (gentle.normals, gentle.one_sided)
        )
        search = RobustDescent(gentle.slopes, self._errors, self._accuracy, self._free)
        # A one-sided kink acts as a gradient that is far larger than the gentle one.
        steep = largest(gentle.slopes.field) / EPS / sizes(one_sided, 1)
        return search._descend(normals, *(steep[:, None] * one_sided))

    def _descend(self, normals: Matrix, *known: Vector) -> Vector | None:
        """Gradient sampling at right angles to the normals, from F and any `known` gradients."""
        slopes, F = self._slopes, self._slopes.field
        if not is_sparse(normals) and len(normals):
            rows, normals = normals, np.zeros((min(len(normals), self._free.size), F.size))
            normals[:, self._free] = np.linalg.qr(rows[:, self._free].T)[0].T
            # The part of F along the normals changes no slope, and would cost it digits.
            part = np.linalg.lstsq(normals[:, self._cancels].T, F[self._cancels], SHORT)[0]
            F = F - part @ normals
        gradients = np.array([F, *known])
        for cut in range(1, CUTS + 1):
            move = self._steepest(gradients, normals)
            if self._length(move) <= self._accuracy or not self._falls(F, move):
                return None
            change = self._opposing_change(move, seed=cut)
            if change is None:
                end = self._line_search(move)
                if self._length(end - slopes.x) > self._accuracy:
                    return end
                change = slopes.change(10 * self._accuracy * move / self._length(move))
            gradients = np.vstack([gradients, F + change])
        raise SubproblemError("The cuts have run out.")

    def _steepest(self, gradients: Vector, normals: Matrix) -> Vector:
        """The projected step along which all the gradients fall, at about its full length.

        The gradients are scaled so that the least has size 1.
        """
        x, free, size = self._slopes.x, self._free, largest(self._slopes.unit)
        lower, upper, rows = x.copy(), x.copy(), np.zeros_like(gradients)
        lower[free], upper[free], rows[:, free] = -np.inf, np.inf, gradients[:, free]
        across = Region.of(x.size, lower=lower, upper=upper, A_eq=normals, b_eq=normals @ x)
        length = LENGTH * size

        def take(region: Region) -> Minimizer:
            if len(rows) == 1:
                return Minimizer(Program(region & across).point(x - length * rows[0]), 0.0)
            cuts = HalfSpaces(rows, rows @ x)
            return Minimizer(project_on_epigraph(region & across, cuts, x, 2 * length), 0.0)

        if not (least := sizes(rows, 1).min()):
            return np.zeros(x.size)
        rows /= least
        for _ in range(2):
            found = self._tangents.step(take)[0] if self._tangents else take(self._region)
            move = np.where(np.abs(found.point - x) > EXACT * size, found.point - x, 0.0)
            if largest(move) >= length / 10 or not move.any():
                break
            rows *= length / max(largest(move), SHORT * length)
        return move

    def _falls(self, F: Vector, move: Vector) -> bool:
        """Whether F · move is negative, beyond the errors of F and of a projection."""
        field, ends = self._slopes.field, (self._slopes.unit + np.abs(move)) * (move != 0)
        # The rounding of a sample's product with the move would outweigh a slope below this.
        least = 4 * EPS * LAST_DIGITS / NOISE * self._slopes.size
        error = (self._errors + EXACT * np.abs(field) + least) @ np.abs(move)
        error += (self._projection_error * np.abs(F) + EPS * np.abs(field)) @ ends
        return bool(F @ move < -error and field @ move < -error)

    def _opposing_change(self, move: Vector, seed: int) -> Vector | None:
        """A change of F, within the error of x or of the constants, that speaks against a move."""
        slopes, fall = self._slopes, -self._slopes.field @ move
        along = SHORT * move / self._length(move)
        for shift in along, -along:
            if (change := slopes.change(shift)) @ move >= fall:
                return change
        # At x itself, the last digits would switch any penalty that the move leaves on and off.
        there = slopes
        if self._has_kink:
            there = Slopes(slopes.run, slopes.run.region.clip(slopes.x + along))
        offset, fall = there.field - slopes.field, -there.field @ move
        residual = np.abs(there.field * move) @ self._cancels
        radius = LAST_DIGITS if slopes.run.oracle.is_exact() else DIFFERENCED
        for change in LastDigits(there, self._free).samples(SAMPLES, seed, radius):
            # What is left of the residual may be a multiple of the change, and fall by as much.
            multiple = max(residual / (np.abs(change * move).sum() or np.inf), 1.0)
            if multiple * change @ move > NOISE * fall:
                return offset + 2 * multiple / NOISE * change
        terms = there.run.oracle.terms.every
        for change in np.sum([term.changes_by_constants(there.x) for term in terms], axis=0):
            if change @ move >= fall:
                return offset + 2 * change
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
            outside = largest(y - x - t * move) / largest(t * move)
            is_inside = t <= 1 or outside <= self._projection_error
            field = self._slopes.field_at(y) if is_inside else None
            if field is not None and field @ (y - end) < 0:
                end, low = y, t
            else:
                high = t
        return end

    def _length(self, move: Vector) -> float:
        return largest(move / self._slopes.unit)

    @cached_property
    def _has_kink(self) -> bool:
        return self._slopes.has_kink()

    @cached_property
    def _without_steep_kinks(self) -> GentleSide | None:
        return without_steep_kinks(self._slopes)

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
        if run.region.is_box and coupling is None:
            return EXACT
        is_exact = run.region.is_explicit and (coupling is None or coupling.is_exact)
        return DIFFERENCED if is_exact else SHORT
