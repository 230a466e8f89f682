"""A user's function with exact derivatives from its tape, trusted only where the two agree."""

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

import kyfan._autodiff.rules  # noqa: F401
from kyfan._autodiff.convexity import Enclosure, enclose
from kyfan._autodiff.noise import value_noise
from kyfan._autodiff.rewriting import rewritten
from kyfan._autodiff.tape import Step, Symbol, Tape
from kyfan._autodiff.vectorising import vectorise
from kyfan._numerics.arrays import EPS, Matrix, Vector, is_sparse
from kyfan._numerics.calls import call
from kyfan._numerics.region import Region
from kyfan.errors import SubproblemError, TimeLimitError

#: A user's function of one vector, which is called on numbers and on symbols.
Function = Callable[[Any], Any]

#: CasADi and numpy add in different orders, so their values may differ by this fraction.
AGREEMENT = 1e-10
#: Where terms cancel, they may differ by this many times the measured rounding error.
NOISE_FACTOR = 100
#: The relative length of a secant that shows how steep a function is beside a kink.
SECANT = 1e-6
#: A trace is checked at a point within each of these distances of x, relative to x. It proves
#: nothing unless it matches its function at the far ones too.
NEAR, FAR = (1e-4, 0.03, 0.5), (3.0, 30.0)
#: A graph may compute this many numbers, and this many more for each variable. They take about a
#: second and 0.3 GB to compile.
MOST_ENTRIES, MOST_PER_VARIABLE = 3_000_000, 100
#: A tape of more steps than this takes longer to compile than differences take.
MOST_STEPS = 50_000
CHANGES = "changes from one call to the next"
MISMATCH = "gives other values than its trace"


class Untraced(NamedTuple):
    """Why a function has no trace, in words that follow "It", such as "uses floor"."""

    reason: str


class Recording(NamedTuple):
    """A function and its tape.

    Its argument is the start of a vector z. But where z = (x, y), the entries `moved` come from y.
    """

    function: Function
    tape: Tape
    moved: slice = slice(0, 0)

    def argument(self, z: Vector) -> Vector:
        argument = z[: self.tape.size].copy()
        argument[self.moved] = z[self.tape.size :][self.moved]
        return argument

    def enclosure(self, x: Vector, region: Region) -> Enclosure:
        """What can be proved of a function of (x, y), at this x and for y within the bounds."""
        lower, upper = (self.argument(np.append(x, y)) for y in (region.lower, region.upper))
        return enclose(self.tape, lower, upper)


class RowProofs(NamedTuple):
    """Which rows of a function of (x, y) are proved affine in y, and which convex or affine."""

    is_affine: np.ndarray
    is_convex: np.ndarray


class Traced:
    """Recorded functions as one vector function of z, with its Jacobian and Hessian.

    It is a CasADi graph of v = Az, so that sums and products with constant matrices stay sparse.
    If the graph is `lifted`, v ends with a weight for each kink, for which A has rows of zeros.
    It holds the functions' constants as they were, so it must not outlive a solve.

    A result is NaN or infinite where it is undefined. A matrix is scipy sparse if it is large, and
    one that is too large to store raises `SubproblemError`.
    """

    def __init__(self, recordings: Sequence[Recording], n: int, *, lifted: bool = False) -> None:
        from kyfan._autodiff.graph import DENSE, Graph

        self.recordings, most = recordings, MOST_ENTRIES + MOST_PER_VARIABLE * n
        tapes = [rewritten(one.tape) for one in recordings]
        self._graph = Graph(tapes, lifted=lifted, most=most)
        #: The number of values.
        self.size = sum(self._graph.counts)
        self._is_small = max(self._graph.size, self.size, n // 2) ** 2 <= DENSE
        self._A = self._input_matrix(tapes, n)

    @property
    def has_kinks(self) -> bool:
        return any(one.tape.has_kinks for one in self.recordings)

    def value(self, z: Vector) -> Vector:
        return self._graph.values(self._inputs_at(z))

    def jacobian(self, z: Vector) -> Matrix:
        """One row for each value."""
        return self._product(self._graph.jacobian(self._inputs_at(z)), self._A)

    def hessian(self, z: Vector, multipliers: Vector, rows: slice = slice(None)) -> Matrix:
        """These rows of the Hessian of Σ multipliersᵢ valueᵢ."""
        by_inputs = self._graph.hessian(self._inputs_at(z), multipliers)
        return self._product(self._product(self._A[:, rows].T, by_inputs), self._A)

    def agrees(self, points: Sequence[Vector]) -> np.ndarray:
        """Whether each function is defined at some points, and gives the graph's values there."""
        traced = np.array([self.value(z) for z in points])
        own, edges = np.full(traced.shape, np.nan), self._edges
        for row, z in zip(own, points, strict=True):
            for one, start, stop in zip(self.recordings, edges, edges[1:], strict=False):
                value = value_of(one.function, one.argument(z))
                if value is not None and value.size == stop - start:
                    row[start:stop] = value
        # On a bound, a branch that is not taken may be undefined. Differences stand in there.
        own[0, np.isnan(traced[0])] = np.nan
        errors = np.abs(own - traced)
        is_close = errors <= AGREEMENT * np.abs(own)
        for k in np.flatnonzero((~is_close & np.isfinite(errors)).any(axis=1)).tolist():
            is_close[k] |= errors[k] <= self._rounding(points[k], np.fmax.reduce(np.abs(own)))
        differs = ~(is_close.any(axis=0) & (is_close | np.isnan(own)).all(axis=0))
        return np.diff(np.append(0, np.cumsum(differs))[edges]) == 0

    def holding(self, points: Sequence[Vector]) -> np.ndarray:
        """Whether each function records the same tape at the first point, and `agrees`."""
        again = (_raw_tape(one.function, one.argument(points[0])) for one in self.recordings)
        is_same = [one.tape.matches(new) for one, new in zip(self.recordings, again, strict=True)]
        return self.agrees(points) & is_same

    def holds_at(self, points: Sequence[Vector]) -> bool:
        """Whether every function is `holding`."""
        return bool(self.holding(points).all())

    def proved_rows(self, x: Vector, region: Region) -> RowProofs:
        """What is proved of each row of a function of (x, y), at this x and for y within bounds.

        The traced derivative in y of a proved row is a subgradient at y = x.
        """
        x = region.clip(x)
        return self._checked([one.enclosure(x, region) for one in self.recordings], x, region)

    def jointly_proved_rows(self, x: Vector, region: Region) -> RowProofs:
        """The same for x and y together, with both anywhere within the bounds."""
        lower, upper = np.tile(region.lower, 2), np.tile(region.upper, 2)
        rows = [
            enclose(one.tape, one.argument(lower), one.argument(upper)) for one in self.recordings
        ]
        return self._checked(rows, region.clip(x), region)

    def _checked(self, rows: Sequence[Enclosure], x: Vector, region: Region) -> RowProofs:
        """The proofs of those rows that have a derivative at x, and match their function afar."""
        holds = np.concatenate([one.is_convex for one in rows])
        if holds.any():
            pairs = [np.append(x, y) for y in points_near(x, region.lower, region.upper, FAR)]
            with np.errstate(all="ignore"):
                holds &= np.isfinite(self.jacobian(pairs[0])[:, x.size :].sum(axis=1))
                holds &= np.repeat(self.agrees(pairs), self._graph.counts)
        return RowProofs(np.concatenate([one.is_affine for one in rows]) & holds, holds)

    def _rounding(self, z: Vector, largest_values: Vector) -> Vector:
        """The error of the values at z: from terms that cancel, and from the last digits of z.

        Terms that cancel at one point are not small at all the others, which limits the first part.
        The second counts on the edge of a steep penalty.
        """
        noise = value_noise(self.value, z, Region.of(z.size))
        rise = np.abs(self.value(z * (1 + SECANT)) - self.value(z * (1 - SECANT))) / SECANT
        return np.fmax(
            np.minimum(NOISE_FACTOR * noise, AGREEMENT * largest_values), 16 * EPS * rise
        )

    def _inputs_at(self, z: Vector) -> Vector:
        return self._A @ z

    @cached_property
    def _edges(self) -> list[int]:
        return np.cumsum([0, *self._graph.counts]).tolist()

    def _input_matrix(self, tapes: Sequence[dict[int, Step]], n: int) -> Matrix:
        parts, count = [(np.empty(0, int), np.empty(0, int), np.empty(0))], 0
        for one, steps in zip(self.recordings, tapes, strict=True):
            moved = range(one.tape.size)[one.moved]
            for operation, _, data in steps.values():
                if operation == "input":
                    size, rows, columns, entries = data
                    is_moved = (moved.start <= columns) & (columns < moved.stop)
                    parts.append((rows + count, columns + one.tape.size * is_moved, entries))
                    count += size
        rows, columns, entries = map(np.concatenate, zip(*parts, strict=True))
        return self._matrix(rows, columns, entries, n)

    def _matrix(self, rows: np.ndarray, columns: np.ndarray, entries: Vector, width: int) -> Matrix:
        """A matrix with a row for each entry of v."""
        if self._is_small:
            matrix = np.zeros((self._graph.size, width))
            np.add.at(matrix, (rows, columns), entries)
            return matrix
        from scipy import sparse

        return sparse.csr_array((entries, (rows, columns)), shape=(self._graph.size, width))

    def _stored(self, matrix: Matrix) -> Matrix:
        """The matrix in the form that A has."""
        if self._is_small:
            return matrix
        from scipy import sparse

        return sparse.csr_array(matrix)

    def _product(self, left: Matrix, right: Matrix) -> Matrix:
        """left @ right, if there is room: one entry for a sum of n variables may stand for n²."""
        from kyfan._autodiff.graph import LARGEST, TOO_LARGE

        left, right = self._stored(left), self._stored(right)
        if is_sparse(left) and is_sparse(right) and left.shape[0] * right.shape[1] > LARGEST:
            terms = np.diff(right.indptr)[left.indices].sum(dtype=float)
            if terms > LARGEST:
                raise SubproblemError(TOO_LARGE)
        return left @ right


def trace(function: Function, points: Sequence[Vector]) -> Traced | Untraced:
    """The trace of a function of one vector, checked at `points`, or else why there is none.

    The function is called at those points only. Past the deadline of a run, this
    raises `TimeLimitError`. Before a result rests on the trace, ask whether it `holds_at` it.
    """
    from kyfan._autodiff.graph import UntraceableError

    with np.errstate(all="ignore"):
        tape = record(function, points[0])
        if tape.reason:
            return Untraced(tape.reason)
        if not _raw_tape(function, points[-1]).matches(tape):
            return Untraced(CHANGES)
        try:
            found = Traced([Recording(function, tape)], tape.size)
        except UntraceableError as error:
            return Untraced(str(error))
        return found if found.agrees(points).all() else Untraced(MISMATCH)


def record(function: Function, x: Vector) -> Tape:
    """The vectorised tape of a call at x. Its `reason` says if there is none to compile."""
    tape = _raw_tape(function, x)
    if not tape.reason:
        vectorise(tape)
        if len(tape.steps) > MOST_STEPS:
            tape.reason = f"takes over {MOST_STEPS:,} operations that are not alike"
    return tape


def _raw_tape(function: Function, x: Vector) -> Tape:
    tape = Tape(x.size)
    try:
        tape.close(function(Symbol(tape, 0, np.array(x, float))))
    except TimeLimitError:
        raise
    except Exception as error:  # If the fault is the function's own, a plain call will show it.
        tape.give_up(f"raises {type(error).__name__} when traced")
    finally:
        tape.is_open = False
    return tape


def value_of(function: Function, x: Vector) -> Vector | None:
    """The function's values at x as a vector, or None if it is undefined there."""
    try:
        value = call("The function", function, x).ravel()
    except TimeLimitError:
        raise
    except Exception:  # Within the bounds but outside C, a function may fail in any way.
        return None
    return value if np.isfinite(value).all() else None


def points_near(
    x: Vector, lower: Vector, upper: Vector, radii: Sequence[float] = NEAR
) -> list[Vector]:
    """Points within the bounds to check a trace at: x, and one within each relative distance.

    A variable may be small only by chance, and points that coincide would test nothing. So each
    is sampled as if its size were at least 1. No tolerance depends on that.
    """
    x = np.minimum(np.maximum(x, lower), upper)
    widths = np.multiply.outer(radii, np.maximum(np.abs(x), 1.0))
    low, high = np.maximum(x - widths, lower), np.minimum(x + widths, upper)
    return [x, *(low + (high - low) * scattered(widths.size).reshape(widths.shape))]


@lru_cache(maxsize=16)
def scattered(count: int) -> Vector:
    """The same random numbers between 0.05 and 0.95 each time. The caller must not change them."""
    return np.random.default_rng(0).uniform(0.05, 0.95, count)
