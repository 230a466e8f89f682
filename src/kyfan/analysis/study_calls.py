"""A study's problems, methods, starts and settings as plain data, and the objects made from them.

Plain data can be hashed, and written to a file for a job on another machine.
"""

import inspect
import re
from collections.abc import Callable
from contextlib import nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, Field

from kyfan import methods, problems
from kyfan._numerics.arrays import Vector
from kyfan._numerics.inputs import as_vector
from kyfan._tables.numbers import evaluated
from kyfan._tables.text import unknown
from kyfan.analysis import user_code
from kyfan.analysis.compare import (
    MAX_ITER,
    TOL,
    is_method_factory,
    own_start,
    random_start,
    shared_setup,
    uniform_start,
)
from kyfan.analysis.trial import Setup, as_problem
from kyfan.core.problem import Problem
from kyfan.errors import InputError, NotApplicableError
from kyfan.methods.auto import resolve
from kyfan.stops import Near, ShortStep, State


def read_number(text: Any) -> Any:
    """Return the number that a text spells, as Python reads it or as ".inf". Else the argument."""
    if isinstance(text, str):
        for kind in (int, float):
            with suppress(ValueError):
                return kind(re.sub(r"\.(?=inf$)", "", text))
    return text


#: A whole number, which may be written as 1e3.
Whole = Annotated[int, BeforeValidator(read_number)]
UserName = Annotated[str, Field(pattern=r"\.py:")]
StopRule = Annotated[
    dict[Literal["error", "step", "relative_step"], float], Field(min_length=1, max_length=1)
]
#: One number stands for that number in every coordinate.
Point = float | list[float]


class RunOptions(BaseModel):
    """The options of `compare` that a study may set. A description ends a message "expected …"."""

    tol: float = Field(default=TOL, description="a number such as 1e-6")
    max_iter: Whole = Field(default=MAX_ITER, description="a whole number such as 2000")
    # Unlike `compare`, a study needs a limit: a cluster asks how long each job may take.
    time_limit: float = Field(default=60.0, allow_inf_nan=False, description="a number of seconds")
    stop: StopRule | UserName | None = Field(
        default=None,
        description="a rule, which is one of {step: 1e-4}, {relative_step: 1e-4} and "
        "{error: 1e-4}, or your own as file.py:name",
    )
    iterations: Whole | None = Field(default=None, description="a whole number such as 100")
    measures: dict[str, UserName] | None = Field(
        default=None, description="headings with functions of your own, as in {gap: file.py:name}"
    )
    rank_by: str | None = Field(default=None, description="a column, such as iterations")
    error: bool = Field(default=True, description="true or false")


class Call(BaseModel):
    """A problem, a method or a step rule by name, with one value for each parameter."""

    name: str
    parameters: dict[str, "Call | bool | int | float | str | list[Any] | None"]


class RandomStart(BaseModel):
    """A uniform draw between `low` and `high`, or without them the random start of `compare`."""

    seed: int = 0
    low: Point | None = None
    high: Point | None = None


#: None is the problem's own start.
Start = RandomStart | Point | None


def problem_maker(name: str, folder: Path) -> Any:
    """Return the function that makes the named problem, or a user's ready-made object."""
    if user_code.is_name(name):
        return user_code.load(name, folder)
    known = [name for name in problems.__all__ if inspect.isfunction(getattr(problems, name))]
    key = name.lower().replace("-", "_")
    if key not in known:
        raise InputError(f"{unknown('problem', name, known)} Name your own as file.py:name.")
    return getattr(problems, key)


def method_maker(name: str, folder: Path) -> Any:
    """Return the class of the named method, part or step rule, or whatever a user's name holds."""
    if user_code.is_name(name):
        return user_code.load(name, folder)
    parts = (methods.Inertial, methods.Halpern, methods.Viscosity, methods.Mann)
    kinds = {kind.__name__.lower(): kind for kind in (*parts, methods.SelfAdaptive)}
    return kinds.get(name.lower().replace("-", "")) or type(resolve(name))


def parameters_of(maker: Any) -> list[str] | None:
    """Return the names that a maker takes, or None if it takes any."""
    if not callable(maker):
        return []
    listed = inspect.signature(maker).parameters.values()
    return None if any(p.kind is p.VAR_KEYWORD for p in listed) else [p.name for p in listed]


def make_problem(call: Call, folder: Path) -> Problem:
    maker = problem_maker(call.name, folder)
    return as_problem(_call(maker, call.name, call.parameters, folder))


def make_method(call: Call, folder: Path) -> Any:
    """Return a method, or a user's function that makes one from the problem."""
    method = _method_or_step(call, folder)
    return method if is_method_factory(method) else resolve(method)


def _method_or_step(call: Call, folder: Path) -> Any:
    maker = method_maker(call.name, folder)
    arguments = {name: _argument(value, folder) for name, value in call.parameters.items()}
    if is_method_factory(maker):
        return partial(maker, **arguments)
    return _call(maker, call.name, arguments, folder)


def _argument(value: Any, folder: Path) -> Any:
    """A method's parameter may be a method, a step rule, a user's object or a formula in k."""
    if isinstance(value, Call):
        return _method_or_step(value, folder)
    if user_code.is_name(value):
        return user_code.load(value, folder)
    return evaluated(value) if isinstance(value, str) else value


def _call(maker: Any, name: str, arguments: dict[str, Any], folder: Path) -> Any:
    if not callable(maker):
        return maker
    try:
        inspect.signature(maker).bind(**arguments)
    except TypeError as error:
        raise InputError(f"{name}: {error}.") from None
    script = user_code.locate(name, folder)[0] if user_code.is_name(name) else None
    try:
        with user_code.running(script) if script else nullcontext():
            return maker(**arguments)
    except (TypeError, ValueError, MemoryError) as error:
        raise InputError(str(error)) from None


def make_start(start: Start, problem: Problem) -> Vector:
    if start is None:
        return own_start(problem)
    n = problem.region.size
    if not isinstance(start, RandomStart):
        return as_vector("The start", start, n)
    if start.low is None:
        return random_start(problem, own_start(problem), start.seed)
    low, high = as_vector("low", start.low, n), as_vector("high", start.high, n)
    if (low > high).any():
        raise InputError("low is above high.")
    return uniform_start(low, high, start.seed)


def make_setup(settings: RunOptions, folder: Path, solution: Vector | float | None = 0.0) -> Setup:
    """Return the setup that a comparison's runs share. A stop on the error needs the `solution`."""
    stop = _stop_rule(settings.stop, folder, solution)
    named = settings.measures or {}
    measures = {heading: user_code.load(name, folder) for heading, name in named.items()}
    return shared_setup(
        settings.tol, settings.max_iter, settings.time_limit, stop, settings.iterations, measures
    )


def _stop_rule(
    stop: StopRule | str | None, folder: Path, solution: Vector | float | None
) -> Callable[[State], Any] | None:
    if stop is None:
        return None
    if isinstance(stop, str):
        return user_code.load(stop, folder)
    ((kind, tol),) = stop.items()
    if kind != "error":
        return ShortStep(tol, relative=kind == "relative_step")
    if solution is None:
        raise NotApplicableError("A stop on the error needs one solution, known or computed.")
    return Near(solution, tol)
