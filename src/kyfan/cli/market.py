"""`kyfan market`: solve the Cournot market in a file, or check someone's outputs for it."""

import argparse
from typing import Any


def register(commands: Any) -> None:
    parser = commands.add_parser(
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
    parser.set_defaults(run=run)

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


def run(arguments: argparse.Namespace) -> int:
    from kyfan.cli._market_run import run

    return run(arguments)
