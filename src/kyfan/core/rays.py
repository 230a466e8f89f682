"""The rays from x on which a mover's cost is sampled, and the samples on each.

The rays go along the axes and off them, to the bounds, the origin and the traced kinks.

Neither x nor the units say at what distance a better response may lie. So a ray is sampled as
densely in each decade of distance, and also evenly if it ends within the horizon. A ray to the
origin is sampled in each decade of the distance from there. Wherever the cost then rises more
slowly than before, a lower basin may begin, and the intervals between the samples are bisected.
"""

from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from kyfan._numerics.arrays import EPS, Vector, largest
from kyfan.core.corners import CORNER
from kyfan.core.mover import Mover


class Spacing(NamedTuple):
    """Distances from x, relative to each variable, and fractions of a ray's length."""

    distances: Vector
    fractions: Vector


#: A cost of one variable has only two rays, so it is sampled more finely than the rest.
FINE = Spacing(10.0 ** np.r_[-12:25:0.25], np.r_[1:65] / 64)
COARSE = Spacing(10.0 ** np.r_[-9:25:0.5], np.r_[1:9] / 8)
SPARSE = Spacing(10.0 ** np.r_[-4, -1, 0, 1], np.r_[0.5, 1 - 1e-6, 1])
NEAR_A_KINK = Spacing(np.empty(0), np.r_[0.998, 0.999, 1.0])
TOWARDS_THE_END = Spacing(np.empty(0), np.r_[1 - 10.0 ** np.r_[-0.25:-13:-0.25], 1])
#: The distances at which every axis is scanned, since only some of many can have rays.
SCAN = np.r_[0.25, 0.5, 1, 2, 4, 16]
#: The most rays along the axes, and as many off them. Each kind has at most so many numbers.
RAYS, NUMBERS = 100, 2e6
#: In more variables than this, there are only a few rays with a few samples each.
HUGE = 10_000
#: How far an unbounded ray goes, relative to `Mover.sizes`. That is up to 10²⁵ times a small x.
HORIZON = 1e13
#: A projection keeps enough digits from this many times the size of what it finds.
PROJECTED = 1e6
#: How many rays go through random points of the set.
ACROSS = 6
#: The rounds of bisection, and the most intervals that each round halves.
ROUNDS, HALVED = 4, 6
#: Samples are bisected where the exponent p of a cost that grows as tᵖ drops by more than this.
SLOWS = 1e-3
#: No interval is halved whose ends are nearer than this, relative to their distance from x.
FINEST = 0.05


class Ray(NamedTuple):
    """The cost at own + t (end − own). Its arrays have a column for each entry of `rises`."""

    end: Vector
    t: Vector
    costs: Vector
    #: The values of the constraint functions, one in each column.
    rows: Vector
    #: The costs, but infinite where a constraint function is broken.
    values: Vector


def ray_ends(mover: Mover, directions: Iterable[Vector]) -> Iterator[tuple[Vector, Spacing]]:
    """Where each ray ends, and how it is sampled. None comes twice."""
    most = int(np.clip(NUMBERS / (20 * mover.x.size), 6, RAYS))
    is_huge, seen, ends = mover.x.size > HUGE, set(), []
    is_thorough = not (is_huge or mover.is_line)
    for end, spacing in chain(
        islice(_telling_ends(mover, directions), most),
        islice(_axis_ends(mover), most if is_thorough else 0),
    ):
        key = end.tobytes(), spacing.fractions.tobytes()
        if (end != mover.own).any() and key not in seen:
            seen.add(key)
            ends.append(end)
            yield end, SPARSE if is_huge else spacing
    if is_thorough and len(ends) > 1:
        # Those rays end at the corners and edges of the set. Their mixtures lie inside it.
        for weights in np.random.default_rng(4).dirichlet(np.full(len(ends), 0.3), ACROSS):
            yield _towards(2 * weights @ np.array(ends) - mover.own, mover), COARSE


def _bounds(mover: Mover) -> list[Vector]:
    """The lower and upper bounds, with the horizon for those that are infinite."""
    return [
        np.where(np.isfinite(bound), bound, mover.own + sign * HORIZON * mover.sizes)
        for bound, sign in ((mover.lower, -1), (mover.upper, 1))
    ]


def _telling_ends(mover: Mover, directions: Iterable[Vector]) -> Iterator[tuple[Vector, Spacing]]:
    """The rays that are no axes, with the most telling first."""
    rng, own, n, bounds = np.random.default_rng(0), mover.own, mover.own.size, _bounds(mover)
    if mover.is_line:
        yield from ((_towards(bound, mover), FINE) for bound in bounds)
    else:
        near, far = mover.scale * rng.uniform(0.3, 1, (2, n)) * rng.choice([-1, 1], (2, n))
        for move in near, HORIZON * far / largest(far / mover.sizes):
            yield from ((_towards(own + sign * move, mover), COARSE) for sign in (1, -1))
        yield from ((_towards(bound, mover), COARSE) for bound in bounds)
        # From a corner of the bounds, all those may have been turned onto its edges.
        if (inward := 1.0 * (own == mover.lower) - (own == mover.upper)).any():
            yield mover.nearest(own + inward * np.abs(far)), COARSE
        for move in directions:
            # The projection bends a long move, so short ones are taken too.
            for factor in 10, -10, 0.03, -0.03:
                yield mover.nearest(own + factor * move), COARSE
    yield mover.nearest(np.zeros(n)), TOWARDS_THE_END
    for point in mover.run.derivatives.kink_points(mover.x):
        # Only one side of a jump is the lower, and rounding decides which the point is on.
        for factor in 1 - 1e-12, 1.0, 1 + 1e-12, 1 + 1e-3:
            yield mover.nearest(own + factor * (point[mover.block] - own)), NEAR_A_KINK


def _axis_ends(mover: Mover) -> Iterator[tuple[Vector, Spacing]]:
    """The rays along the axes, first for those on which a few samples show the growth slow most.

    Before them comes the ray that makes all the moves that gained in those samples, together.
    """
    own, bounds = mover.own, _bounds(mover)
    changes, targets = np.array([_scan(mover, i) for i in range(own.size)]).T
    yield _towards(targets, mover), COARSE
    for i in np.argsort(changes, kind="stable"):
        for target, spacing in (bounds[0], COARSE), (bounds[1], COARSE), (0.0, TOWARDS_THE_END):
            yield _towards(np.where(np.arange(own.size) == i, target, own), mover), spacing


def _scan(mover: Mover, i: int) -> tuple[float, float]:
    """On one axis: the least change in the cost's exponent of growth, and the best yᵢ."""
    own, y = mover.own[i], mover.own.copy()
    change, best, least = 0.0, own, -mover.noise[0]
    for sign, bound in (-1, mover.lower[i]), (1, mover.upper[i]):
        points = own + sign * SCAN * mover.scale[i]
        points = points[sign * points < sign * bound]
        if np.isfinite(bound) and bound != own:
            points = np.append(points, bound)
        costs = np.empty(points.size)
        for k, point in enumerate(points):
            y[i] = point
            costs[k] = mover.cost(y)
            if costs[k] < least:
                best, least = point, costs[k]
        changes = _exponent_changes(np.abs(points - own), costs, mover.noise)
        change = changes.min(initial=change)
    return (change if best == own else -np.inf), best


def reaches_horizon(move: Vector, mover: Mover) -> np.ndarray:
    """For each entry of `rises`, whether the move is about as long as an unbounded ray."""
    return mover.total(np.abs(move) / mover.sizes) >= HORIZON / 1e3


def _towards(target: Vector, mover: Mover) -> Vector:
    """The mover's point nearest to the target, which is approached in stages if it is far."""
    if mover.region is None:
        return mover.nearest(target)
    own, end, reach = mover.own, mover.own, PROJECTED
    move = target - own
    length = mover.longest(move).max()
    while reach < length:
        end = mover.nearest(own + reach / length * move)
        if (reached := mover.longest(end - own).max()) < reach / 1e3:
            return end
        reach = PROJECTED * reached
    # A projection that fails gives x itself, and the last stage then stands.
    return max(end, mover.nearest(target), key=lambda y: mover.longest(y - own).max())


def sample_ray(mover: Mover, end: Vector, spacing: Spacing) -> Ray:
    """The cost at this spacing and at the corner test's distances, bisected where it slows."""
    length = mover.longest(end - mover.own)
    is_endless = spacing.distances.size and reaches_horizon(end - mover.own, mover).all()
    fractions = np.ones(1) if is_endless else spacing.fractions
    t = fractions_at(np.r_[0, CORNER, spacing.distances], length)
    t = np.vstack([t, np.tile(fractions[:, None], length.size)])
    t = np.sort(t, axis=0)
    t = t[np.r_[True, (t[1:] != t[:-1]).any(axis=1)]]
    costs, rows = _evaluate(mover, points_on(mover, end, t))
    for _ in range(ROUNDS):
        middles = _middles(t, costs, mover.noise)
        if mover.rows.size:
            # Where a violation grows more slowly, another part of the feasible set may begin.
            violations = np.fmax.reduce(rows / mover.row_sizes, axis=1, keepdims=True)
            middles = np.union1d(middles, _middles(t, violations, np.full(1, EPS)))[:, None]
        if not middles.size:
            break
        more_costs, more_rows = _evaluate(mover, points_on(mover, end, middles))
        t, costs = np.vstack([t, middles]), np.vstack([costs, more_costs])
        order = np.argsort(t, axis=0, kind="stable")
        t, costs = np.take_along_axis(t, order, 0), np.take_along_axis(costs, order, 0)
        rows = np.vstack([rows, more_rows])[order[:, 0]]
    is_feasible = mover.feasible(points_on(mover, end, t), rows)
    return Ray(end, t, costs, rows, np.where(is_feasible[:, None], costs, np.inf))


def fractions_at(distances: Vector, length: Vector) -> Vector:
    """The t of each distance from x on a ray of this length, and 1 for those beyond its end."""
    return np.minimum(distances[:, None] / np.where(length, length, 1), 1.0)


def _evaluate(mover: Mover, points: Vector) -> tuple[Vector, Vector]:
    costs = np.array([mover.rises(y) for y in points])
    return costs, np.array([mover.row_values(y) for y in points])


def points_on(mover: Mover, end: Vector, t: Vector) -> Vector:
    """own + t (end − own), and exactly the end where t is 1."""
    return np.where(t == 1, end, mover.own + t * (end - mover.own))


def _middles(t: Vector, costs: Vector, noise: Vector) -> Vector:
    """The geometric middles of the intervals beside which the exponent of growth changes most."""
    t, widths = t[1:], np.diff(np.log(t[1:]), axis=0)
    changes = np.pad(_exponent_changes(t, costs[1:], noise), ((1, 1), (0, 0)))
    changes = np.abs(changes) * (changes < -SLOWS).any(axis=0)
    changes = np.maximum(changes[:-1], changes[1:])
    # Interpolation errs by the change times the square of the width.
    hidden = np.where((changes > SLOWS) & (widths > FINEST), changes * widths**2, 0.0)
    count = min(HALVED, int(np.count_nonzero(hidden, axis=0).max(initial=0)))
    chosen = np.argsort(-hidden, axis=0, kind="stable")[:count]
    return np.take_along_axis(np.sqrt(t[:-1] * t[1:]), chosen, 0)


def _exponent_changes(t: Vector, costs: Vector, noise: Vector) -> Vector:
    """How the slope of log cost against log t changes at each inner sample, or 0 if unknown."""
    widths = np.diff(np.log(t), axis=0)
    widths[widths < FINEST / 10] = np.nan
    exponents = np.diff(_heights(costs, noise), axis=0) / widths
    changes = np.diff(exponents, axis=0)
    return np.where(np.isnan(changes), 0.0, changes)


def _heights(costs: Vector, noise: Vector) -> Vector:
    """The logarithms of the costs that are finite and far above rounding, and NaN for the rest."""
    return np.log(np.where((costs > 1e5 * noise) & (costs < np.inf), costs, np.nan))


def deepest_dent(mover: Mover, ray: Ray) -> tuple[float, Vector]:
    """The feasible sample whose log cost lies furthest below that of its surroundings, and how far.

    A basin that the ray passes by leaves such a dent, even where it leaves no local minimum.
    """
    s, heights = np.log(ray.t[1:, 0]), _heights(ray.costs[1:], mover.noise)[:, 0]
    before, after = (np.interp(s + shift, s, heights, np.nan, np.nan) for shift in (-0.5, 0.5))
    depths = np.nan_to_num((before + after) / 2 - heights) * (ray.values[1:, 0] < np.inf)
    return float(depths.max()), points_on(mover, ray.end, ray.t[1 + depths.argmax()])


def second_differences(t: Vector, values: Vector, error: Vector) -> Vector:
    """How far each value lies below the chord of its neighbours, in units of their error."""
    fraction = (t[1:-1] - t[:-2]) / (t[2:] - t[:-2])
    chord = (1 - fraction) * values[:-2] + fraction * values[2:]
    errors = error[:-2] + error[1:-1] + fraction * error[2:]
    return np.nan_to_num((chord - values[1:-1]) / errors, posinf=0.0, neginf=0.0)


def lowest_minimum(ray: Ray, noise: Vector) -> int | None:
    """The index of the sample at the lowest local minimum besides x, if there is one."""
    lows = local_minima(ray.values, noise)[1:, 0]
    return 1 + int(lows.argmin()) if lows.min() < np.inf else None


def local_minima(values: Vector, noise: Vector) -> Vector:
    """The values that are below the one before and no higher than the next. Others are infinite."""
    is_low = np.ones(values.shape, bool)
    is_low[1:] &= values[1:] < values[:-1] - noise
    is_low[:-1] &= values[:-1] <= values[1:] + noise
    return np.where(is_low, values, np.inf)
