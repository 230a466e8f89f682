"""Run work in a child process, which is killed if it hangs or if this one is told to stop.

The child marks its limits with `timeout`. When one expires, a thread writes the child's stack to a
file. The parent reads it and kills. Compiled code may keep that thread from running, and then
`faulthandler`'s own timer writes the stack. That is safe only then: it takes no lock, and crashes
on frames that change under it.
"""

import faulthandler
import os
import pickle
import pkgutil
import re
import signal
import subprocess
import sys
import tempfile
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TextIO, TypeVar

from kyfan.errors import KyFanError

if TYPE_CHECKING:
    import psutil

T = TypeVar("T")

# Ctrl-C, kill, a closed terminal, and Ctrl-Break on Windows.
_STOPS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
_POLL_SECONDS = 0.05
# A killed process ends at once, unless it waits for a disk that does not answer.
_PATIENCE_SECONDS = 10
# How long a child may outlive a parent that was killed.
_ORPHAN_SECONDS = 1.0
# Restarting the timer starts a thread, so heartbeats restart it no more often than this.
_RESTART_SECONDS = 0.1
# A thread that has waited this long to run is held up by compiled code.
_HELD_SECONDS = 1.0
# Windows counts a wait in 32 bits of milliseconds. A longer limit is taken as none.
_LONGEST_SECONDS = 2e6
# One frame as `faulthandler` writes it, with each character beyond ASCII escaped.
_FRAME = re.compile(r'^  File "(.*)", line (\d+) in (.*)$', re.MULTILINE)
_CHILD = "from kyfan._numerics.process import _serve; _serve()"


class Frame(NamedTuple):
    """One call on a child's stack."""

    file: str
    line: int
    function: str

    def is_in(self, path: Path) -> bool:
        """Whether this is code of a file, or from anywhere in a folder."""
        escaped = str(path).encode("ascii", "backslashreplace").decode()
        return Path(self.file).is_relative_to(escaped)


class ChildTimeoutError(KyFanError):
    """A child was killed at a `timeout`, whose message this has. `stack` is outermost first."""

    def __init__(self, message: str, stack: Sequence[Frame]) -> None:
        super().__init__(message)
        self.stack = stack


def run_in_child(
    function: Callable[..., T],
    *arguments: Any,
    is_hung: Callable[[Sequence[Frame]], bool] = lambda stack: True,
) -> T:
    """Return `function(*arguments)` from a new interpreter, or raise what it raises.

    The function must be one of a module, and its arguments and value picklable. `is_hung` is given
    the child's stack when a `timeout` expires. If it says yes, `ChildTimeoutError` is raised. If
    not, the child has as long again.
    """
    with deferred_signals() as received, tempfile.TemporaryDirectory(prefix="kyfan-") as scratch:
        folder = Path(scratch)
        # A module that runs as __main__ has its own name in the child.
        module = sys.modules[function.__module__].__spec__
        name = f"{module.name if module else function.__module__}:{function.__qualname__}"
        (folder / "call").write_bytes(pickle.dumps((os.getpid(), name, arguments)))
        hung: list[Frame] = []
        with (folder / "stacks").open("w+", encoding="ascii") as stacks:

            def timed_out() -> bool:
                if (stack := _new_stack(stacks)) and is_hung(stack):
                    hung[:] = stack
                return bool(hung)

            # -u: a killed child flushes nothing. -P: no module comes from the working folder.
            command = [sys.executable, "-u", "-P", "-c", _CHILD, scratch]
            environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
            status = run_until(received, command, timed_out=timed_out, env=environment)
        if hung:
            raise ChildTimeoutError((folder / "message").read_text(encoding="utf-8"), hung)
        if not (folder / "outcome").exists():
            raise KyFanError(f"Python ended with the status {status} before its work was done.")
        value, error = pickle.loads((folder / "outcome").read_bytes())
    if error is not None:
        raise error
    return value


def _new_stack(stacks: TextIO) -> list[Frame]:
    """The main thread's last stack since the file was last read, or an empty list."""
    text = ""
    while more := stacks.read():
        text += more
        time.sleep(_POLL_SECONDS)  # The child may still be writing.
    frames = _FRAME.findall(text.rpartition("\nThread ")[2])
    return [Frame(file, int(line), function) for file, line, function in reversed(frames)]


@dataclass
class _Timer:
    """The limit that is in force in a child."""

    folder: Path
    stacks: TextIO
    pid: int
    seconds: float = inf
    message: str = ""
    restarted: float = 0.0
    heeds_heartbeats: bool = True

    def set(self, seconds: float, message: str) -> None:
        if message and message != self.message:
            (self.folder / "message").write_text(message, encoding="utf-8")
        # The clock comes first, since `watch` may run between any two lines.
        self.restarted = time.monotonic()
        self.seconds, self.message = seconds, message
        self.restart()

    def restart(self) -> None:
        self.restarted = time.monotonic()
        if os.getpid() != self.pid:  # A fork lacks the timer's thread, and would wait for it.
            return
        if self.seconds < _LONGEST_SECONDS:
            seconds = self.seconds + _RESTART_SECONDS + _HELD_SECONDS
            faulthandler.dump_traceback_later(seconds, repeat=True, file=self.stacks)
        else:
            faulthandler.cancel_dump_traceback_later()

    def watch(self) -> None:
        """Write the stacks whenever the limit has expired."""
        while True:
            time.sleep(_POLL_SECONDS)
            if time.monotonic() > self.restarted + self.seconds + _RESTART_SECONDS:
                faulthandler.dump_traceback(self.stacks)
                self.restart()


#: It is None except in a child of `run_in_child`.
_timer: _Timer | None = None


def _serve() -> None:
    """Make the call that the parent left in a folder, and leave its outcome there."""
    global _timer
    folder = Path(sys.argv.pop())
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # The parent reports Ctrl-C.
    parent, name, arguments = pickle.loads((folder / "call").read_bytes())
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    with (folder / "stacks").open("a", encoding="ascii") as stacks:
        _timer = _Timer(folder, stacks, os.getpid())
        threading.Thread(target=_timer.watch, daemon=True).start()
        outcome: tuple[object, BaseException | None]
        try:
            outcome = pkgutil.resolve_name(name)(*arguments), None
        except (Exception, KeyboardInterrupt) as error:
            error.add_note(f"In the child process:\n{traceback.format_exc()}")
            outcome = None, error
    (folder / "outcome").write_bytes(pickle.dumps(outcome))


def _end_with(parent: int) -> None:
    """End this process when its parent ends. After `kill -9` the parent cannot do so itself."""
    import psutil

    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        while is_alive(process):
            time.sleep(_ORPHAN_SECONDS)
    os._exit(1)


@contextmanager
def timeout(seconds: float, message: str) -> Iterator[None]:
    """In a child, allow this block so many seconds from one `heartbeat` to the next.

    Elsewhere it does nothing.
    """
    if _timer is None:
        yield
        return
    outer = _timer.seconds, _timer.message
    _timer.set(seconds, message)
    try:
        yield
    finally:
        _timer.set(*outer)


def heartbeat() -> None:
    """Report progress, which restarts the `timeout` in force."""
    if _timer is None or not _timer.heeds_heartbeats:
        return
    if time.monotonic() > _timer.restarted + _RESTART_SECONDS:
        _timer.restart()


def without_heartbeats(function: Callable[..., T], *arguments: Any) -> T:
    """Return `function(*arguments)`, all of which must fit in the `timeout` in force."""
    if _timer is None:
        return function(*arguments)
    outer, _timer.heeds_heartbeats = _timer.heeds_heartbeats, False
    try:
        return function(*arguments)
    finally:
        _timer.heeds_heartbeats = outer


@contextmanager
def deferred_signals() -> Iterator[list[int]]:
    """Collect the signals to stop in a list, and let the first take effect after the block."""
    received: list[int] = []
    handlers = {}
    if threading.current_thread() is threading.main_thread():
        for number in (getattr(signal, name) for name in _STOPS if hasattr(signal, name)):
            if signal.getsignal(number) not in (signal.SIG_IGN, None):  # nohup ignores SIGHUP.
                handlers[number] = signal.signal(number, lambda number, _: received.append(number))
    try:
        yield received
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if received:
            signal.raise_signal(received[0])


def run_until(
    received: list[int],
    command: Sequence[str],
    *,
    timed_out: Callable[[], bool] = lambda: False,
    **options: Any,
) -> int:
    """Return a command's exit status.

    If a signal is `received` first, or `timed_out()` is true, kill it and all that it started.
    """
    with subprocess.Popen(command, **options) as process:
        while process.poll() is None:
            if received or timed_out():
                kill_family(process.pid)
            time.sleep(_POLL_SECONDS)
    return process.returncode


def kill_family(pid: int) -> None:
    """Kill a process and its descendants, and wait until they have ended.

    A process group would not do: each Jupyter kernel starts its own, and Windows has none to kill.
    """
    import psutil

    family: list[psutil.Process] = []
    with suppress(psutil.Error):
        family.append(psutil.Process(pid))
    for member in family:
        with suppress(psutil.Error):
            member.suspend()  # So that it starts no child after we have listed them.
            family += member.children()
    for member in reversed(family):
        with suppress(psutil.Error):
            member.kill()
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while any(map(is_alive, family)) and time.monotonic() < deadline:
        time.sleep(_POLL_SECONDS / 10)


def is_alive(process: "psutil.Process") -> bool:
    """A process whose first thread has ended reads as a zombie, while the others hold its files."""
    import psutil

    try:
        is_zombie = process.status() == psutil.STATUS_ZOMBIE and process.num_threads() <= 1
        return bool(process.is_running() and not is_zombie)
    except psutil.Error:
        return False
