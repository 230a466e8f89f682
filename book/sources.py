"""Write the book's sources in the layout of the checkout, so that relative links work in both."""

import posixpath
import re
import shutil
from pathlib import Path
from urllib.parse import unquote

import nbformat

from book import bibliography, reference
from book.notebooks import as_page, under_title
from kyfan.course import handout, lectures
from kyfan.errors import InputError
from kyfan.papers import PAPERS
from kyfan.replication.notebooks import read_notebook

# Code comes first, so that what looks like a link inside it is passed over.
LINK = re.compile(r"(`+)(?s:.*?)\1|(?<=\]\()(?![a-z]+:)(?P<path>[^)#\s]+)(?=[)#])")
LANGUAGES = {".py": "python", ".smk": "python", ".yml": "yaml", ".yaml": "yaml", ".toml": "toml"}
# Snakemake writes the tables from results, in which a dollar sign is a dollar sign.
NO_MATHEMATICS = "myst: {enable_extensions: []}"
REPORT = (
    '<p><a href="{}report/index.html">The replication report</a> sets each published table beside '
    "ours, with a verdict and a reason for every cell.</p>"
)
#: It follows the README's first paragraph, so that each reader finds a way in on the first screen.
WAYS_IN = """```{container} ways-in
- **Reviewers:** read [the findings on four papers](docs/findings.md), or
  [check a manuscript](docs/referee.md).
- **Teachers:** see [the plan of the course](docs/teaching.md).
- **Modellers:** state and solve [a Nash game](docs/guide/game.md) or
  [a variational inequality](docs/guide/operator.md).
```"""


class Sources:
    """The pages of the checkout `root`, written to `folder` with all that they link to."""

    def __init__(self, root: Path, folder: Path) -> None:
        self.root, self.folder = root, folder
        #: Each path of the checkout that is in the book, with its path there.
        self.added: dict[str, str] = {}
        #: The Markdown of each notebook.
        self.notebooks: dict[str, str] = {}

    def write_book(self) -> None:
        course = [self._name(path) for path in lectures(self.root)]
        examples = [f"notebooks/{e.notebook}.ipynb" for paper in PAPERS for e in paper.examples]
        needed = ["build/report/index.html", *map(_executed, course + examples)]
        if missing := [name for name in needed if not (self.root / name).exists()]:
            raise InputError(f"The book needs {missing[0]}. Run make book, which makes it first.")
        for name in ["README.md", *course, *examples, "tables", *self._glob("docs/**/*.md")]:
            self.add(name)

        front = self._place("index.md").read_text(encoding="utf-8")
        title_and_opening = re.compile(r"^# .*\n\n(?:.+\n)+", re.M)
        self._write("index.md", title_and_opening.sub(rf"\g<0>\n{WAYS_IN}\n", front, count=1))

        items = {}
        for module, page in reference.pages(self.root):
            self._write(f"reference/{module}.rst", page)
            items |= {f"{module}.{name}": item for name, item in reference.public(module).items()}
        cited = {name: self.notebooks[name] for name in course + examples}
        self._write("bibliography.md", bibliography.page(PAPERS, cited, items))

        modules = [f"/reference/{module}" for module in reference.modules(self.root)]
        self._append("docs/api.md", _contents(modules))
        parts = self._manual()
        first = next(iter(parts))
        parts[first].append("tables/index")
        parts = {"The course": course, first: [], "The papers' examples": examples} | parts
        parts[next(reversed(parts))].append("bibliography")
        self._append("index.md", "".join(_contents(parts[part], part) for part in parts))

    def add(self, name: str) -> str:
        """Put a file or a folder of the checkout in the book, and return its path there."""
        if name in self.added:
            return self.added[name]
        path = self.root / name
        if path.is_dir():
            target, write = f"{name}/index.md", self._folder
        elif path.suffix == ".md":
            target, write = "index.md" if name == "README.md" else name, self._page
        elif path.suffix == ".ipynb":
            target, write = name, self._notebook
        elif path.suffix in (".png", ".svg", ".jpg", ".pdf", ".xlsx"):
            target, write = name, self._copy
        else:
            target, write = f"{name}.md", self._listing
        self.added[name] = target
        write(name, target)
        return target

    def _manual(self) -> dict[str, list[str]]:
        """The manual's parts are the rows of the README's table of pages."""
        table = self._read("README.md").rpartition("\n## Docs\n")[2]
        parts, left = {}, self._glob("docs/**/*.md")
        for part, row in re.findall(r"^\| (.*?) \|(.*\]\(docs/.*)", table, re.M):
            names = dict.fromkeys(re.findall(r"\]\((docs/[^)#]*)", row))
            parts[part] = [name for name in names if name in left]
            left = [name for name in left if name not in names]
        return parts | ({"More": left} if left else {})

    def _linked(self, text: str, name: str) -> str:
        """Add what a page links to, and point each link at its page in the book."""
        here = posixpath.dirname(name)

        def follow(match: re.Match[str]) -> str:
            if not match["path"]:
                return match[0]
            wanted = posixpath.normpath(posixpath.join(here, unquote(match["path"])))
            if wanted.startswith(("..", "/")) or not (self.root / wanted).exists():
                return match[0]  # Sphinx reports it.
            if name == "docs/api.md" and wanted.startswith("src/"):
                module = re.sub(r"^src/|(/__init__)?\.py$", "", wanted).replace("/", ".")
                if module in reference.modules(self.root):
                    return f"../reference/{module}.rst"
            return posixpath.relpath(self.add(wanted), here or ".").replace(" ", "%20")

        return LINK.sub(follow, text)

    def _page(self, name: str, target: str) -> None:
        text, settings = self._linked(self._read(name), name), ""
        if name == "docs/findings.md":
            text = under_title(text, REPORT.format("../"))
        if name.startswith("tables/"):
            data = name.removesuffix(".md") + ".csv"
            download = ""
            if (self.root / data).exists():
                download = self._download(data, "the table as CSV")
            text = f"# {_table_title(name)}\n\n{_downloads(download)}\n\n{text}"
            settings = NO_MATHEMATICS
        if name.startswith("examples/exercise"):
            settings = "nosearch: true"  # A made-up manuscript.
        self._write(target, f"---\norphan: true\n{settings}\n---\n{text}")

    def _notebook(self, name: str, target: str) -> None:
        source = read_notebook(self.root / name)
        if name.startswith("notebooks/course/"):
            students, teachers = (nbformat.writes(handout(source, solutions=s)) for s in (0, 1))
            links = [
                self._download(name, "the notebook", students),
                self._download(
                    name.replace(".ipynb", "_solutions.ipynb"), "with solutions", teachers
                ),
            ]
        else:
            links = [self._download(name, "the notebook")]
        executed = self.root / _executed(name)
        notebook = read_notebook(executed) if executed.exists() else source
        prose = [cell for cell in notebook.cells if cell.cell_type == "markdown"]
        self.notebooks[name] = "\n\n".join(cell.source for cell in prose)
        for cell in prose:
            cell.source = self._linked(cell.source, name)
        notebook = as_page(notebook, _downloads(*links))
        language = {"name": "python", "pygments_lexer": "ipython3"}
        notebook.metadata = nbformat.from_dict({"orphan": True, "language_info": language})
        self._write(target, nbformat.writes(notebook))

    def _folder(self, name: str, target: str) -> None:
        files = [n for n in self._glob(f"{name}/[!._]*") if (self.root / n).is_file()]
        title = f"`{name}/`"
        if name == "tables":
            files = [file for file in files if file.endswith(".md")]
            title = f"Tables and the report\n\n{REPORT.format('../')}"
        pages = [posixpath.relpath(self.add(file), name) for file in files]
        if name == "tables":
            body = _contents(pages, hidden=False)
        else:
            # A link without words takes its page's title.
            words = ["" if p.endswith((".md", ".ipynb")) else f"`{p}`" for p in pages]
            body = "".join(f"- [{w}](<{page}>)\n" for w, page in zip(words, pages, strict=True))
        self._write(target, f"---\norphan: true\n---\n# {title}\n\n{body}")

    def _listing(self, name: str, target: str) -> None:
        language = LANGUAGES.get(Path(name).suffix, "none")
        self._write(
            target,
            f"---\norphan: true\n---\n# `{name}`\n\n{_downloads(self._download(name, 'the file'))}"
            f"\n\n```{{literalinclude}} /downloads/{name}\n:language: {language}\n```\n",
        )

    def _download(self, name: str, words: str, text: str | None = None) -> str:
        if text is not None:
            self._write(f"downloads/{name}", text + "\n")
        elif (self.root / name).exists():
            self._copy(name, f"downloads/{name}")
        return f"{{download}}`{words} </downloads/{name}>`"

    def _name(self, path: Path) -> str:
        return path.relative_to(self.root).as_posix()

    def _glob(self, pattern: str) -> list[str]:
        return sorted(map(self._name, self.root.glob(pattern)))

    def _read(self, name: str) -> str:
        return (self.root / name).read_text(encoding="utf-8")

    def _place(self, target: str) -> Path:
        (self.folder / target).parent.mkdir(parents=True, exist_ok=True)
        return self.folder / target

    def _copy(self, name: str, target: str) -> None:
        shutil.copyfile(self.root / name, self._place(target))

    def _write(self, target: str, text: str) -> None:
        self._place(target).write_text(text, encoding="utf-8")

    def _append(self, target: str, text: str) -> None:
        self._write(target, self._place(target).read_text(encoding="utf-8") + text)


def _executed(name: str) -> str:
    """Where Snakemake saves a notebook with its outputs."""
    return "build/" + name.replace("notebooks/course/", "course/")


def _downloads(*links: str) -> str:
    return f"```{{container}} downloads\nDownload {' · '.join(links)}\n```" if any(links) else ""


def _contents(pages: list[str], caption: str = "", *, hidden: bool = True) -> str:
    options = [":maxdepth: 1"]
    if hidden:
        options.append(":hidden:")
    if caption:
        options.append(f":caption: {caption}")
    return "\n".join(["", "```{toctree}", *options, "", *pages, "```", ""])


def _table_title(name: str) -> str:
    stem = Path(name).stem
    for paper in PAPERS:
        if stem.startswith(f"{paper.key}_"):
            words = stem.removeprefix(f"{paper.key}_").replace("_", " ")
            return f"{paper.authors}: {words.replace('table', 'Table')}"
    return stem.replace("_", " ").capitalize()
