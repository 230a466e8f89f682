"""`prove` and `worst_case` as a user meets them. Expected values are closed forms, or PEPit's."""

from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import partial

import numpy as np
import pytest

import kyfan as kf
from benchmarks import proofs as beside_pepit
from kyfan.methods import Cuts, Iterate, Method

M = kf.methods
OF_TYPE = {"pseudomonotone": True, "Lipschitz type": (0.5, 0.5)}
LIPSCHITZ = {"monotone": True, "Lipschitz continuous": 1}
STRONG = {"strongly monotone": 0.5, "Lipschitz continuous": 1}
BOX = kf.Problem(kf.Affine([[2, 1], [-1, 1]], [-3, 0]), kf.Box(0, 5))


def extragradient(problem, x, solution, step=0.8, gain=0.2):
    prox, square = problem.prox(), problem.square
    y = prox(at=x, center=x, step=step)
    z = prox(at=y, center=x, step=step)
    return square(z - solution), square(x - solution) - gain * (square(x - y) + square(y - z))


def test_the_extragradient_lemma_has_its_textbook_proof():
    proof = kf.prove(extragradient, OF_TYPE)
    assert proof.verdict == "holds" and proof and proof.margin == 0
    assert proof.parameters == {"step": Fraction(4, 5), "gain": Fraction(1, 5)}
    assert proof.weights["f(y1, x*) ≤ 0"] == Fraction(8, 5)
    assert sorted(proof.weights.values()) == [Fraction(8, 5), Fraction(8, 5), 2, 2]
    assert "1.6 × [f(y1, x*) ≤ 0]  (pseudomonotone)" in str(proof)


def test_the_margin_is_part_of_the_slack():
    def lemma(problem, x, solution):
        return problem.square(problem.prox()(x, x, 0.3) - solution), problem.square(x - solution)

    assert 0 < kf.prove(lemma, STRONG).margin <= 1 - 0.79


def test_a_counterexample_runs_and_meets_the_assumptions():
    proof = kf.prove(partial(extragradient, gain=0.6), OF_TYPE)
    assert proof.verdict == "fails" and not proof
    problem, x = eval(str(proof).splitlines()[-1]), proof.counterexample["x"]
    diagnosis = kf.diagnose(problem)
    assert diagnosis["pseudomonotone"].verdict == "holds"
    assert diagnosis["Lipschitz type"].constant <= 0.5 + 1e-12
    assert kf.certify(problem, problem.solution).residual < 1e-14
    y = problem.prox()(x, x, 0.8)
    z = problem.prox()(y, x, 0.8)
    assert proof.sides == pytest.approx(
        (z @ z, x @ x - 0.6 * ((x - y) @ (x - y) + (y - z) @ (y - z)))
    )
    assert proof.sides[0] > proof.sides[1]


def test_what_is_neither_proved_nor_refuted_is_undecided():
    """It is false, but only for an f that is pseudomonotone and not monotone."""

    def lemma(problem, x, solution):
        y = problem.any_point()
        return problem.value(x, y) + problem.value(y, x), 0

    assert kf.prove(lemma, {"monotone": True}).verdict == "holds"
    assert kf.prove(lemma, {"pseudomonotone": True}).verdict == "undecided"


@pytest.mark.parametrize(
    ("method", "assumptions", "iterations", "expected"),
    [
        (M.ProximalGradient(0.3), STRONG, 1, 1 - 2 * 0.3 * 0.5 + 0.3**2),
        (M.ProximalGradient(0.3), STRONG, 3, 0.79**3),
        (M.ProximalGradient([0.5, 1]), STRONG, 2, 0.75),
        (M.ProximalGradient(0.3), LIPSCHITZ, 2, 1.09**2),
        (M.ProximalGradient(3), {"cocoercive": 1}, 1, 4),
        (M.ProximalGradient(1), {"inverse strongly monotone": 0.5}, 1, 1),
        (M.ForwardBackwardForward(2), LIPSCHITZ, 1, 1 - 2**2 + 2**4),
        (M.Inertial(M.ProximalGradient(0.3)), STRONG, 1, 0.79),
    ],
)
def test_worst_cases_meet_their_closed_forms(method, assumptions, iterations, expected):
    found = kf.worst_case(method, assumptions, iterations, where="unconstrained")
    assert expected - 1e-12 <= found.value <= expected * (1 + 1e-6)
    assert found.attained == pytest.approx(expected)
    assert found.proof.verdict == "holds"


def test_a_prox_step_of_a_bifunction_contracts_by_the_known_factor():
    assumptions = {"strongly pseudomonotone": 1, "Lipschitz type": (1, 0.25)}
    found = kf.worst_case(M.ProximalGradient(0.5), assumptions)
    assert found.attained <= found.value == pytest.approx(1 / (1 + 2 * 0.5 * (1 - 0.25)))


def test_with_no_lipschitz_condition_there_is_no_bound():
    found = kf.worst_case(M.ProximalGradient(0.5), {"monotone": True})
    assert found.value == np.inf and found.proof.verdict == "undecided"


@pytest.mark.parametrize("work", [*beside_pepit.WORKS[:3], ("extragradient", 2, True)])
def test_worst_cases_agree_with_pepit(work):
    pytest.importorskip("PEPit")
    assert beside_pepit.ours(*work) == pytest.approx(beside_pepit.theirs(*work), rel=1e-5)


@dataclass(frozen=True)
class Own(Method):
    """A user's method, whose one iteration is the given function."""

    advance: object

    def iterates(self, problem, x):
        while True:
            x = self.advance(problem, x)
            yield Iterate(x)


def test_a_users_own_method_is_bounded():
    """Half of a step of 0.6 is a step of 0.3."""
    method = Own(lambda p, x: (x + p.project(x - np.float64(0.6) * p.field(x))) / 2)
    assert kf.worst_case(method, STRONG, where="unconstrained").value == pytest.approx(0.79)


def swallowing(problem, x):
    with suppress(Exception):
        if problem.norm(x) > 1:
            return 2 * x
    return x


def in_place(problem, x):
    x *= 2
    return x


@pytest.mark.parametrize(
    ("method", "reason"),
    [
        (M.Extragradient(), "branches on its iterates"),
        (M.Extragradient(M.Armijo()), "branches on its iterates"),
        (M.CuttingProjection(), "branches on its iterates"),
        (Own(swallowing), "branches on its iterates"),
        (Own(lambda p, x: x if x == 0 else 2 * x), "branches on its iterates"),
        (Own(lambda p, x: x / p.norm(x)), "depends on the iterates"),
        (Own(lambda p, x: x / x.size), "coordinates"),
        (Own(lambda p, x: np.array([1.0, 2.0]) * x), "must be one number"),
        (Own(lambda p, x: x + 1), "no coordinates"),
        (Own(lambda p, x: 2 * x if p.is_operator else x), "whether f is an operator"),
        (Own(lambda p, x: p.prox(over=kf.Box(0, 1))(x, x, 1)), "another set"),
        (Own(in_place), "in place"),
        (M.Ergodic(0.1, np.eye(2)), "metric"),
    ],
)
def test_what_symbols_cannot_follow_is_refused_with_the_reason(method, reason):
    with pytest.raises(kf.NotApplicableError, match=rf"{reason}.*along=solve"):
        kf.worst_case(method, OF_TYPE)


def test_a_splitting_method_needs_the_parts_stated():
    """The sum says nothing of its parts, so the bound for one part would be false."""
    with pytest.raises(kf.InputError, match="state its parts"):
        kf.worst_case(M.Splitting(0.3), STRONG)
    assert kf.worst_case(M.Splitting(0.3), {**STRONG, "parts": [{}, {}]}).value == np.inf


def test_the_assumptions_say_nothing_outside_c():
    tseng = M.ForwardBackwardForward(0.5)
    assert kf.worst_case(tseng, LIPSCHITZ, 1).value == 1
    twice = kf.worst_case(tseng, LIPSCHITZ, 2)
    assert twice.value == np.inf and 'where="everywhere"' in twice.proof.evidence
    assert kf.worst_case(tseng, LIPSCHITZ, 2, where="everywhere").value == 1


def test_an_adaptive_step_is_proved_from_what_it_guarantees():
    def lemma(problem, x, solution, guaranteed):
        prox, square = problem.prox(), problem.square
        y = prox(x, x, 3)
        z = prox(y, x, 3)
        if guaranteed:
            problem.assume(2 * 3 * problem.defect(x, y, z), 0.9 * (square(x - y) + square(z - y)))
        return square(z - solution), square(x - solution) - 0.1 * square(x - y)

    found = [kf.prove(partial(lemma, guaranteed=g), {"monotone": True}) for g in (True, False)]
    assert [proof.verdict for proof in found] == ["holds", "fails"]


def test_contradictory_hypotheses_prove_nothing():
    def lemma(problem, x, solution):
        problem.assume(problem.square(x - solution), -1)
        return problem.square(x), 0

    proof = kf.prove(lemma, {})
    assert proof.verdict == "undecided" and "contradict" in proof.evidence


@pytest.mark.parametrize(("assumptions", "verdict"), [({"monotone": True}, "holds"), ({}, "fails")])
def test_a_projection_on_a_cut_is_used_only_where_the_cut_keeps_the_solution(assumptions, verdict):
    def lemma(problem, x, solution):
        z = problem.any_point("z")
        new = Cuts(problem).add(problem.field(z), z).project(x)
        return problem.norm(new - solution), problem.norm(x - solution)

    assert kf.prove(lemma, assumptions).verdict == verdict


@pytest.mark.parametrize(
    ("assumptions", "message"),
    [
        ({"quasimonotone": True}, "cannot use 'quasimonotone'"),
        ({"Lipschitz continuous": True}, "takes L"),
        ({"monotone": 1}, "takes True"),
        ({"Hölder in x": (1, 2)}, "must lie in"),
        ({"Lipschitz continuous": -1}, "must lie in"),
        ({"strongly monotone": 2, "Lipschitz continuous": 1}, "γ is at most L"),
        ({"convex in y": False}, "cannot be dropped"),
        ({"parts": {"monotone": True}}, "must be a list"),
        (["monotone"], "must be a dict"),
    ],
)
def test_bad_assumptions_are_named(assumptions, message):
    with pytest.raises(kf.InputError, match=message):
        kf.prove(extragradient, assumptions)


def test_a_lemma_must_return_two_sides_and_a_proof_must_be_small():
    with pytest.raises(kf.InputError, match="returns two numbers"):
        kf.prove(lambda problem, x, solution: problem.square(x), {})
    with pytest.raises(kf.InputError, match="at most 16 points"):
        kf.worst_case(M.Extragradient(0.3), LIPSCHITZ, 1000)


def test_a_lemma_is_checked_along_a_run_with_that_runs_steps():
    """The accepted step of the adaptive method leaves 1 − 0.9 of each square."""
    run = kf.solve(BOX, [5, 0], method=M.AdaptiveExtragradient(), trace=True)
    proof = kf.prove(partial(extragradient, gain=0.1), along=run)
    assert proof.verdict == "supported" and f"{run.nit} of the {run.nit}" in proof.evidence
    wrong = kf.prove(partial(extragradient, gain=50), along=run)
    assert wrong.verdict == "fails" and wrong.counterexample["x"].tolist() == [5, 0]
    with pytest.raises(kf.InputError, match="trace=True"):
        kf.prove(extragradient, along=kf.solve(BOX))


def test_a_solution_stated_in_few_digits_refutes_no_true_lemma():
    problem = kf.Problem(kf.Affine(3, [-1]), solution=[0.33])
    run = kf.solve(problem, [5], method=M.Extragradient(0.1), trace=True)
    assert kf.prove(partial(extragradient, gain=0.7), along=run).verdict == "supported"


def test_rounding_along_a_run_refutes_no_identity():
    def identity(problem, x, solution):
        y = problem.prox()(x, x, 0.1)
        parts = problem.square(x - y) + 2 * problem.inner(x - y, y - solution)
        return problem.square(x - solution) - problem.square(y - solution) - parts, 0

    far = kf.Problem(kf.Affine(1, [-1e6, 3e6]))
    run = kf.solve(far, [0, 0], method=M.ProximalGradient(0.3), trace=True)
    assert kf.prove(identity, along=run).verdict == "supported"


def test_a_proof_takes_the_spellings_that_a_diagnosis_takes():
    def minty(problem, x, solution):
        return problem.value(x, solution), 0

    diagnosis = kf.diagnose(kf.Problem(kf.Affine(1, [0])))
    assert diagnosis["Pseudo-monotone"] and diagnosis["Lipschitz", 1]
    assert kf.prove(minty, {"Pseudo-monotone": True, "Lipschitz": 1}).verdict == "holds"
    assert kf.prove(minty, {"Lipschitz": 1}).verdict == "fails"
