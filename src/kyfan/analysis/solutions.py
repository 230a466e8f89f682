"""The search for all of a problem's solutions, and the one that `compare` measures errors from."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from kyfan._numerics.arrays import Vector, largest
from kyfan.analysis.diagnosis_domain import (
    Domain,
    is_true_zero,
    lower_median,
    quietly,
    rounding_error,
)
from kyfan.analysis.trial import TrialRecord
from kyfan.core.certifier import Certifier
from kyfan.core.problem import Problem
from kyfan.core.residual import Residual
from kyfan.core.run import Run
from kyfan.core.terms import Operator
from kyfan.methods.result import Result
from kyfan.methods.solve import SMALL_RESIDUAL, solve

#: In more variables, a Newton step can cost more than all the rest of a diagnosis.
NEWTON_LIMIT = 300
#: In more variables, a descent on the residual by finite differences is too slow.
DESCENT_LIMIT = 20
#: How many of the solutions found are deflated, and compared with each other.
MOST_COMPARED = 8
#: f(x, y) < 0 is excused if moving x by this fraction of ‖x − y‖ explains it: loosely to accept a
#: solution, and strictly to tell two apart.
LOOSELY, STRICTLY = 1e-5, 1e-7
#: The residual that a reference is refined to, and the most that it may be left with.
TARGET, ACCEPTED = 1e-12, 1e-8
#: Solutions are distinct when they are this far apart in some variable, relative to 1 + its size.
DISTINCT = 1e-3
#: The effort of the search for a second solution: half that of `diagnose`.
SAMPLES = 200
#: What one search for a solution may cost.
ITERATIONS, SECONDS = 2000, 10.0


class Solutions:
    """The solutions that runs from many starts reach, and any that lie at simple points.

    Without `seconds`, a run's only limit is a count, so that the search repeats.
    """

    def __init__(self, problem: Problem, domain: Domain, seconds: float | None = None) -> None:
        self._problem, self._domain, self._seconds = problem, domain, seconds
        self._certifier = Certifier(problem, domain.n)
        # Without a closed form, each prox step is an optimisation of its own.
        self._is_costly = domain.is_slow or domain.n > 100 or not domain.f.has_subgradient
        self.starts = max(2, domain.samples // (100 if self._is_costly else 40))

    @cached_property
    def found(self) -> list[Vector]:
        """Points that pass the certificate and a sample of the inequality, well apart."""
        domain, found = self._domain, list[Vector]()

        def is_new(x: Vector) -> bool:
            return all(domain.are_apart(other, x) for other in found)

        for x in self._candidates(found):
            if x is not None and is_new(x) and self._solves(x):
                simplified = self._simplified(x)
                if is_new(simplified):
                    found.append(simplified)
        return found

    def _candidates(self, found: list[Vector]) -> Iterator[Vector | None]:
        """Yield round points, the ends of short runs, and minimisers of the deflated residual."""
        domain = self._domain
        # No run reaches a solution that repels, but such solutions often lie at round numbers.
        yield from [*domain.landmarks, domain.center]
        for x in domain.pool[:: 12 if self._is_costly else 1]:
            yield domain.rounded(x, next(domain.decimals()))
        descents = 0 if self._is_costly or domain.n > DESCENT_LIMIT else self.starts // 3
        starts = [domain.anchor, *domain.pool[::-2]]
        starts += [domain.sample() for _ in range(self.starts - len(starts))]
        yield from (domain.attempt(self._run, x) for x in starts[: self.starts - descents])
        for _ in range(descents):
            yield domain.attempt(self._descend, found)

    def _descend(self, found: list[Vector]) -> Vector:
        """Minimise the deflated residual r(x) · Π (1 + 1/‖x − u‖²), over the solutions u `found`.

        That reaches a solution which repels every run, or at which the Jacobian vanishes.
        """
        from scipy.optimize import least_squares

        domain = self._domain
        widths, sizes = (np.where(v > 0, v, 1.0) for v in (domain.widths, domain.operator_sizes))
        step = lower_median(widths / sizes) / domain.weights

        def deflated(z: Vector) -> Vector:
            x = domain.project(z)
            residual = (z - domain.project(x - step * domain.gradient(x, x))) / widths
            gaps = np.array(
                [np.linalg.norm((x - other) / widths) for other in found[:MOST_COMPARED]]
            )
            return residual * np.prod(1 + 1 / (gaps**2 + 1e-30))

        samples = (domain.sample() for _ in range(40))
        start = min(samples, key=lambda x: np.nan_to_num(largest(deflated(x)), nan=np.inf))
        limits = {"max_nfev": 50, "gtol": None, "ftol": 1e-4, "xtol": 1e-15}
        return domain.project(least_squares(deflated, start, x_scale=widths, **limits).x)

    def two(self) -> tuple[Vector, Vector] | None:
        """Two solutions x and y with f(x, y) ≥ 0 and f(y, x) ≥ 0, or None."""
        pairs = combinations(self.found[:MOST_COMPARED], 2)
        return next(((x, y) for x, y in pairs if self._admits(x, y) and self._admits(y, x)), None)

    def residual(self, x: Vector) -> float:
        return self._residual(x).bound

    def _run(self, start: Vector) -> Vector:
        """Where a short run ends."""
        problem, domain = self._problem, self._domain
        if not domain.f.has_subgradient and domain.n > 2:
            linear = Operator(Run(problem, domain.n).gradient)
            problem = Problem(linear, problem.set)
        method, steps = "auto", 40 if self._is_costly else 300
        if domain.n > NEWTON_LIMIT:
            method, steps = "adaptive-extragradient", 40 if domain.is_slow else 400
        limits: dict[str, Any] = {"tol": self._tol, "max_iter": steps, "time_limit": self._seconds}
        return solve(problem, start, method=method, stop=SMALL_RESIDUAL, progress=False, **limits).x

    @cached_property
    def _tol(self) -> float:
        domain = self._domain
        size = lower_median(domain.widths + np.abs(domain.anchor))
        return 1e-12 * min(size, lower_median(domain.operator_sizes) or size)

    def _residual(self, x: Vector) -> Residual:
        return self._domain.attempt(self._certifier.residual, x) or Residual(np.inf)

    def _solves(self, x: Vector) -> bool:
        if not (self._domain.is_near(x) and self._passes_sample(x)):
            return False
        residual = self._residual(x)
        is_sharp = residual.error <= 1e-3 * lower_median(self._domain.widths)
        return is_sharp and residual.length <= 1e3 * self._tol + residual.error

    def _passes_sample(self, x: Vector) -> bool:
        """Whether f(x, y) ≥ 0 at the pool's points, and at points downhill from x."""
        domain = self._domain
        # The certificate passes any point where f is tiny, so compare f(x, ·) with its own size.
        downhill = np.nan_to_num(-domain.gradient(x, x) / domain.weights)
        downhill *= domain.scale / (largest(downhill) or 1.0)
        others = [*domain.pool, domain.project(x + downhill), domain.project(x + downhill / 100)]
        values = np.nan_to_num([domain.value(x, y) for y in others])
        if not values.any():
            return is_true_zero(domain, x, domain.center)
        if not self._admits(x, others[values.argmin()], LOOSELY):
            return False
        # A large variable decides those values, so the others are also moved one at a time.
        sizes = np.where(domain.operator_sizes > 0, domain.operator_sizes, np.inf)
        steepest = np.argsort(-np.abs(downhill) / sizes)[: 0 if domain.is_slow else 4]
        moved = (domain.shifted(x, i, np.sign(downhill[i])) for i in steepest)
        return all(self._admits(x, y, LOOSELY) for y in moved if domain.are_apart(x, y))

    def _simplified(self, x: Vector) -> Vector:
        """The same solution with fewer digits, where that costs no accuracy."""
        domain, residual = self._domain, self.residual(x)
        for decimals in domain.decimals():
            near = domain.rounded(x, decimals)
            if near is not None and self._solves(near) and self.residual(near) <= 2 * residual:
                return near
        return x

    def _admits(self, x: Vector, y: Vector, fraction: float = STRICTLY) -> bool:
        """Whether f(x, y) ≥ 0, up to what moving x by a `fraction` of ‖x − y‖ would explain."""
        domain, value = self._domain, self._domain.value(x, y)
        if value >= 0:
            return True
        length = domain.norm(x - y)
        changes = [
            abs(domain.value(domain.move(x, fraction * length), y) - value) for _ in range(8)
        ]
        noise = rounding_error(domain, lambda p: [domain.value(*p)], (x, y), length, thorough=False)
        return bool(-value <= np.nanmax(changes, initial=0) + noise[0])


@dataclass(frozen=True)
class Reference:
    """The solution that errors are measured from, or None, and what a reader must know about it."""

    point: Vector | None = None
    note: str = ""
    several_solutions: bool = False

    def is_contradicted(self, problem: Problem, x: Vector) -> bool:
        """Whether the default method goes from x to some other solution."""
        if self.point is None or not _are_distinct(x, self.point):
            return False
        found = _solution_from(problem, x)
        return found is not None and _are_distinct(found.x, self.point)

    def annotate(self, run: TrialRecord) -> TrialRecord:
        """Return the record with this note, and without its error if there is no point."""
        run = replace(run, error_note=self.note, several_solutions=self.several_solutions)
        if self.point is not None:
            return run
        return replace(
            run,
            values={name: value for name, value in run.values.items() if name != "error"},
            history={name: curve for name, curve in run.history.items() if name != "error"},
        )


SEVERAL_SOLUTIONS = Reference(
    note="There are several solutions, so the distance to one of them is not shown as an error.",
    several_solutions=True,
)
NO_SOLUTION = Reference(
    note="No solution is given and none could be computed, so no error is shown."
)


def find_reference(problem: Problem, start: Vector) -> Reference:
    """Refine the stated solution or compute one, and withdraw it if the search finds a second."""
    if problem.solution is not None:
        reference = _refine_stated(problem, problem.solution)
    else:
        reference = _from_result(_solution_from(problem, start))
    with suppress(Exception), quietly():
        sized = Run(problem, start.size)
        landmarks = [x for x in (reference.point, start) if x is not None]
        found = Solutions(sized, Domain(sized, sized.region, landmarks, 0, SAMPLES), SECONDS).found
        if found and reference.point is None:
            reference = _from_result(_solution_from(problem, found[0]))
        if any(reference.is_contradicted(problem, x) for x in [*found, start]):
            return SEVERAL_SOLUTIONS
    return reference


def _refine_stated(problem: Problem, stated: Vector) -> Reference:
    """A published solution has only a few digits, and every smaller error would be lost in them."""
    found = _solution_from(problem, stated)
    if found is None:
        return Reference(
            stated, "The error is measured from a stated solution that is uncertified."
        )
    if (abs(found.x - stated) <= TARGET * (1 + abs(stated))).all():
        return Reference(stated)
    refined = _from_result(found)
    if _are_distinct(found.x, stated):
        return replace(refined, note=f"The stated solution is not one. {refined.note}")
    return refined


def _from_result(found: Result | None) -> Reference:
    if found is None:
        return NO_SOLUTION
    # The note gives a round bound, so that it does not change with the residual's last digits.
    bound = 100 * TARGET if found.residual < 100 * TARGET else ACCEPTED
    note = f"The error is measured from a solution computed to a residual below {bound:.0e}."
    return Reference(found.x, note)


def _solution_from(problem: Problem, x: Vector) -> Result | None:
    # Whatever a faulty problem raises here, its own rows will report.
    with suppress(Exception):
        result = solve(
            problem, x, tol=TARGET, max_iter=ITERATIONS, time_limit=SECONDS, progress=False
        )
        if result.residual <= ACCEPTED:
            return result
    return None


def _are_distinct(x: Vector, solution: Vector) -> bool:
    return bool((abs(x - solution) > DISTINCT * (1 + abs(solution))).any())
