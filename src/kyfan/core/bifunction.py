"""What every bifunction gives, and sums of them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import reduce
from operator import add
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from kyfan._autodiff.constants import PHASES, gradient_changes
from kyfan._autodiff.costs import Cost
from kyfan._numerics.arrays import EPS, ONE, ZERO, Matrix, Vector, full, plus, times
from kyfan._numerics.eigenvalues import is_semidefinite
from kyfan._numerics.inputs import as_vector, common_size
from kyfan._numerics.region import Minimizer, Region
from kyfan._numerics.sums import Products
from kyfan.errors import InputError

if TYPE_CHECKING:
    from kyfan.core.terms import Expression, Separable

#: A prox step (at, center, step) that is exact up to rounding.
OwnProx = Callable[[Vector, Vector, float], Minimizer]


class Agent(Protocol):
    """A player of a game, as the core sees one."""

    @property
    def name(self) -> str: ...

    @property
    def block(self) -> slice:
        """The player's variables in x."""

    def pays(self, x: Vector, own: Vector | None = None) -> float:
        """The cost at x, or after moving alone to `own`."""


class Terms(NamedTuple):
    """The terms of a bifunction, by the structure that each declares."""

    quadratic: tuple["QuadraticInY", ...] = ()
    separable: tuple["Separable", ...] = ()
    symbolic: tuple["Expression", ...] = ()
    general: tuple["BaseBifunction", ...] = ()

    @property
    def every(self) -> tuple["BaseBifunction", ...]:
        return self.quadratic + self.nonquadratic

    @property
    def nonquadratic(self) -> tuple["BaseBifunction", ...]:
        return self.separable + self.symbolic + self.general

    @property
    def hessian(self) -> Matrix:
        """The Hessian in y of the quadratic terms."""
        return reduce(plus, [term.hessian for term in self.quadratic] or [ZERO])


class BaseBifunction(ABC):
    """A function f(x, y) with f(x, x) = 0. Bifunctions add with `+`.

    A bifunction declares its structure, and keeps no state between calls.
    """

    #: The number of variables, or None if any number fits.
    size: int | None = None
    #: False where f(x, ·) is not known to be convex.
    convex: bool = True
    #: True where `convex` follows from the structure, and is not just asserted by the user.
    convexity_is_known: bool = False
    #: True where f(x, x) = 0 follows from the structure.
    vanishes_by_form: bool = False
    #: False where a run must find subgradients itself, by tracing or by finite differences.
    has_subgradient: bool = True
    #: If f is a game's, its players. `summands` then has one block for each.
    players: Sequence[Agent] = ()

    @abstractmethod
    def __call__(self, x: Vector, y: Vector) -> float:
        """The value f(x, y)."""

    @abstractmethod
    def subgradient(self, x: Vector, y: Vector) -> Vector:
        """A subgradient of f(x, ·) at y."""

    def differentiate(self, x: Vector, y: Vector, region: Region) -> tuple[Vector, float]:
        """`subgradient` with an estimate of its error. Any differences stay within the bounds."""
        return self.subgradient(x, y), 0.0

    def jacobian(self, x: Vector, region: Region | None = None) -> Matrix | None:
        """The derivative of x ↦ subgradient(x, x), or None. Differences stay within the bounds."""
        return None

    def summands(self, x: Vector) -> tuple[np.ndarray, Callable[[Vector], Vector]]:
        """f(x, y) as a sum over blocks of y, up to a constant.

        Returns the index at which each block starts, and the function from y to the summands.
        """
        return np.zeros(1, int), lambda y: np.array([self(x, y)])

    def costs(self) -> Sequence[Cost]:
        """The user's functions behind f(x, ·), for a run to trace."""
        return ()

    def matrices(self, n: int) -> tuple[Matrix, Matrix, Matrix] | None:
        """(K, H, S) if the gradient in y is Kx + Hy + q. Rounding in K and H is relative to S."""
        return None

    def changes_by_constants(self, x: Vector) -> Vector:
        """How the gradient at (x, x) moves with the last digits of the constants, by phase."""
        changes = np.zeros((PHASES.size, x.size))
        for cost in self.costs():
            z = np.append(x, x) if cost.is_paired else x
            changes[:, cost.block] += gradient_changes(cost.function, z)[:, cost.own(x.size)]
        return changes

    def may_hide_slope(self, x: Vector) -> bool:
        """False if its form shows that no slope at x lies within the rounding of larger terms."""
        return True

    def own_prox(self, region: Region) -> OwnProx | None:
        """An exact Euclidean prox step over the region, if the bifunction brings one."""
        return None

    def weighted(self, weights: Vector) -> "BaseBifunction":
        """The bifunction that the same formula gives when inner products are weighted."""
        return self

    def snapshot(self) -> "BaseBifunction":
        """The bifunction as it is now: later changes to cvxpy parameters do not affect it."""
        return self

    @property
    def parts(self) -> tuple["BaseBifunction", ...]:
        """The terms that a splitting method takes in turn."""
        return (self,)

    @property
    def terms(self) -> Terms:
        """Every term, with nested sums flattened."""
        return Terms(general=(self,))

    def __add__(self, other: "BaseBifunction") -> "Sum":
        if not isinstance(other, BaseBifunction):
            return NotImplemented
        return Sum(*self.parts, *other.parts)

    def __radd__(self, other: object) -> "BaseBifunction":
        """Let the built-in `sum` start from 0."""
        return self if other == 0 else NotImplemented

    def __repr__(self) -> str:
        return f"<{type(self).__name__}>"


class QuadraticInY(BaseBifunction):
    """A bifunction whose gradient in y is slope(x) + hessian · y."""

    hessian: Matrix = ZERO
    convexity_is_known = vanishes_by_form = True

    @abstractmethod
    def slope(self, x: Vector) -> Vector:
        """The gradient of f(x, ·) at 0."""

    def products(self, x: Vector, y: Vector, slope: Vector) -> tuple[Products, Vector | float]:
        """The gradient at y as unsummed (matrix, vector) products, and a bound on their error.

        The rounding error inside a user's function is unknown, and is taken to be that of x.
        """
        return [(ONE, slope)], 4 * EPS * np.abs(x)

    def __call__(self, x: Any, y: Any) -> float:
        x, y = as_vector("x", x, self.size), as_vector("y", y, self.size)
        return float(self.subgradient(x, (x + y) / 2) @ (y - x))

    def subgradient(self, x: Vector, y: Vector) -> Vector:
        return self.slope(np.asarray(x, float)) + times(self.hessian, np.asarray(y, float))

    @property
    def terms(self) -> Terms:
        return Terms(quadratic=(self,))


class Sum(BaseBifunction):
    """f₁ + f₂ + …, usually written with `+`.

    Splitting methods see the parts, and other methods the sum. `Sum(f1 + f2, f3)` has two parts,
    where `f1 + f2 + f3` has three.
    """

    def __init__(self, *parts: BaseBifunction) -> None:
        if not parts or not all(isinstance(part, BaseBifunction) for part in parts):
            raise InputError("Sum takes one or more bifunctions, such as Operator(F).")
        self._parts = parts
        self.size = common_size({f"part {i}": part.size for i, part in enumerate(parts, 1)})
        self.has_subgradient = all(part.has_subgradient for part in parts)

    @property
    def parts(self) -> tuple[BaseBifunction, ...]:
        return self._parts

    @property
    def terms(self) -> Terms:
        kinds = zip(*(part.terms for part in self._parts), strict=True)
        return Terms(*(reduce(add, kind) for kind in kinds))

    @property
    def convex(self) -> bool:  # type: ignore[override]
        # A concave quadratic part is harmless where the other quadratic parts outweigh it.
        terms = self.terms
        sizes = reduce(plus, [abs(term.hessian) for term in terms.quadratic] or [ZERO])
        return all(f.convex for f in terms.nonquadratic) and is_semidefinite(terms.hessian, sizes)

    def __call__(self, x: Vector, y: Vector) -> float:
        return sum(part(x, y) for part in self._parts)

    def subgradient(self, x: Vector, y: Vector) -> Vector:
        return reduce(np.add, (part.subgradient(x, y) for part in self._parts))

    def jacobian(self, x: Vector, region: Region | None = None) -> Matrix | None:
        total: Matrix = ZERO
        for part in self._parts:
            jacobian = part.jacobian(x, region)
            if jacobian is None:
                return None
            total = plus(total, jacobian)
        return full(total, x.size)

    def weighted(self, weights: Vector) -> BaseBifunction:
        return Sum(*(part.weighted(weights) for part in self._parts))

    def snapshot(self) -> BaseBifunction:
        parts = tuple(part.snapshot() for part in self._parts)
        return self if parts == self._parts else Sum(*parts)

    def __repr__(self) -> str:
        return f"({' + '.join(map(repr, self._parts))})"
