"""Judge published values against computed ones, and report. It imports no paper.

docs/verdicts.md defines the verdicts. These are their finer rules.

Only a published value's sign and number of digits enter its interval, and the
verdict is reached on `low` and `high` as they are written. A distance also allows for the rounding
of the point that it is measured from. If no run is negative, nor the published value, the interval
ends at 0. A swept run that does not converge makes a count's interval unbounded. A published dash
is never inconclusive, nor is a zero that all our runs give. A count that is printed to fewer digits
than it has, as in 1.23e4, is allowed one unit in the last of them.

In perturbed runs a zero in the start stays zero, and from the origin the step is perturbed
instead. No more than ten significant digits need be stable. One more run would leave the range of
five a third of the time, so where they give three values or more, over 0.1% apart, a value differs
only outside their prediction interval. In L² the interval is widened on each side by three times
the change on the finer grid: with an error of order 1/n, the limit lies at twice that change.

The last iterate x is taken to have eight rounding errors of the start, or of x if that is larger,
unless the run is still converging to 0 and its perturbed runs agree with it. A distance or a
coordinate within that of ours does not differ. A measure of your own below 1e-6 is allowed four
times what it changes by when x moves so far. A distance that stalls or scatters below 2e-13 of the
start is allowed down to 0, since authors may compute symbolically.

With `seeds`, an interval for counts reaches at least one further on each side, and a dash
agrees if any instance fails to converge. The standard error of a mean is s/√n, or on logarithms
√ln(1 + (exp(s²) − 1)/n). That of a median is s · √(π/2n), and its interval also holds the order
statistics that bound such a median with 99% under any distribution. Below 13 instances even their
range bounds it less surely. Under a stop rule only counts are ranked, since the rule fixes the
accuracy.

Remarks on a whole table change no verdict. One says that three or more differing values in a
table, column, row or case are off by one count, or share a factor: their ratios to ours are within
5% of each other, and five times further from 1. Another says that a value is not ours rounded, in a
table where three quarters of the values are, and two of those are rounded up.

A run is flagged as far from a solution near 0 if it is off by 5% of the distance from the
start, up to 1. It is flagged too if no solution is found and the residual is not small. The early
lines of a table of iterates are exempt, and so is a row that is printed as dashes.

A stated solution is supported if a certified one lies within its typed digits, or if the
certificate rests on an estimate or a search. Whole numbers have digits too, so 1267 stands for
1266.67. Where that rounding is over 5%, the claim is undecided.

In the four papers no claim is undecided, and every confirmed one has a control. A slip that is
an erratum, or a cell that differs, is not also a failed claim. The evidence for a failed statement
gives the best defence that we could find for it.
"""

import importlib
from typing import TYPE_CHECKING, Any

from kyfan.analysis.findings import Claim
from kyfan.replication.notebooks import run_notebook
from kyfan.replication.paper import Example, Paper
from kyfan.replication.results import Cell, Erratum, Results

if TYPE_CHECKING:
    from kyfan.replication.manuscript import Manuscript
    from kyfan.replication.record import Record
    from kyfan.replication.rows import TableRow
    from kyfan.replication.variants import Variant, VariantCause

__all__ = [
    "Cell",
    "Claim",
    "Erratum",
    "Example",
    "Manuscript",
    "Paper",
    "Record",
    "Results",
    "TableRow",
    "Variant",
    "VariantCause",
    "run_notebook",
]

#: These load on first use, since they bring in most of the library.
_LAZY = {
    "Manuscript": "manuscript",
    "Record": "record",
    "TableRow": "rows",
    "VariantCause": "variants",
    "Variant": "variants",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in _LAZY:
            return getattr(importlib.import_module(f"{__name__}.{_LAZY[name]}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
