"""What a market's units produce: in equilibrium, under price taking, and as best replies.

Each unit offers up to `capacity` above its minimum output, at a marginal cost that starts at `cost`
and rises by `curvature` for each unit of output. A firm's supply curve S(m) is what its units offer
at a marginal cost of m or less. It is linear between the costs at which a unit starts or fills up,
its kinks, so sorting those gives all the curves exactly.
"""

import numpy as np

from kyfan._numerics.arrays import EPS, Vector
from kyfan.market.units import Index, Market, Ownership

#: Keeps a rounding error positive where a cost and the price are both 0.
_TINY = 1e-300
#: Firms are sorted in batches of about this many units, whose arrays stay in the processor's cache.
_BATCH = 4096


class Offers:
    """Blocks of output, each of width `capacity`, with a marginal `cost` that rises by `curvature`.

    A unit offers its range from `low` to `high`, and `cost` is given at `low`. It makes one block
    for each piece of its piecewise linear cost, which adds `weight` times the piece's rate.
    """

    def __init__(
        self,
        market: Market,
        low: Vector,
        high: Vector,
        cost: Vector,
        curvature: Vector,
        weight: float = 1.0,
    ) -> None:
        self._low, self._high, self._pieces = low, high, market.pieces
        pieces = market.pieces
        if pieces is None:
            self.firms, self.capacity = market.ownership, high - low
            self.cost, self.curvature = cost, curvature
            return
        unit, start = pieces.unit, pieces.clip(low)
        self.firms, self.capacity = (
            Ownership(market.ownership.index[unit]),
            pieces.clip(high) - start,
        )
        self.curvature = curvature[unit]
        self.cost = cost[unit] + self.curvature * (start - low[unit]) + weight * pieces.rate

    @classmethod
    def of(cls, market: Market) -> "Offers":
        """Return the units' whole ranges, at their own marginal costs."""
        curvature = 2 * market.quadratic_cost
        cost = market.linear_cost + curvature * market.min_output
        return cls(market, market.min_output, market.max_output, cost, curvature)

    def meet(self, price: Vector, slope: float, firms: Ownership | None = None) -> Vector:
        """Return outputs where each firm's marginal cost is `price` − slope · (output − low)."""
        blocks = self.cost, self.curvature, self.capacity
        return self.outputs(_best_outputs(firms or self.firms, *blocks, price, slope))

    def outputs(self, taken: Vector) -> Vector:
        """Return the outputs for these amounts of each block. A full unit is exactly at `high`."""
        spare = taken < self.capacity
        if self._pieces is not None:
            taken, spare = self._pieces.total(taken), self._pieces.total(spare.astype(float)) > 0
        return np.where(spare, np.minimum(self._low + taken, self._high), self._high)


def cournot_outputs(market: Market) -> Vector:
    """Return the outputs at which each firm's marginal cost is price − slope · its output."""
    offers, slope = Offers.of(market), market.slope
    least = market.ownership.total(market.min_output)
    cost = offers.cost + (slope * least).take(offers.firms.index)
    price = market.intercept - slope * float(np.add.reduce(least))
    return offers.outputs(
        _equilibrium_outputs(offers.firms, cost, offers.curvature, offers.capacity, price, slope)
    )


def competitive_outputs(market: Market) -> Vector:
    """Return the outputs at which marginal cost is the price."""
    offers = Offers.of(market)
    price = np.array([market.intercept - market.slope * market.min_output.sum()])
    return offers.meet(price, market.slope, Ownership.single(len(offers.cost)))


def best_replies(market: Market, x: Vector) -> Vector:
    """Return the outputs at which each firm earns most, if the others keep to x."""
    firms = market.ownership
    others = x.sum() - firms.total(x)
    revenue = market.intercept - market.slope * (others + 2 * firms.total(market.min_output))
    return Offers.of(market).meet(revenue, 2 * market.slope)


def lowest_marginal_cost(market: Market) -> float:
    """Return the marginal cost at which the merit order begins, or inf if no output can vary."""
    offers = Offers.of(market)
    return float(offers.cost.min(where=offers.capacity > 0, initial=np.inf))


def merit_order(market: Market, price: float, slope: float) -> tuple[Vector, Vector]:
    """Return the kinks of the market's marginal cost curve: outputs above the minimum, and costs.

    They are exact up to the line price − slope · output.
    """
    offers = Offers.of(market)
    everyone = Ownership.single(len(offers.cost))
    curves = _Curves(everyone, offers.cost, offers.curvature, offers.capacity, price, slope)
    return curves.supply, curves.cost


def _best_outputs(
    firms: Ownership, cost: Vector, curvature: Vector, capacity: Vector, price: Vector, slope: float
) -> Vector:
    """Return the outputs at which each firm's marginal cost is its `price` − slope·S."""
    curves = _Curves(firms, cost, curvature, capacity, price[firms.index], slope)
    kink, excess = curves.locate(price.repeat(2 * firms.sizes), price)
    return curves.outputs(kink, excess)


def _equilibrium_outputs(
    firms: Ownership, cost: Vector, curvature: Vector, capacity: Vector, price: float, slope: float
) -> Vector:
    """Return the outputs at which each firm's marginal cost is price − slope·(total + S)."""
    curves = _Curves(firms, cost, curvature, capacity, price, slope)
    p = curves.market_price(price)

    # With many firms, a rounding error in p shifts the total supply noticeably. So correct p by a
    # Newton step, and add that step to the excess, since p itself would round it away.
    kink, excess = curves.locate(p, p)
    rate = curves.rate[kink] * (excess >= 0)
    responding = rate / (1 + slope * rate)
    total = float(np.add.reduce(curves.supply[kink] + responding * excess))
    excess += (price - p - slope * total) / (1 + slope * float(np.add.reduce(responding)))
    return curves.outputs(kink, excess)


class _Curves:
    """The kinks of every firm's curve, sorted by firm and then by marginal `cost`.

    At each kink `supply` is S, `rate` is the derivative of S to its right, and `price` is
    cost + slope·S. No price above `ceiling` will be asked for.
    """

    def __init__(
        self,
        firms: Ownership,
        cost: Vector,
        curvature: Vector,
        capacity: Vector,
        ceiling: Vector | float,
        slope: float,
    ) -> None:
        self._firms, self._start, self._slope = firms, cost, slope
        # No unit produces more than it would alone in the market. A cap at twice that changes
        # no answer, and keeps every kink finite.
        self._capacity = np.minimum(
            capacity, 2 * np.maximum(ceiling - cost, 0) / (slope + curvature)
        )
        # A constant marginal cost is made to rise by a rounding error. Then no curve jumps, and
        # tied units fill up together.
        least = EPS * (np.abs(cost) + np.abs(ceiling)) + _TINY
        end = cost + np.maximum(curvature * self._capacity, least)
        self._width = end - cost
        rate = self._capacity / self._width

        self._first = 2 * firms.starts
        # One block, filled in place: fresh arrays would cost as much again in page faults.
        block = np.empty((7, 2 * len(cost)))
        (self.cost, self.rate, self.supply, self.price), self._scratch = block[:4], block[4:]
        for units, sizes in firms.batches(_BATCH):
            own = firms.order[units]
            kinks = slice(2 * units.start, 2 * units.stop)
            self.cost[kinks], self.rate[kinks], self.supply[kinks] = _sorted_kinks(
                sizes, cost.take(own), end.take(own), rate.take(own)
            )
            self.price[kinks] = self.cost[kinks] + slope * self.supply[kinks]

    def market_price(self, intercept: float) -> float:
        """Return the p = intercept − slope·ΣS at which each firm's S has m + slope·S = p.

        slope·ΣS is Σ jumpₖ (p − priceₖ) over the kinks below p, where jumpₖ is the change in its
        derivative at kink k. So Newton's method is exact once it is between the right two kinks.
        A step that leaves the bracket on p gives way to bisection.
        """
        jump, moment, derivative = self._scratch
        np.multiply(self._slope, self.rate, out=jump)
        np.divide(jump, np.add(jump, 1, out=derivative), out=derivative)
        jump[0] = derivative[0]
        np.subtract(derivative[1:], derivative[:-1], out=jump[1:])
        np.multiply(jump, self.price, out=moment)

        low, high = -np.inf, np.inf
        p = float(np.add.reduce(self.price)) / len(self.price)
        while low < p < high:
            is_below = np.less(self.price, p, out=self._scratch[2])
            jumps, moments = self._scratch[:2].dot(is_below).tolist()
            newton = (intercept + moments) / (1 + jumps)
            if newton == p:
                break
            if newton > p:
                low = p
            else:
                high = p
            p = newton if low < newton < high else (low + high) / 2
        return p

    def locate(self, at_kinks: Vector | float, price: Vector | float) -> tuple[Index, Vector]:
        """Return each firm's last kink below its price (or its first), and the price's excess."""
        below = np.add.reduceat(self.price <= at_kinks, self._first, dtype=np.intp)
        kink = self._first + np.maximum(below - 1, 0)
        return kink, price - self.price[kink]

    def outputs(self, kink: Index, excess: Vector) -> Vector:
        """Return the units' outputs where each firm's price lies `excess` above a kink."""
        index = self._firms.index
        # Rounding must not carry the rise past a kink, where it would fill a flat unit beyond.
        here, ahead = self.cost[kink], self.cost.take(kink + 1, mode="clip")
        rise = np.maximum(np.minimum(excess / (1 + self._slope * self.rate[kink]), ahead - here), 0)
        # The rise is added last: on a flat stretch it is far below the cost's last digit.
        filled = (here[index] - self._start + rise[index]) / self._width
        return self._capacity * np.minimum(np.maximum(filled, 0.0), 1.0)


def _sorted_kinks(
    sizes: Index, start: Vector, end: Vector, rate: Vector
) -> tuple[Vector, Vector, Vector]:
    """Return the cost, rate and supply at the kinks of firms with `sizes` consecutive units each.

    A unit supplies at its `rate` between the marginal costs `start` and `end`.
    """
    cost = np.concatenate([start, end])
    order = cost.argsort()
    if len(sizes) > 1:
        # numpy sorts integers of up to 16 bits in linear time.
        firm = np.arange(len(sizes), dtype=np.min_scalar_type(len(sizes))).repeat(sizes)
        order = order.take(np.concatenate([firm, firm]).take(order).argsort(kind="stable"))
    cost, counts = cost.take(order), 2 * sizes
    first = np.add.accumulate(counts) - counts
    rate = _running_sums(np.concatenate([rate, -rate]).take(order), first, counts)
    rate[first - 1] = 0  # Past a firm's last kink all its units are full.
    added = np.zeros(len(cost))
    added[1:] = (cost[1:] - cost[:-1]) * rate[:-1]
    return cost, rate, _running_sums(added, first, counts)


def _running_sums(terms: Vector, first: Index, counts: Index) -> Vector:
    """Return compensated running sums, which begin anew at each `first` term.

    A unit of constant marginal cost adds a huge rate and later takes it away. In a plain sum
    that would erase the other units' rates.
    """
    sums, errors = np.zeros((2, len(terms) + 1))
    np.add.accumulate(terms, out=sums[1:])
    before, after = sums[:-1], sums[1:]
    # Knuth's two-sum recovers what each addition rounded away.
    added = after - before
    np.add.accumulate((terms - added) + (before - (after - added)), out=errors[1:])
    return (after - sums[first].repeat(counts)) + (errors[1:] - errors[first].repeat(counts))
