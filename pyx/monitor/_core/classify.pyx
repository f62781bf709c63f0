"""Sorts keys into classes by table look-ups, however many rules there are.

Each field of a key looks up the set of rules that its value satisfies, as a bit mask of `words` 64-bit
words. The lowest bit that all fields share is the first matching rule. The last rule matches everything.
"""

cimport cython
from cpython.array cimport array
from libc.string cimport memcpy

from .flowkey cimport IPV4_KEY_BYTES, IPV6_KEY_BYTES, KEY_STRIDE, PROTO_AT
from .machine cimport load16_big, trailing_zeros


cdef inline uint8_t class_of(Classifier self, const uint8_t* key, Py_ssize_t words) noexcept nogil:
    cdef const uint64_t* by_proto = self.proto_rules + key[PROTO_AT] * words
    cdef const uint64_t* by_source_port = self.port_rules + self.port_groups[load16_big(key)] * words
    cdef const uint64_t* by_other_port = self.port_rules + self.port_groups[load16_big(key + 2)] * words
    cdef uint64_t matching
    cdef Py_ssize_t word = 0
    while True:
        matching = by_proto[word] & (by_source_port[word] | by_other_port[word])
        if matching or word == words - 1:
            return self.rule_classes[64 * word + trailing_zeros(matching)]
        word += 1


@cython.final
cdef class Classifier:
    def __cinit__(self, bytes rule_classes not None, array proto_rules not None, array port_groups not None,
                  array port_rules not None):
        """Takes each rule's class, a mask per protocol, a group per port, and a mask per port group."""
        self.tables = rule_classes, proto_rules, port_groups, port_rules
        self.class_count = max(rule_classes) + 1
        self.words = (len(rule_classes) + 63) // 64
        self.rule_classes = rule_classes
        self.proto_rules = <uint64_t*>proto_rules.data.as_voidptr
        self.port_groups = <uint16_t*>port_groups.data.as_voidptr
        self.port_rules = <uint64_t*>port_rules.data.as_voidptr

    cdef void classify(self, Packets* packets) noexcept nogil:
        cdef Py_ssize_t i
        if self.words == 1:
            for i in range(packets.count):
                packets.classes[i] = class_of(self, packets.keys[i], 1)
        else:
            for i in range(packets.count):
                packets.classes[i] = class_of(self, packets.keys[i], self.words)

    def class_of(self, bytes key not None):
        """The index of one flow key's class."""
        cdef uint8_t padded[KEY_STRIDE]
        if len(key) not in (IPV4_KEY_BYTES, IPV6_KEY_BYTES):
            raise ValueError(f"a flow key has 13 or 37 bytes, not {len(key)}")
        memcpy(padded, <const char*>key, len(key))
        return class_of(self, padded, self.words)
