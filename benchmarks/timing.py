"""Timing. The peers' own interpreters import this too, so it needs the standard library alone."""

from time import perf_counter


def best_time(work, budget=1.0):
    """The least time of at least three runs, or of one that exceeds ten times the budget."""
    times = []
    while sum(times) < budget or (len(times) < 3 and sum(times) < 10 * budget):
        began = perf_counter()
        result = work()
        times.append(perf_counter() - began)
    return min(times), result


def in_turn(*works, rounds=10):
    """`best_time` of each work, taken in turns, so that a slow spell of the machine meets them all.

    A work that takes over a second has only two turns.
    """
    best = [(float("inf"), None)] * len(works)
    for turn in range(rounds):
        for i, work in enumerate(works):
            if turn < 2 or best[i][0] < 1:
                best[i] = min(best[i], best_time(work, 0.1), key=lambda pair: pair[0])
    return best
