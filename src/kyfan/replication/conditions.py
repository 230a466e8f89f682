"""A theorem's conditions as claims: those that a paper states, and those of the methods it runs."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

from kyfan._tables.groups import grouped
from kyfan._tables.text import listed
from kyfan.analysis.conditions import KEYWORDS, RELATIONS, Constants, decide, stated
from kyfan.analysis.conditions_sequence import COUNT, StatedSequence
from kyfan.analysis.diagnosis import Diagnosis, constant_of, diagnose, method_check
from kyfan.analysis.findings import Claim, Finding, Verdict, worst
from kyfan.core.problem import Problem
from kyfan.errors import InputError
from kyfan.methods.theorems import Condition
from kyfan.replication.results import row_name
from kyfan.replication.rows import TableRow

#: A control for a bound in L or γ is this many times as large as the terms that met it.
_FAR = 1e6
_OUTCOMES = {
    Verdict.FAILS: "It breaks {}.",
    Verdict.UNDECIDED: "Whether {} is undecided.",
    Verdict.SUPPORTED: "Nothing breaks {}.",
    Verdict.HOLDS: "It meets {}.",
}


def condition_claim(location: str, condition: Condition, problem: Problem | None) -> Claim:
    """Return the claim that a sequence meets a condition, with the worst verdict of its parts."""
    constants = _constants(location, problem)
    if not stated(condition):
        raise InputError(f"{location}: say what is required, with any of {', '.join(KEYWORDS)}.")
    terms = StatedSequence(f"{location}: {condition.name}", condition.sequence, condition.index)
    parts = list(decide(condition, terms, constants))
    verdict = worst(part.verdict for part in parts)
    subject = f"{condition.name} = {terms.text}"
    deciding = [part for part in parts if part.verdict == verdict]
    evidence = " ".join(
        f"{_OUTCOMES[verdict].format(listed(part.name for part in alike))} {why}"
        for why, alike in grouped(deciding, lambda part: part.evidence).items()
    )
    points = {name: x for part in deciding for name, x in part.counterexample.items()}
    finding = Finding(subject, verdict, evidence, points)
    control = " ".join(_controls(condition, terms, constants)) if finding.passed else ""
    words = f"Required of {subject}: {listed([part.name for part in parts])}."
    return finding.as_claim(location, words, control, "condition")


def _constants(location: str, problem: Problem | None) -> Constants:
    """Return a look-up of the problem's constants, which diagnoses it on first use."""

    @cache
    def diagnosis() -> Diagnosis:
        if problem is None:
            raise InputError(f"{location}: a bound in L, gamma or beta needs problem=.")
        return diagnose(problem)

    return lambda symbol: constant_of(diagnosis(), symbol)


def method_claims(diagnosis: Diagnosis, rows: Sequence[TableRow], problem: str) -> list[Claim]:
    """Say whether the rows' methods meet their own theorems, on the problem that was diagnosed.

    The paper may rest on another theorem, so a broken condition is our question and not its claim.
    """
    # By the method's name, whether a condition is broken, and the evidence.
    alike: dict[tuple[str, bool, str], tuple[Finding, list[str]]] = {}
    for row in rows:
        if row.trial.method.assumes:
            finding, is_broken = method_check(diagnosis, row.trial.method)
            key = finding.name, is_broken, finding.evidence
            _, names = alike.setdefault(key, (finding, []))
            names.append(row_name(row.table, row.label, row.case))
    claims = []
    methods = Counter(name for name, _, _ in alike)
    for (name, is_broken, _), (finding, names) in alike.items():
        where = names[0] if len(names) == 1 else f"{names[0]} (and {len(names) - 1} more)"
        if is_broken:
            words = f"The parameters of {name} meet the conditions of its standard theory."
            claims.append(replace(finding.as_claim(where, words, kind="condition"), source="ours"))
        else:
            words = (
                f"what {name} assumes" if methods[name] == 1 else f"what {name} assumes in {where}"
            )
            claims.append(finding.as_claim(problem, words))
    return claims


def _controls(condition: Condition, terms: StatedSequence, constants: Constants) -> Iterator[str]:
    """For each keyword, a sequence that breaks it and that the same test does not accept."""
    for keyword in stated(condition):
        value = getattr(condition, keyword)
        wrong = _breaking(keyword, value, terms)
        alone = replace(condition, **{**dict.fromkeys(KEYWORDS), keyword: value})
        control = StatedSequence("The control", wrong, condition.index)
        (found,) = decide(alone, control, constants)
        if not found.passed:
            yield f"{condition.name} = {control.text}, for {found.name}."


def _breaking(keyword: str, value: Any, terms: StatedSequence) -> Any:
    """A sequence that breaks one keyword, of the same form as the terms that met it."""
    if keyword == "sum":
        level = 1.0 if value == "finite" else 0.0
    elif callable(value) or not math.isfinite(value):
        size = max(float(abs(terms.values).max()), 1.0)
        level = -RELATIONS[keyword].side * _FAR * size if keyword in RELATIONS else 0.0
    else:
        side = RELATIONS[keyword].side if keyword in RELATIONS else -1
        level = value - side * (1 + abs(value))
    if terms.is_constant:
        return level

    def term(n: int) -> float:
        return level + 1 / (n + 1) ** 2

    return term if terms.formula is not None else [term(n) for n in range(1, COUNT + 1)]
