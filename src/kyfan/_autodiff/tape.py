"""Record a call of a user's function: `Symbol` stands in for x, and writes on a `Tape`."""

import operator
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from hashlib import blake2b
from itertools import groupby, repeat
from traceback import walk_stack
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from kyfan._numerics.arrays import Vector, is_sparse
from kyfan._numerics.deadline import seconds_left
from kyfan._numerics.labels import is_pandas

#: Recording this many operations takes a few seconds.
MOST_RECORDED = 500_000
#: The most constants and indices that a tape may hold. They take 0.4 GB.
MOST_STORED = 50_000_000
#: An array may have this many entries, and this many more for each variable. One that is larger,
#: such as a table of all pairs, takes CasADi seconds and gigabytes, in calls that cannot be ended.
WIDEST, WIDEST_PER_VARIABLE = 500_000, 20
#: Functions of each entry that are a step of their own. `Graph` knows them by the same names.
_ENTRYWISE_NAMES = (
    "add subtract multiply divide power negative sqrt exp expm1 log log1p sin cos tan arcsin "
    "arccos arctan arctan2 sinh cosh tanh arcsinh arccosh arctanh hypot erf sign absolute maximum "
    "minimum less less_equal equal not_equal logical_and logical_or logical_not where"
)
ENTRYWISE = frozenset(_ENTRYWISE_NAMES.split())
#: The types of the single numbers that a loop over x computes with.
NUMBERS = frozenset((int, float, np.int64, np.float64))
#: The operations at which a function may have a kink or a jump.
KINKED = frozenset(("maximum", "minimum", "absolute", "sign", "less", "less_equal"))
#: For a numpy function's name: (tape, the function, its arguments) -> the step that computes it.
RULES: dict[str, Callable[..., int]] = {}
#: Functions whose answer does not depend on the numbers.
SHAPE_ONLY = frozenset(("shape", "ndim", "size", "result_type", "iscomplexobj", "isrealobj"))
#: Functions that may make whole numbers of a comparison, as `where(x > 0, 1, 0)` does.
WHOLE = frozenset(("where", "multiply", "add", "subtract"))
#: scipy takes x apart and branches on its entries, and lets no other type of array step in.
LOGSUMEXP = "uses scipy's `logsumexp` or `softmax`, for which `np.logaddexp.reduce` can stand in"

#: An operation on whole vectors, the earlier steps that it reads, and its fixed data.
Step = tuple[str, tuple[int, ...], tuple[Any, ...]]


class ArrayWrite(NamedTuple):
    """The entries of a step were written into an array, at these addresses in memory."""

    array: np.ndarray
    addresses: np.ndarray
    step: int


class Tape:
    """The steps of one call. Step 0 is x, and a step that is written twice is kept once."""

    def __init__(self, size: int) -> None:
        #: The number of variables.
        self.size = size
        self.steps: list[Step] = [("x", (), ())]
        #: The step that the function returned.
        self.output = 0
        #: The number of constants and indices in the steps.
        self.stored = 0
        #: False once the call has ended, or has done what cannot be recorded.
        self.is_open = True
        #: What could not be recorded, in words that follow "It".
        self.reason = ""
        #: Whether it returned a `float` of its result, on which it may have branched unseen.
        self.may_branch = False
        self.assignments: list[ArrayWrite] = []
        #: Each number that `float()` made, with the step that it came from.
        self.floats: list[tuple[float, int]] = []
        #: For each `np.asarray` of a symbol, a test of whether either has been written to since.
        self.aliases: list[Callable[[], bool]] = []
        self._known: dict[tuple[Any, ...], int] = {}
        #: The steps and the output as they were recorded.
        self._call: object = None

    def write(self, operation: str, *inputs: int, data: tuple[Any, ...] = ()) -> int:
        """Record a step, and return its number."""
        seconds_left()
        key = operation, inputs, tuple(map(_digest, data)) if data else ()
        step = self._known.setdefault(key, len(self.steps))
        if step == len(self.steps):
            if data:
                data = tuple([np.array(part, ndmin=1) for part in data])
                self.stored += sum([part.size for part in data])
            self.steps.append((operation, inputs, data))
            if step > MOST_RECORDED:
                self.give_up(f"takes over {MOST_RECORDED:,} operations")
            if self.stored > MOST_STORED:
                self.give_up(f"uses over {MOST_STORED:,} constants and indices")
        return step

    def constant(self, values: Vector) -> int:
        return self.write("constant", data=(values.ravel(),))

    def pick(self, step: int, places: Any) -> int:
        return self.write("pick", step, data=(np.asarray(places).ravel(),))

    def join(self, steps: Sequence[int]) -> int:
        return steps[0] if len(steps) == 1 else self.write("join", *steps)

    def close(self, result: Any) -> None:
        """End the recording with what the function returned."""
        if any(is_written() for is_written in self.aliases):
            self.give_up("writes to an array that `np.asarray` shares with another")
        # `return float(cost)` keeps its derivatives. What is done with any other float is unseen.
        if len(self.floats) == 1 and self.floats[0][0] is result:
            self.output, self.may_branch = self.floats[0][1], True
        elif self.floats:
            self.give_up("converts x to plain numbers, as `float` and `math` do")
        elif self.is_open:
            self.output = step_of(self, result)
        self._call = self._known, self.output
        self.is_open, self.assignments, self.aliases = False, [], []

    def give_up(self, reason: str) -> None:
        """Stop recording. The call goes on, with plain numbers."""
        if self.is_open:
            self.is_open, self.reason = False, reason

    @property
    def recorded(self) -> int:
        """The number of steps that were written, before any were merged."""
        return len(self._known)

    @property
    def has_kinks(self) -> bool:
        return any(step[0] in KINKED for step in self.steps)

    def matches(self, other: "Tape") -> bool:
        """Whether both hold the same operations on the same constants, to the last bit."""
        return not (self.reason or other.reason) and self._call == other._call


def needed_steps(steps: Sequence[Step], output: int) -> dict[int, Step]:
    """The steps that the output depends on, by their number and in order."""
    needed = {output}
    for k in range(output, -1, -1):
        if k in needed:
            needed.update(steps[k][1])
    return {k: steps[k] for k in sorted(needed)}


def _digest(data: Any) -> bytes:
    content = np.asarray(data).tobytes()
    return content if len(content) < blake2b.MAX_DIGEST_SIZE else blake2b(content).digest()


def _operator(name: str, function: Callable[..., Any], *, reflected: bool = False) -> Any:
    """An arithmetic method of `Symbol`. For single numbers it spares numpy's dispatch."""
    ufunc = getattr(np, name)

    def method(self: "Symbol", other: Any) -> Any:
        operands = (other, self) if reflected else (self, other)
        result = _of_numbers(self.tape, name, function, operands)
        return ufunc(*operands) if result is None else result

    return method


class Symbol(NDArrayOperatorsMixin):
    """An array's value, and the step of the tape that computes its entries, row by row.

    numpy computes every value. So a call runs to its end even if it cannot be recorded, views share
    their memory as usual, and a symbol that the function keeps behaves as its value afterwards.

    With a `place`, the symbol is that one entry of the step. It gets a step of its own only when it
    is computed with, so that taking an array apart and joining it again is one operation.
    """

    __slots__ = ("_addresses", "_place", "_seen", "_step", "tape", "value")
    #: Above that of a DataFrame, so that pandas leaves `series - x` to the symbol.
    __pandas_priority__ = 5000

    def __init__(self, tape: Tape, step: int, value: Any, place: int | None = None) -> None:
        self.tape, self._step, self.value, self._place = tape, step, value, place
        self._seen = len(tape.assignments)
        self._addresses: np.ndarray | None = None

    @property
    def step(self) -> int:
        """The step that computes the entries as they are now, after any writes through views."""
        if self._place is not None:
            self._step = self.tape.write("pick", self._step, data=(self._place,))
            self._place = None
        if self._seen < len(self.tape.assignments) and isinstance(self.value, np.ndarray):
            new, self._seen = self.tape.assignments[self._seen :], len(self.tape.assignments)
            self._apply_writes([one for one in new if np.may_share_memory(one.array, self.value)])
        return self._step

    __add__ = _operator("add", operator.add)
    __radd__ = _operator("add", operator.add, reflected=True)
    __sub__ = _operator("subtract", operator.sub)
    __rsub__ = _operator("subtract", operator.sub, reflected=True)
    __mul__ = _operator("multiply", operator.mul)
    _reflected_product = _operator("multiply", operator.mul, reflected=True)
    __truediv__ = _operator("divide", operator.truediv)
    __rtruediv__ = _operator("divide", operator.truediv, reflected=True)
    __pow__ = _operator("power", operator.pow)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        name = ufunc.__name__ if method == "__call__" else f"{ufunc.__name__}.{method}"
        (target,) = options.pop("out", (None,))
        result = None if options else _of_numbers(self.tape, name, ufunc, inputs)
        if result is None:
            result = apply(name, getattr(ufunc, method), *inputs, **options)
        if not isinstance(target.value if isinstance(target, Symbol) else target, np.ndarray):
            return result
        target[...] = result
        return target

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function.__name__ in SHAPE_ONLY:
            return function(*plain(args), **options)
        return apply(function.__name__, function, *args, **options)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        if dtype not in (None, object):
            self.tape.give_up("converts x to an array of plain numbers")
        if not self.tape.is_open:
            return np.array(self.value, dtype)
        # scipy's sparse matrices leave a product to its other factor only if that is no array.
        caller = sys._getframe(1).f_globals.get("__name__", "")
        if not self.ndim or caller.startswith("scipy.sparse"):
            whole = np.empty((), object)
            whole[()] = self
            return whole
        step, size = self.step, self.size
        entries = list(map(Symbol, repeat(self.tape), repeat(step), self.value.flat, range(size)))
        array = np.fromiter(entries, object, size).reshape(self.shape).view(SymbolArray)
        if not copy:
            self.tape.aliases.append(
                lambda: self.step != step or any(map(operator.is_not, array.flat, entries))
            )
        return array

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, int | np.integer) and self.value.ndim == 1 and self.tape.is_open:
            return Symbol(self.tape, self.step, self.value[key], int(key) % self.value.size)
        return apply("getitem", lambda array, key: array[key], self, key)

    def __setitem__(self, key: Any, entries: Any) -> None:
        of_key: list[Tape] = []
        tapes: list[Tape] = []
        key, (_, values) = plain(key, of_key), plain((self, entries), tapes)
        is_exact = np.can_cast(np.asarray(values).dtype, self.dtype)
        if of_key or not is_exact or not self.tape.is_open:
            for tape in of_key + tapes:
                tape.give_up("assigns to an array in a way that has no rule")
        else:
            addresses = self._entry_addresses()[key]
            places = np.empty(np.shape(addresses), int)
            places[...] = np.arange(np.size(values)).reshape(np.shape(values))
            step = step_of(self.tape, entries)
            if places.size != np.size(values):
                step = self.tape.pick(step, places)
            self.tape.assignments.append(ArrayWrite(self.value, np.ravel(addresses), step))
        self.value[key] = values

    def __rmatmul__(self, other: Any) -> Any:
        return apply("matmul", lambda left, right: left @ right, other, self)

    def __matmul__(self, other: Any) -> Any:
        return apply("matmul", lambda left, right: left @ right, self, other)

    def __rmul__(self, other: Any) -> Any:
        if is_sparse(other) and type(other).__name__.endswith("matrix"):
            return self.__rmatmul__(other)
        return self._reflected_product(other)

    def __len__(self) -> int:
        return len(self.value)

    def __iter__(self) -> Iterator[Any]:
        return (self[i] for i in range(len(self)))

    def __float__(self) -> float:
        number = float(self.value)
        if self.tape.is_open:
            self.tape.floats.append((number, self.step))
        return number

    def __bool__(self) -> bool:
        if self.tape.is_open and _is_within("scipy.special._logsumexp"):
            self.tape.give_up(LOGSUMEXP)
        return bool(self._untraced("branches on x, as `if`, `max` and `min` do"))

    def __int__(self) -> int:
        return int(self._untraced("rounds"))

    def __index__(self) -> int:
        return self._untraced("uses x as an index").__index__()

    def __round__(self, digits: int | None = None) -> Any:
        return round(self._untraced("rounds"), digits)

    def __hash__(self) -> int:
        return hash(self._untraced("looks x up in a table"))

    def __reduce__(self) -> Any:
        return self._untraced("stores x").__reduce__()

    def __format__(self, specification: str) -> str:
        return format(self.value, specification)

    def __repr__(self) -> str:
        return str(self.value)

    def __getattr__(self, name: str) -> Any:
        if name in ("shape", "ndim", "size", "dtype"):
            return getattr(self.value, name)
        if name.startswith("_"):
            raise AttributeError(name)
        if name == "T":
            return np.transpose(self)
        # What is computed from x and a Series is a Series, which has `values` and `to_numpy`.
        if name in ("real", "values"):
            return self
        if name == "to_numpy":
            return partial(np.copy, self)
        if name in ("sum", "reshape", "transpose", "flatten", "astype", "copy", "item"):
            return partial(apply, name, lambda a, *p, **k: getattr(a, name)(*p, **k), self)
        if name == "tolist" and self.ndim == 1 and self.tape.is_open:
            return partial(list, self)
        # On an array of symbols, numpy calls `exp` and the like as methods of each.
        if name in RULES and hasattr(np, name):
            return partial(getattr(np, name), self)
        found = getattr(self.value, name)
        self.tape.give_up(f"uses .{name}")
        return found

    def _untraced(self, reason: str) -> Any:
        self.tape.give_up(reason)
        return self.value

    def _entry_addresses(self) -> np.ndarray:
        """Where each entry lies in memory. Views of one array have addresses in common."""
        if self._addresses is None:
            indices = np.indices(self.shape, sparse=True)
            offsets = sum(i * stride for i, stride in zip(indices, self.value.strides, strict=True))
            self._addresses = np.asarray(self.value.ctypes.data + offsets)
        return self._addresses

    def _apply_writes(self, assignments: list[ArrayWrite]) -> None:
        """Replace each entry by the last that these assignments wrote at its address."""
        if not any(one.addresses.size for one in assignments):
            return
        own = self._entry_addresses().ravel()
        written = np.concatenate([one.addresses for one in assignments])
        order = np.argsort(written, kind="stable")
        last = order[np.searchsorted(written[order], own, side="right") - 1]
        is_written = written[last] == own
        if is_written.any():
            joined = self.tape.join([self._step, *(one.step for one in assignments)])
            places = np.where(is_written, own.size + last, np.arange(own.size))
            self._step = self.tape.pick(joined, places)


def _is_within(module: str) -> bool:
    """Whether a function of this module is among the callers."""
    return any(frame.f_globals.get("__name__") == module for frame, _ in walk_stack(None))


class SymbolArray(np.ndarray):
    """A symbol's entries. Where numpy keeps the subclass, as in `np.r_`, they are joined again."""

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        # Any other function may return a view, through which writes must reach these entries.
        if function is not np.concatenate:
            return super().__array_function__(function, types, args, options)
        return apply(function.__name__, function, *args, **options)


def _of_numbers(
    tape: Tape, name: str, function: Callable[..., Any], operands: Sequence[Any]
) -> Symbol | None:
    """`apply` for an entrywise function of single real numbers, and None for any other call.

    A loop over x makes such calls by the thousand, and they need no unpacking or broadcasting.
    """
    if name not in ENTRYWISE or not tape.is_open:
        return None
    values, steps = [], []
    for one in operands:
        if type(one) is Symbol and type(one.value) is np.float64 and one.tape is tape:
            values.append(one.value)
            steps.append(one.step)
        elif type(one) in NUMBERS:
            values.append(one)
            steps.append(tape.write("constant", data=(float(one),)))
        else:
            return None
    return Symbol(tape, tape.write(name, *steps), function(*values))


def apply(name: str, function: Callable[..., Any], /, *args: Any, **options: Any) -> Any:
    """Call a numpy function on the values, and record it if there is a rule for it."""
    tapes: list[Tape] = []
    args = _rejoined(args)
    values = plain(args, tapes)
    result = function(*values, **{k: plain(v, tapes) for k, v in options.items()})
    if not tapes:
        return result
    tape = tapes[0]
    if name not in RULES:
        tape.give_up(f"uses {name}")
        return result
    try:
        # numpy returns the array that it was given to write into, by name or by position.
        if "out" in options or any(result is value for value in values[1:]):
            raise TypeError
        if isinstance(result, list | tuple):
            return type(result)(
                Symbol(tape, RULES[name](tape, _part(function, i), *args, **options), part)
                for i, part in enumerate(result)
            )
        value = result if isinstance(result, np.ndarray | np.generic) else np.float64(result)
        if value.dtype not in (float, bool) and not (value.dtype == int and name in WHOLE):
            raise TypeError
        if value.size > WIDEST + WIDEST_PER_VARIABLE * tape.size:
            tape.give_up(f"makes an array of {value.size:,} entries, which is too large to trace")
            return result
        return Symbol(tape, RULES[name](tape, function, *args, **options), value)
    except (TypeError, ValueError, IndexError):
        tape.give_up(f"uses {name} in a way that has no rule")
        return result


def _part(function: Callable[..., Any], i: int) -> Callable[..., Any]:
    return lambda *args, **options: function(*args, **options)[i]


def _rejoined(given: Any) -> Any:
    """The same with one symbol in place of each array of symbols."""
    if type(given) in (list, tuple):
        return type(given)([one if type(one) is Symbol else _rejoined(one) for one in given])
    if is_pandas(given):
        given = given.to_numpy()
    if isinstance(given, np.ndarray) and given.dtype == object:
        tapes: list[Tape] = []
        value = plain(given, tapes)
        return Symbol(tapes[0], _joined(tapes[0], given.flat), value) if tapes else value
    return given


def plain(given: Any, tapes: list[Tape] | None = None) -> Any:
    """The same with values in place of symbols, whose open tapes are added to `tapes`."""
    if type(given) is Symbol:
        if tapes is not None and given.tape.is_open:
            tapes.append(given.tape)
        return given.value
    if type(given) in (list, tuple):
        return type(given)([plain(entry, tapes) for entry in given])
    if is_pandas(given):
        given = given.to_numpy()
    if isinstance(given, np.ndarray) and given.dtype == object:
        return np.array(plain(given.tolist(), tapes))
    return given


def varies(given: Any) -> bool:
    """Whether it holds a symbol that is being recorded."""
    tapes: list[Tape] = []
    plain(given, tapes)
    return bool(tapes)


def step_of(tape: Tape, given: Any) -> int:
    """The step that computes a symbol, a constant, or a list or array of either."""
    if type(given) is Symbol and given.tape is tape:
        return given.step
    tapes: list[Tape] = []
    value = plain(given, tapes)
    if tape in tapes:
        return _joined(tape, given if isinstance(given, list | tuple) else np.asarray(given).flat)
    if tapes or isinstance(value, np.matrix | np.ma.MaskedArray):
        raise TypeError
    return tape.constant(np.asarray(value).astype(float, casting="same_kind"))


def _joined(tape: Tape, entries: Any) -> int:
    """One step for a sequence. Neighbours that are numbers, or entries of one step, go together."""

    def source(entry: Any) -> int | str:
        if type(entry) is Symbol and entry._place is not None and entry.tape is tape:
            return entry._step
        return "numbers" if isinstance(entry, int | float) else "others"

    steps = []
    for kind, neighbours in groupby(entries, source):
        if isinstance(kind, int):
            steps.append(tape.pick(kind, [entry._place for entry in neighbours]))
        elif kind == "numbers":
            steps.append(step_of(tape, list(neighbours)))
        else:
            steps += [step_of(tape, entry) for entry in neighbours]
    return tape.join(steps)
