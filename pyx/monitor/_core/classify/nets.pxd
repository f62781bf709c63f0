# Looks up both addresses of every key in a batch, for the classes or for the user's networks.

from libc.stdint cimport uint8_t, uint32_t

from ..base.machine cimport BATCH, load16_big, prefetch
from ..decode.batch cimport SOURCE_AT, Batch
from .ranges cimport Ranges, child_of, value_at


cdef struct Nets:
    # For each source and destination, where its group is: in the trie, or in `searched`.
    const uint32_t* groups[BATCH][2]
    uint32_t searched[BATCH][2]


cdef inline void search_nets(const Ranges* ranges, const uint8_t* key, bint ipv6, Nets* nets,
                             Py_ssize_t at) noexcept nogil:
    cdef int end
    for end in range(2):
        nets.searched[at][end] = value_at(ranges, key + <int>SOURCE_AT + (16 if ipv6 else 4) * end, ipv6)
        nets.groups[at][end] = &nets.searched[at][end]


cdef inline void find_nets(const Ranges* ipv4, const Ranges* ipv6, const Batch* batch, Nets* nets) noexcept nogil:
    """Takes all addresses down the IPv4 trie a level at a time, so that their cache misses overlap."""
    cdef const uint32_t* entries = ipv4.entries
    cdef const uint8_t* address
    cdef Py_ssize_t count = batch.count, i
    cdef int end
    for i in range(count):
        for end in range(2):
            address = &batch.heads[i][SOURCE_AT + 4 * end]
            nets.groups[i][end] = child_of(entries, load16_big(address), address[2])
            prefetch(nets.groups[i][end])
    for i in range(count if ipv4.depth > 24 else 0):
        for end in range(2):
            nets.groups[i][end] = child_of(entries, nets.groups[i][end] - entries,
                                           batch.heads[i][SOURCE_AT + 4 * end + 3])
            prefetch(nets.groups[i][end])
    for i in range(count if ipv4.tolerance else 0):
        search_nets(ipv4, batch.heads[i], False, nets, i)
    for i in range(batch.long_count):
        search_nets(ipv6, batch.long_keys[i], True, nets, batch.long_owners[i])
