"""The properties that are tested on request, and the constants that a paper claims.

A constant is refuted only by a matrix's norm or eigenvalue, or by points that need a worse one.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from kyfan._numerics.inputs import as_number, as_vector
from kyfan.analysis.diagnosis_domain import Points
from kyfan.analysis.diagnosis_inequalities import (
    Cocoercive,
    Inequality,
    Lipschitz,
    Monotone,
    Pseudomonotone,
    Quasimonotone,
    Triangle,
    WeightedTriangle,
)
from kyfan.analysis.diagnosis_properties import (
    LIPSCHITZ_KINDS,
    SMALL_MODULUS,
    ZERO_MODULUS,
    Properties,
    judge,
    lipschitz,
    with_bound,
)
from kyfan.analysis.diagnosis_search import CounterexampleSearch, along
from kyfan.analysis.findings import Finding, Property, Verdict, show_all
from kyfan.errors import InputError

#: The properties that `diagnose` lists only when it is asked for them.
ON_REQUEST = (
    Property.LIPSCHITZ,
    Property.COCOERCIVE,
    Property.QUASIMONOTONE,
    Property.NONEXPANSIVE,
)
#: The symbol of each property's constant.
CONSTANTS: dict[str, str] = {
    Property.LIPSCHITZ: "L",
    Property.LIPSCHITZ_TYPE: "c₁ = c₂",
    Property.COCOERCIVE: "β",
    Property.STRONGLY_MONOTONE: "γ",
    Property.STRONGLY_PSEUDOMONOTONE: "γ",
}
#: A constant that is computed from a matrix is right to this relative error.
MATRIX_ERROR = 1e-9
#: A printed constant is taken to be rounded, but to no fewer significant digits than this.
LEAST_DIGITS = 3


#: The inequality whose least ratio is each property's modulus, or minus its L or c.
INEQUALITIES: dict[str, type[Inequality]] = {
    Property.LIPSCHITZ: Lipschitz,
    Property.LIPSCHITZ_TYPE: Triangle,
    Property.COCOERCIVE: Cocoercive,
    Property.STRONGLY_MONOTONE: Monotone,
    Property.STRONGLY_PSEUDOMONOTONE: Pseudomonotone,
}


def on_request(name: str, tested: Properties, known: Callable[[str], Finding]) -> Finding:
    """Test a property in `ON_REQUEST`, other than "nonexpansive". `known` gives other findings."""
    if not tested.span.dimension:
        return tested.trivial(name)
    if name == Property.QUASIMONOTONE:
        return _quasimonotone(tested, known(Property.PSEUDOMONOTONE))
    if not _is_testable(name, tested):
        evidence = "This is a property of an operator F, and f is not stated as one."
        return Finding(name, Verdict.UNDECIDED, evidence)
    if name == Property.LIPSCHITZ:
        return _lipschitz(tested, known(Property.LIPSCHITZ_TYPE))
    return _cocoercive(tested, known(Property.MONOTONE))


def _is_testable(name: str, tested: Properties) -> bool:
    """False for a property of operators, if f is not stated as an operator."""
    return name not in (Property.LIPSCHITZ, Property.COCOERCIVE) or tested.structure.is_linear


def _quasimonotone(tested: Properties, pseudomonotone: Finding) -> Finding:
    name = Property.QUASIMONOTONE
    if pseudomonotone.verdict == Verdict.HOLDS:
        return Finding(name, Verdict.HOLDS, "f is pseudomonotone.")
    candidates = list(tested.candidates.pairs)
    if pseudomonotone.counterexample:
        candidates.append(tuple(pseudomonotone.counterexample.values()))
    return judge(name, CounterexampleSearch(Quasimonotone(tested.domain), candidates))


def _lipschitz(tested: Properties, triangle: Finding) -> Finding:
    if tested.structure.has_coupling:
        low, high = tested.structure.norm(whole_image=True)
        evidence = (
            f"F(x) − F(y) = K(x − y) for a matrix K, whose norm{tested.where} is "
            f"{'' if low == high else 'at most '}L = {high:.6g}."
        )
        return Finding(Property.LIPSCHITZ, Verdict.HOLDS, evidence, {}, high, low)
    if triangle.witness:
        tested.pairs.append((triangle.witness["x"], triangle.witness["y"]))
    return searched(Property.LIPSCHITZ, tested)


def _cocoercive(tested: Properties, monotone: Finding) -> Finding:
    name, structure = Property.COCOERCIVE, tested.structure
    if monotone.verdict == Verdict.FAILS:
        return replace(monotone, name=name, evidence=f"F is not even monotone. {monotone.evidence}")
    beta = structure.cocoercivity() if structure.has_coupling else None
    if beta is None:
        return searched(name, tested)
    evidence = (
        f"F(x) − F(y) = K(x − y) for a matrix K, and the least ⟨Kd, d⟩ / ‖Kd‖²{tested.where} is "
        f"β = {beta:.6g}."
    )
    return Finding(name, Verdict.HOLDS, evidence, {}, beta, beta if tested.span.is_tight else None)


def searched(name: str, tested: Properties) -> Finding:
    """The finding on a property with a constant, from a search alone."""
    domain, candidates = tested.domain, tested.candidates
    pairs = [*tested.pairs, *candidates.pairs, *(triangle[:2] for triangle in candidates.triangles)]
    if tested.structure.has_coupling:
        pairs += along(domain, domain.center, tested.structure.coupling.direction)
    inequality = INEQUALITIES[name](domain)
    if isinstance(inequality, Cocoercive):
        return _searched_cocoercive(inequality, pairs)
    first = candidates.triangles if isinstance(inequality, Triangle) else pairs
    search = CounterexampleSearch(inequality, first, limits=True)
    if name in LIPSCHITZ_KINDS:
        return lipschitz(name, search)
    evidence = f"No counterexample in {search.count:,} trials."
    return with_bound(Finding(name, Verdict.SUPPORTED, evidence), search)


def _searched_cocoercive(inequality: Cocoercive, pairs: list[Points]) -> Finding:
    name, search = Property.COCOERCIVE, CounterexampleSearch(inequality, pairs, limits=True)
    # Since β ≤ 1/L, the scale-free size of β is β · L. Secants of F estimate L.
    secants = [
        -Lipschitz(inequality.domain).ratio(pair) for pair in pairwise(inequality.domain.pool)
    ]
    steepest = max([0.0, *secants])

    def allows_no_beta(points: Points) -> bool:
        is_tiny = inequality.ratio(points, with_noise=True) * steepest <= ZERO_MODULUS
        return is_tiny and inequality.cosine(points) <= ZERO_MODULUS

    points = search.witness(allows_no_beta)
    if points:
        named = dict(zip("xy", points, strict=True))
        evidence = (
            f"At {show_all(named)}: F(x) ≠ F(y), but ⟨F(x) − F(y), x − y⟩ is not positive, to "
            "within rounding."
        )
        return Finding(name, Verdict.FAILS, evidence, named)
    if not np.isfinite(search.least):
        return Finding(name, Verdict.UNDECIDED, "F is constant or undefined where it was tried.")
    need = f"The worst of {search.count:,} trials needs β ≤ {search.least:.4g}."
    if search.trend or search.is_noise or search.least * steepest <= SMALL_MODULUS:
        return with_bound(Finding(name, Verdict.UNDECIDED, f"{need} There may be no β."), search)
    found = Finding(name, Verdict.SUPPORTED, f"{need} The true β may be less.", {}, search.least)
    return with_bound(found, search)


def with_claimed(finding: Finding, value: Any, tested: Properties) -> Finding:
    """The finding on a property with the constant that is claimed for it."""
    name = finding.name
    if value is False or value is None:
        raise InputError(f'Give "{name}" its constant, or True, not {value}.')
    if name not in CONSTANTS:
        raise InputError(f'The property "{name}" has no constant. State it by its name alone.')
    if name == Property.LIPSCHITZ_TYPE and np.ndim(value):
        c1, c2 = (as_number("c₁ and c₂", c, ends="[)") for c in as_vector(name, value, 2))
        if c1 != c2:
            found = _unequal(finding, c1, c2, tested)
            return replace(found, name=f"{name} with c₁ = {c1:g} and c₂ = {c2:g}")
        value = c1
    ends = "[)" if name in LIPSCHITZ_KINDS else "()"
    claimed = as_number(f'The constant of "{name}"', value, ends=ends)
    inequality = INEQUALITIES[name](tested.domain)
    found = _compared(finding, claimed, CONSTANTS[name], inequality)
    if found.verdict == Verdict.UNDECIDED and finding.bound is None and _is_testable(name, tested):
        found = _compared(searched(name, tested), claimed, CONSTANTS[name], inequality)
    return replace(found, name=f"{name} with {CONSTANTS[name]} = {claimed:g}")


def _unequal(finding: Finding, c1: float, c2: float, tested: Properties) -> Finding:
    if tested.structure.has_coupling:
        # ⟨Ka, b⟩ ≤ c₁‖a‖² + c₂‖b‖² for all a and b exactly when ‖K‖ ≤ 2 √(c₁c₂).
        return _compared(finding, math.sqrt(c1 * c2), "√(c₁c₂)", Triangle(tested.domain))
    inequality = WeightedTriangle(tested.domain, c1, c2)
    search = CounterexampleSearch(inequality, tested.candidates.triangles, limits=True)
    evidence = f"{search.count:,} trials were made with c₁ and c₂ in this proportion."
    found = with_bound(Finding(finding.name, Verdict.SUPPORTED, evidence), search)
    return _compared(found, (c1 + c2) / 2, "(c₁ + c₂)/2", inequality)


def _compared(finding: Finding, claimed: float, symbol: str, inequality: Inequality) -> Finding:
    """Judge a claimed constant by what a finding proves, and by what its points need."""
    if finding.verdict == Verdict.FAILS:
        return finding
    name, valid, bound = finding.name, finding.constant, finding.bound
    is_modulus = name not in LIPSCHITZ_KINDS

    def is_allowed_by(value: float) -> bool:
        if is_modulus:
            return claimed <= value * (1 + MATRIX_ERROR)
        return claimed >= value * (1 - MATRIX_ERROR)

    if finding.verdict == Verdict.HOLDS and (valid is None or is_allowed_by(valid)):
        return Finding(name, Verdict.HOLDS, finding.evidence, {}, claimed)
    if bound is None:
        return Finding(name, Verdict.UNDECIDED, finding.evidence)
    if is_allowed_by(bound):
        verdict = Verdict.SUPPORTED if finding.verdict == Verdict.SUPPORTED else Verdict.UNDECIDED
        return Finding(name, verdict, finding.evidence, {}, claimed)

    def needed(points: Points) -> float:
        return inequality.ratio(points, with_noise=True) * (1 if is_modulus else -1)

    def refutes(points: Points) -> bool:
        """Whether the constant that they need is over halfway from `claimed` to `bound`."""
        return inequality.applies(points) and (needed(points) - claimed) / (bound - claimed) > 0.5

    witness, relation = finding.witness, "≤" if is_modulus else "≥"
    if witness:
        worst = list(witness.values())
        points = inequality.domain.simplest([worst], refutes) or worst
        witness = dict(zip(witness, points, strict=True))
        evidence = f"The points {show_all(witness)} need {symbol} {relation} {needed(points):.6g}."
    else:
        evidence = f"{finding.evidence} Any valid constant has {symbol} {relation} {bound:.6g}."
    if any(float(f"{bound:.{digits}g}") == claimed for digits in range(LEAST_DIGITS, 10)):
        return Finding(name, Verdict.UNDECIDED, f"{evidence} The claim may be that, rounded.")
    return Finding(name, Verdict.FAILS, evidence, witness)
