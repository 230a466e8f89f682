"""Classes of problems: their assumptions, and the inequalities that each gives at given points."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from fractions import Fraction
from itertools import combinations, permutations
from typing import TYPE_CHECKING, Any

from kyfan._numerics.inputs import as_number
from kyfan.analysis.findings import Property, standard_name
from kyfan.analysis.proof_certificate import Fact
from kyfan.analysis.proof_symbols import Point
from kyfan.analysis.rationals import rational, show_fraction
from kyfan.errors import InputError

if TYPE_CHECKING:
    from kyfan.analysis.proof_problem import SymbolicProblem


class Where(StrEnum):
    """Where the assumptions hold, and so where the start x may lie."""

    ON_C = "on C"
    EVERYWHERE = "everywhere"
    #: C is the whole space.
    UNCONSTRAINED = "unconstrained"


OPERATOR = "operator"
PRODUCT_TYPE = "product Lipschitz type"
HOLDER, HOLDER_IN_X, HOLDER_IN_Y = "Hölder continuous", "Hölder in x", "Hölder in y"
PARTS = "parts"

#: The names of the constants that each assumption takes.
CONSTANTS: dict[str, tuple[str, ...]] = {
    Property.MONOTONE: (),
    Property.STRONGLY_MONOTONE: ("γ",),
    Property.PSEUDOMONOTONE: (),
    Property.STRONGLY_PSEUDOMONOTONE: ("γ",),
    Property.MINTY_SOLUTION: (),
    Property.LIPSCHITZ_TYPE: ("c₁", "c₂"),
    PRODUCT_TYPE: ("Q",),
    HOLDER_IN_X: ("L", "τ"),
    HOLDER_IN_Y: ("L", "τ"),
    OPERATOR: (),
    Property.LIPSCHITZ: ("L",),
    Property.COCOERCIVE: ("β",),
    HOLDER: ("L", "τ"),
}
_OF_OPERATORS = (OPERATOR, Property.LIPSCHITZ, Property.COCOERCIVE, HOLDER)
_AT_THE_SOLUTION = (
    Property.PSEUDOMONOTONE,
    Property.STRONGLY_PSEUDOMONOTONE,
    Property.MINTY_SOLUTION,
)
#: What every proof assumes. Stating it changes nothing.
_STANDING = (Property.FINITE, Property.ZERO_DIAGONAL, Property.CONVEX)

Constants = Mapping[str, tuple[Fraction, ...]]


@dataclass(frozen=True)
class ProblemClass:
    """The assumptions on f, those on each of its parts, and where they hold."""

    whole: Constants
    parts: tuple[Constants, ...]
    where: Where
    #: False if the parts were not stated. Then f may have any number, and counts as one.
    is_split: bool

    @classmethod
    def read(cls, assumptions: Any, where: str) -> "ProblemClass":
        """Check a user's dict, such as {"monotone": True, "parts": [{...}, {...}]}."""
        if where not in list(Where):
            raise InputError(f"where must be one of {_quoted(Where)}, not {where!r}.")
        named = _by_name(assumptions)
        is_split, parts = PARTS in named, named.pop(PARTS, [{}])
        if not isinstance(parts, Sequence) or isinstance(parts, str) or not parts:
            raise InputError('"parts" must be a list, with a dict of assumptions for each part.')
        own = tuple(_constants(_by_name(part)) for part in parts)
        return cls(_constants(named), own, Where(where), is_split)

    def is_operator(self, part: int) -> bool:
        """Whether this part is ⟨F(x), y − x⟩."""
        return any(name in _OF_OPERATORS for name in (*self.whole, *self.parts[part]))

    def __str__(self) -> str:
        stated = [("f", self.whole), *((f"f{i}", c) for i, c in enumerate(self.parts, 1))]
        clauses = [
            f"{f} is {', '.join(_with_constants(name, values) for name, values in own.items())}"
            for f, own in stated
            if own
        ]
        scope = "with C the whole space" if self.where == Where.UNCONSTRAINED else self.where
        return f"{'; '.join(clauses) or 'f is any bifunction'}, {scope}"


def _quoted(names: Any) -> str:
    return ", ".join(f'"{name}"' for name in names)


def _with_constants(name: str, values: Sequence[Fraction]) -> str:
    shown = [f"{c} = {show_fraction(v)}" for c, v in zip(CONSTANTS[name], values, strict=True)]
    words = {OPERATOR: "an operator", Property.MINTY_SOLUTION: "solved by x* in Minty's sense"}
    name = words.get(name, f"of {name}" if name.endswith("type") else name)
    return f"{name} ({', '.join(shown)})" if shown else name


def _by_name(assumptions: Any) -> dict[str, Any]:
    if not isinstance(assumptions, Mapping):
        raise InputError(
            'The assumptions must be a dict such as {"monotone": True, "Lipschitz continuous": 1}, '
            f"not {assumptions!r:.60}."
        )
    named = {}
    for given, value in assumptions.items():
        name = standard_name(given, (*_STANDING, *CONSTANTS, PARTS))
        if name is None:
            known = _quoted((*CONSTANTS, PARTS))
            raise InputError(f"A proof cannot use {given!r}. The assumptions are: {known}.")
        if name in named:
            raise InputError(f'"{name}" is stated twice.')
        if name in _STANDING:
            if value is not True:
                raise InputError(f'Every proof assumes "{given}", so it cannot be dropped.')
        elif value is not False:
            named[name] = value
    return named


def _constants(named: Mapping[str, Any]) -> Constants:
    if PARTS in named:
        raise InputError("A part cannot have parts of its own.")
    found: dict[str, tuple[Fraction, ...]] = {}
    for name, value in named.items():
        wanted = CONSTANTS[name]
        if value is True:
            values: tuple[Any, ...] = ()
        elif isinstance(value, tuple | list):
            values = tuple(value)
        else:
            values = (value, value) if name == Property.LIPSCHITZ_TYPE else (value,)
        if len(values) != len(wanted):
            raise InputError(f'"{name}" takes {" and ".join(wanted) or True}, not {value!r}.')
        for constant, v in zip(wanted, values, strict=True):
            if constant == "τ":
                as_number(f'τ of "{name}"', v, 0, 1, ends="(]")
            else:
                as_number(f'{constant} of "{name}"', v, ends="[)")
        found[name] = tuple(map(rational, values))
    _require_members(found)
    return found


def _require_members(constants: Constants) -> None:
    """Refuse a modulus above a Lipschitz constant, since anything holds for an empty class."""
    (gamma,) = constants.get(Property.STRONGLY_MONOTONE, [Fraction(0)])
    names = Property.LIPSCHITZ, PRODUCT_TYPE, Property.LIPSCHITZ_TYPE
    too_large = any(gamma > sum(constants[name]) for name in names if name in constants)
    if too_large or gamma * sum(constants.get(Property.COCOERCIVE, ())) > 1:
        raise InputError(
            f"No f is strongly monotone with γ = {show_fraction(gamma)} and meets the other "
            "assumptions: γ is at most L, Q, c₁ + c₂ and 1/β."
        )


def facts_of(f: "SymbolicProblem", constants: Constants, points: Sequence[Point]) -> Iterator[Fact]:
    """What the assumptions on f, which may be a part, say about the points of its domain."""
    solution, firsts = f.record.solution, f.first_arguments(points)
    for name, values in constants.items():
        if name in _AT_THE_SOLUTION:
            # x* solves the sum, so these say nothing of a part.
            if f.is_whole:
                inside = [z for z in points if f.record.is_in_c(z) and z is not solution]
                yield from _minty(f, name, sum(values, Fraction(0)), inside)
        elif name in (Property.MONOTONE, Property.STRONGLY_MONOTONE):
            yield from _monotone(f, name, sum(values, Fraction(0)), firsts)
        elif name in (Property.LIPSCHITZ_TYPE, PRODUCT_TYPE):
            yield from _lipschitz_type(f, name, values, firsts, points)
        elif name in (HOLDER_IN_X, HOLDER_IN_Y):
            yield from _holder(f, name, values, firsts, points)
        elif name != OPERATOR:
            yield from _of_operator(f, name, values, firsts)


def needs_every_point(constants: Constants) -> bool:
    """Whether an operator's value matters even at points where the lemma does not take it."""
    return any(name in _AT_THE_SOLUTION for name in constants)


def _times(factor: Fraction, text: str) -> str:
    return text if factor == 1 else f"{show_fraction(factor)} {text}"


def _minty(
    f: "SymbolicProblem", name: str, gamma: Fraction, points: Sequence[Point]
) -> Iterator[Fact]:
    solution = f.record.solution
    bound = f"−{_times(gamma, '‖{0} − x*‖²')}" if gamma else "0"
    for z in points:
        slack = -f.value(z, solution) - gamma * f.square(z - solution)
        yield Fact(slack, name, f"{f.name}({{0}}, x*) ≤ {bound}", (z,))


def _monotone(
    f: "SymbolicProblem", name: str, gamma: Fraction, points: Sequence[Point]
) -> Iterator[Fact]:
    bound = f"−{_times(gamma, '‖{0} − {1}‖²')}" if gamma else "0"
    formula = f"{f.name}({{0}}, {{1}}) + {f.name}({{1}}, {{0}}) ≤ {bound}"
    for a, b in combinations(points, 2):
        slack = -(f.value(a, b) + f.value(b, a))
        yield Fact(slack - gamma * f.square(a - b) if gamma else slack, name, formula, (a, b))


def _lipschitz_type(
    f: "SymbolicProblem",
    name: str,
    values: Sequence[Fraction],
    firsts: Sequence[Point],
    points: Sequence[Point],
) -> Iterator[Fact]:
    defect = f"{f.name}({{0}}, {{2}}) − {f.name}({{0}}, {{1}}) − {f.name}({{1}}, {{2}})"
    for a, b in permutations(firsts, 2):
        for z in (z for z in points if z is not b):
            change = f.defect(a, b, z)
            if name == PRODUCT_TYPE:
                bound = values[0] * f.norm(a - b) * f.norm(b - z)
                text = _times(values[0], "‖{0} − {1}‖ ‖{1} − {2}‖")
                yield Fact(bound + change, name, f"{defect} ≥ −{text}", (a, b, z))
            else:
                bound = values[0] * f.square(a - b) + values[1] * f.square(b - z)
                text = f"{_times(values[0], '‖{0} − {1}‖²')} + {_times(values[1], '‖{1} − {2}‖²')}"
            yield Fact(bound - change, name, f"{defect} ≤ {text}", (a, b, z))


def _holder(
    f: "SymbolicProblem",
    name: str,
    values: Sequence[Fraction],
    firsts: Sequence[Point],
    points: Sequence[Point],
) -> Iterator[Fact]:
    L, tau = values
    text = _times(L, "‖{0} − {1}‖" + ("" if tau == 1 else f"^{show_fraction(tau)}"))
    in_x = name == HOLDER_IN_X
    change = "f({0}, {2}) − f({1}, {2})" if in_x else "f({2}, {0}) − f({2}, {1})"
    formula = f"{change.replace('f', f.name)} ≤ {text}"
    for a, b in permutations(firsts if in_x else points, 2):
        bound = L * f.norm(a - b) ** tau
        for z in points if in_x else firsts:
            rise = f.value(a, z) - f.value(b, z) if in_x else f.value(z, a) - f.value(z, b)
            yield Fact(bound - rise, name, formula, (a, b, z))


def _of_operator(
    f: "SymbolicProblem", name: str, values: Sequence[Fraction], points: Sequence[Point]
) -> Iterator[Fact]:
    change = f"{f.name.upper()}({{0}}) − {f.name.upper()}({{1}})"
    for a, b in combinations(points, 2):
        drift = f.drift(b, a)
        if name == Property.COCOERCIVE:
            slack = f.inner(drift, a - b) - values[0] * f.square(drift)
            formula = f"⟨{change}, {{0}} − {{1}}⟩ ≥ {_times(values[0], f'‖{change}‖²')}"
        else:
            tau = values[1] if name == HOLDER else Fraction(1)
            power = f.square(a - b) if tau == 1 else f.norm(a - b) ** (2 * tau)
            slack = values[0] ** 2 * power - f.square(drift)
            exponent = "²" if tau == 1 else f"^{show_fraction(2 * tau)}"
            formula = f"‖{change}‖² ≤ {_times(values[0] ** 2, '‖{0} − {1}‖')}{exponent}"
        yield Fact(slack, name, formula, (a, b))
