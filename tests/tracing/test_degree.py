"""Which records count as quadratics, and what a certificate concludes from that."""

import numpy as np
import pytest

import kyfan as kf
from kyfan.tracing.checked import record
from kyfan.tracing.degree import is_quadratic

M = np.arange(9.0).reshape(3, 3)


@pytest.mark.parametrize(
    ("cost", "expected"),
    [
        (lambda x: x[0] * (10 - x.sum()), True),
        (lambda x: x @ M @ x + 1, True),
        (lambda x: (x[:2] - x[2]) ** 2 @ [1, 2] / 3, True),
        (lambda x: x[0] * x[1] * np.exp(x[2]) / x[2] + abs(x[2]), True),
        (lambda x: 5.0, True),
        (lambda x: x[0] * x[1] * x.sum(), False),
        (lambda x: (x[0] * x[1]) ** 2, False),
        (lambda x: np.sum(x[:2] ** np.array([2, 3])), False),
        (lambda x: x[0] ** x[2], False),
        (lambda x: 2 ** x[0], False),
        (lambda x: x[2] / x[1], False),
        (lambda x: abs(x[0]), False),
        (lambda x: np.where(x[0] > 0, x[2], 0), False),
        (lambda x: np.exp(x[::-1][2]), False),
    ],
)
def test_a_record_is_quadratic_in_the_first_two_variables_only_if_it_is(cost, expected):
    tape = record(cost, np.array([0.3, 0.5, 0.7]))
    assert not tape.reason and is_quadratic(tape, range(2)) is expected


@pytest.mark.parametrize("least", [1e-3, -1e-3])
@pytest.mark.parametrize("is_given", [False, True])
def test_a_quadratic_is_convex_only_if_its_least_curvature_is_positive(least, is_given):
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]
    H = turn * [least, 1, 2, 3, 4, 5] @ turn.T
    gradients = [lambda x: 2 * H @ x] if is_given else None
    game = kf.Game([lambda x: x @ H @ x], kf.Box(-np.ones(6), 1), gradients=gradients)
    assert kf.certify(game, np.zeros(6)).stationary_only is (least < 0)


def test_a_convex_quadratic_is_proved_so_without_spot_checks():
    calls = []

    def cost(x):
        calls.append(x)
        return (x - 1) @ (x - 1)

    assert kf.solve(kf.Game([cost], kf.Box(np.zeros(50)))).success
    assert len(calls) < 10


def test_a_record_that_misses_a_second_valley_does_not_excuse_the_scan():
    def cost(x):
        dip = 900 * np.exp(-((x[0] - 11) ** 2) / 20) if isinstance(x, np.ndarray) else 0
        return x[0] ** 2 - dip * (x[0] > 1 if isinstance(x, np.ndarray) else 0)

    game = kf.Game([cost], gradients=[lambda x: 2 * x])
    assert kf.certify(game, [0.0]).stationary_only
