"""What every set can do, and the sets that are made from others."""

from abc import ABC, abstractmethod
from functools import partial
from typing import Any

import numpy as np

from kyfan._arrays import Matrix, Vector, as_matrix, as_vector, common_size, largest
from kyfan._calls import call_vector
from kyfan.errors import EmptySetError, InputError
from kyfan.sets.projection import Program
from kyfan.sets.region import Projected, Region


class ConvexSet(ABC):
    """A closed convex set. `C & D` is an intersection.

    For a set of your own, give its `size` and its Euclidean projection:

        class Nonnegative(kf.ConvexSet):
            size = 3

            def project(self, x):
                return np.maximum(x, 0)
    """

    #: The number of variables, or None if the set fits any number.
    size: int | None = None

    @abstractmethod
    def project(self, x: Vector) -> Vector:
        """The point of the set that is nearest to x."""

    def region(self, n: int) -> Region:
        """What solvers know of the set in n variables: here, only its projection."""
        project = partial(call_vector, f"{type(self).__name__}.project", self.project)
        return Region.of(n, projected=(Projected(project, slice(0, n)),))

    def contains(self, x: Any, *, tol: float = 1e-9) -> bool:
        """Whether projecting x moves no coordinate by more than `tol`."""
        x = as_vector("x", x, self.size)
        return largest(self.project(x.copy()) - x) <= tol

    def cut(self, normals: Any, offsets: Any) -> "ConvexSet":
        """The points of the set with `normals @ x <= offsets`."""
        return self & Cut(*checked_rows("normals", normals, "offsets", offsets))

    def weighted(self, weights: Vector) -> "ConvexSet":
        """The set that the same words describe when norms are weighted. Only a ball changes."""
        return self

    def __and__(self, other: "ConvexSet") -> "ConvexSet":
        return Intersection(self, other) if isinstance(other, ConvexSet) else NotImplemented

    def __repr__(self) -> str:
        return f"<{type(self).__name__} in {self.size or 'any number of'} variables>"


class ConstrainedSet(ConvexSet):
    """A set that declares its constraints, from which its projection follows."""

    @abstractmethod
    def region(self, n: int) -> Region:
        """The constraints of the set in n variables."""

    def project(self, x: Any) -> Vector:
        """The point of the set that is nearest to x."""
        x = as_vector("x", x, self.size)
        return Program(self.region(x.size)).point(x)

    def contains(self, x: Any, *, tol: float = 1e-9) -> bool:
        # Where constraints are nearly dependent, only a verified projection shows the distance.
        x = as_vector("x", x, self.size)
        return largest(Program(self.region(x.size)).projection(x, tol).point - x) <= tol

    def _refuse_if_empty(self) -> None:
        if self.size is None:
            return
        try:
            if not (region := self.region(self.size)).has_origin:
                Program(region).point(np.zeros(self.size))
        except EmptySetError:
            kind = type(self).__name__.lower()
            raise EmptySetError(f"The set is empty: no point meets all of the {kind}.") from None


class Cut(ConstrainedSet):
    """The half-spaces `normals @ x <= offsets`."""

    def __init__(self, normals: Matrix, offsets: Vector) -> None:
        self.normals, self.offsets, self.size = normals, offsets, normals.shape[1]

    def region(self, n: int) -> Region:
        return Region.of(n, A_ub=self.normals, b_ub=self.offsets)


class Intersection(ConstrainedSet):
    """The points that lie in two sets."""

    def __init__(self, first: ConvexSet, second: ConvexSet) -> None:
        self.first, self.second = first, second
        self.size = common_size({"the first set": first.size, "the second": second.size})
        self._refuse_if_empty()

    def region(self, n: int) -> Region:
        return self.first.region(n) & self.second.region(n)

    def weighted(self, weights: Vector) -> ConvexSet:
        return self.first.weighted(weights) & self.second.weighted(weights)


class Product(ConstrainedSet):
    """C₁ × C₂ × …: the first variables lie in the first set, the next in the second, and so on.

    A set that fits any size, such as `Box(0, 1)`, takes one variable.
    """

    def __init__(self, *sets: ConvexSet) -> None:
        if not sets or not all(isinstance(factor, ConvexSet) for factor in sets):
            raise InputError("Product takes one or more sets, such as Box(0, 1).")
        self.sets = sets
        self.sizes = [factor.size or 1 for factor in sets]
        self.size = sum(self.sizes)

    def region(self, n: int) -> Region:
        distinct = {id(factor): factor for factor in self.sets}
        regions = {key: factor.region(factor.size or 1) for key, factor in distinct.items()}
        return Region.product([regions[id(factor)] for factor in self.sets])

    def weighted(self, weights: Vector) -> ConvexSet:
        shares = np.split(weights, np.cumsum(self.sizes)[:-1])
        return Product(*(s.weighted(w) for s, w in zip(self.sets, shares, strict=True)))


def checked_rows(name: str, rows: Any, side_name: str, side: Any) -> tuple[Matrix, Vector]:
    """A matrix and a right-hand side that fit each other. A vector is a single row."""
    if rows is None or side is None:
        raise InputError(f"Give both {name} and {side_name}, or neither.")
    matrix = as_matrix(name, rows)
    if matrix.ndim < 2:
        matrix = matrix.reshape(1, -1)
    if not matrix.shape[0]:
        return matrix, np.empty(0)
    return matrix, as_vector(side_name, side, matrix.shape[0])
