"""Diagnose each problem of a manuscript, on C and on the whole space.

A property that is confirmed gets a control: a problem that lacks it, which the same test rejects.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from enum import Enum
from pathlib import Path
from typing import Any

import numpy as np

from kyfan._numerics.arrays import Vector, largest
from kyfan._tables.groups import grouped
from kyfan._tables.tabular import write_table
from kyfan.analysis.diagnosis import Diagnosis, Finding, diagnose, on_the_whole_space
from kyfan.analysis.diagnosis_constants import ON_REQUEST
from kyfan.analysis.diagnosis_domain import Domain, quietly
from kyfan.analysis.diagnosis_properties import LIPSCHITZ_KINDS, Properties
from kyfan.analysis.findings import Claim, Property, Verdict
from kyfan.analysis.trial import Trial
from kyfan.core.bifunction import BaseBifunction
from kyfan.core.problem import Problem, is_whole_space
from kyfan.core.run import Run
from kyfan.core.terms import Affine, Bifunction, Operator, Quadratic
from kyfan.errors import InputError, KyFanError
from kyfan.replication.conditions import method_claims
from kyfan.replication.rows import TableRow

#: How many runs of one problem are repeated, for how many iterations, and how many points are kept.
REPEATED_RUNS, STEPS, KEPT_POINTS = 8, 10, 24
#: The keys of a run's history that hold points at which f is evaluated.
POINTS = ("x", "ahead", "cut_point", "y", "z", "w")


#: A property's name, or its name and the constant that is claimed for it.
Premise = str | tuple[str, Any]


def premises(properties: Iterable[str | Mapping[str, Any]]) -> Iterator[Premise]:
    """Yield the arguments of `Manuscript.assume` one property at a time."""
    for given in properties:
        if isinstance(given, Mapping):
            yield from ((n if value is True else (n, value)) for n, value in given.items())
        elif isinstance(given, str):
            yield given
        else:
            raise InputError(
                'A property is a name, or a dict such as {"Lipschitz continuous": 2}, '
                f"not {given!r:.60}."
            )


def assumed_claim(diagnosis: Diagnosis, premise: Premise, location: str) -> Claim:
    """Return the claim that a problem has a property."""
    finding = diagnosis[premise]
    on_c = finding.name in (Property.MINTY_SOLUTION, Property.UNIQUE_SOLUTION)
    text = f"Assumed {'on C' if on_c else diagnosis.scope}: {finding.name}."
    return finding.as_claim(location, text, control_for(diagnosis, premise))


class Diagnoses:
    """Diagnoses the problems of some rows, near the iterates of their runs, and caches each."""

    def __init__(self, rows: Sequence[TableRow]) -> None:
        self._rows = rows
        # By the `id` of the problem and of its `outside`.
        self._made: dict[tuple[int, int], Diagnosis] = {}

    def of_each_problem(self) -> list[Claim]:
        """Return every property of each problem that was run, once for each size."""
        groups = grouped(
            self._rows, lambda row: (id(row.trial.result.problem), row.trial.result.x.size)
        )
        found: list[Claim] = []
        for number, ((_, size), group) in enumerate(groups.items(), start=1):
            name = group[0].trial.result.problem.name or f"The problem of Table {group[0].table}"
            if any(name == other.location for other in found):
                name += f" (problem {number}, of size {size})"
            trials = [row.trial for row in group]
            problem, near = trials[0].result.problem, visited(trials)
            problem = problem if problem.size else Run(problem, size)
            inside = self._made[id(problem), id(False)] = diagnose(problem, near=near)
            found += [f.as_claim(name, str(words)) for words, f in _findings(inside, near)]
            found += method_claims(inside, group, name)
        return found

    def reconsider(self, claim: Claim, problem: Problem, outside: Any, premise: Premise) -> Claim:
        """Return the claim of a property, or its failure if a search near the runs refutes it."""
        trials = [row.trial for row in self._rows if row.trial.result.problem is problem]
        if not trials or claim.verdict != Verdict.SUPPORTED:
            return claim
        key = id(problem), id(outside)
        if key not in self._made:
            self._made[key] = diagnose(problem, outside=outside, near=visited(trials))
        finding = self._made[key][premise]
        if finding.verdict == Verdict.FAILS:
            return finding.as_claim(claim.location, claim.claim)
        return claim


def _findings(inside: Diagnosis, near: list[Vector]) -> Iterator[tuple[str, Finding]]:
    yield from ((finding.name, finding) for finding in inside)
    # Many methods evaluate f outside C, so a property that fails only there is reported.
    try:
        outside = [] if is_whole_space(inside.problem) else on_the_whole_space(inside.problem, near)
    except Exception as error:  # The user's function need not be defined there.
        evidence = f"f raised {type(error).__name__}: {error}."
        outside = [Finding(Property.FINITE, Verdict.FAILS, evidence)]
    for finding in outside:
        if finding.verdict == Verdict.FAILS and inside[finding.name].passed:
            yield f"{finding.name}, on the whole space", finding


def visited(trials: Sequence[Trial]) -> list[Vector]:
    """Return a sample of the runs' iterates, and of the points at which they evaluate f.

    Runs keep no iterates, so the first `STEPS` iterations, which move farthest, are run again.
    """
    points: list[Vector] = []
    for trial in _evenly_spaced(trials, REPEATED_RUNS):
        result = trial.result
        limits = {"trace": True, "max_iter": min(result.nit, STEPS), "callback": None}
        history = trial.setup.changed(limits).run().result.history
        points += [x for name in POINTS for x in history.get(name, ())] + [result.x]
    # Points of a run that diverged are left out, or they would set the scale of the search.
    far = 1e6 * (1 + max(largest(trial.result.x0) for trial in trials))
    shape = trials[0].result.x.shape
    kept = {x.tobytes(): x for x in points if x.shape == shape and (abs(x) <= far).all()}
    return _evenly_spaced(sorted(kept.values(), key=largest), KEPT_POINTS)


def write_counterexamples(claims: Sequence[Claim], path: Path) -> None:
    """Save every coordinate of each counterexample, which a claim's evidence only abbreviates."""
    rows = [
        (claim.location, claim.claim, name, i, repr(value))
        for claim in claims
        for name, point in claim.counterexample.items()
        for i, value in enumerate(point, start=1)
    ]
    write_table(path, ("problem", "property", "point", "coordinate", "value"), rows)


def _evenly_spaced(items: Sequence[Any], count: int) -> list[Any]:
    """At most so many items, evenly spaced from the first to the last."""
    return [items[i] for i in np.unique(np.linspace(0, len(items) - 1, count).astype(int))]


#: Fewer trials than `diagnose` makes by default, so a control is no easier to reject.
_SAMPLES = 80


class Control(Enum):
    """A bifunction that lacks some property, in words."""

    FLAT = "F = 0, for which every point is a solution"
    OUTWARD = "F(x) = c − x, which pushes towards a solution on each side of a point c of C"
    CONCAVE = "f(x, y) = −‖y − x‖², which is concave in y"
    JUMP = "an F that jumps at a point of C"
    STRETCH = "F(x) = 2x"
    SHIFTED = "f(x, y) = 1"
    UNDEFINED = "an f that is undefined on one side of a point of C"


_CONTROLS: dict[str, Control] = {
    Property.STRONGLY_MONOTONE: Control.FLAT,
    Property.STRONGLY_PSEUDOMONOTONE: Control.FLAT,
    Property.UNIQUE_SOLUTION: Control.FLAT,
    Property.MONOTONE: Control.OUTWARD,
    Property.PSEUDOMONOTONE: Control.OUTWARD,
    Property.QUASIMONOTONE: Control.OUTWARD,
    Property.COCOERCIVE: Control.OUTWARD,
    Property.MINTY_SOLUTION: Control.OUTWARD,
    Property.CONVEX: Control.CONCAVE,
    Property.LIPSCHITZ_TYPE: Control.JUMP,
    Property.LIPSCHITZ: Control.JUMP,
    Property.NONEXPANSIVE: Control.STRETCH,
    Property.ZERO_DIAGONAL: Control.SHIFTED,
    Property.FINITE: Control.UNDEFINED,
}


def control_for(diagnosis: Diagnosis, name: Premise) -> str:
    """Describe a problem that lacks a property, and that the test of the property rejects.

    Return "" if the property is not confirmed, or if no such problem is rejected, as happens when C
    is a single point.
    """
    finding = diagnosis[name]
    if finding.passed and isinstance(name, tuple):
        return _too_good(diagnosis, name[0])
    if not finding.passed or finding.name not in _CONTROLS:
        return ""
    kind = _CONTROLS[finding.name]
    try:
        control = _lacking(diagnosis.problem, kind, exact=finding.verdict == Verdict.HOLDS)
        accepted = _test(control, finding.name, diagnosis.seed).passed
    except KyFanError:
        return ""
    return "" if accepted else f"On the same set, {kind.value}."


def _too_good(diagnosis: Diagnosis, name: str) -> str:
    """Describe a constant that is twice as good as the one found, if the test rejects that."""
    found = diagnosis[name]
    best = found.bound or found.constant
    if not best or not np.isfinite(best):
        return ""
    factor = 0.5 if found.name in LIPSCHITZ_KINDS else 2.0
    wrong = diagnosis[name, float(f"{factor * best:.2g}")]
    return "" if wrong.passed else f"The same problem, claimed to be {wrong.name}."


def _test(problem: Problem, name: str, seed: int) -> Finding:
    """Return one finding of `diagnose`, without its slow search for solutions where possible."""
    if name in (Property.MINTY_SOLUTION, Property.UNIQUE_SOLUTION, *ON_REQUEST):
        return diagnose(problem, seed=seed, samples=_SAMPLES)[name]
    with quietly():
        tested = Properties(
            Domain(problem, problem.region, [np.asarray(problem.start)], seed, _SAMPLES)
        )
        single: dict[str, Callable[[], Finding]] = {
            Property.FINITE: tested.finite,
            Property.ZERO_DIAGONAL: tested.zero,
            Property.CONVEX: lambda: tested.convex,
        }
        if name in single:
            return single[name]()
        return next(finding for finding in tested.inequalities() if finding.name == name)


def _lacking(problem: Problem, kind: Control, exact: bool) -> Problem:
    """Return a problem on the same set that lacks a property.

    It must be tested as the real problem was: by its matrices if `exact`, and else by a search.
    """
    a, b = _two_points(problem)
    c, d = (a + b) / 2, b - a
    f: BaseBifunction
    if kind is Control.FLAT:
        f = Affine(0) if exact else Operator(np.zeros_like)
    elif kind is Control.OUTWARD:
        f = Affine(-1, c) if exact else Operator(lambda x: c - x)
    elif kind is Control.CONCAVE:
        f = Quadratic(1, -1) if exact else Bifunction(lambda x, y: -(y - x) @ (y - x))
    elif kind is Control.STRETCH:
        f = Affine(2) if exact else Operator(lambda x: 2 * x)
    elif kind is Control.JUMP:
        f = Operator(lambda x: d * np.sign(d @ (x - c)))
    elif kind is Control.SHIFTED:
        f = Bifunction(lambda x, y: 1.0)
    else:
        f = Bifunction(lambda x, y: np.nan if d @ (y - c) > 0 else 0.0)
    return Problem(f, problem.set, weights=problem.weights, start=a)


def _two_points(problem: Problem) -> tuple[Vector, Vector]:
    """Return two points of C: the projections of c ± r, for c in C and a long random r."""
    size = problem.region.size
    middle = problem.project(np.zeros(size) if problem.start is None else problem.start)
    radius = (1 + np.abs(middle)) * np.random.default_rng(0).standard_normal(size)
    return problem.project(middle - radius), problem.project(middle + radius)
