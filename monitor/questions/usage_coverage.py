"""Which five-minute intervals a network's usage rests on, and what keeps it from being exact.

A set of intervals is an integer, with a bit for each interval from the first that any part has.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from operator import or_
from typing import NamedTuple

from monitor.model.coverage import around
from monitor.model.network_steps import INTERVAL_NS, Placed, Step, covered_ns, edges_of, why_no_rates
from monitor.model.networks import Networks
from monitor.model.overlap import Overlap
from monitor.model.part import Part, Times
from monitor.model.times import time_text
from monitor.questions.rows import Row

CAUSES = ("sampling", "offload", "repeated", "loss", "wider")


class Asked(NamedTuple):
    from_ns: int | None  # Each is None where the range is open.
    to_ns: int | None
    now_ns: int  # No interval is missing that has not ended yet.


@dataclass(eq=False)
class _OfList:
    """What is known of the time in which one list of networks was counted."""

    intervals: int = 0
    edges: Times | None = None
    # Each router that had this list counted all of these intervals with it.
    whole: defaultdict[str, int] = field(default_factory=lambda: defaultdict(int))
    causes: set[str] = field(default_factory=set)
    no_p95_because: str | None = None


_Listed = tuple[_OfList, Step]


class Coverage:
    """Give it all steps with `take`, and then ask it about networks."""

    def __init__(self, parts: Sequence[Part], overlap: Overlap, asked: Asked, expected: Mapping[str, Times]) -> None:
        self._overlap, self._asked, self._expected = overlap, asked, expected
        timed = [edges for part in parts if (edges := part.edges_ns)]
        start_ns, end_ns = around(timed) or (0, 0)
        self._first = start_ns // INTERVAL_NS
        since_ns = start_ns if asked.from_ns is None else asked.from_ns
        until_ns = (
            end_ns if asked.to_ns is None else min(asked.to_ns, max(asked.now_ns // INTERVAL_NS * INTERVAL_NS, end_ns))
        )
        self._range = range(since_ns // INTERVAL_NS, -(-until_ns // INTERVAL_NS))
        self._stop = -(-end_ns // INTERVAL_NS)
        self.most_intervals = min(
            self._stop - self._first, sum((end - start) // INTERVAL_NS + 2 for start, end in timed)
        )
        self._lists: defaultdict[Networks, _OfList] = defaultdict(_OfList)
        self._block: defaultdict[str, list[_Listed]] = defaultdict(list)
        self._changes: list[tuple[str, list[_Listed]]] = []  # In each of these blocks, a router had several lists.
        self._in_block: set[Networks] = set()
        self._block_trouble: str | None = None
        self._rows: dict[tuple[int, ...], Row] = {}

    def take(self, placed: Placed | None) -> None:
        """None ends a block."""
        if not placed:
            self._close_block()
            return
        step, part, counts = placed
        own = self._lists[counts.networks]
        own.whole.setdefault(part.router, 0)
        own.causes |= _causes(part)
        self._in_block.add(counts.networks)
        self._block_trouble = self._block_trouble or _trouble_of(placed)
        if step.end_ns:
            own.intervals |= self._bits(step.slots(INTERVAL_NS))
            own.edges = around([own.edges, (step.start_ns, step.end_ns - (not part.window_ns))])
            self._block[part.router].append((own, step._replace(rows=b"")))

    def of(self, name: str) -> Row | None:
        """The fields of its row that are no amounts; or None if it was not counted in the range."""
        if not (numbers := tuple(self._lists_by_name.get(name, ()))):
            return None
        if numbers not in self._rows:
            lists = list(self._lists.values())
            self._rows[numbers] = self._row([lists[number] for number in numbers])
        return self._rows[numbers]

    @cached_property
    def _lists_by_name(self) -> dict[str, list[int]]:
        found = defaultdict(list)
        for number, networks in enumerate(self._lists):
            for name in networks.names:
                found[name].append(number)
        return found

    def _close_block(self) -> None:
        for router, listed in self._block.items():
            if all(own is listed[0][0] for own, _ in listed):
                listed[0][0].whole[router] |= self._whole_of([step for _, step in listed])
            else:
                self._changes.append((router, listed))
        for networks in self._in_block:
            self._lists[networks].no_p95_because = self._lists[networks].no_p95_because or self._block_trouble
        self._block.clear()
        self._in_block, self._block_trouble = set(), None

    def _whole_of(self, steps: list[Step]) -> int:
        """The intervals that one router's steps of one block have counted in full."""
        start_ns, end_ns = edges_of(steps)
        is_solid = covered_ns(steps) == end_ns - start_ns
        return self._bits(range(-(-start_ns // INTERVAL_NS), end_ns // INTERVAL_NS)) if is_solid else 0

    def _short_of(self, lists: list[_OfList]) -> int:
        """The intervals that some router should have counted with one of these lists, and did not in full.

        Of a router without any counters in the range, it is not known which networks it would have had.
        """
        counting = {router for one in self._lists.values() for router in one.whole}
        whole = dict.fromkeys(self._expected.keys() - counting, 0)
        for router, intervals in (pair for one in lists for pair in one.whole.items()):
            whole[router] = whole.get(router, 0) | intervals
        chosen = set(lists)
        for router, listed in self._changes:
            if steps := [step for own, step in listed if own in chosen]:
                whole[router] |= self._whole_of(steps)
        return reduce(or_, (self._due(router) & ~intervals for router, intervals in whole.items()))

    def _bits(self, intervals: range) -> int:
        first, stop = max(intervals.start, self._first), min(intervals.stop, self._stop)
        return (1 << stop - first) - 1 << first - self._first if first < stop else 0

    def _row(self, lists: list[_OfList]) -> Row:
        covered = reduce(or_, (one.intervals for one in lists))
        routers = set().union(*(one.whole for one in lists))
        edges, (from_ns, to_ns, _) = around([one.edges for one in lists]), self._asked
        causes = set().union(*(one.causes for one in lists))
        if self._overlap == "repeated" and len(routers) > 1:
            causes.add("repeated")
        if edges and (edges[0] < (from_ns or 0) or (to_ns is not None and edges[1] > to_ns)):
            causes.add("wider")
        return {
            "intervals": covered.bit_count(),
            "missing_intervals": len(self._range) - (covered & self._bits(self._range)).bit_count(),
            "partial_intervals": (covered & self._short_of(lists)).bit_count(),
            "start": time_text(edges and edges[0]),
            "end": time_text(edges and edges[1]),
            "exact": not causes,
            "inexact_because": [cause for cause in CAUSES if cause in causes],
            "no_p95_because": next(filter(None, (one.no_p95_because for one in lists)), None),
        }

    def _due(self, router: str) -> int:
        start_ns, end_ns = self._expected.get(router, (0, self._stop * INTERVAL_NS))
        return self._bits(range(start_ns // INTERVAL_NS, -(-end_ns // INTERVAL_NS)))


def _causes(part: Part) -> set[str]:
    is_lossy = part.dropped_packets or part.gap_ns or (part.exported and part.exported.has_loss)
    return {
        cause for cause, holds in (("sampling", part.sampling), ("offload", part.inferred), ("loss", is_lossy)) if holds
    }


def _trouble_of(placed: Placed) -> str | None:
    """Why a step gives no five-minute rate, if it does not."""
    step, part, _ = placed
    if len(step.slots(INTERVAL_NS)) == 1 and (part.window_ns or 0) <= INTERVAL_NS:
        return None
    if not step.end_ns:
        return "some traffic has no times"
    return why_no_rates(part.window_ns) or "some of this time is kept only in steps of 15 minutes"
