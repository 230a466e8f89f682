"""Where a run's derivatives come from: the user, a trace, or finite differences."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from kyfan._autodiff.costs import NEAR_KINK, Cost, Costs
from kyfan._autodiff.tape import MOST_RECORDED, MOST_STORED, Tape
from kyfan._autodiff.traced import (
    MISMATCH,
    NEAR,
    Function,
    Traced,
    Untraced,
    points_near,
    record,
    scattered,
    trace,
    value_of,
)
from kyfan._numerics.arrays import Matrix, Vector
from kyfan._numerics.region import Region
from kyfan.core.bifunction import BaseBifunction
from kyfan.core.terms import Operator
from kyfan.errors import SubproblemError

#: Up to this many variables, differences of a known gradient give a Jacobian sooner than a trace.
FEW = 100
#: No method looks back at more points than this.
MEMORY = 4
#: `kink_points` gives at most this many, since each takes a few evaluations of every cost.
KINK_POINTS = 20
#: The operations that all the costs of a term may record, beyond those allowed for each. More
#: take longer to compile than differences take.
SHARED_OPERATIONS, OWN_OPERATIONS = 20_000, 50
#: With this fraction of nonzeros, a trace takes as many passes as differences do, and slower ones.
DENSE_FRACTION = 0.2


class DerivativeSource(StrEnum):
    """Where a derivative came from, from none to the least exact."""

    NONE = ""
    GIVEN = "given"
    TRACED = "traced"
    DIFFERENCES = "differences"

    def __repr__(self) -> str:
        return repr(self.value)


class Sources(NamedTuple):
    """Where a run's derivatives came from: "given", "traced", "differences", or "" for none.

    Where terms or players differ, it names the last of these that any of them used.
    """

    #: The gradient of f(x, ·), on which the certificate rests.
    gradient: DerivativeSource = DerivativeSource.NONE
    #: The Jacobian of Newton's steps.
    jacobian: DerivativeSource = DerivativeSource.NONE
    #: Why each function that has no trace has none.
    untraced: tuple[str, ...] = ()


@dataclass
class TermRecord:
    """What a run has learnt of one term. It holds the term, so that no other can take its id."""

    term: BaseBifunction
    costs: tuple[Cost, ...]
    is_differentiated: bool = False
    #: The last gradients with their errors, by the bytes of (x, y).
    gradients: dict[bytes, tuple[Vector, float]] = field(default_factory=dict)
    #: The trace of an `Operator`, once its Jacobian has been asked for.
    operator: Traced | Untraced | None = None


class Derivatives:
    """The traces of one solve. Each is made when first needed, near the first point asked for."""

    def __init__(self, region: Region) -> None:
        self._region = region
        self._start: Vector | None = None
        self._terms: dict[int, TermRecord] = {}
        #: None stands for a cost that cannot be traced, and for a group with no other.
        self._tapes: dict[Cost, Tape | None] = {}
        self._graphs: dict[tuple[Cost, ...], Costs | None] = {}
        #: Where each Jacobian that was used came from.
        self.jacobians: set[DerivativeSource] = set()
        #: Why each function that has no trace has none.
        self.untraced: list[str] = []

    def start_at(self, x: Vector | None) -> Vector:
        """The point at which functions are recorded: the first that is given, within the bounds."""
        if self._start is None:
            self._start = self._region.clip(np.zeros(self._region.size) if x is None else x)
        return self._start

    def source(self, term: BaseBifunction) -> DerivativeSource:
        """Where a term's gradient comes from. It is that of its least exact part."""
        if term.has_subgradient:
            return DerivativeSource.GIVEN
        graph, rest = self._split(term, None)
        is_exact = graph is not None and all(cost.is_given for cost in rest)
        return DerivativeSource.TRACED if is_exact else DerivativeSource.DIFFERENCES

    def gradient(self, term: BaseBifunction, x: Vector, y: Vector) -> tuple[Vector, float]:
        """A subgradient of a term that gives none, and its error. The caller must not change it."""
        recent, key = self._known(term).gradients, x.tobytes() + y.tobytes()
        if key not in recent:
            if len(recent) >= MEMORY:
                del recent[next(iter(recent))]
            recent[key] = self._new_gradient(term, x, y)
        return recent[key]

    def jacobian(self, term: BaseBifunction, x: Vector, count: Callable[[], None]) -> Matrix | None:
        """The derivative of x ↦ the term's gradient at (x, x), or None.

        `count` is told of each call of an operator.
        """
        is_worth_tracing = not term.has_subgradient or (x.size > FEW and not term.terms.separable)
        graph = self.whole([term], x) if is_worth_tracing else None
        if graph is not None:
            state = graph.at(x, x)
            if state.is_limit:
                return None
            return self._if_it_fits(lambda: graph.curvature(state, with_x=True)[0])
        matrix = term.jacobian(x, self._region)
        if matrix is not None:
            if self._known(term).costs:
                self.jacobians.add(DerivativeSource.DIFFERENCES)
            else:
                self.jacobians.add(DerivativeSource.GIVEN)
        elif is_worth_tracing and isinstance(term, Operator):
            matrix = self._operator_jacobian(term, x, count)
        return matrix

    def whole(self, terms: Sequence[BaseBifunction], x: Vector | None = None) -> Costs | None:
        """One graph of all the terms, whether or not they give gradients, if each has a trace."""
        if not terms or not all(self._known(term).costs for term in terms):
            return None
        costs = self._costs(terms)
        graph = self._graph(costs, x)
        return graph if graph and len(graph.costs) == len(costs) else None

    def kinked(self, terms: Sequence[BaseBifunction]) -> Costs | None:
        """`whole`, if it has kinks. Recording shows whether it can, before a graph is built."""
        tapes = self._recorded(self._costs(terms), None).values()
        graph = self.whole(terms) if any(tape.has_kinks for tape in tapes) else None
        return graph if graph and graph.count else None

    def proved_convex(self, term: BaseBifunction, x: Vector) -> np.ndarray:
        """For each block of `term.summands(x)`, whether its summand is proved convex in y.

        The proof holds within the bounds, with the other blocks fixed at x. It also says that the
        gradient which the run uses at x is a true subgradient, so a given one is never proved.
        """
        count = term.summands(x)[0].size
        if term.convexity_is_known or term.has_subgradient:
            return np.full(count, term.convexity_is_known and term.convex)
        graph = self._split(term, x)[0]
        if graph is None:
            return np.zeros(count, bool)
        # A large Hessian is not compiled for this alone.
        by_hessian = x.size <= FEW or DerivativeSource.TRACED in self.jacobians
        is_proved = graph.proved_convex(self._region.clip(x), by_hessian=by_hessian)
        proofs = dict(zip(graph.costs, is_proved, strict=True))
        # A term has one cost for each block, or one for all of them.
        return np.full(count, [proofs.get(cost, False) for cost in self._known(term).costs])

    def kink_points(self, x: Vector) -> list[Vector]:
        """Points on the traced kinks and jumps near x, which players reach by moving alone.

        Each differs from x in one player's variables, and lies within the bounds. Only the costs
        that have been traced so far count, and a kink that lies on a bound does not.
        """
        x = self._region.clip(x)
        graphs = [graph for graph in self._graphs.values() if graph and graph.count]
        points = [y for graph in graphs for y in graph.kink_points(x, KINK_POINTS)]
        return list({y.tobytes(): y for y in points}.values())[:KINK_POINTS]

    def is_near_kink(self, terms: Sequence[BaseBifunction], x: Vector, radius: float) -> bool:
        """Whether a traced kink of these terms passes within about `radius` of x."""
        costs = self.kinked(terms)
        return bool(costs and costs.kinks_near(costs.at(x, x), x, max(NEAR_KINK, radius)).any())

    def hold_at(self, x: Vector) -> bool:
        """Whether each traced cost still does at x what its graph does. If not, all are dropped."""
        for graph in filter(None, self._graphs.values()):
            holds = graph.holding(graph.pairs_near(x, NEAR[1]))
            if not holds.all():
                name = graph.costs[holds.argmin()].name
                self.untraced.append(f"{name} {MISMATCH} at the last point.")
                self._tapes, self._graphs = dict.fromkeys(self._tapes), {}
                for known in self._terms.values():
                    known.gradients.clear()
                return False
        return True

    def report(self, terms: Sequence[BaseBifunction]) -> Sources:
        """What has been used so far. It traces nothing more."""
        used = [t for t in terms if t.has_subgradient or self._known(t).is_differentiated]
        gradient = _least_exact([self.source(term) for term in used])
        return Sources(gradient, _least_exact(self.jacobians), tuple(self.untraced))

    def _known(self, term: BaseBifunction) -> TermRecord:
        if id(term) not in self._terms:
            self._terms[id(term)] = TermRecord(term, tuple(term.costs()))
        return self._terms[id(term)]

    def _costs(self, terms: Sequence[BaseBifunction]) -> list[Cost]:
        return [cost for term in terms for cost in self._known(term).costs]

    def _split(self, term: BaseBifunction, x: Vector | None) -> tuple[Costs | None, list[Cost]]:
        """The graph of the costs that need a trace and have one, and the other costs."""
        known = self._known(term)
        known.is_differentiated = True
        graph = self._graph([cost for cost in known.costs if not cost.is_given], x)
        traced = set(graph.costs if graph else ())
        return graph, [cost for cost in known.costs if cost not in traced]

    def _new_gradient(self, term: BaseBifunction, x: Vector, y: Vector) -> tuple[Vector, float]:
        graph, rest = self._split(term, x)
        if graph is None or not (state := graph.at(x, y)).is_finite:
            return term.differentiate(x, y, self._region)
        gradient, squares = state.gradient, 0.0
        for cost in rest:
            gradient[cost.block], error = cost.gradient(x, y, self._region)
            squares += error**2
        return gradient, squares**0.5

    def _recorded(self, costs: Sequence[Cost], x: Vector | None) -> dict[Cost, Tape]:
        """The tapes of those costs that have one."""
        steps = recorded = stored = 0
        for cost in costs:
            if cost in self._tapes:
                continue
            start = self.start_at(x)
            tape = record(cost.function, np.append(start, start) if cost.is_paired else start)
            if tape.reason:
                self._give_up(cost, tape.reason)
                continue
            self._tapes[cost] = tape
            steps += len(tape.steps) - OWN_OPERATIONS
            recorded += tape.recorded - OWN_OPERATIONS
            stored += tape.stored
            if steps > SHARED_OPERATIONS or recorded > MOST_RECORDED or stored > MOST_STORED:
                self._tapes.update(dict.fromkeys(costs))
                self.untraced.append("The costs take too many operations, as Python's `sum` does.")
        return {cost: kept for cost in costs if (kept := self._tapes[cost])}

    def _graph(self, costs: Sequence[Cost], x: Vector | None) -> Costs | None:
        """The graph of those costs that can be recorded, and that agree with their records."""
        key = tuple(costs)
        while key not in self._graphs:
            tapes = self._recorded(costs, x)
            found = self._checked(tapes) if tapes else None
            if found or not tapes:
                self._graphs[key] = found
        return self._graphs[key]

    def _checked(self, tapes: dict[Cost, Tape]) -> Costs | None:
        """The graph of all these costs, or else None, after giving up those that are at fault."""
        from kyfan._autodiff.graph import UntraceableError

        start = self.start_at(None)
        try:
            graph = Costs(tapes, start, self._region)
            agrees, reason = graph.agrees(graph.pairs_near(start, *NEAR[::2])), MISMATCH
        except UntraceableError as error:
            agrees, reason = np.zeros(len(tapes), bool), str(error)
        except SubproblemError:
            agrees, reason = np.zeros(len(tapes), bool), "has too many kinks to trace"
        for cost, holds in zip(tapes, agrees, strict=True):
            if not holds:
                self._give_up(cost, reason)
        return graph if agrees.all() else None

    def _give_up(self, cost: Cost, reason: str) -> None:
        self._tapes[cost] = None
        if not cost.is_given:
            self.untraced.append(f"{cost.name} {reason}.")

    def _operator_jacobian(
        self, term: Operator, x: Vector, count: Callable[[], None]
    ) -> Matrix | None:
        """Only steps rest on it, and no certificate. So it is not checked again at the end."""

        def counted(z: Any) -> Any:
            count()
            return term.formula(z)

        known = self._known(term)
        if known.operator is None:
            points = points_near(x, self._region.lower, self._region.upper)
            if _is_dense(counted, *points[-2:]):
                known.operator = Untraced("has a dense Jacobian, for which differences are quicker")
            else:
                known.operator = trace(counted, points)
            if isinstance(known.operator, Untraced):
                self.untraced.append(f"The operator {known.operator.reason}.")
        if isinstance(known.operator, Untraced) or known.operator.size != x.size:
            return None
        return self._if_it_fits(partial(known.operator.jacobian, x))

    def _if_it_fits(self, jacobian: Callable[[], Matrix]) -> Matrix | None:
        """A traced Jacobian, or None if it is too large to store."""
        try:
            matrix = jacobian()
        except SubproblemError:
            return None
        self.jacobians.add(DerivativeSource.TRACED)
        return matrix


def _least_exact(sources: Collection[DerivativeSource]) -> DerivativeSource:
    return max(sources, key=list(DerivativeSource).index, default=DerivativeSource.NONE)


def _is_dense(function: Function, x: Vector, other: Vector) -> bool:
    """Judged by how many values change as each of five variables moves from x to `other`."""
    before, fractions = value_of(function, x), []
    for j in (scattered(5) * x.size).astype(int):
        after = value_of(function, np.where(np.arange(x.size) == j, other, x))
        if before is not None and after is not None:
            fractions.append(np.mean(after != before))
    return bool(fractions) and bool(np.mean(fractions) > DENSE_FRACTION)
