"""What `compare` returns."""

import math
import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kyfan._numerics.arrays import Vector
from kyfan._tables.files import write_text
from kyfan._tables.latex import as_latex
from kyfan._tables.tabular import SUFFIXES, Tabular, write_table
from kyfan.analysis.comparison_table import ranking, ratios, summarise, tabulate
from kyfan.analysis.solutions import SEVERAL_SOLUTIONS
from kyfan.analysis.trial import COSTS, COUNTS, Setup, TrialRecord
from kyfan.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Size = float | tuple[float, float]


class Comparison:
    """The runs of `compare`. It prints as a table, in a terminal and in a notebook.

    Attributes
    ----------
    runs
        A record of each run, by problem, then method, then start. It has those three labels, a
        `status`, a `message`, `finished`, the last point `x`, a `history`, and values such as
        `run["iterations"]`.
    """

    def __init__(self, runs: Iterable[TrialRecord], setup: Setup, rank_by: str) -> None:
        runs = list(runs)
        # One run that finds a second solution withdraws the error from all runs of its problem.
        several = {run.problem for run in runs if run.several_solutions}
        self.runs = tuple(
            SEVERAL_SOLUTIONS.annotate(run) if run.problem in several else run for run in runs
        )
        self._setup, self._rank_by = setup, rank_by
        self._rows = summarise(self.runs, rank_by)

    def rows(self) -> list[dict[str, Any]]:
        """The table unrounded, one dict for each problem and method, as `pandas.DataFrame` takes.

        Each quantity is a median. With several starts its quartiles follow, as in "iterations q1"
        and "iterations q3". The cost of failure is infinity, and what is not known is None.
        """
        several, records = any(len(row.runs) > 1 for row in self._rows), []
        for row in self._rows:
            record: dict[str, Any] = {
                "problem": row.problem,
                "method": row.method,
                "outcome": row.outcome,
                "runs": len(row.runs),
                "finished": sum(run.finished for run in row.runs),
                "best": row.best,
            }
            for name in self._setup.quantities:
                low, median, high = (_plain(name, value) for value in row.quartiles(name))
                record[name] = median
                if several:
                    record |= {f"{name} q1": low, f"{name} q3": high}
            records.append(record | {"note": row.note})
        return records

    def by_start(self) -> "Comparison":
        """The same runs with a block of rows for each start, in place of medians."""
        names = (", ".join(filter(None, [run.problem, run.start])) for run in self.runs)
        runs = (replace(run, problem=name) for run, name in zip(self.runs, names, strict=True))
        return Comparison(runs, self._setup, self._rank_by)

    def ratios(self, by: str | None = None) -> dict[str, Vector]:
        """For each method, its cost on each problem and start over the best method's there.

        The ratio is infinite where the method failed or did not apply. `by` is a column, and
        defaults to `rank_by`.
        """
        return ratios(self.runs, ranking(self._setup, by or self._rank_by))

    def plot_profile(
        self, by: str | None = None, *, size: Size | None = None, ax: "Axes | None" = None
    ) -> "Figure":
        """Return a figure of the performance profile: the distribution of each method's `ratios`.

        `size` and `ax` are as for `plot_convergence`.
        """
        from kyfan.analysis.comparison_figures import profile

        return profile(self.ratios(by), ranking(self._setup, by or self._rank_by), size, ax)

    def plot_convergence(
        self,
        *,
        against: str = "iterations",
        show: str = "residual",
        size: Size | None = None,
        ax: "Axes | Iterable[Axes] | None" = None,
    ) -> "Figure":
        """Draw the "residual" or the "error" against "iterations", "evaluations" or "seconds".

        Each problem has a panel. With several starts a curve is the median between its quartiles.
        `size`, a width or a width and a height in inches, lays the figure out for print. Or give
        `ax`, your own axes, one for each problem. Returns the figure.

        With `size` the type is 8 points, the legend is below, and a .pdf or .eps file is no wider
        than asked. EPS has no transparency, so there a band of quartiles covers those under it but
        for their outlines.
        """
        from kyfan.analysis.comparison_figures import convergence

        against = "iterations" if against == "iteration" else against  # As in a Result's history.
        if against not in COSTS:
            raise InputError(f"against must be one of {', '.join(COSTS)}, not {against!r}.")
        if show not in ("residual", "error"):
            raise InputError(f"show must be residual or error, not {show!r}.")
        if not any(show in run.history for run in self.runs):
            raise InputError(f"No run has its {show} recorded. The table's notes say why.")
        tol = self._setup.options["tol"] if self._setup.ends_on_residual else None
        return convergence(self.runs, against, show, tol, size, ax)

    def to_markdown(self) -> str:
        """The table in Markdown."""
        return self._table().markdown()

    def to_latex(
        self,
        *,
        caption: str | None = None,
        label: str | None = None,
        columns: str | Iterable[str] | None = None,
        bold: bool | str | Iterable[str] = False,
        math: bool = False,
    ) -> str:
        """The table as a LaTeX float, which needs the packages booktabs and graphicx.

        It shrinks to the line's width, and a long one continues on further pages.

        Parameters
        ----------
        caption, label
            The caption, and the key for \\ref. Under your caption, the stop rule becomes a note.
        columns
            The columns after the method's, in their order, such as ["iterations", "seconds"].
        bold
            The columns in which each problem's lowest median is bold. True takes the costs, the
            column that ranks, and after a fixed number of iterations the residual and the error.
        math
            Whether to typeset what stands between dollar signs in a label or the caption.

        Notes
        -----
        Medians that print alike share the bold type, and a method must have finished most of its
        runs to get it. Fewer columns give larger type. pdfLaTeX sets Greek letters, common symbols
        and accented Latin letters, Vietnamese among them. Other scripts need XeLaTeX or LuaLaTeX,
        with a font that has them.
        """
        cells = tabulate(self._rows, self._setup, self._rank_by, caption, columns, bold)
        return as_latex(cells, label=label, math=math)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table as printed to .md or .tex, or its `rows` to .csv, .tsv or .xlsx.

        Labels stay text in every format, so "=1+1" is no formula.
        """
        suffix = Path(path).suffix.lower()
        if suffix in (".md", ".tex"):
            write_text(path, self.to_markdown() if suffix == ".md" else self.to_latex())
        elif suffix in SUFFIXES:
            rows = self.rows()
            write_table(path, list(rows[0]), (list(row.values()) for row in rows))
        else:
            raise InputError(
                f"Cannot write {path}: its name must end in .tex, {', '.join(SUFFIXES)}."
            )

    def save_runs(self, path: str | os.PathLike[str]) -> None:
        """Write one line a run to .csv, .tsv or .xlsx, with what it spent even if it failed."""
        labels, numbers = ("problem", "method", "start", "status"), self._setup.quantities
        lines = (
            [
                *(getattr(run, name) for name in labels),
                int(run.finished),
                *(_plain(name, float(run[name])) for name in numbers),
                run.message,
            ]
            for run in self.runs
        )
        write_table(path, [*labels, "finished", *numbers, "message"], lines)

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()

    def _table(self) -> Tabular:
        return tabulate(self._rows, self._setup, self._rank_by)


def _plain(quantity: str, value: float) -> float | None:
    if math.isnan(value):
        return None
    return int(value) if quantity in COUNTS and value.is_integer() else value
