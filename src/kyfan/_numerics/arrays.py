"""Vectors and matrices: their types, and arithmetic on every form of matrix."""

from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np

if TYPE_CHECKING:
    from typing_extensions import TypeIs

Vector: TypeAlias = np.ndarray[Any, np.dtype[np.float64]]


class Sparse(Protocol):
    """What we use of a scipy sparse array. scipy has no type annotations, and is slow to import."""

    ndim: int
    shape: tuple[int, int]
    size: int
    nnz: int
    data: Vector
    indices: np.ndarray
    indptr: np.ndarray

    @property
    def T(self) -> "Sparse": ...
    def copy(self) -> "Sparse": ...
    def tocsr(self) -> "Sparse": ...
    def sorted_indices(self) -> "Sparse": ...
    def tocsc(self) -> "Sparse": ...
    def tocoo(self, copy: bool = False) -> Any: ...
    def toarray(self) -> Vector: ...
    def diagonal(self) -> Vector: ...
    def dot(self, other: Vector) -> Vector: ...
    def nonzero(self) -> tuple[np.ndarray, np.ndarray]: ...
    def sum(self, axis: int | None = None) -> Any: ...
    def max(self, axis: int | None = None) -> Any: ...
    def min(self, axis: int | None = None) -> Any: ...
    def __abs__(self) -> Any: ...
    def __neg__(self) -> "Sparse": ...
    def __getitem__(self, index: Any) -> Any: ...
    def __add__(self, other: Any) -> Any: ...
    def __radd__(self, other: Any) -> Any: ...
    def __sub__(self, other: Any) -> Any: ...
    def __rsub__(self, other: Any) -> Any: ...
    def __mul__(self, other: Any) -> "Sparse": ...
    def __rmul__(self, other: Any) -> "Sparse": ...
    def __truediv__(self, other: Any) -> "Sparse": ...
    def __ne__(self, other: object) -> Any: ...
    def multiply(self, other: Any) -> "Sparse": ...
    def __pow__(self, power: float) -> "Sparse": ...
    def __matmul__(self, other: Any) -> Any: ...
    def __rmatmul__(self, other: Any) -> Any: ...


#: A numpy array or a scipy sparse array. A square matrix may also be held as its diagonal (1-d),
#: or as a multiple of the identity (0-d). The functions below take every form.
Matrix: TypeAlias = Vector | Sparse

EPS = float(np.finfo(float).eps)
#: The identity and the zero matrix, of any size.
ONE, ZERO = np.array(1.0), np.array(0.0)
#: A sparse or diagonal matrix of more rows than this is never made dense.
DENSE_LIMIT = 500


def is_sparse(value: object) -> "TypeIs[Sparse]":
    return hasattr(value, "tocsr")


def is_diagonal(matrix: Matrix) -> bool:
    """Whether the matrix is held as its diagonal, or as a multiple of the identity."""
    return matrix.ndim < 2


def diagonal(matrix: Matrix) -> Vector:
    """The diagonal. For a multiple of the identity it is one number, which broadcasts."""
    return np.asarray(matrix) if is_diagonal(matrix) else matrix.diagonal()


def entries(matrix: Matrix) -> Vector:
    """An array that holds every nonzero entry, in no fixed order or shape."""
    return matrix.tocsr().data if is_sparse(matrix) else matrix


def nonzeros(matrix: Matrix) -> tuple[np.ndarray, np.ndarray, Vector]:
    """The row, the column and the value of each nonzero entry of a two-dimensional matrix."""
    if is_sparse(matrix):
        from scipy.sparse import find

        return find(matrix)
    row, column = np.nonzero(matrix)
    return row, column, matrix[row, column]


def compressed(matrix: Matrix, n: int) -> Sparse:
    """The matrix, which has n columns, as a sparse array by compressed rows."""
    from scipy import sparse

    if is_diagonal(matrix):
        return sparse.diags_array(np.full(n, matrix), format="csr")
    return sparse.csr_array(matrix)


def times(matrix: Matrix, x: Vector) -> Vector:
    """The product of a matrix and a vector."""
    return diagonal(matrix) * x if is_diagonal(matrix) else matrix.dot(x)


def dense(matrix: Matrix, n: int) -> Vector:
    """The matrix, which has n columns, as a two-dimensional numpy array."""
    if is_sparse(matrix):
        return matrix.toarray()
    return np.diag(np.full(n, matrix)) if is_diagonal(matrix) else matrix


def full(matrix: Matrix, n: int) -> Matrix:
    """The matrix in two dimensions: sparse where it is a large diagonal."""
    if not is_diagonal(matrix):
        return matrix
    return dense(matrix, n) if n <= DENSE_LIMIT else compressed(matrix, n)


def plus(a: Matrix, b: Matrix) -> Matrix:
    """The sum of two matrices, in the simplest form that holds it."""
    if is_diagonal(a) == is_diagonal(b):
        return a + b
    if is_diagonal(a):
        a, b = b, a
    return a + (compressed(b, a.shape[0]) if is_sparse(a) else dense(b, a.shape[0]))


def stack(top: Matrix, bottom: Matrix) -> Matrix:
    """The rows of one matrix and then of another, sparse if either is."""
    if not top.shape[0] or not bottom.shape[0]:
        return top if top.shape[0] else bottom
    if is_sparse(top) or is_sparse(bottom):
        from scipy import sparse

        return sparse.vstack([sparse.csr_array(top), sparse.csr_array(bottom)], format="csr")
    return np.vstack([top, bottom])


def unit_factors(sizes: Vector) -> Vector:
    """Factors that bring each size into [½, 1). They are powers of two, and so round nothing."""
    return np.ldexp(1.0, -np.frexp(sizes)[1])


def scale_rows(weights: Vector, matrix: Matrix) -> Matrix:
    """diag(weights) · matrix."""
    if is_diagonal(matrix):
        return weights * diagonal(matrix)
    scaled = matrix * weights[:, None]
    return scaled.tocsr() if is_sparse(scaled) else scaled


def scale_columns(matrix: Matrix, weights: Vector) -> Matrix:
    """matrix · diag(weights)."""
    scaled = matrix * weights
    return scaled.tocsr() if is_sparse(scaled) else scaled


def is_zero(matrix: Matrix) -> bool:
    return not entries(matrix).any()


def largest(x: Vector) -> float:
    """The maximum norm ‖x‖∞. It takes half the time of `abs(x).max()`, and makes no copy."""
    x = np.asarray(x)
    return float(max(abs(x.item(x.argmax())), abs(x.item(x.argmin()))))
