"""Prove an inequality about a method for a whole class of problems, or refute it.

This is performance estimation (Drori and Teboulle; Taylor, Hendrickx and Glineur; both cited
through PEPit), carried over to bifunctions.
"""

import inspect
import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property, partial
from html import escape
from itertools import islice
from typing import Any

from kyfan import methods
from kyfan._numerics.arrays import Vector
from kyfan._numerics.inputs import as_count
from kyfan.analysis.findings import Finding, Verdict, show_all
from kyfan.analysis.proof_certificate import Identity
from kyfan.analysis.proof_classes import ProblemClass
from kyfan.analysis.proof_examples import (
    SEARCH_ERROR,
    Lemma,
    Outcome,
    RealProblem,
    outcomes,
    two_sides,
)
from kyfan.analysis.proof_problem import SymbolicProblem, Transcript, all_facts
from kyfan.analysis.proof_symbols import ONE, Scalar
from kyfan.analysis.proof_weights import find_certificate, least_multiple
from kyfan.analysis.rationals import rational, show_fraction
from kyfan.core.bifunction import Sum
from kyfan.core.problem import Problem, require_fixed_set
from kyfan.core.terms import Affine, Quadratic
from kyfan.errors import InputError
from kyfan.methods.result import Result
from kyfan.methods.solve import solve

__all__ = ["Proof", "WorstCase", "prove", "worst_case"]

#: Along a real run, prox steps and the solution are inexact. A violation must be above this,
#: relative to the terms.
RUN_ERROR = 1e-7
#: The solution is computed to this residual, which is far below that.
_SOLUTION_TOL = 1e-11
#: `solve` only estimates the error of that solution, so this multiple of it is allowed.
_SAFETY = 10


@dataclass(frozen=True, eq=False, repr=False)
class Proof(Finding):
    """The outcome of `prove`: a `Finding` that prints as the proof, or as the counterexample.

    Attributes
    ----------
    verdict
        "holds" with a certificate that was checked in exact arithmetic, "fails" with a problem
        that meets the assumptions and breaks the lemma, and otherwise "undecided". Along a run it
        is "supported" where no step breaks the lemma.
    margin
        If it holds, an m ≥ 0 for which the certificate shows left ≤ right − m ‖x − x*‖². It is 0
        for a tight lemma. Where both sides are sums of norms, it is the margin of their squares.
    weights
        If it holds, each hypothesis that the proof uses, with its exact weight.
    parameters
        The numbers that the lemma holds by name, as they were read.
    problem, counterexample, sides
        If it fails: the problem, the points at which the lemma breaks by name, and (left, right).
    """

    margin: float | None = None
    weights: Mapping[str, Fraction] = field(default_factory=dict)
    parameters: Mapping[str, Fraction] = field(default_factory=dict)
    problem: Problem | None = None
    sides: tuple[float, float] | None = None
    #: The certificate, or the code of the counterexample, line by line.
    lines: Sequence[str] = ()

    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), *self.lines])

    def _repr_html_(self) -> str:
        head, body = escape(Finding.__repr__(self)), escape("\n".join(self.lines))
        return f"<p>{head}</p><pre>{body}</pre>"


@dataclass(frozen=True, eq=False, repr=False)
class WorstCase:
    """The outcome of `worst_case`. The true worst case lies between `attained` and `value`.

    Attributes
    ----------
    value
        A proved bound on ‖x_N − x*‖² / ‖x_0 − x*‖², or infinity if none was proved.
    proof
        The `Proof` of that bound.
    """

    value: float
    proof: Proof
    _lemma: Lemma
    _record: Transcript

    @property
    def attained(self) -> float:
        """The greatest ratio in a search among affine problems of the class, or NaN."""
        return self._worst[0]

    @property
    def problem(self) -> Problem | None:
        """The problem that has the ratio `attained`, from its own start."""
        return self._worst[1]

    @cached_property
    def _worst(self) -> tuple[float, Problem | None]:
        found = outcomes(self._lemma, self._record.assumed, _steps(self._record))
        ratios = [(outcome.left / outcome.right, example) for example, outcome in found]
        if not ratios:
            return math.nan, None
        ratio, example = max(ratios, key=lambda pair: pair[0])
        return ratio, example.problem

    def __repr__(self) -> str:
        return f"{self.proof.name}: {self.proof.verdict}. {self.proof.evidence}"


def prove(
    lemma: Lemma,
    assumptions: Mapping[str, Any] | None = None,
    *,
    where: str = "on C",
    along: Result | None = None,
) -> Proof:
    """Decide whether left ≤ right for every problem of a class, in any Hilbert space.

    Every proof assumes that C is closed and convex, f(x, x) = 0 and f(x, ·) is convex. It is for
    the lemma's own parameter values, and says nothing of others.

    Parameters
    ----------
    lemma
        `lemma(problem, x, solution)` returns (left, right). It is written in the operations that
        methods are written in: `prox`, `project`, `value`, `field`, `drift`, `defect`, `inner`,
        `norm`, `split` and `Cuts`. It may also call `problem.square(v)`, `problem.any_point()`,
        `problem.any_vector()` and `problem.assume(left, right)`.
    assumptions
        Such as {"pseudomonotone": True, "Lipschitz type": (c1, c2)}. Under "parts", a list gives
        the assumptions of each part of a sum.
    where
        With "on C", x lies in C and the assumptions hold there. With "everywhere", x is any point
        and they hold on the whole space. With "unconstrained", C is the whole space.
    along
        A result of `solve(..., trace=True)`, in place of the assumptions. The lemma is then checked
        at each point of that run, so it may branch. A parameter of the lemma that is named like a
        column of the history, such as `step`, takes its value in the iteration from that point.

    Raises
    ------
    NotApplicableError
        If the lemma cannot be run on symbols, as when it branches on its points.

    Notes
    -----
    Points can be added and multiplied by numbers. The sides are sums of inner products, values of
    f, absolute values, products of two norms, and powers ``problem.norm(v) ** p`` with p ≤ 2. A
    lemma cannot read coordinates. ``prox(over=Box())`` is over the whole space.

    `Cuts` has `add`, `add_nearer`, `project` and `half_spaces`. A step over cuts is compared only
    with points that are first proved to lie in them, and such a lemma is about the problems for
    which the cuts leave a point. Pseudomonotonicity is used only at the solution, and "Minty
    solution" says that the solution is also one of Minty's.

    A float within a relative 2⁻⁵⁰ of a short decimal or fraction is read as that number, so
    ``1 - 0.8`` is 1/5. The evidence lists each such reading, and a `Fraction` is taken as it is.
    The unknowns of the semidefinite program are scaled, so units do not matter. For a tight lemma,
    the directions in which equality holds are imposed exactly. The exact check is `verify` in
    ``analysis/proof_certificate.py``, which does not see the solver.

    Counterexamples live on the plane or half of it. A false lemma whose own hypotheses hold with
    equality may be undecided.
    """
    if not callable(lemma):
        raise InputError(f"The lemma must be a function of (problem, x, solution), not {lemma!r}.")
    if (assumptions is None) == (along is None):
        raise InputError("Give either the assumptions, or a run to check the lemma along.")
    if along is not None:
        return _check_along(lemma, along)
    record = Transcript(ProblemClass.read(assumptions, where))
    left, right = _on_symbols(lemma, record)
    claim = "right − left"
    if all(s.is_sum_of_norms and min(s.terms.values(), default=0) >= 0 for s in (left, right)):
        # The program bounds a norm only from above, and its square both ways.
        left, right, claim = left * left, right * right, "right² − left²"
    parameters = _parameters(lemma)
    facts = all_facts(record, right - left)
    if record.hypotheses and find_certificate(record.symbols.number(-1), facts) is not None:
        evidence = "Its own hypotheses contradict each other or the assumptions."
        found = Proof("", Verdict.UNDECIDED, evidence)
    elif (certificate := find_certificate(right - left, facts)) is not None:
        found = _proved(claim, certificate, record, _scope(record, parameters))
    else:
        found = _refute(lemma, record, _scope(record, parameters))
    return replace(found, name=_name(lemma), parameters=parameters)


def worst_case(
    method: methods.Method,
    assumptions: Mapping[str, Any],
    iterations: int = 1,
    *,
    where: str = "on C",
) -> WorstCase:
    """Bound ‖x_N − x*‖² / ‖x_0 − x*‖² over a class of problems, for N `iterations` of a method.

    The method's own `iterates` run on symbols, so the bound is about the code that `solve` runs.
    It is proved as by `prove`, which explains `assumptions` and `where`.

    Raises
    ------
    NotApplicableError
        If the method cannot be run on symbols, as when its step adapts to its iterates.
    """
    method, count = methods.get(method), as_count("iterations", iterations)

    def distances(problem: Any, x: Vector, solution: Vector) -> tuple[Any, Any]:
        start = problem.project(x) if method.starts_inside else x
        points = [start, *(state.x for state in islice(method.iterates(problem, start), count))]
        return problem.square(points[-1] - solution), problem.square(x - solution)

    record = Transcript(ProblemClass.read(assumptions, where))
    method.check(_outline(record.assumed))
    last, first = _on_symbols(distances, record)
    found = least_multiple(first, last, all_facts(record, last))
    scope = f"for {method!r}, if {record.assumed}"
    if found is None:
        evidence = f"No bound was proved {scope}.{_outside(record)}"
        return WorstCase(
            math.inf, Proof(method.name, Verdict.UNDECIDED, evidence), distances, record
        )
    bound, certificate = found
    claim = f"{show_fraction(bound)} ‖x_0 − x*‖² − ‖x_{count} − x*‖²"
    proof = _proved(claim, certificate, record, scope)
    evidence = f"‖x_{count} − x*‖² ≤ ρ ‖x_0 − x*‖² for ρ = {float(bound):.9g}. {proof.evidence}"
    value = float(bound)
    if rational(value) < bound:
        value = math.nextafter(value, math.inf)
    return WorstCase(value, replace(proof, name=method.name, evidence=evidence), distances, record)


def _outline(assumed: ProblemClass) -> Problem:
    """Return a real problem with the class's parts and operators, for a method's `check`."""
    count = len(assumed.parts)
    parts = [Affine(1) if assumed.is_operator(i) else Quadratic(1, 1) for i in range(count)]
    return Problem(Sum(*parts), start=[0, 0])


def _on_symbols(lemma: Lemma, record: Transcript) -> tuple[Scalar, Scalar]:
    try:
        left, right = two_sides(lemma(SymbolicProblem(record), record.start, record.solution))
    finally:
        if record.symbols.refusal is not None:
            raise record.symbols.refusal
    return record.symbols.number(left), record.symbols.number(right)


def _name(lemma: Any) -> str:
    return getattr(lemma.func if isinstance(lemma, partial) else lemma, "__name__", "lemma")


def _parameters(lemma: Lemma) -> dict[str, Fraction]:
    """The numbers among the lemma's defaults, and among the outer variables that it reads."""
    named: dict[str, Any] = {}
    function = lemma.func if isinstance(lemma, partial) else lemma
    if inspect.isfunction(function):
        outer = inspect.getclosurevars(function)
        named |= {**outer.globals, **outer.nonlocals}
    named |= {name: p.default for name, p in inspect.signature(lemma).parameters.items()}
    return {
        name: rational(value)
        for name, value in named.items()
        if isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)
    }


def _scope(record: Transcript, parameters: Mapping[str, Fraction]) -> str:
    values = ", ".join(f"{name} = {show_fraction(value)}" for name, value in parameters.items())
    return f"for {values}, if {record.assumed}" if values else f"if {record.assumed}"


def _steps(record: Transcript) -> list[float]:
    return [float(step.step) for step in record.steps if step.step]


def _outside(record: Transcript) -> str:
    """A hint, if f was taken where the assumptions say nothing."""
    for point in record.points.values():
        if not record.is_in_domain(point):
            return (
                f" f is taken at {point}, which may lie outside C. If the assumptions hold there "
                'too, say where="everywhere".'
            )
    return ""


def _proved(claim: str, certificate: Identity, record: Transcript, scope: str) -> Proof:
    margin, constant = certificate.spare(max(record.start.terms)), certificate.spare(ONE)
    spare = [f"{show_fraction(margin)} ‖x − x*‖²"] if margin else []
    if constant:
        spare.append(show_fraction(constant))
    evidence = (
        f"It is proved {scope}. The certificate has {len(certificate.weighted)} hypotheses, was "
        f"checked in exact arithmetic, and has a margin of {' + '.join(spare) or 0}."
    )
    if record.symbols.rounded:
        read = (f"{x!r} as {show_fraction(exact)}" for x, exact in record.symbols.rounded.items())
        evidence += f" It reads {', '.join(read)}."
    lines = [f"{line}." for line in record.legend]
    for fact, earlier in record.proved_first:
        lines += [f"First, {fact.statement} is the sum of:", *_table(earlier, record)]
    lines += [f"{claim} ≥ 0 is the sum of:", *_table(certificate, record)]
    weights: dict[str, Fraction] = {}
    for weight, fact in certificate.weighted:
        weights[fact.statement] = weights.get(fact.statement, 0) + weight
    return Proof("", Verdict.HOLDS, evidence, margin=float(margin), weights=weights, lines=lines)


def _table(certificate: Identity, record: Transcript) -> list[str]:
    rows = certificate.rows(record.symbols) or [("1", "0 = 0", "an identity")]
    width = max(len(weight) for weight, _, _ in rows)
    return [f"  {weight:>{width}} × [{formula}]  ({reason})" for weight, formula, reason in rows]


def _refute(lemma: Lemma, record: Transcript, scope: str) -> Proof:
    # A step over cuts has no closed form, and so is only as accurate as in any run.
    count, error = 0, RUN_ERROR if any(step.cuts for step in record.steps) else SEARCH_ERROR
    for example, outcome in outcomes(lemma, record.assumed, _steps(record)):
        count += 1
        if outcome.excess > error and outcome.hypothesis_excess < -error:
            evidence = (
                f"It is false {scope}. An affine problem in the plane meets those assumptions, and "
                f"at {show_all(outcome.points)} it has {_apart(outcome.left, outcome.right)}."
            )
            return replace(_failed(evidence, example.problem, outcome), lines=[example.code])
    evidence = (
        f"No certificate was found {scope}, and none of {count} affine problems in the plane "
        f"breaks it.{_outside(record)}"
    )
    return Proof("", Verdict.UNDECIDED, evidence)


def _failed(evidence: str, problem: Problem, outcome: Outcome) -> Proof:
    sides = outcome.left, outcome.right
    return Proof("", Verdict.FAILS, evidence, outcome.points, problem=problem, sides=sides)


def _apart(left: float, right: float) -> str:
    """Both sides, with the digits that tell them apart."""
    digits = next(n for n in range(6, 18) if f"{left:.{n}g}" != f"{right:.{n}g}")
    return f"left = {left:.{digits}g} > right = {right:.{digits}g}"


def _check_along(lemma: Lemma, run: Result) -> Proof:
    if not isinstance(run, Result) or "x" not in run.history:
        raise InputError("along must be a result of solve(..., trace=True).")
    problem, history, name = run.problem, run.history, _name(lemma)
    require_fixed_set(problem, "A lemma", "State them in the set C.")
    # A stated solution may have only a few digits, and so is polished too.
    near = run.x if problem.solution is None and run.success else problem.solution
    best = solve(problem, near, tol=_SOLUTION_TOL, progress=False)
    if not best.success:
        evidence = f"No solution was found to a residual of {_SOLUTION_TOL:g}. {best.message}"
        return Proof(name, Verdict.UNDECIDED, evidence)
    solution, radius = best.x, max(map(problem.norm, history["x"]))
    if best.certificate.to_solution > 0:  # What is left of its error must count as rounding.
        radius += _SAFETY * best.certificate.to_solution / RUN_ERROR
    columns = [key for key in list(inspect.signature(lemma).parameters)[3:] if key in history]
    real, checked, count = RealProblem(problem, run.x.size), 0, len(history["x"]) - 1
    for k in range(count):
        at_step = partial(lemma, **{key: history[key][k + 1] for key in columns})
        outcome = real.sides(at_step, history["x"][k], solution, k, radius)
        if outcome.hypothesis_excess > RUN_ERROR or math.isnan(outcome.excess):
            continue
        if outcome.excess > RUN_ERROR and outcome.hypothesis_excess <= 0:
            evidence = (
                f"In iteration {k + 1} of this run of {run.method}, from "
                f"{show_all(outcome.points)}, it has {_apart(outcome.left, outcome.right)}. "
                "No assumption on the problem was checked."
            )
            return replace(_failed(evidence, problem, outcome), name=name)
        checked += outcome.excess <= RUN_ERROR
    evidence = f"It was checked in {checked} of the {count} iterations of this run of {run.method}"
    if checked < count:
        evidence += ". In the others its own hypotheses did not hold, or a side was no number"
    if not checked:
        return Proof(name, Verdict.UNDECIDED, f"{evidence}.")
    return Proof(
        name, Verdict.SUPPORTED, f"{evidence}. None breaks it beyond rounding, which is no proof."
    )
