"""The count part's rare paths: starting it, and growing its unit."""

from .hashing cimport FOR_COUNT_PART, row_multipliers, split_mix, stream_for
from .vector cimport vectors_enabled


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


cdef CountPart with_unit_doubled(CountPart part) noexcept nogil:
    """By value, so that a caller's own copy can stay in registers."""
    cdef uint32_t column
    for column in range(part.width):
        part.counters[column] = part.counters[column] + <int64_t>(split_mix(&part.dice) >> 63) >> 1
    part.shift += 1
    count_part_resum(&part)
    return part
