"""How a paper declares itself: its citation, its notebooks and its published values."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from decimal import Decimal
from pathlib import Path

from kyfan._tables.files import read_records
from kyfan.replication.results import Key, key_of


@dataclass(frozen=True, kw_only=True)
class Example:
    """One notebook of a paper, and the tables and figures that it must record.

    Parameters
    ----------
    notebook
        Its name under ``notebooks/``, without the suffix.
    title
        What it replicates, in a few words.
    formula
        The problem in LaTeX, for the report.
    replicates
        The numbers of the published tables that it computes.
    figures, tables
        The names of its figures, and of any tables besides the published ones. A name that starts
        with ``timing/`` depends on the clock.
    seeds
        Its random seeds, in words.
    """

    notebook: str
    title: str
    formula: str = ""
    replicates: Sequence[str] = ()
    figures: Sequence[str] = ()
    tables: Sequence[str] = ()
    seeds: str = "none"


@dataclass(frozen=True, kw_only=True)
class Paper:
    """A paper to replicate.

    Parameters
    ----------
    key
        Its name in tables and file names, as in "hai_thuong".
    authors
        Its name in sentences, as in "Hai and Thuong".
    title, citation
        Its title, and where it appeared.
    about
        What it does, in one plain sentence, with which its verdict opens.
    theory, theory_in_short
        Whether its theorems stand: in a sentence or two, and in a few words with no full stop.
        The default for each counts its failed claims.
    summary
        On what condition its numbers stand, or anything else that we found. It follows the counts
        in the verdict, so give none here.
    values
        A CSV file with the columns ``table,row,column,published,kind,expected,recorded``, and
        ``case`` if a table has cases. A ``note`` is added to the cell's reason.
    claims
        A CSV file with the columns ``location,claim,expected``.
    tables
        The caption of each published table, by its number.
    dashes
        What a dash means in a table, as in ``{"4": "over 100 s"}``. The default is no convergence.
    terms
        The definition of each abbreviation or term of its own, to which the report links.
    examples
        Its notebooks.
    """

    key: str
    authors: str
    title: str
    citation: str = ""
    about: str = ""
    theory: str = ""
    theory_in_short: str = ""
    summary: str = ""
    values: Path | None = None
    claims: Path | None = None
    tables: Mapping[str, str] = field(default_factory=dict)
    dashes: Mapping[str, str] = field(default_factory=dict)
    terms: Mapping[str, str] = field(default_factory=dict)
    examples: Sequence[Example] = ()

    def published(self, table: str) -> dict[tuple[str, str], float]:
        """Return a table's published values by (row, column), for a plot or as evidence.

        A dash is ``math.inf``. The code that computes cells must not call this.
        """
        return {
            (entry.row, entry.column): float(entry.value)
            for entry in read_published(self)
            if entry.table == str(table)
        }


def read_published(paper: Paper) -> "list[Published]":
    """Read a paper's published values, in the order of its file."""
    if paper.values is None:
        return []
    return [
        Published(
            row["table"],
            row["row"],
            row["column"],
            row["published"],
            case=row.get("case", ""),
            note=row.get("note", ""),
            timing=row["kind"] == "timing",
            expected=row["expected"],
            recorded=row["recorded"],
            source=f"{paper.values}, line {line}",
        )
        for line, row in read_records(paper.values)
    ]


def read_expected_claims(paper: Paper) -> dict[tuple[str, str], str]:
    """Read the verdict recorded for each of a paper's claims, by its location and its words."""
    if paper.claims is None:
        return {}
    rows = read_records(paper.claims)
    return {(row["location"], row["claim"]): row["expected"] for _, row in rows}


DASH = "-"
#: What a dash means, unless its paper says otherwise.
NO_CONVERGENCE = "no convergence"


@dataclass(frozen=True)
class Published:
    """One cell as a paper prints it, with the verdict that we expect, if any."""

    table: str
    row: str
    column: str
    text: str
    _: KW_ONLY
    timing: bool = False
    expected: str = ""
    recorded: str = ""
    source: str = ""
    note: str = ""
    case: str = ""
    #: The paper's own name for the column, if the referee had to say what it means.
    heading: str = ""
    #: What is printed after the value and is not judged, such as "± 1.5".
    spread: str = ""
    #: The heading over the labels at the left of its table, such as "iter n".
    corner: str = ""

    @property
    def key(self) -> Key:
        return key_of(self.table, self.row, self.column, self.case)

    @property
    def case_name(self) -> str:
        """The case in words. A bare number, as in a table of iterates, gets its heading."""
        if not self.case.isdigit():
            return self.case
        return f"{self.corner} = {self.case}" if self.corner else f"case {self.case}"

    @property
    def value(self) -> Decimal:
        return parse(self.text)


def parse(text: str) -> Decimal:
    """Return a printed value with all its digits. A dash is infinity."""
    return Decimal("Infinity" if text == DASH else text)


def cell_text(value: float, digits: int) -> str:
    """Return a value as a table has it: a dash, a count in full, or so many significant digits."""
    if value == math.inf:
        return DASH
    return str(value) if isinstance(value, int) else f"{value:.{digits}g}"


def last_digit(value: Decimal) -> Decimal:
    """Return one unit in the last printed digit."""
    exponent = value.as_tuple().exponent
    return Decimal(1).scaleb(exponent) if isinstance(exponent, int) else Decimal(0)
