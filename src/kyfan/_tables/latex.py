"""A table as LaTeX floats that fit the page, with the packages booktabs and graphicx."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from itertools import chain

from pylatexenc import latexencode

from kyfan._tables.tabular import NUMBERS, Bold, Cells, Tabular
from kyfan._tables.text import printable, quoted
from kyfan.errors import InputError

#: The most rows in one float. With a caption they fit a page of 12-point type.
ROWS = 32
#: The characters in a line of a note, at least.
_NOTE_WIDTH = 80
#: LaTeX keeps only so many floats waiting for a page, and 18 in its older versions.
_WAITING = 12
#: As in Pandoc, no space follows the first dollar sign and no digit the second: "$5 or $6" is text.
_FORMULA = re.compile(r"\$(?!\s)(?:[^$\\]|\\.)+(?<!\s)\$(?!\d)")

#: Unicode's accents above a letter, each with the command that sets it in text.
_ABOVE = {
    "\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0304": "=", "\u0305": "=",
    "\u0306": "u", "\u0307": ".", "\u0308": '"', "\u030a": "r", "\u030b": "H", "\u030c": "v",
}  # fmt: skip
_BELOW = {"\u0323": "d", "\u0326": "textcommabelow", "\u0327": "c", "\u0331": "b"}
#: TeX has no Vietnamese hook or horn without a package, so they are made from an apostrophe.
_HOOK, _HORN = "\u0309", "\u031b"
_LETTER_WITH_MARKS = re.compile(f".[{''.join([*_ABOVE, *_BELOW, _HOOK, _HORN])}]*")
#: What pylatexenc leaves as it is, or spells with a command that needs a package.
_SPELLINGS = {
    # At the start of a row these two would be read as arguments of the line break before.
    "[": "{[}", "*": "{*}",
    "|": r"\ensuremath{|}", "`": r"\textasciigrave", '"': r"\texttt{\char34}", "¸": r"\c{}",
    "đ": r"\rlap{\kern.2em\raisebox{.35em}{-}}d", "Đ": r"\rlap{\raisebox{.15em}{-}}D", "ŉ": "'n",
    "⩽": r"\ensuremath{\le}", "⩾": r"\ensuremath{\ge}", "∖": r"\ensuremath{\setminus}",
    "∅": r"\ensuremath{\emptyset}", "ϰ": r"\ensuremath{\kappa}", "★": r"\ensuremath{\star}",
    "✓": r"\ensuremath{\surd}", "✗": r"\ensuremath{\times}",
    # pylatexenc takes these from a font that many installations have only as a bitmap.
    "×": r"\ensuremath{\times}", "·": r"\ensuremath{\cdot}", "→": r"\ensuremath{\to}",
    "¹": r"\ensuremath{^1}", "²": r"\ensuremath{^2}", "³": r"\ensuremath{^3}",
}  # fmt: skip
#: TeX's original fonts lack these, so they come from its European ones.
_EUROPEAN = "ðÐþÞŋŊ«»‹›‚„ąĄęĘįĮųŲ"

Block = tuple[str, Sequence[Cells]]
Spelling = Callable[[str], str]


def as_latex(table: Tabular, *, label: str | None = None, math: bool = False) -> str:
    """Return one float, or for a long table several under one number.

    Floats, unlike a longtable, can shrink to the line's width and work in two columns. With
    `math`, what stands between dollar signs in a cell, a heading or the caption is typeset.
    """
    if label is not None and not re.fullmatch(r"[\w:./+-]+", str(label), re.ASCII):
        raise InputError(f"A label is made of a-z, digits and :._/+-, unlike {quoted(str(label))}.")
    spell = partial(_spelt, formulas=_formulas(table) if math else set())
    body, blocks = table.blocks()
    pages = list(_pages(blocks, table.notes))
    lines = [r"% Needs \usepackage{booktabs,graphicx}."]
    for number, (page, notes) in enumerate(pages):
        if number and number % _WAITING == 0:
            lines.append(r"\clearpage")
        lines += [r"\begin{table}[tp]" if len(pages) > 1 else r"\begin{table}", r"\centering"]
        if number:
            lines.append(r"\tablename~\thetable{} (continued)\par")
        else:
            lines.append(rf"\caption{{{spell(table.caption)}}}")
            if label:
                lines.append(rf"\label{{{label}}}")
        if page:
            lines += [r"\smallskip", *_tabular(body, page, spell, even=len(pages) > 1)]
        if notes:
            lines.append(r"\par\smallskip\raggedright\footnotesize")
            lines += [spell(note) + r"\par" for note in notes]
        lines.append(r"\end{table}")
    return "\n".join([*lines, ""])


def _pages(blocks: list[Block], notes: Cells) -> Iterator[tuple[list[Block], list[str]]]:
    """Each page's blocks and notes. A block is broken only if it is longer than a page."""
    pieces: list[Block | str] = [
        (name, rows[first : first + ROWS - 2])
        for name, rows in blocks
        for first in range(0, len(rows) or 1, ROWS - 2)
    ]
    page: list[Block] = []
    under: list[str] = []
    used = 0.0
    for item in [*pieces, *notes]:
        # A block's name and its rule take a line and a half.
        height = 1 + len(item) // _NOTE_WIDTH if isinstance(item, str) else len(item[1]) + 1.5
        if used and used + height > ROWS:
            yield page, under
            page, under, used = [], [], 0
        if isinstance(item, str):
            under.append(item)
        else:
            page.append(item)
        used += height
    yield page, under


def _tabular(table: Tabular, blocks: list[Block], spell: Spelling, *, even: bool) -> Iterator[str]:
    """Yield one page's tabular. With `even`, a hidden row gives all pages the same width."""

    def row(cells: Cells) -> str:
        return " & ".join(_cell(cell, spell) for cell in cells) + r" \\"

    yield r"\setlength{\tabcolsep}{4pt}%"
    yield r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"
    yield rf"\begin{{tabular}}{{{table.sides.replace('<', 'l').replace('>', 'r')}}}"
    yield r"\toprule"
    spans = list(table.spans())
    if spans:
        titles = (rf"\multicolumn{{{len(under)}}}{{c}}{{{spell(title)}}}" for title, under in spans)
        yield " & ".join(titles) + r" \\"
        yield from (rf"\cmidrule(lr){{{c[0] + 1}-{c[-1] + 1}}}" for title, c in spans if title)
    if even:
        longest = (max(column, key=len) for column in zip(*table.rows, strict=True))
        hidden = " & ".join(rf"\hphantom{{{_cell(cell, spell)}}}" for cell in longest)
        yield hidden + r" \\[-\normalbaselineskip]"
    if table.header:
        yield row(table.header)
    for name, rows in blocks:
        yield r"\midrule"
        if name:
            yield rf"\multicolumn{{{len(table.sides)}}}{{l}}{{\emph{{{spell(name)}}}}} \\"
        yield from map(row, rows)
    yield from (r"\bottomrule", r"\end{tabular}}")


def _cell(cell: str, spell: Spelling) -> str:
    """Return a cell in LaTeX. Quartiles in brackets after a median are small, and never bold."""
    if not NUMBERS.fullmatch(cell):
        return rf"\textbf{{{spell(cell)}}}" if isinstance(cell, Bold) else spell(cell)

    def typeset(number: re.Match[str]) -> str:
        power = rf"{{\times}}10^{{{int(number[2])}}}" if number[2] else ""
        return f"${number[1]}{power}$"

    text = re.sub(r"(-?[\d.]+)(?:e([+-]\d+))?", typeset, cell).replace("–", "--")
    value, bracket, rest = text.partition(" [")
    value = rf"{{\boldmath{value}}}" if isinstance(cell, Bold) else value
    return rf"{value} {{\scriptsize[{rest}}}" if bracket else re.sub(r"^\[", "{[}", value)


def _formulas(table: Tabular) -> set[str]:
    """Return the formulas outside the notes, where an error message may hold dollar signs."""
    texts = chain([table.caption], table.over, table.header, *table.rows)
    formulas = {formula for text in texts for formula in _FORMULA.findall(text)}
    for formula in sorted(formulas):
        bare = re.sub(r"\\.", "", formula)
        if bare.count("{") != bare.count("}"):
            raise InputError(f"The braces of {quoted(formula)} do not match.")
    return formulas


def _spelt(text: str, formulas: set[str]) -> str:
    parts = re.split(f"({_FORMULA.pattern})", text.strip())
    return "".join((_mathematics if part in formulas else escaped)(part) for part in parts)


def escaped(text: str) -> str:
    """Return LaTeX that prints this text. Scripts besides Latin and Greek are left as they are."""
    spelt = _encoder().unicode_to_latex(printable(re.sub(r"\s+", " ", text)))
    return re.sub("-(?=-)", "-{}", spelt)


def _mathematics(formula: str) -> str:
    """Return a formula in LaTeX, with commands in place of any Unicode symbols in it."""

    def spelt(match: re.Match[str]) -> str:
        command = escaped(match[0])
        symbol = re.fullmatch(r"\\ensuremath\{([^_^].*)\}", command)
        return f"{symbol[1]} " if symbol else rf"\mbox{{{command}}}"

    text = unicodedata.normalize("NFC", printable(" ".join(formula.split())))
    text = re.sub(r"(?<!\\)([%#])", r"\\\1", text)
    return re.sub("[^\0-\x7f]", spelt, text)


@cache
def _encoder() -> latexencode.UnicodeToLatexEncoder:
    """Return pylatexenc's encoder, kept to commands that pdfLaTeX knows with no package."""
    commands = {}
    for code, command in latexencode.get_builtin_uni2latex_dict().items():
        # XeLaTeX sets Cyrillic as it stands, and knows no commands for it.
        if not unicodedata.name(chr(code), "").startswith(("CYRILLIC", "COMBINING")):
            commands[code] = command.replace(r"\mathbb", r"\mathbf")
    for code in map(ord, _EUROPEAN):
        commands[code] = rf"{{\fontencoding{{T1}}\selectfont{commands[code]}}}"
    commands |= {ord(char): command for char, command in _SPELLINGS.items()}
    rule = latexencode.UnicodeToLatexConversionRule
    return latexencode.UnicodeToLatexEncoder(
        conversion_rules=[
            rule(latexencode.RULE_CALLABLE, partial(_accented, commands)),
            rule(latexencode.RULE_DICT, commands),
        ],
        unknown_char_policy=lambda char: "" if unicodedata.category(char) == "Cf" else char,
        unknown_char_warning=False,
    )


def _accented(commands: dict[int, str], text: str, position: int) -> tuple[int, str] | None:
    """Return the length and the LaTeX of an accented letter that pylatexenc lacks, as ồ or x̄."""
    match = _LETTER_WITH_MARKS.match(text, position)
    if match is None or (len(match[0]) == 1 and ord(match[0]) in commands):
        return None
    base, *marks = list(unicodedata.normalize("NFD", match[0]))
    letter = commands.get(ord(base), base)
    if not marks or not letter.isascii() or not _LETTER_WITH_MARKS.fullmatch(base + "".join(marks)):
        return None
    above = [mark for mark in marks if mark in (*_ABOVE, _HOOK)]
    if above and base in "ij":
        letter = rf"\{base}"  # Without its dot.
    # Heights are in em, fitted by eye to Computer Modern.
    lift = 0.25 if base.isupper() or base in "bdfhkltβδζθλξ" else 0.0
    for place, mark in enumerate(above):
        if mark == _HOOK:
            letter = _overlaid(letter, "'", lift + 0.08 + 0.2 * place)
        elif place or not base.isascii():  # TeX sets one accent a letter, and none on a formula.
            letter = _overlaid(letter, rf"\{_ABOVE[mark]}{{}}", lift + 0.2 * place)
        else:
            letter = rf"\{_ABOVE[mark]}{{{letter}}}"
    for mark in marks:
        if mark in _BELOW:
            letter = rf"\{_BELOW[mark]}{{{letter}}}"
    if _HORN in marks:
        horn = rf"\rlap{{\kern-.17em\raisebox{{{lift - 0.11:.2f}em}}{{'}}}}"
        letter = rf"\mbox{{{letter}{horn}\kern.05em{{}}}}"
    return len(match[0]), letter


def _overlaid(letter: str, mark: str, lift: float) -> str:
    raised = rf"\raisebox{{{lift:.2f}em}}{{{mark}}}"
    return rf"\mbox{{\protect\ooalign{{{letter}\cr\hidewidth{raised}\hidewidth\cr}}}}"
