"""The bibliography, gathered from where the project cites: papers, notebooks and docstrings.

There is no list to keep beside those, so it cannot hold a work that nothing cites.
"""

import inspect
import re
from collections.abc import Iterable, Mapping

INTRODUCTION = """# Bibliography

This page is gathered from the replicated papers, the notebooks' references and the docstrings.
A work marked *cited through* another was not opened: what we say of it comes from the other.
"""
# A full stop, but not that of an initial or of a word such as "Comput."
_STOP = re.compile(r"(?:\b[A-Z][a-z]{0,7}\. )|(?<=\.) (?=[^a-z\d(])")
# These words open a sentence, whatever stands before the stop.
_OPENING = re.compile(r"(?<=\. )(?=(?:Cited|We|The|It|Its|See) )")
_HOW_READ = re.compile(r"cited through|\bwe read\b|\bnot (?:read|open)", re.I)
_CITES = re.compile(r"^Source:|[Cc]ited through|\((?:19|20)\d\d\)")


def page(papers: Iterable, notebooks: Mapping[str, str], items: Mapping[str, object]) -> str:
    """Write the page. `notebooks` has each one's Markdown by its path, and `items` the API."""
    works, places = {}, {}
    for path, text in notebooks.items():
        number = re.search(r"^# (\d+)\. ", text, re.M)
        # A link without words takes its page's title.
        link = f"[lecture {number[1]}]({path})" if number else f"“[]({path})”"
        for entry in references(text):
            key = _key(entry)
            works.setdefault(key, []).append(entry)
            places.setdefault(key, {})[link] = None

    def used(key: str) -> str:
        return f" Used in {', '.join(places[key])}." if key in places else ""

    lines = [INTRODUCTION, "## The replicated papers\n"]
    for paper in papers:
        key = _key(f"*{paper.title.partition(' (')[0]}*")
        works.pop(key, None)
        lines.append(f"- **{paper.authors}.** *{paper.title}*. {paper.citation}.{used(key)}")
    lines.append("\n## Cited in the notebooks\n")
    entries = [_merged(entries) + used(key) for key, entries in works.items()]
    lines += [f"- {entry}" for entry in sorted(entries, key=_surname)]
    lines.append("\n## Sources of the methods and the test problems\n")
    for name, item in items.items():
        if source := _source(item):
            lines.append(f"- {{py:obj}}`~{name}`: {source}")
    return "\n".join(lines) + "\n"


def references(markdown: str) -> list[str]:
    """List the items under a notebook's heading "References", with their links as plain words."""
    sections = re.findall(r"^#+ References\n(.*?)(?=^#|\Z)", markdown, re.M | re.S)
    text = re.sub(r"\[([^\]]*)\]\((?!https?:)[^)]*\)", r"\1", "\n".join(sections))
    return [" ".join(item.split()) for item in re.findall(r"^- (.*(?:\n(?!- ).+)*)", text, re.M)]


def sentences(text: str) -> list[str]:
    # The stops in a reference's authors and title do not count.
    masked = re.sub(r"^[^*]*, \*[^*]+\*|\*[^*]+\*", lambda title: "*" * len(title[0]), text)
    cuts = {match.end() for match in _STOP.finditer(masked) if match[0] == " "}
    cuts |= {match.start() for match in _OPENING.finditer(masked)}
    ends = sorted(cuts)
    return [text[a:b].strip() for a, b in zip([0, *ends], [*ends, None], strict=True)]


def _key(entry: str) -> str:
    title = re.search(r"\*([^*]+)\*", entry)
    return (title[1] if title else entry).casefold()


def _merged(entries: list[str]) -> str:
    """The citation, and what any notebook says of how it was read, without the other remarks."""
    first = sentences(entries[0])[0]
    read = [s for entry in entries for s in sentences(entry)[1:] if _HOW_READ.search(s)]
    read = [re.sub(r", (?:whose|which|who) .*", ".", sentence) for sentence in read]
    return " ".join([first, *dict.fromkeys(read)])


def _surname(entry: str) -> str:
    return re.sub(r"^(?:\*|\w\.[- ]?)+", "", entry).casefold()


def _source(item: object) -> str:
    """What a docstring says from its first citation to the end of that paragraph."""
    for paragraph in inspect.cleandoc(item.__doc__ or "").split("\n\n"):
        parts = sentences(" ".join(paragraph.split()))
        for number, sentence in enumerate(parts):
            if _CITES.search(sentence):
                text = " ".join(parts[number:]).removeprefix("Source: ")
                return re.sub(r"`[^`]*`|([*_<$\[])", lambda m: "\\" + m[0] if m[1] else m[0], text)
    return ""
