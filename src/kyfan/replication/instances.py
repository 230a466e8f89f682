"""Where each published value lies among random instances, and how often a claimed lead holds."""

import math
import statistics
from collections.abc import Collection, Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from kyfan._tables.groups import grouped
from kyfan.analysis.trial import COUNTS
from kyfan.methods.result import Status
from kyfan.plotting import COLORS, plain, style
from kyfan.replication.figures import png
from kyfan.replication.paper import Published, cell_text, last_digit
from kyfan.replication.results import Remark, Results, key_of
from kyfan.replication.review import Review
from kyfan.replication.rows import TableRow
from kyfan.replication.variants import VariantCause, is_coordinate, of_cause

#: A figure has no more panels than this.
PANELS = 12
#: A lead is questioned if equal methods would trail so often with at most this probability.
SIGNIFICANCE = 0.01


class Ensemble(NamedTuple):
    """A published value, and ours for each seed. An instance that has no value has infinity.

    Attributes
    ----------
    typical
        Our value for the cell: the median of the instances, or their mean.
    is_outcome
        Whether the column measures how well a method did. A stop rule fixes the accuracy at which
        a run ends, and leaves only its counts to compare.
    """

    published: Published
    ours: dict[int | None, float]
    typical: float
    is_outcome: bool

    @property
    def theirs(self) -> float:
        return float(self.published.value)

    @property
    def printed(self) -> dict[int | None, float]:
        """Our values as this cell would print them."""
        return {seed: _as_printed(value, self.published) for seed, value in self.ours.items()}


class Lead(NamedTuple):
    """A proposed method that the paper prints below another, and how the two fare on instances."""

    own: Ensemble
    other: Ensemble
    ahead: int
    level: int
    behind: int

    @classmethod
    def of(cls, own: Ensemble, other: Ensemble) -> "Lead":
        first, second = own.printed, other.printed
        pairs = [(value, second[seed]) for seed, value in first.items() if seed in second]
        ahead, behind = sum(a < b for a, b in pairs), sum(a > b for a, b in pairs)
        return cls(own, other, ahead, len(pairs) - ahead - behind, behind)

    @property
    def total(self) -> int:
        return self.ahead + self.level + self.behind

    @property
    def is_reversed(self) -> bool:
        """Whether our typical values have the other order, and a sign test says it is no chance."""
        decided = self.ahead + self.behind
        chance = sum(math.comb(decided, k) for k in range(self.ahead + 1)) / 2**decided
        return chance <= SIGNIFICANCE and self.own.typical > self.other.typical

    @property
    def sentence(self) -> str:
        own, other = self.own.published, self.other.published
        return (
            f"For {_column(own)} the paper prints {own.text} for {own.row} and {other.text} for "
            f"{other.row}. Of our {self.total} instances, {own.row} is lower on {self.ahead}, "
            f"level on {self.level} and higher on {self.behind}."
        )

    @property
    def record(self) -> dict[str, str]:
        own, other = self.own.published, self.other.published
        return {
            "table": ", ".join(filter(None, (f"Table {own.table}", own.case_name))),
            "column": own.column,
            "published order": f"{own.row} < {other.row}",
            "holds on": _fraction(self.ahead, self.total),
            "level on": _fraction(self.level, self.total),
        }


def add_ensembles(
    results: Results, review: Review, rows: Sequence[TableRow], proposed: Collection[str]
) -> None:
    """Add a table of positions, one of rankings with its remarks, and a figure for each table."""
    ours = {ensemble.published.key: ensemble for ensemble in _ensembles(review, rows)}
    ensembles = [ours[entry.key] for entry in review.published if entry.key in ours]
    if not ensembles:
        return
    results.tables["instances"] = (
        "Where each published value lies among our random instances, at its printed digits.",
        [*map(_position, ensembles)],
    )
    groups = grouped(ensembles, lambda e: (e.published.table, e.published.case, e.published.column))
    leads = [lead for group in groups.values() for lead in _leads(group, proposed)]
    if leads:
        results.tables["rankings"] = (
            "How often a proposed method is below another, where the paper prints it so. Both meet "
            "the same instance, and are compared at the printed digits.",
            [lead.record for lead in leads],
        )
    for number, table in enumerate(dict.fromkeys(key[0] for key in groups), start=1):
        panels = [group for key, group in groups.items() if key[0] == table]
        which = f"The first {PANELS} columns of " if len(panels) > PANELS else ""
        caption = (
            f"{which}Table {table} on random instances. Each dot is one of ours, and the "
            "diamond is the published value."
        )
        results.add_figure(f"instances_{number}", caption, _strips(panels[:PANELS]))
        claimed = [lead for lead in leads if lead.own.published.table == table]
        if claimed:
            results.remarks.append(_remark(table, claimed))


def _ensembles(review: Review, rows: Sequence[TableRow]) -> Iterator[Ensemble]:
    """Yield each judged cell on the instances by which it was judged.

    A run that reached max_iter gives its last value.
    """
    best = {fit.shared: fit.best[0] for fit in review.fits}
    judged = {judgement.cell.key: judgement for judgement in review.judgements}
    for row in (printed for stated in rows for printed in stated.printed_rows):
        runs = of_cause(row.variants, VariantCause.SEED)
        if not runs:
            continue
        if row.shared in best:
            shared = of_cause(row.variants, VariantCause.SHARED)
            runs = [run for run in shared if run.choice == best[row.shared]]
        fixed_length = all(
            run.trial.cap
            or (run.trial.setup.iterations and run.trial.result.ending is not Status.STOP_RULE)
            for run in runs
        )
        for column in runs[0].values:
            judgement = judged.get(key_of(row.table, row.label, column, row.case))
            if judgement:
                values = {run.seed: run.reached.get(column, math.inf) for run in runs}
                is_outcome = column in COUNTS or (fixed_length and not is_coordinate(column))
                yield Ensemble(judgement.published, values, judgement.cell.computed, is_outcome)


def _leads(group: Sequence[Ensemble], proposed: Collection[str]) -> Iterator[Lead]:
    """The leads that one column claims: of the paper's own methods over the others."""
    outcomes = [ensemble for ensemble in group if ensemble.is_outcome]
    own = [ensemble for ensemble in outcomes if ensemble.published.row in proposed]
    others = [ensemble for ensemble in outcomes if ensemble.published.row not in proposed]
    for first, second in product(own, others):
        if first.theirs < second.theirs and first.ours.keys() & second.ours.keys():
            yield Lead.of(first, second)


def _remark(table: str, leads: Sequence[Lead]) -> Remark:
    """Question the leads that our instances reverse, or else say how the closest one fares."""
    location, reversals = f"Table {table}", [lead for lead in leads if lead.is_reversed]
    closest = min(reversals or leads, key=lambda lead: (lead.ahead - lead.behind) / lead.total)
    if closest.ahead == closest.total:
        text = (
            f"In {location}, each printed lead of a proposed method over another holds on all "
            "our instances."
        )
        return Remark(location, text)
    if not reversals:
        text = (
            f"In {location}, our instances do not clearly reverse any lead of a proposed method "
            f"over another. This one is the closest. {closest.sentence}"
        )
        return Remark(location, text)
    text = (
        f"In {location}, our instances reverse {len(reversals)} of the {len(leads)} printed leads "
        f"of a proposed method over another. {closest.sentence}"
    )
    request = "Please say how the instances were drawn, and report the comparison over several."
    return Remark(location, text, "our instances give another order of the methods", request)


def _column(entry: Published) -> str:
    column = entry.heading or entry.column
    return f"{column} ({entry.case_name})" if entry.case else column


def _as_printed(value: float, entry: Published) -> float:
    """Round to the published decimals or, if it has an exponent, to its significant digits."""
    if not math.isfinite(value) or not entry.value.is_finite():
        return value
    if "e" in entry.text.lower():
        return float(f"{value:.{len(entry.value.as_tuple().digits) - 1}e}")
    return round(value, -last_digit(entry.value).adjusted())


def _position(ensemble: Ensemble) -> dict[str, str]:
    entry, values = ensemble.published, sorted(ensemble.ours.values())
    below = sum(value < ensemble.theirs for value in ensemble.printed.values())
    above = sum(value > ensemble.theirs for value in ensemble.printed.values())
    return {
        "run": ", ".join(filter(None, (f"Table {entry.table}", entry.row, entry.case_name))),
        "column": entry.column,
        "published": entry.text,
        "least": cell_text(values[0], 3),
        "median": cell_text(statistics.median_low(values), 3),
        "greatest": cell_text(values[-1], 3),
        "instances below it": _fraction(below, len(values)),
        "instances above it": _fraction(above, len(values)),
    }


def _fraction(count: int, total: int) -> str:
    return f"{count} of {total} ({count / total:.0%})"


@style()
def _strips(panels: Sequence[Sequence[Ensemble]]) -> bytes:
    across = min(len(panels), 2)
    down, tallest = math.ceil(len(panels) / across), max(map(len, panels))
    figure = Figure(figsize=(8, down * (1 + 0.3 * tallest)), layout="constrained")
    for number, group in enumerate(panels, start=1):
        axes, first = figure.add_subplot(down, across, number), group[0].published
        for place, ensemble in enumerate(group):
            values = list(ensemble.ours.values())
            heights = place + np.linspace(-0.2, 0.2, len(values))
            axes.plot(values, heights, ".", color=COLORS[0], alpha=0.6)
            axes.plot(ensemble.theirs, place, "D", color=COLORS[1], markeredgecolor="black")
        shown = [v for e in group for v in (e.theirs, *e.ours.values()) if v < math.inf]
        least = min((value for value in shown if value), default=0)
        if 0 < 30 * least < max(shown, default=0):
            axes.set_xscale("log")
            if 0 in shown:
                power = max(math.floor(math.log10(least)), -200)
                axes.set_xscale("symlog", linthresh=10.0**power, linscale=2)
                axes.locator_params(axis="x", numticks=5)
        else:
            axes.locator_params(axis="x", nbins=4)
        axes.set_yticks(range(len(group)), [plain(e.published.row[:30]) for e in group])
        axes.set(ylim=(len(group) - 0.5, -0.5), xlabel=plain(first.column))
        axes.set_title(plain(first.case_name[:60]))
    return png(figure)
