"""Notice a statement that is valid, but is unlikely to be what was meant."""

from collections.abc import Sequence

import numpy as np

from kyfan.models.game_names import Layout
from kyfan.models.players import Player


def set_over_the_whole_x(players: Sequence[Player], layout: Layout) -> str:
    """A warning if the costs seem to be written for an x that is as long as one player's set."""
    if layout.is_named or layout.count < 2:
        return ""
    first = {own.size: i for i, own in reversed(list(enumerate(layout.factors)))}
    for size, i in first.items():
        if size and size >= layout.count and _fit(players, layout, size):
            return (
                f"sets[{i}] has {size} variables, so x has {layout.size} in all, but the costs "
                f"seem to be written for an x of {size}. A player's set holds only that player's "
                "variables. State a constraint on the whole of x in shared= or constraints=."
            )
    return ""


def _fit(players: Sequence[Player], layout: Layout, size: int) -> bool:
    """Whether the costs seem to be written for an x of only `size` entries.

    Each must accept such an x, vary with it, and keep its value when zeros are appended.
    """
    region, rng = layout.set.region(layout.size), np.random.default_rng(0)
    low = region.clip(np.zeros(layout.size))[:size]
    high = np.minimum(low + 1, region.upper[:size])
    points = low + (high - low) * rng.uniform(0.1, 0.9, (2, size)) / size
    padded = np.append(points[0], np.zeros(layout.size - size))
    try:
        with np.errstate(all="ignore"):
            for player in reversed(players):
                here, there = map(player.pays, points)
                if here == there or abs(player.pays(padded) - here) > 1e-9 * abs(here):
                    return False
    except Exception:  # A cost that is written for the whole of x may refuse less in any way.
        return False
    return True
