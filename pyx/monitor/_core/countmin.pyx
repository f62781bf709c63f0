"""Count-Min, with a range of columns for each group of keys (Fair-Count-Min).

Layout: `depth` rows of `width` uint32 counters. A key has one counter in each row, inside its group's
range, and its estimate is the smallest of them. One group with all the columns is plain Count-Min.

The plain update adds the weight to each counter. The conservative update raises each only as far as the
old estimate plus the weight. Neither underestimates, and with w columns and a total weight of N in the
group, the excess is above e N / w with probability at most e^-depth. Counters stop at 2^32 - 1, which
therefore means "this much or more".

Cormode and Muthukrishnan, Count-Min; Estan and Varghese, conservative update; Shahbazi, Sintos and
Asudeh, Fair-Count-Min.
"""

cimport cython
from libc.stdint cimport UINT32_MAX

from .hashing cimport FOR_ROWS, column_of, split_mix, stream_for
from .machine cimport flat_void

COUNTER_BYTES = sizeof(uint32_t)
GROUP_BYTES = sizeof(Columns)
SATURATED = UINT32_MAX


cdef struct Updates:
    const uint64_t* hashes
    const uint64_t* weights
    const uint8_t* groups
    Py_ssize_t count


cdef inline uint32_t* counter_of(const Rows* rows, int row, Columns columns, uint64_t key_hash) noexcept nogil:
    return (rows.counters + row * rows.width + columns.start
            + column_of(key_hash, rows.multipliers[row], columns.width))


cdef inline uint32_t raised(uint32_t counter, uint64_t weight) noexcept nogil:
    return min(counter + weight, <uint64_t>UINT32_MAX)


cdef inline void add_all(const Rows* rows, Updates updates, int depth, bint conservative) noexcept nogil:
    cdef uint32_t* counters[MAX_DEPTH]
    cdef Columns columns
    cdef uint64_t key_hash, weight
    cdef uint32_t least
    cdef Py_ssize_t i
    cdef int row
    for i in range(updates.count):
        columns, key_hash, weight = rows.groups[updates.groups[i]], updates.hashes[i], updates.weights[i]
        least = UINT32_MAX
        for row in range(depth):
            counters[row] = counter_of(rows, row, columns, key_hash)
            if conservative:
                least = min(least, counters[row][0])
            else:
                counters[row][0] = raised(counters[row][0], weight)
        if conservative:
            least = raised(least, weight)
            for row in range(depth):
                counters[row][0] = max(least, counters[row][0])


cdef inline void add_unrolled(const Rows* rows, Updates updates, int depth, bint conservative) noexcept nogil:
    """Gives the compiler the usual depths as constants."""
    if depth == 2:
        add_all(rows, updates, 2, conservative)
    elif depth == 3:
        add_all(rows, updates, 3, conservative)
    elif depth == 4:
        add_all(rows, updates, 4, conservative)
    elif depth == 5:
        add_all(rows, updates, 5, conservative)
    else:
        add_all(rows, updates, depth, conservative)


cdef flat_void add_plain(const Rows* rows, Updates updates, int depth) noexcept nogil:
    add_unrolled(rows, updates, depth, False)


cdef flat_void add_conservative(const Rows* rows, Updates updates, int depth) noexcept nogil:
    add_unrolled(rows, updates, depth, True)


@cython.final
cdef class CountMinTable:
    def __cinit__(self, Arena arena not None, int depth, widths, bint conservative, uint64_t seed):
        """Takes one block from the arena: GROUP_BYTES a group, and COUNTER_BYTES a counter."""
        if not 1 <= depth <= MAX_DEPTH or not widths or min(widths) < 1 or sum(widths) > UINT32_MAX:
            raise ValueError(f"no Count-Min has depth {depth} and widths {widths}")
        self.arena, self.depth, self.conservative = arena, depth, conservative
        self.group_count = len(widths)
        self.rows.width = sum(widths)
        cdef Columns* groups = <Columns*>arena.take(
            len(widths) * sizeof(Columns) + depth * self.rows.width * sizeof(uint32_t))
        cdef uint32_t start = 0
        for group, width in enumerate(widths):
            groups[group] = Columns(start, width)
            start += width
        self.rows.groups = groups
        self.rows.counters = <uint32_t*>(groups + self.group_count)
        cdef uint64_t state = stream_for(seed, FOR_ROWS)
        for row in range(depth):
            self.rows.multipliers[row] = split_mix(&state) | 1

    cdef void add(self, const uint64_t* hashes, const uint64_t* weights, const uint8_t* groups,
                  Py_ssize_t count) noexcept nogil:
        """Weights are below 2^63."""
        if self.conservative:
            add_conservative(&self.rows, Updates(hashes, weights, groups, count), self.depth)
        else:
            add_plain(&self.rows, Updates(hashes, weights, groups, count), self.depth)

    cdef uint32_t estimate(self, uint64_t key_hash, Py_ssize_t group) noexcept nogil:
        cdef uint32_t least = UINT32_MAX
        cdef int row
        for row in range(self.depth):
            least = min(least, counter_of(&self.rows, row, self.rows.groups[group], key_hash)[0])
        return least

    @property
    def widths(self):
        return [self.rows.groups[group].width for group in range(self.group_count)]
