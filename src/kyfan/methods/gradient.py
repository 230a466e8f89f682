"""Methods that take one prox, gradient or best-response step from x, with no look ahead."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from numpy.typing import ArrayLike

from kyfan._numerics.arrays import EPS, Vector
from kyfan._numerics.inputs import as_count, as_number, as_positive_definite, as_vector
from kyfan.core.problem import Problem
from kyfan.core.prox import Prox
from kyfan.core.responses import best_response
from kyfan.errors import InputError, LineSearchError, NotApplicableError
from kyfan.methods.base import Iterate, Method, Steerable, Steered
from kyfan.methods.steps import Polyak, Schedule, harmonic, terms, termwise
from kyfan.methods.theorems import (
    Condition,
    Theorem,
    diminishing,
    diminishing_steps,
    eventually_within,
    square_summable,
)

#: The named ways in which `OneProjection` finds its direction.
DIRECTIONS = ("subgradient", "epsilon-subgradient", "normal")
#: After this many halvings a point differs from x by rounding alone.
_HALVINGS = 60


@dataclass(frozen=True)
class ProximalGradient(Steerable):
    """x ← prox(x, x, step): the projected gradient method, for any bifunction.

    For a strongly pseudomonotone f of Lipschitz type it converges with steps that tend to 0 and
    have an infinite sum. For an operator that is γ-strongly monotone and L-Lipschitz, a constant
    step below 2γ / L² converges linearly, and for one that is β-inverse strongly monotone a step
    below 2β converges. On a merely monotone problem it may spiral outwards.

    On a split feasibility problem it is the CQ method, and the step may be `Polyak`.
    """

    step: Schedule | Polyak = harmonic

    assumes = "strongly pseudomonotone"
    needs_lipschitz = True

    def __post_init__(self) -> None:
        if not isinstance(self.step, Polyak):
            terms("step", self.step)

    def check(self, problem: Problem) -> None:
        if isinstance(self.step, Polyak) and not hasattr(problem, "misfit"):
            raise NotApplicableError("The Polyak step needs a SplitFeasibility problem.")

    def theorems(self, problem: Problem) -> tuple[Theorem, ...]:
        step = self.step
        if isinstance(step, Polyak):
            return (Theorem((eventually_within("factor", step.factor, 2),), needs=()),)
        short = Theorem((eventually_within("step", step, lambda L, gamma: 2 * gamma / L**2),))
        if problem.is_operator:
            averaged = eventually_within("step", step, lambda beta: 2 * beta)
            cocoercive = Theorem((averaged,), ("inverse strongly monotone",))
            return diminishing_steps(step), short, cocoercive
        unknown = Theorem(
            (Condition("step", step, liminf_above=0),), unchecked="a step that is small enough"
        )
        if (
            problem.f.terms.nonquadratic == problem.f.terms.separable
        ):  # An operator plus convex costs.
            return diminishing_steps(step), short, unknown
        return diminishing_steps(step), unknown

    def _loop(self, problem: Problem, x: Vector) -> Steered:
        prox = problem.prox()
        if isinstance(self.step, Polyak):
            step_at = self.step.rule(problem)
            while True:
                step = step_at(x)
                x = yield Iterate(
                    prox(at=x, center=x, step=step) if step else problem.project(x), {"step": step}
                )
        for step in terms("step", self.step):
            x = yield Iterate(prox(at=x, center=x, step=step), {"step": step})


@dataclass(frozen=True)
class Splitting(ProximalGradient):
    """Take a prox step for each part of f = f₁ + … + fₘ in turn (3-CSA and SAL).

    For i = 1, …, m: x ← argmin { step · fᵢ(x, y) + ½‖y − x‖² : y ∈ C }. Three parts give Hai and
    Thuong's Algorithm 3.1 (3-CSA), and two give SAL (their Remark 3.3d). `groups=[[0, 1], [2]]`
    takes f₁ + f₂ as one part, as does stating the problem with `Sum(f1 + f2, f3)`.

    Converges for a strongly pseudomonotone f whose parts are convex in y, with f₁ of Lipschitz
    type and the later parts Hölder in x or in y, when stepₖ → 0 and Σ stepₖ = ∞. From f₃ on, each
    part must also be uniformly continuous in x. That is their Theorem 3.2, mended: it lets f₃ jump
    in x, which can hold the iterates away from the solution for ever.
    """

    groups: Sequence[Sequence[int]] | None = None

    def __post_init__(self) -> None:
        terms("step", self.step)
        if self.groups is not None:
            try:
                groups = tuple(tuple(as_count("a part", i, 0) for i in g) for g in self.groups)
            except TypeError:
                raise InputError("groups must be lists of parts, such as [[0, 1], [2]].") from None
            object.__setattr__(self, "groups", groups)

    def check(self, problem: Problem) -> None:
        count = len(problem.f.parts)
        if self.groups is not None and (
            not all(self.groups) or sorted(i for g in self.groups for i in g) != list(range(count))
        ):
            raise NotApplicableError(
                f"groups must name each part of f once, and f has the parts 0 to {count - 1}."
            )

    def theorems(self, problem: Problem) -> tuple[Theorem, ...]:
        if len(self.groups or problem.f.parts) == 1:
            return super().theorems(problem)
        theorem = Theorem((diminishing("step", self.step),), is_steady=False)
        return (theorem.also(granted="the later parts are Hölder, and continuous in x from f₃ on"),)

    def _loop(self, problem: Problem, x: Vector) -> Steered:
        proxes = [part.prox() for part in problem.split(self.groups)]
        for step in terms("step", self.step):
            for prox in proxes:  # One for each of f₁, …, fₘ.
                x = prox(at=x, center=x, step=step)
            x = yield Iterate(x, {"step": step})


@dataclass(frozen=True)
class Subgradient(Steerable):
    """x ← P_C(x − step · g / max(floor, ‖g‖)), with g ∈ ∂₂f(x, x) (SGA).

    Converges for a strongly pseudomonotone f, among others, when Σ stepₖ = ∞ and Σ stepₖ² < ∞.
    No move is longer than the step, so a distant start takes very long. Santos and Scheimberg
    (2011), cited through Hai and Thuong, who write βₖ for `step` and ρₖ for `floor`. The
    definition is reconstructed, not read from the original.
    """

    step: Schedule = harmonic
    floor: Schedule = 1.0

    assumes = "strongly pseudomonotone"

    def __post_init__(self) -> None:
        terms("step", self.step)
        terms("floor", self.floor)

    def theorems(self, problem: Problem) -> tuple[Theorem, ...]:
        ratio = termwise(lambda step, floor: step / floor, self.step, self.floor)
        floor = Condition("floor", self.floor, liminf_above=0)
        return (
            square_summable(self.step).also(floor, Condition("step/floor", ratio, sum="infinite")),
        )

    def _loop(self, problem: Problem, x: Vector) -> Steered:
        for step, floor in zip(terms("step", self.step), terms("floor", self.floor), strict=True):
            g = problem.field(x)
            new = problem.project(x - step / max(floor, problem.norm(g)) * g)
            x = yield Iterate(new, {"step": step})


@dataclass(frozen=True)
class OneProjection(Steerable):
    """x ← P_C(x − σ g), for any g with f(x, y) + ⟨g, x − y⟩ ≥ −σ on C, where σ is the step.

    Converges for a strongly pseudomonotone f when Σ σₖ = ∞, Σ σₖ² < ∞ and the directions stay
    bounded. It needs no Lipschitz condition. Theorem 3.1 of Muu and Quy's preprint.

    Parameters
    ----------
    direction
        How g is found (their Remark 3.1). "subgradient" takes one of f(x, ·) at x.
        "epsilon-subgradient" takes one at a point so near that it is a σ-subgradient at x, which
        exists even where f(x, ·) has no subgradient. "normal" adds to a subgradient a σ-normal
        vector of C that cancels its outward part. A function (x, σ) -> g is used as it is.
    epsilon
        If given, end when g = 0 and σ ≤ epsilon. Then f(x, y) ≥ −epsilon on C (their Step 2a).
    """

    step: Schedule = harmonic
    direction: str | Callable[[Vector, float], Vector] = "subgradient"
    epsilon: float | None = None

    assumes = "strongly pseudomonotone"

    def __post_init__(self) -> None:
        terms("step", self.step)
        if not callable(self.direction) and self.direction not in DIRECTIONS:
            raise InputError(f"direction must be a function or one of {', '.join(DIRECTIONS)}.")
        if self.epsilon is not None:
            as_number("epsilon", self.epsilon)

    def theorems(self, problem: Problem) -> tuple[Theorem, ...]:
        return (square_summable(self.step).also(granted="the directions stay bounded"),)

    def _loop(self, problem: Problem, x: Vector) -> Steered:
        direction = self._direction(problem)
        for step in terms("step", self.step):
            g = direction(x, step)
            if self.epsilon is not None and step <= self.epsilon and not g.any():
                break
            x = yield Iterate(problem.project(x - step * g), {"step": step, "direction": g})
        return f"x is an ε-solution with ε = {self.epsilon:g}"

    def _direction(self, problem: Problem) -> Callable[[Vector, float], Vector]:
        own = self.direction
        if callable(own):
            return lambda x, step: as_vector("The direction", own(x.copy(), step), x.size)
        if own == "epsilon-subgradient":
            return partial(_nearby_subgradient, problem, problem.prox())
        if own == "normal":
            return partial(_shifted, problem)
        return lambda x, step: problem.field(x)


def _nearby_subgradient(problem: Problem, prox: Prox, x: Vector, slack: float) -> Vector:
    """The subgradient at u is an ε-subgradient at x for ε = ⟨g, u − x⟩ − f(x, u)."""
    u = prox(at=x, center=x, step=slack)
    for _ in range(_HALVINGS):
        g = problem.field(x, u)
        if problem.inner(g, u - x) - problem.value(x, u) <= slack:
            return g
        u = (x + u) / 2
    raise LineSearchError("No point near x gives an ε-subgradient")


def _shifted(problem: Problem, x: Vector, slack: float) -> Vector:
    """With p = P_C(x − t w), the shift ν = (x − p)/t − w is ε-normal at x for ε = ⟨ν, p − x⟩."""
    w, t = problem.field(x), slack
    while t > EPS * slack:
        p = problem.project(x - t * w)
        g = (x - p) / t
        if problem.inner(w - g, x - p) <= slack:
            return g
        t /= 2
    return w


@dataclass(frozen=True)
class Ergodic(Method):
    """Average the prox steps taken in a positive definite metric (Hồ's method, and EDA).

    xᵏ⁺¹ = argmin { stepₖ f(xᵏ, y) + ½ (y − xᵏ)ᵀ metric (y − xᵏ) : y ∈ C }, and iteration k reports
    zᵏ = Σ stepⱼ xʲ / Σ stepⱼ over j ≤ k, where x¹ is the start. `info` holds xᵏ⁺¹ as "last", and
    ‖xᵏ⁺¹ − xᵏ‖ as "move", so Hồ's stop rule is `Below("move", ε)`.

    The average converges for a monotone f that is continuous in x, when Σ stepₖ = ∞ and
    Σ stepₖ |f(xᵏ, xᵏ⁺¹)| < ∞. That is Hồ (2022), Theorem 3.1, with the continuity added. With no
    metric it is the EDA of Anh, Hai and Tuan (2016), cited through Hai and Thuong; that
    definition is reconstructed, not read from the original.
    """

    step: Schedule = harmonic
    metric: ArrayLike | None = None

    assumes = "monotone"
    combinable = False

    def __post_init__(self) -> None:
        terms("step", self.step)
        if self.metric is not None:
            as_positive_definite("metric", self.metric)

    def theorems(self, problem: Problem) -> tuple[Theorem, ...]:
        return _ergodic_theorems(self.step, "Σ stepₖ |f(xᵏ, xᵏ⁺¹)| < ∞")

    def iterates(self, problem: Problem, x: Vector) -> Iterator[Iterate]:
        prox = problem.prox(metric=self.metric)
        return _averages(problem, x, self.step, lambda x, step: prox(at=x, center=x, step=step))


@dataclass(frozen=True)
class Bruck(Method):
    """Average the projected steps xᵏ⁺¹ = P_C(xᵏ − stepₖ ωᵏ), with ωᵏ ∈ F(xᵏ).

    F may be set-valued: the operator returns any one element, and for a bifunction ω is a
    subgradient of f(x, ·) at x. The average and `info` are those of `Ergodic`.

    The average converges for a monotone F when Σ stepₖ = ∞ and Σ stepₖ² ‖ωᵏ‖² < ∞. Bruck (1977),
    cited through Hồ, who prints the second sum without its squares.
    """

    step: Schedule = harmonic

    assumes = "monotone"
    combinable = False

    def __post_init__(self) -> None:
        terms("step", self.step)

    def theorems(self, problem: Problem) -> tuple[Theorem, ...]:
        return _ergodic_theorems(self.step, "Σ stepₖ² ‖ωᵏ‖² < ∞")

    def iterates(self, problem: Problem, x: Vector) -> Iterator[Iterate]:
        def advance(x: Vector, step: float) -> Vector:
            return problem.project(x - step * problem.field(x))

        return _averages(problem, x, self.step, advance)


def _ergodic_theorems(step: Schedule, along_the_run: str) -> tuple[Theorem, ...]:
    """The sum along the run is finite if Σ stepₖ² is, and the subgradients stay bounded."""
    return (
        square_summable(step).also(granted="the subgradients stay bounded"),
        Theorem((Condition("step", step, sum="infinite"),), unchecked=along_the_run),
    )


def _averages(
    problem: Problem, x: Vector, steps: Schedule, advance: Callable[[Vector, float], Vector]
) -> Iterator[Iterate]:
    """Yield the step-weighted averages of the points xᵏ⁺¹ = advance(xᵏ, stepₖ)."""
    average, weight = x, 0.0
    for step in terms("step", steps):
        weight += step
        average = average + step / weight * (x - average)
        x, before = advance(x, step), x
        yield Iterate(average, {"step": step, "last": x, "move": problem.norm(x - before)})


@dataclass(frozen=True)
class Relaxation(Steerable):
    """Move part of the way to the best response: x ← (1 − step) x + step · Z(x).

    Z(x) minimises f(x, y) + ½ regularization ‖y − x‖² over C. For a game, −f is the Nikaido–Isoda
    function, and Z(x) holds every player's best reply.

    Converges where Z is single-valued and continuous and f is weakly convex-concave on a compact
    C, with steps that tend to 0 and have an infinite sum. A constant step often works too.

    Uryasev and Rubinstein, cited through `relaxationAlgoUR` in the R package GNE, which gives
    the iteration but not these conditions.
    """

    step: Schedule = 0.5
    regularization: float = 0.0

    assumes = "weakly convex-concave"
    starts_inside = True

    def __post_init__(self) -> None:
        terms("step", self.step, 0, 1, ends="(]")
        as_number("regularization", self.regularization, ends="[)")

    def check(self, problem: Problem) -> None:
        if problem.is_operator and not self.regularization:
            raise NotApplicableError(
                "For an operator f(x, ·) is linear, so the best response is not unique. "
                "Give the relaxation method a positive regularization."
            )

    def theorems(self, problem: Problem) -> tuple[Theorem, ...]:
        constant = Condition("step", self.step, liminf_above=0)
        return (
            Theorem((diminishing("step", self.step),), is_steady=False),
            Theorem((constant,), unchecked="a relaxed best response that contracts"),
        )

    def _loop(self, problem: Problem, x: Vector) -> Steered:
        prox, gamma = problem.prox(), self.regularization
        for step in terms("step", self.step, 0, 1, ends="(]"):
            best = (
                prox(at=x, center=x, step=1 / gamma)
                if gamma
                else best_response(problem, prox, x, x)
            )
            if best is None:
                break
            x = yield Iterate(x + step * (best - x), {"step": step, "ahead": best})
        return "f(x, ·) has no minimum on C, so there is no best response"
