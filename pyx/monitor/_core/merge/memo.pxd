from libc.stdint cimport uint32_t, uint64_t


cdef struct Remembered:
    uint64_t key  # It is 0 in a free slot.
    uint32_t value


cdef class Memo:
    cdef Remembered* slots
    cdef size_t count
    cdef int bits

    cdef int remember(self, uint64_t key, uint32_t value) except -1


cdef inline Remembered* slot_of(Remembered* slots, int bits, uint64_t key) noexcept nogil:
    """The slot that has this key, or else a free one."""
    cdef size_t at = key * 0x9E3779B97F4A7C15ULL >> 64 - bits
    while slots[at].key and slots[at].key != key:
        at = at + 1 & (<size_t>1 << bits) - 1
    return &slots[at]
