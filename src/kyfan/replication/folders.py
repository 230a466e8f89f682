"""Folders that kyfan writes into, and the copy of the workflow that `kyfan replicate` runs in one.

The Snakefile and the notebooks call the library, so they fit only the release that copied them.
Under another release they are moved whole into a subfolder. Nothing is ever deleted or overwritten,
and every step can be interrupted and taken again.
"""

import filecmp
import itertools
import json
import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from kyfan._numerics.process import deferred_signals, run_until
from kyfan._tables.files import write_bytes, write_text
from kyfan.analysis.checksums import PACKAGE, digest
from kyfan.errors import InputError
from kyfan.replication.jobs import python_module

#: The parts of the workflow that fit one release only.
CODE = ("Snakefile", "notebooks")
#: The parts that every release reads, and that stay in use.
SETTINGS = ("codecheck.yml", "study.yaml", "profiles")
#: It holds a checksum of the code that was copied. Two releases may share a version number.
CHECKSUM = ".kyfan-copies.json"
#: The subfolders for the code of other releases have this name and a number.
SET_ASIDE = "earlier-release"


def make_empty(folder: Path) -> None:
    """Make a folder, or accept an empty one. Refuse anything else."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        taken = any(folder.iterdir())
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from error
    if taken:
        raise InputError(
            f"{folder} holds files that kyfan must not overwrite. "
            "Move them, or name a new or empty folder."
        )


def marker(folder: Path, command: str) -> Path:
    """Return the file which shows that a command made a folder."""
    return folder / f".kyfan-{command}"


def claim(folder: Path, command: str) -> Path:
    """Take a folder that is new, empty or made by the same command, and return its marker file."""
    path = marker(folder, command)
    if not path.is_file():
        make_empty(folder)
        try:
            path.touch()
        except OSError as error:
            raise InputError(f"Cannot write in {folder}: {error.strerror}.") from error
    return path


@contextmanager
def locked(path: Path) -> Iterator[IO[bytes]]:
    """Lock a marker file, and yield it open. On POSIX, a child that inherits it holds the lock."""
    from filelock import lock_descriptor

    try:
        file = path.open("r+b")
    except OSError as error:
        raise InputError(f"Cannot write in {path.parent}: {error.strerror}.") from error
    with file:
        try:
            if not lock_descriptor(file.fileno(), blocking=False):
                raise InputError(f"Another replication is running in {path.parent}.")
        except OSError:  # Some clusters' file systems have no locks.
            print(f"Note: {path.parent} cannot be locked. Start no second run there.", flush=True)
        yield file


def workflow_folder() -> Path:
    """Return the folder with the Snakefile and notebooks/: a wheel's copy, or the checkout."""
    packaged = PACKAGE / "workflow"
    return packaged if packaged.is_dir() else PACKAGE.parent.parent


def replicate(folder: Path, workflow: Path, options: Sequence[str]) -> bool:
    """Copy a workflow into `folder`, run Snakemake with `options`, and return if it succeeded."""
    # Snakemake's own lock outlives a killed run and would block the next. Ours does not.
    command = [*python_module("snakemake"), "--nolock", "--rerun-incomplete", *options]
    with (
        deferred_signals() as received,
        locked(claim(folder, "replicate")) as lock,
        tempfile.TemporaryDirectory(prefix="kyfan-", ignore_cleanup_errors=True) as scratch,
    ):
        copy_workflow(workflow, folder)
        print_notes(workflow, folder)
        # A killed job cannot delete its own temporary files. Snakemake must write a cache, and the
        # home folder may be read-only.
        environment = os.environ | {"TMPDIR": scratch, "XDG_CACHE_HOME": scratch}
        # Snakemake hands its standard input to every job. So the lock is held while any of them
        # lives, even if this process is killed outright.
        return run_until(received, command, cwd=folder, env=environment, stdin=lock) == 0


def copy_workflow(workflow: Path, folder: Path) -> None:
    """Set aside the code that another release put in `folder`, and copy each file that it lacks."""
    code = [part for name in _files(workflow, CODE) for part in (name, workflow / name)]
    checksum, recorded = json.dumps(digest(code)), folder / CHECKSUM
    try:
        if not recorded.is_file() or recorded.read_bytes().strip() != checksum.encode():
            _set_aside(folder)
            write_text(recorded, checksum)
        for name in _files(workflow, CODE + SETTINGS):
            if not os.path.lexists(folder / name):
                write_bytes(folder / name, (workflow / name).read_bytes())
    except OSError as error:
        raise InputError(f"Cannot update {error.filename or folder}: {error.strerror}.") from error


def print_notes(workflow: Path, folder: Path) -> None:
    """Say what was set aside in `folder`, and which files in use are not those of `workflow`."""
    for path in sorted(folder.glob(f"{SET_ASIDE}-*")):
        print(
            f"Note: The Snakefile and notebooks of another release were moved to {path}, with any "
            "edits of yours. They are not used.",
            flush=True,
        )
    for name in _files(workflow, CODE + SETTINGS):
        copy = folder / name
        if copy.is_file() and not filecmp.cmp(copy, workflow / name, shallow=False):
            print(f"Note: Your own {name} is used. To get kyfan's, rename yours.", flush=True)


def _set_aside(folder: Path) -> None:
    """Move the code into the first subfolder that lacks it, so an interrupted move resumes."""
    parts = [part for part in CODE if os.path.lexists(folder / part)]
    for number in itertools.count(1):
        subfolder = folder / f"{SET_ASIDE}-{number}"
        if not any(os.path.lexists(subfolder / part) for part in parts):
            break
    for part in parts:
        subfolder.mkdir(exist_ok=True)
        (folder / part).rename(subfolder / part)


def _files(workflow: Path, parts: Sequence[str]) -> list[str]:
    """Name the files in some parts of the workflow, apart from hidden files and caches."""
    paths = [path for part in parts for path in (workflow / part, *workflow.glob(f"{part}/**/*"))]
    names = [path.relative_to(workflow) for path in paths if path.is_file()]
    return sorted(
        name.as_posix()
        for name in names
        if not any(part.startswith((".", "__pycache__")) for part in name.parts)
    )
