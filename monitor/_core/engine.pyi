from typing import final

from .arena import Arena
from .classify import Classifier
from .decode import Decoder
from .flowtable import FlowTable
from .frames import FrameSource
from .relay import Relay
from .view import View

EMPTY: int
NEEDS_PLAN: int

def tally_bytes(class_count: int) -> int: ...

@final
class Engine:
    def __new__(
        cls,
        arena: Arena,
        decoder: Decoder,
        classifier: Classifier,
        flow_table: FlowTable,
        views: tuple[View, ...],
        by_bytes: bool,
        relay: Relay,
    ) -> Engine: ...
    def restart(self, seed: int, earliest_ns: int = 0, start_ns: int = 0, last_ns: int = ...) -> None: ...
    def serve(self, taker: int) -> None: ...
    def drain(self, source: FrameSource, any_time: bool = False) -> int: ...
    @property
    def total(self) -> tuple[int, int]: ...
    @property
    def late_packets(self) -> int: ...
    @property
    def class_totals(self) -> list[tuple[int, int]]: ...
    @property
    def span_ns(self) -> tuple[int, int] | None: ...
