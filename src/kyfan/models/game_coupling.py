"""Constraints g(x) ≤ 0 and equations that are functions of x, with derivatives for one run."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from kyfan._autodiff.costs import Costs
from kyfan._autodiff.differences import gradient
from kyfan._autodiff.traced import RowProofs, Traced, points_near, trace
from kyfan._numerics.arrays import EPS, Matrix, Vector, is_sparse
from kyfan._numerics.calls import call, require_callable
from kyfan._numerics.deadline import seconds_left
from kyfan._numerics.labels import Axes, axes_of, is_pandas
from kyfan._numerics.region import Region
from kyfan.core.coupling import SHARED, Tangent
from kyfan.core.derivatives import Derivatives
from kyfan.errors import InputError, NonFiniteError
from kyfan.models.game_names import Layout
from kyfan.models.names import Names, Slot, checked_names
from kyfan.models.players import NikaidoIsoda, Player


class Constraint(NamedTuple):
    function: Callable[[Vector], Any]
    #: The index of the player whom it restricts, or `SHARED`.
    owner: int
    #: Its own name, if it has one, and what messages call it.
    name: str
    title: str
    is_equality: bool

    def formula(self, x: Any) -> Any:
        """The values as a vector, with no check that would turn a trace into plain numbers."""
        g = self.function(x)
        if isinstance(g, list | tuple) and g:
            return np.hstack([np.ravel(part) if np.ndim(part) > 1 else part for part in g])
        return np.ravel(g)

    def at(self, x: Vector) -> Any:
        value = call(self.title, self.function, x)
        if not np.isfinite(value).all():
            entry = np.argwhere(~np.isfinite(value))[0].tolist() or ""
            raise NonFiniteError(
                f"{self.title}{entry} is not finite at {np.array2string(x, threshold=8)}."
            )
        return value


def constraints_of(layout: Layout, owner: int, limits: Any, equations: Any) -> list[Constraint]:
    """One owner's inequalities, and then its equations. Either all have names, or none has."""
    key = "shared" if owner == SHARED else layout.keys[owner]
    where = "shared" if owner == SHARED else f"constraints[{key!r}]"
    found = [
        Constraint(layout.of_vector(g), owner, name, title, is_equality)
        for is_equality, entries in (
            (False, _entries(where, limits)),
            (True, _entries(f"equations[{key!r}]", equations)),
        )
        for name, g, title in entries
    ]
    names = [one.name for one in found if one.name]
    if names and len(names) < len(found):
        raise InputError(f"Give both {where} and equations[{key!r}] as dicts by name, or neither.")
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{where} and equations[{key!r}] both have the name {twice[0]!r}.")
    return found


def _entries(where: str, given: Any) -> list[tuple[str, Any, str]]:
    """The name, function and title of each: from None, a function, a list or a dict of them."""
    entries: list[tuple[str, Any, str]]
    if isinstance(given, Mapping):
        entries = [(k, given[k], f"{where}[{k!r}]") for k in checked_names(where, given)]
    elif isinstance(given, list | tuple):
        entries = [("", one, f"{where}[{i}]") for i, one in enumerate(given)]
    else:
        entries = [] if given is None else [("", given, where)]
    for _, function, title in entries:
        require_callable(title, function)
    return entries


class GameRows(NamedTuple):
    """Where each player's rows lie in the vector of all the constraints, and their names."""

    layout: Layout
    #: For each player, and for the shared rows: a `Slot`, or a dict of them by name.
    own: list[Any]
    shared: Any

    def labels(self) -> list[str]:
        layout = self.layout
        titles = layout.titles if layout.is_named else [f"own[{key}]" for key in layout.keys]
        owners = *zip(self.own, titles, strict=True), (self.shared, "shared")
        return [label for places, title in owners for label in Names(places, ()).labels(title)]

    def arranged(self, values: Vector) -> dict[str, Any]:
        def part(place: Any) -> Any:
            return Names(place, ("constraint",)).view(values)

        if not self.layout.is_named:
            return {"own": tuple(map(part, self.own)), "shared": part(self.shared)}
        own = Names(dict(zip(self.layout.keys, self.own, strict=True)), ("player", "constraint"))
        return {"own": own.view(values), "shared": part(self.shared)}


class GameCoupling:
    """A game's constraint functions, as a `Coupling`. It must not outlive a run."""

    def __init__(self, constraints: Sequence[Constraint], layout: Layout, region: Region) -> None:
        self._proofs: tuple[bytes, RowProofs] | None = None
        self.constraints, self.layout, self._region = constraints, layout, region
        self._near: list[Vector] = []
        self._shapes: list[tuple[int, ...]] = []
        self._axes: list[Axes] = []
        self._kinked: Costs | None = None
        #: Where these are only some of a game's functions, what the whole calls their rows.
        self._labels: Callable[[], list[str]] | None = None
        self._last: tuple[bytes, Any] = b"", None

    def prepare(self, x: Vector) -> None:
        """Learn the number of rows, at x or wherever nearby the functions are defined."""
        if self._shapes:
            return
        near, failures = points_near(x, self._region.lower, self._region.upper), []
        for scale in 1, 1e-2, 1e2:
            for point in points_near(scale * x, self._region.lower, self._region.upper):
                try:
                    self._axes = [self._axes_at(one, point) for one in self.constraints]
                except NonFiniteError as error:
                    failures.append(error)
                    continue
                self._shapes = [tuple(map(len, axes)) for axes in self._axes]
                self._near = [point, *near[1:]]
                return
        raise failures[0]

    @cached_property
    def owners(self) -> np.ndarray:
        """The owner of each row."""
        return np.repeat([one.owner for one in self.constraints], np.diff(self._edges))

    @cached_property
    def is_equality(self) -> np.ndarray:
        return np.repeat([one.is_equality for one in self.constraints], np.diff(self._edges))

    @cached_property
    def traced(self) -> Any:
        """The traced rows gᵢ(yᵢ, x₋ᵢ) as a function of (x, y), or else why there is none."""
        return trace(self._paired, [np.append(x, x) for x in self._near])

    @property
    def is_exact(self) -> bool:
        return isinstance(self.traced, Traced)

    @property
    def has_kinks(self) -> bool:
        return self.is_exact and self.traced.has_kinks

    def values(self, x: Vector, of: Sequence[int] | None = None) -> Vector:
        """What the user's functions give: all of them, or those of these owners."""
        self.prepare(x)
        seconds_left()
        found = [np.empty(0)]
        for one, shape in zip(self.constraints, self._shapes, strict=True):
            if of is None or one.owner in of:
                if (value := one.at(x)).shape != shape:
                    raise InputError(f"{one.title} returned the shape {shape}, then {value.shape}.")
                found.append(value.ravel())
        return np.concatenate(found)

    def tangent(self, x: Vector, *, quick: bool = False) -> Tangent:
        """The rows to first order at x. If `quick`, the values come from the trace."""
        self.prepare(x)
        values = self.traced_values(x) if quick and self.is_exact else None
        if values is None or not np.isfinite(values).all():
            values = self.values(x)
        normals, jacobian, error = self.slopes(x)
        rounding = 2 * EPS * (abs(jacobian) @ np.abs(x) + np.abs(values))
        return Tangent(values, jacobian, normals, rounding, error, self.is_equality)

    def slopes(self, x: Vector, of: Sequence[int] | None = None) -> tuple[Matrix, Matrix, Vector]:
        """The normals, the Jacobian and the error. With `of`, only these owners' normals count."""
        n, count = x.size, self.owners.size
        if not self.is_exact:
            both: Any = np.full((count, 2 * n), np.nan)
        elif self._last[0] == (key := x.tobytes()):
            return self._last[1]
        elif np.isfinite((both := self.traced.jacobian(np.append(x, x))).sum()):
            self._last = key, (both[:, n:], both[:, :n] + both[:, n:], np.zeros(count))
            return self._last[1]
        # The formula for a slope may also fail where the function does not, as for a norm at 0.
        return self._differences(x, both.toarray() if is_sparse(both) else both, of)

    def moved_alone(self, x: Vector, y: Vector) -> tuple[Vector, Matrix]:
        """The traced value and normal of each row once its owner has moved alone from x to y."""
        traced, pair = self.traced, np.append(x, y)
        return traced.value(pair), traced.jacobian(pair)[:, x.size :]

    def curvature(self, x: Vector, weights: Vector) -> Matrix | None:
        """The derivative of x ↦ normalsᵀ weights, or None if it is not known."""
        if not self.is_exact:
            return None
        both = self.traced.hessian(np.append(x, x), weights, slice(x.size, None))
        return both[:, : x.size] + both[:, x.size :]

    def kinked_terms(self, x: Vector) -> Costs | None:
        if not self.has_kinks:
            return None
        if self._kinked is None:
            count = self.owners.size
            terms = [
                Player("the constraints", partial(self._term, owner), None, self._block(owner))
                for owner in np.unique(self.owners).tolist()
            ]
            multipliers = Region.of(count, lower=np.where(self.is_equality, -np.inf, 0.0))
            derivatives = Derivatives(Region.product([self._region, multipliers]))
            derivatives.start_at(np.append(x, np.ones(count)))
            self._kinked = derivatives.kinked([NikaidoIsoda(terms, x.size + count, convex=True)])
        return self._kinked

    def _term(self, owner: int, v: Any) -> Any:
        """μ · g(x) over the rows of one owner, where v = (x, μ)."""
        n = self.layout.size
        values = [one.formula(v[:n].copy()) for one in self.constraints if one.owner == owner]
        return v[n + np.flatnonzero(self.owners == owner)] @ np.concatenate(values)

    def proved_rows(self, x: Vector) -> RowProofs:
        self.prepare(x)
        if not self.is_exact:
            return RowProofs(*np.zeros((2, self.owners.size), bool))
        if self._proofs is None or self._proofs[0] != x.tobytes():
            is_affine, is_convex = self.traced.proved_rows(x, self._region)
            # The points that meet an equation form a convex set only if it is affine.
            is_convex = np.where(self.is_equality, is_affine, is_convex)
            self._proofs = x.tobytes(), RowProofs(is_affine, is_convex)
        return self._proofs[1]

    def jointly_proved_rows(self, x: Vector) -> RowProofs:
        self.prepare(x)
        if not self.is_exact:
            return RowProofs(*np.zeros((2, self.owners.size), bool))
        is_affine, is_convex = self.traced.jointly_proved_rows(x, self._region)
        return RowProofs(is_affine, np.where(self.is_equality, is_affine, is_convex))

    def traced_values(self, x: Vector) -> Vector:
        return self.traced.value(np.append(x, x))

    def whole_functions(self, rows: np.ndarray) -> np.ndarray:
        is_whole = [part.all() for part in np.split(rows, self._edges[1:-1])]
        return np.repeat(is_whole, np.diff(self._edges))

    def without(self, rows: np.ndarray) -> "GameCoupling":
        parts = zip(self.constraints, np.split(rows, self._edges[1:-1]), strict=True)
        rest = GameCoupling(
            [one for one, part in parts if not part.any()], self.layout, self._region
        )
        rest.prepare(self._near[0])
        rest._labels = lambda: list(compress(self.labels(), ~rows))
        return rest

    def holds_at(self, x: Vector) -> bool:
        """Whether the functions still do what their trace does."""
        # A binding row is 0 at x, so only points around x give the scale of its rounding.
        pairs = [np.append(y, y) for y in (x, *self._near)]
        return not self.is_exact or self.traced.holds_at(pairs)

    @cached_property
    def names(self) -> GameRows:
        own = [self._places(i) for i in range(self.layout.count)]
        return GameRows(self.layout, own, self._places(SHARED))

    def labels(self) -> list[str]:
        return self._labels() if self._labels else self.names.labels()

    def _places(self, owner: int) -> Any:
        mine = [k for k, one in enumerate(self.constraints) if one.owner == owner]
        places = [Slot(self._edges[k], self._axes[k]) for k in mine]
        if not mine:
            return Slot(0, (range(0),))
        if self.constraints[mine[0]].name:
            return {self.constraints[k].name: place for k, place in zip(mine, places, strict=True)}
        if len(places) == 1 and places[0].axes:
            return places[0]
        return Slot(places[0].start, (range(places[-1].stop - places[0].start),))

    @cached_property
    def _edges(self) -> list[int]:
        return np.cumsum([0, *(int(np.prod(shape)) for shape in self._shapes)]).tolist()

    def _block(self, owner: int) -> slice:
        return slice(0, self.layout.size) if owner == SHARED else self.layout.blocks[owner]

    def _axes_at(self, one: Constraint, x: Vector) -> Axes:
        """The shape of a constraint's values, with their labels if they come from pandas."""
        returned = []

        def kept(x: Vector) -> Any:
            returned.append(one.function(x))
            return returned[0]

        numbers = call(one.title, kept, x)
        if np.asarray(returned[0]).dtype == bool:
            goal, relation = ("0", "==") if one.is_equality else ("at most 0", "<=")
            raise InputError(
                f"{one.title} returned True or False. Return g(x), which is to be {goal}: "
                f"for a {relation} b, return a - b."
            )
        return axes_of(returned[0] if is_pandas(returned[0]) else numbers)

    def _paired(self, pair: Any) -> Any:
        n, found = self.layout.size, []
        for one in self.constraints:
            index = np.arange(n)
            index[self._block(one.owner)] += n
            found.append(one.formula(pair[index]))
        return np.concatenate(found)

    def _differences(self, x: Vector, both: Vector, of: Any) -> tuple[Vector, Vector, Vector]:
        """`slopes`, with differences for each row that is not finite in the paired Jacobian."""
        n, bounds = x.size, (self._region.lower, self._region.upper)
        is_missing, error = ~np.isfinite(both.sum(axis=1)), np.zeros(len(both))
        both[is_missing] = 0.0
        for one, start, stop in zip(self.constraints, self._edges, self._edges[1:], strict=False):
            if of is not None and one.owner not in of:
                continue
            own, seen = self._block(one.owner), dict[bytes, Vector]()
            others = [part for part in (slice(0, own.start), slice(own.stop, n)) if x[part].size]
            for j in map(int, start + np.flatnonzero(is_missing[start:stop])):
                entry = partial(_entry, one, seen, j - start)
                both[j, n:][own], error[j] = gradient(entry, x, *bounds, own)
                for part in others if of is None else ():
                    with suppress(NonFiniteError):
                        both[j, part] = gradient(entry, x, *bounds, part)[0]
        return both[:, n:], both[:, :n] + both[:, n:], error


def _entry(constraint: Constraint, seen: dict[bytes, Vector], j: int, x: Vector) -> float:
    """One value of a constraint. Its other values will be asked for at the same points."""
    if (key := x.tobytes()) not in seen:
        seconds_left()
        seen[key] = constraint.at(x).ravel()
    return float(seen[key][j])
