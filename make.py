"""Run one of the project's tasks, on any system. `make TASK` does the same.

Each task first installs what it needs into .venv/. This file uses the standard library alone.
"""

import argparse
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
WINDOWS = sys.platform == "win32"
LOCK = "requirements.lock"
# Jupyter asks for this grammar of IRIs, and does without it. Where it is installed, each process
# that reads a notebook takes a second to compile it. So the lock file lacks it, and is installed
# with --no-deps.
UNUSED = "rfc3987-syntax"

# Each command starts with a program in .venv/.
TASKS = {
    "all": ["snakemake --cores {cores}"],
    "book": ["snakemake all course --cores {cores}", "python -m book"],
    "test": [
        "ruff check .",
        "ruff format --check .",
        "mypy",
        "lint-imports",
        "pytest --numprocesses auto --dist worksteal",
    ],
    "lab": ["jupyter lab notebooks"],
    "bench": ["python -m benchmarks"],
    "lock": [
        "uv pip compile pyproject.toml --extra dev --universal --python-version 3.11 "
        f"--no-emit-package {UNUSED} --no-header --no-annotate --quiet --output-file {LOCK}"
    ],
    "install": [],
}
# Snakemake fails if it cannot write its cache, which is in the home folder by default.
CACHE = {"XDG_CACHE_HOME": str(ROOT / "build/cache")}
VARIABLES = {
    "all": CACHE,
    "book": CACHE,
    # The tests read and write UTF-8, which is not the default on Windows. They already use every
    # core, so BLAS threads would only wait for each other.
    "test": {"PYTHONUTF8": "1", "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
}
GENERATED = ("build", ".snakemake", "tables/timing", "figures/timing")


def program(name):
    """Return the path of a program in .venv/."""
    return ROOT / ".venv" / (f"Scripts/{name}.exe" if WINDOWS else f"bin/{name}")


def run(command, **variables):
    """Run a program in .venv/, and return its exit status."""
    print(command, flush=True)
    name, *arguments = command.split()
    line = [str(program(name)), *arguments]
    with subprocess.Popen(line, cwd=ROOT, env=os.environ | variables) as process:
        # Pass `kill` on, as make does. Ctrl-C reaches the program by itself.
        before = signal.signal(signal.SIGTERM, lambda *_: process.terminate())
        try:
            return process.wait()
        except KeyboardInterrupt:
            process.wait()
            raise
        finally:
            signal.signal(signal.SIGTERM, before)


def require(status):
    if status:
        sys.exit(status)


def install():
    """Install the locked versions and kyfan itself, unless that was done since they changed."""
    stamp = ROOT / ".venv/.installed"
    changed = max((ROOT / name).stat().st_mtime for name in (LOCK, "pyproject.toml"))
    if stamp.exists() and stamp.stat().st_mtime >= changed:
        return
    if not program("pip").exists():
        if sys.version_info < (3, 11):  # noqa: UP036
            sys.exit(
                "kyfan needs Python 3.11 or later. "
                "Try: python3.13 make.py, py -3.13 make.py or make PYTHON=python3.13"
            )
        require(subprocess.call([sys.executable, "-m", "venv", str(ROOT / ".venv")]))
    # uv installs this stack several times faster than pip, which takes over if uv fails.
    with_uv = f"uv pip install --quiet --compile-bytecode --no-deps --python .venv -r {LOCK}"
    if run("python -m pip install --quiet uv") or run(with_uv):
        require(run(f"python -m pip install --quiet --no-deps -r {LOCK}"))
    require(run("python -m pip install --quiet --no-deps --no-build-isolation --editable ."))
    stamp.touch()


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "task",
        nargs="?",
        default="all",
        choices=[*TASKS, "clean"],
        help="default: all, which is the whole replication",
    )
    parser.add_argument("--cores", type=int, default=4, help="jobs to run at once (default: 4)")
    arguments = parser.parse_args(argv)
    if arguments.task == "clean":
        for name in GENERATED:
            shutil.rmtree(ROOT / name, ignore_errors=True)
        return
    install()
    # Where Python may not write bytecode, each process would compile every file that has changed.
    run("python -m compileall -q src")
    for command in TASKS[arguments.task]:
        require(run(command.format(cores=arguments.cores), **VARIABLES.get(arguments.task, {})))


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(130)
