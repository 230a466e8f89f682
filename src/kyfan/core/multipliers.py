"""The multipliers of a point's constraints, as `result.multipliers` gives them."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import compress, islice
from typing import Any, NamedTuple

import numpy as np

from kyfan._numerics.arrays import Vector
from kyfan._tables.tabular import Tabular
from kyfan.core.certifier import Certifier
from kyfan.core.constraint_rows import ConstraintKind, ConstraintRows
from kyfan.core.first_order import FirstOrder
from kyfan.core.multiplier_fit import MultiplierFit, fit_multipliers
from kyfan.core.problem import Problem
from kyfan.core.run import Run
from kyfan.errors import EmptySetError, NonFiniteError, SubproblemError

#: A printed table is cut after this many rows.
SHOWN = 40
NOT_UNIQUE = "Where a multiplier is not unique, one valid value is given."
NOT_KNOWN = (
    "A multiplier is not known where x is no solution, f is undefined or jumps, or a constraint "
    "has no gradient."
)


@dataclass(frozen=True, eq=False)
class Multipliers:
    """The m in F + A_ubᵀ ub + A_eqᵀ eq − lower + upper + Σ curvedⱼ ∇cⱼ = 0.

    F is the vector of partial derivatives of f(x, ·) at x, weights included, and at a kink it is a
    subgradient that fits. NaN marks a multiplier that is not known.

    Attributes
    ----------
    ub, eq
        One for each row, in the order in which the set was written.
    lower, upper
        One for each variable, and 0 where it has no such bound. Names index them too, as in
        `upper["north"]["output"]`.
    curved
        One for each ball or ellipsoid, written as ‖x − center‖²/radius² ≤ 1 or its like, then one
        for each entry of a nonlinear cvxpy constraint, and NaN for each set of your own.
    own, shared
        For a game whose constraints are functions: each player's multipliers, and the common ones.
        What was given by name comes back by name, in the shape that its function returns.
    not_unique
        The labels, such as "ub[2]", of the multipliers for which other values would do as well.

    Notes
    -----
    A slack constraint has 0. The value is NaN if x is no solution, or if the constraint has no
    gradient. Multipliers are those of the problem as it was solved, even if data that your
    functions read change later. Only at a kink are the functions called again, and there changed
    data raise an `InputError`.
    """

    ub: Vector
    eq: Vector
    lower: Vector
    upper: Vector
    curved: Vector
    own: Any = ()
    shared: Any = ()
    not_unique: tuple[str, ...] = ()
    _listed: Mapping[str, Any] = field(default_factory=dict, repr=False)

    @property
    def unique(self) -> bool:
        """Whether every multiplier is known, and no other values would do."""
        return not self.not_unique and not np.isnan(list(self._listed.values())).any()

    def __repr__(self) -> str:
        return self._table().text() if self._listed else "No constraint binds."

    def _repr_html_(self) -> str | None:
        return self._table().html() if self._listed else None

    def _table(self) -> Tabular:
        rows, notes = [], []
        for label, value in islice(self._listed.items(), SHOWN):
            if np.isnan(value).all():
                rows.append([label, "–", "not known"])
            else:
                numbers = "  ".join(f"{m:.6g}" for m in np.ravel(value))
                rows.append([label, numbers, "not unique" if label in self.not_unique else ""])
        if len(self._listed) > SHOWN:
            notes.append(f"And {len(self._listed) - SHOWN:,} more.")
        if self.not_unique:
            notes.append(NOT_UNIQUE)
        if any(np.isnan(value).all() for value in self._listed.values()):
            notes.append(NOT_KNOWN)
        return Tabular(["constraint", "multiplier", ""], rows, "<><", notes=notes)


class FittedPoint(NamedTuple):
    """A problem's constraints at one point, with their multipliers."""

    point: FirstOrder
    rows: ConstraintRows
    fit: MultiplierFit

    @classmethod
    def of(cls, point: FirstOrder) -> "FittedPoint":
        """Fit the multipliers. They are NaN if f is undefined at x, or if the fit fails."""
        with np.errstate(all="ignore"):
            rows = point.rows()
            if np.isfinite(point.gradient).all():
                with suppress(SubproblemError):
                    return cls(point, rows, fit_multipliers(point, rows))
        bounds = np.isfinite(np.append(point.region.lower, point.region.upper))
        exists = np.append(np.ones(rows.kinds.size, bool), bounds)
        never = np.zeros(exists.size, bool)
        return cls(point, rows, MultiplierFit(np.where(exists, np.nan, 0.0), never, never, never))

    @property
    def kinds(self) -> np.ndarray:
        """The `ConstraintKind` of each row, and then of each bound."""
        bounds = np.repeat([ConstraintKind.LOWER, ConstraintKind.UPPER], self.point.x.size)
        return np.append(self.rows.kinds, bounds)

    def arranged(self, values: Vector) -> Multipliers:
        """One number for each row and bound, sorted by the kind of its constraint."""
        kinds = self.kinds
        parts = {kind.name.lower(): values[kinds == kind] for kind in ConstraintKind}
        for bound in "lower", "upper":
            parts[bound] = self.point.problem.by_name(parts[bound])
        coupled = parts.pop("coupled")
        by_owner = {} if self.point.names is None else self.point.names.arranged(coupled)
        shown = np.flatnonzero(self.fit.binds | np.isnan(self.fit.values))
        labels = self.labels(shown)
        return Multipliers(
            **parts | by_owner,
            not_unique=tuple(compress(labels, self.fit.varies[shown].tolist())),
            _listed=dict(zip(labels, values[shown], strict=True)),
        )

    def labels(self, index: np.ndarray) -> list[str]:
        """What these constraints are called. The indices must increase."""
        point, kinds = self.point, self.kinds
        variables = point.problem.variable_names() or range(point.x.size)
        labels: list[str] = []
        for kind in ConstraintKind:
            places = (index[kinds[index] == kind] - np.searchsorted(kinds, kind)).tolist()
            name = kind.name.lower()
            if kind is ConstraintKind.COUPLED and point.names is not None:
                coupled = point.names.labels()
                labels += [coupled[i] for i in places]
            elif kind in (ConstraintKind.LOWER, ConstraintKind.UPPER):
                labels += [f"{name}[{variables[i]}]" for i in places]
            else:
                labels += [f"{name}[{i}]" for i in places]
        return labels


def multipliers_of(point: FirstOrder) -> Multipliers:
    """The multipliers at a point. Only at a kink does this call a user's function."""
    fitted = FittedPoint.of(point)
    return fitted.arranged(fitted.fit.values)


def multipliers_at(problem: Problem, x: Vector, residual: float | None = None) -> Multipliers:
    """The multipliers at any x, whose residual is computed unless it is given."""
    if residual is None:
        residual = _residual(problem, x)
    return multipliers_of(FirstOrder.of(Run(problem, x.size, near=x), x, residual))


def _residual(problem: Problem, x: Vector) -> float:
    with np.errstate(all="ignore"), suppress(NonFiniteError, SubproblemError, EmptySetError):
        return Certifier(problem, x.size, near=x).estimate(x).bound
    return np.inf
