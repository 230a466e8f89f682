import os
import time

import pytest

from kyfan._numerics.process import (
    ChildTimeoutError,
    heartbeat,
    run_in_child,
    timeout,
    without_heartbeats,
)
from kyfan.errors import KyFanError


def beat(count):
    for _ in range(count):
        time.sleep(0.02)
        heartbeat()
    return count


def beating(muted):
    with timeout(1, "Too slow."):
        return without_heartbeats(beat, 10**6) if muted else beat(80)


def in_compiled_code():
    with timeout(0.01, "Too slow."):
        return sum(range(10**15))


def napping():
    with timeout(0.01, "Too slow."):
        time.sleep(0.5)
    return "awake"


def test_heartbeats_keep_a_child_alive_unless_they_are_muted():
    assert run_in_child(beating, False) == 80
    with pytest.raises(ChildTimeoutError, match="Too slow"):
        run_in_child(beating, True)


def test_compiled_code_that_holds_the_interpreter_is_ended_with_its_stack():
    with pytest.raises(ChildTimeoutError) as caught:
        run_in_child(in_compiled_code)
    assert caught.value.stack[-1].function == "in_compiled_code"


def test_a_child_that_is_not_judged_hung_goes_on():
    seen = []
    assert run_in_child(napping, is_hung=lambda stack: seen.append(stack[-1].function)) == "awake"
    assert "napping" in seen


def test_an_error_and_a_crash_reach_the_parent():
    with pytest.raises(ValueError, match="seven"):
        run_in_child(int, "seven")
    with pytest.raises(KyFanError, match="status 7"):
        run_in_child(os._exit, 7)


def call_deeply_past_a_limit():
    def deep(n):
        return n and deep(n - 1) + sum(i for i in range(3))

    with timeout(0.0, "Too slow"):
        end = time.monotonic() + 1.5
        while time.monotonic() < end:
            deep(400)
    return "done"


def test_writing_the_stack_does_not_crash_a_child_that_is_making_calls():
    assert run_in_child(call_deeply_past_a_limit, is_hung=lambda stack: False) == "done"
