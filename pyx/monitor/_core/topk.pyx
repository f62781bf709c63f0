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
from libc.stdint cimport int32_t, uint8_t, uint16_t, uint32_t, uint64_t

from .cells cimport FLOW_CELL_BYTES, FLOW_KEY_AT, SLOTS, Layout
from .countpart cimport count_part_init
from .flowkey cimport IPV4_KEY_BYTES
from .hashing cimport FOR_ADMISSION, FOR_ROUNDING, secrets_from, stream_for

cdef Layout FLOW_LAYOUT = Layout(cell_bytes=FLOW_CELL_BYTES, count_bytes=8, key_at=FLOW_KEY_AT,
                                 key_bytes=IPV4_KEY_BYTES, offset_at=FLOW_CELL_BYTES - 2, flows=True)


cdef size_t bucket_bytes(Layout layout) noexcept:
    return SLOTS * (layout.cell_bytes + sizeof(uint16_t) + sizeof(uint32_t)) + sizeof(uint32_t)


FLOW_BUCKET_BYTES = bucket_bytes(FLOW_LAYOUT)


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
        sketch.admission_coins = stream_for(seed, FOR_ADMISSION)
        sketch.rounding_coins = stream_for(seed, FOR_ROUNDING)
