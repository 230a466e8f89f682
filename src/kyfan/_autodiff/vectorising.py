"""Turn a tape's operations on single numbers into operations on vectors.

A Python loop over x records the same few operations for each entry. So does arithmetic on
`np.asarray(x)`, which numpy does entry by entry. Compiling and proving cost far more for a step
than for an entry of it, so steps that are alike become one.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Sequence
from itertools import chain, groupby

import numpy as np

from kyfan._autodiff.tape import ENTRYWISE, Step, Tape, needed_steps
from kyfan._numerics.deadline import seconds_left

#: Fewer steps than this stay apart. That costs little, and the degree of each is judged alone.
LEAST_ALIKE = 8
#: Stands for the source of a single constant, which no step holds until it is read.
CONSTANT = -1


def vectorise(tape: Tape) -> None:
    """Give a closed tape other steps for the same output, with one for many that are alike."""
    steps = needed_steps(tape.steps, tape.output)
    scalars = _scalar_steps(steps)
    if len(scalars) < LEAST_ALIKE:
        return
    _gather_totals(steps, scalars)
    writer = VectorWriter(steps, scalars, Tape(tape.size))
    for group in _groups(steps, scalars):
        if len(group) >= LEAST_ALIKE:
            writer.write(group)
        else:
            for k in group:
                writer.write([k])
    tape.output, tape.steps = writer.read([tape.output]), writer.tape.steps


def _scalar_steps(steps: dict[int, Step]) -> set[int]:
    scalars: set[int] = set()
    for k, (operation, inputs, data) in steps.items():
        if operation in ENTRYWISE:
            is_scalar = scalars.issuperset(inputs)
        elif operation in ("constant", "pick"):
            is_scalar = data[0].size == 1
        else:
            is_scalar = operation == "sum"
        if is_scalar:
            scalars.add(k)
    return scalars


def _gather_totals(steps: dict[int, Step], scalars: set[int]) -> None:
    """Make one "total" of each long chain a ± b ± c ± … whose partial sums have no other use.

    The inputs of a total are its terms, and its data is the operation that brings each one in.
    """
    uses = Counter(chain.from_iterable(step[1] for step in steps.values()))
    sums = {k for k in scalars if steps[k][0] in ("add", "subtract")}
    partial_sums = {i for k in sums if (i := steps[k][1][0]) in sums and uses[i] == 1}
    for last in sums - partial_sums:
        links = [last]
        while (first := steps[links[-1]][1][0]) in partial_sums:
            links.append(first)
        if len(links) >= LEAST_ALIKE:
            terms = [steps[k][1][1] for k in reversed(links)]
            operations = [steps[k][0] for k in reversed(links)]
            steps[last] = "total", (first, *terms), ("add", *operations)
            for k in links[1:]:
                del steps[k]


def _groups(steps: dict[int, Step], scalars: set[int]) -> Iterable[list[int]]:
    """The steps in groups, each of which applies one operation to members of earlier groups."""
    groups: dict[Hashable, list[int]] = defaultdict(list)
    leader: dict[int, int] = {}  # For each step, the first of its group.
    for k, (operation, inputs, _) in steps.items():
        seconds_left()
        key: Hashable
        if k not in scalars or operation in ("sum", "total"):
            key = k
        elif operation == "power" and steps[inputs[1]][0] == "constant":
            key = operation, leader[inputs[0]], "to", inputs[1]
        elif operation == "multiply" and inputs[0] == inputs[1]:
            key = "square", leader[inputs[0]]
        else:
            key = operation, *map(leader.__getitem__, inputs)
        group = groups[key]
        group.append(k)
        leader[k] = group[0]
    return groups.values()


class VectorWriter:
    """Writes groups of old steps on a new tape. Single constants and picks wait until read."""

    def __init__(self, steps: dict[int, Step], scalars: set[int], tape: Tape) -> None:
        self._steps, self._scalars, self.tape = steps, scalars, tape
        #: The new step that holds each old one, or `CONSTANT`.
        self._source: dict[int, int] = {0: 0}
        #: The entry of that step, if the old one is not all of it. For a constant, its value.
        self._entry: dict[int, float] = {}
        #: The length of each new step that stands for a group.
        self._lengths: dict[int, int] = {}

    def write(self, group: list[int]) -> None:
        steps, first = self._steps, group[0]
        operation, inputs, data = steps[first]
        if operation == "x":
            return
        if first in self._scalars and operation in ("constant", "pick"):
            sources = {i: self.read([i]) for i in {i for k in group for i in steps[k][1]}}
            for k in group:
                self._source[k] = sources[steps[k][1][0]] if inputs else CONSTANT
                self._entry[k] = steps[k][2][0].item()
        elif len(group) > 1:
            columns = zip(*(steps[k][1] for k in group), strict=True)
            operands = [column[:1] if len(set(column)) == 1 else column for column in columns]
            step = self.tape.write(operation, *map(self.read, operands))
            self._source.update(dict.fromkeys(group, step))
            self._entry.update(zip(group, range(len(group)), strict=True))
            self._lengths[step] = len(group)
        elif operation == "total":
            self._source[first] = self._total(inputs, data)
        elif operation == "join":
            self._source[first] = self.read(inputs)
        else:
            new_inputs = [self.read([i]) for i in inputs]
            self._source[first] = self.tape.write(operation, *new_inputs, data=data)

    def read(self, old: Sequence[int]) -> int:
        """The new step that holds these old ones, one after another."""
        parts = []
        for is_entry, run in groupby(old, self._entry.__contains__):
            if is_entry:
                parts.append(self._gathered(list(run)))
            else:
                parts += [self._source[k] for k in run]
        return self.tape.join(parts)

    def _gathered(self, old: list[int]) -> int:
        """The same for single entries: one pick from each source, and one to put them in order."""
        by_source = defaultdict(list)
        for i, k in enumerate(old):
            by_source[self._source[k]].append(i)
        parts = []
        for source, positions in by_source.items():
            entries = [self._entry[old[i]] for i in positions]
            if source == CONSTANT:
                parts.append(self.tape.constant(np.array(entries)))
            elif len(entries) == self._lengths.get(source) and entries == sorted(set(entries)):
                parts.append(source)
            else:
                parts.append(self.tape.pick(source, entries))
        joined, order = self.tape.join(parts), list(chain(*by_source.values()))
        return joined if order == sorted(order) else self.tape.pick(joined, np.argsort(order))

    def _total(self, terms: Sequence[int], operations: Sequence[str]) -> int:
        """The terms from one source are summed together, so that a sum of x stays a linear map."""
        alike = defaultdict(list)
        for k, operation in zip(terms, operations, strict=True):
            alike[operation, self._source[k]].append(k)
        total, *parts = [
            self.read(old) if len(old) == 1 else self.tape.write("sum", self.read(old))
            for old in alike.values()
        ]
        for (operation, _), part in zip(list(alike)[1:], parts, strict=True):
            total = self.tape.write(operation, total, part)
        return total
