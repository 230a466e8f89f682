"""Equilibrium problems: find x in C with f(x, y) ≥ 0 for every y in C.

Importing the package loads numpy alone. Heavier parts load when they are first used.
"""

import importlib
from typing import TYPE_CHECKING, Any

from kyfan import methods, stops
from kyfan.core.bifunction import Sum
from kyfan.core.certificate import Certificate
from kyfan.core.certifier import certify
from kyfan.core.problem import Problem
from kyfan.core.responses import gap
from kyfan.core.sets import (
    Ball,
    Box,
    Constraints,
    ConvexSet,
    Ellipsoid,
    Polyhedron,
    Product,
    Simplex,
)
from kyfan.core.terms import Affine, Bifunction, Expression, Operator, Quadratic, Separable
from kyfan.errors import InputError, KyFanError, LineSearchError, NotApplicableError
from kyfan.methods.result import Result, Status
from kyfan.methods.solve import solve

if TYPE_CHECKING:
    from kyfan import plotting, problems
    from kyfan.analysis.compare import compare
    from kyfan.analysis.comparison import Comparison
    from kyfan.analysis.diagnosis import Diagnosis, diagnose
    from kyfan.analysis.findings import Finding
    from kyfan.analysis.proof import prove, worst_case
    from kyfan.analysis.sensitivity import Sensitivity, sensitivity
    from kyfan.core.multipliers import Multipliers
    from kyfan.market import Cournot, linear_demand, read_market
    from kyfan.models.bilevel import Bilevel
    from kyfan.models.complementarity import Complementarity, LinearComplementarity
    from kyfan.models.fixed_point import FixedPoint, WithFixedPoint
    from kyfan.models.game import Game, Play
    from kyfan.models.l2 import L2
    from kyfan.models.matrix_game import MatrixGame
    from kyfan.models.saddle import SaddlePoint
    from kyfan.models.split import SplitFeasibility

__version__ = "0.2.0"

#: Names that load on first use, with the module that holds each.
_LAZY = {
    "Complementarity": "kyfan.models.complementarity",
    "LinearComplementarity": "kyfan.models.complementarity",
    "FixedPoint": "kyfan.models.fixed_point",
    "WithFixedPoint": "kyfan.models.fixed_point",
    "SplitFeasibility": "kyfan.models.split",
    "Bilevel": "kyfan.models.bilevel",
    "L2": "kyfan.models.l2",
    "Game": "kyfan.models.game",
    "MatrixGame": "kyfan.models.matrix_game",
    "SaddlePoint": "kyfan.models.saddle",
    "Cournot": "kyfan.market",
    "Comparison": "kyfan.analysis.comparison",
    "Diagnosis": "kyfan.analysis.diagnosis",
    "Finding": "kyfan.analysis.findings",
    "Sensitivity": "kyfan.analysis.sensitivity",
    "Play": "kyfan.models.game",
    "Multipliers": "kyfan.core.multipliers",
    "compare": "kyfan.analysis.compare",
    "diagnose": "kyfan.analysis.diagnosis",
    "linear_demand": "kyfan.market",
    "prove": "kyfan.analysis.proof",
    "read_market": "kyfan.market",
    "sensitivity": "kyfan.analysis.sensitivity",
    "worst_case": "kyfan.analysis.proof",
}
_SUBPACKAGES = ("plotting", "problems")

__all__ = [
    "L2",
    "Affine",
    "Ball",
    "Bifunction",
    "Bilevel",
    "Box",
    "Certificate",
    "Comparison",
    "Complementarity",
    "Constraints",
    "ConvexSet",
    "Cournot",
    "Diagnosis",
    "Ellipsoid",
    "Expression",
    "Finding",
    "FixedPoint",
    "Game",
    "InputError",
    "KyFanError",
    "LineSearchError",
    "LinearComplementarity",
    "MatrixGame",
    "Multipliers",
    "NotApplicableError",
    "Operator",
    "Play",
    "Polyhedron",
    "Problem",
    "Product",
    "Quadratic",
    "Result",
    "SaddlePoint",
    "Sensitivity",
    "Separable",
    "Simplex",
    "SplitFeasibility",
    "Status",
    "Sum",
    "WithFixedPoint",
    "certify",
    "compare",
    "diagnose",
    "gap",
    "linear_demand",
    "methods",
    "plotting",
    "problems",
    "prove",
    "read_market",
    "sensitivity",
    "solve",
    "stops",
    "worst_case",
]


if not TYPE_CHECKING:  # A checker that saw this function would accept any name, such as `sovle`.

    def __getattr__(name: str) -> Any:
        if name in _SUBPACKAGES:
            return importlib.import_module(f"kyfan.{name}")
        if name in _LAZY:
            return globals().setdefault(name, getattr(importlib.import_module(_LAZY[name]), name))
        raise AttributeError(f"module 'kyfan' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
