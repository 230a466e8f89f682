"""What a gradient by finite differences leaves unknown.

Differences step across a steep penalty, and their error is a fraction of the values that they meet
there. On the floor of its valley the cost is far smaller, so that error may exceed any slope along
the floor. Every point of the floor then seems to be a solution. Such a valley is told from a true
continuum of solutions by the cost, which is far below its terms and yet varies along the floor.
"""

from collections.abc import Sequence

import numpy as np

from kyfan._autodiff.differences import FIRST_STEP
from kyfan._autodiff.noise import NODES, roughness
from kyfan._numerics.arrays import EPS, Vector, largest
from kyfan._numerics.region import Region
from kyfan.core.deviation import Search
from kyfan.core.distance import ScaledStep, distance, is_isolated
from kyfan.core.mover import Mover
from kyfan.core.residual import DIFFERENCED, EXACT
from kyfan.core.slopes import SHORT, Slopes, random_move
from kyfan.errors import TimeLimitError

#: Differences miss slopes below about 1e-13 of the terms. Where the cost is this fraction of its
#: terms, such a slope changes it by a millionth.
FLOOR = 1e-7
#: Another solution is sought from this far away, relative to x, in at most so many steps.
AWAY, STEPS = 0.1, 8
#: A change in the cost is real if it is this many times what the error of x does to it.
REAL = 100


def gradient_errors(region: Region, searches: Sequence[Search]) -> Vector:
    """The error that noise in a cost's values leaves in each of its finite differences."""
    errors = np.zeros(region.size)
    for mover in (search.mover for search in searches):
        is_free = (region.lower[mover.block] < mover.own) & (mover.own < region.upper[mover.block])
        steps = FIRST_STEP * np.maximum(np.abs(mover.own), 1)
        errors[mover.block] = np.where(is_free, mover.noise / (2 * steps), 0.0)
    return errors


def may_lose_slope(slopes: Slopes, searches: Sequence[Search]) -> bool:
    """Whether x lies in a valley so steep that differences cannot show where its floor is least."""
    smooth = [search.mover for search in searches if not search.has_corner.all()]
    on_floor = [mover for mover in smooth if _is_on_floor(mover, slopes)]
    if not on_floor:
        return False
    # Where a penalty begins, the error of differences would pass for curvature along its edge.
    if not slopes.is_bent() and is_isolated(slopes, DIFFERENCED * slopes.size, SHORT):
        return False
    slopes.refine()
    x, region = slopes.x, slopes.run.region
    sizes = np.where(slopes.unit > 1, slopes.unit, largest(slopes.unit))
    move = AWAY * np.minimum(sizes, region.upper - region.lower) * random_move(x.size, mixed=True)
    move = np.where(region.clip(x + move) == x + move, move, -move)
    errors, varies = gradient_errors(region, searches), []
    for start in x + move, x - move:
        try:
            here, there = (_settled(slopes, errors, y) for y in (x, start))
            varies.append(any(_varies(mover, here, there) for mover in on_floor))
        except TimeLimitError:
            raise
        except Exception:  # Away from x, or outside C, a user's function may fail in any way.
            continue
    return any(varies) or not varies


def _is_on_floor(mover: Mover, slopes: Slopes) -> bool:
    """Whether the cost is far below its terms. Its rounding shows a level that was subtracted."""
    terms = mover.total((slopes.size * slopes.unit * slopes.cancels)[mover.block])
    if (np.abs(mover.level) >= FLOOR * terms).all():
        return False
    direction = FLOOR / NODES[-1] * slopes.unit[mover.block] * random_move(mover.own.size, True)
    points = np.clip(mover.own + NODES[:, None] * direction, mover.lower, mover.upper)
    noise = roughness(np.array([mover.rises(y) for y in points]))
    return bool((np.maximum(np.abs(mover.level), noise / EPS / REAL) < FLOOR * terms).any())


def _settled(slopes: Slopes, errors: Vector, start: Vector) -> Vector:
    """Some points within the last digits of that at which Newton's method ends."""
    run, step = slopes.run, ScaledStep(slopes, through_kinks=False)
    # From high on a wall, Newton's step may overshoot to a corner of C. Prox steps come down first.
    move = (run.region.clip(start) - slopes.x) / slopes.unit
    residual, length = step(move), 0.5
    for _ in range(STEPS):
        if largest(after := step(move - length * residual)) <= largest(residual):
            move, residual = move - length * residual, after
        else:
            length /= 2
    z = run.region.clip(slopes.x + move * slopes.unit)
    for _ in range(STEPS):
        end = distance(Slopes(run, z), SHORT, errors, verify=False).point
        if end is None:
            break
        z = end
    digits = EXACT * np.maximum(slopes.unit, np.abs(z))
    return run.region.clip(z + digits * np.random.default_rng(0).uniform(-1, 1, (4, z.size)))


def _varies(mover: Mover, here: Vector, there: Vector) -> bool:
    """Whether the cost differs between two solutions by more than their last digits explain."""
    pairs, player = zip(here, there[::-1], strict=True), mover.player
    if player is None:
        changes = np.array([mover.run.value(x, y) for x, y in pairs])
    else:
        changes = np.array([player.pays(y) - player.pays(x) for x, y in pairs])
    return bool(abs(changes.mean()) > REAL * np.ptp(changes) + EXACT * largest(mover.level))
