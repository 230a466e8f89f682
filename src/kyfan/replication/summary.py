"""Counts of verdicts, as a table for the terminal and as plain words."""

from collections import Counter
from collections.abc import Mapping, Sequence

from kyfan._tables.groups import grouped
from kyfan._tables.tabular import Tabular
from kyfan._tables.text import counted, joined, listed
from kyfan.analysis.findings import CONFIRMING
from kyfan.replication.paper import Paper
from kyfan.replication.results import Rows
from kyfan.replication.review import Review
from kyfan.replication.verdicts import CLAIM_MEANINGS, MEANINGS

Tables = Mapping[str, Rows]

# Each verdict as a predicate, in the singular and the plural.
_PHRASES = {
    "reproduced": ("is reproduced as printed", "are reproduced as printed"),
    "corrected": ("agrees once errata are applied", "agree once errata are applied"),
    "consistent": ("is consistent with our runs", "are consistent with our runs"),
    "inconclusive": ("is inconclusive", "are inconclusive"),
    "differs": ("differs from ours", "differ from ours"),
    "unchecked": ("was not checked", "were not checked"),
    "holds": ("holds", "hold"),
    "supported": ("is supported by a search", "are supported by a search"),
    "undecided": ("is undecided", "are undecided"),
    "fails": ("fails", "fail"),
}


def counts(rows: Rows, paper: str | None = None) -> Counter[str]:
    """Count the verdicts in a table, for one paper or for all."""
    return Counter(row["verdict"] for row in rows if paper in (None, row["paper"]))


def count_table(papers: Sequence[Paper], tables: Tables) -> list[list[str]]:
    """Return a header, then the count of each verdict for each published table and in all."""
    authors = {paper.key: f"{paper.authors}, " if len(papers) > 1 else "" for paper in papers}
    groups = grouped(
        tables["verification"], lambda row: f"{authors[row['paper']]}Table {row['table']}"
    )
    if len(groups) > 1:
        groups["All"] = tables["verification"]
    return [["Published table", "results", *MEANINGS]] + [
        [label, str(len(rows)), *(str(counts(rows)[verdict]) for verdict in MEANINGS)]
        for label, rows in groups.items()
    ]


def in_words(tables: Tables, paper: str | None = None) -> str:
    """Say how the published results and the claims fared."""
    rows = [row for row in tables["verification"] if paper in (None, row["paper"])]
    results = _how_they_fared(counts(rows), "published result", list(MEANINGS))
    results = joined(results, _errata_needed(rows), _tables_that_differ(rows))
    claims = _claims([row for row in tables["claims"] if paper in (None, row["paper"])])
    return f"{results or 'The paper publishes no numerical results.'} {claims}".strip()


def overview(papers: Sequence[Paper], tables: Tables) -> str:
    """Return the short summary with which a run ends."""
    claims = _claims(tables["claims"])
    header, *rows = count_table(papers, tables)
    notes = joined(_errata_needed(tables["verification"]), claims)
    return f"{Tabular(header, rows).text()}\n\n{notes}".strip()


def warnings(review: Review) -> list[list[str]]:
    """Return three groups of lines: flagged runs, fits of shared inputs, and decoys that fit."""
    flags = [f"Warning: {flag.text}" for flag in review.flags]
    if len(flags) > 10:
        flags[10:] = [f"The report has {len(flags) - 10} more such runs."]
    weak = [score for score in review.decoys if score.is_weak]
    fits = [fit.sentence for fit in review.fits]
    return [flags, fits, [f"Table {score.table}: {score.sentence}" for score in weak]]


def _errata_needed(rows: Rows) -> str:
    """Say how many of the consistent values took an erratum, which their verdict does not show."""
    count = sum(row["verdict"] == "consistent" and bool(row["errata"]) for row in rows)
    if not count:
        return ""
    return (
        f"Of the consistent values, {count} {'needs' if count == 1 else 'need'} an erratum first."
    )


def _tables_that_differ(rows: Rows) -> str:
    tally = Counter(row["table"] for row in rows if row["verdict"] == "differs")
    if not tally:
        return ""
    if len(tally) == 1:
        return f"What differs is in Table {min(tally)}."
    return f"What differs is in {listed([f'Table {t} ({n})' for t, n in tally.items()])}."


def _claims(rows: Rows) -> str:
    """Count a paper's claims, our own questions, and the confirmed claims with no control."""
    theirs = [row for row in rows if row.get("source") != "ours"]
    sentences = [_how_they_fared(counts(theirs), "checked claim", list(CLAIM_MEANINGS))]
    ours = len(rows) - len(theirs)
    if ours:
        sentences.append(f"That leaves out {counted(ours, 'question')} of our own.")
    confirmed = [row for row in rows if row["verdict"] in CONFIRMING]
    uncontrolled = sum(not row.get("control") for row in confirmed)
    if uncontrolled:
        sentences.append(f"No control backs {counted(uncontrolled, 'confirmed claim')}.")
    return joined(*sentences)


def _how_they_fared(tally: Counter[str], noun: str, order: list[str]) -> str:
    total = tally.total()
    if total <= 1:
        return "".join(f"The one {noun} {_PHRASES[verdict][0]}." for verdict in tally)
    if len(tally) == 1:
        return f"{'Both' if total == 2 else f'All {total}'} {noun}s {_PHRASES[min(tally)][1]}."
    parts = [f"{tally[v]} {_PHRASES[v][tally[v] > 1]}" for v in order if tally[v]]
    return f"Of {total} {noun}s, {listed(parts)}."
