"""The gradient along kinks that are so steep that it keeps few digits of anything else.

On either side of the kink of c · x + 10¹⁵ |a · x − b|, the gradient is c ± 10¹⁵ a, in which c is
lost. But a trace gives every subgradient on the kink, and one of them is c itself.
"""

from typing import NamedTuple

import numpy as np

from kyfan._numerics.arrays import Matrix, Vector, largest, scale_columns, scale_rows, unit_factors
from kyfan._numerics.linear import least_norm, sizes, stored
from kyfan.core.slopes import SHORT, Slopes
from kyfan.core.terms import Operator


class GentleSide(NamedTuple):
    """A subgradient without its steep terms, which holds for the moves d that keep them off."""

    slopes: Slopes
    #: Those have `normals @ d == 0` and `one_sided @ d <= 0`.
    normals: Matrix
    one_sided: Matrix
    #: The size of that subgradient, as a fraction of the steep terms.
    fraction: float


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
    near = np.flatnonzero(is_near)
    jumps = stored(costs.curvature(state)[1][:, near])
    factors = unit_factors(sizes(jumps, 0))
    least = 0.5 - factors * least_norm(scale_columns(jumps, factors), field(x), SHORT)[0]
    weights[near] = np.clip(np.round(2 * least) / 2, 0, 1)
    if not (fraction := largest(field(x)) / (largest(sizes(jumps, 0)) or np.nan)) <= SHORT:
        return None
    normals, sides = stored(costs.normals(state)[0][near]), 1 - 2 * weights[near]
    one_sided = scale_rows(sides, normals)[np.flatnonzero(sides)]
    gentle = Slopes(run.with_bifunction(Operator(field)), x)
    return GentleSide(gentle, normals[np.flatnonzero(sides == 0)], one_sided, fraction)
