"""Find out which of the usual assumptions a problem meets."""

import re
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from html import escape
from typing import Any

import numpy as np

from kyfan import methods
from kyfan._numerics.arrays import Vector
from kyfan._numerics.inputs import as_count, as_vector, common_size
from kyfan._numerics.region import Region
from kyfan._tables.groups import grouped
from kyfan._tables.tabular import Tabular
from kyfan._tables.text import printable
from kyfan.analysis.diagnosis_constants import (
    ON_REQUEST,
    on_request,
    searched,
    with_claimed,
)
from kyfan.analysis.diagnosis_domain import Domain, quietly
from kyfan.analysis.diagnosis_methods import MethodCheck, check_method
from kyfan.analysis.diagnosis_properties import Properties, minty, unique
from kyfan.analysis.findings import MARKS, Finding, Property, Verdict, standard_name, strength
from kyfan.analysis.solutions import Solutions
from kyfan.analysis.trial import as_problem
from kyfan.core.problem import Problem, require_fixed_set
from kyfan.core.sets import Box, ConvexSet
from kyfan.errors import InputError
from kyfan.market import Cournot
from kyfan.models.fixed_point import FixedPoint

__all__ = ["Diagnosis", "Finding", "diagnose"]


KEY = (
    '"holds" is shown by an exact computation. "supported" means that a search found no '
    "counterexample, which proves nothing. Each method has its default parameters."
)
#: The characters in a line of the printed report.
WIDTH = 100


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """The outcome of `diagnose`. `diagnosis["monotone"]` is one finding, and a loop gives all.

    `diagnosis["Lipschitz continuous", 2]` tests a property with a claimed constant.

    Attributes
    ----------
    findings
        One `Finding` a property.
    scope
        Where the properties of f were tested, such as "on C".
    seed
        The seed of the searches.

    Notes
    -----
    A claimed constant fails only if a matrix, or points that are given, need a worse one. One that
    equals the finding's `bound`, rounded to three or more digits, is undecided. For "Lipschitz
    type" it may be a pair (c₁, c₂).
    """

    findings: tuple[Finding, ...]
    scope: str
    seed: int
    problem: Problem = field(repr=False)
    #: Returns new tests with a new random generator, so that no finding depends on earlier ones.
    _tests: Callable[[Problem], Properties] = field(repr=False)
    _requested: dict[str, Finding] = field(default_factory=dict, repr=False)

    def __getitem__(self, key: str | tuple[str, Any]) -> Finding:
        name, constant = key if isinstance(key, tuple) else (key, True)
        found = self._named(name)
        if found is None:
            known = ", ".join(f'"{name}"' for name in Property)
            raise InputError(f"Unknown property {name!r}. The properties are: {known}.")
        if constant is True:
            return found
        with quietly():
            return with_claimed(found, constant, self._tests(self.problem))

    def __iter__(self) -> Iterator[Finding]:
        return iter(self.findings)

    @cached_property
    def methods(self) -> Mapping[str, Finding]:
        """`check` for each built-in method with its default parameters, by name."""
        return {name: self.check(name) for name in methods.names()}

    def check(self, method: Any) -> Finding:
        """Return the finding on whether a `Method`, or its name, meets one of its theorems here.

        A theorem asks for properties of f, and for conditions on the method's parameters, and its
        verdict is the worst of theirs. If all fail, the method may still converge, but its theory
        does not say so.

        The properties are f(x, x) = 0, convexity in y, the one that the method `assumes`, and
        Lipschitz type if it `needs_lipschitz`. A hypothesis that has no test is undecided. The
        method gets the best verdict among its theorems.
        """
        return method_check(self, method).finding

    def __repr__(self) -> str:
        lines = [self._title, ""]
        for finding in self:
            head = f"{MARKS[finding.verdict]} {finding.verdict:<9}  {finding.name:<23}  "
            lines.append(_wrapped(head, finding.evidence))
        lines += ["", f"The methods' assumptions {self.scope}"]
        for (verdict, reason), names in self._groups().items():
            head = f"{MARKS[verdict]} {verdict:<9}  "
            lines.append(_wrapped(head, f"{names}. {reason}"))
        return "\n".join([*lines, "", _wrapped("", KEY)])

    def _repr_html_(self) -> str:
        properties = [(f.verdict, f.name, f.evidence) for f in self]
        usable = [(v, names, reason) for (v, reason), names in self._groups().items()]
        # The two classes keep MathJax off a user's dollar signs.
        return (
            '<div class="tex2jax_ignore mathjax_ignore" style="overflow-x:auto">'
            f"<p><strong>{escape(self._title)}</strong></p>"
            + _table(("Verdict", "Property", "Evidence"), properties)
            + _table(("Assumptions", "Methods", "Because"), usable)
            + f"<p><small>{escape(KEY)}</small></p></div>"
        )

    @property
    def _title(self) -> str:
        return f"Diagnosis of {printable(self.problem.name) or 'f'} {self.scope} (seed {self.seed})"

    def _named(self, name: str) -> Finding | None:
        known = standard_name(name)
        if known is None or known not in ON_REQUEST:
            return next((finding for finding in self if finding.name == known), None)
        if known not in self._requested:
            with quietly():
                self._requested[known] = self._on_request(known)
        return self._requested[known]

    def _on_request(self, name: str) -> Finding:
        problem = self.problem
        if name != Property.NONEXPANSIVE:
            return on_request(name, self._tests(problem), self.__getitem__)
        subject = "F"
        if isinstance(problem, FixedPoint):
            subject, problem = "the map T", problem.of_the_map()
        tested = self._tests(problem)
        found = with_claimed(on_request(Property.LIPSCHITZ, tested, self.__getitem__), 1, tested)
        return replace(
            found, name=name, evidence=f"For {subject}, L = 1 was tested. {found.evidence}"
        )

    def _groups(self) -> dict[tuple[Verdict, str], str]:
        """The methods that share a verdict and a reason, the best first."""
        ranked = sorted(self.methods.values(), key=lambda found: -strength(found.verdict))
        groups = grouped(ranked, lambda found: (found.verdict, found.evidence))
        return {key: ", ".join(found.name for found in group) for key, group in groups.items()}


def method_check(diagnosis: Diagnosis, method: Any) -> MethodCheck:
    """`Diagnosis.check`, and whether it is the method's parameters that fail."""
    constants = partial(constant_of, diagnosis)
    return check_method(methods.get(method), diagnosis.problem, diagnosis._named, constants)


def constant_of(diagnosis: Diagnosis, symbol: str) -> Finding:
    """The finding that gives L, γ or β to a bound such as 1/L.

    L may be the constant of Lipschitz continuity, or twice that of the Lipschitz type. γ may be the
    modulus of strong monotonicity or of strong pseudomonotonicity. The finding's `constant` comes
    from the stronger property, if f has it, and its `bound` from the weaker. So no reading of the
    paper is refuted unless both are.
    """
    if symbol == "β":
        return diagnosis[Property.COCOERCIVE]
    if symbol not in diagnosis._requested:
        with quietly():
            found = _lipschitz(diagnosis) if symbol == "L" else _modulus(diagnosis)
        diagnosis._requested[symbol] = found
    return diagnosis._requested[symbol]


def _lipschitz(diagnosis: Diagnosis) -> Finding:
    halved = diagnosis[Property.LIPSCHITZ_TYPE]
    constant, bound = (None if c is None else 2 * c for c in (halved.constant, halved.bound))
    if not diagnosis.problem.is_operator:
        return replace(halved, constant=constant, bound=bound)
    return replace(diagnosis[Property.LIPSCHITZ], bound=bound, witness=halved.witness)


def _modulus(diagnosis: Diagnosis) -> Finding:
    strong = diagnosis[Property.STRONGLY_MONOTONE]
    limited = pseudo = diagnosis[Property.STRONGLY_PSEUDOMONOTONE]
    if pseudo.verdict == Verdict.HOLDS and pseudo.constant is not None:
        limited = searched(pseudo.name, diagnosis._tests(diagnosis.problem))
    return replace(strong or pseudo, bound=limited.bound, witness=limited.witness)


def _wrapped(head: str, text: str) -> str:
    # No line may end inside "x = (1, 2)" or "f(x, y)", so their spaces are hidden from textwrap.
    text = re.sub(r"\([^()]{0,24}\)| [=≈≤≥] ", lambda m: m[0].replace(" ", "\0"), text)
    lines = textwrap.fill(
        text, WIDTH, initial_indent=head, subsequent_indent=" " * len(head), break_on_hyphens=False
    )
    return lines.replace("\0", " ")


def _table(header: tuple[str, ...], rows: Iterable[tuple[Verdict, str, str]]) -> str:
    marked = [(f"{MARKS[verdict]}\N{NO-BREAK SPACE}{verdict}", *texts) for verdict, *texts in rows]
    return Tabular(header, marked, align="<").html()


def diagnose(
    problem: Problem | Cournot,
    *,
    outside: bool | ConvexSet = False,
    seed: int = 0,
    samples: int | None = None,
    near: Iterable[Any] = (),
) -> Diagnosis:
    """Test the assumptions that convergence theorems make, and say which methods they admit.

    The properties, for all x, y and z in C:

    - "finite", "f(x, x) = 0" and "convex in y".
    - "monotone": f(x, y) + f(y, x) ≤ 0, and "strongly monotone": ≤ −γ‖x − y‖².
    - "pseudomonotone": f(x, y) ≥ 0 implies f(y, x) ≤ 0, and "strongly pseudomonotone": it implies
      f(y, x) ≤ −γ‖x − y‖².
    - "Lipschitz type": f(x, y) + f(y, z) ≥ f(x, z) − c₁‖x − y‖² − c₂‖y − z‖².
    - "Minty solution": some u in C has f(y, u) ≤ 0 for all y. And "unique solution".

    These are tested when they are asked for by name:

    - "quasimonotone": f(x, y) > 0 implies f(y, x) ≤ 0.
    - "Lipschitz continuous": ‖F(x) − F(y)‖ ≤ L‖x − y‖, for an operator F.
    - "inverse strongly monotone", or "cocoercive": ⟨F(x) − F(y), x − y⟩ ≥ β‖F(x) − F(y)‖².
    - "nonexpansive": L = 1, for F or for the map of a `FixedPoint`.

    Affine and quadratic structure is decided from its matrices. All else is searched for a
    counterexample, and a search that finds none gives "supported", which is no proof.

    Parameters
    ----------
    problem
        The problem, or a market. Its `start` and `solution` guide the search on an unbounded set.
    outside
        True tests f on the whole space, since many methods evaluate it outside C. A set tests it
        there. The two findings on solutions always concern C.
    seed
        The seed of the searches.
    samples
        The number of random trials in each search. The default is 400, or 100 in more than 1,000
        variables or on a set whose projection needs cvxpy.
    near
        More points to search around, such as the iterates of a run.

    Returns
    -------
    Diagnosis
        A `Finding` for each property, and from these one for each method.

    Notes
    -----
    Norms are the problem's own. Where f is not finite everywhere, the other findings concern the
    points where it is.

    Sums of `Affine` and `Quadratic` terms, and markets of up to 1,000 units, are decided from their
    matrices. `Separable` costs cancel in the inequalities, so only their convexity is searched.
    Only the directions that C spans count: an indefinite matrix may be strongly monotone on a
    simplex. Equalities that are only implied, by inequalities or by your own projection, are found
    in up to 200 variables, with each row and variable at its own scale. A set that needs cvxpy
    counts as flat where it is thinner than 10⁻⁶. A sparse matrix of more than 1,000 rows gets
    bounds on its eigenvalues. The search takes over where those leave the sign open, and for the
    pseudomonotonicity of a quadratic f that is not monotone.

    Each search tries random points at several scales and the extreme directions of f's derivatives,
    and sharpens the worst by a random descent. A violation must exceed the rounding error of f,
    measured at the same points, but for a strong property a tie within rounding fails. The search
    for a second solution makes short runs of `solve` from several starts, and tries round
    coordinates. In up to 20 variables it also minimises the residual, deflated by the solutions
    found so far.
    """
    problem = as_problem(problem)
    require_fixed_set(problem, "diagnose", "State them as sets, or leave them out.")
    region, seed = problem.region, as_count("seed", seed, 0)
    samples = as_count("samples", _samples(region) if samples is None else samples, 10)
    scope, wider = _scope(problem, outside)
    landmarks = _landmarks(problem, near)
    with quietly():
        tested = own = Properties(Domain(problem, region, landmarks, seed, samples))
        if wider is not None:
            tested = _widened(problem, own.domain, wider, landmarks, seed)
        first = [tested.finite(), tested.zero()]
        last = _on_solutions(problem, own)
        tested.pairs = [p for p in own.pairs if all(map(tested.domain.contains, p))]
        implied = [] if isinstance(outside, ConvexSet) else last[-1:]
        findings = (*first, *tested.inequalities(*implied), *last)
    tests = partial(_tests, region, wider, landmarks, seed, samples)
    return Diagnosis(findings, scope, seed, problem, tests)


def _tests(
    region: Region,
    wider: Region | None,
    landmarks: list[Vector],
    seed: int,
    samples: int,
    problem: Problem,
) -> Properties:
    own = Domain(problem, region, landmarks, seed, samples)
    return Properties(own) if wider is None else _widened(problem, own, wider, landmarks, seed)


def on_the_whole_space(problem: Problem, near: Iterable[Any]) -> list[Finding]:
    """What `diagnose` finds of f itself with `outside`, without its search for solutions in C."""
    region, landmarks = problem.region, _landmarks(problem, near)
    with quietly():
        tested = _tests(region, Box().region(region.size), landmarks, 0, _samples(region), problem)
        return [tested.finite(), tested.zero(), *tested.inequalities()]


def _samples(region: Region) -> int:
    """The default number of trials, which is lower where each is slow."""
    return 100 if region.size > 1000 or region.symbolic else 400


def _landmarks(problem: Problem, near: Iterable[Any]) -> list[Vector]:
    stated = [x for x in (problem.solution, problem.start) if x is not None]
    return stated + [as_vector("near", x, problem.region.size) for x in near]


def _widened(
    problem: Problem, own: Domain, wider: Region, landmarks: list[Vector], seed: int
) -> Properties:
    landmarks = [own.center, *landmarks, *own.pool[-3:]]
    return Properties(Domain(problem, wider, landmarks, seed, own.samples))


def _scope(problem: Problem, outside: bool | ConvexSet) -> tuple[str, Region | None]:
    n = problem.region.size
    if isinstance(outside, ConvexSet):
        common_size({"the problem": n, "outside": outside.size})
        given = outside if problem.weights is None else outside.weighted(problem.weights)
        return "on the given set", given.region(n)
    if not isinstance(outside, bool | np.bool_):
        raise InputError(f"outside must be True, False or a set, not {outside!r:.60}.")
    return ("on the whole space", Box().region(n)) if outside else ("on C", None)


def _on_solutions(problem: Problem, own: Properties) -> list[Finding]:
    """The findings on a Minty solution and on uniqueness, in that order."""
    if not own.span.dimension:
        return [own.trivial(name) for name in (Property.MINTY_SOLUTION, Property.UNIQUE_SOLUTION)]
    solutions = Solutions(problem, own.domain)
    uniqueness = unique(own, solutions)
    if uniqueness.counterexample:
        own.pairs.append(tuple(uniqueness.counterexample.values()))
    return [minty(own, solutions, uniqueness), uniqueness]
