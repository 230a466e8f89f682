"""A seeded search for points that violate an inequality, and the points that it tries first."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, islice

import numpy as np

from kyfan._numerics.arrays import Vector
from kyfan.analysis.diagnosis_domain import Domain, Points
from kyfan.analysis.diagnosis_inequalities import Inequality
from kyfan.analysis.diagnosis_structure import Span

#: A ratio that still changes by this factor as points draw together or move out has no limit.
UNSETTLED = 1.3
#: The points are moved on while rounding explains at most this fraction of the ratio.
MOST_NOISE = 0.02
#: How many of the worst trials are kept for each decade of distance, and how many of all these are
#: tried as counterexamples with round coordinates.
KEPT, ROUNDED = 4, 12
#: A descent lengthens its step by the first factor after a success, and shortens it by the second
#: after a failure. The step is steady when about one trial in five succeeds.
GROWTH, DECAY = 1.6, 0.9


class CounterexampleSearch:
    """Minimise an inequality's ratio over `candidates` and random trials, and then by descent.

    With `limits` it also follows the worst points together and outwards, to see whether the ratio
    settles.
    """

    def __init__(
        self, inequality: Inequality, candidates: Iterable[Points], *, limits: bool = False
    ) -> None:
        self.inequality, self._domain = inequality, inequality.domain
        #: At how many choices of points the inequality was evaluated, and defined.
        self.count = 0
        ratios, bands = [], dict[int, list[tuple[float, Points]]]()
        for points in chain(candidates, self._trials()):
            ratio = self._ratio(points)
            if math.isfinite(ratio):
                # Rounding favours close points, so each decade of distance keeps its own worst.
                band = bands.setdefault(int(np.log10(inequality.squared_distance(points)) // 2), [])
                if len(band) < KEPT or ratio < band[-1][0]:
                    band[:] = sorted([*band, (ratio, points)], key=_by_ratio)[:KEPT]
                ratios.append(abs(ratio))
        #: The usual size of the ratio.
        self.typical = float(np.quantile(ratios, 0.75)) if ratios else 0.0
        wide = int(np.log10(self._domain.scale / 10))
        #: The least ratio among points that are far apart.
        self.coarse = min((bands[key][0][0] for key in bands if key >= wide), default=0.0)
        worst_of_bands = [band[0][1] for band in bands.values()]
        worst_of_bands.sort(key=lambda points: inequality.ratio(points, with_noise=True))
        refined = [self._descend(points) for points in worst_of_bands[:2]]
        widest_first = [points for key in sorted(bands)[::-1] for _, points in bands[key]]
        self._shortlist = widest_first + refined
        scored = [(inequality.ratio(p, with_noise=True), p) for p in worst_of_bands[:1] + refined]
        #: The least ratio met, with rounding counted against it, and its points.
        self.least, self.worst = min(scored, key=_by_ratio, default=(np.inf, ()))
        #: "draw together" or "move outwards" if the ratio keeps falling as the points do so, or "".
        self.trend = self._follow_limits() if limits else ""

    def witness(self, test: Callable[[Points], bool]) -> Points | None:
        """Points that pass the test, with as few digits as will do."""
        passing = list(islice(filter(test, self._shortlist), ROUNDED))
        # Rounding may also land on a counterexample that is one only at exact values.
        worst = [self.worst] if self.worst else []
        rounded = self._domain.simplest(passing or worst, test)
        return rounded or next(iter(passing), None)

    @property
    def is_noise(self) -> bool:
        """Whether over half of the least ratio is the allowance for rounding."""
        return self.inequality.ratio(self.worst) < self.least / 2

    def attained(self) -> Points:
        """The points with the least ratio among those to which the inequality applies, or none."""
        inequality = self.inequality
        if not math.isfinite(self.least):
            return ()
        if inequality.applies(self.worst):
            return self.worst
        return min(filter(inequality.applies, self._shortlist), key=inequality.ratio, default=())

    def _follow_limits(self) -> str:
        """Move the worst points together, and then outwards. Return the `trend`."""
        if not self.worst:
            return ""
        for trend, path in (("draw together", self._inwards), ("move outwards", self._outwards)):
            stages = [(self.least, self.worst)]
            for points in path():
                with_noise = self.inequality.ratio(points, with_noise=True)
                plain = self.inequality.ratio(points)
                if not abs(with_noise - plain) <= MOST_NOISE * abs(plain):
                    break
                stages.append((with_noise, points))
            self.least, self.worst = min(stages, key=_by_ratio)
            self._shortlist += [points for _, points in stages[1:]]
            if len(stages) > 1 and stages[-1][0] <= self.least:
                small, large = sorted(abs(ratio) for ratio, _ in stages[-2:])
                if large > UNSETTLED * small:
                    return trend
        return ""

    def _ratio(self, points: Points) -> float:
        if not self.inequality.is_resolved(points):
            return np.inf
        ratio = self.inequality.ratio(points)
        self.count += math.isfinite(ratio)
        return ratio

    def _trials(self) -> Iterator[Points]:
        domain = self._domain
        coarse = next(domain.decimals())
        for trial in range(domain.samples):
            points = [domain.sample()]
            if trial % 4 == 1 and not domain.is_slow:
                # Round numbers are where formulas vanish or have kinks.
                simple = domain.rounded(points[0], coarse + trial % 8 // 4)
                points = points if simple is None else [simple]
            for _ in self.inequality.names[1:]:
                points.append(self._partner(points[-1]))
            yield points

    def _partner(self, x: Vector) -> Vector:
        """A point to compare x with: x with two coordinates swapped or one moved, or any other."""
        domain, kind = self._domain, self._domain.rng.random()
        if kind < 0.15 and not domain.is_slow:
            swapped, (i, j) = x.copy(), domain.two_of(domain.n)
            swapped[i], swapped[j] = x[j], x[i]
            return domain.project(swapped)
        if kind > 0.9 and not domain.is_slow:
            return domain.shifted(x, int(domain.rng.integers(domain.n)), domain.rng.uniform(-1, 1))
        return domain.sample() if kind < 0.55 else domain.move(x, domain.step(domain.resolution(x)))

    def _descend(self, points: Points) -> Points:
        """A random descent that moves one point or all, with an adaptive step for each move."""
        domain, best = self._domain, self._ratio(points)
        apart = self.inequality.squared_distance(points) ** 0.5
        lengths = [apart / 3] * len(points) + [domain.scale / 10]
        for trial in range(domain.samples * 3 // 4):
            kind = trial % len(lengths)
            length, moved = lengths[kind] * np.exp(domain.rng.standard_normal()), list(points)
            if kind < len(points):
                moved[kind] = domain.move(points[kind], length)
            elif domain.is_slow:
                target, fraction = domain.sample(), min(length / domain.scale, 0.5)
                moved = [x + fraction * (target - x) for x in points]
            else:
                shift = length * domain.direction()
                moved = [domain.project(x + shift) for x in points]
            ratio = self._ratio(moved) if all(map(domain.is_near, moved)) else np.inf
            lengths[kind] = min(lengths[kind] * (GROWTH if ratio < best else DECAY), domain.scale)
            if ratio < best:
                best, points = ratio, moved
        return points

    def _inwards(self) -> Iterator[Points]:
        """Repeatedly move all points halfway to the point or landmark with the least ratio."""
        points = self.worst
        for halving in range(1, 21):
            halves = (
                [(x + fixed) / 2 for x in points] for fixed in (*points, *self._domain.landmarks)
            )
            points = min(halves, key=self.inequality.ratio)
            if halving % 5 == 0:
                yield points

    def _outwards(self) -> Iterator[Points]:
        """Move the points four times as far from the anchor, by a translation or a dilation."""
        domain, points = self._domain, self.worst
        if domain.is_bounded:
            return
        for _ in range(3):
            translated = [x + 3 * (points[0] - domain.anchor) for x in points]
            dilated = [x + 3 * (x - domain.anchor) for x in points]
            options = (domain.attempt(list, map(domain.project, p)) for p in (translated, dilated))
            points = min(filter(None, options), key=self.inequality.ratio, default=points)
            yield points


def _by_ratio(pair: tuple[float, Points]) -> float:
    return pair[0]


@dataclass
class Candidates:
    """Points for a search to try first. In many variables, chance misses the one bad direction.

    `pairs` are for monotonicity, `chords` for convexity, and `triangles` for the Lipschitz type.
    """

    pairs: list[Points] = field(default_factory=list)
    chords: list[Points] = field(default_factory=list)
    triangles: list[Points] = field(default_factory=list)


def along(domain: Domain, x: Vector, direction: Vector) -> Iterator[tuple[Vector, Vector]]:
    """Pairs of points on either side of x, from far apart to close."""
    for length in _lengths(domain, x):
        yield domain.project(x - length * direction), domain.project(x + length * direction)


def derivative_points(domain: Domain) -> list[Vector]:
    """A few points, inside and on the boundary, at which derivatives are worth their cost."""
    if domain.n > (1000 if domain.f.has_subgradient else 10):
        return [domain.center]
    if domain.is_slow:
        return [domain.center, domain.pool[-1]]
    samples = (domain.sample() for _ in range(4))
    return [domain.center, *domain.landmarks[:3], *domain.pool[-2:], *samples]


def find_candidates(
    domain: Domain, span: Span, points: Points, *, curved: bool = False
) -> Candidates:
    """Return points along the extreme eigenvectors of f's second derivatives at each point.

    These are ∇₁∇₂f, which decides monotonicity and the Lipschitz type, and if `curved` also ∇₂²f.
    """
    candidates = Candidates()
    for x in points:
        _add_candidates(domain, span, x + 0.002 * (domain.center - x), candidates, curved)
    return candidates


def _add_candidates(
    domain: Domain, span: Span, x: Vector, candidates: Candidates, curved: bool
) -> None:
    gradient, h = domain.gradient(x, x), domain.resolution(x) / 100
    if not np.isfinite(gradient).all():
        return

    def change(a: Vector, b: Vector) -> Vector:
        return np.nan_to_num((domain.gradient(a, b) - gradient) / h, posinf=0, neginf=0)

    start = domain.rng.standard_normal(domain.n)
    basis, images = span.krylov(lambda v: change(domain.region.clip(x + h * v), x), start)
    coupling = basis.T @ images
    candidates.pairs += along(domain, x, basis @ _least_eigenvector(coupling))
    if basis.shape[1] > 1:
        # Pseudomonotonicity is decided where f(x, y) changes sign: across the gradient.
        across = np.linalg.svd((gradient @ basis)[None])[2][1:].T
        candidates.pairs += along(
            domain, x, basis @ across @ _least_eigenvector(across.T @ coupling @ across)
        )
    direction = basis @ np.linalg.svd(images / span.root[:, None], full_matrices=False)[2][0]
    image = span.tangent(change(domain.region.clip(x + h * direction), x) / domain.weights)
    for length in _lengths(domain, x):
        ends = (x + length * direction, x + length * image / (domain.norm(image) or 1.0))
        candidates.triangles.append((domain.project(ends[0]), x, domain.project(ends[1])))
    if curved:
        basis, images = span.krylov(lambda v: change(x, domain.region.clip(x + h * v)), start)
        candidates.chords += [
            (x, *ends) for ends in along(domain, x, basis @ _least_eigenvector(basis.T @ images))
        ]


def _least_eigenvector(matrix: Vector) -> Vector:
    """The eigenvector of the least eigenvalue of a matrix's symmetric part."""
    return np.linalg.eigh(matrix + matrix.T)[1][:, 0]


def _lengths(domain: Domain, x: Vector) -> Vector:
    return np.geomspace(domain.scale / 2, 1.1 * domain.resolution(x), 5)
