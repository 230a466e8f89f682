"""The default method against specialised solvers. Each side's time includes stating the problem."""

from functools import cache, partial

import clarabel
import numpy as np
import osqp
from scipy import sparse

import kyfan as kf
from benchmarks import peers
from benchmarks.rows import TOL, Row, best_attempt
from benchmarks.timing import best_time
from benchmarks.workloads import (
    CLASSICS,
    GAMES,
    POLLUTION,
    RIVER_LINEAR,
    RIVER_QUADRATIC,
    dense_complementarity,
)


def peer_attempts(name, *arguments):
    try:
        return peers.run(name, *arguments)
    except peers.UnavailableError as error:
        return error


@cache
def nashopt_attempts():
    """It solves all its games in one run."""
    return peer_attempts("nashopt")


def residual(problem, x):
    return kf.certify(problem, x).residual if np.isfinite(x).all() else np.inf


def against(peer, key, work, target, state, rounds=1):
    """Over several rounds the two sides take turns, each for a tenth of a second."""
    row, attempts = Row(work, peer, target, np.inf), []
    for _ in range(rounds):
        seconds, result = best_time(lambda: kf.solve(state()), 1 / rounds)
        row.seconds, row.residual = min(row.seconds, seconds), result.residual
        found = peer_attempts("siconos", key) if peer == "Siconos" else nashopt_attempts()
        if isinstance(found, Exception):
            row.note = str(found)
            return row
        attempts += [(time, residual(result.problem, x), name) for time, x, name in found[key]]
    row.peer_seconds, row.peer_residual, name = best_attempt(attempts)
    row.peer += f", {name}"
    return row


def classics():
    for name, (F, jacobian, start) in CLASSICS.items():
        state = partial(kf.Complementarity, F, jacobian=jacobian, start=start)
        yield against("Siconos", name, name, 1 / 3, state, rounds=10)


def dense():
    state = partial(kf.LinearComplementarity, *dense_complementarity())
    yield against("Siconos", "dense", "Dense complementarity, n = 1,000", 1, state)


def games():
    def game(costs, rows, start):
        shared = None if rows is None else kf.Polyhedron(rows, 100)
        return kf.Game(costs, kf.Box(0, None), shared=shared, start=start)

    def matrices():
        f = kf.Affine(0.01 + np.diag(0.01 + 2 * RIVER_QUADRATIC), RIVER_LINEAR)
        return kf.Problem(f, kf.Polyhedron(POLLUTION, 100, lower=0))

    for name, data in GAMES.items():
        yield against("nashopt", name, f"{name}, from costs", 100, partial(game, *data))
    yield against("nashopt", "matrices", "River basin game, from matrices", None, matrices)


def with_clarabel(M, q, lower, upper, tol):
    settings, identity = clarabel.DefaultSettings(), sparse.eye(q.size)
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tol
    rows, sides = sparse.vstack([identity, -identity], "csc"), np.concatenate([upper, -lower])
    cones = [clarabel.NonnegativeConeT(sides.size)]
    return np.array(
        clarabel.DefaultSolver(sparse.triu(M, format="csc"), q, rows, sides, cones, settings)
        .solve()
        .x
    )


def with_osqp(M, q, lower, upper, tol):
    solver, identity = osqp.OSQP(), sparse.eye(q.size, format="csc")
    options = {"eps_abs": tol, "eps_rel": tol, "polishing": True, "max_iter": 100_000}
    solver.setup(M, q, identity, lower, upper, verbose=False, time_limit=60, **options)
    return solver.solve(raise_error=False).x


def sparse_box():
    """Each peer's tolerance is tightened until its answer passes the certificate."""
    obstacle = kf.problems.obstacle(size=317)
    M, box = sparse.csc_matrix(obstacle.f.P), obstacle.region
    data = M, np.full(obstacle.size, obstacle.f.q), box.lower, box.upper
    seconds, result = best_time(lambda: kf.solve(kf.LinearComplementarity(*data)))
    for name, solve in ("Clarabel", with_clarabel), ("OSQP", with_osqp):
        attempts = []
        for tol in (1e-6, 1e-8, 1e-10, 1e-12, 1e-14):
            time, x = best_time(partial(solve, *data, tol), 0.1)
            attempts.append((time, residual(obstacle, x), f"{name}, tolerance {tol:.0e}"))
            if attempts[-1][1] <= TOL or time > 60:
                break
        time, reached, peer = best_attempt(attempts)
        work = f"Sparse obstacle problem, n = {obstacle.size:,}"
        yield Row(work, peer, 1, seconds, time, result.residual, reached)
