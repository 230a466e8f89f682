import copy
import math
import pickle

import casadi
import numpy as np
import pandas as pd
import pytest
from scipy import sparse, special

from kyfan._autodiff.traced import Traced, Untraced, points_near, record, trace
from kyfan._numerics.deadline import Deadline
from kyfan.errors import TimeLimitError

X = np.array([0.7, 1.3, 0.4, 2.1])
POINTS = points_near(X, np.full(4, 0.1), np.full(4, np.inf))
A = np.arange(12.0).reshape(3, 4) % 5


def filled(x):
    out = np.zeros_like(x)
    out[1:] += x[:-1] ** 2
    out[0] = x.prod()
    return out


def accumulated(x):
    total = 0
    for i, entry in enumerate(x):
        total += entry * x[i - 1]
    total *= 2
    return total


def through_views(x):
    y = x.copy()
    head, table, entry = y[:2], y.reshape(2, 2).T, y[0]
    head *= x[3]
    table[1] += y[::-1][:2] ** 2
    np.exp(head, out=y[2:])
    y[[0, 0]] = [x[1], x[2]]
    np.split(x, 2)[1][...] = entry
    return np.concatenate([y, head, table.ravel(), x, [entry]])


TRACEABLE = [
    through_views,
    lambda x: np.pad(x, (1, 2), constant_values=(3, 4)) * np.pad(x, (3, 0), mode="edge"),
    lambda x: np.convolve(x**2, [1, -2, 3, 1], "same") + np.convolve([1, 2], x)[1:],
    lambda x: np.c_[x, x**2].ravel() * np.insert(np.r_[x, 1, x[:2]], 2, x[0]),
    lambda x: x[0] * (x.sum() - 15),
    lambda x: float(x @ x),
    lambda x: np.array([x[0] * x[1], np.exp(x[2]), 3.0]),
    lambda x: [x[0] / x[1], 2 ** x[3]],
    lambda x: np.log(np.array([x[0], x[1]])) * x[2:],
    lambda x: np.asarray(x) ** 3,
    lambda x: A @ x**2 + (x[:3] @ A)[1:],
    lambda x: sparse.csr_array(A) @ np.sin(x) + sparse.csr_matrix(A) * x,
    lambda x: x[:3] @ sparse.csr_array(A),
    lambda x: (A[:, :2] @ x.reshape(2, 2) @ x.reshape(2, 2).T).ravel(),
    lambda x: x.reshape(2, 2) @ x[:2] + x[2:] @ x.reshape(2, 2),
    lambda x: (x[:, None] * x + A[0]).sum(axis=0) + np.outer(x, x).mean(1),
    lambda x: np.r_[x[::-1], 1, x[0] ** 2],
    lambda x: np.concatenate([np.roll(x, 1) * x, [2.0], np.diff(x**2, prepend=0)]),
    lambda x: np.cumsum(x**2) * np.pad(x, 1)[2:],
    lambda x: np.multiply(*np.split(x, 2)),
    lambda x: np.diag(x) @ x + np.append(x[1:], x[0]) + np.delete(x, 1).sum(),
    lambda x: np.linalg.norm(x) + np.linalg.norm(x - 1, 1) + np.linalg.norm(x, np.inf),
    lambda x: np.clip(x, 0.5, 2) ** 2 + abs(x - 1) + x.min() + np.minimum(x, x[::-1] / 2),
    lambda x: np.where((x > 1) & ~(x >= 2), x**2, np.sqrt(x)) + (x < 1) * x,
    lambda x: np.logaddexp(x, 1) + special.expit(x) + special.erf(x) + np.log10(x),
    lambda x: np.polyval([1, 2, 3], x) + np.arctan2(x, 2) + np.tanh(x),
    lambda x: sum(a * b for a, b in zip(x[:-1], x[::-1], strict=False)),
    lambda x: x[np.array([True, False, True, False])] * x[[3, 3]],
    lambda x: x[:0].sum() + np.square(x.astype(float).copy()).dot(x),
    lambda x: np.interp(x, [0.5, 1, 2], [1, 3, 2]) + np.maximum.reduce(x) + 2 * (x > 1),
    lambda x: np.einsum("st,s->t", x.reshape(2, 2) ** 2, [0.3, 0.7]),
    lambda x: np.einsum("i,ij,j", x[:3], A, x) + np.einsum("ii", np.outer(x, x)),
    lambda x: np.einsum("kj, ij", A, np.outer(x[:2], x), optimize=True),
    lambda x: np.einsum("...j,k...j->k...", x[None] ** 2, A.reshape(1, 3, 4) + x),
    lambda x: np.einsum("ii->i", np.outer(x, x)) + np.einsum(",i->i", x[0], x),
    lambda x: np.tensordot(A.reshape(3, 2, 2), np.outer(x[:2], x[2:])) + np.tensordot(A, x, 1),
    lambda x: np.tensordot(x.reshape(2, 2), A.reshape(2, 3, 2) * x[0], ([1, 0], [0, -1])),
    lambda x: np.tensordot(x[:2], x, 0) * np.inner(np.outer(x[:2], x), A)[:, :1],
    lambda x: np.average(A * x, 0, [1, 2, 5]) + np.average(x, weights=x) + np.average(x**2),
    lambda x: np.average(A * x, axis=1, weights=x, keepdims=True),
    lambda x: x[:2] @ (A * x).reshape(3, 2, 2) @ x[2:] + (A.reshape(3, 2, 2) @ x[:2]).sum(1),
    lambda x: A.reshape(3, 2, 2) @ x.reshape(2, 2) ** 2,
    lambda x: np.dot(x.reshape(2, 2), (A * x).reshape(3, 2, 2)),
    lambda x: sparse.csr_array(A) @ np.outer(x, x[:2]),
    lambda x: np.outer(x[:2], x[1:]) @ sparse.csr_array(A),
    lambda x: np.diff(A * x**2, prepend=x[0]) + np.diff(A * x, axis=0, append=x[None]),
    lambda x: np.exp(x - np.logaddexp.reduce(x)),
    lambda x: (pd.Series(X, list("abcd")) - x) ** 2 + (x * pd.Series(X, list("abcd"))).to_numpy(),
    lambda x: (pd.DataFrame(A) * x - x[0]) @ x + pd.Series(X) @ x**2 + pd.DataFrame(A) @ x,
    lambda x: np.maximum(pd.Series(X[::-1]), x) / pd.Series(X) + x @ pd.Series(X),
    lambda x: (A * x) @ x + x[0],
    lambda x: np.where(x[0] > 1, x[1], (x**2).reshape(2, 2).sum(axis=1)) - x[3],
    lambda x: 4.0,
    filled,
    accumulated,
]


def differenced(function, x, h=1e-5):
    steps = h * np.eye(x.size)
    return (
        np.array([np.ravel(function(x + e)) - np.ravel(function(x - e)) for e in steps]).T / h / 2
    )


@pytest.mark.parametrize("function", TRACEABLE)
def test_derivatives_agree_with_central_differences(function):
    found = trace(function, POINTS)
    assert isinstance(found, Traced), found
    graph, x = found, X + 0.05
    weights = np.arange(1.0, graph.size + 1)
    assert np.allclose(graph.value(x), np.ravel(function(x)))
    assert np.allclose(graph.jacobian(x), differenced(function, x), atol=1e-7)
    second = differenced(lambda x: weights @ graph.jacobian(x), x)
    assert np.allclose(graph.hessian(x, weights, slice(1, 3)), second[1:3], atol=1e-6)
    assert found.holds_at([x])


def through_asarray(x):
    np.asarray(x)[0] *= 2
    return x


def beside_asarray(x):
    alias = np.asarray(x)
    x[0] *= 2
    return alias


def into_out(x):
    y = x.copy()
    np.concatenate([x[2:], x[:2]], out=y)
    return y


def into_positional_out(x):
    y = x.copy()
    np.clip(y, -100, 100, y)
    return y


def into_plain_out(x):
    largest = np.zeros(2)
    np.max(np.maximum(x.reshape(2, 2), 100), 0, largest)
    return x[:2] + largest


def through_asanyarray(x):
    y = np.asanyarray(x)
    head = np.ravel(y)[:1]
    head += np.maximum(x[:1] - 100, 0)
    return y


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (lambda x: x[0] if x[1] < 100 else x[2], "branches"),
        (lambda x: max(x[0], -5), "branches"),
        (special.logsumexp, "np.logaddexp.reduce"),
        (special.softmax, "np.logaddexp.reduce"),
        (lambda x: x[0] + 1e-14 * float(x[1]), "plain numbers"),
        (lambda x: round(x[0], 12), "rounds"),
        (lambda x: np.round(x, 12), "uses round"),
        (lambda x: np.floor(x), "uses floor"),
        (lambda x: x[x > 0].sum(), "no rule"),
        (lambda x: x.astype(np.float32), "no rule"),
        (lambda x: math.gamma(x[0]) + x[1], "plain numbers"),
        (lambda x: x + 1e-15 * np.random.default_rng().random(), "changes"),
        (lambda x: x * (1 + isinstance(x, np.ndarray)), "other values"),
        (lambda x: x * (1 + 1e-8 * isinstance(x, np.ndarray)), "other values"),
        (through_asarray, "np.asarray"),
        (beside_asarray, "np.asarray"),
        (into_out, "no rule"),
        (into_positional_out, "no rule"),
        (into_plain_out, "no rule"),
        (through_asanyarray, "np.asarray"),
        (lambda x: np.copyto(x[:2], x[2:]) or x, "uses copyto"),
        (lambda x: np.add.at(x[1:], [0], x[0]) or x, "uses add.at"),
        (lambda x: (x[:, None] * np.ones(200_000)).sum(), "too large"),
    ],
)
def test_what_cannot_be_traced_says_why(function, reason):
    found = trace(function, POINTS)
    assert isinstance(found, Untraced) and reason in found.reason


def test_a_trace_stops_holding_when_hidden_state_changes_only_the_slope():
    price = np.ones(4)
    found = trace(lambda x: price @ x, POINTS)
    assert found.holds_at([np.zeros(4)])
    price[2] += 1e-12
    assert not found.holds_at([np.zeros(4)])


def test_what_a_function_keeps_of_x_behaves_as_numbers_afterwards():
    log, totals = [], [0.0]

    def cost(x):
        log.append(x.copy())
        totals[0] += x.sum()
        return x @ x

    trace(cost, POINTS)
    assert np.array(log).dtype == float and np.array_equal(log[0], X)
    assert totals[0] == pytest.approx(np.sum(log))
    assert np.array_equal(pickle.loads(pickle.dumps(copy.deepcopy(log)))[0], X)


def test_a_large_jacobian_keeps_its_zeros():
    x = np.linspace(1, 2, 3000)
    jacobian = trace(lambda x: x**3 - np.roll(x, 1), [x]).jacobian(x)
    assert jacobian.nnz == 6000 and np.allclose(jacobian.diagonal(), 3 * x**2)


def test_a_full_row_and_column_do_not_make_a_jacobian_dense():
    x = np.linspace(1, 2, 3000)
    jacobian = trace(lambda x: np.r_[x @ x, x[1:] * x[0]], [x]).jacobian(x)
    assert jacobian.nnz == 3 * 3000 - 2 and np.allclose(jacobian[[0]].toarray(), 2 * x)
    assert np.allclose(jacobian[1:, [0]].toarray().ravel(), x[1:])


def test_a_large_dense_jacobian_is_exact():
    x = np.linspace(1, 2, 500)
    jacobian = trace(lambda x: x * x.sum(), [x]).jacobian(x)
    assert np.allclose(jacobian.toarray(), x[:, None] + x.sum() * np.eye(500), rtol=1e-14)


SHIFTS = {
    "r_": lambda x: np.r_[0, x[:-1]],
    "c_": lambda x: np.c_[[[0]], x[None, :-1]][0],
    "hstack": lambda x: np.hstack([0, x[:-1]]),
    "append": lambda x: np.append(0, x[:-1]),
    "pad": lambda x: np.pad(x[:-1], (1, 0), constant_values=0),
    "insert": lambda x: np.insert(x[:-1], 0, 0),
    "list": lambda x: np.array([0, *x[:-1]]),
    "comprehension": lambda x: [x[i - 1] if i else 0 for i in range(len(x))],
    "convolve": lambda x: np.convolve(x, [0, 1])[:-1],
}


@pytest.mark.parametrize("spelling", SHIFTS)
def test_the_length_of_a_tape_does_not_grow_with_x_however_a_shift_is_spelt(spelling):
    def operator(x):
        return x**2 - SHIFTS[spelling](x)

    x = np.linspace(1, 2, 1000)
    assert len(record(operator, x).steps) < 20
    expected = sparse.diags_array([2 * x, -np.ones(999)], offsets=[0, -1])
    assert abs(trace(operator, [x]).jacobian(x) - expected).max() < 1e-14


def alternating(x):
    total = 1.0
    for i, entry in enumerate(x):
        total = total + i * entry**2 - np.sin(entry * x[i - 1])
    return total


def running(x):
    totals = [x[0]]
    for entry in x[1:]:
        totals.append(totals[-1] + np.exp(entry))
    return totals


def entry_by_entry(x):
    out = np.zeros_like(x)
    for i in reversed(range(len(x))):
        out[i] = x[i] ** 3 / (1 + x[i - 1]) if i % 3 else 2 - x[i] * x[0]
    return out


LOOPS = {
    "asarray": lambda x: np.exp(np.asarray(x)) * np.asarray(x)[::-1] - np.arange(len(x)) ** 2,
    "sum": lambda x: sum(x) * x + sum(x**2) / sum(x[::2]),
    "squares": lambda x: sum((x[i] - x[i - 1]) * (x[i] - x[i - 1]) for i in range(len(x))),
    "repeats": lambda x: [np.log(x[i // 2]) + x[i // 2] ** (2 + i % 2) for i in range(len(x))],
    "mixed": lambda x: np.concatenate([[2 * one for one in x], x**2, [1, x @ x, -x[3]]]),
    "kinks": lambda x: [np.maximum(one, 1.47) ** 2 + abs(one - 1.23) for one in x],
    "unused": lambda x: [np.sqrt(abs(one - 1)) for one in x][10:],
    "alternating": alternating,
    "entry by entry": entry_by_entry,
}


@pytest.mark.parametrize("function", [*LOOPS.values(), running], ids=[*LOOPS, "running"])
def test_a_loop_over_x_has_the_derivatives_of_central_differences(function):
    x = np.linspace(1, 2, 40)
    found = trace(function, [x, x + 0.001])
    weights = np.linspace(1, 2, found.size)
    assert np.allclose(found.value(x), np.ravel(function(x)))
    assert np.allclose(found.jacobian(x), differenced(function, x), atol=1e-6)
    second = differenced(lambda x: weights @ found.jacobian(x), x)
    assert np.allclose(found.hessian(x, weights), second, atol=1e-5)
    assert found.holds_at([x + 0.01])


@pytest.mark.parametrize("spelling", LOOPS)
def test_the_tape_of_a_loop_does_not_grow_with_x(spelling):
    short, long = (record(LOOPS[spelling], np.linspace(1.1, 2, n)) for n in (60, 600))
    assert not long.reason and len(long.steps) == len(short.steps) < 40


def test_a_function_of_too_many_numbers_is_not_compiled():
    def repeated(x):
        table = x[:, None] * np.ones(100_000)
        for _ in range(10):
            table = np.sin(table)
        return table.sum()

    assert "too many to trace" in trace(repeated, POINTS).reason


def test_sparse_linear_rows_of_many_variables_stay_sparse():
    n = 36_000
    rows, x = sparse.vstack([sparse.eye_array(n), np.ones((1, n))], "csr"), np.ones(n)
    found = trace(lambda x: rows @ x - 1, [x])
    assert found.jacobian(x).nnz == 2 * n and found.hessian(x, np.ones(n + 1)).nnz == 0


def test_tracing_stops_at_the_deadline():
    with pytest.raises(TimeLimitError), Deadline(0.0):
        trace(lambda x: x @ x, POINTS)


def test_a_dense_pattern_is_never_built_although_its_entries_are_zero(monkeypatch):
    """An idle penalty has a Hessian of n² zeros, for which CasADi would run out of memory."""
    x = np.linspace(1, 2, 600)
    found = trace(lambda x: np.maximum(x @ x - 1e9, 0) ** 2 + x @ x, [x])
    monkeypatch.delattr("casadi.jacobian")
    assert abs(found.hessian(x, np.ones(1)) - 2 * sparse.eye_array(600)).max() == 0


def test_a_hessian_with_a_full_row_is_not_coloured_whole(monkeypatch):
    """That takes n² steps or more, in one call that no deadline can end."""
    x, jacobian = np.linspace(0, 1, 2000), casadi.jacobian

    def refusing(column, by, options):
        assert not options.get("symmetric")
        return jacobian(column, by, options)

    monkeypatch.setattr("casadi.jacobian", refusing)
    hessian = trace(lambda x: x[0] * (x[1:] ** 2).sum(), [x]).hessian(x, np.ones(1))
    np.testing.assert_allclose(hessian[[0]].toarray()[0], 2 * x)
