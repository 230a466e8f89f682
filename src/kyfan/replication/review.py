"""One paper's published values, paired with what was computed and checked for completeness."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from kyfan._tables.groups import grouped
from kyfan.analysis.findings import Claim
from kyfan.replication.paper import (
    DASH,
    NO_CONVERGENCE,
    Paper,
    Published,
    read_expected_claims,
    read_published,
)
from kyfan.replication.patterns import with_remarks
from kyfan.replication.results import (
    Cell,
    Erratum,
    Flag,
    Key,
    Remark,
    Results,
    Rows,
    cell_name,
    load_results,
    row_name,
    run_of,
)
from kyfan.replication.verdicts import (
    DecoyScore,
    Judgement,
    SharedFit,
    fits,
    judge,
    judge_jointly,
    score,
)


@dataclass(frozen=True)
class Review:
    """A paper, its published values and our results. Tables, pages and reports all read this."""

    paper: Paper
    published: Sequence[Published]
    results: Sequence[Results]

    @classmethod
    def load(cls, paper: Paper, results: Path) -> "Review":
        """Gather what a paper's notebooks saved, each in its folder under `results`."""
        notebooks = [example.notebook for example in paper.examples]
        parts = [load_results(notebook, results / notebook) for notebook in notebooks]
        return cls(paper, read_published(paper), parts)

    @cached_property
    def cells(self) -> dict[Key, Cell]:
        """Our cells, with the values that were judged: see `judge` and `judge_jointly`."""
        return self._computed | {
            judgement.cell.key: judgement.cell for judgement in self.judgements
        }

    @cached_property
    def judgements(self) -> list[Judgement]:
        """The verdict on each published result. Take verdicts from here, and build no others."""
        return with_remarks(judge_jointly(self._judge_each(self._computed)))

    @cached_property
    def fits(self) -> list[SharedFit]:
        """For each omitted input that rows share, the choices that fit best."""
        return fits(self._judge_each(self._computed))

    @cached_property
    def decoys(self) -> list[DecoyScore]:
        """How each wrong method and wrong datum fares under the same rules."""
        scores = (
            score(
                decoy,
                judge_jointly(self._judge_each({c.key: c for c in decoy.cells})),
                self.judgements,
            )
            for part in self.results
            for decoy in part.decoys
        )
        return [found for found in scores if found.cells]

    @property
    def flags(self) -> list[Flag]:
        """Warnings for the top of a report, such as a run that ended far from any solution."""
        runs = grouped((one.published for one in self.judgements), lambda entry: run_of(entry.key))
        # A row that the paper prints as dashes needs no warning that it did not converge.
        dashed = {run for run, entries in runs.items() if all(e.text == DASH for e in entries)}
        return [flag for part in self.results for flag in part.flags if flag.run not in dashed]

    @property
    def remarks(self) -> list[Remark]:
        return [remark for part in self.results for remark in part.remarks]

    def dash(self, table: str) -> str:
        """Say what a dash means in a table, in words that follow "A dash means"."""
        return self.paper.dashes.get(table, NO_CONVERGENCE)

    @property
    def errata(self) -> list[Erratum]:
        return [erratum for part in self.results for erratum in part.errata]

    @property
    def claims(self) -> list[Claim]:
        return [claim for part in self.results for claim in part.claims]

    @property
    def assumptions(self) -> list[Claim]:
        return [item for part in self.results for item in part.assumptions]

    @property
    def figures(self) -> dict[str, bytes]:
        """The PNG file of each figure."""
        return {name: png for part in self.results for name, png in part.pictures.items()}

    @property
    def appendix(self) -> list[tuple[str, Rows]]:
        """The caption and the rows of each table of our own."""
        return [table for part in self.results for table in part.tables.values()]

    def touched(self, erratum: Erratum) -> str:
        """Name the published rows that an erratum touches."""
        parts, judged = [], [judgement.cell for judgement in self.judgements]
        for table, cells in grouped(judged, lambda cell: cell.table).items():
            rows = dict.fromkeys(cell.row for cell in cells if erratum.key in cell.errata)
            is_whole = len(rows) == len({cell.row for cell in cells}) > 1
            if rows:
                parts.append(f"Table {table}: {'every row' if is_whole else '; '.join(rows)}")
        return ". ".join(parts)

    def faults(self) -> list[str]:
        """List what stands in the way of judging: what is missing, doubled or unknown."""
        faults = [*self._cell_faults(), *self._errata_faults(), *self._file_faults()]
        return [f"{self.paper.key}, {fault}." for fault in faults]

    def surprises(self) -> list[str]:
        """List the cells that depart from the verdicts recorded with the published values."""
        return [
            f"{self.paper.key}, {cell_name(judgement.cell.key)}: {surprise}."
            for judgement in self.judgements
            if (surprise := judgement.surprise())
        ]

    def claim_surprises(self) -> list[str]:
        """List the claims that depart from their recorded verdicts, or that one side lacks."""
        expected = read_expected_claims(self.paper)
        found = {(claim.location, claim.claim): claim.verdict for claim in self.claims}
        return [
            f'{self.paper.key}, {key[0]}, claim "{key[1]}": expected '
            f"{expected.get(key) or 'no verdict yet'}, but got {found.get(key, 'no such claim')}."
            for key in expected | found
            if expected.get(key) != found.get(key)
        ]

    @cached_property
    def _computed(self) -> dict[Key, Cell]:
        return {cell.key: cell for part in self.results for cell in part.cells}

    def _judge_each(self, cells: dict[Key, Cell]) -> list[Judgement]:
        return [
            judge(entry, cells[entry.key], self.dash(entry.table))
            for entry in self.published
            if not entry.timing and entry.key in cells
        ]

    def _cell_faults(self) -> Iterator[str]:
        listed = Counter(entry.key for entry in self.published)
        computed = Counter(cell.key for part in self.results for cell in part.cells)
        for counts, verb in ((listed, "published"), (computed, "computed")):
            yield from (f"{cell_name(key)}: {verb} {n} times" for key, n in counts.items() if n > 1)
        for entry in self.published:
            if entry.key not in computed:
                yield f"{cell_name(entry.key)}: missing, since no notebook computed it"
            elif entry.timing != self.cells[entry.key].timing:
                yield f"{cell_name(entry.key)}: only one side marks it as a timing"
        for key, cell in self.cells.items():
            if key not in listed and not cell.timing:
                yield f"{cell_name(key)}: unknown, since the paper has no such cell"

    def _errata_faults(self) -> Iterator[str]:
        stated = Counter(erratum.key for erratum in self.errata)
        yield from (f'erratum "{key}": stated {n} times' for key, n in stated.items() if n > 1)
        labels = {erratum.key for erratum in self.errata if erratum.corrects == "label"}
        inputs = defaultdict(set)
        for cell in self.cells.values():
            for key in cell.errata:
                if key not in stated:
                    yield f'{cell_name(cell.key)}: lists the unknown erratum "{key}"'
            if not cell.timing:
                inputs[run_of(cell.key)].add(frozenset(cell.errata) - labels)
        for run, choices in inputs.items():
            if len(choices) > 1:
                yield f"{row_name(*run)}: its cells do not list the same input errata"

    def _file_faults(self) -> Iterator[str]:
        by_source = {part.source: part for part in self.results}
        for example in self.paper.examples:
            part = by_source[example.notebook]
            made = {*part.figures}, {*part.tables}
            for item in sorted(({*example.figures} - made[0]) | ({*example.tables} - made[1])):
                yield f'{example.notebook}: "{item}" is declared, but was not recorded'
            tables = {cell.table for cell in part.cells}
            if tables != {*example.replicates}:
                yield f"{example.notebook}: its Example must say replicates={tuple(sorted(tables))}"
