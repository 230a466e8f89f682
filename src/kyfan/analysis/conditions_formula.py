"""The formula of a sequence, and what sympy can tell of its tail.

Only formulas in powers, exponentials, logarithms and factorials are decided. Each is eventually
monotone and of one sign, so it has a limit, and Bertrand's tests settle nearly every sum.
sympy's own test of convergence is not used, and each limit that it gives is checked against values.
"""

import builtins
import dis
import math
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from types import CellType, FunctionType, SimpleNamespace
from typing import Any, NamedTuple

import mpmath
import numpy as np
import sympy
from sympy.printing.precedence import PRECEDENCE

from kyfan._numerics.process import run_in_child, timeout
from kyfan.analysis.rationals import rational
from kyfan.errors import KyFanError

N = sympy.Symbol("n", integer=True, positive=True)
#: The real variable of limits and derivatives.
_X = sympy.Symbol("x", positive=True)
#: sympy has this many seconds for one attempt at a formula.
SECONDS = 10.0
#: A ratio of polynomials is quick to decide if it has no more operations, and no higher power.
_QUICK_OPERATIONS, _QUICK_POWER = 30, 6
#: A limit is checked at 10 to these powers, with enough digits to tell n + 1 from n there.
_DECADES, _DIGITS = (8, 32, 128), 600
#: From the first of them to the last, the distance to a limit must fall to this fraction.
#: 1 / log log log n falls to 0.61.
_APPROACH = 0.75
#: A formula must give the function's own values to this relative error.
_AGREEMENT = 1e-6

_FUNCTIONS: dict[str, Any] = {
    **{name: getattr(sympy, name) for name in ("sqrt", "exp", "log", "factorial", "sin", "cos")},
    **dict.fromkeys(("pow", "power"), sympy.Pow),
    **dict.fromkeys(("min", "minimum"), sympy.Min),
    **dict.fromkeys(("max", "maximum"), sympy.Max),
    "log2": lambda x: sympy.log(x, 2),
    "log10": lambda x: sympy.log(x, 10),
    "log1p": lambda x: sympy.log(1 + x),
    "float": lambda x: x,
}
_MODULE = SimpleNamespace(**_FUNCTIONS, e=sympy.E, pi=sympy.pi)
_DECIDED = (sympy.exp, sympy.log, sympy.factorial, sympy.Min, sympy.Max)


class Tail(NamedTuple):
    """What is known of a sequence far out. None means that it is not known."""

    limit: float | None = None
    #: Whether it strictly rises (1), strictly falls (−1) or is constant (0) from a given term on.
    direction: int | None = None
    #: The sum of the tail: 0 if it converges absolutely, and otherwise ∞ or −∞.
    total: float | None = None


def formula_of(function: Any, symbols: Mapping[str, Any] | None = None) -> Any:
    """Call a function on the symbol n, or on named symbols. None if that gives no formula."""
    try:
        twin = _symbolic(function, ())
        value = twin(N) if symbols is None else twin(**symbols)
        formula = sympy.sympify(value, strict=True)
        exact = {x: sympy.Rational(rational(x)) for x in formula.atoms(sympy.Float)}
        return formula.xreplace(exact)
    except Exception:  # A user's function may do anything with a symbol.
        return None


def _symbolic(value: Any, callers: tuple[Any, ...]) -> Any:
    """Return a copy of a function that calls sympy in place of numpy and math.

    Its globals and its closure are converted likewise. Data are returned as they are.
    """
    if value is np or value is math:
        return _MODULE
    for name, function in _FUNCTIONS.items():
        if any(value is getattr(module, name, _MODULE) for module in (np, math, builtins)):
            return function
    if not callable(value):
        return value
    # `n == 5` is simply false of a symbol, so a function that branches has no one formula.
    if not isinstance(value, FunctionType) or value in callers or _branches(value):
        raise TypeError("The function is no formula.")
    callers = (*callers, value)
    known = vars(builtins) | value.__globals__
    used = {i.argval for i in dis.get_instructions(value) if i.opname == "LOAD_GLOBAL"}
    names = {name: _symbolic(known[name], callers) for name in used}
    cells = tuple(CellType(_symbolic(c.cell_contents, callers)) for c in value.__closure__ or ())
    twin = FunctionType(value.__code__, names, None, value.__defaults__, cells)
    twin.__kwdefaults__ = value.__kwdefaults__
    return twin


def _branches(function: FunctionType) -> bool:
    words = ("JUMP", "COMPARE", "CONTAINS")
    return any(word in i.opname for i in dis.get_instructions(function) for word in words)


def agrees(formula: Any, values: Mapping[int, float]) -> bool:
    """Whether a formula has these values, by their index."""
    rounding = 1e-12 * max(map(abs, values.values()))
    try:
        term = sympy.lambdify(N, formula, "mpmath")
        with mpmath.workdps(50):
            return all(
                math.isclose(term(mpmath.mpf(n)), value, rel_tol=_AGREEMENT, abs_tol=rounding)
                for n, value in values.items()
            )
    except (ArithmeticError, NameError, TypeError, ValueError):
        return False


def text_of(formula: Any, index: str = "n") -> str:
    """Such as "1/(n + 1)^2". A long fraction is shown as a decimal."""
    long = {x: sympy.Float(x, 6) for x in formula.atoms(sympy.Rational) if x.q > 1000}
    text = _Printer({"full_prec": False}).doprint(
        formula.xreplace({**long, N: sympy.Symbol(index)})
    )
    text = re.sub(r"(?<![\w.^])([\d.]+)\*(?![\d*])", r"\1", text.replace("**", "^"))  # 2L, not 2·L
    return text.replace("*", "·").replace("-", "−")


class _Printer(sympy.StrPrinter):
    def _print_Pow(self, power: Any, rational: bool = False) -> str:
        if power.exp.is_Rational and power.exp < 0:
            return f"1/{self.parenthesize(1 / power, PRECEDENCE['Mul'])}"
        return str(super()._print_Pow(power, rational))


@cache
def tails_of(formula: Any, first: int, power: int) -> tuple[Tail, ...]:
    """The tail from the term `first` on, with the sum of a power of its terms.

    A formula in (−1)ⁿ or n mod 2 has two tails: the even terms, and the odd.
    """
    powers = formula.atoms(sympy.Pow)
    if (
        formula.is_rational_function(N)
        and sympy.count_ops(formula) <= _QUICK_OPERATIONS
        and math.prod(abs(p.exp) for p in powers if p.base.has(N)) <= _QUICK_POWER
    ):
        return _tails(formula, first, power, limit_only=False)
    # If the derivative or the sum takes too long, the limit alone may not.
    for limit_only in False, True:
        with suppress(KyFanError):
            return run_in_child(_tails_in_time, formula, first, power, limit_only)
    return (Tail(),)


def _tails_in_time(formula: Any, first: int, power: int, limit_only: bool) -> tuple[Tail, ...]:
    with timeout(SECONDS, "sympy took too long."):
        return _tails(formula, first, power, limit_only)


def _tails(formula: Any, first: int, power: int, limit_only: bool) -> tuple[Tail, ...]:
    if _is_regular(formula):
        return (_tail(formula, first, power, limit_only),)
    halves = [formula.subs(N, 2 * N + odd) for odd in (0, 1)]
    if all(map(_is_regular, halves)):
        return tuple(_tail(half, first // 2 - 1, power, limit_only) for half in halves)
    return (Tail(),)


def _is_regular(formula: Any) -> bool:
    """Whether nothing in it can oscillate."""
    return all(isinstance(f, _DECIDED) for f in formula.atoms(sympy.Function)) and all(
        p.base.subs(N, N + 100).is_positive for p in formula.atoms(sympy.Pow) if p.exp.has(N)
    )


def _tail(formula: Any, first: int, power: int, limit_only: bool) -> Tail:
    term = formula.subs(N, _X)
    eventual = _attempt(_eventual, term)
    if eventual is None:
        return Tail()
    limit = _attempt(_limit, eventual)
    value = None if limit is None else float(limit)
    if limit_only:
        return Tail(value)
    return Tail(
        value,
        _attempt(_direction, term, first),
        _attempt(_total, eventual**power, None if limit is None else limit**power),
    )


def _attempt(function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except Exception:  # sympy and mpmath give up with errors of many kinds.
        return None


def _far_values(term: Any) -> list[Any]:
    with mpmath.workdps(_DIGITS):
        function = sympy.lambdify(_X, term, "mpmath")
        return [mpmath.mpf(function(mpmath.mpf(10) ** decade)) for decade in _DECADES]


def _eventual(term: Any) -> Any:
    """Replace each min and max by the argument that it takes far out."""

    def taken(extreme: Any) -> Any:
        (choice,) = (a for a in extreme.args if _far_values(a) == _far_values(extreme))
        return choice

    return term.replace(lambda part: isinstance(part, sympy.Min | sympy.Max), taken)


def _limit(term: Any) -> Any:
    """The limit, if values far out approach what sympy says. Otherwise None."""
    if not term.has(_X):
        return term
    limit, values = sympy.limit(term, _X, sympy.oo), _far_values(term)
    with mpmath.workdps(_DIGITS):
        if limit in (sympy.oo, -sympy.oo):
            if any(value * int(sympy.sign(limit)) <= 0 for value in values):
                return None
            distances = [1 / abs(value) for value in values]
        else:
            exact = mpmath.mpf(sympy.N(limit, _DIGITS))
            distances = [abs(value - exact) for value in values]
        rounding = mpmath.mpf(10) ** (-_DIGITS // 2)
        return limit if distances[-1] <= _APPROACH * distances[0] + rounding else None


def _direction(term: Any, first: int) -> int | None:
    """The sign of the derivative from `first` on, if its form shows that it has one."""
    if not term.has(_X):
        return 0
    shifted = term.subs(_X, _X + first)
    # A sign of the derivative says nothing across a pole.
    for base in (p.base for p in shifted.atoms(sympy.Pow) if not p.exp.is_nonnegative):
        if not _expanded(sympy.numer(sympy.together(base))).is_nonzero:
            return None
    top, bottom = sympy.fraction(sympy.together(shifted.diff(_X)))
    signs = sympy.sign(_expanded(top)) * sympy.sign(bottom)
    return int(signs) if signs in (1, -1) else None


def _expanded(term: Any) -> Any:
    """Multiply out, but leave (1 + 1/x)^(x + 500) whole."""
    return sympy.expand(term, power_exp=False, power_base=False)


def _total(term: Any, limit: Any) -> float | None:
    """Bertrand's tests: compare with 1/nᵖ, then with 1/(n logᵖ n), and so on, until p ≠ 1."""
    if term == 0:
        return 0.0
    signs = {int(mpmath.sign(value)) for value in _far_values(term)}
    if limit is None or signs not in ({1}, {-1}):
        return None
    sign = signs.pop()
    if limit != 0:
        return sign * math.inf
    scaled, scale = sign * term, _X
    for _ in range(3):
        p = _limit(-sympy.log(scaled) / sympy.log(scale))
        if p is None:
            return None
        if p != 1:
            return 0.0 if p > 1 else sign * math.inf
        scaled, scale = scaled * scale, sympy.log(scale)
    return None
