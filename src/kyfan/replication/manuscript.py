"""How a user states a manuscript: its runs, its assumptions and anything else to report."""

import sys
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from copy import deepcopy
from typing import Any, Literal, get_args

from kyfan._numerics.arrays import Vector
from kyfan._numerics.inputs import as_count, as_vector
from kyfan.analysis.diagnosis import diagnose
from kyfan.analysis.findings import Claim
from kyfan.analysis.trial import Changes, Measures, Setup
from kyfan.core.problem import Problem
from kyfan.errors import InputError
from kyfan.methods.result import Result
from kyfan.methods.theorems import Bound, Condition
from kyfan.replication.assumptions import Diagnoses, Premise, assumed_claim, premises
from kyfan.replication.conditions import condition_claim
from kyfan.replication.costs import (
    Baseline,
    Contender,
    Contest,
    add_costs,
    contests_of,
    proposed_among,
)
from kyfan.replication.decoys import Decoy, run_decoys
from kyfan.replication.figures import add_figure, figure_of
from kyfan.replication.iterates import setup_of
from kyfan.replication.paper import Paper
from kyfan.replication.prediction import Statistic
from kyfan.replication.printed_labels import label_key
from kyfan.replication.results import Cell, Erratum, Results, row_name
from kyfan.replication.rows import (
    RANDOM,
    Adjustment,
    Instances,
    Seeds,
    SkippedRow,
    TableRow,
    grid_variants,
    read_shared,
    shared_variants,
    swept_variants,
)
from kyfan.replication.script import named_step
from kyfan.replication.solutions import flags_of, solution_claims
from kyfan.replication.variants import Variant, VariantCause


class Manuscript:
    """A paper's runs and assertions. A file for ``kyfan verify`` makes exactly one.

    Parameters
    ----------
    title, authors
        What the report calls it.
    dashes
        What a dash means in a table, as in ``{4: "over 100 s"}``. The default is no convergence.
    headings
        The column that each of the paper's own headings stands for, as in ``{"Dn": "error"}``.
        A heading that stands for "note" is passed over.
    proposed
        The labels of the paper's own methods, which it claims to be better than the others. The
        default is every label with the word "our", "ours" or "proposed".
    """

    def __init__(
        self,
        title: str,
        *,
        authors: str = "The manuscript",
        dashes: Mapping[Any, str] | None = None,
        headings: Mapping[str, str] | None = None,
        proposed: str | Sequence[str] | None = None,
    ) -> None:
        self.title, self.authors = str(title), str(authors)
        self.dashes = {str(table): str(meaning) for table, meaning in (dashes or {}).items()}
        self.headings = {str(text): str(column) for text, column in dict(headings or {}).items()}
        self._proposed = [proposed] if isinstance(proposed, str) else proposed
        self._baselines: list[Baseline] = []
        self._figures: list[Contest] = []
        self._instances = Instances()
        self._added = Results("manuscript")
        self._rows: list[TableRow] = []
        self._skipped: list[SkippedRow] = []
        self._decoys: list[Decoy] = []
        self._assumed: list[Problem] = []
        # For each claim that `assume` made, by its index: the problem, `outside` and the property.
        self._premises: dict[int, tuple[Problem, Any, Premise]] = {}
        self._file = sys._getframe(1).f_code.co_filename

    def run(
        self,
        table: str | int,
        row: str,
        problem: Problem | Callable[[int], Problem],
        x0: Any = None,
        *,
        case: str = "",
        iterations: int | Iterable[int] | Mapping[Any, int] | None = None,
        seeds: Seeds = None,
        statistic: Statistic | None = None,
        measures: Measures | None = None,
        errata: Sequence[Erratum | str] = (),
        as_printed: Mapping[str, Any] | None = None,
        omitted: str = "",
        sweep: Iterable[Mapping[str, Any]] = (),
        shared: Mapping[str, Mapping[Any, Changes | Sequence[Changes]]] | None = None,
        reason: str = "",
        perturbations: int = 4,
        adjust: Adjustment | None = None,
        **options: Any,
    ) -> Result:
        """Compute one row of a table, and return its result.

        The row has the columns ``iterations``, ``evaluations``, ``seconds``, ``step`` (the length
        of the last), ``residual``, ``error`` (if the problem knows its solution) and ``x1``, ``x2``
        and so on. If the run does not converge, each is a dash. If it reaches `max_iter`, each
        agrees with a dash or with its value there.

        Parameters
        ----------
        table, row
            The labels by which the table of claimed values names this run.
        case
            The heading over this run's columns, in a table of methods by cases.
        problem, x0, **options
            As for `kyfan.solve`. Give the paper's own `method`, `stop` and `max_iter`.
        iterations
            End after this many iterations, and count that as a proper end. For a table of
            iterates give all its counts, or ``{printed label: count}``. They take one run, and
            each is a case.
        seeds
            How many random instances to run, or their seeds. The problem, `x0` and `method` may
            then be functions of a seed. The result returned is that of the first.
        statistic
            "mean" or "median", if the table prints that of its instances. Give as many seeds as the
            paper has instances.
        measures
            More columns, each a function of the `Result`.
        errata, as_printed
            The errata that this run applies, and the arguments that they replaced, as in
            ``{"method": printed_method}``. Both versions are run. An erratum that is added
            elsewhere may be given by its key.
        omitted, sweep
            An input that the paper leaves out, in words, and the choices to try for it, as in
            ``[{"x0": start} for start in starts]``. With `seeds` the words alone are given.
        shared
            An omitted input that has one value in every row, with the changes that each choice
            of it makes, as in ``{"η": {eta: {"method": method(eta)} for eta in etas}}``. The rows
            that name it are judged by the one choice that fits best. A choice may have a list of
            changes, for what may still differ by row.
        reason
            What a reader should know about this row.
        perturbations
            How many perturbed runs test whether the values are stable. Lower it for a long run.
            At least one is made, unless the row omits an input and so is `consistent` at best.
        adjust
            For what is particular to one paper: ``adjust(cell, variants)`` returns the `Cell` to
            report in place of each, given the row's runs. It is applied to the decoys' cells too.

        Notes
        -----
        A method that ends by itself has converged if its residual is within `tol`. Where no `tol`
        is given, a stop test inside the method counts too, if the residual is below 0.01 and below
        a hundredth of the start's. Otherwise it gave up, which is a dash.

        With `seeds`, our value is the median. ``instances.csv`` counts the instances on either side
        of the published one, at its printed digits. With `statistic`, more seeds than the paper has
        instances make the interval too narrow. Each choice of a `shared` input is run on every
        seed, and its changes may be functions of the seed.

        On a midpoint grid in L², as in `bang_bang`, a plain array is a piecewise constant start.
        Under ``kyfan verify``, one call in a run with its own `time_limit` may take that and two
        seconds more. The file runs in a child process, so the limit also ends compiled code.
        """
        table, row, case, sweep = str(table), str(row), str(case), list(sweep)
        self._require_new(table, row, case)
        if seeds is not None and sweep:
            raise InputError("With seeds, let the functions of the seed do the sweep.")
        if (seeds is None and bool(omitted) != bool(sweep)) or bool(errata) != bool(as_printed):
            raise InputError("Give omitted together with sweep, and errata with as_printed.")
        if statistic is not None and (statistic not in get_args(Statistic) or seeds is None):
            raise InputError('statistic is "mean" or "median", and goes with seeds.')
        self.add(*(e for e in errata if not isinstance(e, str) and e not in self._added.errata))
        keys = [erratum if isinstance(erratum, str) else erratum.key for erratum in errata]

        with named_step(row_name(table, row, case), options.get("time_limit")):
            given = {"problem": problem, "x0": x0, "measures": measures or {}} | options
            draws = self._instances.draws(seeds, given)
            setup = setup_of(given, iterations)
            name, choices = read_shared(shared, self._rows)
            count = max(as_count("perturbations", perturbations, 0), 0 if omitted or shared else 1)
            if draws:
                variants = list(self._instances.variants(setup, draws, choices))
                setup, first = variants[0].trial.setup, next(iter(draws))
                omitted = omitted or " and ".join(RANDOM[argument] for argument in draws[first])
                as_printed = self._instances.at(first, as_printed or {})
            else:
                # With a shared input, `shared_variants` makes the perturbed runs, for each choice.
                variants = swept_variants(setup, sweep, 0 if shared else count)
                variants += shared_variants(setup, choices, sweep, count)
            if as_printed:
                variants.append(
                    Variant(VariantCause.AS_PRINTED, "", setup.changed(as_printed).run())
                )
            variants += grid_variants(variants[0].trial)
            line = self._line()
            stated = TableRow(
                table, row, case, variants, keys, omitted, name, reason, adjust, line, statistic
            )
            # Build the cells now, so that a faulty measure fails on the line that states it.
            _ = stated.cells
        self._rows.append(stated)
        return stated.trial.result

    def figure(
        self,
        figure: str | int,
        problem: Problem | Callable[[int], Problem],
        x0: Any = None,
        *,
        methods: Mapping[str, Any],
        measure: str | Measures = "error",
        against: str = "iterations",
        fastest: str | Sequence[str] = (),
        better: str = "lower",
        iterations: int | None = None,
        seeds: Seeds = None,
        **options: Any,
    ) -> None:
        """Draw one of the paper's figures in the report, with a curve for each method.

        Parameters
        ----------
        figure
            Its number, or its whole name.
        methods
            Each method by its label.
        measure
            "error", "step", "residual", or the paper's own, as in ``{"Dn": lambda result: …}``.
        against
            "iterations", "evaluations" or "seconds".
        fastest
            The labels of the methods that the paper calls fastest, which becomes a claim.
        better
            "higher" for a measure that is meant to rise, such as an SNR.
        problem, x0, iterations, seeds, **options
            As for `run`. The first random instance is drawn, and the claim is tried on all.

        Notes
        -----
        Of two methods, the faster has the better measure at the greatest cost that both runs reach.
        Below 10⁻¹³ of the first value, it is the first to get there. The claim is:

        - supported if the method leads every other by over 1%. In seconds it must still lead with
          its times multiplied by 1.5. The control is the same sentence about the others;
        - failed if it trails one of them, or breaks down. In seconds it must trail with its times
          divided by 1.5, and in iterations too;
        - undecided otherwise, and where the measure gets worse for both methods.

        Each time is the least of three runs, made in turn. With `seeds`, the claim needs more than
        half of the instances, and fails only if it fails on all. A measure that reads
        `result.history` needs ``trace=True``.
        """
        location = f"Figure {figure}" if str(figure)[:1].isdigit() else str(figure)
        if not isinstance(methods, Mapping) or not methods:
            raise InputError('methods gives each by its label, as in {"Our Alg. 1": method}.')
        with named_step(location, options.get("time_limit")):
            instances: dict[int, dict[str, Setup]] = defaultdict(dict)
            seeds = list(seeds) if isinstance(seeds, Iterable) else seeds
            for name, method in methods.items():
                given = {"problem": problem, "x0": x0, "method": method} | options
                for seed, draw in (self._instances.draws(seeds, given) or {0: {}}).items():
                    instances[seed][str(name)] = setup_of(given | dict(draw), iterations)
            drawn = figure_of(location, [*instances.values()], measure, against, fastest, better)
        add_figure(self._added, drawn)
        entries = {
            name: Contender(
                [setups[name] for setups in instances.values()],
                run.costs["iterations"][-1],
                run.costs["evaluations"][-1],
            )
            for name, run in drawn.curves.items()
        }
        self._figures.append(Contest(location, "", entries, against))
        if drawn.claim:
            self.add(drawn.claim)

    def skip(self, table: str | int, row: str, *, reason: str, case: str = "") -> None:
        """Pass over a row that cannot be rebuilt. Its cells are `unchecked`, and are counted.

        Parameters
        ----------
        table, row, case
            As for `run`. With no case, every case of the row that has no run is skipped.
        reason
            Why, as in "the paper only cites this method".
        """
        table, row, case = str(table), str(row), str(case)
        if not isinstance(reason, str) or not reason.strip():
            raise InputError(f'Give the reason why the row "{row}" is skipped.')
        self._require_new(table, row, case)
        self._skipped.append(SkippedRow(table, row, case, reason.strip(), self._line()))

    def decoy(self, table: str | int, description: str, **changes: Any) -> None:
        """Judge a table against a wrong method or datum too, to see whether it can tell.

        Choose one that is plausible, before you run it. A table with no decoy of a kind gets an
        automatic one.

        Parameters
        ----------
        table, description
            The table, and what is wrong, as in "no line search".
        **changes
            A `method`, `problem` or `x0` for every run of the table. Each may be a function of the
            run's own, as in ``method=lambda own: replace(own, step=1)``. A wrong datum may come
            with a `method` whose omitted parameters were fitted to it.

        Notes
        -----
        The automatic wrong method halves the step, or else the first real parameter that is not 0.
        If it has neither, two iterations count as one. The automatic wrong datum adds c⟨x, y − x⟩
        to f, where c is a tenth of the slope of f between the run's ends. It leaves out a row that
        raises an error under it, and its description says so.

        A decoy has the same freedom in omitted inputs as the paper's runs, and is cut off after
        five times their iterations, plus 100. A row whose iterates it does not change is left out.
        ``tables/decoys.csv`` has each decoy's `kind`, the `cells` that it was judged on, and how
        many `passed`.
        """
        if not changes or not changes.keys() <= {"method", "problem", "x0"}:
            given = ", ".join(changes) or "nothing"
            raise InputError(f"A decoy changes the method, the problem or x0, not {given}.")
        self._decoys.append(Decoy(str(table), str(description), changes))

    def baseline(self, label: str, /, **parameters: Iterable[Any]) -> None:
        """Name the free parameters of a method that the paper compares with.

        In each table and figure that has this label, every combination of the values is run for
        as many evaluations of f as the paper's own method took. The report gives the best.

        Parameters
        ----------
        **parameters
            The values to try for a field of the method or of a part of it, as in
            ``step=[0.1, 0.2]``. Give functions in a dict, each under its words.

        Notes
        -----
        A field belongs to the method, or to its outermost part that has one so named. The budget is
        that of the cheapest proposed method, or with none, the baseline's own. The measure is the
        error, or the residual where no solution is stated.
        """
        self._baselines.append(Baseline.of(str(label), parameters))

    def assume(
        self,
        problem: Problem,
        *properties: str | Mapping[str, Any],
        outside: Any = False,
        location: str = "",
    ) -> None:
        """Check what the paper asserts of a problem, and report each property as a claim.

        Parameters
        ----------
        problem, outside
            As for `kyfan.diagnose`.
        *properties
            Names that it knows, such as "monotone" and "unique solution". A dict gives the
            constants that the paper claims, as in ``{"Lipschitz continuous": 2}``.
        location
            Where the paper says so. The default is the problem's name.

        Notes
        -----
        The search looks where the runs went, inside and outside C. Its control is a bifunction on
        the same set that lacks the property. ``report/tables/counterexamples.csv`` has every
        counterexample in full precision.
        """
        self._assumed.append(problem)
        diagnosis = diagnose(problem, outside=outside)
        location = location or problem.name or "Assumptions"
        for premise in premises(properties):
            self._premises[len(self._added.claims)] = problem, outside, premise
            self.add(assumed_claim(diagnosis, premise, location))

    def require(
        self,
        location: str,
        sequence: Any,
        *,
        name: str = "aₙ",
        above: Bound | None = None,
        at_least: Bound | None = None,
        below: Bound | None = None,
        at_most: Bound | None = None,
        limit: float | None = None,
        liminf_above: Bound | None = None,
        limsup_below: Bound | None = None,
        sum: Literal["finite", "infinite"] | None = None,
        problem: Problem | None = None,
    ) -> None:
        """Check a theorem's condition on a sequence that the experiments use, as one claim.

        Parameters
        ----------
        location, name
            Where the paper states the condition, and what it calls the sequence.
        sequence
            A function of n = 1, 2, …, a number, or a list of the first terms.
        above, at_least, below, at_most
            Bounds on every term. Each is a number, or a function of the problem's `L`, `gamma` or
            `beta`, as in ``lambda L: 1 / L``.
        limit, liminf_above, limsup_below, sum
            Its limit, strict bounds on its tail, and whether its sum is "finite" or "infinite".
        problem
            The problem whose constants a bound uses.

        Notes
        -----
        A number, or a formula in powers, sqrt, exp, log, factorial, min, max and (−1)ⁿ from numpy
        or math, can get any verdict. Each of sympy's limits is checked against values at n = 10⁸,
        10³² and 10¹²⁸, and sums are decided by Bertrand's tests. A list, a function with a branch,
        or a formula that sympy does not decide in two attempts of 10 s is supported or undecided,
        unless one of its first 1,000 terms is out of range. If the paper counts from another index,
        shift n.

        For a bifunction, L is 2c₁ = 2c₂. A bound in the problem's constants holds if a matrix gives
        them, and is supported if a search does. It fails only if a matrix or some points show that
        no valid constant meets it. A step of exactly 1/L is undecided against `below`, since
        rounding could put it on either side.
        """
        condition = Condition(
            str(name),
            sequence,
            above=above,
            at_least=at_least,
            below=below,
            at_most=at_most,
            limit=limit,
            liminf_above=liminf_above,
            limsup_below=limsup_below,
            sum=sum,
            index="n",
        )
        self.add(condition_claim(str(location), condition, problem))

    def add(self, *items: Cell | Claim | Erratum) -> None:
        """Report cells, claims or errata that the file works out for itself."""
        for item in items:
            if isinstance(item, Cell):
                self._added.cells.append(item)
                self._added.lines[item.key] = self._line()
            elif isinstance(item, Claim):
                self._added.claims.append(item)
            elif isinstance(item, Erratum):
                self._added.errata.append(item)
            else:
                raise InputError(f"Add a Cell, a Claim or an Erratum, not {item!r:.60}.")

    @property
    def metadata(self) -> Paper:
        """Its title, its authors and what its dashes mean."""
        return Paper(key="manuscript", authors=self.authors, title=self.title, dashes=self.dashes)

    @property
    def rows(self) -> tuple[TableRow, ...]:
        """The rows that were run, in order."""
        return tuple(self._rows)

    @property
    def proposed(self) -> list[str]:
        """The labels of the paper's own methods."""
        labels = [row.label for row in self._rows] + [row.label for row in self._skipped]
        labels += [name for figure in self._figures for name in figure.entries]
        return proposed_among(dict.fromkeys(labels), self._proposed)

    @property
    def cells(self) -> list[Cell]:
        """The cells of its rows, of the rows that it skips, and those that were added."""
        return [cell for cell, _ in self._cells_and_lines()]

    def results(self, *, diagnose: bool = False) -> Results:
        """Return all that the manuscript computes. This runs the decoys and certifies solutions.

        Parameters
        ----------
        diagnose
            Whether to diagnose each problem that was run, as ``kyfan verify`` does. What `assume`
            found by a search is then searched again where the runs went.
        """
        results, located = deepcopy(self._added), self._cells_and_lines()
        results.cells = [cell for cell, _ in located]
        results.lines = {cell.key: line for cell, line in located}
        with named_step("the decoys"):
            results.decoys = run_decoys(self._rows, self._decoys)
            results.flags = list(flags_of(self._rows))
        with named_step("the stated solutions"):
            results.solutions = solution_claims(self._stated_solutions())
        contests = [*contests_of(self._rows), *self._figures]
        add_costs(results, contests, self._baselines, self.proposed)
        if diagnose:
            with named_step("the diagnosis of each problem"):
                diagnoses = Diagnoses(self._rows)
                results.assumptions = diagnoses.of_each_problem()
                for index, premise in self._premises.items():
                    results.claims[index] = diagnoses.reconsider(results.claims[index], *premise)
        return results

    def _cells_and_lines(self) -> list[tuple[Cell, int]]:
        found = [(cell, row.line) for row in self._rows for cell in row.cells]
        added = [(cell, self._added.lines[cell.key]) for cell in self._added.cells]
        # A row that is skipped with no case comes last, and covers the cases still missing.
        for row in sorted(self._skipped, key=lambda row: not row.case):
            found += [(cell, row.line) for cell in row.cells([c for c, _ in (*found, *added)])]
        return [*found, *added]

    def _stated_solutions(self) -> Iterator[tuple[Problem, Vector, str]]:
        """Each problem that has a stated solution, that solution, and where it is used."""
        for row in self._rows:
            setup, size = row.trial.setup, row.trial.result.x.size
            solution = setup.problem.solution if setup.solution is None else setup.solution
            if solution is not None:
                yield setup.problem, as_vector("solution", solution, size), f"Table {row.table}"
        for problem in self._assumed:
            if problem.solution is not None:
                yield problem, problem.solution, "Assumptions"

    def _require_new(self, table: str, row: str, case: str) -> None:
        stated: list[TableRow | SkippedRow] = [*self._rows, *self._skipped]
        taken = {
            (label_key(one.label), label_key(one.case)) for one in stated if one.table == table
        }
        if (label_key(row), label_key(case)) in taken:
            where = f' in the case "{case}"' if case else ""
            raise InputError(f'Table {table} already has a run called "{row}"{where}.')

    def _line(self) -> int:
        """The line of the manuscript's own file that is running."""
        frame = sys._getframe()
        while frame.f_back and frame.f_code.co_filename != self._file:
            frame = frame.f_back
        return frame.f_lineno
