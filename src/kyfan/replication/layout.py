"""Lay our cells out as the paper prints its tables, for a notebook, the report and the letter."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from kyfan.replication.paper import DASH, Published, cell_text
from kyfan.replication.results import Cell
from kyfan.replication.review import Review
from kyfan.replication.verdicts import Judgement

#: A column's upper heading, which may be empty, and its own. Most often a case and a measure.
Column = tuple[str, str]


@dataclass(frozen=True)
class ShownCell:
    """One of our cells, with the published value and the verdict if it has them."""

    cell: Cell
    published: Published | None
    judgement: Judgement | None
    anchor: str
    source: str
    line: int | None

    @property
    def theirs(self) -> str:
        return self.published.text if self.published else ""

    @property
    def ours(self) -> str:
        return "" if self.cell.skipped else self.shown(self.cell.computed)

    @property
    def range(self) -> str:
        """The ends of our interval, if they tell more than our value does."""
        if self.cell.skipped:
            return ""
        low, high = ("a dash" if end == math.inf else self.shown(end) for end in self.cell.ends)
        if low == high:
            return f"always {low}" if self.cell.omitted and not self.cell.shared else ""
        return f"{low} to {high}"

    def shown(self, value: float) -> str:
        """Write a value in the published style, with at least three significant digits."""
        if self.cell.timing:
            return cell_text(value, 3)
        if self.published is None or self.theirs == DASH or value == math.inf:
            return cell_text(value, 6)
        if isinstance(value, int):
            return str(value)
        _, digits, exponent = self.published.value.as_tuple()
        if "e" in self.theirs.lower():
            if not value:
                return "0"
            mantissa, power = f"{value:.{max(len(digits) - 1, 2)}e}".split("e")
            letter = "E" if "E" in self.theirs else "e"
            is_padded = re.search("[eE][+-]0", self.theirs)
            return f"{mantissa}{letter}{power if is_padded else int(power)}"
        fixed = f"{value:.{-int(exponent)}f}"
        enough = 3 <= len(fixed.replace(".", "").lstrip("-0")) <= 17
        return fixed if enough or not value else f"{value:.3g}"


@dataclass(frozen=True)
class ShownTable:
    """One table's entries, by their labels at the side and then by their headings above."""

    table: str
    anchor: str
    dash: str  # What a dash means.
    corner: str  # The heading over the labels at the side.
    rows: dict[tuple[str, ...], dict[Column, ShownCell]] = field(default_factory=dict)

    @property
    def entries(self) -> list[ShownCell]:
        return [entry for row in self.rows.values() for entry in row.values()]

    @property
    def groups(self) -> dict[str, list[Column]]:
        """Each upper heading with its columns. A table without any has one, with no name."""
        found: dict[str, dict[Column, None]] = {}
        for row in self.rows.values():
            for column in row:
                found.setdefault(column[0], {})[column] = None
        return {group: list(columns) for group, columns in found.items()}

    @property
    def columns(self) -> dict[Column, bool]:
        """Each column, and whether it holds times. Outside groups, those come last."""
        timed = {
            key: all(row[key].cell.timing for row in self.rows.values() if key in row)
            for columns in self.groups.values()
            for key in columns
        }
        return timed if any(self.groups) else dict(sorted(timed.items(), key=lambda item: item[1]))

    @property
    def judged(self) -> list[Judgement]:
        return [entry.judgement for entry in self.entries if entry.judgement]

    @property
    def has_dash(self) -> bool:
        return any(DASH in (entry.ours, entry.theirs) for entry in self.entries)


def grids(review: Review) -> list[ShownTable]:
    """Lay out every computed cell, in the published order as far as there is one."""
    published = {entry.key: entry for entry in review.published}
    judgements = {judgement.cell.key: judgement for judgement in review.judgements}
    origins = {cell.key: part for part in review.results for cell in part.cells}
    keys = [key for key in {**published, **origins} if key in origins]
    found: dict[str, ShownTable] = {}
    layouts = {
        table: _layout([entry for entry in review.published if entry.table == table])
        for table in {key[0] for key in keys}
    }
    named = {
        (e.table, e.column): f"{e.heading} ({e.column})" for e in review.published if e.heading
    }
    corners = {entry.table: entry.corner for entry in review.published if entry.corner}
    for number, key in enumerate(keys, start=1):
        cell = review.cells[key]
        anchor = f"{review.paper.key}-table-{len(found) + 1}"
        corner = corners.get(cell.table, "Run") if layouts[cell.table][0][-1] == "case" else "Run"
        empty = ShownTable(cell.table, anchor, review.dash(cell.table), corner)
        grid = found.setdefault(cell.table, empty)
        heading = named.get((cell.table, cell.column), cell.column)
        names = {"row": cell.row, "case": cell.case, "column": heading}
        side, top = ([names[part] for part in parts] for parts in layouts[cell.table])
        column = top[0] if len(top) > 1 else "", top[-1]
        grid.rows.setdefault(tuple(filter(None, side)), {})[column] = ShownCell(
            cell,
            published.get(key),
            None if cell.timing else judgements.get(key),
            f"{review.paper.key}-cell-{number}",
            origins[key].source,
            origins[key].lines.get(key),
        )
    return list(found.values())


def _layout(entries: Sequence[Published]) -> tuple[list[str], list[str]]:
    """Say which of row, case and column the paper prints at the side, and which across the top.

    What changes along a printed line is at the top, and what changes least often is outermost.
    """
    pairs = list(pairwise(entries))
    # Each time that a part changes from one value to the next: are both on one printed line?
    changes = {
        part: [a.source == b.source != "" for a, b in pairs if getattr(a, part) != getattr(b, part)]
        for part in ("row", "case", "column")
    }
    parts = sorted(filter(changes.get, changes), key=lambda part: len(changes[part]))
    top = [part for part in parts if any(changes[part])]
    side = [part for part in parts if part not in top]
    if not top or not side or (side == ["row"] and top == ["column"]):
        return ["row"], ["case", "column"]
    # A row, case or column that is the same for all values is still shown.
    constant = [part for part in changes if part not in parts and getattr(entries[0], part)]
    if constant == ["column"]:
        return side, [*constant, *top]
    return [*constant, *side], top
