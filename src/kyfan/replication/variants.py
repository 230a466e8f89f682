"""The runs behind one row of a table, and the interval that they give for each of its values.

Every way to widen an interval adds `Variant`s to the row. `interval` alone turns them into numbers.
"""

import copy
import math
import re
import statistics
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import cached_property

import numpy as np

from kyfan._numerics.arrays import EPS, largest
from kyfan.analysis.trial import PERTURBATION, Trial
from kyfan.replication.prediction import (
    COVERAGE,
    FEWEST,
    Statistic,
    prediction_interval,
    statistic_interval,
)
from kyfan.replication.results import RANGE

#: A table prints no more coordinates than this.
COORDINATES = 100
#: The columns that are differences of points, and so are known only to the points' rounding.
DISTANCES = ("step", "error", "residual")
#: The rounding of a point, in units in its last place.
ULPS = 8
#: With an error of order 1/n, the limit is 2 |fine − coarse| from the coarse value. We allow 3.
GRID_MARGIN = 3
#: Perturbed runs are chaotic if they give three values or more, apart by over this fraction.
CHAOTIC = 1e-3
#: Perturbed runs that end within this relative distance of each other show no rounding noise.
STEADY = 1e-9
#: A distance below this fraction of the start may be rounding alone.
ROUNDING_FLOOR = 1000 * EPS
#: A measure below this may be the rounding in a difference, such as Φ(x) − Φ(x*).
SMALL_MEASURE = 1e-6
#: Such a measure is evaluated again at this many points within rounding of the last iterate.
NEARBY_POINTS = 8
#: Another program sums in another order, so it is allowed this many times the change that we see.
ROUNDING_MARGIN = 4


class VariantCause(Enum):
    """Why a row has a run."""

    #: The run as the manuscript states it.
    STATED = auto()
    #: The same with its inputs perturbed, to see whether the values are stable.
    PERTURBED = auto()
    #: One choice of an omitted input that may differ by row.
    SWEPT = auto()
    #: A run under one choice of an omitted input that rows share.
    SHARED = auto()
    #: One random instance.
    SEED = auto()
    #: A run in L² on its own grid, and then on one with twice the nodes.
    GRID = auto()
    #: The run without the errata.
    AS_PRINTED = auto()


@dataclass(frozen=True, eq=False)
class Variant:
    """One of the runs behind a row of a table. A row's first variant is its own run.

    Attributes
    ----------
    cause
        Why it was made.
    choice
        The choice of a shared input, as text. For any other cause it is "".
    trial
        The run, with its `setup` and its `result`. Unless it `finished`, a table prints a dash.
    seed
        That of its random instance, if it has one.
    """

    cause: VariantCause
    choice: str
    trial: Trial
    seed: int | None = None

    @cached_property
    def values(self) -> dict[str, float]:
        """Its value in each column that is judged. Infinity stands for a dash."""
        values = _built_in_columns(self.trial)
        if not self.trial.finished:
            return dict.fromkeys([*values, *self.trial.setup.measures], math.inf)
        return values | self.trial.measured()

    @cached_property
    def reached(self) -> dict[str, float]:
        """Its values as a paper prints them under the rule "to the tolerance, or N iterations".

        If the run used all N, these are its finite values at that point. Otherwise they are
        `values`.
        """
        if not self.trial.cap:
            return self.values
        values = _built_in_columns(self.trial) | {"iterations": self.trial.cap}
        # A measure may be written for a run that converged, and then has no value here.
        with suppress(ArithmeticError, LookupError, ValueError):
            values |= self.trial.measured()
        return {column: value for column, value in values.items() if math.isfinite(value)}


def _built_in_columns(trial: Trial) -> dict[str, float]:
    values = trial.values()
    values["step"] = values.pop("last step")
    del values["seconds"]
    return values | {f"x{i}": x for i, x in enumerate(trial.result.x[:COORDINATES].tolist(), 1)}


def is_coordinate(column: str) -> bool:
    """Whether a column is one of x1, x2 and so on."""
    return bool(re.fullmatch(r"x\d+", column))


def of_cause(variants: Iterable[Variant], *causes: VariantCause) -> list[Variant]:
    """The variants that have one of these causes."""
    return [variant for variant in variants if variant.cause in causes]


@dataclass(frozen=True)
class Interval:
    """Our value in one column, and how far it can move. `Cell` describes each attribute."""

    computed: float
    spread: Sequence[float]
    capped: Sequence[float]
    basis: str
    reason: str = ""
    choices: Mapping[str, Sequence[float]] = field(default_factory=dict)
    scatter: Sequence[float] = ()
    moved_by: str = "rounding"
    extent: str = RANGE


def is_nonnegative(variants: Sequence[Variant], column: str) -> bool:
    """Whether a column looks like a norm or a count: it is no coordinate, and no run is below 0."""
    return not is_coordinate(column) and all(run.reached.get(column, 0) >= 0 for run in variants)


def interval(variants: Sequence[Variant], column: str, statistic: Statistic | None) -> Interval:
    """The interval that a row's variants give in one column."""
    if _finite([run for run in variants if run.seed is not None], column):
        found = _over_instances(variants, column, statistic)
    else:
        found = _range(variants, column)
    # On another grid, x3 is the value at another point.
    if (grids := of_cause(variants, VariantCause.GRID)) and not is_coordinate(column):
        coarse, fine = (grid.reached.get(column, math.inf) for grid in grids)
        found = _add_grid_error(found, coarse, fine)
    scatter = _chaos(variants, column)
    value = found.capped[0] if found.capped else found.computed
    if value < math.inf and (error := _rounding_error(variants, column)):
        scatter += [value - error, value + error]
    return replace(found, scatter=scatter)


def _range(variants: Sequence[Variant], column: str) -> Interval:
    """The values of the perturbed and the swept runs, and those under each shared choice."""
    own, *others = variants
    perturbed, swept = (
        of_cause(others, VariantCause.PERTURBED),
        of_cause(others, VariantCause.SWEPT, VariantCause.SEED),
    )
    value = own.values[column]
    spread = [*_values(perturbed, column), *_without_failures(_values(swept, column), value)]
    if column in DISTANCES and value < math.inf:
        rounding = ULPS * math.ulp(largest(own.trial.result.x))
        spread += [max(0.0, value - rounding), value + rounding]
    moves = bool(swept) or any(other != value for other in spread)

    capped = []
    if own.trial.cap and column in own.reached:
        at_cap = [run.reached for run in (own, *perturbed, *swept) if run.trial.cap]
        capped = [values[column] for values in at_cap if column in values]

    shared, choices = of_cause(others, VariantCause.SHARED), {}
    for choice in dict.fromkeys(run.choice for run in shared):
        values = _values([run for run in shared if run.choice == choice], column) or [value]
        choices[choice] = _without_failures(values, min(values))

    basis = f"{len(swept)} choices of it, rounding" if swept else "rounding"
    if perturbed:
        basis += f" and inputs perturbed by {PERTURBATION:g} of their size"
    # With a shared input, another choice's run may be the one judged, so this message is left out.
    reason = "" if own.trial.finished or choices else own.trial.message
    return Interval(value, [value, *spread] if moves else (), capped, basis, reason, choices)


def _values(variants: Sequence[Variant], column: str) -> list[float]:
    return [variant.values[column] for variant in variants if column in variant.values]


def _without_failures(values: list[float], ours: float) -> list[float]:
    """Drop the failed runs if our value is a finite real. Among counts they stay, as infinity."""
    is_real = isinstance(ours, float) and ours < math.inf
    return [value for value in values if value < math.inf] if is_real else values


def _finite(instances: Sequence[Variant], column: str) -> list[float]:
    values = [instance.reached.get(column, math.inf) for instance in instances]
    return [value for value in values if value < math.inf]


def _over_instances(
    variants: Sequence[Variant], column: str, statistic: Statistic | None
) -> Interval:
    """The prediction interval from the random instances, as stated and under each shared choice."""

    def predicted(instances: Sequence[Variant]) -> list[float]:
        """Our value, and then the ends of the interval."""
        values = _finite(instances, column)
        if not values:
            return [math.inf]
        if statistic:
            return list(statistic_interval(values, statistic))
        return [statistics.median_low(values), *prediction_interval(values)]

    instances = of_cause(variants, VariantCause.SEED)
    shared = of_cause(variants, VariantCause.SHARED)
    choices = {
        choice: predicted([run for run in shared if run.choice == choice])
        for choice in dict.fromkeys(run.choice for run in shared)
    }
    count, spread = len(instances), predicted(instances)
    target = f"the {statistic} of {count} instances" if statistic else "one more instance"
    basis, reason = f"{count} instances", f"Ours is the {statistic or 'median'} of our instances."
    unfinished = sum(not instance.trial.finished for instance in instances)
    # With a shared input, the instances that are judged may be those of another choice.
    if not choices:
        values = _finite(instances, column)
        basis += f", which run from {min(values):.4g} to {max(values):.4g}"
        if unfinished:
            reason += f" {unfinished} of the instances did not converge."
    extent = f"a {COVERAGE:.1%} prediction interval for {target}"
    capped = spread if unfinished and not choices else ()
    return Interval(spread[0], spread, capped, basis, reason, choices, extent=extent)


def _add_grid_error(found: Interval, coarse: float, fine: float) -> Interval:
    """Widen an interval on each side by `GRID_MARGIN` · |fine − coarse|."""
    if coarse == fine:
        return found
    change = abs(fine - coarse)

    def widened(values: Sequence[float]) -> list[float]:
        finite = [value for value in values if value < math.inf]
        if not finite or change == math.inf:
            return [*values, fine] if values else []
        low, high = min(finite) - GRID_MARGIN * change, max(finite) + GRID_MARGIN * change
        if low < 0 <= min(*finite, fine):
            low = type(low)(0)  # A count must stay an integer.
        return [*values, low, high]

    values = [found.computed, *found.spread]
    shown = "a dash" if fine == math.inf else f"{fine:.6g}"
    return replace(
        found,
        spread=widened(values),
        capped=widened(found.capped),
        choices={choice: widened(runs) for choice, runs in found.choices.items()},
        basis=f"{found.basis}, and {GRID_MARGIN} times the change on a grid with twice the nodes",
        reason=f"On a finer grid ours is {shown}. {found.reason}".strip(),
        extent=f"{found.extent}, widened for the error of the grid",
        moved_by=found.moved_by if max(values) - min(values) > change else "a finer grid",
    )


def _chaos(variants: Sequence[Variant], column: str) -> list[float]:
    """Return the ends of the interval in which one more perturbed run may fall, if they scatter.

    A distance that rounding error keeps from falling further is also allowed down to 0.
    """
    own, result = variants[0], variants[0].trial.result
    runs = [own, *of_cause(variants, VariantCause.PERTURBED)]
    values = [run.reached.get(column, math.inf) for run in runs]
    values = [value for value in values if math.isfinite(value)]
    if not values or column not in own.reached:
        return []
    moves = max(values) - min(values) > CHAOTIC * max(map(abs, values))
    ends: list[float] = []
    if moves and len(runs) >= FEWEST and len(set(values)) > 2:
        ends += prediction_interval(values)
    # Authors who compute symbolically can report less than our run's rounding error.
    stalled = result.last_step < values[0] / 10
    below_floor = max(values) < ROUNDING_FLOOR * largest(result.x0)
    if column in DISTANCES and (moves or stalled) and below_floor:
        ends += [0.0, values[0]]
    return ends


def is_steady(variants: Sequence[Variant]) -> bool:
    """Whether a row's perturbed runs end at the same iteration and point as its own."""
    ours = variants[0].trial.result
    others = (variant.trial.result for variant in of_cause(variants, VariantCause.PERTURBED))
    return all(one.nit == ours.nit and np.allclose(one.x, ours.x, STEADY, 0) for one in others)


def _rounding_in_x(variants: Sequence[Variant]) -> float:
    """Return the absolute rounding error that the last iterate may have in each coordinate.

    An iterate is computed from earlier ones and from the terms of f. We take those to be as large
    as the start, however small the iterate is. The exception is a run that is still converging to
    0, and whose perturbed runs agree with it. Its terms shrink with it, so 10⁻³⁰ is no noise there.
    """
    result = variants[0].trial.result
    is_shrinking = result.last_step > result.problem.norm(result.x) / 10
    if is_shrinking and of_cause(variants, VariantCause.PERTURBED) and is_steady(variants):
        return 0.0
    return ULPS * math.ulp(max(largest(result.x0), largest(result.x)))


def _rounding_error(variants: Sequence[Variant], column: str) -> float:
    """Return how far the rounding of the last iterate may move the value in a column."""
    own = variants[0].trial
    if not np.isfinite(own.result.x).all():
        return 0.0
    if column in own.setup.measures:
        return _rounding_in_measure(own, column, _rounding_in_x(variants))
    if column in DISTANCES or is_coordinate(column):
        return _rounding_in_x(variants)
    return 0.0


def _rounding_in_measure(trial: Trial, column: str, in_x: float) -> float:
    """Estimate the rounding error of a user's measure from its change when x moves by its own."""
    measure, x = trial.setup.measures[column], trial.result.x
    # A zero stays zero, since it is often a bound beyond which the measure is undefined.
    errors = np.maximum(ULPS * EPS * np.abs(x), in_x) * (x != 0)
    # A measure may be written for a run that converged, or refuse a point just outside C.
    with suppress(Exception), np.errstate(all="ignore"):
        value = np.asarray(measure(trial.result)).item()
        if isinstance(value, float) and abs(value) < SMALL_MEASURE:
            moved, change = copy.copy(trial.result), 0.0
            for shift in np.random.default_rng(0).uniform(-1, 1, (NEARBY_POINTS, x.size)):
                vars(moved)["x"] = x + errors * shift
                change = max(change, abs(np.asarray(measure(moved)).item() - value))
            if change < SMALL_MEASURE:
                return ROUNDING_MARGIN * change
    return 0.0
