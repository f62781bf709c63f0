from libc.stdint cimport uint8_t, uint16_t, uint64_t

from .flowkey cimport Packets


cdef struct Tables:
    const uint8_t* rule_classes
    const uint64_t* proto_rules
    const uint16_t* port_groups
    const uint64_t* port_rules
    Py_ssize_t words


cdef class Classifier:
    cdef tuple arrays  # keeps what the tables point into
    cdef Tables tables
    cdef readonly Py_ssize_t class_count

    cdef void classify(self, Packets* packets) noexcept nogil
