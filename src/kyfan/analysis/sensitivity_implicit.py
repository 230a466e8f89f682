"""Differentiate the equations that hold at a solution while the same constraints bind."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from kyfan._autodiff import differences
from kyfan._numerics.arrays import Matrix, Vector, largest
from kyfan._numerics.linear import sizes
from kyfan.core.constraint_rows import ConstraintKind
from kyfan.core.kkt import KKTSystem
from kyfan.core.multipliers import FittedPoint
from kyfan.core.problem import Problem
from kyfan.core.run import Run
from kyfan.errors import InputError, NonFiniteError

#: A matrix scaled to entries of size 1 is singular within this: if exact, and if differenced.
SINGULAR, SINGULAR_IF_DIFFERENCED = 1e-12, 1e-8
#: The fraction of an equation's terms that a derivative may leave unbalanced.
MISFIT = 1e-3
#: The step of a difference in x, relative to its size.
STEP = 1e-6


class ActiveEquations:
    """The KKT conditions as equations: ∂L/∂x = 0, and c(x) = 0 where a multiplier is not zero.

    A state is x followed by one multiplier for each row, lower bound and upper bound. Each entry
    has one condition. `size` is the scale of each entry.

    The Jacobian is taken at once, since a later call of `build` may change data that it reads.
    """

    def __init__(self, fitted: FittedPoint, size: Vector) -> None:
        point, rows, fit = fitted
        self._n = n = point.x.size
        self.state, self._size = np.append(point.x, fit.values), size
        is_equality = np.pad(rows.is_equality, (0, 2 * n))
        #: The entries that the equations determine.
        self._unknowns = np.append(np.arange(n), n + np.flatnonzero(fit.is_nonzero | is_equality))
        #: The constraints that bind with a multiplier of zero. They must go on binding.
        self._degenerate = n + np.flatnonzero(fit.binds & ~fit.is_nonzero & ~is_equality)
        #: Where the unknowns z of the `KKTSystem` lie in the state.
        self._places = np.append(
            np.arange(n), n + np.argsort(rows.kinds <= ConstraintKind.EQ, kind="stable")
        )
        self._is_exact = True
        system = self._system(point.problem)
        self._counts = _counts(system)
        self._jacobian = self._differentiate(system)
        self._matrix = self._jacobian[self._unknowns][:, self._unknowns]
        #: What `conditions_of` gives at the solution.
        self.here = self._conditions(system, self.state)

    def conditions_of(self, problem: Problem, state: Vector) -> Vector:
        """The values of the equations at a state, and then of the degenerate constraints."""
        system = self._system(problem)
        if _counts(system) != self._counts:
            raise InputError("build must give the same constraints for every parameter.")
        return self._conditions(system, state)

    def step(self, change: Vector) -> Vector:
        """The change of state that undoes this change of the conditions."""
        solve, _, rows, columns = self._factors
        side, found = -rows * change[: self._unknowns.size], np.zeros(self.state.size)
        z = solve(side)
        for _ in range(2):  # Iterative refinement.
            z += solve(side - rows * (self._matrix @ (columns * z)))
        found[self._unknowns] = columns * z
        return found

    def hold(self, misfit: Vector, derivative: Vector, floor: Vector) -> bool:
        """Whether `misfit`, the conditions' rate of change along `derivative`, is relatively small.

        Each entry of the derivative counts as at least its `floor`.
        """
        rows = self._jacobian[np.append(self._unknowns, self._degenerate)][:, self._unknowns]
        terms = abs(rows) @ (np.abs(derivative) + floor)[self._unknowns]
        return bool((np.abs(misfit) <= MISFIT * terms).all())

    @cached_property
    def undetermined(self) -> np.ndarray:
        """The entries of the state that the equations leave free, by inverse iteration."""
        solve, shift, *_ = self._factors
        v = np.random.default_rng(0).normal(size=self._unknowns.size)
        for _ in range(4):
            v = shift * solve(v)
        free = np.zeros(self.state.size, bool)
        free[self._unknowns] = np.abs(v) > 1e-5 * max(1.0, largest(v))
        return free

    def _system(self, problem: Problem) -> KKTSystem:
        return KKTSystem(Run(problem, self._n), self.state[: self._n], ellipsoids=True)

    def _conditions(self, system: KKTSystem, state: Vector) -> Vector:
        n, z = self._n, state[self._places]
        x, lower, upper = state[:n], system.region.lower[:n], system.region.upper[:n]
        # F is evaluated within the bounds only. Beyond them it goes on along its tangent.
        z[:n] = np.clip(x, lower, upper)
        values = np.zeros(state.size)
        values[self._places] = system.value(z)
        values += self._jacobian[:, :n] @ (x - z[:n])
        values[:n] += state[-n:] - state[-2 * n : -n]
        values[-2 * n :] = np.append(x - lower, upper - x)
        return values[np.append(self._unknowns, self._degenerate)]

    def _differentiate(self, system: KKTSystem) -> Matrix:
        """The derivative of every condition in every entry of the state."""
        places = self._places[: system.size]
        v = self.state[places]
        matrix = system.field_jacobian(v)
        if matrix is None or not np.isfinite(matrix.sum()):

            def field(v: Vector) -> Vector | None:
                try:
                    return system.field(v)
                except NonFiniteError:
                    return None

            self._is_exact, bounds = False, (system.region.lower, system.region.upper)
            matrix = differences.jacobian(field, v, system.field(v), *bounds, STEP**2)
        order = np.argsort(self._places)
        inner = system.linear.jacobian(sparse.csr_array(matrix))[order][:, order]
        axes = sparse.eye_array(self._n, order.size)
        normals = sparse.vstack([-axes, axes])
        return sparse.block_array([[inner, normals.T], [-normals, None]], format="csr")

    @cached_property
    def _factors(self) -> tuple[Callable[[Vector], Vector], float, Vector, Vector]:
        """A solver for the equilibrated and slightly shifted matrix, the shift, and the scales."""
        matrix = self._matrix
        rows, columns = np.ones((2, matrix.shape[0]))
        for _ in range(8):  # Ruiz's equilibration.
            both = sizes(matrix, 1), sizes(matrix, 0)
            left, right = (np.where(size > 0, size, 1.0) ** -0.5 for size in both)
            matrix = sparse.diags_array(left) @ matrix @ sparse.diags_array(right)
            rows, columns = rows * left, columns * right
        shift = SINGULAR if self._is_exact else SINGULAR_IF_DIFFERENCED
        shifted = sparse.csc_array(matrix + shift * sparse.eye_array(rows.size))
        return splu(shifted).solve, shift, rows, columns


def _counts(system: KKTSystem) -> tuple[int, ...]:
    region = system.region
    return system.size, region.b_ub.size, region.b_eq.size, len(region.quadrics)
