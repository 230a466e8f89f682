"""A comparison's table: medians, quartiles and performance ratios, and their cells of text.

A run that fails stays in every sample, at infinite cost.
"""

import math
import textwrap
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from kyfan._numerics.arrays import Vector
from kyfan._tables.groups import grouped
from kyfan._tables.tabular import Bold, Tabular
from kyfan._tables.text import unknown
from kyfan.analysis.trial import (
    ACCURACIES,
    COSTS,
    COUNTS,
    NOT_APPLICABLE,
    RAISED,
    Setup,
    TrialRecord,
)
from kyfan.errors import InputError

DASH = "–"
#: The columns of the tables and files that hold no quantity. No measure may take their names.
OTHER_COLUMNS = (
    *("problem", "method", "start", "status", "outcome"),
    *("message", "note", "runs", "finished", "best"),
)
#: The most characters of an exception's message that a note repeats.
LONGEST_NOTE = 300
#: The endings that need other words than their own in a table.
_WORDS = {
    "max_iter": "hit max_iter",
    "time_limit": "timed out",
    "stop_rule": "stopped by rule",
    "non_finite": "not finite",
}
_SAL = (
    " Both take one step for each part of f. For SAL on three parts, join two of them, as in"
    " Splitting(groups=[[0, 1], [2]])."
)

Names = str | Iterable[str]


@dataclass(frozen=True)
class MethodRow:
    """The runs of one method on one problem, and on how many starts no method did better."""

    problem: str
    method: str
    runs: Sequence[TrialRecord]
    best: int
    #: An earlier label under which the same method made the same runs.
    repeats: str = ""

    @property
    def outcome(self) -> str:
        """Such as "solved", or "17 solved, 3 diverged"."""
        counts = Counter(_in_words(run.status) for run in self.runs)
        if len(self.runs) == 1 or not self.applies:
            return next(iter(counts))
        return ", ".join(f"{count} {words}" for words, count in counts.most_common())

    @property
    def applies(self) -> bool:
        return any(run.status != NOT_APPLICABLE for run in self.runs)

    @property
    def note(self) -> str:
        """Why a run raised, why the method does not apply, or which row this one repeats."""
        if self.repeats:
            note = f'It is the same method as "{self.repeats}", and took the same steps.'
            if {self.method.lower(), self.repeats.lower()} == {"sal", "3-csa"}:
                note += _SAL
            return note
        return next(
            (run.message for run in self.runs if run.status in (RAISED, NOT_APPLICABLE)), ""
        )

    def quartiles(self, quantity: str) -> tuple[float, float, float]:
        """Return the quartiles of all runs. A failed run's cost, or a missing value, is ∞."""
        if not any(quantity in run.values for run in self.runs):
            return math.nan, math.nan, math.nan
        counted = (run.finished or quantity not in COSTS for run in self.runs)
        values = [_or_inf(run[quantity], ok) for run, ok in zip(self.runs, counted, strict=True)]
        low, median, high = quartiles_of(np.array(values))
        return float(low), float(median), float(high)


def ranking(setup: Setup, by: str | None) -> str:
    """Return the quantity that decides which method is best on a start: `by`, or the default."""
    by = by or ("residual" if setup.iterations else "evaluations")
    if by not in setup.quantities:
        raise InputError(f"Methods are ranked by {', '.join(setup.quantities)}, not by {by!r}.")
    return by


def _in_words(status: str) -> str:
    return _WORDS.get(status, status.replace("_", " "))


def quartiles_of(values: Vector) -> list[Vector]:
    """The quartiles along the first axis, as numpy interpolates them, with infinity allowed."""
    ordered, found = np.sort(values, axis=0), []
    for level in (0.25, 0.5, 0.75):
        index, weight = divmod(level * (len(values) - 1), 1)
        low, high = ordered[int(index)], ordered[math.ceil(index + weight)]
        found.append((1 - weight) * low + weight * high if weight else low)
    return found


def summarise(runs: Sequence[TrialRecord], rank_by: str) -> list[MethodRow]:
    """One row for each problem and method, in the order of the runs."""
    least, rows = _least(runs, rank_by), []
    for problem, shared in by_problem(runs).items():
        first: dict[tuple[object, ...], str] = {}
        for method, own in by_method(shared).items():
            twin = first.setdefault(tuple(map(_fingerprint, own)), method)
            moved = any(run["iterations"] > 0 and run.history for run in own)
            best = sum(_is_best(run, rank_by, least) for run in own)
            rows.append(
                MethodRow(problem, method, own, best, twin if moved and twin != method else "")
            )
    return rows


def _fingerprint(run: TrialRecord) -> tuple[object, ...]:
    """Return what is equal in two runs exactly when one method made both, under any label."""
    numbers = [run[name] for name in ("iterations", "evaluations", "residual", "last step")]
    return run.start, run.message, np.r_[numbers, run.history.get("residual", [])].tobytes()


def ratios(runs: Sequence[TrialRecord], quantity: str) -> dict[str, Vector]:
    """Dolan and Moré's ratios: each run's cost over the least on the same problem and start."""
    least = _least(runs, quantity)
    # A start that is a solution costs nothing, and a last point may be exact.
    floor = 1.0 if quantity in COUNTS else 1e-16

    def ratio(run: TrialRecord) -> float:
        own = _score(run, quantity)
        if own == math.inf:
            return own
        return max(own, floor) / max(least[run.problem, run.start], floor)

    return {name: np.array(list(map(ratio, own))) for name, own in by_method(runs).items()}


def by_problem(runs: Iterable[TrialRecord]) -> dict[str, list[TrialRecord]]:
    return grouped(runs, lambda run: run.problem)


def by_method(runs: Iterable[TrialRecord]) -> dict[str, list[TrialRecord]]:
    return grouped(runs, lambda run: run.method)


def _least(runs: Sequence[TrialRecord], quantity: str) -> dict[tuple[str, str], float]:
    """The best method's score on each problem and start."""
    least: dict[tuple[str, str], float] = {}
    for run in runs:
        case = run.problem, run.start
        least[case] = min(least.get(case, math.inf), _score(run, quantity))
    return least


def _is_best(run: TrialRecord, quantity: str, least: dict[tuple[str, str], float]) -> bool:
    return _score(run, quantity) == least[run.problem, run.start] < math.inf


def _score(run: TrialRecord, quantity: str) -> float:
    return _or_inf(run[quantity], run.finished)


def _or_inf(value: float, counts: bool) -> float:
    return value if counts and not math.isnan(value) else math.inf


def tabulate(
    rows: Sequence[MethodRow],
    setup: Setup,
    rank_by: str,
    caption: str | None = None,
    columns: Names | None = None,
    bold: Names | bool = False,
) -> Tabular:
    """Round the columns for reading. Under a given `caption`, the legend becomes the first note."""
    several = any(len(row.runs) > 1 for row in rows)
    shown = _default_columns(rows, setup, several)
    if columns is not None:
        asked = _chosen(columns, ("problem", "method", "outcome", *setup.quantities, "best"))
        shown = [name for name in asked if name not in ("problem", "method")]
    if isinstance(bold, bool):
        # Runs that end at a tolerance are equally accurate, whatever their last digits.
        accuracies = ("residual", "error") if setup.iterations else ()
        bold = (*COSTS, *accuracies, rank_by) if bold else ()
    marked = [name for name in _chosen(bold, setup.quantities) if name in shown]
    lines: list[Sequence[str]] = []
    for problem, own in grouped(rows, lambda row: row.problem).items():
        cells = [_column(own, name, setup, name in marked) for name in shown]
        lines += zip([problem] * len(own), [row.method for row in own], *cells, strict=True)
    legend = f"{_goal(setup)}."
    if several:
        legend += " Medians over the starts, with quartiles in brackets."
    if "best" in shown:
        legend += f" Best: the starts on which no method was lower in {rank_by}."
    if any(isinstance(cell, Bold) for line in lines for cell in line):
        legend += " Bold: the lowest among the methods that finished most of their runs."
    notes = list(_notes(rows, several))
    if caption is not None:
        notes.insert(0, legend)
    align = "<<" + "".join("<" if name == "outcome" else ">" for name in shown)
    title = legend if caption is None else str(caption)
    return Tabular(["problem", "method", *shown], lines, align, title, notes, grouped=True)


def _goal(setup: Setup) -> str:
    """When the runs end, in words."""
    if setup.iterations == 1:
        return "After 1 iteration"
    if setup.iterations:
        return f"After {setup.iterations:,} iterations"
    tol, max_iter, time_limit = (setup.options[name] for name in ("tol", "max_iter", "time_limit"))
    goal = "the stop rule fires" if setup.stop else f"the residual is at most {tol:g}"
    seconds = f" and {time_limit:g} s" if time_limit else ""
    return f"Until {goal}, within {max_iter:,} iterations{seconds}"


def _default_columns(rows: Sequence[MethodRow], setup: Setup, several: bool) -> list[str]:
    """The columns that have values, and that can differ between the methods."""
    known = {name for row in rows for run in row.runs for name in run.values}
    if setup.ends_on_residual:
        known.discard("last step")
    if setup.iterations:
        known.discard("iterations")
    shown = ["outcome", *(name for name in setup.quantities if name in known)]
    if several and len({row.method for row in rows}) > 1:
        shown.append("best")
    return shown


def _chosen(names: Any, known: Sequence[str]) -> list[str]:
    listed = isinstance(names, Iterable) and not isinstance(names, str)
    chosen = list(dict.fromkeys(names if listed else [names]))
    for name in chosen:
        if name not in known:
            raise InputError(f"The table has an {unknown('column', str(name), known)}")
    return chosen


def _column(rows: Sequence[MethodRow], name: str, setup: Setup, bold: bool) -> list[str]:
    """Return a column's cells for one problem. All medians that print as the least are bold."""
    if name == "outcome":
        return [row.outcome for row in rows]
    if name == "best":
        return [f"{row.best}/{len(row.runs)}" if row.applies else "" for row in rows]
    # Quartiles are shown for what the setup leaves free: the accuracy, or else the counts.
    spread = ("residual", "error") if setup.iterations else COUNTS
    cells = [_cell(row, name, name in (*spread, *setup.measures)) for row in rows]
    if bold and len(rows) > 1:
        medians = {}
        for place, row in enumerate(rows):
            median = row.quartiles(name)[1]
            mostly_finished = 2 * sum(run.finished for run in row.runs) > len(row.runs)
            if mostly_finished and math.isfinite(median):
                medians[place] = median
        for place, median in medians.items():
            if _number(name, median) == _number(name, min(medians.values())):
                cells[place] = Bold(cells[place])
    return cells


def _cell(row: MethodRow, quantity: str, spread: bool) -> str:
    low, median, high = (_number(quantity, value) for value in row.quartiles(quantity))
    varies = spread and len(row.runs) > 1 and low not in ("", DASH)
    return f"{median} [{low}, {high}]" if varies else median


def _number(quantity: str, value: float) -> str:
    if math.isnan(value):
        return ""
    if math.isinf(value):
        return DASH if quantity in COSTS else str(value)
    if quantity == "seconds":
        # Two significant digits, down to microseconds, and never an exponent.
        decimals = 1 - math.floor(math.log10(max(value, 1e-5)))
        return f"{value:.{max(decimals, 0)}f}"
    if quantity in COSTS:
        return f"{value:.0f}" if value >= 100 else f"{value:.3g}"
    if quantity in ACCURACIES:
        return f"{value:.1e}" if value else "0"
    return f"{value:.4g}"


def _notes(rows: Sequence[MethodRow], several: bool) -> Iterator[str]:
    if any(run.values and not run.finished for row in rows for run in row.runs):
        rest = " In medians and quartiles its cost is infinite." if several else ""
        yield f"A dash is the cost of a run that did not finish.{rest}"
    problems = dict.fromkeys(row.problem for row in rows)
    about: dict[tuple[str, str], dict[str, None]] = defaultdict(dict)
    for row in rows:
        for note in dict.fromkeys(note for run in row.runs for note in run.notes):
            about["", note][row.problem] = None
    for row in rows:
        if row.note:
            about[row.method, textwrap.shorten(row.note, LONGEST_NOTE)][row.problem] = None
    for (method, note), where in about.items():
        places = "" if len(where) == len(problems) else "; ".join(where)
        subject = " on ".join(filter(None, [method, places]))
        yield f"{subject}: {note}" if subject else note
