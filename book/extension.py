"""What the book adds to Sphinx: MathML, plain-text docstrings, linked types and legible tables."""

import math
import re

from docutils import nodes
from pygments.lexers import TextLexer
from sphinx.util import logging
from sphinx.util.nodes import make_refnode

from kyfan.replication.typeset import mathml

#: The kinds of cell, by their most characters. book.css gives each kind its least width.
CELLS = {"word": 12, "phrase": 40, "prose": 200, "long-prose": math.inf}
#: A table with several rows longer than this is set as one list of fields a row.
RECORD = 800


def write_formula(writer, node):
    block = isinstance(node, nodes.math_block)
    html = mathml(node.astext(), block=block)
    # The converter prints a command that it does not know.
    if unknown := re.findall(r">(\\[A-Za-z]+)<", html):
        message = f"MathML has no {', '.join(unknown)}, in {node.astext()}"
        logging.getLogger(__name__).warning(message, location=node)
    writer.body.append(str(html))
    raise nodes.SkipNode


def as_markup(docstring: str) -> str:
    """Docstrings are written for help(), so make reStructuredText that says the same."""
    # The type under "Returns" goes in backticks, which makes it a link.
    docstring = re.sub(r"(?m)^(Returns\n-+\n)(\w+)$", r"\1`\2`", docstring)
    paragraphs, listing = [], False
    for text in docstring.split("\n\n"):
        if re.search(r"^>>>", text, re.M):
            paragraphs.append(text)
            listing = False
        elif text.startswith(" ") and not listing:
            if paragraphs and not paragraphs[-1].startswith(" "):
                paragraphs[-1] = paragraphs[-1].rstrip(":") + (
                    "::" if paragraphs[-1].endswith(":") else " ::"
                )
            paragraphs.append(text)
        else:
            # Only two blank lines end a list of parameters for Napoleon.
            ends = listing and not re.match(r" |[\w*, ]+\n ", text)
            listing = bool(re.match(r".*\n---", text)) or (listing and not ends)
            paragraphs.append("\n" + _escaped(text) if ends else _escaped(text))
    return "\n\n".join(paragraphs)


def _escaped(text: str) -> str:
    """Outside backticks, |x| and x* are mathematics. Napoleon escapes the stars of **options."""

    def escape(match: re.Match[str]) -> str:
        # A name in backticks becomes a link, and any other code stays exactly as it is.
        if match["code"] and not re.fullmatch(r"\w[\w.]*", match["code"]):
            return f"``{match['code']}``"
        return "\\" + match[0] if match["mark"] else match[0]

    kept = r"``.*?``|`(?P<code>[^`]*)`|(?:^|(?<=, ))\*+\w+(?=$|, )"
    return re.sub(rf"(?m){kept}|(?P<mark>[|*\\]|(?<=\w)_\b)", escape, text)


def keep_as_text(app, what, name, item, options, lines):
    lines[:] = as_markup("\n".join(lines)).split("\n")
    if what in ("property", "attribute", "data") and lines and lines[0]:
        lines[0] = f": {lines[0]}"  # Napoleon takes whatever precedes a colon for a type.


def shorten_signature(app, what, name, item, options, signature, returns):
    """Leave out a function's address, an array's parameters, and types that say nothing."""

    def shorten(text):
        text = re.sub(r"<function (?:\S+\.)?(\w+)[^>]*>", r"\1", text or "")
        text = re.sub(r"ndarray\[.*?dtype\[[^\]]*\]\]", "ndarray", text)
        return re.sub(r": ~?typing\.Any(?: (=) |(?=[,)]))", r"\1", text)

    if signature:
        return shorten(signature), shorten(returns)


def link_public_name(app, env, node, text):
    """Link a class by its own name, from whichever module a page or a type names it."""
    if node["refdomain"] != "py":
        return None
    name, domain = node["reftarget"].rpartition(".")[2], env.get_domain("py")
    if node["reftarget"] != name and not node["reftarget"].startswith("kyfan."):
        return None
    classes = [
        entry
        for path, entry in domain.objects.items()
        if path.endswith(f".{name}") and entry.objtype in ("class", "exception")
        if not entry.aliased
    ]
    if len(classes) != 1:
        return None
    return make_refnode(app.builder, node["refdoc"], classes[0].docname, classes[0].node_id, text)


def set_dashes(app, doctree):
    """Sphinx leaves the dash after a parameter to smart quotes, which would also spoil --flags."""
    for field in doctree.findall(nodes.field_body):
        for text in list(field.findall(nodes.Text)):
            if text.startswith(" -- "):
                text.parent.replace(text, nodes.Text(text.replace("--", "–", 1)))


def lay_out_tables(app, doctree):
    for table in list(doctree.findall(nodes.table)):
        heading, *rows = table.findall(nodes.row)
        if sum(len(row.astext()) > RECORD for row in rows) > 1:
            table.replace_self([_record(heading, row) for row in rows])
            continue
        for cell in table.findall(nodes.entry):
            length = len(cell.astext())
            cell["classes"].append(next(name for name, most in CELLS.items() if length <= most))


def _record(heading, row):
    fields = [
        nodes.field("", nodes.field_name(text=name.astext()), nodes.field_body("", *cell.children))
        for name, cell in zip(heading, row, strict=True)
        if cell.astext()
    ]
    return nodes.field_list("", *fields, classes=["record"])


def setup(app):
    app.add_html_math_renderer("mathml", (write_formula, None), (write_formula, None))
    app.add_lexer("output", TextLexer)
    app.connect("autodoc-process-docstring", keep_as_text, priority=100)
    app.connect("autodoc-process-signature", shorten_signature)
    app.connect("missing-reference", link_public_name)
    app.connect("doctree-read", set_dashes)
    app.connect("doctree-read", lay_out_tables)
