"""Mehrotra's predictor-corrector method, which suits monotone problems, however singular.

Each finite bound has a slack s > 0 and a multiplier y > 0. The steps solve g(z) = Σ ±y, with + for
a lower bound, while they drive every product s · y to 0.
"""

from collections.abc import Generator, Iterator

import numpy as np

from kyfan._numerics.arrays import EPS, Vector, is_sparse, largest
from kyfan._numerics.linear import factor
from kyfan.methods.newton_low_rank import LowRank, as_low_rank, guessed
from kyfan.methods.newton_system import Evaluation, Linearisation, System, extent

#: The steps end after this many, or when this many in a row leave this fraction of the error.
MOST_STEPS, WINDOW, DECREASE = 100, 10, 0.8
#: They also end at this fraction of the first error, and at a step of this length.
CONVERGED, SHORTEST = 1e-26, 1e-5
#: A step may go 1 / BOUNDARY of the way to where a slack or a multiplier would vanish.
BOUNDARY = 1.005
#: Added to the diagonal of the scaled Jacobian, so that a singular one can be factored.
REGULARISATION = 1e-13
#: A sparse system is solved to this fraction of the error that is left.
ACCURACY = 1e-5
#: How often a step, or the move off the bounds, is shortened.
BACKTRACKS = 8
#: A point this many times the size of the start has outgrown it.
OUTGROWN = 100
#: Steps that end above this fraction of the first error have jammed.
JAMMED = 1e-10
#: A player's constraint that holds rivals' variables may be infeasible while those are far from
#: their bounds, as they are in the first steps. So its multiplier starts this much smaller, and its
#: slack larger, which delays its effect.
WITH_RIVALS = 1e-3
#: A start is warm if its residual is below this fraction of its size.
WARM = 0.2


def inside(system: System, z: Vector, margin: Vector | float) -> Vector:
    """z moved to `margin` from its bounds, or to a quarter of the width of a narrow box."""
    margin = np.minimum(margin, (system.upper - system.lower) / 4)
    return np.clip(z, system.lower + margin, system.upper - margin)


def interior(system: System, start: Evaluation) -> Iterator[Evaluation]:
    """The iterates, from a point near `start` that is well inside the bounds.

    The products s · y are sized for a solution about as large as the start. If the steps jam at a
    far larger point, they were too small, and are sized once more from there.
    """
    unit = system.linearise(start).unit
    jammed = yield from _central_path(system, start, is_warm=False)
    if jammed is not None and extent(jammed.z, unit) > OUTGROWN * extent(start.z, unit):
        yield from _central_path(system, jammed, is_warm=False)


def warm_interior(system: System, start: Evaluation) -> Iterator[Evaluation]:
    """The iterates from a start that is near a solution, in its multipliers too, or else none."""
    scales = system.linearise(start)
    if system.scaled_residual(start, scales) < WARM * extent(start.z, scales.unit):
        yield from _central_path(system, start, is_warm=True)


def _central_path(
    system: System, start: Evaluation, *, is_warm: bool
) -> Generator[Evaluation, None, Evaluation | None]:
    """The iterates. Returns the last, if they have jammed."""
    from kyfan._numerics.saddle import SaddleMatrix

    below, above = np.isfinite(system.lower), np.isfinite(system.upper)
    index = np.append(np.flatnonzero(below), np.flatnonzero(above))
    if not len(index):
        return None
    if (point := _smoothed(system, start) if is_warm else _centred(system, start)) is None:
        return None
    bound = np.append(system.lower[below], system.upper[above])
    sign = np.append(np.ones(below.sum()), -np.ones(above.sum()))

    def total(values: Vector) -> Vector:
        """Σ ±values over the bounds of each unknown."""
        return np.bincount(index, sign * values, system.size).astype(float, copy=False)

    (matrix, weight, unit), low_rank = _first_model(system, start, point)
    slack = sign * (point.z[index] - bound)
    if is_warm:
        product = _warm_product(system, start)
    else:
        largest_g = max(largest(weight * p.g / unit) for p in (start, point))
        product = largest_g * min(largest(slack / unit[index]), extent(point.z, unit))
    # The products start equal in the scaled units, and fall in proportion.
    first = product * (unit**2 / weight)[index]
    dual = first / slack
    progress, infeasible, model_error = [1.0], 1.0, 0.0
    saddle = None
    while len(progress) < MOST_STEPS:
        if len(progress) > WINDOW and not progress[-1] < DECREASE * progress[-1 - WINDOW]:
            break
        if low_rank and (moved := low_rank.moved_to(system, point)):
            low_rank = moved
        else:
            matrix, weight, unit = system.linearise(point)
            low_rank = low_rank and as_low_rank(matrix, system.primal, system.has_differenced)
        shift = np.bincount(index, dual / slack, system.size) + REGULARISATION / weight
        if low_rank:
            solve = low_rank.factor(shift)
        elif is_sparse(matrix) and not matrix.diagonal().all():
            if saddle is None or saddle.K is not matrix:
                saddle = SaddleMatrix(matrix, system.primal, np.sqrt(weight))
            solve = saddle.factor(shift, point.g, max(ACCURACY * progress[-1], EPS))
        else:
            solve = factor(matrix, shift)
        mu, products = np.mean(slack * dual / first), np.zeros(len(index))
        for predicting in True, False:
            step = solve(total(products / slack) - point.g)
            d_slack = sign * step[index]
            d_dual = (products - dual * d_slack) / slack - dual
            fall = -min((d_slack / slack).min(), (d_dual / dual).min())
            length = 1 / max(1.0, BOUNDARY * fall)
            if predicting:
                ahead = np.mean((slack + length * d_slack) * (dual + length * d_dual) / first)
                # The steps jam if the products fall below the error of the linear model.
                target = max(mu * min(ahead / mu, 0.9) ** 3, min(model_error, mu / 2))
                products = first * target - length * d_slack * d_dual
        # Where F is far from linear, shorten the step until ‖g − Σ ±y‖ grows by at most ‖Σ ±y‖.
        scale, balance = weight / unit, total(dual)
        allowed = np.linalg.norm(scale * (point.g - balance)) + np.linalg.norm(scale * balance)
        for _ in range(BACKTRACKS):
            trial = system.at(system.clip(point.z + length * step))
            balance = total(dual + length * d_dual)
            if trial is not None and np.linalg.norm(scale * (trial.g - balance)) <= allowed:
                break
            length /= 3
        else:
            break
        miss = trial.g - point.g - (low_rank or matrix).dot(trial.z - point.z)
        model_error = float(np.mean(slack * np.abs(miss[index]) / first))
        point, slack, dual = trial, slack + length * d_slack, dual + length * d_dual
        yield point
        infeasible *= 1 - length
        progress.append(infeasible + np.mean(slack * dual / first))
        if progress[-1] < CONVERGED or length < SHORTEST:
            break
    return point if progress[-1] > JAMMED else None


def _first_model(
    system: System, start: Evaluation, point: Evaluation
) -> tuple[Linearisation, LowRank | None]:
    """The model at the centred point. A low-rank one from the start saves n differences there."""
    if system.has_differenced:
        model = system.linearise(start)
        low_rank = guessed(model.matrix, system.primal)
        if low_rank and (low_rank := low_rank.moved_to(system, point)):
            return model, low_rank
    model = system.linearise(point)
    return model, as_low_rank(model.matrix, system.primal, system.has_differenced)


def _warm_product(system: System, start: Evaluation) -> float:
    """The products s · y, in the scaled units, that allow a move as long as the residual."""
    scales = system.linearise(start)
    return max(system.scaled_residual(start, scales), JAMMED * extent(start.z, scales.unit)) ** 2


def _smoothed(system: System, start: Evaluation) -> Evaluation | None:
    """The start, moved off each bound to the slack with s · y = μ and s − y as it was.

    With v = s − y, that is s = (v + √(v² + 4μ)) / 2. No unknown moves by more than √μ.
    """
    _, weight, unit = system.linearise(start)
    product, margins = _warm_product(system, start), []
    for room, sign in (start.z - system.lower, 1), (system.upper - start.z, -1):
        y = np.maximum(sign * weight * start.g - room, 0.0) / unit
        slack = 2 * product / (y + np.sqrt(y**2 + 4 * product))
        margins.append(np.minimum(unit * slack, (system.upper - system.lower) / 4))
    return system.at(np.clip(start.z, system.lower + margins[0], system.upper - margins[1]))


def _centred(system: System, start: Evaluation) -> Evaluation | None:
    """A point near the start and well inside the bounds, with multipliers that can offset F."""
    _, weight, unit = system.linearise(start)
    residual = largest(system.natural(start.z, weight * start.g) / unit)
    margin = unit * max(residual, 0.1 * largest(start.z / unit))
    margin[system.primal :] += unit[system.primal :] * largest(weight * start.g / unit)
    margin[system.with_rivals] *= WITH_RIVALS
    points = (system.at(inside(system, start.z, margin / 10**k)) for k in range(BACKTRACKS))
    return next(filter(None, points), None)
