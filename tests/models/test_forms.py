"""Complementarity problems, saddle points, matrix games and fixed points."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import brentq, linprog

import kyfan as kf


def test_a_mixed_problem_shows_which_bounds_hold():
    problem = kf.Complementarity(lambda x: x - [-1, 5, 2], [0, 0, -np.inf], [1, 1, np.inf])
    result = kf.solve(problem)
    np.testing.assert_allclose(result.x, [0, 1, 2])
    np.testing.assert_allclose(result.details.values, [1, -4, 0], atol=1e-8)
    assert result.details.at_lower.tolist() == [True, False, False]
    assert result.details.at_upper.tolist() == [False, True, False]


@pytest.mark.parametrize("form", [np.array, sparse.csr_array, sparse.coo_matrix])
def test_a_linear_problem_takes_any_kind_of_matrix(form):
    result = kf.solve(kf.LinearComplementarity(form([[2, 1], [1, 2]]), [-4, 1]))
    np.testing.assert_allclose(result.x, [2, 0])


@pytest.mark.parametrize("gradients", [None, (lambda u, v: v + 2, lambda u, v: u - 1)])
def test_a_bilinear_saddle_is_found(gradients):
    box = kf.Box(-5, 5)
    problem = kf.SaddlePoint(lambda u, v: (u - 1) * (v + 2) + 7, box, box, gradients=gradients)
    saddle = kf.solve(problem).details
    np.testing.assert_allclose([*saddle.minimizer, *saddle.maximizer], [1, -2], atol=1e-7)
    assert saddle.value == pytest.approx(7) and saddle.gap < 1e-6
    # At the origin, max L(0, ·) = 3 + 7 and min L(·, 0) = −12 + 7.
    assert problem.describe([0, 0]).gap == pytest.approx(15)


@pytest.mark.parametrize("seed", range(10))
def test_the_value_of_a_matrix_game_is_that_of_its_linear_program(seed):
    rng = np.random.default_rng(seed)
    m, n = rng.integers(1, 30, 2)
    A = rng.integers(-2, 3, (m, n))
    mixture = kf.solve(kf.MatrixGame(A), rng.random(m + n)).details
    value = 1 / linprog(np.ones(m), -(A.T + 3), -np.ones(n)).fun - 3
    assert mixture.value == pytest.approx(value, abs=1e-6) and mixture.gains.max() < 1e-6


@pytest.mark.parametrize("seed", range(10))
def test_no_pure_strategy_beats_the_equilibrium_of_a_general_game(seed):
    A, B = np.random.default_rng(seed).standard_normal((2, 7, 9))
    mixture = kf.solve(kf.MatrixGame(A, B)).details
    p, q = mixture.row, mixture.column
    assert min(p.min(), q.min()) >= 0 and [p.sum(), q.sum()] == pytest.approx([1, 1])
    assert (A @ q).max() <= p @ A @ q + 1e-6 and (p @ B).max() <= p @ B @ q + 1e-6


def test_gains_in_a_matrix_game_are_those_of_the_best_pure_replies():
    mixture = kf.MatrixGame([[3, 0], [5, 1]], [[3, 4], [0, 1]]).describe(np.array([1.0, 0, 1, 0]))
    assert mixture.value == 3 and mixture.gains.tolist() == [2, 1]


@pytest.mark.parametrize("jacobian", [None, lambda x: -np.sin(x)])
def test_the_fixed_point_of_the_cosine_is_found(jacobian):
    result = kf.solve(kf.FixedPoint(np.cos, jacobian=jacobian), 1)
    assert result.nit < 6
    assert result.x[0] == pytest.approx(brentq(lambda t: np.cos(t) - t, 0, 1), abs=1e-8)


@pytest.mark.parametrize("seed", range(10))
def test_a_map_that_is_no_contraction_has_its_fixed_point_found(seed):
    rng = np.random.default_rng(seed)
    W, b = 2 * rng.standard_normal((6, 6)), rng.standard_normal(6)
    x = kf.solve(kf.FixedPoint(lambda x: np.sin(W @ x + b), kf.Box(-1, 1)), rng.random(6)).x
    np.testing.assert_allclose(np.sin(W @ x + b), x, atol=1e-8)


def test_a_map_that_leaves_its_set_has_no_fixed_point_there():
    result = kf.solve(kf.FixedPoint(lambda x: x + 3, kf.Box(0, 1)), [0])
    assert result.x[0] == 1 and result.details.distance == 3
    assert not result.success and "3 outside the set" in result.message
    assert kf.solve(kf.FixedPoint(lambda x: 3 * x - 2, kf.Box(0, 1)), [0.9]).success


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: kf.LinearComplementarity(np.eye(2), [1, 2, 3]), "q has 3"),
        (lambda: kf.MatrixGame([1, 2]), "rows and columns"),
        (lambda: kf.MatrixGame([[1, np.nan]]), "NaN"),
        (lambda: kf.MatrixGame([[1, 2]], [[1], [2]]), "column_payoff has"),
        (lambda: kf.SaddlePoint(np.dot, gradients=np.add), "a pair"),
        (lambda: kf.FixedPoint(lambda x: [1, 2, 3], start=[0, 0]), "The map returned 3 values"),
    ],
)
def test_a_misstated_problem_is_refused_with_its_cause(build, cause):
    with pytest.raises(kf.InputError, match=cause):
        kf.solve(build())
