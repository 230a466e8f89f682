"""What a replication computes: cells of published tables, errata, and the `Results` that hold them.

Every text here is plain text. Reports escape it, so write mathematics in Unicode.
"""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, asdict, dataclass, field
from enum import StrEnum
from numbers import Integral
from pathlib import Path
from typing import Any, Literal, NamedTuple

from kyfan._tables.files import write_bytes, write_text
from kyfan.analysis.findings import Claim
from kyfan.errors import InputError

#: A cell's table, row and column, and then its case if it has one. `key_of` makes it.
Key = tuple[str, ...]
#: A table of texts, with one mapping a row.
Rows = list[dict[str, str]]

#: What a cell's spread is, unless it holds more than the values of runs.
RANGE = "the range of our runs"
#: The variable of the environment that names the folder for a notebook's results.
FOLDER_VARIABLE = "KYFAN_RESULTS"


@dataclass(frozen=True)
class Cell:
    """Our value for one cell of a published table. It knows nothing of the published value.

    An integer is a count, and is judged exactly. A float is allowed one unit in the last printed
    digit. ``math.inf`` is a run that did not converge, which tables print as a dash.

    Parameters
    ----------
    table, row, column
        Where the cell is, spelt as in the table of published values.
    case
        The heading over its group of columns, in a table of methods by cases.
    computed
        Our value, with the errata applied.
    errata
        The keys of the errata that were applied.
    as_printed
        Our value without them. Required when there are errata.
    spread
        Other values from our own runs: those of a sweep, or of perturbed runs. The interval covers
        them and `computed`. If they move by over a printed digit, it is `consistent` at best.
    basis
        What the spread is, as in "η from 0.1 to 0.99". Required when there is a spread.
    extent
        What the interval is, if it is not the range of our runs, as in "a prediction interval".
    nonnegative
        Whether the column is one that is never below 0, such as a norm.
    omitted
        The input that the paper omits and the spread sweeps. The verdict is then `consistent`
        at best.
    reason
        What a reader should know, and what was tried if the cell differs.
    timing
        Whether the value is a time in seconds, which is shown and never judged.
    skipped
        Why the cell was not computed. It is then `unchecked`, and `computed` means nothing.
    capped
        If the run reached its limit on iterations, its value there, and then those of its variants.
        The cell then agrees with that value or with a dash.
    scatter
        If rounding scatters the value, the ends of the interval in which one more run may fall. A
        published value there does not differ, even outside the spread.
    moved_by
        What the spread comes from, if no input is omitted.
    shared, choices
        An omitted input that has one value in all the cells that name it, and our values under
        each choice of it. A review judges them all by the choice that fits best.
    """

    table: str
    row: str
    column: str
    computed: float
    _: KW_ONLY
    errata: Sequence[str] = ()
    as_printed: float | None = None
    spread: Sequence[float] = ()
    basis: str = ""
    extent: str = RANGE
    nonnegative: bool = False
    omitted: str = ""
    reason: str = ""
    timing: bool = False
    case: str = ""
    skipped: str = ""
    capped: Sequence[float] = ()
    scatter: Sequence[float] = ()
    moved_by: str = "rounding"
    shared: str = ""
    choices: Mapping[str, Sequence[float]] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        where = cell_name(self.key)
        errata = (self.errata,) if isinstance(self.errata, str) else tuple(self.errata)
        object.__setattr__(self, "table", str(self.table))
        object.__setattr__(self, "errata", errata)
        object.__setattr__(self, "computed", _number(self.computed, where))
        for part in ("spread", "capped", "scatter"):
            object.__setattr__(self, part, tuple(_number(v, where) for v in getattr(self, part)))
        choices = {str(k): tuple(_number(v, where) for v in vs) for k, vs in self.choices.items()}
        object.__setattr__(self, "choices", choices)
        if bool(self.shared) != bool(choices) or not all(choices.values()):
            raise InputError(f"{where}: give shared together with values for each of its choices.")
        if self.as_printed is not None:
            object.__setattr__(self, "as_printed", _number(self.as_printed, where))
        if errata and self.as_printed is None:
            raise InputError(f"{where}: a cell with errata needs its value as_printed too.")
        if self.spread and not self.basis:
            raise InputError(f"{where}: a spread needs a basis that says where it comes from.")
        if self.omitted and not self.spread:
            raise InputError(f"{where}: give the spread over the omitted {self.omitted}.")

    @property
    def key(self) -> Key:
        return key_of(self.table, self.row, self.column, self.case)

    @property
    def ends(self) -> tuple[float, float]:
        """The least and the greatest of our values."""
        values = (self.computed, *self.spread)
        return min(values), max(values)


@dataclass(frozen=True)
class Erratum:
    """A correction to an input or a label of a paper, never to a result.

    The rows that it touches are those of the cells that list its key. The cells of one row must
    agree on the errata that correct an input.

    Parameters
    ----------
    key
        A short name, unique within the paper.
    location
        Where in the paper, as in "Example 4.1".
    printed, reading
        What the paper prints, and what we read in its place.
    evidence
        Why, with computed numbers, and anything that speaks against it.
    corrects
        "input" or "label".
    """

    key: str
    _: KW_ONLY
    location: str
    printed: str
    reading: str
    evidence: str
    corrects: Literal["input", "label"] = "input"

    def __post_init__(self) -> None:
        if self.corrects not in ("input", "label"):
            raise InputError(
                f'Erratum "{self.key}" must correct an "input" or a "label", not {self.corrects!r}.'
            )
        if not self.evidence.strip():
            raise InputError(f'Erratum "{self.key}" has no evidence.')


class DecoyKind(StrEnum):
    """What a decoy has wrong."""

    METHOD = "method"
    DATA = "data"


@dataclass(frozen=True)
class DecoyCells:
    """What a wrong method or a wrong datum gives in one table."""

    table: str
    decoy: str
    kind: DecoyKind
    cells: Sequence[Cell]


class Flag(NamedTuple):
    """A warning that a run ended far from a solution. `text` names the run and says why."""

    table: str
    row: str
    case: str
    text: str

    @property
    def run(self) -> tuple[str, str, str]:
        """The run, as `run_of` names it."""
        return self.table, self.row, self.case


class Remark(NamedTuple):
    """What we observe of a comparison between methods. With no `request`, the comparison held."""

    location: str
    text: str
    title: str = ""
    request: str = ""


def key_of(table: str, row: str, column: str, case: str = "") -> Key:
    """Return the key of a cell."""
    return (table, row, column, case) if case else (table, row, column)


def run_of(key: Key) -> tuple[str, str, str]:
    """Return the table, the row and the case of a cell, which together name its run."""
    table, row, _, *case = key
    return table, row, case[0] if case else ""


def cell_name(key: Key) -> str:
    """Name a cell in a message."""
    return f'{row_name(*run_of(key))}, column "{key[2]}"'


def row_name(table: str, row: str, case: str = "") -> str:
    """Name a run in a message."""
    where = f'Table {table}, row "{row}"'
    return f'{where}, case "{case}"' if case else where


def _number(value: float, where: str) -> float:
    """Return a plain int or float, so that a count stays a count."""
    try:
        number = int(value) if isinstance(value, Integral) else float(value)
    except (TypeError, ValueError):
        raise InputError(f"{where}: {value!r} is not a number.") from None
    if math.isnan(number) or number == -math.inf:
        raise InputError(f"{where}: the value is {number}. Give math.inf for no convergence.")
    return number


@dataclass
class Results:
    """All that one manuscript or one notebook computed.

    Attributes
    ----------
    source
        The name of the notebook, or "manuscript".
    cells, errata, claims
        Our value for each cell, the errata applied, and each claim with its verdict.
    figures, pictures
        The caption and the PNG file of each figure, by its name.
    tables
        The caption and the rows of each table of our own, by its name.
    solutions
        For each stated solution, the claim that it is one.
    assumptions
        The diagnosis of each problem. Unlike `claims`, the paper need not have asserted these.
    lines
        The line of the script that computes each cell.
    decoys
        The cells that each wrong method and wrong datum gives.
    flags
        The runs that end far from a solution.
    remarks
        Whether the methods are compared at like cost, and whether their order holds.
    """

    source: str
    _: KW_ONLY
    cells: list[Cell] = field(default_factory=list)
    errata: list[Erratum] = field(default_factory=list)
    claims: list[Claim] = field(default_factory=list)
    figures: dict[str, str] = field(default_factory=dict)
    pictures: dict[str, bytes] = field(default_factory=dict, repr=False)
    tables: dict[str, tuple[str, Rows]] = field(default_factory=dict)
    solutions: list[Claim] = field(default_factory=list)
    assumptions: list[Claim] = field(default_factory=list)
    lines: dict[Key, int] = field(default_factory=dict)
    decoys: list[DecoyCells] = field(default_factory=list)
    flags: list[Flag] = field(default_factory=list)
    remarks: list[Remark] = field(default_factory=list)

    def add_figure(self, name: str, caption: str, picture: bytes) -> None:
        """Keep a figure's caption and its PNG file."""
        self.figures[name], self.pictures[name] = caption, picture


def save_results(results: Results, folder: Path) -> None:
    """Write what a notebook can record."""
    for name, picture in results.pictures.items():
        write_bytes(folder / f"{name}.png", picture)
    parts = ("cells", "errata", "claims", "figures", "tables", "decoys", "flags")
    data = {part: getattr(results, part) for part in parts}
    write_text(folder / "results.json", json.dumps(data, indent=1, default=asdict))


def load_results(source: str, folder: Path) -> Results:
    """Return what `save_results` wrote. A notebook that recorded nothing wrote nothing."""
    if not (folder / "results.json").exists():
        return Results(source)
    data = json.loads((folder / "results.json").read_bytes())

    def cells(holder: Mapping[str, Any]) -> list[Cell]:
        return [Cell(**cell) for cell in holder["cells"]]

    return Results(
        source,
        cells=cells(data),
        errata=[Erratum(**item) for item in data["errata"]],
        claims=[Claim(**item) for item in data["claims"]],
        figures=data["figures"],
        pictures={name: (folder / f"{name}.png").read_bytes() for name in data["figures"]},
        tables={name: (caption, rows) for name, (caption, rows) in data["tables"].items()},
        decoys=[
            DecoyCells(item["table"], item["decoy"], DecoyKind(item["kind"]), cells(item))
            for item in data["decoys"]
        ],
        flags=[Flag(*item) for item in data["flags"]],
    )
