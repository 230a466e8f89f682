"""The kinds of bifunction that users state: operators, quadratics, costs and expressions."""

from collections.abc import Callable
from contextlib import suppress
from copy import copy
from functools import partial
from typing import Any

import numpy as np

from kyfan._autodiff.constants import PHASES, perturbed, value_changes
from kyfan._autodiff.costs import Cost
from kyfan._autodiff.differences import diagonal, gradient
from kyfan._numerics.arrays import (
    ONE,
    Matrix,
    Vector,
    full,
    is_sparse,
    is_zero,
    plus,
    scale_rows,
    times,
)
from kyfan._numerics.calls import call_scalar, call_vector, require_callable
from kyfan._numerics.eigenvalues import is_semidefinite
from kyfan._numerics.inputs import (
    as_array,
    as_count,
    as_real,
    as_square,
    as_vector,
    common_size,
    length,
)
from kyfan._numerics.region import Region
from kyfan._numerics.sums import Products
from kyfan._numerics.symbolic import CompiledTerm, restated, subgradients
from kyfan.core.bifunction import BaseBifunction, QuadraticInY, Terms
from kyfan.errors import InputError, NonFiniteError


class Operator(QuadraticInY):
    """f(x, y) = ⟨F(x), y − x⟩, whose equilibrium problem is a variational inequality.

    Parameters
    ----------
    F
        Maps a vector to a vector of the same size. For a set-valued operator, it returns any one
        element. It is given a copy of x, and its result is copied.
    jacobian
        Maps x to the derivative of F, dense or scipy sparse. Without it, Newton's method
        traces F if it has over 100 variables, and otherwise takes finite differences.
    """

    def __init__(
        self, F: Callable[[Vector], Any], jacobian: Callable[[Vector], Any] | None = None
    ) -> None:
        require_callable("F", F)
        if jacobian is not None:
            require_callable("jacobian", jacobian)
        self.F, self._jacobian = F, jacobian
        #: F for a run to trace: without any check that would turn its values into plain numbers.
        self.formula = F

    def slope(self, x: Vector) -> Vector:
        return call_vector("The operator", self.F, x)

    def jacobian(self, x: Vector, region: Region | None = None) -> Matrix | None:
        if self._jacobian is None:
            return None
        matrix = as_real("The Jacobian", self._jacobian(x.copy()))
        if not is_sparse(matrix):
            matrix = np.atleast_2d(matrix)
        if matrix.shape != (x.size, x.size):
            raise InputError(f"The Jacobian has shape {matrix.shape} for a point with {x.size}.")
        return matrix

    def changes_by_constants(self, x: Vector) -> Vector:
        return value_changes(self.formula, x)

    def weighted(self, weights: Vector) -> BaseBifunction:
        jacobian = partial(_weighted, weights, self.jacobian) if self._jacobian else None
        scaled = Operator(partial(_weighted, weights, self.slope), jacobian)
        scaled.formula = partial(_weighted_formula, weights, self.formula)
        return scaled


def _weighted(
    weights: Vector, function: Callable[[Vector], Matrix | None], x: Vector
) -> Matrix | None:
    value = function(x)
    return None if value is None else scale_rows(weights, value)


def _weighted_formula(weights: Vector, formula: Callable[[Any], Any], x: Any) -> Any:
    return weights * np.ravel(formula(x))


class Quadratic(QuadraticInY):
    """f(x, y) = ⟨Px + Qy + q, y − x⟩.

    P and Q may each be a matrix (dense or sparse), a diagonal or a multiple of the identity.
    f(x, ·) is convex where Q is positive semidefinite, and f is monotone where P − Q is.
    The cost Σ aᵢxᵢ² + bᵢxᵢ is `Quadratic(a, a, b)`.
    """

    def __init__(self, P: Any, Q: Any, q: Any = 0.0) -> None:
        self.P, self.Q, self.q = as_square("P", P), as_square("Q", Q), as_array("q", q, ndim=1)
        self.size = common_size({"P": length(self.P), "Q": length(self.Q), "q": length(self.q)})
        self.hessian, self._is_curved = self.Q + self.Q.T, not is_zero(self.Q)
        self._coupling = plus(self.P, -self.Q.T) if self._is_curved else self.P

    @property
    def convex(self) -> bool:  # type: ignore[override]
        return is_semidefinite(self.hessian, abs(self.hessian))

    def slope(self, x: Vector) -> Vector:
        return times(self._coupling, x) + self.q

    def products(self, x: Vector, y: Vector, slope: Vector) -> tuple[Products, float]:
        products = [(self.P, x), (ONE, np.full(x.size, self.q))]
        if self._is_curved:
            products.append((self.Q, y))
            if x is not y:
                products += [(self.Q.T, y), (self.Q.T, -x)]
        return products, 0.0

    def jacobian(self, x: Vector, region: Region | None = None) -> Matrix:
        return full(plus(self.P, self.Q) if self._is_curved else self.P, x.size)

    def matrices(self, n: int) -> tuple[Matrix, Matrix, Matrix]:
        return self._coupling, self.hessian, plus(abs(self.P), abs(self.hessian))

    def changes_by_constants(self, x: Vector) -> Vector:
        q = np.full(x.size, self.q)
        return np.array([perturbed(q, phase) - q for phase in PHASES])

    def weighted(self, weights: Vector) -> BaseBifunction:
        return Quadratic(scale_rows(weights, self.P), scale_rows(weights, self.Q), weights * self.q)


class Affine(Quadratic):
    """f(x, y) = ⟨Mx + q, y − x⟩: an operator whose structure is known exactly."""

    def __init__(self, M: Any, q: Any = 0.0) -> None:
        M, q = as_square("M", M), as_array("q", q, ndim=1)
        common_size({"M": length(M), "q": length(q)})
        super().__init__(M, 0.0, q)


class Separable(BaseBifunction):
    """f(x, y) = Σ hᵢ(yᵢ) − hᵢ(xᵢ).

    Parameters
    ----------
    cost
        Maps a vector y to the vector of the costs hᵢ(yᵢ).
    derivative
        Maps y to the derivatives hᵢ′(yᵢ). At a kink any subgradient will do, so
        `Separable(np.abs, np.sign)` is the 1-norm. A derivative may be infinite on a bound.
        Without it, a run traces `cost`, or else takes finite differences.
    convex
        False if a cost is not convex. The certificate then searches for a better y.
    """

    vanishes_by_form = True

    def __init__(
        self,
        cost: Callable[[Vector], Any],
        derivative: Callable[[Vector], Any] | None = None,
        *,
        convex: bool = True,
    ) -> None:
        require_callable("cost", cost)
        if derivative is not None:
            require_callable("derivative", derivative)
        self.cost, self.convex, self.has_subgradient = cost, convex, derivative is not None
        self.derivative = self._differenced if derivative is None else derivative

    def __call__(self, x: Any, y: Any) -> float:
        before, after = (call_vector("The cost", self.cost, np.asarray(v, float)) for v in (x, y))
        return float((after - before).sum())

    def slopes(self, y: Vector) -> Vector:
        """The derivatives, of which some may be infinite."""
        return call_vector("The cost's derivative", self.derivative, y, infinite=True)

    def subgradient(self, x: Vector, y: Vector) -> Vector:
        return call_vector("The cost's derivative", self.derivative, np.asarray(y, float))

    def differentiate(self, x: Vector, y: Vector, region: Region) -> tuple[Vector, float]:
        if self.has_subgradient:
            return self.subgradient(x, y), 0.0
        costs = partial(call_vector, "The cost", self.cost)
        level = costs(y)
        return gradient(lambda z: float((costs(z) - level).sum()), y, region.lower, region.upper)

    def _differenced(self, y: Vector) -> Vector:
        return self.differentiate(y, y, Region.of(y.size))[0]

    def costs(self) -> list[Cost]:
        slope, is_given = self.differentiate, self.has_subgradient
        return [Cost("The cost", lambda y: np.sum(self.cost(y)), slice(None), slope, is_given)]

    def jacobian(self, x: Vector, region: Region | None = None) -> Matrix | None:
        if not self.has_subgradient:
            return None
        region = region or Region.of(x.size)
        return full(diagonal(partial(self.subgradient, x), x, region.lower, region.upper), x.size)

    def summands(self, x: Vector) -> tuple[np.ndarray, Callable[[Vector], Vector]]:
        return np.arange(x.size), partial(call_vector, "The cost", self.cost)

    @property
    def terms(self) -> Terms:
        return Terms(separable=(self,)) if self.has_subgradient else Terms(general=(self,))


class Bifunction(BaseBifunction):
    """Any function f(x, y) with f(x, x) = 0 that is convex in y.

    Parameters
    ----------
    f
        Maps two vectors to a number.
    subgradient
        Maps (x, y) to a subgradient of f(x, ·) at y. Without it, a run traces f for exact
        derivatives. Where that fails, finite differences stand in: a certificate is then an
        estimate, and a kink is slow.
    convex
        False if f(x, ·) is not convex. The certificate then searches for a better y.
    """

    def __init__(
        self,
        f: Callable[[Vector, Vector], Any],
        subgradient: Callable[[Vector, Vector], Any] | None = None,
        *,
        convex: bool = True,
    ) -> None:
        require_callable("f", f)
        if subgradient is not None:
            require_callable("subgradient", subgradient)
        self._f, self._subgradient, self.convex = f, subgradient, convex
        self.has_subgradient = subgradient is not None

    def __call__(self, x: Any, y: Any) -> float:
        return call_scalar("The bifunction", self._f, np.asarray(x, float), np.asarray(y, float))

    def subgradient(self, x: Vector, y: Vector) -> Vector:
        x, y = np.asarray(x, float), np.asarray(y, float)
        if self._subgradient is None:
            return self.differentiate(x, y, Region.of(y.size))[0]
        return call_vector("The subgradient", self._subgradient, x, y)

    def differentiate(self, x: Vector, y: Vector, region: Region) -> tuple[Vector, float]:
        if self._subgradient is None:
            return gradient(partial(self, x), y, region.lower, region.upper)
        return self.subgradient(x, y), 0.0

    def costs(self) -> list[Cost]:
        def paired(z: Any) -> Any:
            return self._f(z[: len(z) // 2], z[len(z) // 2 :])

        slope, is_given = self.differentiate, self.has_subgradient
        return [Cost("The bifunction", paired, slice(None), slope, is_given, is_paired=True)]


class Expression(BaseBifunction):
    """f(x, y) as a cvxpy expression that is convex in y.

    `build` takes cvxpy vectors x and y of `size` entries, as in
    `Expression(lambda x, y: (M @ x) @ (y - x) + cp.norm1(y) - cp.norm1(x), 3)`.
    Any function of x alone may appear. `build` is called once, and the prox step is compiled once
    for a whole run. A run takes the values that any cvxpy parameters have at its start.
    """

    convexity_is_known = True
    size: int

    def __init__(self, build: Callable[[Any, Any], Any], size: int) -> None:
        import cvxpy as cp

        require_callable("build", build)
        self.size = as_count("size", size)
        self._x, self._y = cp.Parameter(self.size, name="x"), cp.Variable(self.size, name="y")
        self._expression = build(self._x, self._y)
        if not isinstance(self._expression, cp.Expression) or self._expression.size != 1:
            raise InputError("build must return a scalar cvxpy expression.")
        if self._expression.is_complex():
            raise InputError("build must return a real expression, not a complex one.")
        if any(variable is not self._y for variable in self._expression.variables()):
            raise InputError("The expression may hold no cvxpy variable other than y.")
        self._has_parameters = any(each is not self._x for each in self._expression.parameters())
        present = self._restated()
        if not self._has_parameters:
            self._x, self._y, self._expression = present

    def __call__(self, x: Any, y: Any) -> float:
        value = np.asarray(self._at(x, y)[0].value).item()
        if not np.isfinite(value):
            raise NonFiniteError(f"The expression has the value {value} at y = {y}.")
        return float(value)

    def subgradient(self, x: Vector, y: Vector) -> Vector:
        rows = subgradients(*self._at(x, y))
        if rows is None:
            raise NonFiniteError(f"The expression has no subgradient at y = {y}.")
        return rows[0]

    def snapshot(self) -> "Expression":
        return self._replaced() if self._has_parameters else self

    def changes_by_constants(self, x: Vector) -> Vector:
        import cvxpy as cp

        f, changes = self.snapshot(), np.zeros((PHASES.size, x.size))
        leaves = [leaf for leaf in f._expression.constants() if leaf.ndim < 2]
        unchanged = f.subgradient(x, x)
        for row, phase in zip(changes, PHASES, strict=True):
            moved = [
                (one, cp.Constant(perturbed(np.asarray(one.value, float), phase))) for one in leaves
            ]
            with suppress(NonFiniteError):
                row[:] = f._replaced(*moved).subgradient(x, x) - unchanged
        return changes

    @property
    def terms(self) -> Terms:
        return Terms(symbolic=(self,))

    def compile(self, y: Any) -> CompiledTerm:
        """f(x, y) for the variable y, in a form that cvxpy compiles once for all x."""
        x, _, expression = self._restated(y)
        return CompiledTerm(expression, x)

    def _replaced(self, *leaves: tuple[Any, Any]) -> "Expression":
        """A copy at the parameters' present values, with each of these (old, new) replaced."""
        fixed = copy(self)
        fixed._x, fixed._y, fixed._expression = self._restated(None, *leaves)
        fixed._has_parameters = False
        return fixed

    def _restated(self, y: Any = None, *leaves: tuple[Any, Any]) -> tuple[Any, Any, Any]:
        """A new x, a new y unless it is given, and f(x, y) at the parameters' present values."""
        import cvxpy as cp

        x = cp.Parameter(self.size, name="x")
        if y is None:
            y = cp.Variable(self.size, name="y")
        (expression,) = restated([self._expression], (self._x, x), (self._y, y), *leaves)
        if not expression.is_convex():
            raise InputError(f"cvxpy cannot show that {expression} is convex in y.")
        return x, y, expression

    def _at(self, x: Any, y: Any) -> tuple[Any, Any]:
        """The expression and its variable, with these values in place."""
        f = self.snapshot()
        f._x.value, f._y.value = as_vector("x", x, self.size), as_vector("y", y, self.size)
        return f._expression, f._y
