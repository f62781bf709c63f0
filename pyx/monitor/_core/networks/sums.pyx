"""Adds up stored counters of networks, and keeps each network's busiest intervals for its percentile."""

cimport cython
from cpython.mem cimport PyMem_Calloc, PyMem_Free
from libc.stdint cimport uint8_t, uint32_t, uint64_t
from libc.string cimport memset

from ..base.varints cimport read_number
from ..decode.batch cimport IPV4, IPV4_KEY_BYTES, SOURCE_AT
from ..sketch.sample_entries cimport LARGEST_ENTRY_BYTES, Traffic, write_entry
from .rows cimport COUNTERS, IN_BYTES, IN_PACKETS, OUT_BYTES, OUT_PACKETS, Usage, has_traffic, rows_of


cdef inline int add_to(uint64_t* total, uint64_t more) except -1:
    total[0] += more
    if total[0] < more:
        raise OverflowError("a network's counter would pass 2^64")
    return 0


@cython.final
cdef class Sums:
    """The counters of the networks from number 1 to `network_count`."""

    cdef Usage* usages
    cdef size_t network_count

    def __cinit__(self, size_t network_count):
        self.network_count = network_count
        self.usages = <Usage*>PyMem_Calloc(network_count + 1, sizeof(Usage))
        if not self.usages:
            raise MemoryError

    def __dealloc__(self):
        PyMem_Free(self.usages)

    def add_rows(self, bytes rows not None, const uint32_t[::1] numbers=None):
        """The rows' network n is `numbers[n]` here, and is left out where that is 0. Raises ValueError for damage."""
        cdef const uint8_t* at = rows
        cdef const uint8_t* end = at + len(rows)
        cdef size_t last = self.network_count if numbers is None else max(len(numbers), 1) - 1, number = 0, own
        cdef uint64_t gap
        cdef Usage usage
        cdef int counter
        while at < end:
            at = read_number(at, end, &gap)
            for counter in range(COUNTERS):
                at = read_number(at, end, &usage.counts[counter])
            if not at or not 0 < gap <= last - number:
                raise ValueError("its counters of networks are impossible")
            number += gap
            own = number if numbers is None else numbers[number]
            for counter in range(COUNTERS if 0 < own <= self.network_count else 0):
                add_to(&self.usages[own].counts[counter], usage.counts[counter])

    def add(self, Sums other not None):
        cdef size_t number
        cdef int counter
        for number in range(1, min(self.network_count, other.network_count) + 1):
            for counter in range(COUNTERS):
                add_to(&self.usages[number].counts[counter], other.usages[number].counts[counter])

    def keep_larger(self, Sums other not None):
        """For each network and direction, it keeps the packets and bytes of whichever has more bytes."""
        cdef size_t number
        cdef uint64_t* own
        cdef const uint64_t* theirs
        cdef int side
        for number in range(1, min(self.network_count, other.network_count) + 1):
            for side in range(0, COUNTERS, 2):
                own, theirs = &self.usages[number].counts[side], &other.usages[number].counts[side]
                if theirs[1] > own[1] or theirs[1] == own[1] and theirs[0] > own[0]:
                    own[0], own[1] = theirs[0], theirs[1]

    def clear(self):
        memset(self.usages, 0, (self.network_count + 1) * sizeof(Usage))

    def export_rows(self):
        return rows_of(self.usages, self.network_count)

    def busy(self):
        """For the number of each network with traffic: its packets and bytes in, and its packets and bytes out."""
        cdef size_t number
        return {number: tuple(self.usages[number].counts) for number in range(1, self.network_count + 1)
                if has_traffic(&self.usages[number])}

    def totals(self):
        """The same four figures, for all networks together."""
        cdef Usage total
        cdef size_t number
        cdef int counter
        memset(&total, 0, sizeof(Usage))
        for number in range(1, self.network_count + 1):
            for counter in range(COUNTERS):
                add_to(&total.counts[counter], self.usages[number].counts[counter])
        return tuple(total.counts)

    def as_entries(self, bint inward, uint64_t other_packets, uint64_t other_bytes):
        """One direction as entries of a flow sample, with the traffic of no network as number 0.

        Each has its network's number for both of its IPv4 addresses.
        """
        cdef bytearray entries = bytearray((self.network_count + 1) * LARGEST_ENTRY_BYTES)
        cdef uint8_t* start = entries
        cdef uint8_t key[IPV4_KEY_BYTES]
        cdef Traffic traffic = Traffic(&key[0], other_bytes, other_packets, IPV4, 0)
        cdef size_t size = 0, number
        memset(key, 0, IPV4_KEY_BYTES)
        for number in range(self.network_count + 1):
            if number:
                traffic.packets = self.usages[number].counts[IN_PACKETS if inward else OUT_PACKETS]
                traffic.bytes = self.usages[number].counts[IN_BYTES if inward else OUT_BYTES]
            key[SOURCE_AT + 2] = key[SOURCE_AT + 6] = number >> 8
            key[SOURCE_AT + 3] = key[SOURCE_AT + 7] = number & 255
            if traffic.packets or traffic.bytes:
                size += write_entry(start + size, &traffic)
        return start[:size]


@cython.final
cdef class Peaks:
    """The `keep` largest byte counts of each network in each direction. Each is a heap with its smallest first."""

    cdef uint64_t* heaps
    cdef size_t network_count, keep

    def __cinit__(self, size_t network_count, size_t keep):
        if not keep:
            raise ValueError("at least one count must be kept")
        self.network_count, self.keep = network_count, keep
        self.heaps = <uint64_t*>PyMem_Calloc(2 * network_count + 1, keep * sizeof(uint64_t))
        if not self.heaps:
            raise MemoryError

    def __dealloc__(self):
        PyMem_Free(self.heaps)

    def offer(self, Sums interval not None):
        cdef size_t at
        for at in range(min(self.network_count, interval.network_count)):
            offer(self.heaps + 2 * at * self.keep, self.keep, interval.usages[at + 1].counts[<int>IN_BYTES])
            offer(self.heaps + (2 * at + 1) * self.keep, self.keep, interval.usages[at + 1].counts[<int>OUT_BYTES])

    def below_largest(self, size_t number, size_t larger):
        """A network's bytes in and out, once that many larger counts are set aside. This uses its counts up."""
        if not 0 < number <= self.network_count or larger >= self.keep:
            raise IndexError("that count was not kept")
        cdef uint64_t* heap = self.heaps + 2 * (number - 1) * self.keep
        return smallest_of(heap, self.keep, larger + 1), smallest_of(heap + self.keep, self.keep, larger + 1)


cdef inline void offer(uint64_t* heap, size_t size, uint64_t count) noexcept:
    if count > heap[0]:
        replace_smallest(heap, size, count)


cdef uint64_t smallest_of(uint64_t* heap, size_t size, size_t largest) noexcept:
    while size > largest:
        size -= 1
        replace_smallest(heap, size, heap[size])
    return heap[0]


cdef void replace_smallest(uint64_t* heap, size_t size, uint64_t count) noexcept:
    cdef size_t at = 0, child = 1
    while child < size:
        child += child + 1 < size and heap[child + 1] < heap[child]
        if heap[child] >= count:
            break
        heap[at] = heap[child]
        at, child = child, 2 * child + 1
    heap[at] = count
