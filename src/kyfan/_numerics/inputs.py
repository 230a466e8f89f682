"""Convert users' numbers to arrays, or refuse them with an error that names the argument."""

import numbers
from typing import Any

import numpy as np

from kyfan._numerics.arrays import Matrix, Vector, entries, is_diagonal, is_sparse
from kyfan._numerics.eigenvalues import least_eigenvalue
from kyfan._numerics.labels import refuse_labels
from kyfan.errors import InputError


def as_array(name: str, value: Any, *, ndim: int | None, infinite: bool = False) -> Vector:
    """A float copy of `value` with no NaN, and at most `ndim` dimensions if that is given."""
    array = as_real(name, value)
    if is_sparse(array):
        array = array.toarray()
    if ndim is not None and array.ndim > ndim:
        kind = ("a number", "a vector", "a matrix")[ndim]
        raise InputError(f"{name} must be {kind}, but has shape {array.shape}.")
    bad = np.isnan(array) if infinite else ~np.isfinite(array)
    if np.count_nonzero(bad):
        index = np.argwhere(np.atleast_1d(bad))[0]
        where = f" at index {', '.join(map(str, index))}" if array.ndim else ""
        cause = "NaN" if np.isnan(array[bad][0]) else "infinite"
        raise InputError(f"{name} is {cause}{where}.")
    return array


def as_real(name: str, value: Any) -> Matrix:
    """A float copy of an array, refused if that would lose an imaginary part, a mask or labels.

    A sparse matrix is returned by compressed rows, and a sparse vector as a dense one.
    """
    refuse_labels(name, value)
    if hasattr(value, "mask") and np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries. Fill them in.")
    try:
        if value is None or np.iscomplexobj(value):
            raise TypeError
        if not is_sparse(value):
            return np.array(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must hold real numbers, not {value!r:.60}.") from None
    if value.ndim != 2:
        return value.toarray().astype(float)
    from scipy import sparse

    matrix = sparse.csr_array(value, dtype=float, copy=True)
    matrix.sum_duplicates()
    return matrix


def as_vector(name: str, value: Any, size: int | None = None) -> Vector:
    """A finite vector. A single number fills it, where the size is known."""
    array = as_array(name, value, ndim=1)
    if array.ndim == 0:
        return np.full(size or 1, array)
    if array.size == 0:
        raise InputError(f"{name} is empty.")
    if size is not None and array.size != size:
        raise InputError(f"{name} has {array.size} values, but {size} are needed.")
    return array


def as_matrix(name: str, value: Any) -> Matrix:
    """A finite float copy of a dense or sparse array."""
    matrix = as_real(name, value)
    if not is_sparse(matrix):
        return as_array(name, matrix, ndim=2)
    if not np.isfinite(matrix.data).all():
        raise InputError(f"{name} holds a NaN or an infinite value.")
    return matrix


def as_square(name: str, value: Any) -> Matrix:
    """A square `Matrix`, held as its diagonal if all other entries are zero."""
    matrix = as_matrix(name, value)
    if is_diagonal(matrix):
        return matrix
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"{name} must be square, but has shape {matrix.shape}.")
    own = matrix.diagonal().copy()
    return own if np.count_nonzero(entries(matrix)) == np.count_nonzero(own) else matrix


def as_positive_definite(name: str, value: Any) -> Vector:
    """A symmetric positive definite matrix, as a dense array or as its diagonal."""
    given = as_square(name, value)
    matrix = given.toarray() if is_sparse(given) else given
    if not is_diagonal(matrix) and np.abs(matrix - matrix.T).max() > 1e-10 * np.abs(matrix).max():
        raise InputError(f"{name} must be symmetric.")
    least = least_eigenvalue(matrix)
    if least <= 0:
        raise InputError(f"{name} must be positive definite, but has the eigenvalue {least:.3g}.")
    return matrix


def as_number(
    name: str, value: Any, low: float = 0.0, high: float = np.inf, *, ends: str = "()"
) -> float:
    """A number in the interval from `low` to `high`, with the brackets `ends`."""
    if not isinstance(value, float):
        value = float(as_array(name, value, ndim=0, infinite=True))
    above = value >= low if ends[0] == "[" else value > low
    below = value <= high if ends[1] == "]" else value < high
    if not (above and below):
        raise InputError(f"{name} must lie in {ends[0]}{low:g}, {high:g}{ends[1]}, not {value:g}.")
    return value


def as_count(name: str, value: Any, least: int = 1) -> int:
    """A whole number of at least `least`."""
    whole = isinstance(value, int) or (
        isinstance(value, numbers.Real) and float(value).is_integer()
    )
    if not whole or isinstance(value, bool) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def length(array: Matrix) -> int | None:
    """The size that an array fixes. A single number fits any size."""
    return int(array.shape[-1]) if array.ndim else None


def common_size(sizes: dict[str, int | None]) -> int | None:
    """The one size that the named things agree on, if any of them has one."""
    first, common = "", None
    for name, size in sizes.items():
        if size == 0:
            raise InputError(f"There are no variables: {name} is empty.")
        if common is None:
            first, common = name, size
        elif size not in (None, common):
            raise InputError(f"Sizes differ: {first} has {common}, {name} has {size}.")
    return common
