"""Derivatives of f(x, y) = Σ θᵢ(yᵢ, x₋ᵢ) in y, and its kinks, from the tapes of the costs θᵢ."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from math import isfinite
from typing import NamedTuple

import numpy as np

from kyfan._autodiff.convexity import is_piecewise_quadratic
from kyfan._autodiff.tape import Tape
from kyfan._autodiff.traced import FAR, Function, Recording, Traced, points_near, scattered
from kyfan._numerics.arrays import EPS, Matrix, Vector, dense
from kyfan._numerics.eigenvalues import is_semidefinite
from kyfan._numerics.region import Region
from kyfan.errors import SubproblemError

#: A gradient such as that of x·√x is 0 · ∞ at 0, so it is taken after each of these moves instead.
#: It has a limit if the last two differ by the fraction `SAME_LIMIT` of the first two at most.
NUDGES, SAME_LIMIT = (1e-15, 1e-75, 1e-150), 1e-14
#: Switches that differ by this fraction of their terms differ by rounding only.
ROUNDING = 16 * EPS
#: A point counts as on the kinks that are this near, relative to its size.
NEAR_KINK = 1e-7
#: Newton steps onto a kink, of which a plane takes one, and the relative accuracy that ends them.
KINK_STEPS, ON_KINK = 8, 1e-10
#: These stand in for 0⁺ and ∞, where the true values would give ties or NaN.
TINY, HUGE = 1e-300, 1e100


@dataclass(frozen=True, eq=False)
class Cost:
    """A part of f(x, y) that depends on y only through `block`, less a function of x alone."""

    name: str
    #: Of x with its block taken from y. If it `is_paired`, of x followed by y.
    function: Function
    block: slice
    #: (x, y, region) -> the gradient in the block and its error, without any trace.
    gradient: Callable[[Vector, Vector, Region], tuple[Vector, float]]
    #: Whether `gradient` is the user's own, and not finite differences.
    is_given: bool
    is_paired: bool = False

    def own(self, n: int) -> range:
        """Where y lies in the function's argument."""
        return range(n, 2 * n) if self.is_paired else range(n)[self.block]


class CostState(NamedTuple):
    """The costs at one x, y and choice of weights. Weights and switches are by kink."""

    #: The inputs of the graph, and the derivatives of the costs' sum by them.
    v: Vector
    by_inputs: Vector
    values: Vector
    gradient: Vector
    weights: Vector
    switches: Vector
    #: Whether the gradient is a limit from inside the bounds, so that the Hessian may be infinite.
    is_limit: bool = False

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.values).all() and np.isfinite(self.gradient).all())


class WeightTable(NamedTuple):
    """Which weights of a lifted graph stand for one and the same kink, and which for none."""

    #: Weight j is that of `leader[j]`, or its complement if `is_flipped[j]`.
    leader: np.ndarray
    is_flipped: np.ndarray
    #: A leader that nothing else decides is 1 if its switch + `bias` is positive, and otherwise 0.
    bias: Vector
    #: Whether the switch is affine, and whether it depends on another weight.
    is_affine: np.ndarray
    is_outer: np.ndarray
    #: Whether the kink is curved, or a player may reach it and it had no effect on the samples.
    is_irregular: np.ndarray
    #: The leaders whose kinks a player's own move can cross, within the bounds.
    live: np.ndarray
    #: For each of those, whether the cost is concave across it, and whether it is a comparison.
    is_concave: np.ndarray
    is_compared: np.ndarray


class Costs(Traced):
    """Costs as a smooth function of (x, y) and of a weight for each kink."""

    def __init__(self, tapes: Mapping[Cost, Tape], x: Vector, region: Region) -> None:
        from kyfan._autodiff.graph import UntraceableError

        self.costs, self._region, n = list(tapes), region, x.size
        recordings = [
            Recording(cost.function, tape, slice(0, 0) if cost.is_paired else cost.block)
            for cost, tape in tapes.items()
        ]
        super().__init__(recordings, 2 * n, lifted=True)
        if set(self._graph.counts) != {1}:
            raise UntraceableError("must return one number")
        self._of_y = self._A[:, n:]
        self._of_both = self._A[:, :n] + self._of_y
        # The derivative in another player's variable may be infinite, so those inputs are left out.
        self._own = np.flatnonzero(abs(self._of_y).sum(axis=1))
        self._to_y = self._of_y[self._own].T
        self._owners = np.array(self._graph.owners, int)
        self._first_weight = self._graph.size - self._owners.size
        self._last_weights = np.zeros(self._owners.size)
        self._normals: dict[bool, tuple[Matrix, Matrix]] = {}

        self._table = table = self._weight_table(x)
        #: The number of kinks, and for each whether it is concave, and whether it may be a jump.
        self.count = table.live.size
        self.is_concave, self.is_compared = table.is_concave, table.is_compared
        #: Whether a switch depends on another kink, as in the maximum of three.
        self.is_nested = bool(table.is_outer.any())
        #: Whether every kink lies on a plane, so that its normal is the same everywhere.
        self.is_flat = bool(table.is_affine.all())
        kink = np.full(table.leader.size, -1)
        kink[table.live] = np.arange(self.count)
        members = np.flatnonzero(kink[table.leader] >= 0)
        signs = 1.0 - 2 * table.is_flipped[members]
        rows, columns = self._first_weight + members, kink[table.leader][members]
        self._of_weights = self._matrix(rows, columns, signs, self.count)

    @property
    def has_one_hessian(self) -> bool:
        """Whether each cost is a quadratic in y plus flat kinks, so that x decides `curvature`."""
        return (self.is_flat or not self.count) and bool(self._is_piecewise_quadratic.all())

    def value(self, z: Vector) -> Vector:
        return self._settled(self._A @ z, None)[1]

    def at(self, x: Vector, y: Vector, weights: Vector | None = None) -> CostState:
        """The state at (x, y). A kink with no weight, or NaN, takes that of the side of y."""
        state = self._state(x, y, weights)
        if not np.isnan(state.gradient).any() or not np.isfinite(state.values).all():
            return state
        inward = np.where(y < self._region.upper, 1.0, -1.0)
        far, middle, near = (self._state(x, y + nudge * inward, weights) for nudge in NUDGES)
        sizes = np.maximum(np.abs(far.gradient), np.abs(middle.gradient))
        if (np.abs(middle.gradient - near.gradient) <= SAME_LIMIT * sizes).all():
            return near._replace(is_limit=True)
        # At the tip of a norm away from 0, the gradient at a neighbouring float will do.
        if np.isnan(near.gradient.sum()):
            beside = self._state(x, y + (4 * EPS * np.abs(y) + NUDGES[1]) * inward, weights)
            if beside.is_finite:
                return beside._replace(is_limit=True)
        return state

    def curvature(self, state: CostState, *, with_x: bool = False) -> tuple[Matrix, Matrix]:
        """The derivatives of the gradient by y, or by x and y together, and by the weights."""
        hessian = self._stored(self._graph.hessian(state.v, 1.0))
        return self._chained(self._product(self._to_y, hessian[self._own]), with_x)

    def normals(self, state: CostState, *, with_x: bool = False) -> tuple[Matrix, Matrix]:
        """The same derivatives of the switches. The caller must not change them."""
        if not (self.is_flat and with_x in self._normals):
            rows = self._stored(self._graph.normals(state.v))[self._table.live]
            self._normals[with_x] = self._chained(rows, with_x)
        return self._normals[with_x]

    def jumps(self, state: CostState) -> Vector:
        """The change in value as each weight goes from 0 to 1: 0 on a kink, and not on a jump."""
        return np.where(np.isfinite(state.by_inputs), state.by_inputs, 0.0) @ self._of_weights

    def pairs_near(self, x: Vector, *radii: float) -> list[Vector]:
        """Points (x, y) to check the costs at: (x, x), and one within each relative distance."""
        points = points_near(x, self._region.lower, self._region.upper, radii)
        return [np.append(*pair) for pair in pairwise([points[0], *points])]

    def proved_convex(self, x: Vector, *, by_hessian: bool) -> np.ndarray:
        """Whether each cost is proved convex in y within the bounds, with a subgradient at x.

        The proof is by the composition rules or, if `by_hessian`, by the Hessian of a quadratic.
        """
        state, is_proved = self.at(x, x), np.zeros(len(self.costs), bool)
        if not state.is_finite or state.is_limit:
            return is_proved
        if by_hessian:
            is_proved = self._convex_quadratics(state)
        for i in np.flatnonzero(~is_proved).tolist():
            is_proved[i] = self.recordings[i].enclosure(x, self._region).is_convex.all()
        return is_proved & self.agrees(self.pairs_near(x, *FAR)) if is_proved.any() else is_proved

    def kinks_near(self, state: CostState, x: Vector, radius: Vector | float) -> np.ndarray:
        """Which kinks pass within radius + `NEAR_KINK` · |xᵢ| of the state's point x."""
        room = abs(self.normals(state)[0]) @ (radius + NEAR_KINK * np.abs(x))
        return (np.abs(state.switches) <= room) & (room > 0)

    def kink_points(self, x: Vector, count: int) -> list[Vector]:
        """Points on up to `count` kinks, each of which one player reaches from x by moving alone.

        Jumps and concave kinks come first, and among them the nearest.
        """
        start = self.at(x, x)
        normals = self.normals(start)[0]
        distances = np.abs(start.switches) / np.sqrt((normals * normals).sum(axis=1))
        is_convex = ~(self.is_compared | self.is_concave | (self.jumps(start) * start.switches < 0))
        order = np.lexsort((distances, is_convex))
        points = (self._onto_kink(x, start, j) for j in order[:count])
        return [y for y in points if y is not None]

    def _inputs_at(self, z: Vector) -> Vector:
        return self._settled(self._A @ z, None)[0]

    def _chained(self, by_inputs: Matrix, with_x: bool) -> tuple[Matrix, Matrix]:
        of_point = self._of_both if with_x else self._of_y
        return self._product(by_inputs, of_point), by_inputs @ self._of_weights

    def _state(self, x: Vector, y: Vector, weights: Vector | None) -> CostState:
        v, values, by_inputs, switches = self._settled(self._A @ np.concatenate([x, y]), weights)
        gradient, live = self._to_y @ by_inputs[self._own], self._table.live
        return CostState(v, by_inputs, values, gradient, self._last_weights[live], switches[live])

    def _settled(self, v: Vector, weights: Vector | None) -> tuple[Vector, Vector, Vector, Vector]:
        """v with the weights that are given or that its switches imply, and `first_order` there."""
        if not self._owners.size:
            return v, *self._graph.first_order(v)
        table, given = self._table, np.full(self._owners.size, np.nan)
        if weights is not None:
            given[table.live] = weights
        is_free = np.isnan(given)
        chosen = np.where(is_free, self._last_weights, given)
        # Each round settles the kinks that are nested one level deeper.
        for _ in range(given.size + 1):
            before = chosen[table.leader]
            v[self._first_weight :] = np.abs(table.is_flipped - before)
            values, by_inputs, switches = self._graph.first_order(v)
            chosen = np.where(is_free, switches > -table.bias, given)
            if (chosen[table.leader] == before).all():
                break
        self._last_weights = chosen
        return v, values, by_inputs, switches

    def _onto_kink(self, x: Vector, start: CostState, j: int) -> Vector | None:
        """Newton's method on the j-th switch, from x and within the bounds."""
        y, state, region = x.copy(), start, self._region
        for _ in range(KINK_STEPS):
            normal, switch = dense(self.normals(state)[0][[j]], x.size)[0], state.switches[j]
            if abs(switch) <= ON_KINK * (np.abs(normal) @ np.abs(y) + abs(start.switches[j])):
                return y
            is_held = np.where(switch * normal > 0, y <= region.lower, y >= region.upper)
            direction = np.where(is_held, 0.0, normal)
            if not (isfinite(switch) and 0 < direction @ direction < np.inf):
                return None
            y = region.clip(y - switch / (direction @ direction) * direction)
            state = self.at(x, y)
        return None

    @cached_property
    def _is_piecewise_quadratic(self) -> np.ndarray:
        pairs, n = zip(self.recordings, self.costs, strict=True), self._region.size
        return np.array([is_piecewise_quadratic(one.tape, cost.own(n)) for one, cost in pairs])

    def _convex_quadratics(self, state: CostState) -> np.ndarray:
        """Which costs are convex quadratics in y, plus convex kinks on planes.

        All pieces of such a cost have one Hessian, and each kink has one jump in the derivative.
        """
        is_proved = self._is_piecewise_quadratic.copy()
        is_proved[self._owners[np.flatnonzero(self._table.is_irregular)]] = False
        if not is_proved.any():
            return is_proved
        try:
            hessian, by_weights = self.curvature(state)
        except SubproblemError:
            return np.zeros_like(is_proved)
        if self.count:
            derivative_jumps = (self.normals(state)[0] * by_weights.T).sum(axis=1)
            is_proved[self._owners[self._table.live[~(derivative_jumps >= 0)]]] = False
        if not _is_convex_quadratic(hessian):
            for i in np.flatnonzero(is_proved):
                block = self.costs[i].block
                is_proved[i] = _is_convex_quadratic(hessian[block, block])
        return is_proved

    def _weight_table(self, x: Vector) -> WeightTable:
        """Sort the weights by the graph's values at four random points and weights.

        Lifted switches are analytic. So two that are proportional there are so everywhere. Merging
        them matters: where one step of an offer ends and the next begins, a concave kink and a
        convex one make one convex kink.
        """
        owners, first_weight, graph = self._owners, self._first_weight, self._graph
        if not owners.size:
            return WeightTable(*[owners] * len(WeightTable._fields))
        lower, upper = self._region.lower, self._region.upper
        pairs = np.reshape(points_near(x, lower, upper, [1.0] * 8)[1:], (4, 2 * x.size))
        samples = np.array([self._A @ pair for pair in pairs])
        samples[:, first_weight:] = scattered(4 * owners.size).reshape(4, -1) / 2
        _, by_inputs, switches = map(np.array, zip(*map(graph.first_order, samples), strict=True))
        jumps = by_inputs[:, first_weight:]
        first = self._stored(graph.normals(samples[0]))
        is_outer = abs(first[:, first_weight:]).sum(axis=1) != 0
        is_affine = ~graph.nonlinear_switches() & ~is_outer
        normals = self._product(first, self._A)
        terms = np.abs(switches[0]) + abs(normals) @ np.abs(pairs[0])
        is_own = abs(normals) @ np.append(np.zeros(x.size), lower < upper) != 0
        has_effect = (jumps != 0).any(axis=0)

        # On several kinks at once, the sides are those that one random direction leads to.
        rates = normals @ (1 + scattered(2 * x.size))
        bias, is_live = np.where(rates > 0, TINY, 0.0), is_own & has_effect
        # A kink on a bound, or beyond it, has only one side.
        below = np.minimum(pairs[0] - np.tile(lower, 2), HUGE)
        above = np.minimum(np.tile(upper, 2) - pairs[0], HUGE)
        for sign in 1, -1:
            ups, downs = (abs(normals) + sign * normals) / 2, (abs(normals) - sign * normals) / 2
            fall = ups @ below + downs @ above
            rounding = ROUNDING * (terms + fall) + TINY
            is_one_sided = is_affine & is_own & (fall <= sign * switches[0] + rounding)
            bias, is_live = np.where(is_one_sided, sign * rounding, bias), is_live & ~is_one_sided

        errors = ROUNDING * (terms + np.abs(switches)) / np.abs(rates)
        leader, live = _leaders(switches / rates, errors, owners, is_live)
        is_flipped = rates * rates[leader] < 0

        def merged(values: Vector) -> Vector:
            return np.bincount(leader, values, owners.size)[live]

        # A comparison's jump, away from its kink, says nothing of the gradients on it.
        signed = np.array([merged(np.where(is_flipped, -row, row)) for row in jumps])
        is_compared = merged(np.array(graph.compares)) > 0
        is_concave = (signed * switches[:, live] < 0).all(axis=0) & ~is_compared
        is_irregular = ~is_affine | (is_own & ~has_effect)
        return WeightTable(
            leader,
            is_flipped,
            bias,
            is_affine,
            is_outer,
            is_irregular,
            live,
            is_concave,
            is_compared,
        )


def _leaders(
    distances: Vector, errors: Vector, owners: np.ndarray, is_live: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Group each player's live kinks whose distances are the same from every sampled point.

    Returns the first of its group for each, and those firsts.
    """
    order = np.flatnonzero(is_live)
    order = order[np.lexsort((distances[0, order], owners[order]))]
    after, before = order[1:], order[:-1]
    gaps = np.abs(distances[:, after] - distances[:, before])
    is_same = (gaps <= errors[:, after] + errors[:, before]).all(axis=0)
    is_first = np.ones(order.size, bool)
    is_first[1:] = ~is_same | (owners[after] != owners[before])
    leader, firsts = np.arange(owners.size), order[is_first]
    leader[order] = firsts[np.cumsum(is_first) - 1]
    return leader, firsts


def _is_convex_quadratic(hessian: Matrix) -> bool:
    sizes = abs(hessian)
    return isfinite(sizes.sum()) and is_semidefinite(hessian, sizes)
