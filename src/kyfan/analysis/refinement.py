"""The same run in L²[a, b] on a finer grid."""

from dataclasses import replace
from typing import Any

import numpy as np

from kyfan._numerics.inputs import as_vector
from kyfan.analysis.trial import Setup, arguments_of
from kyfan.errors import InputError
from kyfan.models.l2 import L2

#: The arguments of methods and stop rules that are points of the space.
POINTS = ("anchor", "previous", "point")


def refined(setup: Setup) -> Setup | None:
    """Return the setup on twice as many nodes, or None if its problem has no `space`.

    Its start, its solution, and the points in its method and stop rule are sampled anew. Each
    must be a constant, or come from `space(g)`. Otherwise this raises `InputError`: values at the
    nodes do not say what lies between them, and interpolating would hide the error looked for.
    Only on a midpoint grid do plain values stand for a function: the piecewise constant one.
    """
    coarse, build = getattr(setup.problem, "space", None), getattr(setup.problem, "build", None)
    if not isinstance(coarse, L2):
        return None
    if build is None:
        raise InputError("To repeat it on a finer grid, state the whole problem inside `build`.")
    fine = L2(coarse.a, coarse.b, size=2 * coarse.size, rule=coarse.rule)

    def point(name: str, value: Any) -> Any:
        if value is None:
            return None
        x = as_vector(name, value, coarse.size)
        if (x == x[0]).all():
            return np.full(fine.size, x[0])
        if x.tobytes() not in coarse._sampled:
            if coarse.rule == "midpoint":
                return np.repeat(x, 2)
            raise InputError(
                f"To repeat the run on a finer grid, give {name} as problem.space(g), for a "
                "function g of t."
            )
        return fine(coarse._sampled[x.tobytes()])

    def resampled(holder: Any) -> Any:
        values = arguments_of(holder)
        for name, value in values.items():
            is_sampled = isinstance(value, np.ndarray) and value.tobytes() in coarse._sampled
            is_point = is_sampled or (name in POINTS and np.ndim(value) == 1)
            values[name] = point(name, value) if is_point else resampled(value)
        return replace(holder, **values) if values else holder

    return replace(
        setup,
        problem=fine.problem(build),
        x0=point("x0", setup.x0),
        solution=point("solution", setup.solution),
        method=resampled(setup.method),
        stop=resampled(setup.stop),
    )
