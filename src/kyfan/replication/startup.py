"""The workflow's processes are short, and spend most of their time on starting and ending."""

import atexit
import gc
import sys

#: ``python -m snakemake``, less the third of a short run that it spends on collecting garbage.
SNAKEMAKE = (
    sys.executable,
    "-c",
    "import atexit, gc, runpy; gc.set_threshold(200_000); atexit.register(gc.freeze); "
    "runpy.run_module('snakemake', run_name='__main__', alter_sys=True)",
)


def prepare_step() -> None:
    """Set up a process that makes one step of the workflow and ends."""
    skip_iri_grammar()
    gc.disable()  # A step is mostly imports, which the collector scans over and over.
    atexit.register(gc.freeze)  # Python would scan them again as it exits.


def skip_iri_grammar() -> None:
    """nbformat's validator loads this grammar if it can, in a second, and never uses it."""
    sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]
