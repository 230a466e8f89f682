"""The verdict on a point, with its evidence. `certifier` reaches it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np

from kyfan._numerics.arrays import Vector


class Cause(Enum):
    """Why a point is not certified."""

    #: The residual is too large.
    RESIDUAL = auto()
    #: Rounding or ill conditioning hides what is left of the residual or the distance.
    PRECISION = auto()
    #: The residual passes, but Newton's step shows that a solution is further off.
    DISTANCE = auto()
    #: The residual passes and f is steep, but it still falls in a direction in which it is gentle.
    DESCENT = auto()
    #: x is stationary, but there is a better response.
    DEVIATION = auto()
    #: A user's function is not what it was said to be, so no further iteration can help.
    STATEMENT = auto()
    #: The time limit ended the tests.
    TIME = auto()


@dataclass(frozen=True)
class Certificate:
    """Whether a point is a solution, and the evidence. docs/results.md defines the three tests.

    Attributes
    ----------
    distance
        The residual ‖x − prox(x, x, 1)‖∞ as computed. If a better response refutes a stationary
        point, it is the length of that move.
    error
        A bound on the error of computing the residual, from rounding and from any inner solver.
    estimate
        True if `error` is only an estimate, as with finite differences, kinks or cvxpy.
    stationary_only
        True if f(x, ·) is not convex. A success then rests on a search that found no better
        response, which is no proof that there is none.
    advice
        In words, why the point fails or what limits its accuracy.
    to_solution
        An estimate of the distance to a solution, in the variable that is furthest. It is NaN
        where the residual is too large for one to be made.
    gain
        What the better response saves, if one refutes a stationary point, and otherwise 0.
    feasibility, optimality
        The two parts of `distance` in a game with constraint functions: how far x is from meeting
        them, and the longest step of any player within their tangents.
    part, parts
        For a problem that asks several things of x: the name of the part that is furthest from
        holding, whose numbers these are, and each part's own certificate.
    """

    distance: float
    error: float
    estimate: bool = False
    stationary_only: bool = False
    advice: str = ""
    to_solution: float = field(default=np.nan, compare=False)
    gain: float = 0.0
    feasibility: float = field(default=0.0, repr=False)
    optimality: float = field(default=0.0, repr=False)
    part: str = field(default="", repr=False)
    parts: Mapping[str, "Certificate"] = field(default_factory=dict, repr=False, compare=False)
    _cause: Cause | None = field(default=Cause.RESIDUAL, repr=False)
    #: Where Newton's step from x ends, if one was taken.
    _newton: Vector | None = field(default=None, repr=False, compare=False)

    @property
    def success(self) -> bool:
        """Whether the point passes all three tests, and so is a solution."""
        return self._cause is None

    @property
    def residual(self) -> float:
        """The bound `distance + error` on the residual."""
        return self.distance + self.error

    def __str__(self) -> str:
        notes = []
        if self.estimate:
            notes.append("an estimate")
        if self.stationary_only and self.success:
            notes.append("f(x, ·) is not convex, and a search found no better response")
        text = f"residual {self.residual:.1e}"
        if notes:
            text += f" ({'; '.join(notes)})"
        if self.part:
            text += f' in its worst part, "{self.part}"'
        return text
