"""The tables that a replication writes, as CSV for programs and Markdown for people."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from kyfan._tables.files import read_records, write_bytes, write_text
from kyfan._tables.tabular import Tabular, write_table
from kyfan.replication.paper import Paper
from kyfan.replication.results import Rows
from kyfan.replication.review import Review

COLUMNS = {
    "verification": (
        *("paper", "table", "row", "column", "published", "computed", "as_printed"),
        *("low", "high", "verdict", "errata", "reason", "case"),
    ),
    "claims": ("paper", "location", "claim", "verdict", "evidence", "control", "source", "weight"),
    "errata": ("paper", "erratum", "location", "printed", "reading", "rows", "evidence"),
    "decoys": ("paper", "table", "decoy", "kind", "passed", "cells"),
    "timing/seconds": ("paper", "table", "row", "column", "published", "computed", "case"),
}
CAPTIONS = {
    "verification": "Every published result beside ours. It must lie between low and high.",
    "claims": "The papers' claims, each with its verdict and evidence.",
    "errata": "What we read differently from the printed text, and why.",
    "decoys": "How many published values agree with a wrong method, or with a wrong datum.",
    "timing/seconds": "Published CPU times beside ours, in seconds. They are never judged.",
}


def table_name(paper: Paper, table: str) -> str:
    """Return the name under which our copy of a published table is written."""
    return f"{paper.key}_table_{table}"


def outputs(papers: Sequence[Paper]) -> list[str]:
    """List every table and figure that replicating these papers writes."""
    examples = [example for paper in papers for example in paper.examples]
    names = [
        *COLUMNS,
        *(table_name(paper, table) for paper in papers for table in paper.tables),
        *(name for example in examples for name in example.tables),
    ]
    return [f"tables/{name}.{suffix}" for name in names for suffix in ("csv", "md")] + [
        f"figures/{name}.png" for example in examples for name in example.figures
    ]


def main_tables(reviews: Sequence[Review]) -> dict[str, Rows]:
    """Return the rows of the tables that cover all the papers."""
    makers = (_verification, _claims, _errata, _decoys, _timings)
    return {
        name: [
            dict(zip(columns, (review.paper.key, *row), strict=True))
            for review in reviews
            for row in make(review)
        ]
        for (name, columns), make in zip(COLUMNS.items(), makers, strict=True)
    }


def write_tables(reviews: Sequence[Review], folder: Path) -> None:
    """Write the main tables, our copy of each published table, and the notebooks' own."""
    tables = main_tables(reviews)
    for name, rows in tables.items():
        _write(folder / name, CAPTIONS[name], rows, COLUMNS[name])
    for review in reviews:
        paper = review.paper
        for table, caption in paper.tables.items():
            rows = [
                row
                for row in tables["verification"]
                if (row["paper"], row["table"]) == (paper.key, table)
            ]
            title = f"{paper.authors}, Table {table}. {caption}"
            cases = ["case"] if any(row["case"] for row in rows) else []
            columns = (*cases, *COLUMNS["verification"][2:-2])
            _write(folder / table_name(paper, table), title, rows, columns)
        rows = [
            {
                "problem": c.location,
                "property": c.claim,
                "verdict": c.verdict,
                "evidence": c.evidence,
            }
            for c in review.assumptions
        ]
        if rows:
            _write(folder / "assumptions", "The diagnosis of each problem.", rows)
        for part in review.results:
            for name, (caption, rows) in part.tables.items():
                _write(folder / name, caption, rows)


def write_figures(reviews: Sequence[Review], folder: Path) -> None:
    """Write each recorded figure as a PNG file."""
    for review in reviews:
        for name, picture in review.figures.items():
            write_bytes(folder / f"{name}.png", picture)


def read_tables(folder: Path) -> dict[str, Rows]:
    """Read back the main tables that do not depend on the clock."""
    names = "verification", "claims", "errata", "decoys"
    return {name: [row for _, row in read_records(folder / f"{name}.csv")] for name in names}


def _write(stem: Path, caption: str, rows: Rows, columns: Sequence[str] = ()) -> None:
    table = Tabular.from_records(rows, columns)
    write_table(f"{stem}.csv", table.header, table.rows)
    write_text(f"{stem}.md", f"{caption}\n\n{table.markdown()}")


def _verification(review: Review) -> Iterator[tuple[str, ...]]:
    for judgement in review.judgements:
        cell = judgement.cell
        yield (
            *cell.key[:3],
            judgement.published.text,
            judgement.text(cell.computed),
            judgement.text(cell.computed if cell.as_printed is None else cell.as_printed),
            *judgement.ends,
            judgement.verdict,
            "; ".join(cell.errata),
            judgement.reason,
            cell.case,
        )


def _claims(review: Review) -> Iterator[tuple[str, ...]]:
    for c in review.claims:
        yield c.location, c.claim, c.verdict, c.evidence, c.control, c.source, c.weight


def _errata(review: Review) -> Iterator[tuple[str, ...]]:
    for item in review.errata:
        rows = review.touched(item)
        yield item.key, item.location, item.printed, item.reading, rows, item.evidence


def _decoys(review: Review) -> Iterator[tuple[str, ...]]:
    for score in review.decoys:
        yield score.table, score.decoy, score.kind, str(score.passed), str(score.cells)


def _timings(review: Review) -> Iterator[tuple[str, ...]]:
    published = {entry.key: entry.text for entry in review.published}
    for key, cell in review.cells.items():
        if cell.timing:
            ours = "" if cell.skipped else f"{cell.computed:.3g}"
            yield *key[:3], published.get(key, ""), ours, cell.case
