from collections.abc import Callable
from mmap import mmap
from typing import final

@final
class SearchTree:
    def __new__(cls, file: mmap | bytes, node_count: int, record_bits: int, has_ipv6: bool) -> SearchTree: ...

@final
class GeoLookup:
    def __new__(cls, trees: tuple[SearchTree, ...], read_record: Callable[[int, bytes], int]) -> GeoLookup: ...
    @property
    def failure(self) -> BaseException | None: ...
