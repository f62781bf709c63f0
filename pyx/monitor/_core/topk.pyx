"""The Double-Anonymous sketch, with early freezing and weighted randomized admission.

A top-K part of cells (cells.pxd) holds whole keys, and a count part (countpart.pxd) holds all other weight.
A resident's arrivals add to its real count. Another key replaces the weakest candidate cell with
probability weight / (strategy count + weight), or else goes to the count part. At admission the count part
is read once and that reading frozen; the estimate is the reading plus the real count.

Only strategy counts decide who stays and who is listed, and they never depend on the count part. So an
estimate is unbiased even given that its key was listed, which lets lists from unequal streams be ranked
together.

Departures from the paper: a key has two candidate buckets; arrivals are weighted; the count part is one
row; and a cell is exact only on proof that its key was never refused or evicted.

Zhao et al., Double-Anonymous Sketch; Ben Basat et al., randomized admission.
"""

cimport cython
from libc.stdint cimport INT32_MAX, UINT32_MAX, int32_t, int64_t, uint16_t, uint32_t
from libc.string cimport memcmp

from .admission cimport settle
from .cells cimport (FLOOR_SHIFT, LONG_FORM, SLOTS, TAIL_BYTES, Arrival, Layout, first_bucket,
                     second_bucket, tag_of)
from .countpart cimport count_part_init, counter_for, to_units, with_sign
from .flowkey cimport IPV4_KEY_BYTES
from .hashing cimport FOR_ADMISSION, next_random, secrets_from, stream_for
from .machine cimport flat_void, load64, mul_high, store64, trailing_zeros, unlikely
from .vector cimport match_portable, match_vector, vector_void


cdef enum:
    FLOW_KEY_AT = 16
    FLOW_LINK_AT = FLOW_KEY_AT + IPV4_KEY_BYTES
    FLOW_CELL_BYTES = 32

cdef Layout FLOW_LAYOUT = Layout(cell_bytes=FLOW_CELL_BYTES, count_bytes=8, key_at=FLOW_KEY_AT,
                                 key_bytes=IPV4_KEY_BYTES, offset_at=FLOW_LINK_AT + 1, flows=True)


cdef size_t bucket_bytes(Layout layout) noexcept:
    return SLOTS * (layout.cell_bytes + sizeof(uint16_t) + sizeof(uint32_t)) + sizeof(uint32_t)


FLOW_BUCKET_BYTES = bucket_bytes(FLOW_LAYOUT)


cdef inline void add_all(Sketch* shared, const Arrivals* batch, bint vector) noexcept nogil:
    """Does what settle() would, for a hit and for a refusal that the buckets' floors already decide.

    Hits and refusals come in no predictable order, so each arrival goes through both updates, and a mask
    makes one of them add zero. Everything else is rare and goes to settle().
    """
    cdef Sketch sketch = shared[0]  # local copies, which stores to cells cannot alias
    cdef Arrivals arrivals = batch[0]
    cdef Arrival arrival
    cdef Py_ssize_t i
    cdef const uint8_t* key
    cdef uint8_t* cell
    cdef int32_t* counter
    cdef size_t first, second, slot, index
    cdef uint64_t key_hash, weight, coin, matches, hit, wrong_key, unsure, floor
    cdef int64_t total
    cdef uint16_t tag
    for i in range(arrivals.count):
        key, key_hash, weight = arrivals.keys + i * arrivals.key_stride, arrivals.hashes[i], arrivals.weights[i]
        coin = next_random(&sketch.coins)
        first, second = first_bucket(&sketch, key_hash), second_bucket(&sketch, key_hash)
        tag = tag_of(key_hash, arrivals.forms[i])
        if vector:
            matches = match_vector(sketch.tags + first * SLOTS, sketch.tags + second * SLOTS, tag)
        else:
            matches = match_portable(sketch.tags + first * SLOTS, sketch.tags + second * SLOTS, tag)
        hit = -<uint64_t>(matches != 0)
        slot = trailing_zeros(matches | 1 << 16)
        index = (first + (second - 1 - first & -(slot >> 3))) * SLOTS + slot & hit
        cell = sketch.cells + index * FLOW_CELL_BYTES
        wrong_key = (load64(cell + 16) ^ load64(key)) | (load64(cell + 21) ^ load64(key + 5))
        if unlikely(arrivals.forms[i] == LONG_FORM):
            slot = index - index % SLOTS + cell[FLOW_LINK_AT] % SLOTS
            wrong_key |= memcmp(sketch.cells + slot * FLOW_CELL_BYTES, key + 13, TAIL_BYTES) != 0

        counter = counter_for(&sketch.count_part, key_hash)
        total = counter[0] + with_sign(&sketch.count_part, key_hash,
                                       to_units(&sketch.count_part, weight, coin) & ~hit)
        floor = min(sketch.floors[first], sketch.floors[second]) >> FLOOR_SHIFT
        unsure = ((mul_high(coin, floor + weight) < weight) | (floor == 0)
                  | (<uint64_t>(total + INT32_MAX) > UINT32_MAX - 1))

        if unlikely((wrong_key & hit | unsure & ~hit) != 0):
            arrival = Arrival(key, key_hash, weight, arrivals.others[i], coin, arrivals.forms[i])
            settle(shared, &arrival)
            sketch.count_part.shift = shared.count_part.shift
        else:
            store64(cell, load64(cell) + (weight & hit))
            store64(cell + 8, load64(cell + 8) + (arrivals.others[i] & hit))
            counter[0] = total
    shared.coins = sketch.coins


cdef vector_void add_vector(Sketch* sketch, const Arrivals* arrivals) noexcept nogil:
    add_all(sketch, arrivals, True)


cdef flat_void add_portable(Sketch* sketch, const Arrivals* arrivals) noexcept nogil:
    add_all(sketch, arrivals, False)


@cython.final
cdef class TopK:
    def __cinit__(self, Arena arena not None, uint32_t buckets, uint32_t counters, uint64_t seed):
        """Takes one block from the arena: FLOW_BUCKET_BYTES a bucket, and four bytes a counter."""
        if buckets < 2 or buckets % 2 or counters < 2:
            raise ValueError(f"no sketch has {buckets} buckets and {counters} counters")
        cdef Sketch* sketch = &self.sketch
        cdef size_t cells = <size_t>buckets * SLOTS
        self.arena = arena
        sketch.layout = FLOW_LAYOUT
        sketch.buckets = buckets
        sketch.cells = <uint8_t*>arena.take(buckets * bucket_bytes(sketch.layout) + counters * sizeof(int32_t))
        sketch.tags = <uint16_t*>(sketch.cells + cells * sketch.layout.cell_bytes)
        sketch.frozen = <uint32_t*>(sketch.tags + cells)
        sketch.floors = sketch.frozen + cells
        count_part_init(&sketch.count_part, sketch.floors + buckets, counters, seed)
        sketch.secrets = secrets_from(seed)
        sketch.coins = stream_for(seed, FOR_ADMISSION)

    cdef void add(self, const Arrivals* arrivals) noexcept nogil:
        if self.sketch.count_part.vector:
            add_vector(&self.sketch, arrivals)
        else:
            add_portable(&self.sketch, arrivals)
