"""The data of a market, checked: its units, their costs, who owns them, and demand."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kyfan._numerics.arrays import EPS, Vector, largest
from kyfan._numerics.inputs import as_array, as_number
from kyfan._numerics.labels import aligned, axes_of, is_labelled
from kyfan._tables.text import composed, quoted
from kyfan.errors import InputError

Index = NDArray[np.intp]
LARGEST = 1e40  # Products of a few such numbers still fit in a float.
BOUNDED = f"must be finite and below {LARGEST:g} in size"


class Pieces:
    """Convex piecewise linear costs, held as one flat list of every unit's linear pieces.

    On piece k, from `left[k]` to `right[k]`, the cost of unit `unit[k]` has the slope `rate[k]`.

    `points` has rows (output, cost) for each unit, or None for a cost of 0. A unit's pieces follow
    one another in order of output, and its first and last run on to infinity.
    """

    def __init__(self, points: Sequence[Vector | None]) -> None:
        flat = np.array([[0.0, 0.0], [1.0, 0.0]])
        tables = [flat if table is None else table for table in points]
        counts = np.array([len(table) - 1 for table in tables])
        self.unit = np.arange(len(tables)).repeat(counts)
        self._first = counts.cumsum() - counts
        begin = np.concatenate([table[:-1] for table in tables])
        end = np.concatenate([table[1:] for table in tables])
        self.rate = (end[:, 1] - begin[:, 1]) / (end[:, 0] - begin[:, 0])
        self._first_point = begin[self._first].T
        self.left, self.right = begin[:, 0], end[:, 0]
        self.left[self._first], self.right[self._first - 1] = -np.inf, np.inf

    def total(self, values: Vector) -> Vector:
        """Sum over each unit's pieces."""
        return np.add.reduceat(values, self._first)

    def clip(self, x: Vector) -> Vector:
        """The point of each piece that is nearest to its unit's output."""
        return np.clip(x[self.unit], self.left, self.right)

    def cost(self, x: Vector) -> Vector:
        """Each unit's cost."""
        output, cost = self._first_point
        return cost + self.change(output, x)

    def change(self, x: Vector, y: Vector) -> Vector:
        """cost(y) − cost(x), without the cancellation of that difference."""
        return self.total(self.rate * (self.clip(y) - self.clip(x)))

    def subgradient(self, x: Vector, wanted: Vector) -> Vector:
        """Each unit's marginal cost. At a kink, the one in its range nearest to `wanted`."""
        here = self.clip(x) == x[self.unit]
        least = np.minimum.reduceat(np.where(here, self.rate, np.inf), self._first)
        most = np.maximum.reduceat(np.where(here, self.rate, -np.inf), self._first)
        return np.clip(wanted, least, most)

    def prox(self, center: Vector, step: Vector) -> tuple[Vector, NDArray[np.bool_]]:
        """argmin { step · cost(y) + ½(y − center)² } by unit, and whether it is off a kink."""
        inside = center[self.unit] - step[self.unit] * self.rate
        y = np.maximum.reduceat(np.minimum(inside, self.right), self._first)
        return y, np.logical_or.reduceat(inside == y[self.unit], self._first)


class UnitError(InputError):
    """One unit has a wrong value. A reader adds the line from `argument` and `index`."""

    argument: str
    index: int


@dataclass(frozen=True)
class Listing:
    """The arguments of `Cournot` that a file gives, and where each stands in it.

    `places` gives, for an argument, each unit's line and the name of the column.
    """

    source: str
    arguments: dict[str, Any]
    places: dict[str, tuple[NDArray[np.int64], str]]
    notes: list[str]


class Ownership:
    """Who owns what: `index[i]` is the firm of unit i, and every firm from 0 up owns a unit."""

    def __init__(self, index: Index) -> None:
        self.index = index
        self.sizes = np.bincount(index)
        self.starts = np.add.accumulate(self.sizes) - self.sizes
        #: The units, firm by firm. numpy sorts integers of up to 16 bits in linear time.
        self.order = index.astype(np.min_scalar_type(len(self.sizes))).argsort(kind="stable")

    @classmethod
    def single(cls, size: int) -> "Ownership":
        return cls(np.zeros(size, dtype=np.intp))

    def total(self, values: Vector) -> Vector:
        """Sum over each firm's units, pairwise, since `bincount` loses digits on a large firm."""
        return np.add.reduceat(values.take(self.order), self.starts)

    def batches(self, size: int) -> Iterator[tuple[slice, Index]]:
        """Runs of whole firms with about `size` units: their place in `order`, and their sizes."""
        first = 0
        while first < len(self.sizes):
            last = int(self.starts.searchsorted(self.starts[first] + size))
            stop = self.starts[last - 1] + self.sizes[last - 1]
            yield slice(self.starts[first], stop), self.sizes[first:last]
            first = last


class Market:
    """Units and demand, with no theory of how firms behave. `Cournot` describes the arguments."""

    def __init__(
        self,
        *,
        firm: ArrayLike,
        min_output: ArrayLike = 0.0,
        max_output: ArrayLike = np.inf,
        linear_cost: ArrayLike,
        quadratic_cost: ArrayLike = 0.0,
        intercept: float,
        slope: float,
        unit: ArrayLike | None = None,
        fixed_cost: ArrayLike = 0.0,
        cost_points: Sequence[ArrayLike | None] | None = None,
    ) -> None:
        self.intercept, self.slope = check_demand(intercept, slope)
        columns = _by_label(
            firm=firm,
            unit=unit,
            cost_points=cost_points,
            min_output=min_output,
            max_output=max_output,
            linear_cost=linear_cost,
            quadratic_cost=quadratic_cost,
            fixed_cost=fixed_cost,
        )
        self.firm = _names("firm", columns.pop("firm"))
        size, unit, cost_points = len(self.firm), columns.pop("unit"), columns.pop("cost_points")
        self.unit = (
            _read_only(np.arange(1, size + 1)) if unit is None else _names("unit", unit, size)
        )
        values = _unit_values(self.unit, **columns)
        self.min_output, self.max_output = values["min_output"], values["max_output"]
        self.linear_cost, self.quadratic_cost = values["linear_cost"], values["quadratic_cost"]
        self.fixed_cost = values["fixed_cost"]
        self.cost_points = None if cost_points is None else _cost_points(self.unit, cost_points)
        self.pieces = None if self.cost_points is None else Pieces(self.cost_points)
        self.notes: tuple[str, ...] = ()
        self.firms, index = _distinct(self.firm)
        self.ownership = Ownership(index)


def check_demand(intercept: float, slope: float) -> tuple[float, float]:
    """Return the intercept and the slope of a demand line that falls."""
    if as_number("slope", slope, -np.inf) <= 0:
        raise InputError(
            f"slope must be positive, not {slope}: price = intercept - slope * total output."
        )
    return (
        as_number("intercept", intercept, -LARGEST, LARGEST),
        as_number("slope", slope, 1 / LARGEST, LARGEST),
    )


def _by_label(**columns: Any) -> dict[str, Any]:
    """Match pandas columns by their labels, which name the units unless `unit` does."""
    axes = next((axes_of(column) for column in columns.values() if is_labelled(column)), ())
    if axes and columns["unit"] is None:
        columns["unit"] = list(map(str, axes[0]))
    return {name: aligned(name, column, axes) for name, column in columns.items()}


def _names(argument: str, values: ArrayLike, size: int | None = None) -> NDArray[Any]:
    """Return a read-only array with a name or a number for each unit."""
    array = np.array(values, dtype=None if isinstance(values, np.ndarray) else object)
    if array.ndim != 1 or not array.size:
        raise InputError(f"{argument} must be a list with one entry for each unit, and not empty.")
    if size not in (None, len(array)):
        raise InputError(f"{argument} has {len(array)} entries, but firm has {size}.")
    if array.dtype.kind in "Of":
        for index, name in enumerate(array.tolist()):
            if not isinstance(name, str | int | float | np.number) or name != name:
                raise InputError(f"{argument}[{index}] is {name!r}, which is not a name.")
    return _read_only(array)


def _read_only(array: NDArray[Any]) -> NDArray[Any]:
    array.setflags(write=False)
    return array


def one_form(name: Any) -> Any:
    """Return a firm's name in the Unicode form in which names are compared."""
    return composed(name) if isinstance(name, str) else name


def _distinct(firm: NDArray[Any]) -> tuple[NDArray[Any], Index]:
    """Return the firms in order of first appearance, and each unit's place among them."""
    size = len(firm)
    if firm.dtype.kind == "i" and firm.min() >= 0 and firm.max() <= 2 * size:
        # Small numbers index an array, which is far quicker than a dict.
        first_unit = np.full(int(firm.max()) + 1, size)
        np.minimum.at(first_unit, firm, np.arange(size))
        firms = firm[np.sort(first_unit[first_unit < size])]
        place = np.empty_like(first_unit)
        place[firms] = np.arange(len(firms))
        return firms, place.take(firm)
    names = firm.tolist()
    forms: dict[Any, int] = {}
    places = {name: forms.setdefault(one_form(name), len(forms)) for name in dict.fromkeys(names)}
    index = np.fromiter(map(places.__getitem__, names), np.intp, size)
    return np.array(list(forms), dtype=firm.dtype), index


def _unit_values(units: NDArray[Any], **arguments: ArrayLike) -> dict[str, Vector]:
    """Return each argument as a read-only array with one possible value for each unit."""
    arrays = {name: _vector(name, values, len(units)) for name, values in arguments.items()}

    def require(name: str, good: NDArray[np.bool_], complaint: str) -> None:
        index = int(good.argmin())
        if not good[index]:
            cause = complaint.format(low=arrays["min_output"][index])
            raise _unit_error(units, name, index, f"is {arrays[name][index]:.15g}{cause}")

    for name, values in arrays.items():
        if name != "max_output" and largest(values) > LARGEST:
            require(name, np.abs(values) <= LARGEST, f", but it {BOUNDED}")
    crossed = " but min_output is {low:.15g}"
    require("max_output", arrays["max_output"] >= arrays["min_output"], crossed)
    concave = ", but a marginal cost that falls with output cannot be represented"
    require("quadratic_cost", arrays["quadratic_cost"] >= 0, concave)
    return arrays


def _vector(name: str, values: ArrayLike, size: int) -> Vector:
    array = as_array(name, values, ndim=1, infinite=True)
    if not array.ndim:
        array = np.zeros(size) + array
    if len(array) != size:
        raise InputError(f"{name} has {len(array)} entries, but firm has {size}.")
    return _read_only(array)


def _cost_points(
    units: NDArray[Any], given: Sequence[ArrayLike | None]
) -> tuple[Vector | None, ...] | None:
    """Return each unit's points as a read-only array, or None if no unit has any."""
    if not isinstance(given, Sequence | np.ndarray) or len(given) != len(units):
        raise InputError(
            f"cost_points must be a list with an entry for each of {len(units)} units."
        )
    tables: list[Vector | None] = [None] * len(units)
    for index, points in enumerate(given):
        if points is not None:
            table = as_array(f"cost_points[{index}]", points, ndim=2, infinite=True)
            tables[index] = _read_only(table)
            fault = _fault_in_points(table)
            if fault:
                raise _unit_error(units, "cost_points", index, fault)
    return None if all(table is None for table in tables) else tuple(tables)


def _fault_in_points(points: Vector) -> str:
    """Return why these points make no convex cost, or "" if they do."""
    if points.shape[1:] != (2,) or len(points) < 2:
        return "needs two or more points (output, cost)"
    if np.abs(points).max() > LARGEST:
        return BOUNDED
    output, cost = points.T
    widths = np.diff(output)
    if widths.min() < 1 / LARGEST:
        return "must have outputs that increase"
    slopes = np.diff(cost) / widths
    rounding = 4 * EPS * (np.abs(cost).max() + np.abs(slopes) * np.abs(output).max()) / widths
    falls = slopes[:-1] - slopes[1:] > rounding[:-1] + rounding[1:]
    if falls.any():
        at = falls.argmax()
        return (
            f"is not convex: the marginal cost falls from {slopes[at]:.10g} to "
            f"{slopes[at + 1]:.10g} at the output {output[at + 1]:.10g}"
        )
    return ""


def _unit_error(units: NDArray[Any], argument: str, index: int, fault: str) -> UnitError:
    error = UnitError(f"{argument} {fault} (unit {quoted(str(units[index]))}).")
    error.argument, error.index = argument, index
    return error
