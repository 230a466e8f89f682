"""Small or large units of cost change no verdict, even where F is not monotone."""

import math

import numpy as np
import pytest

import kyfan as kf

extreme_units = pytest.mark.parametrize("money", [1e-12, 1e9])
SETS = {
    "orthant": lambda n: kf.Box(np.zeros(n), None),
    "cube": lambda n: kf.Box(np.zeros(n), 1),
    "budget": lambda n: kf.Polyhedron([np.ones(n)], [2], lower=0),
}
FORMS = {
    "matrix": lambda M, q: kf.Affine(M, q),
    "traced": lambda M, q: kf.Operator(lambda x: M @ x + q),
    "untraced": lambda M, q: kf.Operator(lambda x: M @ np.asarray(x, float) + q),
}


def untraced(function, money):
    return lambda x: money * function(np.asarray(x, float))


@extreme_units
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("shape", SETS)
def test_a_vertex_passes_exactly_if_it_solves_the_inequality(shape, form, money):
    rng, solved = np.random.default_rng(0), 0
    for _ in range(30):
        n = rng.integers(1, 5)
        M, q = rng.integers(-3, 3, (n, n)), rng.choice([-0.3, 0.2, 0.5], n)
        C = SETS[shape](n)
        x = C.project(np.eye(n + 1)[rng.integers(n + 1), 1:] * (1 if shape == "orthant" else 9))
        is_solution = np.allclose(C.project(x - M @ x - q), x, atol=1e-9)
        problem = kf.Problem(FORMS[form](money * M, money * q), C)
        assert kf.certify(problem, x).success == is_solution, (M, q, x)
        solved += is_solution
    assert 0 < solved < 30


@extreme_units
def test_a_search_game_does_not_stay_at_no_effort(money):
    """Newton's step from 0 points out of the box, since efforts are complements."""

    def cost(i):
        return lambda x: money * (x[i] ** 3 / 3 - 0.8 * x[0] * x[1] - 0.05 * x[i])

    result = kf.solve(kf.Game([cost(0), cost(1)], kf.Box(0, 1)))
    effort = 0.4 + math.sqrt(0.21)  # The root of x² = 0.8x + 0.05.
    assert result.success and result.x == pytest.approx([effort, effort], abs=1e-6)


@extreme_units
def test_a_game_whose_best_responses_cycle_is_solved(money):
    costs = [lambda x, s=s: s * (x[0] - 0.3) * (x[1] - 0.6) for s in (1, -1)]
    result = kf.solve(kf.Game([untraced(cost, money) for cost in costs], kf.Box(0, 1)))
    assert result.success and result.x == pytest.approx([0.3, 0.6], abs=1e-6)


@extreme_units
def test_an_untraced_constraint_may_bind(money):
    costs = [untraced(lambda x, i=i: (x[i] - 3) ** 2, money) for i in (0, 1)]
    game = kf.Game(costs, kf.Box(0, 9), shared=untraced(lambda x: x @ x - 2, 1.0))
    assert kf.certify(game, [1, 1]).success and not kf.certify(game, [0.2, 1.4]).success


@extreme_units
def test_a_constant_that_leaves_enough_digits_does_no_harm(money):
    costs = [lambda x, i=i: 100 + x[i] / 4 - math.log1p(x.sum()) for i in range(3)]
    result = kf.solve(kf.Game([untraced(cost, money) for cost in costs], kf.Box(0, 9)), [1, 1, 2])
    assert result.success and result.x.sum() == pytest.approx(3, abs=1e-5)


STEPS = {
    "a jump": lambda v: np.where(v > 0, 1.0, 0.0),
    "a sign": lambda v: (1 + np.sign(v)) / 2,
    "a steep ramp": lambda v: np.clip(1e8 * v + 0.5, 0, 1),
    "a cusp": lambda v: 100 * abs(v) ** 0.3,
}


@pytest.mark.parametrize("step", STEPS)
@pytest.mark.parametrize("offset", [0, 3e-9, -3e-9])
def test_a_step_in_a_marginal_cost_that_stays_positive_is_no_solution(step, offset):
    F = kf.Operator(lambda x: 1e-12 * (0.1 + 5 * STEPS[step](x - 3)))
    problem = kf.Problem(F, kf.Box([0], 9))
    assert not kf.certify(problem, [3 + offset]).success
    assert kf.solve(problem, [3 + offset]).x == pytest.approx([0])


@pytest.mark.parametrize("money", [1e-12, 1.0])
def test_a_steep_step_through_zero_is_one(money):
    problem = kf.Problem(kf.Operator(lambda x: money * np.tanh(1e7 * (x - 3))), kf.Box([0], 9))
    assert kf.certify(problem, [3]).success


@extreme_units
def test_a_quantity_discount_is_not_judged_from_its_other_side(money):
    """The prox step of the last point starts the next, and here lies in the other basin."""

    def cost(i, start):
        return lambda x: (
            money * (np.minimum(8 * x[i], 6 * start + 2 * x[i]) - x[i] * (22 - x.sum()))
        )

    result = kf.solve(kf.Game([cost(0, 6), cost(1, 5)], kf.Box(0, None)))
    assert result.success and sorted(result.x) == pytest.approx([8 / 3, 26 / 3])
