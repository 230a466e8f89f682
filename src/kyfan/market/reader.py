"""Read a market, its owners, or someone's outputs for it, from a file."""

import os
import re
from itertools import product
from pathlib import Path

import numpy as np

from kyfan._numerics.arrays import Vector
from kyfan._tables.numbers import Numbers
from kyfan._tables.table import Table, read_table
from kyfan._tables.text import closest, folded, heading_key, quoted
from kyfan.errors import InputError
from kyfan.market.cournot import Cournot
from kyfan.market.matpower import bus_of, read_case
from kyfan.market.units import LARGEST, Listing, UnitError, check_demand

SAMPLE = Path(__file__).with_name("six_units.csv")
# Single letters are left out: the literature writes both a + bx + cx² and ax² + bx + c.
COLUMNS = {
    "unit": ("unit name", "unit id", "generator", "gen", "plant", "name", "id"),
    "firm": ("firm name", "owner", "company"),
    "min_output": ("minimum output", "pmin", "min", "minimum"),
    "max_output": ("maximum output", "pmax", "max", "maximum", "capacity"),
    "fixed_cost": ("fixed", "no-load cost", "c0"),
    "linear_cost": ("linear", "marginal cost", "variable cost", "c1"),
    "quadratic_cost": ("quadratic", "quad", "quad cost", "c2"),
}
_POWER, _MONEY = ("kW", "MW", "GW"), ("$", "EUR", "USD", "GBP")
# The units that may follow a heading without brackets, as in "capacity_mw".
_UNITS = {
    "min_output": _POWER,
    "max_output": _POWER,
    "fixed_cost": [f"{money}/h" for money in _MONEY],
    "linear_cost": [f"{money}{per}MWh" for money in _MONEY for per in ("/", " per ")],
    "quadratic_cost": [f"{money}/{per}" for money in _MONEY for per in ("MW²h", "MWh²")],
}
_REQUIRED = ("firm", "max_output", "linear_cost")
_NUMERIC = tuple(COLUMNS)[2:]
_TOTAL = re.compile(
    r"\b(?:(?:grand |sub-? ?)?totals?|sum|all|overall|average|summe|gesamt|insgesamt|totaal"
    r"|totale|somme|suma|tổng(?: cộng)?|итого|всего|合计|总计|合計)\b:?"
)
_ERRORS = frozenset(["#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!"])
#: A heading this like an optional column's name, by difflib's ratio, is taken for a misspelling.
_MISSPELT = 0.85
#: The relative rounding error allowed in a spreadsheet's sum.
_SUM_ROUNDING = 1e-9


def read_market(
    path: str | os.PathLike[str],
    *,
    intercept: float,
    slope: float,
    owners: str | os.PathLike[str] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Cournot:
    """Read a Cournot market from a CSV, TSV or xlsx table of units, or a MATPOWER `.m` case.

    Parameters
    ----------
    path : the file. The name "sample", if no file has it, is the package's market of six units.
    intercept, slope : demand, as price = intercept − slope · total output.
    owners : for a MATPOWER case, a table with the columns firm and either unit or bus.
    sheet : the sheet of a workbook, needed only if several hold units.
    decimal : "." or ",", needed only if the file's numbers do not settle it.
    encoding : the encoding of a text file, needed only if it is guessed wrongly.

    Returns
    -------
    Cournot
        The market. Its `notes` say what was left out or assumed.

    Raises
    ------
    InputError
        If the file is wrong or ambiguous, with the line, the column and the cause.

    Notes
    -----
    In a table, these make no difference:

    - commas, semicolons, tabs or bars between cells, and any line ending;
    - UTF-8, UTF-16 with its byte-order mark, and a workbook saved as Strict Open XML;
    - titles above a header in the first 100 lines, empty rows, and extra or reordered columns;
    - letter case, spacing and units in headings, and units of power and money in a row of their own
      under the header;
    - decimal commas, thousands separators, currency signs and a Unicode minus.

    Names stay as typed, "NA" and "007" included, without the spaces around them and in the composed
    Unicode form NFC. These are refused:

    - a number such as 1,234, if no other shows the decimal mark, and a file with both marks;
    - an empty cell, text in place of a number, and a workbook's error such as #N/A;
    - a formula that was never computed. It has no saved value, or the value 0 in a workbook that
      asks to be recalculated, as XlsxWriter saves it. Save it from a spreadsheet program;
    - a repeated unit, a row of totals or averages, and names that differ only in case, spacing or a
      final full stop;
    - a misspelt optional heading, a column in %, and headings that mix kW, MW and GW.

    In a MATPOWER case, a generator with a negative PMIN, such as a dispatchable load, is one more
    unit of its firm. Start-up and reactive costs are not used. Numbers beyond those that NCOST
    counts are padding, and get a note unless they are zeros. If rounding in the last printed digits
    leaves a piecewise linear cost slightly concave, its points are lowered to their convex
    envelope, with a note. A column of whole numbers counts as exact.

    A statement in the case is passed over if it assigns only to what a market does not read, such
    as ``mpc.branch``. Refused are polynomials above degree 2, costs that are not convex,
    user-defined costs, control flow, and any statement that could change a generator's bus, status,
    limits or cost, or a bus's number or type. MATPOWER's ``savecase`` writes a case without
    statements.
    """
    check_demand(intercept, slope)
    for name, given in ("path", path), ("owners", "" if owners is None else owners):
        if not isinstance(given, str | os.PathLike):
            raise InputError(f"{name} must be the name of a file, not {given!r:.60}.")
    file = locate(path)
    if file.suffix.lower() == ".m":
        listing = _read_case(file, owners, encoding)
    elif file.suffix.lower() == ".mat":
        raise InputError(f"{file} is a binary MATLAB file. Write it as a .m case with savecase.")
    elif owners is not None:
        raise InputError(f"Owners go with a MATPOWER case. {file} names them in its column firm.")
    else:
        listing = _read_spreadsheet(file, sheet=sheet, decimal=decimal, encoding=encoding)
    try:
        market = Cournot(**listing.arguments, intercept=intercept, slope=slope)
    except UnitError as error:
        lines, column = listing.places[error.argument]
        place = f"{listing.source}, line {lines[error.index]}, column {column}"
        raise InputError(f"{place}: {error}") from None
    market.notes = tuple(listing.notes)
    return market


def locate(path: str | os.PathLike[str]) -> Path:
    """Return the file that a name stands for."""
    return SAMPLE if path == "sample" and not Path(path).is_file() else Path(path)


def read_outputs(
    path: str | os.PathLike[str],
    market: Cournot,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Vector:
    """Return a column of outputs, matched to the market by a column unit, or else by order."""
    columns = {"unit": COLUMNS["unit"], "output": ("x", "pg", "quantity", "dispatch", "production")}
    table = read_table(path, columns, required=["output"], encoding=encoding, measured=["output"])
    values = Numbers.of(table, ["output"], decimal=decimal).floats("output")
    too_large = np.flatnonzero(np.abs(values) > LARGEST)
    if too_large.size:
        raise table.error(too_large[0], "output", f"an output must be below {LARGEST:g} in size.")
    units = list(map(str, market.unit.tolist()))
    if "unit" not in table:
        if len(values) != len(units):
            raise InputError(
                f"{table.source} has {len(values):,} outputs for a market of {len(units):,} units."
            )
        return values
    places = {unit: place for place, unit in enumerate(units)}
    rows = np.full(len(units), -1)
    for row, unit in enumerate(table["unit"]):
        if unit not in places:
            raise table.error(row, "unit", f"the market has no unit {quoted(unit)}.")
        first = rows[places[unit]]
        if first >= 0:
            cause = f"the unit {quoted(unit)} is repeated from line {table.lines[first]}."
            raise table.error(row, "unit", cause)
        rows[places[unit]] = row
    if rows.min() < 0:
        raise InputError(
            f"{table.source} has no output for the unit {quoted(units[rows.argmin()])}."
        )
    return values[rows]


def _read_spreadsheet(
    path: Path, *, sheet: str | None, decimal: str | None, encoding: str | None
) -> Listing:
    """List the units of a table, and refuse whatever would change the market in silence."""
    table = read_table(
        path, _headings(), required=_REQUIRED, sheet=sheet, encoding=encoding, measured=_NUMERIC
    )
    numeric = [column for column in _NUMERIC if column in table]
    absent = [column for column in _NUMERIC if column not in table]
    _check_headings(table, numeric, absent)
    labelled = _rows_labelled_total(table)
    _check_names(table, "firm", repeats=True)
    if "unit" in table:
        _check_names(table, "unit", repeats=False)
    numbers = Numbers.of(table, numeric, decimal=decimal)
    unlimited = np.flatnonzero(table.cells["max_output"] == "")
    if unlimited.size:
        cause = "the cell is empty. It needs a number, or inf if the unit has no upper limit."
        raise table.error(unlimited[0], "max_output", cause)
    values = {column: numbers.floats(column) for column in numeric}
    _check_sums(table, labelled, values["max_output"], values["linear_cost"])

    notes = _notes_on_names(table)
    if absent:
        notes.append(f"Not in the file, and taken as 0: {', '.join(absent)}.")
    if table.ignored:
        notes.append(f"Columns not used: {', '.join(map(quoted, table.ignored[:20]))}.")
    names = {column: table.cells[column] for column in ("unit", "firm") if column in table}
    places = {column: (table.lines, quoted(table.headings[column])) for column in numeric}
    return Listing(table.source, names | values, places, notes)


def _headings() -> dict[str, list[str]]:
    headings = {column: [column, *names] for column, names in COLUMNS.items()}
    for column, units in _UNITS.items():
        headings[column] += map("".join, product(headings[column], (" ", " in "), units))
    return headings


def _check_headings(table: Table, numeric: list[str], absent: list[str]) -> None:
    """Refuse a misspelt optional column, which would count as 0, and units that do not agree."""
    for column in numeric:
        heading = table.headings[column]
        if "%" in heading:
            raise InputError(
                f"{table.source}, line {table.header_line}, column {quoted(heading)}: "
                "a percentage is not converted. Give the amount itself."
            )
    for column in absent:
        names = [heading_key(name) for name in (column, *COLUMNS[column]) if len(name) > 3]
        for heading in table.ignored:
            if closest(heading_key(heading), names, cutoff=_MISSPELT):
                raise InputError(
                    f"{table.source}, line {table.header_line}, column {quoted(heading)}: this "
                    f"looks like {column}. Name it so if it is, or else remove it."
                )
    scales = {
        scale.casefold(): table.headings[column]
        for column in numeric
        for scale in re.findall(r"(?i)(?<![a-z])([kmg])wh?(?![a-z])", table.headings[column])
    }
    if len(scales) > 1:
        raise InputError(
            f"{table.source}, line {table.header_line}: the columns "
            f"{' and '.join(map(quoted, scales.values()))} differ in their unit of power. "
            "Nothing is converted, so give all in the same."
        )


def _rows_labelled_total(table: Table) -> list[int]:
    """Refuse a row that is plainly a total. Return those that may be: Total is a firm's name."""
    firms = set(map(folded, set(table["firm"]))) - {""}
    possible = []
    for column in [column for column in ("unit", "firm") if column in table]:
        names = table[column]
        if not _TOTAL.search("\n".join(set(names)).lower()):
            continue
        gaps = np.any([cells == "" for cells in table.cells.values()], axis=0)
        for row, name in enumerate(names):
            rest, found = _TOTAL.subn("", name.lower())
            if not found:
                continue
            if gaps[row] or folded(rest) in firms or (column == "unit" and not rest.strip()):
                raise _totals_row(table, row, column, f"it is labelled {quoted(name)}")
            possible.append(row)
    return possible


def _check_sums(table: Table, labelled: list[int], capacity: Vector, cost: Vector) -> None:
    """Refuse a row whose capacity sums the others, if its label or its cost suggests a total."""

    def sums_the_rest(values: Vector, rows: list[int]) -> list[int]:
        with np.errstate(all="ignore"):
            own = values[rows]
            match = (np.abs(values.sum() - 2 * own) < _SUM_ROUNDING * own) & (len(values) > 2)
        return [row for row, matches in zip(rows, match, strict=True) if matches]

    ends = sums_the_rest(cost, [0, len(table) - 1]) if len(table) > 3 else []
    rows = sums_the_rest(capacity, labelled + ends)
    if rows:
        raise _totals_row(table, rows[0], "max_output", "it holds the sum of all the other rows")


def _totals_row(table: Table, row: int, column: str, reason: str) -> InputError:
    return table.error(row, column, f"this looks like a totals row, as {reason}. Remove it.")


def _notes_on_names(table: Table) -> list[str]:
    """Return the notes on names that may have been misread."""
    notes = []
    if table.guessed_encoding:
        notes.append(
            f"The encoding of {table.source} was guessed as {table.guessed_encoding}. If names "
            "look wrong, name the encoding, or save the file as UTF-8."
        )
    errors = sorted(_ERRORS.intersection(table["firm"]))
    if errors:
        notes.append(f"{quoted(errors[0])} looks like a spreadsheet's error, but counts as a firm.")
    return notes


def _check_names(table: Table, column: str, *, repeats: bool) -> None:
    """Refuse an empty name, two spellings of one name, and unless `repeats`, a name used twice."""
    names = table[column]
    if "" in names:
        cause = f"the {column} has no name. Fill it in, or remove the row if it is a remark."
        raise table.error(names.index(""), column, cause)
    distinct = list(dict.fromkeys(names)) if repeats else names
    if len(set(map(_spelling, distinct))) == len(distinct):
        return
    seen: dict[str, int] = {}
    for row, name in enumerate(names):
        first = seen.setdefault(_spelling(name), row)
        where = f"line {table.lines[first]}"
        if names[first] != name:
            raise table.error(
                row,
                column,
                f"{quoted(name)} differs from {quoted(names[first])} on {where} only in case or "
                f"spacing, or by a final stop. Spell one {column} in one way, and give different "
                "ones different names.",
            )
        if first != row and not repeats:
            raise table.error(row, column, f"the {column} {quoted(name)} is repeated from {where}.")


def _spelling(name: str) -> str:
    """What "Acme Inc." and "ACME Inc" share."""
    return folded(name).rstrip(".,")


def _read_case(path: Path, owners: str | os.PathLike[str] | None, encoding: str | None) -> Listing:
    """List the generators of a MATPOWER case, each with its firm."""
    listing, names = read_case(path, encoding)
    running = listing.arguments["unit"]
    if owners:
        firm, notes = _owners(owners, names, running, encoding)
    else:
        firm = list(map(bus_of, running))
        notes = ["The case names no owners, so each bus is a firm."]
    arguments = listing.arguments | {"firm": firm}
    return Listing(listing.source, arguments, listing.places, notes + listing.notes)


def _owners(
    path: str | os.PathLike[str], names: list[str], running: list[str], encoding: str | None
) -> tuple[list[str], list[str]]:
    """Return the firm of each running unit, from a table by unit or by bus, and any notes."""
    columns = {"firm": COLUMNS["firm"], "unit": COLUMNS["unit"], "bus": ("gen bus", "bus i")}
    table = read_table(path, columns, required=["firm"])
    if encoding and table.guessed_encoding:  # The encoding may be meant for the case alone.
        table = read_table(path, columns, required=["firm"], encoding=encoding)
    by = "unit" if "unit" in table else "bus"
    if by not in table:
        raise InputError(f"{table.source} needs a column unit or a column bus beside the firm.")
    _check_names(table, "firm", repeats=True)

    def key(unit: str) -> str:
        return unit if by == "unit" else bus_of(unit)

    known: dict[str, str] = {}
    for name in map(key, names):
        short = name.partition("-")[0]
        known |= {name: name, short: name, short.lstrip("gbus"): name}
    rows: dict[str, int] = {}
    for row, text in enumerate(table[by]):
        if folded(text) not in known:
            has = f"row {quoted(text)} in gen" if by == "unit" else f"generator at {quoted(text)}"
            raise table.error(row, by, f"the case has no {has}.")
        first = rows.setdefault(known[folded(text)], row)
        if first != row:
            raise table.error(
                row, by, f"{quoted(text)} is repeated from line {table.lines[first]}."
            )
    missing = [name for name in running if key(name) not in rows]
    if missing:
        more = f", nor for {len(missing) - 1:,} more" if missing[1:] else ""
        raise InputError(f"{table.source} gives no firm for the unit {missing[0]}{more}.")
    firms = table["firm"]
    return [firms[rows[key(name)]] for name in running], _notes_on_names(table)
