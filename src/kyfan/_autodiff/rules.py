"""How each numpy function is written on a tape. A rule that does not apply raises TypeError.

A rule takes the tape, numpy's own function and its arguments, and returns a step.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from kyfan._autodiff import contractions
from kyfan._autodiff.tape import ENTRYWISE, RULES, Symbol, Tape, plain, step_of, varies
from kyfan._numerics.arrays import is_sparse

Function = Callable[..., Any]

#: Functions that only move the entries of their first argument about, or put zeros among them.
MOVING = (
    "reshape ravel flatten transpose swapaxes moveaxis squeeze expand_dims atleast_1d atleast_2d "
    "broadcast_to roll flip flipud fliplr tile repeat take delete diag diagonal triu tril split "
    "array_split hsplit vsplit item"
)
JOINING = "concatenate stack hstack vstack dstack column_stack"


def _shape(given: Any) -> tuple[int, ...]:
    return np.shape(plain(given))


def _places(given: Any, first: int = 0) -> np.ndarray:
    value = np.asarray(plain(given))
    return np.arange(first, first + value.size).reshape(value.shape)


def _fixed(*arguments: Any) -> None:
    """Indices and options must not depend on x."""
    if varies(arguments):
        raise TypeError


def _entrywise(name: str, tape: Tape, function: Function, *args: Any) -> int:
    """A step broadcasts a single number by itself. Any other broadcast is a pick."""
    values = [np.asarray(plain(one)) for one in args]
    if name == "add" and values[0].dtype == values[1].dtype == bool:
        raise TypeError
    steps = [step_of(tape, one) for one in args]
    shapes = {value.shape for value in values if value.size != 1}
    if len(shapes) > 1:
        whole = np.broadcast_shapes(*shapes)
        for i, value in enumerate(values):
            if value.size != 1 and value.shape != whole:
                steps[i] = tape.pick(steps[i], np.broadcast_to(_places(value), whole))
    return tape.write(name, *steps)


def _rearranged(tape: Tape, arrays: Any, move: Callable[[list[np.ndarray]], Any]) -> int:
    """Number the entries from 1, and see where numpy puts the numbers."""
    numbered, count = [], 0
    for array in arrays:
        numbered.append(_places(array, count + 1))
        count += numbered[-1].size
    places, steps = np.ravel(move(numbered)), [step_of(tape, array) for array in arrays]
    if not places.all():
        return tape.pick(tape.join([step_of(tape, 0.0), *steps]), places)
    step = tape.join(steps)
    is_same = places.size == count and (places == np.arange(1, count + 1)).all()
    return step if is_same else tape.pick(step, places - 1)


def _moving(tape: Tape, function: Function, array: Any, *args: Any, **options: Any) -> int:
    _fixed(args, *options.values())
    return _rearranged(tape, [array], lambda places: function(places[0], *args, **options))


def _joining(tape: Tape, function: Function, arrays: Any, *args: Any, **options: Any) -> int:
    return _rearranged(tape, list(arrays), lambda places: function(places, *args, **options))


def _append(tape: Tape, function: Function, array: Any, more: Any, axis: Any = None) -> int:
    return _rearranged(tape, [array, more], lambda places: function(*places, axis))


def _insert(tape: Tape, function: Function, array: Any, key: Any, entries: Any) -> int:
    _fixed(key)
    return _rearranged(tape, [array, entries], lambda places: function(places[0], key, places[1]))


def _pad(array: Any, pad_width: Any, mode: str = "constant", constant_values: Any = 0) -> Any:
    """Pad the places of the entries, followed by those of the constants, and pick from both."""
    _fixed(pad_width)
    if mode == "constant":
        numbers = _places(constant_values, array.size)
        places = np.pad(_places(array), pad_width, constant_values=numbers)
        return np.append(array, constant_values)[places]
    if mode not in ("edge", "wrap", "reflect", "symmetric"):
        raise TypeError
    return np.ravel(array)[np.pad(_places(array), pad_width, mode)]  # type: ignore[call-overload]


def _same(tape: Tape, function: Function, array: Any, *args: Any, **options: Any) -> int:
    return step_of(tape, array)


def _filled(tape: Tape, function: Function, array: Any, *args: Any, **options: Any) -> int:
    _fixed(args, *options.values())
    return step_of(tape, function(plain(array), *args, **options))


def _linear(tape: Tape, step: int, shape: Any, rows: Any, columns: Any, entries: Any) -> int:
    return tape.write("linear", step, data=(shape, rows, columns, entries))


def _groups(array: Any, axis: Any) -> np.ndarray:
    """The places of the entries that a reduction combines, one row for each result."""
    places = _places(array)
    axes = range(places.ndim) if axis is None else np.atleast_1d(axis).tolist()
    moved = np.moveaxis(places, axes, range(-len(axes), 0))
    return moved.reshape(int(np.prod(moved.shape[: places.ndim - len(axes)])), -1)


def _sum(tape: Tape, function: Function, array: Any, axis: Any = None, keepdims: Any = 0) -> int:
    step = step_of(tape, array)
    if axis is None or len(groups := _groups(array, axis)) == 1:
        return tape.write("sum", step)
    rows = np.repeat(np.arange(len(groups)), groups.shape[1])
    return _linear(tape, step, (len(groups), groups.size), rows, groups.ravel(), np.ones(rows.size))


def _folded(pair: Function, array: Any, axis: Any = None, keepdims: Any = False) -> Any:
    """A reduction by halves, so that n entries take log n steps."""
    table = np.ravel(array)[_groups(array, axis)]
    while (width := table.shape[1]) > 1:
        half = width // 2
        table = np.hstack([pair(table[:, :half], table[:, half : 2 * half]), table[:, 2 * half :]])
    return table


def _cumsum(array: Any, axis: Any = None) -> Any:
    total = np.ravel(array) if axis is None else np.moveaxis(array, axis, 0)
    for k in range((len(total) - 1).bit_length()):
        total = np.concatenate([total[: 2**k], total[2**k :] + total[: -(2**k)]])
    return total if axis is None else np.moveaxis(total, 0, axis)


def _diff(array: Any, n: int = 1, axis: int = -1, prepend: Any = (), append: Any = ()) -> Any:
    edge = np.shape(np.take(plain(array), [0], axis))
    ends = [end if np.ndim(end) else np.broadcast_to(end, edge) for end in (prepend, append)]
    parts = [part for part in (ends[0], array, ends[1]) if np.size(part)]
    array = np.moveaxis(np.concatenate(parts, axis), axis, 0)
    for _ in range(n):
        array = array[1:] - array[:-1]
    return np.moveaxis(array, 0, axis)


def _convolve(a: Any, v: Any, mode: str = "full") -> Any:
    """A sum of shifted copies of the longer vector."""
    long, short = sorted((np.ravel(a), np.ravel(v)), key=len, reverse=True)
    n, m = len(long), len(short)
    full: Any = sum(short[k] * np.pad(long, (k, m - 1 - k)) for k in range(m))
    size = {"full": n + m - 1, "same": n, "valid": n - m + 1}[mode]
    return full[(n + m - 1 - size) // 2 :][:size]


def _matmul(of_stacks: Function, tape: Tape, function: Function, left: Any, right: Any) -> int:
    """`matmul` and `dot` differ only beyond two dimensions, where `of_stacks` is the formula."""
    first, second = _shape(left), _shape(right)
    if not first or not second:
        return _entrywise("multiply", tape, function, left, right)
    if len(first) > 2 or len(second) > 2:
        return _rewritten(of_stacks, tape, function, left, right)
    if len(second) == 1 and len(first) == 2 and not varies(left):
        return _times(tape, left, right)
    if len(first) == 1 and len(second) == 2 and not varies(right):
        return _times(tape, right.T if is_sparse(right) else np.transpose(right), left)
    if len(first) == len(second) == 1:
        return tape.write("sum", _entrywise("multiply", tape, function, left, right))
    if is_sparse(left) or is_sparse(right):
        return _times(tape, _for_tables(left, right), right if is_sparse(left) else left)
    return tape.write("matmul", step_of(tape, left), step_of(tape, right), data=(second[0],))


def _for_tables(left: Any, right: Any) -> Any:
    """The product of a sparse matrix and a table, as a matrix times the table's entries."""
    from scipy import sparse

    if is_sparse(left):
        return sparse.kron(left, sparse.eye_array(_shape(right)[1]), format="coo")
    return sparse.kron(sparse.eye_array(_shape(left)[0]), right.T, format="coo")


def _times(tape: Tape, matrix: Any, vector: Any) -> int:
    """A constant matrix keeps only its nonzeros, so that the Jacobian is as sparse as it is."""
    if is_sparse(matrix):
        listed = matrix.tocoo(copy=True)
        listed.sum_duplicates()
        rows, columns, entries = listed.row, listed.col, listed.data.astype(float)
    else:
        matrix = np.asarray(plain(matrix), float)
        rows, columns = matrix.nonzero()
        entries = matrix[rows, columns]
    return _linear(tape, step_of(tape, vector), matrix.shape, rows, columns, entries)


def _norm(array: Any, ord: Any = None, axis: Any = None, keepdims: Any = False) -> Any:
    if ord is not None and (np.ndim(axis) or (axis is None and array.ndim > 1) or ord <= 0):
        raise TypeError
    if ord in (None, 2):
        return np.sqrt(np.sum(array * array, axis))
    if ord in (1, np.inf):
        return (np.sum if ord == 1 else np.max)(abs(array), axis)
    return np.sum(abs(array) ** ord, axis) ** (1 / ord)


def _clip(
    array: Any, a_min: Any = None, a_max: Any = None, min: Any = None, max: Any = None
) -> Any:
    low, high = a_min if min is None else min, a_max if max is None else max
    array = array if low is None else np.maximum(array, low)
    return array if high is None else np.minimum(array, high)


def _interp(x: Any, xp: Any, fp: Any) -> Any:
    _fixed(xp, fp)
    widths = np.diff(xp)
    slopes = np.diff(fp) / widths
    return fp[0] + np.sum(slopes * np.clip(np.ravel(x)[:, None] - xp[:-1], 0, widths), axis=1)


def _polyval(coefficients: Any, x: Any) -> Any:
    total = 0 * x
    for coefficient in coefficients:
        total = total * x + coefficient
    return total


def _rewritten(
    formula: Function, tape: Tape, function: Function, *args: Any, **options: Any
) -> int:
    symbols = [
        Symbol(tape, step_of(tape, one), np.asarray(plain(one))) if varies(one) else plain(one)
        for one in args
    ]
    return step_of(tape, formula(*symbols, **options))


#: Functions that are written in terms of the others. Only the order of the entries matters.
FORMULAS: dict[str, Function] = {
    "square": lambda a: a * a,
    "reciprocal": lambda a: 1 / a,
    "float_power": np.power,
    "exp2": lambda a: 2.0**a,
    "log2": lambda a: np.log(a) / np.log(2),
    "log10": lambda a: np.log(a) / np.log(10),
    "logaddexp": lambda a, b: (
        np.where(a > b, a, b) + np.log1p(np.exp(np.where(a > b, b - a, a - b)))
    ),
    "expit": lambda a: (1 + np.tanh(a / 2)) / 2,
    "fabs": np.absolute,
    "fmax": np.maximum,
    "fmin": np.minimum,
    "clip": _clip,
    "greater": lambda a, b: np.less(b, a),
    "greater_equal": lambda a, b: np.less_equal(b, a),
    "bitwise_and": np.logical_and,
    "bitwise_or": np.logical_or,
    "invert": np.logical_not,
    "mean": lambda a, axis=None, keepdims=False: np.sum(a, axis) / _groups(a, axis).shape[1],
    "prod": partial(_folded, np.multiply),
    "max": partial(_folded, np.maximum),
    "amax": partial(_folded, np.maximum),
    "min": partial(_folded, np.minimum),
    "amin": partial(_folded, np.minimum),
    "cumsum": _cumsum,
    "diff": _diff,
    "pad": _pad,
    "convolve": _convolve,
    "norm": _norm,
    "interp": _interp,
    "add.reduce": lambda a, axis=0: np.sum(a, axis),
    "maximum.reduce": lambda a, axis=0: np.max(a, axis),
    "minimum.reduce": lambda a, axis=0: np.min(a, axis),
    "logaddexp.reduce": lambda a, axis=0, keepdims=False: _folded(np.logaddexp, a, axis),
    "einsum": contractions.einsum,
    "tensordot": contractions.tensordot,
    "average": contractions.average,
    "polyval": _polyval,
    "trace": lambda a: np.sum(np.diagonal(a), -1),
    "inner": lambda a, b: np.tensordot(a, b, (-1, -1)) if np.ndim(a) and np.ndim(b) else a * b,
    "vdot": lambda a, b: np.ravel(a) @ np.ravel(b),
    "outer": lambda a, b: np.ravel(a)[:, None] * np.ravel(b),
}

RULES.update({name: partial(_entrywise, name) for name in ENTRYWISE})
RULES.update({name: partial(_rewritten, formula) for name, formula in FORMULAS.items()})
RULES.update(dict.fromkeys(MOVING.split(), _moving) | dict.fromkeys(JOINING.split(), _joining))
RULES.update(dict.fromkeys(("zeros_like", "ones_like", "full_like"), _filled))
RULES.update(copy=_same, positive=_same, append=_append, insert=_insert)
RULES.update(sum=_sum, getitem=_moving)
RULES.update(matmul=partial(_matmul, contractions.matmul), dot=partial(_matmul, contractions.dot))
RULES["empty_like"] = lambda tape, function, array: step_of(tape, np.zeros(_shape(array)))
RULES["astype"] = lambda tape, function, array, kind: (
    step_of(tape, array) if np.dtype(kind) == float else step_of(tape, array != 0)
)
