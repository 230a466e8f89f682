"""A run's view of a bifunction: sorted by structure, and evaluated once at each point."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add

import numpy as np

from kyfan._numerics.arrays import Matrix, Vector, full, is_zero, largest, plus, times
from kyfan._numerics.deadline import seconds_left
from kyfan._numerics.region import Region
from kyfan._numerics.sums import summed
from kyfan.core.bifunction import BaseBifunction
from kyfan.core.derivatives import MEMORY, Derivatives, DerivativeSource

#: Points closer than this, relative to their size, give values of f that cancel to a few digits.
CLOSE = 1e-4


@dataclass
class Meter:
    """How many points x a run has evaluated f(x, ·) at."""

    count: int = 0


class Oracle:
    """f(x, ·) as q(x) · y + ½ yᵀHy + separable costs + `others`, with q `slope` and H `hessian`.

    Only an oracle with a meter remembers values, and only one with `derivatives` traces, since a
    user's function may change between runs.
    """

    def __init__(
        self,
        f: BaseBifunction,
        region: Region,
        meter: Meter | None = None,
        derivatives: Derivatives | None = None,
    ) -> None:
        self.f, self.region, self._meter, self.derivatives = f, region, meter, derivatives
        self.terms = terms = f.terms
        self.hessian, self.rest = terms.hessian, terms.nonquadratic
        self._every = terms.quadratic + self.rest
        self.is_curved, self.others = not is_zero(self.hessian), terms.symbolic + terms.general
        self._recent: deque[tuple[bytes, Vector, list[Vector]]] = deque(maxlen=MEMORY)
        self._unused: tuple[bytes, Matrix | None] = b"", None

    @cached_property
    def is_convex(self) -> bool:
        return self.f.convex

    def is_exact(self, *terms: BaseBifunction) -> bool:
        """Whether these terms, or all of f, have subgradients that are given or traced."""
        if self.derivatives is None:
            return all(term.has_subgradient for term in terms or self.rest)
        sources = map(self.derivatives.source, terms or self.rest)
        return DerivativeSource.DIFFERENCES not in sources

    def slope(self, x: Vector) -> Vector:
        """The linear coefficient of the quadratic terms. The caller must not change it."""
        return self._evaluate(x)[1]

    def gradient(self, x: Vector, y: Vector) -> Vector:
        """A subgradient of f(x, ·) at y."""
        total = self.linear_gradient(x, y)
        for term in self.rest:
            total += self.differentiate(term, x, y)[0]
        return total

    def linear_gradient(self, x: Vector, y: Vector) -> Vector:
        """The part q(x) + Hy of that, from the quadratic terms."""
        slope = self.slope(x)
        return slope + times(self.hessian, y) if self.is_curved else slope.copy()

    def field(self, x: Vector) -> Vector:
        """`gradient(x, x)`. The caller must not change it."""
        return self.gradient(x, x) if self.is_curved or self.rest else self._evaluate(x)[1]

    def differentiate(self, term: BaseBifunction, x: Vector, y: Vector) -> tuple[Vector, float]:
        """One term's subgradient and its error. The caller must not change it."""
        seconds_left()
        if term.has_subgradient or self.derivatives is None:
            return term.differentiate(x, y, self.region)
        return self.derivatives.gradient(term, x, y)

    def differences_error(self, terms: Sequence[BaseBifunction], x: Vector, y: Vector) -> float:
        """The error that finite differences leave in the subgradient of these terms."""
        return sum(self.differentiate(term, x, y)[1] for term in terms if not term.has_subgradient)

    def quadratic_gradient(self, x: Vector, y: Vector, precise: bool) -> tuple[Vector, Vector]:
        """The gradient of the quadratic terms at y, and a bound on the rounding in each entry."""
        products: list[tuple[Matrix, Vector]] = []
        hidden: list[Vector | float] = []
        for term, slope in zip(self.terms.quadratic, self._evaluate(x)[2], strict=True):
            own, rounding = term.products(x, y, slope)
            products += own
            hidden.append(rounding)
        gradient, rounding = summed(products, precise=precise)
        return gradient, reduce(add, hidden, rounding)

    def jacobian(self, x: Vector, terms: Sequence[BaseBifunction] = ()) -> Matrix | None:
        """The derivative of x ↦ gradient(x, x), for these terms or all, or None if not known."""
        if self.derivatives is None:
            return self.f.jacobian(x, self.region)
        (key, total), self._unused = self._unused, (b"", None)
        if total is not None and not terms and key == x.tobytes():
            return total
        parts = []
        for term in terms or self._every:
            part = self.derivatives.jacobian(term, x, self._count)
            if part is None:
                return None
            parts.append(part)
        return full(reduce(plus, parts), x.size)

    def has_jacobian(self, x: Vector) -> bool:
        """Whether there is one at x. It is kept for the next call of `jacobian`."""
        matrix = self.jacobian(x)
        self._unused = x.tobytes(), matrix
        return matrix is not None

    def value(self, x: Vector, y: Vector) -> float:
        middle = self.linear_gradient(x, (x + y) / 2) if self.is_curved else self.slope(x)
        return float(middle.dot(y - x)) + sum(term(x, y) for term in self.rest)

    def drift(self, old: Vector, new: Vector, y: Vector) -> Vector:
        """How the gradient at y changes from f(old, ·) to f(new, ·)."""
        change = self.slope(new) - self.slope(old)
        for term in self.others:
            change += self.differentiate(term, new, y)[0] - self.differentiate(term, old, y)[0]
        return change

    def defect(self, x: Vector, y: Vector, z: Vector) -> float:
        """f(x, z) − f(x, y) − f(y, z), without the cancellation that ruins it near a solution."""
        if self.others and min(largest(x - y), largest(z - y)) > CLOSE * self.size_near(y):
            quadratic = float((self.slope(x) - self.slope(y)) @ (z - y))
            return quadratic + sum(f(x, z) - f(x, y) - f(y, z) for f in self.others)
        return float(self.drift(y, x, (y + z) / 2 if self.others else y) @ (z - y))

    def size_near(self, *points: Vector) -> float:
        """The largest variable at these points or the run's start, which counts where x → 0."""
        if self.derivatives is not None:
            points = (*points, self.derivatives.start_at(points[0]))
        return max(map(largest, points))

    def _count(self) -> None:
        if self._meter is not None:
            self._meter.count += 1

    def _evaluate(self, x: Vector) -> tuple[bytes, Vector, list[Vector]]:
        """x as a key, the linear coefficient there, and each quadratic term's part of it."""
        key = x.tobytes()
        for known in self._recent:
            if known[0] == key:
                return known
        seconds_left()
        if (meter := self._meter) is not None:
            meter.count += 1
        if len(terms := self.terms.quadratic) == 1:
            parts = [total := terms[0].slope(x)]
        else:
            parts = [term.slope(x) for term in terms]
            total = sum(parts[1:], parts[0]) if parts else np.zeros(x.size)
        found = key, total, parts
        if meter is not None:
            self._recent.appendleft(found)
        return found
