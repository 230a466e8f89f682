"""`compare`, a study and `kyfan verify` judge every kind of ending alike.

With F(x) = x and a start of 1, a step of ½ halves x, so each count has a closed form.
"""

import csv
import math
import runpy
from pathlib import Path

import pytest

import kyfan as kf
from kyfan.analysis import study as studies
from kyfan.analysis.study import write_plan
from kyfan.analysis.study_file import read_study
from kyfan.replication import Manuscript

OWN = """\
import math

import kyfan as kf
from kyfan.errors import LineSearchError, SubproblemError
from kyfan.methods import Iterate, Method, ProximalGradient

def line():
    return kf.Problem(kf.Affine(1), solution=[0], start=[1])

def scripted(*points, then=None):
    class Scripted(Method):
        def iterates(self, problem, x):
            yield from (Iterate(0 * x + point) for point in points)
            if then:
                raise then
    return lambda problem: Scripted()

halves, lands, explodes = (lambda problem, s=s: ProximalGradient(s) for s in (0.5, 1, 11))
sticks, overflows = scripted(*[0.5] * 999), scripted(0.5, math.inf)
gives_up, arrives, nears = scripted(0.5), scripted(0.5, 0), scripted(0.5, 1e-4)
search_fails = scripted(0.5, then=LineSearchError("No step."))
prox_fails = scripted(0.5, then=SubproblemError("No point."))

def small(state):
    return state.x[0] < 0.1

def never(state):
    return False
"""
DASH = math.inf
#: The method, what is asked of it, the status, and the count that a table prints.
ENDINGS = [
    ("halves", {"tol": 1e-3}, "solved", 10),
    ("halves", {"max_iter": 5}, "max_iter", DASH),
    ("halves", {"stop": "small"}, "stop_rule", 4),
    ("halves", {"stop": "small", "max_iter": 4}, "stop_rule", 4),
    ("halves", {"stop": "never", "max_iter": 60}, "max_iter", DASH),
    ("halves", {"iterations": 3}, "completed", 3),
    ("halves", {"iterations": 60}, "solved", 60),
    ("halves", {"time_limit": 1e-9}, "time_limit", DASH),
    ("halves", {"iterations": 3, "time_limit": 1e-9}, "time_limit", DASH),
    ("lands", {"stop": "never"}, "stalled", DASH),
    ("lands", {"iterations": 500}, "solved", 500),
    ("sticks", {}, "stalled", DASH),
    ("sticks", {"iterations": 500}, "completed", 500),
    ("explodes", {}, "diverged", DASH),
    ("explodes", {"iterations": 13}, "diverged", DASH),
    ("overflows", {"iterations": 2}, "non_finite", DASH),
    ("gives_up", {}, "method_ended", DASH),
    ("gives_up", {"stop": "small"}, "method_ended", DASH),
    ("gives_up", {"iterations": 3}, "method_ended", DASH),
    ("nears", {"tol": 1e-8}, "method_ended", DASH),
    ("nears", {"tol": 1e-3, "stop": "never"}, "solved", 2),
    ("arrives", {"stop": "never"}, "solved", 2),
    ("search_fails", {"stop": "small"}, "line_search_failed", DASH),
    ("prox_fails", {}, "subproblem_failed", DASH),
]


@pytest.fixture
def own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(studies, "_figures", lambda *_: ())
    # No run here hangs, so none needs a process of its own.
    monkeypatch.setattr(studies, "run_in_child", lambda work, *arguments: work(*arguments))
    Path("own.py").write_text(OWN)
    return runpy.run_path("own.py")


def studied(method, asked):
    asked = asked | ({"stop": f"own.py:{asked['stop']}"} if "stop" in asked else {})
    lines = {"problems": "own.py:line", "methods": f"own.py:{method}", "starts": [[1]], **asked}
    Path("s.yaml").write_text("".join(f"{key}: {value}\n" for key, value in lines.items()))
    plan = write_plan(read_study(Path("s.yaml")), 1)
    for flag in plan.flags:
        studies.work(flag.with_suffix(".json"))
    studies.write_report(plan.path)
    text = Path("build/study/s/comparison.runs.csv").read_text(encoding="utf-8-sig")
    (row,) = csv.DictReader(text.splitlines())
    return row["status"], int(row["iterations"]) if row["finished"] == "1" else DASH


def verified(problem, x0=None, **options):
    paper = Manuscript("Endings")
    paper.run(1, "row", problem, x0, **options)
    return next(cell for cell in paper.cells if cell.column == "iterations")


@pytest.mark.parametrize(("method", "asked", "status", "count"), ENDINGS, ids=str)
def test_compare_a_study_and_a_manuscript_agree(own, method, asked, status, count):
    problem, options = own["line"](), {key: own.get(value, value) for key, value in asked.items()}
    (run,) = kf.compare(problem, own[method], **options).runs
    assert (run.status, run["iterations"] if run.finished else DASH) == (status, count)
    assert studied(method, asked) == (status, count)
    assert verified(problem, method=own[method](problem), **options).computed == count


@pytest.mark.parametrize("method", [kf.methods.Newton(effort=0), "auto"])
@pytest.mark.parametrize("least", [1, 1e-3])
def test_a_method_that_gives_up_where_there_is_no_root_is_a_dash(method, least):
    problem = kf.Problem(kf.Operator(lambda x: x**2 + least))
    assert verified(problem, [1.0], method=method, max_iter=300, perturbations=0).computed == DASH


def test_a_stop_test_written_inside_a_method_counts_unless_a_tol_forbids_it(own):
    problem = own["line"]()
    assert verified(problem, method=own["nears"](problem)).computed == 2


def test_a_dash_at_a_solution_says_that_the_rule_never_fired(own):
    cell = verified(own["line"](), method=own["halves"](None), stop=own["never"], max_iter=60)
    assert cell.reason.startswith("The run ended (max_iter) before its stop rule fired.")
