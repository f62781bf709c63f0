from libc.stdint cimport uint8_t, uint32_t

from .flowkey cimport Packets
from .frames cimport Frame
from .links cimport ETHER_IPV4, ETHER_IPV6, ETHER_VLAN, Layer
from .machine cimport likely, load16_big, load32, unlikely
from .network cimport key_ipv4, key_ipv6


cdef class Decoder:
    cdef readonly bint decap
    cdef readonly bint ip_bytes
    cdef object find_ip
    cdef uint8_t hopeless[1 << 13]  # a bit for each link type that find_ip cannot read either

    cdef int find_foreign(self, const Frame* frame, Layer* found) except -1 nogil
    cdef int decode_one(self, const Frame* frame, Packets* packets, Py_ssize_t at) except -1 nogil
    cdef bint decode_from(self, Layer this, const Frame* frame, Packets* packets, Py_ssize_t at) noexcept nogil
    cdef int decode(self, const Frame* frames, Py_ssize_t count, Packets* packets) except -1 nogil


cdef inline uint8_t key_usual_ethernet(const uint8_t* data, uint32_t size, uint8_t* key) noexcept nogil:
    """A shortcut for IP right after an Ethernet header or one VLAN tag. 0 leaves the frame to decode_one()."""
    cdef uint32_t plain_ipv4 = ETHER_IPV4 >> 8 | 0x45 << 16  # the EtherType and the next byte, little-endian
    if unlikely(size < 38):
        return 0
    if likely(load32(data + 12) & 0xFFFFFF == plain_ipv4):
        return key_ipv4(data + 14, size - 14, key, 20).form
    if load16_big(data + 12) == ETHER_VLAN:
        data, size = data + 4, size - 4
        if load32(data + 12) & 0xFFFFFF == plain_ipv4:
            return key_ipv4(data + 14, size - 14, key, 20).form
    return key_ipv6(data + 14, size - 14, key).form if load16_big(data + 12) == ETHER_IPV6 else 0
