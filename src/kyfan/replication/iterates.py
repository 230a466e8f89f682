"""A table of iterates: one run, looked at after each of several counts of iterations."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from kyfan._numerics.inputs import as_count
from kyfan.analysis.trial import Changes, Setup, Trial
from kyfan.core.certificate import Certificate
from kyfan.core.certifier import certify
from kyfan.core.problem import Problem
from kyfan.errors import InputError, KyFanError
from kyfan.methods.result import Result, Status
from kyfan.stops import State


class Moment(Result):
    """The result that a run would have returned, had it ended at a given iteration.

    Its certificate is computed when it is read. Until the run is over, its history is empty.
    """

    def __init__(self, state: State, problem: Problem, run: Result | None = None) -> None:
        history = dict(run.history) if run else {}
        made = np.searchsorted(history.get("iteration", []), state.k, side="right")
        vars(self).update(
            x=state.x,
            status=Status.MAX_ITER,
            ending=Status.MAX_ITER,
            message=f"After {state.k} iterations.",
            x0=run.x0 if run else None,
            last_step=state.problem.norm(state.x - state.previous),
            nit=state.k,
            nfev=round(cost_until(run, "evaluations", state.k)) if run else None,
            certificate_nfev=0,
            history={name: values[:made] for name, values in history.items()},
            method=run.method if run else "",
            seconds=float(cost_until(run, "seconds", state.k)) if run else None,
            info=state.info,
            problem=problem,
        )

    @cached_property
    def certificate(self) -> Certificate:
        try:
            return certify(self.problem, self.x)
        except KyFanError as error:
            return Certificate(np.inf, 0.0, advice=str(error))


@dataclass(frozen=True, eq=False)
class IteratesSetup(Setup):
    """A setup whose trial keeps some iterates. `lines` maps a printed label to its iteration."""

    lines: Mapping[str, int] = field(default_factory=dict)

    @classmethod
    def of(cls, setup: Setup, lines: Mapping[Any, int] | Iterable[int]) -> "IteratesSetup":
        pairs = lines.items() if isinstance(lines, Mapping) else ((k, k) for k in lines)
        counts = {str(name): as_count("iterations", count, 0) for name, count in pairs}
        if not counts:
            raise InputError("iterations is empty. Give the counts that the table prints.")
        given = {item.name: getattr(setup, item.name) for item in fields(setup)}
        return replace(cls(**given, lines=counts), iterations=max(1, *counts.values()))

    def run(self) -> "IteratesTrial":
        kept: dict[int, State | None] = dict.fromkeys(self.lines.values())

        def keep(state: State) -> None:
            if state.k in kept:
                kept[state.k] = state._replace(info=dict(state.info))

        result = Setup.run(with_callback(self, keep)).result
        kept[0] = State(0, result.x0, result.x0, {}, self.problem)
        lines = {}
        for name, count in self.lines.items():
            # If the run ended earlier, the line shows its final result.
            state = kept[count] if count < result.nit else None
            then = result if state is None else Moment(state, self.problem, result)
            lines[name] = Trial(replace(self, iterations=count), then)
        return IteratesTrial(self, result, lines=lines)


@dataclass(frozen=True, eq=False)
class IteratesTrial(Trial):
    """A trial, with the shorter trial for each line of its table."""

    lines: Mapping[str, Trial] = field(default_factory=dict)


def setup_of(given: Changes, iterations: Any) -> Setup:
    """The setup of a run, which keeps its iterates if `iterations` names several."""
    setup = Setup(given["problem"]).changed(given)
    if isinstance(iterations, Iterable) and not isinstance(iterations, str):
        return IteratesSetup.of(setup, iterations)
    return replace(setup, iterations=iterations)


def with_callback(setup: Setup, follow: Callable[[State], None]) -> Setup:
    """Return the setup with one more callback, which is called before its own."""
    own = setup.options.get("callback")

    def callback(state: State) -> None:
        follow(state)
        if own:
            own(state)

    return setup.changed({"callback": callback})


def cost_until(result: Result, what: str, counts: Any) -> Any:
    """The "seconds" or "evaluations" up to some iterations, interpolated in the run's history."""
    return np.interp(counts, result.history["iteration"], result.history[what])
