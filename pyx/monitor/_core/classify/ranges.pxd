from libc.stdint cimport UINT64_MAX, uint8_t, uint32_t, uint64_t

from ..base.machine cimport load32_big, load64_big


cdef enum:
    NODE = 1 << 30
    ROOT_ENTRIES = 1 << 16


cdef struct Address:
    uint64_t high, low  # an IPv4 address is the top 32 bits


cdef struct Ranges:
    uint32_t* entries  # the root's, then 256 for each node: NODE + where a node starts, or a leaf
    Address* lasts  # Each range's last address. The last of them is repeated for as far as a search can overshoot.
    uint32_t* values
    size_t count
    int depth  # the longest prefix that the trie tells apart
    # A leaf can span this many ranges more than one, which is one less than a power of two. At 0 it is a value, and
    # else the first range's index.
    size_t tolerance


cdef class RangeTable:
    cdef Ranges ranges
    cdef Py_ssize_t entry_count, most_entries

    cdef int allocate(self, Py_ssize_t count, int bits) except -1
    cdef void build(self) noexcept nogil
    cdef bint fill(self, size_t at, Address start, int depth, size_t index, size_t tolerance) noexcept nogil


cdef inline bint before(Address a, Address b) noexcept nogil:
    return (a.high < b.high) | (a.high == b.high) & (a.low < b.low)


cdef inline Address address_at(const uint8_t* packed, bint ipv6) noexcept nogil:
    if ipv6:
        return Address(load64_big(packed), load64_big(packed + 8))
    return Address(<uint64_t>load32_big(packed) << 32, 0)


cdef inline Address just_before(Address address) noexcept nogil:
    return Address(address.high - (address.low == 0), address.low - 1)


cdef inline Address last_under(Address start, int depth) noexcept nogil:
    """The last address of the prefix of that length."""
    if depth < 64:
        return Address(start.high | UINT64_MAX >> depth, UINT64_MAX)
    return Address(start.high, start.low | (UINT64_MAX >> depth - 64 if depth < 128 else 0))


cdef inline const uint32_t* child_of(const uint32_t* entries, size_t at, uint8_t digit) noexcept nogil:
    """A leaf is its own child. A mask chooses, since no CPU could predict a branch on it."""
    cdef size_t entry = entries[at]
    return entries + (at + (entry - NODE + digit - at & -(entry // <size_t>NODE)))
