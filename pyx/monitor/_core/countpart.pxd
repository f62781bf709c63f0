# The count part of the Double-Anonymous sketch: one row of counters that holds all the weight which is
# in no cell, and gives an unbiased reading of any key's share of it.
#
# It is a Count sketch, where each key adds with its own sign, or Count-Mean-Min, where all keys add and a
# reading takes off the mean of the other counters. A counter is 32 bits, in units of 2^shift.
# When one would overflow, all are halved and the unit doubles. Every division rounds at random, up with
# the probability of the fraction, so readings stay unbiased at any scale.

from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t

from .hashing cimport Hash, row_hash, scale


cdef enum:
    NEIGHBOURS = 128  # the counters that a reading's margin is taken from
    MAX_SHIFT = 31  # a reading then still fits int64


cdef struct CountPart:
    int32_t* counters
    Hash multipliers
    uint64_t dice
    int64_t sum_units  # of all counters; kept only for Count-Mean-Min
    uint32_t width
    uint32_t shift
    bint subtracts_mean
    bint vector


cdef struct Reading:
    int64_t value
    uint64_t margin  # the true weight is within this of the value, for 99% of keys


cdef inline uint32_t column_for(const CountPart* part, Hash key_hash) noexcept nogil:
    return scale(row_hash(key_hash, part.multipliers), part.width)


cdef inline int32_t sign_for(const CountPart* part, Hash key_hash) noexcept nogil:
    """All ones for a key that subtracts, and 0 for one that adds."""
    return -<int32_t>(row_hash(key_hash, part.multipliers) & <uint32_t>(not part.subtracts_mean))


cdef inline uint32_t rounding_for(const CountPart* part, uint32_t random) noexcept nogil:
    """What to add to a weight before dividing it by the unit."""
    return random & <uint32_t>((1ULL << part.shift) - 1)


cdef void count_part_init(CountPart* part, void* memory, uint32_t width, bint subtracts_mean,
                          uint64_t seed) except *
cdef void count_part_resum(CountPart* part) noexcept nogil
cdef void count_part_add(CountPart* part, Hash key_hash, uint64_t weight, uint32_t random) noexcept nogil
cdef Reading count_part_read(const CountPart* part, Hash key_hash) noexcept nogil
