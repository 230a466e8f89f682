"""A paper's figure: its own measure along the runs of its methods."""

import io
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from kyfan._numerics.arrays import Vector
from kyfan._tables.text import unknown
from kyfan.analysis.findings import Claim
from kyfan.analysis.refinement import refined
from kyfan.analysis.trial import COSTS, CUT_SHORT, ERROR_FLOOR, Setup
from kyfan.errors import InputError
from kyfan.methods.result import Result
from kyfan.plotting import style
from kyfan.plotting.curves import Curve, draw
from kyfan.replication.iterates import Moment, cost_until, with_callback
from kyfan.replication.results import Results
from kyfan.replication.rows import on_the_finer_grid
from kyfan.stops import State

#: A curve has each of the first so many iterations, every second of the next so many, and so on.
DENSE = 200
#: The methods are timed in turn so many times. Noise only adds, so the least time is taken.
TIMINGS = 3

Measure = Callable[[Result], float]


@dataclass(frozen=True)
class MeasuredRun:
    """A measure at some of a run's iterations, with each kind of cost up to there.

    `broke_down` is true of a run that ended neither by its own test nor at a limit.
    """

    values: Vector
    costs: Mapping[str, Vector]
    broke_down: bool


def read_measure(measure: Any, setup: Setup) -> tuple[str, Measure]:
    """Return the name of a measure, and its function."""
    named: dict[str, Measure] = {
        "error": _error,
        "step": lambda result: result.last_step,
        "residual": lambda result: result.residual,
    }
    if isinstance(measure, str):
        if measure not in named:
            raise InputError(unknown("measure", measure, named))
        if measure == "error" and setup.problem.solution is None:
            raise InputError("To draw the error, give the problem its solution.")
        return measure, named[measure]
    pairs = list(measure.items()) if isinstance(measure, Mapping) else [("measure", measure)]
    if len(pairs) != 1 or not callable(pairs[0][1]):
        raise InputError('measure is a name, or one of your own: {"Dn": lambda result: …}.')
    return str(pairs[0][0]), pairs[0][1]


def _error(result: Result) -> float:
    assert result.problem.solution is not None
    return result.problem.norm(result.x - result.problem.solution)


def curves_of(
    setups: Mapping[str, Setup], measure: Measure, against: str
) -> dict[str, MeasuredRun]:
    """Return each method's curve. Against time, each point is the least of `TIMINGS` runs."""
    curves = {name: _curve(setup, measure) for name, setup in setups.items()}
    for _ in range(TIMINGS - 1 if against == "seconds" else 0):
        for name, setup in setups.items():
            costs = curves[name].costs
            again = cost_until(setup.run().result, "seconds", costs["iterations"])
            least = np.minimum(costs["seconds"], again)
            curves[name] = replace(curves[name], costs={**costs, "seconds": least})
    return curves


def _curve(setup: Setup, measure: Measure) -> MeasuredRun:
    points: dict[int, float] = {}
    start: Vector | None = None
    traced: list[State] = []

    def take(result: Result) -> None:
        try:
            value = measure(result)
        except KeyError as error:
            if result.history:
                raise
            raise InputError(
                f"The measure lacks {error}. To read history, give trace=True."
            ) from error
        if np.size(value) != 1:
            raise InputError("The measure must return one number.")
        points[result.nit] = np.asarray(value, float).item()

    def follow(state: State) -> None:
        nonlocal start
        if start is None:
            start = state.previous
        if state.k % (1 + state.k // DENSE):
            return
        if setup.options.get("trace"):  # The measure may read the history, which comes at the end.
            traced.append(state._replace(info=dict(state.info)))
        else:
            moment = Moment(state, setup.problem)
            vars(moment)["x0"] = start
            take(moment)

    trial = with_callback(setup, follow).run()
    with np.errstate(all="ignore"):
        for state in traced:
            take(Moment(state, setup.problem, trial.result))
        take(trial.result)
    counts = np.array(list(points))
    costs = {what: cost_until(trial.result, what, counts) for what in ("evaluations", "seconds")}
    broke_down = not trial.finished and trial.result.ending not in CUT_SHORT
    values = np.array(list(points.values()))
    return MeasuredRun(values, {"iterations": counts, **costs}, broke_down)


#: Measures within this factor of each other are a tie.
TIE = 1.01
#: A lead in time counts only if it remains when the leader's times are multiplied by this.
TIMING_MARGIN = 1.5

Curves = Mapping[str, MeasuredRun]


class Race(NamedTuple):
    """Whether the first of two methods leads, or None if neither clearly does, and the numbers."""

    leads: bool | None
    evidence: str


def fastest_claim(
    location: str,
    ours: Sequence[str],
    instances: Sequence[Curves],
    name: str,
    against: str,
    rising: bool = False,
) -> Claim:
    """Return the claim that the methods called `ours` are the fastest.

    It is supported if it holds on most instances, and fails only if it fails on all of them.
    With `rising`, the higher measure is the better.
    """
    rivals = [label for label in instances[0] if label not in ours]
    text = (
        f"{' and '.join(ours)} {'is' if len(ours) == 1 else 'are'} the fastest to "
        f"{'raise' if rising else 'lower'} {name}, in {against}."
    )
    races = [_against_all(curves, ours, rivals, against, rising) for curves in instances]
    won, lost = (sum(race.leads is outcome for race in races) for outcome in (True, False))
    evidence = races[0].evidence
    if len(races) > 1:
        count = f"It leads in {won} of {len(races)} comparisons, and trails in {lost}."
        evidence = f"{count} In the one drawn: {evidence}"
    if against == "seconds":
        evidence += (
            f" Times are the least of {TIMINGS}, on this machine. A lead must outlast a factor of "
            f"{TIMING_MARGIN:g} in time, and to fail a method must trail in iterations too."
        )
    if lost == len(races):
        return Claim(location, text, passed=False, exact=False, evidence=evidence)
    reverse = [_against_all(each, rivals, ours, against, rising).leads for each in instances]
    if 2 * won <= len(races) or 2 * reverse.count(True) > len(races):
        return Claim(location, text, passed=None, exact=False, evidence=evidence)
    control = f"The same sentence about {' and '.join(rivals)}."
    return Claim(location, text, passed=True, exact=False, evidence=evidence, control=control)


def _against_all(
    curves: Curves, ours: Sequence[str], rivals: Sequence[str], against: str, rising: bool
) -> Race:
    """Compare each of `ours` with each rival. One loss, or else one tie, decides the outcome."""
    races = [_race(curves, one, rival, against, rising) for one in ours for rival in rivals]
    for outcome in (False, None):
        deciding = [race for race in races if race.leads is outcome]
        if deciding:
            return Race(outcome, " ".join(race.evidence for race in deciding[:4]))
    return Race(True, " ".join(race.evidence for race in races[:4]))


def _race(curves: Curves, one: str, rival: str, against: str, rising: bool) -> Race:
    """Compare two methods, with a margin for the noise of a clock."""
    first, second = curves[one], curves[rival]
    if first.broke_down or second.broke_down:
        broken = " and ".join(label for label in (one, rival) if curves[label].broke_down)
        alike = first.broke_down == second.broke_down
        return Race(None if alike else second.broke_down, f"{broken} broke down.")
    changes = [curve.values[-1] - curve.values[0] for curve in (first, second)]
    if rising and max(changes) < 0:
        return Race(None, f"The measure falls for both {one} and {rival}.")
    if not rising and min(changes) > 0:
        advice = 'If it is meant to, give better="higher".'
        return Race(None, f"The measure rises for both {one} and {rival}. {advice}")
    lead = partial(_lead, curves, one, rival, rising)
    race = lead(against)
    if against != "seconds":
        return race
    # Our times are those of our code on this machine, so they alone refute nothing.
    if lead(against, TIMING_MARGIN).leads:
        return race._replace(leads=True)
    behind = lead(against, 1 / TIMING_MARGIN).leads is False
    refuted = behind and lead("iterations").leads is False
    return race._replace(leads=False if refuted else None)


def _lead(
    curves: Curves, one: str, rival: str, rising: bool, against: str, handicap: float = 1.0
) -> Race:
    """Compare two measures at the greatest cost that both runs reach.

    The first method's costs are multiplied by `handicap`. If both measures are down to
    `ERROR_FLOOR`, the method that got there at less cost leads.
    """
    pair = curves[one], curves[rival]
    costs = handicap * pair[0].costs[against], pair[1].costs[against]
    floor = ERROR_FLOOR * max(abs(curve.values[0]) for curve in pair)
    budget = min(cost[-1] for cost in costs)
    # Before its first iteration ends, a method has gained nothing.
    worst = -np.inf if rising else np.inf
    ours, theirs = (
        np.r_[worst, curve.values][np.searchsorted(cost, budget, side="right")]
        for curve, cost in zip(pair, costs, strict=True)
    )
    evidence = f"After {budget:.4g} {against}, {one} is at {ours:.3g} and {rival} at {theirs:.3g}."
    if rising:
        ours, theirs = -ours, -theirs
    elif max(abs(ours), abs(theirs)) <= floor:
        ours, theirs = (
            cost[np.argmax(abs(curve.values) <= floor)]
            for curve, cost in zip(pair, costs, strict=True)
        )
        evidence = f"To reach {floor:.0e}, {one} takes {ours:.4g} {against}, {rival} {theirs:.4g}."
    clear = abs(ours - theirs) > (TIE - 1) * min(abs(ours), abs(theirs))
    return Race(bool(ours < theirs) if clear else None, evidence)


class StatedFigure(NamedTuple):
    """The curves of one of a paper's figures, and any claim that is read from them."""

    caption: str
    curves: Mapping[str, MeasuredRun]
    measure: str
    against: str
    claim: Claim | None


def figure_of(
    location: str,
    instances: Sequence[Mapping[str, Setup]],
    measure: Any,
    against: str,
    fastest: str | Sequence[str],
    better: str,
) -> StatedFigure:
    """Run the methods of a figure, and return their curves on the first instance.

    The claim that some are `fastest` is tested on every instance, and in L² on a finer grid too.
    """
    setups = instances[0]
    ours = [fastest] if isinstance(fastest, str) else list(fastest)
    if against not in COSTS:
        raise InputError(f"against must be one of {', '.join(COSTS)}, not {against!r:.60}.")
    if better not in ("lower", "higher"):
        raise InputError(f'better must be "lower" or "higher", not {better!r:.60}.')
    strangers = [str(label) for label in ours if label not in setups]
    if strangers:
        raise InputError(f"fastest names an {unknown('method', strangers[0], setups)}")
    if setups.keys() <= set(ours):
        raise InputError("fastest must leave a method to compare with.")
    first = next(iter(setups.values()))
    name, function = read_measure(measure, first)
    rising = better == "higher"
    if rising and isinstance(measure, str):
        raise InputError(f'better="higher" is for a measure of your own, and not for the {name}.')
    # Without a claim to test, only the instance that is drawn is run.
    found = [curves_of(each, function, against) for each in (instances if ours else [setups])]
    finer = {label: setup for label in setups if ours and (setup := refined(setups[label]))}
    if finer:
        with on_the_finer_grid():
            found.append(curves_of(finer, function, against))
    problem = f" for {first.problem.name}" if first.problem.name else ""
    seed = ", on the first random instance" if len(instances) > 1 else ""
    return StatedFigure(
        f"{location} from our runs: {name} against {against}{problem}{seed}.",
        found[0],
        name,
        against,
        fastest_claim(location, ours, found, name, against, rising) if ours else None,
    )


def add_figure(results: Results, figure: StatedFigure) -> None:
    """Draw a stated figure into the results."""
    picture = _drawn(figure.curves, figure.measure, figure.against)
    results.add_figure(f"figure_{len(results.figures) + 1}", figure.caption, picture)


@style()
def _drawn(curves: Mapping[str, MeasuredRun], name: str, against: str) -> bytes:
    """Draw the curves side by side, on a log scale unless the measure changes sign."""
    figure = Figure(figsize=(8, 4))
    axes = figure.subplots()
    lines = []
    for label, run in curves.items():
        ending = " (broke down)" if run.broke_down else ""
        lines.append(Curve(label[:60] + ending, run.costs[against], run.values))
    values = np.concatenate([run.values for run in curves.values()])
    values = values[np.isfinite(values)]
    log = values.min(initial=0) >= 0 and values.max(initial=0) > 10 * values.min(initial=math.inf)
    draw(lines, axes, against=against, measure=name, log=bool(log))
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return png(figure)


def png(figure: Figure) -> bytes:
    """Draw a figure, with no date or version in the file."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=200, bbox_inches="tight", metadata={"Software": None})
    return buffer.getvalue()
