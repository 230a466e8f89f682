"""An equilibrium problem, and the few operations that methods are written in."""

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import reduce
from operator import add
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from kyfan._numerics.arrays import ONE, Matrix, Vector, is_zero
from kyfan._numerics.inputs import as_array, as_positive_definite, as_vector, common_size, length
from kyfan._numerics.program import Program
from kyfan._numerics.region import HalfSpaces, Region
from kyfan.core.bifunction import BaseBifunction
from kyfan.core.coupling import Coupling
from kyfan.core.oracle import Oracle
from kyfan.core.prox import Prox, choose_prox
from kyfan.core.sets import Box, ConvexSet, require_plain
from kyfan.errors import InputError, NotApplicableError

if TYPE_CHECKING:
    from kyfan.core.first_order import FirstOrder


class Problem:
    """Find x in C with f(x, y) ≥ 0 for every y in C.

    A problem is a statement. It holds what you wrote, and no solver or count: a run keeps those.

    Parameters
    ----------
    f
        The bifunction, such as `Operator(F)`.
    set
        The closed convex set C. The default is the whole space.
    weights
        Positive weights w of the inner product ⟨u, v⟩ = Σ wᵢuᵢvᵢ, such as a quadrature rule for
        L²[0, 1]. They apply to the prox step, to the inner product in `Operator`, `Affine` and
        `Quadratic`, and to the norm in `Ball`. All else is read as written.
    solution
        A known solution, against which comparisons measure the true error.
    start
        The start that `solve` takes when it is given none.
    name
        What tables and figures call the problem.
    """

    def __init__(
        self,
        f: BaseBifunction,
        set: ConvexSet | None = None,
        *,
        weights: Any = None,
        solution: Any = None,
        start: Any = None,
        name: str = "",
    ) -> None:
        set = Box() if set is None else set
        if not isinstance(f, BaseBifunction):
            raise InputError(
                f"f must be a bifunction, not {f!r:.60}. "
                "Wrap a function F(x) in Operator, and a function f(x, y) in Bifunction."
            )
        if not isinstance(set, ConvexSet):
            raise InputError(f"The set must be one such as Box(lower, upper), not {set!r:.60}.")
        require_plain("The set", set)
        arrays, sizes = {}, {"the bifunction": f.size, "the set": set.size}
        for key, given in ("weights", weights), ("solution", solution), ("start", start):
            if given is not None:
                arrays[key] = as_array(key, given, ndim=1)
                sizes[key] = length(arrays[key])
        self.size = common_size(sizes) or (1 if arrays else None)
        vectors = {key: a if a.ndim else a.repeat(self.size or 1) for key, a in arrays.items()}
        self.weights, self.solution = vectors.get("weights"), vectors.get("solution")
        self.start = vectors.get("start")
        if self.weights is not None:
            if self.weights.min() <= 0:
                raise InputError(f"weights must be positive, but one is {self.weights.min():g}.")
            f, set = f.weighted(self.weights), set.weighted(self.weights)
        self.f, self.set, self.name = f, set, name

    def prox(self, *, over: ConvexSet | None = None, metric: Any = None) -> Prox:
        """The function `prox(at, center, step)` = argmin { step · f(at, y) + ½‖y − center‖² }.

        The minimum is over C, or over the set `over`. With a positive definite `metric` M, the
        square is (y − center)ᵀM(y − center). Ask once a run, and call it at each step.
        """
        if metric is not None:
            metric = as_positive_definite("metric", metric)
            common_size({"the problem": self.size, "metric": length(metric)})
        own = self.region
        region = own if over is None else over.region(own.size)
        return choose_prox(
            self._oracle(own.size), region, self.metric if metric is None else metric
        )

    def project(self, x: Vector, cuts: HalfSpaces | None = None) -> Vector:
        """The point of C, within any cuts, that is nearest to x."""
        return self._projection().point(self.lower_index(x), 1.0, cuts)

    def value(self, x: Vector, y: Vector) -> float:
        """f(x, y)."""
        return self._oracle(len(x)).value(x, y)

    def gradient(self, x: Vector, y: Vector | None = None) -> Vector:
        """The partial derivatives of f(x, ·) at y, or at x: the gradient without any weights."""
        return self._oracle(len(x)).gradient(x, x if y is None else y)

    def jacobian(self, x: Vector) -> Matrix | None:
        """The derivative of x ↦ gradient(x), or None if it is not known."""
        return self._oracle(len(x)).jacobian(x)

    def field(self, x: Vector, y: Vector | None = None) -> Vector:
        """A subgradient of f(x, ·) at y, or at x. For an operator this is F(x)."""
        return self._raise_index(self.gradient(x, y))

    def drift(self, old: Vector, new: Vector) -> Vector:
        """field(new, new) − field(old, new). For an operator this is F(new) − F(old)."""
        return self._raise_index(self._oracle(len(new)).drift(old, new, new))

    def defect(self, x: Vector, y: Vector, z: Vector) -> float:
        """f(x, z) − f(x, y) − f(y, z), which a Lipschitz-type condition bounds."""
        return self._oracle(len(x)).defect(x, y, z)

    def inner(self, u: Vector, v: Vector) -> float:
        """⟨u, v⟩."""
        return float(self.lower_index(u).dot(v))

    def norm(self, v: Vector) -> float:
        """‖v‖."""
        return float(self.lower_index(v).dot(v)) ** 0.5

    def lower_index(self, v: Vector) -> Vector:
        """The row a with a · u = ⟨v, u⟩ for every u: v times the weights."""
        return v if self.weights is None else self.weights * v

    def split(self, groups: Sequence[Sequence[int]] | None = None) -> list["Problem"]:
        """One problem for each part of f, or for each group of parts, on the same set."""
        parts = self.f.parts
        if groups is not None:
            parts = tuple(reduce(add, (parts[i] for i in group)) for group in groups)
        return [self.with_bifunction(part) for part in parts]

    def with_bifunction(self, f: BaseBifunction) -> "Problem":
        """The same problem with another f, which is taken as it is: weights do not enter again."""
        changed = copy.copy(self)
        changed.f = f
        return changed

    def describe(self, x: Vector) -> object:
        """What a point means in the problem's own terms. This is `result.details`."""
        return None

    def details(self, point: "FirstOrder", seconds: float) -> object:
        """`describe` at the end of a run, true of the problem as it was then.

        A subclass that can tell it from the stored `point` overrides this. Work that may be left
        out, such as a best response, stops after so many `seconds`.
        """
        if type(self).describe is not Problem.describe:
            point.require_unchanged()
        return point.problem.describe(point.x)

    def __init_subclass__(cls) -> None:
        """A class that describes points in its own way does not inherit another's `details`."""
        if "describe" in vars(cls) and "details" not in vars(cls):
            cls.details = Problem.details  # type: ignore[method-assign]

    def parts(self, n: int) -> Mapping[str, "Requirement"]:
        """For a problem that asks more of x than f and C say, all that it asks, by name."""
        return {}

    def broken_premise(self, x: Vector, gradient: Vector) -> str:
        """Why a solution x of f and C is none of the problem that they stand for, if it is none."""
        return ""

    def default_method(self) -> "OwnMethod | None":
        """The `Method` that "auto" stands for, if this kind of problem needs one of its own."""
        return None

    def coupling(self) -> Coupling | None:
        """Constraints beyond C, such as a player's own, made ready for one run. Most have none."""
        return None

    def variable_names(self) -> Sequence[str]:
        """What each variable is called, or nothing if they go by their indices."""
        return ()

    def vector(self, x: Any) -> Any:
        """A point as a vector, for a problem whose points may also be given by name."""
        return x

    def by_name(self, values: Vector) -> Any:
        """An array with a row for each variable, with the variables' names and shapes if any."""
        return values

    @property
    def is_operator(self) -> bool:
        """Whether f(x, ·) is known to be linear, so that this is a variational inequality."""
        terms = self.f.terms
        return not terms.nonquadratic and is_zero(terms.hessian)

    @property
    def region(self) -> Region:
        """The constraints of C."""
        if self.size is None:
            raise InputError("Nothing in the problem fixes the number of variables. Give a start.")
        return self.set.region(self.size)

    @property
    def metric(self) -> Matrix:
        """The matrix of the inner product."""
        return ONE if self.weights is None else self.weights

    def __repr__(self) -> str:
        return f"<{self.name or type(self).__name__}: {self.f!r} on {self.set!r}>"

    # A statement sets these two up anew for each use. A `Run` keeps them.

    def _oracle(self, n: int) -> Oracle:
        return Oracle(self.f, self.set.region(n))

    def _projection(self) -> Program:
        return Program(self.region, self.metric)

    def _raise_index(self, gradient: Vector) -> Vector:
        return gradient if self.weights is None else gradient / self.weights


class OwnMethod(Protocol):
    """A `Method`, as a problem sees it."""

    def iterates(self, problem: Problem, x: Vector) -> Iterator[tuple[Vector, Mapping[str, Any]]]:
        """The points after x, each with what the method reports there."""


class Requirement(NamedTuple):
    """One thing that a problem asks of x: that x, or `image @ x`, solves `problem`."""

    problem: Problem
    image: Matrix | None = None
    #: True if the real demand is weaker, so that a point which fails this one may still meet it.
    is_only_a_bound: bool = False
    #: For a part that rests on a user's word: whether a trial from x shows that word to be wrong.
    is_refuted: Callable[[Vector], bool] | None = None
    #: What to tell the user in either case.
    advice: str = ""

    def point(self, x: Vector) -> Vector:
        return x if self.image is None else self.image @ x

    def size(self, n: int) -> int:
        return n if self.image is None else int(self.image.shape[0])


def checked_point(problem: Problem, name: str, x: Any) -> Vector:
    """x as a point of the problem, if both are what they should be."""
    if not isinstance(problem, Problem):
        raise InputError(f"Expected a Problem, such as Problem(f, C), not {problem!r:.60}.")
    return as_vector(name, problem.vector(x), problem.size)


def is_whole_space(problem: Problem) -> bool:
    """Whether C is plainly the whole space."""
    region = problem.region
    return isinstance(problem.set, Box) and not np.isfinite([region.lower, region.upper]).any()


def require_fixed_set(problem: Problem, what: str, advice: str) -> None:
    """Refuse a problem whose constraints `what` would silently leave out."""
    if problem.coupling() is not None:
        raise NotApplicableError(f"{what} cannot handle constraints given as functions. {advice}")
