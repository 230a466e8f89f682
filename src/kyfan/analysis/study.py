"""Make a study's runs in jobs that can resume, and assemble `compare`'s tables and figures.

study.smk calls `write_plan`, and then runs ``python -m kyfan.analysis.study STEP FILE``.
Each run is stored in a file that is named after a checksum of all that decides it, kyfan's code
included. So a run that another release stored is never read.
"""

import argparse
import json
import math
import re
import sys
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from pydantic import BaseModel

from kyfan._numerics.process import ChildTimeoutError, run_in_child, timeout, without_heartbeats
from kyfan._tables.files import write_text
from kyfan._tables.tabular import markdown_text
from kyfan._tables.text import escape_unprintable, printable
from kyfan.analysis import study_calls as calls
from kyfan.analysis import user_code
from kyfan.analysis.checksums import NUMERICAL, digest, library_sources, versions
from kyfan.analysis.compare import own_start, run_method
from kyfan.analysis.comparison import Comparison
from kyfan.analysis.comparison_table import by_method, by_problem, ranking
from kyfan.analysis.solutions import SECONDS, Reference, find_reference
from kyfan.analysis.study_calls import Call, RunOptions, Start
from kyfan.analysis.study_file import Section, Study
from kyfan.analysis.trial import COSTS, RAISED, Setup, TrialRecord
from kyfan.core.problem import Problem
from kyfan.errors import InputError, KyFanError
from kyfan.methods.result import Status

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CACHE, RESULTS = Path("build/study-cache"), Path("build/study")
JOBS = CACHE / "jobs"
#: How many points of a run's history are kept, and their digits: as much as a figure can show.
POINTS, DIGITS = 100, 6
#: An idle core gets a job of its own only for this many runs, since starting one takes a second.
FEWEST = 20
#: Beyond twice its limit, a run gets this many seconds to load modules and to judge its last point.
GRACE = SECONDS + 5
#: The most problems in one figure of convergence curves.
PANELS = 12
#: No run computes with these parts of the package.
_ASIDE = ("cli", "papers", "plotting", "replication")

Model = TypeVar("Model", bound=BaseModel)


class Task(BaseModel):
    """A run to make. `key` names its stored record, and `problem_key` its reference solution."""

    key: str
    problem_key: str
    problem: Call
    start: Start
    method: Call
    settings: RunOptions


class Job(BaseModel):
    """The runs of one batch, and the folder that the user's Python files are found from."""

    folder: str
    tasks: list[Task]


class PlannedSection(BaseModel):
    """A comparison to assemble. Each run is a key, with labels for problem, method and start."""

    name: str
    about: str
    settings: RunOptions
    runs: list[tuple[str, str, str, str]]


class PlannedReport(BaseModel):
    """The study's file, and its comparisons as they were when it began."""

    study: str
    sections: list[PlannedSection]


class StoredRun(BaseModel):
    """A `TrialRecord` without its labels and its last point."""

    status: str
    message: str
    finished: bool
    values: dict[str, int | float]
    history: dict[str, list[float]]
    caveats: tuple[str, ...]
    error_note: str
    several_solutions: bool


class StoredReference(BaseModel):
    """A `Reference`, which all the runs of one problem share."""

    point: list[float] | None
    note: str
    several_solutions: bool


@dataclass(frozen=True)
class Plan:
    """The file of the `PlannedReport`, the flags of the jobs to wait for, and counts of runs."""

    path: Path
    flags: list[Path]
    runs: int
    new: int


def write_plan(study: Study, cores: int, root: Path = Path()) -> Plan:
    """Deal the missing runs out to jobs, in files, so that the study may be edited meanwhile.

    The files go under `root`, which for a dry run is a temporary folder.
    """
    folder, tasks, sections = study.path.parent, dict[str, Task](), []
    fingerprint = cache(partial(user_code.fingerprint, folder=folder))
    for section in study.sections:
        runs = []
        for task, labels in _tasks(section, fingerprint):
            tasks[task.key] = task
            runs.append((task.key, *labels))
        sections.append(
            PlannedSection(
                name=section.name, about=section.about, settings=section.settings, runs=runs
            )
        )
    # The keys are hashes, so in their order each job gets a fair part of the slow runs.
    new = [tasks[key] for key in sorted(tasks) if not _is_stored(key)]
    jobs = max(math.ceil(len(new) / study.batch), min(cores, len(new) // FEWEST))
    # Snakemake's locks and its marks on unfinished files outlive a killed study. Under a fresh
    # name they cannot stop the next one.
    home = JOBS / uuid.uuid4().hex[:8]
    for number in range(jobs):
        batch = sorted(new[number::jobs], key=lambda task: task.problem_key)
        _write(root / home / f"{number + 1}.json", Job(folder=str(folder), tasks=batch))
    _write(root / home / "plan.json", PlannedReport(study=str(study.path), sections=sections))
    flags = [home / f"{number + 1}.done" for number in range(jobs)]
    return Plan(root / home / "plan.json", flags, len(tasks), len(new))


def time_limit(job: Path) -> float:
    """Return the seconds that a job takes if each of its runs takes all the time that it may."""
    return sum(task.settings.time_limit for task in _read(job, Job).tasks)


def _tasks(
    section: Section, fingerprint: Callable[[str], str]
) -> Iterator[tuple[Task, tuple[str, str, str]]]:
    """Each run with its labels. These and the ranking decide no run, and are in no key."""

    def checksum(*parts: Any) -> str:
        data = [part.model_dump() if isinstance(part, BaseModel) else part for part in parts]
        code = sorted(fingerprint(name) for item in data for name in _user_names(item))
        return digest([_library(), json.dumps(data, sort_keys=True), *code])[:32]

    settings = section.settings.model_copy(update={"rank_by": None})
    method_keys = {label: checksum(method, settings) for label, method in section.methods.items()}
    for case in section.cases:
        problem_key = checksum(case.problem)
        for label, method in section.methods.items():
            task = Task(
                key=checksum(problem_key, case.start, method_keys[label]),
                problem_key=problem_key,
                problem=case.problem,
                start=case.start,
                method=method,
                settings=settings,
            )
            yield task, (case.label, label, case.start_label)


def _user_names(value: Any) -> Iterator[str]:
    if isinstance(value, dict):
        for item in value.values():
            yield from _user_names(item)
    elif user_code.is_name(value):
        yield value


@cache
def _library() -> str:
    return digest([*library_sources(_ASIDE), versions(*NUMERICAL)])


def work(path: Path) -> None:
    """Make a job's missing runs in a child process, and in a new one after each that hangs."""
    while True:
        try:
            return run_in_child(_work, path, GRACE)
        except ChildTimeoutError as error:
            hung = next(task for task in _read(path, Job).tasks if not _is_stored(task.key))
            _store_run(hung.key, TrialRecord(Status.TIME_LIMIT.value, str(error)))


def _work(path: Path, grace: float) -> None:
    job = _read(path, Job)
    for task in job.tasks:
        if not _is_stored(task.key):
            run = _run(task, Path(job.folder), grace)
            _store_run(task.key, run)
            print(f"{task.key}: {run.status}", flush=True)


def _run(task: Task, folder: Path, grace: float) -> TrialRecord:
    try:
        problem = _problem(json.dumps(task.problem.model_dump()), folder)
        reference = _reference(task.problem_key, problem) if task.settings.error else Reference()
        setup = calls.make_setup(task.settings, folder, reference.point)
        method = calls.make_method(task.method, folder)
        setup = setup.changed({"problem": problem, "x0": calls.make_start(task.start, problem)})
        # The solver looks at the clock between iterations. This ends an iteration that hangs.
        seconds = 2 * task.settings.time_limit + grace
        with timeout(seconds, "One iteration ran far past the time limit."):
            return without_heartbeats(run_method, setup, method, reference)
    except SystemExit as error:  # It would end the job, and with it the study.
        return TrialRecord(RAISED, f"The run called sys.exit({error.code!r}).")
    except Exception as error:
        return TrialRecord.of_failure(error)


@lru_cache(maxsize=1)
def _problem(call: str, folder: Path) -> Problem:
    """The problem of a `Call` in JSON. A job's runs are sorted by problem, so each is made once."""
    return calls.make_problem(Call(**json.loads(call)), folder)


def _reference(key: str, problem: Problem) -> Reference:
    if not _is_stored(key):
        found = find_reference(problem, own_start(problem))
        point = None if found.point is None else found.point.tolist()
        _write(_path(key), StoredReference.model_validate(vars(found) | {"point": point}))
    stored = _read(_path(key), StoredReference)
    point = None if stored.point is None else np.array(stored.point)
    return Reference(point, stored.note, stored.several_solutions)


def _store_run(key: str, run: TrialRecord) -> None:
    history = {}
    for name, curve in run.history.items():
        kept = np.linspace(0, curve.size - 1, min(curve.size, POINTS)).round().astype(int)
        history[name] = [float(f"{value:.{DIGITS}g}") for value in curve[kept]]
    _write(_path(key), StoredRun.model_validate(vars(run) | {"history": history}))


def _load_run(key: str, problem: str, method: str, start: str) -> TrialRecord:
    fields = _read(_path(key), StoredRun).model_dump()
    fields["history"] = {name: np.array(curve) for name, curve in fields["history"].items()}
    return TrialRecord(**fields, problem=problem, method=method, start=start)


def _is_stored(key: str) -> bool:
    # A machine that loses power can leave an empty file under the final name.
    return _path(key).exists() and _path(key).stat().st_size > 0


def _path(key: str) -> Path:
    return CACHE / "runs" / key[:2] / f"{key}.json"


def _write(path: Path, content: BaseModel) -> None:
    # Python's own JSON keeps infinity and NaN, and any text that a user's exception may hold.
    write_text(path, json.dumps(content.model_dump()))


def _read(path: Path, model: type[Model]) -> Model:
    try:
        return model.model_validate(json.loads(path.read_bytes()))
    except (OSError, ValueError) as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"Cannot read {path} ({cause}). Delete it and run again.") from None


def write_report(path: Path) -> str:
    """Write the files of each comparison and a page of them all, and return the text to print."""
    plan = _read(path, PlannedReport)
    study = Path(plan.study)
    folder = RESULTS / re.sub(r"[^\w-]", "_", study.stem)
    summary = folder / "summary.md"
    page, printed, written = [f"# {markdown_text(study.name)}\n"], [], [summary]
    for section in plan.sections:
        setup = calls.make_setup(section.settings, study.parent)
        rank_by = ranking(setup, section.settings.rank_by)
        comparison = Comparison(_runs(section), setup, rank_by)
        pictures = _write_figures(folder / section.name, _figures(comparison, setup, rank_by))
        written += [*_write_tables(folder / section.name, comparison), *pictures.values()]
        page.append(f"## {markdown_text(section.name)}\n")
        if section.about:
            page.append(f"{markdown_text(' '.join(section.about.split()))}\n")
        page.append(comparison.to_markdown())
        page += [f"![{kind}]({picture.name})\n" for kind, picture in pictures.items()]
        printed.append(f"== {section.name} ==\n{comparison}")
    write_text(summary, "\n".join(page))
    _remove_old_results(folder, written)
    where = printable(str(summary.resolve()))
    return "\n\n".join([*printed, f"The tables and figures are in {where} and beside it."])


def _runs(section: PlannedSection) -> Iterator[TrialRecord]:
    """The stored runs by problem, then method, then start."""
    runs = (_load_run(*labelled) for labelled in section.runs)
    for of_problem in by_problem(runs).values():
        for of_method in by_method(of_problem).values():
            yield from of_method


def _write_tables(stem: Path, comparison: Comparison) -> list[Path]:
    table, latex, runs = (stem.with_suffix(end) for end in (".csv", ".tex", ".runs.csv"))
    comparison.save(table)
    key = re.sub(r"[^\w-]", "", stem.name, flags=re.ASCII)
    write_text(latex, comparison.to_latex(label=f"tab:{key}", bold=True))
    comparison.save_runs(runs)
    return [table, latex, runs]


def _figures(comparison: Comparison, setup: Setup, rank_by: str) -> Iterator[tuple[str, "Figure"]]:
    yield "profile", comparison.plot_profile()
    against = rank_by if rank_by in COSTS else "iterations"
    problems = list(by_problem(run for run in comparison.runs if run.history))
    for first in range(0, len(problems), PANELS):
        shown = problems[first : first + PANELS]
        part = Comparison((run for run in comparison.runs if run.problem in shown), setup, rank_by)
        number = f"-{first // PANELS + 1}" if first else ""
        yield f"convergence{number}", part.plot_convergence(against=against)


def _write_figures(stem: Path, figures: Iterator[tuple[str, "Figure"]]) -> dict[str, Path]:
    from matplotlib import pyplot  # It is slow to load, and only this step needs it.

    from kyfan import plotting

    paths = {}
    for kind, figure in figures:
        paths[kind] = stem.with_suffix(f".{kind}.png")
        plotting.save(figure, paths[kind])
        pyplot.close(figure)
    return paths


def _remove_old_results(folder: Path, written: list[Path]) -> None:
    """What an earlier version of the study wrote would pass for a result of this one."""
    for old in set(folder.iterdir()) - set(written):
        if re.search(r"\.(runs\.csv|profile\.png|convergence(-\d+)?\.png)$", old.name):
            old.unlink()
        if old.name.endswith(".runs.csv"):
            for end in ("csv", "tex"):
                old.with_name(old.name.replace("runs.csv", end)).unlink(missing_ok=True)


def main() -> int:
    parser = argparse.ArgumentParser(description="One step of `snakemake study`.")
    parser.add_argument("step", choices=["work", "report"])
    parser.add_argument("file", type=Path, help="a job, or a plan")
    arguments = parser.parse_args()
    escape_unprintable()  # A cluster's locale may be ASCII.
    try:
        if arguments.step == "work":
            work(arguments.file)
        else:
            import matplotlib

            matplotlib.use("agg")
            print(f"\n{write_report(arguments.file)}\n")
    except KyFanError as error:
        print(error, file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
