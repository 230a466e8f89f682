"""Costs that cannot be traced: a valley or a kink hides no slope, and ordinary ones are solved."""

import math

import numpy as np
import pytest

import kyfan as kf

QUADRANT, SQUARE = kf.Box([0, 0], None), kf.Box([0, 0], 9)
COSTS, YIELDS, DEMAND = np.array([1.0, 3.0]), np.array([0.3, 0.7]), 4.2
#: These meet the demand. The first plant is the cheaper for its yield.
BEST, DEARER = np.array([14.0, 0]), ([7, 3], [0, 6])
PENALTIES = {
    "square": np.square,
    "one-sided square": lambda v: max(v, 0) ** 2,
    "abs": abs,
    "max": lambda v: max(v, 0),
}
in_any_units = pytest.mark.parametrize("money", [1e-15, 1.0, 1e7])


def untraced(function, money=1.0):
    return lambda x: money * function(np.asarray(x, float))


def as_firm(cost, C):
    return kf.Game([cost], C)


def as_bifunction(cost, C):
    return kf.Problem(kf.Bifunction(lambda x, y: cost(y) - cost(x)), C)


def as_game(costs):
    return kf.Game(costs, kf.Box(0, None))


def as_nikaido_isoda(costs):
    def f(x, y):
        x, y = np.asarray(x, float), np.asarray(y, float)
        return sum(c(np.where(np.arange(2) == i, y, x)) - c(x) for i, c in enumerate(costs))

    return kf.Problem(kf.Bifunction(f), QUADRANT)


def dispatch(money, steepness, penalty):
    return untraced(lambda x: COSTS @ x + steepness * penalty(DEMAND - YIELDS @ x), money)


@pytest.mark.parametrize("money", [1e-20, 1.0])
@pytest.mark.parametrize("steepness", [1e3, 1e8, 1e12, 1e15, 1e18])
@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("form", [as_firm, as_bifunction])
def test_no_penalty_certifies_the_dearer_plant(form, penalty, steepness, money):
    problem = form(dispatch(money, steepness, PENALTIES[penalty]), QUADRANT)
    assert not any(kf.certify(problem, x).success for x in DEARER)


@pytest.mark.parametrize("money", [1e-20, 1.0])
@pytest.mark.parametrize("steepness", [1e6, 1e10, 1e14, 1e18])
@pytest.mark.parametrize("penalty", ["square", "one-sided square"])
@pytest.mark.parametrize("form", [as_game, as_nikaido_isoda])
@pytest.mark.parametrize("baseline", [[0, 0], DEARER[0]])
def test_nor_does_one_that_two_players_share(baseline, form, penalty, steepness, money):
    def cost(i):
        shortage = PENALTIES[penalty]
        return lambda x: COSTS[i] * (x[i] - baseline[i]) + steepness * shortage(DEMAND - YIELDS @ x)

    problem = form([untraced(cost(i), money) for i in (0, 1)])
    assert not any(kf.certify(problem, x).success for x in DEARER)


@pytest.mark.parametrize("steepness", [1e6, 1e10])
def test_a_bound_that_holds_only_outside_the_valley_hides_no_slope(steepness):
    def cost(i):
        return lambda x: COSTS[i] * x[i] + steepness * (1 + (DEMAND - YIELDS @ x) ** 2)

    assert not kf.certify(as_game([untraced(cost(i), 1e-9) for i in (0, 1)]), [0, 6]).success


@pytest.mark.parametrize("constant", [1e10, 1e11, 1e12])
@pytest.mark.parametrize("penalty", ["abs", "max"])
def test_a_large_constant_hides_no_slope_along_a_kink(penalty, constant):
    kinked = dispatch(1.0, constant, PENALTIES[penalty])
    firm = as_firm(lambda x: 1e-9 * (constant + kinked(x)), QUADRANT)
    assert not any(kf.certify(firm, x).success for x in DEARER)


@pytest.mark.parametrize("constant", [1e11, 1e12, 1e13])
@pytest.mark.parametrize("form", [as_game, as_nikaido_isoda])
def test_nor_in_a_valley_that_two_players_share(form, constant):
    def cost(i):
        return lambda x: COSTS[i] * x[i] + constant * (1 + (DEMAND - YIELDS @ x) ** 2)

    assert not kf.certify(form([untraced(cost(i), 1e-20) for i in (0, 1)]), DEARER[0]).success


@pytest.mark.parametrize("constant", [1e4, 1e9])
def test_plants_that_truly_tie_on_a_kink_pass_beside_a_constant(constant):
    cost = untraced(lambda x: constant * (1 + abs(DEMAND - YIELDS @ x)))
    assert kf.certify(as_firm(cost, QUADRANT), DEARER[0]).success


@pytest.mark.parametrize("steepness", [1e10, 1e16])
@pytest.mark.parametrize("penalty", PENALTIES)
def test_nor_does_a_curved_one(penalty, steepness):
    cost = untraced(lambda x: x[0] + 4 * x[1] + steepness * PENALTIES[penalty](4 - x[0] * x[1]))
    firm = as_firm(cost, kf.Box([0.1, 0.1], 9))
    assert not any(kf.certify(firm, [a, (4 - 1e-13) / a]).success for a in (2, 3.8))
    assert not kf.certify(firm, [2, 2]).success


@pytest.mark.parametrize("steepness", [10, 1e3, 1e15])
@pytest.mark.parametrize("penalty", ["abs", "max"])
def test_a_kink_through_a_corner_of_the_bounds_is_seen(penalty, steepness):
    firm = as_firm(dispatch(1.0, steepness, PENALTIES[penalty]), kf.Box([0, 0], [14, 6]))
    assert not kf.certify(firm, [0, 6]).success


@pytest.mark.parametrize("stiffness", [1e8, 1e14])
def test_a_stiff_variable_hides_no_corner_in_the_others(stiffness):
    kinked = dispatch(1.0, 10, abs)
    cost = untraced(lambda x: kinked(x[:2]) + stiffness * (x[2] - 1) ** 2)
    assert not kf.certify(as_firm(cost, kf.Box([0, 0, 0], [14, 6, 5])), [0, 6, 1]).success


@in_any_units
def test_a_valley_that_differences_cannot_resolve_is_refused_with_its_cause(money):
    def cost(c):
        return money * (1e6 * (c.sum() - 4e5) ** 2 - math.log(c[0]) - 3 * math.log(c[1]))

    found = kf.certify(as_firm(cost, kf.Box([1, 1], None)), [2e5, 2e5])
    assert not found.success and "plain numpy" in found.advice


@pytest.mark.parametrize("penalty", PENALTIES)
def test_a_moderate_penalty_is_solved(penalty):
    result = kf.solve(as_firm(dispatch(1.0, 1e4, PENALTIES[penalty]), QUADRANT), DEARER[0])
    assert result.success and result.x == pytest.approx(BEST, abs=1e-3)


def kinked_cost(seed, steepness):
    """A strictly convex cost in four variables, whose minimiser lies on two oblique kinks."""
    rng = np.random.default_rng(seed)
    best, A = rng.uniform(1, 3, 4), rng.uniform(0.2, 2, (2, 4))
    c = A.T @ rng.uniform(0.2, 0.8, 2) - np.exp(best / 2) / 2

    def cost(x):
        return c @ x + np.exp(x / 2).sum() + steepness * np.abs(A @ (best - x)).sum()

    along = np.linalg.svd(A)[2][-1]
    return as_firm(untraced(cost), kf.Box(np.zeros(4), 9)), best, along


@pytest.mark.parametrize("steepness", [1, 1e3])
@pytest.mark.parametrize("seed", range(2))
def test_the_least_point_along_kinks_is_found_to_six_digits(seed, steepness):
    firm, best, _ = kinked_cost(seed, steepness)
    result = kf.solve(firm)
    assert result.success and result.x == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize(("steepness", "miss"), [(1e3, 2e-5), (1e6, 1e-4), (1e12, 1e-2)])
@pytest.mark.parametrize("seed", range(2))
def test_a_point_that_gains_only_rounding_along_the_kinks_still_fails(seed, steepness, miss):
    firm, best, along = kinked_cost(seed, steepness)
    assert not kf.certify(firm, best + miss * along).success


@in_any_units
@pytest.mark.parametrize("form", [as_firm, as_bifunction])
@pytest.mark.parametrize(
    ("cost", "x"),
    [
        (lambda x: x[0] + 2 * x[1] - 8 * math.sqrt(min(x[0], 2 * x[1])), [4, 2]),
        (lambda x: x[0] + 2 * x[1] - 1.5 * min(x[0], 2 * x[1]), [0, 0]),
        (lambda x: math.hypot(x[0] - 2, x[1] - 3), [2, 3]),
        (lambda x: max(0, 6 - x[0] - x[1]), [2, 4]),
        (lambda x: (0.3 * x[0] + 0.7 * x[1] - 3) ** 2, [3, 3]),
        (lambda x: (math.log1p(x[0]) + math.log1p(x[1]) - math.log(6)) ** 2, [1, 2]),
        (lambda x: x.sum() + (x.sum() - 5) ** 2, [2, 2.5]),
    ],
    ids=["Leontief", "a loss", "a cone", "a plateau", "a fit", "a curved fit", "tied plants"],
)
def test_ordinary_corners_and_continua_pass(cost, x, form, money):
    problem = form(untraced(cost, money), SQUARE)
    assert kf.certify(problem, x).success
    assert not kf.certify(problem, np.add(x, [0.01, -0.03] if x[1] else [0.01, 0])).success


@in_any_units
def test_a_firm_with_economies_of_scale_may_shut_down(money):
    cost = untraced(lambda x: 9 * math.sqrt(x[0]) + 9 * x[1] ** 0.8 - x.sum(), money)
    assert kf.certify(as_firm(cost, SQUARE), [0, 0]).success


@in_any_units
def test_games_with_a_continuum_of_equilibria_are_solved(money):
    consensus = [untraced(lambda x, i=i: (x[i] - x.mean()) ** 2, money) for i in range(3)]
    result = kf.solve(as_game(consensus), [1, 2, 5])
    assert result.success and np.ptp(result.x) < 1e-5

    public = [untraced(lambda x, i=i: x[i] / 4 - math.log1p(x.sum()), money) for i in range(3)]
    result = kf.solve(as_game(public))
    assert result.success and result.x.sum() == pytest.approx(3, abs=1e-5)


def test_a_small_plateau_passes_at_its_edge():
    cost = untraced(lambda x: max(0, abs(x[0] - 2) + abs(x[1] - 3) - 1e-2))
    assert kf.certify(as_firm(cost, SQUARE), [2.005, 3.005]).success


@in_any_units
def test_a_minimum_effort_game_is_solved_at_no_effort(money):
    costs = [untraced(lambda x, i=i: x[i] ** 2 / 2 - 4 * min(x), money) for i in (0, 1)]
    assert kf.certify(kf.Game(costs, kf.Box(0, 9)), [0, 0]).success


def sharing_a_limit(marginal_cost, shared):
    """Player 1's slope jumps by 1.8 at 1. At (1, 1) player 2 would pay 1 for more of the limit."""
    costs = [lambda x: marginal_cost * x[0] + 0.9 * abs(x[0] - 1), lambda x: (x[1] - 2) ** 2 / 2]
    return kf.Game([untraced(cost) for cost in costs], kf.Box(0, 9), shared=shared)


@pytest.mark.parametrize(
    "shared", [lambda x: x.sum() - 2, untraced(lambda x: x.sum() - 2), lambda x: x @ x - 2]
)
@pytest.mark.parametrize(("marginal_cost", "is_one_price"), [(-4, False), (-1, True), (0.5, False)])
def test_a_player_on_a_kink_pays_the_shared_price_too(marginal_cost, is_one_price, shared):
    assert kf.certify(sharing_a_limit(marginal_cost, shared), [1, 1]).success == is_one_price


def test_a_shared_limit_that_binds_on_a_kink_is_solved():
    result = kf.solve(sharing_a_limit(-1, untraced(lambda x: x.sum() - 2)), max_iter=200)
    assert result.success and result.x == pytest.approx([1, 1], abs=1e-6)


def test_a_kink_within_a_players_own_constraint_is_certified():
    cost = untraced(lambda x: x[0] + 2 * x[1] - 8 * math.sqrt(min(x[0], 2 * x[1])))
    firm = kf.Game([cost], SQUARE, constraints=[lambda x: x @ x - 5])
    assert kf.certify(firm, [2, 1]).success
    assert not any(kf.certify(firm, x).success for x in ([1.8, 0.9], [4, 2], [1, 2]))


def test_a_level_kink_with_no_cost_needs_a_trace():
    """With no profit along the ray, nothing tells this firm from one under a steep penalty."""

    def cost(x):
        return x[0] + 2 * x[1] - 2 * np.minimum(x[0], 2 * x[1])

    assert kf.certify(as_firm(cost, SQUARE), [2, 1]).success
    assert "plain numpy" in kf.certify(as_firm(untraced(cost), SQUARE), [2, 1]).advice
