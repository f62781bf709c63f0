# The count part of the Double-Anonymous sketch: one row of counters that holds all the weight which is
# in no cell, and gives an unbiased reading of any key's share of it.
#
# It is a Count sketch, where each key adds with its own sign. A counter is 32 bits, in units of 2^shift.
# When one would overflow, all are halved and the unit doubles. Every division rounds at random, up with
# the probability of the fraction, so readings stay unbiased at any scale.

from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t

from .hashing cimport scale


cdef struct CountPart:
    int32_t* counters
    uint64_t multiplier
    uint64_t dice
    uint32_t width
    uint32_t shift
    bint vector


cdef struct Reading:
    int64_t value
    uint64_t margin  # the true weight is within this of the value, for 99% of keys


cdef inline int32_t* counter_for(const CountPart* part, uint64_t key_hash) noexcept nogil:
    return part.counters + scale(key_hash * part.multiplier >> 32, part.width)


cdef inline int64_t with_sign(const CountPart* part, uint64_t key_hash, int64_t value) noexcept nogil:
    cdef int64_t negative = -<int64_t>(key_hash * part.multiplier >> 31 & 1)
    return (value ^ negative) - negative


cdef inline uint64_t to_units(const CountPart* part, uint64_t weight, uint64_t random) noexcept nogil:
    return weight + (random & (1ULL << part.shift) - 1) >> part.shift


cdef void count_part_init(CountPart* part, void* memory, uint32_t width, uint64_t seed) except *
cdef void count_part_add(CountPart* part, uint64_t key_hash, uint64_t weight, uint64_t random) noexcept nogil
cdef Reading count_part_read(const CountPart* part, uint64_t key_hash) noexcept nogil
