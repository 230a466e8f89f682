"""Typeset results, in a notebook or the report: text, formulas and published tables.

Claims, errata, reasons and captions are plain text, which must also read well in a CSV file. So
write their formulas in Unicode (λₖ, ‖xᵏ⁺¹ − x*‖², 10⁻⁴), never in LaTeX. Where Unicode has no
raised or lowered form, `prose` knows three notations:

============================  ================================================
``k^−0.6``, ``λₖ^τ``          a number or one letter after ``^`` is raised
``λₖ^(2/(2 − τ))``, ``S_(M)`` so is a bracket, and ``_(`` lowers one
``8.3e-5``, ``1e-12``         8.3 × 10⁻⁵ and 10⁻¹²
============================  ================================================

The keys of rows and columns stay as they are typed, in ASCII. `label` shows
``rho=0.1 x0=0 0 0`` as ρ = 0.1, x⁰ = 0, and ``x4`` as x₄.
"""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import pairwise
from typing import Any

import jinja2
from markupsafe import Markup, escape

from kyfan._tables.tabular import Tabular
from kyfan.analysis.checksums import digest
from kyfan.analysis.findings import MARKS as CLAIM_MARKS
from kyfan.analysis.findings import Claim
from kyfan.replication.paper import DASH, Published, cell_text
from kyfan.replication.results import Cell, Erratum, Rows
from kyfan.replication.review import Review
from kyfan.replication.verdicts import CLAIM_MEANINGS, MEANINGS, Judgement

_GREEK = {
    **{"alpha": "α", "beta": "β", "gamma": "γ", "delta": "δ", "eps": "ε", "epsilon": "ε"},
    **{"eta": "η", "theta": "θ", "lambda": "λ", "mu": "μ", "rho": "ρ", "sigma": "σ", "tau": "τ"},
}
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_LOWERED = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")

_NUMBER = r"[-−]?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
_POWER_OF_TEN = re.compile(r"(?<![\w.])(\d+(?:\.\d+)?)e([-+]?\d{1,3})(?!\w|\.\d)")
_SCRIPT = re.compile(
    r"(?<=\S)(?:([_^])\(((?:[^()]|\([^()]*\))+)\)|\^([-−]?(?:\d+(?:\.\d+)?|[^\W\d_](?!\w))))"
)
_SETTING = re.compile(rf"(?<!\S)([A-Za-z]\w*)=({_NUMBER}(?: {_NUMBER})*)(?![^\s,;:])( (?=\w+=))?")


def prose(text: str) -> Markup:
    """Return HTML in which nothing of `text` is markup, with superscripts and subscripts."""
    return Markup(_SCRIPT.sub(_script, str(escape(_powers_of_ten(_settings(text))))))


def label(key: str) -> str:
    """Return the key of a row or a column as a paper would print it."""
    return _symbol(key) if re.fullmatch(r"\w+", key) else _powers_of_ten(_settings(key))


def _settings(text: str) -> str:
    def setting(match: re.Match[str]) -> str:
        values = [re.sub("^-", "−", value) for value in match[2].split()]
        single = len(values) == 1 or set(values) == {"0"}
        shown = values[0] if single else f"({', '.join(values)})"
        return f"{_symbol(match[1])} = {shown}{', ' if match[3] else ''}"

    return _SETTING.sub(setting, text)


def _symbol(name: str) -> str:
    if name == "x0":
        return "x⁰"
    match = re.fullmatch(r"([a-z]+)(\d*)", name)
    if match and (len(match[1]) == 1 or match[1] in _GREEK):
        return _GREEK.get(match[1], match[1]) + match[2].translate(_LOWERED)
    return name


def _powers_of_ten(text: str) -> str:
    def power(match: re.Match[str]) -> str:
        if not int(match[2]):
            return match[1]
        factor = "" if match[1] == "1" else f"{match[1]} × "
        return f"{factor}10{str(int(match[2])).translate(_RAISED)}"

    return _POWER_OF_TEN.sub(power, text)


def _script(match: re.Match[str]) -> str:
    tag = "sub" if match[1] == "_" else "sup"
    return f"<{tag}>{(match[2] or match[3]).replace('-', '−')}</{tag}>"


#: A column's upper heading, which may be empty, and its own. Most often a case and a measure.
Column = tuple[str, str]


@dataclass(frozen=True)
class ShownCell:
    """One of our cells, with the published value and the verdict if it has them."""

    cell: Cell
    published: Published | None
    judgement: Judgement | None
    anchor: str
    source: str
    line: int | None

    @property
    def theirs(self) -> str:
        return self.published.text if self.published else ""

    @property
    def ours(self) -> str:
        return "" if self.cell.skipped else self.shown(self.cell.computed)

    @property
    def range(self) -> str:
        """The ends of our interval, if they tell more than our value does."""
        if self.cell.skipped:
            return ""
        low, high = ("a dash" if end == math.inf else self.shown(end) for end in self.cell.ends)
        if low == high:
            return f"always {low}" if self.cell.omitted and not self.cell.shared else ""
        return f"{low} to {high}"

    def shown(self, value: float) -> str:
        """Write a value in the published style, with at least three significant digits."""
        if self.cell.timing:
            return cell_text(value, 3)
        if self.published is None or self.theirs == DASH or value == math.inf:
            return cell_text(value, 6)
        if isinstance(value, int):
            return str(value)
        _, digits, exponent = self.published.value.as_tuple()
        if "e" in self.theirs.lower():
            if not value:
                return "0"
            mantissa, power = f"{value:.{max(len(digits) - 1, 2)}e}".split("e")
            padded = re.search("[eE][+-]0", self.theirs)
            return (
                f"{mantissa}{'E' if 'E' in self.theirs else 'e'}{power if padded else int(power)}"
            )
        fixed = f"{value:.{-int(exponent)}f}"
        enough = 3 <= len(fixed.replace(".", "").lstrip("-0")) <= 17
        return fixed if enough or not value else f"{value:.3g}"


@dataclass(frozen=True)
class ShownTable:
    """One table's entries, by their labels at the side and then by their headings above."""

    table: str
    anchor: str
    dash: str  # What a dash means.
    corner: str  # The heading over the labels at the side.
    rows: dict[tuple[str, ...], dict[Column, ShownCell]] = field(default_factory=dict)

    @property
    def entries(self) -> list[ShownCell]:
        return [entry for row in self.rows.values() for entry in row.values()]

    @property
    def groups(self) -> dict[str, list[Column]]:
        """Each upper heading with its columns. A table without any has one, with no name."""
        found: dict[str, dict[Column, None]] = {}
        for row in self.rows.values():
            for column in row:
                found.setdefault(column[0], {})[column] = None
        return {group: list(columns) for group, columns in found.items()}

    @property
    def columns(self) -> dict[Column, bool]:
        """Each column, and whether it holds times. Outside groups, those come last."""
        timed = {
            key: all(row[key].cell.timing for row in self.rows.values() if key in row)
            for columns in self.groups.values()
            for key in columns
        }
        return timed if any(self.groups) else dict(sorted(timed.items(), key=lambda item: item[1]))

    @property
    def judged(self) -> list[Judgement]:
        return [entry.judgement for entry in self.entries if entry.judgement]

    @property
    def has_dash(self) -> bool:
        return any(DASH in (entry.ours, entry.theirs) for entry in self.entries)


def grids(review: Review) -> list[ShownTable]:
    """Lay out every computed cell, in the published order as far as there is one."""
    published = {entry.key: entry for entry in review.published}
    judgements = {judgement.cell.key: judgement for judgement in review.judgements}
    origins = {cell.key: part for part in review.results for cell in part.cells}
    keys = [key for key in {**published, **origins} if key in origins]
    found: dict[str, ShownTable] = {}
    layouts = {
        table: _layout([entry for entry in review.published if entry.table == table])
        for table in {key[0] for key in keys}
    }
    named = {
        (e.table, e.column): f"{e.heading} ({e.column})" for e in review.published if e.heading
    }
    corners = {entry.table: entry.corner for entry in review.published if entry.corner}
    for number, key in enumerate(keys, start=1):
        cell = review.cells[key]
        anchor = f"{review.paper.key}-table-{len(found) + 1}"
        corner = corners.get(cell.table, "Run") if layouts[cell.table][0][-1] == "case" else "Run"
        empty = ShownTable(cell.table, anchor, review.dash(cell.table), corner)
        grid = found.setdefault(cell.table, empty)
        heading = named.get((cell.table, cell.column), cell.column)
        names = {"row": cell.row, "case": cell.case, "column": heading}
        side, top = ([names[part] for part in parts] for parts in layouts[cell.table])
        column = top[0] if len(top) > 1 else "", top[-1]
        grid.rows.setdefault(tuple(filter(None, side)), {})[column] = ShownCell(
            cell,
            published.get(key),
            None if cell.timing else judgements.get(key),
            f"{review.paper.key}-cell-{number}",
            origins[key].source,
            origins[key].lines.get(key),
        )
    return list(found.values())


def _layout(entries: Sequence[Published]) -> tuple[list[str], list[str]]:
    """Say which of row, case and column the paper prints at the side, and which across the top.

    What changes along a printed line is at the top, and what changes least often is outermost.
    """
    pairs = list(pairwise(entries))
    changes = {
        part: [a.source == b.source != "" for a, b in pairs if getattr(a, part) != getattr(b, part)]
        for part in ("row", "case", "column")
    }
    parts = sorted(filter(changes.get, changes), key=lambda part: len(changes[part]))
    top = [part for part in parts if any(changes[part])]
    side = [part for part in parts if part not in top]
    if not top or not side or (side == ["row"] and top == ["column"]):
        return ["row"], ["case", "column"]
    # A row, case or column that is the same for all values is still shown.
    constant = [part for part in changes if part not in parts and getattr(entries[0], part)]
    return (side, [*constant, *top]) if constant == ["column"] else ([*constant, *side], top)


MARKS = CLAIM_MARKS | {
    **{"reproduced": "✓", "corrected": "†", "consistent": "≈", "differs": "✗"},
    **{"inconclusive": "?", "unchecked": "○"},
}
# Where the converter's MathML is not drawn as TeX would draw it.
_SPACING = {
    r"<mi>(&#x027C2;|&#x022A5;)</mi>": '<mo lspace=".28em" rspace=".28em">⊥</mo>',
    r"<mo>&#x0221E;</mo>": '<mi mathvariant="normal">∞</mi>',
    r"<mo>&#x0002A;</mo>": "<mo>∗</mo>",
    r"<mo>&#x0002E;</mo>": "<mtext>.</mtext>",
    r"<mi>:</mi>": "<mo>:</mo>",  # A colon is a relation, with spaces.
    # A minus after =, <, >, ≤, ≥ or a comma is a sign.
    r"(&#x0(?:003[CDE]|226[45]|002C);</mo><mo)(?=>&#x02212;)": r'\1 form="prefix"',
}


@cache
def templates() -> jinja2.Environment:
    """Return the environment, which escapes every text that it is given."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("kyfan.replication"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(
        grids=grids, mathml=mathml, MARKS=MARKS, MEANINGS=MEANINGS, CLAIM_MEANINGS=CLAIM_MEANINGS
    )
    environment.globals.update(place_of=place_of, prose=prose, table_html=table_html)
    environment.filters.update(label=label, prose=prose)
    return environment


def fragment(macro: str, *arguments: Any) -> str:
    """Render one part of the report with its styles, for a notebook to show."""
    body = getattr(templates().get_template("parts.html").module, macro)(*arguments)
    style = templates().get_template("parts.css").render()
    # Without tex2jax_ignore, Jupyter would typeset whatever stands between two dollar signs.
    return f'<style>{style}</style><div class="kyfan tex2jax_ignore mathjax_ignore">{body}</div>'


def place_of(item: Cell | Claim | Erratum | str) -> str:
    """Name where a notebook shows a cell, a claim, an erratum, or whatever has a given caption."""
    if isinstance(item, Cell):
        words = ["cell", *item.key]
    elif isinstance(item, Claim):
        words = ["claim", item.location, item.claim]
    elif isinstance(item, Erratum):
        words = ["erratum", item.key]
    else:
        words = ["caption", item]
    return f"{words[0]}-{digest(words)[:12]}"


def code_html(source: str, *, numbered: bool = False) -> Markup:
    """Highlight Python. Numbered lines can be linked to, as ``#line-7``."""
    from pygments import highlight
    from pygments.formatters import HtmlFormatter
    from pygments.lexers import PythonLexer

    formatter = HtmlFormatter(linenos="inline", linespans="line") if numbered else HtmlFormatter()
    return Markup(highlight(source, PythonLexer(stripnl=False), formatter))


def table_html(rows: Rows) -> Markup:
    """Return the HTML of a table of our own, given as one mapping a row."""
    cells = [[prose(text) for text in row.values()] for row in rows]
    return Markup(Tabular([prose(label(name)) for name in rows[0]], cells).html())


def mathml(latex: str, *, block: bool = False) -> Markup:
    """Convert a formula. One that stands alone may break at its wide spaces."""
    if not block:
        return Markup('<span class="inline">{}</span>').format(_converted(latex, "inline"))
    latex = re.sub(r"\\tag\{(\w+)\}", r"\\qquad (\1)", latex)
    parts = (_converted(part, "block") for part in _parts(latex))
    return Markup('<span class="formula">{}</span>').format(Markup().join(parts))


def _parts(latex: str) -> Iterator[str]:
    """Split a formula at each quad that no brace, bracket or environment encloses."""
    depth = start = 0
    for token in re.finditer(r"\\[A-Za-z]+|\\.|[{}]", latex):
        depth += token[0] in ("{", r"\left", r"\begin")
        depth -= token[0] in ("}", r"\right", r"\end")
        if not depth and token[0] in (r"\quad", r"\qquad"):
            if (part := latex[start : token.start()]).strip():
                yield part
            start = token.end()
    if latex[start:].strip():
        yield latex[start:]


def _converted(latex: str, display: str) -> Markup:
    from latex2mathml.converter import convert

    # The converter knows align*, but shows the ampersands of aligned.
    latex = re.sub(r"\\(begin|end)\{(aligned|split)\}", r"\\\1{align*}", latex)
    text = convert(latex, display=display)
    # It leaves \arg and a bracket after \big as they are, and spaces /, | and ‖ like a plus.
    text = re.sub(r">(\\(?:arg|[lr](?:angle|[vV]ert)|[{}|]))<", _command_symbol, text)
    # Only \left and \right should make a norm's bars grow.
    text = re.sub(r"<mo(?=>&#x0(2016|007C);)", '<mo stretchy="false"', text)
    text = re.sub(r"<mo(?=[^>]*>&#x0(002F|007C|2016);)", '<mo lspace="0" rspace="0"', text)
    for pattern, mended in _SPACING.items():
        text = re.sub(pattern, mended, text)
    return Markup(text)


def _command_symbol(match: re.Match[str]) -> str:
    from latex2mathml.symbols_parser import convert_symbol

    code = convert_symbol(match[1])
    return f">&#x{code};<" if code else f">{match[1][1:]}<"
