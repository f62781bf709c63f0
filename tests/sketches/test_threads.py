"""Threads that share a sketch, and threads that run beside one."""

import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tests.sketches.variants import COUNT_MINS, KEYS

BATCH = np.tile(KEYS, 8)


def run_together(*jobs):
    barrier = threading.Barrier(len(jobs))

    def run(job):
        barrier.wait()
        return job()

    with ThreadPoolExecutor(len(jobs)) as pool:
        return list(pool.map(run, jobs))


def test_each_call_is_atomic(variant):
    """All batches are equal, so any order of whole calls passes through the same states."""
    alone, shared = variant.new(), variant.new()
    states = {alone.to_bytes()}
    for _ in range(6):
        alone.update(BATCH, **variant.call)
        states.add(alone.to_bytes())

    def write():
        seen = set()
        for _ in range(2):
            shared.update(BATCH, **variant.call)
            seen.add(shared.to_bytes())
        return seen

    assert set().union(*run_together(write, write, write)) <= states
    assert shared.to_bytes() == alone.to_bytes()


def test_single_keys_are_not_lost_beside_batches(kind):
    sketch = kind.new("1MiB")
    batch = np.full(100_000, 5)
    run_together(
        lambda: [sketch.update(batch, **kind.call) for _ in range(10)],
        lambda: [sketch.add(5, **kind.call) for _ in range(20_000)],
    )
    assert sketch.estimate(5, **kind.call) == sketch.total == 1_020_000


def test_adding_two_sketches_to_each_other_does_not_deadlock():
    a, b = (COUNT_MINS["countmin"].fed(budget="256KiB") for _ in range(2))
    threads = [
        threading.Thread(target=lambda x=x, y=y: [x.__iadd__(y) for _ in range(100)], daemon=True)
        for x, y in ((a, b), (b, a))
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join(60)
    assert not any(thread.is_alive() for thread in threads)
    assert min(a.total, b.total) > 100 * len(KEYS)


@pytest.fixture
def no_forced_switches():
    """A thread then runs only when the one with the GIL gives it up."""
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1000)
    yield
    sys.setswitchinterval(interval)


@pytest.mark.usefixtures("no_forced_switches")
@pytest.mark.parametrize("method", ["update", "estimate"])
@pytest.mark.parametrize("dtype", ["u4", "S13"])
def test_arrays_are_read_without_the_gil(kind, method, dtype):
    call = getattr(kind.new(), method)
    keys = np.zeros(100_000, dtype)
    go, ran = threading.Event(), threading.Event()
    thread = threading.Thread(target=lambda: go.wait() and ran.set())
    thread.start()
    go.set()
    for _ in range(500):
        call(keys, **kind.call)
        if ran.is_set():
            break
    ran_meanwhile = ran.is_set()
    thread.join()
    assert ran_meanwhile
