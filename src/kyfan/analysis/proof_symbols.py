"""Points and numbers as symbols, with exact rational coefficients.

A `Point` is a linear combination of vector symbols. A `Scalar` is linear in the inner products of
those, in products of two scalar symbols (1, and powers of norms), and in values such as f(a, b).
"""

import numbers
from collections.abc import Iterable, Mapping
from fractions import Fraction
from functools import cached_property
from typing import Any, NoReturn, TypeVar

import numpy as np

from kyfan.analysis.rationals import rational, show_fraction
from kyfan.errors import InputError, NotApplicableError

K = TypeVar("K")
#: (i, j) with i ≤ j is the product of two symbols, and (i,) is a value.
Monomial = tuple[int, ...]
#: The scalar symbol 1, so that the monomial (ONE, ONE) carries a constant.
ONE = 0
CONSTANT = (ONE, ONE)

#: Each halving or doubling of an exponent costs one more symbol for each norm.
_MOST_POWERS = 8

BRANCHES = "it branches on its iterates"


def show_sum(terms: Iterable[tuple[Fraction, str]]) -> str:
    """Such as "x − 0.3 F(x)", with the positive terms first."""
    text = ""
    for coefficient, name in sorted(terms, key=lambda term: term[0] < 0):
        factor = "" if abs(coefficient) == 1 and name else show_fraction(abs(coefficient))
        if coefficient < 0:
            text += " − " if text else "−"
        elif text:
            text += " + "
        text += f"{factor} {name}".strip()
    return text or "0"


def added(first: Mapping[K, Fraction], factor: Any, second: Mapping[K, Fraction]) -> dict:
    """first + factor · second, without the terms that cancel."""
    total = dict(first)
    for key, value in second.items():
        term = value if factor == 1 else factor * value
        if key in total:
            term += total[key]
        if term:
            total[key] = term
        else:
            total.pop(key, None)
    return total


class Symbols:
    """The unknowns of one proof, by number, and the first operation that was refused."""

    def __init__(self) -> None:
        self.names = ["1"]
        #: Each vector symbol as a combination of the named points. The symbol that comes with a
        #: new point y is its offset from an earlier one, which keeps the program well conditioned.
        self.in_named_points: dict[int, dict[int, Fraction]] = {}
        #: The point v and the exponent p in (0, 1] of each scalar symbol ‖v‖ᵖ.
        self.powers: dict[int, tuple[Point, Fraction]] = {}
        #: The expression s of each value |s|.
        self.absolute: dict[int, Scalar] = {}
        #: Each float that was taken for a nearby simpler number.
        self.rounded: dict[float, Fraction] = {}
        self.refusal: NotApplicableError | None = None
        self._power_numbers: dict[tuple[Any, Fraction], int] = {}
        self._squares: dict[Any, Scalar] = {}

    def new_point(self, name: str, base: "Point | None" = None) -> "Point":
        """A point that is independent of all before it, held as `base` plus a new symbol."""
        base = Point(self, {}) if base is None else base
        number = self._new(f"{name}_{len(self.names)}" if name in self.names else name)
        self.in_named_points[number] = added({number: Fraction(1)}, -1, base.named)
        return Point(self, {**base.terms, number: Fraction(1)})

    def new_value(self, name: str) -> "Scalar":
        """An unknown number that enters linearly, such as f(x, y)."""
        return Scalar(self, {(self._new(name),): Fraction(1)})

    def number(self, value: Any) -> "Scalar":
        """A constant, or the `Scalar` itself."""
        if isinstance(value, Scalar):
            return value
        if not isinstance(value, numbers.Real) or isinstance(value, bool):
            raise InputError(f"Expected a number or an inner product, not {value!r:.60}.")
        return Scalar(self, added({}, 1, {CONSTANT: self.fixed(value)}))

    def fixed(self, factor: Any) -> Fraction:
        """A step or coefficient, which must not depend on the iterates."""
        if isinstance(factor, Scalar):
            self.refuse("a step or coefficient depends on the iterates")
        if not isinstance(factor, numbers.Real):
            self.refuse(f"it takes {factor!r:.40} for a coefficient, which must be one number")
        exact = rational(factor)
        if isinstance(factor, float) and float(exact) != factor:
            self.rounded[float(factor)] = exact
        return exact

    def point(self, value: Any) -> "Point":
        """The `Point` itself. The number 0 is the origin."""
        if isinstance(value, Point):
            return value
        if isinstance(value, numbers.Real) and value == 0:
            return Point(self, {})
        self.refuse(f"it takes {value!r:.40} for a point, and symbols have no coordinates")

    def inner(self, u: "Point", v: "Point") -> "Scalar":
        """⟨u, v⟩."""
        if u.terms != v.terms:
            return Scalar(self, _product(u.terms, v.terms))
        key = u.key
        if key not in self._squares:
            self._squares[key] = Scalar(self, _product(u.terms, u.terms))
        return self._squares[key]

    def norm(self, v: "Point", exponent: Fraction = Fraction(1)) -> "Scalar":
        """‖v‖ᵖ for 0 ≤ p ≤ 2."""
        if exponent > 1:
            return self.norm(v) * self.norm(v, exponent - 1)
        if not exponent:
            return self.number(1)
        if not v.terms:
            return self.number(0)
        if v.terms[max(v.terms)] < 0:
            v = -v
        key = v.key, exponent
        if key not in self._power_numbers:
            if sum(other[0] == key[0] for other in self._power_numbers) >= _MOST_POWERS:
                self.refuse("an exponent is not a simple fraction, such as 1/2, 2/3 or 0.3")
            name = f"‖{v}‖" if exponent == 1 else f"‖{v}‖^{show_fraction(exponent)}"
            self._power_numbers[key] = self._new(name)
            self.powers[self._power_numbers[key]] = v, exponent
        return Scalar(self, {(ONE, self._power_numbers[key]): Fraction(1)})

    def show(self, key: Monomial) -> str:
        """A monomial in words, where the constant is empty."""
        if key[0] not in self.in_named_points:
            return " ".join(self.names[i] for i in key if i != ONE)
        u, v = (Point(self, {i: Fraction(1)}) for i in key)
        return f"‖{u}‖²" if key[0] == key[1] else f"⟨{u}, {v}⟩"

    def refuse(self, reason: str) -> NoReturn:
        """End the run on symbols. The refusal is kept, since a user's `except` may swallow it."""
        self.refusal = self.refusal or NotApplicableError(
            f"This cannot be run on symbols: {reason}. State a fixed step, with what the rule "
            "guarantees as problem.assume(left, right). Or check the lemma at every step of a "
            "real run: prove(lemma, along=solve(..., trace=True))."
        )
        raise self.refusal

    def _new(self, name: str) -> int:
        self.names.append(name)
        return len(self.names) - 1


def _product(u: Mapping[int, Fraction], v: Mapping[int, Fraction]) -> dict[Monomial, Fraction]:
    terms: dict[Monomial, Fraction] = {}
    for i, a in u.items():
        for j, b in v.items():
            key = (i, j) if i <= j else (j, i)
            terms[key] = terms[key] + a * b if key in terms else a * b
    return {key: value for key, value in terms.items() if value}


class _Symbolic:
    """What points and scalars share: neither can be compared, converted or given to numpy."""

    symbols: Symbols
    #: With this, numpy's numbers and arrays leave arithmetic to the methods here.
    __array_priority__ = 1.0

    def _branch(self, *other: object) -> NoReturn:
        self.symbols.refuse(BRANCHES)

    __bool__ = __lt__ = __le__ = __gt__ = __ge__ = __eq__ = __ne__ = _branch

    def __array__(self, *args: object, **options: object) -> NoReturn:
        self.symbols.refuse("it gives a symbol to numpy, which needs numbers")


class Point(_Symbolic):
    """A point of a Hilbert space: a linear combination of vector symbols."""

    def __init__(self, symbols: Symbols, terms: Mapping[int, Fraction]) -> None:
        self.symbols, self.terms = symbols, terms

    @cached_property
    def key(self) -> tuple[tuple[int, int, int], ...]:
        """Equal for equal points, and hashable."""
        return tuple(sorted((i, *c.as_integer_ratio()) for i, c in self.terms.items()))

    @cached_property
    def named(self) -> dict[int, Fraction]:
        """The coefficient of each named point."""
        total: dict[int, Fraction] = {}
        for i, coefficient in self.terms.items():
            total = added(total, coefficient, self.symbols.in_named_points[i])
        return total

    def copy(self) -> "Point":
        return self

    def __add__(self, other: Any) -> "Point":
        return Point(self.symbols, added(self.terms, 1, self.symbols.point(other).terms))

    def __sub__(self, other: Any) -> "Point":
        return Point(self.symbols, added(self.terms, -1, self.symbols.point(other).terms))

    def __rsub__(self, other: Any) -> "Point":
        return -self + other

    def __neg__(self) -> "Point":
        return self * -1

    def __mul__(self, factor: Any) -> "Point":
        return Point(self.symbols, added({}, self.symbols.fixed(factor), self.terms))

    def __truediv__(self, divisor: Any) -> "Point":
        return self * (1 / self.symbols.fixed(divisor))

    __radd__, __rmul__ = __add__, __mul__

    def _in_place(self, other: object) -> NoReturn:
        # On arrays this would also change every other name for the same point.
        self.symbols.refuse("it changes a point in place. Write x = x + v, and not x += v")

    __iadd__ = __isub__ = __imul__ = __itruediv__ = _in_place

    def _coordinates(self, *args: object) -> NoReturn:
        self.symbols.refuse(
            "it computes with or branches on the coordinates of a point, where a proof has only "
            "problem.inner and problem.norm"
        )

    __abs__ = __len__ = __iter__ = __getitem__ = __setitem__ = __pow__ = _coordinates
    __matmul__ = __rmatmul__ = _coordinates

    def __getattr__(self, name: str) -> NoReturn:
        if not name.startswith("_") and hasattr(np.ndarray, name):
            self._coordinates()
        raise AttributeError(name)

    def __array_function__(self, function: Any, *args: object) -> "Point":
        if function is np.zeros_like:
            return self * 0
        if function in (np.array_equal, np.allclose, np.any, np.all):
            self._branch()
        self._coordinates()

    def __repr__(self) -> str:
        return show_sum((c, self.symbols.names[i]) for i, c in sorted(self.named.items()))


class Scalar(_Symbolic):
    """A number that depends on the points: a sum of monomials."""

    def __init__(self, symbols: Symbols, terms: Mapping[Monomial, Fraction]) -> None:
        self.symbols, self.terms = symbols, terms

    @property
    def is_sum_of_norms(self) -> bool:
        """Whether it is linear in 1 and the powers of norms, so that it can be multiplied."""
        return all(key[0] == ONE for key in self.terms)

    def __add__(self, other: Any) -> "Scalar":
        return Scalar(self.symbols, added(self.terms, 1, self.symbols.number(other).terms))

    def __sub__(self, other: Any) -> "Scalar":
        return Scalar(self.symbols, added(self.terms, -1, self.symbols.number(other).terms))

    def __rsub__(self, other: Any) -> "Scalar":
        return -self + other

    def __neg__(self) -> "Scalar":
        return self * -1

    def __mul__(self, other: Any) -> "Scalar":
        symbols = self.symbols
        if not isinstance(other, Scalar):
            if isinstance(other, Point):
                symbols.fixed(self)
            return Scalar(symbols, added({}, symbols.fixed(other), self.terms))
        if not (self.is_sum_of_norms and other.is_sum_of_norms):
            symbols.refuse("it has a product of more than two norms")
        first, second = ({key[1]: c for key, c in s.terms.items()} for s in (self, other))
        terms: dict[Monomial, Fraction] = {}
        for (i, j), coefficient in _product(first, second).items():
            if i == j != ONE and symbols.powers[i][1] == 1:
                v = symbols.powers[i][0]
                terms = added(terms, coefficient, symbols.inner(v, v).terms)
            else:
                product: dict[Monomial, Fraction] = {(i, j): coefficient}
                terms = added(terms, 1, product)
        return Scalar(symbols, terms)

    def __truediv__(self, divisor: Any) -> "Scalar":
        return self * (1 / self.symbols.fixed(divisor))

    def __rtruediv__(self, other: Any) -> NoReturn:
        self.symbols.refuse("a step or coefficient depends on the iterates")

    __radd__, __rmul__ = __add__, __mul__

    def __pow__(self, exponent: Any) -> "Scalar":
        power = self.symbols.fixed(exponent)
        if power == 1 or (power > 0 and not self.terms):
            return self
        if power == 2:
            return self * self
        if self.is_sum_of_norms and list(self.terms.values()) == [1] and CONSTANT not in self.terms:
            v, own = self.symbols.powers[next(iter(self.terms))[1]]
            if 0 < own * power <= 2:
                return self.symbols.norm(v, own * power)
        self.symbols.refuse("the only powers in a proof are problem.norm(v) ** p with 0 < p ≤ 2")

    def __abs__(self) -> "Scalar":
        absolute = self.symbols.absolute
        for number, earlier in absolute.items():
            if earlier.terms in (self.terms, (-self).terms):
                return Scalar(self.symbols, {(number,): Fraction(1)})
        value = self.symbols.new_value(f"|{self}|")
        absolute[len(self.symbols.names) - 1] = self
        return value

    def __repr__(self) -> str:
        return show_sum((c, self.symbols.show(key)) for key, c in self.terms.items())

    def __float__(self) -> NoReturn:
        self.symbols.refuse("it needs the value of a number that depends on the iterates")
