"""What the collector keeps in memory of a recent report. The store's index has the same, so a start reads no file."""

import sys
from dataclasses import dataclass
from typing import Any

from monitor.collector.refusals import Refusal
from monitor.history.item_files import UNTIMED
from monitor.history.items import Item
from monitor.history.released import tag_of
from monitor.model.mergeability import is_compact, report_signature
from monitor.reports.report import Report


@dataclass(frozen=True, slots=True)
class Arrival:
    router: str
    arrived_ns: int
    start_ns: int
    end_ns: int
    window_ns: int  # This is 0 for a report without windows.
    clock_offset: float | None  # The sender's clock was this many seconds ahead, if it stated its time.
    compact: bool
    merge_tag: str  # Reports with the same tag merge with each other, and with the same others.
    is_replay: bool = False  # It is from a capture, so no next report is due.
    item_name: str = ""  # This is its name in the store, once it is there.

    @classmethod
    def of(cls, report: Report, arrived_ns: int, clock_offset: float | None) -> "Arrival":
        first = report.parts[0]
        places = {
            (part.router, part.lap, part.window_ns, part.window_ns and (part.start_ns or 0) // part.window_ns)
            for part in report.parts
            if part.start_ns is not None or part.router != first.router
        }
        if len(places) > 1 or len(report.routers) > 1:
            raise Refusal("this report holds several routers or windows; send each by itself")
        return cls(
            router=sys.intern(first.router),
            arrived_ns=arrived_ns,
            start_ns=report.totals.start_ns or 0,
            end_ns=report.totals.end_ns or 0,
            window_ns=first.window_ns or 0,
            clock_offset=clock_offset,
            compact=any(map(is_compact, report.parts)),
            merge_tag=sys.intern(tag_of(report_signature(report.parts))),
            is_replay=any(part.span_ns for part in report.parts),  # A daemon's reports have no times of packets.
        )

    @classmethod
    def of_item(cls, item: Item) -> "Arrival":
        """What a daemon or a replay stored has no notes, and counts as a replay that came when it ended."""
        notes, end_ns = item.notes, 0 if item.edges == UNTIMED else item.end_ns - (not item.window_ns)
        times = notes.get("arrived_ns", end_ns), item.start_ns, end_ns, item.window_ns
        tag = sys.intern(notes.get("merge_tag", ""))
        traits = notes.get("compact", False), tag, notes.get("is_replay", "arrived_ns" not in notes)
        return cls(sys.intern(item.router), *times, notes.get("clock_offset"), *traits, item.name)

    @property
    def notes(self) -> dict[str, Any]:
        names = "arrived_ns", "clock_offset", "compact", "merge_tag", "is_replay"
        return {name: getattr(self, name) for name in names}
