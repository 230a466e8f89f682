"""Local minimisation of a cost that may have kinks and jumps, for the search for a deviation."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from kyfan._numerics.arrays import EPS, Vector, largest, scale_rows, unit_factors
from kyfan._numerics.linear import sizes
from kyfan._numerics.program import Program
from kyfan._numerics.region import HalfSpaces, Region

#: The share of the longer side at which a golden-section search takes its next point.
GOLDEN = 0.3819660112501051
#: The radii within which gradients are sampled, relative to each variable. Below the last,
#: rounding spoils their finite differences.
RADII = (1e-2, 1e-4, 3e-7)
#: The most line searches of gradient sampling, and the most gradients behind one direction.
LINE_SEARCHES, SAMPLES = 200, 60
#: The most variables for sequential quadratic programming, which is dense, and for Nelder and
#: Mead's method, which stalls in more.
SLSQP_LIMIT, SIMPLEX_LIMIT = 300, 8
#: How many tangent planes may stand in for a set whose constraints have no known gradients.
CUTS = 20
#: The most steps of Lanczos's method, and the most numbers in its basis.
LANCZOS_STEPS, LANCZOS_NUMBERS = 20, 2_000_000


class LocalProblem(Protocol):
    """A cost to minimise over a set, within the bounds `lower` and `upper`."""

    lower: Vector
    upper: Vector
    #: The point from which the search starts, and the size of each variable.
    own: Vector
    scale: Vector

    @property
    def noise(self) -> Vector:
        """A bound on the rounding of the cost, in parts that add up."""

    def cost(self, y: Vector) -> float:
        """The cost within the bounds, whether or not y is feasible. Infinite if it is undefined."""

    def value(self, y: Vector) -> float:
        """`cost`, but infinite where y breaks a constraint that `nearest` does not keep."""

    def gradient(self, y: Vector, step: float) -> Vector:
        """The gradient of the cost. Any differences take this step, relative to `scale`."""

    def nearest(self, y: Vector) -> Vector:
        """The projection on the convex part of the set."""

    def constraints(self, y: Vector) -> tuple[Vector, np.ndarray]:
        """The values c(y) of the constraints c ≤ 0, and which are equations."""

    def constraint_gradients(self, y: Vector) -> Vector:
        """Their gradients, one in each row."""


def golden_section(
    function: Callable[[Vector], Vector], bracket: Vector, values: Vector, noise: Vector
) -> tuple[Vector, Vector]:
    """A local minimiser in each column of `bracket`, which holds a ≤ b ≤ c with b the lowest.

    The lowest point so far is always kept, so the search also ends on the low side of a jump.
    Returns the minimisers and their values.
    """
    (a, b, c), (at_a, at_b, at_c) = bracket, values
    for _ in range(90):
        is_open = (np.maximum(at_a, at_c) > at_b + noise) & (c - a > 2 * EPS * np.abs(b))
        if not is_open.any():
            break
        is_right = c - b > b - a
        t = b + GOLDEN * (np.where(is_right, c, a) - b)
        at_t = function(t)
        is_lower = at_t < at_b
        end, at_end = np.where(is_lower, b, t), np.where(is_lower, at_b, at_t)
        moves_a = is_right == is_lower
        a, at_a = np.where(moves_a, end, a), np.where(moves_a, at_end, at_a)
        c, at_c = np.where(moves_a, c, end), np.where(moves_a, at_c, at_end)
        b, at_b = np.where(is_lower, t, b), np.where(is_lower, at_t, at_b)
    return b, at_b


def smooth_descent(objective: LocalProblem, start: Vector, outward: Vector | None = None) -> Vector:
    """Where sequential quadratic programming ends, from a start that need not be feasible.

    With `outward`, it keeps to the half-space outward · (y − start) ≥ 0.
    """
    from scipy.optimize import Bounds, minimize

    level = objective.cost(start)
    if start.size > SLSQP_LIMIT or level == np.inf:
        return start
    # In the variables z, and with each function divided by its slope, the units do not matter.
    scale = np.maximum(objective.scale, np.abs(start))
    lower, upper = short_of_jumps(objective, start)
    steepness = largest(objective.gradient(start, 1e-6) * scale) or 1.0
    values, is_equation = objective.constraints(start)
    lengths = np.abs(objective.constraint_gradients(start) * scale).max(axis=1, initial=0)
    lengths = np.where(lengths > 0, lengths, np.abs(values) + 1e-300)
    factors = -scale / lengths[:, None]

    def point(z: Vector) -> Vector:
        return np.clip(start + np.nan_to_num(z) * scale, lower, upper)

    def limits(kind: str, rows: np.ndarray) -> dict[str, Any]:
        return {
            "type": kind,
            "fun": lambda z: (-objective.constraints(point(z))[0] / lengths)[rows].clip(-1e30),
            "jac": lambda z: (objective.constraint_gradients(point(z)) * factors)[rows],
        }

    kinds = ("eq", is_equation), ("ineq", ~is_equation)
    constraints = [limits(kind, rows) for kind, rows in kinds if rows.any()]
    z = np.zeros(start.size)
    if outward is not None and outward.any():
        constraints.append(_half_space(-outward * scale / largest(outward * scale), z))
    for _ in range(CUTS):
        z = minimize(
            lambda z: min((objective.cost(point(z)) - level) / steepness, 1e30),
            z,
            jac=lambda z: objective.gradient(point(z), 1e-6) * scale / steepness,
            method="SLSQP",
            bounds=Bounds((lower - start) / scale, (upper - start) / scale),
            constraints=constraints,
            options={"ftol": 1e-14, "maxiter": 60},
        ).x
        inside = objective.nearest(point(z))
        normal = (point(z) - inside) * scale
        if largest((point(z) - inside) / scale) <= 1e-9:
            break
        constraints.append(_half_space(normal / largest(normal), (inside - start) / scale))
    return inside


def nonsmooth_descent(objective: LocalProblem, y: Vector) -> Vector:
    """Gradient sampling from a feasible y, which leaves corners and follows kinks.

    Minus the shortest convex combination of the gradients near y is a direction of descent, unless
    it is 0.
    """
    rng, level, radii = np.random.default_rng(0), objective.value(y), list(RADII)
    previous, noise = y, float(objective.noise.sum())
    for _ in range(LINE_SEARCHES):
        direction = _steepest_direction(objective, y, level - noise, radii[0], rng)
        if direction is None:
            radii.pop(0)
            if not radii:
                break
            continue
        before = y
        y, level = _line_search(objective, y, level, direction, noise)
        # Going on along the last two steps together keeps a narrow valley from being zigzagged.
        y, level = _line_search(objective, y, level, (y - previous) / 2, noise)
        previous = before
        if largest(y / objective.scale) > 1e15:
            break
    return y


def simplex_descent(objective: LocalProblem, y: Vector) -> Vector:
    """Nelder and Mead's method, restarted. It follows a jump, across which no gradient sees."""
    from scipy.optimize import minimize

    rng, level, failures = np.random.default_rng(0), objective.value(y), 0
    noise = float(objective.noise.sum())
    for _ in range(20 if y.size <= SIMPLEX_LIMIT else 0):
        axes = np.linalg.qr(rng.standard_normal((y.size, y.size)))[0]
        simplex = np.vstack([y, y + 0.1 * 0.03**failures * axes * objective.scale])
        found = minimize(
            lambda z: min(objective.value(objective.nearest(z)), 1e300),
            y,
            method="Nelder-Mead",
            options={"initial_simplex": simplex, "xatol": np.inf, "fatol": noise, "maxfev": 1500},
        )
        if found.fun < level - noise:
            y, level = objective.nearest(found.x), found.fun
        elif (failures := failures + 1) == 2:
            break
    return y


class Curvature(NamedTuple):
    """A direction, and whether the function clearly curves down along it."""

    direction: Vector
    is_negative: bool


def least_curvature(
    objective: LocalProblem, gradient: Callable[[Vector], Vector], room: Vector
) -> Curvature | None:
    """The direction of least curvature near `own`, if Lanczos's method finds one.

    `room` is the scale of each variable, and 0 for one that must not move.
    """
    if np.count_nonzero(room) < 2:
        return None
    center = np.clip(objective.own, objective.lower + 2e-3 * room, objective.upper - 2e-3 * room)
    at_center = gradient(center)
    basis, images = np.empty((0, room.size)), np.empty((0, room.size))
    v = np.random.default_rng(1).standard_normal(room.size) * (room > 0)
    for _ in range(min(int(np.count_nonzero(room)), LANCZOS_STEPS, LANCZOS_NUMBERS // room.size)):
        for _ in range(2):
            v = v - (basis @ v) @ basis
        if not 0 < (norm := np.linalg.norm(v)) < np.inf:
            break
        basis = np.vstack([basis, v / norm])
        v = (gradient(center + 1e-3 * room * basis[-1]) - at_center) * room
        images = np.vstack([images, v])
    if not (len(basis) > 1 and np.isfinite(hessian := images @ basis.T).all()):
        return None
    values, vectors = np.linalg.eigh(hessian + hessian.T)
    error = 1e-3 * largest(values) + 1e-7 * largest(at_center * room)
    return Curvature(room * (vectors[:, 0] @ basis), bool(values[0] < -error))


def project_on_epigraph(region: Region, cuts: HalfSpaces, center: Vector, depth: float) -> Vector:
    """The y of the point (y, t) nearest to (center, −depth), with y in the region.

    Each cut (g, b) asks for g · y − b ≤ t. So this is a prox step of the largest of these planes.
    """
    rows = np.c_[cuts.normals, -np.ones(cuts.offsets.size)]
    factors = unit_factors(sizes(rows, 1))
    lifted = Region.product([region, Region.of(1)])
    lifted = lifted.cut(HalfSpaces(scale_rows(factors, rows), factors * cuts.offsets))
    return Program(lifted).point(np.append(center, -depth))[:-1]


def _half_space(normal: Vector, through: Vector) -> dict[str, Any]:
    return {"type": "ineq", "fun": lambda z: normal @ (through - z), "jac": lambda z: -normal}


def short_of_jumps(objective: LocalProblem, y: Vector) -> tuple[Vector, Vector]:
    """The bounds, moved in to y wherever the cost rises infinitely steeply along an axis.

    A fixed cost does so at 0, and so does a square root.
    """
    lower, upper, level = objective.lower.copy(), objective.upper.copy(), objective.cost(y)
    for i in range(y.size):
        for sign, bound in (-1, lower), (1, upper):
            rises, moved = [], y.copy()
            for length in 1e-9, 1e-7:
                moved[i] = np.clip(y[i] + sign * length * objective.scale[i], lower[i], upper[i])
                rises.append(objective.cost(moved) - level)
            if rises[0] > max(rises[1] / 90, 1e-10 * abs(level)) + objective.noise.sum():
                bound[i] = y[i]
    return lower, upper


def _steepest_direction(
    objective: LocalProblem, y: Vector, target: float, radius: float, rng: np.random.Generator
) -> Vector | None:
    """A move of this radius that brings the cost below `target`, or None if none is found.

    Each move that fails adds the gradient at its end, or the normal of the set that it left.
    """
    from scipy.optimize import nnls

    scale, (lower, upper) = objective.scale, short_of_jumps(objective, y)
    axes = np.eye(y.size)
    normals = [*-axes[y - lower <= 1e-9 * scale], *axes[upper - y <= 1e-9 * scale]]
    gradients, move = [], np.zeros(y.size)
    for _ in range(min(SAMPLES, 6 + 3 * y.size)):
        # The jitter keeps a sample off the kinks, where its differences would mix their sides.
        sample = y + move + 0.1 * radius * scale * rng.uniform(-1, 1, y.size)
        sample = np.where((sample < lower) | (sample > upper), 2 * y - sample, sample)
        gradients.append(objective.gradient(np.clip(sample, lower, upper), radius / 300) * scale)
        if not 0 < (size := np.abs(gradients).max()) < np.inf:
            return None
        columns = np.array([*np.array(gradients) / size, *normals]).T
        is_gradient = np.arange(columns.shape[1]) < len(gradients)
        system = np.vstack([columns, is_gradient])
        weights = nnls(system, np.append(0 * y, 1), maxiter=50 * system.size)[0]
        if (length := largest(shortest := columns @ weights)) < 1e-9:
            return None
        move = -radius * scale * shortest / length
        inside = objective.nearest(np.clip(y + move, lower, upper))
        if objective.value(inside) < target:
            return inside - y
        if largest((outward := y + move - inside) / scale) > 0.01 * radius:
            normals.append(outward * scale / largest(outward * scale))
    return None


def _line_search(
    objective: LocalProblem, y: Vector, level: float, move: Vector, noise: float
) -> tuple[Vector, float]:
    """The lowest point of y + t · move for t ≥ 0, projected, and its value."""

    def along(t: Any) -> Any:
        return np.float64(objective.value(objective.nearest(y + t * move)))

    steps, values = [0.0, 0.0, 1.0], [level, level, along(1.0)]
    while values[-1] < values[-2] and len(steps) < 40:
        steps.append(4 * steps[-1])
        values.append(along(steps[-1]))
    if values[-1] < values[-2]:
        t, value = steps[-1], values[-1]
    else:
        bracket = np.array(steps[-3:]), np.array(values[-3:])
        t, value = map(float, golden_section(along, *bracket, np.array(noise / 4)))
    return (objective.nearest(y + t * move), value) if value < level else (y, level)
