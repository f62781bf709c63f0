from libc.stdint cimport uint8_t, uint16_t, uint64_t

from .flowkey cimport Packets


cdef class Classifier:
    cdef tuple tables  # keeps what the pointers point into
    cdef readonly Py_ssize_t class_count
    cdef Py_ssize_t words
    cdef const uint8_t* rule_classes
    cdef const uint64_t* proto_rules
    cdef const uint16_t* port_groups
    cdef const uint64_t* port_rules

    cdef void classify(self, Packets* packets) noexcept nogil
