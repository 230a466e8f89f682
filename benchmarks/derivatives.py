"""Traced derivatives against those worked out by hand. Each solve includes its own tracing."""

import numpy as np
from scipy import sparse

import kyfan as kf
from benchmarks.rows import Row
from benchmarks.timing import in_turn
from kyfan.tracing import trace


def rows():
    yield from jacobians()
    yield offers()


def solves(work, peer, target, ours, by_hand):
    (seconds, result), (peer_seconds, known) = in_turn(
        lambda: kf.solve(ours()), lambda: kf.solve(by_hand())
    )
    return Row(work, peer, target, seconds, peer_seconds, result.residual, known.residual)


def jacobians(side=100):
    """Bratu's equation on a square, with an obstacle."""
    n, line = side**2, sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(side, side))
    M, x = sparse.csr_array(sparse.kronsum(line, line)), np.zeros(n)
    source = 6 / (side + 1) ** 2

    def F(x):
        return M @ x - source * np.exp(x)

    def jacobian(x):
        return M - sparse.diags_array(source * np.exp(x))

    graph, peer = trace(F, [x]).graph, "a Jacobian by hand"
    (seconds, traced), (peer_seconds, known) = in_turn(
        lambda: graph.jacobian(x), lambda: jacobian(x)
    )
    note = f"they agree to {abs(traced - known).max():.0e}"
    yield Row(f"A Jacobian by tracing, n = {n:,}", peer, None, seconds, peer_seconds, note=note)
    yield solves(
        f"A solve with a traced Jacobian, n = {n:,}",
        peer,
        None,
        lambda: kf.Complementarity(F, x, 0.4),
        lambda: kf.Complementarity(F, x, 0.4, jacobian=jacobian),
    )


def offers():
    """Three firms with stepped offers. By hand, each step is a variable."""
    prices = np.array([[10, 60, 150], [20, 50, 120], [5, 90, 130.0]])
    starts, widths = np.array([0, 20, 35]), np.array([20, 15, 15])

    def cost(x, i):
        return prices[i] @ np.clip(x[i] - starts, 0, widths) - x[i] * (300 - 2 * x.sum())

    def conditions(steps):
        x = steps.reshape(3, 3).sum(axis=1)
        return prices.ravel() + np.repeat(2 * (x + x.sum()) - 300, 3)

    return solves(
        "Stepped offers, from costs with kinks",
        "their conditions by hand",
        1 / 10,
        lambda: kf.Game([lambda x, i=i: cost(x, i) for i in range(3)], kf.Box(0, 50)),
        lambda: kf.Complementarity(conditions, 0, np.tile(widths, 3)),
    )
