"""Proofs from a tape: that a function is a quadratic, and that it is convex within bounds.

Convexity follows from the signs in the rules of differentiation,

    h(u)″ = h″(u) u′² + h′(u) u″        (uv)″ = u″v + 2u′v′ + uv″,

with the signs of values from interval arithmetic. These are the composition rules of disciplined
convex programming, and a rule for products. A proof may be missed, but is never false. At a kink of
a function that they prove convex, the chain rule gives a subgradient, whichever side it takes.
"""

from collections.abc import Callable
from math import inf
from typing import NamedTuple

import numpy as np

from kyfan._autodiff.tape import Tape
from kyfan._numerics.arrays import Vector
from kyfan._numerics.deadline import seconds_left

#: Steps whose degree is the highest of their inputs'.
LINEAR = frozenset(("add", "subtract", "negative", "pick", "join", "sum", "linear"))
CONTINUOUS_KINKS = frozenset(("absolute", "maximum", "minimum"))
#: The signs that a quantity may have besides 0, as bits. The signs of a sum are their union.
ZERO, PLUS, MINUS, ANY = 0, 1, 2, 3
#: The signs of a product, by those of its factors.
TIMES = np.array([[0, 0, 0, 0], [0, 1, 2, 3], [0, 2, 1, 3], [0, 3, 3, 3]])
#: A product of matrices is examined term by term, up to this many terms, which take 0.3 GB.
MOST_TERMS = 2_000_000


def is_piecewise_quadratic(tape: Tape, own: range) -> bool:
    """Whether the output is a polynomial of degree at most 2 in the variables `own`, plus kinks.

    An absolute value, maximum or minimum counts as of degree 2, so that it may be scaled and added,
    and no more. Whole steps are judged, so such a function may be missed.
    """
    if tape.may_branch:
        return False
    degrees = [1.0]
    for operation, inputs, data in tape.steps[1:]:
        of = [degrees[i] for i in inputs]
        if not any(of):
            degree = 0.0
        elif operation == "pick" and inputs == (0,):
            degree = float(((own.start <= data[0]) & (data[0] < own.stop)).any())
        elif operation in LINEAR:
            degree = max(of)
        elif operation in CONTINUOUS_KINKS:
            degree = max(2.0, *of)
        elif operation in ("multiply", "matmul"):
            degree = sum(of)
        elif operation == "divide" and not of[1]:
            degree = of[0]
        elif operation == "power" and tape.steps[inputs[1]][0] == "constant":
            exponents = tape.steps[inputs[1]][2][0]
            degree = 2 * of[0] if np.all(exponents == 2) else inf
        else:
            degree = inf
        degrees.append(degree)
    return degrees[tape.output] <= 2


class Enclosure(NamedTuple):
    """What is known of each entry of a step, while the variables range over a box."""

    #: Bounds on the value. They are NaN where nothing is known.
    low: Vector
    high: Vector
    #: The first and last variable that it depends on. For a constant they are ∞ and −∞.
    first: Vector
    last: Vector
    #: The signs of its partial derivatives, and of its second derivative along any line.
    monotonicity: np.ndarray
    curvature: np.ndarray

    @property
    def is_convex(self) -> np.ndarray:
        return self.curvature & MINUS == 0

    @property
    def is_affine(self) -> np.ndarray:
        return np.equal(self.curvature, ZERO)

    @property
    def varies(self) -> np.ndarray:
        return self.first <= self.last

    @property
    def sign(self) -> np.ndarray:
        return _signs(self.low, self.high)

    def at(self, places: np.ndarray) -> "Enclosure":
        return Enclosure(*(part[places] for part in self))


def enclose(tape: Tape, lower: Vector, upper: Vector) -> Enclosure:
    """What can be proved of each output on a box. A variable with equal bounds is a constant."""
    is_free, index = lower < upper, np.arange(lower.size)
    first, last = np.where(is_free, index, inf), np.where(is_free, index, -inf)
    known = {0: Enclosure(lower, upper, first, last, PLUS * is_free, np.zeros(lower.size, int))}
    last_use = {i: k for k, (_, inputs, _) in enumerate(tape.steps) for i in inputs}
    with np.errstate(all="ignore"):
        for k, (operation, inputs, data) in enumerate(tape.steps[1 : tape.output + 1], 1):
            seconds_left()
            if operation == "multiply" and inputs[0] == inputs[1]:
                known[k] = _entrywise("power", known[inputs[0]], _constant(np.array([2.0])))
            else:
                known[k] = _step(operation, [known[i] for i in inputs], data)
            for i in set(inputs):
                if last_use[i] == k and i != tape.output:
                    del known[i]
    return _unknown(known[tape.output]) if tape.may_branch else known[tape.output]


def _step(operation: str, inputs: list[Enclosure], data: tuple[np.ndarray, ...]) -> Enclosure:
    match operation:
        case "constant":
            return _constant(data[0])
        case "pick":
            return inputs[0].at(data[0])
        case "join":
            return Enclosure(*map(np.concatenate, zip(*inputs, strict=True)))
        case "sum":
            return _sums(inputs[0], np.zeros(inputs[0].low.size, int), 1)
        case "linear":
            shape, rows, columns, entries = data
            return _sums(_product(_constant(entries), inputs[0].at(columns)), rows, shape[0])
        case "matmul":
            return _matrix_product(inputs[0], inputs[1], data[0].item())
    return _entrywise(operation, *inputs)


def _entrywise(operation: str, *inputs: Enclosure) -> Enclosure:
    size = np.broadcast_shapes(*(one.low.shape for one in inputs))[0]
    inputs = tuple(one if one.low.size == size else one.at(np.zeros(size, int)) for one in inputs)
    varies = np.logical_or.reduce([one.varies for one in inputs])
    if varies.all():
        return _rule(operation, *inputs)
    values = _constant(np.asarray(_function(operation)(*(one.low for one in inputs)), float))
    return _either(varies, _rule(operation, *inputs), values) if varies.any() else values


def _rule(operation: str, *inputs: Enclosure) -> Enclosure:
    u, v = inputs[0], inputs[-1]
    match operation:
        case "add":
            return _sum(u, v)
        case "subtract":
            return _sum(u, _negative(v))
        case "negative":
            return _negative(u)
        case "multiply":
            return _product(u, v)
        case "divide":
            return _product(u, _entrywise("power", v, _constant(np.array([-1.0]))))
        case "maximum":
            return _maximum(u, v)
        case "minimum":
            return _negative(_maximum(_negative(u), _negative(v)))
        case "where":
            return _either(u.varies, _unknown(u), _either(u.low != 0, inputs[1], v))
        case "power" if not v.varies.any():
            return _power(u, v.low)
        case "power" if not u.varies.any() and (u.low > 0).all():
            return _rule("exp", _product(_constant(np.log(u.low)), v))
        case "exp" | "expm1":
            return _composed(_function(operation), u, PLUS, PLUS)
        case "log" | "sqrt" | "log1p":
            is_defined = u.low >= (-1 if operation == "log1p" else 0)
            return _either(is_defined, _composed(_function(operation), u, PLUS, MINUS), _unknown(u))
        case "absolute":
            # At u = 0 the chain rule may take either side, even if u never changes its sign.
            sign = np.where((u.low > 0) | (u.high < 0), u.sign, ANY)
            return _composed(np.absolute, u, sign, PLUS)
        case "cosh":
            return _composed(np.cosh, u, u.sign, PLUS)
        case "tanh" | "arctan":
            return _composed(_function(operation), u, PLUS, TIMES[MINUS, u.sign])
    return _unknown(u)


def _function(operation: str) -> Callable[..., Vector]:
    if operation == "erf":
        from scipy.special import erf

        return erf
    return getattr(np, operation)


def _signs(low: Vector, high: Vector) -> np.ndarray:
    return PLUS * ~(high <= 0) | MINUS * ~(low >= 0)


def _constant(values: Vector) -> Enclosure:
    never, zero = np.full(values.size, inf), np.zeros(values.size, int)
    return Enclosure(values, values, never, -never, zero, zero)


def _unknown(like: Enclosure) -> Enclosure:
    size = like.low.size
    nan, every, signs = np.full(size, np.nan), np.full(size, inf), np.full(size, ANY)
    return Enclosure(nan, nan, -every, every, signs, signs)


def _either(condition: np.ndarray, u: Enclosure, v: Enclosure) -> Enclosure:
    return Enclosure(*(np.where(condition, a, b) for a, b in zip(u, v, strict=True)))


def _variables(u: Enclosure, v: Enclosure) -> tuple[Vector, Vector]:
    return np.minimum(u.first, v.first), np.maximum(u.last, v.last)


def _negative(u: Enclosure) -> Enclosure:
    monotonicity, curvature = TIMES[MINUS, u.monotonicity], TIMES[MINUS, u.curvature]
    return Enclosure(-u.high, -u.low, u.first, u.last, monotonicity, curvature)


def _sum(u: Enclosure, v: Enclosure) -> Enclosure:
    monotonicity, curvature = u.monotonicity | v.monotonicity, u.curvature | v.curvature
    return Enclosure(u.low + v.low, u.high + v.high, *_variables(u, v), monotonicity, curvature)


def _sums(terms: Enclosure, rows: np.ndarray, count: int) -> Enclosure:
    """`count` sums, of which each term goes to the one that `rows` names."""
    total = Enclosure(*map(np.copy, _constant(np.zeros(count))))
    combinations = np.add, np.add, np.minimum, np.maximum, np.bitwise_or, np.bitwise_or
    for combine, whole, part in zip(combinations, total, terms, strict=True):
        combine.at(whole, rows, part)
    return total


def _maximum(u: Enclosure, v: Enclosure) -> Enclosure:
    low, high = np.maximum(u.low, v.low), np.maximum(u.high, v.high)
    curvature = u.curvature | v.curvature | PLUS
    return Enclosure(low, high, *_variables(u, v), u.monotonicity | v.monotonicity, curvature)


def _product(u: Enclosure, v: Enclosure) -> Enclosure:
    """The sign of u′v′ is known only where both depend on one and the same variable."""
    left, right = np.array([u.low, u.low, u.high, u.high]), np.array([v.low, v.high] * 2)
    corners = left * right
    corners[((left == 0) & np.isinf(right)) | (np.isinf(left) & (right == 0))] = 0.0
    (first, last), u_sign, v_sign = _variables(u, v), u.sign, v.sign
    in_one_variable = TIMES[u.monotonicity, v.monotonicity]
    cross = np.where(first == last, in_one_variable, ANY * (u.varies & v.varies))
    monotonicity = TIMES[u.monotonicity, v_sign] | TIMES[u_sign, v.monotonicity]
    curvature = TIMES[u.curvature, v_sign] | cross | TIMES[u_sign, v.curvature]
    low, high = corners.min(axis=0), corners.max(axis=0)
    return Enclosure(low, high, first, last, monotonicity, curvature)


def _matrix_product(left: Enclosure, right: Enclosure, inner: int) -> Enclosure:
    m, n = left.low.size // inner, right.low.size // inner
    if m * inner * n > MOST_TERMS:
        return _unknown(_constant(np.zeros(m * n)))
    i, k, j = np.indices((m, inner, n)).reshape(3, -1)
    return _sums(_product(left.at(i * inner + k), right.at(k * n + j)), i * n + j, m * n)


def _power(u: Enclosure, p: Vector) -> Enclosure:
    """uᵖ, for a base that is never negative or an exponent that is a natural number."""
    is_even, is_odd = p % 2 == 0, p % 2 == 1
    monotonicity = TIMES[_signs(p, p), np.where(is_even, u.sign, PLUS)]
    curvature = TIMES[_signs(p * (p - 1), p * (p - 1)), np.where(is_odd, u.sign, PLUS)]
    is_defined = np.isfinite(p) & ((u.low >= 0) | ((is_even | is_odd) & (p > 0)))
    # Adding 0 turns a bound of −0 into 0, whose reciprocal has the right sign.
    power = _composed(lambda base: (base + 0.0) ** p, u, monotonicity, curvature)
    return _either(is_defined, power, _unknown(u))


def _composed(
    h: Callable[[Vector], Vector],
    u: Enclosure,
    monotonicity: np.ndarray | int,
    curvature: np.ndarray | int,
) -> Enclosure:
    """h(u), from the signs of h′ and h″, for an h that is monotone on each side of 0."""
    values = np.array([h(u.low), h(u.high), h(np.clip(0.0, u.low, u.high))])
    low, high = values.min(axis=0), values.max(axis=0)
    curvature = curvature | TIMES[monotonicity, u.curvature]
    return Enclosure(low, high, u.first, u.last, TIMES[monotonicity, u.monotonicity], curvature)
