"""How the last digits of the constants in f move its gradient.

Two costs of 0.3 and 0.1 + 0.2 are meant to tie, and differ only in their last digit. Two costs of
1 and 2 beside a steep penalty do not tie, however small they are beside its terms. The values of
the gradient cannot tell these apart, but a trace can: only the first slope changes its sign with
the last digits of the constants.
"""

from collections.abc import Callable
from contextlib import suppress
from copy import copy

import numpy as np

from kyfan._autodiff.tape import Tape
from kyfan._autodiff.traced import Function, Recording, Traced, record
from kyfan._numerics.arrays import EPS, Vector, dense
from kyfan.errors import SubproblemError

#: The most that a constant is moved, relative to its size.
LAST_DIGITS = 64 * EPS
#: Whole numbers up to this size, such as exponents and truth values, are meant exactly.
WHOLE = 1e6
#: These move the constants in two ways, and in their opposites.
PHASES = np.pi / 2 * np.arange(4)


def perturbed(values: Vector, phase: float) -> Vector:
    """Each number's digits choose its factor, so one that is written twice stays one number."""
    digits = np.ldexp(np.abs(np.frexp(values)[0]), 53)
    is_exact = ~np.isfinite(values) | ((values == np.round(values)) & (np.abs(values) <= WHOLE))
    return np.where(is_exact, values, values * (1 + LAST_DIGITS * np.sin(digits - phase)))


def value_changes(operator: Function, z: Vector) -> Vector:
    """The change in its value at z, in a row for each phase."""
    return _changes(operator, z, Traced.value)


def gradient_changes(cost: Function, z: Vector) -> Vector:
    """The change in its gradient at z, in a row for each phase."""
    return _changes(cost, z, lambda traced, z: dense(traced.jacobian(z), z.size)[0])


def _changes(function: Function, z: Vector, read: Callable[[Traced, Vector], Vector]) -> Vector:
    """A function that has no trace shows no constants, and is taken as exact."""
    from kyfan._autodiff.graph import UntraceableError

    tape = record(function, z)
    if not tape.reason:
        with suppress(UntraceableError, SubproblemError):
            tapes = [tape, *(_with_perturbed_constants(tape, phase) for phase in PHASES)]
            table = np.array([read(Traced([Recording(function, one)], z.size), z) for one in tapes])
            return np.nan_to_num(table[1:] - table[0], posinf=0.0, neginf=0.0)
    return np.zeros((PHASES.size, z.size))


def _with_perturbed_constants(tape: Tape, phase: float) -> Tape:
    changed = copy(tape)
    changed.steps = []
    for operation, inputs, data in tape.steps:
        if operation in ("constant", "linear"):  # Their last data are the numbers.
            data = (*data[:-1], perturbed(data[-1], phase))
        changed.steps.append((operation, inputs, data))
    return changed
