"""What a gradient by finite differences leaves unknown in a smooth valley.

Differences step across a steep penalty, and their error is a fraction of the values that they meet
there. That error may exceed any slope along the bottom of the penalty's valley, where every point
then seems to be a solution. So Newton's method is run from starts some way off, and the costs are
compared where it ends. Along a true continuum of solutions a cost is constant, or changes about as
much as its terms do. A change that is real, and yet far smaller, shows a slope that was lost.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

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
NEGLIGIBLE = 1e-7
#: How far away the other starts are, relative to x. The nearer stay in the same valley, and the
#: further show a smaller slope.
AWAY = 0.1, 1.0
#: A run that ends this near x has found no other solution.
SAME = 1e-3
#: The most steps of each kind from such a start.
STEPS = 8
#: The factor by which a change must exceed an error to be real, and by which errors may add up.
MARGIN = 100


def gradient_errors(region: Region, searches: Sequence[Search]) -> Vector:
    """The error that noise in a cost's values leaves in each of its finite differences."""
    errors = np.zeros(region.size)
    for mover in (search.mover for search in searches):
        is_free = (region.lower[mover.block] < mover.own) & (mover.own < region.upper[mover.block])
        errors[mover.block] = np.where(is_free, _difference_error(mover), 0.0)
    return errors


def may_lose_slope(slopes: Slopes, searches: Sequence[Search]) -> bool:
    """Whether x lies in a valley so steep that differences cannot show where it is lowest."""
    costs = [ValleyCost(one, slopes) for one in searches if not one.has_corner.all()]
    if not (costs := [cost for cost in costs if cost.terms.any()]):
        return False
    # Where a penalty begins, the error of differences would pass for curvature along its edge.
    if not slopes.has_kink() and is_isolated(slopes, DIFFERENCED * slopes.size, SHORT):
        return False
    slopes.refine()
    x, region = slopes.x, slopes.run.region
    errors, radius = gradient_errors(region, searches), EXACT
    if not (is_penalty := any(cost.is_negligible for cost in costs)):
        # A cost may be constant along the solutions, and yet change with x to first order.
        radius = max(radius, largest(errors / np.where(slopes.size > 0, slopes.size, np.inf)))
    here, verdicts = None, []
    for start in other_starts(x, slopes.unit, region.lower, region.upper):
        try:
            if here is None:
                here = _around(_solve_from(x, slopes, errors), radius, slopes)
            there = _around(_solve_from(start, slopes, errors), radius, slopes)
            is_other = largest((there - here) / slopes.unit) > SAME
            verdicts.append(is_other and any(one.shows_lost_slope(here, there) for one in costs))
        except TimeLimitError:
            raise
        except Exception:  # Away from x, or outside C, a user's function may fail in any way.
            continue
    return any(verdicts) if verdicts else is_penalty


def other_starts(x: Vector, unit: Vector, lower: Vector, upper: Vector) -> Iterator[Vector]:
    """Points within the bounds on both sides of x, at each distance of `AWAY`."""
    sizes = np.minimum(np.where(unit > 1, unit, largest(unit)), upper - lower)
    for length in AWAY:
        move = length * sizes * random_move(x.size, mixed=True)
        move = np.where((lower <= x + move) & (x + move <= upper), move, -move)
        for start in np.clip([x + move, x - move], lower, upper):
            if (start != x).any():
                yield start


class ValleyCost:
    """The cost of one mover, as it is compared between solutions."""

    def __init__(self, search: Search, slopes: Slopes) -> None:
        self._mover, self._slopes = search.mover, slopes
        terms = search.mover.total((slopes.size * slopes.unit * slopes.cancels)[search.mover.block])
        #: The size of the terms whose gradients cancel at x, as far as the mover's own moves show.
        self.terms = np.minimum(terms, MARGIN * search.typical_rise)

    @cached_property
    def is_negligible(self) -> bool:
        """Whether the cost is far below its terms. Its rounding shows a level that was removed."""
        mover, least = self._mover, NEGLIGIBLE * self.terms
        if (np.abs(mover.level) >= least).all():
            return False
        direction = self._slopes.unit[mover.block] * random_move(mover.own.size, mixed=True)
        points = mover.own + NEGLIGIBLE * NODES[:, None] / NODES[-1] * direction
        noise = roughness(np.array([mover.rises(y) for y in points.clip(mover.lower, mover.upper)]))
        return bool((np.maximum(np.abs(mover.level), noise / EPS / MARGIN) < least).any())

    def shows_lost_slope(self, here: Vector, there: Vector) -> bool:
        """Whether the cost changes, by too little for differences, between two solutions.

        Each is given as rows of points within its error. A bifunction has no cost. It gives
        f(x, y), and f(x, y) − f(y, x), in which a square penalty cancels.
        """
        run, player = self._mover.run, self._mover.player
        pairs = list(zip(here, there[::-1], strict=True))
        if player is None:
            ahead, back = np.array([(run.value(x, y), run.value(y, x)) for x, y in pairs]).T
            measures, rounding = [ahead, ahead - back], EXACT * largest(ahead)
        else:
            before, after = np.array([(player.pays(x), player.pays(y)) for x, y in pairs]).T
            measures, rounding = [after - before], 16 * EPS * largest(before)
        most = self._unseen_change(np.abs(there[0] - here[0])[self._mover.block])
        return any(MARGIN * np.ptp(v) + rounding < abs(v.mean()) < most for v in measures)

    def _unseen_change(self, move: Vector) -> float:
        """The most that a slope which differences have lost changes the cost over this move."""
        mover, slopes = self._mover, self._slopes
        if not self.is_negligible:
            errors = _difference_error(mover) + DIFFERENCED * slopes.size[mover.block]
            return float(MARGIN * errors @ move)
        if mover.player is None:
            return np.inf  # f(x, y) may hold the penalty itself, and the slope beneath it.
        length = largest(move / slopes.unit[mover.block])
        return float(MARGIN * NEGLIGIBLE * self.terms.sum() * length)


def _difference_error(mover: Mover) -> Vector:
    return mover.noise / (2 * FIRST_STEP * np.maximum(np.abs(mover.own), 1))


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
        end = distance(Slopes(run, z), SHORT, errors, verify=False).point
        if end is None:
            break
        z = end
    return z


def _around(z: Vector, radius: float, slopes: Slopes) -> Vector:
    """Four points within this relative distance of z, one in each row."""
    moves = radius * np.random.default_rng(0).uniform(-1, 1, (4, z.size))
    return slopes.run.region.clip(z + moves * np.maximum(slopes.unit, np.abs(z)))
