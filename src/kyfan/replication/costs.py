"""Whether a paper compares its methods fairly: at like cost, and with a baseline that is tuned.

The cost is the number of points at which our code evaluates f, line searches included.
"""

import math
import re
import statistics
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, is_dataclass, replace
from itertools import permutations, product
from typing import Any, NamedTuple

from kyfan._tables.groups import grouped
from kyfan._tables.text import unknown
from kyfan.analysis.trial import ERROR_FLOOR, Setup, arguments_of
from kyfan.errors import InputError
from kyfan.methods import Iterate, Method
from kyfan.methods.auto import resolve
from kyfan.replication.results import Remark, Results
from kyfan.replication.rows import TableRow
from kyfan.replication.script import named_step
from kyfan.replication.variants import VariantCause, of_cause

#: Costs per iteration are remarked on from this ratio. Two evaluations against one is usual.
UNLIKE = 3
#: An error counts as lower than another only below this fraction of it.
LOWER = 0.5


class Contender(NamedTuple):
    """A method in a comparison: its setup on each instance, and the medians of what it spent."""

    setups: Sequence[Setup]
    iterations: float
    evaluations: float

    @property
    def per_iteration(self) -> float:
        return self.evaluations / max(self.iterations, 1)


class Contest(NamedTuple):
    """The methods that one figure, or one case of a table, runs from the same start.

    `against` is the cost by which the paper compares them.
    """

    location: str
    case: str
    entries: Mapping[str, Contender]
    against: str = "iterations"

    @property
    def place(self) -> str:
        return f"{self.location} ({self.case})" if self.case else self.location


def contests_of(rows: Sequence[TableRow]) -> Iterator[Contest]:
    """Group the rows of each table by their case and their start."""
    groups: dict[tuple[str, str, bytes], dict[str, Contender]] = defaultdict(dict)
    for row in rows:
        trials = [run.trial for run in of_cause(row.variants, VariantCause.SEED)] or [row.trial]
        groups[row.table, row.case, row.trial.result.x0.tobytes()][row.label] = Contender(
            [trial.setup for trial in trials],
            statistics.median_low(trial.result.nit for trial in trials),
            statistics.median_low(trial.result.nfev for trial in trials),
        )
    for (table, case, _), entries in groups.items():
        yield Contest(f"Table {table}", case, entries)


def proposed_among(labels: Collection[str], named: Sequence[str] | None) -> list[str]:
    """The labels of the paper's own methods: those `named`, or else those that say so."""
    if named is None:
        return [label for label in labels if re.search(r"(?i)\b(ours?|proposed)\b", label)]
    for label in named:
        if label not in labels:
            raise InputError(f"proposed names an {unknown('method', label, labels)}")
    return list(named)


def add_costs(
    results: Results,
    contests: Sequence[Contest],
    baselines: Sequence["Baseline"],
    proposed: Collection[str],
) -> None:
    """Add the remarks on unequal costs and on tuned baselines, and a table of the latter."""
    tuned = list(_tunings(baselines, contests, proposed))
    results.remarks += [*_tuning_remarks(tuned), *_unequal_costs(contests, proposed)]
    if tuned:
        caption = "Each baseline at equal cost, as stated and with the best parameters tried."
        results.tables["baselines"] = caption, [tuning.record for tuning in tuned]


def _unequal_costs(contests: Iterable[Contest], proposed: Collection[str]) -> Iterator[Remark]:
    """For each table or figure, the pair of methods whose iterations are least alike, if any.

    A pair counts if its costs per iteration are `UNLIKE`, or if a proposed method needs fewer
    iterations than another but more evaluations.
    """
    pairs = defaultdict(list)
    for contest in contests:
        if contest.against != "iterations":
            continue
        for (dear, a), (cheap, b) in permutations(contest.entries.items(), 2):
            if not b.evaluations or (dear in proposed and cheap in proposed):
                continue
            ratio = a.per_iteration / b.per_iteration
            misleads = a.iterations < b.iterations and a.evaluations > b.evaluations
            if ratio >= UNLIKE or (dear in proposed and misleads):
                pairs[contest.location].append((dear in proposed, ratio, dear, cheap, contest))
    for location, found in pairs.items():
        _, _, dear, cheap, contest = max(found, key=lambda pair: pair[:2])
        a, b = contest.entries[dear], contest.entries[cheap]
        text = (
            f"In {contest.place}, an iteration of {dear} costs {a.per_iteration:.1f} evaluations "
            f"of the operator or bifunction on average, and one of {cheap} costs "
            f"{b.per_iteration:.1f}. In our code they take {a.evaluations:.0f} evaluations for "
            f"{a.iterations:.0f} iterations, and {b.evaluations:.0f} for {b.iterations:.0f}."
        )
        if cheap in proposed:
            text += f" So a count of iterations understates the merit of {cheap}."
        request = "Please give the number of evaluations beside the number of iterations."
        yield Remark(location, text, "the methods' iterations differ in cost", request)


@dataclass(frozen=True)
class Baseline:
    """A method that a paper compares with, and the values to try for each free parameter."""

    label: str
    parameters: Mapping[str, Mapping[str, Any]]

    @classmethod
    def of(cls, label: str, given: Mapping[str, Any]) -> "Baseline":
        """Name each value. A list is named by its values, and a dict by its keys."""
        if not given:
            raise InputError(f'Name the free parameters of "{label}", as in step=[0.1, 0.2, 0.5].')
        parameters = {}
        for name, values in given.items():
            is_listed = isinstance(values, Iterable) and not isinstance(values, str)
            if is_listed and not isinstance(values, Mapping):
                values = {_named(name, value): value for value in values}
            if not is_listed or not values:
                raise InputError(f"{name} needs the values to try, as in {name}=[0.1, 0.2, 0.5].")
            parameters[name] = {str(key): value for key, value in values.items()}
        return cls(label, parameters)

    @property
    def choices(self) -> dict[str, dict[str, Any]]:
        """Every combination of the values, by its description."""
        found = {}
        for combination in product(*(values.items() for values in self.parameters.values())):
            pairs = list(zip(self.parameters, combination, strict=True))
            words = ", ".join(f"{name} = {key}" for name, (key, _) in pairs)
            found[words] = {name: value for name, (_, value) in pairs}
        return found


def _named(name: str, value: Any) -> str:
    if callable(value) and not is_dataclass(value):
        raise InputError(f'Give each function its words, as in {name}={{"1/n": lambda n: 1 / n}}.')
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _with_parameters(method: Any, values: Mapping[str, Any]) -> Any:
    """The method with other values. Each goes to the outermost part that has such a parameter."""
    for name, value in values.items():
        changed = _with_parameter(method, name, value)
        if changed is None:
            raise InputError(
                f"{type(method).__name__} has no parameter {name}. A method of your own must be a "
                "dataclass, with its parameters as fields."
            )
        method = changed
    return method


def _with_parameter(part: Any, name: str, value: Any) -> Any:
    arguments = arguments_of(part)
    if name in arguments:
        return replace(part, **{name: value})
    for other, argument in arguments.items():
        inner = _with_parameter(argument, name, value)
        if inner is not None:
            return replace(part, **{other: inner})
    return None


@dataclass(frozen=True)
class WithinBudget(Method):
    """A method that ends at its last iterate within so many evaluations of f."""

    inner: Method
    budget: int

    @property
    def starts_inside(self) -> bool:  # type: ignore[override]
        return self.inner.starts_inside

    def iterates(self, problem: Any, x: Any) -> Iterator[Iterate]:
        for iterate in self.inner.iterates(problem, x):
            if problem.evaluations > self.budget:
                return
            yield iterate


class Tuning(NamedTuple):
    """A baseline's accuracy within a budget, as stated and at its best, beside the paper's method.

    Attributes
    ----------
    budget, measure
        The evaluations of f that each run may make, and "error" or "residual".
    stated, best, choice, tried
        The measure with the paper's parameters, and with the best `choice` of those `tried`.
    rival, by_rival
        The proposed method that does best, and its measure. Without one they are "" and ∞.
    floor
        A measure below this may be rounding alone.
    """

    contest: Contest
    label: str
    budget: int
    measure: str
    stated: float
    best: float
    choice: str
    tried: int
    rival: str
    by_rival: float
    floor: float

    @property
    def matters(self) -> bool:
        """Whether the best choice clearly beats the proposed method, or else the stated choice."""
        target = min(self.by_rival, self.stated) if self.rival else self.stated
        return target > self.floor and self.best < LOWER * target

    @property
    def sentence(self) -> str:
        measure = "an error" if self.measure == "error" else "a residual"
        text = (
            f"In {self.contest.place}, within {self.budget} evaluations of the operator or "
            f"bifunction, {self.label} reaches {measure} of {self.stated:.1e} with the paper's "
            f"parameters. The best of the {self.tried} choices that we tried, {self.choice}, "
            f"reaches {self.best:.1e}."
        )
        if self.rival:
            text += f" At that cost {self.rival} reaches {self.by_rival:.1e}."
        if len(self.contest.entries[self.label].setups) > 1:
            text += " These are medians over our instances."
        return text

    @property
    def record(self) -> dict[str, str]:
        return {
            "where": self.contest.place,
            "baseline": self.label,
            "evaluations": str(self.budget),
            "measure": self.measure,
            "as stated": f"{self.stated:.1e}",
            "at its best": f"{self.best:.1e}",
            "with": self.choice,
            "choices tried": str(self.tried),
            "proposed method": f"{self.by_rival:.1e} ({self.rival})" if self.rival else "",
        }


def _tunings(
    baselines: Sequence[Baseline], contests: Sequence[Contest], proposed: Collection[str]
) -> Iterator[Tuning]:
    """Try each baseline's choices wherever it is run."""
    labels = dict.fromkeys(label for contest in contests for label in contest.entries)
    for baseline in baselines:
        if baseline.label not in labels:
            raise InputError(f"baseline names an {unknown('method', baseline.label, labels)}")
        for contest in contests:
            if baseline.label in contest.entries:
                with named_step(f'the choices for "{baseline.label}" in {contest.place}'):
                    yield _tuning(baseline, contest, proposed)


def _tuning(baseline: Baseline, contest: Contest, proposed: Collection[str]) -> Tuning:
    """Run each choice for as many evaluations as the cheapest proposed method took."""
    entry = contest.entries[baseline.label]
    own = {name: one for name, one in contest.entries.items() if name in proposed}
    own.pop(baseline.label, None)
    budget = int(min((one.evaluations for one in own.values()), default=entry.evaluations))
    if not budget:
        raise InputError("The run never evaluates f, so there is no cost at which to compare.")
    known = all(one.problem.solution is not None for one in entry.setups)
    measure = "error" if known else "residual"
    tried = {
        words: _reached(entry, budget, measure, values)
        for words, values in baseline.choices.items()
    }
    rivals = {name: _reached(one, budget, measure, {}) for name, one in own.items()}
    choice = min(tried, key=tried.__getitem__)
    rival = min(rivals, key=rivals.__getitem__, default="")
    return Tuning(
        contest,
        baseline.label,
        budget,
        measure,
        stated=_reached(entry, budget, measure, {}),
        best=tried[choice],
        choice=choice,
        tried=len(tried),
        rival=rival,
        by_rival=rivals.get(rival, math.inf),
        floor=ERROR_FLOOR * _reached(entry, 0, measure, {}),
    )


def _reached(entry: Contender, budget: int, measure: str, values: Mapping[str, Any]) -> float:
    """Return the median error or residual within a budget.

    The paper's stop rule is dropped, since a choice with tiny steps would meet it at once.
    """
    found = []
    for setup in entry.setups:
        method = WithinBudget(_with_parameters(resolve(setup.method), values), budget)
        plain = Setup(setup.problem, setup.x0, method, iterations=budget + 1)
        value = plain.run().values().get(measure, math.inf)
        found.append(math.inf if math.isnan(value) else value)
    return statistics.median_low(found)


def _tuning_remarks(found: Sequence[Tuning]) -> Iterator[Remark]:
    """One remark for each baseline in each table or figure, on the first case that matters."""
    groups = grouped(found, lambda tuning: (tuning.contest.location, tuning.label))
    for (location, label), group in groups.items():
        weighty = [tuning for tuning in group if tuning.matters]
        if not weighty:
            outcome = f"So no choice of ours puts {label} clearly ahead."
            # Without a rival, or if the baseline leads as stated, it was compared with itself.
            if group[0].stated <= group[0].by_rival:
                outcome = "So no choice of ours is clearly better than the paper's."
            yield Remark(location, f"{group[0].sentence} {outcome}")
            continue
        text = weighty[0].sentence
        if len(group) > 1:
            text += f" The outcome is alike in {len(weighty)} of the {len(group)} cases."
        text += (
            " We chose on the very problem that is measured, and tuned no other method, so this "
            "does not show which method is better."
        )
        request = (
            f"Please say how the parameters of {label} were chosen, and compare with a choice "
            "that is tuned as carefully as your own."
        )
        yield Remark(location, text, f"{label} does better with other parameters", request)
