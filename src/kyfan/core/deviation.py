"""Search a mover's whole set for a y with f(x, y) < 0.

The cost is sampled on `rays` from x. Where the samples show that the problem is not convex, or has
a corner at x, descents start from the lowest of them.
"""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from kyfan._numerics.arrays import Vector
from kyfan.core.corners import CORNER, CornerTest
from kyfan.core.local_search import (
    golden_section,
    least_curvature,
    nonsmooth_descent,
    simplex_descent,
    smooth_descent,
)
from kyfan.core.mover import Mover
from kyfan.core.rays import (
    HUGE,
    TOWARDS_THE_END,
    Ray,
    Spacing,
    deepest_dent,
    fractions_at,
    local_minima,
    lowest_minimum,
    points_on,
    ray_ends,
    reaches_horizon,
    sample_ray,
    second_differences,
)
from kyfan.core.residual import DIFFERENCED, EXACT
from kyfan.core.slopes import Slopes
from kyfan.core.untraced_kinks import descend_along_kinks

#: How many descents start from the lowest samples, and how many from elsewhere.
STARTS = 3
#: A dent in the logarithm of the cost must be so deep to start a descent.
DENT = 0.01
#: Curvature by differences is sought in up to so many variables.
MOST_DIFFERENCED = 30
#: A variable is pressed against its bound by a slope of this fraction of its terms.
PRESSED = 1e-7


class Response(NamedTuple):
    """A move from x to `point`, in the mover's variables, that lowers its cost by `gain`."""

    point: Vector
    gain: float
    #: Whether the cost still falls at the horizon, so that no response is the best.
    is_unbounded: bool = False


class Search:
    """Samples a mover's cost, and keeps the best response so far.

    x is itself only within an error of a solution, and that error allows a small gain. `explained`
    is the relative error in x, and `slopes` say how far it can move the gradient.

    Attributes
    ----------
    bends_down
        Whether three samples in a line show that the cost, or a constraint in `watched`, is not
        convex.
    has_corner
        For each entry of `rises`, whether the gradient at x misses the cost to first order.
    is_plain
        Whether the cost seems smooth at x and convex, and it and the constraints lie above their
        tangents. Then the residual and the distance say all that there is to say.
    """

    def __init__(
        self, mover: Mover, slopes: Slopes | None, explained: float, watched: np.ndarray
    ) -> None:
        self.mover, self._slopes, self._explained, self._watched = mover, slopes, explained, watched
        #: The size of the terms of the gradient.
        self._sizes = slopes.size[mover.block] if slopes else np.zeros(mover.own.size)
        self._slope, count = np.nan_to_num(mover.slope), mover.noise.size
        self._gradient_error = EXACT if mover.run.oracle.is_exact() else DIFFERENCED
        self._best, self._least = mover.own, np.zeros(count)
        self._refuting, self._excess = mover.own, np.zeros(count)
        self.bends_down = self._cost_bends_down = self._cost_bends_up = self._is_odd = False
        #: Whether the cost lies below its tangent anywhere.
        self._is_below = False
        self.corner = CornerTest(mover.noise)
        self._rays: list[Ray] = []
        for end, spacing in ray_ends(mover, self._least_curved()):
            self._sample(end, spacing)
            if self._ends_a_plateau(self._rays[-1]):
                self._sample(end, TOWARDS_THE_END)
        self.has_corner = self.corner.misses_tangent.copy()
        if mover.is_line:
            self.has_corner &= self.corner.is_sharp
        elif not (self.bends_down or mover.run.oracle.is_exact()):
            # The noise of a stiff variable may hide a corner in the others, but not this effect.
            self.has_corner |= self._is_below
        self.has_corner |= not np.isfinite(mover.slope).all()
        self.is_plain = not (self.bends_down or self._is_odd or self.has_corner.any())

    def narrow(self, explained: float) -> None:
        """From now on, let a relative error in x of at most this explain a gain."""
        self._explained = min(self._explained, explained)
        self._keep(self._best, self._least)

    def descend(self) -> None:
        """Refine the lowest samples to local minima."""
        mover = self.mover
        if mover.is_line:
            for ray in self._rays:
                self._refine(ray)
            if not mover.rows.size:
                return
        else:
            self._combine([self._lowest_on(ray) for ray in self._rays])
        ends = [smooth_descent(mover, start) for start in self._starts()]
        if not mover.is_line:
            ends += self._descents_from_dents()
        for y in ends:
            self._offer(y)
        if mover.is_line or self.is_too_large:
            return
        lowest = min(ends, key=mover.value)
        for start in {y.tobytes(): y for y in (mover.own, lowest, self._best)}.values():
            if mover.value(start) < np.inf:
                self._offer(y := nonsmooth_descent(mover, start))
                if self._jumps_at(y):
                    self._offer(simplex_descent(mover, y))
        if not mover.run.oracle.is_exact() and (self._best != mover.own).any():
            self._offer(descend_along_kinks(mover, self._best))

    @property
    def is_too_large(self) -> bool:
        """Whether the problem is not convex, and has too few samples for them to vouch for x."""
        return self.bends_down and self.mover.x.size > HUGE

    @property
    def is_concave(self) -> bool:
        """Whether the samples show the cost to be concave, and not linear."""
        return self._cost_bends_down and not self._cost_bends_up

    @property
    def best(self) -> Response:
        """The best response that gains more than rounding, or else no move."""
        return self._response(self._best)

    @property
    def refutation(self) -> Response | None:
        """A response that gains more than rounding and the error of x explain."""
        found = self._response(self._refuting)
        if found.gain > 0:
            return found
        if self.has_corner.any():
            # Across a jump the gradient is no measure of what the error of x explains.
            found, allowed = self.best, self._explained * self.typical_rise.sum()
            if found.gain > allowed and not found.is_unbounded:
                return found
        return None

    @property
    def beats_tangent(self) -> bool:
        """Whether the best response gains over twice what the gradient at x predicts."""
        y, gain, _ = self.best
        return bool(gain > -2 * self._slope @ (y - self.mover.own))

    def _is_at_horizon(self, y: Vector) -> bool:
        """Whether y lies at the horizon of a set that goes on, so that no response is the best."""
        mover = self.mover
        move = y - mover.own
        further = mover.nearest(y + move)
        is_far = reaches_horizon(move, mover)
        goes_on = mover.longest(further - y) > 0.5 * mover.longest(move)
        return bool((is_far & goes_on).any()) and mover.meets_constraints(further)

    @property
    def is_at_edge(self) -> bool:
        """Whether the cost is undefined right beside x. It may overflow there, and fall further."""
        for ray in self._rays:
            is_near = ray.t * self.mover.longest(ray.end - self.mover.own) <= 2 * CORNER[1]
            if (is_near & (ray.costs == np.inf)).any():
                return True
        return False

    @property
    def needs_values(self) -> bool:
        """Whether x is at a corner or a jump that no subgradient describes."""
        mover = self.mover
        has_subgradient = mover.run.oracle.is_exact() and np.isfinite(mover.slope).all()
        return bool(self.has_corner.any()) and (self.bends_down or not has_subgradient)

    def misses_gradient(self) -> bool:
        """Whether the run's gradient disagrees with the cost at two smooth points."""
        mover, misses = self.mover, 0
        for ray in self._rays[:4]:
            move = ray.end - mover.own
            move = move / np.maximum(mover.longest(move), 1)
            for t in 0.0137, 0.291:
                y, step = mover.own + t * move, 1e-3 * t * move
                rise = mover.rises(y + step) - mover.rises(y - step)
                linear = 2 * mover.total(mover.stated_gradient(y) * step)
                error = 1e-3 * (np.abs(rise) + np.abs(linear)) + 10 * mover.noise
                misses += bool((np.abs(rise - linear) > error).any())
        return misses >= 2

    @cached_property
    def typical_rise(self) -> Vector:
        """The most that the cost changes over a move of about the size of x."""
        rise = np.zeros(self.mover.noise.size)
        for ray in self._rays:
            is_near = ray.t * self.mover.longest(ray.end - self.mover.own) <= 1.5
            changes = np.where(is_near & np.isfinite(ray.costs), np.abs(ray.costs), 0.0)
            rise = np.maximum(rise, changes.max(axis=0))
        return rise

    @cached_property
    def _sensitivity(self) -> Vector:
        """How the gradient of f(x, ·) moves with x. A player's moves only with the rivals."""
        mover = self.mover
        if self._slopes is None or mover.player is None:
            return self._sizes
        return self._slopes.size_without(mover.block)[mover.block]

    def _sample(self, end: Vector, spacing: Spacing) -> None:
        mover, ray = self.mover, sample_ray(self.mover, end, spacing)
        t, move, noise = ray.t, end - mover.own, mover.noise
        length = mover.longest(move)
        self._rays.append(ray)
        for i in np.flatnonzero((ray.values < -noise).any(axis=1)):
            self._keep(points_on(mover, end, t[i]), ray.values[i])

        linear = t * mover.total(self._slope * move)
        terms = np.abs(ray.costs) + t * mover.total(np.abs(self._slope * move))
        error = 4 * noise + 1e-9 * terms
        bends = second_differences(t, ray.values, error)
        self._cost_bends_down |= bool((bends < -1).any())
        self._cost_bends_up |= bool((bends > 1).any())
        self.bends_down |= self._cost_bends_down
        if self._watched.size:
            table = ray.rows[:, self._watched]
            sizes = 1e-9 * (np.abs(table) + mover.row_sizes[self._watched])
            self.bends_down |= bool((second_differences(t, table, sizes) < -1).any())
            tangents = t * (mover.row_normals[self._watched] @ move)
            below = table[0] + tangents - table
            self._is_odd |= bool((below > 1e3 * sizes + 1e-6 * np.abs(tangents)).any())
        inexact = (
            0 if mover.run.oracle.is_exact() else 1e-8 * t * mover.total(self._sizes * np.abs(move))
        )
        is_undefined = (t * length < 10) & (ray.costs == np.inf)
        self._is_below |= bool((ray.costs < linear - error - inexact).any())
        self._is_odd |= self._is_below or bool(is_undefined.any())
        corner = fractions_at(np.array(CORNER), length)
        at = (t == corner[:, None]).argmax(axis=1)
        costs, tangent, size = (np.take_along_axis(v, at, 0) for v in (ray.costs, linear, terms))
        self.corner.add(costs, tangent, 1e-9 * size, is_long=corner[1] < 1)

    def _ends_a_plateau(self, ray: Ray) -> bool:
        """Whether the cost is level but for the last stretch, where all its shape may then lie."""
        is_level = np.abs(ray.costs) <= self.mover.noise
        return bool((is_level[:-1].all(axis=0) & ~is_level[-1]).any())

    def _least_curved(self) -> Iterator[Vector]:
        """The directions in which the cost, and the first watched constraints, curve least."""
        mover, own = self.mover, self.mover.own
        if own.size > MOST_DIFFERENCED and not mover.run.oracle.is_exact():
            return
        is_pressed = np.abs(self._slope) > PRESSED * self._sizes
        is_held = ((own == mover.lower) | (own == mover.upper)) & is_pressed
        room = np.minimum(mover.scale, mover.upper - mover.lower)
        gradient = partial(mover.gradient, step=1e-5)
        # Besides a saddle on the face of x, a long move may leave a bound that holds at x.
        tasks = [(gradient, room * ~is_held)] if is_held.any() else []
        tasks += [(gradient, room)]
        tasks += [(partial(self._normal, row), room) for row in self._watched[:STARTS]]
        for task in tasks:
            if (found := least_curvature(mover, *task)) is not None:
                self._is_odd |= found.is_negative
                yield found.direction

    def _normal(self, row: int, y: Vector) -> Vector:
        return self.mover.normals(y)[row]

    def _refine(self, ray: Ray) -> None:
        """Golden sections around the lowest local minima of a ray, for all its columns at once."""
        mover, last = self.mover, len(ray.t) - 1
        ranked = np.argsort(local_minima(ray.values, mover.noise), axis=0)[:STARTS]
        for middle in ranked:
            rows = np.clip(middle + np.array([[-1], [0], [1]]), 0, last)
            t, values = (np.take_along_axis(table, rows, 0) for table in (ray.t, ray.values))
            if not ((values[1] <= values.min(axis=0)) & (values[1] < np.inf)).any():
                break
            bracket = points_on(mover, ray.end, t)
            is_down = ray.end < mover.own
            bracket, values = (np.where(is_down, v[::-1], v) for v in (bracket, values))
            self._keep(*golden_section(self._values, bracket, values, mover.noise / 8))

    def _lowest_on(self, ray: Ray) -> Vector:
        """For a cost of several variables, the ray's lowest local minimum besides x, refined."""
        mover = self.mover
        if (j := lowest_minimum(ray, mover.noise)) is None:
            return mover.own
        rows = [j - 1, j, min(j + 1, len(ray.t) - 1)]

        def values(t: Vector) -> Vector:
            return self._values(points_on(mover, ray.end, t))

        t, _ = golden_section(values, ray.t[rows], ray.values[rows], mover.noise / 8)
        return points_on(mover, ray.end, t)

    def _combine(self, points: list[Vector]) -> None:
        """Offer each point, and add its move to the best so far. Those of periods may add up."""
        mover = self.mover
        for y in sorted(points, key=mover.value):
            if mover.value(y) < -mover.noise[0]:
                self._offer(y)
                self._offer(mover.nearest(np.where(y == mover.own, self._best, y)))

    def _values(self, y: Vector) -> Vector:
        mover = self.mover
        return mover.rises(y) if mover.meets_constraints(y) else np.full(mover.noise.size, np.inf)

    def _starts(self) -> list[Vector]:
        """x, the lowest local minima of the rays, and random points, which need not be feasible."""
        mover, minima = self.mover, []
        for ray in self._rays:
            if (j := lowest_minimum(ray, mover.noise)) is not None:
                minima.append((ray.values[j, 0], points_on(mover, ray.end, ray.t[j])))
        minima.sort(key=lambda pair: pair[0])
        starts, rng = [mover.own, *(y for _, y in minima[: 2 * STARTS])], np.random.default_rng(2)
        for radius in np.geomspace(1, 30, STARTS).repeat(2):
            width = radius * mover.typical
            low = np.where(np.isfinite(mover.lower), mover.lower, mover.own - width)
            high = np.where(np.isfinite(mover.upper), mover.upper, mover.own + width)
            starts.append(mover.nearest(rng.uniform(low, high)))
        return starts

    def _descents_from_dents(self) -> list[Vector]:
        """Where descents from the deepest dents end, if they may not at first slide back to x."""
        mover, ends = self.mover, []
        dents = sorted((deepest_dent(mover, ray) for ray in self._rays), key=lambda d: -d[0])
        for depth, y in dents[:STARTS]:
            if depth > DENT:
                # Were the cost quadratic, y would be its lowest point beyond this plane.
                outward = mover.gradient((mover.own + y) / 2, 1e-6)
                held = smooth_descent(mover, y, outward)
                ends += [held, smooth_descent(mover, held)]
        return ends

    def _jumps_at(self, y: Vector) -> bool:
        """Whether the cost jumps, or is undefined, a short step downhill from y."""
        mover = self.mover
        downhill = -np.sign(mover.gradient(y, 1e-9)) * mover.scale
        level, rng = mover.cost(y), np.random.default_rng(3)
        for move in downhill, -downhill, *rng.uniform(-1, 1, (2, y.size)) * mover.scale:
            near, further = (mover.value(mover.nearest(y + t * move)) - level for t in CORNER)
            if near > max(0.5 * further, 100 * mover.noise[0]) or near == np.inf:
                return True
        return False

    def _offer(self, y: Vector) -> None:
        self._keep(y, self._values(y))

    def _keep(self, y: Vector, values: Vector) -> None:
        """Note a feasible point's values. Each entry of a separable cost is judged alone."""
        noise = self.mover.noise
        if self.mover.is_relaxed or not (values < -noise).any():
            return
        mover, move = self.mover, y - self.mover.own
        is_lower = values < self._least
        self._best, self._least = np.where(is_lower, y, self._best), np.minimum(values, self._least)
        # The error of x explains a gain along the tangent, as far as the gradient may be wrong.
        tangent = mover.total(-self._slope * move).clip(0)
        shifts = self._sensitivity * np.abs(move)
        limit = mover.total(np.abs(self._slope) * mover.scale + shifts)
        # The error of a large variable explains no gain from moving a small one.
        errors = self._explained * mover.sizes
        by_x = np.abs(self._slope) * np.minimum(np.abs(move), errors)
        by_gradient = self._explained * shifts
        allowed = self._gradient_error * limit + np.minimum(
            tangent, mover.total(by_x + by_gradient)
        )
        excess = -values - allowed - noise
        self._refuting = np.where(excess > self._excess, y, self._refuting)
        self._excess = np.maximum(excess, self._excess)

    def _response(self, y: Vector) -> Response:
        """The move to y, without any part whose gain is within the rounding error there."""
        mover = self.mover
        if (y == mover.own).all():
            return Response(mover.own, 0.0)
        gains = -mover.rises(y)
        is_real = gains > mover.noise + mover.noise_at(y)
        y = np.where(is_real, y, mover.own)
        return Response(y, float(gains[is_real].sum()), self._is_at_horizon(y))
