from libc.stdint cimport uint64_t

from ..merge.listing cimport Visitor
from .rows cimport Patterns, Row, Segment


cdef class Table(Visitor):
    cdef Row* rows
    cdef Segment* segments
    cdef size_t count, capacity, segment_count
    cdef readonly size_t step_count

    # These are for the rows that are being added.
    cdef float* priorities
    cdef size_t first_new, quota
    cdef double threshold, even_weight, sampling_rate
    cdef uint64_t dice

    cdef int make_room(self, size_t step, bint adds_up, size_t rows) except -1
    cdef void thin(self, size_t most) noexcept


cdef Patterns patterns_of(list patterns) except *
