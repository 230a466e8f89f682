"""Hobbs's market on 118 buses, from costs alone, against cvxpy on its potential."""

from functools import partial

import cvxpy as cp
import numpy as np
from scipy import sparse

import kyfan as kf
from benchmarks.default_method import residual
from benchmarks.rows import Row, best_attempt
from benchmarks.timing import in_turn

#: The counts of the IEEE 118-bus system. The network itself is random.
BUSES, LINES, LOADS, UNITS, FIRMS = 118, 186, 99, 54, 6
SETTINGS = {
    "Clarabel": {"solver": cp.CLARABEL},
    "Clarabel, tolerance 1e-13": {"solver": cp.CLARABEL}
    | dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-13),
    "OSQP": {"solver": cp.OSQP},
    "OSQP, tolerance 1e-10": {"solver": cp.OSQP, "eps_abs": 1e-10, "eps_rel": 1e-10},
}


def random_network(seed=0):
    """Buses in a square. Each joins its nearest earlier one, and the closest other pairs follow."""
    rng = np.random.default_rng(seed)
    places = rng.random((BUSES, 2))
    lengths = np.linalg.norm(places[:, None] - places, axis=2)
    tree = [(int(lengths[i, :i].argmin()), i) for i in range(1, BUSES)]
    pairs = sorted(((j, i) for i in range(BUSES) for j in range(i)), key=lengths.__getitem__)
    ends = list(dict.fromkeys(tree + pairs))[:LINES]
    loads, sites = rng.uniform(10, 80, LOADS), rng.choice(BUSES, UNITS, replace=False)
    return {
        "demand": {bus: (140, 100 / load) for bus, load in enumerate(loads)},
        "units": [
            (f"Firm {k * FIRMS // UNITS}", bus, rng.uniform(15, 45), rng.uniform(50, 300), 0.01)
            for k, bus in enumerate(sites.tolist())
        ],
        "lines": [(i, j, 0.01 + lengths[i, j], rng.uniform(60, 200)) for i, j in ends],
    }


def with_cvxpy(settings, demand, units, lines):
    """The same variables as ours, so that the constraints are as sparse."""
    a, b = np.array(list(demand.values())).T
    _, sites, c, capacity, q = map(np.array, zip(*units, strict=True))
    first, second, reactance, limit = map(np.array, zip(*lines, strict=True))
    axes = sparse.eye_array(BUSES, format="csr")
    leaving = axes[first] - axes[second]
    sales, output = cp.Variable((FIRMS, LOADS), nonneg=True), cp.Variable(UNITS, nonneg=True)
    angle, total = cp.Variable(BUSES), cp.sum(sales, axis=0)
    flows = cp.multiply(np.median(reactance) / reactance, leaving @ angle)
    potential = (
        b / 2 @ (total**2 + cp.sum(sales**2, axis=0)) - a @ total + c @ output + q @ output**2
    )
    constraints = [
        output <= capacity,
        cp.sum(sales, axis=1) == np.repeat(np.eye(FIRMS), UNITS // FIRMS, axis=1) @ output,
        (axes[sites].T @ output - axes[:LOADS].T @ total - leaving.T @ flows)[1:] == 0,
        angle[0] == 0,
        flows <= limit,
        -flows <= limit,
    ]
    cp.Problem(cp.Minimize(potential), constraints).solve(**settings)
    order = list(dict.fromkeys([*demand, *(bus for line in lines for bus in line[:2])]))
    firms = np.hstack([sales.value, output.value.reshape(FIRMS, -1)])
    return np.append(firms, angle.value[order[1:]])


def rows():
    data = random_network()
    (seconds, result), *answers = in_turn(
        lambda: kf.solve(kf.problems.hobbs_market(**data)),
        *(partial(with_cvxpy, settings, **data) for settings in SETTINGS.values()),
    )
    time, reached, name = best_attempt(
        [(t, residual(result.problem, x), n) for n, (t, x) in zip(SETTINGS, answers, strict=True)]
    )
    note = f"{np.count_nonzero(result.details.congestion)} of {LINES} lines are full"
    work = f"Network market on {BUSES} buses, from costs"
    yield Row(work, f"cvxpy, {name}", 1, seconds, time, result.residual, reached, note)
