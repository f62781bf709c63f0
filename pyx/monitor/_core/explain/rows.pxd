# A row is some traffic of one flow in one step of time, or one pair of addresses. Its key is five words:
#
#   | transfer (16) | flags (7) | IPv6 (1) | proto (8) | sport (16) | dport (16) |  | source (2) |  | destination (2) |
#
# An IPv4 address is the top of its two words. A pair has its rank in the place of the ports.

from libc.stdint cimport uint8_t, uint64_t

from ..base.machine cimport load32_big
from ..classify.ranges cimport Address, address_at
from ..decode.batch cimport IPV6, PROTO_AT, SOURCE_AT


cdef enum:
    WORDS = 5
    MOST_PATTERNS = 4
    PROTO_BIT = 32
    IPV6_BIT = 40
    SAMPLED_BIT = 41  # The row stands for more traffic than its own.
    ASIDE_BIT = 42  # It is of a transfer that is set aside.
    TAKEN_BIT = 43  # It is of a slice that has been explained.
    TRANSFER_BIT = 48

cdef enum Field:
    VERSION, PROTO, SPORT, DPORT, SRC, DST, PAIR


cdef struct Row:
    uint64_t words[WORDS]
    double amounts[2]  # These are its bytes and its packets. A pair has in both how many pairs it stands for.
    float variances[2]


cdef struct Segment:
    # The rows of one step that share no packets. Two segments of a step may repeat each other's.
    size_t first, end
    size_t step


cdef struct Patterns:
    # A row matches if its words, under any one of the masks, have that mask's values.
    uint64_t masks[MOST_PATTERNS][WORDS]
    uint64_t values[MOST_PATTERNS][WORDS]
    int count


cdef inline void set_key(Row* row, const uint8_t* key, uint8_t form) noexcept nogil:
    cdef bint ipv6 = form == IPV6
    cdef Address source = address_at(key + <int>SOURCE_AT, ipv6)
    cdef Address destination = address_at(key + <int>SOURCE_AT + (16 if ipv6 else 4), ipv6)
    row.words[0] = <uint64_t>ipv6 << IPV6_BIT | <uint64_t>key[PROTO_AT] << PROTO_BIT | load32_big(key)
    row.words[1], row.words[2], row.words[3], row.words[4] = source.high, source.low, destination.high, destination.low


cdef inline bint matches(const Patterns* patterns, const Row* row) noexcept nogil:
    cdef uint64_t differences
    cdef int pattern, word
    for pattern in range(patterns.count):
        differences = 0
        for word in range(WORDS):
            differences |= row.words[word] & patterns.masks[pattern][word] ^ patterns.values[pattern][word]
        if not differences:
            return True
    return False


cdef inline uint64_t digest_of(uint64_t high, uint64_t low) noexcept nogil:
    cdef uint64_t word = (high ^ high >> 32) * 0x9E3779B97F4A7C15ULL + low
    word = (word ^ word >> 29) * 0xBF58476D1CE4E5B9ULL
    return (word ^ word >> 32) * 0x94D049BB133111EBULL


cdef inline Address value_of(const Row* row, int field) noexcept nogil:
    """A field, at the top of 128 bits. That of a pair is a digest, which is the same for both directions."""
    cdef uint64_t head = row.words[0]
    if field == SRC:
        return Address(row.words[1], row.words[2])
    if field == DST:
        return Address(row.words[3], row.words[4])
    if field == PAIR:
        return Address(digest_of(row.words[1], row.words[2]) + digest_of(row.words[3], row.words[4]), 0)
    if field == VERSION:
        return Address(head >> IPV6_BIT << 63, 0)
    if field == PROTO:
        return Address(head >> PROTO_BIT << 56, 0)
    return Address((head >> 16 if field == SPORT else head) << 48, 0)
