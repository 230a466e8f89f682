"""What a run returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from kyfan._numerics.arrays import Vector
from kyfan.core.certificate import Cause, Certificate
from kyfan.core.derivatives import Sources
from kyfan.core.first_order import FirstOrder
from kyfan.core.problem import Problem
from kyfan.core.run import Run

if TYPE_CHECKING:
    from kyfan.core.multipliers import Multipliers

#: The seconds that `details` spends on the best responses to a point that is no solution.
PATIENCE = 2.0
#: A result prints at most this many named variables.
SHOWN = 40


class Status(StrEnum):
    """Why a run ended. Only the certificate can make it `solved`."""

    #: x passed the three tests of `certify`. No other status is a success.
    SOLVED = "solved"
    #: Your stop rule fired at a point that is not certified.
    STOP_RULE = "stop_rule"
    #: The method has nothing more to try. The message names any player who can still gain.
    METHOD_ENDED = "method_ended"
    #: The run took `max_iter` iterations.
    MAX_ITER = "max_iter"
    #: The run took `time_limit` seconds.
    TIME_LIMIT = "time_limit"
    #: Checked evidence shows that a linear problem has no solution, or that constraints conflict.
    NO_SOLUTION = "no_solution"
    #: The iterates no longer move.
    STALLED = "stalled"
    #: Rounding or ill conditioning hides the answer, or a function is not what it was said to be.
    INACCURATE = "inaccurate"
    #: The iterates grew to 10¹³ times the start.
    DIVERGED = "diverged"
    #: f or the method gave a NaN or an infinity. x is the last finite point.
    NON_FINITE = "non_finite"
    #: A line search shrank to nothing, usually because rounding hides the decrease.
    LINE_SEARCH_FAILED = "line_search_failed"
    #: An inner solver failed, or the cuts left no point.
    SUBPROBLEM_FAILED = "subproblem_failed"


ADVICE = {
    Status.STOP_RULE: "A stop rule certifies nothing. Leave it out to stop on the certificate.",
    Status.METHOD_ENDED: "Try another start or method, and check that a solution exists.",
    Status.MAX_ITER: "Raise max_iter, or try another start or method.",
    Status.TIME_LIMIT: "Raise time_limit, or try another start or method.",
    Status.NO_SOLUTION: "Check the signs and sizes of the data, and that no bound is missing.",
    Status.STALLED: "Try another start or method, or raise tol.",
    Status.INACCURATE: "Try another method, or raise tol.",
    Status.DIVERGED: "Check that a solution exists, or try a smaller step or another start.",
    Status.NON_FINITE: "x is the last finite point. Try bounds that keep f defined, another "
    "start, or a smaller step.",
    Status.LINE_SEARCH_FAILED: "Rounding may hide the decrease, or f may not be continuous. "
    "Raise tol, or try another method.",
    Status.SUBPROBLEM_FAILED: "Raise tol, or try another method.",
}


@dataclass(frozen=True, eq=False)
class Result:
    """The outcome of `solve`, with the names of `scipy.optimize`.

    Attributes
    ----------
    x
        The last point. At a limit, the default method returns the best one that was checked.
    status, message
        `solved` if x is certified, and otherwise why not. In words, what happened and what to try.
    ending
        Why the iterations ended, whether or not x is certified. A run that its stop rule or its
        cap ends at a solution has the status `solved`, and the ending `stop_rule` or `max_iter`.
    x0, last_step
        The point that the iterations began from, and ‖xᵏ − xᵏ⁻¹‖ for the last of them.
    nit
        The number of iterations.
    nfev, certificate_nfev
        At how many points x the method evaluated f(x, ·), and the certificate did. For an
        operator these are its calls.
    certificate
        The certificate of x.
    history
        Arrays of equal length: "iteration", "residual", "seconds", "evaluations", the "error" where
        the problem states its solution, and each number that the method reports, such as "step".
        With `trace`, also "x" and the method's vectors.
    method
        The name of the method that ran, which for the default is the one that it picked.
    seconds
        The time that the method took, without the certificate's.
    info
        What the method reported with x.
    derivatives
        Whether the `gradient` and the `jacobian` were "given", "traced" or "differences", and why
        any function was left `untraced`.

    Notes
    -----
    The first 100 iterations are all checked and recorded. After that it is one in every k/20, or
    k/100 once the residual is within 1,000 times `tol`, so a million iterations leave about a
    thousand rows. A stop rule is asked at every iteration, and leaves a sparser history. Far from a
    solution a recorded residual may be a tenth too high, but the result's own is not.
    """

    x: Vector
    status: Status
    message: str
    ending: Status
    x0: Vector
    last_step: float
    nit: int
    nfev: int
    certificate_nfev: int
    certificate: Certificate
    history: Mapping[str, Vector]
    method: str
    seconds: float
    info: Mapping[str, Any]
    problem: Problem = field(repr=False)
    derivatives: Sources = field(default_factory=Sources)
    #: The problem at x as it was solved. Only a problem that is all data, as a market is, has none.
    _first_order: FirstOrder | None = field(default=None, repr=False)

    @property
    def success(self) -> bool:
        """Whether x is a solution, by the three tests of the certificate."""
        return self.status is Status.SOLVED

    @property
    def residual(self) -> float:
        """The certificate's residual, its own error included."""
        return self.certificate.residual

    @cached_property
    def details(self) -> Any:
        """What x means for this kind of problem, such as the gains and prices of a game.

        It is true of the problem as it was solved. What must call your functions again, as a game's
        `gains` do, raises `InputError` if their data have changed since. After a failed run, gains
        that take more than about two seconds are NaN, and `problem.describe(x)` waits for them all.
        """
        if self.certificate.parts:
            return dict(self.certificate.parts)
        if self._first_order is None:
            return self.problem.describe(self.x)
        return self.problem.details(self._first_order, np.inf if self.success else PATIENCE)

    @cached_property
    def multipliers(self) -> "Multipliers":
        """The prices of the constraints: F + A_ubᵀ ub + A_eqᵀ eq − lower + upper = 0."""
        from kyfan.core.multipliers import multipliers_of

        return multipliers_of(self.first_order())

    def first_order(self) -> FirstOrder:
        """The gradient and the constraints at x, as they were when the problem was solved."""
        if self._first_order is None:
            return FirstOrder.of(Run(self.problem, self.x.size, near=self.x), self.x, self.residual)
        return self._first_order

    def __repr__(self) -> str:
        if names := self.problem.variable_names():
            from kyfan._tables.tabular import Tabular

            rows = [[name, f"{x:.8g}"] for name, x in zip(names[:SHOWN], self.x, strict=False)]
            notes = [f"And {len(names) - SHOWN:,} more."] * (len(names) > SHOWN)
            return f"{self.message}\n{Tabular((), rows, notes=notes).text()}"
        return f"{self.message}\nx = {np.array2string(self.x, precision=8, threshold=12)}"


def message(
    status: Status, ending: str, method: str, nit: int, certificate: Certificate, tol: float
) -> str:
    """What happened, and what to try. `ending` says why the iterations ended."""
    count = "1 iteration" if nit == 1 else f"{nit:,} iterations"
    cause, advice = certificate._cause, certificate.advice
    if status is Status.SOLVED:
        return f"Solved by {method} in {count}, with {certificate}. {advice}".strip()
    is_refuted = cause in (Cause.DISTANCE, Cause.DESCENT, Cause.DEVIATION)
    if is_refuted and status is not Status.NO_SOLUTION:
        is_limit = status in (Status.MAX_ITER, Status.TIME_LIMIT, Status.STOP_RULE)
        more = f" {ending}. {ADVICE[status]}" if is_limit else f" {ADVICE[Status.METHOD_ENDED]}"
        return f"{advice} Stopped {method} after {count}.{more}"
    if status is Status.INACCURATE and cause is Cause.STATEMENT:
        return f"{advice} Stopped {method} after {count}."
    if status is Status.INACCURATE:
        ending, advice = _imprecision(certificate, tol), advice or ADVICE[status]
    elif cause is Cause.TIME and not ending:
        ending, advice = advice, ADVICE[status]
    elif advice in ending or cause is Cause.PRECISION or status is Status.NO_SOLUTION:
        advice = ADVICE[status]
    else:
        advice = f"{advice} {ADVICE[status]}"
    stopped = f"Stopped {method} after {count} with {certificate} (tol {tol:.2g})."
    return f"{ending.rstrip('.')}. {stopped} {advice}"


def _imprecision(certificate: Certificate, tol: float) -> str:
    """Why a run is inaccurate."""
    if certificate.error == np.inf:
        return "The error of the residual cannot be bounded"
    if certificate.residual <= tol and np.isnan(certificate.to_solution):
        return "A small residual does not show that x is near a solution"
    if certificate.residual <= tol:
        return f"The distance to a solution can only be placed within {certificate.to_solution:.1e}"
    if certificate.error < certificate.distance:
        return "The steps no longer lower the residual"
    return f"The residual can only be computed to {certificate.error:.1e}"
