from _typeshed import ReadableBuffer
from typing_extensions import disjoint_base

from .frames import FrameSource

MAX_REST_BYTES: int

@disjoint_base
class CaptureParser(FrameSource):
    def feed(self, chunk: ReadableBuffer) -> None: ...
    @property
    def rest_bytes(self) -> int: ...
    @property
    def offset(self) -> int: ...
    @property
    def damage(self) -> str | None: ...
