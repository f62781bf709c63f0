from libc.stdint cimport uint8_t, uint32_t

from .arena cimport Arena
from .hashing cimport Hash, Hashes


cdef enum:
    MAX_DEPTH = 32


cdef struct Columns:
    uint32_t start
    uint32_t width


cdef struct Rows:
    uint32_t* counters
    const Columns* groups
    size_t width
    Hash multipliers[MAX_DEPTH]


cdef class CountMinTable:
    cdef Arena arena
    cdef Rows rows
    cdef bint vector
    cdef readonly int depth
    cdef readonly Py_ssize_t group_count
    cdef readonly bint conservative

    cdef void add(self, const Hashes* hashes, const uint32_t* weights, const uint8_t* groups,
                  Py_ssize_t count) noexcept nogil
    cdef uint32_t estimate(self, Hash key_hash, Py_ssize_t group) noexcept nogil
