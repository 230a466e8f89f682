"""Problems that ask several things of x."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from kyfan._numerics.arrays import Vector
from kyfan._numerics.inputs import common_size
from kyfan.core.certificate import Certificate
from kyfan.core.certifier import certify
from kyfan.core.problem import Problem, Requirement
from kyfan.core.run import Run
from kyfan.errors import InputError
from kyfan.methods import Iterate, Method
from kyfan.methods.auto import Auto
from kyfan.methods.base import Iterates


class Compound(Problem, ABC):
    """A problem that methods see as `base`, and whose solutions must pass further tests.

    `result.details` maps the name of each part to its `Certificate`.
    """

    def __init__(
        self, base: Problem, *, start: Any = None, solution: Any = None, name: str = ""
    ) -> None:
        if not isinstance(base, Problem):
            raise InputError(f"Expected a Problem, such as Problem(f, C), not {base!r:.60}.")
        start = base.start if start is None else start
        # The weights have entered f and C already. A single number fills a vector of any size.
        fill = np.ones(base.size) if base.size else 1.0
        start, solution = (v * fill if isinstance(v, int | float) else v for v in (start, solution))
        super().__init__(base.f, base.set, start=start, solution=solution, name=name or base.name)
        self.size = common_size({"the problem": base.size, "the start or solution": self.size})
        self.base, self.weights = base, base.weights
        vars(self).update({k: getattr(base, k) for k in ("space", "misfit") if hasattr(base, k)})

    @abstractmethod
    def parts(self, n: int) -> Mapping[str, Requirement]:
        """Each thing that is asked of x, by its name."""

    @abstractmethod
    def search(self, run: Run, x: Vector) -> Iterates:
        """The iterates of the default method."""

    def default_method(self) -> Method:
        return CompoundSearch(self)

    def describe(self, x: Vector) -> dict[str, Certificate]:
        return dict(certify(self, x).parts)


@dataclass(frozen=True)
class CompoundSearch(Method):
    statement: Compound

    def iterates(self, problem: Problem, x: Vector) -> Iterates:
        run = problem if isinstance(problem, Run) else Run(problem, x.size)
        return self.statement.search(run, x)


def default_steps(
    part: Problem, run: Run, x: Vector, most: int | None = None
) -> Generator[Iterate, None, Vector]:
    """The default method on one part, with the run's count and clock. Returns its last point."""
    own = Run(part, x.size, run.meter)
    for iterate in islice(Auto().iterates(own, own.project(x)), most):
        yield iterate
        x = iterate.x
    return x
