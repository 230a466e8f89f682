"""The words in which a certificate says why a point fails, by the user's own names."""

import numpy as np

from kyfan._autodiff.traced import record
from kyfan._numerics.arrays import Vector
from kyfan.core.deviation import Search
from kyfan.core.distance import Distance
from kyfan.core.rays import HUGE
from kyfan.core.run import Run
from kyfan.core.slopes import Slopes
from kyfan.core.terms import Operator

NOISY = (
    "Rounding in the values of f sets this limit. Drop any large constant from it, or raise tol."
)
FLAT_IMAGE = "Ax is near its set only because the entries of A are small."
STEEP = "f is very steep at x, as at a pole or a penalty, and still falls a little way from it."
UNPLACED = (
    "Finite differences cannot place the least point of a cost along a valley, kink or jump: it is "
    "level there, or far steeper across. Write it in plain numpy, which can be traced, or state a "
    "penalty as a constraint."
)
UNSEARCHED = (
    f"x is stationary, but a cost or constraint is not convex, and over {HUGE:,} variables are too "
    "many to search for a better response. To accept a stationary point, state the gradient as an "
    "Operator."
)
AT_KINK = "x lies on a kink of the cost, which still falls a little way along it."
AT_EDGE = (
    "f is undefined or overflows right beside x. If the set ends there, state that as a bound."
)


def better_response(search: Search) -> str:
    """Who gains how much, and by which move."""
    mover, (y, gain, is_unbounded) = search.mover, search.refutation or search.best
    i = mover.block.start + int(np.argmax(np.abs(y - mover.own) / mover.scale))
    point = mover.moved(y)
    before, after = f"{mover.x[i]:.6g}", f"{point[i]:.6g}"
    if before == after:
        after = "just below it" if point[i] < mover.x[i] else "just above it"
    move = f"{_name(mover.run, i)} from {before} to {after}"
    if (others := np.count_nonzero(y != mover.own) - 1) > 0:
        move += f", with {others:,} more variable{'s' if others > 1 else ''}"
    if is_unbounded:
        move += ", and more by going further"
    if mover.player is None:
        return f"x is stationary, but f(x, y) is {-gain:.3g} at the y that moves {move}."
    return f"x is stationary, but {mover.player.name} can save {gain:.3g} by moving {move}."


def hidden_slope(run: Run, x: Vector, end: Vector) -> str:
    """Why x fails although only rounding seems to be left of its residual."""
    how_far = "for some way" if np.isfinite(end).all() else "without end"
    advice = (
        f"f still falls from x {how_far}, by a slope that is within the rounding of its terms, as "
        "beside a steep penalty."
    )
    operators = [term for term in run.oracle.terms.quadratic if isinstance(term, Operator)]
    if any(record(term.formula, x).reason for term in operators):
        advice += (
            " If that slope is only the last digit of your data, as 0.1 + 0.2 − 0.3 is, write f in "
            "plain numpy, where such a tie can be seen."
        )
    return advice


def too_far(slopes: Slopes, away: Distance) -> str:
    """Which variable is furthest from a solution, although the residual is small."""
    i = int(np.argmax(away.lengths / slopes.unit))
    if away.point is None:
        return (
            f"The slope in {_name(slopes.run, i)} is 0 only because it has underflowed or been "
            "rounded away. There may be no solution short of infinity."
        )
    return (
        f"The residual is small only because f is flat: {_name(slopes.run, i)} is an estimated "
        f"{away.lengths[i]:.2g} from a solution, if there is one."
    )


def _name(run: Run, i: int) -> str:
    names = run.variable_names()
    return names[i] if names else f"x[{i}]"
