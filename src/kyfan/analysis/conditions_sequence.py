"""A sequence as a user states it: its first terms, its formula if it has one, and its tail."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from kyfan._numerics.arrays import Vector
from kyfan._numerics.inputs import as_vector
from kyfan._tables.text import number
from kyfan.errors import InputError

if TYPE_CHECKING:
    from kyfan.analysis.conditions_formula import Tail

#: How many terms of a function are computed.
COUNT = 1000
#: A formula is compared with its function at these terms.
_COMPARED = (*range(1, 13), 25, 50, 101, 250, 501, COUNT)
#: Fewer terms than this suggest nothing about the tail.
_FEWEST = 32
#: The tail is taken to move towards a bound at most this many times as far as the terms of a
#: `Trend` did.
_DRIFT = 10
#: The sums of doubling blocks suggest a finite sum if each is less than the first fraction of the
#: one before, as for 1/n^1.42, and an infinite one if each is more than the second, as for 1/n.
_SHRINKING, _STEADY = 0.75, 0.99


class StatedSequence:
    """The terms a₁, a₂, … of a number, a function of the index, or a list.

    A list has no formula, since nothing says how it goes on.
    """

    def __init__(self, name: str, sequence: Any, index: str) -> None:
        self._sequence, self.index = sequence, index
        self.is_constant = not callable(sequence) and np.ndim(sequence) == 0
        if callable(sequence):
            self.values = _first_terms(name, sequence, index)
        else:
            self.values = as_vector(name, sequence)

    @cached_property
    def formula(self) -> Any:
        """The function's value at a symbol, if that gives the computed terms. Otherwise None."""
        if not callable(self._sequence):
            return None
        from kyfan.analysis.conditions_formula import agrees, formula_of

        formula = formula_of(self._sequence)
        compared = {n: float(self.values[n - 1]) for n in _COMPARED if n <= self.values.size}
        return formula if formula is not None and agrees(formula, compared) else None

    @property
    def text(self) -> str:
        """The number or the formula, or else the first terms."""
        if self.is_constant:
            return number(self.values[0])
        if self.formula is None:
            return f"({', '.join(map(number, self.values[:3]))}, …)"
        from kyfan.analysis.conditions_formula import text_of

        return text_of(self.formula, self.index)

    def tails(self, power: int = 1) -> "tuple[Tail, ...]":
        """What the formula shows of the terms after `values`, for each subsequence that it has."""
        from kyfan.analysis.conditions_formula import Tail, tails_of

        if self.formula is None:
            return (Tail(),)
        # The tail begins within the computed terms, so that no term lies between the two.
        return tails_of(self.formula, max(self.values.size // 2, 1), power)

    @cached_property
    def trend(self) -> "Trend | None":
        """What the computed terms suggest of the tail, if there are enough of them."""
        size = self.values.size
        if size < _FEWEST:
            return None
        eighth = size // 8
        return Trend(*(self.values[k * eighth : 2 * k * eighth] for k in (1, 2, 4)))


class Trend(NamedTuple):
    """The last three blocks of terms, each twice as long as the one before. They prove nothing."""

    early: Vector
    middle: Vector
    late: Vector

    def stays_beyond(self, bound: float, side: int) -> bool:
        """Whether the terms seem to stay clear above (side 1) or below (−1) a bound."""
        first, _, last = (float((side * (block - bound)).min()) for block in self)
        return last > _DRIFT * max(first - last, 0)

    def tends_to(self, limit: float) -> bool:
        """Whether the distances from a limit fall as if to 0, by Aitken's extrapolation."""
        a, b, c = (float(np.abs(block - limit).max()) for block in self)
        if c == 0:
            return True
        if not a - b > b - c > 0:
            return False
        return abs(c - (b - c) ** 2 / ((a - b) - (b - c))) < c / 4

    def has_sum(self, kind: str, power: int) -> bool:
        """Whether the sum seems "finite" or "infinite", by Cauchy's condensation."""
        a, b, c = (float((np.abs(block) ** power).sum()) for block in self)
        if kind == "finite":
            return b <= _SHRINKING * a and c <= _SHRINKING * b
        is_positive = all((block**power >= 0).all() for block in self)
        return is_positive and b > _STEADY * a and c > _STEADY * b


def _first_terms(name: str, function: Callable[[int], Any], index: str) -> Vector:
    """Up to `COUNT` terms. They end early where a function overflows, or its own list ends."""
    values: list[float] = []
    for n in range(1, COUNT + 1):
        try:
            with np.errstate(all="ignore"):
                value = float(function(n))
        except (ArithmeticError, LookupError, RecursionError, TypeError, ValueError) as error:
            if values:
                break
            raise InputError(
                f"{name} has no value at {index} = 1, where counting starts ({error})."
            ) from None
        if not math.isfinite(value):
            if values:
                break
            raise InputError(f"{name} is {value} at {index} = 1, where counting starts.")
        values.append(value)
    return np.array(values)
