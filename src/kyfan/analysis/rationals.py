"""Exact fractions: the one that a float stands for, the simplest near it, and their text."""

import math
import numbers
from fractions import Fraction
from typing import Any

from kyfan.errors import InputError

#: A float this close to a short decimal or fraction, relative to its size, is taken for that
#: number. It covers the rounding in a formula such as 1 − 2 · 0.8 · 0.5.
READING_ERROR = 2.0**-50
_SHORT_DIGITS, _SHORT_DENOMINATOR = 12, 10**6


def rational(value: Any) -> Fraction:
    """The exact number that a float stands for: 1/5 for 0.19999999999999996, and 1/3 for 1 / 3."""
    if isinstance(value, Fraction):
        return value
    if isinstance(value, numbers.Integral):
        return Fraction(int(value))
    value = float(value)
    if not math.isfinite(value):
        raise InputError(f"A proof needs finite numbers, not {value}.")
    decimal = f"{value:.{_SHORT_DIGITS}g}"
    if abs(float(decimal) - value) <= READING_ERROR * abs(value):
        return Fraction(decimal)
    unit = Fraction(10) ** math.floor(math.log10(abs(value)))
    short = (Fraction(value) / unit).limit_denominator(_SHORT_DENOMINATOR) * unit
    return short if abs(short - value) <= READING_ERROR * abs(value) else Fraction(repr(value))


def show_fraction(value: Fraction) -> str:
    """A short decimal or fraction if one is exact, and else six digits followed by an ellipsis."""
    text = f"{float(value):.15g}"
    if Fraction(text) != value:
        is_short = max(abs(value.numerator), value.denominator) < _SHORT_DENOMINATOR
        text = str(value) if is_short else f"{float(value):.6g}…"
    return text.replace("-", "−", value < 0)


def simplest(x: float, error: float) -> Fraction:
    """The first convergent of the continued fraction of x that is within `error` of it."""
    top, bottom = float(x).as_integer_ratio()
    p, q, last_p, last_q = 1, 0, 0, 1
    if abs(x) <= error:
        return Fraction(0)
    while True:
        whole, rest = divmod(top, bottom)
        p, q, last_p, last_q = whole * p + last_p, whole * q + last_q, p, q
        if not rest or abs(p / q - x) <= error:
            return Fraction(p, q)
        top, bottom = bottom, rest
