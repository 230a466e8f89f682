"""The distance test at an untraced corner in several variables, along which the cost may fall.

Newton's step along the kinks (`untraced_kinks`) places an isolated minimum. Where it finds none,
only values are left. Descents from other starts then tell a tie, which they reach at the same cost,
from a slope or a curvature that is too small for differences.
"""

import numpy as np

from kyfan._numerics.arrays import EPS, Vector, largest
from kyfan.core.deviation import Search
from kyfan.core.differenced import other_starts
from kyfan.core.local_search import nonsmooth_descent, smooth_descent
from kyfan.core.mover import Mover
from kyfan.core.slopes import LONG, SHORT
from kyfan.core.untraced_kinks import descend_along_kinks, step_along_kinks

#: A descent may stall on a kink whose slope along it is below this fraction of that across it.
STALLS = 1e-5
#: A descent meets a kink to within this many times the rounding of the cost.
LEVEL = 4


def least_at_corner(search: Search, accuracy: float) -> tuple[Vector, float]:
    """Where the cost is least near x, and the relative error of that point."""
    mover, step = search.mover, step_along_kinks(search.mover, search.mover.own)
    point = mover.own if step is None else step.point
    error = step.error if step is not None and search.corner.is_sharp[0] else np.inf
    if (mover.row_values(mover.own) > -LONG * mover.row_sizes).any():
        return point, error  # Descents by values do not follow a constraint function that binds.
    if step is not None and step.is_on_plateau and error <= accuracy:
        # A plateau may be small, so only what descents find far away speaks against it.
        hidden = _error_by_descents(search)
        return point, hidden if hidden >= LONG else error
    if error > accuracy / 2 and (least := _error_by_values(search)) <= accuracy:
        error = min(error, max(least, _error_by_descents(search)))
    return point, error


def _error_by_values(search: Search) -> float:
    """How well values can place the least point at best.

    The cost is smooth along a kink. If it rises by r within a distance d, then its rounding e hides
    a distance of d √(8e / r).
    """
    # A cost far below its rise may be a penalty, along which it rises about as much as its level.
    rise = min(search.typical_rise[0], 10 * abs(search.mover.level[0]))
    return float(np.sqrt(8 * _rounding(search) / rise))


def _error_by_descents(search: Search) -> float:
    """The same from the rises where other descents end. It is 0 if they show a tie."""
    mover, noise = search.mover, _rounding(search)
    rises, lengths = _other_descents(mover)
    is_level, is_lower = np.abs(rises) <= LEVEL * noise, rises < -LEVEL * noise
    if is_lower.any():
        return float(lengths[is_lower].max())
    is_gentle = is_level | (rises < STALLS * search.corner.steepest[0] * lengths)
    # In a tie, most descents that end far away end as low. The others have not converged.
    is_far = is_gentle & (lengths >= LONG)
    if 2 * np.count_nonzero(is_far & is_level) >= np.count_nonzero(is_far) > 0:
        return 0.0
    hidden = lengths * np.sqrt(8 * noise / np.maximum(rises, 8 * noise))
    return float(hidden.max(initial=0.0, where=is_gentle))


def _rounding(search: Search) -> float:
    return float(max(search.mover.noise[0], EPS * search.corner.steepest[0]))


def _other_descents(mover: Mover) -> tuple[Vector, Vector]:
    """How much higher descents from x and from other starts end, and how far from x."""
    sizes = mover.sizes
    starts = other_starts(mover.own, sizes, mover.lower, mover.upper)
    here = _descend_from(mover.own, mover)
    ends = [here, *(_descend_from(smooth_descent(mover, mover.nearest(y)), mover) for y in starts)]
    # x may itself lie a little above the kink.
    level = mover.value(here) if largest((here - mover.own) / sizes) <= SHORT else 0.0
    rises = np.array([mover.value(y) - level for y in ends])
    return rises, np.abs((np.array(ends) - mover.own) / sizes).max(axis=1)


def _descend_from(y: Vector, mover: Mover) -> Vector:
    if mover.value(y) == np.inf:
        return y
    y = descend_along_kinks(mover, nonsmooth_descent(mover, y))
    if (step := step_along_kinks(mover, y)) is None:
        return y
    return min(y, mover.nearest(step.on_kinks), key=mover.value)
