"""The verdict on each property of f: from its structure where that decides, or from a search."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice

import numpy as np

from kyfan.analysis.diagnosis_domain import Domain, Points, lower_median
from kyfan.analysis.diagnosis_inequalities import (
    Convex,
    Inequality,
    Minty,
    Monotone,
    Pseudomonotone,
    Triangle,
)
from kyfan.analysis.diagnosis_search import (
    Candidates,
    CounterexampleSearch,
    along,
    derivative_points,
    find_candidates,
)
from kyfan.analysis.diagnosis_structure import LeastEigenvalue, Span, Structure
from kyfan.analysis.findings import Finding, Property, Verdict, show, show_all
from kyfan.analysis.solutions import Solutions

FORM = "f(x, y) + f(y, x) = −⟨K(x − y), x − y⟩ for a matrix K, whose least eigenvalue"
#: How many solutions are tried as Minty solutions.
MOST_TRIED = 6
#: f(x, x) is 0 if it is below this fraction of the typical size of f.
ZERO_VALUE = 1e-12
#: A modulus is 0 if it is below this fraction of the typical curvature of f.
ZERO_MODULUS = 1e-10
#: A modulus is undecided if it is below this fraction of the typical ratio in the search.
SMALL_MODULUS = 1e-7
#: A Lipschitz constant is undecided if it is this many times what points far apart need.
LARGE_CONSTANT = 1e3
#: The properties for which a larger constant is a weaker claim. For a modulus it is a stronger one.
LIPSCHITZ_KINDS = (Property.LIPSCHITZ, Property.LIPSCHITZ_TYPE)


class Properties:
    """The findings on one domain. `pairs` are more points to try, such as pairs of solutions."""

    def __init__(self, domain: Domain) -> None:
        self.domain, self.span = domain, Span(domain)
        self.structure = Structure(domain, self.span)
        self.pairs: list[Points] = []
        #: Qualifies an eigenvalue or a norm in the evidence, if only the set's directions count.
        self.where = " along the set" if self.span.dimension < domain.n else ""

    def finite(self) -> Finding:
        domain = self.domain
        if self.structure.is_quadratic:
            return Finding(Property.FINITE, Verdict.HOLDS, "f is a polynomial.")
        pairs = [(domain.sample(), domain.sample()) for _ in range(domain.samples // 2)]
        pairs = [(x, domain.center) for x in domain.pool] + pairs
        undefined = [pair for pair in pairs if np.isnan(domain.value(*pair))]
        if len(undefined) == len(pairs) and domain.error:
            raise domain.error
        if not undefined:
            return Finding(
                Property.FINITE, Verdict.SUPPORTED, f"f is finite at {len(pairs):,} sampled pairs."
            )
        simple = domain.simplest(undefined[:5], lambda pair: bool(np.isnan(domain.value(*pair))))
        points = dict(zip("xy", simple or undefined[0], strict=True))
        evidence = (
            f"f is undefined at {len(undefined)} of {len(pairs)} sampled pairs, such as "
            f"{show_all(points)}. The other findings concern the points where it is defined."
        )
        return Finding(Property.FINITE, Verdict.FAILS, evidence, points)

    def zero(self) -> Finding:
        domain = self.domain
        built = all(term.vanishes_by_form for term in domain.f.terms.every)
        if built:
            return Finding(
                Property.ZERO_DIAGONAL,
                Verdict.HOLDS,
                "Every term of f vanishes at y = x by its form.",
            )

        def is_violated(points: Points) -> bool:
            size = abs(domain.value(points[0], points[0]))
            if not size > ZERO_VALUE * domain.magnitude:
                return False
            return size > Monotone(domain).noise((points[0], domain.center))

        trials = [[x] for x in (*domain.pool, *(domain.sample() for _ in range(domain.samples)))]
        violations = list(islice(filter(is_violated, trials), 5))
        if not violations:
            return Finding(
                Property.ZERO_DIAGONAL,
                Verdict.SUPPORTED,
                f"No counterexample at {len(trials):,} points.",
            )
        (x,) = domain.simplest(violations, is_violated) or violations[0]
        evidence = f"At {show('x', x)}: f(x, x) = {domain.value(x, x):.6g}."
        return Finding(Property.ZERO_DIAGONAL, Verdict.FAILS, evidence, {"x": x})

    def inequalities(self, *implied: Finding) -> list[Finding]:
        """Return the findings on convexity, the kinds of monotonicity and the Lipschitz type.

        `implied` are findings that strong pseudomonotonicity implies. If one fails, so does that.
        """
        if not self.span.dimension:
            kinds = (
                Property.STRONGLY_MONOTONE,
                Property.MONOTONE,
                Property.STRONGLY_PSEUDOMONOTONE,
                Property.PSEUDOMONOTONE,
            )
            return [
                self.trivial(name) for name in (Property.CONVEX, *kinds, Property.LIPSCHITZ_TYPE)
            ]
        return [self.convex, *self._monotonicity(implied), self._lipschitz()]

    def trivial(self, name: str) -> Finding:
        return Finding(name, Verdict.HOLDS, "The set is a single point.")

    @cached_property
    def convex(self) -> Finding:
        structure, least = self.structure, self.structure.hessian
        hessian = f"The Hessian of f(x, ·) has a least eigenvalue{self.where} of {least}."
        if structure.rest_is_convex and least.low >= 0:
            if not structure.has_hessian:
                hessian = "Every term of f(x, ·) is convex by its form."
            elif structure.is_linear:
                hessian = "f(x, ·) is linear."
            return Finding(Property.CONVEX, Verdict.HOLDS, hessian)
        center = self.domain.center
        candidates = [(center, *ends) for ends in along(self.domain, center, least.direction)]
        found = judge(
            Property.CONVEX,
            CounterexampleSearch(Convex(self.domain), candidates + self.candidates.chords),
        )
        if structure.has_hessian and least.high < 0 and self.span.is_tight:
            return exact_failure(Property.CONVEX, hessian, least, found)
        return found

    def _monotonicity(self, implied: Sequence[Finding]) -> list[Finding]:
        """Return the four kinds of monotonicity, such that none contradicts one it implies."""
        least = self.structure.coupling if self.structure.has_coupling else None
        form = f"{FORM}{self.where} is {least}."
        if least and least.low > 0:
            because = "f is strongly monotone."
            return [
                Finding(
                    Property.STRONGLY_MONOTONE,
                    Verdict.HOLDS,
                    f"{form} So γ = {least.low:.6g}.",
                    {},
                    least.low,
                    least.high if self.span.is_tight else None,
                ),
                Finding(Property.MONOTONE, Verdict.HOLDS, because),
                Finding(
                    Property.STRONGLY_PSEUDOMONOTONE,
                    Verdict.HOLDS,
                    f"{because} The same γ serves.",
                    {},
                    least.low,
                ),
                Finding(Property.PSEUDOMONOTONE, Verdict.HOLDS, because),
            ]
        candidates = self.pairs + self.candidates.pairs
        if least:
            candidates += along(self.domain, self.domain.center, least.direction)
        plain = CounterexampleSearch(Monotone(self.domain), candidates, limits=True)
        if plain.worst:
            # Pseudomonotonicity can fail only where monotonicity does.
            middle = np.mean(plain.worst, axis=0)
            candidates += [plain.worst, *find_candidates(self.domain, self.span, [middle]).pairs]
        signed = CounterexampleSearch(Pseudomonotone(self.domain), candidates, limits=True)
        if least and least.low == 0:
            monotone = Finding(Property.MONOTONE, Verdict.HOLDS, form)
            pseudo = Finding(Property.PSEUDOMONOTONE, Verdict.HOLDS, "f is monotone.")
        else:
            pseudo, monotone = (
                judge(Property.PSEUDOMONOTONE, signed),
                judge(Property.MONOTONE, plain),
            )
            if pseudo.verdict == Verdict.FAILS and monotone.verdict != Verdict.FAILS:
                monotone = replace(pseudo, name=Property.MONOTONE)
            if least and least.high < 0 and self.span.is_tight:
                monotone = exact_failure(Property.MONOTONE, form, least, monotone)
        strong_pseudo = modulus(
            Property.STRONGLY_PSEUDOMONOTONE, signed, plain.typical, pseudo, *implied
        )
        strong = modulus(Property.STRONGLY_MONOTONE, plain, plain.typical, monotone, strong_pseudo)
        if least and least.high == 0 and self.span.is_tight:
            strong = exact_failure(Property.STRONGLY_MONOTONE, form, least, strong)
        return [strong, monotone, strong_pseudo, pseudo]

    def _lipschitz(self) -> Finding:
        if self.structure.has_coupling:
            low, norm = self.structure.norm()
            evidence = (
                "f(x, z) − f(x, y) − f(y, z) = ⟨K(x − y), z − y⟩ for a matrix K, whose norm"
                f"{self.where} is {'' if low == norm else 'at most '}L = {norm:.6g}. "
                f"So c₁ = c₂ = L/2 = {norm / 2:.6g}."
            )
            bound = None if low is None else low / 2
            return Finding(Property.LIPSCHITZ_TYPE, Verdict.HOLDS, evidence, {}, norm / 2, bound)
        search = CounterexampleSearch(Triangle(self.domain), self.candidates.triangles, limits=True)
        return lipschitz(Property.LIPSCHITZ_TYPE, search, self.structure.is_linear)

    @cached_property
    def candidates(self) -> Candidates:
        """The points that each search tries first."""
        curved = not self.structure.is_linear
        return find_candidates(
            self.domain, self.span, derivative_points(self.domain), curved=curved
        )


def judge(name: str, search: CounterexampleSearch) -> Finding:
    """The counterexample that a search has found, or the report that it found none."""
    points = search.witness(search.inequality.is_violated)
    if points:
        return _failure(name, search.inequality, points, search.inequality.violation)
    return _unrefuted(name, search)


def _unrefuted(name: str, search: CounterexampleSearch) -> Finding:
    if not np.isfinite(search.least):
        return Finding(
            name, Verdict.UNDECIDED, "f is defined at too few of the points that were tried."
        )
    return Finding(name, Verdict.SUPPORTED, f"No counterexample in {search.count:,} trials.")


def _failure(name: str, inequality: Inequality, points: Points, reason: str) -> Finding:
    named = dict(zip(inequality.names, points, strict=True))
    evidence = f"At {show_all(named)}: {inequality.describe(points)}, and {reason}."
    return Finding(name, Verdict.FAILS, evidence, named)


def exact_failure(name: str, reason: str, least: LeastEigenvalue, found: Finding) -> Finding:
    """A failure that an eigenvalue shows, with the search's points or else the eigenvector."""
    if found.verdict == Verdict.FAILS:
        return replace(found, evidence=f"{reason} {found.evidence}")
    evidence = f"{reason} Its eigenvector is {show('d', least.direction)}."
    return Finding(name, Verdict.FAILS, evidence, {"d": least.direction})


def modulus(name: str, search: CounterexampleSearch, typical: float, *weaker: Finding) -> Finding:
    """The finding on a strong property, given those that it implies."""
    for found in weaker:
        if found.verdict == Verdict.FAILS:
            reason = "There are two solutions." if found.name == Property.UNIQUE_SOLUTION else ""
            return replace(found, name=name, evidence=reason or f"f is not even {found.name}.")
    inequality = search.inequality
    assert isinstance(inequality, Monotone)
    domain = inequality.domain
    ordinary = 100 * lower_median(domain.operator_sizes / domain.widths.clip(1e-300)) or np.inf
    negligible = ZERO_MODULUS * min(domain.magnitude / domain.scale**2, ordinary)
    points = search.witness(lambda points: inequality.is_tie(points, negligible))
    if points:
        return _failure(name, inequality, points, inequality.tie)
    if not np.isfinite(search.least):
        return _unrefuted(name, search)
    if search.trend or search.is_noise or search.least <= max(negligible, SMALL_MODULUS * typical):
        need = f"need γ ≤ {search.least:.2g}, {_why_undecided(search)}"
        evidence = f"There may be no modulus: {_worst(search)} {need}."
        return with_bound(Finding(name, Verdict.UNDECIDED, evidence), search)
    evidence = f"The worst of {search.count:,} trials needs γ ≤ {search.least:.4g}."
    evidence += " The true γ may be less."
    return with_bound(Finding(name, Verdict.SUPPORTED, evidence, {}, search.least), search)


def lipschitz(name: str, search: CounterexampleSearch, operator: bool = False) -> Finding:
    """The finding on L, or on the c of the Lipschitz type. An `operator` also gets L = 2c."""
    if not np.isfinite(search.least):
        return _unrefuted(name, search)
    needed = max(0.0, -search.least)
    bound = f"{'L' if name == Property.LIPSCHITZ else 'c₁ = c₂'} ≥ {needed:.4g}"
    if operator:
        bound += f", so L ≥ {2 * needed:.4g}"
    if needed and (search.trend or needed > -LARGE_CONSTANT * search.coarse > 0):
        evidence = (
            f"There may be no constant: {_worst(search)} need {bound}, {_why_undecided(search)}."
        )
        return with_bound(Finding(name, Verdict.UNDECIDED, evidence), search)
    evidence = f"The worst of {search.count:,} trials needs {bound}. More may be needed."
    return with_bound(Finding(name, Verdict.SUPPORTED, evidence, {}, needed), search)


def with_bound(finding: Finding, search: CounterexampleSearch) -> Finding:
    """Add the constant that the worst points of a search need, with rounding in its favour."""
    inequality, points = search.inequality, search.attained()
    if not points:
        return finding
    ratio = inequality.ratio(points, with_noise=True)
    if finding.name in LIPSCHITZ_KINDS:
        ratio = -ratio
    witness = dict(zip(inequality.names, points, strict=True))
    return replace(finding, bound=max(ratio, 0.0), witness=witness)


def _why_undecided(search: CounterexampleSearch) -> str:
    if search.trend:
        return f"and this worsens without settling as the points {search.trend}"
    return "which is out of all proportion to what other points need"


def _worst(search: CounterexampleSearch) -> str:
    distance = search.inequality.domain.norm(search.worst[0] - search.worst[1])
    return f"points {distance:.1g} apart at {show('x', search.worst[0])}"


def unique(properties: Properties, solutions: Solutions) -> Finding:
    """Whether exactly one point solves the problem."""
    structure, convex = properties.structure, properties.convex
    if structure.has_coupling and convex.passed:
        if structure.coupling.low > 0:
            evidence = "f is strongly monotone, so there is at most one solution, and exactly one"
            return Finding(
                Property.UNIQUE_SOLUTION, convex.verdict, f"{evidence} if f(x, ·) is convex."
            )
        if (
            structure.is_quadratic
            and convex.verdict == Verdict.HOLDS
            and structure.combined(1).low > 0
        ):
            evidence = (
                "The solutions are those of the affine operator ∇₂f(x, x), which is strongly "
                f"monotone: its least eigenvalue{properties.where} is {structure.combined(1)}."
            )
            return Finding(Property.UNIQUE_SOLUTION, Verdict.HOLDS, evidence)
    pair = solutions.two()
    if pair:
        points = dict(zip("xy", pair, strict=True))
        residual = max(map(solutions.residual, pair))
        evidence = f"Both {show('x', pair[0])} and {show('y', pair[1])} have residuals within "
        evidence += f"{residual:.1e}."
        if convex.passed:
            return Finding(Property.UNIQUE_SOLUTION, Verdict.FAILS, evidence, points)
        evidence += " Without convexity in y, that does not show them to be solutions."
        return Finding(Property.UNIQUE_SOLUTION, Verdict.UNDECIDED, evidence)
    if not solutions.found:
        return Finding(Property.UNIQUE_SOLUTION, Verdict.UNDECIDED, _none_found(solutions))
    best = show_all({"x": min(solutions.found, key=solutions.residual)})
    evidence = f"Runs from {solutions.starts} starts found {best}, and no second solution."
    return Finding(Property.UNIQUE_SOLUTION, Verdict.SUPPORTED, evidence)


def minty(properties: Properties, solutions: Solutions, uniqueness: Finding) -> Finding:
    """Whether some u in C has f(y, u) ≤ 0 for every y in C."""
    structure, convex = properties.structure, properties.convex
    reason = ""
    if structure.has_coupling and structure.coupling.low >= 0:
        reason = "f is monotone, so every solution is a Minty solution."
    elif structure.is_quadratic and structure.combined(0.5).low >= 0:
        reason = (
            "Every solution u has f(y, u) ≤ −⟨P(y − u), y − u⟩, for a matrix P whose least "
            f"eigenvalue{properties.where} is {structure.combined(0.5)}."
        )
    if (
        reason
        and structure.is_quadratic
        and convex.verdict == Verdict.HOLDS
        and _is_compact(properties)
    ):
        return Finding(
            Property.MINTY_SOLUTION, Verdict.HOLDS, f"{reason} There is one, since C is compact."
        )
    if reason and convex.passed and uniqueness.passed:
        return Finding(Property.MINTY_SOLUTION, uniqueness.verdict, reason)
    if not solutions.found:
        return Finding(Property.MINTY_SOLUTION, Verdict.UNDECIDED, _none_found(solutions))
    if reason:
        evidence = f"{reason} The search found {show('u', solutions.found[0])}."
        return Finding(Property.MINTY_SOLUTION, Verdict.SUPPORTED, evidence)
    domain, refuted = properties.domain, []
    # A Minty solution u has f(v, u) ≤ 0 at the other solutions v too, which ranks the candidates.
    ranked = sorted(solutions.found, key=lambda u: sum(domain.value(v, u) for v in solutions.found))
    for u in ranked[:MOST_TRIED]:
        found = judge(
            Property.MINTY_SOLUTION,
            CounterexampleSearch(Minty(domain, u), [[v] for v in solutions.found]),
        )
        if found.verdict != Verdict.FAILS:
            evidence = f"f(y, u) ≤ 0 was tested for the solution {show('u', u)}. {found.evidence}"
            return Finding(Property.MINTY_SOLUTION, found.verdict, evidence)
        refuted.append((u, found))
        properties.pairs.append((u, found.counterexample["y"]))
    u, found = refuted[0]
    example = f"{show('u', u)} is not. {found.evidence}"
    if uniqueness.verdict == Verdict.HOLDS and structure.is_quadratic:
        evidence = f"Only the solution could be one, and {example}"
        return Finding(
            Property.MINTY_SOLUTION, Verdict.FAILS, evidence, {"u": u, **found.counterexample}
        )
    evidence = f"None of the solutions tried ({len(refuted)}) is one. For example, {example}"
    return Finding(Property.MINTY_SOLUTION, Verdict.UNDECIDED, evidence)


def _is_compact(properties: Properties) -> bool:
    """Whether bounds or ellipsoids visibly confine every variable."""
    region = properties.domain.region
    confined = np.isfinite(region.upper - region.lower)
    for quadric in region.quadrics:
        confined[quadric.block] = True
    return bool(confined.all())


def _none_found(solutions: Solutions) -> str:
    return f"Short runs from {solutions.starts} starts found no solution."
