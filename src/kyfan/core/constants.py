"""How the last digits of the constants in f move its gradient.

Two costs of 0.3 and 0.1 + 0.2 are meant to tie, and differ only in their last digit. Two costs of
1 and 2 beside a steep penalty do not tie, however small they are beside its terms. The values of
the gradient cannot tell these apart, but a trace can: only the first slope changes its sign with
the last digits of the constants.
"""

from collections.abc import Callable
from contextlib import suppress
from copy import copy
from functools import partial

import numpy as np

from kyfan._autodiff.tape import Tape
from kyfan._autodiff.traced import Function, Recording, Traced, record
from kyfan._numerics.arrays import Vector, dense
from kyfan.core.residual import EXACT
from kyfan.core.run import Run
from kyfan.core.terms import Expression, Operator, Quadratic
from kyfan.errors import NonFiniteError, SubproblemError

#: Whole numbers up to this size, such as exponents and truth values, are meant exactly.
WHOLE = 1e6
#: These move the constants in two ways, and in their opposites.
PHASES = np.pi / 2 * np.arange(4)


def change_by_constants(run: Run, x: Vector, phase: float) -> Vector:
    """The change in the gradient of f(x, ·) at x when the constants move in their last digits.

    A function that has no trace shows no constants, and is taken as exact.
    """
    change = np.zeros(x.size)
    for term in run.oracle.terms.every:
        if isinstance(term, Quadratic):
            change += _perturbed(term.q, phase) - term.q
        elif isinstance(term, Operator):
            change += _change(term.formula, x, phase, Traced.value)
        elif isinstance(term, Expression):
            with suppress(NonFiniteError):
                changed = term.with_constants(partial(_perturbed, phase=phase))
                change += changed.subgradient(x, x) - term.subgradient(x, x)
        for cost in term.costs():
            z = np.append(x, x) if cost.is_paired else x
            change[cost.block] += _change(cost.function, z, phase, _gradient)[cost.own(x.size)]
    return np.nan_to_num(change, posinf=0.0, neginf=0.0)


def shows_constants(run: Run, x: Vector) -> bool:
    """Whether each of the user's operators has a trace. A cost without one is too coarse to tie."""
    operators = [term for term in run.oracle.terms.quadratic if isinstance(term, Operator)]
    return not any(record(term.formula, x).reason for term in operators)


def _change(
    function: Function, z: Vector, phase: float, read: Callable[[Traced, Vector], Vector]
) -> Vector:
    from kyfan._autodiff.graph import UntraceableError

    tape = record(function, z)
    if not tape.reason:
        with suppress(UntraceableError, SubproblemError):
            before, after = (
                read(Traced([Recording(function, one)], z.size), z)
                for one in (tape, _with_perturbed_constants(tape, phase))
            )
            return after - before
    return np.zeros(z.size)


def _gradient(traced: Traced, z: Vector) -> Vector:
    return dense(traced.jacobian(z), z.size)[0]


def _with_perturbed_constants(tape: Tape, phase: float) -> Tape:
    changed = copy(tape)
    changed.steps = []
    for operation, inputs, data in tape.steps:
        if operation in ("constant", "linear"):  # Their last data are the numbers.
            data = (*data[:-1], _perturbed(data[-1], phase))
        changed.steps.append((operation, inputs, data))
    return changed


def _perturbed(values: Vector, phase: float) -> Vector:
    """Each number's digits choose its factor, so one that is written twice stays one number."""
    digits = np.ldexp(np.abs(np.frexp(values)[0]), 53)
    is_exact = ~np.isfinite(values) | ((values == np.round(values)) & (np.abs(values) <= WHOLE))
    return np.where(is_exact, values, values * (1 + EXACT * np.sin(digits - phase)))
