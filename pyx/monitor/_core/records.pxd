# A resident as a plain record, which owes nothing to how the sketch lays out its cells. Little-endian:
#
#     0          8       16      24             28             32      33
#     | strategy | count | other | frozen (f32) | margin (f32) | flags | key ...
#
# The low two bits of the flags are the key's form, which gives its length.

from libc.stdint cimport uint8_t, uint32_t
from libc.string cimport memcpy

from .machine cimport load32, store32


cdef enum:
    RECORD_HEAD = 33
    RECORD_EXACT = 4


cdef inline void store_float(uint8_t* at, float value) noexcept nogil:
    cdef uint32_t bits
    memcpy(&bits, &value, sizeof(bits))
    store32(at, bits)


cdef inline float load_float(const uint8_t* at) noexcept nogil:
    cdef uint32_t bits = load32(at)
    cdef float value
    memcpy(&value, &bits, sizeof(value))
    return value
