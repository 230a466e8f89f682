"""`success` says that x is a solution, in any units. The truth is a closed form or brute force."""

import math

import numpy as np
import pytest

import kyfan as kf

QUADRANT = kf.Box([0, 0], None)


def assert_solves(problem, solution, x0=None):
    result = kf.solve(problem, x0)
    assert result.success, result.message
    assert result.x == pytest.approx(solution, rel=1e-5, abs=1e-12)
    return result


def best_gain(costs, x, grid):
    """The most that a player with one variable saves by moving alone to a point of the grid."""
    gains = []
    for i, cost in enumerate(costs):
        points = np.tile(x, (grid.size, 1))
        points[:, i] = grid
        gains.append(cost(x) - min(map(cost, points)))
    return max(gains)


def untraced(cost):
    return lambda x: cost(np.asarray(x, float))


# Flat functions


@pytest.mark.parametrize(("wealth", "power"), [(5e4, 2), (300, 1.2), (9e4, 3)])
def test_a_saver_with_constant_risk_aversion_splits_wealth_evenly(wealth, power):
    costs = [lambda x: (wealth - x[0]) ** -power + x[0] ** -power]
    game = kf.Game(costs, kf.Box(wealth / 100, 0.99 * wealth))
    assert_solves(game, [wealth / 2])
    refused = kf.certify(game, [0.4 * wealth], tol=1e-4)
    assert refused.residual < 1e-4 and not refused.success and "flat" in refused.advice


def test_two_queues_get_equal_delays_however_short():
    delay = kf.Operator(lambda v: 1 / (np.array([3e7, 3.02e7]) - v))
    assert_solves(kf.Problem(delay, kf.Simplex(2, total=1e6)), [4e5, 6e5])


@pytest.mark.parametrize(
    "problem",
    [
        kf.Game([lambda p: 2 / p[0] - 1], kf.Box(2, None)),
        kf.Problem(kf.Operator(lambda x: -np.exp(-x)), kf.Box([0], None)),
        kf.Problem(kf.Operator(lambda x: -np.exp(-x)), kf.Box([0], None), start=[2000]),
    ],
)
def test_a_solution_at_infinity_is_none(problem):
    assert not kf.solve(problem, max_iter=300).success


@pytest.mark.parametrize("exp", [math.exp, np.exp])
@pytest.mark.parametrize("outer", [float, math.log1p])
def test_the_last_point_before_an_overflow_is_no_solution(exp, outer):
    game = kf.Game([lambda x: -outer(exp(float(x[0])))])
    assert not kf.certify(game, [math.log(np.finfo(float).max)]).success


def test_a_named_method_goes_on_until_it_is_near_the_solution():
    problem = kf.Problem(kf.Operator(lambda x: 1e-9 * (x - 3)), kf.Box([0], 10))
    result = kf.solve(problem, method=kf.methods.Extragradient(step=5e8))
    assert result.success and result.x == pytest.approx([3], abs=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_the_units_of_costs_and_variables_change_neither_status_nor_solution(seed):
    rng = np.random.default_rng(seed)
    c, money = rng.uniform(1, 4, 3), 10 ** rng.uniform(-9, 9, 3)
    units = 10 ** rng.uniform(-3, 8, 3)
    costs = [
        lambda x, i=i: money[i] * x[i] / units[i] * (c[i] - 20 + (x / units).sum())
        for i in range(3)
    ]
    game, solution = kf.Game(costs, kf.Box(0, None)), units * ((20 + c.sum()) / 4 - c)
    assert_solves(game, solution)
    for i in range(3):
        assert not kf.certify(game, solution * (1 + 0.01 * np.eye(3)[i])).success


@pytest.mark.parametrize("factor", [1e-12, 1e-6, 1e6, 1e12])
@pytest.mark.parametrize("make", [kf.problems.kojima_shindo, kf.problems.fukushima])
def test_scaling_an_operator_changes_neither_status_nor_solution(make, factor):
    problem = make()
    scaled = kf.Problem(kf.Operator(lambda x: factor * problem.field(x)), problem.set)
    x = kf.solve(problem).x
    assert not kf.certify(scaled, problem.project(x + 1e-3 * np.arange(x.size))).success
    result = kf.solve(scaled, problem.start)
    assert result.success and kf.certify(problem, result.x, tol=1e-5).success


# Stationary points that are no equilibria


@pytest.mark.parametrize("seed", [0, 2])
def test_logit_prices_do_not_run_off_to_where_nobody_buys(seed):
    rng = np.random.default_rng(seed)
    quality, c, firm = rng.normal(2, 1, 6), rng.uniform(10, 40, 6), np.repeat(range(2), 3)

    def shares(p):
        weights = np.exp(quality - 0.15 * p)
        return weights / (1 + weights.sum())

    prices = c
    for _ in range(300):
        prices = c + 1 / 0.15 + np.bincount(firm, shares(prices) * (prices - c))[firm]
    costs = [lambda p, f=f: -((p - c) * shares(p))[3 * f : 3 * f + 3].sum() for f in range(2)]
    game = kf.Game(costs, kf.Box(np.zeros(3)))
    assert_solves(game, prices, np.zeros(6))
    for far in 400, 1e4, 1e9:
        assert not kf.certify(game, np.r_[far, prices[1:]]).success


def test_gains_the_gap_and_the_certificate_all_see_shutting_down():
    costs = {
        name: lambda x, name=name: np.where(x[name] > 0, 60, 0) + x[name] * (x["A"] + x["B"] - 18)
        for name in "AB"
    }
    game = kf.Game(costs, kf.Box(0, 30))
    found = kf.certify(game, [6, 6])
    assert not found.success and found.gain == pytest.approx(24)
    assert "A can save 24 by moving A from 6 to 0" in found.advice
    assert list(game.describe([6, 6]).gains.values()) == pytest.approx([24, 24])
    assert kf.gap(game, [6, 6]) == pytest.approx(48)
    assert sorted(kf.solve(game, [6, 6]).x) == pytest.approx([0, 9])


def test_an_idle_plant_pays_no_fixed_cost_for_the_rounding_of_a_projection():
    costs = [lambda x: np.where(x > 0, [10, 30], 0).sum() + x @ [3, 1] + 0.01 * x @ x]
    game = kf.Game(costs, kf.Simplex(2, total=20))
    assert not kf.certify(game, [20, 0]).success
    assert assert_solves(game, [0, 20], [20, 0]).details.gains == [0] == [kf.gap(game, [0, 20])]


def rough_cost(rng, i):
    """A cost of a potential game, with a hump, a jump or a plateau in the player's own variable."""
    a, b, height = rng.uniform(-2, 2), rng.uniform(-2, 2), rng.uniform(0.5, 3)
    own = rng.choice(
        [
            lambda y: (y - a) ** 2 + height * np.exp(-8 * (y - a) ** 2),
            lambda y: (y - a) ** 2 / 2 + np.sin(3 * y + b),
            lambda y: (y - a) ** 2 + np.where(y > b, height, 0),
            lambda y: np.minimum((y - a) ** 2, 0.3) + 0.01 * y**2,
            lambda y: np.minimum(np.abs(y - a), np.abs(y - b) + 0.2) + 0.2 * y**2,
        ]
    )
    return lambda x: own(x[i]) + 0.1 * x[0] * x[1]


@pytest.mark.parametrize("seed", range(16))
def test_an_equilibrium_of_a_rough_game_survives_brute_force(seed):
    rng = np.random.default_rng(seed)
    costs, money = [rough_cost(rng, i) for i in (0, 1)], 10 ** rng.uniform(-6, 6)
    stated = [lambda x, cost=cost: money * cost(x) for cost in costs]
    game = kf.Game([untraced(one) if seed % 2 else one for one in stated], kf.Box(-3, 3))
    result = kf.solve(game, rng.uniform(-3, 3, 2))
    assert result.success, result.message
    assert best_gain(costs, result.x, np.linspace(-3, 3, 601)) < 1e-7


def test_the_maximum_of_a_small_cost_is_left():
    result = kf.solve(kf.Game([lambda x: -1e-6 * np.sin(x[0]) ** 2], kf.Box(-3, 3)))
    assert result.success and abs(result.x[0]) == pytest.approx(np.pi / 2)


@pytest.mark.parametrize("steepness", [1e6, 1e10, 1e13])
def test_a_steep_valley_does_not_hide_that_its_floor_falls_away(steepness):
    costs = [lambda x: steepness * (x[0] - x[1]) ** 2 - (x[0] + x[1]) ** 2]
    assert kf.certify(kf.Game(costs, kf.Box([-1, -1], 1)), [0, 0]).gain > 1


@pytest.mark.parametrize("shortfall", [lambda v: v, lambda v: np.maximum(v, 0)])
def test_the_rounding_of_a_steep_penalty_does_not_hide_the_cheaper_plant(shortfall):
    game = kf.Game([lambda x: x[0] + 2 * x[1] + 1e9 * shortfall(6e6 - x.sum()) ** 2], QUADRANT)
    assert not kf.certify(game, [3e6, 3e6]).success and kf.certify(game, [6e6, 0]).success
    result = kf.solve(game)
    assert result.success and result.x == pytest.approx([6e6, 0], abs=1)


@pytest.mark.parametrize("money", [1.0, 1e9, 1e13])
def test_a_player_whom_the_rival_leaves_indifferent_has_no_hidden_gain(money):
    A = money * np.array([[0.3, -0.1], [-0.7, 0.9]])
    game = kf.Game([lambda x: x[:2] @ A @ x[2:], lambda x: -x[:2] @ A @ x[2:]], kf.Simplex(2))
    assert kf.certify(game, [0.8, 0.2, 0.5, 0.5]).success


def test_a_fee_above_a_threshold_is_avoided():
    game = kf.Game([lambda x: (x[0] - 41) ** 2 + (30 if x[0] > 40 else 0)], kf.Box(0, 100))
    assert kf.certify(game, [41]).gain == pytest.approx(29)
    assert_solves(game, [40])


def test_a_rival_who_can_be_undercut_is_named_and_not_the_finite_differences():
    def cost(p, i):
        share = 1 if p[i] < p[1 - i] else 0.5 if p[i] == p[1 - i] else 0
        return -(p[i] - 2) * (10 - p[i]) * share

    game = kf.Game([lambda p, i=i: cost(p, i) for i in (0, 1)], kf.Box(0, 10))
    assert "player 2 can save" in kf.certify(game, [6, 6.0001]).advice
    assert kf.certify(game, [2, 2]).success


def test_profits_that_are_given_for_costs_are_pointed_out():
    profits = [lambda x, i=i: x[i] * (18 - x.sum()) for i in (0, 1)]
    result = kf.solve(kf.Game(profits, kf.Box(0, None)))
    assert not result.success and "If these are profits" in result.message


def test_a_stationary_point_of_a_gradient_is_still_a_solution_of_its_operator():
    assert kf.certify(kf.Problem(kf.Operator(lambda x: -2 * x), kf.Box(-1, 1)), [0]).success
    assert not kf.certify(kf.Game([lambda x: -(x[0] ** 2)], kf.Box(-1, 1)), [0]).success


# Corners


def test_leontief_production_with_pythons_min_leaves_the_origin():
    game = kf.Game([lambda x: x[0] ** 2 + 2 * x[1] ** 2 - 12 * min(x[0], x[1])], QUADRANT)
    assert not kf.certify(game, [0, 0]).success
    assert_solves(game, [2, 2])


def test_a_peak_charge_with_pythons_max_is_shared_by_all_periods():
    game = kf.Game([lambda x: ((x - 4) ** 2).sum() / 2 + 5 * max(x)], kf.Box([0, 0, 0], None))
    assert not kf.certify(game, [1.5] * 3).success
    assert kf.certify(game, [7 / 3] * 3).success


@pytest.mark.parametrize("power", [math.pow, pow])
def test_cobb_douglas_production_leaves_the_origin(power):
    game = kf.Game([lambda x: x.sum() - 8 * power(x[0], 0.25) * power(x[1], 0.25)], QUADRANT)
    assert_solves(game, [4, 4])


def test_cobb_douglas_production_as_a_constraint_leaves_the_origin():
    game = kf.Game(
        [lambda x: x[1] + x[2] - 8 * x[0]],
        kf.Box([0, 0, 0], None),
        constraints=[lambda x: x[0] - (x[1] * x[2]) ** 0.25],
    )
    assert_solves(game, [2, 4, 4])


def test_a_game_with_an_infinite_slope_at_its_bound_is_solved():
    costs = [lambda p, i=i: -(p[i] ** 0.5) * (1 + p[1 - i] ** 0.5 - p[i] ** 0.5) for i in (0, 1)]
    assert_solves(kf.Game(costs, kf.Box(0, 4)), [1, 1], [0.2, 0.2])


def test_newtons_step_does_not_undo_the_best_responses_to_an_infinite_slope():
    costs = [
        lambda p, i=i: -(p[i] ** 0.2) * (1 + 5 * (p[1 - i] ** 0.2 - p[i] ** 0.2)) for i in (0, 1)
    ]
    assert_solves(kf.Game(costs, kf.Box(0, 1)), [0.2**5] * 2, [0.2, 0.2])


def test_the_search_does_not_raise_for_what_it_meets_far_from_x():
    def cost(x):
        if abs(x[0]) > 50:
            raise RuntimeError("out of the table")
        return (x[0] - 1) ** 2

    assert_solves(kf.Game([cost]), [1])


# A result is a value


def test_results_made_in_a_loop_keep_their_own_prices_and_costs():
    data, results = {}, []
    costs = [lambda x, i=i: x[i] * (x.sum() - data["a"]) for i in (0, 1)]
    for data["a"] in 20, 40, 60:
        results.append(kf.solve(kf.Game(costs, kf.Box(0, None), shared=kf.Polyhedron([1, 1], 8))))
    assert [one.details.prices[0] for one in results] == pytest.approx([8, 28, 48])
    assert [one.details.costs[0] for one in results] == pytest.approx([-48, -128, -208])
    assert results[-1].details.gains == pytest.approx([0, 0], abs=1e-9)
    with pytest.raises(kf.InputError, match="have changed"):
        _ = results[0].details.gains


def test_a_result_keeps_the_value_that_a_cvxpy_parameter_had():
    import cvxpy as cp

    cap = cp.Parameter(value=8.0)
    costs = [lambda x, i=i: x[i] * (x.sum() - 20) for i in (0, 1)]
    shared = kf.Constraints(lambda x: [cp.sum(x) <= cap], 2)
    result = kf.solve(kf.Game(costs, kf.Box(0, None), shared=shared))
    for cap.value in 2.0, 50.0:
        play = result.problem.details(result.first_order(), np.inf)
        assert play.prices == pytest.approx([8]) and play.gains == pytest.approx([0, 0], abs=1e-6)


# Allowances for rounding, and for the error of x


@pytest.mark.parametrize(("money", "stated"), [(1e9, untraced), (1e15, lambda cost: cost)])
def test_a_large_gradient_excuses_no_broken_constraint(money, stated):
    costs = [stated(lambda x: -money * x.sum())]
    game = kf.Game(costs, kf.Box([0, 0], 5), constraints=[lambda x: x @ x - 2])
    assert not kf.certify(game, [1.05, 1.05]).success
    assert kf.certify(game, [1, 1]).success


@pytest.mark.parametrize(
    ("game", "outside", "solution"),
    [
        (kf.Game([lambda x: 1e15 * x[0]], kf.Box(0, 1)), [-2], [0]),
        (
            kf.Game(
                [lambda x: 1e15 * ((x - 0.5) ** 2).sum()],
                kf.Box([0, 0], 5),
                equations=[lambda x: x @ x - 2],
            ),
            [0.5, 0.5],
            [1, 1],
        ),
        (
            kf.Game(
                [lambda x: -1e15 * x[0], lambda x: (x[1] - 1) ** 2],
                kf.Box(0, 5),
                constraints=[lambda x: x.sum() - 2, None],
            ),
            [3, 1],
            [1, 1],
        ),
        (
            kf.Game(
                [lambda x: (x[0] - 1e15) ** 2 + (x[1] - 3) ** 2],
                QUADRANT,
                constraints=[lambda x: x[1] ** 2 - 4],
            ),
            [1e15, 3],
            [1e15, 2],
        ),
    ],
    ids=["bound", "equation", "own constraint", "beside a large variable"],
)
def test_large_terms_excuse_no_point_outside_the_set(game, outside, solution):
    assert not kf.certify(game, outside).success
    assert kf.certify(game, solution).success


@pytest.mark.parametrize("tol", [0, 1e-8, 1e-6, 1e-2])
def test_a_pole_at_the_least_price_does_not_pass_for_rounding(tol):
    problem = kf.Problem(kf.Operator(lambda p: p - 8 / p**2), kf.Box([1e-9], 10))
    assert not kf.certify(problem, [1e-9], tol=tol).success


@pytest.mark.parametrize("power", [1, 2])
def test_a_steep_penalty_makes_its_threshold_a_solution_only_if_it_binds(power):
    def game(target):
        costs = [lambda x: (x[0] - target) ** 2 + 1e15 * np.maximum(x[0] - 3, 0) ** power]
        return kf.Game(costs, kf.Box(0, 5))

    assert not kf.certify(game(1), [3]).success
    assert kf.certify(game(4), [3]).success


def test_a_large_variable_hides_no_gain_from_a_small_one():
    sets = kf.Box([1e8, 0], [2e8, 9])
    game = kf.Game([lambda x: x[0] - x[1]], sets, constraints=[lambda x: (2 - x[1]) * (x[1] - 5)])
    assert kf.certify(game, [1e8, 2]).gain == pytest.approx(7)


@pytest.mark.parametrize("tol", [0, 1e-8, 1e-2])
def test_a_loose_tol_hides_no_gain_beyond_a_forbidden_band(tol):
    band = [lambda x: (100 - x[0]) * (x[0] - 400)]
    found = kf.certify(kf.Game([lambda x: -x[0]], kf.Box(0, 900), constraints=band), [100], tol=tol)
    assert not found.success and found.gain == pytest.approx(800)
    assert "profits" not in found.advice


@pytest.mark.parametrize(
    ("cost", "threshold", "solution"),
    [(lambda y: y, 3e6, 0), (lambda y: 1e-12 * (y - 1) ** 2, 3, 1)],
)
def test_a_run_does_not_end_where_a_steep_penalty_ends(cost, threshold, solution):
    costs = [lambda x: cost(x[0]) + 1e9 * np.maximum(x[0] - threshold, 0) ** 2]
    assert_solves(kf.Game(costs, kf.Box(0, 2 * threshold)), [solution], [1.5 * threshold])


def test_a_penalised_plant_hands_all_its_output_to_a_cheaper_one():
    costs = [lambda x: 2 * x[0] + x[1] + 1e9 * np.maximum(x[0] - 3e6, 0) ** 2]
    result = kf.solve(kf.Game(costs, kf.Simplex(2, total=5e6)), [4e6, 1e6])
    assert result.success and result.x == pytest.approx([0, 5e6], abs=1e-6)


def test_an_either_or_constraint_is_searched_on_its_other_branch():
    costs, either = [lambda x: (x[0] - 1) ** 2 + (x[1] - 2) ** 2], [lambda x: x[0] * x[1]]
    game = kf.Game(costs, [kf.Box([0, 0], 9)], constraints=either)
    assert kf.certify(game, [1, 0]).gain == pytest.approx(4 - 1)
    assert kf.solve(game, [1, 0]).x == pytest.approx([0, 2], abs=1e-6)


def test_a_bilinear_cost_that_presses_on_its_bounds_is_not_taken_for_convex():
    costs = [lambda x: (1.5 * x[0] + 0.5 * x[2] - 1) * x[1] + 4 * x[2]]
    found = kf.certify(kf.Game(costs, [kf.Box([0, 0, 0], 3)]), [0.73, 0, 0])
    assert not found.success and found.gain == pytest.approx(3)  # At (0, 3, 0).


def test_a_constraint_that_binds_within_the_accuracy_of_x_is_searched():
    curved = [lambda x: x[0] - x[1] - x[1] ** 2]
    game = kf.Game([lambda x: 4 * x[1] - 3 * x[0]], [kf.Box([0, 0], 3)], constraints=curved)
    root = (math.sqrt(13) - 1) / 2  # The best point is (3, t), where t + t² = 3.
    assert kf.certify(game, [6.2e-9, 8.3e-9]).gain == pytest.approx(9 - 4 * root, abs=1e-5)


def test_a_concave_kink_that_rays_in_a_simplex_miss_is_still_searched():
    square, linear, kink = np.array([[0, 0, 0, 1], [-3, -1, -4, 3], [-1, 1, -2, -2]])
    at = np.array([0, 0.7, 1.4, 1.4])
    f = kf.Separable(lambda y: square * y**2 + linear * y + kink * abs(y - at))
    found = kf.certify(kf.Problem(f, kf.Simplex(4, total=3)), [3 - 5.4e-9, 4.1e-9, 1e-9, 3e-10])
    # The cost is −16.9 there, and −17.3 at (0, 0, 3, 0).
    assert found.gain == pytest.approx(0.4, abs=1e-6)
