"""A false `holds` is the worst fault. It takes a false fact, or a false check of the weights."""

from fractions import Fraction
from functools import partial

import numpy as np
import pytest

import kyfan as kf
from kyfan.analysis import proof_examples
from kyfan.analysis.proof_certificate import Fact, verify
from kyfan.analysis.proof_classes import ProblemClass
from kyfan.analysis.proof_problem import SymbolicProblem, Transcript, all_facts
from kyfan.analysis.proof_symbols import Symbols
from kyfan.analysis.rationals import rational
from kyfan.methods import Cuts

# Tight lemmas, for the step λ = t/L. Each returns its sides and one of its squares.


def gradient(p, x, s, t, L):
    return p.square(p.prox()(x, x, t / L) - s), (1 - t + t * t) * p.square(x - s), p.square(x - s)


def tseng(p, x, s, t, L):
    y = p.prox()(x, x, t / L)
    z = y - t / L * p.drift(x, y)
    return p.square(z - s), p.square(x - s) - (1 - t * t) * p.square(x - y), p.square(x - y)


def cocoercive(p, x, s, t, L):
    change = p.square(p.drift(s, x) / L)
    return p.square(p.prox()(x, x, t / L) - s), p.square(x - s) - t * (2 - t) * change, change


def extragradient(p, x, s, t, L):
    y = p.prox()(x, x, t / L)
    z = p.prox()(y, x, t / L)
    return p.square(z - s), p.square(x - s), p.square(x - s)


def holder(p, x, s, t, L):
    return p.square(p.prox()(x, x, t / L) - x), t * t, t * t


TIGHT = {
    gradient: lambda L: {"strongly monotone": L / 2, "Lipschitz continuous": L},
    tseng: lambda L: {"monotone": True, "Lipschitz continuous": L},
    cocoercive: lambda L: {"cocoercive": 1 / L},
    extragradient: lambda L: {"pseudomonotone": True, "Lipschitz type": L / 2},
    holder: lambda L: {"Hölder in y": (L, 1)},
}


def verdict(tight, t, L, error=0, scale=1):
    def lemma(problem, x, solution):
        left, right, square = tight(problem, x, solution, t, L)
        return scale * left, scale * (right - error * square)

    return kf.prove(lemma, TIGHT[tight](L)).verdict


@pytest.fixture
def no_search(monkeypatch):
    monkeypatch.setattr(proof_examples, "TRIALS", 0)


@pytest.mark.parametrize("tight", TIGHT)
@pytest.mark.parametrize("t", ["0.3", "0.137", "1/7"])
@pytest.mark.parametrize("L", ["1", "2.3e-9", "7e8"])
def test_a_tight_lemma_holds_in_any_units(tight, t, L):
    assert verdict(tight, Fraction(t), Fraction(L)) == "holds"


@pytest.mark.parametrize("tight", TIGHT)
@pytest.mark.parametrize("error", ["1e-4", "1e-8", "1e-13", "1e-40"])
@pytest.mark.parametrize(("L", "scale"), [("1", "1"), ("1e-9", "1e-30")])
def test_a_tight_lemma_made_false_by_a_hair_is_not_proved(tight, error, L, scale, no_search):
    numbers = map(Fraction, ("0.3", L, error, scale))
    assert verdict(tight, *numbers) == "undecided"


@pytest.mark.parametrize("tight", [gradient, tseng, cocoercive, extragradient])
def test_one_that_is_false_by_a_millionth_is_refuted_at_any_scale(tight):
    assert verdict(tight, 0.3, 1e-6, error=1e-6, scale=1e-30) == "fails"


@pytest.mark.parametrize("tight", TIGHT)
def test_the_search_refutes_no_tight_lemma(tight, monkeypatch):
    monkeypatch.setattr("kyfan.analysis.proof.find_certificate", lambda *_: None)
    assert verdict(tight, 0.3, 0.1) == "undecided"


def test_a_lemma_that_is_false_only_near_the_solution_is_not_proved(no_search):
    def lemma(p, x, s, shift):
        return p.square(p.prox()(x, x, 0.3) - s) + shift, 2 * p.square(x - s)

    def powers(p, x, s):
        return p.norm(x - s), 1e9 * p.square(x - s)

    for false in partial(lemma, shift=1e-30), powers:
        assert kf.prove(false, TIGHT[gradient](1)).verdict == "undecided"


def test_a_float_is_read_as_the_number_meant_and_the_proof_says_so():
    assert [rational(x) for x in (1 - 0.8, 1 / 3, 0.1 * 3, 1e-9 / 7)] == [
        Fraction(1, 5),
        Fraction(1, 3),
        Fraction(3, 10),
        Fraction(1, 7 * 10**9),
    ]
    assert rational(1 - 1e-15) < 1
    proof = kf.prove(lambda p, x, s: (0.2 * p.square(x), (1 - 0.8) * p.square(x)), {})
    assert proof.verdict == "holds" and "reads 0.19999999999999996 as 0.2" in proof.evidence


def test_the_exact_check_rejects_each_kind_of_wrong_certificate():
    symbols = Symbols()
    a, b, f = symbols.new_point("a"), symbols.new_point("b"), symbols.new_value("f")
    aa, ab, bb = symbols.inner(a, a), symbols.inner(a, b), symbols.inner(b, b)
    tiny, fact = Fraction(1, 10**50), Fact(f, "f ≥ 0")
    assert verify(aa - 2 * ab + bb + f, [(Fraction(1), fact)])
    assert verify(aa - (2 + tiny) * ab + bb, []) is None
    assert verify(aa + tiny * ab, []) is None
    assert verify(aa - tiny, []) is None
    assert verify(aa + f, [(1 + tiny, fact)]) is None
    assert verify(-f, [(Fraction(-1), fact)]) is None


# On [−1, 1]³: a turning operator, a cost with kinks, and an operator that saturates.
TURN = np.array([[1.0, 2, 0], [-2, 1, 0], [0, 0, 1]])
PARTS = kf.Affine(TURN, [4, -1, 0.2]), kf.Separable(np.abs, np.sign), kf.Operator(np.tanh)
ITS_CLASS = {
    "strongly monotone": 1,
    "strongly pseudomonotone": 1,
    "Lipschitz type": (1, 2.7),
    "parts": [
        {"Lipschitz continuous": 2.24, "cocoercive": 0.2, "product Lipschitz type": 2.24},
        {"Hölder in x": (1.74, 1), "Hölder in y": (3.3, 0.5), "monotone": True},
        {"Hölder continuous": (1.7, 0.75), "Hölder in y": (1.4, 1)},
    ],
}


def walk(problem, x):
    """Every kind of operation. Returns the points and vectors that are new symbols, by name."""
    first, second, _ = problem.split()
    y1 = first.prox()(x, x, 0.3)
    y2 = second.prox()(y1, x, 0.4)
    z = (x + 3 * y2) / 4
    g1 = problem.field(z)
    y3 = Cuts(problem).add(g1, z).project(x)
    return {"x": x, "y1": y1, "y2": y2, "y3": y3, "g1": g1}


def values_of(record, problem, named):
    """What each symbol is on a real problem."""
    symbols, parts, values = record.symbols, problem.split(), {0: 1.0}
    points = {id(point): point for point in record.points.values()}
    operators = {max(v.terms): key for key, v in record.fields.items()}

    def real(point):
        return sum(float(c) * values[i] for i, c in point.terms.items())

    for i, mixture in symbols.in_named_points.items():
        if i in operators:
            named[symbols.names[i]] = parts[operators[i][0]].field(real(points[operators[i][1]]))
        values[i] = sum(float(c) * named[symbols.names[j]] for j, c in mixture.items())
    for i, (v, power) in symbols.powers.items():
        values[i] = np.linalg.norm(real(v)) ** float(power)
    for (part, a, b), value in record.values.items():
        if part == 1 and value.terms:
            values[next(iter(value.terms))[0]] = parts[1].value(real(points[a]), real(points[b]))
    return values


def test_every_fact_is_true_of_a_real_problem_of_the_class(monkeypatch):
    problem = kf.Problem(kf.Sum(*PARTS), kf.Box(-1, [1, 1, 1]))
    solution = kf.solve(problem, tol=1e-11).x
    record = Transcript(ProblemClass.read(ITS_CLASS, "on C"))
    walk(SymbolicProblem(record), record.start)
    # Of the points, only x* is known to lie in the cut. Trying the others would take seconds.
    monkeypatch.setattr(
        "kyfan.analysis.proof_problem._is_in_cut", lambda record, z, *_: z is record.solution
    )
    facts = all_facts(record, record.symbols.number(0))
    assert len({fact.reason for fact in facts}) == 20
    for x in np.random.default_rng(0).uniform(-1, 1, (5, 3)):
        values = values_of(record, problem, {"x*": solution, **walk(problem, x)})
        for fact in facts:
            terms = fact.expression.terms.items()
            total = sum(
                float(c) * (np.dot(values[k[0]], values[k[1]]) if len(k) == 2 else values[k[0]])
                for k, c in terms
            )
            assert (abs(total) if fact.is_equality else -total) < 1e-7, fact.statement
