"""The counters of networks as a series in time. A window is one step, and a fold has many."""

import heapq
import struct
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from monitor._core.networks.sums import Sums
from monitor.errors import FormatError
from monitor.model.abandoning import check_wanted
from monitor.model.coverage import joined
from monitor.model.networks import NetworkCounts
from monitor.model.part import Part, Times

INTERVAL_NS = 300 * 10**9  # Rates for the percentile are over these, which start at multiples of it since 1970.

_HEAD = struct.Struct("<QQQI")


class Step(NamedTuple):
    start_ns: int  # Both edges are 0 for packets without times.
    end_ns: int
    covered_ns: int  # This much of the time between them was counted in full.
    rows: bytes

    def pack(self) -> bytes:
        return _HEAD.pack(self.start_ns, self.end_ns, self.covered_ns, len(self.rows)) + self.rows

    def slots(self, length_ns: int) -> range:
        """The numbers of the stretches of that length which it reaches into."""
        return range(self.start_ns // length_ns, -(-self.end_ns // length_ns))


class Placed(NamedTuple):
    """A step, and where it is from."""

    step: Step
    part: Part
    counts: NetworkCounts


def steps_in(part: Part, counts: NetworkCounts) -> Iterator[Step]:
    """They come in the order of their starts."""
    data, (start_ns, end_ns) = counts.data.read(), part.edges_ns or (0, 0)
    if not counts.step_seconds:
        # How much a partial window lacks is not known. It only matters that it does not count as whole.
        yield Step(start_ns, end_ns, max(end_ns - start_ns - part.partial, 0), data)
        return
    at = 0
    while at < len(data):
        since_ns, until_ns, covered_ns, size = _HEAD.unpack_from(data[at : at + _HEAD.size].ljust(_HEAD.size))
        at += _HEAD.size + size
        if at > len(data) or not start_ns <= since_ns <= since_ns + covered_ns <= until_ns <= end_ns + 1:
            raise FormatError("a report is damaged: a step of its networks is impossible")
        start_ns = since_ns
        yield Step(since_ns, until_ns, covered_ns, data[at - size : at])


def in_time_order(counted: Iterable[tuple[Part, NetworkCounts]]) -> Iterator[Placed]:
    """A part is read only once its time has come, so that few are in memory at once."""
    waiting = sorted(counted, key=lambda pair: pair[0].start_ns or 0)
    due = [(part.start_ns or 0, number) for number, (part, _) in enumerate(waiting)]
    opened: dict[int, tuple[Iterator[Step], Step]] = {}
    while due:
        _, number = heapq.heappop(due)
        if number in opened:
            steps, step = opened.pop(number)
            yield Placed(step, *waiting[number])
        else:
            check_wanted()
            steps = steps_in(*waiting[number])
        if later := next(steps, None):
            opened[number] = steps, later
            heapq.heappush(due, (later.start_ns, number))


def summed_counts(part: Part, counts: NetworkCounts) -> Sums:
    sums = Sums(len(counts.networks.names))
    for step in steps_in(part, counts):
        sums.add_rows(step.rows)
    return sums


def why_no_rates(window_ns: int | None) -> str | None:
    """Why windows of this length give no five-minute rates, if they do not."""
    if not window_ns:
        return "traffic is counted without windows; count with --window 1m"
    if window_ns > INTERVAL_NS:
        return "windows are longer than five minutes; count with --window 1m"
    return "windows do not divide five minutes; count with --window 1m" if INTERVAL_NS % window_ns else None


def edges_of(steps: Sequence[Step]) -> Times:
    return min(step.start_ns for step in steps), max(step.end_ns for step in steps)


def covered_ns(steps: Sequence[Step]) -> int:
    """The time that one router's steps have counted in full.

    Those of its workers cover the same time, and count once. A step with holes adds up with what came late for them.
    """
    solid = [one for one in steps if one.covered_ns >= one.end_ns - one.start_ns - 1]
    stretches = joined((one.start_ns, one.start_ns + one.covered_ns) for one in solid)
    with_holes_ns = sum(one.covered_ns for one in steps) - sum(one.covered_ns for one in solid)
    start_ns, end_ns = edges_of(steps)
    return min(sum(until - since for since, until in stretches) + with_holes_ns, end_ns - start_ns)
