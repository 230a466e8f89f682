"""Read claimed values under named columns, with one run or one value a line."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence

from kyfan._tables.grid import CellKind, Grid
from kyfan._tables.groups import grouped
from kyfan._tables.table import find_table
from kyfan._tables.text import quoted
from kyfan.errors import InputError
from kyfan.replication.printed_labels import (
    NAMING,
    NOTE,
    SYNONYMS,
    Unpivoted,
    Value,
    choices,
    label_key,
    same_table,
)
from kyfan.replication.results import Key, key_of, run_of

#: The columns that say which value a line holds, with the other headings that they go by.
_LAYOUT = {
    "table": ["table no", "table number"],
    "row": ["run", "method", "algorithm", "case"],
    "column": ["quantity", "measure"],
    "published": ["claimed", "value", "claimed value", "published value"],
    NOTE: SYNONYMS[NOTE],
}
_WITH_CASES = {"row": ["run", "method", "algorithm"], "case": []}
#: A scale in a heading, such as (×10⁻⁴) or (%).
_SCALE = re.compile(r"[(\[].*(?:10|\de[-+]?\d|%).*[)\]]")


class ListedTable:
    """The table of a file that has a column of the runs' labels. Without one it raises an error.

    Parameters
    ----------
    cells
        The keys of the cells that the manuscript computes.
    headings
        The paper's own headings, each with the column that it stands for.
    """

    def __init__(
        self, grids: Sequence[Grid], cells: Collection[Key], headings: Mapping[str, str]
    ) -> None:
        self._cells, self._has_cases = cells, any(run_of(key)[2] for key in cells)
        columns = dict.fromkeys(key[2] for key in cells)
        taken = {label_key(name) for name in (*headings, *columns)}

        def papers(name: str) -> list[str]:
            return [heading for heading, meant in headings.items() if meant == name]

        def usual(name: str) -> list[str]:
            return [other for other in SYNONYMS.get(name, []) if label_key(other) not in taken]

        #: The headings that each of the manuscript's columns may have.
        self._spellings = {name: [name, *usual(name), *papers(name)] for name in columns}
        # `find_table` compares headings loosely, so each column gets a key that matches nothing.
        self._columns = {f"column {number}": name for number, name in enumerate(columns)}
        wanted = _LAYOUT | (_WITH_CASES if self._has_cases else {})
        wanted |= {key: self._spellings[name] for key, name in self._columns.items()}
        wanted[NOTE] = [*wanted[NOTE], *papers(NOTE)]
        self._table = find_table(grids, wanted, required=["row"])

    @property
    def may_be_printed(self) -> bool:
        """Whether it may as well be a printed table, with its cases across the top."""
        return self._has_cases and "case" not in self._table and "table" not in self._table

    def read(self, number: str) -> Unpivoted:
        """Return the values. Lines that name no table belong to the table `number`, if given."""
        table = self._table
        is_long = "column" in table and "published" in table
        places = ["published"] if is_long else [k for k in table.headings if k in self._columns]
        if not is_long:
            self._refuse_unchecked_columns(places)
        keyed = []
        for index, (own, row, case) in enumerate(self._runs(number)):
            for place in places:
                text = str(table.cells[place][index])
                if not is_long and not text:
                    continue
                name = self._named_column(index) if is_long else self._columns[place]
                key = key_of(own, row, name, case)
                if key not in self._cells:
                    raise table.error(index, place, f"the run {quoted(row)} gives no {name}.")
                line, kind = int(table.lines[index]), CellKind(table.kinds[place][index])
                keyed.append((key, Value(line, {}, (table.headings[place],), text, kind)))
        return Unpivoted.of(table, keyed, preposition="column")

    def _refuse_unchecked_columns(self, places: Sequence[str]) -> None:
        """Refuse a column that no run computes, or whose heading has a scale such as (×10⁻⁴).

        If it were ignored, the first would look verified, and the second would wrongly differ.
        """
        table = self._table
        unknown = table.ignored + [table.headings[k] for k in ("column", "published") if k in table]
        for place in places:
            heading, spellings = table.headings[place], self._spellings[self._columns[place]]
            if _SCALE.search(heading) and label_key(heading) not in map(label_key, spellings):
                unknown.append(heading)
        if unknown:
            raise InputError(
                f"{table.source}: no run gives a column {quoted(unknown[0])}. "
                f"{choices(unknown[0], self._spellings)} {NAMING} "
                'Head a column "note" to have it passed over.'
            )

    def _runs(self, number: str) -> Iterator[tuple[str, str, str]]:
        """Yield the table, the row and the case of the run that each line names."""
        table, runs = self._table, dict.fromkeys(map(run_of, self._cells))
        tables, by_label = (
            dict.fromkeys(run[0] for run in runs),
            grouped(runs, lambda r: label_key(r[1])),
        )
        for index, row in enumerate(table["row"]):
            # A table's number is often written once, or in a merged cell, above its other rows.
            if "table" in table and table.cells["table"][index]:
                number = str(table.cells["table"][index])
            case = str(table.cells["case"][index]) if "case" in table else ""
            if not row:
                raise table.error(
                    index, "row", "the cell is empty, and it needs the label of a run."
                )
            meant = [name for name in tables if not number or same_table(name, number)]
            if not meant:
                cause = f"no run is in table {quoted(number)}. {choices(number, tables)}"
                raise table.error(index, "table" if "table" in table else None, cause)
            named = [run for run in by_label.get(label_key(row), []) if run[0] in meant]
            if not named:
                hint = choices(row, dict.fromkeys(run[1] for run in runs if run[0] in meant))
                where = f" in table {quoted(number)}" if number else ""
                raise table.error(index, "row", f"no run is called {quoted(row)}{where}. {hint}")
            matches = [run for run in named if label_key(run[2]) == label_key(case)]
            if len(matches) > 1:
                raise table.error(index, "row", "several tables have this run. Add a column table.")
            if not matches:
                hint = choices(case, [run[2] for run in named])
                raise table.error(index, "row", f"this run has no case {quoted(case)}. {hint}")
            yield matches[0]

    def _named_column(self, index: int) -> str:
        """Return the manuscript's column that a line names, in a file with one value a line."""
        text = str(self._table.cells["column"][index])
        for name, spellings in self._spellings.items():
            if {label_key(text), label_key(text).rstrip(".")} & {*map(label_key, spellings)}:
                return name
        cause = f"no run gives {quoted(text)}. {choices(text, self._spellings)}"
        raise self._table.error(index, "column", cause)
