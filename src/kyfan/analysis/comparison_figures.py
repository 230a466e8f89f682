"""A comparison's convergence curves and performance profile, laid out for a screen or for print."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, NullFormatter, PercentFormatter

from kyfan import plotting
from kyfan._numerics.arrays import Vector
from kyfan._numerics.inputs import as_array
from kyfan.analysis.comparison_table import by_method, by_problem, quartiles_of
from kyfan.analysis.trial import TrialRecord
from kyfan.errors import InputError
from kyfan.plotting.curves import ZERO, Curve, draw

#: A value above this is drawn at it, since a median of logarithms needs finite numbers.
HIGHEST = 1e100
#: The costs get a log scale when one run cost this many times as much as another.
WIDE_RANGE = 20
#: The most points of a median curve, which is about one for each pixel of a panel.
POINTS = 400
#: The most panels side by side, and the least width of one, in inches.
COLUMNS, NARROWEST = 3, 1.5
#: The size of type in a figure for print, in points, and the width of its letters, in inches.
PRINT_FONT, LETTER = 8, 0.066
#: The most letters in one line of a legend's entry.
LEGEND_LETTERS = 36


@plotting.style()
def convergence(
    runs: Sequence[TrialRecord], against: str, show: str, tol: float | None, size: Any, axes: Any
) -> Figure:
    """Return a figure with a panel for each problem, and in it each method's median curve."""
    methods = list(by_method(runs))
    problems = by_problem(run for run in runs if show in run.history)
    canvas = Canvas.make(len(problems), methods, size, axes)
    totals = [run.history[against][-1] for shared in problems.values() for run in shared]
    log_costs = max(totals) > WIDE_RANGE * min(filter(None, totals), default=math.inf)
    lines: dict[str, Line2D] = {}
    for place, (problem, shared) in enumerate(problems.items()):
        ax = canvas.panels[place]
        ax.set(autoscaley_on=False, title=canvas.title(problem))
        if log_costs:
            # A log scale that keeps the start, so that a run of one iteration is still a line.
            ax.set_xscale("symlog", linthresh=1e-4 if against == "seconds" else 1, linscale=0.4)
        runs_of = by_method(shared)
        curves = [
            _median_curve(own, methods.index(method), against, show, log_costs)
            for method, own in runs_of.items()
        ]
        measure = show if place % canvas.columns == 0 else ""
        drawn = draw(curves, ax, against=against, measure=measure, mark_ends=True)
        lines.update(zip(runs_of, drawn, strict=True))
        _set_limits(ax, shared, show)
        if tol and show == "residual":
            ax.axhline(tol, color="0.45", linewidth=0.8, zorder=1)
    return canvas.finish({method: lines[method] for method in methods if method in lines})


def _median_curve(
    runs: Sequence[TrialRecord], index: int, against: str, show: str, log_costs: bool
) -> Curve:
    """The median and quartiles of one method's runs. A run that has ended keeps its last value."""
    costs = np.unique(np.concatenate([run.history[against] for run in runs]))
    if len(runs) > 1 and costs.size > POINTS:
        spaced = np.geomspace if log_costs else np.linspace
        costs = np.append(costs[0], spaced(costs[1], costs[-1], POINTS))
    # Past the point where most runs have ended, the median only repeats their last values.
    totals = sorted(run.history[against][-1] for run in runs)
    costs = costs[: np.searchsorted(costs, totals[len(totals) // 2]) + 1]
    logarithms = [
        np.interp(costs, run.history[against], np.log(np.clip(run.history[show], ZERO, HIGHEST)))
        for run in runs
    ]
    low, median, high = np.exp(quartiles_of(np.array(logarithms)))
    return Curve(runs[0].method, costs, median, index, (low, high) if len(runs) > 1 else None)


def _set_limits(ax: Axes, runs: Sequence[TrialRecord], show: str) -> None:
    """End the picture a little above the runs' first values, so that a diverging run leaves it."""
    early = np.concatenate([run.history[show][:2] for run in runs])
    low, high = ax.dataLim.intervaly
    high = np.clip(10 * early[np.isfinite(early)].max(initial=0), low, high)
    ax.set(xlim=(0, None), ylim=(low / 4, high * 3))


@plotting.style()
def profile(ratios: Mapping[str, Vector], quantity: str, size: Any, axes: Any) -> Figure:
    """Return a figure of the fraction of cases that each method finished at a ratio up to τ."""
    canvas = Canvas.make(1, list(ratios), size, axes)
    (ax,) = canvas.panels
    largest = max(2.0, *(own[np.isfinite(own)].max(initial=1.0) for own in ratios.values()))
    end = largest**1.08  # On the log scale, this leaves a margin after the last step.
    lines = []
    for index, own in enumerate(ratios.values()):
        factors = np.unique([1.0, *own[np.isfinite(own)], end])
        fractions = np.searchsorted(np.sort(own), factors, side="right") / own.size
        look: dict[str, Any] = plotting.series(index) | {"markevery": [0, -1], "clip_on": False}
        lines += ax.step(factors, fractions, where="post", **look)
    ax.set_xscale("log", base=2 if end < 100 else 10)
    ax.set(xlim=(1, end), ylim=(-0.03, 1.03), ylabel="share of the cases")
    ax.set_xlabel(f"factor over the best method's {plotting.plain(quantity)}")
    ax.xaxis.set_major_formatter(FuncFormatter(lambda factor, _: f"{factor:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    return canvas.finish(dict(zip(ratios, lines, strict=True)))


@dataclass(frozen=True)
class Canvas:
    """The panels, row by row. `width` is in inches, and is set only for a figure for print."""

    panels: list[Axes]
    columns: int = 1
    width: float | None = None
    has_given_axes: bool = False

    @classmethod
    def make(cls, count: int, methods: Sequence[str], size: Any, ax: Any) -> "Canvas":
        """Return `count` panels: the given axes, or a new figure with room for the legend."""
        if ax is not None:
            if size is not None:
                raise InputError("Give a size or axes, not both.")
            return cls(_given_axes(ax, count), has_given_axes=True)
        inches = [] if size is None else as_array("size", size, ndim=1).ravel().tolist()
        if size is not None and not (len(inches) in (1, 2) and all(1 <= n <= 100 for n in inches)):
            raise InputError(
                f"size is a width, or a width and a height, of 1 to 100 inches, not {size!r:.60}."
            )
        most = min(COLUMNS, max(int(inches[0] / NARROWEST), 1)) if inches else COLUMNS
        rows = math.ceil(count / most)
        columns = math.ceil(count / rows)
        if not inches:
            width = 2.4 + max(3.3 * columns, 5.0)
            height = max(0.3 + 2.8 * rows, 3.8, 0.22 * len(methods))
        else:
            width = inches[0]
            legend = 0.17 * math.ceil(len(methods) / _legend_columns(methods, width))
            natural = rows * min(0.5 + 0.55 * width / columns, 3.0) + legend
            height = inches[1] if len(inches) == 2 else natural
        axes = plotting.figure(rows, columns, size=(width, height), squeeze=False)[1].ravel()
        for spare in axes[count:]:
            spare.remove()
        return cls(list(axes[:count]), columns, width if inches else None)

    def title(self, text: str) -> str:
        """The text, wrapped to a panel's width."""
        return _wrapped(text, int((self.width / self.columns - 0.6) / LETTER) if self.width else 38)

    def finish(self, lines: Mapping[str, Line2D]) -> Figure:
        """Name each method's line in a legend, and return the figure."""
        figure: Any = self.panels[0].figure.figure
        handles, names = list(lines.values()), list(map(_wrapped, lines))
        if self.has_given_axes:
            self.panels[0].legend(handles, names, fontsize="small")
        elif self.width is None:
            figure.legend(handles, names, loc="outside right upper")
        else:
            for ax in self.panels:
                _shrink(ax)
            columns = _legend_columns(list(lines), self.width)
            look = {"fontsize": PRINT_FONT, "columnspacing": 1, "handletextpad": 0.5}
            figure.legend(handles, names, loc="outside lower center", ncols=columns, **look)
        return figure


def _given_axes(ax: Any, count: int) -> list[Axes]:
    given = list(np.ravel(ax))
    if not all(isinstance(item, Axes) for item in given):
        raise InputError(f"ax must be matplotlib axes, or a list of them, not {ax!r:.60}.")
    if len(given) < count:
        raise InputError(f"The figure has {count} panels, but ax holds {len(given)}.")
    return given[:count]


def _legend_columns(methods: Sequence[str], width: float) -> int:
    """Return the most columns of a legend that fit the width. Its columns fill downwards."""
    entries = [0.46 + LETTER * min(len(name), LEGEND_LETTERS) for name in methods]
    for columns in range(len(entries), 1, -1):
        if sum(part.max() for part in np.array_split(entries, columns)) <= width:
            return columns
    return 1


def _shrink(ax: Axes) -> None:
    """Set smaller type and thinner lines, for print."""
    ax.tick_params(which="both", labelsize=PRINT_FONT - 1)
    ax.set_title(ax.get_title("left"), fontsize=PRINT_FONT)
    for axis in (ax.xaxis, ax.yaxis):
        axis.label.set_fontsize(PRINT_FONT)
    for line in ax.lines:
        line.set(linewidth=0.7 * line.get_linewidth(), markersize=3.5)


def _wrapped(text: str, width: int = LEGEND_LETTERS) -> str:
    return "\n".join(map(plotting.plain, textwrap.wrap(text, max(width, 12), max_lines=3)))
