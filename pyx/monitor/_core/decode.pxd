from .flowkey cimport Packets
from .frames cimport Frame


cdef void decode_frames(const Frame* frames, Py_ssize_t count, Packets* packets) noexcept nogil
