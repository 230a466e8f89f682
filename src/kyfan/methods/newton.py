"""Newton's method: its stages, and the order in which they are tried."""

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, count

import numpy as np

from kyfan._numerics.arrays import DENSE_LIMIT, EPS, Vector, largest
from kyfan._numerics.inputs import as_number
from kyfan._numerics.program import is_eliminated
from kyfan._numerics.region import Region
from kyfan.core.derivatives import DerivativeSource
from kyfan.core.kkt import KKTSystem
from kyfan.core.problem import Problem
from kyfan.core.run import Run
from kyfan.errors import NonFiniteError, SubproblemError
from kyfan.methods.base import Halt, Iterate, Iterates, Method
from kyfan.methods.newton_homotopy import homotopy
from kyfan.methods.newton_interior import inside, interior, warm_interior
from kyfan.methods.newton_semismooth import active_set, damped
from kyfan.methods.newton_system import FEW, Evaluation, Linearisation, System, extent
from kyfan.methods.schedule import Scheduler, Stage

#: Points this many times longer than the start are reported only if they are the best so far:
#: `solve` would take them for divergence, while other stages are still to come.
FAR = 1e6
#: The work allowed for homotopy paths and new starts: about a second's worth, whatever the size.
BUDGET = 6000
#: A new start needs room for this many linear systems, and one path may take this many.
LEAST_STEPS, PATH_STEPS = 30, 1500
#: A homotopy path is followed from one in this many new starts.
STARTS_PER_PATH = 4
#: How many points are tried if F is undefined at the start: towards the origin, and in all.
HALVINGS, TRIALS = 30, 300
#: A residual is near rounding within this many times the noise, relative to the point.
NEAR_ROUNDING = 1e3
#: The relative error of a gradient by finite differences.
DIFFERENCES_NOISE = 1e-12
#: The relative error of a prox step counts as at most this, and as this where none can be taken.
MOST_PROX_NOISE, UNKNOWN_PROX_NOISE = 1e-9, 1e-14

#: The local stages. Each repeats one kind of step from a start, until it stalls.
STEPS: dict[Stage, Callable[[System, Evaluation], Iterator[Evaluation]]] = {
    Stage.ACTIVE_SET: active_set,
    Stage.DAMPED: damped,
    Stage.INTERIOR: interior,
}


@dataclass(frozen=True)
class Newton(Method):
    """A semismooth Newton method, with the remedies that poor starts and singular problems need.

    On a box or a polyhedron it solves the complementarity conditions of F(x) = ∇f(x, ·)(x), with
    f's Jacobian, given or traced, or else finite differences. It tries active-set steps, a line
    search on the Fischer–Burmeister equation, interior-point steps, a homotopy and new starts,
    each only if the last has stalled, and names them in `info["stage"]`. F is evaluated only within
    the bounds, and a step to a point where it is undefined is shortened. Each kink of a traced cost
    adds an unknown, which mixes the gradients on its two sides.

    Parameters
    ----------
    effort
        Scales the work spent on the homotopy and on new starts. With 0 there is none.
    step
        If given, the equation solved is x = prox(x, x, step), by finite differences. That suits
        a kink that cannot be traced. On a curved set it is always so, with a step of 1 by default.

    Notes
    -----
    Active-set steps suit good starts, and affine or large problems. The damped steps suit poor
    starts and singular Jacobians. The interior steps, which are Mehrotra's, suit degenerate
    monotone problems, and past 100 unknowns they go before the damped ones. The homotopy passes
    local minima of the residual. It shares with the new starts a budget of about 6,000 steps, and
    fewer as the problem grows. Steps count as iterations, so the residual in the history may rise.

    Each variable gets a unit from its effect on the equations at the start, and each equation is
    divided by its derivative in those units. The steps end when a change in the last digits of the
    variables accounts for the whole residual.

    The linear equations are solved as follows:

    - by LU if the Jacobian is dense, or in up to 100 variables, and otherwise by SuperLU;
    - past 5,000 sparse rows with entries over 16 diagonals from the main one, by conjugate
      gradients or GMRES, in active-set steps and wherever LU might not fit in memory. An active-set
      step moves the edge of a contact region by only one layer of a grid, so 30 projected Jacobi
      sweeps go first if the Jacobian is symmetric or diagonally dominant;
    - in sparse interior steps with zeros on the diagonal, with one ordering for all steps and no
      pivoting while that is accurate, by LDLᵀ if the matrix is symmetric;
    - in interior steps with a symmetric Jacobian of low rank, with one equation for each unit of
      rank and each constraint.

    A proof that there is no solution is checked from the data, rounding included. In `info` it is a
    `direction` with `row_weights` for the constraints, or the `cases` which show that every choice
    of active constraints is contradictory. Those are tried up to 20 variables and constraints, and
    300 linear programs.
    """

    effort: float = 1.0
    step: float | None = None

    starts_inside = True
    combinable = False

    def __post_init__(self) -> None:
        as_number("effort", self.effort, ends="[)")
        if self.step is not None:
            as_number("step", self.step)

    def iterates(self, problem: Problem, x: Vector) -> Iterates:
        scheduler = Scheduler(problem, x)
        if self.step is None and scheduler.run.region.is_polyhedral:
            searches: Iterable[NewtonSearch] = on_kkt_conditions(scheduler)
        else:
            searches = [on_prox_equation(scheduler, scheduler.run, x, self.step or 1.0)]
        stages = (stage for search in searches for stage in search.stages(self.effort))
        reason = yield from scheduler.follow(stages)
        if scheduler.failure:
            raise scheduler.failure
        return reason or Halt.STUCK


class NewtonSearch:
    """The stages of Newton's method on one system, whose variables begin with x.

    If it `is_final`, a solution of the system solves the problem, and so ends the run.
    """

    #: The first start and this attempt's, the best of its active-set steps, and the best of all.
    _first_start: Evaluation
    _start: Evaluation
    _near: Evaluation
    _best: Evaluation
    #: The work of one linear system, and that at which paths and new starts end.
    _step_work: float
    _limit: float

    def __init__(
        self,
        scheduler: Scheduler,
        system: System,
        start: Vector,
        *,
        is_final: bool = True,
        has_many_rows: bool = False,
    ) -> None:
        self._has_many_rows = has_many_rows
        self._scheduler, self._system, self._is_final = scheduler, system, is_final
        self._origin, self._far = system.lift(start), FAR * max(1.0, largest(start))
        self._reported: Evaluation | None = None
        #: Whether the best point is as good as rounding allows.
        self._is_solved = False

    def stages(
        self, effort: float, *, active_set_only: bool = False, proofs: Sequence[Iterates] = ()
    ) -> Iterator[Iterates]:
        """The schedule, cheapest stage first. Local stages suffice if F is smooth and monotone.

        Two `proofs` that there is no solution may be given, a cheap and a costly one.
        """
        stages = [self.start(), self._first_steps()]
        if self._has_many_rows:
            stages.insert(1, self._interior_first())
        if not active_set_only:
            stages += [self._local_remedies(), *proofs[:1]]
            stages += [self._first_path(effort), *proofs[1:], self._restarts()]
        for stage in stages:
            yield stage
            if self._scheduler.failure:
                return
            if self._is_solved:
                break
        yield self._end()

    def start(self) -> Iterates:
        """The first stage, which moves only if F is undefined at the start."""
        if not self._system.size:
            return "every variable is fixed"
        self._first_start = self._start = self._best = self._defined_near(self._origin)
        if self._start.z is not self._origin:
            yield from self._report(self._start, Stage.START)
        self._system.choose_units(self._start)
        return None

    def _interior_first(self) -> Iterates:
        """Interior steps before active-set steps, for a problem with many linear constraints.

        There a guessed active set mostly gives a singular system, which is costly to factor. The
        residual of each reported point takes a quadratic program, which costs as much as all the
        steps. So only the best point is reported, and those whose error is near rounding.
        """
        system, run = self._system, self._scheduler.run
        paths = [interior(system, self._start)]
        if (guess := run.guesses.get(run.region.rows)) is not None:
            warm = system.at(system.with_multipliers(self._start.z, guess))
            if warm is not None:
                paths.insert(0, warm_interior(system, warm))
        scales, best, least = system.linearise(self._start), self._start, np.inf
        for point in chain(*paths):
            residual = system.scaled_residual(point, scales)
            if residual <= least:
                best, least = point, residual
                if residual <= NEAR_ROUNDING * system.noise * extent(point.z, scales.unit):
                    best = _on_its_bounds(system, point, scales)
                    run.guesses[run.region.rows] = system.multipliers(best.z)
                    yield from self._report(best, Stage.INTERIOR)
        if best is not self._start:
            if best is not self._reported:
                yield from self._report(best, Stage.INTERIOR)
            self._end_if_solution(best)
            yield from self._finish(best)
        return None

    def _first_steps(self) -> Iterates:
        self._near = yield from self._take(Stage.ACTIVE_SET, self._start)
        return None

    def _local_remedies(self) -> Iterates:
        """Damped and interior steps. On a large system the latter are fewer, and so go first."""
        is_small = self._system.size <= FEW
        if is_small:
            yield from self._take(Stage.DAMPED, self._near)
        if not (self._has_many_rows and self._start is self._first_start):
            centred = yield from self._take(Stage.INTERIOR, self._start)
            if centred is not self._start:
                yield from self._finish(centred)
        if not is_small:
            yield from self._take(Stage.DAMPED, self._near)
        return None

    def _first_path(self, effort: float) -> Iterates:
        system, before = self._system, self._system.work
        system.linearise(self._best)
        self._step_work, self._limit = system.work - before, system.work + effort * BUDGET
        if self._may_restart():
            yield from self._path()
        return None

    def _restarts(self) -> Iterates:
        for restart in count(1):
            if not self._may_restart():
                break
            self._start = self._system.at(self._scattered()) or self._best
            yield from self._first_steps()
            yield from self._local_remedies()
            if restart % STARTS_PER_PATH == 0 and not self._is_solved:
                yield from self._path()
        return None

    def _end(self) -> Iterates:
        if self._reported is not self._best:
            yield self._iterate(self._best, Stage.BEST_POINT)
        return Halt.ROUNDING if self._is_solved and self._is_final else None

    def _may_restart(self) -> bool:
        room = self._limit - self._system.work
        return not self._is_solved and room >= LEAST_STEPS * self._step_work

    def _path(self) -> Iterator[Iterate]:
        limit, point = min(self._limit, self._system.work + PATH_STEPS * self._step_work), None
        for point, is_promising in homotopy(self._system, self._start, limit):
            yield from self._report(point, Stage.HOMOTOPY)
            if is_promising:
                yield from self._take(Stage.ACTIVE_SET, point)
            if self._is_solved:
                return
        if point is not None:
            yield from self._finish(point)

    def _finish(self, point: Evaluation) -> Iterator[Iterate]:
        point = yield from self._take(Stage.ACTIVE_SET, point)
        yield from self._take(Stage.DAMPED, point)

    def _take(self, stage: Stage, start: Evaluation) -> Generator[Iterate, None, Evaluation]:
        """Run a local stage, and return its best point."""
        if self._is_solved:
            return start
        system, best = self._system, start
        scales = system.linearise(start)
        # Interior steps leave the start on purpose, so any of their points counts as better.
        least = np.inf if stage is Stage.INTERIOR else system.scaled_residual(start, scales)
        for point in STEPS[stage](system, start):
            yield from self._report(point, stage)
            if (residual := system.scaled_residual(point, scales)) <= least:
                best, least = point, residual
        self._end_if_solution(best)
        return best

    def _end_if_solution(self, point: Evaluation) -> None:
        if self._is_solution(point):
            # An excessive unit would pass a large residual for rounding.
            self._system.confirm_units(point)
            if self._is_solution(point):
                self._best, self._is_solved = point, True

    def _report(self, point: Evaluation, stage: Stage) -> Iterator[Iterate]:
        if point.residual <= self._best.residual:
            self._best = point
        iterate = self._iterate(point, stage)
        if largest(iterate.x) < self._far * (FAR if point is self._best else 1):
            self._reported = point
            yield iterate

    def _iterate(self, point: Evaluation, stage: Stage) -> Iterate:
        run = self._scheduler.run
        if self._system.has_differenced:
            run.derivatives.jacobians.add(DerivativeSource.DIFFERENCES)
        x = self._system.variables(point.z)[: run.region.size]
        return Iterate(x, {"stage": stage, "method": "newton"})

    def _is_solution(self, point: Evaluation) -> bool:
        """Whether only rounding is left, at a point not so large that rounding hides anything."""
        system, n = self._system, self._system.primal
        start = extent(self._origin[:n], system.unit)
        return largest(point.z[:n] / system.unit) <= FAR * start and system.is_at_rounding(point)

    def _defined_near(self, z: Vector) -> Evaluation:
        """z, or failing that a point off the bounds, nearer the origin, or anywhere at all."""
        system = self._system
        if (point := system.at(z)) is not None:
            return point
        for attempt in range(TRIALS):
            if attempt < HALVINGS:
                trial = inside(system, z / 2**attempt, 0.1 * (largest(z) or 1.0) / 2**attempt)
            else:
                trial = self._scattered()
            if (point := system.at(trial)) is not None:
                return point
        raise NonFiniteError(
            f"f is undefined at the start and at every point tried. {system.failure}"
        )

    @cached_property
    def _random(self) -> np.random.Generator:
        return np.random.default_rng(0)

    def _scattered(self) -> Vector:
        """A random point within the bounds, on a random scale."""
        system, random, n = self._system, self._random, self._system.primal
        unit = np.pad(system.unit, (0, system.size - n), constant_values=1.0)
        scales = unit, unit * (largest(self._origin / unit) or 1.0)
        radius = scales[random.integers(2)] * 10 ** random.uniform(-1.5, 1.5)
        center = self._origin if random.random() < 0.5 else system.clip(np.zeros(system.size))
        z = random.uniform(system.clip(center - radius), system.clip(center + radius))
        z[system.primal :] = 0.0
        return z


def _on_its_bounds(system: System, point: Evaluation, scales: Linearisation) -> Evaluation:
    """The point with each unknown on the bound that g presses it to, if that is defined."""
    shifted = point.z - scales.weight * point.g
    held = system.clip(shifted)
    return system.at(np.where(held == shifted, point.z, held)) or point


def on_kkt_conditions(scheduler: Scheduler) -> Iterator[NewtonSearch]:
    """A search with a weight for each traced kink, if there are any, and then one without.

    Each begins at the best point so far.
    """
    run = scheduler.run
    for kinks in True, False:
        x = scheduler.best().x
        kkt = KKTSystem(run, x, kinks=kinks)
        kkt.balance(x)
        noise = EPS if kkt.is_exact else DIFFERENCES_NOISE
        has_many_rows = kkt.size + run.region.rows > DENSE_LIMIT and is_eliminated(run.region)
        # A small game has cheap remedies for interior steps that jam, and is quicker with those.
        has_rivals = kkt.has_rivals if has_many_rows else None
        system = System(kkt.field, kkt.field_jacobian, kkt.region, noise, has_rivals)
        is_final = not kkt.has_weights or (run.oracle.is_convex and not kkt.has_jumps)
        yield NewtonSearch(
            scheduler, system, kkt.start(x), is_final=is_final, has_many_rows=has_many_rows
        )
        if not kkt.has_weights:
            return


def on_prox_equation(scheduler: Scheduler, run: Run, x: Vector, step: float) -> NewtonSearch:
    """A search for x = prox(x, x, step) in `run`, whose variables begin with x."""
    prox, region = run.prox(), run.region

    def residual(x: Vector) -> Vector:
        return x - prox(x if region.is_box else run.project(x), x, step)

    try:
        first = prox.solve(x, x, step)
        size = max(largest(x), largest(first.point)) or 1.0
        noise = np.clip(first.error / size, EPS, MOST_PROX_NOISE)
    except (NonFiniteError, SubproblemError):
        noise = UNKNOWN_PROX_NOISE
    bounds = Region.of(x.size, lower=region.lower, upper=region.upper)
    return NewtonSearch(scheduler, System(residual, lambda x: None, bounds, float(noise)), x)
