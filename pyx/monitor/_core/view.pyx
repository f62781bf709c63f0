"""One ranking: a top-K sketch, and the part of each flow key that it counts by.

Every view's key is a flow key with the other fields zero, so all views share one sketch layout and one format.
"""

cimport cython
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from .flowkey cimport IPV4, IPV4_KEY_BYTES, IPV6, IPV6_KEY_BYTES, PROTO_AT
from .hashing cimport hash_bytes, hash_words, set_hash
from .machine cimport likely, load16_big, load64, store64


cdef void hash_keys(Secrets secrets, const Packets* packets, Hashes* hashes) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(packets.count):
        if likely(packets.forms[i] == IPV4):
            set_hash(hashes, i, hash_words(&secrets, load64(packets.keys[i]), load64(&packets.keys[i][8]), IPV4))
        else:
            set_hash(hashes, i, hash_bytes(&secrets, packets.keys[i], IPV6_KEY_BYTES, IPV6))


cdef inline uint64_t ranked(const uint8_t* ranks, uint64_t port) noexcept nogil:
    return <uint64_t>ranks[port] << 16 | port


@cython.final
cdef class View:
    def __cinit__(self, TopK topk not None, bytes ipv4_mask not None, bytes ipv6_mask not None,
                  bytes port_ranks=None, int only_class=-1):
        """With `port_ranks`, a byte for each port, the key is a service: the protocol, and the port of the lower
        rank or else the lower number. It is kept as an IPv4 key with that destination port.
        """
        if port_ranks is not None and len(port_ranks) != 1 << 16:
            raise ValueError("every port needs a rank")
        if len(ipv4_mask) != IPV4_KEY_BYTES or len(ipv6_mask) != IPV6_KEY_BYTES or not topk.sketch.layout.flows:
            raise ValueError("a view needs a sketch for flows, and masks as long as flow keys")
        self.topk, self.port_ranks, self.only_class = topk, port_ranks, only_class
        memcpy(self.masks[0], <const char*>ipv4_mask, IPV4_KEY_BYTES)
        memcpy(self.masks[1], <const char*>ipv6_mask, IPV6_KEY_BYTES)
        if port_ranks is not None:
            self.ranks = port_ranks
        self.whole_flows = min(ipv4_mask + ipv6_mask) == 255 and port_ranks is None and only_class < 0

    cdef void project(self, const Packets* packets, Packets* projected) noexcept nogil:
        """The packets that this view counts, under its keys."""
        cdef Py_ssize_t kept = 0, i
        cdef const uint8_t* key
        cdef uint8_t* out
        cdef uint8_t form
        cdef uint64_t port
        cdef int word
        for i in range(packets.count):
            if self.only_class >= 0 and packets.classes[i] != self.only_class:
                continue
            key = packets.keys[i]
            out, form = &projected.keys[kept][0], packets.forms[i]
            if self.ranks:
                form = IPV4
                port = min(ranked(self.ranks, load16_big(key)), ranked(self.ranks, load16_big(key + 2)))
                store64(out, (port >> 8 & 255) << 16 | (port & 255) << 24 | <uint64_t>key[PROTO_AT] << 32)
                store64(out + 8, 0)
            else:
                for word in range(2 if form == IPV4 else KEY_STRIDE // 8):
                    store64(out + 8 * word, load64(key + 8 * word) & load64(&self.masks[form - IPV4][8 * word]))
            projected.forms[kept], projected.sizes[kept] = form, packets.sizes[i]
            kept += 1
        projected.count = kept
