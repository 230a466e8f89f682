"""Derivatives by finite differences, which stay inside the bounds.

A variable's size is not known: one at 1e-9 may be small by nature, or just near 0. So the first
step, in proportion to max(|x|, 1), is only a guess, and the function's values correct it.
"""

import math
from collections.abc import Callable
from functools import cache, partial
from operator import mul
from typing import NamedTuple

import numpy as np

from kyfan._numerics.arrays import EPS, Matrix, Vector
from kyfan.errors import NonFiniteError, SubproblemError

# Each stencil has its offsets, then sixth-order and lower-order weights, in sixtieths.
CENTRAL = (range(-3, 4), (-1, 9, -45, 0, 45, -9, 1), (0, 5, -40, 0, 40, -5, 0))
ONE_SIDED = (range(7), (-147, 360, -450, 400, -225, 72, -10), (-137, 300, -300, 200, -75, 12, 0))
SIXTH_DIFFERENCE = (1, -6, 15, -20, 15, -6, 1)
#: The step, relative to the variable's size, at which truncation and rounding errors are alike.
FIRST_STEP = 1 / 256
#: The step is changed by this factor, up to so many times, which spans nine orders of magnitude.
FACTOR, LEVELS = 16, 8
#: No better step is sought once the error is this fraction of a typical derivative.
ACCURACY = 1e-11
#: Values count as smooth if their sixth difference is below this fraction of their range.
SMOOTH = 1e-3
#: Two estimates that differ by less than this fraction may differ by rounding only.
DISTINCT = 1e-6
#: A variable at 0 is also tried as if it had this size, 1e-12.
LEAST_SIZE = 2.0**-40

#: A forward difference is checked if it moves x, and a value, by more than this fraction.
LONG = 1e-3
#: It is also checked if it changes no value by this many times its rounding error.
RESOLVED = 1e3
#: Its step is then changed by this factor, up to so many times, until two quotients agree so well.
FORWARD_FACTOR, FORWARD_LEVELS, AGREEMENT = 64.0, 5, 1e-2
#: A Jacobian is gathered in blocks of this many entries, and is sparse if there is more than one.
BLOCK = 90_000
#: More entries than this take over a gigabyte to gather and factor.
MOST_ENTRIES = 25_000_000

Scalar = Callable[[Vector], float]


class Estimate(NamedTuple):
    """A derivative from one stencil."""

    step: float
    value: float = 0.0
    error: float = math.inf
    #: The part of the error that the rounding of the values explains.
    rounding: float = 0.0
    #: How much the derivative changes within the size for which the step is `FIRST_STEP`.
    change: float = 0.0
    is_smooth: bool = False

    @property
    def typical(self) -> float:
        """How large the derivative gets within that size. It is 0 if the values are all equal."""
        return abs(self.value) + self.change


def gradient(
    function: Scalar, y: Vector, lower: Vector, upper: Vector, block: slice = slice(None)
) -> tuple[Vector, float]:
    """The gradient in the variables `block`, good to about 1e-12 if smooth, and its error."""
    found = _estimates(function, y, lower, upper, block)
    return np.array([one.value for one in found]), math.hypot(*(one.error for one in found))


def natural_sizes(
    function: Scalar, y: Vector, lower: Vector, upper: Vector, block: slice = slice(None)
) -> Vector:
    """For each variable of `block`, a distance over which the function's derivative changes."""
    return np.array([one.step for one in _estimates(function, y, lower, upper, block)]) / FIRST_STEP


def secants(
    function: Scalar,
    y: Vector,
    lower: Vector,
    upper: Vector,
    width: Vector | float,
    block: slice = slice(None),
) -> Vector:
    """Central quotients over yᵢ ± width, within the bounds. At a kink they average its sides."""
    lefts, rights = np.maximum(y - width, lower), np.minimum(y + width, upper)
    quotients = []
    for i in range(y.size)[block]:
        left, right = y.copy(), y.copy()
        left[i], right[i] = lefts[i], rights[i]
        length = right[i] - left[i]
        quotients.append((function(right) - function(left)) / length if length > 0 else 0.0)
    return np.array(quotients)


def _estimates(
    function: Scalar, y: Vector, lower: Vector, upper: Vector, block: slice
) -> list[Estimate]:
    centre = cache(lambda: function(y.copy()))

    def line(i: int, offset: float) -> float:
        point = y.copy()
        point[i] += offset
        return function(point) if offset else centre()

    def estimate(i: int) -> Estimate:
        section = AxisSection(partial(line, i), float(y[i] - lower[i]), float(upper[i] - y[i]))
        return section.derivative(y.item(i))

    return [estimate(i) for i in range(y.size)[block]]


class AxisSection:
    """A function along one axis, of the offset t from a point, for −below ≤ t ≤ above."""

    def __init__(self, function: Callable[[float], float], below: float, above: float) -> None:
        self._function, self._below, self._above = function, max(below, 0.0), max(above, 0.0)
        self._longest = max(self._below, self._above) / 8
        self._failure: NonFiniteError | None = None

    def derivative(self, at: float) -> Estimate:
        """The best estimate at the offset 0, where the variable has the value `at`."""
        if not self._longest:
            return Estimate(0.0, error=0.0)
        best = self._search(self._estimate(FIRST_STEP * max(abs(at), 1.0)))
        relative = FIRST_STEP * (abs(at) or LEAST_SIZE)
        # Long steps can pass over all that a small variable does, and still look smooth.
        if relative < FIRST_STEP * best.step:
            short = self._estimate(relative)
            if best.error == math.inf or self._refutes(short, best):
                best = self._search(short)
        if self._failure and best.error == math.inf:
            raise self._failure
        return best

    def _refutes(self, short: Estimate, long: Estimate) -> bool:
        """Whether the long step was too long: the two estimates differ, and not by rounding.

        Rounding errors grow as the step shrinks, so a far shorter step must confirm `short`.
        """
        gap = abs(short.value - long.value)
        if not short.typical or gap <= 10 * (short.error + long.error) + DISTINCT * abs(long.value):
            return False
        shorter = self._estimate(short.step / FACTOR**2)
        return shorter.typical > 0 and abs(shorter.value - short.value) <= SMOOTH * gap

    def _search(self, first: Estimate) -> Estimate:
        """Shorten the step while that may lower the error. If it never does, lengthen it."""
        best = last = first
        for _ in range(LEVELS):
            is_accurate = last.error <= max(ACCURACY * last.typical, 10 * last.rounding)
            if is_accurate:
                break
            last = self._estimate(last.step / FACTOR)
            if last.error < math.inf and best.error < math.inf and not last.typical:
                break  # So short a step is lost in the rounding of a large value.
            # Where a longer step was smooth, a shorter one is coarser by rounding alone.
            if last.error < best.error and (last.is_smooth or not best.is_smooth):
                best = last
            elif best.is_smooth:
                break
        return self._lengthened(best) if best is first and best.is_smooth else best

    def _lengthened(self, best: Estimate) -> Estimate:
        """The estimate from a longer step, while that lowers the error.

        Rounded values can lie on a line by chance. So where they look linear, the error is at
        least the difference between the estimates from two steps.
        """
        gap = math.inf
        for _ in range(LEVELS):
            is_line = best.change < SMOOTH * abs(best.value)
            error = max(best.error, gap) if is_line else best.error
            if error <= FACTOR * ACCURACY * best.typical or FACTOR * best.step > self._longest:
                break
            longer = self._estimate(FACTOR * best.step)
            gap = abs(longer.value - best.value)
            if not (longer.is_smooth and longer.error < max(error, gap / 10)):
                break
            best = longer
        return best

    def _estimate(self, step: float) -> Estimate:
        # A power of two keeps the offsets exact.
        h = math.ldexp(0.5, math.frexp(min(step, self._longest))[1])
        is_central = min(self._below, self._above) >= 4 * h
        offsets, fine, coarse = CENTRAL if is_central else ONE_SIDED
        signed = h if self._above >= min(self._below, 8 * h) else -h
        try:
            values = [self._function(k * signed) for k in offsets]
        except NonFiniteError as failure:
            self._failure = failure
            return Estimate(h)
        changes = [one - values[3] for one in values]
        value = sum(map(mul, fine, changes)) / (60 * signed)
        coarser = sum(map(mul, coarse, changes)) / (60 * signed)
        noise = EPS * max(map(abs, values))
        rounding = noise * sum(map(abs, fine)) / (60 * h)
        change = abs(changes[2] + changes[4]) / (h * FIRST_STEP)
        roughness = abs(sum(map(mul, SIXTH_DIFFERENCE, changes)))
        is_smooth = roughness <= SMOOTH * (max(changes) - min(changes)) + 2**6 * noise
        error = abs(value - coarser) + rounding
        if is_smooth:
            # The sixth difference also shows the rounding of large terms that have cancelled.
            error = max(error, roughness / (2**6 * h))
        return Estimate(h, value, error, rounding, change, is_smooth)


def jacobian(
    function: Callable[[Vector], Vector | None],
    x: Vector,
    value: Vector,
    lower: Vector,
    upper: Vector,
    noise: float = EPS,
) -> Matrix:
    """The Jacobian at x, by forward differences, of a function that is None where undefined.

    `value` is the function at x, and `noise` its relative error. A column is zero if the function
    is undefined on both sides of x. A large Jacobian is scipy sparse.
    """
    steps = _forward_steps(x, lower, upper, noise)

    def quotients(columns: np.ndarray, factor: float) -> Vector:
        found = np.full((columns.size, value.size), np.nan)
        sides = _sides(x, factor * steps, lower, upper)
        for row, j in zip(found, columns.tolist(), strict=True):
            for side in sides:
                y = x.copy()
                y[j] = side[j]
                if y[j] != x[j] and (there := function(y)) is not None:
                    row[:] = (there - value) / (y[j] - x[j])
                    break
        return found

    def transposed(columns: np.ndarray) -> Vector:
        return _checked(quotients, columns, x, steps, value[None], noise)

    every, width = np.arange(x.size), max(1, BLOCK // value.size)
    if x.size <= width:
        return transposed(every).T

    from scipy import sparse

    blocks, count = [], 0
    for start in range(0, x.size, width):
        blocks.append(sparse.csr_array(transposed(every[start : start + width])))
        count += blocks[-1].nnz
        if count > MOST_ENTRIES:
            raise SubproblemError(f"The Jacobian has over {MOST_ENTRIES:,} entries to estimate")
    return sparse.vstack(blocks, "csr").T


def diagonal(
    function: Callable[[Vector], Vector], x: Vector, lower: Vector, upper: Vector
) -> Vector:
    """`jacobian` for a function of each variable by itself, so that all can move at once."""
    value, steps = function(x), _forward_steps(x, lower, upper, EPS)

    def quotients(columns: np.ndarray, factor: float) -> Vector:
        y = x.copy()
        y[columns] = _sides(x, factor * steps, lower, upper)[0][columns]
        try:
            return ((function(y) - value) / np.where(y == x, np.nan, y - x))[columns, None]
        except NonFiniteError:
            return np.full((columns.size, 1), np.nan)

    return _checked(quotients, np.arange(x.size), x, steps, value[:, None], EPS).ravel()


def _forward_steps(x: Vector, lower: Vector, upper: Vector, noise: float) -> Vector:
    return noise**0.5 * np.maximum(np.abs(x), np.minimum(upper - lower, 1.0))


def _sides(x: Vector, steps: Vector, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
    """x ± steps within the bounds. The side that is forward, or else has more room, comes first."""
    ahead, behind = np.minimum(x + steps, upper), np.maximum(x - steps, lower)
    is_forward = (ahead < upper) | (ahead - x >= x - behind)
    return np.where(is_forward, ahead, behind), np.where(is_forward, behind, ahead)


def _checked(
    quotients: Callable[[np.ndarray, float], Vector],
    variables: np.ndarray,
    x: Vector,
    steps: Vector,
    values: Vector,
    noise: float,
) -> Vector:
    """A row of difference quotients for each variable, retaken where its step does not suit it.

    `quotients(variables, factor)` gives them for that multiple of the steps, with NaN for none.
    """
    found, step = quotients(variables, 1.0), steps[variables, None]
    changes, values = np.abs(found) * step, np.abs(values)
    is_long = (step > LONG * np.abs(x[variables, None])) & ~(changes <= LONG * values)
    is_short = (changes <= RESOLVED * noise * values).all(axis=1, keepdims=True)
    for is_open, factor in (is_long, 1 / FORWARD_FACTOR), (is_short, FORWARD_FACTOR):
        last = found.copy()
        for level in range(1, FORWARD_LEVELS + 1):
            rows = np.flatnonzero(np.any(is_open, axis=1))
            if not rows.size:
                break
            new = last.copy()
            new[rows] = quotients(variables[rows], factor**level)
            agrees = is_open & (np.abs(new - last) < AGREEMENT * np.abs(new))
            if level > 1:
                found[agrees] = new[agrees]
            # One quotient that has settled shows that a step is long enough for the whole row.
            is_open = is_open & ~(agrees.any(axis=1, keepdims=True) if factor > 1 else agrees)
            last = new
    return np.where(np.isnan(found), 0.0, found)
