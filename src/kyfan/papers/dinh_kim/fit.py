"""The choice of the two inputs that Table 3 omits: η, and the accuracy of the inner solver.

This is the one place where published values steer a run. The same rule serves each decoy:

1. Run the six rows once for each η of the grid, with the largest inner error. Keep the `FINALISTS`
   values of η with the least misfit.
2. Run each finalist on new seeds, with each inner error. Take the choice whose ranges cover most of
   the published values.

`market.table_3` then judges that choice on a third set of seeds.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice, product
from typing import Any

import numpy as np

from kyfan import Problem
from kyfan.methods import Method
from kyfan.papers.checks import Published, Vector, number, outputs
from kyfan.papers.dinh_kim import market
from kyfan.papers.dinh_kim.inexact import QuickCutting
from kyfan.papers.dinh_kim.market import REPEATS, RHOS, STARTS, STOP, Choice, MethodFor, label
from kyfan.stops import State

#: Every η between 0 and 1 that has two decimals.
ETAS = tuple(n / 100 for n in range(1, 100))
FINALISTS = 5
#: A run is cut off at this many times the published count, and its later rows are left out.
PATIENCE = 2
#: One unit in the last printed digit of an output.
UNIT = 1e-4
ROWS = tuple(product(STARTS, RHOS))


def published_values(published: Published) -> Vector:
    """Table 3, with the count and then the six outputs in each row."""
    labels = (label(rho, start) for start, rho in ROWS)
    return np.array([[published[row, "iterations"], *outputs(published, row)] for row in labels])


def quick_algorithm_2(rho: float, choice: Choice, seed: int) -> Method:
    """The iterates of `market.algorithm_2`, by closed forms."""
    return QuickCutting(1 / rho, choice.eta, choice.error, seed)


@dataclass(frozen=True)
class Fit:
    """The search for one method on one market.

    Attributes
    ----------
    misfits
        For each η, the mean of |ours − published| over the table, with each column in units of
        its published range.
    covered
        For each finalist, whether each published value lies in the range of its runs.
    """

    misfits: Mapping[float, float]
    covered: Mapping[Choice, Vector]

    @property
    def best(self) -> Choice:
        """The finalist that covers most values. In a tie it is the one of least misfit."""
        return max(self.covered, key=lambda choice: self.covered[choice].sum())


@dataclass(frozen=True)
class Candidate:
    """A method on a market, beside the `published_values`."""

    problem: Problem
    method: MethodFor
    theirs: Vector

    def table(self, choice: Choice, seed: int) -> Vector:
        """One run of each row. After a run that was cut off, the rows are NaN."""
        ours = np.full(self.theirs.shape, np.nan)
        for i, (start, rho) in enumerate(ROWS):
            method, limit = self.method(rho, choice, seed), int(PATIENCE * self.theirs[i, 0])
            count, x = _run(self.problem, method, np.array(start, float), limit)
            ours[i] = count, *x
            if count == limit:
                break
        return ours

    def misfit(self, choice: Choice) -> float:
        """How far the runs of seed 0 end from the published values."""
        misses = abs(self.table(choice, 0) - self.theirs) / np.ptp(self.theirs, axis=0)
        return float(np.nanmean(misses))

    def covered(self, choice: Choice, repeats: int = REPEATS) -> Vector:
        """Whether each published value is in the range of the runs of seeds 1 to `repeats`."""
        tables = np.array([self.table(choice, seed) for seed in range(1, repeats + 1)])
        low, high = tables.min(axis=0) - UNIT, tables.max(axis=0) + UNIT
        return (low <= self.theirs) & (self.theirs <= high)

    def fit(self, etas: Sequence[float], errors: Sequence[float], repeats: int) -> Fit:
        """Apply both steps of the rule."""
        misfits = {eta: self.misfit(Choice(eta, max(errors))) for eta in etas}
        finalists = sorted(misfits, key=lambda eta: misfits[eta])[:FINALISTS]
        choices = map(Choice._make, product(finalists, errors))
        return Fit(misfits, {choice: self.covered(choice, repeats) for choice in choices})


def _run(problem: Problem, method: Method, x: Vector, limit: int) -> tuple[int, Vector]:
    """The count and the last point. `solve` would spend as long again on certifying the run."""
    for k, (new, info) in enumerate(islice(method.iterates(problem, x), limit), start=1):
        if STOP(State(k, new, x, info, problem)):
            return k, new
        x = new
    return limit, x


def candidates(published: Published, *, as_printed: bool = False) -> dict[str, Candidate]:
    """The paper's method on its market, and the two decoys."""
    theirs, problem = published_values(published), market.market(as_printed)
    return {
        market.OWN: Candidate(problem, quick_algorithm_2, theirs),
        market.GRADIENT: Candidate(problem, market.plain_gradient, theirs),
        market.DEARER: Candidate(market.dearer_market(), quick_algorithm_2, theirs),
    }


def grid_table(fits: Mapping[str, Fit]) -> Iterator[dict[str, Any]]:
    """Step 1: the misfit of each η."""
    for eta in fits[market.OWN].misfits:
        yield {"η": eta} | {name: f"{fit.misfits[eta]:.2f}" for name, fit in fits.items()}


def finalists_table(fits: Mapping[str, Fit]) -> Iterator[dict[str, Any]]:
    """Step 2: how many published values each finalist covers."""
    for name, fit in fits.items():
        for choice, covered in fit.covered.items():
            yield {
                "method or decoy": name,
                "η": choice.eta,
                "inner error": number(choice.error),
                "counts covered, of 6": int(covered[:, 0].sum()),
                "outputs covered, of 36": int(covered[:, 1:].sum()),
                "chosen": "yes" if choice == fit.best else "",
            }
