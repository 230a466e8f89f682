"""The checker on every real cell, and the pages and the manifest against the committed tables."""

import math
from pathlib import Path

import pytest
import yaml

from kyfan.papers import PAPERS
from kyfan.replication import Cell, pages
from kyfan.replication.paper import last_digit, parse, read_published
from kyfan.replication.results import Results, cell_name
from kyfan.replication.review import Review
from kyfan.replication.tables import outputs, read_tables

ROOT = Path(__file__).parents[2]
TABLES = read_tables(ROOT / "tables")
ROWS = {tuple(row.values())[:4]: row for row in TABLES["verification"]}
RESULTS = [
    (paper, entry) for paper in PAPERS for entry in read_published(paper) if not entry.timing
]


def surprises(paper, entry, low, high):
    """Check one published value against a cell whose runs span from low to high."""
    row = ROWS[paper.key, *entry.key]
    cell = Cell(
        *entry.key,
        low,
        errata=row["errata"].split(),
        as_printed=low,
        spread=[low, high],
        basis="the test's runs",
        omitted="an input" if entry.expected == "consistent" else "",
        reason=row["reason"],
    )
    return Review(paper, [entry], [Results("test", cells=[cell])]).surprises()


def near(entry, text):
    """Return values just inside and just outside the tolerance around a printed number."""
    if text == "-":
        return [math.inf], [10**9]
    if entry.column == "iterations":
        return [int(text)], [int(text) - 1, int(text) + 1]
    value, unit = float(text), float(last_digit(parse(text)))
    return [[value - share * unit, value + share * unit] for share in (0.99, 1.01)]


@pytest.mark.parametrize(
    ("paper", "entry"), RESULTS, ids=["/".join((p.key, *e.key)) for p, e in RESULTS]
)
def test_a_cell_passes_just_inside_its_interval_and_fails_just_outside(paper, entry):
    row = ROWS[paper.key, *entry.key]
    assert (row["published"], row["verdict"]) == (entry.text, entry.expected)
    assert (parse(row["low"]) <= entry.value <= parse(row["high"])) == (row["verdict"] != "differs")

    inside, outside = near(entry, entry.text)
    if entry.expected == "differs":
        # It must stay at its recorded value, and coming to agree is a change too.
        agreeing, (inside, outside) = inside, near(entry, entry.recorded)
        outside += agreeing
    for value in inside:
        assert surprises(paper, entry, value, value) == []
    for value in outside:
        (message,) = surprises(paper, entry, value, value)
        assert message.startswith(f"{paper.key}, {cell_name(entry.key)}")

    if entry.expected == "consistent" and entry.text != "-":
        # The same at each end of a sweep's range.
        assert surprises(paper, entry, inside[0] - 2, inside[0]) == []
        assert surprises(paper, entry, inside[-1], inside[-1] + 2) == []
        assert surprises(paper, entry, outside[0] - 2, outside[0])
        assert surprises(paper, entry, outside[-1], outside[-1] + 2)


@pytest.mark.parametrize("page", pages.PAGES)
def test_a_page_agrees_with_the_tables(page):
    text = (ROOT / page).read_text(encoding="utf-8")
    assert "<!-- kyfan:" in text
    assert text == pages.refreshed(ROOT / page, ROOT, PAPERS, TABLES), "run make to refresh it"


def test_the_codecheck_manifest_lists_every_csv_table_and_figure():
    manifest = yaml.safe_load((ROOT / "codecheck.yml").read_text(encoding="utf-8"))["manifest"]
    written = {path for path in outputs(PAPERS) if not path.endswith(".md")}
    assert {item["file"] for item in manifest} == written | {"build/report/index.html"}
