from libc.stdint cimport uint8_t, uint32_t, uint64_t

from ..networks.address_map cimport Family
from .geo_lookup cimport GeoLookup
from .memo cimport Memo


cdef enum:
    TAG_BITS = 20


cdef struct NetworkNumbers:
    # How the addresses of one listing lead to the numbers that networks have in the question.
    const Family* families  # If this is NULL, an address is its network's own number.
    const uint32_t* numbers  # These are by a network's own number.
    size_t count


cdef class Tagger:
    cdef bint by_network
    cdef GeoLookup as_numbers, countries
    cdef Memo tags
    cdef list owners
    cdef readonly object failure

    cdef uint32_t tag_of(self, const uint8_t* address, bint ipv6, const NetworkNumbers* networks) noexcept nogil
    cdef uint32_t new_tag(self, uint64_t owner) noexcept
