"""The one-sided derivative of a solution in one parameter, with a step that is chosen and checked.

`build` may set data that all its problems share. So each problem is used as soon as it is built,
and never after the next one has been.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from kyfan._numerics.arrays import EPS, Vector, largest
from kyfan.analysis.sensitivity_implicit import ActiveEquations
from kyfan.core.multipliers import FittedPoint
from kyfan.core.problem import Problem
from kyfan.errors import NonFiniteError
from kyfan.methods.result import Result
from kyfan.methods.solve import solve

#: The first step, relative to the parameter, and the largest relative move of the solution at
#: which the equations are checked.
STEP = 1e-4
#: A step that moves the solution by less than this fraction is lengthened, by this factor, at most
#: until it is this many times max(|parameter|, 1).
VISIBLE, GROWTH, LONGEST = 1e-7, 100.0, 1e4
#: Each step is this many times shorter than the last. The ratio is irrational, so that a periodic
#: function cannot look constant over both.
RATIO = np.pi
#: Solutions that are differenced are first sought to this fraction of `tol`.
TIGHTER = 1e-4
#: A number this small is taken for 0 plus rounding, and is not used as a scale.
NEGLIGIBLE = 1e-12
#: A derivative counts as zero if one step moves its entry by less than this fraction.
UNMOVED = 1e-7


class Accuracy(NamedTuple):
    """How a derivative is extrapolated from ever shorter steps."""

    #: Two estimates agree to this fraction, or to within this relative error of the differences.
    agreement: float
    noise: float
    steps: int


#: Changes of the conditions are cheap and nearly exact. Those of a solution are neither.
IMPLICIT, SOLVED = Accuracy(1e-6, 1e-12, 30), Accuracy(1e-4, 1e-8, 14)


class Side(NamedTuple):
    """The derivative of the state, and the size below which an entry of it counts as zero."""

    derivative: Vector
    floor: Vector
    is_implicit: bool


class BuildError(Exception):
    """`build` refuses this value of the parameter."""


class Differentiator:
    """Differentiates the state of one solution, which is x and then its multipliers."""

    def __init__(self, result: Result, tol: float) -> None:
        self._result, self._tol = result, tol
        self.fitted = point, _, fit = FittedPoint.of(result.first_order())
        self._here: Vector | None = None
        self.state = np.append(point.x, fit.values)
        self._size = np.append(_sizes(point.x), _sizes(np.nan_to_num(fit.values)))
        #: The equations, if the conditions are smooth and all their terms are known.
        self.equations: ActiveEquations | None = None
        is_smooth = not (point.kinked or point.implicit.parts)
        if result.success and is_smooth and not np.isnan(fit.values).any():
            self.equations = ActiveEquations(self.fitted, self._size)

    def side(self, build: Callable[[float], Problem], value: float, sign: int) -> Side | None:
        """The derivative from the right (sign 1) or the left (−1), or None if `build` refuses."""
        h = sign * STEP * (abs(value) or 1.0)
        # The first step may cross the end of the parameter's range, where a shorter one does not.
        for _ in range(3):
            with suppress(BuildError):
                return self._side(build, value, h)
            h /= GROWTH
        return None

    def _side(self, build: Callable[[float], Problem], value: float, h: float) -> Side:
        if (equations := self.equations) is not None:

            def predicted(h: float) -> Vector:
                there = equations.conditions_of(build(value + h), self.state)
                return equations.step(there - equations.here)

            with suppress(NonFiniteError):
                derivative, h = self._extrapolated(predicted, value, h, IMPLICIT)
                if found := self._checked(equations, build, value, h, derivative):
                    return found
        if self._here is None:
            self._here = self._solved(build(value))
        here = self._here
        derivative, h = self._extrapolated(
            lambda h: self._solved(build(value + h)) - here, value, h, SOLVED
        )
        return Side(derivative, self._floor(h), is_implicit=False)

    def _checked(
        self,
        equations: ActiveEquations,
        build: Callable[[float], Problem],
        value: float,
        h: float,
        derivative: Vector,
    ) -> Side | None:
        """The implicit derivative, refined once, if the equations go on holding along it."""
        if not np.isfinite(derivative).all():
            return None
        # The move must exceed the error of x, or it could not reveal a singular Jacobian.
        size = self._size + np.abs(equations.step(equations.here)) / STEP
        # Along what singular equations leave free, the derivative is huge and means nothing.
        speed = largest(np.where(equations.undetermined, 0, derivative) / size)
        h = _exact_step(value, h / max(1.0, speed * abs(h) / STEP))
        if not h or (np.abs(h * derivative) > size).any():
            return None
        half, whole = (
            equations.conditions_of(build(value + t), self.state + t * derivative) - equations.here
            for t in (h / 2, h)
        )
        misfit = (4 * half - whole) / h
        if not equations.hold(misfit, derivative, self._floor(h)):
            return None
        return Side(derivative + equations.step(misfit), self._floor(h), is_implicit=True)

    def _extrapolated(
        self, change: Callable[[float], Vector], value: float, h: float, accuracy: Accuracy
    ) -> tuple[Vector, float]:
        """The limit of change(h) / h by Richardson's method, and the longest step that showed it.

        An entry is NaN unless two estimates in a row agree on it.
        """
        h, moved = self._lengthened(change, value, _exact_step(value, h), accuracy)
        quotient, longest = moved / h, h
        derivative, last = np.full((2, moved.size), np.nan)
        for _ in range(accuracy.steps):
            if not (shorter := _exact_step(value, h / RATIO)) or shorter == h:
                break
            finer = change(shorter) / shorter
            estimate = (h * finer - shorter * quotient) / (h - shorter)
            # Every entry of a solve shares in the error of the one that moves most.
            motion = np.fmax.reduce(np.abs(finer) / self._size, initial=0.0) * abs(shorter)
            noise = accuracy.noise * (1 + motion) * self._size / abs(shorter)
            # A function rounds its argument, which has the size of the parameter.
            noise += 8 * EPS * np.abs(value * finer / shorter)
            agrees = np.abs(estimate - last) <= accuracy.agreement * np.abs(estimate) + noise
            derivative = np.where(agrees & np.isnan(derivative), estimate, derivative)
            if not (np.isnan(derivative) & ~np.isnan(self.state)).any():
                return derivative, h * RATIO
            h, quotient, last = shorter, finer, estimate
        return derivative, longest

    def _lengthened(
        self, change: Callable[[float], Vector], value: float, h: float, accuracy: Accuracy
    ) -> tuple[float, Vector]:
        """The step, lengthened while its effect is linear and below the noise, and the effect."""
        visible = max(VISIBLE, 1e3 * accuracy.noise)

        def relative(moved: Vector) -> float:
            return float(np.fmax.reduce(np.abs(moved) / self._size))

        moved = change(h)
        with suppress(BuildError, NonFiniteError):
            while relative(moved) < visible and abs(h) * GROWTH <= LONGEST * max(abs(value), 1.0):
                further = change(longer := _exact_step(value, h * GROWTH))
                # An effect that grows faster than the step comes from a kink on the way.
                if not relative(further) <= 2 * GROWTH * (relative(moved) + accuracy.noise):
                    break
                h, moved = longer, further
        return h, moved

    def _floor(self, h: float) -> Vector:
        """Return the size below which each derivative counts as 0, for the step h.

        It is relative to the entry's scale, or to the entry itself if that is far above its error.
        """
        size, own = self._size, np.abs(self.state)
        if (equations := self.equations) is not None:
            error = np.abs(equations.step(equations.here))
            size = np.where(own > error / STEP + NEGLIGIBLE * size, own, size)
        return UNMOVED * size / abs(h)

    def _solved(self, problem: Problem) -> Vector:
        """The state of the solution near the known one, or NaN if none is found."""
        x, tol = self._result.x, self._tol
        found = solve(problem, x, tol=TIGHTER * tol, max_iter=200, progress=False)
        if not found.success and found.residual > tol:
            found = solve(problem, x, tol=tol, progress=False)
        if not found.success and found.residual > tol:
            return np.full(self.state.size, np.nan)
        return np.append(found.x, FittedPoint.of(found.first_order()).fit.values)


def _sizes(values: Vector) -> Vector:
    """The scale of each entry: its own size, plus that of the largest up to 1."""
    most = largest(values)
    return np.abs(values) + (min(most, 1.0) if most > NEGLIGIBLE else 1.0)


def _exact_step(value: float, h: float) -> float:
    """The step nearest h for which value + h and value + h / 2 are not rounded."""
    return 2 * ((value + h / 2) - value)
