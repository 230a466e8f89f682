"""Run every method on every problem from every start."""

import numbers
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from kyfan._numerics.arrays import Vector, largest
from kyfan._numerics.calls import require_callable
from kyfan._numerics.inputs import as_count, as_number
from kyfan._numerics.labels import is_pandas
from kyfan._tables.text import printable, quoted
from kyfan.analysis.comparison import Comparison
from kyfan.analysis.comparison_table import OTHER_COLUMNS, ranking
from kyfan.analysis.solutions import SEVERAL_SOLUTIONS, Reference, find_reference
from kyfan.analysis.trial import (
    ACCURACIES,
    COSTS,
    NEAR,
    Measures,
    Setup,
    TrialRecord,
    arguments_of,
    as_problem,
)
from kyfan.core.problem import Problem, checked_point
from kyfan.core.run import Run
from kyfan.core.terms import Affine
from kyfan.errors import InputError
from kyfan.methods import Method
from kyfan.methods.auto import resolve
from kyfan.methods.progress import Progress
from kyfan.methods.result import Result
from kyfan.stops import State

#: The default limits of each run.
TOL, MAX_ITER = 1e-8, 10_000
#: For a random start, bounds further apart than this stand for no bounds.
WIDEST = 1e6
#: A run that imported a module is timed again if it took fewer seconds than this.
RETIMED_BELOW = 5.0
#: The iterations between two updates of the progress bar, which would slow a cheap iteration.
UPDATE_EVERY = 16


def compare(
    problems: Any,
    methods: Any,
    *,
    x0: Any = None,
    starts: Any = None,
    seed: int = 0,
    tol: float = TOL,
    max_iter: int = MAX_ITER,
    time_limit: float | None = None,
    stop: Callable[[State], Any] | None = None,
    iterations: int | None = None,
    measures: Mapping[str, Callable[[Result], float]] | None = None,
    rank_by: str | None = None,
    error: bool = True,
    progress: bool | None = None,
) -> Comparison:
    """Run each method on each problem, from the same starts and to the same accuracy.

    A method that fails, raises or does not apply is a row that says so.

    Parameters
    ----------
    problems
        A `Problem`, a list of them, or a dict from labels to them.
    methods
        Likewise for methods. Each is a name, a `Method`, or a function that makes one from the
        problem, such as ``lambda problem: Extragradient(step=1 / problem.size)``.
    x0
        One start. The default is each problem's own.
    starts
        Several starts: a number of random ones, a list of points, a dict from labels to points,
        or a function of the problem that returns any of these. Every method gets the same ones.
    seed
        The seed of the first random start. The next has the next seed.
    tol, max_iter, time_limit
        As for `solve`, for each run.
    stop
        A paper's own stop rule, to count under in place of the certificate.
    iterations
        Make this many iterations, and compare the accuracy that they reach.
    measures
        More columns: a dict from each heading to a function of the `Result`.
    rank_by
        The column that decides which method is best on a start. The default is "evaluations",
        or "residual" after a fixed number of iterations.
    error
        Whether to show ‖x − x*‖. That takes a few runs of the default method, to refine or compute
        x* and to look for a second solution. Where one is found, no error is shown.
    progress
        Whether a long comparison shows a bar. By default it does on a terminal and in a notebook.

    Returns
    -------
    Comparison
        The runs, which print as a table and can be drawn and saved.

    Notes
    -----
    A random start is uniform between the bounds, and is then projected on C. A variable with no
    bound, or with bounds over 10⁶ apart, is drawn within max(1, ‖x⁰‖∞) of the problem's own start
    x⁰.

    With `stop`, a run has a count only if the rule fires, or if the method ends at a certified
    solution. With `iterations`, a run goes on past `tol`, unless it fails or its method ends at a
    certified solution. Iterates that stop moving count as having made them all. Studies and
    ``kyfan verify`` judge an ending by the same rules.

    A failed run has an infinite cost, so the median is a dash if half of the runs fail. Residuals
    and errors are those of all the last points. In the column "best" a tie counts for each method.
    A note says where two labels are one method, as "3-CSA" and "SAL" are.

    The error is measured from the problem's `solution`, which is refined if it has too few digits,
    with a note if it was no solution. Otherwise the default method computes one, to a residual of
    10⁻¹² where it can and 10⁻⁸ at worst. Two solutions count as distinct if they differ by 10⁻³
    (1 + ‖x‖∞). The search for a second is no proof, but `diagnose` can prove uniqueness.
    """
    shared = shared_setup(tol, max_iter, time_limit, stop, iterations, measures)
    rank_by = ranking(shared, rank_by)
    if x0 is not None and starts is not None:
        raise InputError("Give x0 or starts, not both.")
    if x0 is not None:
        starts = {"x0": x0}
    seed = as_count("seed", seed, 0)
    problems = _labelled("problems", problems, as_problem, _problem_labels)
    methods = _labelled("methods", methods, _method, _method_labels)
    points = {}
    for label, problem in problems.items():
        try:
            points[label] = _labelled_starts(problem, starts, seed)
        except InputError as cause:
            raise InputError(f"{quoted(label)}: {cause}") from None
    runs: list[TrialRecord] = []
    total = len(methods) * sum(map(len, points.values()))
    with closing(Progress("compare", total, progress)) as bar:
        for label, problem in problems.items():
            first = own_start(problem) if problem.size else next(iter(points[label].values()))
            reference = find_reference(problem, first) if error else Reference()
            for (name, method), (start, x) in product(methods.items(), points[label].items()):
                callback = partial(_show_progress, bar, len(runs), printable(f"{label}, {name}"))
                setup = shared.changed({"problem": problem, "x0": x, "callback": callback})
                run = run_method(setup, method, reference)
                runs.append(replace(run, problem=label, method=name, start=start))
    return Comparison(runs, shared, rank_by)


def shared_setup(
    tol: float = TOL,
    max_iter: int = MAX_ITER,
    time_limit: float | None = None,
    stop: Callable[[State], Any] | None = None,
    iterations: int | None = None,
    measures: Measures | None = None,
) -> Setup:
    """Check the options of `compare` that all its runs share, and return them as a setup.

    Its problem, f = 0, only holds the place of each run's own.
    """
    tol, max_iter = as_number("tol", tol, ends="[)"), as_count("max_iter", max_iter)
    if time_limit is not None:
        time_limit = as_number("time_limit", time_limit, ends="(]")
    if iterations is not None:
        max_iter = iterations = as_count("iterations", iterations)
    if stop is not None:
        require_callable("stop", stop)
        if iterations is not None:
            raise InputError("Give a stop rule or a fixed number of iterations, not both.")
    measures = measures or {}
    if not isinstance(measures, Mapping):
        raise InputError("measures must be a dict from each heading to a function of a Result.")
    for name, measure in measures.items():
        require_callable(f"The measure {name!r}", measure)
        if not isinstance(name, str) or name in (*COSTS, *ACCURACIES, *OTHER_COLUMNS):
            raise InputError(f"A measure needs a heading of its own, not {name!r}.")
    options = {"tol": tol, "max_iter": max_iter, "time_limit": time_limit, "progress": False}
    return Setup(
        Problem(Affine(0)), stop=stop, iterations=iterations, measures=measures, options=options
    )


def run_method(setup: Setup, method: Any, reference: Reference) -> TrialRecord:
    """Return the record of a method's run, whatever it raises.

    `method` may be a function that makes one from the problem.
    """
    try:
        if is_method_factory(method):
            method = method(setup.problem)
        setup = replace(setup, method=resolve(method), solution=reference.point)
        modules = len(sys.modules)
        trial = setup.run()
        # A method must not be charged for importing scipy because it happened to come first.
        if len(sys.modules) > modules and trial.result.seconds < RETIMED_BELOW:
            trial = setup.run()
        run = trial.record()
        is_near_a_solution = trial.finished or trial.result.residual < NEAR
        if is_near_a_solution and reference.is_contradicted(setup.problem, trial.result.x):
            reference = SEVERAL_SOLUTIONS
        return reference.annotate(run)
    except Exception as error:
        return TrialRecord.of_failure(error)


def is_method_factory(method: Any) -> bool:
    """Whether this is a function that makes a method for each problem."""
    return callable(method) and not isinstance(method, type | Method)


def _show_progress(bar: Progress, done: int, label: str, state: State) -> None:
    if state.k % UPDATE_EVERY == 1:
        bar.update(done, label)


def _labelled(
    what: str, given: Any, check: Callable[[Any], Any], name: Callable[[list[Any]], list[str]]
) -> dict[str, Any]:
    """One item, a list or a dict as a dict of checked items. `name` labels those without keys."""
    if isinstance(given, Mapping):
        labels, items = list(map(str, given)), list(given.values())
    else:
        several = isinstance(given, Iterable) and not isinstance(given, str)
        labels, items = [], list(given) if several else [given]
    if not items:
        raise InputError(f"There are no {what} to compare.")
    checked = list(map(check, items))
    return dict(zip(_number_repeats(labels or name(items)), checked, strict=True))


def _number_repeats(labels: list[str]) -> list[str]:
    """Number the labels that repeat, so that no two rows are merged."""
    counts, seen = Counter(labels), Counter[str]()
    result = []
    for label in labels:
        seen[label] += 1
        result.append(f"{label} #{seen[label]}" if counts[label] > 1 else label)
    return result if result == labels else _number_repeats(result)


def _method(given: Any) -> Any:
    return given if is_method_factory(given) else resolve(given)


def _problem_labels(problems: list[Any]) -> list[str]:
    return [as_problem(given).name or f"problem {i}" for i, given in enumerate(problems, start=1)]


def _method_labels(methods: list[Any]) -> list[str]:
    """Label each method by its name, and by its parameters where two have the same name."""
    names = list(map(_method_name, methods))
    labels = []
    for method, name in zip(methods, names, strict=True):
        namesakes = [_method(m) for m, other in zip(methods, names, strict=True) if other == name]
        shown = [
            f"{key}={value:g}"
            for key, value in _numbers(method).items()
            if any(_numbers(other).get(key) != value for other in namesakes)
        ]
        labels.append(f"{name} ({', '.join(shown)})" if shown else name)
    return labels


def _method_name(method: Any) -> str:
    if is_method_factory(method):
        return getattr(method, "__name__", "method").replace("<lambda>", "method")
    return method if isinstance(method, str) else resolve(method).name


def _numbers(method: Any) -> dict[str, float]:
    return {key: v for key, v in arguments_of(method).items() if isinstance(v, int | float)}


def _labelled_starts(problem: Problem, starts: Any, seed: int) -> dict[str, Vector]:
    """Return the points, by label, that `compare`'s argument `starts` gives for one problem."""
    if callable(starts):
        starts = starts(problem)
    if starts is None:
        return {"": own_start(problem)}
    if isinstance(starts, numbers.Real):
        centre, seeds = own_start(problem), range(seed, seed + as_count("starts", starts))
        return {f"seed {seed}": random_start(problem, centre, seed) for seed in seeds}
    if isinstance(starts, str) or is_pandas(starts) or not isinstance(starts, Iterable):
        raise InputError(f"starts must be a count or a list of points, not {starts!r:.60}.")
    if not isinstance(starts, Mapping):
        starts = {f"start {number}": x for number, x in enumerate(starts, start=1)}
    if not starts:
        raise InputError("starts is empty.")
    return {str(label): checked_point(problem, str(label), x) for label, x in starts.items()}


def own_start(problem: Problem) -> Vector:
    """The start that `solve` takes when it is given none."""
    if problem.start is not None:
        return problem.start
    return problem.project(np.zeros(problem.region.size))


def random_start(problem: Problem, centre: Vector, seed: int) -> Vector:
    """A uniform draw within the bounds, or about `centre` where they are open, projected on C."""
    sized = Run(problem, centre.size)
    region, radius = sized.region, max(1.0, largest(centre))
    bounded, centre = region.upper - region.lower <= WIDEST, region.clip(centre)
    low = np.where(bounded, region.lower, region.clip(centre - radius))
    high = np.where(bounded, region.upper, region.clip(centre + radius))
    return sized.project(uniform_start(low, high, seed))


def uniform_start(low: Vector, high: Vector, seed: int) -> Vector:
    """A uniform draw that is independent of a random problem made from the same seed."""
    return np.random.default_rng([seed, 1]).uniform(low, high)
