from collections.abc import Callable
from typing import final

from .frames import FrameSource

@final
class Selection(FrameSource):
    def __new__(
        cls,
        from_ns: int | None = None,
        to_ns: int | None = None,
        run_filter: int = 0,
        program_for: Callable[[int], int] | None = None,
    ) -> Selection: ...
    def over(self, source: FrameSource) -> Selection: ...

@final
class InterfaceSlice(FrameSource):
    def take_next(self, source: FrameSource) -> int | None: ...
