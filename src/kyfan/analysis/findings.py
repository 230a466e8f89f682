"""What is known of a statement: a `Finding` about a problem, or a paper's `Claim`.

Every text here is plain text. Reports escape it, so write mathematics in Unicode.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from enum import StrEnum
from typing import Any, Literal, get_args

import numpy as np

from kyfan._numerics.arrays import Vector
from kyfan._tables.text import coordinates, folded
from kyfan.errors import InputError, KyFanError

Source = Literal["paper", "ours"]
Weight = Literal["theorem", "result", "proof step", "wording"]
Kind = Literal["statement", "assumption", "condition"]
#: What a check returns: whether the claim passed, and the evidence.
Checked = tuple[bool | np.bool_, str]
#: For each control, its description and the inputs of the check that it replaces.
Controls = Mapping[str, Mapping[str, Any]]

WEIGHTS: tuple[Weight, ...] = get_args(Weight)  # The heaviest first.


#: Longer vectors are cut short in a sentence.
SHOWN = 8


class Verdict(StrEnum):
    """What is known of a statement, from the worst to the best. Each is equal to its text."""

    #: There is a counterexample.
    FAILS = "fails"
    UNDECIDED = "undecided"
    #: A search found no counterexample, which is no proof.
    SUPPORTED = "supported"
    #: An exact computation shows it.
    HOLDS = "holds"

    def __repr__(self) -> str:
        return repr(self.value)


#: The verdicts that speak for a statement.
CONFIRMING = (Verdict.HOLDS, Verdict.SUPPORTED)
#: A mark for each verdict, which needs no colour.
MARKS: dict[str, str] = {
    Verdict.FAILS: "✗",
    Verdict.UNDECIDED: "?",
    Verdict.SUPPORTED: "~",
    Verdict.HOLDS: "✓",
}


def strength(verdict: Verdict) -> int:
    """Return 0 for "fails", and so on up to 3 for "holds"."""
    return list(Verdict).index(verdict)


def worst(verdicts: Iterable[Verdict]) -> Verdict:
    """Return the verdict on all of several statements together."""
    return min(verdicts, key=strength, default=Verdict.HOLDS)


class Property(StrEnum):
    """An assumption that convergence theorems make. `diagnose` gives the definitions."""

    FINITE = "finite"
    ZERO_DIAGONAL = "f(x, x) = 0"
    CONVEX = "convex in y"
    STRONGLY_MONOTONE = "strongly monotone"
    MONOTONE = "monotone"
    STRONGLY_PSEUDOMONOTONE = "strongly pseudomonotone"
    PSEUDOMONOTONE = "pseudomonotone"
    LIPSCHITZ_TYPE = "Lipschitz type"
    MINTY_SOLUTION = "Minty solution"
    UNIQUE_SOLUTION = "unique solution"
    LIPSCHITZ = "Lipschitz continuous"
    COCOERCIVE = "inverse strongly monotone"
    QUASIMONOTONE = "quasimonotone"
    NONEXPANSIVE = "nonexpansive"

    def __repr__(self) -> str:
        return repr(self.value)


#: Other names that papers use.
_SYNONYMS = {"cocoercive": Property.COCOERCIVE, "Lipschitz": Property.LIPSCHITZ}


def standard_name(given: object, names: Iterable[str] = Property) -> str | None:
    """Return the one of `names` that a user means, as by "Pseudo-monotone" or "Holder in x"."""

    def key(name: object) -> str:
        return folded(str(name)).replace("-", "").replace("ö", "o")

    known = {key(name): name for name in names}
    known |= {key(other): name for other, name in _SYNONYMS.items() if key(name) in known}
    return known.get(key(given))


@dataclass(frozen=True)
class Claim:
    """A statement of a paper, and the outcome of checking it.

    Parameters
    ----------
    location, claim
        Where the paper says it, and what it says.
    passed
        The outcome of the check. False means that the evidence gives a counterexample, and None
        that it is undecided.
    exact
        Whether the check is an exact computation. A search that passes is only `supported`.
    evidence
        The numbers, with the extent of any search.
    control
        A case in which the claim is false, and which the same check rejected. `Claim.checked`
        runs it and fills this in. A confirmed claim without one is reported as uncontrolled.
    source
        "paper", or "ours" for a question that the paper does not raise. Ours are never counted
        against it.
    weight
        What is at stake: a "theorem", a "result", a "proof step" or only the "wording".
    kind
        A "statement" that fails is false. An "assumption" is a property that the paper ascribes to
        a test problem, and a "condition" is what a theorem asks of an experiment's parameters. If
        either fails, the experiment lies outside the theorem, which may still be true.
    is_finding
        Whether the words of a failed claim say what is true instead, as in "The paper says A; in
        fact B". Otherwise they are the statement that failed, and a letter quotes them as such.
    counterexample
        The points of a failure by name, in full.
    """

    location: str
    claim: str
    _: KW_ONLY
    passed: bool | None
    exact: bool
    evidence: str
    control: str = ""
    source: Source = "paper"
    weight: Weight = "result"
    kind: Kind = "statement"
    is_finding: bool = False
    counterexample: Mapping[str, Sequence[float]] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        if self.passed is not None:
            object.__setattr__(self, "passed", bool(self.passed))
        object.__setattr__(self, "exact", bool(self.exact))
        if not self.evidence.strip():
            raise InputError(f'The claim "{self.claim}" has no evidence.')
        allowed = {"source": get_args(Source), "weight": WEIGHTS, "kind": get_args(Kind)}
        for name, choices in allowed.items():
            if (value := getattr(self, name)) not in choices:
                raise InputError(
                    f'The claim "{self.claim}" has the {name} {value!r}. '
                    f"Choose from: {', '.join(choices)}."
                )

    @classmethod
    def checked(
        cls,
        location: str,
        claim: str,
        check: Callable[..., Checked],
        inputs: Mapping[str, Any],
        *,
        controls: Controls,
        exact: bool = False,
        source: Source = "paper",
        weight: Weight = "result",
    ) -> "Claim":
        """Apply a check to the real case and, if that passes, to cases that it must reject.

        Parameters
        ----------
        check, inputs
            ``check(**inputs)`` returns whether the claim passed, and the evidence.
        controls
            Cases in which the claim is false. Each has a description and the inputs that it
            replaces, as in ``{"Half the constant": {"L": L / 2}}``.
        location, claim, exact, source, weight
            As for `Claim`.

        Raises
        ------
        KyFanError
            If the check passes with no control, or passes a control too. It then shows nothing.
        """
        if not isinstance(controls, Mapping) or not all(
            str(text).strip() and isinstance(changes, Mapping) for text, changes in controls.items()
        ):
            raise InputError(
                f"{location}: a control is a description and a dict of the inputs that it "
                'replaces, as in {"Half the constant": {"L": L / 2}}.'
            )
        passed, evidence = _apply(check, inputs, claim)
        found = cls(location, claim, passed=passed, exact=exact, evidence=evidence)
        found = replace(found, source=source, weight=weight)
        if not passed:
            return found
        if not controls:
            raise InputError(f'{location}: the claim "{claim}" passed, so it needs a control.')
        for description, changes in controls.items():
            accepted, why = _apply(check, {**inputs, **changes}, claim)
            if accepted:
                raise KyFanError(
                    f'{location}: the check of "{claim}" also passes its control '
                    f'"{description}", so it confirms nothing. There it says: {why}'
                )
        return replace(found, control=" ".join(f"{str(text).rstrip('.')}." for text in controls))

    @property
    def uncontrolled(self) -> bool:
        """Whether the claim is confirmed by a check that was never seen to fail."""
        return bool(self.passed) and not self.control.strip()

    @property
    def verdict(self) -> Verdict:
        """`holds`, `supported`, `undecided` or `fails`."""
        if self.passed is None:
            return Verdict.UNDECIDED
        if not self.passed:
            return Verdict.FAILS
        return Verdict.HOLDS if self.exact else Verdict.SUPPORTED


def _apply(
    check: Callable[..., Checked], inputs: Mapping[str, Any], claim: str
) -> tuple[bool, str]:
    match check(**inputs):
        case (bool() | np.bool_() as passed, str() as evidence):
            return bool(passed), evidence
        case other:
            raise InputError(
                f'The check of "{claim}" must return True or False and then the evidence as text, '
                f"not {other!r:.60}."
            )


@dataclass(frozen=True, eq=False)
class Finding:
    """What is known of one property. As a condition it is true if it holds or is supported.

    Attributes
    ----------
    name
        The `Property`, such as "monotone", or the method whose assumptions were checked.
    verdict
        "holds" if an exact computation shows it, "supported" if a search found no counterexample,
        "fails" if there is one, and otherwise "undecided".
    evidence
        The reason in plain text, with its numbers.
    counterexample
        The points of a failure by name, in full.
    constant
        The modulus γ or β of a strong property, L, or c₁ = c₂ of the Lipschitz-type condition.
        Where the property holds it is valid. Where it is supported it is the worst value met, so
        the true modulus may be smaller, and the true L or c larger.
    bound, witness
        A limit on every valid constant, if one is known: a modulus is at most `bound`, and L or c
        is at least `bound`. `witness` has the points that show it, unless a matrix does.
    """

    name: str
    verdict: Verdict
    evidence: str
    counterexample: Mapping[str, Vector] = field(default_factory=dict)
    constant: float | None = None
    bound: float | None = None
    witness: Mapping[str, Vector] = field(default_factory=dict)

    @property
    def passed(self) -> bool | None:
        """True if it holds or is supported, False if it fails, and None if it is undecided."""
        if self.verdict == Verdict.UNDECIDED:
            return None
        return self.verdict != Verdict.FAILS

    def as_claim(
        self, location: str, claim: str = "", control: str = "", kind: Kind = "assumption"
    ) -> Claim:
        """Return this as a claim made at `location`. Its words default to the property's name."""
        return Claim(
            location,
            claim or str(self.name),
            passed=self.passed,
            exact=self.verdict == Verdict.HOLDS,
            evidence=self.evidence,
            control=control,
            kind=kind,
            counterexample={name: x.tolist() for name, x in self.counterexample.items()},
        )

    def __bool__(self) -> bool:
        return bool(self.passed)

    def __repr__(self) -> str:
        return f"{self.name}: {self.verdict}. {self.evidence}"


def show(name: str, point: Vector) -> str:
    """Such as "x = (1, 0.5)". The sign is "≈" where digits are dropped."""
    exact = all(float(f"{value:.9g}") == value for value in point[:SHOWN])
    text = coordinates(point, 9 if exact else 6, SHOWN)
    if point.size > 1:
        text = f"({text})"
    return f"{name} {'=' if exact else '≈'} {text}"


def show_all(points: Mapping[str, Vector]) -> str:
    """Such as "x = 1, y ≈ 0.333333"."""
    return ", ".join(show(name, point) for name, point in points.items())
