"""Read the claimed values, and match each to a cell that the manuscript computes.

`read_grid` splits a file into cells, and one of three readers says which value each holds:
`listed` for named columns, `printed` for a table as a paper prints it, and `pasted` for such a
table with no cells, as text from a PDF.
"""

import math
import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

from kyfan._tables.grid import read_grid
from kyfan._tables.numbers import Numbers
from kyfan._tables.text import quoted
from kyfan.errors import InputError
from kyfan.replication.listed import ListedTable
from kyfan.replication.paper import DASH, Published
from kyfan.replication.printed import table_number, unpivot
from kyfan.replication.printed_labels import (
    NOTE,
    VALUE,
    Unpivoted,
    choices,
    is_dash,
    same_table,
    split_spread,
)
from kyfan.replication.results import Cell, Key

SPREADSHEETS, TEXTS = (".csv", ".tsv", ".xlsx"), (".txt", ".tex")
LOST_DIGITS = (
    "A spreadsheet may have dropped trailing zeros here, which would widen the tolerance. "
    "Store the value as text to keep them."
)


def find_tables(folder: Path, *, required: bool = True) -> tuple[list[Path], list[Path]]:
    """Return the files of claimed values to read, and the other candidates, which are not read.

    The first choice is claimed.csv, with any suffix that we read. The next is table1.txt,
    table2.tex and so on. The last is the folder's only spreadsheet, or else its only text file.
    """
    # Spreadsheets leave lock files that begin with these characters.
    files = [path for path in sorted(folder.iterdir()) if not path.name.startswith((".", "~$"))]
    kinds = [[p for p in files if p.suffix.lower() in kind] for kind in (SPREADSHEETS, TEXTS)]
    numbered = [path for kind in kinds for path in kind if table_number(path.stem)]
    numbered.sort(key=lambda path: re.sub(r"\d+", lambda number: number[0].zfill(9), path.stem))
    named = [[path for path in kind if path.stem.lower() == "claimed"] for kind in kinds]
    found = next(filter(None, [*named, numbered, *kinds]), [])
    if not required:
        return next(filter(None, [*named, numbered]), []), []
    if not found:
        raise InputError(f"{folder} has no claimed.csv. kyfan new writes one to start from.")
    if len(found) > 1 and found is not numbered:
        names = " and ".join(path.name for path in found)
        raise InputError(f"{folder} has {names}. Name the one to read with --table.")
    return found, [path for path in (*named[1], *numbered) if path not in found]


def read_claimed(
    paths: Path | Sequence[Path],
    cells: dict[Key, Cell],
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    headings: Mapping[str, str] | None = None,
) -> list[Published]:
    """Return the values in tables as a paper prints them, or with one run or one value a line.

    Parameters
    ----------
    headings
        The paper's own headings, each with the column that it stands for.
    """
    paths = [paths] if isinstance(paths, Path) else paths
    headings = _checked(headings or {}, cells)
    found: dict[Key, Published] = {}
    for path in paths:
        file = f"{path.name}, " if len(paths) > 1 else ""
        for table in _tables(path, cells, headings, sheet, alone=len(paths) == 1):
            numbers = Numbers.of(table, [VALUE], decimal=decimal)
            for index, (key, value) in enumerate(table.keyed):
                if key in found:
                    raise table.error(index, VALUE, f"this value is on {found[key].source} too.")
                cell, text, heading = cells[key], _printed(numbers, index), " ".join(value.headings)
                if cell.timing and text != DASH and re.search(r"\bms\b", heading):
                    text = f"{Decimal(text).scaleb(-3):f}"
                lost = table.digits_lost(index, VALUE) and isinstance(cell.computed, float)
                found[key] = Published(
                    cell.table,
                    cell.row,
                    cell.column,
                    text,
                    case=cell.case,
                    timing=cell.timing,
                    source=f"{file}line {value.line}",
                    heading=_own_name(cell.column, heading, headings),
                    note=LOST_DIGITS if lost and not cell.timing else "",
                    spread=split_spread(value.text)[1],
                    corner=value.corner,
                )
    if all(entry.timing for entry in found.values()):
        raise InputError(f"{' and '.join(map(str, paths))} claims no value that can be judged.")
    if all(path.suffix.lower() in TEXTS for path in paths):
        return list(found.values())
    return _with_short_values_noted(list(found.values()), cells)


def _own_name(column: str, printed: str, headings: Mapping[str, str]) -> str:
    """Return the paper's own heading for a column, if the user named one."""
    names = [name for name, meant in headings.items() if meant == column]
    return next((name for name in names if len(names) == 1 or name in printed), "")


def _checked(headings: Mapping[str, str], cells: Collection[Key]) -> Mapping[str, str]:
    """Return the user's headings, after checking that each stands for a computed column."""
    columns = dict.fromkeys([*(key[2] for key in cells), "x", NOTE])
    for heading, column in headings.items():
        if column not in columns:
            raise InputError(
                f"The heading {quoted(heading)} is to mean {quoted(column)}, but no run gives "
                f"that column. {choices(column, columns)}"
            )
    return headings


def _tables(
    path: Path,
    cells: dict[Key, Cell],
    headings: Mapping[str, str],
    sheet: str | None,
    *,
    alone: bool,
) -> list[Unpivoted]:
    """Read a file by its named columns, and otherwise as printed tables."""
    number = table_number(path.stem)
    if alone and not any(same_table(key[0], number) for key in cells):
        number = ""
    grids = read_grid(path, sheet=sheet)
    listing = None
    try:
        listing = ListedTable(grids, cells, headings)
        return [listing.read(number)]
    except InputError as error:
        as_listing = error
    try:
        return unpivot(grids, cells, headings)
    except InputError:
        # Both readings failed. Report the error of the layout that the file seems to have.
        if listing is not None and not listing.may_be_printed:
            raise as_listing from None
        raise


def _printed(numbers: Numbers, index: int) -> str:
    """Return a cell as a dash, or as a number with all its printed digits."""
    if is_dash(str(numbers.table.cells[VALUE][index])):
        return DASH
    try:
        text = numbers.printed(index, VALUE)
    except InputError as error:
        raise InputError(f"{error} For a run that did not converge, write a dash.") from None
    if not math.isfinite(float(text)) or re.search(r"[eE][+-]?0*[1-9]\d{3}", text):
        raise numbers.table.error(index, VALUE, f"{quoted(text)} is out of range.")
    return text


def _with_short_values_noted(entries: list[Published], cells: dict[Key, Cell]) -> list[Published]:
    """Add a note to each value with fewer decimals and fewer digits than another in its column.

    A spreadsheet saves 1.50 as 1.5, and in a CSV file that is the only sign of it.
    """
    columns: dict[tuple[str, str, bool], dict[Key, tuple[int, int]]] = defaultdict(dict)
    for entry in entries:
        # A spreadsheet keeps a cell with a spread as text, with all its digits.
        is_number = entry.text != DASH and not entry.spread
        if isinstance(cells[entry.key].computed, float) and is_number and not entry.timing:
            _, digits, exponent = entry.value.as_tuple()
            scientific = "e" in entry.text.lower()
            group = entry.table, re.sub(r"^x\d+$", "x", entry.column), scientific
            decimals = len(digits) - 1 if scientific else -int(exponent)
            columns[group][entry.key] = decimals, len(digits)
    short = set()
    for shapes in columns.values():
        kinds = set(shapes.values())
        short |= {key for key, (a, b) in shapes.items() if any(a < c and b < d for c, d in kinds)}
    return [replace(entry, note=LOST_DIGITS) if entry.key in short else entry for entry in entries]
