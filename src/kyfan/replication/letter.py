"""A letter to a paper's authors: numbered points in order of weight, what held, and what is open.

It only puts a `Review` into words, and no sentence may be stronger than the verdict behind it.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum, auto
from typing import NamedTuple

from kyfan._tables.groups import grouped
from kyfan._tables.tabular import Tabular, markdown_text
from kyfan._tables.text import counted, joined, listed
from kyfan.analysis.findings import Claim, Verdict
from kyfan.analysis.trial import COUNTS
from kyfan.replication.layout import ShownCell, grids
from kyfan.replication.patterns import common_differences, not_as_rounded
from kyfan.replication.results import Erratum, run_of
from kyfan.replication.review import Review
from kyfan.replication.typeset import label
from kyfan.replication.variants import is_coordinate
from kyfan.replication.verdicts import AGREEING, CellVerdict, Judgement

#: The most values that one point lists, and the most runs that it describes.
MOST_VALUES, MOST_RUNS = 12, 3


class Rank(IntEnum):
    """What a point is about, the weightiest first."""

    THEOREM = auto()
    RESULT = auto()
    OUTSIDE_THE_THEOREM = auto()
    PROOF_STEP = auto()
    TABLE = auto()
    COMPARISON = auto()
    WRONG_INPUT = auto()
    FAR_FROM_A_SOLUTION = auto()
    OMISSION = auto()
    WORDING = auto()
    OUR_QUESTION = auto()


@dataclass(frozen=True)
class Comment:
    """One numbered point, in plain text.

    `values` follows the statement as a table, and `reasons` follow the evidence as a list.
    """

    rank: Rank
    location: str
    title: str
    statement: str
    evidence: str
    request: str
    values: Tabular | None = None
    reasons: Sequence[str] = ()

    def markdown(self, number: int) -> str:
        blocks = [
            f"### {number}. {markdown_text(f'{self.location}: {self.title}')}",
            markdown_text(self.statement),
        ]
        if self.values:
            blocks.append(self.values.markdown().strip())
        if self.evidence or self.reasons:
            blocks.append(joined("**Evidence.**", markdown_text(self.evidence)))
        if self.reasons:
            blocks.append(_bullets(self.reasons))
        return "\n\n".join([*blocks, f"**Request.** {markdown_text(self.request)}"])


def letter(review: Review) -> str:
    """Return the letter as Markdown."""
    points = sorted(_points(review), key=lambda point: point.rank)
    opening = (
        "We implemented the examples from the text of the paper, and checked by computation the "
        "numbers and statements that are named below."
    )
    if points:
        opening += (
            " Our points come in order of weight, and what held follows them. Wherever our result "
            "is not yours, the cause may lie in our reading, and we would be glad to be corrected."
        )
    else:
        opening += " These checks leave us with nothing to ask."
    if any(claim.kind == "assumption" and claim.passed is False for claim in review.claims):
        opening += (
            " Where the problem is given by an operator F, we write f(x, y) for ⟨F(x), y − x⟩."
        )
    blocks = [f"# Comments on “{markdown_text(review.paper.title)}”", "Dear authors,", opening]
    if points:
        blocks += ["## Points", *(point.markdown(n) for n, point in enumerate(points, start=1))]
    blocks += ["## What was checked and held", *(list(_held(review)) or ["Nothing was confirmed."])]
    blocks += ["## What was not checked", _bullets(_open(review))]
    return "\n\n".join(blocks) + "\n"


def _points(review: Review) -> Iterator[Comment]:
    # The rest of the diagnosis tests properties that the authors never asserted.
    conditions = [claim for claim in review.assumptions if claim.kind == "condition"]
    for claim in (*review.claims, *conditions):
        if claim.verdict == Verdict.FAILS:
            yield _failed_claim(claim, review.claims)
    shown = {entry.cell.key: entry for grid in grids(review) for entry in grid.entries}
    for table, judgements in _by_table(review.judgements).items():
        differing = [one for one in judgements if one.verdict == CellVerdict.DIFFERS]
        if differing:
            yield _differing_table(table, judgements, [shown[one.cell.key] for one in differing])
    for remark in review.remarks:
        if remark.request:
            yield Comment(
                Rank.COMPARISON, remark.location, remark.title, remark.text, "", remark.request
            )
    yield from (_erratum(erratum, review) for erratum in review.errata)
    yield from _far_runs(review)
    yield from _omissions(review)


class Phrasing(NamedTuple):
    """How one kind of failed claim is put. `lead` comes before its words, and `scope` after."""

    rank: Rank
    title: str
    request: str
    lead: str = "Our check contradicts this statement:"
    scope: str = ""


#: A false statement of the paper, by its weight.
_STATEMENTS = {
    "theorem": Phrasing(
        Rank.THEOREM,
        "a counterexample to the statement as printed",
        "Please check the counterexample, and amend the hypotheses or the conclusion.",
    ),
    "result": Phrasing(
        Rank.RESULT,
        "our check gives another outcome",
        "Please check this, and correct or qualify the statement.",
    ),
    "proof step": Phrasing(
        Rank.PROOF_STEP,
        "a gap in the proof",
        "Please repair this step, or add the hypothesis that it needs.",
        scope="This concerns the argument, and does not by itself refute the result.",
    ),
    "wording": Phrasing(Rank.WORDING, "a matter of wording", "Please adjust the wording."),
}
_ASSUMPTION = Phrasing(
    Rank.OUTSIDE_THE_THEOREM,
    "the example lacks an assumed property",
    "Please amend the example or what is said of it, or say that it goes beyond the theory.",
    "We checked a property that is assumed of this example, and it does not hold:",
    "So a theorem that needs it does not cover the example. This is no objection to the theorem.",
)
_CONDITION = Phrasing(
    Rank.OUTSIDE_THE_THEOREM,
    "the experiments do not meet this condition",
    "Please repeat the runs with parameters that meet the condition, weaken it if the proof "
    "allows, or say that the runs go beyond the theory.",
    "A choice that is made in the experiments does not meet a condition of the paper:",
    "So a theorem that needs it does not cover those runs. This is no objection to the theorem, "
    "and the method may well converge there.",
)
_OUR_QUESTION = Phrasing(
    Rank.OUR_QUESTION,
    "a question of our own",
    "No correction is needed, though a remark might help readers.",
    "We asked whether the following is true, and it is not:",
    "We do not count this against the paper.",
)
_OUR_CONDITION = Phrasing(
    Rank.OUR_QUESTION,
    "parameters outside the method's usual theory",
    "Please say which result covers these parameters.",
    "We asked whether the following is true, and it is not:",
    "The paper may rest on another result, so this need be no error.",
)
#: What may be said of a repair with each verdict.
_SUPPORT = {
    Verdict.HOLDS: "which our computation confirms",
    Verdict.SUPPORTED: "to which we found no counterexample",
}


def _phrasing(claim: Claim) -> Phrasing:
    if claim.source == "ours":
        return _OUR_CONDITION if claim.kind == "condition" else _OUR_QUESTION
    if claim.kind == "statement":
        return _STATEMENTS[claim.weight]
    return _CONDITION if claim.kind == "condition" else _ASSUMPTION


def _failed_claim(claim: Claim, claims: Sequence[Claim]) -> Comment:
    phrasing = _phrasing(claim)
    finding = claim.claim if claim.is_finding else f"{phrasing.lead} “{claim.claim}”"
    # The repair of "Theorem 1" is stated at the location "Theorem 1, mended".
    repairs = [
        f"A possible repair, {_SUPPORT[other.verdict]}: {other.claim}"
        for other in claims
        if other.location == f"{claim.location}, mended" and other.passed
    ]
    return Comment(
        phrasing.rank,
        claim.location,
        phrasing.title,
        joined(finding, phrasing.scope),
        claim.evidence,
        joined(phrasing.request, *repairs),
    )


def _differing_table(
    table: str, judgements: Sequence[Judgement], differing: Sequence[ShownCell]
) -> Comment:
    agreeing = sum(one.verdict in AGREEING for one in judgements)
    these, them = ("this value", "it") if len(differing) == 1 else ("these values", "them")
    if agreeing:
        statement = (
            f"Our runs agree with {agreeing} of the {agreeing + len(differing)} values that we "
            f"could test in Table {table}, but not with {these}. That says only that we did not "
            f"obtain {them}."
        )
    else:
        statement = (
            f"Our runs do not give {these}, and we could confirm no other value of Table {table}. "
            "So the experiment may have a setting that we missed."
        )
    if len(differing) > MOST_VALUES:
        statement += f" The first {MOST_VALUES} are listed."
    request = "The code, or any setting that the text leaves out, would let us find the cause."
    # Where we had to guess an input, the guess is the first suspect.
    if not all(entry.cell.omitted for entry in differing):
        request = f"Please check {these}. {request}"
    return Comment(
        Rank.TABLE,
        f"Table {table}",
        f"{counted(len(differing), 'value')} that we did not obtain",
        statement,
        joined(*_circumstances(judgements, differing)),
        request,
        _values(differing[:MOST_VALUES]),
        _separate_reasons(judgements)[:MOST_VALUES],
    )


def _circumstances(
    judgements: Sequence[Judgement], differing: Sequence[ShownCell]
) -> Iterator[str]:
    """Yield what the differing values of a table have in common, and what ours rest on."""
    yield from (pattern.sentence for pattern in common_differences(judgements))
    cells = [entry.cell for entry in differing]
    if any(cell.errata for cell in cells):
        yield "Our runs apply the corrections that we propose in other points."
    omitted = _distinct(cell.omitted for cell in cells)
    if omitted:
        yield f"We had to supply what we did not find in the paper: {'; '.join(omitted)}."
    extents = _distinct(entry.cell.extent for entry in differing if entry.range)
    if extents:
        chance = " A correct value can fall outside it, so this alone is no sign of an error."
        yield f"Our interval is {' or '.join(extents)}.{chance if omitted else ''}"
    reasons = _by_reason(judgements)
    if len(reasons) == 1:
        yield from reasons


def _by_reason(judgements: Sequence[Judgement]) -> dict[str, list[Judgement]]:
    """Group the differing values by what we found for them, which may be nothing."""
    differing = (one for one in judgements if one.verdict == CellVerdict.DIFFERS)
    return grouped(differing, lambda one: joined(one.cell.reason, one.published.note))


def _separate_reasons(judgements: Sequence[Judgement]) -> list[str]:
    """List each reason after the values that it concerns, unless all have the same one."""
    groups = _by_reason(judgements)
    if len(groups) == 1:
        return []
    differing = [one for group in groups.values() for one in group]
    return [f"{_which(group, differing)}: {reason}" for reason, group in groups.items() if reason]


def _which(some: Sequence[Judgement], table: Sequence[Judgement]) -> str:
    """Name some of a table's values: by the cases or rows that they fill, or else by a count."""
    cases, row_names = {one.cell.case for one in some}, {one.cell.row for one in some}
    count, rows = counted(len(some), "value"), _distinct(label(one.cell.row) for one in some)
    under = _distinct(label(one.published.case_name) for one in some)
    if len(some) == 1:
        return " under ".join([*rows, *under])
    if under and len(some) == sum(one.cell.case in cases for one in table) < len(table):
        return f"the {count} under {listed(under)}"
    if len(some) == sum(one.cell.row in row_names for one in table):
        return listed(rows)
    if len(under) == 1:
        return f"{count} of {listed(rows)} under {under[0]}"
    return f"{count} of {listed(rows)}"


def _values(entries: Sequence[ShownCell]) -> Tabular:
    records = [
        {
            "Row": label(entry.cell.row),
            "Case": label(entry.published.case_name),
            "Column": label(entry.published.heading or entry.cell.column),
            "Printed": entry.theirs if entry.published.value.is_finite() else "a dash",
            "Ours": entry.ours if entry.cell.computed < float("inf") else "no convergence",
            "Our interval": entry.range,
        }
        for entry in entries
        if entry.published
    ]
    used = [column for column in records[0] if any(record[column] for record in records)]
    return Tabular.from_records(records, used)


def _erratum(erratum: Erratum, review: Review) -> Comment:
    printed, reading = _with_full_stop(erratum.printed), _with_full_stop(erratum.reading)
    statement = f"The paper has: {printed} We read: {reading}"
    tables = _distinct(
        one.cell.table for one in review.judgements if erratum.key in one.cell.errata
    )
    if tables:
        statement += f" Our check of {_tables(tables)} relies on this reading."
    changes_results = bool(tables) and erratum.corrects == "input"
    return Comment(
        Rank.WRONG_INPUT if changes_results else Rank.WORDING,
        erratum.location,
        "the runs seem to use another input" if changes_results else "a probable slip",
        statement,
        erratum.evidence,
        "Please confirm our reading and correct the text, or tell us what was meant.",
    )


def _far_runs(review: Review) -> Iterator[Comment]:
    """Yield a point for each table with runs that end far from a solution.

    Only runs with a printed count or point are raised, since a printed error shows the distance.
    """
    presented = {
        run_of(one.cell.key)
        for one in review.judgements
        if one.cell.column in COUNTS or is_coordinate(one.cell.column)
    }
    raised = (flag for flag in review.flags if flag.run in presented)
    for table, flags in grouped(raised, lambda flag: flag.table).items():
        yield Comment(
            Rank.FAR_FROM_A_SOLUTION,
            f"Table {table}",
            f"{counted(len(flags), 'run')} of ours ended far from a solution",
            "With the paper's rule for ending a run, as we read it, the last point is not always "
            "near a solution. A reader may take the entries of such a run for those of a solved "
            "problem.",
            joined(*(label(flag.text) for flag in flags[:MOST_RUNS])),
            "Please report the error or a residual at the end of each run.",
        )


def _omissions(review: Review) -> Iterator[Comment]:
    guessed = (one.cell for one in review.judgements if one.cell.omitted)
    for omitted, cells in grouped(guessed, lambda cell: cell.omitted).items():
        shared = {cell.shared for cell in cells}
        yield Comment(
            Rank.OMISSION,
            _tables(_distinct(cell.table for cell in cells)),
            "an input that we did not find",
            f"The paper does not seem to give {omitted}. So we could compare "
            f"{counted(len(cells), 'value')} only with runs under choices of our own.",
            joined(*(fit.sentence for fit in review.fits if fit.shared in shared)),
            "Please state what was used, so that readers can repeat the runs. If it was random, "
            "please give the distribution and the seed.",
        )


def _held(review: Review) -> Iterator[str]:
    """Yield the blocks on values that agree, comparisons that held and confirmed claims."""
    tables = _by_table(review.judgements)
    lines = [_agreement(table, judgements, review) for table, judgements in tables.items()]
    lines += [remark.text for remark in review.remarks if not remark.request]
    if any(lines):
        yield _bullets(filter(None, lines))
    headings = {
        Verdict.HOLDS: "An exact computation confirms these, for the cases that it covers:",
        Verdict.SUPPORTED: "Numerical checks support these, which is no proof:",
    }
    for verdict, heading in headings.items():
        claims = [c for c in review.claims if c.verdict == verdict and c.source == "paper"]
        if claims:
            yield heading
            yield _bullets(_distinct(f"{claim.location}: {claim.claim}" for claim in claims))


def _agreement(table: str, judgements: Sequence[Judgement], review: Review) -> str:
    """Say how many values of a table agree, on what terms, and how little that may show."""
    agreeing = [one for one in judgements if one.verdict in AGREEING]
    if not agreeing:
        return ""
    tally = Counter(map(_terms, agreeing))
    if len(tally) == 1:
        how = f", {min(tally)}"
    else:
        how = f": {'; '.join(f'{count} {terms}' for terms, count in tally.items())}"
    tested = len(agreeing) + sum(one.verdict == CellVerdict.DIFFERS for one in judgements)
    if len(agreeing) < tested:
        share = f"{len(agreeing)} of the {tested} values"
    else:
        share = "the one value" if tested == 1 else f"all {tested} values"
    sentences = [f"In Table {table}, our runs agree with {share} that we could test{how}."]
    loose = len(list(not_as_rounded(judgements)))
    if loose:
        sentences.append(f"In {counted(loose, 'value')}, ours rounds to another last digit.")
    scores = [score for score in review.decoys if score.table == table]
    weak = [score.decoy for score in scores if score.is_weak]
    if weak:
        sentences.append(
            f"This is weak evidence, since as many agree after a deliberate mistake ({weak[0]})."
        )
    return joined(*sentences)


def _terms(agreeing: Judgement) -> str:
    """Say on what terms a value agrees."""
    cell = agreeing.cell
    if agreeing.verdict == CellVerdict.REPRODUCED:
        return "with the paper as printed"
    if agreeing.verdict == CellVerdict.CORRECTED:
        return "after our corrections"
    cause = "an omitted input" if cell.omitted else cell.moved_by
    within = f"only within the interval that {cause} leaves open"
    return f"after our corrections, and {within}" if cell.errata else within


def _open(review: Review) -> Iterator[str]:
    """Yield a line on each thing that was skipped, or tried and not settled."""
    unsettled = CellVerdict.UNCHECKED, CellVerdict.INCONCLUSIVE
    for table, judgements in _by_table(review.judgements).items():
        left = (one for one in judgements if one.verdict in unsettled)
        for reason, group in grouped(left, _why_unsettled).items():
            yield f"In Table {table}, {_which(group, judgements)}: {reason}"
        spreads = [one.published for one in judgements if one.published.spread]
        if spreads:
            yield (
                f"In Table {table}, what is printed after {counted(len(spreads), 'value')}, such "
                f"as the “{spreads[0].spread}” after {spreads[0].text}."
            )
    for claim in review.claims:
        if claim.verdict == Verdict.UNDECIDED and claim.source == "paper":
            yield f"{claim.location}: we could not settle “{claim.claim}” {claim.evidence}"
    if any(entry.timing for entry in review.published):
        yield "The computing times, which depend on the machine."
    yield (
        "The proofs, tables, figures and examples, except as far as they are named above. This "
        "letter does not judge novelty or presentation."
    )


def _why_unsettled(judgement: Judgement) -> str:
    if judgement.cell.skipped:
        return _with_full_stop(judgement.cell.skipped)
    return "our runs do not contradict the paper, but vary too much to confirm it."


def _by_table(judgements: Sequence[Judgement]) -> dict[str, list[Judgement]]:
    return grouped(judgements, lambda one: one.cell.table)


def _tables(numbers: Sequence[str]) -> str:
    return f"{'Table' if len(numbers) == 1 else 'Tables'} {listed(numbers)}"


def _distinct(texts: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(filter(None, texts)))


def _with_full_stop(text: str) -> str:
    return f"{text.strip().rstrip('.')}."


def _bullets(lines: Iterable[str]) -> str:
    return "\n".join(f"- {markdown_text(line)}" for line in lines)
