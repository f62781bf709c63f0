# Looks up both addresses of every key in a batch, for the classes or for the user's networks. All addresses take each
# step together and without a branch, so that their cache misses overlap.

from libc.stdint cimport uint8_t, uint16_t, uint32_t

from ..base.machine cimport BATCH, load16_big, prefetch
from ..decode.batch cimport SOURCE_AT, Batch
from .ranges cimport NODE, Ranges, address_at, before, child_of


cdef struct Nets:
    # For each source and destination, where its group is: in the trie, or among the ranges' values.
    const uint32_t* groups[BATCH][2]


cdef inline const uint8_t* address_of(const Batch* batch, size_t number, bint ipv6) noexcept nogil:
    """The keys' sources have even numbers, and their destinations odd ones."""
    if ipv6:
        return &batch.long_keys[number >> 1][SOURCE_AT + 16 * (number & 1)]
    return &batch.heads[number >> 1][SOURCE_AT + 4 * (number & 1)]


cdef inline void search_nets(const Ranges* ranges, const Batch* batch, bint ipv6, Nets* nets) noexcept nogil:
    """For a table whose leaves span several ranges."""
    cdef uint32_t places[2 * BATCH]
    cdef uint16_t descending[2 * BATCH]  # These are the addresses that are still at a node.
    cdef const uint32_t* entries = ranges.entries
    cdef size_t count = 2 * (batch.long_count if ipv6 else batch.count), left = 0, digit = 2, number, i, before_step
    cdef uint32_t half = (ranges.tolerance + 1) // 2
    for number in range(count):
        places[number] = entries[load16_big(address_of(batch, number, ipv6))]
        descending[left] = number
        left += places[number] >= NODE
    while left:
        before_step, left = left, 0
        for i in range(before_step):
            descending[left] = number = descending[i]
            places[number] = entries[places[number] - NODE + address_of(batch, number, ipv6)[digit]]
            left += places[number] >= NODE
        digit += 1
    while half:
        for number in range(count):
            places[number] += half * before(ranges.lasts[places[number] + half - 1],
                                            address_at(address_of(batch, number, ipv6), ipv6))
        half //= 2
    for number in range(count):
        i = batch.long_owners[number >> 1] if ipv6 else number >> 1
        nets.groups[i][number & 1] = &ranges.values[places[number]]


cdef inline void look_up_nets(const Ranges* ipv4, const Batch* batch, Nets* nets) noexcept nogil:
    """For a table of IPv4 whose leaves are values."""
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


cdef inline void find_nets(const Ranges* ipv4, const Ranges* ipv6, const Batch* batch, Nets* nets) noexcept nogil:
    """Keys of IPv6 are first looked up as if they were of IPv4, which is quicker than telling them apart."""
    if ipv4.tolerance:
        search_nets(ipv4, batch, False, nets)
    else:
        look_up_nets(ipv4, batch, nets)
    if batch.long_count:
        search_nets(ipv6, batch, True, nets)
