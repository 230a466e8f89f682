"""Whether a cost has a corner at x, from its values at two short distances along each ray.

What the tangent at x misses grows as t² where the cost is smooth, and at most as t at a kink or a
jump. Each array has an entry for each part of a separable cost, or else just one.
"""

import numpy as np

from kyfan._numerics.arrays import Vector

#: The two distances from x, relative to each variable.
CORNER = 1e-6, 1.6e-5
RATIO = CORNER[1] / CORNER[0]


class CornerTest:
    """Gathers the evidence of the rays. `noise` bounds the rounding of the cost."""

    def __init__(self, noise: Vector) -> None:
        self._noise = noise
        #: Whether the tangent misses the cost to first order on any ray.
        self.misses_tangent = np.zeros(noise.size, bool)
        #: The largest rate of change of the cost between the two distances.
        self.steepest = np.zeros(noise.size)
        #: The largest terms of the cost in t and in t², at the nearer distance.
        self._linear = self._square = np.zeros(noise.size)

    @property
    def is_sharp(self) -> np.ndarray:
        """False where a steep square penalty begins, which differences can mistake for a corner."""
        return self._linear > self._square

    @property
    def is_jump(self) -> np.ndarray:
        """Whether the cost changes more up to the nearer distance than its rate beyond explains."""
        return self._linear > 2 * self.steepest * CORNER[0] + 10 * self._noise

    def add(self, costs: Vector, tangent: Vector, error: Vector, is_long: np.ndarray) -> None:
        """Note one ray, if it `is_long` enough. The other arrays have a row for each distance."""
        near, further = np.abs(costs - tangent)
        misses = (near > 10 * self._noise + error[0]) & (near > further / RATIO**1.5)
        self.misses_tangent |= is_long & misses & (near < np.inf)

        near, further = costs
        is_finite = is_long & np.isfinite(near + further)
        square = np.where(is_finite, (further - RATIO * near) / (RATIO**2 - RATIO), 0.0)
        rate = np.where(is_finite, np.abs(further - near) / CORNER[1], 0.0)
        self._linear = np.fmax(self._linear, np.abs(near - square) * is_long)
        self._square = np.maximum(self._square, square)
        self.steepest = np.maximum(self.steepest, rate)
