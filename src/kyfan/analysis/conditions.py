"""Decide a theorem's conditions on a sequence: ranges, limits, sums, and bounds in L, γ or β.

A condition fails only on a witness: a term, the limit or sum of a formula, or points that show how
large L must be. It holds only by a formula. Numbers alone give "supported" or "undecided".
"""

import inspect
import math
from collections.abc import Callable, Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from kyfan._numerics.arrays import EPS
from kyfan._numerics.inputs import as_number
from kyfan._tables.text import number
from kyfan.analysis.conditions_sequence import StatedSequence
from kyfan.analysis.findings import Finding, Verdict, show_all, worst
from kyfan.errors import InputError
from kyfan.methods.theorems import Bound, Condition

#: From a constant's symbol to the finding that gives its value.
Constants = Callable[[str], Finding]

#: The symbol of each constant, by the name that a bound's argument may have.
SYMBOLS = {"L": "L", "gamma": "γ", "γ": "γ", "beta": "β", "β": "β"}
#: Two numbers that agree to this relative error may be equal but for rounding.
ROUNDING = 1e-12
#: The same for a bound that is computed from an eigenvalue.
CONSTANT_ERROR = 1e-9
#: A term such as 1 − αₙ − βₙ has the rounding error of 1, however small it is.
_CANCELLATION = 4 * EPS
#: Any larger L is valid too, and any smaller γ. So a bound is tried at L · t and γ / t for these t.
_WEAKER = (1.0, 1.01, 2.0, 1e3, 1e9)


class Relation(NamedTuple):
    """One of the keywords that bound a sequence."""

    #: 1 if the sequence must lie above the bound, and −1 if below.
    side: int
    sign: str
    #: "liminf" or "limsup", or "" if it concerns every term.
    tail: str = ""

    @property
    def is_strict(self) -> bool:
        return self.sign in "<>"


RELATIONS = {
    "above": Relation(1, ">"),
    "at_least": Relation(1, "≥"),
    "below": Relation(-1, "<"),
    "at_most": Relation(-1, "≤"),
    "liminf_above": Relation(1, ">", "liminf"),
    "limsup_below": Relation(-1, "<", "limsup"),
}
KEYWORDS = ("above", "at_least", "below", "at_most", "limit", "liminf_above", "limsup_below", "sum")


def stated(condition: Condition) -> list[str]:
    """The keywords that a condition uses, after checking their values."""
    used = [keyword for keyword in KEYWORDS if getattr(condition, keyword) is not None]
    for keyword in used:
        value = getattr(condition, keyword)
        if keyword == "sum":
            if value not in ("finite", "infinite"):
                raise InputError(f'sum must be "finite" or "infinite", not {value!r:.60}.')
        elif keyword == "limit":
            as_number(keyword, value, -math.inf, ends="[]")
        elif callable(value):
            constants_in(value)
        elif isinstance(value, str):
            raise InputError(
                f"{keyword} must be a number, or a function such as lambda L: 1 / L, not text."
            )
        else:
            as_number(keyword, value, -math.inf, ends="[]")
    return used


def constants_in(bound: Callable[..., float]) -> dict[str, str]:
    """The symbol of each argument of a bound."""
    parameters = inspect.signature(bound).parameters.values()
    names = [p.name for p in parameters if p.default is p.empty]
    if unknown := [name for name in names if name not in SYMBOLS]:
        raise InputError(
            f"A bound is a function of L, gamma or beta, not of {unknown[0]}. For a bifunction, "
            "c₁ = c₂ = L/2. To compare two sequences, require their difference to be above 0."
        )
    return {name: SYMBOLS[name] for name in names}


def decide(condition: Condition, terms: StatedSequence, constants: Constants) -> Iterator[Finding]:
    """Yield a finding for each keyword of a condition, named by what it asks, as "step < 1/L"."""
    for keyword in stated(condition):
        value, name = getattr(condition, keyword), condition.name
        if keyword == "limit":
            yield Finding(f"{name} → {number(value)}", *_limit(terms, value))
        elif keyword == "sum":
            term = name if condition.power == 1 else f"{name}^{condition.power}"
            words = f"Σ {term} {'<' if value == 'finite' else '='} ∞"
            yield Finding(words, *_sum(terms, value, condition.power))
        else:
            relation = RELATIONS[keyword]
            subject = name if terms.is_constant else f"{relation.tail} {name}".strip()
            words = f"{subject} {relation.sign} {_text(value)}"
            if callable(value):
                yield _with_constants(words, terms, relation, value, constants)
            else:
                yield Finding(words, *_compare(terms, relation, float(value)))


def _text(bound: Bound) -> str:
    if not callable(bound):
        return number(bound)
    import sympy

    from kyfan.analysis.conditions_formula import formula_of, text_of

    symbols = constants_in(bound)
    formula = formula_of(bound, {n: sympy.Symbol(s, positive=True) for n, s in symbols.items()})
    return f"its bound in {' and '.join(symbols.values())}" if formula is None else text_of(formula)


Outcome = tuple[Verdict, str]


def _with_constants(
    words: str,
    terms: StatedSequence,
    relation: Relation,
    bound: Callable[..., float],
    constants: Constants,
) -> Finding:
    """Decide a bound such as step < 1/L.

    It holds if it is met with constants that are known to be valid. It fails only if it is broken
    with the best constants that the problem can have, and weaker ones do not loosen it.
    """
    symbols = constants_in(bound)
    found = {name: constants(symbol) for name, symbol in symbols.items()}
    formula, side = _text(bound), relation.side
    why = f"No valid value of {' or '.join(symbols.values())} is known."
    for name, finding in found.items():
        if finding.verdict == Verdict.FAILS:
            return Finding(words, Verdict.UNDECIDED, f"The problem has no {symbols[name]}.")

    valid = {name: f.constant for name, f in found.items() if f.constant is not None}
    if len(valid) == len(found):
        value = _evaluate(bound, valid)
        # Move the bound by the constant's error, so that a step of 1/L meets ≤ and does not meet <.
        margin = side * CONSTANT_ERROR * (1 if relation.is_strict else -1)
        verdict, evidence = _compare(terms, relation, value * (1 + margin * np.sign(value)))
        given = " and ".join(f"{symbols[name]} = {number(x)}" for name, x in valid.items())
        why = f"{evidence} With {given}, {formula} = {number(value)}."
        overall = worst([verdict, *(finding.verdict for finding in found.values())])
        if any(finding.verdict != Verdict.HOLDS for finding in found.values()):
            why += " That is a search's estimate."
        if verdict != Verdict.FAILS:
            return Finding(words, overall, why)

    forced = {name: f.bound for name, f in found.items() if f.bound is not None}
    if len(forced) == len(found):
        choices = [
            [x * factor if symbols[name] == "L" else x / factor for factor in _WEAKER]
            for name, x in forced.items()
        ]
        values = [_evaluate(bound, dict(zip(forced, c, strict=True))) for c in product(*choices)]
        value = values[0]
        lenient = value * (1 - side * CONSTANT_ERROR * np.sign(value))
        verdict, evidence = _compare(terms, relation, lenient)
        if verdict == Verdict.FAILS and all(side * v >= side * lenient for v in values):
            given = " and ".join(
                f"{symbols[name]} {'≥' if symbols[name] == 'L' else '≤'} {number(x)}"
                for name, x in forced.items()
            )
            evidence += f" But {given}, so {formula} {'≥' if side > 0 else '≤'} {number(value)}."
            points = {
                f"{point} (for {symbols[name]})" if len(found) > 1 else point: x
                for name, finding in found.items()
                for point, x in finding.witness.items()
            }
            if points:
                evidence += f" The points that show it are {show_all(points)}."
            return Finding(words, Verdict.FAILS, evidence, points)
    return Finding(
        words,
        Verdict.UNDECIDED,
        f"{why} Nothing shows the bound to be broken by more than rounding.",
    )


def _evaluate(bound: Callable[..., float], constants: dict[str, float]) -> float:
    """Evaluate a bound in numpy's floats, so that 1/L is infinite at L = 0."""
    with np.errstate(all="ignore"):
        return float(bound(**{name: np.float64(x) for name, x in constants.items()}))


def _compare(terms: StatedSequence, relation: Relation, bound: float) -> Outcome:
    if math.isnan(bound):
        return Verdict.UNDECIDED, "The bound has no value."
    if terms.is_constant:
        return _compare_number(float(terms.values[0]), relation, bound, "It is")
    if relation.tail:
        return _compare_tail(terms, relation, bound)
    return _compare_terms(terms, relation, bound)


def _compare_number(value: float, relation: Relation, bound: float, subject: str) -> Outcome:
    evidence = f"{subject} {number(value)}."
    if value == bound:
        return Verdict.FAILS if relation.is_strict else Verdict.HOLDS, evidence
    if math.isclose(value, bound, rel_tol=ROUNDING):
        verdict = Verdict.UNDECIDED if relation.is_strict else Verdict.HOLDS
        return verdict, f"{subject} {number(value)}, which is the bound to within rounding."
    if bound == 0 and abs(value) <= _CANCELLATION:
        return Verdict.UNDECIDED, f"{evidence} That may be 0 but for a rounding error."
    return Verdict.HOLDS if relation.side * (value - bound) > 0 else Verdict.FAILS, evidence


def _compare_tail(terms: StatedSequence, relation: Relation, bound: float) -> Outcome:
    limits = [tail.limit for tail in terms.tails() if tail.limit is not None]
    if len(limits) < len(terms.tails()):
        return _by_numbers(
            terms, bool(terms.trend and terms.trend.stays_beyond(bound, relation.side))
        )
    extreme = min(limits) if relation.side > 0 else max(limits)
    subject = "Its limit is" if len(set(limits)) == 1 else f"Its {relation.tail} is"
    return _compare_number(extreme, relation, bound, subject)


def _compare_terms(terms: StatedSequence, relation: Relation, bound: float) -> Outcome:
    values, side = terms.values, relation.side
    gaps = side * (values - bound)
    broken = gaps < -(ROUNDING * np.abs(values) + _CANCELLATION)
    if relation.is_strict:
        # A term such as 1 − 2⁻ⁿ is rounded to its bound, but only after one that was close.
        close = gaps <= ROUNDING * np.maximum(np.abs(values), 1.0)
        after_close = np.concatenate([[False], np.logical_or.accumulate(close)[:-1]])
        broken |= (gaps == 0) & ~after_close
    if broken.any():
        n = int(broken.argmax()) + 1
        evidence = f"At {terms.index} = {n} it is {number(values[n - 1])}."
        if broken.sum() > 1:
            evidence += f" Of the first {values.size:,} terms, {broken.sum():,} are out of range."
        return Verdict.FAILS, evidence
    tails = terms.tails()
    weak = relation._replace(sign="≥" if side > 0 else "≤")
    limits = [tail.limit for tail in tails if tail.limit is not None]
    at_limits = [_compare_number(limit, weak, bound, "")[0] for limit in limits]
    for limit, verdict in zip(limits, at_limits, strict=True):
        if verdict == Verdict.FAILS:
            return Verdict.FAILS, f"Its terms come ever closer to {number(limit)}."
    checked = f"The first {values.size:,} terms are in range"
    if (gaps < 0).any() or Verdict.UNDECIDED in at_limits:
        return Verdict.SUPPORTED, f"{checked}, to within rounding."
    if len(limits) == len(tails) and all(tail.direction is not None for tail in tails):
        return Verdict.HOLDS, f"{checked}, and the rest are monotone and stay so."
    return Verdict.SUPPORTED, f"{checked}."


def _limit(terms: StatedSequence, wanted: float) -> Outcome:
    if terms.is_constant:
        limits, evidence = [float(terms.values[0])], f"It is the constant {terms.text}."
    else:
        limits = [tail.limit for tail in terms.tails() if tail.limit is not None]
        if len(limits) < len(terms.tails()):
            return _by_numbers(terms, bool(terms.trend and terms.trend.tends_to(wanted)))
        evidence = f"Its limit is {number(limits[0])}."
        if len(set(limits)) > 1:
            even, odd = map(number, limits)
            evidence = f"Its even terms tend to {even}, and its odd terms to {odd}."
    if all(math.isclose(limit, wanted, rel_tol=ROUNDING) for limit in limits):
        return Verdict.HOLDS, evidence
    # 1 − 0.9 − 0.1 is not 0 in floating point.
    rounding = ROUNDING * float(np.abs(terms.values).max())
    if all(abs(limit - wanted) <= rounding for limit in limits):
        return Verdict.UNDECIDED, f"{evidence} That may be a rounding error."
    return Verdict.FAILS, evidence


def _sum(terms: StatedSequence, wanted: str, power: int) -> Outcome:
    if terms.is_constant:
        value = terms.values[0] ** power
        totals: list[float | None] = [math.copysign(math.inf, value) if value else 0.0]
        reason = f"It is the constant {terms.text}, so"
    else:
        totals = [tail.total for tail in terms.tails(power)]
        reason = "By comparison with Bertrand's series,"
    known = [total for total in totals if total is not None]
    total = sum(known)
    # Terms of both signs, each kind with an infinite sum, may or may not cancel.
    if len(known) < len(totals) or math.isnan(total):
        return _by_numbers(terms, bool(terms.trend and terms.trend.has_sum(wanted, power)))
    if total and _limit(terms, 0.0)[0] == Verdict.UNDECIDED:
        return Verdict.UNDECIDED, "The limit of its terms is 0 but for a rounding error."
    is_met = total == 0 if wanted == "finite" else total == math.inf
    evidence = f"{reason} the sum is {'finite' if total == 0 else number(total)}."
    return Verdict.HOLDS if is_met else Verdict.FAILS, evidence


def _by_numbers(terms: StatedSequence, is_suggested: bool) -> Outcome:
    why = "It has no formula" if terms.formula is None else "Its formula was not decided"
    size, last = terms.values.size, number(terms.values[-1])
    if is_suggested:
        return Verdict.SUPPORTED, f"{why}. Its first {size:,} terms suggest it, and end at {last}."
    return Verdict.UNDECIDED, f"{why}, and its first {size:,} terms, to {last}, do not settle it."
