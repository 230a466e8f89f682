"""Time passes here only when a test's own function says so."""

import subprocess
import sys
import threading

import numpy as np
import pytest
from scipy import sparse

import kyfan as kf
from kyfan._numerics import deadline as _clock
from kyfan._numerics.linear import factor
from kyfan._numerics.program import Program
from kyfan.errors import TimeLimitError
from kyfan.methods import solve as entry
from kyfan.models import game as game_module


class Clock:
    now = 0.0

    def slow(self, function):
        """The function, taking one second a call."""

        def timed(*points):
            self.now += 1
            return function(*points)

        return timed


@pytest.fixture
def clock(monkeypatch):
    clock = Clock()
    for module in _clock, entry, game_module:
        monkeypatch.setattr(module, "perf_counter", lambda: clock.now)
    return clock


def test_the_limit_holds_within_one_gradient_by_differences(clock):
    f = kf.Bifunction(clock.slow(lambda x, y: float(y @ y) - float(x @ x)))
    found = kf.solve(kf.Problem(f, start=np.ones(200)), time_limit=10)
    assert found.status == "time_limit" and clock.now <= 12
    assert found.derivatives.untraced


def test_a_certificate_cut_short_in_its_probes_does_not_succeed(clock):
    f = kf.Bifunction(clock.slow(lambda x, y: float(y @ y - x @ x)), lambda x, y: 2 * y)
    problem = kf.Problem(f, start=np.zeros(20))
    found = kf.solve(problem, time_limit=10)
    assert found.status == "time_limit" and found.residual == np.inf and clock.now <= 12
    assert "cut the certificate short" in found.message
    assert kf.solve(problem).success


def test_the_limit_holds_while_the_start_is_projected(clock):
    class Slab(kf.ConvexSet):
        size = 2
        project = staticmethod(clock.slow(lambda x: x - max(x.sum() - 1, 0) / 2))

    problem = kf.Problem(kf.Affine(1, [1, 1]), Slab() & kf.Box(0, None))
    began = clock.now
    found = kf.solve(problem, [5, -3], time_limit=3)
    assert (found.status, found.nit) == ("time_limit", 0) and clock.now - began <= 5


def test_a_solve_inside_an_operator_never_hands_it_an_unfinished_answer(clock):
    inner, statuses = kf.Problem(kf.Operator(clock.slow(lambda y: y**3 - 8)), start=[9.0]), set()

    def F(x):
        statuses.add((found := kf.solve(inner)).status)
        return x - found.x

    assert kf.solve(kf.Problem(kf.Operator(F), start=[0.0]), time_limit=3).status == "time_limit"
    assert statuses <= {"solved"}


ROWS = np.random.default_rng(0).normal(size=(40, 600))
CHAIN = sparse.eye_array(599, 600) + sparse.eye_array(599, 600, k=1)


@pytest.mark.parametrize(
    "build",
    [
        lambda: kf.Polyhedron(ROWS[:, :20], np.ones(40)),
        lambda: kf.Polyhedron(ROWS, np.ones(40), lower=0),
        lambda: kf.Polyhedron(CHAIN, np.ones(599)),
        lambda: kf.Constraints(lambda x: [sum(x**2) <= 1], 2),
    ],
    ids=["active set", "dual", "sparse", "cvxpy"],
)
def test_each_inner_solver_reads_the_clock(clock, build):
    C = build()
    with _clock.Deadline(-1), pytest.raises(TimeLimitError):
        C.project(np.full(C.size, 9.0))


def test_at_a_limit_the_default_method_returns_its_best_point():
    problem = kf.Problem(kf.Operator(lambda x: x**2 + 1), start=[0.5, 0.5])
    found = kf.solve(problem, max_iter=60)
    residuals = found.history["residual"]
    assert found.status == "max_iter" and residuals[-1] > 1.01 * residuals.min()
    assert found.residual == pytest.approx(residuals.min())
    assert found.residual == pytest.approx((found.x**2 + 1).max())


def test_the_details_of_a_failed_run_do_not_wait_for_every_best_response(clock):
    costs = [clock.slow(lambda x, i=i: float(x[i] - 1) ** 4) for i in range(6)]
    found = kf.solve(game := kf.Game(costs, kf.Box(-5, 5)), max_iter=0)
    began = clock.now
    assert found.details.costs == pytest.approx(1) and np.isnan(found.details.gains[-1])
    assert clock.now - began < 20
    assert game.describe(found.x).gains == pytest.approx(1)


def test_work_that_cannot_read_the_clock_is_left_behind_at_the_deadline(clock):
    finish = threading.Event()
    with _clock.Deadline(0.5), pytest.raises(TimeLimitError):
        _clock.interruptible(clock.slow(lambda: finish.wait(60)), rows=10**6)
    finish.set()
    with _clock.Deadline(1e300), pytest.raises(ZeroDivisionError):
        _clock.interruptible(lambda: 1 / 0, rows=10**6)


def test_a_factorisation_under_a_deadline_solves_and_its_thread_ends_with_it(clock):
    matrix = sparse.csr_array(3 * sparse.eye_array(800) + sparse.eye_array(800, k=400))
    before = set(threading.enumerate())
    with _clock.Deadline(60):
        solve = factor(matrix)
    assert matrix @ solve(np.ones(800)) == pytest.approx(1)
    (thread,) = set(threading.enumerate()) - before
    del solve
    thread.join(60)
    assert not thread.is_alive()


def test_a_program_that_still_holds_a_factorisation_exits_cleanly():
    program = (
        "from scipy import sparse; from kyfan._numerics.linear import factor; "
        "solve = factor(sparse.eye_array(800, format='csr')); print('factored')"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "factored\n", "")


def test_a_projection_whose_set_up_was_cut_short_is_set_up_again(clock):
    program = Program(kf.Product(*[kf.Ball([0, 0], 1) & kf.Box(0, 1)] * 2).region(4))
    with _clock.Deadline(-1), pytest.raises(TimeLimitError):
        program.point(np.ones(4))
    assert program.point(np.array([3.0, 4, 0, 0])) == pytest.approx([0.6, 0.8, 0, 0])
