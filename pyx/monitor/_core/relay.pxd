from libc.stdint cimport uint64_t

from .flowkey cimport Packets
from .hashing cimport Hashes


cdef enum:
    MAX_TAKERS = 63


cdef struct Baton:
    Packets packets
    Hashes hashes


cdef struct Position:
    uint64_t batches
    char own_cache_lines[120]


cdef class Relay:
    cdef Baton* ring
    cdef size_t ring_size
    cdef readonly int takers
    cdef Position given
    cdef Position taken[MAX_TAKERS]
    cdef uint64_t closed
    cdef uint64_t known_free  # the giver may fill up to this batch without looking at the takers

    cdef Baton* to_fill(self) noexcept nogil
    cdef void give(self) noexcept nogil
    cdef const Baton* take(self, int taker) noexcept nogil
    cdef void release(self, int taker) noexcept nogil
    cdef void wait_for(self, uint64_t batches) noexcept nogil
