"""How the default method goes on from a point that the certificate does not accept.

With a small residual far from a solution, it takes the certificate's Newton steps while they gain
digits, or follows a slope that rounding hid. With a better response, it lets the players respond in
turn and starts again. At a kink or a jump that was not traced, it takes best responses while their
moves shrink.
"""

from collections.abc import Iterator

import numpy as np

from kyfan._numerics.arrays import Vector, largest
from kyfan.core.certificate import Cause
from kyfan.core.certifier import Certifier
from kyfan.core.residual import FAILURES
from kyfan.core.responses import Responses, nearest_in_set
from kyfan.core.run import Run
from kyfan.methods.auto import Auto
from kyfan.methods.base import Iterate, Iterates
from kyfan.methods.loop import Ending, Loop
from kyfan.methods.result import Status
from kyfan.methods.schedule import Stage

#: How often the method starts again from better responses: after a stationary point is refuted,
#: and after it has found no stationary point at all.
RESTARTS, RETRIES = 8, 1
#: The most rounds of best responses in a row, and the most that may fail to shorten the moves.
ROUNDS, IDLE_ROUNDS = 80, 4
#: The most Newton steps in a row.
POLISHES = 30
#: From a point that has passed, each is at most this fraction of the last. A triple root gives ⅔.
GAINING = 0.7
#: A move of this fraction of the largest variable is rounding in the step.
LAST_DIGITS = 1e-12
#: The schedule reaches these stages only once plain Newton steps have stalled.
AFTER_A_STALL = (Stage.HOMOTOPY, Stage.EXTRAGRADIENT, Stage.BEST_POINT)
#: From these endings there is no going on.
FINAL = (Status.STOP_RULE, Status.MAX_ITER, Status.NO_SOLUTION)


def solve_by_default(loop: Loop) -> Ending:
    """Run the default method, and restart it from better responses while they refute its points."""
    run, retries = loop.run, RETRIES
    ending = _first_attempt(loop)
    if not run.oracle.rest and run.oracle.is_convex:
        return ending  # The best responses to a quadratic show nothing that its gradient does not.
    for restart in range(RESTARTS):
        certificate = loop.certifier.certify(loop.x)
        if certificate._cause in (None, Cause.STATEMENT) or ending.status in FINAL:
            break
        start, failed = loop.x, (loop.x, loop.info, ending)
        if certificate._cause is not Cause.DEVIATION:
            if certificate.parts or not retries:
                break
            retries -= 1
            if ending.status is Status.DIVERGED or certificate.residual == np.inf:
                start = loop.x0
        # One round can lead straight back to the same stationary point, so later ones take more.
        before = loop.k
        responded = loop.follow(_best_responses(run, start, 2**restart), certifies=False)
        if responded.status in FINAL:
            return responded
        if loop.k == before:
            break
        ending = _settle(loop, responded)
        if ending.status is not Status.SOLVED and ending.status not in FINAL:
            ending = _settle(loop, loop.follow(Auto().iterates(run, loop.x.copy())))
        if loop.certifier.certify(loop.x)._cause is Cause.RESIDUAL and ending.status not in FINAL:
            # The restart came no nearer, and the first failure says more of why.
            loop.follow(iter([Iterate(*failed[:2])]), certifies=False)
            return failed[2]
    return ending


def _first_attempt(loop: Loop) -> Ending:
    """The default schedule. With finite differences, best responses follow its first stall.

    The cause may be an untraced kink, jump or hump. Its later stages take prox steps, which are
    slow there and need convexity.
    """
    run, steps, is_paused = loop.run, Auto().iterates(loop.run, loop.x.copy()), False

    def until_stalled() -> Iterates:
        nonlocal is_paused
        stage: Stage | None = Stage.EXTRAGRADIENT
        while not is_paused:
            try:
                iterate = next(steps)
            except StopIteration as end:
                return end.value
            yield iterate
            before, stage = stage, iterate.info.get("stage")
            if stage is not before and stage in AFTER_A_STALL:
                is_paused = not run.oracle.is_exact()
        return None

    ending = loop.follow(until_stalled())
    if is_paused:
        ending = _settle(loop, loop.follow(_best_responses(run, loop.x, 1), certifies=False))
        if ending.status is Status.SOLVED or ending.status in FINAL:
            return ending
        ending = loop.follow(steps)
    return _settle(loop, ending)


def _settle(loop: Loop, ending: Ending) -> Ending:
    """Take the certificate's Newton steps for as long as they gain digits.

    A descent that the certificate has found may lead far, and the method then starts again.
    """
    for restart in reversed(range(RESTARTS)):
        if ending.status in FINAL or ending.status is Status.DIVERGED:
            break
        if ending.status is Status.SOLVED and loop.rules.until_residual:
            break
        is_descent, before = loop.certifier.certify(loop.x)._cause is Cause.DESCENT, loop.k
        polished = loop.follow(_polish(loop.certifier, loop.x), certifies=False)
        if loop.certifier.certify(loop.x).success and loop.rules.stop is None:
            return Ending(Status.SOLVED)
        if polished.status in FINAL or polished.status is Status.DIVERGED:
            return polished
        if not (is_descent and loop.k > before and restart):
            break
        ending = loop.follow(Auto().iterates(loop.run, loop.x.copy()))
    return ending


def _polish(certifier: Certifier, x: Vector) -> Iterator[Iterate]:
    """From a large residual the steps may lead anywhere, so they count only if they succeed."""
    certificate = certifier.certify(x)
    if certificate._cause is not Cause.RESIDUAL or certificate._newton is not None:
        yield from _newton_steps(certifier, x)
    elif (steps := list(_newton_steps(certifier, x))) and certifier.certify(steps[-1].x).success:
        yield from steps


def _newton_steps(certifier: Certifier, x: Vector) -> Iterator[Iterate]:
    certificate, last = certifier.certify(x), np.inf
    for _ in range(POLISHES):
        y = certificate._newton
        if y is None and certificate._cause is Cause.RESIDUAL and certificate.residual < np.inf:
            y = certifier.newton_point(x)
        if y is None:
            return
        move = np.abs(y - x)
        # The certificate takes each variable to be of size 1 at least. One that is far smaller
        # gets its own digits too, unless it is on its way to 0.
        is_coarse = (move > certifier.accuracy * np.abs(y)) & (np.abs(y) > 0.7 * move)
        is_coarse &= move > LAST_DIGITS * largest(x)
        if certificate.success and not is_coarse.any():
            return
        is_descent = certificate._cause is Cause.DESCENT
        longest = np.inf if is_descent else (GAINING if certificate.success else 0.9) * last
        if not 0 < largest(move) < longest:
            return
        after = certifier.certify(y)
        if certificate.success:
            is_better = after.success and after.distance <= certificate.residual
        elif after._cause is Cause.RESIDUAL and after._newton is None:
            is_better = after.residual < certificate.residual / 10
        else:
            is_better = after.success or after._newton is not None
        if not (is_better or is_descent):
            return
        x, certificate, last = y, after, largest(move)
        yield Iterate(x, {"method": "newton", "stage": "polish"})


def _best_responses(run: Run, x: Vector, rounds: int) -> Iterator[Iterate]:
    """The point after each round, in which the players move in turn.

    There are at least so many rounds. They go on while a response lies at a corner or a jump, since
    Newton's method would not stay there.
    """
    shortest, idle = np.inf, 0
    try:
        x = nearest_in_set(run, x)
    except FAILURES:
        return
    for count in range(1, ROUNDS + 1):
        before = x
        for index in Responses(run, x).movers():
            try:
                response = Responses(run, x, x).best(index)
            except FAILURES:
                continue
            if response.gain > 0 and not response.is_unbounded:
                x = response.point
        if not (move := largest(x - before)):
            return
        yield Iterate(x, {"method": "best responses"})
        shortest, idle = (move, 0) if move < 0.99 * shortest else (shortest, idle + 1)
        if count >= rounds and (idle >= IDLE_ROUNDS or not Responses(run, x, x).has_corner()):
            return
