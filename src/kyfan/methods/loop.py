"""The only iteration loop."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from kyfan._numerics.arrays import Vector, largest
from kyfan._numerics.deadline import seconds_left
from kyfan._numerics.process import without_heartbeats
from kyfan.core.certificate import Cause, Certificate
from kyfan.core.certifier import Certifier
from kyfan.core.first_order import FirstOrder
from kyfan.core.residual import Residual
from kyfan.core.run import Run
from kyfan.errors import (
    EmptySetError,
    InputError,
    LineSearchError,
    NonFiniteError,
    SubproblemError,
    TimeLimitError,
)
from kyfan.methods.base import Halt, Iterate
from kyfan.methods.history import History
from kyfan.methods.infeasibility import NoSolutionError
from kyfan.methods.progress import Progress
from kyfan.methods.result import Result, Status, message
from kyfan.stops import State

#: Iterates this many times longer than the start have run away.
RUNAWAY = 1e13
#: A residual within this factor of `tol` is checked more often.
NEAR = 1000
#: A run has stalled when no check has seen it move for half its length and this many iterations.
STALL = 25
#: A run is inaccurate after this many checks in a row at which the residual is hidden by its own
#: error, and has not fallen by a tenth.
CHECKS_AT_LIMIT = 3
#: These endings say more than that the certificate lacks precision.
KEPT_ENDINGS = (Status.DIVERGED, Status.STOP_RULE, Status.NO_SOLUTION)
NO_POINT_LEFT = (
    "No point is left. C may be empty to within rounding, or the method's cuts may have emptied "
    "it, through rounding or for want of a Minty solution"
)


class Ending(NamedTuple):
    """Why the iterations ended, for the program and in words."""

    status: Status
    words: str = ""
    #: Whether the method said that only rounding errors are left.
    is_rounding: bool = False


@dataclass(frozen=True)
class Rules:
    """The arguments of `solve` that steer the loop."""

    tol: float
    max_iter: int
    stop: Callable[[State], Any] | None
    callback: Callable[[State], Any] | None
    trace: bool
    #: Whether the run ends at the first residual within `tol`, as a paper's would.
    until_residual: bool
    #: Whether the default method runs, which goes on by itself from a point that is refuted.
    is_default: bool


class Loop:
    """The state of a run: its point, its counts and its history."""

    def __init__(self, run: Run, x: Vector, rules: Rules, bar: Progress) -> None:
        self.run, self.rules, self._bar = run, rules, bar
        self.certifier = Certifier(run, x.size, rules.tol)
        self.x = self.x0 = self.previous = x
        self.k, self.seconds = 0, 0.0
        self.info: Mapping[str, Any] = {}
        self.history = History(vectors=rules.trace)
        self.residual = Residual(np.inf)
        #: The least residual that was checked, with its point and what the method reported there.
        self.best: tuple[float, Vector, Mapping[str, Any]] = np.inf, x, {}
        self._checked = -1
        #: After a certificate fails, the next waits for this residual or this iteration.
        self._next_certificate = np.inf, 0

    def start_at(self, x: Vector) -> None:
        self.x = self.x0 = self.previous = x
        self.best = np.inf, x, {}

    def follow(self, iterates: Iterator[Iterate], *, certifies: bool = True) -> Ending:
        """Take iterates until something ends them. Failures end them too, and are not raised.

        Unless it `certifies`, it does not end at a solution.
        """
        try:
            return self._iterate(iterates, certifies and self.rules.stop is None)
        except StopIteration as end:
            words = f"The method ended: {end.value or 'no reason given'}"
            return Ending(Status.METHOD_ENDED, words, end.value is Halt.ROUNDING)
        except NoSolutionError as error:
            self.info = {**self.info, **error.args[0].info}
            return Ending(Status.NO_SOLUTION, error.args[0].words)
        except NonFiniteError as error:
            return Ending(Status.NON_FINITE, str(error))
        except LineSearchError as error:
            return Ending(Status.LINE_SEARCH_FAILED, str(error))
        except SubproblemError as error:
            return Ending(Status.SUBPROBLEM_FAILED, str(error))
        except EmptySetError:
            return Ending(Status.SUBPROBLEM_FAILED, NO_POINT_LEFT)

    def _iterate(self, iterates: Iterator[Iterate], certifies: bool) -> Ending:
        rules, runaway = self.rules, RUNAWAY * max(1.0, largest(self.x0))
        due, moved, at_limit, last = self.k, self.k, 0, np.inf
        self._next_certificate = np.inf, 0
        while True:
            if self.k >= due or rules.trace:
                residual = self.check()
                if certifies and (ending := self._verdict(residual.bound)):
                    return ending
                due = self.k + 1 + self._unchecked()
                if not (certifies and residual.is_at_limit and residual.bound > rules.tol):
                    at_limit = 0
                elif residual.bound >= 0.9 * last:
                    at_limit += 1
                last = residual.bound
                if at_limit == CHECKS_AT_LIMIT and self._is_spent():
                    return Ending(Status.INACCURATE, is_rounding=True)
                if self.previous.tobytes() != self.x.tobytes():
                    moved = self.k
                elif self.k - moved >= STALL + self.k // 2:
                    return Ending(Status.STALLED, "The iterates no longer move")
            if self.k == rules.max_iter:
                return Ending(Status.MAX_ITER, "The limit on iterations was reached")
            x, info = self._next(iterates)
            if not (size := largest(x)) < np.inf:
                return Ending(Status.NON_FINITE, "The method produced a NaN or an infinite value")
            self.previous, self.x, self.info = self.x, x, info
            self.k += 1
            if size >= runaway:
                return Ending(Status.DIVERGED, f"The iterates ran away, to a size of {size:.1e}")
            if rules.stop or rules.callback:
                state = State(self.k, x.copy(), self.previous.copy(), info, self.certifier.run)
                if rules.callback:
                    rules.callback(state)
                if rules.stop and rules.stop(state):
                    return Ending(Status.STOP_RULE, "The stop rule fired")

    def _next(self, iterates: Iterator[Iterate]) -> Iterate:
        seconds_left()
        began = perf_counter()
        # A user's endless line search calls f all the while, and must still time out.
        iterate = next(iterates) if self.rules.is_default else without_heartbeats(next, iterates)
        self.seconds += perf_counter() - began
        x = np.array(iterate.x if isinstance(iterate, Iterate) else (), float)
        if x.shape != self.x.shape:
            raise InputError(f"A method must yield Iterate(x), with {self.x.size} values in x.")
        return Iterate(x, iterate.info)

    def _verdict(self, residual: float) -> Ending | None:
        """Certify a point whose residual is small. None means that the method goes on."""
        if not residual <= self.rules.tol:
            self._next_certificate = np.inf, 0
            return None
        awaited_residual, awaited_k = self._next_certificate
        if residual >= awaited_residual and self.k < awaited_k:
            return None
        certificate = self.certifier.certify(self.x)
        if certificate.success:
            return Ending(Status.SOLVED)
        if self.rules.until_residual:
            return Ending(Status.STOP_RULE, "The residual fell below tol")
        if certificate._cause is Cause.STATEMENT:
            return Ending(Status.INACCURATE)
        if certificate._cause in (Cause.DEVIATION, Cause.DESCENT) and self.rules.is_default:
            return Ending(Status.METHOD_ENDED, "The method ended at a point that is refuted")
        # The distance falls in proportion to the residual. After any other failure, the next
        # certificate waits for a residual that is far smaller.
        needed = self.certifier.accuracy * max(1.0, largest(self.x)) / certificate.to_solution
        factor = min(needed, 0.5) if certificate._cause is Cause.DISTANCE else 1e-3
        self._next_certificate = factor * residual, self.k + 5 + self.k // 2
        return None

    def _is_spent(self) -> bool:
        """Whether a residual at its rounding error is the end. A flat f may still lead further."""
        return self.certifier.certify(self.x)._cause not in (Cause.DISTANCE, Cause.DESCENT)

    def check(self) -> Residual:
        """Estimate and record the residual of the current point, once."""
        if self._checked != self.k:
            self._record(self.certifier.estimate(self.x))
        return self.residual

    def _record(self, residual: Residual) -> None:
        self.residual, self._checked, info = residual, self.k, self.info
        if residual.bound <= self.best[0]:
            self.best = residual.bound, self.x, info
        if (known := self.run.solution) is not None:
            info = {"error": self.run.norm(self.x - known), **info}
        self.history.add(self.k, self.x, info, residual.bound, self.seconds, self.run.evaluations)
        if self._bar.is_due:
            self._bar.update(self.k, f"residual {residual.bound:.1e}")

    def _unchecked(self) -> int:
        """How many iterations may pass without a check: a fraction of k, so history grows as log k.

        Under a stop rule, checks only draw the history.
        """
        if self.rules.stop is not None:
            return self.k // 8
        is_near = self.k < 100 or self.residual.bound <= NEAR * self.rules.tol
        return self.k // (100 if is_near else 20)

    def result(self, ending: Ending, method: str) -> Result:
        """Certify the last point, or at a limit the default method's best."""
        last_step = self.run.norm(self.x - self.previous)
        try:
            self.check()
            if self.rules.is_default and ending.status in (Status.MAX_ITER, Status.TIME_LIMIT):
                _, self.x, self.info = self.best
            certificate = self.certifier.certify(self.x)
        except TimeLimitError:
            if self._checked != self.k:
                self._record(Residual(np.inf))
            known = self.best[0] if self.x is self.best[1] else self.residual.bound
            error = 0.0 if known > self.rules.tol else np.inf
            advice = "The time limit cut the certificate short."
            certificate = Certificate(known, error, True, advice=advice, _cause=Cause.TIME)
        status, name = _status(ending, certificate._cause), self.info.get("method", method)
        return Result(
            x=self.x,
            status=status,
            message=message(status, ending.words, name, self.k, certificate, self.rules.tol),
            ending=ending.status,
            x0=self.x0.copy(),
            last_step=last_step,
            nit=self.k,
            nfev=self.run.evaluations,
            certificate=certificate,
            history=self.history.arrays(),
            method=name,
            seconds=self.seconds,
            info=dict(self.info),
            problem=self.run.statement,
            derivatives=self.run.derivatives.report(self.run.oracle.terms.every),
            _first_order=FirstOrder.of(self.certifier.run, self.x, certificate.residual),
            certificate_nfev=self.certifier.run.evaluations,
        )


def _status(ending: Ending, cause: Cause | None) -> Status:
    if cause is None:
        return Status.DIVERGED if ending.status is Status.DIVERGED else Status.SOLVED
    if cause is Cause.TIME:
        is_cut = ending.status in (Status.SOLVED, Status.INACCURATE)
        return Status.TIME_LIMIT if is_cut else ending.status
    lacks_precision = cause is Cause.PRECISION or (cause is Cause.RESIDUAL and ending.is_rounding)
    if (lacks_precision or cause is Cause.STATEMENT) and ending.status not in KEPT_ENDINGS:
        return Status.INACCURATE
    return ending.status
