"""Sets with flat faces."""

from typing import Any

import numpy as np

from kyfan._arrays import Vector, as_array, as_count, as_number, common_size, is_any, length
from kyfan.errors import EmptySetError
from kyfan.sets.base import ConstrainedSet, checked_rows
from kyfan.sets.region import Region


class Box(ConstrainedSet):
    """The points with lower ≤ x ≤ upper.

    Bounds may be infinite, None or equal. A single number bounds every variable, so `Box(0, None)`
    is the nonnegative orthant in any dimension and `Box()` is the whole space.
    """

    def __init__(self, lower: Any = None, upper: Any = None) -> None:
        self.lower, self.upper = _bound("lower", lower, -np.inf), _bound("upper", upper, np.inf)
        self.size = common_size({"lower": length(self.lower), "upper": length(self.upper)})
        low, high = self.lower[()], self.upper[()]
        if is_any(crossed := (low > high) | (low == np.inf) | (high == -np.inf)):
            low, high = np.broadcast_arrays(np.atleast_1d(self.lower), self.upper)
            i = crossed.argmax()
            raise EmptySetError(
                f"The box is empty: lower is {low[i]:g} but upper is {high[i]:g} at index {i}."
            )

    def region(self, n: int) -> Region:
        lower, upper, rows, sides = np.empty(n), np.empty(n), np.empty((0, n)), np.empty(0)
        lower[:], upper[:] = self.lower, self.upper
        return Region(lower, upper, rows, sides, rows, sides)


def _bound(name: str, given: Any, otherwise: float) -> Vector:
    return np.array(otherwise) if given is None else as_array(name, given, ndim=1, infinite=True)


class Polyhedron(ConstrainedSet):
    """The points with A_ub x ≤ b_ub, A_eq x = b_eq and lower ≤ x ≤ upper.

    Any part may be left out, and the matrices may be sparse. Unlike `scipy.optimize.linprog`,
    variables are free unless bounds are given.
    """

    def __init__(
        self,
        A_ub: Any = None,
        b_ub: Any = None,
        A_eq: Any = None,
        b_eq: Any = None,
        lower: Any = None,
        upper: Any = None,
    ) -> None:
        self._box = Box(lower, upper)
        self._rows: dict[str, Any] = {}
        sizes = {}
        for a, rows, b, side in (("A_ub", A_ub, "b_ub", b_ub), ("A_eq", A_eq, "b_eq", b_eq)):
            if rows is not None or side is not None:
                self._rows[a], self._rows[b] = checked_rows(a, rows, b, side)
                sizes[f"a row of {a}"] = length(self._rows[a])
        self.size = common_size(sizes | {"each bound": self._box.size})
        self._refuse_if_empty()

    def region(self, n: int) -> Region:
        lower, upper = np.full(n, self._box.lower), np.full(n, self._box.upper)
        return Region.of(n, lower=lower, upper=upper, **self._rows)


class Simplex(ConstrainedSet):
    """The points in `size` variables with x ≥ 0 and Σx = total."""

    def __init__(self, size: int, *, total: float = 1.0) -> None:
        self.size = as_count("size", size)
        self.total = as_number("total", total, ends="[)")

    def region(self, n: int) -> Region:
        return Region.of(n, lower=np.zeros(n), A_eq=np.ones((1, n)), b_eq=np.array([self.total]))
