"""Best responses, and the gap: how far f(x, ·) can fall on C."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from kyfan._numerics.arrays import EPS, Vector, largest
from kyfan._numerics.eigenvalues import least_eigenvalue
from kyfan._numerics.program import Program
from kyfan._numerics.region import Goal, Region
from kyfan.core.deviation import Response, Search
from kyfan.core.local_search import SLSQP_LIMIT
from kyfan.core.mover import Mover, are_coupled
from kyfan.core.problem import Problem, checked_point, require_fixed_set
from kyfan.core.prox import Prox
from kyfan.core.residual import Linearised, prox_over
from kyfan.core.run import Run
from kyfan.core.slopes import Slopes
from kyfan.errors import EmptySetError, NonFiniteError, SubproblemError

#: The most that a step of the proximal point method grows at once, and the most steps.
GROWTH, STEPS = 100, 60
#: Moves that are this many times all the numbers of x and C, and do not shrink, never end.
UNBOUNDED = 1e6
#: The least accuracy, relative to the point, that a longer step must keep to be worth taking.
ACCURACY = 1e-6


def gap(problem: Problem, x: Any) -> float:
    """Return the gap −min { f(x, y) : y ∈ C }, which is zero exactly at a solution.

    It may be infinite, and for an x outside C it is at least the distance to C. Where f(x, ·) is
    not convex the minimum is the best that the certificate's search finds, so the true gap may be
    larger.
    """
    x = checked_point(problem, "x", x)
    require_fixed_set(problem, "gap", "Use game.describe(x).gains.")
    run = Run(problem, x.size)
    with np.errstate(all="ignore"):
        inside = _without_rounding(run, x, run.projection.projection(x, 1e-8).point)
        responses = Responses(run, x, inside)
        gain = sum(responses.best(index).gain for index in responses.movers())
        return max(gain - run.value(x, inside), largest(x - inside))


class Responses:
    """The responses to x, for the certificate, the default method, `gap` and a game's `gains`.

    A mover is a player's index, or None for all of y at once. Each starts from the point `inside`
    C, which is x unless x lies outside. `explained` is the relative error that x may have.
    """

    def __init__(
        self, run: Run, x: Vector, inside: Vector | None = None, explained: float = ACCURACY
    ) -> None:
        self.run, self.x, self._explained = run, x, explained
        self._inside = inside
        run.derivatives.start_at(x)

    def movers(self) -> list[int | None]:
        """Those whose separate moves make up all of C.

        Players who share a constraint function must pay one price for it. Their gradients show
        that, unless a cost has an untraced kink. Then they move jointly, as on a shared set.
        """
        run = self.run
        is_joint = not run.f.players or are_coupled(run)
        if is_joint and run.stated_coupling is not None:
            is_joint = not run.oracle.is_exact() and self._may_have_kink()
        return [None] if is_joint else list(range(len(run.f.players)))

    def searches(self) -> Iterator[Search]:
        """The samples of each mover's cost that is not proved convex."""
        yield from self._separate_searches
        is_plain = all(one.is_plain and one.mover.region is None for one in self._separate_searches)
        if self.run.f.players and not is_plain and self.movers() == [None]:
            yield self._search(None)

    def best(self, index: int | None) -> Response:
        """The mover's best response, as a whole point. Its gain is infinite if it has no bound."""
        mover = self._mover(index)
        is_large, search = mover.own.size > SLSQP_LIMIT, None
        if not self._is_proved(index):
            search = self._unless_plain(self._search(index, within_bounds=is_large))
        if search is None or (search.is_plain and is_large):
            with suppress(NonFiniteError, SubproblemError, EmptySetError):
                if (found := self._by_prox(mover)) is not None:
                    return found
        if search is None or search.mover.is_relaxed:
            search = self._search(index)
        search.descend()
        found = search.best
        if found.is_unbounded:
            # Far enough out, the last digits of the gradient add up to any gain.
            found = search.refutation or Response(mover.own, 0.0)
            nearer = mover.own + (found.point - mover.own) / 1000
            if found.is_unbounded and found.gain > -1.01 * mover.cost(nearer):
                found = found._replace(gain=np.inf)
        return found._replace(point=mover.moved(found.point))

    def has_corner(self) -> bool:
        """Whether some mover is at a corner or a jump that no subgradient describes."""
        return any(search.needs_values for search in self.searches())

    @cached_property
    def inside(self) -> Vector:
        return nearest_in_set(self.run, self.x) if self._inside is None else self._inside

    @cached_property
    def slopes(self) -> Slopes | None:
        """None if f(x, ·) has no gradient at x."""
        try:
            return Slopes(self.run, self.run.region.clip(self.x))
        except NonFiniteError:
            return None

    def _may_have_kink(self) -> bool:
        """Whether a cost has a kink at x, or all seem convex, so that joint moves do no harm."""
        searches = self._separate_searches
        if not any(one.bends_down for one in searches):
            return True
        return any(one.needs_values and not one.corner.is_jump.any() for one in searches)

    @cached_property
    def _separate_searches(self) -> list[Search]:
        """Those of each player, or with no players that of f.

        They are first taken within the bounds alone, which needs no projection.
        """
        players, found = self.run.f.players, []
        for index in range(len(players)) if players else [None]:
            if not self._is_proved(index):
                found.append(self._unless_plain(self._search(index, within_bounds=True)))
        return found

    def _unless_plain(self, search: Search) -> Search:
        """The search on C, unless this one within the bounds has shown all that there is."""
        if search.is_plain or not search.mover.is_relaxed:
            return search
        on_set = self._search(search.mover.index)
        # Rays within C are shorter, and may miss what these have seen.
        on_set.is_plain &= not search.bends_down
        return on_set

    def _mover(self, index: int | None, within_bounds: bool = False) -> Mover:
        return Mover(self.run, self.x, self.inside, index, within_bounds=within_bounds)

    def _search(self, index: int | None, within_bounds: bool = False) -> Search:
        mover = self._mover(index, within_bounds)
        watched = np.flatnonzero(self._unproved_rows[mover.rows])
        return Search(mover, self.slopes, self._explained, watched)

    def _is_proved(self, index: int | None) -> bool:
        """Whether the mover's problem is convex, with a true subgradient at x."""
        if index is None:
            return all(blocks.all() for blocks in self._proofs) and self.run.oracle.is_convex
        if not (self.run.oracle.is_convex and self._proofs[0][index]):
            return False
        return (
            not self._unproved_rows.any() or not self._unproved_rows[self._mover(index).rows].any()
        )

    @cached_property
    def _proofs(self) -> list[np.ndarray]:
        return [self.run.derivatives.proved_convex(term, self.x) for term in self.run.oracle.rest]

    @cached_property
    def _unproved_rows(self) -> np.ndarray:
        """The constraint functions that bind at x, and are not proved convex."""
        if (coupling := self.run.coupling()) is None:
            return np.empty(0, bool)
        inside = self.inside
        radius = self._explained * max(largest(inside), 1.0)  # The distance test allows as much.
        try:
            binds = Linearised(self.run, inside, radius).binds(inside)
        except NonFiniteError:
            binds = np.ones(coupling.owners.size, bool)
        return binds & ~coupling.proved_rows(inside).is_convex if binds.any() else binds

    def _by_prox(self, mover: Mover) -> Response | None:
        """The minimum of a convex cost, or None if it has none or the constraints are curved."""
        run, inside, coupling = self.run, self.inside, self.run.coupling()
        region = mover.region or Region.of(inside.size)
        region = region.within(mover.moved(mover.lower), mover.moved(mover.upper))
        if coupling is not None and mover.rows.size:
            if not coupling.proved_rows(inside).is_affine[mover.rows].all():
                return None
            region = mover.within_tangents(region)
        prox = run.prox() if mover.index is None else prox_over(run, region)
        if (y := best_response(run, prox, self.x, inside)) is None:
            return None
        return Response(y, max(0.0 - mover.cost(y[mover.block]), 0.0))


def nearest_in_set(run: Run, x: Vector) -> Vector:
    """The projection of x on C, from which responses start."""
    return _without_rounding(run, x, run.project(x))


def _without_rounding(run: Run, x: Vector, nearest: Vector) -> Vector:
    """Undo what a projection moves by rounding alone. A fixed cost tells 0 from 1e-15."""
    return np.where(np.abs(nearest - x) <= 16 * EPS * largest(x), run.region.clip(x), nearest)


def distance_outside(problem: Problem, x: Vector) -> float:
    """The distance from x to C, or 0 if no variable is further out than a solver may leave it."""
    nearest = Program(problem.set.region(x.size), problem.metric).projection(x, 1e-8).point
    return largest(x - nearest) if is_outside(x, nearest).any() else 0.0


def is_outside(x: Vector, nearest: Vector) -> np.ndarray:
    """Which variables are further from the nearest point of a set than a solver may leave them."""
    return np.abs(x - nearest) > 1e-7 + 1e-9 * np.abs(x)


def best_response(problem: Problem, prox: Prox, x: Vector, start: Vector) -> Vector | None:
    """A minimiser of f(x, ·) over C, by the proximal point method, or None if there is none."""
    slopes = np.abs(problem.field(x))
    horizon = UNBOUNDED * (1 + max(largest(x), _extent(problem.region)))
    y, step, longest = start, GROWTH / max(largest(slopes), 1.0), np.inf
    # The gentlest slope needs so long a step to show a move.
    needed = GROWTH * (1 + largest(x)) / slopes.min(initial=np.inf, where=slopes > 0)
    moved = before = np.inf
    for _ in range(STEPS):
        size = 1 + largest(y)
        try:
            found = prox.solve(x, y, step, Goal(ACCURACY * size))
        except SubproblemError:
            # The step is too long for a concave f(x, ·), or for the solver.
            step = longest = step / 4
            continue
        move = np.abs(found.point - y)
        if (move <= 1e-12 * np.abs(y) + found.error).all() and moved < np.inf:
            if step >= min(needed, longest) or found.error > ACCURACY * size / GROWTH**2:
                return found.point if found.error <= 1e-12 * size else y
            step *= GROWTH
            continue
        y, before, moved = found.point, moved, largest(move)
        # Long steps cost accuracy, so they grow only while the moves shrink slowly.
        if moved > before / GROWTH or before == np.inf:
            step = min(step * min(GROWTH, horizon / (moved or 1.0)), longest)
    if moved == np.inf:
        raise SubproblemError("No prox step could be taken from x.")
    return y if moved < 0.9 * before or moved < horizon / GROWTH else None


def _extent(region: Region) -> float:
    """The largest coordinate that the numbers of the constraints suggest."""
    bounds = np.abs(np.append(region.lower, region.upper))
    sizes = [bounds.max(initial=0, where=bounds < np.inf)]
    sizes += [largest(q.center) + least_eigenvalue(q.shape) ** -0.5 for q in region.quadrics]
    if region.rows:
        from scipy import sparse

        rows, sides = region.all_rows()
        inverses = sparse.csr_array(abs(rows))
        terms = inverses @ np.full(region.size, max(*sizes, 1.0)) + np.abs(sides)
        inverses.eliminate_zeros()
        inverses.data = 1 / inverses.data
        sizes.append((terms * inverses.max(axis=1).toarray().ravel()).max())
    return float(max(sizes))
