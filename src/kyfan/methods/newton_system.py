"""The complementarity problem that Newton's steps work on, with the scales of its unknowns."""

from collections.abc import Callable
from math import isfinite
from typing import NamedTuple

import numpy as np

from kyfan._autodiff import differences
from kyfan._numerics.arrays import EPS, Matrix, Vector, is_sparse, largest, scale_rows
from kyfan._numerics.linear import block, sizes, stored
from kyfan._numerics.region import Region
from kyfan.core.kkt import FLAT, LinearRows
from kyfan.errors import NonFiniteError

#: Up to this many unknowns, a step costs little more than its overhead.
FEW = 100
#: An estimate of a scale may be wrong by this factor, so it is followed only beyond that.
LATITUDE = 100.0
#: A value is at rounding if it is within this many times its noise.
ROUNDING = 100
#: The last Jacobian is kept if it predicts the change of F to this fraction, and that of each entry
#: to this larger one.
AFFINE, AFFINE_IN_EACH = 1e-7, 1e-3
#: F may add a variable to terms this many times as large, whose rounding the Jacobian hides.
HIDDEN = 1e3
#: One unit of work is a step in a few variables. So many entries of a dense matrix add another, as
#: do so many of a sparse one, and so many calls of F.
DENSE_ENTRIES, SPARSE_ENTRIES, CALLS = 10_000, 500, 15


class Evaluation(NamedTuple):
    """The unknowns z, the map g at z, its part from F, and ‖z − clip(z − g)‖∞."""

    z: Vector
    g: Vector
    field: Vector
    residual: float


class Linearisation(NamedTuple):
    """The Jacobian of g, and scales that make z / unit and weight * g / unit dimensionless."""

    matrix: Matrix
    weight: Vector
    unit: Vector


def extent(z: Vector, unit: Vector) -> float:
    """The size of z in its units. It is at least 1, so that a point near 0 has a scale too."""
    return max(1.0, largest(z / unit))


class System:
    """Find z in [lower, upper] with g(z) ≥ 0 at a lower bound, ≤ 0 at an upper one, else = 0.

    z holds the `primal` variables that are not fixed, then a multiplier for each linear
    constraint, and g(x, λ) = (F(x) + Aᵀλ, b − Ax). `noise` is the relative error of F.
    """

    def __init__(
        self,
        field: Callable[[Vector], Vector],
        jacobian: Callable[[Vector], Matrix | None],
        region: Region,
        noise: float,
        has_rivals: np.ndarray | None = None,
    ) -> None:
        self._field, self._jacobian, self.noise = field, jacobian, noise
        is_free = region.lower < region.upper
        self._free, self._fixed = np.flatnonzero(is_free), np.where(is_free, 0.0, region.lower)
        self.primal = self._free.size
        #: The multipliers of those own constraints that hold other players' variables too.
        self.with_rivals = np.empty(0, int)
        if has_rivals is not None:
            self.with_rivals = np.flatnonzero(has_rivals[is_free])
        #: Which of the region's rows are kept, and what each was divided by.
        self._row_count, self._kept, self._norms = region.rows, np.empty(0, int), np.empty(0)
        self._rows = self._presolved(LinearRows.of(region))
        self.lower, self.upper = self._rows.bounds(region.lower[is_free], region.upper[is_free])
        self.size = self.lower.size
        self._last: tuple[Evaluation, Matrix, Linearisation] | None = None
        self._set_units(np.ones(self.primal))
        self._known: tuple[Evaluation, Matrix] | None = None
        #: Why F was undefined, the first time that it was.
        self.failure = ""
        #: Whether finite differences have stood in for the Jacobian.
        self.has_differenced = False
        #: The work so far, in steps of a problem with a few variables.
        self.work = 0.0

    def lift(self, x: Vector) -> Vector:
        """The free variables of x, followed by multipliers of zero."""
        return self.clip(np.append(x[self._free], np.zeros(self.size - self.primal)))

    def with_multipliers(self, z: Vector, multipliers: Vector) -> Vector:
        """z with these multipliers of the region's rows."""
        return self.clip(np.append(z[: self.primal], multipliers[self._kept] * self._norms))

    def multipliers(self, z: Vector) -> Vector:
        """The multipliers in z, as those of the region's rows."""
        found = np.zeros(self._row_count)
        found[self._kept] = z[self.primal :] / self._norms
        return found

    def variables(self, z: Vector) -> Vector:
        """The x whose free variables begin z."""
        if self.primal == self._fixed.size:
            return z[: self.primal]
        x = self._fixed.copy()
        x[self._free] = z[: self.primal]
        return x

    def clip(self, z: Vector) -> Vector:
        return np.minimum(np.maximum(z, self.lower), self.upper)

    def natural(self, z: Vector, g: Vector) -> Vector:
        """z − clip(z − g), in a form that does not lose g to the rounding of a large z."""
        return np.minimum(np.maximum(g, z - self.upper), z - self.lower)

    def scaled_residual(self, point: Evaluation, scales: Linearisation) -> float:
        """The natural residual in the given scales, which does not depend on the units of F."""
        return largest(self.natural(point.z, scales.weight * point.g) / scales.unit)

    def at(self, z: Vector) -> Evaluation | None:
        """The point z, which lies within the bounds, or None if F is undefined there."""
        if not isfinite(z.dot(z)) or (field := self.value(z)) is None:
            return None
        g = self._rows.value(field, z)
        residual = largest(self.natural(z, g))
        return Evaluation(z, g, field, residual) if isfinite(residual) else None

    def value(self, z: Vector) -> Vector | None:
        """F alone at z, or None if it is undefined there."""
        try:
            value = self._field(self.variables(z))
        except NonFiniteError as error:
            self.failure = self.failure or str(error)
            return None
        return value if self.primal == value.size else value[self._free]

    def linearise(self, point: Evaluation) -> Linearisation:
        """The linear model at a point. Each call adds one linear system to `work`."""
        if self._last is None or not self._is_affine(point, *self._last[:2]):
            matrix = self._derivative(point)
            self._last = point, matrix, self._scaled(point, matrix)
        model = self._last[2]
        per_unit = SPARSE_ENTRIES if is_sparse(model.matrix) else DENSE_ENTRIES
        self.work += 1 + model.matrix.size / per_unit
        return model

    def is_at_rounding(self, point: Evaluation) -> bool:
        """Whether a change in the last digits of each unknown accounts for all of the residual.

        This is Oettli and Prager's test, |g| ≤ ε |J| |z|, which no scaling changes. A variable
        counts as 0 within the last digits of its unit, or of the largest variable if that is less.
        """
        model, z, epsilon = self.linearise(point), point.z, ROUNDING * self.noise
        size = largest(z / model.unit)
        if self.scaled_residual(point, model) > epsilon * size * self.size:
            return False
        floor = min(size, 1.0) * model.unit
        floor = np.where(np.abs(z) > epsilon * floor, np.minimum(floor, HIDDEN * np.abs(z)), floor)
        floor[self.primal :][z[self.primal :] == 0] = 0.0
        digits = epsilon * (np.abs(z) + floor)
        room = np.where(point.g > 0, z - self.lower, self.upper - z)
        return bool(((room <= digits) | (np.abs(point.g) <= abs(model.matrix) @ digits)).all())

    def choose_units(self, start: Evaluation) -> None:
        """Give each variable the unit nearest 1 that its effect on g at the start allows."""
        self._set_units(self._estimated_units(start, self._derivative(start)))

    def confirm_units(self, point: Evaluation) -> None:
        """Lower each unit above 1 to the one that this point suggests, if that is much less.

        A variable that had no effect at the start, as on a flat constraint, was given a huge unit.
        """
        if (self.unit <= 1).all():
            return
        suggested = np.maximum(self._estimated_units(point, self._derivative(point)), 1.0)
        if (is_excessive := self.unit > LATITUDE * suggested).any():
            self._set_units(np.where(is_excessive, suggested, self.unit))

    def _estimated_units(self, start: Evaluation, matrix: Matrix) -> Vector:
        """With sᵢ = |gᵢ| + Σ |Jᵢⱼ xⱼ|, equation i suggests the unit sᵢ / |Jᵢⱼ| for variable j."""
        n, x = self.primal, np.abs(start.z[: self.primal])
        slopes, rows = abs(matrix), abs(self._rows.matrix)
        # A projection on the rows leaves the last digits of the largest variable in the others.
        is_noise = (x < HIDDEN * EPS * largest(x)) & (np.ones(rows.shape[0]) @ rows > 0)
        x = np.where(is_noise, 0.0, x)
        z = np.concatenate([np.where(is_noise, 0.0, start.z[:n]), start.z[n:]])
        g = self._rows.value(start.field, z)
        terms = np.abs(g) + np.append(slopes @ x, rows @ x)
        inverse = np.where(terms > 0, 1 / terms, 0.0)
        # Their harmonic sum is a little below the least of them.
        least = 1 / (inverse[:n] @ slopes + inverse[n:] @ rows)
        # A variable's own equation counts the moves of the others too, since sᵢ may cancel to 0.
        diagonal = slopes.diagonal()
        moves = np.where(diagonal > 0, terms[:n] / diagonal, 0.0)
        own = np.where(diagonal > 0, (np.abs(start.field) + slopes @ moves) / diagonal, 0.0)
        width = (self.upper - self.lower)[:n]
        low = np.fmax(x, np.where(np.isfinite(least), least, 0.0))
        # Without a slope of its own, a variable may be small at the start by chance.
        high = np.where((diagonal == 0) & (width < np.inf), width, np.fmax(low, own))
        low, high = np.minimum(low, width), np.where(high > 0, np.minimum(high, width), width)
        return np.clip(1.0, low / LATITUDE, high * LATITUDE)

    def _set_units(self, unit: Vector) -> None:
        #: The unit of each primal variable.
        self.unit, self._has_units = unit, bool((unit != 1).any())
        self._last = None
        if self._rows.sides.size:
            self._row_sizes = sizes(self._rows.matrix * unit, 1)

    def _presolved(self, rows: LinearRows) -> LinearRows:
        """The rows that restrict a free variable, in those variables, with largest entry 1."""
        matrix, sides, kept = stored(rows.matrix), rows.sides, np.empty(0, int)
        if sides.size and self.primal:
            if self.primal < self._fixed.size:
                matrix, sides = matrix[:, self._free], sides - matrix @ self._fixed
            norms = sizes(matrix, 1)
            kept = np.flatnonzero(norms)
        if not kept.size:
            return LinearRows(np.empty((0, self.primal)), np.empty(0), np.empty(0, bool))
        self._kept, self._norms = kept, norms[kept]
        matrix = stored(scale_rows(1 / norms[kept], matrix[kept]))
        return LinearRows(matrix, sides[kept] / norms[kept], rows.is_equality[kept])

    def _is_affine(self, point: Evaluation, last: Evaluation, matrix: Matrix) -> bool:
        """Whether the last Jacobian predicted F here so well that it can stay."""
        if point is last:
            return True
        change = point.field - last.field
        miss = change - matrix.dot((point.z - last.z)[: self.primal])
        if not miss.dot(miss) < AFFINE**2 * change.dot(change):
            return False
        # A row that is tiny beside the others must pass on its own.
        allowed = AFFINE_IN_EACH * np.abs(change) + ROUNDING * EPS * np.abs(point.field)
        return bool((np.abs(miss) <= allowed).all())

    def _derivative(self, point: Evaluation) -> Matrix:
        """The Jacobian of F, by differences if it is unknown or infinite, as for √x at 0."""
        if self._known is None or self._known[0] is not point:
            matrix = self._given(point)
            if matrix is None or not np.isfinite(matrix @ np.ones(self.primal)).all():
                matrix = self._differenced(point)
            self._known = point, matrix
        return self._known[1]

    def _given(self, point: Evaluation) -> Matrix | None:
        try:
            matrix = self._jacobian(self.variables(point.z))
        except (ArithmeticError, NonFiniteError):
            return None
        return None if matrix is None else block(stored(matrix), self._free)

    def _differenced(self, point: Evaluation) -> Matrix:
        x, bounds = point.z[: self.primal], (self.lower[: self.primal], self.upper[: self.primal])
        self.work += self.primal / CALLS
        self.has_differenced = True
        return stored(differences.jacobian(self.value, x, point.field, *bounds, self.noise))

    def _scaled(self, point: Evaluation, matrix: Matrix) -> Linearisation:
        unit, rows = self.unit, self._rows.matrix
        # How much each entry of F changes when a variable moves by its unit.
        slopes = sizes(matrix * unit if self._has_units else matrix, 1)
        # An entry of F with no derivative is scaled like the others, within a limit from its value.
        secants = np.abs(point.field) / extent(point.z[: self.primal], unit)
        if not slopes.all():
            typical = largest(slopes * unit) or largest(secants * unit) or 1.0
            allowed = np.where(secants > 0, secants / FLAT, np.inf)
            slopes = np.where(slopes > 0, slopes, np.minimum(typical / unit, allowed))
        slopes = np.maximum(slopes, FLAT * secants)
        if not self._rows.sides.size:
            return Linearisation(matrix, unit / slopes, unit)
        # A unit of each multiplier moves F about as much as a unit of the row's variables does.
        logs, pattern = np.log(slopes * unit), rows != 0
        own = np.exp((pattern @ logs) / (pattern @ np.ones(self.primal)))
        multipliers = np.clip(np.exp(logs.mean()), own / LATITUDE, own * LATITUDE) / self._row_sizes
        slopes = np.maximum(slopes, sizes(scale_rows(multipliers, rows), 0))
        weight = np.append(unit / slopes, multipliers / self._row_sizes)
        return Linearisation(self._rows.jacobian(matrix), weight, np.append(unit, multipliers))
