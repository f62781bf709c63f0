from libc.stdint cimport int32_t, uint8_t, uint64_t

from ..sketch.sample_entries cimport Traffic
from .geo_lookup cimport GeoLookup


cdef struct Wide:
    uint64_t high, low


cdef struct Range:
    Wide first, last


cdef struct Step:
    int field
    size_t first_range, end_range
    int32_t targets[2]  # where to go if the test fails, and if it holds


cdef class Matcher:
    cdef Step* steps
    cdef Range* ranges
    cdef int32_t start
    cdef GeoLookup as_numbers, countries
    cdef readonly bint reads_class

    cdef bint matches(self, const Traffic* traffic) noexcept nogil
    cdef bint holds(self, const Step* step, const uint8_t* key, uint8_t form, uint8_t class_index) noexcept nogil
