from libc.stdint cimport uint8_t, uint32_t

from .memo cimport Memo


cdef struct Tree:
    const uint8_t* nodes
    uint32_t node_count
    int record_bits
    bint has_ipv6
    uint32_t* ipv4_starts  # This has where the first 16 bits of an IPv4 address lead.


cdef class SearchTree:
    cdef const uint8_t[::1] file
    cdef Tree tree


cdef class GeoLookup:
    cdef tuple owned
    cdef Tree* trees
    cdef size_t tree_count
    cdef object read_record
    cdef Memo values
    cdef readonly object failure

    cdef uint32_t value_of(self, const uint8_t* address, bint ipv6) noexcept nogil
    cdef uint32_t read(self, size_t tree, uint32_t leaf, const uint8_t* address, bint ipv6) noexcept
