"""The deadline of the run in progress, and long native calls that it or Ctrl-C can end."""

import atexit
import gc
import io
import signal
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from contextvars import ContextVar, copy_context
from math import inf
from time import perf_counter
from typing import Any, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

from kyfan._numerics.process import heartbeat
from kyfan.errors import TimeLimitError

T = TypeVar("T")

#: A matrix of no more rows than this is factored in a fraction of a second, whatever it holds.
QUICK_ROWS = 700
#: How often, in seconds, a thread that waits for a native call wakes to read the clock.
POLL = 0.02

_deadline = ContextVar("deadline", default=inf)
#: Native calls that still run after their caller has left: True after Ctrl-C, False at a deadline.
_abandoned: dict[Future[Any], bool] = {}
#: The threads that may still hold a result, each with the event on which it frees that and ends.
_holders: WeakKeyDictionary[threading.Thread, threading.Event] = WeakKeyDictionary()


class Deadline:
    """Within this context, work ends at the given reading of `perf_counter`.

    An earlier deadline that is already in force stays so.
    """

    def __init__(self, moment: float) -> None:
        self._moment = moment

    def __enter__(self) -> None:
        self._token = _deadline.set(min(self._moment, _deadline.get()))

    def __exit__(self, *error: object) -> None:
        _deadline.reset(self._token)


def seconds_left() -> float:
    """The time until the deadline, which may be infinite. Raises `TimeLimitError` if it is past."""
    heartbeat()
    if (moment := _deadline.get()) == inf:
        return inf
    if (left := moment - perf_counter()) <= 0:
        raise TimeLimitError
    return left


class Release(NamedTuple):
    """Once the event `is_due` is set, the thread that made a result must `free` it."""

    is_due: threading.Event
    free: Callable[[], object]


def interruptible(work: Callable[[], T], rows: float = inf, release: Release | None = None) -> T:
    """The value of `work`, a native call that releases the GIL, on a matrix with `rows` rows.

    Unless the matrix is small, the call runs in a thread, which stays for any `release`. At the
    deadline or on Ctrl-C this function raises at once, and the thread's result is discarded.
    """
    seconds_left()
    if rows <= QUICK_ROWS:
        return work()
    outcome: Future[T] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)
        if release:
            release.is_due.wait()
            release.free()

    thread = threading.Thread(target=copy_context().run, args=(run,), daemon=True)
    thread.start()
    if release:
        _holders[thread] = release.is_due
    try:
        while not wait([outcome], POLL).done:
            _reclaim_ctrl_c()
            seconds_left()
    except BaseException as error:
        _abandoned[outcome] = not isinstance(error, TimeLimitError)
        outcome.add_done_callback(_abandoned.pop)
        raise
    return outcome.result()


def _reclaim_ctrl_c() -> None:
    """Reinstall Python's handler. SCS replaces it with its own, which it checks late or never."""
    handler = signal.getsignal(signal.SIGINT)
    if handler is not None and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, handler)


@atexit.register
def _end_threads() -> None:
    """Keep Python from freeing the memory that an abandoned call is working in.

    After a deadline, wait for the call. After Ctrl-C, flush every file and end by that signal.
    """
    abandoned = _abandoned.copy()
    if not any(abandoned.values()):
        with suppress(KeyboardInterrupt):
            wait(abandoned)
            # If Python itself clears a thread that holds SuperLU's factors, it exits with code 120.
            for thread, is_due in list(_holders.items()):
                is_due.set()
                thread.join()
            return
    for item in gc.get_objects():
        if issubclass(type(item), io.IOBase):
            with suppress(OSError, ValueError):
                item.flush()
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    signal.raise_signal(signal.SIGINT)
