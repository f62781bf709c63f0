# The classifier's hot loop. classifier.pyx says how its tables work.

from libc.stdint cimport uint8_t, uint32_t, uint64_t

from ..base.instructions cimport lowest_bit
from ..decode.batch cimport PROTO_AT, Batch
from .nets cimport Nets, find_nets
from .ranges cimport Ranges


cdef struct Tables:
    const uint8_t* rule_classes
    const uint64_t* proto_rules
    const uint32_t* port_pages  # by a port's high byte: where its 256 masks start
    const uint64_t* port_rules
    const uint64_t* net_rules  # NULL if no rule has nets
    Ranges ipv4_groups
    Ranges ipv6_groups
    Py_ssize_t words


cdef inline void match_rules(const Tables* tables, Batch* batch, Py_ssize_t words, const Nets* nets) noexcept nogil:
    cdef const uint8_t* key
    cdef uint64_t matching = 0
    cdef Py_ssize_t count = batch.count, word = 0, i
    for i in range(count):
        key = &batch.heads[i][0]
        for word in range(words):
            matching = tables.proto_rules[key[PROTO_AT] * words + word] & (
                tables.port_rules[(tables.port_pages[key[0]] + key[1]) * words + word]
                | tables.port_rules[(tables.port_pages[key[2]] + key[3]) * words + word])
            if nets:
                matching &= (tables.net_rules[nets.groups[i][0][0] * words + word]
                             | tables.net_rules[nets.groups[i][1][0] * words + word])
            if words > 1 and matching:  # one word needs no branch, which a CPU would mispredict
                break
        # No match is rule 64 of the last word.
        batch.classes[i] = tables.rule_classes[64 * word + lowest_bit(matching)]


cdef inline void classify_batch(Tables tables, Batch* batch) noexcept nogil:
    """Constant arguments give each usual case a loop of its own."""
    cdef Nets nets
    if tables.net_rules:
        find_nets(&tables.ipv4_groups, &tables.ipv6_groups, batch, &nets)
    if tables.words > 1:
        match_rules(&tables, batch, tables.words, &nets if tables.net_rules else NULL)
    elif tables.net_rules:
        match_rules(&tables, batch, 1, &nets)
    else:
        match_rules(&tables, batch, 1, NULL)
