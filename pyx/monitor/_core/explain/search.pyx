"""Finds the values and prefixes of one field whose traffic is heavy in some step, and far from steady."""

cimport cython
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.stdint cimport UINT64_MAX, uint32_t, uint64_t
from libc.string cimport memset

from ..base.machine cimport leading_zeros
from ..classify.ranges cimport Address
from .rows cimport IPV6_BIT, PAIR, TRANSFER_BIT, Patterns, Row, matches, value_of
from .table cimport Table, patterns_of


cdef enum:
    MOST_FOUND = 20_000


cdef struct Item:
    Address value
    float sums[4]  # These are its bytes and its packets, and the variance of each.
    uint32_t step, row


@cython.final
cdef class Search:
    cdef Table table
    cdef Item* items
    cdef double* sums
    cdef double* floors
    cdef double* seconds
    cdef int field, shortest
    cdef list found

    def __dealloc__(self):
        PyMem_Free(self.items)
        PyMem_Free(self.sums)

    cdef int visit(self, Item* items, size_t count) except -1:
        """The items are all that have some prefix. Light ones end the descent, so most are passed over few times."""
        cdef Address ones = Address(0, 0), zeros = Address(UINT64_MAX, UINT64_MAX)
        cdef size_t at, lower = 0
        cdef int place
        memset(self.sums, 0, 4 * self.table.step_count * sizeof(double))
        for at in range(count):
            ones = Address(ones.high | items[at].value.high, ones.low | items[at].value.low)
            zeros = Address(zeros.high & items[at].value.high, zeros.low & items[at].value.low)
            for place in range(4):
                self.sums[4 * items[at].step + place] += items[at].sums[place]
        if not self.is_heavy() or len(self.found) >= MOST_FOUND:
            return 0
        cdef uint64_t high = ones.high ^ zeros.high, low = ones.low ^ zeros.low
        cdef int length = leading_zeros(high) if high else 64 + leading_zeros(low) if low else 128
        if length >= self.shortest and (not self.seconds or self.varies()):
            self.report(items, count, zeros, length)
        if length == 128:
            return 0
        for at in range(count):
            items[lower], items[at] = items[at], items[lower]
            lower += not (items[lower].value.high if length < 64 else items[lower].value.low) >> 63 - length % 64 & 1
        self.visit(items, lower)
        return self.visit(items + lower, count - lower)

    cdef bint is_heavy(self) noexcept:
        cdef size_t step
        for step in range(self.table.step_count):
            if self.sums[4 * step] >= self.floors[2 * step] or self.sums[4 * step + 1] >= self.floors[2 * step + 1]:
                return True
        return False

    cdef bint varies(self) noexcept:
        cdef double least, most, floor, rate
        cdef size_t step
        cdef int quantity
        for quantity in range(2):
            least, most, floor = 1e300, 0, 1e300
            for step in range(self.table.step_count):
                if self.seconds[step]:
                    rate = self.sums[4 * step + quantity] / self.seconds[step]
                    least, most = min(least, rate), max(most, rate)
                    floor = min(floor, self.floors[2 * step + quantity] / self.seconds[step])
            if most - least >= max(floor, least / 5):
                return True
        return False

    cdef int report(self, const Item* items, size_t count, Address value, int length) except -1:
        cdef const Row* row = &self.table.rows[items[0].row]
        cdef size_t steps = self.table.step_count, at
        series = [[self.sums[4 * at + place] for at in range(steps)] for place in range(4)]
        if self.field != PAIR:
            shared = <object>value.high << 64 | value.low  # The values may share bits after their prefix too.
            self.found.append((shared >> 128 - length << 128 - length, length, series))
            return 0
        ends = <object>row.words[1] << 64 | row.words[2], <object>row.words[3] << 64 | row.words[4]
        self.found.append((row.words[0] >> IPV6_BIT & 1, ends, series))
        for at in range(count):
            self.table.rows[items[at].row].words[0] |= <uint64_t>len(self.found) << TRANSFER_BIT
        return 0


cdef list searched(Table table, list patterns, int field, int shortest, list floors, list seconds):
    cdef Patterns wanted = patterns_of(patterns)
    cdef Search search = Search()
    cdef size_t steps = table.step_count, count = 0, number, at
    cdef const Row* row
    cdef Item* item
    search.items = <Item*>PyMem_Malloc((table.count + 1) * sizeof(Item))
    search.sums = <double*>PyMem_Malloc((7 * steps + 1) * sizeof(double))
    if not search.items or not search.sums:
        raise MemoryError
    if <size_t>len(floors) != steps or seconds and len(seconds) != len(floors):
        raise ValueError("each step needs its floors and its length")
    search.table, search.field, search.shortest, search.found = table, field, shortest, []
    search.floors, search.seconds = search.sums + 4 * steps, search.sums + 6 * steps if seconds else NULL
    for at in range(steps):
        search.floors[2 * at], search.floors[2 * at + 1] = floors[at]
        if seconds:
            search.seconds[at] = seconds[at]
    for number in range(table.segment_count):
        for at in range(table.segments[number].first, table.segments[number].end):
            row, item = &table.rows[at], &search.items[count]
            if matches(&wanted, row):
                item.value, item.step, item.row = value_of(row, field), table.segments[number].step, at
                item.sums[0], item.sums[1] = row.amounts[0], row.amounts[1]
                item.sums[2], item.sums[3] = row.variances[0], row.variances[1]
                count += 1
    if count:
        search.visit(search.items, count)
    return search.found


def changing_prefixes(Table table not None, list patterns not None, int field, int shortest, list floors not None,
                      list seconds not None):
    """For each, its value at the top of 128 bits, its length, and its series, in which segments are added up.

    `floors` has for each step the bytes and the packets that are heavy, and `seconds` how long it was counted. Without
    any `seconds`, the steady ones are found too.
    """
    if not 0 <= field < PAIR:
        raise ValueError("there is no such field")
    return searched(table, patterns, field, shortest, floors, seconds)


def changing_pairs(Table table not None, list floors not None, list seconds not None):
    """For each pair of hosts, whether it is of IPv6, both addresses and its series. Call it once for a table.

    It numbers their rows from 1, as transfers.
    """
    return searched(table, [(0, 0)], PAIR, 128, floors, seconds)
