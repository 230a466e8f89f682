"""Turn the tables of a file, as a paper prints them, into one value a line with its key.

In CSV, a workbook or LaTeX the cells are known. Each header row and each column of labels is then
a *tier*, which names rows, cases or columns. A label that stands once holds until the next, as in
a merged cell. Text without cells goes to `pasted`.
"""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import NamedTuple

from kyfan._tables.files import check_limit
from kyfan._tables.grid import LATEX, UNSPLIT, WORKBOOK, Grid, QuotingError, Rows, kind_of
from kyfan._tables.text import quoted
from kyfan.errors import InputError
from kyfan.replication.pasted import read_pasted
from kyfan.replication.printed_labels import (
    CASE,
    COLUMN,
    KINDS,
    NOTE,
    POINT,
    ROW,
    Labels,
    Line,
    Sheet,
    Unpivoted,
    Value,
    choices,
    coordinates,
    is_dash,
    is_value,
    same_table,
    split_spread,
    unmarked,
)
from kyfan.replication.results import Key, key_of, row_name, run_of

#: The search for a table's layout is meant for a paper's tables, which are far below these limits.
MAX_BYTES, MAX_CELLS = 2_000_000, 200_000
#: Every assignment of row, case or column to the tiers is tried, so only the innermost are kept.
MOST_TIERS = 6
#: A line drawn across a table, as in Markdown. Shorter ones are dashes.
_RULE = re.compile(r"(?=.*[-=_]{3})[-=_:|+ ]{5,}")
_CAPTION = re.compile(r"(?i)(?:#+ *)?table(?:$|[ _-]*((?:[A-Z]\.?)?\d+(?:\.\d+)*[a-z]?|[IVX]+)\b)")


def table_number(text: str) -> str:
    """Return the number in a caption, or in the name of a file or sheet, such as "table2"."""
    match = _CAPTION.match(text.replace("_", " "))
    return (match and match[1]) or ""


def unpivot(
    grids: Sequence[Grid], cells: Collection[Key], headings: Mapping[str, str]
) -> list[Unpivoted]:
    """Return each table of a file. A workbook's sheets with no label of a run are skipped."""
    path = grids[0].path
    tables = [Labels(table, cells, headings) for table in dict.fromkeys(key[0] for key in cells)]
    found = []
    for whole in _sheets(grids, tables):
        for number, part in _parts(whole, table_number(whole.name) or table_number(path.stem)):
            fitting = [table for table in tables if not number or same_table(table.table, number)]
            if not fitting:
                hint = choices("", [table.table for table in tables])
                cause = f"no run is in table {quoted(number)}. {hint}"
                raise part.error(part.lines[0].number, cause)
            found.append(_read(part, fitting, cells))
    if not found:
        raise InputError(f"{path} holds no table with numbers in it.")
    return found


def _sheets(grids: Sequence[Grid], tables: list[Labels]) -> list[Sheet]:
    """Return a workbook's sheets with tables, or a text as it is best split into cells."""
    path = grids[0].path
    check_limit(path, path.stat().st_size, MAX_BYTES, "bytes")
    latex = [grid for grid in grids if grid.separator == LATEX]
    sheets = [_load(grid) for grid in latex or grids]
    if grids[0].separator != WORKBOOK:
        return [max(sheets, key=lambda sheet: _fit(sheet, tables))]
    known = [sheet for sheet in sheets if _fit(sheet, tables)[0] or table_number(sheet.name)]
    return known or sheets


def _load(grid: Grid) -> Sheet:
    try:
        lines = list(_filled_lines(grid, grid.rows(1)))
    except QuotingError:  # The quotation marks suit another separator, or stand in a title.
        lines = list(_filled_lines(grid, grid.lenient_rows()))
    return Sheet(grid.source, grid.name, grid.separator, lines)


def _filled_lines(grid: Grid, rows: Rows) -> Iterator[Line]:
    count = 0
    for number, row in rows:
        count += len(row)
        check_limit(grid.source, count, MAX_CELLS, "cells or more")
        cells = grid.texts(row)
        if any(cells) and not _RULE.fullmatch("|".join(filter(None, cells))):
            yield Line(number, cells, list(map(kind_of, row)))


def _fit(sheet: Sheet, tables: list[Labels]) -> tuple[int, int]:
    """Score one way to split a file into cells.

    Return how many lines begin with a known label and have values, and how many end in two values.
    """
    known = plain = 0
    for line in sheet.lines:
        cells = list(filter(None, line.cells))
        if len(cells) > 1 and any(map(is_value, cells[1:])):
            known += any(table.kinds(cells[0]) for table in tables) or all(map(is_value, cells))
            # Split at its decimal commas, "2,5 ± 0,1" has the cell "5 ± 0".
            plain += all(is_value(cell) and not split_spread(cell)[1] for cell in cells[-2:])
    return known, plain


def _parts(sheet: Sheet, number: str) -> Iterator[tuple[str, Sheet]]:
    """Split a sheet at its captions, and yield each part that has numbers, with its table."""
    parts = [(number, replace(sheet, lines=[]))]
    for line in sheet.lines:
        may_be_caption = line.text in line.cells or table_number(line.text)
        if may_be_caption and not any(map(is_value, line.cells)) and _CAPTION.match(line.text):
            parts.append((table_number(line.text) or number, replace(sheet, lines=[])))
        else:
            parts[-1][1].lines.append(line)
    for place, (table, part) in enumerate(parts):
        counts = [sum(map(is_value, line.text.split())) for line in part.lines]
        title = place == 0 and len(parts) > 1 and len(counts) < 2
        if any(counts) and not title:
            yield table, part


def _read(sheet: Sheet, tables: list[Labels], cells: Collection[Key]) -> Unpivoted:
    """Read a sheet as each of the manuscript's tables in turn. Exactly one must fit its labels."""
    read, errors = {}, {}
    for labels in tables:
        try:
            read[labels.table] = _read_as(sheet, labels, cells)
        except InputError as error:
            errors[error] = _likeness(sheet, labels)
    if len(read) > 1:
        first, second, *_ = read
        raise sheet.error(
            sheet.lines[0].number,
            f"several tables have these runs, such as {first} and {second}. Write "
            f'"Table {first}" on a line above, or give each table a file such as table{first}.txt.',
        )
    if not read:
        raise max(errors, key=errors.__getitem__)
    return read.popitem()[1]


def _likeness(sheet: Sheet, labels: Labels) -> int:
    """Return the total length of this table's labels that occur in the sheet."""
    text = "".join("".join(line.text for line in sheet.lines).casefold().split())
    names = [*labels.names[ROW], *labels.names[CASE]]
    return sum(len(name) for name in names if "".join(name.casefold().split()) in text)


def _read_as(sheet: Sheet, labels: Labels, cells: Collection[Key]) -> Unpivoted:
    """Read a sheet by its cells, or as pasted text if it has none or they do not line up.

    Word processors copy a merged heading with no empty cells behind it, as a PDF does.
    """
    try:
        reader = read_pasted if sheet.separator == UNSPLIT else _read_cells
        return _table(sheet, list(reader(sheet, labels)), labels, cells)
    except InputError:
        rows = [line.cells for line in sheet.lines if any(map(is_value, line.cells))]
        if sheet.separator == "\t" and all(map(all, rows)):
            with suppress(InputError):
                return _table(sheet, list(read_pasted(sheet, labels)), labels, cells)
        raise


def _table(sheet: Sheet, values: list[Value], labels: Labels, cells: Collection[Key]) -> Unpivoted:
    keyed = [pair for value in values for pair in _keyed(sheet, value, labels)]
    if not keyed:
        cause = f"no line has a label and then values. {choices('', labels.names[ROW])}"
        raise sheet.error(sheet.lines[0].number, cause)
    table, runs = Unpivoted.of(sheet, keyed), set(map(run_of, cells))
    for index, (key, value) in enumerate(keyed):
        run = run_of(key)
        if run not in runs:
            cause = f"no run is for {row_name(*run)}. If it cannot be rebuilt, use paper.skip."
            raise table.error(index, None, cause)
        if key not in cells:
            raise table.error(index, None, f"the run {quoted(key[1])} gives no {key[2]}.")
        if split_spread(value.text)[0].startswith("("):
            cause = f'{quoted(value.text)} is not a number. A point goes under "x".'
            raise table.error(index, None, cause)
    return table


def _keyed(sheet: Sheet, value: Value, labels: Labels) -> Iterator[tuple[Key, Value]]:
    """Yield a value with its key, or each coordinate of a point with its own."""
    names = {kind: known[0] for kind, known in labels.names.items() if len(known) == 1}
    if "" in labels.names[CASE]:
        names[CASE] = ""
    names |= {kind: name for kind, name in value.names.items() if name}
    missing = [kind for kind in KINDS if kind not in names]
    if missing:
        raise sheet.error(value.line, f"for {quoted(value.text)}, {labels.unnamed(missing[0])}")
    text = unmarked(value.text)
    texts = {names[COLUMN]: text}
    if names[COLUMN] == POINT and POINT not in labels.names[COLUMN]:
        whole = coordinates(text) or is_dash(text) or "x2" not in labels.names[COLUMN]
        if not whole:
            raise sheet.error(value.line, f"{quoted(text)} is one number, but x has several.")
        texts = {f"x{i}": part for i, part in enumerate(coordinates(text) or [text], start=1)}
    for column, part in texts.items():
        if column != NOTE:
            yield key_of(labels.table, names[ROW], column, names[CASE]), value._replace(text=part)


class Tier(NamedTuple):
    """For each value, the label that one header row or one column gives it, and its line."""

    texts: list[str]
    lines: list[int]
    above: bool


def _read_cells(sheet: Sheet, labels: Labels) -> Iterator[Value]:
    """Yield every value. A header that comes again below some rows starts a new grid."""
    header: list[Line] = []
    body: list[Line] = []
    for line in sheet.lines:
        filled = list(filter(None, line.cells))
        if len(filled) == 1 and not is_value(filled[0]) and not labels.kinds(filled[0]):
            if not body:
                header.append(line)
        elif _holds_values(line, labels, inside=bool(body)):
            body.append(line)
        else:
            if body:
                yield from _values_under(sheet, header, body, labels)
                header, body = [], []
            header.append(line)
    if body:
        yield from _values_under(sheet, header, body, labels)


def _holds_values(line: Line, labels: Labels, *, inside: bool) -> bool:
    """Whether a line is a row of values, and not of headings. `inside` is true below a row.

    Above the first row, numbers are headings if all are labels of one kind, and no other cell on
    the line is a label.
    """
    filled = list(filter(None, line.cells))
    values = [cell for cell in filled if is_value(cell)]
    if inside:
        return bool(values) or not any(map(labels.kinds, filled[1:]))
    kinds = set(KINDS).intersection(*map(labels.kinds, values))
    beside = any(labels.kinds(cell) for cell in filled if not is_value(cell))
    return bool(values) and (beside or not kinds)


def _values_under(
    sheet: Sheet, header: list[Line], body: list[Line], labels: Labels
) -> Iterator[Value]:
    """Yield the values under one header, each with the names that its tiers give it."""
    width = max(len(line.cells) for line in body)
    places = [at for at in range(width) if any(line[at] for line in body)]
    # A label alone on its line, at the left, heads the lines below it.
    while header and header[-1].text == header[-1][places[0]] and labels.kinds(header[-1].text):
        body.insert(0, header.pop())
    titled, body = _titled(sheet, body, labels)
    notes = [at for at in places if any(labels.find(COLUMN, top[at]) == NOTE for top in header)]
    places = [at for at in places if at not in notes and any(line[at] for line in body)]
    count = _label_columns(header, body, places, labels)
    label_places, first = places[:count], places[count - 1] + 1
    positions = [(i, at) for i, line in enumerate(body) for at in places[count:] if line[at]]

    tiers = []
    for line in header:
        texts = _headings_across(line, first, width, labels, is_lowest=line is header[-1])
        numbers = [line.number] * len(positions)
        tiers.append(Tier([texts[at - first] for _, at in positions], numbers, above=True))

    def at_the_left(texts: Sequence[str], lines: Sequence[Line]) -> Tier:
        numbers = [lines[i].number for i, _ in positions]
        return Tier([texts[i] for i, _ in positions], numbers, above=False)

    tiers.append(at_the_left([line.text for line in titled], titled))
    for place in label_places:
        tiers.append(at_the_left(_filled_forward([line[place] for line in body]), body))
    tiers = [tier for tier in tiers if any(tier.texts)][-MOST_TIERS:]
    kinds = _kinds(sheet, tiers, labels) if positions else ()
    corners = [line[label_places[-1]] for line in header]
    corner = next((text for text in reversed(corners) if text and not labels.kinds(text)), "")
    for n, (i, at) in enumerate(positions):
        line, found = body[i], _names(kinds, [tier.texts[n] for tier in tiers], labels)
        names = {kind: name for kind, name in found.items() if name}
        headings = tuple(tier.texts[n] for tier in tiers if tier.above and tier.texts[n])
        yield Value(line.number, names, headings, line[at], line.kinds[at], corner)


def _headings_across(
    line: Line, first: int, width: int, labels: Labels, *, is_lowest: bool
) -> list[str]:
    """Return the heading that a line of the header gives to each column from `first` on."""
    if line.text in line.cells[:first] and labels.kinds(line.text):
        return [line.text] * (width - first)  # A label alone at the left heads every column.
    cells = [line[at] for at in range(first, width)]
    if is_lowest and len(set(cells) - {""}) > 1:
        return cells
    return _filled_forward(cells)


def _titled(sheet: Sheet, body: list[Line], labels: Labels) -> tuple[list[Line], list[Line]]:
    """Return the subheading above each line of values, and those lines.

    A subheading is a label that stands alone on its line. A row with no values is not one.
    """
    rows = [line for line in body if line.text not in line.cells or not labels.kinds(line.text)]
    if not rows:
        raise sheet.error(body[0].number, "the rows have labels, but no values.")
    first = labels.kinds(next(filter(None, rows[0].cells)))
    titles = [line for line in body if labels.kinds(line.text) not in ([], first)]
    titles = [Line(0, []), *(line for line in titles if line.text in line.cells)]
    return [[top for top in titles if top.number < row.number][-1] for row in rows], rows


def _filled_forward(cells: Sequence[str]) -> list[str]:
    """Fill each empty cell with the last label before it."""
    filled, last = [], ""
    for cell in cells:
        last = cell or last
        filled.append(last)
    return filled


def _label_columns(header: list[Line], body: list[Line], places: list[int], labels: Labels) -> int:
    """Count the columns at the left that hold labels. They may be numbers, as for iterates."""
    for count, at in enumerate(places[1:], start=1):
        cells = [line[at] for line in body if line[at]]
        before = _filled_forward([line[places[count - 1]] for line in body])
        joined = [f"{left} {line[at]}" for left, line in zip(before, body, strict=True)]
        known = all(map(labels.kinds, cells)) or all(map(labels.kinds, joined))
        if any(map(is_value, cells)):
            if not known or any(labels.kinds(line[at]) for line in header):
                return count
        elif not any(map(labels.kinds, [*cells, *joined])):
            return count
    return max(1, len(places) - 1)


def _kinds(sheet: Sheet, tiers: list[Tier], labels: Labels) -> tuple[str, ...]:
    """Find what each tier names. Tiers of one kind are parts of one label.

    A header row with one text may be a title, and name nothing. Where labels would do for rows and
    for cases alike, those at the left are the rows.
    """
    options = [_possible_kinds(tier) for tier in tiers]
    distinct = set(zip(*(tier.texts for tier in tiers), strict=True))
    fitting = [
        kinds
        for kinds in product(*options)
        if all(None not in _names(kinds, texts, labels).values() for texts in distinct)
    ]
    if not fitting:
        raise sheet.error(*_unknown_label(tiers, options, labels))
    kinds = max(fitting, key=lambda kinds: len(set(kinds) - {""}))
    passed = [tier for tier, kind in zip(tiers, kinds, strict=True) if not kind]
    for kind in (COLUMN, CASE, ROW):
        if passed and kind not in kinds and labels.names[kind] != [""]:
            text = max(passed[-1].texts)
            raise sheet.error(passed[-1].lines[0], labels.unknown(kind, text))
    return kinds


def _possible_kinds(tier: Tier) -> tuple[str, ...]:
    """Return what a tier may name, the likeliest first. "" is nothing, for a title."""
    if not tier.above:
        return KINDS
    if len(set(tier.texts) - {""}) == 1:
        return COLUMN, CASE, ROW, ""
    return COLUMN, CASE, ROW


def _names(kinds: Sequence[str], texts: Sequence[str], labels: Labels) -> dict[str, str | None]:
    names: dict[str, str | None] = {}
    for kind in set(kinds) - {""}:
        parts = [text for k, text in zip(kinds, texts, strict=True) if k == kind and text]
        names[kind] = labels.find(kind, " ".join(parts)) if parts else ""
        if kind == CASE and len(parts) == 2:
            names[kind] = labels.stacked(*parts)
    return names


def _unknown_label(
    tiers: list[Tier], options: Sequence[Sequence[str]], labels: Labels
) -> tuple[int, str]:
    """Return the line of a label that is not of the kind of most in its tier, and a message."""
    for tier, kinds in reversed(list(zip(tiers, options, strict=True))):
        texts = set(tier.texts) - {""}
        known = {kind: sum(labels.find(kind, t) is not None for t in texts) for kind in KINDS}
        if not tier.above:
            likely = ROW
        else:
            likely = COLUMN if tier is [other for other in tiers if other.above][-1] else CASE
        kind = max(KINDS, key=lambda kind: (known[kind], kind == likely))
        for text, line in zip(tier.texts, tier.lines, strict=True):
            if text and labels.find(kind, text) is None and ("" not in kinds or known[kind]):
                return line, labels.unknown(kind, text)
    twice = " and ".join(quoted(max(tier.texts)) for tier in tiers)
    return tiers[-1].lines[0], f"{twice} do not make one row, one case and one column."
