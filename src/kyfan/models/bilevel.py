"""A variational inequality over the solutions of another problem."""

from functools import partial
from typing import Any

import numpy as np

from kyfan._numerics.arrays import Vector, largest
from kyfan._numerics.inputs import common_size
from kyfan.core.bifunction import BaseBifunction
from kyfan.core.problem import Problem, Requirement
from kyfan.core.run import Run
from kyfan.core.sets import ConvexSet
from kyfan.core.terms import Operator
from kyfan.errors import InputError
from kyfan.methods.base import Iterates
from kyfan.methods.solve import solve
from kyfan.models.compound import Compound, default_steps
from kyfan.models.solution_sets import affine_form, is_strongly_monotone, zeros_in

UNKNOWN = (
    "The upper level ranges over all solutions of the lower level, and that set is not known. "
    "State it as `solutions=`. `methods.HybridDescent` can approach the answer, uncertified."
)
TOO_SMALL = "The lower level has a solution outside `solutions`, which must hold them all."
#: A stated set is tried with lower-level solutions that so many iterations find. One lies outside
#: it if it is this far away, relative to the size of x.
TRIAL_ITERATIONS, OUTSIDE = 200, 1e-4


class Bilevel(Compound):
    """Find x in S with ⟨G(x), y − x⟩ ≥ 0 for every y in S, the set of solutions of `lower`.

    The upper level's residual is ‖x − P_S(x − G(x))‖∞, which needs S. That follows from the data
    if `lower` is `Affine` or `Quadratic`, and either strongly monotone, or cocoercive with a zero
    in C. Otherwise state it as `solutions`. With no S the only bound is ‖G(x)‖, and unless that is
    within `tol` the run is `inaccurate`.

    Methods see `lower` alone, and `methods.HybridDescent` adds a step through G.

    Parameters
    ----------
    lower
        The lower-level problem.
    upper
        G, as a function, an `Operator` or an `Affine`.
    solutions
        The set S. It is spot-checked but taken on trust, so the certificate is an estimate.
    **options
        `start`, `solution` and `name`.
    """

    def __init__(
        self, lower: Problem, upper: Any, *, solutions: ConvexSet | None = None, **options: Any
    ) -> None:
        super().__init__(lower, **options)
        self.upper = upper if isinstance(upper, BaseBifunction) else Operator(upper)
        self.solutions, level = solutions, self._upper_level(solutions)
        if not level.is_operator:
            raise InputError("The upper level must be an operator, not a general bifunction.")
        self.size = common_size({"the lower level": self.size, "the upper level": level.size})

    def parts(self, n: int) -> dict[str, Requirement]:
        return {"lower level": Requirement(self.base), "upper level": self._upper_part(n)}

    def search(self, run: Run, x: Vector) -> Iterates:
        upper = self._upper_part(x.size)
        yield from default_steps(self.base if upper.is_only_a_bound else upper.problem, run, x)
        return "it makes no more progress, and `result.details` shows which level fails"

    def _upper_part(self, n: int) -> Requirement:
        if self.solutions is not None:
            level = self._upper_level(self.solutions)
            return Requirement(level, is_refuted=partial(self._leaves_out, level), advice=TOO_SMALL)
        if form := affine_form(self.base, n):
            if is_strongly_monotone(form[0]):
                return Requirement(self.base)  # Its one solution leaves the upper level no choice.
            if solutions := zeros_in(self.set, *form):
                return Requirement(self._upper_level(solutions))
        # Whatever S is, its points have ‖x − P_S(x − G(x))‖ ≤ ‖G(x)‖.
        return Requirement(self._upper_level(None), is_only_a_bound=True, advice=UNKNOWN)

    def _upper_level(self, over: ConvexSet | None) -> Problem:
        return Problem(self.upper, over, weights=self.weights)

    def _leaves_out(self, level: Problem, x: Vector) -> bool:
        """Whether the lower level has a solution outside the stated set.

        It is solved from three distant starts: along −G(x), and both ways along a random line.
        """
        run, size = Run(level, x.size), max(largest(x), 1.0)
        oblique = np.random.default_rng(0).standard_normal(x.size)
        for direction in -run.field(x), oblique, -oblique:
            start = x + 2 * size * direction / (largest(direction) or 1.0)
            found = solve(self.base, start, max_iter=TRIAL_ITERATIONS, progress=False)
            if found.success and largest(found.x - run.project(found.x)) > OUTSIDE * size:
                return True
        return False
