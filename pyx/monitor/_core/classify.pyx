"""Sorts keys into classes by table look-ups, however many rules there are.

Each field of a key looks up the set of rules that its value satisfies, as a bit mask of `words` 64-bit
words. The lowest bit that all fields share is the first matching rule. The last rule matches everything.
"""

cimport cython
from cpython.array cimport array
from libc.string cimport memcpy

from .flowkey cimport IPV4_KEY_BYTES, IPV6_KEY_BYTES, KEY_STRIDE, PROTO_AT
from .machine cimport load16_big, trailing_zeros


cdef inline uint8_t class_of(const Tables* tables, const uint8_t* key, Py_ssize_t words) noexcept nogil:
    cdef const uint64_t* by_proto = tables.proto_rules + key[PROTO_AT] * words
    cdef const uint64_t* by_source_port = tables.port_rules + tables.port_groups[load16_big(key)] * words
    cdef const uint64_t* by_other_port = tables.port_rules + tables.port_groups[load16_big(key + 2)] * words
    cdef uint64_t matching
    cdef Py_ssize_t word = 0
    while True:
        matching = by_proto[word] & (by_source_port[word] | by_other_port[word])
        if matching or word == words - 1:
            return tables.rule_classes[64 * word + trailing_zeros(matching)]
        word += 1


@cython.final
cdef class Classifier:
    def __cinit__(self, bytes rule_classes not None, array proto_rules not None, array port_groups not None,
                  array port_rules not None):
        """Takes each rule's class, a mask per protocol, a group per port, and a mask per port group."""
        self.arrays = rule_classes, proto_rules, port_groups, port_rules
        self.class_count = max(rule_classes) + 1
        self.tables.words = (len(rule_classes) + 63) // 64
        self.tables.rule_classes = rule_classes
        self.tables.proto_rules = <uint64_t*>proto_rules.data.as_voidptr
        self.tables.port_groups = <uint16_t*>port_groups.data.as_voidptr
        self.tables.port_rules = <uint64_t*>port_rules.data.as_voidptr

    cdef void classify(self, Packets* packets) noexcept nogil:
        cdef Tables tables = self.tables  # a local copy, which no store can alias
        cdef Py_ssize_t i
        if tables.words == 1:
            for i in range(packets.count):
                packets.classes[i] = class_of(&tables, packets.keys[i], 1)
        else:
            for i in range(packets.count):
                packets.classes[i] = class_of(&tables, packets.keys[i], tables.words)

    def class_of(self, bytes key not None):
        """The index of one flow key's class."""
        cdef uint8_t padded[KEY_STRIDE]
        if len(key) not in (IPV4_KEY_BYTES, IPV6_KEY_BYTES):
            raise ValueError(f"a flow key has 13 or 37 bytes, not {len(key)}")
        memcpy(padded, <const char*>key, len(key))
        return class_of(&self.tables, padded, self.tables.words)
