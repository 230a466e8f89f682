"""Keep tables/ and figures/ as they are committed, while a run differs from them only by rounding.

Another processor adds in another order. Most results then move in their last digits at most. But
some runs are chaotic, and turn the last digit into another count of iterations. A cell's own
perturbed runs show which these are.

Labels, verdicts and numbers are compared. A sentence or a picture that differs is only reported,
since no rule can tell whether rounding changed it.

An edited published value is a real change, even in a cell that already differs, and a run that
accepts its results names it. An edited time is noticed only after an earlier run in the same
folder. A deleted table or figure is written again, with the committed digits if the run agrees.
"""

import csv
import filecmp
import json
import math
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from decimal import Decimal, InvalidOperation
from pathlib import Path

from kyfan._tables.files import write_bytes, write_text
from kyfan._tables.text import counted
from kyfan.replication import tables
from kyfan.replication.paper import last_digit
from kyfan.replication.results import Cell, Rows
from kyfan.replication.review import Review

#: Sums of thousands of terms, and solvers' answers, agree to this fraction on any processor.
RELATIVE = Decimal("1e-8")
#: A number below this is taken for zero plus rounding error.
NEGLIGIBLE = Decimal("1e-11")
#: The columns of the main tables that hold sentences.
PROSE = {"verification": ("reason",), "claims": ("evidence", "control"), "errata": ("evidence",)}
#: The columns of the main tables that hold our numbers. All others must stay exactly as they are.
NUMBERS = {"verification": ("computed", "as_printed", "low", "high"), "decoys": ("passed",)}
#: The tables that between them hold every published value.
PUBLISHED = ("tables/verification.csv", "tables/timing/seconds.csv")
#: The columns that name a row in a message.
_LABELS = ("paper", "table", "row", "case", "column", "location", "erratum", "decoy")
#: A number with fewer significant digits than this is a setting, such as η = 0.5.
_DIGITS_OF_A_RESULT = 3


@dataclass
class RunComparison:
    """How a run compares with the committed one."""

    compared: bool = False
    #: The entries that moved with rounding, and those that really changed, each in words.
    moved: list[str] = field(default_factory=list)
    changes: list[str] = field(default_factory=list)
    #: The published values that were edited. Unless the run is accepted, they also head `changes`.
    edited: list[str] = field(default_factory=list)
    #: The files whose sentences or pixels differ, apart from those of chaotic runs.
    restyled: list[str] = field(default_factory=list)

    @property
    def sentence(self) -> str:
        """The outcome for a reader, or "" unless there is a committed run and the two agree."""
        if self.changes or not self.compared:
            return ""
        count = len(self.moved)
        text = f"{counted(count, 'value')} moved with rounding."
        if self.moved:
            text += " tables/ keeps the committed digits, and the report shows this machine's own."
        if self.restyled:
            text += (
                f" This run worded or drew {', '.join(self.restyled)} otherwise, as rounding or "
                "fonts can. If you made the change, take it with: "
                "snakemake --cores 4 --config accept=True"
            )
        return text

    def save(self, path: Path) -> None:
        write_text(path, json.dumps(asdict(self), indent=1))

    @classmethod
    def load(cls, path: Path) -> "RunComparison":
        """Return what `save` wrote."""
        return cls(**json.loads(path.read_text(encoding="utf-8")))


def publish(reviews: Sequence[Review], root: Path, ours: Path, *, accept: bool) -> RunComparison:
    """Write this run's tables and figures under `ours`, and bring those under `root` up to date.

    They are replaced all together or not at all, so that they always come from one run. To
    `accept` is to replace them without comparing. Return the comparison with the committed ones.
    """
    shutil.rmtree(ours, ignore_errors=True)
    tables.write_tables(reviews, ours / "tables")
    tables.write_figures(reviews, ours / "figures")
    names = [path.relative_to(ours).as_posix() for path in sorted(ours.rglob("*.*"))]
    lasting = [] if accept else [name for name in names if "/timing/" not in name]
    sources = dict.fromkeys(names, ours)
    with tempfile.TemporaryDirectory(prefix="kyfan-") as scratch:
        committed = Path(scratch)
        found = [name for name in lasting if _check_out(root, name, committed / name)]
        comparison = compare(reviews, found, committed, ours)
        for name in PUBLISHED:
            _check_out(root, name, committed / name)
        comparison.edited = _edits(committed, ours)
        if not accept:
            comparison.changes[:0] = comparison.edited
        if not comparison.changes:
            sources |= dict.fromkeys(found, committed)
            present = [name for name in found if (root / name).exists()]
            # Keep the files on disk, unless they hold the results of a change since undone.
            if not compare(reviews, present, root, ours).changes and not _edits(root, ours):
                sources |= dict.fromkeys(present, root)
        for name, source in sources.items():
            _copy(source / name, root / name)
    return comparison


def compare(reviews: Sequence[Review], names: Sequence[str], old: Path, new: Path) -> RunComparison:
    """Return the comparison of the files `names`, which are paths under both folders."""
    found, chaotic = RunComparison(), _Chaotic(reviews)
    # Our copy of a published table repeats rows of the verification table.
    copies = {tables.table_name(r.paper, table) for r in reviews for table in r.paper.tables}
    for name in names:
        table = name.removeprefix("tables/").rpartition(".")[0]
        if name.endswith(".png"):
            restyled = not filecmp.cmp(old / name, new / name, shallow=False)
        elif name.endswith(".md"):
            restyled = _lines(old / name)[:1] != _lines(new / name)[:1]  # The caption.
        else:
            found.compared, restyled = True, False
            before, after = _rows(old / name), _rows(new / name)
            if [list(row) for row in before] != [list(row) for row in after]:
                found.changes.append(f"{name}: it has other rows or columns")
            elif table not in copies:
                restyled = _compare_entries(found, table, before, after, chaotic)
        if restyled and table not in chaotic.outputs:
            found.restyled.append(name)
    return found


def _edits(old: Path, new: Path) -> list[str]:
    """List each published value that differs between the two folders, whatever its verdict.

    Rounding never moves one, so even another last digit is an edit.
    """
    lines = []
    for name in PUBLISHED:
        if not (old / name).is_file():
            continue
        before = {_row_name(row): row.get("published") for row in _rows(old / name)}
        for row in _rows(new / name):
            was, now = before.get(_row_name(row)), row["published"]
            if was and was != now:
                lines.append(f'{_row_name(row)}: the published value was "{was}" and is "{now}"')
    return lines


def _row_name(row: dict[str, str]) -> str:
    labels = [row[name] for name in _LABELS if row.get(name)]
    return ", ".join(labels or list(row.values())[:1])


def same_but_rounding(old: str, new: str) -> bool:
    """Return whether two entries are numbers, or points, that agree in all but the last digit."""
    a, b = _numbers(old), _numbers(new)
    return bool(a) and len(a) == len(b) and all(map(_close, a, b))


class _Chaotic:
    """The runs that rounding moves, and all else that their notebooks compute."""

    def __init__(self, reviews: Sequence[Review]) -> None:
        self.runs: set[tuple[str, ...]] = set()
        self.published_tables: set[tuple[str, str]] = set()
        #: Tables of our own by their names, and figures by their paths without the suffix.
        self.outputs: set[str] = set()
        for review in reviews:
            paper = review.paper.key
            for part in review.results:
                runs = {(paper, c.table, c.row, c.case) for c in part.cells if _is_chaotic(c)}
                if runs:
                    self.runs |= runs
                    self.published_tables |= {(paper, cell.table) for cell in part.cells}
                    self.outputs |= {*part.tables, *(f"figures/{name}" for name in part.figures)}

    def includes(self, table: str, row: dict[str, str], column: str) -> bool:
        """Return whether rounding may move a number by any amount."""
        if table not in NUMBERS:
            return table in self.outputs
        if column == "computed":
            return (row["paper"], row["table"], row["row"], row["case"]) in self.runs
        # These come from other runs than the cell's own, whose stability we do not know.
        return (row["paper"], row["table"]) in self.published_tables


def _is_chaotic(cell: Cell) -> bool:
    """Whether a cell's perturbed runs give different values.

    The spread over an omitted input does not count, since it is no effect of rounding.
    """
    groups = list(cell.choices.values())
    if not groups and not cell.omitted:
        groups = [cell.ends]
    tolerances = {"rel_tol": float(RELATIVE), "abs_tol": float(NEGLIGIBLE)}
    return any(not math.isclose(min(runs), max(runs), **tolerances) for runs in groups)


def _compare_entries(
    found: RunComparison, table: str, before: Rows, after: Rows, chaotic: _Chaotic
) -> bool:
    """Add each entry that differs to `found`. Return whether a sentence differs."""
    reworded = False
    for old, new in zip(before, after, strict=True):
        place = f"tables/{table}.csv, {_row_name(new)}"
        for column, text in new.items():
            if text == old[column] or (table, column) == ("verification", "published"):
                continue  # `_edits` lists the published values.
            if column in PROSE.get(table, ()):
                reworded = True
                continue
            computed = table not in tables.COLUMNS or column in NUMBERS.get(table, ())
            rounding = chaotic.includes(table, new, column) or same_but_rounding(old[column], text)
            line = f'{place}: {column} was "{old[column]}" and is "{text}"'
            if computed and rounding:
                found.moved.append(line)
            else:
                found.changes.append(line)
    return reworded


def _numbers(entry: str) -> list[Decimal]:
    """Return the number that an entry is, or the coordinates of its point. Other text has none."""
    try:
        numbers = [Decimal(part) for part in entry.replace("−", "-").strip("()").split(", ")]
    except InvalidOperation:
        return []
    return numbers if all(number.is_finite() for number in numbers) else []


def _close(a: Decimal, b: Decimal) -> bool:
    size = max(abs(a), abs(b))
    if a == b or size < NEGLIGIBLE:
        return True
    unit = min(last_digit(a), last_digit(b))
    if unit == 1:  # Counts are exact.
        return False
    if abs(a - b) <= RELATIVE * size:
        return True
    # A value near a rounding boundary may move by one unit in its last digit.
    return abs(a - b) <= unit and size >= 10 ** (_DIGITS_OF_A_RESULT - 1) * unit


def _lines(path: Path) -> list[str]:
    return path.read_text(encoding="utf-8-sig", errors="replace").splitlines(keepends=True)


def _rows(path: Path) -> Rows:
    return list(csv.DictReader(_lines(path), restval=""))


def _check_out(root: Path, name: str, copy: Path) -> bool:
    """Copy a file from git's index, or else from the disk. Return whether it exists."""
    command = ["git", "cat-file", "--filters", f":./{name}"]
    try:
        content = subprocess.check_output(command, cwd=root, stderr=subprocess.DEVNULL)
    except (OSError, subprocess.CalledProcessError):
        if not (root / name).is_file():
            return False
        content = (root / name).read_bytes()
    write_bytes(copy, content)
    return True


def _copy(source: Path, target: Path) -> None:
    if not (target.is_file() and filecmp.cmp(source, target, shallow=False)):
        write_bytes(target, source.read_bytes())
