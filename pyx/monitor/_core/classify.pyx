"""Sorts keys into classes by table look-ups, however many rules there are.

Each field of a key looks up the set of rules that its value satisfies, as a bit mask of `words` 64-bit
words. The lowest bit that all fields share is the first matching rule. Values with one mask form a group.
"""

cimport cython
from cpython.array cimport array
from libc.stdint cimport uint32_t
from libc.string cimport memcpy

from .flowkey cimport IPV4_KEY_BYTES, IPV6, IPV6_KEY_BYTES, KEY_STRIDE, PROTO_AT, SOURCE_AT
from .machine cimport flat_void, load16_big, trailing_zeros, unlikely
from .ranges cimport RangeTable, value_at


cdef inline uint8_t class_of(const Tables* tables, const uint8_t* key, bint ipv6, Py_ssize_t words,
                             bint nets) noexcept nogil:
    cdef const uint64_t* by_proto = tables.proto_rules + key[PROTO_AT] * words
    cdef const uint64_t* by_port = tables.port_rules + tables.port_groups[load16_big(key)] * words
    cdef const uint64_t* by_other_port = tables.port_rules + tables.port_groups[load16_big(key + 2)] * words
    cdef const uint8_t* source = key + <int>SOURCE_AT
    cdef uint32_t net = 0, other_net = 0
    if nets and unlikely(ipv6):
        net, other_net = value_at(&tables.ipv6_groups, source, True), value_at(&tables.ipv6_groups, source + 16, True)
    elif nets:
        net, other_net = value_at(&tables.ipv4_groups, source, False), value_at(&tables.ipv4_groups, source + 4, False)
    cdef uint64_t matching = 0
    cdef Py_ssize_t word = 0
    for word in range(words):
        matching = by_proto[word] & (by_port[word] | by_other_port[word])
        if nets:
            matching &= tables.net_rules[net * words + word] | tables.net_rules[other_net * words + word]
        if matching:
            break
    # No match is rule 64 of the last word. Arithmetic finds that, since a branch would be mispredicted.
    return tables.rule_classes[64 * word + trailing_zeros(matching | 1ULL << 63) + (matching == 0)]


cdef inline void classify_all(const Tables* tables, Packets* packets, Py_ssize_t words, bint nets) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(packets.count):
        packets.classes[i] = class_of(tables, packets.keys[i], packets.forms[i] == IPV6, words, nets)


cdef flat_void classify_with(Tables tables, Packets* packets) noexcept nogil:
    if tables.words > 1:
        classify_all(&tables, packets, tables.words, tables.net_rules != NULL)
    elif tables.net_rules:
        classify_all(&tables, packets, 1, True)
    else:
        classify_all(&tables, packets, 1, False)


@cython.final
cdef class Classifier:
    def __cinit__(self, bytes rule_classes not None, array proto_rules not None, array port_groups not None,
                  array port_rules not None, tuple nets=None):
        """Takes the class of each of 64 `words` rules and then of no rule, a mask for each protocol, a group for
        each port, and a mask for each port group. `nets` is the groups of IPv4, those of IPv6, and their masks.
        """
        self.owned = rule_classes, proto_rules, port_groups, port_rules, nets
        self.class_count = max(rule_classes) + 1
        self.tables.words = len(rule_classes) // 64
        self.tables.rule_classes = rule_classes
        self.tables.proto_rules = <uint64_t*>proto_rules.data.as_voidptr
        self.tables.port_groups = <uint16_t*>port_groups.data.as_voidptr
        self.tables.port_rules = <uint64_t*>port_rules.data.as_voidptr
        if nets:
            self.tables.ipv4_groups = (<RangeTable?>nets[0]).ranges
            self.tables.ipv6_groups = (<RangeTable?>nets[1]).ranges
            self.tables.net_rules = <uint64_t*>(<array?>nets[2]).data.as_voidptr

    cdef void classify(self, Packets* packets) noexcept nogil:
        classify_with(self.tables, packets)

    def class_of(self, bytes key not None):
        """The index of one flow key's class."""
        cdef uint8_t padded[KEY_STRIDE]
        if len(key) not in (IPV4_KEY_BYTES, IPV6_KEY_BYTES):
            raise ValueError(f"a flow key has 13 or 37 bytes, not {len(key)}")
        memcpy(padded, <const char*>key, len(key))
        return class_of(&self.tables, padded, len(key) == IPV6_KEY_BYTES, self.tables.words,
                        self.tables.net_rules != NULL)
