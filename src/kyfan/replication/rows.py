"""A row of a published table: the variants that its keywords ask for, and its cells."""

import math
import statistics
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

from kyfan._numerics.inputs import as_count
from kyfan._tables.text import joined
from kyfan.analysis.refinement import refined
from kyfan.analysis.trial import COUNTS, Changes, Setup, Trial
from kyfan.errors import InputError
from kyfan.replication.iterates import IteratesTrial
from kyfan.replication.prediction import FEWEST, Statistic
from kyfan.replication.results import Cell
from kyfan.replication.variants import (
    DISTANCES,
    Variant,
    VariantCause,
    interval,
    is_nonnegative,
    of_cause,
)

#: The arguments that may be functions of a seed, each with what a paper then omits.
RANDOM = {
    "problem": "the draw of its random data",
    "x0": "its random start",
    "method": "the random choices of its method",
}

Seeds = int | Iterable[int] | None
Adjustment = Callable[[Cell, Sequence[Variant]], Cell]


@dataclass(frozen=True, eq=False)
class TableRow:
    """One row of a table, as `Manuscript.run` made it.

    Attributes
    ----------
    table, label, case
        Where the row is printed.
    variants
        Its own run, and then all those that show how far its values can move.
    errata
        The keys of the errata that its runs apply.
    omitted, shared
        The input that the row sweeps, and the one that it shares with other rows, in words.
    reason, adjust
        As for `Manuscript.run`.
    line
        Where the manuscript's file states the row.
    statistic
        What the paper prints of its random instances, if not a single one.
    """

    table: str
    label: str
    case: str
    variants: Sequence[Variant]
    errata: Sequence[str] = ()
    omitted: str = ""
    shared: str = ""
    reason: str = ""
    adjust: Adjustment | None = None
    line: int = 0
    statistic: Statistic | None = None

    @property
    def trial(self) -> Trial:
        """The row's own run."""
        return self.variants[0].trial

    @cached_property
    def printed_rows(self) -> list["TableRow"]:
        """The row itself, or in a table of iterates one for each, with its count as its case."""
        if not isinstance(self.trial, IteratesTrial):
            return [self]
        return [
            replace(
                self,
                case=f"{self.case} {name}".strip(),
                variants=[replace(run, trial=_lines(run.trial)[name]) for run in self.variants],
            )
            for name in self.trial.lines
        ]

    @cached_property
    def cells(self) -> list[Cell]:
        """One cell for each column, and one for the seconds."""
        if isinstance(self.trial, IteratesTrial):
            cells = (cell for row in self.printed_rows for cell in row.cells)
            # The count of iterations labels such a table's lines, and is no value in it.
            return [cell for cell in cells if cell.column not in COUNTS]
        timed = of_cause(self.variants, VariantCause.SEED) or self.variants[:1]
        seconds = statistics.median(run.trial.result.seconds for run in timed)
        timing = Cell(self.table, self.label, "seconds", seconds, timing=True, case=self.case)
        return [*map(self._cell, self.variants[0].values), timing]

    def _cell(self, column: str) -> Cell:
        found = interval(self.variants, column, self.statistic)
        as_printed = None
        if self.errata:
            runs = [self.variants[0], *of_cause(self.variants, VariantCause.AS_PRINTED)]
            as_printed = [run.values[column] for run in runs if column in run.values][-1]
        omitted = ""
        if self.omitted:
            omitted = f"{self.shared} and {self.omitted}" if self.shared else self.omitted
        found = replace(found, reason=joined(found.reason, self.reason))
        cell = Cell(
            self.table,
            self.label,
            column,
            case=self.case,
            errata=self.errata,
            as_printed=as_printed,
            omitted=omitted,
            shared=self.shared,
            nonnegative=is_nonnegative(self.variants, column),
            **vars(found),
        )
        return self.adjust(cell, self.variants) if self.adjust else cell


def _lines(trial: Trial) -> Mapping[str, Trial]:
    return trial.lines if isinstance(trial, IteratesTrial) else {"": trial}


@dataclass(frozen=True)
class SkippedRow:
    """A row that the referee could not rebuild. With no case, it stands for every case."""

    table: str
    label: str
    case: str
    reason: str
    line: int

    def cells(self, computed: Sequence[Cell]) -> Iterator[Cell]:
        """A cell for each column that the `computed` cells have, in each case that is not run."""
        timed = dict.fromkeys((*COUNTS, *DISTANCES), False) | {"seconds": True}
        timed |= {cell.column: cell.timing for cell in computed}
        table = [cell for cell in computed if cell.table == self.table]
        cases = [self.case] if self.case else dict.fromkeys(cell.case for cell in table) or [""]
        done = {cell.case for cell in table if cell.row == self.label}
        for case, (column, timing) in product(cases, timed.items()):
            if case not in done:
                where = self.table, self.label, column
                yield Cell(*where, math.inf, timing=timing, case=case, skipped=self.reason)


def swept_variants(setup: Setup, sweep: Sequence[Changes], perturbations: int) -> list[Variant]:
    """The stated run, so many perturbed ones, and one with each change of `sweep`."""
    trial = setup.run()
    nearby = setup.perturbed(trial.result, perturbations)
    return [
        Variant(VariantCause.STATED, "", trial),
        *(Variant(VariantCause.PERTURBED, "", other.run()) for other in nearby),
        *(Variant(VariantCause.SWEPT, "", setup.changed(changes).run()) for changes in sweep),
    ]


def shared_variants(
    setup: Setup,
    choices: Mapping[str, Sequence[Changes]],
    sweep: Sequence[Changes],
    perturbations: int,
) -> Iterator[Variant]:
    """Yield the runs under each choice of a shared input. A choice with one run is perturbed."""
    for choice, changes in choices.items():
        setups = [setup.changed(one).changed(other) for one in changes for other in sweep or [{}]]
        trials = [one.run() for one in setups]
        if len(trials) == 1:
            trials += [one.run() for one in setups[0].perturbed(trials[0].result, perturbations)]
        yield from (Variant(VariantCause.SHARED, choice, trial) for trial in trials)


def grid_variants(trial: Trial) -> list[Variant]:
    """A run in L², and the same on a finer grid. Any other run gives none."""
    finer = refined(trial.setup)
    if finer is None:
        return []

    def measured(run: Trial) -> Variant:
        """Evaluate the measures now, so that an error is reported for the grid that raised it."""
        for line in _lines(run).values():
            if line.finished:
                line.measured()
        return Variant(VariantCause.GRID, "", run)

    coarse = measured(trial)
    with on_the_finer_grid():
        return [coarse, measured(finer.changed({"callback": None}).run())]


@contextmanager
def on_the_finer_grid() -> Iterator[None]:
    """Explain an error on the finer grid: the user's code probably refers to the first grid."""
    try:
        yield
    except (ValueError, IndexError) as error:
        raise InputError(
            f"The run is repeated on a finer grid, where this failed: {error} A stop rule, method "
            "or measure must take the grid from its problem, as in result.problem.space."
        ) from error


def read_shared(
    shared: object, earlier: Iterable[TableRow]
) -> tuple[str, dict[str, list[Changes]]]:
    """Return the name of a shared input, and the list of changes for each choice of it."""
    if shared is None:
        return "", {}
    items = list(shared.items()) if isinstance(shared, Mapping) else []
    if len(items) != 1 or not isinstance(items[0][1], Mapping) or not items[0][1]:
        raise InputError('shared names one input and its choices, as in {"η": {0.5: {…}}}.')
    name, given = str(items[0][0]), items[0][1].items()
    choices = {str(k): list(v) if isinstance(v, list | tuple) and v else [v] for k, v in given}
    if not all(isinstance(one, Mapping) for changes in choices.values() for one in changes):
        raise InputError(f'Each choice of {name} is a dict of changes, such as {{"x0": [1, 2]}}.')
    for row in earlier:
        theirs = {variant.choice for variant in of_cause(row.variants, VariantCause.SHARED)}
        if row.shared == name and theirs != choices.keys():
            raise InputError(f'The row "{row.label}" shares {name}, but has other choices of it.')
    return name, choices


class Instances:
    """Calls each function once for each seed, so that all methods meet the same instance."""

    def __init__(self) -> None:
        self._made: dict[tuple[int, int], tuple[Callable[[int], Any], Any]] = {}

    def draws(self, seeds: Seeds, arguments: Changes) -> dict[int, Changes]:
        """For each seed, the value of every argument that is a function of it."""
        random = [name for name in RANDOM if _is_function(arguments.get(name))]
        if seeds is None:
            if random:
                raise InputError(
                    f"{random[0]} is a function. If it is one of a seed, say how many to try, as "
                    "in seeds=20. For a function g of t, give problem.space(g)."
                )
            return {}
        if not random:
            raise InputError("With seeds, the problem, x0 or method must be a function of a seed.")
        listed = seeds if isinstance(seeds, Iterable) else range(as_count("seeds", seeds))
        chosen = dict.fromkeys(as_count("A seed", seed, 0) for seed in listed)
        if len(chosen) < FEWEST:
            raise InputError(f"Give at least {FEWEST} different seeds, not {len(chosen)}.")
        return {seed: self.at(seed, {name: arguments[name] for name in random}) for seed in chosen}

    def variants(
        self, setup: Setup, draws: Mapping[int, Changes], choices: Mapping[str, Sequence[Changes]]
    ) -> Iterator[Variant]:
        """Run each instance as it is stated, and then under each choice of a shared input."""
        for seed, draw in draws.items():
            yield Variant(VariantCause.SEED, "", setup.changed(draw).run(), seed)
        for choice, changes in choices.items():
            if len(changes) > 1:
                raise InputError(
                    "With seeds, each choice of a shared input is one dict of changes."
                )
            for seed, draw in draws.items():
                trial = setup.changed(draw).changed(self.at(seed, changes[0])).run()
                yield Variant(VariantCause.SHARED, choice, trial, seed)

    def at(self, seed: int, arguments: Changes) -> Changes:
        """The arguments, with each function of a seed replaced by its value."""
        found = dict(arguments)
        for name in RANDOM:
            make: Any = found.get(name)
            if _is_function(make):
                if (id(make), seed) not in self._made:
                    self._made[id(make), seed] = make, make(seed)  # Keep it, or its id is reused.
                found[name] = self._made[id(make), seed][1]
        return found


def _is_function(value: Any) -> bool:
    return callable(value) and not isinstance(value, type)
