"""A store with a year of a busy router, as full as the default limit lets it be.

Windows are longer the older they are, so that it fills in minutes. What the store keeps of each age is the same as
from windows of a minute: full roll-ups, in which every day and every hour has other flows.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

from benchmarks.testbed.hosts import Hosts
from monitor import Monitor, Report
from monitor.history.saver import StoreSaver

START = 1_735_689_600  # 2025-01-01T00:00:00Z
HOUR, DAY = 3600, 86_400
DAYS = 365

_BUSY = Hosts(packets=150_000, flows=60_000)
_RECURRING = 24  # Windows of under an hour take turns among so many.


def as_window(report: Report, at: int, seconds: int, router: str = "edge") -> Report:
    """The same counts, as the window that begins `at` seconds after START."""
    start_ns, window_ns = (START + at) * 10**9, seconds * 10**9
    (part,) = report.parts
    fold = part.fold and replace(part.fold, covered=((start_ns, start_ns + window_ns),))
    part = replace(part, router=router, start_ns=start_ns, end_ns=start_ns + window_ns, window_ns=window_ns, fold=fold)
    return Report([part])


def counted(traffic: Hosts, memory: str = "1MiB") -> Monitor:
    monitor = Monitor(memory, seed=traffic.seed)
    monitor.add_records(**traffic.stream().columns())
    return monitor


def fill_year(folder: str) -> None:
    recurring = cache(lambda seed: counted(replace(_BUSY, seed=seed)).report())
    with StoreSaver(folder, 1 << 30, print) as store:
        for number, (at, seconds) in enumerate(_windows()):
            report = counted(replace(_BUSY, seed=at)).report() if seconds >= HOUR else recurring(number % _RECURRING)
            store.add(as_window(report, at, seconds))


def _windows() -> Iterator[tuple[int, int]]:
    """The start and the length of each."""
    at, end = 0, DAYS * DAY
    for seconds, until in ((DAY // 2, end - 31 * DAY), (HOUR, end - 36 * HOUR), (300, end - 12 * HOUR), (60, end)):
        yield from ((start, seconds) for start in range(at, until, seconds))
        at = until
