from libc.stdint cimport int64_t, uint8_t, uint16_t, uint32_t, uint64_t

from ..base.machine cimport BATCH
from ..decode.batch cimport LONG_KEY_STRIDE


cdef struct Record:
    # Some packets of one flow. A frame, once decoded, is the case of one packet at a rate of 1.
    uint8_t key[LONG_KEY_STRIDE]  # as in decode/batch.pxd
    uint64_t packets  # This is 0 from a firewall that counts only bytes.
    uint64_t bytes
    int64_t time_ns  # or NO_TIME
    uint32_t rate  # If one packet in so many was sampled, the record counts that many times. It is at least 1.
    uint16_t lasted_tenths  # An exporter's record is of this many tenths of a second. Only alerts read it.
    uint8_t form  # This is 0 for a record without a key, which is only in the totals.


cdef class RecordSource:
    cdef Record records[BATCH]
    cdef Py_ssize_t filled
    cdef Py_ssize_t taken

    cdef Py_ssize_t refill(self) except -1 nogil
    cdef Py_ssize_t pending(self) except -1 nogil
