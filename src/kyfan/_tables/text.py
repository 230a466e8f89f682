"""Names, words and numbers: compare them, put them in a sentence, and show them safely."""

import codecs
import difflib
import io
import re
import shlex
import sys
import unicodedata
from collections.abc import Collection, Iterable
from itertools import islice

#: The most names that a message lists, and the most characters that it quotes.
_MOST_LISTED = _MOST_QUOTED = 60
_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def composed(text: str) -> str:
    """Return text in Unicode's form NFC, in which "é" and "e" with an accent added are equal."""
    return unicodedata.normalize("NFC", text)


def printable(text: str) -> str:
    """Spell out the control characters that would move a terminal's cursor or break a workbook."""
    return _CONTROLS.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def quoted(text: str) -> str:
    """Quote a user's text for a message, shortened if it is long."""
    if len(text) > _MOST_QUOTED:
        text = text[: _MOST_QUOTED - 3] + "..."
    return f'"{printable(text)}"'


def listed(items: Iterable[object], most: int | None = None) -> str:
    """Join items as in "a, b and c" or, after the first `most`, as in "a, b and 7 more"."""
    names = [f"{item:,}" if isinstance(item, int) else str(item) for item in items]
    if most is not None and len(names) > most:
        names[most:] = [f"{len(names) - most:,} more"]
    if len(names) < 2:
        return "".join(names)
    return f"{', '.join(names[:-1])} and {names[-1]}"


def counted(count: int, noun: str) -> str:
    """Return "1 value" or "1,200 values", for a noun whose plural ends in s."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def number(value: float, digits: int = 6) -> str:
    """Return a number for a sentence, such as "−0.0833333" or "∞"."""
    text = f"{abs(value):.{digits}g}".replace("inf", "∞")
    return f"−{text}" if value < 0 else text


def coordinates(point: Collection[float], digits: int, most: int) -> str:
    """Return "1, -0.5, …", with the `most` first coordinates as Python would read them."""
    shown = [f"{value + 0.0:.{digits}g}" for value in islice(point, most)]
    return ", ".join([*shown, "…"] if len(point) > most else shown)


def joined(*sentences: str) -> str:
    """Join the sentences that are not empty into a paragraph."""
    return " ".join(filter(None, sentences))


def folded(text: str) -> str:
    """Return what is left of a name without its letter case, spaces and invisible characters."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text)
        text = "".join(char for char in text if unicodedata.category(char) != "Cf")
    return "".join(text.casefold().split())


def heading_key(heading: str) -> str:
    """Return a heading without its letter case, spacing, punctuation and bracketed units."""
    return re.sub(r"[(\[].*[)\]]|[\W_]", "", folded(heading[:200]))


def closest(name: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """Return the known name most like this one, in any case, if its likeness reaches `cutoff`."""
    spellings = {other.casefold(): other for other in known}
    close = difflib.get_close_matches(name.casefold(), spellings, n=1, cutoff=cutoff)
    return spellings[close[0]] if close else None


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """Return ` Did you mean "x"?`, with its leading space, or nothing if no known name is close."""
    close = closest(name, known)
    return "" if close is None else f" Did you mean {quoted(close)}?"


def unknown(kind: str, name: str, known: Collection[str]) -> str:
    """Return the sentences for a name that is not among those known: the closest, and then all."""
    names = printable(", ".join(list(known)[:_MOST_LISTED])) or "none"
    if len(known) > _MOST_LISTED:
        names += " and more"
    hint = did_you_mean(name, known)
    return f"unknown {kind} {quoted(name)}.{hint} The {kind}s are: {names}."


def escape_unprintable() -> None:
    r"""Let the standard output print \u03bb, and not fail, if its encoding has no λ.

    On Windows, output that goes to a file or a pipe has the code page's 256 characters.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):
        is_utf8 = codecs.lookup(sys.stdout.encoding).name == "utf-8"
        if sys.stdout.errors == "strict" or not is_utf8:
            sys.stdout.reconfigure(errors="backslashreplace")


def shell_quoted(word: str, platform: str = sys.platform) -> str:
    """Write one argument of a command so that the user can paste it into a shell."""
    if platform != "win32":
        return shlex.quote(word)
    if re.fullmatch(r"[\w.:/\\-]+", word):
        return word
    # cmd.exe knows double quotes only, but PowerShell expands $ and ` inside them.
    if re.search(r"[$`]", word):
        return "'" + word.replace("'", "''") + "'"
    return f'"{word}"'
