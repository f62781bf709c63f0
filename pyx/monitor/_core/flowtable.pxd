from libc.stdint cimport uint8_t, uint32_t

from .audit cimport Audit
from .countmin cimport CountMinTable
from .hashing cimport Hashes
from .machine cimport BATCH


cdef struct HeldBatch:
    Hashes hashes
    uint32_t weights[BATCH]
    uint8_t classes[BATCH]


cdef class FlowTable:
    cdef readonly CountMinTable table
    cdef readonly Audit audit
    cdef HeldBatch* held  # NULL unless looking ahead
    cdef Py_ssize_t held_count

    cdef Py_ssize_t room(self) noexcept nogil
    cdef void hold(self, const Hashes* hashes, const uint32_t* weights, const uint8_t* classes,
                   Py_ssize_t count) noexcept nogil
    cdef void add_to_table(self, const Hashes* hashes, const uint32_t* weights, const uint8_t* classes,
                           Py_ssize_t count) noexcept nogil
