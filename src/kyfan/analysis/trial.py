"""A run as a paper would judge it, for `compare`, studies, manuscripts and the replicated papers.

`solve` says whether a point is certified. A trial says whether the run did what was asked of it:
meet `tol`, meet a stop rule, or make a fixed number of iterations.
"""

import copy
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, fields, is_dataclass, replace
from typing import Any

import numpy as np

from kyfan._numerics.arrays import Vector
from kyfan._numerics.inputs import as_count
from kyfan.core.problem import Problem
from kyfan.errors import InputError, KyFanError, NotApplicableError
from kyfan.market import Cournot
from kyfan.methods import Method
from kyfan.methods.auto import resolve
from kyfan.methods.result import Result, Status
from kyfan.methods.solve import SMALL_RESIDUAL, solve
from kyfan.methods.steps import SelfAdaptive
from kyfan.stops import State

#: The status of a run that made its fixed number of iterations, and is short of `tol`.
COMPLETED = "completed"
#: The statuses of a run that an exception cut short.
NOT_APPLICABLE, RAISED = "not_applicable", "raised"
#: What a run spent. A run that did not finish has no such figure in a table.
COUNTS = ("iterations", "evaluations")
COSTS = (*COUNTS, "seconds")
#: How good a run's last point is.
ACCURACIES = ("residual", "error", "last step")
#: A residual below this is near a solution: papers' own tests rarely leave more.
NEAR = 1e-2
#: An error below this fraction of the start's may be rounding alone, and no lead in it counts.
ERROR_FLOOR = 1e-13
#: The endings from which a paper's loop would have gone on, however good the point.
CUT_SHORT = (Status.MAX_ITER, Status.TIME_LIMIT, Status.STALLED)
#: A perturbed start moves by this fraction of each coordinate, some thousand rounding errors.
PERTURBATION = 1e-12
#: These methods have no stop test, so they end only by giving up.
_UNTESTED = ("auto", "newton")

Changes = Mapping[str, Any]
Measures = Mapping[str, Callable[[Result], float]]


@dataclass(frozen=True, eq=False)
class Setup:
    """Everything that decides a trial.

    Attributes
    ----------
    problem, x0, method, stop
        As for `solve`.
    iterations
        End after this many, unless `stop` fires first, and count that as finishing.
    measures
        More values to take, each a function of the `Result`.
    solution
        The point that errors are measured from, in place of the problem's own.
    options
        The other arguments of `solve`.
    """

    problem: Problem
    x0: Any = None
    method: Method | str | None = "auto"
    stop: Callable[[State], Any] | None = None
    iterations: int | None = None
    measures: Measures = field(default_factory=dict)
    solution: Vector | None = None
    options: Mapping[str, Any] = field(default_factory=dict)

    @property
    def ends_on_residual(self) -> bool:
        """Whether `tol` ends the run, so that runs with this setup end at equal accuracy."""
        return self.stop is None and self.iterations is None

    @property
    def quantities(self) -> tuple[str, ...]:
        """The names of the values that a record of this setup can hold."""
        return (*COSTS, *ACCURACIES, *self.measures)

    def changed(self, changes: Changes) -> "Setup":
        """This setup with some attributes, or some arguments of `solve`, replaced."""
        if not isinstance(changes, Mapping):
            raise InputError(f'A change is a dict such as {{"x0": [1, 2]}}, not {changes!r:.60}.')
        names = {attribute.name for attribute in fields(self)} - {"options"}
        own = {name: value for name, value in changes.items() if name in names}
        rest = {name: value for name, value in changes.items() if name not in names}
        return replace(self, **own, options={**self.options, **rest})

    def run(self) -> "Trial":
        """Run once."""
        problem, stop, options = self.problem, self.stop, dict(self.options)
        if self.iterations is not None:
            count = as_count("iterations", self.iterations)
            options["max_iter"] = min(
                count, as_count("max_iter", options.get("max_iter", count), 0)
            )
            # Under any stop rule, `solve` goes on past the certificate.
            stop = (lambda state: False) if stop is None else stop
        if stop is None:
            stop = SMALL_RESIDUAL
        if self.solution is not None:
            problem = copy.copy(problem)
            vars(problem)["solution"] = self.solution
        result = solve(problem, self.x0, method=self.method, stop=stop, **options)
        return Trial(self, replace(result, problem=self.problem))

    def perturbed(self, result: Result, count: int) -> Iterator["Setup"]:
        """So many setups that differ from this one, which gave `result`, by `PERTURBATION`.

        Each coordinate of the start changes in proportion to itself, so a zero stays zero. If the
        start is the origin, the step changes instead. If the method has no step either, the start
        moves in proportion to the last point.
        """
        generator, start = np.random.default_rng(0), result.x0
        size = start if start.any() else np.clip(result.x, -1, 1)
        for index in range(count):
            # Every other change is the opposite of the last, so that a tie is tried from each side.
            if index % 2 == 0:
                fractions = PERTURBATION * generator.uniform(-1, 1, start.size)
            fractions = -fractions
            if not start.any() and (method := scaled(self.method, 1 + fractions[0])):
                yield replace(self, method=method)
                continue
            # f may be undefined beyond a bound that the start itself keeps.
            region = self.problem.set.region(start.size)
            lower, upper = np.minimum(region.lower, start), np.maximum(region.upper, start)
            yield replace(self, x0=np.clip(start + fractions * size, lower, upper))


@dataclass(frozen=True, eq=False)
class Trial:
    """A setup and its result."""

    setup: Setup
    result: Result

    @property
    def method(self) -> Method:
        return resolve(self.setup.method)

    @property
    def finished(self) -> bool:
        """Whether the run did what was asked. If not, a table prints a dash for it."""
        setup, result = self.setup, self.result
        if result.ending is Status.STOP_RULE or self._completed or self._met_its_own_test:
            return True
        if setup.stop is None and setup.iterations is None:
            return result.success
        # After any other ending the method has no next step, which at a solution is its own end.
        return result.success and result.ending not in CUT_SHORT

    @property
    def cap(self) -> int | None:
        """The limit on iterations, if the run would have ended there and not by its own test."""
        setup, ending = self.setup, self.result.ending
        if setup.stop is None and (setup.iterations is not None or self.result.success):
            return None
        if ending is Status.STALLED:
            return setup.iterations or setup.options.get("max_iter")
        return self.result.nit if ending is Status.MAX_ITER else None

    @property
    def status(self) -> str:
        """The value of a `Status`, or "completed". Only a run that finished is "solved"."""
        if self.result.success:
            return (Status.SOLVED if self.finished else self.result.ending).value
        return COMPLETED if self._completed else self.result.status.value

    @property
    def message(self) -> str:
        """The result's message, with a warning where that alone would read as finished."""
        if self.finished or not self.result.success:
            return self.result.message
        goal = "its last iteration" if self.setup.stop is None else "its stop rule fired"
        return f"The run ended ({self.status}) before {goal}. {self.result.message}"

    def values(self) -> dict[str, float]:
        """What the run spent and how good its last point is, whether or not it finished."""
        setup, result = self.setup, self.result
        values: dict[str, float] = {
            "iterations": setup.iterations if setup.iterations and self._completed else result.nit,
            "evaluations": result.nfev,
            "seconds": result.seconds,
            "residual": result.residual,
            "last step": result.last_step,
        }
        solution = setup.problem.solution if setup.solution is None else setup.solution
        if solution is not None:
            with np.errstate(over="ignore"):
                values["error"] = setup.problem.norm(result.x - solution)
        return values

    def measured(self) -> dict[str, float]:
        """The setup's own measures of the result."""
        found = {name: measure(self.result) for name, measure in self.setup.measures.items()}
        if arrays := [name for name, value in found.items() if np.size(value) != 1]:
            raise InputError(f'The measure "{arrays[0]}" must return one number.')
        return {name: np.asarray(value).item() for name, value in found.items()}

    def record(self) -> "TrialRecord":
        """Return the trial as plain data, which holds no problem, method or function."""
        result = self.result
        values = self.values() | {name: float(value) for name, value in self.measured().items()}
        history = {name: result.history[name] for name in ("evaluations", "seconds", "residual")}
        history["iterations"] = result.history["iteration"]
        # In the history, a method's own "error" takes the place of the true one.
        if "error" in values and "error" not in result.info:
            history["error"] = result.history["error"]
        caveats = []
        if result.certificate.estimate:
            caveats.append("The residual is an estimate: its own error has no rigorous bound.")
        if result.certificate.stationary_only:
            caveats.append(
                "f(x, ·) is not convex, so a search stands in for a proof of optimality."
            )
        return TrialRecord(
            self.status, self.message, self.finished, values, history, tuple(caveats), result.x
        )

    @property
    def _completed(self) -> bool:
        """Whether the run made its fixed number of iterations, or stalled, which ends alike."""
        count, result = self.setup.iterations, self.result
        made = result.ending is Status.MAX_ITER and result.nit == count
        return made or (count is not None and result.ending is Status.STALLED)

    @property
    def _met_its_own_test(self) -> bool:
        """Whether the method ended itself near a solution, where no `tol` says how near.

        A referee may write the paper's stop test inside the method. Far from a solution, or no
        nearer than it began, a method that ends has given up.
        """
        result = self.result
        return (
            result.ending is Status.METHOD_ENDED
            and "tol" not in self.setup.options
            and self.method.name not in _UNTESTED
            and has_small_residual(result)
        )


@dataclass(frozen=True, eq=False)
class TrialRecord:
    """What a comparison keeps of one trial. `run["iterations"]` is one of its `values`, or NaN.

    Attributes
    ----------
    status, message
        How it ended: a `Status`, "completed" (a fixed number of iterations, short of `tol`),
        "not_applicable" or "raised".
    finished
        Whether it did what was asked: met `tol`, met the stop rule, or made its iterations.
    values
        The "iterations", "evaluations" and "seconds" that it spent, finished or not, and the
        "residual", "error", "last step" and any measures of its last point.
    history
        Arrays of the "iterations", "evaluations", "seconds", "residual" and "error" on the way.
    caveats
        What a reader must know about its residual.
    x
        The last point.
    error_note
        Which solution its error is measured from, or why it has no error.
    several_solutions
        Whether its problem was found to have more than one solution.
    problem, method, start
        Its labels.
    """

    status: str
    message: str
    finished: bool = False
    values: Mapping[str, float] = field(default_factory=dict)
    history: Mapping[str, Vector] = field(default_factory=dict, repr=False)
    caveats: tuple[str, ...] = ()
    x: Vector | None = field(default=None, repr=False)
    error_note: str = ""
    several_solutions: bool = False
    problem: str = ""
    method: str = ""
    start: str = ""

    @classmethod
    def of_failure(cls, error: Exception) -> "TrialRecord":
        """Return the record of a run that an exception cut short."""
        if isinstance(error, NotApplicableError):
            return cls(NOT_APPLICABLE, str(error))
        if isinstance(error, KyFanError):
            return cls(RAISED, str(error))
        return cls(RAISED, f"{type(error).__name__}: {error}")

    def __getitem__(self, quantity: str) -> float:
        return self.values.get(quantity, math.nan)

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader must know about its residual and its error."""
        return (*self.caveats, self.error_note) if self.error_note else self.caveats


def has_small_residual(result: Result) -> bool:
    """Whether the residual is below `NEAR`, and below that fraction of the start's."""
    return bool(result.residual <= NEAR * min(1.0, result.history["residual"][0]))


def as_problem(given: Any) -> Problem:
    """Return a problem as it is, or the problem of a market."""
    problem = given.problem() if isinstance(given, Cournot) else given
    if not isinstance(problem, Problem):
        hint = " Call it first." if callable(given) else ""
        raise InputError(f"Expected a Problem, such as Problem(f, C), not {given!r:.60}.{hint}")
    return problem


def arguments_of(part: Any) -> dict[str, Any]:
    """Return the arguments that made a method or a rule. Only a dataclass shows any."""
    if not is_dataclass(part) or isinstance(part, type):
        return {}
    return {item.name: getattr(part, item.name) for item in fields(part) if item.init}


def main_parameter(method: Any) -> str | None:
    """The name of a method's step, or else of its first real parameter that is not 0."""
    values = arguments_of(method)
    if "method" in values:
        return main_parameter(values["method"])
    if values.get("step") is not None:
        return "step"
    return next((name for name, v in values.items() if isinstance(v, float) and v), None)


def scaled(method: Any, factor: float) -> Method | None:
    """The method with its `main_parameter` times a factor, if it has one that may be so changed."""
    name = main_parameter(method)
    if name is None:
        return None
    try:
        if "method" in arguments_of(method):
            inner = scaled(method.method, factor)
            return replace(method, method=inner) if inner else None
        return replace(method, **{name: _times(getattr(method, name), factor)})
    except Exception:  # A user's method may refuse the value in any way.
        return None


def _times(step: Any, factor: float) -> Any:
    if isinstance(step, SelfAdaptive):
        return replace(step, initial=factor * step.initial, factor=factor * step.factor)
    if callable(step):
        return lambda *arguments: factor * step(*arguments)
    return np.multiply(factor, step).tolist()
