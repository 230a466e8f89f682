"""Nash games, with shared constraints and with each player's own."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from time import perf_counter
from typing import Any

import numpy as np

from kyfan._numerics.arrays import Vector, largest
from kyfan._numerics.calls import require_callable
from kyfan._numerics.deadline import Deadline, seconds_left
from kyfan._numerics.inputs import common_size
from kyfan._tables.tabular import Tabular
from kyfan.core.certifier import Certifier
from kyfan.core.coupling import SHARED, Coupling
from kyfan.core.first_order import FirstOrder
from kyfan.core.problem import checked_point
from kyfan.core.residual import FAILURES, violation
from kyfan.core.responses import Responses, distance_outside, nearest_in_set
from kyfan.core.sets import Box, ConvexSet, require_plain
from kyfan.errors import InputError, TimeLimitError
from kyfan.models.game_coupling import Constraint, GameCoupling, constraints_of
from kyfan.models.game_mistakes import set_over_the_whole_x
from kyfan.models.game_names import Layout
from kyfan.models.names import Named, NamedProblem, short
from kyfan.models.players import Function, NikaidoIsoda, Player

#: x is outside the constraint functions if it is further than a solver may leave it.
OUTSIDE = 1e-7


class Play:
    """What a point means to the players. If they have names, the first three go by name.

    Each is computed when it is first read.

    Attributes
    ----------
    strategies, costs
        Each player's part of x, and cost.
    gains
        How far each player could cut their cost by moving alone, within their set and their own
        and the shared constraints. Without convexity it is the most that the certificate's search
        finds. NaN outside C, and where the search fails.
    prices
        The multiplier of each shared constraint, which all players face alike: inequality rows,
        then equality rows, then curved constraints. Bounds have none.
    outside
        How far x is from meeting the constraints, or 0 if it meets them.
    """

    def __init__(self, game: "Game", point: FirstOrder, seconds: float) -> None:
        self._game, self._point, self._seconds = game, point, seconds
        self.strategies = game._layout.strategies(point.x)
        self.costs = game._layout.by_player(point.costs)

    @cached_property
    def gains(self) -> Any:
        gains = np.full(self._game._layout.count, np.nan)
        if not self.outside:
            run = self._point.require_unchanged()
            deadline = Deadline(perf_counter() + self._seconds)
            with np.errstate(all="ignore"), suppress(TimeLimitError, *FAILURES), deadline:
                inside = nearest_in_set(run, self._point.x)
                responses = Responses(run, inside, inside)
                for i in range(gains.size):
                    with suppress(*FAILURES):
                        gains[i] = responses.best(i).gain
            seconds_left()  # This may be a part of a run, whose own time is up.
        return self._game._layout.by_player(gains)

    @cached_property
    def prices(self) -> Vector:
        game, point = self._game, self._point
        if not (game._shared or any(one.owner == SHARED for one in game._constraints)):
            return np.empty(0)
        from kyfan.core.constraint_rows import of_second
        from kyfan.core.multipliers import multipliers_of

        found = multipliers_of(point)
        parts = list(found.shared.values()) if isinstance(found.shared, Named) else [found.shared]
        if game._shared:
            own, shared = (C.region(point.x.size) for C in (game._own, game._shared))
            of_sets = np.concatenate([found.ub, found.eq, found.curved])
            parts.insert(0, of_sets[of_second(own, shared, point.x)])
        prices = np.concatenate([np.ravel(part) for part in parts])
        return np.full(prices.size, np.nan) if self.outside else prices

    @cached_property
    def outside(self) -> float:
        point = self._point
        with np.errstate(all="ignore"):
            try:
                distance = distance_outside(point.problem, point.x)
            except FAILURES:
                return np.inf
            if distance or not self._game._constraints:
                return distance
            if point.tangent is None:
                return np.inf
            distance = violation(point.tangent, point.region, point.x, OUTSIDE)
        return distance if distance > OUTSIDE + 1e-9 * largest(point.x) else 0.0

    def __repr__(self) -> str:
        layout, rows = self._game._layout, []
        for i, key in enumerate(layout.keys):
            name = key if layout.is_named else str(i + 1)
            cost, gain = f"{self.costs[key]:.8g}", f"{self.gains[key]:.1e}"
            rows.append([name, cost, gain, _shown(self.strategies[key])])
        lines = [Tabular(["player", "cost", "gain", "strategy"], rows, "<>><").text()]
        if self.prices.size:
            lines.append(f"prices: {np.array2string(self.prices, precision=6)}")
        if self.outside > 0:
            lines.append(f"No equilibrium: x lies {self.outside:.3g} outside the feasible set.")
        return "\n".join(lines)


class Game(NamedProblem):
    """Player i picks xᵢ in Cᵢ to minimise θᵢ(x), given the choices of the others.

    The bifunction is f(x, y) = Σ θᵢ(yᵢ, x₋ᵢ) − θᵢ(x), minus that of Nikaido and Isoda. With shared
    constraints its solutions are the variational equilibria, at which all players face the same
    prices. `result.details` holds `strategies`, `costs`, `gains` and `prices`.

    Parameters
    ----------
    costs
        One function for each player, of the whole vector x = (x₁, x₂, …). In a dict, the players
        have names: every function then receives x by name, as `x["north"]`, and `sets`,
        `constraints`, `equations`, `gradients` and `start` may be dicts too.
    sets
        Each player's own set, or one set for all alike. A set that fits any size, such as
        `Box(0, None)`, stands for one variable. The default is one free variable each. A named
        player may have a dict of sets, one for each variable, as in `x["north"]["output"]`.
        A named variable has the shape of its bounds.
    constraints
        For each player, a function of the whole x whose values must be at most 0, a list or a
        dict of such functions, or None. They restrict that player alone, at the player's own
        prices, which are `result.multipliers.own`. A solution is a generalised Nash equilibrium.
    equations
        As `constraints`, for functions whose values must be 0. Each value has one multiplier, of
        either sign. Under the key "shared" they restrict every player at one price.
    gradients
        For each player, a function of x that gives the gradient of θᵢ in xᵢ, or None. It may return
        the names and shapes of the player's variables. Without it the cost is traced. If that
        fails, finite differences stand in.
    shared
        A set, such as a `Polyhedron`, that the whole of x must lie in. Or functions, as in
        `constraints`, that restrict every player at one price.
    convex
        False if a cost is not convex in its player's variables. The method then takes no prox
        steps, and the certificate always searches for a better response.
    **options
        As for `Problem`: `start`, `solution` and `name`.
    """

    def __init__(
        self,
        costs: Sequence[Function] | Mapping[str, Function],
        sets: ConvexSet | Sequence[Any] | Mapping[str, Any] | None = None,
        *,
        constraints: Sequence[Any] | Mapping[str, Any] | None = None,
        equations: Sequence[Any] | Mapping[str, Any] | None = None,
        gradients: Sequence[Function | None] | Mapping[str, Function | None] | None = None,
        shared: Any = None,
        convex: bool = True,
        **options: Any,
    ) -> None:
        self._layout = layout = Layout(costs, Box() if sets is None else sets)
        self._players = []
        for key, title, block, gradient in zip(
            layout.keys,
            layout.titles,
            layout.blocks,
            layout.each("gradients", gradients),
            strict=True,
        ):
            require_callable(f"costs[{key!r}]", costs[key])
            if gradient is not None:
                require_callable(f"gradients[{key!r}]", gradient)
                gradient = layout.gradient(key, gradient)
            self._players.append(Player(title, layout.of_vector(costs[key]), gradient, block))
        self._own, self._shared = layout.set, shared if isinstance(shared, ConvexSet) else None
        if not (
            shared is None or self._shared or callable(shared) or isinstance(shared, dict | list)
        ):
            raise InputError(
                f"shared must be a set such as Box(0, 1) or a function, not {shared!r:.60}."
            )
        if self._shared:
            require_plain("shared", self._shared)
        self._constraints = _functions(
            layout, constraints, equations, None if self._shared else shared
        )
        if advice := set_over_the_whole_x(self._players, layout):
            warnings.warn(advice, stacklevel=2)
        common_size(
            {"the players' x": layout.size, "shared": shared.size if self._shared else None}
        )
        f = NikaidoIsoda(self._players, layout.size, convex=convex)
        feasible = self._own & shared if self._shared else self._own
        super().__init__(f, feasible, layout.names if layout.is_named else None, **options)

    def coupling(self) -> Coupling | None:
        if not self._constraints:
            return None
        return GameCoupling(self._constraints, self._layout, self.region)

    def describe(self, x: Vector) -> Any:
        """Return the `Play` at any point x, solved or not."""
        x = checked_point(self, "x", x)
        with np.errstate(all="ignore"):
            certifier = Certifier(self, x.size)
            point = FirstOrder.of(certifier.run, x, certifier.estimate(x).bound)
        play = Play(self, point, np.inf)
        # These call the user's functions, so they are read before any data can change.
        _ = play.gains, play.prices
        return play

    def details(self, point: FirstOrder, seconds: float) -> Any:
        return Play(self, point, seconds)


def _functions(layout: Layout, constraints: Any, equations: Any, shared: Any) -> list[Constraint]:
    """The constraints that are functions: each player's in turn, and then the shared ones."""
    shared_equations = None
    if isinstance(equations, Mapping) and "shared" not in layout.keys:
        shared_equations = equations.get("shared")
        equations = {key: given for key, given in equations.items() if key != "shared"} or None
    limits, equations = layout.each("constraints", constraints), layout.each("equations", equations)
    found = []
    for i in range(layout.count):
        found += constraints_of(layout, i, limits[i], equations[i])
    return found + constraints_of(layout, SHARED, shared, shared_equations)


def _shown(strategy: Any) -> str:
    if isinstance(strategy, Named):
        return ", ".join(f"{name} = {short(values)}" for name, values in strategy.items())
    return short(strategy)
