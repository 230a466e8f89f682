"""The linear systems (J + diag(shift)) d = r that every Newton step solves.

A dense matrix is factored by LAPACK and a sparse one by SuperLU. Krylov methods take over where a
sparse factorisation would be slow, or might not fit in memory.
"""

from collections.abc import Callable
from functools import partial
from threading import Event
from typing import Any
from weakref import finalize

import numpy as np

from kyfan._numerics.arrays import Matrix, Sparse, Vector, compressed, dense, is_sparse, plus
from kyfan._numerics.deadline import Release, interruptible, seconds_left

Solve = Callable[[Vector], Vector]

#: Up to this many rows, or past this fraction of nonzeros, dense arithmetic is the quicker.
DENSE_ROWS, DENSE_FRACTION = 100, 0.2
#: Up to this many rows, or diagonals on each side, a sparse LU is cheap whatever it fills in.
CHEAP_ROWS, CHEAP_BANDWIDTH = 5_000, 16
#: Past this many entries in the envelope, the factors may not fit in memory.
LARGEST_ENVELOPE = 60_000_000
#: The iterations of GMRES between restarts.
RESTART = 20


def factor(matrix: Matrix, shift: Vector | None = None, *, rough: bool = False) -> Solve:
    """The function r ↦ d with (matrix + diag(shift)) d = r. If that is singular, d is not finite.

    With `rough`, a large sparse system may be solved to two digits only.
    """
    if shift is not None:
        matrix = plus(matrix, shift)
    if not is_sparse(matrix):
        return _dense_lu(matrix)
    if is_costly(matrix):
        if rough and matrix.diagonal().min() > 0:
            return _krylov(matrix, rtol=1e-2, products=100)
        if not fits_in_memory(matrix):
            return _krylov(matrix, rtol=1e-6, products=500)
    return _sparse_lu(matrix)


def solved(matrix: Matrix, rhs: Vector) -> Vector:
    """The solution of one system, to two digits only if the matrix is large and sparse."""
    return factor(matrix, rough=True)(rhs)


def least_norm(K: Matrix, rhs: Vector, epsilon: float) -> tuple[Vector, Vector]:
    """The z that minimises ‖Kz − rhs‖² + ε²‖z‖², and rhs − Kz. `rhs` may have several columns."""
    m, n = K.shape
    if is_sparse(K):
        from scipy import sparse

        eye = sparse.eye_array
        augmented = sparse.block_array([[epsilon * eye(m), K], [K.T, -epsilon * eye(n)]]).tocsr()
    else:
        augmented = np.block([[epsilon * np.eye(m), K], [K.T, -epsilon * np.eye(n)]])
    solve = factor(augmented, rough=True)
    columns = [solve(np.append(column, np.zeros(n))) for column in rhs.reshape(m, -1).T]
    both = np.nan_to_num(np.transpose(columns).reshape(m + n, *rhs.shape[1:]), nan=np.inf)
    return both[m:], epsilon * both[:m]


def block(matrix: Matrix, index: np.ndarray) -> Matrix:
    """The rows and columns `index`, which is in increasing order."""
    return matrix if len(index) == matrix.shape[0] else matrix[index][:, index]


def sizes(matrix: Matrix, axis: int) -> Vector:
    """The largest magnitude in each row (axis 1) or column (axis 0)."""
    if is_sparse(matrix):
        return abs(matrix).max(axis).toarray().ravel()
    return np.maximum(matrix.max(axis), -matrix.min(axis))  # Unlike `abs`, it makes no copy.


def stored(matrix: Matrix) -> Matrix:
    """The matrix as an array, or by compressed rows if it is large and mostly zero."""
    if not is_sparse(matrix):
        return matrix
    rows, columns = matrix.shape
    if max(rows, columns) <= DENSE_ROWS or matrix.nnz > DENSE_FRACTION * rows * columns:
        return matrix.toarray()
    return matrix.tocsr()


def bordered(matrix: Matrix, rows: Matrix) -> Matrix:
    """[[matrix, rowsᵀ], [−rows, 0]]."""
    n, m = matrix.shape[0], rows.shape[0]
    if is_sparse(matrix):
        from scipy import sparse

        rows = compressed(rows, n)
        return sparse.block_array([[matrix, rows.T], [-rows, None]], format="csr")
    border, whole = dense(rows, n), np.zeros((n + m, n + m))
    whole[:n, :n], whole[:n, n:], whole[n:, :n] = matrix, border.T, -border
    return whole


def is_costly(matrix: Matrix) -> bool:
    """Whether the matrix is sparse, but so large and wide that iterating beats factoring."""
    if not is_sparse(matrix) or matrix.shape[0] <= CHEAP_ROWS:
        return False
    matrix = matrix.tocsr()
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    return bool(np.abs(rows - matrix.indices).max(initial=0) > CHEAP_BANDWIDTH)


def fits_in_memory(matrix: Sparse) -> bool:
    """Whether the factors of a sparse matrix are sure to be of a size that can be stored."""
    return matrix.shape[0] <= CHEAP_ROWS or _envelope(matrix) <= LARGEST_ENVELOPE


def is_symmetric(matrix: Matrix) -> bool:
    """Whether Av = Aᵀv for one fixed irregular v, in each row at its own scale."""
    v = np.cos(np.arange(matrix.shape[0]))
    return bool((np.abs(matrix @ v - v @ matrix) <= 1e-10 * np.abs(matrix.diagonal())).all())


def projected_jacobi(
    matrix: Matrix, start: Vector, g: Vector, box: tuple[Vector, Vector], count: int, momentum: bool
) -> Vector:
    """A z nearer to solving the complementarity problem of g + matrix @ (z − start) on the box.

    The `count` sweeps converge if the matrix is diagonally dominant. If it is symmetric and
    semidefinite they do too, and may use Nesterov's momentum.
    """
    step = 1 / (abs(matrix) @ np.ones(start.size))
    z = ahead = start
    for k in range(count):
        seconds_left()
        last, z = z, np.clip(ahead - step * (g + matrix @ (ahead - start)), *box)
        ahead = z + k / (k + 3) * (z - last) if momentum else z
    return z


def _singular(rhs: Vector) -> Vector:
    return np.full_like(rhs, np.nan)


def _dense_lu(matrix: Vector) -> Solve:
    from scipy.linalg import lapack

    # The transpose is in Fortran's order. Unlike `lu_factor`, this gives no warning if singular.
    lu, pivots, zero_pivot = interruptible(partial(lapack.dgetrf, matrix.T), len(matrix))
    if zero_pivot:
        return _singular
    return lambda rhs: lapack.dgetrs(lu, pivots, rhs, trans=1)[0]


def _sparse_lu(matrix: Sparse) -> Solve:
    from scipy import sparse
    from scipy.sparse.csgraph import structural_rank

    # SuperLU calls BLAS with illegal sizes if the pattern alone makes the matrix singular.
    if not matrix.diagonal().all() and structural_rank(sparse.csr_matrix(matrix)) < matrix.shape[0]:
        return _singular
    options: dict[str, Any] = {}
    # Pivots on the diagonal halve the fill, and are safe where it is not small.
    if (np.abs(matrix.diagonal()) >= 0.1 * sizes(matrix, 1)).all():
        options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 1e-3}
    try:
        return superlu(matrix, **options)
    except RuntimeError:
        return _singular


def superlu(matrix: Sparse, **options: Any) -> Solve:
    """`splu(matrix, **options).solve`, which the deadline or Ctrl-C can interrupt.

    SuperLU frees memory only in the thread that allocated it. So that thread holds the factors
    until the function returned here is dropped.
    """
    from scipy.sparse.linalg import splu

    factors: list[Any] = []
    release = Release(Event(), factors.clear)

    def solve(rhs: Vector) -> Vector:
        return factors[0].solve(rhs)

    finalize(solve, release.is_due.set).atexit = False
    interruptible(lambda: factors.append(splu(matrix.tocsc(), **options)), matrix.shape[0], release)
    return solve


def _krylov(matrix: Sparse, rtol: float, products: int) -> Solve:
    """Conjugate gradients or GMRES, on the matrix scaled to a unit diagonal."""
    from scipy.sparse.linalg import cg, gmres

    diagonal = np.abs(matrix.diagonal())
    scale = np.where(diagonal > 0, diagonal, 1.0) ** -0.5
    scaled = matrix.tocsr().copy()
    scaled.data *= np.repeat(scale, np.diff(scaled.indptr)) * scale[scaled.indices]
    if is_symmetric(matrix):
        method = partial(cg, maxiter=products)
    else:
        method = partial(gmres, restart=RESTART, maxiter=products // RESTART, callback_type="x")

    def solve(rhs: Vector) -> Vector:
        return scale * method(scaled, scale * rhs, rtol=rtol, callback=lambda x: seconds_left())[0]

    return solve


def _envelope(matrix: Sparse) -> int:
    """The entries that elimination may fill in, once the few dense rows are put last."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    size = matrix.shape[0]
    pattern = (abs(matrix) + abs(matrix.T)).tocsr()
    sparse_rows = np.flatnonzero(np.diff(pattern.indptr) <= 10 * size**0.5)  # As in AMD ordering.
    pattern = block(pattern, sparse_rows)
    place = np.argsort(reverse_cuthill_mckee(pattern, symmetric_mode=True))
    first = place.copy()
    rows, columns = pattern.nonzero()
    np.minimum.at(first, rows, place[columns])
    return int((place - first).sum()) + size * (size - len(sparse_rows))
