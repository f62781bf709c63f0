from libc.stdint cimport uint8_t

from .flowkey cimport Packets
from .frames cimport Frame
from .links cimport Layer


cdef class Decoder:
    cdef readonly bint decap
    cdef readonly bint ip_bytes
    cdef object find_ip
    cdef uint8_t hopeless[1 << 13]  # a bit for each link type that find_ip cannot read either

    cdef int find_foreign(self, const Frame* frame, Layer* found) except -1 nogil
    cdef int decode_one(self, const Frame* frame, Packets* packets, Py_ssize_t at) except -1 nogil
    cdef int decode(self, const Frame* frames, Py_ssize_t count, Packets* packets) except -1 nogil
