"""Simplify a tape for compiling: linear maps of x, clips, and kinks that a power smooths."""

from typing import Any, NamedTuple

import numpy as np

from kyfan._autodiff.tape import KINKED, Step, Tape, needed_steps
from kyfan._numerics.arrays import Vector
from kyfan._numerics.deadline import seconds_left


class Picked(NamedTuple):
    """x[places], times `scale` if there is one."""

    places: np.ndarray
    scale: Vector | None = None


class Clipped(NamedTuple):
    """clip(a step, low, high) + shift."""

    step: int
    low: Vector | float = -np.inf
    high: Vector | float = np.inf
    shift: Vector | float = 0.0


def rewritten(tape: Tape) -> dict[int, Step]:
    """The steps that the output needs, by their number, with some new operations.

    An "input" is a sparse matrix times x. So a cost of xᵢ and Σx is a function of two numbers,
    however long x is. A "clip" compares one step with both of its limits, so that its upper kink
    is seen to lie where the lower kink of the next step of an offer does.
    """
    steps, every, nested = list(tape.steps), np.arange(tape.size), _nested_kinks(tape)
    # What is known of a step: its values if it is constant, or that it is `Picked` or `Clipped`.
    forms: dict[int, Any] = {0: Picked(every)}
    steps[0] = _picking(every)
    for k, (operation, inputs, data) in enumerate(tape.steps[1:], 1):
        seconds_left()
        known = [forms.get(i) for i in inputs]
        if operation in ("multiply", "add", "maximum", "minimum") and _is_constant(known[0]):
            inputs, known = inputs[::-1], known[::-1]
        first: Any = known[0] if known else None
        constant = known[1] if len(known) == 2 and _is_constant(known[1]) else None
        if operation == "constant":
            forms[k] = data[0]
        elif operation == "pick" and _is_constant(first):
            forms[k] = first[data[0]]
            steps[k] = "constant", (), (forms[k],)
        elif operation == "pick" and isinstance(first, Picked):
            places = first.places[data[0]]
            if first.scale is None:
                forms[k], steps[k] = Picked(places), _picking(places)
            else:
                forms[k] = Picked(places, first.scale[data[0]])
        elif operation in ("sum", "linear") and isinstance(first, Picked):
            steps[k] = _combining(first, operation, data)
        elif constant is None:
            continue
        elif operation == "multiply" and isinstance(first, Picked):
            scale = constant if first.scale is None else first.scale * constant
            forms[k] = Picked(*np.broadcast_arrays(first.places, scale))
        elif operation in ("maximum", "minimum"):
            step, low, high, shift = first if isinstance(first, Clipped) else Clipped(inputs[0])
            limit = getattr(np, operation)
            low, high = limit(low, constant - shift), limit(high, constant - shift)
            forms[k], steps[k] = (
                Clipped(step, low, high, shift),
                ("clip", (step,), (low, high, shift)),
            )
        elif operation in ("add", "subtract") and isinstance(first, Clipped):
            forms[k] = first._replace(shift=getattr(np, operation)(first.shift, constant))
        elif operation == "power" and (constant > 1).all() and inputs[0] not in nested:
            steps[k] = _without_kink(steps[inputs[0]], inputs[1]) or steps[k]
    return needed_steps(steps, tape.output)


def _is_constant(form: object) -> bool:
    return isinstance(form, np.ndarray)


def _nested_kinks(tape: Tape) -> set[int]:
    """The kinks that read a kink or are read by one. Kinks are told apart only in smooth graphs."""
    kinks = {k for k, step in enumerate(tape.steps) if step[0] in KINKED}
    after: set[int] = set()
    before: set[int] = set()
    for k, (_, inputs, _) in enumerate(tape.steps):
        if not (kinks.isdisjoint(inputs) and after.isdisjoint(inputs)):
            after.add(k)
    for k in reversed(range(len(tape.steps))):
        if k in kinks or k in before:
            before.update(tape.steps[k][1])
    return kinks & (after | before)


def _without_kink(base: Step, exponent: int) -> Step | None:
    """A power above 1 smooths the kink of |a| and of max(a, 0), which then needs no weight."""
    operation, inputs, data = base
    if operation == "absolute":
        return "absolute_power", (*inputs, exponent), ()
    if operation == "clip" and np.all(data[0] + data[2] == 0) and np.all(data[1] == np.inf):
        return "positive_power", (*inputs, exponent), (data[2] + np.zeros_like(data[1]),)
    return None


def _picking(places: np.ndarray) -> Step:
    return "input", (), (places.size, np.arange(places.size), places, np.ones(places.size))


def _combining(picked: Picked, operation: str, data: tuple[Any, ...]) -> Step:
    """The input that stands for a sum of entries of x, or for a matrix times them."""
    places = picked.places
    scale = np.ones(places.size) if picked.scale is None else picked.scale
    if operation == "sum":
        return "input", (), (1, np.zeros(places.size, int), places, scale)
    shape, rows, columns, entries = data
    return "input", (), (int(shape[0]), rows, places[columns], entries * scale[columns])
