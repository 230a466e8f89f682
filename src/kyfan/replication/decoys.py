"""Decoys: a table's runs again, with a wrong method or a wrong datum."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from kyfan._tables.groups import grouped
from kyfan.analysis.trial import Setup, Trial, main_parameter, scaled
from kyfan.core.bifunction import Sum
from kyfan.core.problem import Problem
from kyfan.core.terms import Affine
from kyfan.errors import InputError
from kyfan.methods import Iterate, Method
from kyfan.methods.auto import resolve
from kyfan.replication.iterates import with_callback
from kyfan.replication.results import Cell, DecoyCells, DecoyKind, row_name
from kyfan.replication.rows import TableRow
from kyfan.replication.script import named_step
from kyfan.replication.variants import Variant, VariantCause, is_steady

#: A decoy that needs this many times the iterations of the run that it stands for is cut off.
PATIENCE = 5
#: The automatic wrong datum changes the slope of f by this fraction.
MISPRINT = 0.1


@dataclass(frozen=True)
class Decoy:
    """A wrong version of a table's runs.

    Attributes
    ----------
    changes
        The `method`, `problem` or `x0` to take, each as it is or as a function of the run's own.
    """

    table: str
    description: str
    changes: Mapping[str, Any]

    @property
    def kind(self) -> DecoyKind:
        return DecoyKind.METHOD if self.changes.keys() == {"method"} else DecoyKind.DATA

    def cells(self, row: TableRow) -> list[Cell]:
        """Return a row's cells under this decoy, with the same sweeps as the row's own.

        A row whose runs it does not change has none, since their agreement would show nothing.
        """
        done: list[tuple[Setup, Trial]] = []

        def rerun(variant: Variant) -> Variant:
            """Run a variant under the decoy, or reuse an earlier run with the same setup."""
            if variant.cause is VariantCause.GRID:  # The row's grid error serves for the decoy too.
                return variant
            setup = self._setup(variant.trial)
            trial = next((old for earlier, old in done if _alike(earlier, setup)), None)
            if trial is None:
                trial = _with_iteration_limit(setup, variant.trial).run()
                done.append((setup, trial))
            return replace(variant, trial=trial)

        unneeded = {VariantCause.AS_PRINTED}
        if is_steady(row.variants):
            unneeded.add(VariantCause.PERTURBED)
        with named_step(f"a decoy of {row_name(row.table, row.label, row.case)}"):
            own = [variant for variant in row.variants if variant.cause not in unneeded]
            variants = [rerun(variant) for variant in own]
            if all(_same_run(a.trial, b.trial) for a, b in zip(own, variants, strict=True)):
                return []
            return [cell for cell in replace(row, variants=variants).cells if not cell.timing]

    def _setup(self, trial: Trial) -> Setup:
        setup = trial.setup
        own = {"method": trial.method, "problem": setup.problem, "x0": trial.result.x0}
        new = {name: new(own[name]) if callable(new) else new for name, new in self.changes.items()}
        return replace(setup, **new)


def run_decoys(rows: Sequence[TableRow], declared: Sequence[Decoy]) -> list[DecoyCells]:
    """Run the `declared` decoys, and for each table an automatic one of each kind that it lacks."""
    found = []
    for decoy in declared:
        own = [row for row in rows if row.table == decoy.table]
        if not own:
            raise InputError(f'The decoy "{decoy.description}" is for a table that has no run.')
        cells = [cell for row in own for cell in decoy.cells(row)]
        found.append(DecoyCells(decoy.table, decoy.description, decoy.kind, cells))
    return [*found, *_automatic(rows, declared)]


def _automatic(rows: Sequence[TableRow], declared: Sequence[Decoy]) -> Iterator[DecoyCells]:
    for table, own in grouped(rows, lambda row: row.table).items():
        kinds = {decoy.kind for decoy in declared if decoy.table == table}
        if DecoyKind.METHOD not in kinds:
            description, change = _wrong_method([row.trial.method for row in own])
            decoy = Decoy(table, description, {"method": change})
            yield _run_where_possible([(decoy, row) for row in own])
        if DecoyKind.DATA not in kinds:
            description = f"f with a linear term added, {MISPRINT:.0%} of its own slope"
            changes = [{"problem": partial(_with_linear_term, row.trial)} for row in own]
            decoys = [Decoy(table, description, change) for change in changes]
            yield _run_where_possible(list(zip(decoys, own, strict=True)))


@dataclass(frozen=True)
class EverySecond(Method):
    """A method that reports only every second iterate, as if two iterations were one."""

    inner: Method

    @property
    def starts_inside(self) -> bool:  # type: ignore[override]
        return self.inner.starts_inside

    def iterates(self, problem: Problem, x: Any) -> Iterator[Iterate]:
        iterates = iter(self.inner.iterates(problem, x))
        for iterate in iterates:
            yield next(iterates, iterate)


def _wrong_method(methods: Sequence[Method]) -> tuple[str, Callable[[Method], Method]]:
    """Return the description of an automatic wrong method, and the function that makes it.

    It halves the step, since a factor of two is a common slip between a paper and its code.
    """
    if not all(scaled(method, 0.5) for method in methods):
        return "two iterations counted as one", lambda method: EverySecond(resolve(method))
    names = dict.fromkeys(map(main_parameter, methods))
    description = " or ".join("the step" if n == "step" else f"the parameter {n}" for n in names)
    return f"{description} halved", lambda method: scaled(method, 0.5) or EverySecond(method)


def _with_linear_term(trial: Trial, problem: Problem) -> Problem:
    """Add c⟨x, y − x⟩ to f, as a misprinted diagonal would.

    Here c = `MISPRINT` · ‖F(x₀) − F(x)‖ / ‖x₀ − x‖, where the run starts at x₀ and ends at x.
    """
    start, end, stated = trial.result.x0, trial.result.x, trial.setup.problem
    if stated.set.contains(end) and not stated.set.contains(start):
        start = stated.project(start) if stated.size else (start + end) / 2
    with np.errstate(all="ignore"):
        rise = np.linalg.norm(stated.field(start) - stated.field(end))
        slope = rise / np.linalg.norm(start - end)
    term: Any = Affine(MISPRINT * (slope if 0 < slope < np.inf else 1.0))
    term = term if problem.weights is None else term.weighted(problem.weights)
    first, *rest = problem.f.parts
    return problem.with_bifunction(Sum(Sum(first, term), *rest))


def _run_where_possible(pairs: Sequence[tuple[Decoy, TableRow]]) -> DecoyCells:
    """Run an automatic decoy on each row. A row that raises an error is left out, and named."""
    cells, left = list[Cell](), list[str]()
    for decoy, row in pairs:
        try:
            cells += decoy.cells(row)
        except Exception as error:
            name = ", ".join(filter(None, (row.label, row.case)))
            left.append(f'"{name}", which raised {type(error).__name__}')
    more = f", and {len(left) - 1} more" if len(left) > 1 else ""
    note = f" (without the row {left[0]}{more})" if left else ""
    return DecoyCells(decoy.table, decoy.description + note, decoy.kind, cells)


def _with_iteration_limit(setup: Setup, own: Trial) -> Setup:
    """Limit a decoy to `PATIENCE` times the iterations of the run that it replaces, plus 100."""
    options: dict[str, Any] = {**setup.options, "callback": None, "progress": False}
    if own.finished and setup.iterations is None:
        limit = PATIENCE * own.result.nit + 100
        options["max_iter"] = min(limit, options.get("max_iter", limit))
    return replace(setup, options=options)


def _same_run(first: Trial, second: Trial) -> bool:
    """Whether two runs have the same iterates. Only runs that end alike are repeated to see."""
    if first is second:
        return True
    if first.result.nit != second.result.nit or not np.array_equal(first.result.x, second.result.x):
        return False
    return np.array_equal(first.result.x0, second.result.x0) and _path(first) == _path(second)


def _path(trial: Trial) -> list[int]:
    """A hash of each iterate of a run."""
    hashes: list[int] = []
    setup = trial.setup.changed({"callback": None})
    with_callback(setup, lambda state: hashes.append(hash(state.x.tobytes()))).run()
    return hashes


def _alike(first: Setup, second: Setup) -> bool:
    same = ("problem", "x0", "stop", "iterations", "measures", "solution")
    if any(getattr(first, name) is not getattr(second, name) for name in same):
        return False
    try:
        return bool(first.method == second.method and first.options == second.options)
    except ValueError:  # Arrays among the parameters have no one truth value.
        return False
