from libc.stdint cimport uint8_t, uint32_t

from .cells cimport Sketch
from .flowkey cimport Packets
from .hashing cimport Hashes


cdef struct Arrivals:
    # A column for each field.
    const uint8_t* keys  # HEAD_BYTES each
    const uint8_t* forms
    const Hashes* hashes
    const uint32_t* weights
    const uint32_t* others
    Py_ssize_t count  # at most BATCH
    const Packets* flows  # for a sketch of flows: the batch, which has the long keys whole


cdef void add_burst(Sketch* sketch, const Arrivals* arrivals) noexcept nogil
