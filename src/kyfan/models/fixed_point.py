"""Fixed points of a map, alone or as a further demand on the solution of a problem."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from kyfan._numerics.arrays import EPS, Matrix, Vector, largest, plus
from kyfan._numerics.calls import call_vector, require_callable
from kyfan.core.first_order import FirstOrder
from kyfan.core.problem import Problem, Requirement
from kyfan.core.responses import distance_outside
from kyfan.core.run import Run
from kyfan.core.sets import ConvexSet
from kyfan.core.terms import Operator
from kyfan.methods import AdaptiveExtragradient, Iterate
from kyfan.methods.base import Iterates
from kyfan.methods.parts import step_of
from kyfan.models.compound import Compound, default_steps

#: So many steps go to the problem alone, which settles it where its solution is unique.
HEAD_START = 30
#: The least weight of T in a step. It suits a κ-demicontractive map up to κ = 0.999.
LEAST_WEIGHT = 1e-3


@dataclass(frozen=True, eq=False)
class Image:
    """T(x), and the distance ‖x − T(x)‖∞."""

    image: Vector
    distance: float


class FixedPoint(Problem):
    """Find x in C with T(x) = x, as the variational inequality of x − T(x).

    T should map C into C. Otherwise that inequality may end at an x that is only the projection of
    T(x) on C, which is no success. `result.details.distance` is ‖x − T(x)‖∞.

    Parameters
    ----------
    T
        Maps a vector to a vector of the same size. It need not be a contraction.
    set
        The set C. The default is the whole space.
    jacobian
        Maps x to the derivative of T, dense or sparse.
    **options
        As for `Problem`: `start`, `solution`, `weights` and `name`.
    """

    def __init__(
        self,
        T: Callable[[Vector], Any],
        set: ConvexSet | None = None,
        *,
        jacobian: Callable[[Vector], Any] | None = None,
        **options: Any,
    ) -> None:
        require_callable("T", T)
        self._map = Operator(T, jacobian)
        f = Operator(self._displacement, None if jacobian is None else self._derivative)
        f.formula = self._formula
        super().__init__(f, set, **options)

    def of_the_map(self) -> Problem:
        """The variational inequality whose operator is T itself, to test the properties of T."""
        return Problem(self._map, self.set, weights=self.weights, start=self.start)

    def broken_premise(self, x: Vector, gradient: Vector) -> str:
        outside = distance_outside(self, x - self._raise_index(gradient))
        if not outside:
            return ""
        return (
            f"x is no fixed point: the map sends it {outside:.3g} outside the set, and only the "
            "projection brings it back. Enlarge the set, or project inside the map."
        )

    def describe(self, x: Vector) -> Image:
        image = call_vector("The map", self._map.F, x)
        return Image(image, largest(x - image))

    def details(self, point: FirstOrder, seconds: float) -> Image:
        displacement = self._raise_index(point.gradient)
        return Image(point.x - displacement, largest(displacement))

    def _displacement(self, x: Vector) -> Vector:
        return x - call_vector("The map", self._map.F, x)

    def _formula(self, x: Any) -> Any:
        return x - np.ravel(self._map.F(x.copy()))

    def _derivative(self, x: Vector) -> Matrix:
        inner = self._map.jacobian(x)
        assert inner is not None  # This is called only if the map has a Jacobian.
        return plus(-inner, np.array(1.0))


class WithFixedPoint(Compound):
    """Find a solution of `problem` that also has T(x) = x.

    Methods see `problem` alone, and `methods.Then` adds a step through T. The default method does
    that itself, and converges for a pseudomonotone f and a nonexpansive or strictly
    pseudocontractive T, if such a point exists. For several maps, nest this problem.

    `options` are `start`, `solution` and `name`.
    """

    def __init__(self, problem: Problem, T: Callable[[Vector], Any], **options: Any) -> None:
        require_callable("T", T)
        super().__init__(problem, **options)
        self.T = T

    def parts(self, n: int) -> dict[str, Requirement]:
        return {"problem": Requirement(self.base), "fixed point": Requirement(FixedPoint(self.T))}

    def search(self, run: Run, x: Vector) -> Iterates:
        x = yield from default_steps(self.base, run, x, HEAD_START)
        extragradient = step_of(AdaptiveExtragradient(), run)
        steps = [AveragedStep(T, run) for T in self._maps()]
        while True:
            before, x = x, extragradient(x).x
            for step in steps:
                x = step(x)
            yield Iterate(x, {"method": "then adaptive-extragradient"})
            if largest(x - before) <= 4 * EPS * largest(x):
                return (
                    "its steps for the problem and for the map cancel, so there may be no solution "
                    "that is a fixed point. `result.details` shows each part"
                )

    def _maps(self) -> list[Callable[[Vector], Any]]:
        return [*(self.base._maps() if isinstance(self.base, WithFixedPoint) else []), self.T]


class AveragedStep:
    """z ↦ P(z + w (T(z) − z)), with a weight w that shrinks until it suits T."""

    def __init__(self, T: Callable[[Vector], Any], run: Run) -> None:
        self._T, self._run, self._weight = T, run, 0.5

    def __call__(self, z: Vector) -> Vector:
        run, move = self._run, self._move(z)
        # Where the map with twice the weight is nonexpansive, it does not lengthen T(z) − z.
        limit = run.norm(move) + 100 * EPS * run.norm(z)
        while self._weight > LEAST_WEIGHT:
            if run.norm(self._move(z + 2 * self._weight * move)) <= limit:
                break
            self._weight /= 2
        return run.project(z + self._weight * move)

    def _move(self, z: Vector) -> Vector:
        return call_vector("The map", self._T, z) - z
