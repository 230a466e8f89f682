"""A paper's verdict in one line and in one paragraph, and its failed claims by weight.

Every count comes from the tables, so none can go stale.
"""

from kyfan._tables.text import counted, joined, listed
from kyfan.analysis.findings import CONFIRMING, WEIGHTS
from kyfan.replication.paper import Paper
from kyfan.replication.results import Rows
from kyfan.replication.summary import Tables, counts
from kyfan.replication.verdicts import AGREEING

#: What is at stake in a claim of each weight, as a heading over those that fail.
STAKES = {
    "theorem": "Theorems that are false as stated",
    "result": "Other results that fail",
    "proof step": "Steps of a proof that fail",
    "wording": "Statements that fail by a slip of wording",
}
OUR_QUESTIONS = "Our own questions (these fail too, but the paper does not claim them)"

# Each verdict that does not speak for a value, in the singular and the plural.
_NOT_AGREEING = {
    "differs": ("differs", "differ"),
    "inconclusive": ("cannot be tested", "cannot be tested"),
    "unchecked": ("was not checked", "were not checked"),
}


def one_line(tables: Tables, paper: Paper) -> str:
    """Say in one short sentence how a paper's theorem and its numbers fared."""
    theory = paper.theory_in_short or _theory(_rows(tables, "claims", paper))
    cells = _rows(tables, "verification", paper)
    agreeing = [row for row in cells if row["verdict"] in AGREEING]
    corrected = sum(bool(row["errata"]) for row in agreeing)
    if not cells:
        numbers = "it prints no numbers"
    else:
        verb = "agrees" if len(agreeing) == 1 else "agree"
        numbers = f"{len(agreeing)} of {counted(len(cells), 'number')} {verb}"
        if corrected:
            numbers += f", {'all' if corrected == len(agreeing) > 1 else corrected} after errata"
    return _sentence("; ".join(filter(None, [theory, numbers])))


def paragraph(tables: Tables, paper: Paper) -> str:
    """Say what a paper does, whether its theorem and its numbers stand, and on what condition."""
    theory = paper.theory or _sentence(_theory(_rows(tables, "claims", paper)))
    numbers = _numbers(_rows(tables, "verification", paper))
    return joined(paper.about, theory, numbers, paper.summary)


def without_ours(tables: Tables) -> Tables:
    """Leave our own questions out of the claims, so that no count holds them against a paper."""
    return {**tables, "claims": [row for row in tables["claims"] if row["source"] == "paper"]}


def failures(tables: Tables, paper: str) -> dict[str, Rows]:
    """Group a paper's failed claims under headings, the heaviest first and our own last."""
    groups: dict[str, Rows] = {STAKES[weight]: [] for weight in WEIGHTS} | {OUR_QUESTIONS: []}
    for row in tables["claims"]:
        if (row["paper"], row["verdict"]) == (paper, "fails"):
            groups[STAKES[row["weight"]] if row["source"] == "paper" else OUR_QUESTIONS].append(row)
    return {heading: rows for heading, rows in groups.items() if rows}


def _theory(every: Rows) -> str:
    claims = [row for row in every if row["source"] == "paper"]
    failed = [row for row in claims if row["verdict"] == "fails"]
    theorems = [row["location"] for row in failed if row["weight"] == "theorem"]
    false = list(dict.fromkeys(theorems))
    if false:
        confirmed = {row["location"] for row in every if row["verdict"] in CONFIRMING}
        # A paper's folder states the repair of "Theorem 1" at the location "Theorem 1, mended".
        can_be_mended = all(f"{name}, mended" in confirmed for name in false)
        mended = ", but can be mended" if can_be_mended else ""
        return f"{listed(false)} {'is' if len(false) == 1 else 'are'} false as stated{mended}"
    fail = "fails" if len(failed) == 1 else "fail"
    slips = sum(row["weight"] == "wording" for row in failed)
    if slips:
        fail += ", only in wording" if slips == len(failed) else f" ({slips} only in wording)"
    if any(row["weight"] == "theorem" for row in claims):
        other = f", though {len(failed)} of its other statements {fail}"
        return f"we found no counterexample to its theorems{other if failed else ''}"
    return f"we found that {len(failed)} of its statements {fail}" if failed else ""


def _numbers(cells: Rows) -> str:
    """Count the values that agree, and say how many of them take an erratum or only fit a range."""
    if not cells:
        return "It prints no numerical results."
    tally = counts(cells)
    agreeing = [row for row in cells if row["verdict"] in AGREEING]
    parts = [f"{len(agreeing) or 'none'} {'agree' if len(agreeing) > 1 else 'agrees'} with ours"]
    parts += [f"{tally[v]} {words[tally[v] > 1]}" for v, words in _NOT_AGREEING.items() if tally[v]]
    text = f"Of its {counted(len(cells), 'printed number')}, {listed(parts)}."

    def so_many(count: int, singular: str, plural: str) -> str:
        if count == 1:
            return f"1 {singular}"
        return f"{'all' if count == len(agreeing) else count} {plural}"

    conditions = []
    if corrected := sum(bool(row["errata"]) for row in agreeing):
        conditions.append(f"{so_many(corrected, 'needs', 'need')} an erratum first")
    if ranged := tally["consistent"]:
        conditions.append(f"{so_many(ranged, 'lies', 'lie')} only within an interval from our runs")
    if conditions:
        text += f" Of those that agree, {', and '.join(conditions)}."
    return text


def _rows(tables: Tables, name: str, paper: Paper) -> Rows:
    return [row for row in tables[name] if row["paper"] == paper.key]


def _sentence(words: str) -> str:
    return f"{words[0].upper()}{words[1:]}." if words else ""
