from typing import final

from ..base.arena import Arena
from ..merge.grouping import Grouping

QUANTITY_NAMES: tuple[str, ...]
PEER_BITS: int
FEWEST_GAUGE_BYTES: int

@final
class Gauge:
    def __new__(
        cls,
        arena: Arena,
        size_bytes: int,
        grouping: Grouping,
        quantity: str,
        threshold: float,
        least_listed: float,
        seed: int,
    ) -> Gauge: ...
    @property
    def unit(self) -> float: ...
    def end_tick(self) -> tuple[list[tuple[bytes, float, float, float, float, float, bytes, bytes]], float]: ...
