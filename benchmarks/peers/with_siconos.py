"""Every suitable solver of Siconos Numerics, on the classics and the dense problem."""

import json
import sys
from functools import partial
from pathlib import Path

import numpy as np
import siconos.numerics as sn

from benchmarks.timing import best_time
from benchmarks.workloads import CLASSICS, dense_complementarity

NONLINEAR = ["NCP_NEWTON_FB_FBLSA", "NCP_NEWTON_MIN_FBLSA"]
LINEAR = ["LCP_NEWTON_FB_FBLSA", "LCP_NEWTON_MIN_FBLSA", "LCP_NEWTONMIN", "LCP_LEMKE", "LCP_PGS"]


def options(solver):
    chosen = sn.SolverOptions(getattr(sn, f"SICONOS_{solver}"))
    chosen.dparam[sn.SICONOS_DPARAM_TOL] = 1e-9
    return chosen


def classic(solver, F, jacobian, start):
    def value(n, z, out):
        out[:] = F(z)

    def slope(n, z, out):
        out[:] = jacobian(z)

    z = start.copy()
    sn.ncp_driver(sn.NCP(z.size, value, slope), z, np.zeros(z.size), options(solver))
    return z.tolist()


def linear(solver, M, q):
    z = np.zeros(q.size)
    sn.linearComplementarity_driver(sn.LCP(M, q), z, np.zeros(q.size), options(solver))
    return z.tolist()


def attempts(solve, solvers, data, budget):
    return [(*best_time(partial(solve, solver, *data), budget), solver) for solver in solvers]


if __name__ == "__main__":
    output, name = sys.argv[1:]
    if name in CLASSICS:
        found = attempts(classic, NONLINEAR, CLASSICS[name], 0.1)
    else:
        found = attempts(linear, LINEAR, dense_complementarity(), 1.0)
    Path(output).write_text(json.dumps({name: found}))
