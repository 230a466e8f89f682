"""Signs that a user's function is not what it was said to be. Each check returns its message."""

import numpy as np

from kyfan._numerics.arrays import Vector, largest
from kyfan._numerics.region import Projected
from kyfan.core.deviation import Search
from kyfan.core.residual import EXACT
from kyfan.core.responses import Responses
from kyfan.core.run import Run


def misstatement(run: Run, responses: Responses) -> str:
    """What is wrong with a user's f, set or constraint at x, if anything is."""
    if _is_negative_at_x(run, responses):
        return "f(x, x) is negative, where it must be 0. Subtract it from f."
    if not all(_is_a_projection(part, responses.x[part.block]) for part in run.region.projected):
        return "The set's own `project` does not give the nearest point of a convex set."
    coupling = run.stated_coupling
    if coupling is not None and not coupling.holds_at(run.region.clip(responses.x)):
        return "A constraint changed during the run. It must depend on x alone."
    return ""


def wrong_gradient(run: Run, searches: list[Search]) -> str:
    """Which given gradient disagrees with the values of its cost, if one does."""
    if not any(cost.is_given for term in run.oracle.rest for cost in term.costs()):
        return ""
    for search in searches:
        if not search.is_plain and search.misses_gradient():
            player = search.mover.player
            whose = f"gradient given for {player.name}" if player else "subgradient that was given"
            return f"The {whose} does not fit the values. Check one against the other."
    return ""


def profits_for_costs(run: Run, searches: list[Search]) -> str:
    """A hint, if every player's cost is concave."""
    is_concave = [search.is_concave for search in searches if search.mover.player is not None]
    if is_concave and len(is_concave) == len(run.f.players) and all(is_concave):
        return "Every player's cost is concave. If these are profits, give minus each as the cost."
    return ""


def _is_negative_at_x(run: Run, responses: Responses) -> bool:
    """Whether f(x, x) < 0, beyond the rounding of its terms."""
    terms = [term for term in run.f.terms.every if not term.vanishes_by_form]
    if not terms:
        return False
    x = responses.inside
    if not sum(term(x, x) for term in terms) < 0:
        return False
    slopes = responses.slopes
    return slopes is None or run.value(x, x) < -EXACT * float(slopes.size @ slopes.unit)


def _is_a_projection(part: Projected, x: Vector) -> bool:
    """A projection p of v has ⟨v − p, q − p⟩ ≤ 0 for every q of the set, and leaves p in place."""
    size = largest(x) or 1.0
    radii = size * np.repeat([3.0, 0.3, 0.01], 4)[:, None]
    starts = x + radii * np.random.default_rng(0).standard_normal((radii.size, x.size))
    points = np.array([part.project(v) for v in starts])
    for v, p in zip(starts, points, strict=True):
        lengths = np.linalg.norm(points - p, axis=1) + 1e-3 * size
        excess = max(((points - p) @ (v - p) / lengths).max(), largest(part.project(p) - p))
        if excess > 1e-8 * max(size, largest(v)):
            return False
    return True
