"""The gradient along kinks that are so steep that it keeps few digits of anything else.

On either side of the kink of c · x + 10¹⁵ |a · x − b|, the gradient is c ± 10¹⁵ a, in which c is
lost. But a trace gives every subgradient on the kink, and one of them is c itself.
"""

from typing import NamedTuple

import numpy as np

from kyfan._numerics.arrays import Vector, dense, largest
from kyfan.core.slopes import SHORT, Slopes
from kyfan.core.terms import Operator


class GentleSide(NamedTuple):
    """A subgradient without its steep terms, which holds for the moves d that keep them off."""

    slopes: Slopes
    #: Those have `normals @ d == 0` and `walls @ d <= 0`.
    normals: Vector
    walls: Vector


def without_steep_kinks(slopes: Slopes) -> GentleSide | None:
    """The gentlest subgradient at x, if x lies on flat traced kinks that are far steeper."""
    run, oracle, x = slopes.run, slopes.run.oracle, slopes.x
    costs = run.derivatives.kinked(oracle.rest)
    if costs is None or not costs.is_flat:
        return None
    is_near = costs.kinks_near(costs.at(x, x), x, SHORT * slopes.unit) & ~costs.is_compared
    if not is_near.any():
        return None
    weights = np.where(is_near, 0.5, np.nan)

    def field(z: Vector) -> Vector:
        return oracle.linear_gradient(z, z) + costs.at(z, z, weights).gradient

    # The weights ½, 0 and 1 switch off a term |a|, max(a, 0) or min(a, 0) with no rounding.
    state = costs.at(x, x, weights)
    jumps = dense(costs.curvature(state)[1], x.size)[:, is_near]
    least = 0.5 - np.linalg.lstsq(jumps, field(x))[0]
    weights[is_near] = np.clip(np.round(2 * least) / 2, 0, 1)
    if largest(field(x)) > SHORT * largest(jumps):
        return None
    normals, sides = dense(costs.normals(state)[0], x.size)[is_near], 1 - 2 * weights[is_near]
    gentle = Slopes(run.with_bifunction(Operator(field)), x)
    return GentleSide(gentle, normals[sides == 0], (sides[:, None] * normals)[sides != 0])
