"""Each network's exact packets and bytes, in and out."""

cimport cython
from libc.stdint cimport UINT64_MAX, uint64_t
from libc.string cimport memset

from ..classify.nets cimport Nets, find_nets
from ..classify.ranges cimport Address, just_before
from .address_map cimport AddressMap, Family, first_of, number_of
from .rows cimport IN_PACKETS, OUT_PACKETS, rows_of


def counters_bytes(size_t network_count):
    """The size of the block that the counters take from the arena."""
    return (network_count + 1) * sizeof(Usage)


cdef RangeTable compiled(const Family* family):
    cdef RangeTable table = RangeTable()
    cdef size_t at
    table.allocate(family.count, 128 if family.ipv6 else 32)
    with nogil:
        for at in range(family.count):
            table.ranges.values[at] = number_of(family, at)
            table.ranges.lasts[at] = (just_before(first_of(family, at + 1)) if at + 1 < family.count
                                      else Address(UINT64_MAX, UINT64_MAX))
        table.build()
    return table


cdef inline void add(uint64_t* counts, uint64_t packets, uint64_t size) noexcept nogil:
    counts[0] += packets
    counts[1] += size


@cython.final
cdef class NetworkTables:
    """An address map, compiled for speed. It never changes, so engines can share it."""

    def __cinit__(self, AddressMap addresses not None):
        self.ipv4, self.ipv6 = compiled(&addresses.families[0]), compiled(&addresses.families[1])
        self.network_count = addresses.network_count


@cython.final
cdef class NetworkCounters:
    def __cinit__(self, Arena arena not None, NetworkTables tables not None):
        self.arena, self.tables = arena, tables
        self.usages = <Usage*>arena.take(counters_bytes(tables.network_count))

    def export_rows(self):
        return rows_of(self.usages, self.tables.network_count)

    cdef void restart(self) noexcept:
        memset(self.usages, 0, (self.tables.network_count + 1) * sizeof(Usage))

    cdef void count(self, const Batch* batch) noexcept nogil:
        cdef Nets nets
        cdef Usage* usages = self.usages
        cdef Py_ssize_t count = batch.count, i
        cdef uint64_t packets, size
        cdef bint weighted = batch.weighted
        find_nets(&self.tables.ipv4.ranges, &self.tables.ipv6.ranges, batch, &nets)
        for i in range(count):
            packets = batch.weights.packets[i] if weighted else 1
            size = batch.weights.bytes[i] if weighted else batch.sizes[i]
            add(&usages[nets.groups[i][0][0]].counts[<int>OUT_PACKETS], packets, size)
            add(&usages[nets.groups[i][1][0]].counts[<int>IN_PACKETS], packets, size)
