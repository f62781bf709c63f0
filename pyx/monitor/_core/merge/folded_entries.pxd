# An entry of a folded sample: all that a fold knows of one flow. Entries are sorted by their keys, and lie end to end.
#
#     | head | the rest of the key | packets | bytes | unseen bytes (2) | unseen packets (2) | their spreads (1 + 1) |
#
# The key is in the order of sorting: class, form, destination, protocol, source and both ports. The low six bits of
# the head say how many of its bytes are those of the key before. `packets` and `bytes` are certain, and are written
# seven bits to a byte. The rest is there only if the head says so. A spread is the variance over the estimate. Both
# are the leading bits of a float32, since an estimate has few digits that mean anything.

from libc.stdint cimport uint8_t, uint16_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

from ..base.machine cimport load16, store16
from ..base.varints cimport read_number, write_number
from ..decode.batch cimport IPV4, IPV4_KEY_BYTES, IPV6, IPV6_KEY_BYTES, PROTO_AT, SOURCE_AT


cdef enum:
    SORT_KEY_BYTES = 40  # with zeros after the longest key
    SHARED_MASK = 63
    HAS_UNSEEN = 64
    IS_ALL = 128
    LARGEST_FOLDED_BYTES = 1 + SORT_KEY_BYTES + 20 + 6
    # A cut is the number of bits that are taken off a float32, and a floor is the exponent of the smallest code.
    AMOUNT_CUT = 14
    AMOUNT_FLOOR = 107
    SPREAD_CUT = 21
    SPREAD_FLOOR = 123


cdef struct Folded:
    uint8_t key[SORT_KEY_BYTES]
    uint64_t bytes, packets
    double unseen_bytes, unseen_packets, byte_variance, packet_variance
    bint is_all  # It is proven to be all of its flow.


cdef inline size_t sort_key_bytes(const uint8_t* key) noexcept nogil:
    return 2 + (IPV4_KEY_BYTES if key[1] == IPV4 else IPV6_KEY_BYTES)


cdef inline void to_sort_key(const uint8_t* flow, uint8_t form, uint8_t class_index, uint8_t* key) noexcept nogil:
    cdef size_t size = 4 if form == IPV4 else 16
    memset(key, 0, SORT_KEY_BYTES)
    key[0], key[1], key[2 + size] = class_index, form, flow[PROTO_AT]
    memcpy(key + 2, flow + <int>SOURCE_AT + size, size)
    memcpy(key + 3 + size, flow + <int>SOURCE_AT, size)
    memcpy(key + 3 + 2 * size, flow, 4)


cdef inline void arrange_flow(const uint8_t* key, size_t size, uint8_t* flow) noexcept nogil:
    memcpy(flow, key + 3 + 2 * size, 4)
    flow[PROTO_AT] = key[2 + size]
    memcpy(flow + <int>SOURCE_AT, key + 3 + size, size)
    memcpy(flow + <int>SOURCE_AT + size, key + 2, size)


cdef inline void to_flow_key(const uint8_t* key, uint8_t* flow) noexcept nogil:
    if key[1] == IPV4:  # With a constant size, the copies are single moves.
        arrange_flow(key, 4, flow)
    else:
        arrange_flow(key, 16, flow)


cdef inline uint32_t code_of(double value, int cut, int floor, uint32_t largest) noexcept nogil:
    """The nearest code. Only 0 gets the code 0."""
    cdef float single = min(value, 1e38)
    cdef uint32_t bits = 0
    if not value > 0:
        return 0
    memcpy(&bits, &single, 4)
    bits = max(bits, <uint32_t>floor << 23) - (<uint32_t>floor << 23)
    return min(max((bits + (1U << cut - 1)) >> cut, 1U), largest)


cdef inline double value_of(uint32_t code, int cut, int floor) noexcept nogil:
    cdef uint32_t bits = (code << cut) + (<uint32_t>floor << 23)
    cdef float single = 0
    memcpy(&single, &bits, 4)
    return single if code else 0


cdef inline uint8_t spread_code(double unseen, double variance) noexcept nogil:
    """It allows for the rounding of the estimate too."""
    return code_of(variance / unseen + unseen / (1 << 20), SPREAD_CUT, SPREAD_FLOOR, 255) if unseen > 0 else 0


cdef inline uint8_t* write_folded(uint8_t* at, const Folded* entry, const uint8_t* key_before) noexcept nogil:
    """Needs room for the largest entry, and gives the end of this one."""
    cdef size_t size = sort_key_bytes(entry.key), shared = 0
    cdef bint has_unseen = entry.unseen_bytes > 0 or entry.unseen_packets > 0
    while key_before and shared < size and entry.key[shared] == key_before[shared]:
        shared += 1
    at[0] = shared | (HAS_UNSEEN if has_unseen else IS_ALL if entry.is_all else 0)
    memcpy(at + 1, &entry.key[shared], size - shared)
    at = write_number(write_number(at + 1 + size - shared, entry.packets), entry.bytes)
    if not has_unseen:
        return at
    store16(at, <uint16_t>code_of(entry.unseen_bytes, AMOUNT_CUT, AMOUNT_FLOOR, 65535))
    store16(at + 2, <uint16_t>code_of(entry.unseen_packets, AMOUNT_CUT, AMOUNT_FLOOR, 65535))
    at[4] = spread_code(entry.unseen_bytes, entry.byte_variance)
    at[5] = spread_code(entry.unseen_packets, entry.packet_variance)
    return at + 6


cdef inline const uint8_t* read_folded(const uint8_t* at, const uint8_t* end, size_t class_count,
                                       Folded* entry) except NULL:
    """`entry` holds the one before, or zeros. An entry may come from the network, so this checks all of it."""
    cdef uint8_t head = at[0]
    cdef size_t shared = head & SHARED_MASK
    at += 1
    while shared < 2 and at < end:
        entry.key[shared] = at[0]
        at += 1
        shared += 1
    cdef size_t size = sort_key_bytes(entry.key)
    if entry.key[0] >= class_count or entry.key[1] not in (IPV4, IPV6) or shared > size or (
            <size_t>(end - at) < size - shared):
        raise ValueError("an entry of its folded sample is cut short or impossible")
    memcpy(&entry.key[shared], at, size - shared)
    at = read_number(read_number(at + size - shared, end, &entry.packets), end, &entry.bytes)
    if not at or head & HAS_UNSEEN and end - at < 6:
        raise ValueError("an entry of its folded sample is cut short")
    entry.is_all = head & (IS_ALL | HAS_UNSEEN) == IS_ALL
    if not head & HAS_UNSEEN:
        entry.unseen_bytes = entry.unseen_packets = entry.byte_variance = entry.packet_variance = 0
        return at
    entry.unseen_bytes = value_of(load16(at), AMOUNT_CUT, AMOUNT_FLOOR)
    entry.unseen_packets = value_of(load16(at + 2), AMOUNT_CUT, AMOUNT_FLOOR)
    entry.byte_variance = entry.unseen_bytes * value_of(at[4], SPREAD_CUT, SPREAD_FLOOR)
    entry.packet_variance = entry.unseen_packets * value_of(at[5], SPREAD_CUT, SPREAD_FLOOR)
    return at + 6
