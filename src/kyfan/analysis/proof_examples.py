"""A lemma on real problems: at one point, and in a search of the plane for a counterexample."""

import cmath
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from kyfan._numerics.arrays import Vector
from kyfan.analysis import proof_classes as classes
from kyfan.analysis.findings import Property
from kyfan.analysis.proof_classes import Constants, ProblemClass, Where
from kyfan.core.bifunction import Sum
from kyfan.core.problem import Problem
from kyfan.core.run import Run
from kyfan.core.sets import Box
from kyfan.core.terms import Affine, Quadratic
from kyfan.errors import EmptySetError, InputError, SubproblemError

#: lemma(problem, x, solution) returns (left, right), and claims left ≤ right.
Lemma = Callable[..., tuple[Any, Any]]
#: How many problems a search tries, and how many draws may go into finding each.
TRIALS, _DRAWS = 400, 30
#: A violation counts if it is above this, relative to the terms. The problems of a search have
#: their prox steps in closed form, and so err by a few units of 1e-16.
SEARCH_ERROR = 1e-12
#: This factor keeps a rounded number from leaving the class.
_JUST_BELOW = 1 - 1e-14


class Measured(float):
    """A number with the size of the terms that went into it, which bounds its rounding error."""

    size: float
    __array_priority__ = 1.0

    def __new__(cls, value: float, size: float) -> "Measured":
        number = super().__new__(cls, value)
        number.size = max(size, abs(value))
        return number

    def __add__(self, other: Any) -> Any:
        return _measured(float(self) + _plain(other), lambda: self.size + size_of(other))

    def __mul__(self, other: Any) -> Any:
        return _measured(
            float(self) * _plain(other),
            lambda: self.size * abs(float(other)) + abs(float(self)) * size_of(other),
        )

    def __truediv__(self, other: Any) -> Any:
        return self * (1 / _plain(other))

    def __neg__(self) -> "Measured":
        return Measured(-float(self), self.size)

    def __abs__(self) -> "Measured":
        return Measured(abs(float(self)), self.size)

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __pow__(self, exponent: Any) -> Any:  # type: ignore[override]
        value = float(self) ** exponent
        return _measured(value, lambda: abs(value) * self.size / abs(float(self)) if self else 0)

    __radd__, __rmul__ = __add__, __mul__


def size_of(number: Any) -> float:
    return number.size if isinstance(number, Measured) else abs(float(number))


def _plain(number: Any) -> Any:
    return float(number) if isinstance(number, float | Fraction) else number


def _measured(value: Any, size: Callable[[], float]) -> Any:
    return value if isinstance(value, np.ndarray) else Measured(value, size())


class Outcome(NamedTuple):
    """The two sides of a lemma at a point."""

    left: float
    right: float
    #: (left − right) relative to the size of the terms.
    excess: float
    #: The same for the hypothesis of the lemma that is nearest to being broken.
    hypothesis_excess: float
    points: dict[str, Vector]


class LemmaCall:
    """The points that one call of a lemma on a real problem has drawn, and its hypotheses."""

    def __init__(self, x: Vector, solution: Vector, seed: int) -> None:
        self.points = {"x": x, "solution": solution}
        self.random = np.random.default_rng(seed)
        self.hypothesis_excess = -math.inf
        #: The size of the points. A difference of two has a rounding error in proportion to it.
        self.radius = 0.0


class RealProblem(Run):
    """A real problem with the operations of a lemma. Its numbers carry the size of their terms."""

    def __init__(self, problem: Problem, n: int) -> None:
        super().__init__(problem, n)
        self.call = LemmaCall(np.zeros(n), np.zeros(n), 0)

    def sides(
        self, lemma: Lemma, x: Vector, solution: Vector, seed: int, radius: float = 0
    ) -> Outcome:
        """Run the lemma at x. The seed fixes its arbitrary points and vectors.

        Errors in the points are taken relative to their own size, plus any `radius`.
        """
        self.call = call = LemmaCall(x, solution, seed)
        call.radius = radius + Run.norm(self, x) + Run.norm(self, solution)
        left, right = two_sides(lemma(self, x.copy(), solution.copy()))
        excess = _excess(left, right)
        return Outcome(float(left), float(right), excess, call.hypothesis_excess, call.points)

    def inner(self, u: Vector, v: Vector) -> float:
        a, b = Run.norm(self, u), Run.norm(self, v)
        return Measured(super().inner(u, v), a * b + self.call.radius * (a + b))

    def norm(self, v: Vector) -> float:
        length = super().norm(v)
        return Measured(length, length + self.call.radius)

    def value(self, x: Vector, y: Vector) -> float:
        gradients = Run.norm(self, self.field(x, y)) + Run.norm(self, self.field(x))
        return Measured(super().value(x, y), gradients * size_of(self.norm(y - x)))

    def defect(self, x: Vector, y: Vector, z: Vector) -> float:
        terms = self.value(x, z) - self.value(x, y) - self.value(y, z)
        return Measured(super().defect(x, y, z), size_of(terms))

    def split(self, groups: Sequence[Sequence[int]] | None = None) -> list[Problem]:
        parts = [RealProblem(part, self.region.size) for part in super().split(groups)]
        for part in parts:
            part.call = self.call
        return [*parts]

    def square(self, v: Vector) -> float:
        return self.inner(v, v)

    def any_point(self, name: str = "u") -> Vector:
        return self._keep(name, self.project(self.call.points["solution"] + self._draw()))

    def any_vector(self, name: str = "v") -> Vector:
        return self._keep(name, self._draw())

    def assume(self, left: float, right: float, name: str = "") -> None:
        self.call.hypothesis_excess = max(self.call.hypothesis_excess, _excess(left, right))

    def _draw(self) -> Vector:
        x, solution = self.call.points["x"], self.call.points["solution"]
        spread = Run.norm(self, x - solution) * 10 ** self.call.random.uniform(-1, 0.5)
        return spread * self.call.random.standard_normal(x.size)

    def _keep(self, name: str, point: Vector) -> Vector:
        points = self.call.points
        points[f"{name}_{len(points)}" if name in points else name] = point
        return point.copy()


def two_sides(returned: Any) -> tuple[Any, Any]:
    if not isinstance(returned, tuple | list) or len(returned) != 2:
        raise InputError("A lemma returns two numbers, left and right, and claims left ≤ right.")
    return returned[0], returned[1]


def _excess(left: Any, right: Any) -> float:
    size = size_of(left) + size_of(right)
    return (float(left) - float(right)) / size if size else 0.0


class Rotation(NamedTuple):
    """f(x, y) = ⟨mx + b, y − x⟩ + q(‖y‖² − ‖x‖²) on the complex plane, where m is a rotation."""

    m: complex
    q: float
    b: complex

    def arguments(self) -> tuple[Any, ...]:
        """Those of `Affine` if q = 0, and else those of `Quadratic`."""
        diagonal, imaginary = self.m.real + self.q, self.m.imag
        matrix, offset = (
            [[diagonal, 0.0 - imaginary], [imaginary, diagonal]],
            [self.b.real, self.b.imag],
        )
        return (matrix, self.q, offset) if self.q else (matrix, offset)


@dataclass(frozen=True)
class Rotations:
    """A sum of `parts` whose solution is 0, on the plane or on its right half, and a start."""

    parts: tuple[Rotation, ...]
    on_half_plane: bool
    x: Vector

    @property
    def problem(self) -> Problem:
        terms = [(Quadratic if part.q else Affine)(*part.arguments()) for part in self.parts]
        f = terms[0] if len(terms) == 1 else Sum(*terms)
        C = Box([0, -np.inf]) if self.on_half_plane else Box()
        return Problem(f, C, start=self.x, solution=[0, 0])

    @property
    def code(self) -> str:
        terms = (f"kf.{'Quadratic' if p.q else 'Affine'}{p.arguments()}" for p in self.parts)
        C = "kf.Box([0, -float('inf')])" if self.on_half_plane else "kf.Box()"
        return f"kf.Problem({' + '.join(terms)}, {C}, start={self.x.tolist()}, solution=[0, 0])"

    def belongs_to(self, assumed: ProblemClass) -> bool:
        """Whether it meets every assumption on the whole plane, and 0 solves it. This is exact."""
        exact: list[list[Any]] = [
            [Fraction(p.m.real + p.q) - Fraction(p.q), p.m.imag, p.q, p.b.real, p.b.imag]
            for p in self.parts
        ]
        rows = [list(map(Fraction, row)) for row in exact]
        total = [sum(column, Fraction(0)) for column in zip(*rows, strict=True)]
        solves = total[4] == 0 and (total[3] >= 0 if self.on_half_plane else total[3] == 0)
        is_linear = all(p.q == 0 or not assumed.is_operator(i) for i, p in enumerate(self.parts))
        pairs = zip([total, *rows], [assumed.whole, *assumed.parts], strict=True)
        return solves and is_linear and all(_meets(row, constants) for row, constants in pairs)


def _meets(row: Sequence[Fraction], constants: Constants) -> bool:
    """f(x, y) + f(y, x) = −Re m ‖x − y‖², and the defect at x, y, z is ⟨m(x − y), z − y⟩."""
    real, imaginary, q, *b = row
    square, offset = real**2 + imaginary**2, b[0] ** 2 + b[1] ** 2

    def holds(name: str, c: Sequence[Fraction]) -> bool:
        match name:
            case Property.MONOTONE | Property.PSEUDOMONOTONE | Property.MINTY_SOLUTION:
                return real >= 0
            case Property.STRONGLY_MONOTONE | Property.STRONGLY_PSEUDOMONOTONE:
                return real >= c[0]
            case Property.LIPSCHITZ_TYPE:
                return square <= 4 * c[0] * c[1]
            case Property.LIPSCHITZ | classes.PRODUCT_TYPE:
                return square <= c[0] ** 2
            case Property.COCOERCIVE:
                return real >= c[0] * square
            case classes.HOLDER:
                return square <= (c[0] ** 2 if c[1] == 1 else 0)
            case classes.HOLDER_IN_X | classes.HOLDER_IN_Y:
                return square == q == 0 and offset <= (c[0] ** 2 if c[1] == 1 else 0)
        return name == classes.OPERATOR

    return q >= 0 and all(holds(name, values) for name, values in constants.items())


def examples(assumed: ProblemClass, steps: Sequence[float]) -> Iterator[Rotations]:
    """Yield members of the class: first some that attain its constants, then random ones."""
    random = np.random.default_rng(0)
    scale = 1 / max(steps, default=1.0)
    for trial in range(TRIALS):
        is_extreme = trial < TRIALS // 8
        for _ in range(_DRAWS):
            example = _draw(assumed, scale, is_extreme, random)
            if example.belongs_to(assumed):
                yield example
                break


def _draw(assumed: ProblemClass, scale: float, is_extreme: bool, random: Any) -> Rotations:
    on_half_plane = (
        not is_extreme and assumed.where != Where.UNCONSTRAINED and random.random() < 0.4
    )
    radius = 1.0 if is_extreme else float(f"{10 ** random.uniform(-3, 3):.1g}")
    x = radius * (
        1 if is_extreme else _two_decimals(cmath.exp(1j * random.uniform(-math.pi, math.pi)))
    )
    if on_half_plane and assumed.where == Where.ON_C:
        x = complex(abs(x.real), x.imag)
    parts = []
    for i, own in enumerate(assumed.parts):
        constants = {**assumed.whole, **own}
        limits = [
            _rounded_down(c[0]) for name, c in constants.items() if name.startswith("Hölder in")
        ]
        if limits:
            m, q, b = 0j, 0.0, min(limits) * random.choice([-1, 0, 1, 1j])
        else:
            m, b = _rotation(constants, scale, is_extreme, random), 0j
            has_cost = not (is_extreme or assumed.is_operator(i)) and random.random() < 0.3
            q = 2.0 ** round(math.log2(scale) + random.uniform(-3, 3)) if has_cost else 0.0
        parts.append(Rotation(m, q, complex(b)))
    multiplier = float(f"{scale * radius * random.exponential():.2g}") if on_half_plane else 0.0
    parts[0] = parts[0]._replace(b=multiplier - sum((part.b for part in parts[1:]), 0j))
    return Rotations(tuple(parts), on_half_plane, np.array([x.real, x.imag]) + 0.0)


def _rotation(constants: Constants, scale: float, is_extreme: bool, random: Any) -> complex:
    """Draw an m that is likely to meet the assumptions, and most often with equality."""
    c = {name: [_rounded_down(v) for v in values] for name, values in constants.items()}
    strong = Property.STRONGLY_MONOTONE, Property.STRONGLY_PSEUDOMONOTONE
    moduli = [-_rounded_down(-constants[name][0]) for name in strong if name in c]
    lengths = [c[name][0] for name in (Property.LIPSCHITZ, classes.PRODUCT_TYPE) if name in c]
    if Property.LIPSCHITZ_TYPE in c:
        c1, c2 = c[Property.LIPSCHITZ_TYPE]
        lengths.append(2 * c1 if c1 == c2 else 2 * math.sqrt(c1 * c2) * _JUST_BELOW)
    beta, gamma = c.get(Property.COCOERCIVE, [0])[0], max(moduli, default=0.0)
    if beta:
        lengths.append(_rounded_down(1 / constants[Property.COCOERCIVE][0]))
    length = min(lengths, default=gamma + float(f"{scale * 10 ** random.uniform(-2, 2):.1g}"))
    if not is_extreme and random.random() < 0.4:
        length = float(f"{random.uniform(min(gamma, length), length):.3g}")
    least = max(gamma, min(beta * length**2 / _JUST_BELOW, length))
    if not (moduli or beta) and random.random() < 0.3:
        least = -length
    real = float(random.choice([least, length, _two_decimals(random.uniform(-1, 1)).real * length]))
    imaginary = math.sqrt(max(length**2 - real**2, 0)) * (_JUST_BELOW if real else 1)
    return complex(real, imaginary if random.random() < 0.9 else 0)


def _rounded_down(bound: Fraction) -> float:
    """The greatest float that is at most the bound."""
    return float(bound) if float(bound) <= bound else math.nextafter(float(bound), -math.inf)


def _two_decimals(z: complex) -> complex:
    return complex(round(z.real, 2), round(z.imag, 2))


def outcomes(
    lemma: Lemma, assumed: ProblemClass, steps: Sequence[float]
) -> Iterator[tuple[Rotations, Outcome]]:
    """The lemma on each example at which its own hypotheses hold beyond rounding."""
    for seed, example in enumerate(examples(assumed, steps)):
        try:
            outcome = RealProblem(example.problem, 2).sides(lemma, example.x, np.zeros(2), seed)
        except (EmptySetError, SubproblemError):  # The lemma's cuts leave no point here.
            continue
        if outcome.hypothesis_excess < -SEARCH_ERROR:
            yield example, outcome
