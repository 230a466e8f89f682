"""What the readers of printed tables share: a table's lines, its labels and its values.

The manuscript's runs give each table its rows, cases and columns. `Labels` finds them however a
paper spells them.
"""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from kyfan._tables.grid import CellKind
from kyfan._tables.groups import grouped
from kyfan._tables.numbers import plain_number
from kyfan._tables.table import Table
from kyfan._tables.text import did_you_mean, folded, quoted
from kyfan.errors import InputError
from kyfan.replication.results import Key, run_of

ROW, CASE, COLUMN = KINDS = ("row", "case", "column")
#: The column that holds a whole point, and the one that is passed over.
POINT, NOTE = "x", "note"
#: The column of an `Unpivoted` table.
VALUE = "published"
DASHES = "‐‑‒–—―−"
SYNONYMS = {
    "iterations": [
        *("iter", "iters", "iteration", "no of iter", "number of iterations", "it", "itr", "nit"),
        *("no of iterations", "no iter", "#iter", "#iterations", "iter no", "num of iter"),
    ],
    "evaluations": ["evals", "nfev", "function evaluations"],
    "seconds": [
        *("time", "times", "sec", "secs", "cpu", "cpu time", "cpu times", "runtime"),
        *("execution time", "elapsed time", "running time"),
    ],
    "error": ["err", "errors"],
    "residual": ["res"],
    POINT: ["xn", "xk"],
    NOTE: ["notes", "comment", "comments", "remark", "remarks"],
}
NAMING = 'Name a heading with Manuscript(..., headings={"Dn": "error"}), or by a measure.'
#: Only units that leave the values as they are: "(×10⁻⁴)" and "(%)" belong to the heading.
_UNIT = re.compile(r"(?i)\s*[(\[]\s*(?:in )?(?:s|secs?|seconds?|ms|time|dB)\.?\s*[)\]]$|\s*/s$")
_CITATION = re.compile(rf"(?<=\S)\s*\[(?:@[^\]]*|\d[\d, {DASHES}-]*)\]")
_POINT = re.compile(r"[(\[](.+[,;].+)[)\]](?:\^?[T⊤ᵀ'])?")
#: A value and then its spread, as in "41 [1.8]", "41 (38, 45)" and "25.0 ± 1.5".
PLUS_MINUS = rf"(?:±|\+/?[{DASHES}-])"
_SPREAD = re.compile(rf"(.+?) *(_? *{PLUS_MINUS} *(.+)|[(\[] *{PLUS_MINUS}? *(.+?) *[)\]])")
#: No such cell is longer than this, and the pattern would be slow on a long text.
_LONGEST_SPREAD = 100
#: The two with one power of ten, as in "(2.5 ± 0.1)e-4".
_SCALED_SPREAD = re.compile(rf"\( *(\S+?) *{PLUS_MINUS} *(\S+?) *\)(.+)")
#: What parts the two ends of a spread. The hyphen of "1e-4" does not.
_BETWEEN_ENDS = re.compile(rf"(?<=\d) *(?:[;,] |;|[{DASHES}-]) *")


@dataclass(frozen=True)
class Line:
    """A row of stripped cells, with the `CellKind` of each."""

    number: int
    cells: list[str]
    kinds: list[CellKind] = field(default_factory=list)

    def __getitem__(self, place: int) -> str:
        return self.cells[place] if place < len(self.cells) else ""

    @property
    def text(self) -> str:
        return " ".join(filter(None, self.cells))


@dataclass(frozen=True)
class Sheet:
    """The rows of a `Grid` that hold something, with its `source`, `name` and `separator`."""

    source: str
    name: str
    separator: str
    lines: list[Line]

    def error(self, line: int, cause: str) -> InputError:
        """Return an error that names the file and the line."""
        return InputError(f"{self.source}, line {line}: {cause}")


class Value(NamedTuple):
    """One printed value, and the row, case and column that its headings name."""

    line: int
    names: dict[str, str]
    headings: tuple[str, ...]
    text: str
    kind: CellKind = CellKind.TEXT
    #: The heading over the labels at the left.
    corner: str = ""


@dataclass(frozen=True, eq=False)
class Unpivoted(Table):
    """What every reader returns: a table with the one column `VALUE`, without any spreads.

    `keyed` has each value as it was printed, with the key of its cell. `preposition` comes before
    a value's headings in a message.
    """

    keyed: Sequence[tuple[Key, Value]] = ()
    preposition: str = "under"

    @classmethod
    def of(
        cls, origin: Sheet | Table, keyed: Sequence[tuple[Key, Value]], preposition: str = "under"
    ) -> "Unpivoted":
        values = [value for _, value in keyed]
        return cls(
            source=origin.source,
            header_line=0,
            lines=np.array([value.line for value in values]),
            headings={},
            ignored=[],
            separator=origin.separator,
            cells={VALUE: np.array([split_spread(value.text)[0] for value in values], dtype="T")},
            kinds={VALUE: np.array([value.kind for value in values], dtype=np.int8)},
            keyed=keyed,
            preposition=preposition,
        )

    def error(self, row: int, column: str | None, cause: str) -> InputError:
        _, value = self.keyed[row]
        headings = " / ".join(map(quoted, value.headings))
        return InputError(
            f"{self.source}, line {value.line}, {self.preposition} {headings}: {cause}"
        )


class Labels:
    """The rows, cases and columns of one table's runs.

    Parameters
    ----------
    headings
        The user's own headings, each with the column that it stands for.
    """

    def __init__(self, table: str, cells: Iterable[Key], headings: Mapping[str, str]) -> None:
        keys = [key for key in cells if key[0] == table]
        rows = list(dict.fromkeys(key[1] for key in keys))
        columns = list(dict.fromkeys(key[2] for key in keys))
        cases = list(dict.fromkeys(run_of(key)[2] for key in keys))
        self.table, self.names = table, {ROW: rows, CASE: cases, COLUMN: columns}
        columns = [*columns, NOTE, POINT] if "x1" in columns else [*columns, NOTE]
        usual = {other: name for name in columns for other in SYNONYMS.get(name, ())}
        own = {other: name for other, name in headings.items() if name in columns}
        self._spellings = {
            ROW: [_index({name: name for name in rows})],
            CASE: [_index({name: name for name in cases if name})],
            COLUMN: [_index(own), _index({name: name for name in columns}), _index(usual)],
        }
        self._found: dict[tuple[str, str], str | None] = {}

    def find(self, kind: str, text: str) -> str | None:
        """Return the one row, case or column that this text can mean."""
        if (kind, text) not in self._found:
            self._found[kind, text] = self._find(kind, text) if spelling(text) else None
        return self._found[kind, text]

    def stacked(self, upper: str, lower: str) -> str | None:
        """Return the case that is printed in these two tiers, named with or without a comma."""
        return self.find(CASE, f"{upper} {lower}") or self.find(CASE, f"{upper}, {lower}")

    def kinds(self, text: str) -> list[str]:
        """Return which of row, case and column this text can name."""
        return [kind for kind in KINDS if self.find(kind, text) is not None]

    def unknown(self, kind: str, text: str) -> str:
        """Say that no run has this label, and what to do."""
        known = [name for name in self.names[kind] if name]
        start = f"no run in table {self.table} "
        if kind == COLUMN:
            return f"{start}gives a column {quoted(text)}. {choices(text, known)} {NAMING}"
        hint = choices(text, known) if known else "Give each run its case=."
        verb = "is called" if kind == ROW else "has the case"
        skip = " If it cannot be rebuilt, use paper.skip." if kind == ROW else ""
        return f"{start}{verb} {quoted(text)}. {hint}{skip}"

    def unnamed(self, kind: str) -> str:
        """Say that nothing in the table tells a value's row, case or column."""
        known = choices("", [name for name in self.names[kind] if name])
        advice = "Label the runs as the table does."
        if kind == COLUMN:
            advice = f"If all values have the same, write it on a line above them. {NAMING}"
        return f"no heading names a {kind} of table {self.table}. {known} {advice}"

    def _find(self, kind: str, text: str) -> str | None:
        bare = _UNIT.sub("", text) if kind == COLUMN else _CITATION.sub("", text)
        for form in (text, bare):
            for index in self._spellings[kind]:
                found = index.get(spelling(form))
                if found:
                    exact = {name for other, name in found if label_key(other) == label_key(form)}
                    return _only(exact or {name for _, name in found})
        if "[@" in text:  # LaTeX does not show which number a citation gets.
            names = self.names[kind]
            return _only({n for n in names if spelling(_CITATION.sub("", n)) == spelling(bare)})
        return None


def label_key(text: str) -> str:
    """Return a label in a normal form, which ignores letter case, spacing and the kind of dash."""
    return re.sub(f"[{DASHES}]", "-", folded(text))


@lru_cache(maxsize=4096)
def spelling(text: str) -> str:
    """Return a coarser form than `label_key`, without the marks that a PDF's text may lose."""
    text = label_key(re.sub(r"(?<=\d)\s+(?=\d)", "¦", text)).replace("∥", "||").replace("‖", "||")
    text = re.sub(r"[\x00-\x1f^_{}$*∗·⋅×@]|\.(?!\d)|(?<=[a-z])\.", "", re.sub("-+", "-", text))
    return re.sub("[α-ω]", _letter_name, text)


def unmarked(text: str) -> str:
    """Return a value without the stars and daggers that mark it."""
    return re.sub(r"^\*+|\s*\^?[*∗†‡]+$", "", text)


def is_dash(text: str) -> bool:
    """Whether a cell holds a dash, which stands for a run that did not converge."""
    return re.fullmatch(f"[{DASHES}-]+", text) is not None


def coordinates(text: str) -> list[str]:
    """Return the coordinates of a point such as "(0.5, 1.0)ᵀ", or nothing if it is none."""
    match = _POINT.fullmatch(text)
    parts = match[1].split(";" if ";" in text else ",") if match else []
    return [part.strip() for part in parts] if all(map(_is_number, parts)) else []


def split_spread(text: str) -> tuple[str, str]:
    """Split a cell such as "25.0 ± 1.5" into "25.0" and "± 1.5". Any other has no second part."""
    if len(text) > _LONGEST_SPREAD:
        return text, ""
    if scaled := _SCALED_SPREAD.fullmatch(text):
        text = f"{scaled[1]}{scaled[3]} ± {scaled[2]}{scaled[3]}"
    match = _SPREAD.fullmatch(text)
    if match is None:
        return text, ""
    value, ends = unmarked(match[1]), _BETWEEN_ENDS.split(match[3] or match[4], maxsplit=1)
    if all(is_dash(part) or _is_number(part.removesuffix("%")) for part in (value, *ends)):
        return value, match[2].lstrip("_ ")
    return text, ""


def is_value(text: str) -> bool:
    """Whether a cell holds a number, a dash or a point. A number may have a spread."""
    text = split_spread(unmarked(text))[0]
    return is_dash(text) or _is_number(text) or bool(coordinates(text))


def choices(text: str, known: Collection[str]) -> str:
    """Return a sentence with the closest known label, or else with the first dozen."""
    hint = did_you_mean(text, known)
    if hint:
        return hint.strip()
    listed = ", ".join(map(quoted, list(known)[:12]))
    return f"There are {listed}{' and more' if len(known) > 12 else ''}."


def same_table(first: str, second: str) -> bool:
    """Whether these name one table, as "Table 2", "2" and a workbook's "2.0" do."""
    return len({re.sub(r"^table|\.0*$", "", label_key(text)) for text in (first, second)}) == 1


def _is_number(text: str) -> bool:
    """Whether a cell is a number. "(3.1)" is not: in a paper it refers to an equation."""
    return "(" not in text[:1] and any(plain_number(text, mark) for mark in ".,")


def _index(spellings: Mapping[str, str]) -> dict[str, list[tuple[str, str]]]:
    """Group pairs of a heading and its name by the heading's coarse `spelling`."""
    return grouped(spellings.items(), lambda pair: spelling(pair[0]))


def _only(names: set[str]) -> str | None:
    return names.pop() if len(names) == 1 else None


def _letter_name(letter: re.Match[str]) -> str:
    return unicodedata.name(letter[0]).split()[-1].lower().replace("lamda", "lambda")
