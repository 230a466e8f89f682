"""The step bound of each built-in method with a fixed step, as docs/methods.md lists it.

Each is proved at the bound and at a half and a tenth of it, and is not proved beyond it.
"""

from fractions import Fraction
from functools import partial
from itertools import islice

import numpy as np
import pytest

import kyfan as kf
from kyfan.analysis import proof_examples
from kyfan.methods import Cuts

M = kf.methods
TYPES = [{"pseudomonotone": True, "Lipschitz type": c} for c in ((0.5, 0.5), (2, 0.25), (0.25, 2))]
LIPSCHITZ = [{"monotone": True, "Lipschitz continuous": L} for L in (1, 4)]
PSEUDO = [{"pseudomonotone": True, "Lipschitz continuous": L} for L in (1, 4)]
COCOERCIVE = [{"inverse strongly monotone": beta} for beta in (1, 0.25)]
STRONG = [{"strongly monotone": g, "Lipschitz continuous": L} for g, L in ((0.5, 1), (1, 4))]


def fejer(kind):
    """The method's own iteration does not move away from a solution."""

    def lemma(problem, x, solution, step):
        new = next(kind(float(step)).iterates(problem, x)).x
        return problem.square(new - solution), problem.square(x - solution)

    return lemma


def half_space_step(problem, x, step, factor=1):
    """`SubgradientExtragradient`, whose code branches on whether its normal is negligible."""
    y = problem.prox()(x, x, step)
    cut = Cuts(problem).add(x - step * problem.field(x) - y, y)
    return problem.prox(over=kf.Box())(y, x, factor * step, cut.half_spaces)


def half_space(problem, x, solution, step, factor=1):
    new = half_space_step(problem, x, step, factor)
    return problem.square(new - solution), problem.square(x - solution)


def popov_step(problem, x, before, step):
    y = problem.prox()(before, x, step)
    return problem.prox()(y, x, step), y


def popov(problem, x, solution, step, c1):
    """‖x − x*‖² + 4λc₁‖x − y‖² does not grow, from any earlier y."""
    square, before = problem.square, problem.any_point("y0")
    new, y = popov_step(problem, x, before, step)
    weight = 4 * step * c1
    return (
        square(new - solution) + weight * square(new - y),
        square(x - solution) + weight * square(x - before),
    )


def popov_for_operators(problem, x, solution, step):
    """‖x − x*‖² + ‖x − y‖² does not grow, once x and y come from an iteration."""
    x, y = popov_step(problem, x, problem.any_point("y0"), step)
    new, ahead = popov_step(problem, x, y, step)
    square = problem.square
    return square(new - solution) + square(new - ahead), square(x - solution) + square(x - y)


def reflected_step(problem, x, before, step):
    return problem.prox()(x, x - step * problem.drift(before, x), step), x


def reflected(problem, x, solution, step):
    """‖x − x*‖² − 2λ⟨F(x) − F(x⁻), x − x*⟩ + ½‖x − x⁻‖² does not grow, from any earlier x⁻."""

    def energy(x, before):
        turn = 2 * step * problem.inner(problem.drift(before, x), x - solution)
        return problem.square(x - solution) - turn + problem.square(x - before) / 2

    before = problem.any_point("x0")
    return energy(*reflected_step(problem, x, before, step)), energy(x, before)


def contraction(problem, x, solution, step):
    """⟨x − x*, d⟩ ≥ ⟨x − y, d⟩ ≥ 0 for `ProjectionContraction`'s d. The second needs the bound."""
    y = problem.prox()(x, x, step)
    return 0, problem.inner(x - y, x - y + step * problem.drift(x, y))


def constants(assumptions):
    values = [value for value in assumptions.values() if value is not True]
    return [Fraction(c) for c in np.ravel(values).tolist()]


BOUNDS = {
    "proximal-gradient": (fejer(M.ProximalGradient), STRONG, "on C", lambda g, L: 2 * g / L**2),
    "extragradient": (fejer(M.Extragradient), TYPES, "on C", lambda *c: 1 / (2 * max(c))),
    "general-extragradient": (
        fejer(M.GeneralExtragradient),
        TYPES,
        "on C",
        lambda *c: 1 / (4 * max(c)),
    ),
    "subgradient-extragradient": (half_space, PSEUDO, "everywhere", lambda L: 1 / L),
    "forward-backward-forward": (
        fejer(M.ForwardBackwardForward),
        LIPSCHITZ,
        "everywhere",
        lambda L: 1 / L,
    ),
    "cocoercive": (fejer(M.ProximalGradient), COCOERCIVE, "on C", lambda beta: 2 * beta),
    "second factor 1.5": (
        partial(half_space, factor=Fraction(3, 2)),
        PSEUDO,
        "everywhere",
        lambda L: 1 / (3 * L),
    ),
    "popov for operators": (popov_for_operators, PSEUDO, "on C", lambda L: 1 / (2 * L)),
    "popov": (popov, TYPES, "on C", lambda c1, c2: 1 / (2 * (2 * c1 + c2))),
    "forward-reflected-backward": (reflected, LIPSCHITZ, "on C", lambda L: 1 / (2 * L)),
    "projection-contraction": (contraction, PSEUDO, "everywhere", lambda L: 1 / L),
}
#: These bounds are not sharp for all constants, so their control is three times as long, not 1%.
NOT_SHARP = ("extragradient", "general-extragradient", "popov")


@pytest.mark.parametrize("name", BOUNDS)
def test_the_step_bound_is_proved_and_a_longer_step_is_not(name, monkeypatch):
    monkeypatch.setattr(proof_examples, "TRIALS", 0)
    lemma, classes, where, bound = BOUNDS[name]
    percentages = 10, 50, 100, 300 if name in NOT_SHARP else 101
    for assumptions in classes:
        own = {"c1": constants(assumptions)[0]} if lemma is popov else {}
        steps = [bound(*constants(assumptions)) * Fraction(k, 100) for k in percentages]
        found = [kf.prove(partial(lemma, step=s, **own), assumptions, where=where) for s in steps]
        assert [proof.verdict for proof in found] == ["holds"] * 3 + ["undecided"], assumptions


def test_the_extragradient_bound_is_sharp_where_the_constants_are_equal():
    assert kf.worst_case(M.Extragradient(1), TYPES[0]).value == 1
    assert kf.prove(partial(fejer(M.Extragradient), step=1.01), TYPES[0]).verdict == "fails"


def test_the_direction_of_projection_contraction_points_away_from_every_solution():
    def lemma(problem, x, solution):
        y = problem.prox()(x, x, 0.5)
        d = x - y + 0.5 * problem.drift(x, y)
        return problem.inner(x - y, d), problem.inner(x - solution, d)

    assert kf.prove(lemma, PSEUDO[0], where="everywhere").verdict == "holds"


@pytest.mark.parametrize(
    ("kind", "advance"),
    [
        (M.Popov, popov_step),
        (M.ForwardReflectedBackward, reflected_step),
        (M.SubgradientExtragradient, lambda p, x, _, step: (half_space_step(p, x, step), x)),
    ],
)
def test_a_step_that_a_lemma_restates_is_the_one_that_the_method_takes(kind, advance):
    problem = kf.Problem(kf.Affine([[2, 1], [-1, 1]], [3, -4]), kf.Ball([0, 0], 1))
    x = before = np.array([0.6, 0.0])
    for state in islice(kind(0.1).iterates(problem, x), 10):
        x, before = advance(problem, x, before, 0.1)
        assert state.x == pytest.approx(x)
