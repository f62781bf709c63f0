from collections.abc import Sequence
from typing import final

from .arena import Arena

COUNTER_BYTES: int
GROUP_BYTES: int
SATURATED: int

@final
class CountMinTable:
    def __new__(
        cls, arena: Arena, depth: int, widths: Sequence[int], conservative: bool, seed: int
    ) -> CountMinTable: ...
    @property
    def depth(self) -> int: ...
    @property
    def group_count(self) -> int: ...
    @property
    def conservative(self) -> bool: ...
    @property
    def widths(self) -> list[int]: ...
