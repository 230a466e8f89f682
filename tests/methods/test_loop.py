import re
import sys
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from zoo import SETS, Case

import kyfan as kf
from kyfan import methods
from kyfan.methods import progress

ROTATION = kf.Problem(kf.Affine([[0, 1], [-1, 0]]), kf.Ball(0, 1), start=[1, 0])


@dataclass(frozen=True)
class Scripted(methods.Method):
    points: tuple

    def iterates(self, problem, x):
        for point in self.points:
            yield methods.Iterate(np.array([point]))
        return "out of points"


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(
    st.sampled_from(["operator", "quadratic", "smooth cost", "kinked cost", "callable"]),
    st.sampled_from([name for name in SETS if "cvxpy" not in name and "cut" not in name]),
    st.sampled_from(["auto", "EG", "SEG", "FBF", "ALS", "SGA", "aGRAAL"]),
    st.sampled_from([1e-2, 1e-5, 1e-8]),
    st.integers(0, 1000),
)
def test_success_means_a_residual_within_tol(bifunction, set, method, tol, seed):
    case = Case(bifunction, set, seed=seed, n=3)
    result = kf.solve(case.problem, method=method, tol=tol, max_iter=60)
    assert not result.success or result.residual <= tol
    assert case.residual(result.x) <= result.residual + 1e-10


def test_a_short_step_is_not_success():
    result = kf.solve(ROTATION, method="Ho", stop=kf.stops.Below("move", 1e-2))
    assert (result.status, result.success) == ("stop_rule", False)
    assert result.nit in (99, 100, 101) and "certifies nothing" in result.message


@pytest.mark.parametrize(
    ("stop", "nit"),
    [
        (kf.stops.Near(0, 3), 4),
        (kf.stops.ShortStep(1), 5),
        (kf.stops.ShortStep(0.3, relative=True), 7),
    ],
)
def test_stop_rules_fire_at_the_first_iterate_that_meets_them(stop, nit):
    halving = methods.ProximalGradient(0.5)
    assert kf.solve(kf.Problem(kf.Affine(1)), [32], method=halving, stop=stop).nit == nit


@pytest.mark.parametrize(
    ("points", "status", "x"),
    [
        ((3.0, np.nan, 0.0), "non_finite", 3),
        ((3.0, np.inf), "non_finite", 3),
        ((3.0, 2e16), "diverged", 2e16),
        ((3.0, 1e200), "diverged", 1e200),
        ((3.0, 2.0), "method_ended", 2),
        ((3.0,) * 99, "stalled", 3),
        ((3.0, 1e-9, 5.0), "solved", 1e-9),
    ],
)
def test_each_ending_has_its_status_and_keeps_the_last_finite_point(points, status, x):
    result = kf.solve(kf.Problem(kf.Affine(1)), [1], method=Scripted(points))
    assert (result.status, result.x) == (status, [x])


def test_an_operator_that_turns_nan_stops_the_run_at_once():
    problem = kf.Problem(kf.Operator(np.sqrt))
    result = kf.solve(problem, [4], method=methods.ProximalGradient(3))
    assert (result.status, result.nit, result.residual) == ("non_finite", 1, np.inf)
    assert "returned NaN in entry 0 at (-2)" in result.message


def test_a_line_search_that_cannot_end_is_named():
    jump = kf.Problem(kf.Operator(lambda x: np.where(x >= 0, 1.0, -1.0)))
    assert kf.solve(jump, [0], method="ALS").status == "line_search_failed"


@pytest.mark.parametrize("method", ["ALS", "Ye-He", "Dinh-Kim-2", "Dinh-Kim-4"])
def test_a_line_search_method_projects_a_start_outside_the_set(method):
    problem = kf.Problem(kf.Operator(lambda x: (1.5 - np.linalg.norm(x)) * x), kf.Ball(0, 1))
    assert kf.solve(problem, [1.1, 1.1], method=method).success


def test_cuts_that_leave_no_point_end_the_run():
    outward = kf.Problem(
        kf.Operator(lambda x: np.sin(9 * x) - x + x[::-1] * [3, -3]), kf.Box(-1, 1)
    )
    result = kf.solve(outward, [0.9, 0.3], method="Dinh-Kim-2")
    assert result.status == "subproblem_failed" and "Minty" in result.message


def test_a_large_solution_is_certified_as_far_as_rounding_allows():
    result = kf.solve(kf.Problem(kf.Affine(1, -3e10)), [0], method="adaptive-extragradient")
    assert result.success and result.x == pytest.approx([3e10], rel=1e-13)


def test_a_kink_with_neither_a_trace_nor_a_subgradient_says_what_to_supply():
    case = Case("kinked values only", "space", n=3)
    untraced = kf.Bifunction(lambda x, y: case.problem.f(x, np.asarray(y, float)))
    result = kf.solve(kf.Problem(untraced), np.zeros(3), method="adaptive-extragradient")
    assert result.status == "inaccurate" and "supply a subgradient" in result.message
    assert case.residual(result.x) <= result.residual < 1e-3


def test_limits_are_honoured_and_history_stays_small():
    result = kf.solve(ROTATION, method="proximal-gradient", max_iter=50_000)
    assert (result.status, result.nit, result.nfev) == ("max_iter", 50_000, 50_000)
    assert {len(column) for column in result.history.values()} == {len(result.history["step"])}
    assert result.history["iteration"][[0, -1]].tolist() == [0, 50_000]
    assert len(result.history["step"]) < 800
    assert kf.solve(ROTATION, method="SGA", max_iter=10**12, time_limit=0.05).status == "time_limit"
    assert kf.solve(ROTATION, max_iter=0).x.tolist() == [1, 0]


def test_the_time_limit_holds_within_an_iteration():
    @dataclass(frozen=True)
    class Endless(methods.Method):
        def iterates(self, problem, x):
            while problem.field(x := x + 1).any():
                pass
            yield methods.Iterate(x)

    assert kf.solve(ROTATION, method=Endless(), time_limit=0.05).status == "time_limit"


def test_the_certificates_evaluations_are_counted_apart():
    calls = []
    problem = kf.Problem(kf.Operator(lambda x: calls.append(1) or x))
    result = kf.solve(problem, [1], method=methods.Extragradient(methods.SelfAdaptive(0.5)))
    assert result.nfev == 2 * result.nit and result.certificate_nfev < result.nit + 20
    assert len(calls) == result.nfev + result.certificate_nfev


@pytest.mark.parametrize("method", ["auto", "EG", "Popov", "FRB", "aGRAAL", "Ye-He"])
def test_an_operator_that_reuses_its_buffer_and_spoils_its_argument_does_no_harm(method):
    buffer, start, lower = np.empty(2), np.array([5.0, 5.0]), np.zeros(2)

    def rude(x):
        buffer[:] = x - [1, -1]
        x[:] = np.nan
        return buffer

    result = kf.solve(
        kf.Problem(kf.Operator(rude), kf.Box(lower, 9)), start, method=method, tol=1e-5
    )
    assert result.x == pytest.approx([1, 0], abs=1e-5)
    assert (start.tolist(), lower.tolist()) == ([5, 5], [0, 0])


def test_scalars_and_integers_are_accepted():
    assert kf.solve(
        kf.Problem(kf.Operator(lambda x: x[0] - 2), kf.Box(0, 5)), 1
    ).x == pytest.approx([2])


def test_a_callback_sees_every_iteration():
    seen = []
    result = kf.solve(
        ROTATION, method="EG", max_iter=300, tol=0, callback=lambda s: seen.append(s.k)
    )
    assert seen == list(range(1, result.nit + 1))


@pytest.mark.parametrize("show", [True, None])
def test_progress_appears_only_when_someone_watches(show, capsys, monkeypatch):
    monkeypatch.setattr(progress, "DELAY", 0)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    kf.solve(ROTATION, method="SGA", max_iter=5, progress=show)
    assert ("subgradient" in capsys.readouterr().err) == bool(show)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"x0": [1, 2, 3]}, "x0 has 3 values, but 2 are needed"),
        ({"x0": [1, np.nan]}, "x0 is NaN at index 1"),
        ({"x0": [[1, 2]]}, "x0 must be a vector"),
        ({"x0": [1j, 0]}, "real numbers"),
        ({"tol": -1}, "tol must lie in"),
        ({"max_iter": 2.5}, "max_iter must be a whole number"),
        ({"time_limit": 0}, "time_limit must lie in"),
        ({"stop": 1e-4}, "stop must be a function"),
        ({"method": "simplex"}, 'Unknown method "simplex"'),
        ({"method": Scripted((1.0,))}, "with 2 values"),
        ({"method": "EG", "stop": kf.stops.Below("move", 1)}, 'does not report "move"'),
        ({"problem": kf.Problem(kf.Affine(1))}, "Give x0"),
        ({"problem": np.sin}, "Expected a Problem"),
    ],
)
def test_a_bad_argument_is_refused_with_its_cause(options, cause):
    with pytest.raises(kf.InputError, match=re.escape(cause)):
        kf.solve(**{"problem": ROTATION} | options)


def test_a_result_says_why_the_run_ended_apart_from_whether_it_is_certified():
    problem = kf.Problem(kf.Affine(1, [0.0]), solution=[0])
    halving = {"method": kf.methods.ProximalGradient(0.5), "x0": [1.0]}
    capped = kf.solve(problem, **halving, stop=lambda state: False, max_iter=40)
    assert (capped.status, capped.ending) == ("solved", "max_iter")
    assert (capped.x0, capped.last_step, capped.history["error"][3]) == ([1.0], 2.0**-40, 0.125)
    assert kf.solve(problem, **halving, stop=kf.stops.ShortStep(1e-12)).ending == "stop_rule"
    assert kf.solve(problem, **halving).ending == "solved"
