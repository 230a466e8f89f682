"""Find the weights of a certificate by semidefinite programming, and round them to rationals.

Weights w must cancel every value of f, Aw = b, and leave a matrix S(w) = G − Σ wᵢHᵢ ⪰ 0. Rounding
keeps S ⪰ 0 only if S is definite, and for a tight lemma it never is. So the kernel that all S
share is found first, read as rational vectors K, and imposed exactly as S(w)K = 0 (facial
reduction). All this is guesswork: only `verify` can accept the result.
"""

import bisect
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from kyfan._numerics.arrays import Vector
from kyfan._numerics.deadline import seconds_left
from kyfan.analysis.proof_certificate import Fact, Identity, verify
from kyfan.analysis.proof_sdp import Semidefinite
from kyfan.analysis.proof_symbols import Scalar, added
from kyfan.analysis.rationals import simplest

#: In scaled units an eigenvalue below `_ZERO` may be 0, and one below −`_NEGATIVE` is negative.
_ZERO, _NEGATIVE = 1e-8, 1e-6
#: Eigenvalues above this are not taken for a kernel.
_SMALL = 1e-4
#: The least eigenvalue of S is maximised only up to this, which keeps the program bounded.
_AMPLE = 1e-2
#: The relative errors within which to look for simple fractions, the coarsest first.
_TOLERANCES = (1e-2, 1e-4, 1e-6, 1e-8, 1e-10, 1e-13)
#: Weights below these are dropped in turn.
_NEGLIGIBLE = (1e-6, 1e-9, 0.0)
#: The least eigenvalues of S to keep in turn, when a bound is to be as low as possible.
_FLOORS = (1e-8, 1e-6, 1e-4)
#: How many guesses at the kernel are tried in all.
_GUESSES = 12
#: The guesses turn on the solver's last digits, which change with the order of the facts. So a
#: lemma that seems true is tried in up to this many orders.
_ORDERS = 8
#: With more coefficients than this their products are not tried, since one would match by chance.
_MOST_FACTORS = 40

Row = dict[int, Fraction]


class ConeFace(NamedTuple):
    """A face of the cone S ⪰ 0: vectors K with SK = 0, and the coordinates that stay free."""

    kernel: list[Row]
    free: list[int]


def find_certificate(goal: Scalar, facts: Sequence[Fact]) -> Identity | None:
    """A checked proof that the facts imply goal ≥ 0, with few of them, if one is found."""
    if (outright := verify(goal, [])) is not None:
        return outright
    for attempt in range(_ORDERS):
        shift = attempt * len(facts) // _ORDERS
        program, seems_true = WeightProgram(goal, [*facts[shift:], *facts[:shift]]), False
        for face, margin in program.faces():
            # If S is singular, rounding may make it indefinite. Simple fractions may be exact.
            floor = margin / 2 if margin > _ZERO else min(margin, 0) - _ZERO / 100
            for found in program.certificates(face, program.is_signed * 1.0, floor):
                return found
            seems_true = True
        if not seems_true:
            break
    return None


def least_multiple(
    unit: Scalar, target: Scalar, facts: Sequence[Fact]
) -> tuple[Fraction, Identity] | None:
    """Nearly the least ρ for which the facts imply ρ · unit − target ≥ 0, and its proof."""
    stand_in = Fact(-unit, "ρ")
    program = WeightProgram(-target, [stand_in, *facts])
    cost = np.eye(1, len(program.facts))[0]
    for face, margin in program.faces():
        for floor in (floor for floor in _FLOORS if floor < margin):
            for found in program.certificates(face, cost, floor, keep_cost=True):
                bound = sum((w for w, fact in found.weighted if fact is stand_in), Fraction(0))
                others = [pair for pair in found.weighted if pair[1] is not stand_in]
                # A bound just above 1 would hide that a method is Fejér monotone.
                if 0 < bound - 1 < _NEGATIVE and (tight := find_certificate(unit - target, facts)):
                    return Fraction(1), tight
                return bound, Identity(others, found.squares)
    return None


class WeightProgram:
    """The conditions on the weights, in floats, with symbols and facts scaled by powers of 10."""

    def __init__(self, goal: Scalar, facts: Sequence[Fact]) -> None:
        self.goal, self.facts = goal, [fact for fact in facts if fact.expression.terms]
        self.forms = [fact.expression.terms for fact in self.facts] + [goal.terms]
        self.is_signed = np.array([not fact.is_equality for fact in self.facts], bool)
        keys = {key for form in self.forms for key in form}
        self.symbols = sorted({i for key in keys if len(key) == 2 for i in key})
        values = sorted(key[0] for key in keys if len(key) == 1)
        self.place = {symbol: i for i, symbol in enumerate(self.symbols + values)}
        n, m = len(self.symbols), len(self.forms)
        form, first, second = np.array(
            [
                (k, self.place[key[0]], self.place[key[1]] if len(key) == 2 else -1)
                for k, terms in enumerate(self.forms)
                for key in terms
            ]
        ).T
        entries = np.array([float(c) for terms in self.forms for c in terms.values()])
        is_product = second >= 0
        powers = _balancing_powers(entries, form, first, second, len(self.place))
        entries *= 10.0 ** (powers[first] + np.where(is_product, powers[second], 0))
        largest = np.zeros(m)
        np.maximum.at(largest, form, np.abs(entries))
        form_powers = -np.round(np.log10(largest))
        entries *= 10.0 ** form_powers[form]
        self._symbol_powers = powers.astype(int).tolist()
        self._weight_powers = (form_powers - form_powers[-1]).astype(int).tolist()
        # Column k of each matrix is form k, and the last is the goal.
        i, j, k, half = (a[is_product] for a in (first, second, form, entries / 2))
        where = np.r_[i * n + j, j * n + i], np.r_[k, k]
        self._matrices = sp.csr_array((np.r_[half, half], where), shape=(n * n, m))
        where = first[~is_product] - n, form[~is_product]
        self._values = sp.csr_array((entries[~is_product], where), shape=(len(values), m))

    def faces(self) -> Iterator[tuple[ConeFace, float]]:
        """Each face that may hold a certificate, with the greatest least eigenvalue of S there."""
        guesses: list[Iterator[ConeFace]] = [iter([ConeFace([], list(range(len(self.symbols))))])]
        tried: list[ConeFace] = []
        singular = []
        while guesses and len(tried) < _GUESSES:  # Depth first.
            face = next(guesses[-1], None)
            if face is None:
                guesses.pop()
            elif face not in tried:
                tried.append(face)
                found = self._on(face).most_definite(_AMPLE)
                if found is None or found.margin < -_NEGATIVE:
                    continue
                if found.margin > _ZERO:
                    yield face, found.margin
                else:
                    singular.append((face, found.margin))
                guesses.append(self._smaller_faces(face, found.weights))
        yield from singular[:2]

    def certificates(
        self, face: ConeFace, cost: Vector, floor: float, *, keep_cost: bool = False
    ) -> Iterator[Identity]:
        """Each rounding that `verify` accepts of the cheapest weights with S ⪰ floor · I."""
        program = self._on(face)
        if (cheapest := program.cheapest(cost, floor)) is None:
            return
        weights, units = cheapest.weights, 10.0 ** np.array(self._weight_powers[:-1])
        for negligible in _NEGLIGIBLE:
            sizes = np.where(self.is_signed, weights, np.abs(weights))
            used = np.flatnonzero(sizes > negligible).tolist()
            solved = _eliminate(self._equations(used, face), weights * units)
            if solved is None:
                continue
            for tolerance in _TOLERANCES:
                exact = self._rounded(weights, used, solved, tolerance)
                scaled = np.array([float(exact.get(k, 0)) for k in range(weights.size)]) / units
                if keep_cost and cost @ scaled > (1 + _ZERO) * (cost @ weights):
                    continue
                if np.linalg.eigvalsh(program.remainder(scaled)).min(initial=0) < -_ZERO:
                    continue  # This only saves the time of the exact check.
                found = verify(self.goal, [(exact[k], self.facts[k]) for k in used])
                if found is not None:
                    yield found

    def _on(self, face: ConeFace) -> Semidefinite:
        kernel = np.zeros((len(face.kernel), len(self.symbols)))
        for vector, terms in zip(kernel, face.kernel, strict=True):
            vector[list(terms)] = [float(c) for c in terms.values()]
        return Semidefinite(self._matrices, self._values, self.is_signed, kernel, face.free)

    def _smaller_faces(self, face: ConeFace, weights: Vector) -> Iterator[ConeFace]:
        """Guesses at the kernel of S. The solver gives it to only a few digits."""
        values, vectors = np.linalg.eigh(self._on(face).remainder(weights))
        count = np.count_nonzero(values < _SMALL)
        if not count:
            return
        sizes = np.append(values.clip(_ZERO / 100), 1.0)
        rank = 1 + int(np.argmax(sizes[1 : count + 1] / sizes[:count]))
        null = vectors[:, :rank].T
        pivots = scipy.linalg.qr(null, pivoting=True)[2][:rank]
        echelon = np.linalg.solve(null[:, pivots], null).tolist()
        free = [i for k, i in enumerate(face.free) if k not in pivots]
        for tolerance in _TOLERANCES[:3]:
            for known in self._known_numbers():
                kernel = list(face.kernel)
                for pivot, row in zip(pivots, echelon, strict=True):
                    power, vector = self._symbol_powers[face.free[pivot]], {}
                    for i, x in zip(face.free, row, strict=True):
                        unit = Fraction(10) ** (power - self._symbol_powers[i])
                        vector[i] = _recognise(x, tolerance, known, unit)
                    kernel.append({i: c for i, c in vector.items() if c})
                yield ConeFace(kernel, free)

    def _known_numbers(self) -> Iterator[list[Fraction]]:
        """Yield ever more numbers to try in a kernel: none, coefficients such as λ, and λL too."""
        yield []
        known = {abs(c) for form in self.forms for c in form.values()}
        known |= {1 / c for c in known}
        yield sorted(known)
        if len(known) <= _MOST_FACTORS:
            yield sorted({a * b for a in known for b in known})

    def _equations(self, used: Sequence[int], face: ConeFace) -> list[Row]:
        """Aw = b and S(w)K = 0 in exact numbers and true units. The key −1 holds the right side."""
        entries: dict[int, list[tuple[int, Fraction]]] = {symbol: [] for symbol in self.symbols}
        for number, vector in enumerate(face.kernel):
            for i, c in vector.items():
                unit = Fraction(10) ** self._symbol_powers[i]
                entries[self.symbols[i]].append((number, c * unit))
        equations: dict[tuple[int, ...], Row] = {}
        for k in (*used, -1):
            for key, coefficient in self.forms[k].items():
                if len(key) == 1:
                    equations.setdefault(key, {})[k] = coefficient
                    continue
                for i, j in key, key[::-1]:
                    for number, c in entries[j]:
                        row = equations.setdefault((number, i), {})
                        row[k] = row.get(k, 0) + coefficient * c
        return [{k: c for k, c in row.items() if c} for row in equations.values()]

    def _rounded(
        self, weights: Vector, used: Sequence[int], solved: dict[int, Row], tolerance: float
    ) -> Row:
        """Simple fractions for the free weights, and the values that they give the others."""
        exact = {
            k: simplest(weights[k], tolerance * abs(weights[k]))
            * Fraction(10) ** self._weight_powers[k]
            for k in used
            if k not in solved
        }
        for pivot, row in solved.items():
            others = sum(c * exact[k] for k, c in row.items() if k not in (pivot, -1))
            exact[pivot] = row.get(-1, Fraction(0)) - others
        return exact


def _recognise(x: float, error: float, known: Sequence[Fraction], unit: Fraction) -> Fraction:
    """x as a whole number, as ± unit times a known number, or else as a short fraction."""
    short = simplest(x, error)
    if short.denominator == 1 or not known:
        return short
    size = Fraction(abs(x)) / unit
    place = bisect.bisect(known, size)
    near = min(known[max(place - 1, 0) : place + 1], key=lambda c: abs(c - size)) * unit
    if abs(near - abs(x)) > error:
        return short
    return near if x > 0 else -near


def _eliminate(equations: Sequence[Row], weights: Vector) -> dict[int, Row] | None:
    """The reduced echelon form by pivot, or None if the equations contradict each other.

    Each pivot is the largest term of its row, so that it absorbs the rounding of the others.
    """
    solved: dict[int, Row] = {}
    for row in sorted(equations, key=len):
        seconds_left()
        for pivot in [k for k in row if k in solved]:
            row = added(row, -row[pivot], solved[pivot])
        sizes = {k: abs(float(c) * weights[k]) for k, c in row.items() if k != -1}
        if not sizes:
            if row:
                return None
            continue
        pivot = max(sizes, key=sizes.__getitem__)
        row = added({}, 1 / row[pivot], row)
        for k, other in solved.items():
            if pivot in other:
                solved[k] = added(other, -other[pivot], row)
        solved[pivot] = row
    return solved


def _balancing_powers(
    entries: Vector, form: Vector, first: Vector, second: Vector, count: int
) -> Vector:
    """A power of 10 for each symbol, so that the entries within each form are of one size.

    This is least squares on the logarithms (Curtis–Reid scaling). It undoes any change of units.
    """
    index, is_product = np.arange(entries.size), second >= 0
    where = np.r_[index, index[is_product]], np.r_[first, second[is_product]]
    degrees = sp.csr_array((np.ones(where[0].size), where), shape=(entries.size, count))
    member = sp.csr_array((np.ones(entries.size), (form, index)))
    lengths, logarithms = np.bincount(form), np.log10(np.abs(entries))
    totals = (member @ degrees).toarray()
    normal = (degrees.T @ degrees).toarray() - totals.T @ (totals / lengths[:, None])
    centred = logarithms - (member @ logarithms / lengths)[form]
    powers = np.linalg.lstsq(normal, -(degrees.T @ centred), rcond=1e-10)[0]
    return np.rint(powers)
