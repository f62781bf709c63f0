"""How a slice's traffic in some steps, and its change from others, is spread over the values of one field."""

cimport cython
from cpython.mem cimport PyMem_Calloc, PyMem_Free
from libc.stdint cimport UINT64_MAX, uint32_t, uint64_t
from libc.stdlib cimport qsort

from ..classify.ranges cimport Address, before, last_under
from .rows cimport PAIR, SAMPLED_BIT, Patterns, Row, matches, value_of
from .table cimport Table, patterns_of


cdef enum:
    AMOUNT, USUAL, VARIANCE, CERTAIN_ROWS, SAMPLED_ROWS, SUMS


cdef struct Item:
    Address value
    double sums[<int>SUMS]  # Once the items are sorted, these are of all items before it.


cdef int by_value(const void* one, const void* other) noexcept nogil:
    cdef Address a = (<const Item*>one).value, b = (<const Item*>other).value
    return before(b, a) - before(a, b)


@cython.final
cdef class Spread:
    cdef Item* items
    cdef size_t count

    def __cinit__(self, Table table not None, list patterns not None, int field, int quantity, list weights not None,
                  uint64_t rank_limit=1ULL << 32):
        """A step with a weight above 0 counts for the amount, and one below 0 for what is usual, each that many times.

        Pairs count only if their rank is below `rank_limit`.
        """
        cdef Patterns wanted = patterns_of(patterns)
        cdef size_t number, at, most = 1
        cdef const Row* row
        cdef Item* item
        cdef double weight
        if not 0 <= field <= PAIR or quantity not in (0, 1) or <size_t>len(weights) != table.step_count:
            raise ValueError("there is no such field or quantity, or a step has no weight")
        for number in range(table.segment_count):
            if weights[table.segments[number].step]:
                most += table.segments[number].end - table.segments[number].first
        self.items = <Item*>PyMem_Calloc(most, sizeof(Item))
        if not self.items:
            raise MemoryError
        for number in range(table.segment_count):
            weight = weights[table.segments[number].step]
            for at in range(table.segments[number].first, table.segments[number].end if weight else 0):
                row, item = &table.rows[at], &self.items[self.count]
                if matches(&wanted, row) and <uint32_t>row.words[0] < rank_limit:
                    item.value = value_of(row, field)
                    item.sums[AMOUNT if weight > 0 else USUAL] = abs(weight) * row.amounts[quantity]
                    item.sums[<int>VARIANCE] = weight * weight * row.variances[quantity]
                    item.sums[SAMPLED_ROWS if row.words[0] >> SAMPLED_BIT & 1 else CERTAIN_ROWS] = weight > 0
                    self.count += 1
        qsort(self.items, self.count, sizeof(Item), by_value)
        cdef double totals[<int>SUMS]
        cdef int place
        for place in range(<int>SUMS):
            totals[place] = 0
        for at in range(self.count + 1):
            for place in range(<int>SUMS):
                self.items[at].sums[place], totals[place] = totals[place], totals[place] + self.items[at].sums[place]

    def __dealloc__(self):
        PyMem_Free(self.items)

    def within(self, value, int length):
        """Of a prefix at the top of 128 bits: its amount, what is usual, the variance of their difference, and how many
        certain and sampled rows the amount has."""
        if not 0 <= length <= 128:
            raise ValueError("there is no such prefix")
        cdef Address first = Address(value >> 64, value & UINT64_MAX)
        cdef const Item* start = &self.items[self.place_of(first, False)]
        cdef const Item* end = &self.items[self.place_of(last_under(first, length), True)]
        return tuple([max(end.sums[place] - start.sums[place], 0.0) for place in range(<int>SUMS)])

    def distinct(self):
        """How many values the amount has, and how many of those have just one sampled row, and just two."""
        cdef size_t first = 0, end, seen = 0, once = 0, twice = 0
        cdef double certain, sampled
        while first < self.count:
            end = first + 1
            while end < self.count and not before(self.items[first].value, self.items[end].value):
                end += 1
            certain = self.items[end].sums[<int>CERTAIN_ROWS] - self.items[first].sums[<int>CERTAIN_ROWS]
            sampled = self.items[end].sums[<int>SAMPLED_ROWS] - self.items[first].sums[<int>SAMPLED_ROWS]
            seen += certain + sampled > 0
            once += not certain and sampled == 1
            twice += not certain and sampled == 2
            first = end
        return seen, once, twice

    cdef size_t place_of(self, Address value, bint is_after) noexcept:
        cdef size_t first = 0, end = self.count, middle
        cdef Address own
        while first < end:
            middle = (first + end) // 2
            own = self.items[middle].value
            if not before(value, own) if is_after else before(own, value):
                first = middle + 1
            else:
                end = middle
        return first
