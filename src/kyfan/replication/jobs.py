"""The jobs of the Snakefile: what makes one run again, how it starts, and what it reports."""

import signal
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kyfan._tables.files import write_text
from kyfan.analysis.checksums import (
    NUMERICAL,
    PACKAGE,
    digest,
    files_under,
    library_sources,
    named_in,
    versions,
)
from kyfan.errors import KyFanError

if TYPE_CHECKING:
    from kyfan.replication.paper import Paper

CHECKSUMS = Path("build/sources")
# No notebook's results depend on these parts of the library. Papers are listed one by one.
_ASIDE = (
    *("cli", "analysis/study", "papers"),
    *("replication/folders", "replication/settings", "replication/rounding", "replication/pages"),
    *("replication/report", "replication/notebook_html", "replication/headline"),
    *("replication/glossary", "replication/templates"),
)
#: Of the templates, only this one decides what a notebook shows. The others lay out and style it.
_SHOWN = PACKAGE / "replication/templates/parts.html"


def input_root(workflow: Any) -> Path:
    """Return the folder for inputs that are written while Snakemake plans its jobs.

    Where no job will run, as in a dry run, that is a temporary folder, so that no file is left.
    """
    if workflow.executor_plugin is None or workflow.dryrun:
        return workflow.snakemake_tmp_dir
    return Path()


def notebook_checksum(workflow: Any, folder: Path, name: str, papers: Path) -> list[Path]:
    """Return the input that stands for the sources of the notebook `name`, if there is one."""
    notebook = folder / f"{name}.ipynb"
    if not notebook.exists():
        return []
    sources = notebook_sources(notebook, papers)
    return [checksum_file(sources, CHECKSUMS / "notebooks" / name, input_root(workflow))]


def steps_checksum(workflow: Any, papers: Path) -> Path:
    """Return the input that stands for the sources of the steps after the notebooks."""
    sources = sorted([*files_under(PACKAGE / "replication"), *files_under(papers)])
    return checksum_file(sources, CHECKSUMS / "steps", input_root(workflow))


def notebook_sources(notebook: Path, papers: Path) -> list[Path]:
    """List a notebook, the library, and each paper's folder that it names, directly or not."""
    folders = [path for path in papers.iterdir() if (path / "__init__.py").exists()]
    common = [path for path in files_under(papers) if not any(map(path.is_relative_to, folders))]
    # papers/__init__.py names every paper, so it is not searched for names.
    searched = [notebook, *(path for path in common if path != papers / "__init__.py")]
    named = [path for folder in named_in(searched, folders) for path in files_under(folder)]
    # Snakemake goes by dates, and would miss an older notebook put back in its place.
    return [notebook, *sorted([*library_sources(_ASIDE), _SHOWN, *common, *named])]


def checksum_file(sources: Iterable[Path], folder: Path, root: Path) -> Path:
    """Return a file with a checksum of `sources` and of the libraries' versions.

    The file in `folder` is kept, with its date, while it is right. Otherwise a new one is written
    under `root`. It stands for hundreds of inputs, which Snakemake would list in every message.
    """
    # Each has a folder to itself, since Snakemake lists a folder once and misses later files.
    path = folder / "sha256"
    text = digest([*sources, versions(*NUMERICAL, "matplotlib")]) + "\n"
    if path.exists() and path.read_text(encoding="utf-8") == text:
        return path
    write_text(root / path, text)
    return root / path


def report_marks(papers: Sequence["Paper"]) -> dict[str, dict[str, Any]]:
    """Return the category and labels of each table and figure, for ``snakemake --report``."""
    from kyfan.replication.tables import CAPTIONS, table_name

    found = [
        ("All papers", "Tables", text, f"tables/{name}.csv") for name, text in CAPTIONS.items()
    ]
    for paper in papers:
        for number, caption in paper.tables.items():
            path = f"tables/{table_name(paper, number)}.csv"
            found.append((paper.authors, "Tables", f"Table {number}. {caption}", path))
        for example in paper.examples:
            for name in example.tables:
                found.append((paper.authors, "Tables", example.title, f"tables/{name}.csv"))
            for name in example.figures:
                found.append((paper.authors, "Figures", example.title, f"figures/{name}.png"))

    def literal(text: str) -> str:
        # Snakemake would take a word in braces for a wildcard.
        return text.replace("{", "(").replace("}", ")")

    return {
        path: {
            "category": literal(authors),
            "subcategory": kind,
            # Snakemake's page makes a switch of a second label with two values, and then breaks.
            "labels": {"Result": literal(f"{path}: {about}")},
        }
        for authors, kind, about, path in found
    }


def python_module(name: str) -> list[str]:
    """Return the command ``python -m name``, with garbage collected rarely.

    A short process is mostly imports, and would spend a third of its time on scanning them.
    """
    code = (
        "import atexit, gc, runpy; gc.set_threshold(200_000); atexit.register(gc.freeze); "
        f"runpy.run_module({name!r}, run_name='__main__', alter_sys=True)"
    )
    return [sys.executable, "-c", code]


def run_job(job: Callable[[], object]) -> int:
    """Run a job, and return its exit status. What it prints goes to its log, in UTF-8."""
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(encoding="utf-8", line_buffering=True)  # type: ignore[union-attr]
    started = time.perf_counter()
    try:
        job()
    except KyFanError as error:
        print(error, file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    print(f"Finished in {time.perf_counter() - started:.1f} s.")
    return 0


def failed_logs(workflow: Any) -> str:
    """Return the name and the text of each failed job's log."""
    paths = sorted(Path(log) for job in workflow.scheduler.failed for log in job.log)
    return "".join(
        f"\nFrom {path}:\n{path.read_text(encoding='utf-8', errors='replace')}"
        for path in paths
        if path.exists()
    )
