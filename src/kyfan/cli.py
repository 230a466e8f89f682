"""The `kyfan` command.

Each subcommand has a function that declares its options and one that runs it. The second imports
what it needs, so that `kyfan --help` stays quick.
"""

import argparse
import os
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kyfan import __version__
from kyfan._numerics.inputs import as_number
from kyfan._tables.files import write_text
from kyfan._tables.text import escape_unprintable, shell_quoted
from kyfan.core.certifier import certify
from kyfan.errors import InputError, KyFanError

if TYPE_CHECKING:
    from kyfan.market import MarketOutcome

#: What a shell reports for a program that a signal ended: 128 plus the signal's number.
INTERRUPTED, BROKEN_PIPE = 130, 141
EXAMPLE_PAPERS = ("hu-wang-tan-wang", "tan-qin-yao", "tan-zhou-qin")
EXAMPLE_SUFFIXES = (".py", ".csv", ".txt", ".md")
PICTURE_SUFFIXES = (".png", ".pdf", ".svg", ".eps")

AddParser = Callable[..., argparse.ArgumentParser]


def main(argv: Sequence[str] | None = None) -> int:
    """Run a subcommand. Return 0 on success, 1 if not solved or not verified, 2 on bad input."""
    escape_unprintable()
    parser = argparse.ArgumentParser(
        prog="kyfan", description="Solve equilibrium problems and check papers about them."
    )
    parser.add_argument("--version", action="version", version=f"kyfan {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for add in (_add_course, _add_market, _add_new, _add_replicate, _add_verify, _add_what_if):
        add(commands.add_parser)
    arguments = parser.parse_args(argv)
    try:
        return int(arguments.run(arguments))
    except KyFanError as error:
        print(f"kyfan: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except BrokenPipeError:
        # The reader, such as `head`, has seen enough. Python must not flush to it again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return BROKEN_PIPE
    except KeyboardInterrupt:
        print("kyfan: interrupted.", file=sys.stderr)
        return INTERRUPTED


def _add_course(add_parser: AddParser) -> None:
    parser = add_parser(
        "course",
        help="write the students' copy of the lectures",
        description="Write the lectures without their solutions. "
        "A notebook that is already in the folder is never changed, and the students' copy "
        "and the teacher's never share a folder.",
    )
    parser.add_argument("folder", metavar="DIR", type=Path, help="any folder, new or not")
    parser.add_argument("--solutions", action="store_true", help="keep the worked solutions")
    parser.set_defaults(run=_course)


def _course(arguments: argparse.Namespace) -> int:
    from kyfan.course import hand_out
    from kyfan.replication.folders import workflow_folder

    kept = False
    for path, new in hand_out(workflow_folder(), arguments.folder, solutions=arguments.solutions):
        print(f"Wrote {path}" if new else f"Kept {path} as it is")
        kept |= not new
    if kept:
        print("For a fresh copy of a lecture, rename yours and run this again.")
    print(
        f"Next: {shell_quoted(sys.executable)} -m jupyterlab {shell_quoted(str(arguments.folder))}"
    )
    return 0


def _add_market(add_parser: AddParser) -> None:
    parser = add_parser(
        "market",
        help="solve the Cournot market in a spreadsheet or a MATPOWER case",
        description="Solve the Cournot market in a spreadsheet or a MATPOWER case. A table has "
        "the columns unit, firm, min_output, max_output, fixed_cost, linear_cost and "
        "quadratic_cost, of which firm, max_output and linear_cost are required.",
        epilog="Try: kyfan market sample --intercept 378.4 --slope 2",
    )
    parser.add_argument(
        "file", metavar="FILE", help='a CSV, TSV, xlsx or .m file, or "sample" for six units'
    )
    parser.set_defaults(run=_market)

    add = parser.add_argument_group("demand, as price = A - B * total output").add_argument
    add("--intercept", type=float, metavar="A")
    add("--slope", type=float, metavar="B")

    add = parser.add_argument_group("or demand through a reference point").add_argument
    add("--price", type=float, metavar="P")
    add("--quantity", type=float, metavar="Q")
    add("--elasticity", type=float, metavar="E", help="at that point, with either sign")

    add = parser.add_argument_group("solving").add_argument
    add("--method", metavar="NAME", help="run this method instead of the exact solver")
    add("--max-iter", type=int, metavar="N", help="the method's limit on iterations")
    add("--time-limit", type=float, metavar="SECONDS", help="the method's limit on time")
    add("--check", metavar="OUTPUTS", help="certify a table of unit and output, and solve nothing")
    add("--tol", type=float, default=1e-8, help="the largest residual that passes (default 1e-8)")

    add = parser.add_argument_group("results").add_argument
    add("--json", action="store_true", help="print JSON instead of tables")
    add("--output", metavar="FILE", help="write each unit's output as .csv, .tsv, .xlsx or .md")
    add("--plot", metavar="FILE", help="draw the merit order as .png, .pdf, .svg or .eps")

    add = parser.add_argument_group("reading").add_argument
    add("--owners", metavar="FILE", help="for a MATPOWER case, a table of firm by unit or bus")
    add("--sheet", metavar="NAME", help="the sheet to read, if several hold units")
    add("--decimal", choices=".,", metavar="MARK", help='"." or ",", if the file leaves it open')
    add("--encoding", metavar="NAME", help="such as cp1250, if names come out garbled")


def _market(arguments: argparse.Namespace) -> int:
    from kyfan.market import read_market
    from kyfan.market.reader import read_outputs
    from kyfan.market.report import write_json, write_outcome

    _check_market_options(arguments)
    market = read_market(
        arguments.file,
        **_demand(arguments),
        owners=arguments.owners,
        sheet=arguments.sheet,
        decimal=arguments.decimal,
        encoding=arguments.encoding,
    )
    if arguments.check:
        x = read_outputs(
            arguments.check, market, decimal=arguments.decimal, encoding=arguments.encoding
        )
        outcome = market.outcome(x)
        verdict = _certify_outputs(outcome, arguments.tol)
    else:
        limits = {"max_iter": arguments.max_iter, "time_limit": arguments.time_limit}
        given = {name: value for name, value in limits.items() if value is not None}
        outcome = result = market.solve(method=arguments.method, tol=arguments.tol, **given)
        keys = ("success", "status", "message", "residual", "method", "nit")
        verdict = {key: getattr(result, key) for key in keys}

    if arguments.output:
        write_outcome(arguments.output, outcome, verdict)
    if arguments.plot:
        from kyfan.plotting import save  # Matplotlib is slow to load.

        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # It is drawn as a box.
            save(outcome.plot(), arguments.plot)
    gains = bool(arguments.check) or not verdict["success"]
    if arguments.json:
        write_json(sys.stdout, outcome, verdict, gains=gains)
    else:
        notes = [f"Note: {note}" for note in outcome.notes]
        print(outcome.report(gains=gains), "", *notes, verdict["message"], sep="\n")
    return 0 if verdict["success"] else 1


def _demand(arguments: argparse.Namespace) -> dict[str, float]:
    from kyfan.market import linear_demand

    line, point = {"intercept", "slope"}, {"price", "quantity", "elasticity"}
    given = {name: vars(arguments)[name] for name in line | point}
    given = {name: value for name, value in given.items() if value is not None}
    if given.keys() not in (line, point):
        raise InputError(
            "Give demand either as --intercept and --slope, "
            "or as --price, --quantity and --elasticity."
        )
    return given if given.keys() == line else linear_demand(**given)


def _check_market_options(arguments: argparse.Namespace) -> None:
    """Refuse before the work what would otherwise fail after it."""
    from kyfan._tables.tabular import SUFFIXES
    from kyfan.market.reader import locate

    as_number("--tol", arguments.tol)
    if arguments.check and arguments.method:
        raise InputError("--check solves nothing, so it takes no --method.")
    if not arguments.method and (arguments.max_iter, arguments.time_limit) != (None, None):
        raise InputError("--max-iter and --time-limit go with --method.")
    inputs = [locate(arguments.file), arguments.owners, arguments.check]
    for name, suffixes in ((arguments.output, SUFFIXES), (arguments.plot, PICTURE_SUFFIXES)):
        if name is None:
            continue
        if any(source and _same_file(name, source) for source in inputs):
            raise InputError(f"{name} is an input, and is never overwritten. Choose another name.")
        if Path(name).suffix.lower() not in suffixes:
            raise InputError(f"Cannot write {name}: its name must end in {', '.join(suffixes)}.")


def _same_file(target: str, source: str | Path) -> bool:
    try:
        # Resolved first, since writing would create the missing folder in new/../units.csv.
        return Path(target).resolve().samefile(source)
    except OSError:
        return False


def _certify_outputs(outcome: "MarketOutcome", tol: float) -> dict[str, Any]:
    market = outcome.market
    found = certify(market.problem(), outcome.x, tol=tol)
    figures = f"residual {found.residual:.1e} (tol {tol:g})"
    if found.success:
        status, message = "verified", f"These outputs are an equilibrium, with {figures}."
    else:
        exact = market.solve()
        status = "not_verified"
        cause = f" {found.advice}" if found.advice else ""
        message = (
            f"These outputs are not an equilibrium, with {figures}.{cause} The equilibrium price "
            f"is {exact.price:,.6f}. If they were rounded, set --tol to suit their digits."
        )
    return {
        "success": found.success,
        "status": status,
        "message": message,
        "residual": found.residual,
    }


def _add_new(add_parser: AddParser) -> None:
    parser = add_parser(
        "new",
        help="start a folder for checking a manuscript",
        description="Write a folder that kyfan verify runs as it is, for you to edit.",
    )
    parser.add_argument("folder", metavar="DIR", type=Path, help="a new or empty folder")
    source = parser.add_mutually_exclusive_group()
    source.add_argument(
        "--exercise",
        action="store_true",
        help="write a made-up manuscript with three planted faults, for students to find",
    )
    source.add_argument(
        "--example",
        choices=EXAMPLE_PAPERS,
        help="write the check of a published paper, with its tables as they were pasted",
    )
    parser.set_defaults(run=_new)


def _new(arguments: argparse.Namespace) -> int:
    from kyfan.replication.folders import make_empty, workflow_folder

    name = arguments.example or ("exercise" if arguments.exercise else "starter")
    example = workflow_folder() / "examples" / name
    files = sorted(path for path in example.iterdir() if path.suffix in EXAMPLE_SUFFIXES)
    make_empty(arguments.folder)
    for path in files:
        write_text(arguments.folder / path.name, path.read_text(encoding="utf-8"))
        print(f"Wrote {arguments.folder / path.name}")
    print(f"Next: kyfan verify {shell_quoted(str(arguments.folder))}")
    return 0


def _add_replicate(add_parser: AddParser) -> None:
    parser = add_parser(
        "replicate",
        help="replicate the four papers in a folder",
        description="Run every notebook, judge every published number, and write the tables, the "
        "figures and the report. The same command resumes an interrupted run, and brings a "
        "folder from an earlier release up to date without losing your edits.",
    )
    parser.add_argument(
        "folder",
        metavar="DIR",
        type=Path,
        help="a new or empty folder, or one that this command made",
    )
    parser.add_argument("--cores", type=int, default=4, help="jobs to run at once (default: 4)")
    parser.set_defaults(run=_replicate)


def _replicate(arguments: argparse.Namespace) -> int:
    from kyfan.replication.folders import print_notes, replicate, workflow_folder

    if arguments.cores < 1:
        raise InputError(f"--cores must be at least 1, not {arguments.cores}.")
    options = ["--cores", str(arguments.cores)]
    summary, began = arguments.folder / "build/summary.txt", time.time()
    if not replicate(arguments.folder, workflow_folder(), options):
        return 1
    # With nothing to do, Snakemake printed no summary. An edited Snakefile may write none.
    if summary.exists() and summary.stat().st_mtime < began:
        print(f"\n{summary.read_text(encoding='utf-8')}")
    else:  # Snakemake's log has buried the notes.
        print_notes(workflow_folder(), arguments.folder)
    return 0


def _add_verify(add_parser: AddParser) -> None:
    parser = add_parser(
        "verify",
        help="check a manuscript's numbers and assumptions",
        description="Run DIR/manuscript.py, judge the values in DIR/claimed.csv (or .tsv, .xlsx, "
        ".txt or .tex), or in table1.txt and its like, "
        "and write DIR/report/. The exit status is 1 if a cell differs. The Python file runs with "
        "your rights, so read one that you did not write.",
    )
    parser.add_argument("folder", metavar="DIR", type=Path)
    parser.add_argument(
        "--table", type=Path, metavar="FILE", help="another table of claimed values"
    )
    parser.add_argument("--sheet", metavar="NAME", help="the workbook's sheet, if several fit")
    parser.add_argument(
        "--decimal",
        choices=(".", ","),
        metavar="MARK",
        help="the decimal mark, if the file leaves it open",
    )
    parser.add_argument(
        "--time-limit",
        type=float,
        metavar="SECONDS",
        help="how long one call of a function in the Python file may take (default 60)",
    )
    parser.set_defaults(run=_verify)


def _verify(arguments: argparse.Namespace) -> int:
    from kyfan.replication.script import run_watched

    limit = arguments.time_limit
    if limit is not None:
        limit = as_number("--time-limit", limit, ends="(]")
    agreed, summary = run_watched(partial(_verify_in_child, arguments), arguments.folder, limit)
    print(summary)
    return 0 if agreed else 1


def _verify_in_child(arguments: argparse.Namespace) -> tuple[bool, str]:
    from kyfan.replication.verify import verify

    escape_unprintable()
    return verify(
        arguments.folder, table=arguments.table, sheet=arguments.sheet, decimal=arguments.decimal
    )


def _add_what_if(add_parser: AddParser) -> None:
    parser = add_parser(
        "what-if",
        help="rerun a paper's example with other parameters",
        description="Rerun an example and show the result beside the published one. With no "
        "parameters, list the examples and their defaults.",
        epilog='Values are Python or a formula in k: eta=0.7 "x0=[1, 2]" "step=1/(k+5)"',
    )
    parser.add_argument("example", nargs="?", metavar="EXAMPLE", help="a notebook's name or path")
    parser.add_argument("parameters", nargs="*", metavar="NAME=VALUE")
    parser.add_argument(
        "--output",
        type=Path,
        default=Path("build/what-if"),
        metavar="DIR",
        help="where each run gets a new folder (default: build/what-if)",
    )
    parser.set_defaults(run=_what_if)


def _what_if(arguments: argparse.Namespace) -> int:
    from kyfan.papers import PAPERS
    from kyfan.replication.folders import workflow_folder
    from kyfan.replication.notebooks import parameters_of, parse_assignment, read_notebook
    from kyfan.replication.report import what_if

    papers = {example.notebook: paper for paper in PAPERS for example in paper.examples}
    paths = [workflow_folder() / f"notebooks/{name}.ipynb" for name in papers]
    if arguments.example:
        given = Path(arguments.example)
        if given.stem not in papers:
            raise InputError(f'There is no example "{given.stem}". Try: {", ".join(papers)}.')
        paths = [given] if given.is_file() else [p for p in paths if p.stem == given.stem]
    if not arguments.parameters:
        for path in paths:
            defaults = parameters_of(read_notebook(path)).items()
            print(path.stem, *(f"    {name} = {value}" for name, value in defaults), sep="\n")
        return 0
    parameters = dict(map(parse_assignment, arguments.parameters))
    if len(parameters) < len(arguments.parameters):
        raise InputError("A parameter is given twice. Each run takes one value for each.")
    print(what_if(papers[paths[0].stem], paths[0], parameters, arguments.output))
    return 0
