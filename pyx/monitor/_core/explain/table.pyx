"""The flows of each step of a range, thinned to a fixed number of rows; or their pairs of addresses.

A slice is given as patterns: up to four (mask, value), each a number of 320 bits that lies over a row's key.
"""

cimport cython
from cpython.mem cimport PyMem_Free, PyMem_Realloc
from libc.stdint cimport UINT64_MAX, uint8_t, uint32_t
from libc.string cimport memcpy, memset

from ..base.hashing cimport split_mix
from ..decode.batch cimport IPV4, IPV6, LONG_KEY_STRIDE, SOURCE_AT
from ..merge.listing cimport Sighting
from ..sketch.pair_entries cimport (DOWNWARD, LONG_PAIR, UPWARD, address_bytes, checked_pair_bytes, pair_bytes,
                                    rank_of_entry)
from ..sketch.sample_entries cimport PACKET_WEIGHT
from .rows cimport ASIDE_BIT, MOST_PATTERNS, SAMPLED_BIT, TAKEN_BIT, TRANSFER_BIT, WORDS, matches, set_key

FIELDS = ("version", "proto", "sport", "dport", "src", "dst", "pair")
ASIDE, TAKEN = 1 << <object>ASIDE_BIT + 256, 1 << <object>TAKEN_BIT + 256


cdef Patterns patterns_of(list patterns) except *:
    cdef Patterns found
    cdef int word
    if len(patterns) > MOST_PATTERNS:
        raise ValueError("there are too many patterns")
    found.count = len(patterns)
    for at, (mask, value) in enumerate(patterns):
        for word in range(WORDS):
            found.masks[at][word] = mask >> 64 * (WORDS - 1 - word) & UINT64_MAX
            found.values[at][word] = value >> 64 * (WORDS - 1 - word) & UINT64_MAX
    return found


cdef void* resized(void* block, size_t size_bytes) except NULL:
    block = PyMem_Realloc(block, size_bytes or 1)
    if not block:
        raise MemoryError
    return block


cdef inline double weight_of(const Row* row) noexcept:
    return row.amounts[0] + <int>PACKET_WEIGHT * row.amounts[1]


@cython.final
cdef class Table(Visitor):
    """Fill it step by step: with `begin`, a listing's visit and `end`; or with `add_pairs`."""

    def __cinit__(self, size_t step_count):
        self.step_count = step_count

    def __dealloc__(self):
        PyMem_Free(self.rows)
        PyMem_Free(self.segments)
        PyMem_Free(self.priorities)

    def __len__(self):
        return self.count

    def begin(self, size_t step, bint adds_up, size_t quota, double even_weight, double sampling_rate):
        """Of the flows that come next, it keeps up to `quota`, by priority sampling.

        Unless they add up with those before them in the step, they may repeat those. A flow's odds grow with its weight
        plus `even_weight`, so that light ones stay too. `sampling_rate` is that of the router.
        """
        if not quota:
            raise ValueError("at least one flow must be kept")
        self.make_room(step, adds_up, 2 * quota)
        self.priorities = <float*>resized(self.priorities, 2 * quota * sizeof(float))
        self.first_new, self.quota, self.threshold = self.count, quota, 0
        self.even_weight, self.sampling_rate = max(even_weight, 1.0), sampling_rate

    cdef void see(self, const Sighting* sighting) noexcept:
        cdef double size = sighting.traffic.bytes + sighting.unseen_bytes
        cdef double packets = sighting.traffic.packets + sighting.unseen_packets
        cdef double coin = ((split_mix(&self.dice) >> 11) + 1) / <double>(1ULL << 53)
        cdef double weight = size + <int>PACKET_WEIGHT * packets + self.even_weight
        if weight <= self.threshold * coin or not self.quota:
            return
        cdef Row* row = &self.rows[self.count]
        set_key(row, sighting.traffic.key, sighting.traffic.form)
        if sighting.unseen_bytes or sighting.unseen_packets or self.sampling_rate > 1:
            row.words[0] |= 1ULL << SAMPLED_BIT
        row.amounts[0], row.amounts[1] = size, packets
        # Packets come about as a Poisson count would, which is noise even where every one is counted.
        row.variances[0] = sighting.byte_variance + self.sampling_rate * size * min(size / max(packets, 1.0), 1500.0)
        row.variances[1] = sighting.packet_variance + self.sampling_rate * packets
        self.priorities[self.count - self.first_new] = weight / coin
        self.count += 1
        if self.count - self.first_new == 2 * self.quota:
            self.thin(self.quota)

    def end(self):
        """Each row that was kept comes to stand for those like it that were not."""
        cdef Row* row
        cdef double scale
        cdef size_t at
        cdef int quantity
        if not self.quota:
            raise ValueError("nothing was begun")
        self.thin(self.quota)
        for at in range(self.first_new, self.count):
            row = &self.rows[at]
            scale = self.threshold / (weight_of(row) + self.even_weight)
            for quantity in range(2 if scale > 1 else 0):
                row.variances[quantity] = scale * (row.variances[quantity] + (scale - 1) * row.amounts[quantity] ** 2)
                row.amounts[quantity] *= scale
                row.words[0] |= 1ULL << SAMPLED_BIT
        self.segments[self.segment_count - 1].end, self.quota = self.count, 0

    def add_pairs(self, size_t step, bytes entries not None, double scale):
        """Takes a stored pair sample, in which each pair stands for `scale`."""
        cdef const uint8_t* entry = entries
        cdef const uint8_t* end = entry + len(entries)
        cdef uint8_t key[LONG_KEY_STRIDE]
        cdef Row* row
        cdef size_t size
        cdef int direction
        self.make_room(step, True, 2 * (len(entries) // pair_bytes(0)))
        memset(key, 0, SOURCE_AT)
        while entry < end:
            checked_pair_bytes(entry, end)
            size = address_bytes(entry[0])
            for direction in range(UPWARD, DOWNWARD + 1):
                if entry[0] & direction:
                    memcpy(key + <int>SOURCE_AT, entry + 1 + size * (direction == DOWNWARD), size)
                    memcpy(key + <int>SOURCE_AT + size, entry + 1 + size * (direction == UPWARD), size)
                    row = &self.rows[self.count]
                    set_key(row, key, IPV6 if entry[0] & LONG_PAIR else IPV4)
                    row.words[0] |= <uint64_t>(scale > 1) << SAMPLED_BIT | rank_of_entry(entry)
                    row.amounts[0] = row.amounts[1] = scale
                    row.variances[0] = row.variances[1] = scale * scale
                    self.count += 1
            entry += pair_bytes(entry[0])
        self.segments[self.segment_count - 1].end = self.count

    def series(self, list patterns not None):
        """For each step, the bytes that match; the packets; and the variance of each.

        Of segments that may repeat each other, the largest counts.
        """
        cdef Patterns wanted = patterns_of(patterns)
        cdef const Segment* segment
        cdef const Row* row
        cdef double sums[4]
        cdef size_t number, at
        cdef int quantity
        found = [[0.0] * <Py_ssize_t>self.step_count for _ in range(4)]
        for number in range(self.segment_count):
            segment = &self.segments[number]
            memset(sums, 0, sizeof(sums))
            for at in range(segment.first, segment.end):
                row = &self.rows[at]
                for quantity in range(2 if matches(&wanted, row) else 0):
                    sums[quantity] += row.amounts[quantity]
                    sums[2 + quantity] += row.variances[quantity]
            for quantity in range(2):
                if sums[quantity] > found[quantity][segment.step]:
                    found[quantity][segment.step] = sums[quantity]
                    found[2 + quantity][segment.step] = sums[2 + quantity]
        return found

    def take(self, list patterns not None, size_t first_step, size_t end_step):
        """Gives the flag TAKEN to what matches in those steps."""
        cdef Patterns wanted = patterns_of(patterns)
        cdef size_t number, at
        for number in range(self.segment_count):
            if first_step <= self.segments[number].step < end_step:
                for at in range(self.segments[number].first, self.segments[number].end):
                    self.rows[at].words[0] |= <uint64_t>matches(&wanted, &self.rows[at]) << TAKEN_BIT

    def set_aside(self, transfers):
        """The rows of just these transfers have the flag ASIDE from now on. A search for pairs has numbered them."""
        cdef bytearray is_aside = bytearray(1 << 64 - TRANSFER_BIT)
        cdef uint64_t* head
        cdef size_t at
        for number in transfers:
            is_aside[<uint32_t>number % len(is_aside)] = 1
        for at in range(self.count):
            head = &self.rows[at].words[0]
            head[0] = head[0] & ~(1ULL << ASIDE_BIT) | <uint64_t>is_aside[head[0] >> TRANSFER_BIT] << ASIDE_BIT

    cdef int make_room(self, size_t step, bint adds_up, size_t rows) except -1:
        cdef bint is_same_step = self.segment_count and self.segments[self.segment_count - 1].step == step
        if step >= self.step_count or self.quota:
            raise ValueError("there is no such step, or the flows before were not ended")
        if self.count + rows > self.capacity:
            self.rows = <Row*>resized(self.rows, (self.count + self.count // 4 + rows) * sizeof(Row))
            self.capacity = self.count + self.count // 4 + rows
        if not (adds_up and is_same_step):
            self.segments = <Segment*>resized(self.segments, (self.segment_count + 1) * sizeof(Segment))
            self.segments[self.segment_count] = Segment(self.count, self.count, step)
            self.segment_count += 1
        return 0

    cdef void thin(self, size_t most) noexcept:
        """Raises the threshold until at most that many of the new rows are above it."""
        cdef Row* rows = self.rows + self.first_new
        cdef size_t count = self.count - self.first_new, kept = count, at
        while kept > most:
            self.threshold = max(self.threshold * max(1.1, 0.9 * kept / most), self.even_weight)
            kept = 0
            for at in range(count):
                kept += self.priorities[at] > self.threshold
        kept = 0
        for at in range(count):
            rows[kept], self.priorities[kept] = rows[at], self.priorities[at]
            kept += self.priorities[at] > self.threshold
        self.count = self.first_new + kept
