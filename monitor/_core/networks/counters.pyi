from typing import final

from ..base.arena import Arena
from .address_map import AddressMap

def counters_bytes(network_count: int) -> int: ...

@final
class NetworkTables:
    def __new__(cls, addresses: AddressMap) -> NetworkTables: ...

@final
class NetworkCounters:
    def __new__(cls, arena: Arena, tables: NetworkTables) -> NetworkCounters: ...
    def export_rows(self) -> bytes: ...
