import pytest

from kyfan.replication import Cell, Paper
from kyfan.replication.claimed import read_claimed
from kyfan.replication.layout import grids
from kyfan.replication.results import Results
from kyfan.replication.review import Review

CELLS = [
    Cell("1", row, column, 7, case=case, timing=column == "seconds")
    for row in ("A", "B")
    for case in ("I", "II")
    for column in ("iterations", "seconds")
]


@pytest.mark.parametrize(
    ("printed", "side", "top"),
    [
        (
            "Method,I,,II,\n,Iter.,Time,Iter.,Time\nB,7,1,7,1\nA,7,1,7,1",
            "B, A",
            "I iterations, I seconds, II iterations, II seconds",
        ),
        (
            "Case,A,,B,\n,Time,Iter.,Time,Iter.\nI,1,7,1,7\nII,1,7,1,7",
            "I, II",
            "A seconds, A iterations, B seconds, B iterations",
        ),
        (
            "Case,Method,Iter.,Time\nI,A,7,1\nI,B,7,1\nII,A,7,1\nII,B,7,1",
            "I A, I B, II A, II B",
            "iterations, seconds",
        ),
        (
            "row,case,column,published\nA,I,iterations,7\nA,II,iterations,7\nB,I,iterations,7",
            "A, B",
            "I iterations, II iterations",
        ),
    ],
)
def test_a_table_is_laid_out_as_it_was_printed(tmp_path, printed, side, top):
    (tmp_path / "claimed.csv").write_text(printed, encoding="utf-8")
    published = read_claimed(tmp_path / "claimed.csv", {cell.key: cell for cell in CELLS})
    cells = [cell for cell in CELLS if cell.key in {entry.key for entry in published}]
    (grid,) = grids(
        Review(Paper(key="p", authors="", title=""), published, [Results("", cells=cells)])
    )
    assert ", ".join(" ".join(labels) for labels in grid.rows) == side
    assert ", ".join(" ".join(headings).strip() for headings in grid.columns) == top
    assert len(grid.entries) == len(published)
