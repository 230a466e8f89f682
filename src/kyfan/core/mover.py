"""The problem that one player faces while the others stay at x."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from kyfan._autodiff.noise import value_noise
from kyfan._numerics.arrays import EPS, Matrix, Vector, dense, largest
from kyfan._numerics.deadline import seconds_left
from kyfan._numerics.program import Program
from kyfan._numerics.region import HalfSpaces, Region
from kyfan.core.coupling import SHARED, both_sides
from kyfan.core.run import Run
from kyfan.errors import EmptySetError, SubproblemError, TimeLimitError

#: A response may lie this far outside a constraint function, relative to each variable.
MARGIN = 1e-12


class Mover:
    """Minimise f(x, y) over the variables y of one player, or with no player over all of C.

    The methods take y in the mover's own variables. They never raise for what they meet away from
    x: a cost that is undefined there is infinite. `within_bounds` leaves the rest of C out.

    Attributes
    ----------
    own
        The mover's part of `inside`, the point of C that is nearest to x.
    typical
        The size of x, but at least 1, or the width of each variable's bounds if that is less.
    scale
        The size of each variable: its value, or `typical` where that is next to 0.
    sizes
        The same, but at least 1 if the bounds are so far apart.
    is_separable
        Whether each variable has a cost and an interval of its own. `rises` then has one entry for
        each, so that all are searched at once.
    """

    def __init__(
        self, run: Run, x: Vector, inside: Vector, index: int | None, *, within_bounds: bool
    ) -> None:
        self.run, self.x, self._inside, self.index = run, x, inside, index
        self.player = None if index is None else run.f.players[index]
        self.block = self.player.block if self.player else slice(0, x.size)
        self.own = inside[self.block]
        self.lower, self.upper = run.region.lower[self.block], run.region.upper[self.block]
        self.typical = typical = np.minimum(self.upper - self.lower, max(largest(self.own), 1.0))
        self.scale = np.where(np.abs(self.own) > 1e-12 * typical, np.abs(self.own), typical)
        self.scale[self.scale == 0] = 1.0
        self.sizes = np.maximum(self.scale, np.minimum(typical, 1.0))
        self.region = None if within_bounds else _seen_by(run.region, self.block, inside)
        #: Whether constraints may have been left out, so that a response need not lie in C.
        self.is_relaxed = within_bounds and not run.region.is_box
        self._coupling, self._last_rows = run.coupling(), (b"", np.empty(0))
        #: The indices of the constraint functions that restrict this mover. Each equation h = 0
        #: comes again at the end, where it stands for −h ≤ 0.
        self.rows = self._stated[0][self._sides[0]]
        has_bounds_only = self.region is None and not self.rows.size
        self.is_separable = index is None and has_bounds_only and _is_separable(run, x)
        #: Whether each entry of `rises` depends on one variable.
        self.is_line = self.is_separable or self.own.size == 1
        if self.own.size == 1 and self.rows.size:
            self._take_interval()

    def moved(self, y: Vector) -> Vector:
        """The whole point, with y in place of the mover's part."""
        point = self._inside.copy()
        point[self.block] = y
        return point

    def rises(self, y: Vector) -> Vector:
        """f(x, y), as one entry or one for each variable."""
        level = self.level
        return self._guarded(lambda: self._costs(y), self._undefined) - level

    def cost(self, y: Vector) -> float:
        return float(self.rises(y).sum())

    def value(self, y: Vector) -> float:
        return self.cost(y) if self.meets_constraints(y) else np.inf

    def noise_at(self, y: Vector) -> Vector:
        """A bound on the rounding error in `rises` near y, from its values' size and roughness."""
        bounds = Region.of(y.size, lower=self.lower, upper=self.upper)
        measured = np.nan_to_num(value_noise(self.rises, y, bounds), posinf=0.0)
        return 4 * measured + 8 * EPS * np.abs(self.level)

    @cached_property
    def noise(self) -> Vector:
        """The same near x, where the last digits of x count too."""
        terms = np.abs(np.nan_to_num(self.slope) * self.own)
        return self.noise_at(self.own) + 8 * EPS * self.total(terms)

    @cached_property
    def slope(self) -> Vector:
        """The gradient at x that the residual rests on. It is NaN if there is none."""
        return self.stated_gradient(self.own)

    def stated_gradient(self, y: Vector) -> Vector:
        """The run's gradient at y, or NaN."""
        unknown = np.full(self.x.size, np.nan)
        return self._guarded(lambda: self.run.gradient(self.x, self.moved(y)), unknown)[self.block]

    def gradient(self, y: Vector, step: float) -> Vector:
        """The gradient at y: given or traced if it is finite, and else by central differences."""
        if self.run.oracle.is_exact() and np.isfinite(found := self.stated_gradient(y)).all():
            return found
        steps = step * np.maximum(self.scale, np.abs(y))
        left, right = np.maximum(y - steps, self.lower), np.minimum(y + steps, self.upper)
        slopes, point = np.zeros(y.size), y.copy()
        for i in np.flatnonzero(left < right):
            point[i] = right[i]
            slopes[i] = self.cost(point)
            point[i] = left[i]
            slopes[i] = (slopes[i] - self.cost(point)) / (right[i] - left[i])
            point[i] = y[i]
        return np.nan_to_num(slopes, posinf=0.0, neginf=0.0)

    def nearest(self, y: Vector) -> Vector:
        """The projection on the mover's part of C, or the mover's own point if that fails."""
        if self.region is None:
            return np.minimum(np.maximum(y, self.lower), self.upper)
        try:
            found = self._projection.point(self.moved(y))[self.block]
        except (EmptySetError, SubproblemError):
            return self.own
        return np.clip(found, self.lower, self.upper)

    def _take_interval(self) -> None:
        """Replace linear constraints on one variable by its bounds, moved out to x if need be."""
        assert self._coupling is not None
        if not self._coupling.proved_rows(self._inside).is_affine[self.rows].all():
            return
        values, slopes = self.row_values(self.own), self.normals(self.own)[:, 0]
        if not np.isfinite(values).all():
            return
        ends = self.own - values.clip(None, 0) / np.where(slopes == 0, 1.0, slopes)
        self.lower = np.maximum(self.lower, ends.max(initial=-np.inf, where=slopes < 0))
        self.upper = np.minimum(self.upper, ends.min(initial=np.inf, where=slopes > 0))
        self.rows = self.rows[:0]

    @cached_property
    def _stated(self) -> tuple[np.ndarray, np.ndarray]:
        """Each of those rows once, and whether it is an equation."""
        if self._coupling is None:
            return np.empty(0, int), np.empty(0, bool)
        self._coupling.prepare(self._inside)
        owners = self._coupling.owners
        rows = np.arange(owners.size)
        if self.index is not None:
            rows = np.flatnonzero(np.isin(owners, (self.index, SHARED)))
        return rows, self._coupling.is_equality[rows]

    @cached_property
    def _sides(self) -> tuple[np.ndarray, Vector]:
        return both_sides(self._stated[1])

    def row_values(self, y: Vector) -> Vector:
        coupling = self._coupling
        if coupling is None or not self.rows.size:
            return np.empty(0)
        if self._last_rows[0] != y.tobytes():

            def values() -> Vector:
                every = np.zeros(coupling.owners.size)
                for owners, rows, point in self._seen_by_owners(y):
                    every[rows] = coupling.values(point, owners)
                return self._sides[1] * every[self.rows]

            self._last_rows = y.tobytes(), self._guarded(values, np.full(self.rows.size, np.inf))
        return self._last_rows[1]

    def _seen_by_owners(self, y: Vector) -> Iterator[tuple[tuple[int, ...], np.ndarray, Vector]]:
        """Owners of constraint functions, their rows, and the point at which they take them.

        In a joint move, each player's own constraints still see the others at x.
        """
        assert self._coupling is not None
        if self.index is not None:
            yield (self.index, SHARED), self._stated[0], self.moved(y)
            return
        for owner in np.unique(self._coupling.owners).tolist():
            block = self.block if owner == SHARED else self.run.f.players[owner].block
            point = self._inside.copy()
            point[block] = y[block]
            yield (owner,), np.flatnonzero(self._coupling.owners == owner), point

    def feasible(self, points: Vector, row_values: Vector) -> np.ndarray:
        """`meets_constraints` for many points, from a table of their `row_values`."""
        if not self.rows.size:
            return np.ones(len(points), bool)
        excess = row_values - self._allowed
        is_met = excess.max(axis=1) <= 0
        # Only a row that is broken by far less than its own size may be so by rounding.
        for i in np.flatnonzero(~is_met & (excess <= 1e-6 * self.row_sizes).all(axis=1)):
            y = points[i]
            is_near = largest((y - self.own) / self.scale) < 0.01
            normals = self.row_normals if is_near else self.normals(y)
            is_met[i] = (excess[i] <= MARGIN * (np.abs(normals) @ (np.abs(y) + self.scale))).all()
        return is_met

    def meets_constraints(self, y: Vector) -> bool:
        """Whether y breaks no constraint function by more than x does."""
        return not self.rows.size or bool(self.feasible(y[None], self.row_values(y)[None])[0])

    def constraints(self, y: Vector) -> tuple[Vector, np.ndarray]:
        count = min(self._stated[0].size, self.rows.size)
        values, equations = [self.row_values(y)[:count]], [self._stated[1][:count]]
        if (region := self.region) is not None:
            point, (rows, sides) = self.moved(y), region.all_rows()
            values += [rows @ point - sides, np.array([q.excess(point) for q in region.quadrics])]
            equations += [np.arange(sides.size) >= region.b_ub.size]
            equations += [np.zeros(len(region.quadrics), bool)]
        return np.concatenate(values), np.concatenate(equations)

    def constraint_gradients(self, y: Vector) -> Vector:
        gradients = [self.normals(y)[: self._stated[0].size]]
        if (region := self.region) is not None:
            gradients += [dense(region.all_rows()[0][:, self.block], y.size)]
            gradients += [q.gradient(self.moved(y))[None, self.block] for q in region.quadrics]
        return np.vstack(gradients)

    def within_tangents(self, region: Region) -> Region:
        """The region within the tangents of the constraint functions, moved out to x if need be."""
        normals = np.zeros((self.rows.size, self.x.size))
        normals[:, self.block] = self.row_normals
        offsets = normals @ self._inside - self.row_values(self.own).clip(None, 0)
        kept = normals.any(axis=1)
        return region.cut(HalfSpaces(normals[kept], offsets[kept]))

    def total(self, by_variable: Vector) -> Vector:
        """The sum over the variables behind each entry of `rises`."""
        return by_variable if self.is_separable else by_variable.sum(keepdims=True)

    def longest(self, move: Vector) -> Vector:
        """The length of a move behind each entry of `rises`, relative to each variable."""
        lengths = np.abs(move) / self.scale
        return lengths if self.is_separable else lengths.max(keepdims=True)

    @cached_property
    def level(self) -> Vector:
        """The cost at x itself, from which `rises` are measured."""
        return self._costs(self.own)

    @cached_property
    def _undefined(self) -> Vector:
        return np.full(self.level.size, np.inf)

    def _costs(self, y: Vector) -> Vector:
        if self.player is not None:
            return np.array([self.player.pays(self.x, y)])
        oracle, x = self.run.oracle, self.x
        costs = oracle.linear_gradient(x, (x + y) / 2) * (y - x)
        return self.total(costs) + sum(self.total(summand(y)) for summand in self._summands)

    @cached_property
    def _summands(self) -> list[Callable[[Vector], Vector]]:
        return [term.summands(self.x)[1] for term in self.run.oracle.rest]

    @cached_property
    def _projection(self) -> Program:
        assert self.region is not None
        return Program(self.region)

    @cached_property
    def _allowed(self) -> Vector:
        return self.row_values(self.own).clip(0)

    @cached_property
    def row_sizes(self) -> Vector:
        return np.abs(self.row_values(self.own)) + np.abs(self.row_normals) @ self.scale

    @cached_property
    def row_normals(self) -> Vector:
        """The gradients of the constraint functions at x that the residual rests on."""
        return self.normals(self.own)

    def normals(self, y: Vector) -> Vector:
        """The gradients of the constraint functions at y, or zeros where they are undefined."""
        coupling, none = self._coupling, np.zeros((self.rows.size, y.size))
        if coupling is None or not self.rows.size:
            return none

        def normals() -> Vector:
            every = np.zeros((coupling.owners.size, y.size))
            for owners, rows, point in self._seen_by_owners(y):
                every[rows] = dense(coupling.slopes(point, owners)[0][rows][:, self.block], y.size)
            return self._sides[1][:, None] * every[self.rows]

        return self._guarded(normals, none)

    def _guarded(self, compute: Callable[[], Vector], otherwise: Vector) -> Vector:
        seconds_left()
        try:
            return compute()
        except TimeLimitError:
            raise
        except Exception:  # Far from x, or outside C, a user's function may fail in any way.
            return otherwise


def are_coupled(run: Run) -> bool:
    """Whether a shared constraint ties two players together, so that they may move jointly."""
    region, players, coupling = run.region, run.f.players, run.coupling()
    if coupling is not None and len(players) > 1 and SHARED in coupling.owners:
        return True
    owner = np.zeros(region.size, int)
    for i, player in enumerate(players):
        owner[player.block] = i
    blocks = [part.block for part in region.quadrics]
    blocks += [part.block for part in region.symbolic]
    blocks += [part.block for part in region.projected]
    if any(np.ptp(owner[block]) for block in blocks):
        return True
    rows = region.all_rows()[0]
    return bool((sum(_involves(rows, player.block) for player in players) > np.ones(1)).any())


def _is_separable(run: Run, x: Vector) -> bool:
    terms = run.oracle.rest
    is_by_variable = all(term.summands(x)[0].size == x.size for term in terms)
    return x.size > 1 and is_by_variable and run.oracle.hessian.ndim < 2


def _involves(rows: Matrix, block: slice) -> np.ndarray:
    return abs(rows[:, block]) @ np.ones(block.stop - block.start) > 0


def _seen_by(region: Region, block: slice, x: Vector) -> Region | None:
    """The constraints on a block, with all else fixed at x. None if they are its bounds alone."""
    if region.is_box:
        return None

    def overlaps(other: slice) -> bool:
        return other.start < block.stop and block.start < other.stop

    lower, upper = x.copy(), x.copy()
    lower[block], upper[block] = region.lower[block], region.upper[block]
    A_ub = region.A_ub[ub := np.flatnonzero(_involves(region.A_ub, block))]
    A_eq = region.A_eq[np.flatnonzero(_involves(region.A_eq, block))]
    # x may break a row by its rounding, and the mover may then do so too.
    seen = replace(
        Region(lower, upper, A_ub, np.maximum(region.b_ub[ub], A_ub @ x), A_eq, A_eq @ x),
        quadrics=tuple(part for part in region.quadrics if overlaps(part.block)),
        symbolic=tuple(part for part in region.symbolic if overlaps(part.block)),
        projected=tuple(part for part in region.projected if overlaps(part.block)),
    )
    return None if seen.is_box else seen
