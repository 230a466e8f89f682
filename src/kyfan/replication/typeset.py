"""Typeset results, in a notebook or the report: text, formulas, code and templates.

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

import re
from collections.abc import Iterator
from functools import cache
from typing import Any

import jinja2
from markupsafe import Markup, escape

from kyfan._tables.tabular import Tabular
from kyfan.analysis.checksums import digest
from kyfan.analysis.findings import MARKS as CLAIM_MARKS
from kyfan.analysis.findings import Claim
from kyfan.replication.layout import grids
from kyfan.replication.results import Cell, Erratum, Rows
from kyfan.replication.verdicts import CLAIM_MEANINGS, MEANINGS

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
