"""Whether x is a solution, judged from the problem alone by three tests.

1. The residual (`residual`) is within `tol`, or as small as rounding allows.
2. The distance to a solution (`distance`) is estimated within 100 · tol · max(1, |xᵢ|), and no
   slope hides in the rounding of the gradient (`rounding`).
3. No deviation (`deviation`) has f(x, y) < 0 beyond rounding. A proof of convexity replaces this.

The first two rest on the gradient at x. At a jump, or at a corner that no trace has seen, there is
none that describes f. The variables concerned are then judged by the values of f (`deviation`,
`corner_distance`), and are held fixed while the others take the first two tests.
"""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from kyfan._numerics.arrays import Vector, largest
from kyfan._numerics.inputs import as_number
from kyfan._numerics.region import Goal
from kyfan.core.advice import (
    AT_EDGE,
    AT_KINK,
    FLAT_IMAGE,
    NOISY,
    STEEP,
    UNPLACED,
    UNSEARCHED,
    better_response,
    hidden_slope,
    too_far,
)
from kyfan.core.certificate import Cause, Certificate
from kyfan.core.corner_distance import least_at_corner
from kyfan.core.deviation import Search
from kyfan.core.differenced import gradient_errors, may_lose_slope
from kyfan.core.distance import confirmed_distance, distance, from_gentle_side
from kyfan.core.misstatements import misstatement, profits_for_costs, wrong_gradient
from kyfan.core.oracle import Meter
from kyfan.core.problem import Problem, Requirement, checked_point
from kyfan.core.residual import EXACT, FAILURES, ProxSteps, Residual, residual_of, violation
from kyfan.core.responses import ACCURACY, Responses
from kyfan.core.rounding import allowance, hidden_descent
from kyfan.core.run import Run
from kyfan.core.sets import Box
from kyfan.core.slopes import Slopes
from kyfan.errors import NonFiniteError

#: The distance to a solution may be this many times `tol`, relative to each variable. It is never
#: asked to be finer than the second number, to which it can still be estimated.
DISTANCE, FINEST = 100, 1e-13


def certify(problem: Problem, x: Any, *, tol: float = 1e-8) -> Certificate:
    """Return the `Certificate` of x, whatever produced it. Its `success` is that of `solve`.

    The residual is ‖x − prox(x, x, 1)‖∞, plus a bound on the error of computing it. Where
    f(x, ·) is not convex, or past 500 variables with linear constraints where it is smooth, it is
    replaced by its tangent at x. So are nonlinear constraint functions. An inner solver's point and
    multipliers are checked against the problem.

    - A small violation need not mean a small distance to C. With x ≤ 10⁹·y and y = 0, the point
      (5, 0) violates the normalised row by 5·10⁻⁹, and is 5 from C. So violations are multiplied by
      the pseudo-inverse of the active constraints, each row and variable at its own scale.
    - Doubtful cases are settled in rational arithmetic, up to 64 variables and active constraints
      together. The rounding in `Affine` and `Quadratic` is counted. That inside an `Operator`, or a
      given or traced gradient, is not, beyond an allowance for the last digits of x.
    - Where no bound within `tol` can be had, a run is `inaccurate`, and `advice` names the
      constraints that are nearly dependent, counted from 0.
    - Redundant rows that agree in all but their last bits, as 0.1 + 0.2 does with 0.3, are read as
      agreeing. The certificate is then an estimate.
    - Sparse rows that have a variable of their own are met by back substitution. In a remaining
      block of over 8 million entries, angles between constraints below about 1e-7 go unseen.

    The distance is estimated by one Newton step on the prox equation, with each variable
    weighted by the derivative of its own condition, so that the units of each cost drop out. It
    uses the Jacobian where that is known, and secants otherwise. Where solutions are not isolated
    it is the shortest step.

    - A step that a bound cuts short is taken again from that bound, and then counts in full.
    - Where a steep penalty begins the step is taken again from beside x, and must not lead away.
    - Where a gradient jumps at x, what C leaves of it must be within 100 · tol of the jump.
    - A gradient that is 0 only by underflow fails the test.

    A residual above `tol` is put down to rounding if it is within 1.4e-14 of the size of x and of
    the gradient's terms. A slope that small may still be real, as beside a steep penalty. So in any
    units, x fails if a move within C falls at all the points sampled within the last digits of x,
    and of the constants that a trace, a matrix or an expression shows.

    - That search needs a sparse Jacobian, or at most 4,000 variables off their bounds. Up to 10,000
      variables, differences may give the Jacobian.
    - It leaves one-sided penalties in up to 100 variables, and follows steep traced kinks in 1,000.
    - Past these limits x fails unless solutions are isolated, and it fails beside a kink whose
      gentle side has under 1e-9 of its terms.
    - Finite differences cannot see such a slope. So with them, where solutions are not isolated,
      x fails if a cost differs at another solution by more than rounding, and far less than its
      terms.

    The search for a deviation samples each cost that is not proved convex on rays from x: along
    the axes and off them, to the bounds, the origin and the traced kinks, and along the least
    curvature of the cost and of its constraints. A ray goes out to 10¹³ times the size of x. It is
    sampled evenly, in each decade of the distance from x or from the origin, and more finely where
    the cost or the violation of a constraint grows more slowly than before.

    - Every axis is scanned at about ten points, and up to 33 of a player's axes get rays. In over
      10,000 variables there are only a few rays with a few samples each, and x fails if they show
      that a cost is not convex.
    - If the cost or a constraint is not convex, local descents start from the lowest samples, from
      dents in the cost along the rays, and from seeded points.
    - At a jump or an untraced kink, gradient sampling looks for a descent direction, and those
      variables are judged by the values of the cost.
    - For a player with 2 to 60 variables, the smooth pieces beside the kink give Newton's step
      along it. Where that shows no isolated minimum, the cost must be at least a few thousandths
      of its steepest rise, and descents from other starts must end at x or tie with it.
    - Players with an untraced kink who share a constraint function also move jointly, so that
      they pay one price for it.
    - If every player's cost is concave, the message asks whether profits were given for costs.
    - If f(x, x) < 0, a gradient does not fit the values, or a set's `project` does not give the
      nearest point, a run is `inaccurate`, with that cause.
    """
    x = checked_point(problem, "x", x)
    certifier = Certifier(problem, x.size, as_number("tol", tol, ends="[)"), near=x)
    with np.errstate(all="ignore"):
        certifier.run.oracle.slope(x)  # An operator that is undefined at x raises an error here.
        return certifier.certify(x)


class Certifier:
    """Judges the points of one run, with evaluations counted apart from the method's."""

    def __init__(
        self,
        problem: Problem,
        n: int,
        tol: float = 1e-8,
        meter: Meter | None = None,
        near: Vector | None = None,
    ) -> None:
        self.run, self.tol = Run(problem, n, meter, near), tol
        #: How near a solution each variable must be, relative to its size.
        self.accuracy = max(DISTANCE * tol, FINEST)
        self._steps = ProxSteps(self.run)
        self._parts = {
            name: (part, Certifier(part.problem, part.size(n), tol, self.run.meter))
            for name, part in problem.parts(n).items()
        }
        self._measured: tuple[bytes, Residual] | None = None
        self._certified: tuple[bytes, Certificate] | None = None

    def estimate(self, x: Vector) -> Residual:
        """The residual alone. Well above `tol`, it may be a tenth too high."""
        if not self._parts:
            return self.residual(x, rough=True)
        found = []
        for part, certifier in self._parts.values():
            residual = certifier.estimate(part.point(x))
            if part.is_only_a_bound:
                residual = Residual(0.0, residual.bound, is_at_limit=True)
            found.append(residual)
        is_at_limit = all(one.is_at_limit or one.bound <= self.tol for one in found)
        return found[np.argmax([one.bound for one in found])]._replace(is_at_limit=is_at_limit)

    def residual(self, x: Vector, *, rough: bool = False) -> Residual:
        """The residual for f and C. It is infinite where no prox step can be taken."""
        if self._measured and self._measured[0] == x.tobytes():
            return self._measured[1]
        try:
            found = residual_of(self._steps, x, Goal(self.tol, rough))
        except FAILURES as error:
            return Residual(np.inf, advice=str(error))
        if not rough or found.bound <= self.tol:
            self._measured = x.tobytes(), found
        return found

    def certify(self, x: Vector) -> Certificate:
        """All three tests."""
        if not self._certified or self._certified[0] != x.tobytes():
            found = self._worst_part(x) if self._parts else self._three_tests(x)
            self._certified = x.tobytes(), found
        return self._certified[1]

    def newton_point(self, x: Vector) -> Vector | None:
        """Where the Newton step of the distance test ends, however large the residual is."""
        if self._parts or (slopes := Responses(self.run, x).slopes) is None:
            return None
        try:
            return distance(slopes, self.accuracy, np.zeros(x.size), verify=False).point
        except FAILURES:
            return None

    def _three_tests(self, x: Vector) -> Certificate:
        if not self.run.derivatives.hold_at(x):
            # A trace that no longer matches its function has been dropped, with all that it gave.
            self.run = Run(self.run, x.size, self.run.meter)
            self._steps, self._measured = ProxSteps(self.run), None
        run, residual = self.run, self.residual(x)
        responses = Responses(run, x, explained=self.accuracy)
        try:
            searches, mistake = list(responses.searches()), misstatement(run, responses)
        except FAILURES:  # f is undefined at x itself, or C is empty.
            searches, mistake = [], ""
        found = self._by_gradient(x, residual, responses.slopes, searches)
        if searches:
            found = self._by_search(found, responses, searches)
        if not found.success:
            mistake = mistake or wrong_gradient(run, searches)
        elif responses.slopes is not None:
            mistake = mistake or run.statement.broken_premise(x, responses.slopes.field)
        if mistake:
            found = replace(found, error=np.inf, advice=mistake, _cause=Cause.STATEMENT)
        if hint := profits_for_costs(run, searches):
            found = replace(found, advice=f"{found.advice} {hint}".strip())
        if run.region is not run.stated_region:
            found = replace(found, feasibility=max(found.feasibility, _outside(run, x)))
        is_convex = run.oracle.is_convex and not any(one.bends_down for one in searches)
        return replace(found, stationary_only=not is_convex)

    def _by_search(
        self, found: Certificate, responses: Responses, searches: list[Search]
    ) -> Certificate:
        """The third test, after the first two have given `found`.

        A better response refutes a stationary point. Where the gradient fails at a corner, which it
        does not describe, the values decide.
        """
        if found.success and (slopes := responses.slopes) is not None:
            # A loose `tol` explains no gain at an x that is far more accurate than was asked.
            error = DISTANCE * found.to_solution / slopes.unit.min()
            for search in searches:
                search.narrow(max(error, ACCURACY))
        # Differences across a jump give a large error, which is then not the real cause.
        is_near_jump = found._cause is Cause.PRECISION and any(one.bends_down for one in searches)
        is_stationary = found._cause in (None, Cause.DISTANCE, Cause.DESCENT) or is_near_jump
        corners = [] if found.success else [one for one in searches if one.needs_values]
        if is_stationary or (corners and not any(one.refutation for one in searches)):
            for search in searches:
                if not search.is_plain:
                    search.descend()
        refuted = [one for one in searches if one.refutation]
        # In small units every residual is small. Newton's method must then go on as in large ones.
        is_on_the_way = found._cause is Cause.DISTANCE and found._newton is not None
        if is_on_the_way and not corners and not any(one.beats_tangent for one in refuted):
            return found
        if refuted and is_stationary:
            return _refuted(found, max(refuted, key=lambda one: one.best.gain))
        if any(one.is_at_edge for one in corners):
            return replace(found, advice=AT_EDGE)
        by_gradient = found
        if corners and not refuted:
            found = self._by_values(responses.x, corners, searches) or found
        elif found.success:
            found = self._along_valleys(found, responses.slopes, searches)
        if corners or not self.run.oracle.is_exact():
            for search in searches:
                if found.success and search.needs_values and not search.mover.is_line:
                    found = self._along_kinks(found, by_gradient, search)
        if found.success and any(one.is_too_large for one in searches):
            return _unplaced(found, UNSEARCHED)
        return found

    def _by_gradient(
        self, x: Vector, residual: Residual, slopes: Slopes | None, searches: list[Search]
    ) -> Certificate:
        """The residual and the distance. The searches have measured the noise in each cost."""
        errors = gradient_errors(self.run.region, [] if self.run.oracle.is_exact() else searches)
        if (noise := largest(errors)) > residual.error:
            residual = residual._replace(advice=NOISY)
        residual = residual._replace(error=residual.error + noise)
        found = Certificate(
            residual.length,
            residual.error,
            residual.estimate,
            feasibility=residual.feasibility,
            optimality=residual.optimality,
        )
        if slopes is None or not self._is_small(residual, slopes, errors):
            if residual.is_at_limit or self.tol < residual.error >= residual.length:
                return replace(found, advice=residual.advice, _cause=Cause.PRECISION)
            is_plain = residual.bound < np.inf
            return found if is_plain else replace(found, advice=residual.advice)
        try:
            away = confirmed_distance(slopes, self.accuracy, errors, residual.bound > self.tol)
            is_near = (away.lengths <= self.accuracy * slopes.unit).all()
            if (further := from_gentle_side(slopes, errors)) is not None:
                return _still_falls(found, x, further, STEEP)
            if is_near and (end := hidden_descent(slopes, away, errors, self.accuracy)) is not None:
                return _still_falls(found, x, end, hidden_slope(self.run, slopes.x, end))
        except FAILURES as error:
            advice = f"The distance to a solution could not be estimated. {error}"
            return replace(found, advice=advice, _cause=Cause.PRECISION)
        found = replace(found, to_solution=largest(away.lengths), _newton=away.point)
        if is_near:
            return replace(found, _cause=None)
        if away.is_noise:
            advice = NOISY if residual.bound <= self.tol else residual.advice
            return replace(found, advice=advice, _cause=Cause.PRECISION)
        return replace(found, advice=too_far(slopes, away), _cause=Cause.DISTANCE)

    def _is_small(self, residual: Residual, slopes: Slopes, errors: Vector) -> bool:
        """Whether the residual is within `tol`, or as small as rounding allows."""
        if residual.bound <= self.tol:
            return True
        # Rounding in the gradient excuses no infeasibility, and the distance test does not see it.
        if (residual.outside > self.accuracy * slopes.unit).any():
            return False
        return residual.bound <= self.tol + allowance(slopes, errors)

    def _by_values(
        self, x: Vector, corners: list[Search], searches: list[Search]
    ) -> Certificate | None:
        """Hold the variables at corners, if their values show them best. Judge the others."""
        run, is_held = self.run, np.zeros(x.size, bool)
        inside = corners[0].mover.moved(corners[0].mover.own)
        for search in corners:
            mover = search.mover
            held = np.broadcast_to(search.has_corner, mover.own.shape)
            allowed = self.tol * np.minimum(mover.scale, 1.0) + EXACT * largest(x)
            if (held & (np.abs(search.best.point - x[mover.block]) > allowed)).any():
                return None
            is_held[mover.block] |= held
        rest = copy.copy(run.statement)
        rest.set = run.set & Box(*(np.where(is_held, inside, v) for v in (-np.inf, np.inf)))
        others = Certifier(rest, x.size, self.tol, run.meter, near=x)
        slopes = Responses(others.run, x).slopes
        residual, whole = others.residual(x), self.residual(x)
        if whole.bound < np.inf and whole.feasibility <= self.tol < residual.feasibility:
            # Only a variable that is held could remove what is left of a violation.
            residual = residual._replace(
                length=max(residual.optimality, whole.feasibility),
                feasibility=whole.feasibility,
                outside=whole.outside,
            )
        found = others._by_gradient(x, residual, slopes, searches)
        if not found.success and found._newton is None:
            found = replace(found, _newton=others.newton_point(x))
        elif found.success:
            found = others._along_valleys(found, slopes, searches)
        return replace(found, estimate=True)

    def _along_valleys(
        self, found: Certificate, slopes: Slopes | None, searches: list[Search]
    ) -> Certificate:
        """Refuse a point that passes only because finite differences lose a slope."""
        if slopes is None or self.run.oracle.is_exact() or not may_lose_slope(slopes, searches):
            return found
        return _unplaced(found)

    def _along_kinks(self, found: Certificate, unheld: Certificate, search: Search) -> Certificate:
        """The distance test at a corner in several variables, along which the cost may fall.

        If it fails, the residual is that of `unheld`, in which no variable was held fixed.
        """
        mover, (end, error) = search.mover, least_at_corner(search, self.accuracy)
        if not error <= self.accuracy:
            return _unplaced(unheld)
        if (away := largest((end - mover.own) / mover.scale) + error) > self.accuracy:
            return _still_falls(unheld, mover.x, mover.moved(end), AT_KINK)
        return replace(found, error=found.error + away * largest(mover.own))

    def _worst_part(self, x: Vector) -> Certificate:
        parts = {name: self._of_part(*pair, x) for name, pair in self._parts.items()}
        # A part that fails comes first, then one that iterating can mend, then the largest.
        name = max(
            parts,
            key=lambda name: (
                not parts[name].success,
                parts[name]._cause is not Cause.PRECISION,
                np.nan_to_num(parts[name].residual, nan=np.inf),
            ),
        )
        return replace(
            parts[name],
            estimate=any(part.estimate for part in parts.values()),
            stationary_only=any(part.stationary_only for part in parts.values()),
            part=name,
            parts=parts,
            _newton=None,
        )

    def _of_part(self, part: Requirement, certifier: "Certifier", x: Vector) -> Certificate:
        found = certifier.certify(part.point(x))
        if part.image is not None:
            # To move Ax by d, x must move by d / ‖A‖ at least, however small the entries of A are.
            size = largest(abs(part.image) @ np.maximum(np.abs(x), 1.0))
            if found.success and found.distance > self.accuracy * size:
                found = replace(found, _cause=Cause.DISTANCE, advice=FLAT_IMAGE)
        if part.is_only_a_bound and not found.success:
            found = Certificate(0.0, found.residual, advice=part.advice, _cause=Cause.PRECISION)
        if part.is_refuted is not None:
            found = replace(found, estimate=True)
            if part.is_refuted(x):
                found = replace(found, error=np.inf, advice=part.advice, _cause=Cause.STATEMENT)
        return found


def _outside(run: Run, x: Vector) -> float:
    """How far x is from the worst of the constraint functions, those that became rows included."""
    assert run.stated_coupling is not None
    at = run.region.clip(x)
    try:
        tangent = run.stated_coupling.tangent(at)
    except NonFiniteError:
        return np.inf
    return max(violation(tangent, run.region, at, 0.0), largest(x - at))


def _still_falls(found: Certificate, x: Vector, end: Vector, advice: str) -> Certificate:
    length = largest(end - x)
    point = end if length < np.inf else None
    return replace(found, to_solution=length, advice=advice, _newton=point, _cause=Cause.DESCENT)


def _unplaced(found: Certificate, advice: str = UNPLACED) -> Certificate:
    return replace(found, to_solution=np.nan, advice=advice, _newton=None, _cause=Cause.PRECISION)


def _refuted(found: Certificate, search: Search) -> Certificate:
    y, gain, _ = search.refutation or search.best
    length = max(found.distance, largest(y - search.mover.own))
    return replace(
        found,
        distance=length,
        optimality=length,
        gain=gain,
        advice=better_response(search),
        _cause=Cause.DEVIATION,
        _newton=None,
    )
