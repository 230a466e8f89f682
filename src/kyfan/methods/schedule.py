"""Run stages one after another, each from the best point so far, until one of them ends the run."""

from collections.abc import Iterable
from contextlib import suppress
from enum import StrEnum

import numpy as np

from kyfan._numerics.arrays import Vector
from kyfan.core.certifier import Certifier
from kyfan.core.problem import Problem
from kyfan.core.run import Run
from kyfan.errors import EmptySetError, LineSearchError, NonFiniteError, SubproblemError
from kyfan.methods.base import Iterate, Iterates

#: These end a stage, and not the run.
FAILURES = (LineSearchError, NonFiniteError, SubproblemError)


class Stage(StrEnum):
    """The kind of step that gave an iterate, as `info["stage"]` reports it."""

    START = "start"
    ACTIVE_SET = "active set"
    DAMPED = "damped"
    INTERIOR = "interior"
    HOMOTOPY = "homotopy"
    EXTRAGRADIENT = "extragradient"
    BEST_POINT = "best point"


class Scheduler:
    """Runs a schedule, and keeps what one stage hands to the next.

    A schedule is a generator of stages, so it can choose each when those before it have stalled.
    A stage is a generator of iterates. It returns None if it stalls, and else why the run ends.
    """

    def __init__(self, problem: Problem, x: Vector) -> None:
        self.run = problem if isinstance(problem, Run) else Run(problem, x.size)
        self._best = Iterate(x)
        self._least: float | None = None
        self._last: Iterate | None = None
        #: The error that ended the first stage to fail, and the one that ended the last stage.
        self.first_failure: Exception | None = None
        self.failure: Exception | None = None

    def follow(self, schedule: Iterable[Iterates]) -> Iterates:
        """The iterates of every stage. Returns the reason of one that ends the run, or None."""
        for stage in schedule:
            self.failure = None
            try:
                while True:
                    self._last = next(stage)
                    yield self._last
            except StopIteration as end:
                if end.value is not None:
                    return end.value
            except FAILURES as error:
                self.failure, self.first_failure = error, self.first_failure or error
        return None

    def best(self) -> Iterate:
        """The point of least residual, among the start and the last points that were handed on."""
        last, self._last = self._last, None
        if last is not None and (residual := self._residual(last.x)) < self.least_residual():
            self._best, self._least = Iterate(self.run.project(last.x), last.info), residual
        info = {"stage": Stage.BEST_POINT}
        for iterate in self._best, last:
            if iterate is not None and "method" in iterate.info:
                info["method"] = iterate.info["method"]
                break
        self._best = Iterate(self._best.x, info)
        return self._best

    def least_residual(self) -> float:
        """The residual of the best point, which is infinite if f is undefined there."""
        if self._least is None:
            self._least = self._residual(self._best.x)
        return self._least

    def _residual(self, x: Vector) -> float:
        with suppress(*FAILURES, EmptySetError):
            return Certifier(self.run, x.size).residual(x).bound
        return np.inf
