# The counters of networks as they are stored: a row of five varints for each network that had traffic, in order.
#
#     | its number less that of the row before | in packets | in bytes | out packets | out bytes |

from libc.stdint cimport uint8_t, uint64_t

from ..base.varints cimport write_number


cdef enum:
    IN_PACKETS, IN_BYTES, OUT_PACKETS, OUT_BYTES, COUNTERS

cdef enum:
    LARGEST_ROW_BYTES = 3 + 10 * COUNTERS


cdef struct Usage:
    uint64_t counts[COUNTERS]


cdef inline bint has_traffic(const Usage* usage) noexcept nogil:
    return usage.counts[0] | usage.counts[1] | usage.counts[2] | usage.counts[3] != 0


cdef inline bytes rows_of(const Usage* usages, size_t network_count):
    """`usages` is by number, so its first is of no network, and is left out."""
    cdef size_t busy = 0, before = 0, number
    cdef int counter
    for number in range(1, network_count + 1):
        busy += has_traffic(&usages[number])
    cdef bytearray rows = bytearray(busy * LARGEST_ROW_BYTES)
    cdef uint8_t* start = rows
    cdef uint8_t* end = start
    for number in range(1, network_count + 1):
        if has_traffic(&usages[number]):
            end, before = write_number(end, number - before), number
            for counter in range(COUNTERS):
                end = write_number(end, usages[number].counts[counter])
    return start[:end - start]
