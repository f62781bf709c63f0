"""The one object that counts packets, for the command line and for Python alike."""

import threading
from collections.abc import Callable
from typing import TYPE_CHECKING

from monitor._core.arena import Arena
from monitor._core.countmin import CountMinTable
from monitor._core.engine import Engine
from monitor._core.frames import FrameList
from monitor._core.residents import entry_price, export_residents
from monitor._core.topk import TopK
from monitor.budget import check_seed
from monitor.classes.builtin import BUILT_IN
from monitor.classes.tables import compile_classes
from monitor.counting.plan import CLASS_TABLE_DEPTH, plan_budget
from monitor.reports.part import QUANTITIES, ClassTotal, Part, Quantity
from monitor.reports.report import Report
from monitor.sources.capture import Capture, Reader, open_capture, read_capture
from monitor.units import format_size, parse_size

if TYPE_CHECKING:
    from scapy.packet import Packet

DEFAULT_MEMORY = "1MiB"
DEFAULT_SEED = 0


class Monitor:
    """Counts packets into top flows and class totals, in `memory` bytes that are allocated once.

    `by` is the quantity that flows are ranked by. The same packets and seed give the same report. Threads
    may share a monitor: for instance, one that sniffs and one that asks for reports.
    """

    def __init__(self, memory: int | str = DEFAULT_MEMORY, *, by: Quantity = "bytes", seed: int = DEFAULT_SEED) -> None:
        if by not in QUANTITIES:
            raise ValueError(f"by is 'bytes' or 'packets', not {by!r}")
        self._by = by
        self._classes = BUILT_IN
        seed = check_seed(seed)
        budget_bytes = parse_size(memory)
        class_count = len(self._classes.names)
        plan = plan_budget(budget_bytes, class_count)
        widths = [(plan.class_columns + index) // class_count for index in range(class_count)]

        self._arena = Arena(budget_bytes)
        self._engine = Engine(
            self._arena,
            compile_classes(self._classes),
            CountMinTable(self._arena, CLASS_TABLE_DEPTH, widths, True, seed),
            TopK(self._arena, plan.buckets, plan.counters, seed),
            by == "bytes",
        )
        self._arena.seal()
        self._added = FrameList()
        self._partial = False
        self._lock = threading.Lock()

    def __repr__(self) -> str:
        return f"Monitor({format_size(self._arena.capacity_bytes)!r}, by={self._by!r})"

    @property
    def nbytes(self) -> int:
        """The bytes of counting state. It never changes, and never exceeds the budget."""
        return self._arena.used_bytes

    def replay(
        self,
        capture: Capture,
        *,
        reader: Reader = "auto",
        progress: Callable[[int], object] | None = None,
    ) -> None:
        """Counts a pcap or pcapng capture, from a path or an open binary file.

        `progress` is called now and then with the number of bytes read so far. A file that is no capture
        raises CaptureError. After DamagedCapture, or anything else that stops the reading midway, what was
        counted stays, and reports are marked partial.
        """
        is_capture = False
        try:
            with open_capture(capture) as stream:
                sources = read_capture(stream, reader)
                is_capture = True
                for source in sources:
                    with self._lock:
                        self._engine.drain(source)
                    if progress:
                        progress(stream.position)
        except BaseException as error:
            self._partial |= is_capture or isinstance(error, KeyboardInterrupt)
            raise

    def add_packet(self, packet: "Packet") -> None:
        """Counts one Scapy packet. It suits `sniff(prn=monitor.add_packet, store=False)`."""
        from monitor.sources.scapy_reader import frame_of

        frame = frame_of(packet)
        with self._lock:
            self._added.append(*frame)
            self._engine.drain(self._added)

    def report(self, *, keep: int | None = None) -> Report:
        """What has been counted so far. Counting can go on; the report does not change.

        A report is about as large as the budget. With `keep`, it holds only that many top flows.
        """
        if keep is not None and keep < 0:
            raise ValueError(f"keep cannot be negative: {keep}")
        engine = self._engine
        with self._lock:
            packets, total_bytes = engine.total
            totals = zip(engine.class_totals, engine.class_table.widths, strict=True)
            part = Part(
                router="local",
                span_ns=engine.span_ns,
                packets=packets,
                bytes=total_bytes,
                partial=self._partial,
                budget_bytes=self._arena.capacity_bytes,
                used_bytes=self._arena.used_bytes,
                by=self._by,
                classes=self._classes,
                class_totals=tuple(ClassTotal(*tally, columns) for tally, columns in totals),
                residents=export_residents(engine.topk, keep),
                entry_price=entry_price(engine.topk),
            )
        return Report(part)
