from libc.stdint cimport uint8_t, uint32_t

from .cells cimport Sketch
from .hashing cimport Hashes


cdef struct Arrivals:
    # A column for each field. At least 16 bytes can be read at each key.
    const uint8_t* keys
    size_t key_stride
    const uint8_t* forms
    const Hashes* hashes
    const uint32_t* weights
    const uint32_t* others
    Py_ssize_t count  # at most BATCH


cdef void add_burst(Sketch* sketch, const Arrivals* arrivals) noexcept nogil
