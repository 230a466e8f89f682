"""Minimise a smooth, strongly convex function from its gradient alone.

Function values stop resolving a minimiser at about 1e-8. Gradients resolve it to rounding.
"""

from collections.abc import Callable

import numpy as np

from kyfan._numerics.arrays import EPS, Vector
from kyfan._numerics.region import Region
from kyfan.errors import NonFiniteError

Gradient = Callable[[Vector], Vector]
#: (v, t) -> the prox of v, with step t, for the set and any terms left out of the gradient.
Backward = Callable[[Vector, float], Vector]

#: Shortening a step to stay in the domain costs no patience until t falls to this.
SHORTEST = 1e-12


def loose_norm(values: Vector, is_loose: np.ndarray) -> float:
    """‖values‖, with the entry of each variable on an active bound capped at 1 in size."""
    if (~is_loose).any():
        values = np.where(is_loose, values, np.minimum(np.abs(values), 1.0))
    return float(values.dot(values)) ** 0.5


def spectral_gradient(
    gradient: Gradient,
    backward: Backward,
    region: Region,
    y: Vector,
    g: Vector,
    t: float,
    target: Callable[[Vector, np.ndarray], float],
    patience: int,
) -> tuple[Vector, float, Vector, float]:
    """Barzilai–Borwein steps, the first of length t, on a function with a modulus of at least 1.

    They start from y, whose gradient is g. With v = y − t g(y) and p = backward(v, t), the vector
    g(p) − g(y) + (y − p)/t is a subgradient of the whole objective at p, so its length bounds the
    distance from p to the minimiser. They end when that is below `target`(p, which variables no
    bound holds), or has not halved in `patience` steps.

    Returns the best p, its bound, and the v and t behind it.
    """
    best, reference, waited = (y, np.inf, y, t), np.inf, 0
    while waited < patience:
        waited += 1
        v = y - t * g
        p = backward(v, t)
        try:
            change = gradient(p) - g
        except NonFiniteError:
            t /= 4
            if t > SHORTEST:
                waited -= 1
            continue
        move, is_loose = p - y, region.is_loose(p, v)
        rounding = 4 * EPS * loose_norm(p, is_loose) / t
        bound = float(np.linalg.norm(change - move / t)) + rounding
        if bound < best[1]:
            best = p, bound, v, t
        if bound <= target(p, is_loose) + 2 * rounding:
            break
        if bound < reference / 2:
            reference, waited = bound, 0
        curvature, square = float(change.dot(move)), float(move.dot(move))
        # A long step may raise the bound, but not without limit.
        if t * curvature <= square or bound <= 100 * best[1]:
            y, g = p, g + change
        t = min(square / curvature, 1.0) if curvature > 0 else 1.0
    return best
