"""A slope within the rounding of a steep penalty is found in any units, and a tie is none."""

import numpy as np
import pytest
from scipy.optimize import linprog

import kyfan as kf

QUADRANT, PLANE = kf.Box([0, 0], None), kf.Box([-np.inf] * 2, None)
COSTS, TIED = np.array([1.0, 2.0]), np.array([0.3, 0.1 + 0.2])
in_any_units = pytest.mark.parametrize("money", [1e-15, 1e-9, 1.0, 1e9])


def untraced(function):
    return lambda x: function(np.asarray(x, float))


def penalised_dispatch(money, steepness, demand, excess=lambda s: s, stated=lambda F: F):
    """Two plants with marginal costs 1 and 2 share each period's demand, under a penalty."""
    periods = len(demand)

    def F(x):
        penalty = steepness * excess(x[:periods] + x[periods:] - demand)
        return money * np.concatenate([1 + penalty, 2 + penalty])

    return kf.Problem(kf.Operator(stated(F)), kf.Box(np.zeros(2 * periods), None))


def assert_only_solution(problem, solution, others):
    assert [kf.certify(problem, x).success for x in others] == [False] * len(others)
    assert kf.certify(problem, solution).success
    result = kf.solve(problem)
    assert result.success, result.message
    assert result.x == pytest.approx(solution, abs=1e-5 * max(np.abs(solution).max(), 1))


@in_any_units
@pytest.mark.parametrize("excess", [lambda s: s, lambda s: np.minimum(s, 0)])
@pytest.mark.parametrize("steepness", [2e9, 1e12, 1e18])
def test_an_operators_penalty_does_not_hide_the_cheaper_plant(money, steepness, excess):
    others = [0, 6e6], [3e6, 3e6], [1e6, 5e6 + 1e-9], [2e6, 4e6 + 1e-3]
    assert_only_solution(penalised_dispatch(money, steepness, [6e6], excess), [6e6, 0], others)


@in_any_units
@pytest.mark.parametrize(
    ("F", "C", "solution", "other"),
    [
        (
            lambda x: COSTS + 1e12 * (x.sum() - 6e6),
            kf.Polyhedron([[-2, 1], [1, -2]], [0, 0]),
            [4e6, 2e6],
            [2e6, 4e6],
        ),
        (
            lambda x: [1, -1] + 1e18 * x.sum() * np.ones(2),
            kf.Ball([0, 0], 2**0.5),
            [-1, 1],
            [1, -1],
        ),
        (lambda x: COSTS * x + 1e17 * (x.sum() - 3), QUADRANT, [2, 1], [2.01, 0.99]),
        (lambda x: x.sum() - 2 + 1e-16 * x, kf.Box([-9, -9], 9), [1, 1], [2, 0]),
        (
            lambda x: np.array([c + 2.3e10 * (x[0] + x[1] - 6000000.1) for c in (1.1, 2.7)]),
            QUADRANT,
            [6000000.1, 0],
            [0, 6000000.1],
        ),
    ],
    ids=["rows", "ball", "rising costs", "ridge", "a constant written twice"],
)
def test_a_valley_is_followed_to_its_lowest_point(money, F, C, solution, other):
    problem = kf.Problem(kf.Operator(lambda x: money * np.asarray(F(x))), C)
    assert_only_solution(problem, solution, [other])


@in_any_units
def test_a_curved_valley_hides_no_slope(money):
    F = kf.Operator(lambda x: money * ([3, 4] + 1e16 * (x @ x - 25) * x))
    problem = kf.Problem(F, kf.Box([-9, -9], 9))
    assert kf.certify(problem, [-3, -4]).success and not kf.certify(problem, [4, -3]).success


@in_any_units
def test_a_matrix_hides_no_slope_at_a_corner_of_the_box(money):
    f = kf.Affine(money * 1e17 * np.array([[1, -1], [-1, 1]]), [money, 0])
    assert_only_solution(kf.Problem(f, kf.Box([0, 0], 5)), [0, 0], [[2, 2], [5, 5]])


@in_any_units
@pytest.mark.parametrize(
    ("penalty", "demand"), [(np.square, 6e6), (np.abs, 6), (lambda v: np.maximum(v, 0), 6)]
)
def test_a_firms_penalty_does_not_hide_the_cheaper_plant(money, penalty, demand):
    game = kf.Game([lambda x: money * (x @ COSTS + 1e9 * penalty(demand - x.sum()))], QUADRANT)
    assert_only_solution(game, [demand, 0], [[0, demand], [demand / 2, demand / 2]])


@in_any_units
def test_a_penalty_that_two_players_share_hides_no_slope(money):
    costs = [lambda x, i=i: money * (COSTS[i] * x[i] + 1e9 * (6e6 - x.sum()) ** 2) for i in (0, 1)]
    assert_only_solution(kf.Game(costs, kf.Box(0, None)), [6e6, 0], [[0, 6e6], [3e6, 3e6]])


@pytest.mark.parametrize("money", [1e-9, 1.0])
@pytest.mark.parametrize("stated", [lambda F: F, untraced])
@pytest.mark.parametrize("periods", [24, 168, 600])
def test_many_penalties_hide_no_slope_even_in_one_period(money, stated, periods):
    rng = np.random.default_rng(0)
    demand, steepness = rng.uniform(3e6, 6e6, periods).round(), rng.uniform(2e9, 2e10, periods)
    problem = penalised_dispatch(money, steepness, demand, stated=stated)
    for share in 0.5, np.arange(periods) != 5:
        assert not kf.certify(problem, np.r_[share * demand, (1 - share) * demand]).success
    assert kf.certify(problem, np.r_[demand, 0 * demand]).success


@pytest.mark.parametrize("money", [1e-9, 1.0])
def test_a_large_polyhedron_hides_no_slope_behind_rows_with_no_multiplier(money):
    from scipy import sparse

    periods = 300
    demand, eye = np.full(periods, 6e6), sparse.eye_array(periods)
    f = penalised_dispatch(money, 1e10, demand).f
    at_most_twice = sparse.block_array([[eye, -2 * eye], [-2 * eye, eye]])
    problem = kf.Problem(f, kf.Polyhedron(at_most_twice, np.zeros(2 * periods)))
    assert not kf.certify(problem, np.r_[demand / 3, 2 * demand / 3]).success
    assert kf.certify(problem, np.r_[2 * demand / 3, demand / 3]).success


@in_any_units
def test_a_valley_that_falls_without_end_has_no_solution(money):
    problem = kf.Problem(kf.Operator(lambda x: money * (COSTS + 2e9 * (x.sum() - 6e6))), PLANE)
    advice = kf.certify(problem, [3e6, 3e6]).advice
    assert "without end" in advice and "numpy" not in advice
    assert not kf.solve(problem, max_iter=300).success


@in_any_units
def test_a_huge_intercept_does_not_hide_a_firms_cheaper_unit(money):
    market = kf.Cournot(
        firm=["A", "A"],
        linear_cost=money * COSTS,
        max_output=9,
        intercept=money * 1e17,
        slope=money * 1e16,
    )
    assert not kf.certify(market.problem(), [2, 3]).success
    result = market.solve()
    assert result.success and result.x == pytest.approx([5, 0], abs=1e-6)


def test_units_that_cost_next_to_nothing_still_share_by_their_marginal_costs():
    quadratic = np.array([1e-14, 4e-14])
    market = kf.Cournot(
        firm=["A", "A"],
        min_output=1,
        linear_cost=0,
        quadratic_cost=quadratic,
        intercept=100,
        slope=10,
    )
    result = market.solve()
    assert result.success and result.x == pytest.approx([4, 1], abs=1e-5)


def penalised_program(seed, form):
    """A linear program in random units, with a penalty for its rows.

    Returns the problem, the solution by HiGHS, and a vertex and an inner point that cost more.
    """
    rng = np.random.default_rng(seed)
    n, size, money = rng.integers(4, 10), 10.0 ** rng.integers(0, 7), 10 ** rng.uniform(-20, 6)
    A = rng.integers(0, 2, (n // 2, n)) + np.eye(n // 2, n)
    inner, c = rng.uniform(0.2, 0.8, n) * size, rng.uniform(1, 5, n)
    b, steepness, box = A @ inner, 10 ** rng.uniform(16, 18), kf.Box(np.zeros(n), size)
    rows = {"A_eq": A, "b_eq": b} if form in ("square", "abs") else {"A_ub": -A, "b_ub": -b}
    best, other = (linprog(costs, bounds=(0, size), **rows).x for costs in (c, 6 - c))
    penalty = {
        "square": lambda v: v**2 / size,
        "one-sided square": lambda v: np.maximum(v, 0) ** 2 / size,
        "abs": np.abs,
        "max": lambda v: np.maximum(v, 0),
    }[form]
    game = kf.Game([lambda x: money * (c @ x + steepness * penalty(b - A @ x).sum())], box)
    return game, best, [x for x in (other, inner) if c @ (x - best) > 1e-3 * size]


@pytest.mark.parametrize("form", ["square", "one-sided square", "abs", "max"])
@pytest.mark.parametrize("seed", range(8))
def test_a_penalised_linear_program_certifies_its_optimum_and_no_dearer_point(seed, form):
    game, best, others = penalised_program(seed, form)
    assert others and not any(kf.certify(game, x).success for x in others)
    assert kf.certify(game, best).success


@in_any_units
def test_the_noise_of_a_singular_block_hides_no_slope_in_another(money):
    rng = np.random.default_rng(0)
    B, z = rng.standard_normal((2, 5)), rng.uniform(1e6, 5e6, 5)
    M = B.T @ B

    def F(x):
        return money * np.concatenate([COSTS + 1e11 * (x[:2].sum() - 6e6), M @ x[2:] - M @ z])

    problem = kf.Problem(kf.Operator(F), kf.Box(np.zeros(7), None))
    assert not kf.certify(problem, np.r_[3e6, 3e6, z]).success
    assert kf.certify(problem, np.r_[6e6, 0, z]).success


# Ties


def path_network(x):
    incidence = np.array([[1.0, -1, 0], [0, 1, -1]])
    return incidence.T @ (incidence @ x) - [0.1, 0.2, -0.3]


def tied_problems(money):
    costs = [lambda x, i=i: money * (TIED[i] * x[i] + (x.sum() - 1) ** 2) for i in (0, 1)]
    return [
        (kf.Problem(kf.Operator(lambda x: money * (x.sum() - TIED)), QUADRANT), [0.1, 0.2]),
        (kf.Problem(kf.Operator(lambda x: money * (x.sum() - TIED)), PLANE), [0.1, 0.2]),
        (kf.Problem(kf.Affine(np.full((2, 2), money), -money * TIED), PLANE), [0.1, 0.2]),
        (kf.Problem(kf.Affine(0, money * TIED), kf.Simplex(2)), [0.5, 0.5]),
        (kf.Game([lambda x: money * (x @ TIED + (x.sum() - 1) ** 2)], QUADRANT), [0.4, 0.45]),
        (kf.Game(costs, kf.Box(-np.inf, None)), [0.4, 0.45]),
        (
            kf.Problem(kf.Operator(lambda x: money * path_network(x)), kf.Box([-np.inf] * 3, None)),
            [5.4, 5.3, 5],
        ),
    ]


@in_any_units
def test_constants_that_differ_in_their_last_digit_tie(money):
    for problem, x in tied_problems(money):
        assert kf.certify(problem, x).success and kf.solve(problem).success


def test_an_operator_with_no_trace_is_taken_at_its_word():
    problem = kf.Problem(kf.Operator(untraced(lambda x: x.sum() - TIED)), QUADRANT)
    result = kf.solve(problem)
    assert result.success and result.x == pytest.approx([0, 0.3], abs=1e-9)
    assert "plain numpy" in kf.certify(problem, [0.1, 0.2]).advice


@in_any_units
def test_the_constants_of_an_expression_tie_too(money):
    import cvxpy as cp

    def stated(costs, steepness):
        def f(x, y):
            penalties = cp.square(cp.sum(y) - 1) - cp.square(cp.sum(x) - 1)
            return money * (costs @ (y - x) + steepness * penalties)

        return kf.Problem(kf.Expression(f, 2), QUADRANT)

    assert kf.certify(stated(TIED, 1), [0.4, 0.45], tol=1e-8 * max(money, 1)).success
    assert not kf.certify(stated(COSTS, 1e16), [0.5, 0.5]).success


@pytest.mark.parametrize("money", [1e-8, 1.0, 1e7])
def test_a_plant_that_is_far_dearer_breaks_no_tie_between_the_others(money):
    costs = np.append(TIED.repeat(3), 0.5)
    F = kf.Operator(lambda x: money * (costs + (0.7 * x.sum() - 2)))
    C = kf.Polyhedron([np.arange(7.0)], [100], lower=0)
    assert kf.certify(kf.Problem(F, C), np.append(np.full(6, 1.7 / 4.2), 0)).success


@pytest.mark.parametrize("money", [1e-12, 1e3])
@pytest.mark.parametrize(("seed", "rank", "n"), [(0, 7, 24), (1, 7, 24), (2, 7, 24), (3, 120, 200)])
def test_a_tie_that_the_rounding_of_a_matrix_breaks_is_no_slope(money, seed, rank, n):
    rng = np.random.default_rng(seed)
    B, x = rng.standard_normal((rank, n)), rng.uniform(0, 1e8, n) * (rng.random(n) < 0.7)
    problem = kf.Problem(kf.Affine(money * B.T @ B, -money * B.T @ (B @ x)), kf.Box(0 * x, None))
    assert kf.certify(problem, x).success and not kf.certify(problem, 1.001 * x).success


@in_any_units
@pytest.mark.parametrize("x", [[1e-20, 0, 0.3], [1e-12, -1e-12, 0.3]])
def test_a_rotation_about_a_line_of_solutions_is_no_descent(money, x):
    f = kf.Affine(money * np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 0]]))
    assert kf.certify(kf.Problem(f, kf.Box([-1] * 3, 1)), x, tol=1e-8 * max(money, 1)).success


# Past the limits of the search


@pytest.mark.parametrize("money", [1e-20, 1.0])
@pytest.mark.parametrize(
    ("periods", "excess"), [(168, lambda s: np.minimum(s, 0)), (6000, lambda s: s)]
)
def test_a_search_that_is_too_large_certifies_no_dearer_point(money, periods, excess):
    demand = np.random.default_rng(0).uniform(3e6, 6e6, periods).round()
    problem = penalised_dispatch(money, 1e10, demand, excess, untraced)
    for share in 0, np.arange(periods) != 5:
        assert not kf.certify(problem, np.r_[share * demand, (1 - share) * demand]).success


@pytest.mark.parametrize("penalty", [np.abs, lambda v: np.abs(np.maximum(v, 0))])
def test_many_steep_kinks_hide_no_slope(penalty):
    money, periods = 1e-20, 60
    demand, costs = np.full(periods, 6e6), COSTS.repeat(periods)

    def cost(x):
        return money * (costs @ x + 1e16 * penalty(demand - x[:periods] - x[periods:]).sum())

    assert not kf.certify(
        kf.Game([cost], kf.Box(0 * costs, None)), np.r_[0 * demand, demand]
    ).success


def test_a_large_untraced_operator_may_have_bounds_with_no_multiplier():
    """Half of a chain carries no load, so it rests on its bound with no force."""
    n = 12_000
    solution = np.maximum(np.linspace(-1, 1, n), 0)

    def chain(x):
        return 3 * x - np.append(0, x[:-1]) - np.append(x[1:], 0)

    F = kf.Operator(untraced(lambda x: chain(x) - chain(solution)))
    assert kf.certify(kf.Problem(F, kf.Box(np.zeros(n), None)), solution * (1 + 1e-15)).success
