"""What only a whole table shows: differing values that share a factor, and a table that rounds.

Neither changes a verdict. Each adds a remark to the reasons of the cells concerned.
"""

import math
import statistics
from collections.abc import Iterator, Sequence
from dataclasses import replace
from decimal import Decimal
from operator import attrgetter
from typing import NamedTuple

from kyfan._tables.groups import grouped
from kyfan.replication.verdicts import CellVerdict, Judgement

#: Fewer differing values than this may share a factor by chance.
FEWEST_ALIKE = 3
#: Ratios are one factor if the greatest is within this multiple of the least.
ALIKE = 1.05
#: And if, on a log scale, the factor is this many times further from 1 than they are apart.
DISTINCT = 5
#: A table rounds if this fraction of its values are ours rounded. Truncation would give half.
MOSTLY = 0.75
#: And if so many of them were rounded away from zero, which truncation never does.
ROUNDED_UP = 2

#: The groups in which a common factor is looked for, from the widest.
_GROUPINGS = (
    attrgetter("cell.table"),
    attrgetter("cell.table", "cell.column"),
    attrgetter("cell.table", "cell.column", "cell.row"),
    attrgetter("cell.table", "cell.column", "cell.case"),
    attrgetter("cell.table", "cell.row", "cell.case"),
)


class Pattern(NamedTuple):
    """Some differing values of one table, and a sentence on what they have in common."""

    table: str
    members: Sequence[Judgement]
    sentence: str


def with_remarks(judgements: Sequence[Judgement]) -> list[Judgement]:
    """Add to each judgement what its table shows about it."""
    remarks = {
        member.cell.key: pattern.sentence
        for pattern in common_differences(judgements)
        for member in pattern.members
    }
    for judgement in not_as_rounded(judgements):
        remarks[judgement.cell.key] = (
            "This table evidently rounds, and our value does not round to this one. It agrees only "
            "within the extra digit of tolerance."
        )
    return [replace(one, remark=remarks.get(one.cell.key, "")) for one in judgements]


def common_differences(judgements: Sequence[Judgement]) -> Iterator[Pattern]:
    """Find the tables, columns, rows and cases whose differing values share a factor or a shift."""
    left = [
        one
        for one in judgements
        if one.verdict == CellVerdict.DIFFERS
        and one.published.value.is_finite()
        and one.cell.computed < math.inf
    ]
    for key_of in _GROUPINGS:
        groups = grouped(left, key_of)
        left = []
        for group in groups.values():
            relation = _shift(group) or _factor(group)
            if relation and len(group) >= FEWEST_ALIKE:
                sentence = f"The {len(group)} differing values{_place(group)} {relation}."
                yield Pattern(group[0].cell.table, group, sentence)
            else:
                left += group


def _shift(group: Sequence[Judgement]) -> str:
    shifts = {one.published.value - Decimal(one.cell.computed) for one in group}
    if len(shifts) > 1 or not all(one.is_count for one in group):
        return ""
    shift = shifts.pop()
    return f"are each {abs(shift)} {'more' if shift > 0 else 'less'} than ours"


def _factor(group: Sequence[Judgement]) -> str:
    if not all(one.cell.computed for one in group):
        return ""
    ratios = [float(one.published.value) / one.cell.computed for one in group]
    factor = statistics.median(ratios)
    if not all(0 < abs(ratio) < math.inf and (ratio > 0) == (factor > 0) for ratio in ratios):
        return ""
    apart = abs(math.log(max(ratios) / min(ratios)))
    near_one = factor > 0 and abs(math.log(factor)) < DISTINCT * apart
    if apart > math.log(ALIKE) or near_one:
        return ""
    shown = f"{factor:.3g}" if f"{factor:.3g}" != "1" else f"{factor:.8g}"
    return f"share one factor: each is about {shown} times ours"


def _place(group: Sequence[Judgement]) -> str:
    """Name the row, case and column that all of a group have."""
    parts = {
        "row": {one.cell.row for one in group},
        "case": {one.cell.case for one in group},
        "column": {one.published.heading or one.cell.column for one in group},
    }
    common = {kind: names.pop() for kind, names in parts.items() if len(names) == 1}
    same = [f'{kind} "{name}"' for kind, name in common.items() if name]
    return f" in {', '.join(same)}" if same else ""


def not_as_rounded(judgements: Sequence[Judgement]) -> Iterator[Judgement]:
    """Yield the values that agree but are not ours rounded, in tables that evidently round."""
    agreeing = (
        one
        for one in judgements
        if one.verdict in (CellVerdict.REPRODUCED, CellVerdict.CORRECTED)
        and one.unit
        and one.cell.computed < math.inf
    )
    for values in grouped(agreeing, lambda one: one.cell.table).values():
        rounded = [one for one in values if _is_rounded(one)]
        raised = [one for one in rounded if abs(one.published.value) > _greatest_size(one)]
        if len(rounded) >= MOSTLY * len(values) and len(raised) >= ROUNDED_UP:
            yield from (one for one in values if not _is_rounded(one))


def _is_rounded(one: Judgement) -> bool:
    least, most = (Decimal(repr(end)) for end in one.cell.ends)
    return least - one.unit / 2 <= one.published.value <= most + one.unit / 2


def _greatest_size(one: Judgement) -> Decimal:
    return max(abs(Decimal(repr(end))) for end in one.cell.ends)
