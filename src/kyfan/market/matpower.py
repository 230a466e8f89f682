"""The generators of a MATPOWER case and their costs, read without running any of its MATLAB."""

import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kyfan._numerics.arrays import Vector
from kyfan._tables.files import read_text
from kyfan._tables.text import quoted
from kyfan.errors import InputError
from kyfan.market.units import Listing

# Text and comments. A quotation mark right after a name or a bracket transposes instead.
_TEXT_OR_COMMENT = re.compile(
    r"""(?P<text>'(?<![\w\])}.']')(?:[^'\n]|'')*'|"[^"\n]*")|(?P<more>\.\.\..*\n)|[%#].*"""
)
_BLOCK = re.compile(r"^[ \t]*[%#]([{}])[ \t]*$", re.MULTILINE)
_BRACKET = re.compile(r"[][(){}]")
_FUNCTION = re.compile(r"function\s+\[?\s*(\w+)\s*\]?\s*=")
_CONTROL_FLOW = re.compile(r"(?:if|elseif|for|parfor|while|switch)\b")
_ASSIGNS = r"(?<![<>~!=])=(?!=)"
_ROW = re.compile(r"[^\s;,][^;\n]*")
_NUMBER = re.compile(r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:[eEdD][+-]?\d+)?|[Ii]nf)", re.ASCII)
_CONTINUED = "\v"  # Stands for a line break inside a statement: blank, but still counted.
# The tables that a market reads, each with the names and numbers of the columns that it does not.
_UNREAD = {
    "bus": "PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN 3 4 5 6 7 8 9 10 11 12 13",
    "gen": "PG QG QMAX QMIN VG MBASE RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF "
    "2 3 4 5 6 7 17 18 19 20 21",
    "gencost": "STARTUP SHUTDOWN 2 3",
    "Cw": "",
    "H": "",
}
_LISTED_COLUMNS = re.compile(r"\[[\w\s,:]+\]|[\w:]+")
_PIECEWISE, _POLYNOMIAL = 1, 2  # The values of MODEL in gencost.
_FIRST = 5  # The column of gencost in which the cost's own numbers begin.
_ISOLATED = 4  # The BUS_TYPE of a bus that is cut off.


@dataclass(frozen=True)
class CaseField:
    """What a statement `mpc.name = ...` assigns, and the line on which that begins."""

    line: int
    text: str

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Yield the line and the entries of each row of a table."""
        line, position = self.line, 0
        for row in _ROW.finditer(self.text, 1, len(self.text) - 1):
            line += _breaks(self.text, position, row.start())
            position = row.start()
            yield line, row[0].replace(",", " ").split()


class CaseRow:
    """A row of one of the case's tables, whose columns count from 1 as in MATPOWER's manual."""

    def __init__(self, path: Path, table: str, line: int, entries: list[str]) -> None:
        self.path, self.table, self.line, self.entries = path, table, line, entries

    def error(self, column: int, name: str, cause: str) -> InputError:
        return InputError(
            f"{self.path}, line {self.line}, column {column} ({name}) of {self.table}: {cause}"
        )

    def number(self, column: int, name: str) -> float:
        if column > len(self.entries):
            raise self.error(column, name, f"the row has only {len(self.entries)} entries.")
        text = self.entries[column - 1]
        if not _NUMBER.fullmatch(text):
            raise self.error(column, name, f"{quoted(text)} is not a number.")
        return float(text.lower().replace("d", "e"))

    def whole(self, column: int, name: str) -> int:
        value = self.number(column, name)
        if not (value >= 0 and value.is_integer()):
            raise self.error(column, name, f"{value:g} is not a whole number of 0 or more.")
        return int(value)


def _read_fields(path: Path, encoding: str | None) -> dict[str, CaseField]:
    """Return the fields of the case. Refuse a later statement that could change the market."""
    code = _TEXT_OR_COMMENT.sub(_blanked, _without_blocks(read_text(path, encoding)))
    fields: dict[str, CaseField] = {}
    redefined: set[str] = set()
    case = "mpc"
    for line, text in _statements(path, code):
        if text in ("end", "endfunction", "return") and fields:
            break
        if re.match(r"function\b", text) and not fields:
            function = _FUNCTION.match(text)
            if function is None:
                raise InputError(
                    f"{path}, line {line}: this is not a MATPOWER case of version 2, which begins "
                    '"function mpc = name". MATPOWER\'s savecase converts version 1.'
                )
            case = function[1]
            continue
        plain = re.match(rf"{case}\.([\w.]+)\s*=(?!=)\s*", text)
        if plain and plain[1] not in fields:
            value = text[plain.end() :]
            if plain[1] in ("bus", "gen", "gencost") and not re.fullmatch(r"\[[^\[\]]*\]", value):
                raise InputError(
                    f"{path}, line {line}: {case}.{plain[1]} is not a plain table of numbers "
                    "between [ and ]. The file is read, never run, so write the values out."
                )
            fields[plain[1]] = CaseField(line + _breaks(text, 0, plain.end()), value)
            continue
        assignment = _assignment(text)
        if assignment is None:
            harmless, does = text == "define_constants", "would have to be run"
        else:
            target, value = assignment
            if "idx_" not in value and not target.startswith(f"{case}."):
                redefined.update(re.findall(r"[A-Z]\w*", target))
            harmless = not fields or _leaves_market_alone(target, value, case, redefined)
            does = "may change the generators or their costs"
        if not harmless:
            raise InputError(
                f"{path}, line {line}: the statement {_shown(text)} "
                f"{does}. The file is read, never run. Load the case in MATPOWER, and write it "
                "out with savecase."
            )
    return fields


def _statements(path: Path, code: str) -> Iterator[tuple[int, str]]:
    """Yield each statement, with the line on which it begins."""
    line, position = 1, 0
    for start, piece in _split(code, r"[\n;,]"):
        text = piece.strip()
        if text:
            begins = start + len(piece) - len(piece.lstrip())
            line += _breaks(code, position, begins)
            position = begins
            if sum(map(text.count, "[({")) != sum(map(text.count, "])}")):
                raise InputError(
                    f"{path}, line {line}: the brackets of the statement {_shown(text)} do not "
                    "match. Is the file cut short?"
                )
            yield line, text


def _split(code: str, separator: str) -> Iterator[tuple[int, str]]:
    """Yield where each piece begins, and its text, splitting outside all brackets only."""
    outermost = re.compile(f"{_BRACKET.pattern}|(?P<separator>{separator})")
    depth = start = position = 0
    while mark := (_BRACKET if depth else outermost).search(code, position):
        position = mark.end()
        if mark.lastgroup == "separator":
            yield start, code[start : mark.start()]
            start = position
        elif mark[0] in "[({":
            depth += 1
        else:
            depth = max(depth - 1, 0)
    yield start, code[start:]


def _assignment(statement: str) -> tuple[str, str] | None:
    """Return the target and the value of an assignment, or None for any other statement."""
    sides = [text.strip() for _, text in _split(statement, _ASSIGNS)]
    if len(sides) != 2 or _CONTROL_FLOW.match(statement):
        return None
    return sides[0].rstrip("-+*/ "), sides[1]  # Octave also has += and its like.


def _leaves_market_alone(target: str, value: str, case: str, redefined: set[str]) -> bool:
    """Whether an assignment is to variables, fields or columns that no market reads."""
    if target.startswith("["):
        several = _split(target[1:-1], r",|(?<=[\w)}])\s+(?=[\w~])")
        return all(_leaves_market_alone(one.strip(), "", case, redefined) for _, one in several)
    if not re.match(rf"{case}\b", target):
        return True
    field = re.fullmatch(rf"{case}\.(\w+)\s*(.*)", target, re.DOTALL)
    if field is None or field[1] not in _UNREAD:
        return field is not None
    index = field[2]
    is_deletion = re.fullmatch(r"\[\s*\]|''", value)
    if is_deletion or not (index.startswith("(") and index.endswith(")")):
        return False
    subscripts = [text.strip() for _, text in _split(index[1:-1], ",")]
    if len(subscripts) != 2 or not _LISTED_COLUMNS.fullmatch(subscripts[1]):
        return False
    names = re.sub(r"\b(\d\d?):(\d\d?)\b", _spelt_out, subscripts[1].strip("[]"))
    return set(names.replace(",", " ").split()) <= set(_UNREAD[field[1]].split()) - redefined


def _shown(statement: str) -> str:
    return quoted(" ".join(statement[:200].split()))


def _spelt_out(span: re.Match[str]) -> str:
    return " ".join(map(str, range(int(span[1]), int(span[2]) + 1)))


def _blanked(match: re.Match[str]) -> str:
    """Empty a string, drop a comment, and mark a continued line."""
    if match["text"]:
        return "''"
    return _CONTINUED if match["more"] else ""


def _without_blocks(text: str) -> str:
    """Blank the comments between %{ and %}, which may nest, keeping their line breaks."""
    kept, depth, position = [], 0, 0
    for mark in _BLOCK.finditer(text):
        piece = text[position : mark.start()]
        kept.append("\n" * piece.count("\n") if depth else piece)
        depth = depth + 1 if mark[1] == "{" else max(depth - 1, 0)
        position = mark.end()
    return "".join(kept) + ("" if depth else text[position:])


def _breaks(text: str, start: int, stop: int) -> int:
    return text.count("\n", start, stop) + text.count(_CONTINUED, start, stop)


class GeneratorCost(NamedTuple):
    """c2, c1 and c0 of a polynomial, or else the points of a piecewise linear cost.

    `padded` is whether a number other than 0 follows those that NCOST counts. `lowered` is the
    most by which a point was lowered to make the cost convex.
    """

    coefficients: list[float]
    points: Vector | None
    padded: bool
    lowered: float = 0.0


def _read_cost(row: CaseRow, *, fixed: bool) -> GeneratorCost:
    """Read the cost of a generator, whose output is `fixed` if PMIN equals PMAX."""
    model = row.number(1, "MODEL")
    if model not in (_PIECEWISE, _POLYNOMIAL):
        raise row.error(1, "MODEL", f"{model:g} is neither 1, piecewise linear, nor 2, polynomial.")
    end = _FIRST + row.whole(4, "NCOST") * (2 if model == _PIECEWISE else 1)
    numbers = [row.number(column, "COST") for column in range(_FIRST, end)]
    padded = any(text.strip("+-.0") for text in row.entries[end - 1 :] if text != "NaN")
    if model == _POLYNOMIAL:
        if any(numbers[:-3]):
            degree = len(numbers) - 1 - np.flatnonzero(numbers)[0]
            name = "cubic polynomial" if degree == 3 else f"polynomial of degree {degree}"
            advice = "This model represents degree 2 or less, and approximates nothing."
            raise row.error(4, "NCOST", f"the cost is a {name}. {advice}")
        return GeneratorCost([0.0, 0.0, 0.0, *numbers][-3:], None, padded)

    points = np.array(list(dict.fromkeys(zip(numbers[::2], numbers[1::2], strict=True))))
    if fixed and len(points) == 1:
        return GeneratorCost([0.0, 0.0, points[0, 1]], None, padded)
    lowered = _mend_rounding(points, row.entries[_FIRST - 1 : end - 1])
    return GeneratorCost([0.0, 0.0, 0.0], points, padded, lowered)


def _mend_rounding(points: Vector, printed: list[str]) -> float:
    """Lower the points to their convex envelope if rounding explains the gap, and return it.

    A straight line printed to five decimals is seldom convex, as in the RTS-GMLC case.
    """
    if len(points) < 3 or not np.isfinite(points).all() or (np.diff(points[:, 0]) <= 0).any():
        return 0.0
    output, cost = points.T
    slopes = np.diff(cost) / np.diff(output)
    if (np.diff(slopes) >= 0).all():
        return 0.0
    envelope = np.interp(output, *np.transpose(_lower_hull(points.tolist())))
    gap = float((cost - envelope).max())
    if gap > _last_digit(printed[1::2]) + np.abs(slopes).max() * _last_digit(printed[::2]):
        return 0.0
    points[:, 1] = envelope
    return gap


def _lower_hull(points: list[list[float]]) -> list[list[float]]:
    def slope(a: list[float], b: list[float]) -> float:
        return (b[1] - a[1]) / (b[0] - a[0])

    hull: list[list[float]] = []
    for point in points:
        while len(hull) > 1 and slope(hull[-2], hull[-1]) > slope(hull[-1], point):
            hull.pop()
        hull.append(point)
    return hull


def _last_digit(printed: list[str]) -> float:
    """Return the value of the finest decimal among these numbers. Whole numbers count as exact."""
    exponent = min(
        int(Decimal(text.lower().replace("d", "e")).as_tuple().exponent) for text in printed
    )
    return 10.0**exponent if exponent < 0 else 0.0


def _rows(path: Path, fields: dict[str, CaseField], table: str) -> Iterator[CaseRow]:
    if table not in fields:
        raise InputError(f"{path} has no table mpc.{table}, which a market needs.")
    width = None
    for line, entries in fields[table].rows():
        width = width or len(entries)
        # A missing or split entry would shift the columns. A cost row states its own length.
        if len(entries) != width and table != "gencost":
            raise InputError(
                f"{path}, line {line}: this row of {table} has {len(entries)} entries, "
                f"and the first has {width}."
            )
        yield CaseRow(path, table, line, entries)


def read_case(path: Path, encoding: str | None) -> tuple[Listing, list[str]]:
    """Return the generators in service, without their firms, and the names of all generators.

    Row 3 of mpc.gen, at bus 7, is the unit "g3-bus7".
    """
    fields = _read_fields(path, encoding)
    for name in fields.keys() & {"Cw", "H"}:
        if fields[name].text.strip("[] \n"):
            raise InputError(
                f"{path}, line {fields[name].line}: mpc.{name} adds a generalised user-defined "
                "cost, which this model cannot represent."
            )
    count, priced = (sum(1 for _ in _rows(path, fields, name)) for name in ("gen", "gencost"))
    if priced not in (count, 2 * count):  # A second half prices reactive power.
        raise InputError(
            f"{path}, line {fields['gencost'].line}: gencost has {priced} rows, "
            f"but gen has {count}."
        )
    isolated = set()
    if "bus" in fields:
        buses = _rows(path, fields, "bus")
        isolated = {b.whole(1, "BUS_I") for b in buses if b.number(2, "BUS_TYPE") == _ISOLATED}

    names: list[str] = []
    costs: list[GeneratorCost] = []
    running, values, lines = [], array("d"), array("q")
    for gen, cost in zip(_rows(path, fields, "gen"), _rows(path, fields, "gencost"), strict=False):
        bus = gen.whole(1, "GEN_BUS")
        names.append(f"g{len(names) + 1}-bus{bus}")
        if gen.number(8, "GEN_STATUS") > 0 and bus not in isolated:
            running.append(names[-1])
            low, high = gen.number(10, "PMIN"), gen.number(9, "PMAX")
            costs.append(_read_cost(cost, fixed=low == high))
            values.extend([low, high, *costs[-1].coefficients])
            lines.extend([gen.line, cost.line])
    if not running:
        raise InputError(f"{path} has no generator in service.")

    gen_lines, cost_lines = np.reshape(lines, (-1, 2)).T
    places = {
        "min_output": (gen_lines, "10 (PMIN) of gen"),
        "max_output": (gen_lines, "9 (PMAX) of gen"),
        "quadratic_cost": (cost_lines, "c2 of gencost"),
        "linear_cost": (cost_lines, "c1 of gencost"),
        "fixed_cost": (cost_lines, "c0 of gencost"),
    }
    numbers = dict(zip(places, np.reshape(values, (-1, 5)).T, strict=True))
    places["cost_points"] = cost_lines, "5 (COST) of gencost"
    notes = []
    if len(running) < count:
        notes.append(f"Generators out of service, and left out: {count - len(running):,}.")
    loads = np.count_nonzero(numbers["min_output"] < 0)
    if loads:
        notes.append(f"Generators that can consume (PMIN < 0), as their firm chooses: {loads:,}.")
    arguments = {"unit": running, "cost_points": [cost.points for cost in costs]}
    return Listing(str(path), arguments | numbers, places, notes + _notes_on(costs)), names


def _notes_on(costs: list[GeneratorCost]) -> list[str]:
    notes = []
    padded = sum(cost.padded for cost in costs)
    if padded:
        notes.append(f"Costs with more numbers than NCOST counts, which are ignored: {padded:,}.")
    lowered = [cost.lowered for cost in costs if cost.lowered]
    if lowered:
        notes.append(
            "Piecewise linear costs that were not convex in their last printed digit, and were "
            f"lowered by at most {max(lowered):.1e} to be so: {len(lowered):,}."
        )
    return notes


def bus_of(unit: str) -> str:
    """Return "bus7" for the unit "g3-bus7"."""
    return unit.partition("-")[2]
