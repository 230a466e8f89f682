"""Judge a user's folder, with the rules, tables and report that judge our own papers."""

import itertools
import runpy
import time
from pathlib import Path

from kyfan._tables.files import read_text, write_text
from kyfan._tables.text import printable
from kyfan.analysis.checksums import digest
from kyfan.analysis.findings import Verdict
from kyfan.analysis.user_code import running
from kyfan.errors import InputError
from kyfan.replication import summary
from kyfan.replication.assumptions import write_counterexamples
from kyfan.replication.claimed import find_tables, read_claimed
from kyfan.replication.folders import claim
from kyfan.replication.instances import add_ensembles
from kyfan.replication.letter import letter
from kyfan.replication.manuscript import Manuscript
from kyfan.replication.paper import Published
from kyfan.replication.patterns import common_differences, not_as_rounded
from kyfan.replication.report import script_source, write_report
from kyfan.replication.results import Cell, cell_name
from kyfan.replication.review import Review
from kyfan.replication.solutions import add_certificates
from kyfan.replication.tables import main_tables, write_tables
from kyfan.replication.verdicts import CellVerdict, Judgement

#: The most differing cells, and lines that may have lost digits, that the terminal lists.
MOST_DIFFERENCES, MOST_LINES = 20, 10
LETTER = "letter.md"
#: The checksum of the letter as we wrote it, which shows whether the referee has edited it.
LETTER_CHECKSUM = ".kyfan-letter"
#: The figures and tables that a report has only for some manuscripts.
OPTIONAL_FIGURES = ("figure", "instances", "residuals")
OPTIONAL_TABLES = ("assumptions", "baselines", "certificates", "instances", "rankings")


def verify(
    folder: Path,
    *,
    table: Path | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
) -> tuple[bool, str]:
    """Write ``report/`` in the folder. Return whether no cell differs, and a summary."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. To start one, run: kyfan new {folder}")
    script = _find_script(folder)
    output = folder / "report"
    claim(output, "verify")

    began = time.perf_counter()
    with running(script) as path:
        manuscript = _manuscript(runpy.run_path(str(path), run_name="__main__"))
        cells = manuscript.cells
        if not cells:
            stated = manuscript.results()
            if not stated.figures and not stated.claims:
                raise InputError("it has no run. Add one with paper.run(table, row, problem, x0).")
    # Read the tables before the slow decoys, so that a mistake in one is reported early.
    files, unread = ([table], []) if table else find_tables(folder, required=bool(cells))
    published = _published(files, cells, manuscript, sheet, decimal)
    with running(script):
        results = manuscript.results(diagnose=True)
        seconds = time.perf_counter() - began
        add_certificates(results, manuscript.rows)
    keys = {entry.key for entry in published}
    results.cells = [cell for cell in results.cells if cell.key in keys]
    results.claims += results.solutions

    review = Review(manuscript.metadata, published, [results])
    faults = review.faults()
    if faults:
        raise InputError("\n".join(printable(f"{script}: {fault}") for fault in faults))
    with running(script):
        add_ensembles(results, review, manuscript.rows, manuscript.proposed)
    notices = [
        *(remark.text for remark in review.remarks if remark.request),
        *(
            f"Undecided: {one.location}: {one.claim} {one.evidence}"
            for one in results.claims
            if one.verdict == Verdict.UNDECIDED
        ),
        *_unnamed_statistics(published, manuscript),
        *_lost_digits(published, files),
        *(f"{file.name} was not read, since {files[0].name} is there." for file in unread),
    ]
    write_tables([review], output / "tables")
    diagnosed = [*results.claims, *results.assumptions]
    write_counterexamples(diagnosed, output / "tables" / "counterexamples.csv")
    source = script_source(script.name, read_text(script), seconds, "0 for every search")
    sources, letters = {results.source: source}, {review.paper.key: LETTER}
    page = write_report([review], sources, output, "Verification", notices, letters=letters)
    _remove_stale(review, output)
    notices += _write_letter(review, output)
    differing = [one for one in review.judgements if one.verdict == CellVerdict.DIFFERS]
    return not differing, _summary(review, differing, notices, page)


def _find_script(folder: Path) -> Path:
    """Return manuscript.py, or else the only Python file."""
    files = [path for path in sorted(folder.iterdir()) if not path.name.startswith(".")]
    files = [path for path in files if path.suffix.lower() == ".py"]
    found = [path for path in files if path.stem.lower() == "manuscript"] or files
    if not found:
        raise InputError(f"{folder} has no manuscript.py. kyfan new writes one to start from.")
    if len(found) > 1:
        names = " and ".join(path.name for path in found)
        raise InputError(f"{folder} has {names}. Call the one to run manuscript.py.")
    return found[0]


def _published(
    files: list[Path],
    cells: list[Cell],
    manuscript: Manuscript,
    sheet: str | None,
    decimal: str | None,
) -> list[Published]:
    """Read the claimed values. A paper with figures alone has none."""
    if not files:
        return []
    if not cells:
        raise InputError(f"{files[0]} claims values, but no paper.run computes any.")
    keyed = {cell.key: cell for cell in cells}
    return read_claimed(files, keyed, sheet=sheet, decimal=decimal, headings=manuscript.headings)


def _manuscript(namespace: dict[str, object]) -> Manuscript:
    found = {value for value in namespace.values() if isinstance(value, Manuscript)}
    if len(found) != 1:
        raise InputError(
            f'it must make one Manuscript, as in paper = Manuscript("Title"), not {len(found)}.'
        )
    return found.pop()


def _unnamed_statistics(published: list[Published], manuscript: Manuscript) -> list[str]:
    """A notice for each table that prints spreads, but whose runs have no `statistic`."""
    single = {
        (row.table, row.label)
        for row in manuscript.rows
        if row.variants[0].seed is not None and not row.statistic
    }
    spread = (entry for entry in published if entry.spread and (entry.table, entry.row) in single)
    return [
        f"Table {table} prints a second number after its values. If they are means or medians, "
        "give the runs statistic=: they were judged as single instances, which is more lenient."
        for table in dict.fromkeys(entry.table for entry in spread)
    ]


def _remove_stale(review: Review, output: Path) -> None:
    """Delete the figures and tables that an earlier run wrote, and that this one does not have."""
    for kind in OPTIONAL_FIGURES:
        for path in output.glob(f"figures/{kind}_*.png"):
            if path.stem.removeprefix(f"{kind}_").isdigit() and path.stem not in review.figures:
                path.unlink()
    current = {name for part in review.results for name in part.tables}
    if review.assumptions:
        current.add("assumptions")
    for table in set(OPTIONAL_TABLES) - current:
        for suffix in ("csv", "md"):
            (output / "tables" / f"{table}.{suffix}").unlink(missing_ok=True)


def _write_letter(review: Review, output: Path) -> list[str]:
    """Write the letter. One that the referee has edited is first moved aside, with a notice."""
    path, checksum = output / LETTER, output / LETTER_CHECKSUM
    notices = []
    if path.exists() and not (checksum.exists() and checksum.read_text() == digest([path])):
        names = (output / f"letter-edited-{number}.md" for number in itertools.count(1))
        kept = path.rename(next(name for name in names if not name.exists()))
        notices.append(f"You had edited {LETTER}, so your version is now {kept.name}.")
    write_text(path, letter(review))
    write_text(checksum, digest([path]))
    return notices


def _lost_digits(published: list[Published], files: list[Path]) -> list[str]:
    """One notice for all the lines on which a spreadsheet may have dropped zeros, if any."""
    noted = [entry for entry in published if entry.note]
    if not noted:
        return []
    lines = list(dict.fromkeys(entry.source for entry in noted))
    file = f"{files[0].name}, " if len(files) == 1 else ""
    more = " and more" if len(lines) > MOST_LINES else ""
    return [f"{file}{', '.join(lines[:MOST_LINES])}{more}: {noted[0].note}"]


def _difference(judgement: Judgement) -> str:
    cell = judgement.cell
    capped = " at its cap on iterations" if cell.capped else ""
    return (
        f"{cell_name(cell.key)} differs: claimed {judgement.published.text}, "
        f"computed {judgement.text(cell.computed)}{capped}."
    )


def _summary(review: Review, differing: list[Judgement], notices: list[str], page: Path) -> str:
    differences = [_difference(judgement) for judgement in differing[:MOST_DIFFERENCES]]
    if len(differing) > MOST_DIFFERENCES:
        differences.append(f"The report has {len(differing) - MOST_DIFFERENCES} more that differ.")
    differences += [f"Table {p.table}: {p.sentence}" for p in common_differences(review.judgements)]
    differences += [
        f"{cell_name(one.cell.key)} agrees only within the extra digit of tolerance: claimed "
        f"{one.published.text}, computed {one.text(one.cell.computed)}."
        for one in itertools.islice(not_as_rounded(review.judgements), MOST_DIFFERENCES)
    ]
    failed = [one for one in review.claims if one.verdict == Verdict.FAILS]
    failures = [f"Fails: {one.location}: {one.claim}" for one in failed]
    failures += [
        f"Outside the method's standard theory: {one.location}: {one.evidence}"
        for one in review.assumptions
        if one.kind == "condition"
    ]
    groups = [
        differences,
        failures,
        *summary.warnings(review),
        notices,
        [f"Letter: {page.with_name(LETTER).resolve()}", f"Report: {page.resolve()}"],
    ]
    blocks = ["\n".join(map(printable, lines)) for lines in groups if lines]
    return "\n\n".join([summary.overview([review.paper], main_tables([review])), *blocks])
