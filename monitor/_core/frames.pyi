from typing import final

from typing_extensions import disjoint_base

@disjoint_base
class FrameSource: ...

@final
class FrameList(FrameSource):
    def append(self, data: bytes, link_type: int, wire_bytes: int, time_ns: int | None) -> bool: ...
