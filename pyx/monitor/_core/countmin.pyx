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
from libc.stdint cimport UINT32_MAX, uint64_t

from .hashing cimport FOR_ROWS, hash_at, row_hash, row_multipliers, scale, stream_for
from .machine cimport BATCH, flat_void
from .vector cimport vector_void, vectors_enabled

COUNTER_BYTES = sizeof(uint32_t)
GROUP_BYTES = sizeof(Columns)
SATURATED = UINT32_MAX


cdef struct Updates:
    const Hashes* hashes
    const uint32_t* weights
    const uint8_t* groups
    Py_ssize_t count


cdef struct Places:
    uint32_t starts[BATCH]
    uint32_t widths[BATCH]
    uint32_t columns[MAX_DEPTH][BATCH]


cdef inline uint32_t column_in(Columns columns, Hash key_hash, Hash multipliers) noexcept nogil:
    return columns.start + scale(row_hash(key_hash, multipliers), columns.width)


cdef inline uint32_t raised(uint32_t counter, uint32_t weight) noexcept nogil:
    return min(<uint64_t>counter + weight, <uint64_t>UINT32_MAX)


cdef inline void find_columns(const Rows* rows, Updates updates, int depth, Places* places) noexcept nogil:
    cdef Hash multipliers
    cdef Py_ssize_t i
    cdef int row
    for i in range(updates.count):
        places.starts[i] = rows.groups[updates.groups[i]].start
        places.widths[i] = rows.groups[updates.groups[i]].width
    for row in range(depth):
        multipliers = rows.multipliers[row]
        for i in range(updates.count):
            places.columns[row][i] = column_in(Columns(places.starts[i], places.widths[i]),
                                               hash_at(updates.hashes, i), multipliers)


cdef inline void add_plainly(const Rows* rows, Updates updates, int depth, const Places* places) noexcept nogil:
    cdef uint32_t* counters
    cdef Py_ssize_t i
    cdef int row
    for row in range(depth):
        counters = rows.counters + row * rows.width
        for i in range(updates.count):
            counters[places.columns[row][i]] = raised(counters[places.columns[row][i]], updates.weights[i])


cdef inline void add_conservatively(const Rows* rows, Updates updates, int depth,
                                    const Places* places) noexcept nogil:
    cdef uint32_t* counters[MAX_DEPTH]
    cdef uint32_t values[MAX_DEPTH]
    cdef uint32_t least
    cdef Py_ssize_t i
    cdef int row
    for i in range(updates.count):
        least = UINT32_MAX
        for row in range(depth):
            counters[row] = rows.counters + row * rows.width + places.columns[row][i]
            values[row] = counters[row][0]
            least = min(least, values[row])
        least = raised(least, updates.weights[i])
        for row in range(depth):
            counters[row][0] = max(least, values[row])


cdef inline void add_all(const Rows* rows, Updates updates, int depth, bint conservative) noexcept nogil:
    cdef Places places
    find_columns(rows, updates, depth, &places)
    if not conservative:
        add_plainly(rows, updates, depth, &places)
    elif depth == 2:  # a constant depth unrolls the loops over rows
        add_conservatively(rows, updates, 2, &places)
    elif depth == 3:
        add_conservatively(rows, updates, 3, &places)
    elif depth == 4:
        add_conservatively(rows, updates, 4, &places)
    else:
        add_conservatively(rows, updates, depth, &places)


cdef vector_void add_vector(const Rows* rows, Updates updates, int depth, bint conservative) noexcept nogil:
    add_all(rows, updates, depth, conservative)


cdef flat_void add_portable(const Rows* rows, Updates updates, int depth, bint conservative) noexcept nogil:
    add_all(rows, updates, depth, conservative)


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
            self.rows.multipliers[row] = row_multipliers(&state)
        self.vector = vectors_enabled()

    cdef void add(self, const Hashes* hashes, const uint32_t* weights, const uint8_t* groups,
                  Py_ssize_t count) noexcept nogil:
        """At most BATCH keys."""
        if self.vector:
            add_vector(&self.rows, Updates(hashes, weights, groups, count), self.depth, self.conservative)
        else:
            add_portable(&self.rows, Updates(hashes, weights, groups, count), self.depth, self.conservative)

    cdef uint32_t estimate(self, Hash key_hash, Py_ssize_t group) noexcept nogil:
        cdef uint32_t least = UINT32_MAX, column
        cdef int row
        for row in range(self.depth):
            column = column_in(self.rows.groups[group], key_hash, self.rows.multipliers[row])
            least = min(least, self.rows.counters[row * self.rows.width + column])
        return least

    @property
    def widths(self):
        return [self.rows.groups[group].width for group in range(self.group_count)]
