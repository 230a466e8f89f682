"""What the matrices of a quadratic f decide exactly: eigenvalues along the directions of the set.

Only those directions count. On a simplex, for one, a quadratic form matters only where Σd = 0.
"""

from collections.abc import Callable
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from kyfan._numerics.arrays import EPS, Matrix, Vector, dense, full, is_sparse, plus
from kyfan.analysis.diagnosis_domain import Domain

#: Equalities that no constraint states are looked for in up to this many variables.
PROBE_LIMIT = 200
#: Equations with more entries than this are left out, which can only make the span too large.
ENTRY_LIMIT = 5_000_000
#: The most vectors in a Krylov basis.
KRYLOV = 60
#: An entry that elimination has cancelled to this fraction of its terms is zero.
CANCELLED = 1e-12
#: Up to this many variables, or for a matrix that is dense already, every eigenvalue is computed.
EIGEN_LIMIT = 1000
#: A sparse matrix is factorised only if that takes about this many operations or fewer.
WORK_LIMIT = 5e10
#: A matrix can be inverted to six digits if its least eigenvalue is this fraction of its entries.
DEFINITE = 1e-10


class Span:
    """A subspace that holds every difference of two points, in the problem's inner product."""

    def __init__(self, domain: Domain) -> None:
        self._domain, self.root = domain, domain.weights**0.5
        region = domain.region
        self.free = region.lower < region.upper
        #: Whether it is known to be the least such subspace.
        self.is_tight = region.b_eq.size * domain.n <= ENTRY_LIMIT
        #: The relative error of its equations, beyond rounding.
        self.row_error = 0.0
        rows = dense(region.A_eq, domain.n) if self.is_tight else np.empty((0, domain.n))
        self._rows = _echelon(rows * self.free, 1 / self.root, CANCELLED)[0]
        if not region.is_box and not (region.is_explicit and domain.is_interior(domain.center)):
            self.is_tight = domain.n <= PROBE_LIMIT
            if self.is_tight:
                found = self._flat_directions()
                if len(found) > len(self._rows):
                    self._rows, self.row_error = found, CANCELLED + 100 * domain.projection_error
        self._normals = np.linalg.qr((self._rows / self.root).T)[0]
        self.dimension = int(self.free.sum()) - len(self._rows)

    def tangent(self, v: Vector) -> Vector:
        """The nearest vector of the span."""
        u = v * self.root * self.free
        return (u - self._normals @ (self._normals.T @ u)) / self.root

    def basis(self, scales: Vector) -> Vector:
        """Return a basis as columns, each with one free variable at 1 and the others at 0.

        The equations are solved for the variables of least `scales`. Unlike an orthonormal basis,
        it adds no variable of a large scale, with its rounding, to a direction that can avoid it.
        """
        rows, pivots = _echelon(self._rows, 1 / scales, CANCELLED + self.row_error)
        basis = np.eye(self.free.size)
        basis[pivots] -= rows
        return basis[:, np.setdiff1d(np.flatnonzero(self.free), pivots)]

    def krylov(self, apply: Callable[[Vector], Vector], start: Vector) -> tuple[Vector, Vector]:
        """An orthonormal basis of a map's Krylov space, and its images, as columns.

        Random vectors extend it to the whole span, up to `KRYLOV` columns. `apply` returns
        partial derivatives, which are divided by the weights to give a vector of the space.
        """
        domain, count = self._domain, min(self.dimension, KRYLOV)
        basis, images = np.zeros((2, count, domain.n))
        v = start
        for k in range(count):
            for trial in (v, domain.rng.standard_normal(domain.n)):
                v = trial
                for _ in range(2):
                    v = self.tangent(v - (basis[:k] @ (domain.weights * v)) @ basis[:k])
                if domain.norm(v) > 1e-6 * domain.norm(trial):
                    break
            basis[k] = v / domain.norm(v)
            images[k] = apply(basis[k])
            v = images[k] / domain.weights
        return basis.T, images.T

    def _flat_directions(self) -> Vector:
        """Return rows a for which a · x is constant on the set. Each chord eliminates one."""
        rows = np.eye(self.free.size)[self.free]
        flat = np.ones(len(rows), dtype=bool)
        for k in range(len(rows)):
            chord = self._chord(rows[k] / np.linalg.norm(rows[k]))
            if chord is not None:
                flat[k], along = False, rows @ chord
                rows[flat] -= np.outer(along[flat] / along[k], rows[k])
        return rows[flat]

    def _chord(self, row: Vector) -> Vector | None:
        """A difference of two points along which the row changes by more than its own rounding.

        Rounding grows with the length of a probe and the size of its base, so short probes and the
        point nearest the origin are tried before the set is called flat.
        """
        domain, sizes = self._domain, np.abs(row)
        width, error = float(sizes @ domain.widths), 256 * EPS + 100 * domain.projection_error
        shortest = min(width, 1.0) * (1.0 if domain.projection_error else 1e-6)
        probes = 1 + int(np.ceil(np.log10(width / shortest) / 3))  # One for every three decades.
        for radius in np.geomspace(width, shortest, probes):
            for base in domain.center, domain.landmarks[-1]:
                if radius < 1e-9 * (sizes @ np.abs(base)) and radius < width:
                    continue
                ends = np.array([domain.project(base + sign * radius * row) for sign in (1, -1)])
                chord, noise = (
                    ends[0] - ends[1],
                    error * (np.abs(ends).max(axis=0) + radius * sizes),
                )
                if row @ chord > sizes @ noise:
                    return chord * (np.abs(chord) > noise)
        return None


def _echelon(rows: Vector, preference: Vector, tolerance: float) -> tuple[Vector, list[int]]:
    """Independent rows in reduced echelon form, and their pivots, by Gauss-Jordan elimination.

    An entry is zero if it has cancelled to within `tolerance` of its own terms, so the rank
    depends on the scale of no row and no variable. A row's pivot is the entry that is largest
    when multiplied by its `preference`.
    """
    rows, terms, pivots = rows.copy(), np.abs(rows), dict[int, int]()
    for i, row in enumerate(rows):
        if row.any():
            pivots[i] = j = int((np.abs(row) * preference).argmax())
            terms[i] /= abs(row[j])
            row /= row[j]
            others = np.setdiff1d(np.flatnonzero(rows[:, j]), i)
            change = np.outer(rows[others, j], row)
            terms[others] = np.maximum(terms[others], np.abs(change))
            left = rows[others] - change
            rows[others] = left * (np.abs(left) > tolerance * terms[others])
    return rows[list(pivots)], list(pivots.values())


class LeastEigenvalue(NamedTuple):
    """The least eigenvalue lies in [low, high], and `direction` attains `high`.

    An end that rounding cannot tell from 0 is 0.
    """

    low: float
    high: float
    direction: Vector

    def __str__(self) -> str:
        if self.high - self.low <= 1e-6 * abs(self.high):
            return f"{self.high:.6g}" if self.high else "0, to within rounding"
        return f"between {self.low:.6g} and {self.high:.6g}"


class Structure:
    """The quadratic terms of f, whose gradient in y is K x + H y + q.

    For them f(x, y) + f(y, x) = −⟨K(x − y), x − y⟩, and
    f(x, z) − f(x, y) − f(y, z) = ⟨K(x − y), z − y⟩. Separable costs cancel in both.
    """

    def __init__(self, domain: Domain, span: Span) -> None:
        self._domain, self._span = domain, span
        self._relative_error = 16 * EPS + span.row_error
        kinds = domain.f.terms
        known = [term.matrices(domain.n) for term in kinds.every]
        rest = [term for term, matrices in zip(kinds.every, known, strict=True) if matrices is None]
        nothing = (np.array(0.0),) * 3
        self._K, self._H, self._size = (
            full(reduce(plus, terms), domain.n)
            for terms in zip(nothing, *filter(None, known), strict=True)
        )
        #: Whether K is all that couples x and y.
        self.has_coupling = all(term in kinds.separable for term in rest)
        #: Whether f is quadratic and nothing else.
        self.is_quadratic = not rest
        #: Whether H is all the curvature in y, and whether any other is known to be convex.
        self.has_hessian = all(term in kinds.quadratic for term in rest)
        self.rest_is_convex = all(term.convexity_is_known and term.convex for term in rest)
        #: Whether f comes from an operator.
        self.is_linear = self.has_hessian and not abs(self._H).max()

    @cached_property
    def coupling(self) -> LeastEigenvalue:
        """The least eigenvalue of K."""
        return self._least(self._K)

    @cached_property
    def hessian(self) -> LeastEigenvalue:
        """The least eigenvalue of H."""
        return self._least(self._H)

    def combined(self, t: float) -> LeastEigenvalue:
        """The least eigenvalue of K + t H, which for t = 1 is the Jacobian of ∇₂f(x, x)."""
        return self._least(self._K + t * self._H)

    def norm(self, *, whole_image: bool = False) -> tuple[float | None, float]:
        """Bounds below and above on the norm of K, which are equal where it is computed.

        The image Kd is projected on the span, unless `whole_image`. There is no bound below if the
        span may be too large.
        """
        span, n = self._span, self._domain.n
        if self._is_small(self._K):
            basis = self._orthonormal()
            images = self._K @ basis
            high = None
        else:
            basis, images = span.krylov(self._K.dot, self._domain.rng.standard_normal(n))
            sizes, right = abs(self._K), span.free / span.root
            left = 1 / span.root if whole_image else right
            # Schur's test for W^(−½) K W^(−½), without the variables that are fixed.
            high = float((left * (sizes @ right)).max() * (right * (sizes.T @ left)).max()) ** 0.5
        reduced = images / span.root[:, None] if whole_image else basis.T @ images
        low = float(np.linalg.eigvalsh(reduced.T @ reduced)[-1]) ** 0.5
        return low if span.is_tight else None, low if high is None else max(low, high)

    def cocoercivity(self) -> float | None:
        """The least ⟨Kd, d⟩ / ‖Kd‖², if K is definite, or symmetric and semidefinite."""
        from scipy.linalg import eigh

        if not self._is_small(self._K) or self.coupling.low < 0:
            return None
        basis = self._orthonormal()
        images = self._K @ basis / self._span.root[:, None]
        squares, form = images.T @ images, basis.T @ (self._K @ basis)
        if self.coupling.low > DEFINITE * np.abs(form).max():
            return float(1 / eigh(squares, (form + form.T) / 2, eigvals_only=True)[-1])
        is_symmetric = (abs(self._K - self._K.T) - 4 * EPS * abs(self._K)).max() <= 0
        if not is_symmetric or self._span.dimension < self._domain.n:
            return None
        norm = float(np.linalg.eigvalsh(squares)[-1]) ** 0.5
        return 1 / norm if norm else np.inf

    def _orthonormal(self) -> Vector:
        """An orthonormal basis of the span, as columns."""
        root = self._span.root[:, None]
        return np.linalg.qr(root * self._span.basis(self._span.root))[0] / root

    def _is_small(self, matrix: Matrix) -> bool:
        return self._domain.n <= EIGEN_LIMIT or not is_sparse(matrix)

    def _least(self, matrix: Matrix) -> LeastEigenvalue:
        form = (matrix + matrix.T) / 2
        if not abs(form).max():
            direction = self._span.tangent(self._domain.rng.standard_normal(self._domain.n))
            return LeastEigenvalue(0.0, 0.0, direction / self._domain.norm(direction))
        return self._exact(form) if self._is_small(form) else self._bracket(form)

    def _exact(self, form: Matrix) -> LeastEigenvalue:
        """Find the sign with every variable at its own scale, and only then the value.

        Scaling the variables changes no sign of an eigenvalue, by Sylvester's law of inertia.
        Without it, rounding in diag(1e20, −1) would hide the −1.
        """
        domain, size = self._domain, dense(self._size, self._domain.n)
        size = (size + size.T) / 2
        form = dense(form, domain.n)
        form = form * (np.abs(form) > 4 * EPS * size)
        basis = self._span.basis(_scales(form, size))
        reduced, size = basis.T @ form @ basis, np.abs(basis).T @ size @ np.abs(basis)
        scales = _scales(reduced, size)
        basis, reduced, size = (
            basis / scales,
            *(m / scales / scales[:, None] for m in (reduced, size)),
        )
        vectors = np.linalg.eigh(reduced)[1]
        values = (vectors * (reduced @ vectors)).sum(axis=0)
        errors = self._relative_error * (np.abs(vectors) * (size @ np.abs(vectors))).sum(axis=0)
        negative, zero = values < -errors, values <= errors + 16 * EPS * values.max()
        direction = basis @ vectors[:, (negative if negative.any() else zero).argmax()]
        if zero.any() and not negative.any():
            return LeastEigenvalue(0.0, 0.0, direction / domain.norm(direction))
        shift = 0.0
        if negative.any():
            shift = -2 * values[negative.argmax()] / domain.norm(direction) ** 2
        value, vector = _lowest_eigenpair(
            reduced, basis.T @ (domain.weights[:, None] * basis), shift
        )
        return LeastEigenvalue(value, value, basis @ vector / domain.norm(basis @ vector))

    def _quotient(self, form: Matrix, d: Vector) -> float:
        """⟨form d, d⟩ for a unit d, or 0 if rounding in the entries that d meets explains it."""
        value, size = float(d @ (form @ d)), np.abs(d)
        return value if abs(value) > self._relative_error * (size @ (self._size @ size)) else 0.0

    def _whitened(self, matrix: Matrix) -> Matrix:
        """W^(−½) M W^(−½) in the variables that are not fixed, for the weights W."""
        from scipy import sparse

        pick = sparse.diags_array(1 / self._span.root, format="csr")[self._span.free]
        return pick @ matrix @ pick.T

    def _bracket(self, form: Matrix) -> LeastEigenvalue:
        """Gershgorin's discs or a factorisation bound it below, and Ritz vectors bound it above."""
        domain, span, matrix = self._domain, self._span, self._whitened(form)
        diagonal, sums = matrix.diagonal(), abs(matrix).sum(axis=1)
        discs, tiny = diagonal + np.abs(diagonal) - sums, 64 * EPS * np.abs(diagonal)
        low = float(np.where(np.abs(discs) > 2 * tiny, discs, 0.0).min())

        def ritz(apply: Callable[[Vector], Vector], start: Vector) -> tuple[float, Vector]:
            basis = span.krylov(apply, start)[0]
            direction = basis @ np.linalg.eigh(basis.T @ (form @ basis))[1][:, 0]
            return self._quotient(form, direction), direction

        start = domain.rng.standard_normal(domain.n)
        start[np.flatnonzero(span.free)[discs.argmin()]] += domain.n
        high, direction = ritz(form.dot, start)
        shifted = None
        if low <= 0 <= high and low < high:  # The sign is still open.
            shifted = _factor(matrix, -np.where(tiny > 0, 2 * tiny, 1e-100))
        if shifted is not None:
            solve, is_semidefinite = shifted

            def inverse(v: Vector) -> Vector:
                image = np.zeros(domain.n)
                image[span.free] = solve((v * span.root)[span.free])
                return image * span.root

            high, direction = min((high, direction), ritz(inverse, start), key=lambda r: r[0])
            if is_semidefinite:
                low = 0.0
            rounding = tiny @ (direction * span.root)[span.free] ** 2
            if high > 2 * rounding:
                # If the matrix stays definite under a shift a little below `high`, that is a bound.
                raised = _factor(matrix, 0.9 * high)
                if raised is not None and raised[1]:
                    low = 0.9 * high
        return LeastEigenvalue(min(low, high), high, direction)


def _scales(form: Vector, size: Vector) -> Vector:
    """Return √sizeᵢᵢ for each variable or, where that is 0, the size of its row of the form."""
    scales = np.sqrt(size.diagonal())
    others = np.where(scales > 0, scales, np.sqrt(np.abs(form).max(axis=0)) + 1e-100)
    return np.where(scales > 0, scales, (np.abs(form) / others).max(axis=1) + 1e-100)


def _lowest_eigenpair(form: Vector, metric: Vector, shift: float) -> tuple[float, Vector]:
    """The least eigenvalue of a form in a metric, to high relative accuracy, and its vector.

    It comes from the largest of the inverse, once a shift has made the form positive definite.
    """
    from scipy.linalg import eigh

    while True:
        try:
            values, vectors = eigh(metric, form + shift * metric)
            return float(1 / values[-1] - shift), vectors[:, -1]
        except np.linalg.LinAlgError:
            shift = 16 * shift or EPS / metric.max()


def _factor(
    matrix: Matrix, shift: Vector | float
) -> tuple[Callable[[Vector], Vector], bool] | None:
    """A solver for matrix − diag(shift), and whether its pivots show it positive definite."""
    from scipy import sparse
    from scipy.sparse.csgraph import reverse_cuthill_mckee
    from scipy.sparse.linalg import splu

    n = matrix.shape[0]
    shifted = sparse.csr_array(matrix - sparse.diags_array(shift * np.ones(n)))
    place = np.argsort(reverse_cuthill_mckee(shifted, symmetric_mode=True))
    rows, columns = shifted.nonzero()
    if n * np.mean((place[rows] - place[columns]) ** 2.0) > WORK_LIMIT:
        return None
    try:
        lu = splu(shifted.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    return lu.solve, bool((lu.perm_r == lu.perm_c).all() and (lu.U.diagonal() > 0).all())
