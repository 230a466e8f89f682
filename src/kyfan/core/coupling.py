"""Constraints g(x) ≤ 0 and g(x) = 0 that are functions of the whole x, as the core sees them."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from kyfan._autodiff.costs import Costs
from kyfan._autodiff.traced import RowProofs
from kyfan._numerics.arrays import Matrix, Vector, scale_rows

#: The owner of a constraint that all players share, at one price.
SHARED = -1
#: A message names at most this many constraints or variables.
NAMED = 6


class Tangent(NamedTuple):
    """The constraints to first order at a point."""

    values: Vector
    jacobian: Matrix
    #: The Jacobian, with zeros outside the variables that each row restricts.
    normals: Matrix
    #: The rounding error of each value, and the error that differences leave in each normal.
    rounding: Vector
    error: Vector
    #: For each row, whether it states g(x) = 0, and so has a multiplier of either sign.
    is_equality: np.ndarray

    def as_inequalities(self) -> "Tangent":
        """Every row as g(x) ≤ 0, followed by −g(x) ≤ 0 for each equation."""
        if not self.is_equality.any():
            return self
        rows, signs = both_sides(self.is_equality)
        jacobian, normals = (scale_rows(signs, one[rows]) for one in (self.jacobian, self.normals))
        errors = self.rounding[rows], self.error[rows]
        return Tangent(
            signs * self.values[rows], jacobian, normals, *errors, np.zeros(rows.size, bool)
        )


def both_sides(is_equality: np.ndarray) -> tuple[np.ndarray, Vector]:
    """The row and sign of each inequality of `Tangent.as_inequalities`."""
    rows = np.append(np.arange(is_equality.size), np.flatnonzero(is_equality))
    return rows, np.where(np.arange(rows.size) < is_equality.size, 1.0, -1.0)


class RowNames(Protocol):
    """The names of the rows. It holds no function or trace, so a result may keep it."""

    def labels(self) -> list[str]:
        """What each row is called."""

    def arranged(self, values: Vector) -> dict[str, Any]:
        """One number for each row, as the fields `own` and `shared` of `Multipliers`."""


class Coupling(Protocol):
    """All the constraint functions of a problem as one vector g, for one run.

    Each row restricts the variables of its owner, which is a player's index or `SHARED`. The
    number of rows is known once `prepare`, `values` or `tangent` has been called.
    """

    @property
    def owners(self) -> np.ndarray:
        """The owner of each row."""

    @property
    def is_equality(self) -> np.ndarray:
        """For each row, whether it states g(x) = 0, and so has a multiplier of either sign."""

    @property
    def names(self) -> RowNames:
        """The names of the rows."""

    @property
    def traced(self) -> Any:
        """The trace of the rows, or else the reason why there is none."""

    @property
    def is_exact(self) -> bool:
        """Whether the derivatives are traced, and not finite differences."""

    @property
    def has_kinks(self) -> bool:
        """Whether the trace has a kink."""

    def prepare(self, x: Vector) -> None:
        """Learn the number of rows, at x or wherever nearby the functions are defined."""

    def values(self, x: Vector, of: Sequence[int] | None = None) -> Vector:
        """What the user's functions give: all of them, or those of these owners."""

    def tangent(self, x: Vector, *, quick: bool = False) -> Tangent:
        """The rows to first order at x.

        If `quick`, the values come from the trace, and so a certificate must not rest on them.
        """

    def slopes(self, x: Vector, of: Sequence[int] | None = None) -> tuple[Matrix, Matrix, Vector]:
        """The normals, the Jacobian and the error. With `of`, only these owners' normals count."""

    def moved_alone(self, x: Vector, y: Vector) -> tuple[Vector, Matrix]:
        """The traced value and normal of each row once its owner has moved alone from x to y."""

    def curvature(self, x: Vector, weights: Vector) -> Matrix | None:
        """The derivative of x ↦ normalsᵀ weights, or None if it is not known."""

    def kinked_terms(self, x: Vector) -> Costs | None:
        """The terms μ · g of the players' Lagrangians, traced in (x, μ), if g has kinks."""

    def proved_rows(self, x: Vector) -> RowProofs:
        """Which rows are proved affine, and which convex, in the variables that they restrict."""

    def jointly_proved_rows(self, x: Vector) -> RowProofs:
        """Which rows are proved affine, and which convex, in all the variables at once."""

    def traced_values(self, x: Vector) -> Vector:
        """What the trace gives, with no call of a user's function."""

    def whole_functions(self, rows: np.ndarray) -> np.ndarray:
        """The rows of this mask that belong to functions whose rows are all in it."""

    def without(self, rows: np.ndarray) -> "Coupling":
        """The functions that have none of the rows in this mask."""

    def holds_at(self, x: Vector) -> bool:
        """Whether the functions still do what their trace does."""

    def labels(self) -> list[str]:
        """What each row is called."""
