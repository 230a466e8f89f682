"""The inequalities that define the properties of f, each with a bound on its rounding error."""

import math
from abc import ABC, abstractmethod

import numpy as np

from kyfan._numerics.arrays import Vector
from kyfan.analysis.diagnosis_domain import Domain, Points, is_true_zero, rounding_error

#: The weight of two negative values in the slack of pseudomonotonicity.
PENALTY = 1e3
#: A solution is taken to be right to this fraction of the set's size.
SOLUTION_ERROR = 1e-6


class Inequality(ABC):
    """An inequality slack ≥ 0, in the values of f at a few points.

    Its best constant, such as the modulus γ, is the least `ratio` of the slack to a squared
    distance between the points.
    """

    #: The names of the points, and of the values of f at them.
    names: tuple[str, ...] = ("x", "y")
    labels: tuple[str, ...] = ("f(x, y)", "f(y, x)")
    #: What the values of a counterexample show.
    violation: str

    def __init__(self, domain: Domain) -> None:
        self.domain = domain

    def arguments(self, points: Points) -> list[Points]:
        """The pairs at which f is evaluated."""
        return [points, points[::-1]]

    @abstractmethod
    def slack(self, values: list[float]) -> float:
        """By how much the inequality is met."""

    def squared_distance(self, points: Points) -> float:
        """The squared distance that the constant multiplies."""
        return self.domain.norm(points[-1] - points[-2]) ** 2

    def is_resolved(self, points: Points) -> bool:
        """Whether the points are far enough apart for a search to compare them."""
        return self.domain.are_apart(points[-2], points[-1])

    def applies(self, points: Points) -> bool:
        """Whether the inequality says anything of these points."""
        return True

    def values(self, points: Points) -> list[float]:
        return [self.domain.value(x, y) for x, y in self.arguments(points)]

    def ratio(self, points: Points, *, with_noise: bool = False) -> float:
        """Slack over squared distance, or ∞ if undefined. `with_noise` adds the rounding error."""
        squared_distance = self.squared_distance(points)
        if not squared_distance:
            return np.inf
        slack = self.slack(self.values(points))
        if with_noise:
            slack += self.noise(points)
        return slack / squared_distance if math.isfinite(slack) else np.inf

    def is_violated(self, points: Points) -> bool:
        """Whether the points violate it by more than rounding could."""
        slack = self.slack(self.values(points))
        return (
            slack < 0
            and self.squared_distance(points) > 0
            and slack < -self.noise(points, thorough=True)
        )

    def noise(self, points: Points, *, thorough: bool = False) -> float:
        """A bound on the rounding error of the slack."""
        length = self.squared_distance(points) ** 0.5
        return float(rounding_error(self.domain, self.values, points, length, thorough).sum())

    def describe(self, points: Points) -> str:
        """The values, with enough digits to show the violation."""
        values = [value + 0.0 for value in self.values(points)]
        lost = np.abs(values).max() / abs(self.slack(values) or np.inf)
        digits = int(np.clip(np.log10(lost + 1) + 3, 6, 15))
        pairs = zip(self.labels, values, strict=True)
        return ", ".join(f"{label} = {value:.{digits}g}" for label, value in pairs)


class Monotone(Inequality):
    """f(x, y) + f(y, x) ≤ 0."""

    violation = "their sum is positive"
    tie = "their sum is not negative, to within rounding"

    def slack(self, values: list[float]) -> float:
        return -(values[0] + values[1])

    def is_tie(self, points: Points, negligible: float) -> bool:
        """Whether equality holds to within rounding, so that any modulus is below `negligible`."""
        values, allowance = self.values(points), negligible * self.squared_distance(points)
        return (
            -allowance < self._margin(values)
            and -self._margin(values) <= self.noise(points) < allowance
        )

    def _margin(self, values: list[float]) -> float:
        return values[0] + values[1]


class Pseudomonotone(Monotone):
    """f(x, y) ≥ 0 implies f(y, x) ≤ 0."""

    violation = "neither is negative, and one is positive"
    tie = "neither is negative, to within rounding"

    def slack(self, values: list[float]) -> float:
        low, high = _ordered(values)
        # Two negative values say nothing. The penalty steers a search away from them.
        return -low - PENALTY * min(high, 0.0)

    def applies(self, points: Points) -> bool:
        return _ordered(self.values(points))[1] >= 0

    def is_violated(self, points: Points) -> bool:
        values = self.values(points)
        low, high = _ordered(values)
        if low != 0:
            return super().is_violated(points)
        x, y = points if values[0] == 0 else points[::-1]
        return bool(
            high > 0
            and high > self.noise(points, thorough=True)
            and is_true_zero(self.domain, x, y)
        )

    def _margin(self, values: list[float]) -> float:
        return _ordered(values)[0]


class Quasimonotone(Pseudomonotone):
    """f(x, y) > 0 implies f(y, x) ≤ 0."""

    violation = "both are positive"

    def slack(self, values: list[float]) -> float:
        return -float(np.min(values))

    def is_violated(self, points: Points) -> bool:
        return Inequality.is_violated(self, points)


def _ordered(values: list[float]) -> tuple[float, float]:
    """The lower and the higher of two values. Both are NaN if either is."""
    a, b = values
    if math.isnan(a) or math.isnan(b):
        return math.nan, math.nan
    return (a, b) if a <= b else (b, a)


class Convex(Inequality):
    """f(x, ·) lies below its chords."""

    names = ("x", "y", "z")
    labels = ("f(x, y)", "f(x, z)", "f(x, (y + z)/2)")
    violation = "the last exceeds the mean of the others"

    def arguments(self, points: Points) -> list[Points]:
        x, y, z = points
        return [(x, y), (x, z), (x, (y + z) / 2)]

    def slack(self, values: list[float]) -> float:
        return float((values[0] + values[1]) / 2 - values[2])


class Triangle(Inequality):
    """f(x, y) + f(y, z) ≥ f(x, z), which the Lipschitz-type condition relaxes."""

    names = ("x", "y", "z")

    def arguments(self, points: Points) -> list[Points]:
        x, y, z = points
        return [(x, y), (y, z), (x, z)]

    def slack(self, values: list[float]) -> float:
        return float(values[0] + values[1] - values[2])

    def squared_distance(self, points: Points) -> float:
        return super().squared_distance(points) + super().squared_distance(points[:2])

    def is_resolved(self, points: Points) -> bool:
        return super().is_resolved(points) or super().is_resolved(points[:2])


class WeightedTriangle(Triangle):
    """The Lipschitz-type condition, with c₁ and c₂ in a given proportion and of mean 1."""

    def __init__(self, domain: Domain, c1: float, c2: float) -> None:
        super().__init__(domain)
        self._weights = np.array([c1, c2]) * 2 / (c1 + c2)

    def squared_distance(self, points: Points) -> float:
        x, y, z = points
        return float(self._weights @ [self.domain.norm(x - y) ** 2, self.domain.norm(y - z) ** 2])


class Lipschitz(Inequality):
    """‖F(x) − F(y)‖ ≤ L ‖x − y‖. The ratio is −‖F(x) − F(y)‖ / ‖x − y‖."""

    def operator(self, x: Vector) -> Vector:
        return self.domain.gradient(x, x) / self.domain.weights

    def values(self, points: Points) -> list[float]:
        """‖F(x) − F(y)‖ ‖x − y‖ and ⟨F(x) − F(y), x − y⟩."""
        x, y = points
        change, domain = self.operator(x) - self.operator(y), self.domain
        return [
            domain.norm(change) * domain.norm(x - y),
            float(change @ (domain.weights * (x - y))),
        ]

    def slack(self, values: list[float]) -> float:
        return -values[0]

    def noise(self, points: Points, *, thorough: bool = False) -> float:
        """F(x) − F(y) has the rounding error of F(x), which may be far larger than its own."""
        domain, length = self.domain, self.squared_distance(points) ** 0.5

        def entries(points: Points) -> list[float]:
            return np.concatenate([self.operator(x) for x in points]).tolist()

        errors = rounding_error(domain, entries, points, length, thorough).reshape(2, -1)
        return domain.norm(errors.sum(axis=0)) * length


class Cocoercive(Lipschitz):
    """⟨F(x) − F(y), x − y⟩ ≥ β ‖F(x) − F(y)‖². The ratio is the β that two points allow."""

    def ratio(self, points: Points, *, with_noise: bool = False) -> float:
        product, inner = self.values(points)
        noise = self.noise(points) if with_noise else 0.0
        if not product > noise:
            return np.inf
        return (inner + noise) * self.squared_distance(points) / (product - noise) ** 2

    def cosine(self, points: Points) -> float:
        """A bound above on the cosine of the angle between F(x) − F(y) and x − y."""
        product, inner = self.values(points)
        return (inner + self.noise(points, thorough=True)) / product if product > 0 else np.inf


class Minty(Inequality):
    """f(y, u) ≤ 0 for a solution u, which is known only approximately."""

    names = ("y",)
    labels = ("f(y, u)",)
    violation = "this is positive"

    def __init__(self, domain: Domain, solution: Vector) -> None:
        super().__init__(domain)
        self._solution = solution

    def arguments(self, points: Points) -> list[Points]:
        return [(points[0], self._solution)]

    def slack(self, values: list[float]) -> float:
        return -float(values[0])

    def squared_distance(self, points: Points) -> float:
        return super().squared_distance((points[0], self._solution))

    def is_resolved(self, points: Points) -> bool:
        return super().is_resolved((self._solution, points[0]))

    def noise(self, points: Points, *, thorough: bool = False) -> float:
        """The rounding error, and what the error of u adds to it."""
        y, u, domain = points[0], self._solution, self.domain
        shifts = [domain.value(y, u + SOLUTION_ERROR * (x - u)) for x in domain.pool[-8:]]
        return super().noise(points, thorough=thorough) + float(
            np.nanmax(np.abs(np.subtract(shifts, domain.value(y, u))), initial=0)
        )
