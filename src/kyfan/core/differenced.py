"""What a gradient by finite differences leaves unknown, and what the values of the cost add.

Differences step across a steep penalty, and their error is a fraction of the values that they meet
there. That error may exceed any slope along the bottom of the penalty's valley, or along its kink.
Every point there then seems to be a solution. So the method is run again from starts some way off,
and the cost is compared where it ends. Along a true continuum of solutions the cost is constant, or
changes as much as its terms do. A change that is real, and yet that small, betrays a lost slope.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from kyfan._autodiff.differences import FIRST_STEP
from kyfan._autodiff.noise import NODES, roughness
from kyfan._numerics.arrays import EPS, Vector, largest
from kyfan._numerics.region import Region
from kyfan.core.deviation import Search
from kyfan.core.distance import ScaledStep, distance, is_isolated
from kyfan.core.local_search import nonsmooth_descent, smooth_descent
from kyfan.core.mover import Mover
from kyfan.core.residual import DIFFERENCED, EXACT
from kyfan.core.slopes import LONG, SHORT, Slopes, random_move
from kyfan.core.untraced_kinks import descend_along_kinks, step_along_kinks
from kyfan.errors import TimeLimitError

#: Differences miss slopes below about 1e-13 of the terms. Where the cost is this fraction of its
#: terms, such a slope changes it by a millionth.
NEGLIGIBLE = 1e-7
#: How far away the other starts are, relative to x. The nearer stay in the same valley, and the
#: further show a smaller slope.
AWAY = 0.1, 1.0
#: The most steps of each kind from such a start.
STEPS = 8
#: A change in the cost is real if it is this many times what the error of x does to it.
REAL = 100
#: A descent may stall on a kink whose slope along it is below this fraction of that across it.
STALLS = 1e-5
#: A descent meets a kink to within this many times the rounding of the cost.
LEVEL = 10


def gradient_errors(region: Region, searches: Sequence[Search]) -> Vector:
    """The error that noise in a cost's values leaves in each of its finite differences."""
    errors = np.zeros(region.size)
    for mover in (search.mover for search in searches):
        is_free = (region.lower[mover.block] < mover.own) & (mover.own < region.upper[mover.block])
        errors[mover.block] = np.where(is_free, _difference_error(mover), 0.0)
    return errors


def may_lose_slope(slopes: Slopes, searches: Sequence[Search]) -> bool:
    """Whether x lies in a smooth valley so steep that differences cannot show where it is least."""
    smooth = [one for one in searches if not one.has_corner.all() and _terms(one, slopes).any()]
    # Where a penalty begins, the error of differences would pass for curvature along its edge.
    if not smooth or (
        not slopes.has_kink() and is_isolated(slopes, DIFFERENCED * slopes.size, SHORT)
    ):
        return False
    is_negligible = [_is_negligible(one, slopes) for one in smooth]
    slopes.refine()
    region = slopes.run.region
    errors, radius = gradient_errors(region, searches), EXACT
    if not any(is_negligible):
        # Such a cost may be constant along the solutions, and yet feel the error of x at once.
        radius = max(radius, largest(errors / np.where(slopes.size > 0, slopes.size, np.inf)))
    here, is_compared = None, False
    for start in _other_starts(slopes.x, slopes.unit, region.lower, region.upper):
        try:
            if here is None:
                here = _around(_solve_from(slopes.x, slopes, errors), radius, slopes)
            there = _around(_solve_from(start, slopes, errors), radius, slopes)
            if largest((there - here) / slopes.unit) < LONG * AWAY[0]:
                is_compared = True
                continue
            for search, is_penalty in zip(smooth, is_negligible, strict=True):
                limit = _unseen_change(search, slopes, there[0] - here[0], is_penalty)
                if any(change < limit for change in _real_changes(search.mover, here, there)):
                    return True
        except TimeLimitError:
            raise
        except Exception:  # Away from x, or outside C, a user's function may fail in any way.
            continue
        is_compared = True
    return any(is_negligible) and not is_compared


def least_at_corner(search: Search, accuracy: float) -> tuple[Vector, float]:
    """Where the cost is least near a corner at x, and the relative error of that point."""
    mover, error = search.mover, np.inf
    step = step_along_kinks(mover, mover.own)
    if step is not None and search.corner.is_sharp[0]:
        error = step.error
    # Descents by values do not follow a constraint function.
    if error > accuracy / 2 and not _is_constrained(mover):
        error = min(error, _error_by_values(search, accuracy))
    return mover.own if step is None else step.point, error


def _is_constrained(mover: Mover) -> bool:
    return bool((mover.row_values(mover.own) > -LONG * mover.row_sizes).any())


def _error_by_values(search: Search, accuracy: float) -> float:
    """How well values alone place the least point along a kink, or any error above `accuracy`.

    The cost is smooth along a kink. If it rises by r within a distance d, then its rounding e hides
    a distance of d √(8e / r).
    """
    mover, steepest = search.mover, search.corner.steepest[0]
    noise = max(mover.noise[0], EPS * steepest)
    # A cost far below its rise may be a penalty, along which it rises about as much as its level.
    error = np.sqrt(8 * noise / min(search.typical_rise[0], 10 * abs(mover.level[0])))
    if not error <= accuracy:
        return float(error)
    rises, lengths = _other_descents(mover)
    is_level, is_lower = np.abs(rises) <= LEVEL * noise, rises < -LEVEL * noise
    if is_lower.any():
        return float(max(error, lengths[is_lower].max()))
    is_gentle = is_level | (rises < STALLS * steepest * lengths)
    # In a tie most descents end as low, far away. One that ends higher has not converged.
    is_far = is_gentle & (lengths >= LONG)
    if 2 * np.count_nonzero(is_far & is_level) >= np.count_nonzero(is_far) > 0:
        return float(error)
    hidden = lengths * np.sqrt(8 * noise / np.maximum(rises, 8 * noise))
    return float(hidden.max(initial=error, where=is_gentle))


def _other_descents(mover: Mover) -> tuple[Vector, Vector]:
    """How much higher descents from other starts end than one from x, and how far from x."""
    sizes = np.maximum(mover.scale, np.minimum(mover.typical, 1.0))
    starts = _other_starts(mover.own, sizes, mover.lower, mover.upper)
    ends = [_descend_from(smooth_descent(mover, mover.nearest(y)), mover) for y in starts]
    here = _descend_from(mover.own, mover)
    level = mover.value(here) if largest((here - mover.own) / sizes) <= SHORT else 0.0
    rises = np.array([mover.value(y) - level for y in (here, *ends)])
    return rises, np.abs((np.array([here, *ends]) - mover.own) / sizes).max(axis=1)


def _other_starts(x: Vector, unit: Vector, lower: Vector, upper: Vector) -> Iterator[Vector]:
    """Points on both sides of x. The first of each pair moves into the bounds."""
    sizes = np.minimum(np.where(unit > 1, unit, largest(unit)), upper - lower)
    for length in AWAY:
        move = length * sizes * random_move(x.size, mixed=True)
        move = np.where((lower <= x + move) & (x + move <= upper), move, -move)
        yield np.clip(x + move, lower, upper)
        yield np.clip(x - move, lower, upper)


def _descend_from(y: Vector, mover: Mover) -> Vector:
    if mover.value(y) == np.inf:
        return y
    return descend_along_kinks(mover, nonsmooth_descent(mover, y))


def _solve_from(start: Vector, slopes: Slopes, errors: Vector) -> Vector:
    """Where Newton's method ends."""
    run, step = slopes.run, ScaledStep(slopes, through_kinks=False)
    # From high on a penalty, Newton's step may overshoot to a corner of C. Prox steps come first.
    move = (start - slopes.x) / slopes.unit
    residual, length = step(move), 0.5
    for _ in range(STEPS):
        if largest(after := step(move - length * residual)) <= largest(residual):
            move, residual = move - length * residual, after
        else:
            length /= 2
    z = run.region.clip(slopes.x + move * slopes.unit)
    for _ in range(STEPS):
        away = distance(Slopes(run, z), SHORT, errors, verify=False)
        if away.point is None:
            break
        z = away.point
    return z


def _around(z: Vector, radius: float, slopes: Slopes) -> Vector:
    """Four points within this relative distance of z, one in each row."""
    moves = radius * np.random.default_rng(0).uniform(-1, 1, (4, z.size))
    return slopes.run.region.clip(z + moves * np.maximum(slopes.unit, np.abs(z)))


def _real_changes(mover: Mover, here: Vector, there: Vector) -> list[float]:
    """How much the cost differs between two solutions, if their errors do not explain that.

    A bifunction has no cost. It gives f(x, y), and f(x, y) − f(y, x), in which squares cancel.
    """
    pairs, player = list(zip(here, there[::-1], strict=True)), mover.player
    if player is None:
        ahead = np.array([mover.run.value(x, y) for x, y in pairs])
        back = np.array([mover.run.value(y, x) for x, y in pairs])
        measures, rounding = [ahead, ahead - back], EXACT * largest(ahead)
    else:
        before, after = np.array([(player.pays(x), player.pays(y)) for x, y in pairs]).T
        measures, rounding = [after - before], 16 * EPS * largest(before)
    return [abs(v.mean()) for v in measures if abs(v.mean()) > REAL * np.ptp(v) + rounding]


def _unseen_change(search: Search, slopes: Slopes, move: Vector, is_negligible: bool) -> float:
    """The most that a slope which differences have lost can change the cost over this move."""
    mover, length = search.mover, largest(move / slopes.unit)
    if is_negligible and mover.player is None:
        return np.inf  # In f(x, y) the penalty itself may hide it.
    if is_negligible:
        return float(REAL * NEGLIGIBLE * _terms(search, slopes).sum() * length)
    errors = _difference_error(mover) + DIFFERENCED * slopes.size[mover.block]
    return float(REAL * errors @ np.abs(move[mover.block]))


def _difference_error(mover: Mover) -> Vector:
    return mover.noise / (2 * FIRST_STEP * np.maximum(np.abs(mover.own), 1))


def _terms(search: Search, slopes: Slopes) -> Vector:
    """The size of those terms of the cost whose gradients cancel at x, and which it meets."""
    mover = search.mover
    terms = mover.total((slopes.size * slopes.unit * slopes.cancels)[mover.block])
    return np.minimum(terms, REAL * search.typical_rise)


def _is_negligible(search: Search, slopes: Slopes) -> bool:
    """Whether the cost is far below its terms. Its rounding shows a level that was subtracted."""
    mover, least = search.mover, NEGLIGIBLE * _terms(search, slopes)
    if (np.abs(mover.level) >= least).all():
        return False
    direction = slopes.unit[mover.block] * random_move(mover.own.size, mixed=True) / NODES[-1]
    points = np.clip(mover.own + NEGLIGIBLE * NODES[:, None] * direction, mover.lower, mover.upper)
    noise = roughness(np.array([mover.rises(y) for y in points]))
    return bool((np.maximum(np.abs(mover.level), noise / EPS / REAL) < least).any())
