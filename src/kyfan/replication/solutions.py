"""Check that a stated solution is a solution, and that each run ended near one.

These searches call a user's functions at points where the manuscript never did. An exception there
ends the search, but not the verification.
"""

import copy
import math
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal

import numpy as np
from matplotlib.figure import Figure

from kyfan._numerics.arrays import Vector, largest
from kyfan._tables.groups import grouped
from kyfan._tables.text import coordinates
from kyfan.analysis.findings import Claim
from kyfan.analysis.trial import Trial, has_small_residual
from kyfan.core.certifier import certify
from kyfan.core.problem import Problem
from kyfan.core.sets import Box
from kyfan.errors import EmptySetError
from kyfan.methods.solve import solve
from kyfan.plotting import plot_convergence, style
from kyfan.replication.figures import png
from kyfan.replication.results import Flag, Results, row_name
from kyfan.replication.rows import TableRow

#: The default tolerance of the certificate.
TOL = 1e-8
#: A point is far from a solution if a coordinate is off by this fraction of the solution's size.
FAR = 0.05
#: The default method needs few iterations from a point near a solution.
SEARCH = 300
#: A sentence shows so many coordinates of a point.
SHOWN = 6
#: More curves than this cannot be told apart.
CURVES = 20


def solution_claims(stated: Iterable[tuple[Problem, Vector, str]]) -> list[Claim]:
    """For each (problem, its stated solution, where), return the claim that it is a solution."""
    claims: list[Claim] = []
    distinct: dict[tuple[int, int, bytes], tuple[Problem, Vector, str]] = {}
    for problem, x, where in stated:
        distinct.setdefault((id(problem.f), id(problem.set), x.tobytes()), (problem, x, where))
    for problem, x, where in distinct.values():
        passed, exact, evidence = _check(problem, x)
        claim = Claim(
            problem.name or where,
            f"The stated solution {_point(x)} is a solution.",
            passed=passed,
            exact=exact,
            evidence=evidence,
            control=_control(problem, x) if passed else "",
        )
        if claim not in claims:
            claims.append(claim)
    return claims


def printed_units(x: Vector) -> Vector:
    """Return one unit in the last typed digit of each coordinate.

    Python drops trailing zeros, so all coordinates are taken to have as many decimals, or as many
    significant digits, as the longest. With three digits or fewer the unit is 1% less, so that a
    typed 1.1 does not admit the solution 1. Whole numbers of one digit have half a unit, since
    nobody prints 0.9 as 0.
    """
    typed = [Decimal(repr(value)).normalize() for value in x.tolist()]
    decimals = max(-int(value.as_tuple().exponent) for value in typed)
    if decimals <= 0:
        return np.full(x.size, 0.99 if largest(x) >= 10 else 0.5)
    digits = max(len(value.as_tuple().digits) for value in typed)
    places = [max(-decimals, v.adjusted() + 1 - digits if v else -decimals) for v in typed]
    return 10.0 ** np.array(places) * (0.99 if digits <= 3 else 1)


def flags_of(rows: Sequence[TableRow]) -> Iterator[Flag]:
    """Flag each run that ends far from any solution that is stated or can be found."""
    known: dict[int, Vector] = {}
    for row in rows:
        if any(_continues(other.trial, row.trial) for other in rows):
            continue
        why = _why_far(row.trial, known)
        if why:
            where = row_name(row.table, row.label, row.case)
            text = f"{where}: the run ends far from a solution. {why}"
            yield Flag(row.table, row.label, row.case, text)


def add_certificates(results: Results, rows: Sequence[TableRow]) -> None:
    """Add a table of every run's certificate, and a figure for each of the paper's tables."""
    if not rows:
        return
    far = {flag.run for flag in results.flags}
    results.tables["certificates"] = (
        "Where our runs ended. The residual is computed from the problem alone, and is zero at a "
        "solution. The error is the distance to the known solution.",
        [_certificate(row, (row.table, row.label, row.case) in far) for row in rows],
    )
    tables = grouped(rows, lambda row: row.table)
    for number, (table, runs) in enumerate(tables.items(), start=1):
        name, which = f"residuals_{number}", f"first {CURVES} " if len(runs) > CURVES else ""
        caption = f"The residual along the {which}runs of Table {table}."
        results.add_figure(name, caption, _residual_figure(runs[:CURVES]))


def _certificate(row: TableRow, far: bool) -> dict[str, str]:
    result, error = row.trial.result, row.variants[0].values.get("error", math.inf)
    ending = "far from a solution" if far else "as intended"
    if not row.trial.finished:
        ending = "at its cap" if row.trial.cap else "no convergence"
    return {
        "run": f"Table {row.table}, {_label(row)}",
        "iterations": str(result.nit),
        "ending": ending,
        "residual": f"{result.residual:.1e}",
        "error": "" if error == math.inf else f"{error:.1e}",
    }


def _label(row: TableRow) -> str:
    return f"{row.label}, {row.case}" if row.case else row.label


@style()
def _residual_figure(rows: Sequence[TableRow]) -> bytes:
    figure = Figure(figsize=(8, 4))
    results, labels = [row.trial.result for row in rows], [_label(row)[:60] for row in rows]
    axes = plot_convergence(*results, labels=labels, ax=figure.subplots())
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return png(figure)


def _check(problem: Problem, x: Vector) -> tuple[bool | None, bool, str]:
    """Whether x is a solution to its digits, whether that is exact, and the evidence."""
    try:
        certificate = certify(problem, x)
    except Exception as error:
        return None, False, str(error).strip() or f"It raised {type(error).__name__}."
    residual = f"Its residual is {certificate.residual:.1e}"
    if certificate.success:
        exact = not certificate.estimate and not certificate.stationary_only
        evidence = "It passes the certificate's tests of residual, distance and deviation."
        if certificate.stationary_only:
            evidence += " f(x, ·) is not convex, so the last is a search for a better response."
        return True, exact, evidence
    if certificate.gain:
        residual = certificate.advice.rstrip(".")
    radius = np.maximum(printed_units(x), 100 * TOL * max(1.0, largest(x)))
    found = _solution_near(problem, x)
    if found is None or (abs(found - x) > radius).any():
        # If solutions are not unique, the default method may have found another. Search near x.
        settled, boxed = _solution_within(problem, x, radius)
        if boxed is None:
            other = "" if found is None else f" One solution is {_point(found)}."
            if settled and certificate.distance > certificate.error:
                return False, False, f"{residual}, and no solution lies within its digits.{other}"
            return None, False, f"{residual}, and no solution was found within its digits.{other}"
        found = boxed
    evidence = f"{residual}, and the solution {_point(found, 8)} is within its digits."
    if (x == x.round()).all() and largest(found - x) > FAR * largest(x):
        return None, False, f"{evidence} So it is right if rounded, and wrong if meant exactly."
    return True, False, evidence


def _control(problem: Problem, x: Vector) -> str:
    """Describe a shifted point that the same check rejects, trying both directions."""
    for sign in (1, -1):
        shift = sign * 10.0 ** np.ceil(np.log10(max(1.0, 10 * largest(printed_units(x)))))
        if _check(problem, (x + shift).round(12))[0] is False:
            return f"The same point with {shift:g} added to each coordinate."
    return ""


def _solution_near(problem: Problem, x: Vector) -> Vector | None:
    try:
        result = solve(problem, x, max_iter=SEARCH, progress=False)
    except Exception:
        return None
    return result.x if result.success else None


def _solution_within(problem: Problem, x: Vector, radius: Vector) -> tuple[bool, Vector | None]:
    """Solve within `radius` of x. Return whether that worked, and any answer that holds on C."""
    boxed = copy.copy(problem)
    try:
        boxed.set = problem.set & Box(x - radius, x + radius)
        result = solve(boxed, x, tol=TOL / 10, max_iter=SEARCH, progress=False)
        inside = certify(problem, result.x).success
    except Exception as error:
        return isinstance(error, EmptySetError), None
    return result.success, result.x if inside else None


def _why_far(trial: Trial, known: dict[int, Vector]) -> str:
    """Say why a run's last point is far from a solution, or return "" if it is near one.

    `known` caches a certified solution of each problem, since most runs end near the same one.
    """
    result, problem = trial.result, trial.setup.problem
    if result.success:
        return ""

    def is_near(solution: Vector) -> bool:
        size = max(largest(solution), min(1.0, largest(result.x0 - solution)))
        return largest(result.x - solution) <= FAR * size

    old = known.get(id(problem))
    if old is not None and old.size == result.x.size and is_near(old):
        return ""
    residual = f"Its residual is {result.residual:.1e}"
    solution = _solution_near(problem, result.x)
    if solution is None:
        if has_small_residual(result):
            return ""
        return f"{residual}, and the default method finds no solution from there."
    known[id(problem)] = solution
    if is_near(solution):
        return ""
    distance = f"{largest(result.x - solution):.2g}"
    return f"{residual}, and one coordinate is {distance} from the solution found from there."


def _continues(longer: Trial, trial: Trial) -> bool:
    """Whether `longer` continues `trial`, which is then an early line of a table of iterates."""
    return (
        trial.setup.iterations is not None
        and longer.result.nit > trial.result.nit
        and longer.setup.problem is trial.setup.problem
        and type(longer.method) is type(trial.method)
        and np.array_equal(longer.result.x0, trial.result.x0)
    )


def _point(x: Vector, digits: int = 6) -> str:
    if x.size > SHOWN and (x == x[0]).all():
        each = coordinates(x[:1], digits, 1)
        return f"({each}, …, {each})"
    return f"({coordinates(x.round(12), digits, SHOWN)})"
