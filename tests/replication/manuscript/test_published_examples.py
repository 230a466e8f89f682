"""The checks of published papers under examples/ keep the verdicts that their READMEs give."""

import runpy

import pytest

from kyfan.cli import main
from kyfan.replication import Manuscript
from kyfan.replication.claimed import find_tables, read_claimed
from kyfan.replication.verdicts import judge


def verdicts(name, folder, monkeypatch, changes):
    """Judge the pasted tables. `changes` makes each run cheaper, or returns None to skip it."""
    run = Manuscript.run

    def cheaper(paper, table, row, *arguments, **options):
        case = options.get("case", "")
        if (changed := changes(table, row, case)) is None:
            for each in options["iterations"] if table == 1 else [case]:
                paper.skip(table, row, case=str(each), reason="slow")
        else:
            run(paper, table, row, *arguments, **options | changed)

    monkeypatch.setattr(Manuscript, "run", cheaper)
    assert main(["new", str(folder), "--example", name]) == 0
    assert len((folder / "manuscript.py").read_text("utf-8").splitlines()) < 40
    paper = runpy.run_path(str(folder / "manuscript.py"))["paper"]
    cells = {cell.key: cell for cell in paper.cells}
    published = [entry for entry in read_claimed(find_tables(folder)[0], cells) if not entry.timing]
    return {(e.table, e.row, e.case): judge(e, cells[e.key]) for e in published}


def test_tan_qin_yao_reproduces_30_of_its_32_counts(tmp_path, monkeypatch):
    found = verdicts("tan-qin-yao", tmp_path, monkeypatch, lambda *_: {"perturbations": 1})
    others = {key[1:]: j.cell.computed for key, j in found.items() if j.verdict != "reproduced"}
    assert len(found) == 32
    # A plain loop on 20,000 midpoints gives these two counts too.
    assert others == {
        ("Our Alg. 3.3", "x1 = 500 sin(t)"): 7,
        ("KR Alg. (3.1)", "x1 = 500(t^3 + 2t)"): 34,
    }


def test_tan_zhou_qin_reproduces_its_baselines_and_leaves_rounding_open(tmp_path, monkeypatch):
    start = "[0.4218, -0.9157]"

    def changes(table, row, case):
        return {"perturbations": 4 if row == "IHPA" else 1} if case == start else None

    found = verdicts("tan-zhou-qin", tmp_path, monkeypatch, changes)
    assert len(found) == 40
    assert [found["2", row, start].verdict for row in ("MTTM", "VTTM")] == ["reproduced"] * 2
    assert not found["2", "IHPA", start].is_stable
    assert found["2", "ISPA", start].verdict != "differs"


def test_hu_wang_tan_wang_breaks_one_condition_of_its_theorem(tmp_path):
    assert main(["new", str(tmp_path), "--example", "hu-wang-tan-wang"]) == 0
    paper = runpy.run_path(str(tmp_path / "manuscript.py"))["paper"]
    claims = paper.results().claims
    assert [c.verdict for c in claims] == ["holds", "fails", "holds", "holds", *["supported"] * 3]
    assert (claims[1].location, claims[1].kind) == ("Theorem 3.5", "condition")
    assert "It breaks liminf γₙ > 0" in claims[1].evidence
    cells = {cell.key: cell for cell in paper.cells}
    published = [
        e
        for e in read_claimed(find_tables(tmp_path)[0], cells, headings=paper.headings)
        if not e.timing
    ]
    rows = "Our Alg. 3.1", "GTT Alg. 3.2"
    ours = {row: [cells[e.key].computed for e in published if e.row == row] for row in rows}
    assert len(published) == 16
    assert max(ours["Our Alg. 3.1"]) < 2e-14
    # A plain loop, written from the paper's Algorithm 1, gives these too.
    expected = [5.27e-10, 2.18e-10, 1.76e-10, 5.73e-10]
    assert ours["GTT Alg. 3.2"] == pytest.approx(expected, rel=0.01, abs=0)
    verdicts = [(e.row, judge(e, cells[e.key]).verdict) for e in published]
    assert [row for row, verdict in verdicts if verdict == "differs"] == ["GTT Alg. 3.2"] * 4
