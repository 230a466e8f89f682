"""A problem whose points are symbols. It records what is done with it, and gives what follows."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple, NoReturn

import numpy as np

from kyfan.analysis.proof_certificate import Fact, Identity
from kyfan.analysis.proof_classes import ProblemClass, Where, facts_of, needs_every_point
from kyfan.analysis.proof_symbols import ONE, Point, Scalar, Symbols
from kyfan.analysis.proof_weights import find_certificate
from kyfan.analysis.rationals import show_fraction
from kyfan.core.sets import Box
from kyfan.errors import InputError

#: The most points of one proof. Facts grow with their cube, and the solver's time faster still.
MOST_POINTS = 16

#: The half-space ⟨normal, · − point⟩ ≤ 0, as (normal, point).
Cut = tuple[Point, Point]


class ProxStep(NamedTuple):
    """result = argmin { step · f(at, y) + ½‖y − center‖² }, where a projection has no f."""

    result: Point
    center: Point
    over_c: bool
    cuts: tuple[Cut, ...]
    f: "SymbolicProblem | None" = None
    at: Any = None
    step: Fraction = Fraction(0)

    def minimal_against(self, z: Point, reason: str) -> Fact:
        """The optimality condition at a point z of the step's region."""
        y, symbols = self.result, z.symbols
        slack = -symbols.inner(self.center - y, z - y)
        formula = "⟨{0} − {1}, {2} − {1}⟩ ≤ 0"
        if self.f is None:
            return Fact(slack, reason, formula, (self.center, y, z))
        slack += self.step * (self.f.value(self.at, z) - self.f.value(self.at, y))
        rise = f"{self.f.name}({{3}}, {{2}}) − {self.f.name}({{3}}, {{1}})"
        formula = f"{formula[:-1]}{show_fraction(self.step)} ({rise})"
        return Fact(slack, reason, formula, (self.center, y, z, self.at))


@dataclass
class Transcript:
    """Everything that a lemma did on symbols. A problem and its parts share one."""

    assumed: ProblemClass
    symbols: Symbols = field(default_factory=Symbols)
    #: The points at which facts are stated, by key.
    points: dict[Any, Point] = field(default_factory=dict)
    #: The numbers of the named points that lie in C.
    members: set[int] = field(default_factory=set)
    steps: list[ProxStep] = field(default_factory=list)
    hypotheses: list[Fact] = field(default_factory=list)
    #: What each named point is, in words.
    legend: list[str] = field(default_factory=list)
    #: fᵢ(a, b) for a bifunction or an operator, and Fᵢ(a), by the part and the keys of the points.
    values: dict[Any, Scalar] = field(default_factory=dict)
    fields: dict[Any, Point] = field(default_factory=dict)
    #: For each subgradient g of f(a, ·) at b: (f, a, b, g).
    subgradients: dict[Any, tuple["SymbolicProblem", Point, Point, Point]] = field(
        default_factory=dict
    )
    #: Each statement that a point lies in a cut, with its own proof.
    proved_first: list[tuple[Fact, Identity]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.solution = self.new_point("x*", None, in_c=True)
        self.start = self.new_point("x", self.solution, in_c=self.assumed.where == Where.ON_C)

    def new_point(self, name: str, base: Point | None, *, in_c: bool) -> Point:
        point = self.symbols.new_point(name, base)
        if in_c:
            self.members.add(max(point.terms))
        return self.note(point)

    def note(self, point: Any) -> Point:
        """Record a point, and return the first `Point` equal to it, so that `is` compares them."""
        point = self.symbols.point(point)
        point = self.points.setdefault(point.key, point)
        if len(self.points) > MOST_POINTS:
            raise InputError(f"A proof takes at most {MOST_POINTS} points. Take fewer steps.")
        return point

    def is_in_c(self, point: Point) -> bool:
        """Whether the point is known to lie in C, as a convex combination of points that do."""
        if self.assumed.where == Where.UNCONSTRAINED:
            return True
        weights = point.named
        is_mixture = all(i in self.members and c > 0 for i, c in weights.items())
        return is_mixture and sum(weights.values()) == 1

    def is_in_domain(self, point: Point) -> bool:
        """Whether the assumptions are known to hold at the point."""
        return self.assumed.where != Where.ON_C or self.is_in_c(point)


class SymbolicCuts:
    """`Cuts` on symbols."""

    def __init__(self, problem: "SymbolicProblem") -> None:
        self._problem = problem
        self.half_spaces: tuple[Cut, ...] | None = None

    def add(self, normal: Point, point: Point) -> "SymbolicCuts":
        self.half_spaces = (*(self.half_spaces or ()), (normal, point))
        return self

    def add_nearer(self, near: Point, far: Point) -> "SymbolicCuts":
        return self.add(far - near, (far + near) / 2)

    def project(self, x: Point) -> Point:
        return self._problem.project(x, self.half_spaces)


class SymbolicProblem:
    """The operations of `Problem` on symbols, for f or for a sum of some of its parts."""

    #: What `Cuts(problem)` makes.
    _cuts = SymbolicCuts

    def __init__(self, record: Transcript, group: Sequence[int] | None = None) -> None:
        count = len(record.assumed.parts)
        self.record, self.symbols = record, record.symbols
        self.group = tuple(range(count) if group is None else sorted(group))
        self.is_whole = self.group == tuple(range(count))
        self.name = "f" if self.is_whole else f"f{''.join(str(i + 1) for i in self.group)}"
        self.is_linear = all(map(record.assumed.is_operator, self.group))

    # The operations that methods are written in.

    @property
    def is_operator(self) -> bool:
        if not self.is_linear:  # The class then holds operators and other bifunctions.
            self.symbols.refuse("it asks whether f is an operator, which the class leaves open")
        return True

    def prox(self, *, over: Any = None, metric: Any = None) -> Callable[..., Point]:
        if metric is not None:
            self.symbols.refuse("it takes a metric, where a proof has one inner product")
        is_space = isinstance(over, Box) and np.isinf([*over.lower.flat, *over.upper.flat]).all()
        if over is not None and not is_space:
            self.symbols.refuse("a prox step is over another set than C or the whole space")

        def prox(at: Point, center: Point, step: float, cuts: Any = None) -> Point:
            length = self.symbols.fixed(step)
            if length < 0:
                raise InputError(f"A prox step cannot be negative, as {step} is.")
            return self._minimise(center, over is None, cuts, self.record.note(at), length)

        return prox

    def project(self, x: Point, cuts: Any = None) -> Point:
        return self._minimise(x, True, cuts, None, Fraction(0))

    def value(self, x: Point, y: Point) -> Scalar:
        x, y = self.record.note(x), self.record.note(y)
        first, *others = (self._value_of_part(i, x, y) for i in self.group)
        return sum(others, first)

    def field(self, x: Point, y: Point | None = None) -> Point:
        record = self.record
        x = record.note(x)
        if self.is_linear:
            first, *others = (self._operator_of_part(i, x) for i in self.group)
            return sum(others, first)
        y = x if y is None else record.note(y)
        key = self.group, id(x), id(y)
        if key not in record.subgradients:
            name = f"g{len(record.subgradients) + 1}"
            record.subgradients[key] = self, x, y, self.symbols.new_point(name)
            record.legend.append(f"{name} is a subgradient of {self.name}({x}, ·) at {y}")
        return record.subgradients[key][-1]

    def drift(self, old: Point, new: Point) -> Point:
        return self.field(new, new) - self.field(old, new)

    def defect(self, x: Point, y: Point, z: Point) -> Scalar:
        return self.value(x, z) - self.value(x, y) - self.value(y, z)

    def inner(self, u: Point, v: Point) -> Scalar:
        return self.symbols.inner(self.symbols.point(u), self.symbols.point(v))

    def norm(self, v: Point) -> Scalar:
        return self.symbols.norm(self.symbols.point(v))

    def split(self, groups: Sequence[Sequence[int]] | None = None) -> list["SymbolicProblem"]:
        if not self.record.assumed.is_split:
            raise InputError(
                'To split f, state its parts among the assumptions, as in "parts": [{}, {}].'
            )
        if groups is None:
            groups = [[i] for i in range(len(self.group))]
        return [SymbolicProblem(self.record, [self.group[i] for i in group]) for group in groups]

    # What a lemma has besides.

    def square(self, v: Point) -> Scalar:
        """‖v‖²."""
        return self.inner(v, v)

    def any_point(self, name: str = "u") -> Point:
        """An arbitrary point of C."""
        point = self.record.new_point(name, self.record.start, in_c=True)
        self.record.legend.append(f"{point} is any point of C")
        return point

    def any_vector(self, name: str = "v") -> Point:
        """An arbitrary vector."""
        vector = self.symbols.new_point(name)
        self.record.legend.append(f"{vector} is any vector")
        return vector

    def assume(self, left: Any, right: Any, name: str = "") -> None:
        """Add the hypothesis left ≤ right."""
        slack = self.symbols.number(right) - left
        self.record.hypotheses.append(Fact(slack, name or "assumed", f"{slack} ≥ 0"))

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_"):
            raise AttributeError(name)
        self.symbols.refuse(f"it uses problem.{name}, which symbols do not have")

    def first_arguments(self, points: Sequence[Point]) -> list[Point]:
        """The points a at which f(a, ·) enters the facts. For an operator each costs a symbol."""
        record = self.record
        if not self.is_linear or needs_every_point(record.assumed.whole):
            return list(points)
        taken = {point for _, point in record.fields} | {id(record.solution)}
        return [a for a in points if id(a) in taken]

    def _value_of_part(self, part: int, x: Point, y: Point) -> Scalar:
        record, key = self.record, (part, id(x), id(y))
        if key not in record.values:
            if x is y:
                record.values[key] = self.symbols.number(0)
            elif record.assumed.is_operator(part):
                record.values[key] = self.inner(self._operator_of_part(part, x), y - x)
            else:
                name = "f" if len(record.assumed.parts) == 1 else f"f{part + 1}"
                record.values[key] = self.symbols.new_value(f"{name}({x}, {y})")
        return record.values[key]

    def _operator_of_part(self, part: int, x: Point) -> Point:
        record, key = self.record, (part, id(x))
        if key not in record.fields:
            whole = SymbolicProblem(record)
            is_free = record.assumed.where == Where.UNCONSTRAINED and whole.is_linear
            if is_free and x is record.solution and part == 0:  # Here F(x*) = 0.
                others = (self._operator_of_part(i, x) for i in whole.group[1:])
                record.fields[key] = -sum(others, 0 * x)
            else:
                name = "F" if len(whole.group) == 1 else f"F{part + 1}"
                record.fields[key] = self.symbols.new_point(f"{name}({x})")
        return record.fields[key]

    def _minimise(
        self, center: Point, over_c: bool, cuts: Any, at: Point | None, step: Fraction
    ) -> Point:
        record, center = self.record, self.symbols.point(center)
        if cuts is not None and type(cuts) is not tuple:
            self.symbols.refuse("its cuts do not come from Cuts(problem)")
        cuts = cuts or ()
        over_c = over_c and record.assumed.where != Where.UNCONSTRAINED
        if at is not None and self.is_linear and not (over_c or cuts):
            return center - step * self.field(at)
        if at is None and not cuts and record.is_in_c(center):
            return center
        f = None if at is None else self
        for earlier in record.steps:  # The minimiser is unique.
            same_f = (earlier.f and earlier.f.group) == (f and f.group) and earlier.at is at
            same_set = earlier.over_c == over_c and not (cuts or earlier.cuts)
            if same_f and same_set and (earlier.step, earlier.center.key) == (step, center.key):
                return earlier.result
        if at is not None and self.is_linear:
            self.field(at)
        result = record.new_point(f"y{len(record.steps) + 1}", center, in_c=over_c)
        record.steps.append(ProxStep(result, center, over_c, cuts, f, at, step))
        region = ["C"] if over_c else []
        region += [f"{{⟨{normal}, · − ({point})⟩ ≤ 0}}" for normal, point in cuts]
        over = " ∩ ".join(region) or "the whole space"
        what = f"the projection of {center} on"
        if at is not None:
            what = f"the prox step of {show_fraction(step)} {self.name}({at}, ·) from {center} over"
        record.legend.append(f"{result} is {what} {over}")
        return result


def all_facts(record: Transcript, goal: Scalar) -> list[Fact]:
    """What every problem of the class meets at the recorded points."""
    whole, solution = SymbolicProblem(record), record.solution
    points = list(record.points.values())
    domain = [a for a in points if record.is_in_domain(a)]
    inside = [a for a in points if record.is_in_c(a)]
    facts = list(record.hypotheses)
    facts += [Fact(whole.value(solution, z), "x* solves", "f(x*, {}) ≥ 0", (z,)) for z in inside]
    facts += facts_of(whole, record.assumed.whole, domain)
    for i, constants in enumerate(record.assumed.parts):
        part = SymbolicProblem(record, [i])
        facts += facts_of(part, constants, domain)
        if not part.is_linear:
            facts += _convexity(part, domain)
    for f, a, b, g in record.subgradients.values():
        if record.is_in_domain(a) and record.is_in_domain(b):
            formula = f"{f.name}({{0}}, {{2}}) ≥ {f.name}({{0}}, {{1}}) + ⟨{g}, {{2}} − {{1}}⟩"
            for z in domain:
                slack = f.value(a, z) - f.value(a, b) - f.inner(g, z - b)
                facts.append(Fact(slack, "subgradient", formula, (a, b, z)))
    for step in record.steps:
        for normal, point in step.cuts:
            facts.append(_in_cut(step.result, (normal, point), "the step keeps to its cut"))
    for step in sorted(record.steps, key=lambda step: bool(step.cuts)):
        facts += _optimality(record, step, inside if step.over_c else points, facts)
    return facts + _about_norms(record.symbols, [goal, *(fact.expression for fact in facts)])


def _convexity(f: SymbolicProblem, points: Sequence[Point]) -> Iterator[Fact]:
    """Jensen's inequality for f(a, ·), at each point that is a convex combination of others."""
    named = {next(iter(p.named)): p for p in points if list(p.named.values()) == [1]}
    for z in points:
        weights = z.named
        is_mixture = all(i in named and c > 0 for i, c in weights.items())
        if len(weights) > 1 and is_mixture and sum(weights.values()) == 1:
            mean = " + ".join(
                f"{show_fraction(c)} {f.name}({{0}}, {{{k}}})"
                for k, c in enumerate(weights.values(), 2)
            )
            corners = [named[i] for i in weights]
            for a in points:
                slack = sum((c * f.value(a, named[i]) for i, c in weights.items()), -f.value(a, z))
                formula = f"{f.name}({{0}}, {{1}}) ≤ {mean}"
                yield Fact(slack, "convex in y", formula, (a, z, *corners))


def _in_cut(z: Point, cut: Cut, reason: str) -> Fact:
    normal, point = cut
    slack = -z.symbols.inner(normal, z - point)
    return Fact(slack, reason, "⟨{}, {} − {}⟩ ≤ 0", (normal, z, point))


def _optimality(
    record: Transcript, step: ProxStep, candidates: Sequence[Point], known: Sequence[Fact]
) -> list[Fact]:
    """The step's optimality condition at each candidate that is proved to lie in all its cuts."""
    if step.f is not None and not step.f.is_linear:
        # The condition rests on the convexity of f(at, ·) between the result and z.
        if not (record.is_in_domain(step.at) and record.is_in_domain(step.result)):
            return []
        candidates = [z for z in candidates if record.is_in_domain(z)]
    reason = f"{'projection' if step.f is None else 'prox step'} {step.result}"
    return [
        step.minimal_against(z, reason)
        for z in candidates
        if z is not step.result and all(_is_in_cut(record, z, cut, known) for cut in step.cuts)
    ]


def _is_in_cut(record: Transcript, z: Point, cut: Cut, known: Sequence[Fact]) -> bool:
    claim = _in_cut(z, cut, "proved first")
    terms = claim.expression.terms
    if any(terms == fact.expression.terms for fact in known):
        return True
    if any(terms == fact.expression.terms for fact, _ in record.proved_first):
        return True
    norms = _about_norms(record.symbols, [fact.expression for fact in known])
    certificate = find_certificate(claim.expression, [*known, *norms])
    if certificate is not None:
        record.proved_first.append((claim, certificate))
    return certificate is not None


def _about_norms(symbols: Symbols, expressions: Sequence[Scalar]) -> list[Fact]:
    """What ties the absolute values and the powers of norms in these expressions to the points."""
    facts = []
    for number, s in symbols.absolute.items():
        size, name = Scalar(symbols, {(number,): Fraction(1)}), symbols.names[number]
        facts.append(Fact(size - s, "absolute value", f"{name} ≥ {name[1:-1]}"))
        facts.append(Fact(size + s, "absolute value", f"{name} ≥ −{name[1:-1]}"))
    keys = {key for e in (*expressions, *symbols.absolute.values()) for key in e.terms}
    products = sorted(key for key in keys if key[-1] in symbols.powers)
    waiting, seen = sorted({i for key in products for i in key}), {ONE}
    while waiting:
        if (i := waiting.pop()) in seen:
            continue
        seen.add(i)
        # ‖v‖ᵖ is the geometric mean of ‖v‖^2p and 1, or of ‖v‖^(2p − 1) and ‖v‖.
        v, p = symbols.powers[i]
        double = symbols.norm(v, 2 * p)
        waiting += [j for key in double.terms for j in key if j in symbols.powers]
        square = Scalar(symbols, {(i, i): Fraction(1)})
        formula = f"({symbols.names[i]})² = " + ("⟨{0}, {0}⟩" if p == 1 else f"‖{v}‖^{2 * p}")
        facts.append(Fact(square - double, "definition", formula, (v,), is_equality=True))
    for i, j in (key for key in products if key[0] != key[1]):
        product = Scalar(symbols, {(i, j): Fraction(1)})
        name = symbols.names[j] if i == ONE else f"{symbols.names[i]} {symbols.names[j]}"
        if i != ONE and symbols.powers[i][1] == symbols.powers[j][1] == 1:
            u, v = symbols.powers[i][0], symbols.powers[j][0]
            inner = symbols.inner(u, v)
            facts.append(Fact(product - inner, "Cauchy–Schwarz", f"⟨{u}, {v}⟩ ≤ {name}"))
            facts.append(Fact(product + inner, "Cauchy–Schwarz", f"−⟨{u}, {v}⟩ ≤ {name}"))
        else:
            facts.append(Fact(product, "a norm", f"{name} ≥ 0"))
    return facts
