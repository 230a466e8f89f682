"""Read a table that was copied out of a PDF, where a space separates both words and columns.

The manuscript's own labels show where a label ends, and the count of values shows which heading
each stands under. A table that is still ambiguous is refused.
"""

import re
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import islice, product
from typing import NamedTuple

from kyfan._tables.text import quoted
from kyfan.replication.printed_labels import (
    CASE,
    COLUMN,
    DASHES,
    KINDS,
    PLUS_MINUS,
    ROW,
    Labels,
    Sheet,
    Value,
    is_value,
    spelling,
)

#: The most words in one line of a heading that is printed on two.
TIER_WORDS = 12

Cases = tuple[str, ...]


#: The most words in a label, and on a line.
LABEL_WORDS, LINE_WORDS = 24, 600
_SIGN = rf"[+{DASHES}-]"
_TIMES_TEN = rf" ?[×·⋅] ?10(?: ?\^)?(?: ?{_SIGN} ?\d)?\S*"
_WORD = rf"(?:\S*[\d.] ?[eE] ?{_SIGN} ?\d\S*|\S*\d{_TIMES_TEN}|\S+)"
# Brackets after a value hold its spread, unless a comma shows them to be a point of their own.
_VALUE = re.compile(
    rf"[(\[][^()\[\]]*[)\]](?:{_TIMES_TEN}|\S*)"
    rf"|{_WORD}(?: {PLUS_MINUS} ?{_WORD}|(?<=[\d.]) [(\[][^()\[\],;]*[)\]](?!\S))?"
)
#: The usual headings of the column of labels, in a table's top left corner.
_CORNER = re.compile(
    r"(?i)(?:(?:algo\w*|alg|methods?|schemes?|cases?|rows?|iter\w*|[a-z])\.?(?: |$))*"
)
_ADVICE = "Give each row one line, as pdftotext -layout does, or part the cells with tabs."


class Words(NamedTuple):
    """A line of text, with its number."""

    number: int
    words: list[str]

    @property
    def text(self) -> str:
        return " ".join(self.words)


class SplitLine(NamedTuple):
    """One way to split a line: the name of each kind that its labels give, and then its values."""

    names: dict[str, str]
    values: list[str]


class Heading(NamedTuple):
    """A label in a header, as printed, and the name that the manuscript gives it."""

    line: int
    text: str
    name: str


HeaderRows = dict[str, list[Heading]]


def read_pasted(sheet: Sheet, labels: Labels) -> Iterator[Value]:
    """Yield every value. A header that comes again below some rows starts a new grid."""
    above: list[Words] = []
    tiers: HeaderRows = {}
    left: dict[str, str] = {}
    corner = ""
    for line in _lines(sheet, labels):
        splits = [split for split in _splits(line.words, labels) if split.values]
        if not splits or (not tiers and _is_numeric_header(line, labels)):
            above.append(line)
            continue
        kinds = set(splits[0].names)
        titles = [found for other in above if (found := _title(other, labels))]
        if not tiers or any(len(_headings(other, labels, KINDS)[2]) > 1 for other in above):
            tiers, left = _header(sheet, above, line, splits, labels), {}
            corners = [_headings(other, labels, KINDS)[1] for other in above]
            corner = next((text for text in corners if text and _CORNER.fullmatch(text)), "")
        else:
            for other in above:
                _refuse_a_row(sheet, other, labels, kinds)
            left |= {kind: name for title in titles for kind, name in title.items()}
        above, count = [], max(map(len, tiers.values()))
        fitting = [split for split in splits if len(split.values) == count]
        if not fitting:
            raise sheet.error(
                line.number,
                f"the values {quoted(' '.join(splits[0].values))} are {len(splits[0].values)}, "
                f"for {count} columns, so it is not clear where each belongs. {_ADVICE}",
            )
        left |= min(fitting, key=lambda split: len(split.names.keys() & tiers)).names
        for place, text in enumerate(fitting[0].values):
            over = {kind: tier[place * len(tier) // count] for kind, tier in tiers.items()}
            names = {kind: heading.name for kind, heading in over.items()} | left
            headings = tuple(top.text for top in over.values())
            yield Value(line.number, names, headings, text, corner=corner)
    for line in above:
        _refuse_a_row(sheet, line, labels, set(left), least=1 if tiers else 2)


def _lines(sheet: Sheet, labels: Labels) -> list[Words]:
    """Rejoin the lines that a PDF viewer broke: inside a label, after it, or after each value."""
    lines: list[Words] = []
    collecting = False
    for line in _unstacked(sheet, labels):
        words = line.words
        values = _values(words)
        unlabelled = len(values) == 1 or (values and not any(_splits(words, labels)))
        if lines and ((collecting and unlabelled) or _is_wrapped(lines[-1].words, words, labels)):
            lines[-1].words.extend(words)
            collecting = len(values) == 1 or bool(labels.kinds(lines[-1].text))
        else:
            lines.append(Words(line.number, words))
            collecting = not values and bool(labels.kinds(line.text))
        if len(lines[-1].words) > LINE_WORDS:
            raise sheet.error(line.number, f"a row has more than {LINE_WORDS} words. {_ADVICE}")
    return lines


def _unstacked(sheet: Sheet, labels: Labels) -> list[Words]:
    """Make one line of two that print the cases in tiers."""
    lines: list[Words] = []
    for line in (Words(line.number, line.text.split()) for line in sheet.lines):
        pair = [other.words for other in (*lines[-1:], line) if len(other.words) <= LINE_WORDS]
        pairs = product(*map(_past_the_corner, pair)) if len(pair) == 2 else ()
        ways = next(
            filter(None, (_stacked_cases(upper, lower, labels) for upper, lower in pairs)), []
        )
        if len(ways) > 1:
            cause = "it is not clear which of these headings stand under which of the line above."
            raise sheet.error(line.number, f"{cause} Part the cells with tabs.")
        lines.append(Words(lines.pop().number, " ".join(ways[0]).split()) if ways else line)
    return lines


def _past_the_corner(words: list[str]) -> list[list[str]]:
    """Return the line with and without the words that head the labels at the left."""
    return [words[n:] for n in range(3) if words[n:] and _CORNER.fullmatch(" ".join(words[:n]))]


def _is_wrapped(before: list[str], after: list[str], labels: Labels) -> bool:
    """Whether a label begins on one line and ends on the next, which begins with no other."""
    counts = range(1, LABEL_WORDS // 2)
    starts = {" ".join(after[:count]) for count in counts}
    ends = {" ".join(before[-count:]) for count in counts}
    across = (f"{end} {start}" for end, start in product(ends, starts))
    return not any(map(labels.kinds, starts)) and any(map(labels.kinds, across))


def _values(words: Sequence[str]) -> list[str]:
    """Return the values that these words make, or none unless all of them do."""
    parts = _VALUE.findall(" ".join(words))
    return parts if all(map(is_value, parts)) else []


def _splits(words: list[str], labels: Labels, kinds: Sequence[str] = KINDS) -> Iterator[SplitLine]:
    """Yield each way to read words as labels of different kinds and values, the longest first."""
    for end in range(min(len(words), LABEL_WORDS), 0, -1):
        for kind in kinds:
            name = labels.find(kind, " ".join(words[:end]))
            if name is not None:
                values = _values(words[end:])
                if values or end == len(words):
                    yield SplitLine({kind: name}, values)
                for rest in _splits(words[end:], labels, [k for k in kinds if k != kind]):
                    yield SplitLine({kind: name} | rest.names, rest.values)


def _title(line: Words, labels: Labels) -> dict[str, str]:
    """Return the names on a line that holds nothing else."""
    return next((found.names for found in _splits(line.words, labels) if not found.values), {})


def _is_numeric_header(line: Words, labels: Labels) -> bool:
    _, corner, headings = _headings(line, labels, KINDS)
    return not corner and len(headings) > 1


def _headings(line: Words, labels: Labels, kinds: Sequence[str]) -> tuple[str, str, list[Heading]]:
    """Return the kind of the labels that end a line, the words before them, and those labels."""
    words, best = line.words, ("", len(line.words), list[Heading]())
    for kind in kinds:
        rests: dict[int, list[Heading]] = {len(words): []}
        for start in reversed(range(len(words))):
            for end in [end for end in rests if end - start <= LABEL_WORDS]:
                text = " ".join(words[start:end])
                name = labels.find(kind, text)
                if name is not None:
                    rests[start] = [Heading(line.number, text, name), *rests[end]]
                    break
        if min(rests) < best[1]:
            best = kind, min(rests), rests[min(rests)]
    return best[0], " ".join(words[: best[1]]), best[2]


def _header(
    sheet: Sheet, above: list[Words], first: Words, splits: list[SplitLine], labels: Labels
) -> HeaderRows:
    """Read the header above the `first` row. Only one of that row's `splits` may fit it."""
    if above and splits[0].names.keys() == _title(above[-1], labels).keys():
        _refuse_a_row(sheet, above[-1], labels, set(splits[0].names))
    fitting: dict[int, HeaderRows] = {}
    faults = []
    for split in splits:
        kinds = [kind for kind in (COLUMN, CASE, ROW) if kind not in split.names]
        tiers: HeaderRows = {}
        unread = []
        for line in above:
            kind, corner, headings = _headings(line, labels, kinds)
            if headings and _ends_before(corner, kind, headings):
                tiers.setdefault(kind, []).extend(headings)
            else:
                unread.append(line)
        fault = _header_fault(tiers, first, len(split.values), labels, kinds)
        if fault:
            faults.append(_unknown_words(above, labels, kinds) or fault)
            continue
        top = min(tier[0].line for tier in tiers.values())
        for line in unread:
            if line.number > top:
                _refuse_a_row(sheet, line, labels, set(split.names))
        outer_first = dict(sorted(tiers.items(), key=lambda item: len(item[1])))
        fitting.setdefault(len(split.values), outer_first)
    if len(fitting) > 1:
        raise sheet.error(first.number, f"it is not clear where the label ends. {_ADVICE}")
    if not fitting:
        raise sheet.error(*faults[0])
    return fitting.popitem()[1]


def _ends_before(corner: str, kind: str, headings: list[Heading]) -> bool:
    """Whether the first heading starts where it seems to, after the words `corner`.

    It does not if those words are a caption, or part of a heading such as "squared error".
    """
    again = any(other.name == headings[0].name for other in headings[1:])
    return bool(_CORNER.fullmatch(corner)) or again or (kind != COLUMN and len(headings) > 1)


def _header_fault(
    tiers: HeaderRows, first: Words, count: int, labels: Labels, kinds: Sequence[str]
) -> tuple[int, str] | None:
    """Say where and why these headings do not settle the place of each of `count` values."""
    missing = [kind for kind in kinds if kind not in tiers and len(labels.names[kind]) > 1]
    if missing or not tiers:
        return first.number, labels.unnamed((missing or [COLUMN])[0])
    inner, *outers = sorted(tiers.values(), key=len, reverse=True)
    if len(inner) != count:
        return first.number, (
            f"there are {count} values after the label, for the {len(inner)} headings from "
            f"line {inner[0].line}, so it is not clear where each belongs. {_ADVICE}"
        )
    names = [heading.name for heading in inner]
    for outer in outers:
        size = count // len(outer)
        alike = len(set(names[::size])) == 1 or len(set(names[size - 1 :: size])) == 1
        groups = [names[start : start + size] for start in range(0, count, size)]
        distinct = all(len(set(group)) == size for group in groups) or len(outer) == 1
        if count % len(outer) or not distinct or not (alike or size == 1):
            uppers = " and which under ".join(quoted(top.text) for top in outer[:2])
            return outer[0].line, (
                f"it is not clear which of the {count} columns on line {inner[0].line} stand "
                f"under {uppers}. {_ADVICE}"
            )
    return None


def _unknown_words(
    above: list[Words], labels: Labels, kinds: Sequence[str]
) -> tuple[int, str] | None:
    """Return the line and a message for the lowest words in a header that are no known label."""
    for line in reversed(above[-3:] if kinds else []):
        found = {kind: _gaps(line.words, labels, kind) for kind in kinds}
        kind = min(found, key=lambda kind: len("".join(found[kind])))
        corner, *gaps = found[kind]
        if len(corner.split()) > 3:  # A caption.
            break
        if any(gaps):
            return line.number, labels.unknown(kind, next(filter(None, gaps)))
        if gaps and not _CORNER.fullmatch(corner):
            advice = " If it heads the labels at the left, give it a line of its own."
            return line.number, labels.unknown(kind, corner) + advice
    return None


def _gaps(words: list[str], labels: Labels, kind: str) -> list[str]:
    """Return the words before, between and after the labels of one kind."""
    gaps, start = [""], 0
    while start < len(words):
        ends = range(min(len(words), start + LABEL_WORDS), start, -1)
        end = next((end for end in ends if labels.find(kind, " ".join(words[start:end]))), 0)
        if end:
            gaps.append("")
            start = end
        else:
            gaps[-1] = f"{gaps[-1]} {words[start]}".strip()
            start += 1
    return gaps


def _refuse_a_row(
    sheet: Sheet, line: Words, labels: Labels, kinds: set[str], least: int = 1
) -> None:
    """Raise an error if a line that was not read looks like a row of values.

    Prose may stand between rows, but a row that was silently ignored would look verified.
    """
    parts = _VALUE.findall(line.text)
    flags = [is_value(part) for part in parts]
    if kinds and kinds <= set(_title(line, labels)):
        raise sheet.error(line.number, f"{quoted(line.text)} has no values on its line. {_ADVICE}")
    if _title(line, labels):
        return
    for end in range(min(len(parts) - 1, LABEL_WORDS), 0, -1):
        known = kinds & set(labels.kinds(" ".join(parts[:end])))
        odd = [part for part in parts[end:] if not is_value(part)]
        if known and odd and (len(odd) == 1 or 2 * len(odd) <= len(parts) - end):
            raise sheet.error(
                line.number,
                f"{quoted(odd[0])} is neither a number nor part of the label of a run. "
                "For a run that did not converge, write a dash.",
            )
    if all(flags[-least:]) or 2 * sum(flags) > len(flags):
        end = max((place + 1 for place, flag in enumerate(flags) if not flag), default=0)
        kind = next(kind for kind in KINDS if kind in kinds or not kinds)
        # A label such as "Alg. 3.1" ends in a number.
        if end == 0 or parts[end - 1].endswith((".", "=")):
            end += 1
        text = " ".join(parts[:end])
        advice = " Delete the line if it is no part of the table."
        raise sheet.error(line.number, labels.unknown(kind, text) + advice)


def _stacked_cases(upper: list[str], lower: list[str], labels: Labels) -> list[Cases]:
    """Return up to two ways in which all words of two lines make cases, from left to right.

    Such lines print the cases in tiers, as "m = 10" over "θ = 0.1" and "θ = 0.5".
    """
    known = [spelling(name) for name in labels.names[CASE]]

    def tops(start: int) -> Iterator[tuple[str, int]]:
        for end in range(start + 1, min(len(upper), start + TIER_WORDS) + 1):
            top = " ".join(upper[start:end])
            if any(name.startswith(spelling(top)) for name in known):
                yield top, end

    def groups(top: str, start: int, found: Cases) -> Iterator[tuple[Cases, int]]:
        """Each run of different cases under one upper heading, and where it ends."""
        for end in range(start + 1, min(len(lower), start + TIER_WORDS) + 1):
            case = labels.stacked(top, " ".join(lower[start:end]))
            if case is not None and case not in found:
                yield (*found, case), end
                yield from groups(top, end, (*found, case))

    @cache
    def ways(above: int, below: int) -> list[Cases]:
        if above == len(upper):
            return [()] if below == len(lower) else []
        every = (
            group + rest
            for top, end in tops(above)
            for group, stop in groups(top, below, ())
            for rest in ways(end, stop)
        )
        return list(dict.fromkeys(islice(every, 8)))[:2]

    return [cases for cases in ways(0, 0) if len(cases) > 1]
