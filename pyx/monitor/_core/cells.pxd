# The top-K part's memory. A bucket is eight cells, and each array below runs over all buckets:
#
#     cells   | count (4 or 8) | other (0 or 8) | key | link (0 or 1) | offset (2) |
#     tags    16 bits a cell: 14 of the key's hash, and the key's form (1 to 3); 0 if the cell is free
#     frozen  32 bits a cell: the count part's reading at admission, its margin, and the exact flag
#     floors  32 bits a bucket: a lower bound on its strategy counts, and what it has ever lost
#
# `count` is the real count C_r, and `other` a second quantity that rides along. The strategy count C_s is
# count + offset, so a hit changes one counter and not two. A key of the long form has 24 more bytes, in a
# second cell of the same bucket that `link` names: IPv6 flows take two cells, and IPv4 flows one.

from libc.stdint cimport UINT32_MAX, int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.string cimport memcmp, memcpy

from .countpart cimport CountPart, Reading
from .hashing cimport Hash, Secrets, scale
from .machine cimport add_capped, leading_zeros, load16, load32, load64, store16, store32, store64


cdef enum:
    SLOTS = 8
    FORM_MASK = 3
    LONG_FORM = 2
    TAIL_BYTES = 24
    MAX_KEY_BYTES = 4096
    FLOW_KEY_AT = 16
    FLOW_CELL_BYTES = 32
    FREE_TAG = 0
    TAIL_TAG = 4

    REFUSED = 1
    EVICTED = 2
    FLOOR_SHIFT = 2

    OFFSET_DIGITS = 10
    VALUE_DIGITS = 14
    MARGIN_DIGITS = 3
    EXACT = 1
    NEGATIVE = 4
    MARGIN_SHIFT = 3
    VALUE_SHIFT = 12


cdef struct Layout:
    uint32_t cell_bytes
    uint32_t count_bytes
    uint32_t key_at
    uint32_t key_bytes
    uint32_t offset_at
    bint flows  # cells have `other` and `link`, and keys may be long


cdef struct Sketch:
    uint8_t* cells
    uint16_t* tags
    uint32_t* frozen
    uint32_t* floors
    uint32_t buckets
    Layout layout
    CountPart count_part
    Secrets secrets
    uint64_t admission_coins
    uint64_t rounding_coins
    uint32_t position  # in both streams of coins: one step for each arrival
    uint32_t lowest_floor  # at most any bucket's floor
    uint32_t floors_set  # since that was found


cdef struct Arrival:
    const uint8_t* key
    Hash key_hash
    uint64_t weight
    uint64_t other
    uint32_t position
    uint8_t form


# Numbers of any size in few bits: `digits` binary digits after the leading one, and a six-bit exponent.

cdef inline uint32_t pack_down(uint64_t value, int digits) noexcept nogil:
    cdef int dropped = max(0, 63 - digits - leading_zeros(value | 1))
    return (dropped << digits) + (value >> dropped)


cdef inline uint64_t unpack(uint32_t code, int digits) noexcept nogil:
    cdef int dropped = max(0, <int>(code >> digits) - 1)
    return <uint64_t>(code - (dropped << digits)) << (dropped & 63)


cdef inline uint32_t pack_up(uint64_t value, int digits) noexcept nogil:
    value = min(value, 1ULL << 63)
    cdef uint32_t code = pack_down(value, digits)
    return code + (unpack(code, digits) < value)


cdef inline uint32_t freeze(Reading reading) noexcept nogil:
    """Rounds the value to the nearest 15 binary digits, and widens the margin by the difference."""
    cdef uint64_t size = -reading.value if reading.value < 0 else reading.value
    cdef uint32_t code = pack_down(size, VALUE_DIGITS)
    cdef uint64_t below = size - unpack(code, VALUE_DIGITS), above = unpack(code + 1, VALUE_DIGITS) - size
    if above < below or above == below and code & 1:
        code += 1
    return (code << VALUE_SHIFT | pack_up(reading.margin + min(above, below), MARGIN_DIGITS) << MARGIN_SHIFT
            | (NEGATIVE if reading.value < 0 else 0))


cdef inline Reading thaw(uint32_t frozen) noexcept nogil:
    cdef int64_t size = unpack(frozen >> VALUE_SHIFT, VALUE_DIGITS)
    cdef uint32_t margin_code = (frozen & (1 << VALUE_SHIFT) - 1) >> MARGIN_SHIFT
    return Reading(-size if frozen & NEGATIVE else size, unpack(margin_code, MARGIN_DIGITS))


# Where a key may live: one bucket in each half of the table.

cdef inline uint32_t first_bucket(const Sketch* sketch, Hash key_hash) noexcept nogil:
    return scale(key_hash.high, sketch.buckets >> 1)


cdef inline uint32_t second_bucket(const Sketch* sketch, Hash key_hash) noexcept nogil:
    return (sketch.buckets >> 1) + scale(key_hash.low, sketch.buckets >> 1)


cdef inline uint16_t tag_of(Hash key_hash, uint8_t form) noexcept nogil:
    return <uint16_t>((key_hash.high ^ key_hash.low) << 2) | form


# One cell, by its index.

cdef inline uint8_t* cell_at(const Sketch* sketch, size_t index) noexcept nogil:
    return sketch.cells + index * sketch.layout.cell_bytes


cdef inline uint8_t form_at(const Sketch* sketch, size_t index) noexcept nogil:
    return sketch.tags[index] & FORM_MASK


cdef inline bint is_long(const Sketch* sketch, uint8_t form) noexcept nogil:
    return sketch.layout.flows and form == LONG_FORM


cdef inline size_t key_size(const Sketch* sketch, uint8_t form) noexcept nogil:
    return sketch.layout.key_bytes + (TAIL_BYTES if is_long(sketch, form) else 0)


cdef inline uint8_t* link_at(const Sketch* sketch, size_t index) noexcept nogil:
    return cell_at(sketch, index) + sketch.layout.offset_at - 1


cdef inline size_t tail_of(const Sketch* sketch, size_t index) noexcept nogil:
    return index - index % SLOTS + link_at(sketch, index)[0]


cdef inline uint64_t count_at(const Sketch* sketch, size_t index) noexcept nogil:
    cdef const uint8_t* cell = cell_at(sketch, index)
    return load64(cell) if sketch.layout.count_bytes == 8 else load32(cell)


cdef inline uint64_t other_at(const Sketch* sketch, size_t index) noexcept nogil:
    return load64(cell_at(sketch, index) + 8) if sketch.layout.flows else 0


cdef inline void set_counts(Sketch* sketch, size_t index, uint64_t count, uint64_t other) noexcept nogil:
    cdef uint8_t* cell = cell_at(sketch, index)
    if sketch.layout.count_bytes == 8:
        store64(cell, count)
    else:
        store32(cell, min(count, <uint64_t>UINT32_MAX))
    if sketch.layout.flows:
        store64(cell + 8, other)


cdef inline void set_offset(Sketch* sketch, size_t index, uint64_t offset) noexcept nogil:
    store16(cell_at(sketch, index) + sketch.layout.offset_at, pack_up(offset, OFFSET_DIGITS))


cdef inline uint64_t strategy_at(const Sketch* sketch, size_t index) noexcept nogil:
    cdef uint64_t offset = unpack(load16(cell_at(sketch, index) + sketch.layout.offset_at), OFFSET_DIGITS)
    return add_capped(count_at(sketch, index), offset)


cdef inline bint holds(const Sketch* sketch, size_t index, const uint8_t* key, uint8_t form) noexcept nogil:
    """Whether a cell whose tag matches has this very key."""
    cdef size_t head = sketch.layout.key_bytes
    if memcmp(cell_at(sketch, index) + sketch.layout.key_at, key, head):
        return False
    return not is_long(sketch, form) or not memcmp(cell_at(sketch, tail_of(sketch, index)), key + head, TAIL_BYTES)


cdef inline size_t copy_key(const Sketch* sketch, size_t index, uint8_t* key) noexcept nogil:
    """Writes a resident's whole key, and gives its size."""
    memcpy(key, cell_at(sketch, index) + sketch.layout.key_at, sketch.layout.key_bytes)
    if is_long(sketch, form_at(sketch, index)):
        memcpy(key + sketch.layout.key_bytes, cell_at(sketch, tail_of(sketch, index)), TAIL_BYTES)
    return key_size(sketch, form_at(sketch, index))
