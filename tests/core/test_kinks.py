"""Costs with kinks, against closed forms, planted solutions and cvxpy."""

from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest

import kyfan as kf
from kyfan.core.prox_nonquadratic import DescentProx
from kyfan.core.prox_shor import _shortest
from kyfan.core.run import Run

PRICES = np.array([[10, 60, 150], [20, 50, 120], [5, 90, 130.0]])
STARTS, WIDTHS = np.array([0, 20, 35]), np.array([20, 15, 15])


@pytest.fixture
def no_descent(monkeypatch):
    """Descent would reach these answers too, in a hundred times as long."""
    monkeypatch.delattr(DescentProx, "_descend")


def totals(p):
    return np.append(0, np.cumsum(p * WIDTHS))


OFFERS = {
    "clip": lambda p, q: p @ np.clip(q - STARTS, 0, WIDTHS),
    "open last step": lambda p, q: p @ np.clip(q - STARTS, 0, [20, 15, np.inf]),
    "minimum": lambda p, q: p @ np.maximum(np.minimum(q, STARTS + WIDTHS) - STARTS, 0),
    "abs": lambda p, q: (p[0] + p[2]) / 2 * q + np.diff(p) / 2 @ abs(q - STARTS[1:]),
    "max": lambda p, q: np.max(totals(p)[:3] + p * (q - STARTS)),
    "interp": lambda p, q: np.interp(q, [*STARTS, 50], totals(p)),
    "comparison": lambda p, q: p[0] * q + np.diff(p) @ ((q > STARTS[1:]) * (q - STARTS[1:])),
    "where": lambda p, q: np.where(
        q < 20, p[0] * q, totals(p)[2] + np.where(q <= 35, p[1], p[2]) * (q - 35)
    ),
}


def market(offer, **options):
    costs = [lambda x, i=i: offer(PRICES[i], x[i]) - x[i] * (300 - 2 * x.sum()) for i in range(3)]
    return kf.Game(costs, kf.Box(0, 50), **options)


@pytest.mark.parametrize("form", OFFERS)
def test_stepped_offers_are_certified_however_they_are_written(form, no_descent):
    """At the price 125, marginal revenues are 60, 55 in [50, 120], and 85 in [5, 90]."""
    result = kf.solve(market(OFFERS[form]))
    assert result.success and result.derivatives.gradient == "traced"
    assert not result.certificate.estimate and not result.certificate.stationary_only
    np.testing.assert_allclose(result.x, [32.5, 35, 20], atol=1e-8)


def test_given_subgradients_do_not_hide_the_kinks(no_descent):
    slopes = [
        lambda x, i=i: PRICES[i, np.sum(x[i] > STARTS[1:])] - 300 + 2 * (x.sum() + x[i])
        for i in range(3)
    ]
    result = kf.solve(market(OFFERS["clip"], gradients=slopes))
    assert result.success and result.derivatives.gradient == "given"
    np.testing.assert_allclose(result.x, [32.5, 35, 20], atol=1e-8)
    assert result.details.gains.max() < 1e-8


def planted(seed, kind, n=6, count=9):
    """More kinks and constraints meet at the solution than there are variables."""
    rng = np.random.default_rng(seed)
    x, A = rng.normal(size=n), np.eye(n) if kind == "separable" else rng.normal(size=(count, n))
    slack = np.where(np.arange(len(A)) % 2, rng.uniform(0.1, 1, len(A)), 0)
    b, share = A @ x + slack, rng.uniform(0.1, 0.9, len(A)) * (slack == 0)
    cost, in_cvxpy, slope = {
        "separable": (lambda y: abs(y - b), lambda y: cp.norm1(y - b), 2 * share - 1),
        "abs": (lambda y: abs(A @ y - b).sum(), lambda y: cp.norm1(A @ y - b), 2 * share - 1),
        "max": (lambda y: np.max(A @ y - b), lambda y: cp.max(A @ y - b), share / share.sum()),
        "curved": (
            lambda y: np.maximum(np.exp(A @ y - b), 1).sum(),
            lambda y: cp.sum(cp.maximum(cp.exp(A @ y - b), 1)),
            share,
        ),
    }[kind]
    rows, is_tight = rng.normal(size=(2 * n, n)), np.arange(2 * n) < n - 1
    normal, scales = (is_tight * rng.random(2 * n)) @ rows, 10 ** rng.uniform(-3, 3, 2 * n)
    C = kf.Polyhedron(scales[:, None] * rows, scales * (rows @ x + ~is_tight))
    B = rng.normal(size=(n, n)) / n**0.5
    M = B @ B.T + np.eye(n) + B - B.T
    q = -M @ x - slope @ A - normal
    f = kf.Separable(cost) if kind == "separable" else kf.Bifunction(lambda x, y: cost(y) - cost(x))

    def residual(at):
        y = cp.Variable(n)
        objective = (M @ at + q) @ y + in_cvxpy(y) + cp.sum_squares(y - at) / 2
        cp.Problem(cp.Minimize(objective), [rows @ y <= rows @ x + ~is_tight]).solve("CLARABEL")
        return np.abs(y.value - at).max()

    return kf.Problem(kf.Affine(M, q) + f, C), x, residual


@pytest.mark.parametrize("kind", ["separable", "abs", "max", "curved"])
@pytest.mark.parametrize("seed", range(2))
def test_a_planted_solution_on_a_degenerate_polyhedron_is_found(seed, kind, no_descent):
    problem, x, residual = planted(seed, kind)
    result = kf.solve(problem)
    assert result.success and not result.certificate.stationary_only
    np.testing.assert_allclose(result.x, x, atol=1e-7)
    for reach in 1e-2, 0.5:
        other = x + reach * np.sin(np.arange(1, 7))
        assert kf.certify(problem, other).residual == pytest.approx(residual(other), abs=1e-4)
    assert kf.certify(problem, x + 1e-7).residual > 1e-8


@pytest.mark.parametrize(
    ("costs", "sets", "expected"),
    [
        (
            [lambda x, i=i: (x[i] - 9 * i) ** 2 + 4 * abs(x[i] - i * x[0]) for i in (0, 1)],
            None,
            [0, 7],
        ),
        ([lambda x: (x[0] - 1) ** 2, lambda x: x[1] ** 2 + 3 * abs(x[1] - x[0])], None, [1, 1]),
        (
            [lambda x: np.sum((x - [3, 4]) ** 2) + 9 * np.maximum(x @ x - 1, 0)],
            kf.Box([0, 0]),
            [0.6, 0.8],
        ),
        ([lambda x: np.sum((x - [3, 0.2]) ** 2) + abs(x).sum()], kf.Ball([0, 0], 1), [1, 0]),
        ([lambda x: np.maximum(x[0] * np.sqrt(x[0]), x[0]) - 1.2 * x[0]], kf.Box(0, 9), [1]),
        ([lambda x: 7 * x[0] - 10 * np.clip(x[0], 0, 20)], kf.Box(0, 50), [20]),
    ],
)
def test_kinks_that_move_curve_or_lie_on_a_bound(costs, sets, expected, no_descent):
    result = kf.solve(kf.Game(costs, sets))
    assert result.success and not result.certificate.stationary_only
    np.testing.assert_allclose(result.x, expected, atol=1e-8)


def test_a_power_smooths_a_kink_that_is_undefined_beyond_it():
    costs = [lambda x, i=i: np.maximum(x[i] - 1, 0) ** 1.5 + (x[i] - 2.75 * i) ** 2 for i in (0, 1)]
    result = kf.solve(kf.Game(costs))
    assert result.success and result.derivatives[:2] == ("traced", "traced")
    np.testing.assert_allclose(result.x, [0, 2], atol=1e-8)


@pytest.mark.parametrize("convex", [True, False])
@pytest.mark.parametrize(
    "kink",
    [
        lambda x: -abs(x[0]),
        lambda x: np.minimum(x[0], 0),
        lambda x: np.minimum(-x[0], 0),
        lambda x: np.where(x[0] > 0, -x[0], 0),
        lambda x: np.where(x[0] < 0, x[0], 0),
        lambda x: abs(x[0]) - abs(x[1]) / 2,
        lambda x: np.minimum(x[0] - x[1], 0) + abs(x[0] + x[1]),
        lambda x: abs(x[0]) - np.where(x[0] > 0, 1, 0),
    ],
)
def test_a_kink_that_is_concave_or_jumps_is_never_certified(kink, convex):
    game = kf.Game([lambda x: x @ x + kink(x)], kf.Box([-1, -1], 1), convex=convex)
    assert kf.certify(game, [0, 0]).residual > 1e-6


def test_a_concave_kink_far_away_is_crossed_for_the_deeper_valley():
    result = kf.solve(kf.Game([lambda x: np.minimum(x[0] ** 2, (x[0] - 100) ** 2 - 1)]))
    assert result.success and result.x == pytest.approx(100) and result.certificate.stationary_only


@pytest.mark.parametrize("sign", [1, -1])
def test_kinks_that_coincide_only_near_the_start_are_kept_apart(sign):
    """At x[1] = 12 the second has moved 4 away, so that 2(t + 0.25) + 1 = 0 for t = ±x[0]."""

    def cost(x):
        apart = np.maximum(sign * x[0] + np.maximum(x[1] - 10, 0) ** 2, 0)
        return (sign * x[0] + 0.25) ** 2 + np.maximum(sign * x[0], 0) + apart

    game = kf.Game([cost, lambda x: (x[1] - 12) ** 2])
    result = kf.solve(game)
    assert result.success and result.derivatives.gradient == "traced"
    np.testing.assert_allclose(result.x, [-0.75 * sign, 12], atol=1e-8)


def test_a_poor_combination_of_subgradients_is_never_made_shorter_than_the_best(monkeypatch):
    """The line through these two passes through 0, but the segment between them does not."""
    monkeypatch.setattr("scipy.optimize.nnls", lambda *args, **options: (np.ones(2), 0.0))
    assert np.linalg.norm(_shortest(np.array([[1.0, 0], [2, 0]]))[0]) >= 1


@pytest.mark.parametrize("size", [1e-9, 1, 1e9])
def test_the_error_bound_of_a_step_onto_a_kink_holds_in_exact_arithmetic(size, no_descent):
    """With the step size², the minimiser is on the kink a·y = size."""
    for a in range(3, 40, 2):
        game = kf.Game([lambda x, a=a: abs(a * x[0] - size) / size])
        with np.errstate(all="ignore"):
            found = Run(game, 1).prox().solve(np.zeros(1), np.zeros(1), size**2)
        assert abs(Fraction(found.point[0]) - Fraction(size) / a) <= found.error < 1e-12 * size


def test_a_trace_is_kept_on_the_kink_of_a_steep_penalty():
    rng = np.random.default_rng(0)
    for _ in range(20):
        A, x0 = rng.integers(0, 2, (6, 9)) + np.eye(6, 9), rng.uniform(0.2, 0.8, 9)
        b = A @ x0
        costs = [lambda x, A=A, b=b: x.sum() + 1e11 * np.maximum(b - A @ x, 0).sum()]
        result = kf.solve(kf.Game(costs, kf.Box(np.zeros(9), 1)), x0, max_iter=0)
        assert result.derivatives.untraced == ()


def test_a_line_search_that_leaves_the_bounds_comes_to_an_end():
    c = np.array([0.5, 0.5, 0.5, 0.5, 0.3, 0.3, 0.1 + 0.2])
    game = kf.Game([lambda x: 1e7 * (c @ x + x.sum() * (x.sum() - 5))], kf.Box(np.zeros(7), 1))
    result = kf.solve(game)
    assert result.success and result.x.sum() == pytest.approx((5 - 0.3) / 2)
