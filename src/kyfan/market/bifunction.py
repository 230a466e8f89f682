"""The bifunction of a Cournot market, with its exact prox step."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kyfan._numerics.arrays import DENSE_LIMIT, EPS, Matrix, Vector, largest
from kyfan._numerics.inputs import as_vector
from kyfan._numerics.region import Minimizer, Region
from kyfan.core.bifunction import BaseBifunction, OwnProx
from kyfan.core.residual import EXACT
from kyfan.market.supply import Offers
from kyfan.market.units import Market

#: Newton's method settles a prox step in two or three steps, or else it cycles.
_NEWTON_STEPS = 6
#: The most units for which `diagnose` is given the dense matrices of f.
_DENSE_SPECTRUM = 1000
#: A marginal cost that rises by more than this fraction of the intercept, over the unit's output,
#: places that output to 1e-8 in spite of the rounding of the price.
_FLAT = 1e-6


class ProfitLost(BaseBifunction):
    """The Nikaido–Isoda function: the summed profit lost if each firm alone moves from x to y.

    With d = y − x, its total D over each firm, and g the marginal cost less marginal revenue,
    f(x, y) = ⟨g(x), d⟩ + Σ quadratic_cost · d² + slope · Σ D². Piecewise linear costs c are no
    part of g, and add c(y) − c(x).
    """

    convexity_is_known = vanishes_by_form = True

    def __init__(self, market: Market) -> None:
        self.size = len(market.firm)
        self._market, self._firms = market, market.ownership

    def __call__(self, x: Any, y: Any) -> float:
        x, y = as_vector("x", x, self.size), as_vector("y", y, self.size)
        return float(self.by_firm(x, y).sum())

    def by_firm(self, x: Vector, y: Vector) -> Vector:
        """Each firm's term of f(x, y)."""
        market, firms, move = self._market, self._firms, y - x
        lost = (self.marginal_loss(x) + market.quadratic_cost * move) * move
        if market.pieces is not None:
            lost += market.pieces.change(x, y)
        return firms.total(lost) + market.slope * firms.total(move) ** 2

    def subgradient(self, x: Vector, y: Vector) -> Vector:
        market, firms = self._market, self._firms
        smooth = self.marginal_loss(np.asarray(x, float))
        if y is not x:
            move = np.subtract(y, x)
            smooth += 2 * market.quadratic_cost * move
            smooth += 2 * market.slope * firms.total(move)[firms.index]
        if market.pieces is None:
            return smooth
        return smooth + market.pieces.subgradient(np.asarray(y, float), -smooth)

    def jacobian(self, x: Vector, region: Region | None = None) -> Matrix | None:
        if x.size > DENSE_LIMIT:  # The price couples every pair of units, so it is never sparse.
            return None
        market, index = self._market, self._firms.index
        return np.diag(2 * market.quadratic_cost) + market.slope * (1 + (index[:, None] == index))

    def matrices(self, n: int) -> tuple[Matrix, Matrix, Matrix] | None:
        if n > _DENSE_SPECTRUM or self._market.pieces is not None:
            return None
        market, same_firm = self._market, self._firms.index[:, None] == self._firms.index
        K = market.slope * ~same_firm
        H = 2 * (np.diag(market.quadratic_cost) + market.slope * same_firm)
        return K, H, K + H

    def may_hide_slope(self, x: Vector) -> bool:
        """Only where a firm runs its units of flat marginal cost out of their merit order."""
        market, index = self._market, self._firms.index
        rise = 2 * market.quadratic_cost * np.maximum(np.abs(x), 1.0)
        is_flat = rise <= _FLAT * abs(market.intercept)
        if np.count_nonzero(is_flat) < 2:
            return False
        of_more = of_less = market.linear_cost + 2 * market.quadratic_cost * x
        if market.pieces is not None:
            of_more = of_more + market.pieces.subgradient(x, np.full(x.size, np.inf))
            of_less = of_less + market.pieces.subgradient(x, np.full(x.size, -np.inf))
        can_rise, can_fall = is_flat & (x < market.max_output), is_flat & (x > market.min_output)
        cheapest = np.full(len(self._firms.sizes), np.inf)
        np.minimum.at(cheapest, index[can_rise], of_more[can_rise])
        return bool((can_fall & (of_less - EXACT * np.abs(of_less) > cheapest[index])).any())

    def own_prox(self, region: Region) -> OwnProx | None:
        return partial(self._step, region) if region.is_box else None

    def marginal_loss(self, x: Vector) -> Vector:
        """g(x). With polynomial costs, its variational inequality has the same solutions."""
        market, firms = self._market, self._firms
        totals = firms.total(x)
        revenue = market.intercept - market.slope * (np.add.reduce(totals) + totals)
        return market.linear_cost + 2 * market.quadratic_cost * x - revenue.take(firms.index)

    def _step(self, box: Region, at: Vector, center: Vector, step: float) -> Minimizer:
        y = self._prox(box, at, center, step)
        # A unit off its bounds has a marginal cost and revenue that are at most the intercept.
        return Minimizer(y, 16 * EPS * (largest(y) + step * abs(self._market.intercept) / 4))

    def _prox(self, box: Region, at: Vector, center: Vector, step: float) -> Vector:
        """The units of a firm are coupled by one number, t = 2 · step · slope · D.

        Given t, each unit's y has a closed form. The mismatch t − 2 · step · slope · D rises at
        least as fast as t, so it bounds the error in y.
        """
        market, firms, coupling = self._market, self._firms, 2 * step * self._market.slope
        target = self.marginal_loss(at) * -step
        if center is not at:
            target += center - at
        curvature = 1 + 2 * step * market.quadratic_cost
        low, high = box.lower - at, box.upper - at

        def respond(offset: Vector) -> tuple[Vector, Vector, NDArray[np.bool_]]:
            """y and y − at for offset = target − t, and which units are at no bound or kink."""
            free = offset / curvature
            smooth: bool | NDArray[np.bool_] = True
            y = at + free
            if market.pieces is not None:
                y, smooth = market.pieces.prox(y, step / curvature)
                free = y - at
            move = np.minimum(np.maximum(free, low), high)
            return box.clip(y), move, (move == free) & smooth

        # Near a solution a step or two of Newton's method settle t, far faster than a sort.
        t = np.zeros(len(firms.sizes))
        y, move, moving = respond(target)
        for _ in range(_NEWTON_STEPS):
            mismatch = t - coupling * firms.total(move)
            if largest(mismatch) <= 8 * EPS * largest(y):
                return y
            t -= mismatch / (1 + coupling * firms.total(moving / curvature))
            y, move, moving = respond(target - t[firms.index])

        # Newton's method can cycle. The mismatch bounds t above, and so gives a finite least y.
        t += np.abs(t - coupling * firms.total(move))
        y, move, _ = respond(target - t[firms.index])
        offers = Offers(market, y, box.upper, curvature * move - target, curvature, step)
        return offers.meet(-coupling * firms.total(move), coupling)
