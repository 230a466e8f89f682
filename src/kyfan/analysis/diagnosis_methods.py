"""Whether a problem and a method's parameters meet any one of the method's theorems."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from kyfan import methods
from kyfan._numerics.arrays import Vector
from kyfan.analysis.conditions import Constants, decide
from kyfan.analysis.conditions_sequence import StatedSequence
from kyfan.analysis.findings import CONFIRMING, Finding, Property, Verdict, strength, worst
from kyfan.core.problem import Problem
from kyfan.errors import InputError, NotApplicableError
from kyfan.methods.theorems import Theorem

#: From the name of a property to its finding, or to None if there is no test of it.
Findings = Callable[[str], Finding | None]

OPENING = "Its theory needs "
EVERY_PART = "every part convex in y"
#: Each assumption and each verdict as it reads in "Its theory needs …, which …".
NEEDS: dict[str, str] = {
    **{
        name: f"a {name} f"
        for name in (
            Property.STRONGLY_MONOTONE,
            Property.MONOTONE,
            Property.STRONGLY_PSEUDOMONOTONE,
            Property.PSEUDOMONOTONE,
            Property.QUASIMONOTONE,
        )
    },
    Property.ZERO_DIAGONAL: Property.ZERO_DIAGONAL,
    Property.CONVEX: "an f that is convex in y",
    Property.LIPSCHITZ_TYPE: "an f of Lipschitz type",
    Property.LIPSCHITZ: "a Lipschitz continuous F",
    Property.COCOERCIVE: "an inverse strongly monotone F",
    Property.MINTY_SOLUTION: "a Minty solution",
    EVERY_PART: "every part of f to be convex in y",
}
OUTCOMES: dict[Verdict, str] = {
    Verdict.FAILS: "this problem lacks",
    Verdict.UNDECIDED: "is undecided",
    Verdict.SUPPORTED: "no search has refuted",
    Verdict.HOLDS: "this problem has",
}


class MethodCheck(NamedTuple):
    """The finding on a method, and whether it fails by a condition on its parameters."""

    finding: Finding
    breaks_condition: bool = False


def check_method(
    method: methods.Method, problem: Problem, findings: Findings, constants: Constants
) -> MethodCheck:
    """Return the best verdict among a method's theorems, each judged by its worst hypothesis."""
    try:
        method.check(problem)
    except NotApplicableError as error:
        return MethodCheck(Finding(method.name, Verdict.FAILS, str(error)))
    broken: list[Theorem] = []
    judged: list[Finding] = []
    for theorem in method.theorems(problem):
        conditions = []
        for found in _conditions(theorem, constants):
            conditions.append(found)
            if found.verdict == Verdict.FAILS:  # A later one may need a search for a constant.
                break
        if worst(found.verdict for found in conditions) == Verdict.FAILS:
            broken.append(theorem)
            continue
        judged.append(_judged(method, theorem, conditions, problem, findings))
        if judged[-1].verdict == Verdict.HOLDS:
            break
    best = max(judged, key=lambda found: strength(found.verdict), default=None)
    if best is not None and best.verdict != Verdict.FAILS:
        return MethodCheck(best)
    # The problem meets these theorems, and only the method's parameters break them.
    within_reach = [
        theorem
        for theorem in broken
        if _judged(method, theorem, [], problem, findings).verdict != Verdict.FAILS
    ]
    if best is not None and not within_reach:
        return MethodCheck(best)
    reasons, points = _reasons(within_reach or broken, constants)
    if best is not None:
        reasons.append(best.evidence.removeprefix(OPENING))
    evidence = OPENING + " Another theorem needs ".join(reasons)
    return MethodCheck(Finding(method.name, Verdict.FAILS, evidence, points), True)


def _reasons(
    theorems: list[Theorem], constants: Constants
) -> tuple[list[str], Mapping[str, Vector]]:
    """The broken conditions that all the theorems share, or else those of each, and any points."""
    failures = [
        {f"{c.name}. {c.evidence}": c for c in _conditions(t, constants) if c.passed is False}
        for t in theorems
    ]
    shared = {text: c for text, c in failures[0].items() if all(text in f for f in failures)}
    groups = [shared] if shared else failures
    points = [c.counterexample for group in groups for c in group.values() if c.counterexample]
    reasons = dict.fromkeys(" It also needs ".join(group) for group in groups)
    return list(reasons), points[0] if points else {}


def _conditions(theorem: Theorem, constants: Constants) -> Iterator[Finding]:
    for condition in theorem.conditions:
        try:
            terms = StatedSequence(condition.name, condition.sequence, condition.index)
        except InputError as error:
            yield Finding(f"a value of {condition.name}", Verdict.UNDECIDED, str(error))
            continue
        for part in decide(condition, terms, constants):
            if terms.is_constant:
                yield part
            else:
                yield replace(
                    part, evidence=f"Here {condition.name} = {terms.text}. {part.evidence}"
                )


def _judged(
    method: methods.Method,
    theorem: Theorem,
    conditions: list[Finding],
    problem: Problem,
    findings: Findings,
) -> Finding:
    """The worst verdict among a theorem's hypotheses, with those that decide it."""
    own = [method.assumes, *([Property.LIPSCHITZ_TYPE] if method.needs_lipschitz else [])]
    basic = [Property.ZERO_DIAGONAL, Property.CONVEX]
    needs = [*basic, *(own if theorem.needs is None else theorem.needs)]
    if type(method) is methods.Splitting and not all(f.convex for f in problem.f.parts):
        needs.append(EVERY_PART)
    found = {name: findings(name) for name in needs}
    verdicts = {name: Verdict.UNDECIDED if f is None else f.verdict for name, f in found.items()}
    unchecked = [Verdict.UNDECIDED] if theorem.unchecked else []
    verdict = worst([*verdicts.values(), *(c.verdict for c in conditions), *unchecked])
    # Every method needs the basic two, so they are named only where they do not hold.
    named = needs[len(basic) :] if verdict == Verdict.HOLDS else needs
    deciding = [name for name in named if verdicts[name] == verdict]
    if "" in deciding:
        return Finding(method.name, verdict, "It declares no assumption on f.")
    sentences = []
    if deciding:
        wanted = " and ".join(NEEDS.get(name, f'the property "{name}"') for name in deciding)
        is_tested = all(found[name] is not None for name in deciding)
        sentences.append(f"{wanted}, which {OUTCOMES[verdict] if is_tested else 'is not tested'}.")
    if verdict == Verdict.UNDECIDED or (verdict == Verdict.SUPPORTED and not deciding):
        sentences += [f"{c.name}. {c.evidence}" for c in conditions if c.verdict == verdict]
    if verdict == Verdict.UNDECIDED and theorem.unchecked:
        sentences.append(f"{theorem.unchecked}, which is not tested.")
    evidence = OPENING + (" It also needs ".join(sentences) or "nothing more of f.")
    if theorem.granted and verdict in CONFIRMING:
        evidence += f" It is taken for granted that {', and that '.join(theorem.granted)}."
    return Finding(method.name, verdict, evidence)
