from typing import final

from .arena import Arena

FLOW_BUCKET_BYTES: int

@final
class TopK:
    def __new__(cls, arena: Arena, buckets: int, counters: int, seed: int) -> TopK: ...
