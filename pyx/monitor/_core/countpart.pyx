"""The count part's rare paths: growing its unit, and reading a key with an error bound."""

from libc.math cimport fabs, ldexp, sqrt
from libc.stdint cimport INT32_MAX, INT64_MAX

from .hashing cimport FOR_COUNT_PART, coin_at, row_multipliers, split_mix, stream_for
from .vector cimport span_portable, span_vector, vectors_enabled


cdef void count_part_init(CountPart* part, void* memory, uint32_t width, bint subtracts_mean,
                          uint64_t seed) except *:
    cdef uint64_t state = stream_for(seed, FOR_COUNT_PART)
    part.counters = <int32_t*>memory
    part.width = width
    part.shift = part.sum_units = 0
    part.subtracts_mean = subtracts_mean
    part.multipliers = row_multipliers(&state)
    part.dice = split_mix(&state)
    part.vector = vectors_enabled()


cdef void count_part_resum(CountPart* part) noexcept nogil:
    """Call it after changing counters directly."""
    cdef uint32_t column
    part.sum_units = 0
    for column in range(part.width):
        part.sum_units += part.counters[column]


cdef void double_unit(CountPart* part) noexcept nogil:
    cdef uint32_t column
    for column in range(part.width):
        part.counters[column] = part.counters[column] + <int64_t>(split_mix(&part.dice) >> 63) >> 1
    part.shift += 1
    count_part_resum(part)


cdef void count_part_add(CountPart* part, Hash key_hash, uint64_t weight, uint32_t random) noexcept nogil:
    cdef int32_t* counter = part.counters + column_for(part, key_hash)
    cdef int64_t units, total
    weight = min(weight, <uint64_t>INT64_MAX)
    while True:
        units = min(weight + rounding_for(part, random) >> part.shift, 1ULL << 33)
        total = counter[0] + (-units if sign_for(part, key_hash) else units)
        if -INT32_MAX <= total <= INT32_MAX or part.shift == MAX_SHIFT:
            total = max(-INT32_MAX, min(total, INT32_MAX))
            part.sum_units += total - counter[0]
            counter[0] = total
            return
        double_unit(part)
        random = <uint32_t>split_mix(&part.dice)  # the last draw helped decide on doubling: it is not fair


cdef uint64_t loudest_neighbour(const CountPart* part, uint32_t column, int64_t mean) noexcept nogil:
    """The largest distance from the mean among the 128 counters after a column, wrapping round the row."""
    cdef uint32_t left = min(<uint32_t>NEIGHBOURS, part.width - 1), start = column + 1, run
    cdef int32_t least = mean, most = mean
    while left:
        run = min(left, part.width - start)
        if part.vector:
            span_vector(part.counters + start, run, &least, &most)
        else:
            span_portable(part.counters + start, run, &least, &most)
        left -= run
        start = 0
    return max(mean - least, most - mean)


cdef int64_t mean_of_others(const CountPart* part, int32_t own, Hash key_hash) noexcept nogil:
    """In whole units. The key's hash decides the rounding, which is then unbiased over keys."""
    cdef int64_t others = part.width - 1
    return (part.sum_units - own + scale(coin_at(key_hash.high, key_hash.low), others)) // others


cdef Reading count_part_read(const CountPart* part, Hash key_hash) noexcept nogil:
    """A key's weight, and a bound on the error that assumes nothing about the traffic.

    What other keys put in this key's counter is distributed like any other counter. So it is larger than
    all of 128 others with probability at most 1/129, however heavy the tails are.
    """
    cdef const int32_t* counter = part.counters + column_for(part, key_hash)
    cdef int64_t mean = mean_of_others(part, counter[0], key_hash) if part.subtracts_mean else 0
    cdef Reading reading
    reading.value = (-counter[0] if sign_for(part, key_hash) else counter[0] - mean) * (1LL << part.shift)
    reading.margin = loudest_neighbour(part, counter - part.counters, mean) << part.shift
    if part.shift:
        # Rounding the key's own weight v into units of u adds a variance of at most v u.
        reading.margin += 1ULL << part.shift
        reading.margin += <uint64_t>(3 * sqrt(ldexp(fabs(<double>reading.value) + reading.margin, part.shift)))
    return reading
