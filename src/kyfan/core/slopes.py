"""How F, the gradient of f(x, ·) at x, varies near x. That sets the scale of every test."""

from functools import cached_property, lru_cache

import numpy as np

from kyfan._numerics.arrays import EPS, Matrix, Vector, largest
from kyfan.core.run import Run
from kyfan.errors import TimeLimitError

#: The lengths of the secants, relative to each variable. Only the short one feels a kink at x.
SHORT, LONG = 1e-6, 1e-2
#: How far from x `from_gentle_side` looks, relative to each variable: beyond the short secants.
BEYOND = 100 * SHORT
#: Fᵢ has a gentle side if it is this many times smaller there than on the other side of x.
LOPSIDED = 1e3
#: An Fᵢ that is this fraction of its terms has no more than ten digits that mean anything.
CANCELLED = 1e-4
#: The relative rounding error of F that is assumed until more is measured.
ROUNDING = 32 * EPS
#: Below this size a number has begun to underflow.
UNDERFLOW = 1e-290


class Slopes:
    """How F varies near x, from secants taken both ways: in one direction, or once refined in two.

    Attributes
    ----------
    unit
        The size of each variable: |xᵢ|, but at least 1 if its bounds are so far apart.
    size
        The size of the terms of each Fᵢ: |Fᵢ|, plus its change when each variable moves by a unit.
    """

    def __init__(self, run: Run, x: Vector) -> None:
        self.run, self.x, self.field = run, x, run.oracle.field(x)
        width = run.region.upper - run.region.lower
        self.is_fixed = width == 0
        self.unit = np.maximum(np.abs(x), np.minimum(np.where(self.is_fixed, 1.0, width), 1.0))
        self._short, self._is_refined = self._secants(SHORT, mixed=False), False
        self.size = self._size_from(self._short)

    def refine(self) -> None:
        """Add the second direction. The terms of an Fᵢ may have cancelled in the first."""
        if not self._is_refined:
            self._short, self._is_refined = self._short + self._secants(SHORT, mixed=True), True
            self.size = self._size_from(self._short)

    def size_without(self, block: slice) -> Vector:
        """`size` if the variables of the block stay at x, so that only the others move F."""
        secants = self._secants(SHORT, mixed=False, held=block)
        secants += self._secants(SHORT, mixed=True, held=block)
        return np.minimum(self._size_from(secants), self.size)

    @cached_property
    def jumps(self) -> Vector:
        """How much each Fᵢ jumps at x. It is 0 unless short secants are far steeper than long."""
        self.refine()
        short, long = self._steepest(self._short) / SHORT, self._long
        is_jump = short > 3 * long + 1e-6 * (np.abs(self.field) + long)
        return np.where(is_jump, SHORT * short, 0.0)

    def discount_jumps(self) -> bool:
        """Whether F jumps at x. Where it does, `size` is taken from long secants from now on."""
        self.refine()
        self.size = np.where(self.jumps > 0, np.abs(self.field) + self._long, self.size)
        return bool(self.jumps.any())

    @property
    def cancels(self) -> np.ndarray:
        """Which Fᵢ are far smaller than their terms, or jump at x."""
        return np.abs(self.field) * SHORT < CANCELLED * self._steepest(self._short)

    def has_kink(self) -> bool:
        """Whether F is far from linear between the ends of the short secants, as across a kink."""
        if len(self._short) < 2:
            return True
        (ahead, one), (behind, other) = self._short[:2]
        bend = np.abs(self.change((ahead + behind) / 2) - (one + other) / 2)
        return bool((bend > self._steepest(self._short) / LOPSIDED + ROUNDING * self.size).any())

    def gentle_side(self) -> Vector:
        """For each variable, the sign of the side on which Fᵢ is far smaller, or else 0."""
        sizes = np.abs([self.field + change for _, change in self._short] or [self.field])
        most = sizes.max(axis=0)
        if not (is_lopsided := LOPSIDED * sizes.min(axis=0) < most).any():
            return np.zeros(self.x.size)
        side = np.choose(sizes.argmin(axis=0), [np.sign(move) for move, _ in self._short])
        side *= is_lopsided
        # A secant may have ended at a zero of Fᵢ by chance. A gentle side is so further on too.
        field = self.field_at(self.run.region.clip(self.x + BEYOND * side * self.unit))
        return 0 * side if field is None else np.where(np.abs(field) < most, side, 0.0)

    def fit(self, jacobian: Matrix) -> bool:
        """Whether a Jacobian predicts the secants, each row to a tenth of its size."""
        allowed = 0.1 * self._steepest(self._short) + 4 * ROUNDING * self.size
        return all(
            (np.abs(jacobian @ move - change) <= allowed)[~self.is_fixed].all()
            for move, change in self._short
        )

    def field_at(self, y: Vector) -> Vector | None:
        """F(y), or None where it is undefined. Outside C a user's function may fail in any way."""
        try:
            return self.run.oracle.field(y)
        except TimeLimitError:
            raise
        except Exception:
            return None

    def change(self, move: Vector) -> Vector:
        """F(x + move) − F(x), within the bounds. It is 0 where F is undefined."""
        field = self.field_at(self.run.region.clip(self.x + move))
        return np.zeros(move.size) if field is None else field - self.field

    @cached_property
    def _long(self) -> Vector:
        secants = self._secants(LONG, mixed=False) + self._secants(LONG, mixed=True)
        return self._steepest(secants) / LONG

    def _secants(
        self, length: float, *, mixed: bool, held: slice = slice(0)
    ) -> list[tuple[Vector, Vector]]:
        """Pairs of a move and the change in F. Unless it is `mixed`, the terms of a sum add up."""
        move = random_move(self.x.size, mixed) * np.copysign(self.unit, self.x)
        move[held] = 0.0
        found = []
        for direction in move, -move:
            y = self.run.region.clip(self.x + length * direction)
            if (field := self.field_at(y)) is not None:
                found.append((y - self.x, field - self.field))
        return found

    def _size_from(self, short_secants: list[tuple[Vector, Vector]]) -> Vector:
        return np.abs(self.field) + self._steepest(short_secants) / SHORT

    def _steepest(self, secants: list[tuple[Vector, Vector]]) -> Vector:
        steepest = np.zeros(self.x.size)
        for _, change in secants:
            np.maximum(steepest, np.abs(change), out=steepest)
        return steepest


@lru_cache(maxsize=2)
def random_move(n: int, mixed: bool) -> Vector:
    """Entries of size ½ to 1. A regular pattern might cancel in differences of x."""
    rng = np.random.default_rng(int(mixed))
    return rng.uniform(0.5, 1, n) * (rng.choice([-1, 1], n) if mixed else 1)


def has_faded(slopes: Slopes, is_flat: np.ndarray) -> bool:
    """Whether F is 0 in these variables only because it has underflowed or cancelled.

    Such a plateau is told from a true one at its edge. There a true one's slope jumps, or grows as
    a power of the distance. One that has faded hardly changes, and is minute beside its values
    further off, or beside x.
    """
    x, region = slopes.x, slopes.run.region

    def size_at(y: Vector) -> float:
        field = slopes.field_at(y)
        return 0.0 if field is None else largest(field[is_flat])

    outward = np.geomspace(1e-2, 1e6, 5)[:, None] * slopes.unit
    inward = np.array([0.5, 0.9, 0.999, 1.0])[:, None] * -x
    for moves in inward, outward, -outward:
        points = region.clip(x + moves * is_flat)
        sizes = np.array([size_at(y) for y in points])
        if not (sizes >= UNDERFLOW).any():
            continue
        flat, steep = x, points[np.argmax(sizes >= UNDERFLOW)]
        direction = (steep - x) / largest((steep - x) / slopes.unit)
        for _ in range(60):
            middle = (flat + steep) / 2
            flat, steep = (flat, middle) if size_at(middle) >= UNDERFLOW else (middle, steep)
        length = SHORT * largest(np.maximum(np.abs(steep), 1.0)[is_flat] / slopes.unit[is_flat])
        edge, near, further = (
            size_at(region.clip(steep + t * length * direction)) for t in range(3)
        )
        is_minute = further < 1e-8 * sizes.max() or further <= ROUNDING * largest(steep)
        if is_minute and further < 1.2 * max(edge, near):
            return True
    return False
