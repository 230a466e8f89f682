"""A wide basin is found wherever it lies, however large or small x is beside it."""

import numpy as np
import pytest

import kyfan as kf

units = pytest.mark.parametrize("unit", [1e-3, 1.0, 7e6])
SETS = {
    "box": lambda n, size: kf.Box(np.zeros(n), size),
    "loose box": lambda n, size: kf.Box(np.zeros(n), 1e4 * size),
    "orthant": lambda n, size: kf.Box(np.zeros(n), None),
    "budget": lambda n, size: kf.Polyhedron([np.ones(n)], [n * size], lower=0),
}
#: Rewards that begin where the outputs add up to about 4n, or lie around outputs of 4 each.
REWARDS = {
    "logistic": lambda y: (1 + np.tanh(5 * (y.mean() - 4))) / 2,
    "step": lambda y: np.where(y.mean() > 4, 1.0, 0.0),
    "well": lambda y: np.exp(-((y - 4) ** 2).mean() / 0.7),
}


def one_player(cost, C, unit):
    return kf.Game([lambda x: cost(np.asarray(x, float) / unit)], [C])


@units
@pytest.mark.parametrize("upper", [10, None])
def test_a_threshold_public_good_is_provided_if_one_player_would_pay_for_it_alone(upper, unit):
    """Giving 3e-5 each is stationary, but any gift from 3.7 to 4.5 is better."""

    def cost(i, x):
        return x[i] ** 2 / 4 - 5.4 / (1 + np.exp(-4 * (x.sum() - 3.55)))

    costs = [lambda x, i=i: cost(i, x / unit) for i in (0, 1)]
    result = kf.solve(kf.Game(costs, kf.Box(0, upper and upper * unit)))
    x = result.x / unit
    assert result.success and x.sum() > 3.55
    for i in 0, 1:
        moves = [np.where(np.arange(2) == i, gift, x) for gift in np.linspace(0, 10, 1001)]
        assert min(cost(i, y) for y in moves) > cost(i, x) - 1e-9


@pytest.mark.parametrize(("n", "unit"), [(1, 1e-3), (1, 7e6), (2, 1.0)])
@pytest.mark.parametrize("reward", REWARDS)
@pytest.mark.parametrize("shape", SETS)
def test_a_far_basin_refutes_a_small_local_minimum(shape, reward, n, unit):
    for least in 0.0, 3e-9, 3e-5, 0.2:

        def cost(y, least=least):
            return ((y - least) ** 2).mean() - 26 * REWARDS[reward](y)

        assert cost(np.full(n, 4.3)) < -1
        game = one_player(cost, SETS[shape](n, 10 * unit), unit)
        found = kf.certify(game, np.full(n, least * unit))
        assert not found.success, least


@units
@pytest.mark.parametrize("n", [1, 3])
def test_a_basin_near_the_origin_refutes_a_large_local_minimum(n, unit):
    def cost(y):
        return ((y / 1e5 - 1) ** 2).sum() - 9 * y[0] * np.exp(-y[0])

    game = one_player(cost, kf.Box(np.zeros(n), None), unit)
    assert kf.gap(game, np.full(n, 1e5 * unit)) == pytest.approx(9 / np.e - 1, abs=1e-3)
    result = kf.solve(game, np.full(n, 1e5 * unit))
    assert result.success and result.x[0] / unit == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("shape", SETS)
def test_a_local_minimum_passes_if_the_far_basin_is_higher(shape):
    def cost(y):
        return ((y - 0.2) ** 2).mean() - 9 * REWARDS["step"](y)

    found = kf.certify(one_player(cost, SETS[shape](2, 10), 1.0), [0.2, 0.2])
    assert found.success and found.stationary_only


@units
@pytest.mark.parametrize("idle", [0.0, 1e-4, 0.3])
def test_a_plant_crosses_the_outputs_at_which_it_may_not_run(idle, unit):
    def forbidden(x):
        return (x[0] / unit - idle) * (x[0] / unit - 4.2) * (x[0] / unit - 4.9)

    game = kf.Game([lambda x: (x[0] / unit - 6) ** 2], kf.Box(0, None), constraints=[forbidden])
    assert not kf.certify(game, [idle * unit]).success
    result = kf.solve(game, [idle * unit])
    assert result.success and result.x / unit == pytest.approx([4.9])


HOURLY = {
    "a fixed cost": lambda y, best: np.where(y > 0, 1.0, 0.0),
    "a discount": lambda y, best: -np.where(y >= 2.1 * best, 1.2, 0.0),
}


def hourly_costs(kind, best, weights):
    return lambda y: (y - best) ** 2 + weights * best**2 * HOURLY[kind](y, best)


@pytest.mark.parametrize("hour", [5, 120])
@pytest.mark.parametrize("kind", HOURLY)
def test_a_better_response_in_one_hour_of_a_week_is_found(kind, hour):
    """The discount gains only from 2.1 to 2.114 times the hour's output, so no sample shows it."""
    best, weights = np.random.default_rng(0).uniform(8, 12, 168), np.full(168, 0.5)
    weights[hour] = 1.035
    costs = hourly_costs(kind, best, weights)
    found = kf.certify(kf.Game([lambda x: costs(x).sum()], [kf.Box(np.zeros(168), 40)]), best)
    assert not found.success and f"x[{hour}]" in found.advice


@pytest.mark.parametrize("kind", HOURLY)
def test_every_hour_of_a_day_ends_at_its_own_best(kind):
    rng = np.random.default_rng(1)
    best = rng.uniform(8, 12, 24)
    costs = hourly_costs(kind, best, rng.uniform(0.2, 1.3, 24))
    result = kf.solve(kf.Game([lambda x: costs(x).sum()], [kf.Box(np.zeros(24), 40)]), best)
    least = np.min([costs(y) for y in (0 * best, best, 2.1 * best)], axis=0)
    assert result.success and costs(result.x) == pytest.approx(least, abs=1e-6)
    assert (least < costs(best)).any()


def test_a_cost_that_is_not_convex_is_refused_where_it_is_too_large_to_search():
    best, weights = np.random.default_rng(0).uniform(8, 12, 10_001), np.zeros(10_001)
    weights[5000] = 1.5
    costs, C = hourly_costs("a fixed cost", best, weights), kf.Box(0 * best, 40)
    found = kf.certify(kf.Game([lambda x: costs(x).sum()], [C]), best)
    assert not found.success and "too many to search" in found.advice
    assert kf.certify(kf.Game([lambda x: np.hypot(1, x - best).sum()], [C]), best).success
