"""The certificate of a proof, and its check in exact arithmetic. No solver is trusted here.

A claim g ≥ 0 is proved by weights wᵢ for which g − Σ wᵢhᵢ is a sum of squares, where each hᵢ ≥ 0
is a hypothesis and wᵢ ≥ 0. The weight of a hypothesis hᵢ = 0 may have either sign.
"""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from kyfan.analysis.proof_symbols import ONE, Point, Scalar, Symbols, added, show_sum
from kyfan.analysis.rationals import show_fraction


class Fact(NamedTuple):
    """A hypothesis: `expression` ≥ 0, or = 0 for an equality."""

    expression: Scalar
    reason: str
    #: The formula, with a field for each of the `points`.
    formula: str = ""
    points: tuple[Point, ...] = ()
    is_equality: bool = False

    @property
    def statement(self) -> str:
        """The formula at its points."""
        names = (f"({point})" if " " in repr(point) else repr(point) for point in self.points)
        return self.formula.format(*names) if self.points else self.formula


class Square(NamedTuple):
    """weight · ‖Σ cᵢ symbolᵢ‖², where the symbols are all vectors or all scalars."""

    weight: Fraction
    terms: dict[int, Fraction]

    def show(self, symbols: Symbols) -> str:
        if list(self.terms) == [ONE]:
            return "1"
        if next(iter(self.terms)) in symbols.in_named_points:
            return f"‖{Point(symbols, self.terms)}‖²"
        names = ((c, "" if i == ONE else symbols.names[i]) for i, c in self.terms.items())
        return f"({show_sum(names)})²"


class Identity(NamedTuple):
    """The identity goal = Σ weight · fact + Σ squares, which `verify` has checked."""

    weighted: list[tuple[Fraction, Fact]]
    squares: list[Square]

    def spare(self, symbol: int) -> Fraction:
        """Return the weight of ‖symbol‖² among the squares, which is the proof's margin in it."""
        return sum((s.weight for s in self.squares if list(s.terms) == [symbol]), Fraction(0))

    def rows(self, symbols: Symbols) -> list[tuple[str, str, str]]:
        """The weight, formula and reason of each term."""
        rows = [(show_fraction(w), fact.statement, fact.reason) for w, fact in self.weighted]
        squares = [(show_fraction(s.weight), f"{s.show(symbols)} ≥ 0") for s in self.squares]
        return rows + [(*square, "a square") for square in squares]


def verify(goal: Scalar, weighted: Sequence[tuple[Fraction, Fact]]) -> Identity | None:
    """The certificate, if these weights prove goal ≥ 0 with no rounding at all."""
    remainder = dict(goal.terms)
    for weight, fact in weighted:
        if weight < 0 and not fact.is_equality:
            return None
        remainder = added(remainder, -weight, fact.expression.terms)
    if any(len(key) == 1 for key in remainder):  # An unknown value of f is left over.
        return None
    squares = []
    # Complete one square at a time. Later symbols go first, so the margin is left in x − x* and 1.
    for i in sorted({i for key in remainder for i in key}, reverse=True):
        row = {key[0]: c for key, c in remainder.items() if key[1] == i}
        if not row:
            continue
        pivot = row.pop(i, Fraction(0))
        if pivot <= 0:
            return None
        terms = {i: Fraction(1), **{j: c / (2 * pivot) for j, c in row.items()}}
        line = Point(goal.symbols, terms)
        remainder = added(remainder, -pivot, goal.symbols.inner(line, line).terms)
        squares.append(Square(pivot, terms))
    return None if remainder else Identity([pair for pair in weighted if pair[0]], squares)
