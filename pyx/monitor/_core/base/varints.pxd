# A varint has seven bits of a number in each byte, lowest first. All bytes but the last have 128 added.

from libc.stdint cimport uint8_t, uint64_t


cdef inline uint8_t* write_number(uint8_t* at, uint64_t number) noexcept nogil:
    while number > 127:
        at[0], number = number & 127 | 128, number >> 7
        at += 1
    at[0] = number
    return at + 1


cdef inline const uint8_t* read_number(const uint8_t* at, const uint8_t* end, uint64_t* number) noexcept nogil:
    """Gives NULL if it is cut short or too long, or if `at` is NULL."""
    cdef int shift = 0
    number[0] = 0
    while at and at < end and shift < 64:
        number[0] |= <uint64_t>(at[0] & 127) << shift
        if at[0] < 128:
            return at + 1
        at += 1
        shift += 7
    return NULL
