"""The report: a page of verdicts, and a page for each notebook or script behind it.

The pages open from disk, with no script and no network.
"""

import itertools
import json
import os
import platform
import re
import subprocess
import tempfile
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

import mistune
from bs4 import BeautifulSoup
from markupsafe import Markup, escape
from pygments.formatters import HtmlFormatter

from kyfan import __version__
from kyfan._tables.files import write_bytes, write_text
from kyfan._tables.tabular import Tabular
from kyfan.analysis.checksums import NUMERICAL, PACKAGE, versions
from kyfan.analysis.findings import WEIGHTS, Claim
from kyfan.replication import headline, summary
from kyfan.replication.folders import make_empty
from kyfan.replication.glossary import terms_of, with_terms
from kyfan.replication.layout import grids
from kyfan.replication.letter import letter
from kyfan.replication.notebooks import parameters_of, read_notebook, run_notebook
from kyfan.replication.paper import Paper
from kyfan.replication.review import Review
from kyfan.replication.rounding import RunComparison
from kyfan.replication.tables import main_tables, write_figures
from kyfan.replication.typeset import code_html, prose, templates


@dataclass(frozen=True)
class AnchoredClaim:
    """A claim, with its anchor and the notebook or script that checked it."""

    claim: Claim
    anchor: str
    source: str


class Anchors:
    """The anchors of one paper's tables, errata and claims."""

    def __init__(self, review: Review) -> None:
        key = review.paper.key
        self.grids = grids(review)
        self.errata = {e.key: f"{key}-erratum-{n}" for n, e in enumerate(review.errata, start=1)}
        names = [name for part in review.results for name in part.tables]
        self.further = {name: f"{key}-further-{n}" for n, name in enumerate(names, start=1)}
        checked = [(claim, part.source) for part in review.results for claim in part.claims]
        placed = [
            AnchoredClaim(claim, f"{key}-claim-{number}", source)
            for number, (claim, source) in enumerate(checked, start=1)
        ]
        self.claims = sorted(placed, key=lambda item: _rank(item.claim))
        self._targets = {f"Table {grid.table}": grid.anchor for grid in self.grids}
        # A name that is also a plain word, such as "starts", is a reference only after "table".
        self._targets |= {f"table {name}": anchor for name, anchor in self.further.items()}
        self._titles = {
            f"table {name}": f"table of {name.removeprefix(f'{key}_').replace('_', ' ')}"
            for name in names
        }

    def claim(self, row: Mapping[str, str]) -> str:
        """Return the anchor of a row of the claims table."""
        anchors = {(item.claim.location, item.claim.claim): item.anchor for item in self.claims}
        return anchors[row["location"], row["claim"]]

    def linked(self, text: str) -> Markup:
        """Return a text as HTML, with a link wherever it names a table of the report."""
        if not self._targets:
            return prose(text)
        names = "|".join(map(re.escape, self._targets))
        parts = re.split(rf"\b({names})(?!\w|\.\d)", text)
        link = Markup('<a href="#{}">{}</a>')
        return Markup().join(
            link.format(self._targets[part], self._titles.get(part, part)) if n % 2 else prose(part)
            for n, part in enumerate(parts)
        )


class CodeLink(NamedTuple):
    """A link from the anchor `origin` of the main page to a `place` in a notebook or a script."""

    origin: str
    place: str


@dataclass
class BackLinks:
    """The links from the main page to the pages of code, each of which gets its own link back.

    Each link has a fragment of its own, whose anchor stands at its place in the code. That page has
    a hidden link back for each fragment, and shows the one that is named. So no script is needed.
    """

    #: For each source, its links by their fragments.
    links: dict[str, dict[str, CodeLink]] = field(default_factory=lambda: defaultdict(dict))

    def href(self, source: str, origin: str, place: str) -> Markup:
        """Return the address of a place in a source, for a link at the anchor `origin`."""
        fragment = f"{place}-link-{len(self.links[source]) + 1}"
        self.links[source][fragment] = CodeLink(origin, place)
        return escape(f"sources/{quote(source)}.html#{fragment}")


def _with_anchors(code: Markup, links: Mapping[str, CodeLink]) -> Markup:
    """Put each link's anchor at its place, or at the top if the page does not show that place."""
    page = BeautifulSoup(code, "html.parser")
    places = {str(line["id"]): line for line in page.select("span[id^=line-]")}
    places |= {str(item["data-place"]): item for item in page.select("[data-place]")}
    for fragment, link in links.items():
        anchor = page.new_tag("a", attrs={"id": fragment, "class": "place"})
        places.get(link.place, page).insert(0, anchor)
    return Markup(str(page))


def _rank(claim: Claim) -> tuple[bool, bool, int]:
    return claim.source == "ours", claim.passed is not False, WEIGHTS.index(claim.weight)


@dataclass(frozen=True)
class CodePage:
    """A notebook or a script, as the report shows it."""

    file: str
    title: str
    body: Markup
    seconds: float
    seeds: str
    parameters: str = ""
    formula: str = ""
    pictures: Mapping[str, bytes] = field(default_factory=dict)


def executed_sources(reviews: Sequence[Review], executed: Path) -> dict[str, CodePage]:
    """Return each of the papers' notebooks by its name, rendered from the folder `executed`."""
    # nbconvert is slow to import, and a script's report does without it.
    from kyfan.replication.notebook_html import notebook_html

    examples = {item.notebook: item for review in reviews for item in review.paper.examples}
    sources = {}
    for name, example in examples.items():
        notebook = read_notebook(executed / f"{name}.ipynb")
        body, pictures = notebook_html(notebook, name, examples)
        sources[name] = CodePage(
            f"{name}.ipynb",
            example.title,
            body,
            notebook.metadata.papermill.duration,
            example.seeds,
            ", ".join(parameters_of(notebook)),
            example.formula,
            pictures,
        )
    return sources


def script_source(file: str, text: str, seconds: float, seeds: str) -> CodePage:
    """Return a script's listing, with lines that cells can link to."""
    return CodePage(file, "The problems and runs", code_html(text, numbered=True), seconds, seeds)


def write_report(
    reviews: Sequence[Review],
    sources: dict[str, CodePage],
    folder: Path,
    title: str,
    notices: Sequence[str] = (),
    comparison: RunComparison | None = None,
    letters: Mapping[str, str] | None = None,
) -> Path:
    """Write the pages and their figures, and return the main page.

    `letters` has the address of the letter to each paper's authors, by the paper's key.
    """
    back_links = BackLinks()
    terms = terms_of([review.paper for review in reviews])
    # One paper's flags stand at the top. With several papers, each paper's section has its own.
    flags = [flag.text for flag in reviews[0].flags] if len(reviews) == 1 else []
    main_page = templates().get_template("index.html")
    text = main_page.render(
        title=title,
        notices=list(dict.fromkeys([*flags, *notices])),
        reviews=reviews,
        places={review.paper.key: Anchors(review) for review in reviews},
        sources=sources,
        back_links=back_links,
        with_terms=partial(with_terms, terms=terms),
        tables=main_tables(reviews),
        summary=summary,
        headline=headline,
        letters=letters or {},
        comparison=comparison or RunComparison(),
        provenance=_provenance(),
    )
    write_figures(reviews, folder / "figures")
    for name, source in sources.items():
        links = back_links.links[name]
        body = with_terms(_with_anchors(source.body, links), terms)
        _write_source(folder / "sources", name, replace(source, body=body), title, links)
    write_text(folder / "index.html", text)
    return folder / "index.html"


def _write_source(
    folder: Path, name: str, source: CodePage, title: str, links: Mapping[str, CodeLink]
) -> None:
    text = (
        templates()
        .get_template("source.html")
        .render(
            title=title,
            name=name,
            source=source,
            code_style=Markup(HtmlFormatter(style="default").get_style_defs(".highlight")),
            links=links,
        )
    )
    write_text(folder / f"{name}.html", text)
    for file, content in source.pictures.items():
        write_bytes(folder / file, content)


def write_letter(review: Review, folder: Path) -> str:
    """Write the letter to a paper's authors as Markdown and as a page, and return its address."""
    key, text = review.paper.key, letter(review)
    body = Markup(mistune.create_markdown(escape=True, plugins=["table"])(text))
    page = templates().get_template("letter.html")
    title, terms = f"A letter to {review.paper.authors}", terms_of([review.paper])
    write_text(folder / f"letters/{key}.md", text)
    write_text(
        folder / f"letters/{key}.html",
        page.render(title=title, key=key, body=with_terms(body, terms)),
    )
    return f"letters/{quote(key)}.html"


def what_if(paper: Paper, notebook: Path, parameters: Mapping[str, Any], under: Path) -> str:
    """Run a paper's notebook, report in a new folder `under`, and return the comparison."""
    name = notebook.stem
    examples = [example for example in paper.examples if example.notebook == name]
    # The paper's summary describes the replication, not this run.
    paper = replace(paper, examples=examples, summary="")
    changes = ", ".join(f"{key} = {value!r}" for key, value in parameters.items())
    with tempfile.TemporaryDirectory(prefix="kyfan-") as scratch:
        executed, results = Path(scratch, notebook.name), Path(scratch, "results")
        run_notebook(notebook, executed, parameters=parameters, results=results / name)
        review = Review.load(paper, results)
        folders = (under / f"{name}-{number}" for number in itertools.count(1))
        folder = next(folder for folder in folders if not folder.exists())
        make_empty(folder)
        notice = (
            f"This is not the replication. It is {notebook.name} with {changes}, so each verdict "
            "says only how this run compares with the published value."
        )
        sources = executed_sources([review], Path(scratch))
        page = write_report([review], sources, folder, "What if", [notice])
    return f"{name} with {changes}\n\n{_beside_published(review)}\n\nReport: {page.resolve()}"


def _beside_published(review: Review) -> str:
    rows = [
        [
            *entry.cell.key[:3],
            entry.theirs,
            entry.ours,
            entry.judgement.verdict if entry.judgement else "not published",
        ]
        for grid in grids(review)
        for entry in grid.entries
        if not entry.cell.timing
    ]
    if not rows:
        return "This example has no published numbers, so its results are in the report alone."
    header = ["table", "row", "column", "published", "this run", "verdict"]
    return Tabular(header, rows, "<<<>").text()


def _provenance() -> dict[str, str]:
    """Describe the code, the libraries and the machine."""
    return {
        "Written": f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
        "kyfan": __version__,
        "Commit": _commit(),
        "Python": platform.python_version(),
        "Libraries": versions(*NUMERICAL, "matplotlib", "papermill", "snakemake"),
        "Machine": f"{platform.system()} on {platform.machine()}, {os.cpu_count()} cores",
    }


def _commit() -> str:
    # Only kyfan's own checkout counts: an environment may lie inside some other repository.
    root = PACKAGE.parent.parent
    try:
        if (root / ".git").exists():
            command = ["git", "-C", str(root), "describe", "--always", "--abbrev=12", "--exclude=*"]
            dirty = "--dirty=, with uncommitted changes"
            return subprocess.check_output([*command, dirty], text=True).strip()
        origin = json.loads(metadata.distribution("kyfan").read_text("direct_url.json") or "{}")
        return str(origin["vcs_info"]["commit_id"][:12])
    except (OSError, KeyError, subprocess.CalledProcessError, metadata.PackageNotFoundError):
        return "unknown, since this copy did not come from a repository"
