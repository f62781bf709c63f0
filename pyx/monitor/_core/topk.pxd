from libc.stdint cimport uint8_t, uint64_t

from .arena cimport Arena
from .cells cimport Sketch


cdef struct Arrivals:
    # A column for each field. At least 16 bytes can be read at each key.
    const uint8_t* keys
    size_t key_stride
    const uint8_t* forms
    const uint64_t* hashes
    const uint64_t* weights
    const uint64_t* others
    Py_ssize_t count


cdef class TopK:
    cdef Arena arena
    cdef Sketch sketch

    cdef void add(self, const Arrivals* arrivals) noexcept nogil
