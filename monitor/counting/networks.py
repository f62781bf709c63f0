"""An instance's counters for the user's networks."""

from functools import lru_cache

from monitor._core.base.arena import Arena
from monitor._core.networks.counters import NetworkCounters, NetworkTables
from monitor.model.networks import NetworkCounts, Networks
from monitor.model.part import Blob


class CountedNetworks:
    def __init__(self, arena: Arena, networks: Networks) -> None:
        self._networks = networks
        self.counters = NetworkCounters(arena, _compiled(networks))

    def counts(self) -> NetworkCounts:
        return NetworkCounts(self._networks, Blob(self.counters.export_rows()))


@lru_cache(maxsize=1)
def _compiled(networks: Networks) -> NetworkTables:
    """All workers, interfaces and exporters share the tables."""
    return NetworkTables(networks.address_map())
