# An address map says which network each address is in. It is used in memory as it is stored:
#
#     | the number of IPv4 ranges (u32) | IPv4 ranges | IPv6 ranges |
#
# A range is its first address in network byte order, and then its network's number (u16), which is 0 for none. It ends
# where the next begins. Each version's ranges are in order, and the first begins at address 0.

from libc.stdint cimport uint8_t, uint32_t

from ..base.machine cimport load16
from ..classify.ranges cimport Address, address_at, before


cdef enum:
    COUNT_BYTES = 4
    NUMBER_BYTES = 2


cdef struct Family:
    # The ranges of one IP version.
    const uint8_t* ranges
    size_t count
    bint ipv6


cdef class AddressMap:
    cdef bytes stored
    cdef Family families[2]
    cdef readonly size_t network_count


cdef inline size_t range_bytes(bint ipv6) noexcept nogil:
    return (16 if ipv6 else 4) + NUMBER_BYTES


cdef inline Address first_of(const Family* family, size_t at) noexcept nogil:
    return address_at(family.ranges + at * range_bytes(family.ipv6), family.ipv6)


cdef inline uint32_t number_of(const Family* family, size_t at) noexcept nogil:
    return load16(family.ranges + (at + 1) * range_bytes(family.ipv6) - <int>NUMBER_BYTES)


cdef inline size_t place_of(const Family* family, const uint8_t* packed) noexcept nogil:
    """The index of the range that holds an address."""
    cdef Address address = address_at(packed, family.ipv6)
    cdef size_t at = 0, span = family.count, half
    while span > 1:
        half = span // 2
        at += half * (not before(address, first_of(family, at + half)))
        span -= half
    return at
