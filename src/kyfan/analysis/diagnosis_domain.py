"""The set on which `diagnose` tests f: random points of it, and the rounding error of f there.

The findings depend on the order in which random numbers are drawn, and the papers' claims quote
them. Every length is relative to the set, so that a change of units changes no finding.
"""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from kyfan._autodiff.noise import NODES, roughness
from kyfan._numerics.arrays import DENSE_LIMIT, EPS, Vector, largest
from kyfan._numerics.program import Program
from kyfan._numerics.region import Region
from kyfan.core.oracle import Meter, Oracle
from kyfan.core.problem import Problem
from kyfan.errors import InputError, NonFiniteError, SubproblemError

Points = Sequence[Vector]
Values = Callable[[Points], Sequence[float]]

#: How many random points are projected on the set. Most others are convex combinations of them.
POOL = 48
#: A search of an unbounded set stays within this many widths of the anchor.
RADIUS = 30
#: Points that a search compares are at least this fraction of a typical length apart.
RESOLUTION = 1e-3
#: The relative error of a projection by an iterative solver.
ITERATIVE_ERROR = 1e-8
#: A constraint with more relative slack than this is inactive, and with less than minus that is
#: violated: some fifty rounding errors.
INACTIVE, VIOLATED = 1e-9, 1e-14
#: The bound on the noise of f is this multiple of its median, since a false "fails" is the worse
#: mistake.
NOISE_MARGIN = 40


class Domain:
    """A convex region, with a seeded supply of its points.

    `landmarks` are points to search around, such as a known solution, the start and the origin.
    The first is the `anchor`, about which an unbounded set is sampled. `samples` is the number of
    random trials in each search.
    """

    def __init__(
        self, problem: Problem, region: Region, landmarks: list[Vector], seed: int, samples: int
    ) -> None:
        self.region, self.n, self.samples = region, region.size, samples
        self.f = problem.f
        self.weights = np.ones(self.n) if problem.weights is None else problem.weights
        self._is_weighted = problem.weights is not None
        self.rng = np.random.default_rng(seed)
        #: The first error that f raised.
        self.error: Exception | None = None
        self._oracle, self._program = Oracle(self.f, region, Meter()), Program(region)
        self.landmarks = [self.project(x) for x in [*landmarks, np.zeros(self.n)]]
        self.anchor = self.landmarks[0]
        #: Whether a projection is too slow to make at every step of a search.
        self.is_slow = not self._program.is_direct or (region.rows > 1 and self.n > DENSE_LIMIT / 5)
        #: How far from the set a projection may land, relative to the set's size.
        self.projection_error = 0.0 if self._program.is_direct else ITERATIVE_ERROR

    def value(self, x: Vector, y: Vector) -> float:
        """f(x, y), or NaN where it is undefined."""
        value = self.attempt(self._oracle.value, x, y)
        return value if value is not None and math.isfinite(value) else math.nan

    def gradient(self, x: Vector, y: Vector) -> Vector:
        """The partial derivatives of f(x, ·) at y, or NaN where they are undefined."""
        gradient = self.attempt(self._oracle.gradient, x, y)
        return np.full(self.n, np.nan) if gradient is None else gradient

    def attempt(self, function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        """Call a function that evaluates f. Return None if f is undefined where it does."""
        try:
            return function(*arguments, **options)
        except (ArithmeticError, ValueError, SubproblemError) as error:
            if isinstance(error, InputError) and not isinstance(error, NonFiniteError):
                raise
            self.error = self.error or error
            return None

    def norm(self, v: Vector) -> float:
        return float((self.weights * v if self._is_weighted else v).dot(v)) ** 0.5

    def project(self, x: Vector) -> Vector:
        return self._program.point(x)

    def is_interior(self, x: Vector) -> bool:
        """Whether no bound, row or ellipsoid is active at x, each relative to its own terms."""
        region, sizes = self.region, np.abs(x) + self.widths
        inside = np.minimum(x - region.lower, region.upper - x) > INACTIVE * sizes
        return bool(
            inside[region.lower < region.upper].all()
            and (_relative_slack(region.A_ub, region.b_ub, x, sizes) > INACTIVE).all()
            and all(quadric.excess(x) < -INACTIVE for quadric in region.quadrics)
        )

    def contains(self, x: Vector) -> bool:
        region, sizes = self.region, np.abs(x)
        return bool(
            (region.clip(x) == x).all()
            and (_relative_slack(region.A_ub, region.b_ub, x, sizes) >= -VIOLATED).all()
            and (np.abs(_relative_slack(region.A_eq, region.b_eq, x, sizes)) <= VIOLATED).all()
            and all(quadric.excess(x) <= VIOLATED for quadric in region.quadrics)
            and (
                region.is_explicit or (np.abs(self.project(x) - x) <= INACTIVE * self.widths).all()
            )
        )

    @cached_property
    def extents(self) -> Vector:
        """How far the set extends from the anchor in each coordinate, which may be infinite.

        Ever more distant points are projected. A coordinate is bounded once they stop moving out.
        """
        sides = self.region.upper - self.region.lower
        if self.region.is_box:
            return sides
        directions = np.vstack([self.rng.standard_normal((3, self.n)), np.ones(self.n)])
        distances, extents = np.full(self.n, -np.inf), np.full(self.n, np.inf)
        for factor in np.logspace(1, 7, 4):
            radius = factor * (1 + np.abs(self.anchor))
            try:
                ends = [
                    self.project(self.anchor + radius * direction)
                    for direction in [*directions, *-directions]
                ]
            except SubproblemError:
                break
            last, distances = distances, np.abs(np.array(ends) - self.anchor).max(axis=0)
            noise = (1e-14 + self.projection_error) * radius
            extents = np.where(
                distances <= 1.5 * last + noise, distances * (distances > noise), np.inf
            )
            if np.isfinite(extents).all():
                break
        # A few projections leave most corners of a simplex unvisited.
        extents[extents == 0] = lower_median(extents[np.isfinite(extents)]) or 1.0
        return np.minimum(sides, extents)

    @cached_property
    def is_bounded(self) -> bool:
        return bool(np.isfinite(self.extents).all())

    @cached_property
    def widths(self) -> Vector:
        """The length over which each coordinate is sampled."""
        sizes = np.abs(self.landmarks).max(axis=0)
        return np.where(np.isfinite(self.extents), self.extents, 3 * np.maximum(sizes, 1.0))

    @cached_property
    def pool(self) -> Vector:
        """Points of the set, from near the anchor out to the boundary."""
        spreads = np.geomspace(0.03, 3, POOL)[:, None] * self.widths
        points = self.anchor + spreads * self.rng.standard_normal((POOL, self.n))
        return np.array([*self.landmarks, *map(self.project, points)])

    @cached_property
    def center(self) -> Vector:
        """A point well inside the set."""
        if self.region.is_box and self.is_bounded:
            return (self.region.lower + self.region.upper) / 2
        return self.region.clip(self.pool.mean(axis=0))

    @cached_property
    def scale(self) -> float:
        """The typical distance between points."""
        return float(np.quantile([self.norm(x - self.center) for x in self.pool], 0.75))

    @cached_property
    def magnitude(self) -> float:
        """The typical size of f."""
        sizes = np.abs([self.value(x, y) for x, y in pairwise(self.pool)])
        return float(np.median(sizes[sizes > 0])) if (sizes > 0).any() else 0.0

    @cached_property
    def operator_sizes(self) -> Vector:
        """The typical size of each coordinate of the operator ∇₂f(x, x)."""
        fields = [self.gradient(x, x) / self.weights for x in self.pool[::8]]
        return np.nan_to_num(np.abs(fields), posinf=0).max(axis=0)

    def resolution(self, x: Vector) -> float:
        """The least distance at which a search compares points near x.

        A few variables that are far larger than the rest do not raise it.
        """
        sizes = np.minimum(self.widths, 1 + np.abs(x))
        ordinary = self.norm(np.minimum(sizes, 100 * lower_median(sizes)))
        return RESOLUTION * min(self.scale, 1 + self.norm(x), 10 * ordinary)

    @cached_property
    def _resolution_at_landmarks(self) -> list[float]:
        return [*map(self.resolution, self.landmarks)]

    def are_apart(self, x: Vector, y: Vector) -> bool:
        """Whether two points differ by more than `resolution`, or by a hundredth of some width."""
        distance = self.norm(x - y)
        return (
            distance >= RESOLUTION * self.scale  # No `resolution` is more, and most pairs end here.
            or distance >= self.resolution(y)
            or bool((abs(x - y) > 0.01 * self.widths).any())
        )

    def is_near(self, x: Vector) -> bool:
        """Whether x is in the part of the set that is searched."""
        return self.is_bounded or np.count_nonzero(abs(x - self.anchor) <= self._radius) == self.n

    @cached_property
    def _radius(self) -> Vector:
        return RADIUS * self.widths

    def two_of(self, count: int) -> tuple[int, int]:
        """Two random indices. numpy is slower to draw them as one array."""
        return int(self.rng.integers(count)), int(self.rng.integers(count))

    def sample(self) -> Vector:
        """A random point: on the boundary, inside, or close to a landmark."""
        rng, kind = self.rng, self.rng.random()
        i, j = self.two_of(len(self.pool))
        x, y = self.pool[i], self.pool[j]
        if kind < 0.2:
            return x
        if kind < 0.4:
            k = rng.integers(len(self.landmarks))
            return self.move(self.landmarks[k], self.step(self._resolution_at_landmarks[k]))
        if kind < 0.7 and not self.is_slow:
            return self.project(self.center + self.widths * rng.uniform(-0.6, 0.6, self.n))
        return self.region.clip(x + rng.random() * (y - x))

    def step(self, resolution: float) -> float:
        """A random length, spread evenly over the decades from `resolution` to the scale."""
        fraction = self.rng.random()
        return float(self.scale**fraction * resolution ** (1 - fraction))

    def direction(self) -> Vector:
        """A random unit vector. Some are along eᵢ, and some along eᵢ − eⱼ, as a simplex needs."""
        v, kind = self.rng.standard_normal(self.n) * self.widths, self.rng.random()
        if kind < 0.4:
            i, j = self.two_of(self.n)
            v, size = np.zeros(self.n), v[i]
            if kind < 0.15:
                v[j] = -size
            v[i] = size
        return v / (self.norm(v) or 1.0)

    def move(self, x: Vector, length: float) -> Vector:
        """A random point of the set within `length` of x."""
        if not self.is_slow:
            return self.project(x + length * self.direction())
        direction = self.pool[self.rng.integers(len(self.pool))] - x
        return self.region.clip(x + direction * min(1.0, length / (self.norm(direction) or 1.0)))

    def shifted(self, x: Vector, i: int, fraction: float) -> Vector:
        """The projection of x, after coordinate i has moved by a fraction of its width."""
        return self.project(x + fraction * self.widths * (np.arange(self.n) == i))

    def rounded(self, x: Vector, decimals: Vector) -> Vector | None:
        """Return x rounded to so many decimals in each coordinate, or None if it leaves the set."""
        up, down = 10.0 ** np.maximum(decimals, 0), 10.0 ** np.maximum(-decimals, 0)
        near = self.region.clip(np.round(x * up / down) * down / up)
        if self.region.b_eq.size == 1:
            # One coordinate takes up what rounding did to the equation, as on a simplex.
            row = np.ones(1) @ self.region.A_eq
            i = np.abs(row * x).argmax()
            if row[i]:
                near[i] = np.round(near[i] + (self.region.b_eq[0] - row @ near) / row[i], 12)
        return near + 0.0 if self.contains(near) else None

    def simplest(
        self, candidates: Sequence[Points], test: Callable[[Points], bool]
    ) -> Points | None:
        """Round the candidates ever less, and return the first that passes the test, or None."""
        if self.is_slow:
            candidates = candidates[:3]
        for decimals in self.decimals():
            for points in candidates:
                nearby = (self.rounded(point, decimals) for point in points)
                rounded = [x for x in nearby if x is not None]
                if len(rounded) == len(points) and test(rounded):
                    return rounded
        return None

    def decimals(self) -> Iterator[Vector]:
        """Ever finer roundings of each coordinate, from one that leaves a single digit."""
        widths = np.where(self.widths > 0, self.widths, 1.0)
        # Variables of much the same size are rounded alike.
        alike = np.abs(np.log10(widths / lower_median(widths))) <= 2
        first = -np.floor(np.log10(np.where(alike, largest(widths[alike]), widths)))
        return (first + more for more in range(7 + int(max(-first.min(), 0))))


@contextmanager
def quietly() -> Iterator[None]:
    """A user's function may warn at every point where it is undefined."""
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        yield


def lower_median(sizes: Vector) -> float:
    """The lower median of the positive sizes, which a few huge ones do not move. Else 0."""
    positive = sizes[sizes > 0]
    positive.sort()
    return float(positive[(positive.size - 1) // 2]) if positive.size else 0.0


def _relative_slack(rows: Any, sides: Vector, x: Vector, sizes: Vector) -> Vector:
    """The slack of each row, relative to its own terms."""
    return (sides - rows @ x) / (abs(rows) @ sizes + np.abs(sides) + 1e-300)


def rounding_error(
    domain: Domain, values: Values, points: Points, length: float, thorough: bool
) -> Vector:
    """Return a bound on the rounding error of each value, at points about `length` apart.

    It is measured, by the `roughness` of the values as the points move together. A coarsely
    rounded term shows only over longer moves, which are always made if `thorough`.
    """
    sizes = np.abs(values(points))
    length = length or domain.resolution(points[0])
    noise = np.full(sizes.size, np.nan)
    steps = [1e-4 * length, 1e-2 * length]
    if thorough:
        steps.append(0.03 * domain.resolution(points[0]))
    for step in steps:
        table = _values_along_lines(domain, values, points, step)
        if table is not None:
            noise = np.fmax(noise, roughness(table))
            if not thorough and np.diff(table, axis=0).all():
                break
    bound = (
        NOISE_MARGIN * noise + (16 * EPS + domain.projection_error * domain.scale / length) * sizes
    )
    return np.where(np.isnan(bound), np.inf, bound)


def _values_along_lines(
    domain: Domain, values: Values, points: Points, step: float
) -> Vector | None:
    """The values as each point moves into the set, along lines where f stays defined.

    A coordinate in which the points agree moves alike in all. Otherwise a steep variable that
    cancels in the values would add its own rounding error to theirs.
    """
    differ = np.ptp(points, axis=0) > 0
    differ |= not differ.any()
    for targets in domain.pool[:-19:-1].reshape(6, 3, -1):
        lines = [(domain.center + end) / 2 - x for end, x in zip(targets, points, strict=False)]
        directions = np.array(
            [v * min(step / (domain.norm(v * differ) or 1.0), 0.05) for v in lines]
        )
        directions = np.where(differ, directions, directions[0])
        moved = np.add(points, NODES[:, None, None] * directions)
        table = np.array([values(list(each)) for each in moved])
        if np.isfinite(table).all():
            return table
    return None


def is_true_zero(domain: Domain, x: Vector, y: Vector) -> bool:
    """Whether f(x, y) = 0 is more than a tiny value that was rounded away, such as exp(−1000).

    Bisection finds where |f(·, y)| leaves 0 between x and y. After a true zero it grows steadily,
    or jumps by an amount that is not negligible. After an underflow it does neither.
    """

    def value(fraction: float) -> float:
        return abs(domain.value(x + fraction * (y - x), y))

    low, high = 0.0, 0.999
    if value(high) == 0:
        return True
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (middle, high) if value(middle) == 0 else (low, middle)
    near, far = value(high + 1e-6), value(high + 2e-6)
    return near > 1e-150 and (far > 1.2 * near or near > 1e-9 * domain.magnitude)
