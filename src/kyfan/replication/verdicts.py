"""The rules that turn a published value and a computed cell into a verdict.

A cell is judged alone, then with all that share an omitted input, and then beside the decoys.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Context, Decimal
from enum import StrEnum

from kyfan._tables.groups import grouped
from kyfan._tables.text import counted, joined
from kyfan.analysis.findings import Verdict
from kyfan.replication.paper import DASH, NO_CONVERGENCE, Published, last_digit, parse
from kyfan.replication.results import RANGE, Cell, DecoyCells, DecoyKind, Key


class CellVerdict(StrEnum):
    """The verdict on a published value. Each is equal to its text."""

    REPRODUCED = "reproduced"
    CORRECTED = "corrected"
    CONSISTENT = "consistent"
    INCONCLUSIVE = "inconclusive"
    DIFFERS = "differs"
    UNCHECKED = "unchecked"


MEANINGS: dict[str, str] = {
    CellVerdict.REPRODUCED: "Our run gives the published value, with the paper as printed.",
    CellVerdict.CORRECTED: "Our run gives it once the listed errata are applied.",
    CellVerdict.CONSISTENT: "The value lies in the interval that an omitted input, or "
    "rounding, leaves open. The reason says if it takes an erratum too.",
    CellVerdict.INCONCLUSIVE: "The value lies in our interval, which is too wide to test anything.",
    CellVerdict.DIFFERS: "The value lies outside our interval. The reason says what was tried.",
    CellVerdict.UNCHECKED: "The referee skipped it, and the reason says why.",
}
#: The verdicts that speak for a published value.
AGREEING = (CellVerdict.REPRODUCED, CellVerdict.CORRECTED, CellVerdict.CONSISTENT)
#: An interval whose ends are more than this factor apart tests nothing.
WIDEST = 10
#: So many significant digits that agree are no chance, and two programs need share no more.
SIGNIFICANT = 10
#: From this ratio on, a difference is given as a factor.
FACTOR = 3
CLAIM_MEANINGS: dict[str, str] = {
    Verdict.HOLDS: "Shown by an exact computation.",
    Verdict.SUPPORTED: "No counterexample in the stated search.",
    Verdict.UNDECIDED: "The evidence neither confirms nor refutes it.",
    Verdict.FAILS: "The evidence gives a counterexample.",
}


@dataclass(frozen=True)
class Judgement:
    """A published value beside our cell, with the interval in which it must lie.

    `remark` is what the rest of its table shows about it. `scattered` says that the value lies
    beyond our runs, and only within what rounding may do to another program's.
    """

    published: Published
    cell: Cell
    dash: str = NO_CONVERGENCE
    remark: str = ""
    scattered: bool = False

    @property
    def is_count(self) -> bool:
        values = (self.cell.computed, *self.cell.spread)
        return all(isinstance(value, int) or value == math.inf for value in values)

    @property
    def unit(self) -> Decimal:
        """One unit in the last printed digit. A count is exact, unless printed as in 1.23e4."""
        value = self.published.value
        # A single digit, as in 1e4, is a round number and no rounded one.
        is_rounded = last_digit(value) > 1 and len(value.as_tuple().digits) > 1
        return last_digit(value) if is_rounded or not self.is_count else Decimal(0)

    @property
    def low(self) -> Decimal:
        low = self._rounded(Decimal(self.cell.ends[0]) - self.unit)
        # A negative published value shows that the column is signed after all.
        if self.cell.nonnegative and self.published.value >= 0:
            return max(low, Decimal(0))
        return low

    @property
    def high(self) -> Decimal:
        return self._rounded(Decimal(self.cell.ends[1]) + self.unit)

    @property
    def ends(self) -> list[str]:
        """The interval as it is written."""
        if self.cell.skipped:
            return ["", ""]
        return ["inf" if end.is_infinite() else self.text(end) for end in (self.low, self.high)]

    @property
    def is_stable(self) -> bool:
        """Whether all our runs give our value, to the last printed digit or else to the tenth."""
        ours, (least, most) = self.cell.computed, self.cell.ends
        if least == most or most == math.inf:
            return least == most
        return max(most - ours, ours - least) <= max(self.unit, Decimal(_tenth_digit(ours)))

    @property
    def is_wide(self) -> bool:
        """Whether the interval is unbounded, holds zero, or spans more than a factor of ten."""
        # The ratio of the ends means nothing for a dash, or for a zero that all our runs give.
        if self.published.text == DASH or (self.is_stable and not self.published.value):
            return False
        near, far = sorted((abs(self.low), abs(self.high)))
        return self.low <= 0 <= self.high or far > WIDEST * near

    @property
    def is_other_order(self) -> bool:
        """Whether ours is far below a printed 1e-3, say, whose last digit allows down to 0."""
        has_exponent = "e" in self.published.text.lower()
        greatest = max(map(abs, self.cell.ends))
        return has_exponent and Decimal(greatest) < abs(self.published.value) / WIDEST

    @property
    def verdict(self) -> CellVerdict:
        if self.cell.skipped:
            return CellVerdict.UNCHECKED
        if not self.low <= self.published.value <= self.high:
            return CellVerdict.DIFFERS
        if self.is_other_order:
            return CellVerdict.INCONCLUSIVE
        if self.cell.omitted or self.scattered or not self.is_stable:
            return CellVerdict.INCONCLUSIVE if self.is_wide else CellVerdict.CONSISTENT
        return CellVerdict.CORRECTED if self.cell.errata else CellVerdict.REPRODUCED

    @property
    def tolerance(self) -> str:
        """Say where the interval comes from."""
        digit = f"one unit in the last printed digit ({self.text(self.unit)})"
        dash = f"A dash means {self.dash}." if self.published.text == DASH else ""
        if self.cell.spread:
            widened = f", widened by {digit}" if self.unit else ""
            verb = "covers" if self.cell.extent == RANGE else "comes from"
            return f"The interval {verb} {self.cell.basis.rstrip('.')}{widened}. {dash}".strip()
        return f"The tolerance is {digit}." if self.unit else dash or "Counts are exact."

    @property
    def reason(self) -> str:
        """Explain the verdict, in sentences that stand alone in a table."""
        if self.cell.skipped:
            return f"Not checked: {self.cell.skipped.rstrip('.')}."
        omission = f"The paper omits {self.cell.omitted}." if self.cell.omitted else ""
        if not omission and not self.is_stable:
            moves = f"{self.cell.moved_by} moves our value by more than its printed digit"
            omission = f"It is not stable: {moves}."
        errata = ", once the errata are applied" if self.cell.errata else ""
        extent = "our interval" if self.is_other_order else self.cell.extent
        inside = f"The published value is in {extent}{errata}"
        opening = {
            CellVerdict.REPRODUCED: "Agrees with the paper as printed.",
            CellVerdict.CORRECTED: "Agrees once the errata are applied.",
            CellVerdict.CONSISTENT: f"{inside}.",
            CellVerdict.INCONCLUSIVE: f"{inside}, but that is too wide to test it.",
            CellVerdict.DIFFERS: self._difference(),
        }[self.verdict]
        parts = [opening, self.remark, omission, self.tolerance, self.cell.reason]
        if self.published.spread:
            parts.append(f"The {self.published.spread} printed after it is not judged.")
        parts.append(self.published.note)
        return joined(*parts)

    def text(self, value: float | Decimal) -> str:
        """Write a value with the digits on which the verdict was reached."""
        if self.cell.skipped:
            return ""
        if value == math.inf:
            return DASH
        number = self._rounded(Decimal(value)).normalize() + 0  # Adding zero turns -0 into 0.
        return f"{number:f}" if not number or -5 < number.adjusted() < 16 else f"{number:e}"

    def surprise(self) -> str:
        """Say how this departs from what is recorded with the published value, if it does."""
        published, ours = self.published, self.text(self.cell.computed)
        if self.verdict != published.expected:
            return (
                f"expected {published.expected or 'no verdict yet'}, but it is {self.verdict} "
                f"(published {published.text}, computed {ours})"
            )
        if self.verdict != CellVerdict.DIFFERS:
            return ""
        if not published.recorded:
            return f"it differs, but its computed value {ours} is not recorded"
        if not self.cell.reason:
            return "it differs, but no reason says what was tried"
        recorded = parse(published.recorded)
        slack = 0 if self.is_count else last_digit(recorded)
        if not recorded - slack <= parse(ours) <= recorded + slack:
            return f"it still differs, but drifted from {published.recorded} to {ours}"
        return ""

    def _difference(self) -> str:
        ours, theirs = self.cell.computed, self.published.value
        if ours == math.inf:
            return "Our run did not converge."
        if theirs.is_infinite():
            return f"The paper prints a dash, but our run ends with {self.text(ours)}."
        gap = Decimal(ours) - theirs
        ratio = Decimal(ours) / theirs if theirs else Decimal(0)
        size = self.text(abs(gap)) if self.is_count else f"{float(abs(gap)):.3g}"
        if ratio >= FACTOR:
            difference = f"Ours is {float(ratio):.3g} times the published value"
        elif ratio > 0 and 1 / ratio >= FACTOR:
            difference = f"The published value is {float(1 / ratio):.3g} times ours"
        else:
            difference = f"Ours is {size} {'above' if gap > 0 else 'below'} the published value"
        if self.cell.extent == RANGE:
            return f"{difference}."
        return f"{difference}. The published value is outside {self.cell.extent}."

    def _rounded(self, value: Decimal) -> Decimal:
        # The verdict is reached on the interval as it is written, so a reader can check it.
        if self.is_count and value == value.to_integral_value():
            return value
        digits = len(self.published.value.as_tuple().digits)
        return Context(prec=max(8, digits + 4)).plus(value)


def _tenth_digit(value: float) -> float:
    """One unit in the `SIGNIFICANT`-th digit of a real number. A count has no such allowance."""
    if isinstance(value, int) or value in (0, math.inf):
        return 0
    return 10.0 ** (Decimal(value).adjusted() + 1 - SIGNIFICANT)


def judge(published: Published, cell: Cell, dash: str = NO_CONVERGENCE) -> Judgement:
    """Return the verdict on one cell.

    A value does not differ if it is within `cell.scatter`, or agrees to `SIGNIFICANT` digits.
    """
    found = _judge_with_cap(published, cell, dash)
    if found.verdict != CellVerdict.DIFFERS or published.text == DASH:
        return found
    ours, scatter = found.cell.computed, list(cell.scatter)
    # The scatter is about the row's own run. Another choice, or `adjust`, may have left it behind.
    if scatter and not min(scatter) <= ours <= max(scatter):
        scatter = []
    if _tenth_digit(ours) > found.unit:
        scatter += [ours - _tenth_digit(ours) / 2, ours + _tenth_digit(ours) / 2]
    if not scatter:
        return found
    if cell.nonnegative and published.value >= 0:
        scatter = [max(end, type(end)(0)) for end in scatter]  # A count must stay an integer.
    extent = "the interval in which rounding may put one more run"
    wider = replace(cell, basis=cell.basis or "our run", extent=extent)
    if cell.capped:
        wider = replace(wider, capped=[*cell.capped, *scatter])
    else:
        wider = replace(wider, spread=[*cell.spread, *scatter])
    other = _judge_with_cap(published, wider, dash)
    return found if other.verdict == CellVerdict.DIFFERS else replace(other, scattered=True)


def _judge_with_cap(published: Published, cell: Cell, dash: str) -> Judgement:
    """Judge a cell whose run may have reached max_iter.

    Such a run is read as a dash if the paper prints one, and otherwise by its last value.
    """
    plain = Judgement(published, cell, dash)
    if not cell.capped or plain.verdict in AGREEING:
        return plain
    ours, *others = (math.inf,) if published.text == DASH else cell.capped
    spread = [ours, *others] if cell.omitted or any(other != ours for other in others) else ()
    reason = f"Our run reached its cap on iterations. {cell.reason}".strip()
    read = replace(cell, computed=ours, spread=spread, basis=cell.basis or "our runs")
    other = Judgement(published, replace(read, reason=reason), dash)
    only_other_differs = other.verdict == CellVerdict.DIFFERS and plain.verdict != other.verdict
    return plain if only_other_differs else other


@dataclass(frozen=True)
class SharedFit:
    """How well each choice of a shared input serves the published values that depend on it.

    Attributes
    ----------
    shared
        The input, in words.
    judged
        For each choice, in the order declared, the verdict on each of those values.
    """

    shared: str
    judged: Mapping[str, Sequence[Judgement]]

    @property
    def passed(self) -> dict[str, int]:
        """How many values agree under each choice. An inconclusive one does not count."""
        return {
            choice: sum(judgement.verdict in AGREEING for judgement in judgements)
            for choice, judgements in self.judged.items()
        }

    @property
    def best(self) -> list[str]:
        """The choices under which most values agree. The verdicts are those of the first.

        They are in order of how many values differ, and then as declared.
        """
        passed = self.passed
        most = max(passed.values())

        def differing(choice: str) -> int:
            return sum(one.verdict == CellVerdict.DIFFERS for one in self.judged[choice])

        return sorted((choice for choice in passed if passed[choice] == most), key=differing)

    @property
    def sentence(self) -> str:
        """Name the best choices, and say how many were tried."""
        passed, best = self.passed, self.best
        most, cells = passed[best[0]], len(self.judged[best[0]])
        tried = f"Of {counted(len(passed), 'choice')} of {self.shared}"
        if not most:
            return f"{tried}, none fits any of the {cells} values."
        fits = "the best is" if len(best) == 1 else f"{len(best)} fit equally well:"
        rest = [count for count in passed.values() if count < most]
        others = f" No other fits more than {max(rest)}." if rest else ""
        return f"{tried}, {fits} {'; '.join(best)} ({most} of {cells} values).{others}"


def fits(judgements: Sequence[Judgement]) -> list[SharedFit]:
    """Judge the cells that share an input under each choice of it."""
    groups = grouped((one for one in judgements if one.cell.shared), lambda one: one.cell.shared)
    return [
        SharedFit(
            shared,
            {
                choice: [judge(j.published, _under_choice(j.cell, choice), j.dash) for j in group]
                for choice in group[0].cell.choices
                if all(choice in j.cell.choices for j in group)
            },
        )
        for shared, group in groups.items()
    ]


def judge_jointly(judgements: Sequence[Judgement]) -> list[Judgement]:
    """Replace the verdict on each cell that shares an input by that under its best choice."""
    settled = {}
    for fit in fits(judgements):
        for judgement in fit.judged[fit.best[0]]:
            cell = judgement.cell
            cell = replace(cell, reason=f"{fit.sentence} {cell.reason}".strip())
            settled[cell.key] = replace(judgement, cell=cell)
    return [settled.get(judgement.cell.key, judgement) for judgement in judgements]


def _under_choice(cell: Cell, choice: str) -> Cell:
    """The cell as one choice of its shared input gives it."""
    values = cell.choices[choice]
    runs = f"our {len(values)} runs" if len(values) > 1 else "our run"
    if cell.extent != RANGE:  # The values are then the ends of an interval, and no runs.
        runs = f"{cell.basis},"
    return replace(
        cell,
        computed=values[0],
        spread=values,
        basis=f"{runs} under the choice that fits best",
        omitted=cell.omitted or cell.shared,
        capped=(),
    )


@dataclass(frozen=True)
class DecoyScore:
    """How a decoy fares on the published cells that it was run for.

    Attributes
    ----------
    table, decoy, kind
        The table, the decoy in words, and "method" or "data".
    passed, cells
        How many published values agree with the decoy, and on how many it was judged.
    ours
        How many of those agree with the paper's own method and data.
    shared
        The cells that agree with both, and so do not tell the two apart.
    """

    table: str
    decoy: str
    kind: DecoyKind
    passed: int
    cells: int
    ours: int
    shared: Sequence[Key]

    @property
    def told_apart(self) -> bool:
        """Whether the paper's own method and data do better than the decoy."""
        return self.ours > self.passed

    @property
    def is_weak(self) -> bool:
        """Whether some values agree with the decoy, and no more with the paper's own runs."""
        return self.passed > 0 and not self.told_apart

    @property
    def sentence(self) -> str:
        """Say what the score means, for a report or the terminal."""
        wrong, right = ("datum", "data") if self.kind == DecoyKind.DATA else ("method", "method")
        counts = (
            f"A wrong {wrong} ({self.decoy}) agrees with {self.passed} of "
            f"{counted(self.cells, 'value')}, and the paper's {right} with {self.ours}."
        )
        if self.is_weak:
            return f"{counts} These cells do not tell them apart."
        if self.shared:
            both = len(self.shared)
            return f"{counts} Those that agree with both ({both}) do not tell them apart."
        return counts


def score(decoy: DecoyCells, theirs: Sequence[Judgement], ours: Sequence[Judgement]) -> DecoyScore:
    """Count a decoy's verdicts, `theirs`, beside those of the paper's own runs."""
    passed = [judgement.cell.key for judgement in theirs if judgement.verdict in AGREEING]
    own = {judgement.cell.key for judgement in ours if judgement.verdict in AGREEING}
    own &= {judgement.cell.key for judgement in theirs}
    shared = [key for key in passed if key in own]
    return DecoyScore(
        decoy.table, decoy.decoy, decoy.kind, len(passed), len(theirs), len(own), shared
    )
