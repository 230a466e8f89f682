"""Find named columns in a file as people save it: below titles, in any order, among others."""

import os
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kyfan._tables.grid import DELIMITERS, WORKBOOK, CellKind, Grid, Rows, kind_of, read_grid
from kyfan._tables.text import heading_key, printable, quoted
from kyfan.errors import InputError

#: Each wanted column, with the other headings that it may go by.
Columns = Mapping[str, Collection[str]]

#: The header is sought among this many lines.
HEADER_LINES = 100
#: Rows are packed this many at a time, since a million rows of Python strings would fill memory.
_CHUNK = 2_000
_MEASURE = re.compile(r"(?i)(?<![a-z])(?:[kmg]w[he]?|eur|usd|gbp)(?![a-z])|[$€£¥₹₫]")
_AMOUNT = re.compile(r"(?i)(?<![a-z^*)])\d|\binf|∞")  # The 2 of MW^2h is no amount.
_THOUSANDS_COMMA = re.compile(r"(?:^|,)[1-9]\d{0,2},\d{3}[,.]")
_FAILED = (CellKind.ERROR, CellKind.UNCOMPUTED)


@dataclass(frozen=True, eq=False)
class Table:
    """The wanted columns of a file, without its title, header and empty rows.

    Attributes
    ----------
    source : the file, and its sheet if it has several, as messages name them.
    header_line : the line of the header.
    lines : the line of the file on which each row begins.
    headings : each column found, and its heading as the user wrote it.
    ignored : the headings that were not asked for.
    separator : that of the `Grid`.
    cells : each column's stripped text, as an array of strings.
    kinds : for each column, the `CellKind` of each cell.
    guessed_encoding : the encoding of a text file, if it had to be guessed, and otherwise "".
    """

    source: str
    header_line: int
    lines: NDArray[np.int64]
    headings: dict[str, str]
    ignored: list[str]
    separator: str
    cells: dict[str, NDArray[Any]]
    kinds: dict[str, NDArray[np.int8]]
    guessed_encoding: str = ""

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, column: str) -> bool:
        return column in self.cells

    def __getitem__(self, column: str) -> list[str]:
        return list(self.cells[column].tolist())

    def digits_lost(self, row: int, column: str) -> bool:
        """Whether a workbook kept only the cell's value, so that 1.50 cannot be told from 1.5."""
        return bool(self.kinds[column][row] == CellKind.NUMBER)

    def error(self, row: int, column: str | None, cause: str) -> InputError:
        """Return an error that names the file, the line and the column of a row counted from 0."""
        place = f", column {quoted(self.headings[column])}" if column else ""
        return InputError(f"{self.source}, line {self.lines[row]}{place}: {cause}")


@dataclass(frozen=True)
class Header:
    """A row, and for each wanted column that it names, the places of the cells that do."""

    line: int
    cells: list[str]
    places: dict[str, list[int]]

    @property
    def ignored(self) -> list[str]:
        used = {place for places in self.places.values() for place in places}
        return [cell for place, cell in enumerate(self.cells) if cell and place not in used]

    def with_units(self, row: list[str], measured: Collection[str]) -> "Header | None":
        """Return the header with this row's units added, or None if it is no row of units."""
        places = [self.places[column][0] for column in measured if column in self.places]
        units = {at: row[at].strip() for at in places if row[at].strip()}
        joined = " ".join(units.values())
        if not _MEASURE.search(joined) or _AMOUNT.search(joined):
            return None
        cells = [f"{cell} {units.get(at, '')}".strip() for at, cell in enumerate(self.cells)]
        return replace(self, cells=cells)

    def check(self, source: str, required: Collection[str]) -> None:
        """Refuse a header that lacks a required column, or has any column twice."""
        if not self.places:
            raise InputError(
                f"{source} has no header in its first {HEADER_LINES} lines. "
                f"It needs a row that names the columns {', '.join(required)}."
            )
        if missing := [column for column in required if column not in self.places]:
            found = ", ".join([quoted(cell) for cell in self.cells if cell][:20])
            raise InputError(
                f"{source}, line {self.line}: the header has no column "
                f"{' and no '.join(missing)}. It has {found}."
            )
        for column, places in self.places.items():
            if len(places) > 1:
                both = " and ".join(f"{at + 1} ({quoted(self.cells[at])})" for at in places[:2])
                raise InputError(
                    f"{source}, line {self.line}: columns {both} both give {column}. "
                    "Remove or rename one."
                )


def read_table(
    path: str | os.PathLike[str],
    columns: Columns,
    *,
    required: Collection[str],
    sheet: str | None = None,
    encoding: str | None = None,
    measured: Collection[str] = (),
) -> Table:
    """Return what `find_table` finds in a CSV, TSV or xlsx file.

    `sheet` is needed only if several have the required columns, and `encoding` only if it is
    detected wrongly.
    """
    grids = read_grid(Path(path), sheet=sheet, encoding=encoding)
    return find_table(grids, columns, required=required, measured=measured)


def find_table(
    grids: Sequence[Grid],
    columns: Columns,
    *,
    required: Collection[str],
    measured: Collection[str] = (),
) -> Table:
    """Return the named columns of the grid that has them.

    The header is the row among the first hundred that names the most columns, whatever their
    order, letter case, spacing and bracketed units.

    Parameters
    ----------
    required : the columns that must be there.
    measured : the columns whose units of power or money may stand in a row under the header.
    """
    grid, line = _locate_header(grids, columns, required)
    rows = grid.rows(line)
    # Read again in full, since a quoted heading may run over several lines.
    header = _best_header(islice(rows, 1), columns)
    header.check(grid.source, required)
    rows = _data_rows(grid, header, rows)
    first = next(rows, None)
    if first is not None:
        with_units = header.with_units(first[1], measured)
        if with_units is None:
            rows = chain([first], rows)
        else:
            header = with_units
    return _packed(grid, header, rows)


def _locate_header(
    grids: Sequence[Grid], columns: Columns, required: Collection[str]
) -> tuple[Grid, int]:
    """Return the sheet, or the way to split the text, that has the best header, and its line."""
    headers, sheets = {}, []
    for grid in grids:
        if grid.separator not in (WORKBOOK, *DELIMITERS):
            continue
        top = dict(islice(grid.lenient_rows(), HEADER_LINES))
        header = headers[grid] = _best_header(top.items(), columns)
        if grid.separator == WORKBOOK and header.places.keys() >= set(required):
            # One heading beside numbers is a row of data, such as that of a firm called X.
            kinds = set(map(kind_of, top.get(header.line, [])))
            if len(header.places) > 1 or not kinds & {CellKind.NUMBER, CellKind.FORMATTED}:
                sheets.append(grid)
    if len(sheets) > 1:
        names = " and ".join(quoted(sheet.name) for sheet in sheets)
        raise InputError(
            f"{sheets[0].path}: the sheets {names} each hold such a table. "
            "Name the sheet to read, or keep only one."
        )
    best = max(sheets or headers, key=lambda grid: len(headers[grid].places))
    return best, headers[best].line


def _best_header(rows: Iterable[tuple[int, list[str]]], columns: Columns) -> Header:
    """Return the first of the rows that name the most columns."""
    known = {heading_key(name): column for column in columns for name in (column, *columns[column])}
    best = Header(1, [], {})
    for line, row in rows:
        cells = [cell.strip() for cell in row]
        places: dict[str, list[int]] = {}
        for place, cell in enumerate(cells):
            if column := known.get(heading_key(cell)):
                places.setdefault(column, []).append(place)
        if len(places) > len(best.places):
            best = Header(
                line,
                cells,
                {column: _own_first(column, at, cells) for column, at in places.items()},
            )
    return best


def _own_first(column: str, places: list[int], cells: list[str]) -> list[int]:
    """Prefer a column's own name to its other names: beside "unit", "name" is an extra column."""
    return [at for at in places if heading_key(cells[at]) == heading_key(column)] or places


def _data_rows(grid: Grid, header: Header, rows: Rows) -> Rows:
    """Yield the rows that hold something, each at least as wide as the header."""
    width = max(place for place, cell in enumerate(header.cells) if cell) + 1
    is_workbook = grid.separator == WORKBOOK
    for line, row in rows:
        if is_workbook:
            row = _without_failures(grid, header, line, row)
        text = "".join(row).strip()
        if not text or (text[0] == "#" and len(row) == 1 and not is_workbook):
            continue
        if len(row) < width:
            row = row + [""] * (width - len(row))
        elif len(row) > width and not is_workbook and _overflows(row, header, grid.separator):
            raise InputError(
                f"{grid.source}, line {line}: {len(row)} cells, but the header has "
                f"{len(header.cells)}. Put quotation marks round a name or number that contains "
                f"{quoted(grid.separator)}."
            )
        yield line, row


def _without_failures(grid: Grid, header: Header, line: int, row: list[str]) -> list[str]:
    """Refuse an error or an uncomputed formula in a wanted column, and blank one elsewhere."""
    failed = {place for place, cell in enumerate(row) if kind_of(cell) in _FAILED}
    for place, *_ in header.places.values():
        if place in failed:
            content = "a formula that was never computed"
            if kind_of(row[place]) == CellKind.ERROR:
                content = f"the error {printable(row[place][:50])}"
            raise InputError(
                f"{grid.source}, line {line}, column {quoted(header.cells[place])}: the cell holds "
                f"{content}. Open the workbook in a spreadsheet program, mend any error, and "
                "save it."
            )
    return ["" if place in failed else cell for place, cell in enumerate(row)]


def _overflows(row: list[str], header: Header, separator: str) -> bool:
    """Whether a row has more cells than the header.

    Empty ones at its end count only if an unquoted number such as 1,200 seems to have been split.
    """
    count = len(header.cells)
    if "".join(row[count:]).strip():
        return True
    spare = all(place != count - 1 for places in header.places.values() for place in places)
    pushed = len(row) > count and spare and row[count - 1].strip()[-1:].isdigit()
    return pushed and separator == "," and bool(_THOUSANDS_COMMA.search(",".join(row)))


def _packed(grid: Grid, header: Header, rows: Rows) -> Table:
    """Return the wanted columns of these rows, as arrays."""
    lines = []
    cells: dict[str, list[NDArray[Any]]] = {column: [] for column in header.places}
    kinds: dict[str, list[NDArray[np.int8]]] = {column: [] for column in header.places}
    while chunk := list(islice(rows, _CHUNK)):
        lines.append(np.array([line for line, _ in chunk]))
        for column, (place, *_) in header.places.items():
            values = [row[place] for _, row in chunk]
            cells[column].append(np.array(grid.texts(values), dtype="T"))
            if grid.separator == WORKBOOK:
                kinds[column].append(np.array(list(map(kind_of, values)), dtype=np.int8))
            else:
                kinds[column].append(np.full(len(values), CellKind.TEXT, dtype=np.int8))
    if not lines:
        raise InputError(f"{grid.source} has a header on line {header.line} but no rows below it.")
    return Table(
        source=grid.source,
        header_line=header.line,
        lines=np.concatenate(lines),
        headings={column: header.cells[places[0]] for column, places in header.places.items()},
        ignored=header.ignored,
        separator=grid.separator,
        cells={column: np.concatenate(cells.pop(column)) for column in header.places},
        kinds={column: np.concatenate(kinds.pop(column)) for column in header.places},
        guessed_encoding=grid.guessed_encoding,
    )
