"""Finds which of many address ranges holds an address, in a few loads.

A trie takes 16 bits of the address and then 8 at a time. Its size is limited: where splitting every entry
that spans several ranges would outgrow that, entries may span a few, and a short search among those finishes.
"""

cimport cython
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.stdint cimport UINT64_MAX
from libc.stdlib cimport free
from posix.stdlib cimport posix_memalign

from ..base.pages cimport HUGE_PAGE, prefer_huge_pages


cdef enum:
    MOST_IPV4_ENTRIES = 1 << 22
    MOST_IPV6_ENTRIES = 1 << 18
    LEAST_IPV6_TOLERANCE = 3  # With less, each lone prefix would take a chain of nodes.
    MANY_RANGES = 4096


cdef inline Address with_digit(Address address, uint64_t digit, int depth) noexcept nogil:
    """Sets the bits that end after `depth` of them."""
    if depth <= 64:
        return Address(address.high | digit << 64 - depth, 0)
    return Address(address.high, address.low | digit << 128 - depth)


def table_of(list ends not None, list values not None, int bits):
    """Ranges follow each other from address 0. `ends` are one past their last addresses, up to 2^bits."""
    if bits not in (32, 128) or len(ends) != len(values) or not ends or ends[len(ends) - 1] >> bits != 1:
        raise ValueError("the ranges do not cover all addresses")
    cdef RangeTable table = RangeTable()
    table.allocate(len(ends), bits)
    for i in range(len(ends)):
        last = (ends[i] << 128 - bits) - 1
        table.ranges.lasts[i] = Address(last >> 64, last & UINT64_MAX)
        table.ranges.values[i] = values[i]
    table.build()
    return table


@cython.final
cdef class RangeTable:
    """Its maker calls `allocate`, fills in each range's last address and value, and calls `build`."""

    def __dealloc__(self):
        free(self.ranges.entries)
        PyMem_Free(self.ranges.lasts)
        PyMem_Free(self.ranges.values)

    cdef int allocate(self, Py_ssize_t count, int bits) except -1:
        self.ranges.count = count
        self.most_entries = MOST_IPV4_ENTRIES if bits == 32 else MOST_IPV6_ENTRIES
        self.ranges.tolerance = 0 if bits == 32 else LEAST_IPV6_TOLERANCE
        # The entries, and the addresses past the ranges' own, take memory only as far as they are used.
        cdef size_t entries_bytes = self.most_entries * sizeof(uint32_t)
        cdef bint is_large = count >= MANY_RANGES and entries_bytes >= HUGE_PAGE
        if posix_memalign(<void**>&self.ranges.entries, HUGE_PAGE if is_large else 64, entries_bytes):
            raise MemoryError
        if is_large:
            prefer_huge_pages(self.ranges.entries, entries_bytes)
        self.ranges.lasts = <Address*>PyMem_Malloc((3 * count + LEAST_IPV6_TOLERANCE) * sizeof(Address))
        self.ranges.values = <uint32_t*>PyMem_Malloc(count * sizeof(uint32_t))
        if not self.ranges.lasts or not self.ranges.values:
            raise MemoryError
        return 0

    cdef void build(self) noexcept nogil:
        cdef size_t at
        self.entry_count = ROOT_ENTRIES
        while not self.fill(0, Address(0, 0), 16, 0, self.ranges.tolerance):
            self.ranges.tolerance, self.entry_count = 2 * self.ranges.tolerance + 1, ROOT_ENTRIES
        for at in range(self.ranges.count, self.ranges.count + self.ranges.tolerance):
            self.ranges.lasts[at] = self.ranges.lasts[at - 1]

    cdef bint fill(self, size_t at, Address start, int depth, size_t index, size_t tolerance) noexcept nogil:
        """Fills the node at `at`, whose entries are prefixes of length `depth`. False if room runs out."""
        cdef Address first
        cdef size_t digit, furthest
        self.ranges.depth = max(self.ranges.depth, depth)
        for digit in range(<size_t>(ROOT_ENTRIES if at == 0 else 256)):
            first = with_digit(start, digit, depth)
            while before(self.ranges.lasts[index], first):
                index += 1
            self.ranges.entries[at + digit] = index if tolerance else self.ranges.values[index]
            furthest = min(index + tolerance, self.ranges.count - 1)
            if before(self.ranges.lasts[furthest], last_under(first, depth)):
                if self.entry_count == self.most_entries:
                    return False
                self.ranges.entries[at + digit] = NODE + self.entry_count
                self.entry_count += 256
                if not self.fill(self.entry_count - 256, first, depth + 8, index, tolerance):
                    return False
        return True
