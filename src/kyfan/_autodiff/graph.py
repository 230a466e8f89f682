"""Rewritten tapes as one CasADi graph, with its derivatives as functions of numpy vectors.

A *lifted* graph is smooth, since each kink has a weight as one more input. max(a, b) becomes
w·a + (1 − w)·b, with the *switch* a − b. That is the maximum itself if w = 1 where the switch is
positive, and w = 0 where it is negative. On the kink, any w between gives the same value, and the
gradients for these w fill the subdifferential. A comparison is its weight.
"""

from collections.abc import Callable, Sequence
from functools import cache, cached_property, partial, reduce
from typing import Any

import casadi as ca
import numpy as np

from kyfan._autodiff.tape import Step
from kyfan._numerics.arrays import Matrix, Vector
from kyfan._numerics.deadline import seconds_left
from kyfan.errors import SubproblemError

#: A column of CasADi expressions. CasADi has no usable type annotations.
Node = Any

#: CasADi's names for the entrywise steps that numpy names otherwise.
NAMES = {
    "subtract": "sub",
    "multiply": "mul",
    "divide": "div",
    "power": "pow",
    "negative": "neg",
    "arcsin": "asin",
    "arccos": "acos",
    "arctan": "atan",
    "arctan2": "atan2",
    "arcsinh": "asinh",
    "arccosh": "acosh",
    "arctanh": "atanh",
    "absolute": "fabs",
    "maximum": "fmax",
    "minimum": "fmin",
    "less": "lt",
    "less_equal": "le",
    "equal": "eq",
    "not_equal": "ne",
    "logical_and": "and",
    "logical_or": "or",
    "logical_not": "not",
}
#: A Jacobian of up to this many entries is returned dense.
DENSE = 90_000
#: CasADi colours a Jacobian's columns in about Σ (entries of a row)² steps, and cannot be stopped.
#: Past this many, the columns are taken one at a time.
GROUPING = 1e8
#: The patterns of so many columns show whether a Jacobian is dense.
SAMPLES = 8
#: A Jacobian of more entries than this takes too long to factor.
LARGEST = 10_000_000
TOO_LARGE = f"The Jacobian has over {LARGEST:,} entries"
ONE, TWO = ca.MX(1.0), ca.MX(2.0)


class UntraceableError(Exception):
    """The tapes make no graph. Its message says why, in words that follow "It"."""


class Graph:
    """The outputs of some tapes as a function of v: their inputs, and then any weights of kinks.

    Each derivative is compiled when first needed. It is NaN or infinite where it is undefined.
    """

    def __init__(self, tapes: Sequence[dict[int, Step]], *, lifted: bool, most: int) -> None:
        """Raises `UntraceableError` past `most` entries in all steps together."""
        self._is_lifted = lifted
        self._inputs: list[Node] = []
        self._weights: list[Node] = []
        self._switches: list[Node] = []
        #: For each weight, the number of its tape, and whether it stands for a comparison.
        self.owners: list[int] = []
        self.compares: list[bool] = []
        outputs, entries = [], 0
        for self._owner, steps in enumerate(tapes):
            nodes: dict[int, Node] = {}
            for k, (operation, inputs, data) in steps.items():
                seconds_left()
                if operation == "where" and steps[inputs[0]][0] == "constant":
                    operation = "choose"
                try:
                    nodes[k] = self._node(operation, [nodes[i] for i in inputs], data)
                except RuntimeError as error:
                    raise UntraceableError("has an operation that CasADi refuses") from error
                entries += nodes[k].numel()
                if entries > most:
                    raise UntraceableError(f"computes over {most:,} numbers, too many to trace")
            outputs.append(nodes[max(steps)])
        #: The number of values that each tape returns.
        self.counts: list[int] = [output.numel() for output in outputs]
        self._v, self._output = _stacked(self._inputs + self._weights), _filled(_stacked(outputs))
        self._multipliers: Node = ca.MX.sym("multipliers", self._output.numel())
        self.size: int = self._v.numel()

    def values(self, v: Vector) -> Vector:
        return self._values(v)

    def jacobian(self, v: Vector) -> Matrix:
        return self._jacobian(v)

    def first_order(self, v: Vector) -> tuple[Vector, Vector, Vector]:
        """The values, the gradient of their sum, and the switches."""
        found, count = self._first_order(v, 1.0), sum(self.counts)
        return found[:count], found[count : count + self.size], found[count + self.size :]

    def hessian(self, v: Vector, multipliers: Vector | float) -> Matrix:
        """The Hessian of Σ multipliersᵢ valueᵢ."""
        return self._hessian(v, multipliers)

    def normals(self, v: Vector) -> Matrix:
        """The Jacobian of the switches."""
        return self._normals(v)

    def nonlinear_switches(self) -> np.ndarray:
        """Which switches are not affine in v by their formula, however small the other terms."""
        switches = _filled(_stacked(self._switches))
        return np.array(ca.which_depends(switches, self._v, 2, True), bool)

    @cached_property
    def _values(self) -> "Evaluator":
        return Evaluator([self._v], self._output)

    @cached_property
    def _jacobian(self) -> "Jacobian":
        return Jacobian([self._v], self._output)

    @cached_property
    def _gradient(self) -> Node:
        return _filled(ca.gradient(ca.dot(self._multipliers, self._output), self._v))

    @cached_property
    def _first_order(self) -> "Evaluator":
        column = _filled(_stacked([self._output, self._gradient, *self._switches]))
        return Evaluator([self._v, self._multipliers], column)

    @cached_property
    def _hessian(self) -> "Jacobian":
        return Jacobian([self._v, self._multipliers], self._gradient, symmetric=True)

    @cached_property
    def _normals(self) -> "Jacobian":
        return Jacobian([self._v], _stacked(self._switches))

    def _node(self, operation: str, inputs: list[Node], data: tuple[Any, ...]) -> Node:
        if operation == "input":
            self._inputs.append(ca.MX.sym("u", data[0]))
            return self._inputs[-1]
        if not self._is_lifted:
            return _plain_node(operation, inputs, data)
        step: list[Any] = [operation, *inputs]
        match step:
            case "clip", a:
                return self._clip(a, *data)
            case "maximum", a, b:
                return _mixed(self._weight(minus(a, b)), a, b)
            case "minimum", a, b:
                return _mixed(self._weight(minus(a, b)), b, a)
            case "absolute", a:
                return times(minus(times(TWO, self._weight(a)), ONE), a)
            case "sign", a:
                return minus(times(TWO, self._weight(a, compares=True)), ONE)
            case "less", a, b:
                return self._weight(minus(b, a), compares=True)
            case "less_equal", a, b:
                return minus(ONE, self._weight(minus(a, b), compares=True))
            case "where", condition, a, b:
                return _mixed(condition, a, b)
            case "logical_and", a, b:
                return times(a, b)
            case "logical_or", a, b:
                return minus(plus(a, b), times(a, b))
            case "logical_not", a:
                return minus(ONE, a)
            case "equal" | "not_equal", _, _:
                raise UntraceableError("tests x for equality")
        return _plain_node(operation, inputs, data)

    def _weight(self, switch: Node, *, compares: bool = False) -> Node:
        count = switch.numel()
        self._weights.append(ca.MX.sym("w", count))
        self._switches.append(switch)
        self.owners += [self._owner] * count
        self.compares += [compares] * count
        return self._weights[-1]

    def _clip(self, a: Node, low: Vector, high: Vector, shift: Vector) -> Node:
        """(1 − u − w)·a + u·low + w·high + shift, whose gradient is linear in the weights u, w."""
        inside, limits = ONE, [_constant(shift)]
        for limit, sign in (np.ravel(low), -1), (np.ravel(high), 1):
            is_finite = np.isfinite(limit)
            if is_finite.any():
                edge, exists = _constant(np.where(is_finite, limit, 0.0)), _constant(is_finite)
                switch = minus(a, edge) if sign > 0 else minus(edge, a)
                beyond = times(exists, self._weight(times(exists, switch)))
                inside = minus(inside, beyond)
                limits.append(times(beyond, edge))
        return reduce(plus, limits, times(inside, a))


def _plain_node(operation: str, inputs: list[Node], data: tuple[Any, ...]) -> Node:
    match operation:
        case "constant":
            return _constant(data[0])
        case "pick":
            return ca.vec(inputs[0][data[0].tolist()]) if data[0].size else ca.MX(0, 1)
        case "linear":
            shape, rows, columns, entries = (part.tolist() for part in data)
            matrix = ca.DM.triplet(rows, columns, ca.DM(entries), *shape)
            return _filled(ca.mtimes(matrix, inputs[0]))
        case "matmul":
            # CasADi stores by columns, so it sees each factor transposed.
            left, right, inner = *inputs, data[0].item()
            return ca.vec(ca.mtimes(ca.reshape(right, -1, inner), ca.reshape(left, inner, -1)))
        case "join":
            return _stacked(inputs)
        case "sum":
            return inputs[0] if inputs[0].numel() == 1 else ca.sum1(inputs[0])
        case "where" | "choose":
            return ca.if_else(*_broadcast(*inputs))
        case "clip":
            low, high, shift = map(_constant, data)
            return plus(ca.fmin(ca.fmax(inputs[0], low), high), shift)
        case "absolute_power":
            return ca.fabs(inputs[0]) ** inputs[1]
        case "positive_power":
            base = plus(inputs[0], _constant(data[0]))
            return ca.if_else(base > 0, ca.fabs(base) ** inputs[1], 0)
    return _entrywise(operation, len(inputs))(*inputs)


@cache
def _entrywise(operation: str, arity: int = 2) -> Callable[..., Node]:
    """The function that adds a node for numpy's operation of this name."""
    code = getattr(ca, f"OP_{NAMES.get(operation, operation).upper()}")
    if arity == 1:
        return partial(ca.MX.unary, code)
    return lambda a, b: ca.MX.binary(code, *_broadcast(a, b))


def _broadcast(*nodes: Node) -> list[Node]:
    """Repeat a single number that varies to the length of the others.

    Where CasADi does that itself, a Jacobian in reverse mode has the number in one row only.
    """
    size = max(node.numel() for node in nodes)
    return [
        ca.vec(node[[0] * size]) if node.numel() == 1 < size and not node.is_constant() else node
        for node in nodes
    ]


plus, minus, times = map(_entrywise, ("add", "subtract", "multiply"))


def _constant(values: Vector) -> Node:
    numbers = np.asarray(values, float).ravel().tolist()
    if len(numbers) == 1:
        return ca.MX(numbers[0])
    return ca.MX(numbers) if numbers else ca.MX(0, 1)


def _mixed(weight: Node, a: Node, b: Node) -> Node:
    return plus(times(weight, a), times(minus(ONE, weight), b))


def _filled(column: Node) -> Node:
    """With every entry stored, zeros included."""
    return column if column.is_dense() else ca.densify(column)


def _stacked(parts: list[Node]) -> Node:
    return ca.vcat(parts) if parts else ca.MX(0, 1)


class Evaluator:
    """A CasADi expression as a function from vectors to its stored entries."""

    def __init__(self, inputs: list[Node], output: Node) -> None:
        seconds_left()
        self._function: Any = ca.Function("f", inputs, [output])
        # Calls through a buffer skip conversions that take ten times as long as a small function.
        self._buffer: Any
        self._buffer, self._evaluate = self._function.buffer()
        self._inputs, self._output = [np.zeros(x.numel()) for x in inputs], np.zeros(output.nnz())
        for i, array in enumerate(self._inputs):
            self._buffer.set_arg(i, array.data)
        self._buffer.set_res(0, self._output.data)

    def __call__(self, *values: Vector | float) -> Vector:
        for array, value in zip(self._inputs, values, strict=True):
            array[:] = value
        self._evaluate()
        return self._output.copy()


class Jacobian:
    """The derivative of a column in the first of `inputs`. It is scipy sparse if it is large."""

    def __init__(self, inputs: list[Node], column: Node, *, symmetric: bool = False) -> None:
        self._inputs, self._column, self._is_symmetric = inputs, column, symmetric
        self._shape = column.numel(), inputs[0].numel()

    def __call__(self, *values: Vector | float) -> Matrix:
        m, n = self._shape
        if self._is_dense:
            return self._by_columns(values)
        entries, rows, columns = self._grouped
        if m * n <= DENSE:
            matrix = np.zeros(self._shape)
            matrix[rows, columns] = entries(*values)
            return matrix
        from scipy import sparse

        return sparse.csr_array((entries(*values), (rows, columns)), shape=self._shape)

    @cached_property
    def _grouped(self) -> tuple[Evaluator, np.ndarray, np.ndarray]:
        """The nonzero entries with their rows and columns, by one pass for each colour."""
        x, (m, n), order = self._inputs[0], self._shape, np.arange(self._shape[0])
        long = order[:0] if m * n <= DENSE else self._long_rows()
        if long.size:
            short = np.delete(order, long)
            forward = ca.jacobian(self._column[short.tolist()], x, {"allow_reverse": False})
            backward = ca.jacobian(self._column[long.tolist()], x, {"allow_forward": False})
            matrix, order = ca.vcat([forward, backward]), np.append(short, long)
        else:
            matrix = ca.jacobian(self._column, x, {"symmetric": self._is_symmetric})
        rows, columns = matrix.sparsity().get_triplet()
        return Evaluator(self._inputs, matrix), order[rows], np.array(columns, int)

    def _long_rows(self) -> np.ndarray:
        """Rows that take one backward pass each, and would cost a forward pass for each entry.

        A full row with a full column, as of a market and its price, defeats either colouring alone.
        """
        pattern = ca.jacobian_sparsity(self._column, self._inputs[0])
        seconds_left()
        lengths = np.bincount(np.array(pattern.row(), int), minlength=self._shape[0])
        order = np.argsort(-lengths)
        passes = np.arange(order.size) + lengths[order]
        return order[: passes.argmin() if passes.min() < passes[0] / 2 else 0]

    @cached_property
    def _directional(self) -> Evaluator:
        direction = ca.MX.sym("direction", self._shape[1])
        derivative = ca.jtimes(self._column, self._inputs[0], direction)
        return Evaluator([*self._inputs, direction], _filled(derivative))

    def _column_at(self, j: int, values: Sequence[Vector | float]) -> Vector:
        seconds_left()
        return self._directional(*values, np.arange(self._shape[1]) == j)

    def _by_columns(self, values: Sequence[Vector | float]) -> Matrix:
        from scipy import sparse

        columns, count = [], 0
        for j in range(self._shape[1]):
            columns.append(sparse.csr_array(self._column_at(j, values)[None]))
            count += columns[-1].nnz
            if count > LARGEST:
                raise SubproblemError(TOO_LARGE)
        return sparse.vstack(columns).T.tocsr()

    @cached_property
    def _is_dense(self) -> bool:
        """Judged by the pattern of a few columns. An entry counts even while its value is 0."""
        m, n = self._shape
        if min(m, n) <= SAMPLES or m * n * n <= GROUPING:
            return False
        sampled = np.random.default_rng(0).choice(n, SAMPLES, replace=False).tolist()
        moves = ca.MX.sym("moves", SAMPLES)
        axes = ca.DM.triplet(sampled, list(range(SAMPLES)), ca.DM.ones(SAMPLES), n, SAMPLES)
        function = ca.Function("f", self._inputs, [self._column])
        moved = function(self._inputs[0] + ca.mtimes(axes, moves), *self._inputs[1:])
        row_length = ca.jacobian_sparsity(moved, moves).nnz() / m * n / SAMPLES
        return bool(m * row_length**2 > GROUPING)
