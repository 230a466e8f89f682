"""The Cournot market: firms that own generating units, and sell into one linear demand."""

from collections.abc import Hashable
from functools import cached_property
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from kyfan._numerics.arrays import Vector
from kyfan._numerics.inputs import as_number, as_vector
from kyfan._tables.text import quoted
from kyfan.core.bifunction import BaseBifunction
from kyfan.core.certificate import Cause
from kyfan.core.certifier import certify
from kyfan.core.problem import Problem
from kyfan.core.sets import Box
from kyfan.core.terms import Operator
from kyfan.errors import InputError, NotApplicableError
from kyfan.market.bifunction import ProfitLost
from kyfan.market.outcome import Indicators
from kyfan.market.report import report
from kyfan.market.supply import competitive_outputs, cournot_outputs
from kyfan.market.units import Market, one_form
from kyfan.methods import Method
from kyfan.methods.result import Result, Status
from kyfan.methods.solve import solve

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Cournot(Market):
    """A market in which each firm sets its units' outputs, given those of the others.

    A unit's cost is fixed_cost + linear_cost · x + quadratic_cost · x², and the price is
    intercept − slope · total output. An equilibrium exists. Its price and each firm's output are
    unique, and so is each unit's, unless units of one firm tie at a constant marginal cost.

    Parameters
    ----------
    firm
        The name or number of each unit's owner.
    min_output, max_output
        Each unit's limits. The minimum is finite and may be negative, and the maximum may be inf.
        Here and in the costs, a single number serves for every unit.
    linear_cost, quadratic_cost, fixed_cost
        Each unit's cost. `quadratic_cost` is 0 or more. The fixed cost is paid at any output.
    cost_points
        For each unit, None or the points (output, cost) of a convex piecewise linear cost, which
        is added to the rest. Beyond its first and last points it goes on in a straight line.
    intercept, slope
        Demand, with a positive slope. See also `linear_demand`.
    unit
        The units' names. The default is the labels of any pandas Series among the arguments, which
        are matched by them, or else the numbers from 1.

    Attributes
    ----------
    firms
        The distinct firms, in order of first appearance.
    notes
        What `read_market` left out or assumed.
    """

    def solve(
        self, *, method: Method | str | None = None, tol: float = 1e-8, **options: Any
    ) -> "MarketResult":
        """Find the equilibrium, and certify it.

        With no `method` the answer is exact to rounding, and comes from sorting the costs. Where
        costs differ by less than the rounding of the price, `kyfan.solve` goes on from there.
        A named method runs on `problem()`, with any other `options` of `kyfan.solve`.
        A method for variational inequalities gets the equivalent one.

        Units of one firm that tie at a constant marginal cost are filled together, so identical
        units share equally. With `cost_points`, a method for variational inequalities alone is
        refused, and "newton" need not converge to an equilibrium on a kink.
        """
        if method is not None:
            return self._iterate(method=method, tol=tol, **options)
        if options:
            raise InputError(f"The exact solver takes no {', '.join(options)}. Name a method.")
        tol, began = as_number("tol", tol, ends="[)"), perf_counter()
        x = cournot_outputs(self)
        seconds, problem = perf_counter() - began, self.problem()
        certificate = certify(problem, x, tol=tol)
        if certificate._cause is Cause.DESCENT:
            # Sorting takes marginal costs to tie if they differ by the rounding of the price.
            return self._iterate(x0=x, tol=tol)
        if certificate.success:
            status, message = Status.SOLVED, f"Solved exactly, with {certificate}."
        else:
            status = Status.INACCURATE
            message = f"Rounding leaves the {certificate} (tol {tol:.2g}). {certificate.advice}"
        history = {"iteration": 0, "residual": certificate.residual, "seconds": seconds}
        return MarketResult(
            x=x,
            status=status,
            message=message,
            ending=status,
            x0=x.copy(),
            last_step=0.0,
            nit=0,
            nfev=0,
            certificate_nfev=1,
            certificate=certificate,
            history={key: np.array([value]) for key, value in history.items()},
            method="exact",
            seconds=seconds,
            info={},
            problem=problem,
        )

    def problem(self) -> Problem:
        """The market as an equilibrium problem, for `certify` and for any method.

        f(x, y) is the profit that the firms lose in all if each alone moves from x to y.
        """
        return _MarketProblem(self, ProfitLost(self))

    def outcome(self, x: ArrayLike) -> "MarketOutcome":
        """The price, profits, welfare and gains from deviating at any outputs."""
        return MarketOutcome(self, as_vector("x", x, len(self.firm)))

    def merge(self, *firms: Hashable, name: str | None = None) -> "Cournot":
        """The same market with these firms under one owner, called `name` or else "A + B"."""
        known, firms = set(self.firms.tolist()), tuple(map(one_form, firms))
        for firm in firms:
            if firm not in known:
                raise InputError(f"The market has no firm {quoted(str(firm))}.")
        merging = set(firms)
        if len(merging) < 2:
            raise InputError("A merger takes two or more different firms.")
        name = " + ".join(map(str, firms)) if name is None else one_form(name)
        if name in known - merging:
            raise InputError(f"Another firm is called {quoted(name)}. Choose a different name.")
        owners = self.firms[self.ownership.index].tolist()
        return Cournot(
            firm=[name if firm in merging else firm for firm in owners],
            min_output=self.min_output,
            max_output=self.max_output,
            linear_cost=self.linear_cost,
            quadratic_cost=self.quadratic_cost,
            intercept=self.intercept,
            slope=self.slope,
            unit=self.unit,
            fixed_cost=self.fixed_cost,
            cost_points=self.cost_points,
        )

    def __repr__(self) -> str:
        return f"<Cournot market: units {len(self.firm):,}, firms {len(self.firms):,}>"

    def _iterate(self, **options: Any) -> "MarketResult":
        try:
            result = solve(self.problem(), **options)
        except NotApplicableError as error:
            if self.pieces is not None:
                raise NotApplicableError(
                    f"{error} With piecewise linear costs the market is no variational inequality "
                    "of a single-valued operator. Name another method, or none."
                ) from None
            operator = Operator(ProfitLost(self).marginal_loss)
            result = solve(_MarketProblem(self, operator), **options)
        return MarketResult(**vars(result))


class MarketOutcome(Indicators):
    """A Cournot market at the outputs `x`: its price, profits and welfare, printed or drawn."""

    market: Cournot

    @cached_property
    def competitive(self) -> "MarketOutcome":
        """The outcome if every firm took the price as given, which maximises welfare."""
        return MarketOutcome(self.market, competitive_outputs(self.market))

    def report(self, *, gains: bool = False) -> str:
        """Return the tables that `kyfan market` prints, with the firms' `gains` if asked."""
        return report(self, gains=gains)

    def plot(self) -> "Figure":
        """Draw the merit order with demand and both prices, beside the largest firms' outputs."""
        from kyfan.market.plot import plot  # Matplotlib is slow to load.

        return plot(self)


class _Limits(Box):
    """The units' limits, which the market has checked and no one can change."""

    def __init__(self, market: Cournot) -> None:
        self.lower, self.upper, self.size = market.min_output, market.max_output, len(market.firm)


class _MarketProblem(Problem):
    def __init__(self, market: Cournot, f: BaseBifunction) -> None:
        super().__init__(f, _Limits(market), name="Cournot market")
        self.market = market

    def describe(self, x: Vector) -> MarketOutcome:
        return self.market.outcome(x)


class MarketResult(Result, MarketOutcome):
    """A `Result` that is also the outcome of its outputs, with `price`, `hhi` and the rest."""

    problem: _MarketProblem

    @property
    def market(self) -> Cournot:  # type: ignore[override]
        return self.problem.market


def linear_demand(*, price: float, quantity: float, elasticity: float) -> dict[str, float]:
    """The `intercept` and `slope` of the line with this elasticity at this price and quantity.

    slope = price / (|elasticity| · quantity), and intercept = price + slope · quantity.
    """
    price, quantity = as_number("price", price), as_number("quantity", quantity)
    size = as_number("The size of elasticity", abs(as_number("elasticity", elasticity, -np.inf)))
    slope = price / size / quantity
    return {"intercept": price + slope * quantity, "slope": slope}
