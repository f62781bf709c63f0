"""The report that every output is made from."""

from datetime import datetime, timedelta, timezone
from itertools import islice
from typing import Any

from monitor.classes.tables import compile_classes
from monitor.flows import Flow
from monitor.reports.part import Part
from monitor.residents import Resident

DEFAULT_TOP = 20

Row = dict[str, Any]

_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)


class Report:
    """Totals, classes and top flows, as they stood when the report was made."""

    def __init__(self, part: Part) -> None:
        self._part = part

    def __repr__(self) -> str:
        return f"<Report of {self.packets:,} packets and {self.bytes:,} bytes>"

    @property
    def packets(self) -> int:
        return self._part.packets

    @property
    def bytes(self) -> int:
        return self._part.bytes

    @property
    def unkeyed_packets(self) -> int:
        """Packets with no readable IP addresses. They are in the totals, and in no flow or class."""
        return self.packets - sum(total.packets for total in self._part.class_totals)

    @property
    def partial(self) -> bool:
        """Whether reading stopped before the end of the input."""
        return self._part.partial

    def top(self, count: int = DEFAULT_TOP) -> list[Row]:
        """The largest flows, largest first, as the rows of the JSON output."""
        if count < 0:
            raise ValueError(f"the number of rows cannot be negative: {count}")
        # Strategy counts choose the rows. Choosing by estimate would favour the flows that noise inflated.
        chosen = islice(self._part.read_residents(), min(count, len(self._part.residents)))
        return sorted(map(self._row, chosen), key=lambda row: -row[self._part.by])

    def to_dict(self, top: int = DEFAULT_TOP) -> dict[str, Any]:
        """The object that `--format json` prints."""
        part = self._part
        start, end = map(_time_text, part.span_ns) if part.span_ns else (None, None)
        return {
            "start": start,
            "end": end,
            "routers": [part.router],
            "packets": part.packets,
            "bytes": part.bytes,
            "unkeyed_packets": self.unkeyed_packets,
            "dropped_packets": 0,
            "totals_exact": True,
            "partial": part.partial,
            "byte_layer": "frame",
            "memory": {"budget": part.budget_bytes, "used": part.used_bytes},
            "views": [{"key": "flow", "by": part.by, "noise_floor": part.entry_price, "top": self.top(top)}],
            "classes": [
                {
                    "name": name,
                    "packets": total.packets,
                    "bytes": total.bytes,
                    "flows": None,
                    "columns": total.columns,
                    "accuracy": None,
                }
                for name, total in zip(part.classes.names, part.class_totals, strict=True)
            ],
            "fairness_gap": None,
        }

    def _row(self, resident: Resident) -> Row:
        part = self._part
        class_index = compile_classes(part.classes).class_of(resident.key)
        class_total = part.class_totals[class_index]
        ceiling, other_ceiling = class_total.bytes, class_total.packets
        if part.by == "packets":
            ceiling, other_ceiling = other_ceiling, ceiling
        # The flow has at least what its cell counted, and at most what its class did.
        low, size, high = (
            min(resident.counted + max(resident.frozen + error, 0), ceiling)
            for error in (-resident.margin, 0, resident.margin)
        )
        other = resident.other
        if resident.counted:
            other = min((other * size + resident.counted // 2) // resident.counted, other_ceiling)
        return {
            **Flow.unpack(resident.key)._asdict(),
            "class": part.classes.names[class_index],
            "bytes": size if part.by == "bytes" else other,
            "packets": other if part.by == "bytes" else size,
            "low": low,
            "high": high,
            "exact": resident.exact,
        }


def _time_text(time_ns: int) -> str:
    return (_EPOCH + timedelta(microseconds=time_ns // 1000)).isoformat().replace("+00:00", "Z")
