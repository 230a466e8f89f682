"""Bracket the equilibrium price, which settles most units of a large market without a sort."""

import numpy as np
from numpy.typing import NDArray

from kyfan._arrays import Vector
from kyfan.market.curves import equilibrium_outputs
from kyfan.market.units import Index, Ownership

#: With fewer units the sort is as quick as the screening.
MANY = 800
_BINS = 256
_EDGES = np.arange(_BINS + 3.0)


def screened_outputs(
    firms: Ownership, cost: Vector, curvature: Vector, room: Vector, price: float, slope: float
) -> Vector:
    """Return `equilibrium_outputs`, but sort only the units that may be neither idle nor full."""
    lowest = float(cost[cost.argmin()])
    if len(cost) < MANY or price - lowest <= 1e-9 * abs(price) + 1e-100:  # Too narrow for bins.
        return equilibrium_outputs(firms, cost, curvature, room, price, slope)
    running, full = _settled(firms, cost - lowest, curvature, room, price - lowest, slope)
    outputs = np.where(full, room, 0.0)
    if (rest := (running > full).nonzero()[0]).size:
        owners, settled = firms.index[rest], slope * firms.total(outputs)
        places = np.add.accumulate(np.sign(np.bincount(owners))) - 1
        blocks = cost[rest] + settled[owners], curvature[rest], room[rest]
        left = price - float(np.add.reduce(settled))
        outputs[rest] = equilibrium_outputs(Ownership(places[owners]), *blocks, left, slope)
    return outputs


def _settled(
    firms: Ownership, cost: Vector, curvature: Vector, room: Vector, price: float, slope: float
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Return the units that may run, and those that are certainly full. The least cost is 0.

    A unit is idle at any price below its cost. It is full at any price above its cost when full
    plus slope · its firm's capacity. So two histograms bound the supply at every price.
    """
    width = price / _BINS
    room = np.minimum(room, price / slope)  # No more can be sold at a profit.

    def bins(prices: Vector) -> Index:
        return np.minimum(prices * (1 / width), _BINS + 2.0).astype(np.intp)

    starts, capacities = bins(cost), slope * np.bincount(firms.index, room)
    fills = bins(cost + curvature * room + capacities.take(firms.index))

    def crossing(steps: Index) -> int:
        """The first bin at whose lower edge the units up to that bin would exceed demand."""
        supply = np.add.accumulate(np.bincount(steps, room, _BINS + 3))
        return int((_EDGES + supply * (slope / width)).searchsorted(_BINS))

    # The price is above the edge crossing(starts) − 1, and at most the edge crossing(fills) + 1.
    # One more bin on either side covers rounding.
    return starts <= crossing(fills) + 2, fills < crossing(starts) - 2
