from ..base.arena cimport Arena
from ..classify.ranges cimport RangeTable
from ..decode.batch cimport Batch
from .rows cimport Usage


cdef class NetworkTables:
    cdef RangeTable ipv4, ipv6
    cdef size_t network_count


cdef class NetworkCounters:
    cdef Arena arena
    cdef NetworkTables tables
    cdef Usage* usages  # They are by number. The first takes the traffic of no network, which spares a branch.

    cdef void restart(self) noexcept
    cdef void count(self, const Batch* batch) noexcept nogil
