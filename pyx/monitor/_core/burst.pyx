"""A batch of arrivals at the Double-Anonymous sketch, with the result of settle() on each in turn.

Nearly every arrival is a hit or a refusal, in an order that no CPU predicts. So loops without branches,
which the compiler turns into vector code, first work out both updates for each arrival, one of them zero.
The last loop only adds, and hands to settle() the few arrivals whose outcome is not certain.
"""

from libc.stdint cimport INT32_MAX, UINT32_MAX, int32_t, uint16_t, uint64_t

from .admission cimport settle
from .cells cimport (BASIC, FLOOR_SHIFT, FLOW_CELL_BYTES, FLOW_KEY_AT, LONG_FORM, SLOTS, Arrival, first_choices,
                     second_after, tag_of)
from .countpart cimport NEIGHBOURS, rounding_for, sign_for
from .flowkey cimport HEAD_BYTES, IPV4_KEY_BYTES, whole_key
from .hashing cimport coin_at, hash_at, row_hash
from .machine cimport (BATCH, add_overflows, flat_void, load32, load64, prefetch, store32, store64, trailing_zeros,
                       unlikely)
from .vector cimport at_most, match_portable, match_vector, same_bytes, scale_each, vector_void


cdef enum:
    LONG_HIT = 1 << 16  # the rest of the key is still to be compared
    UNSURE = 1 << 17
    AHEAD = 48  # steps between a prefetch and its use
    ADMISSIONS_AHEAD = 3  # more at once overflow the CPU's queue of misses, which drops them
    CACHED_BUCKETS = 8192  # of a larger sketch not even the tags stay in a core's own cache
    NO_SLOT = 2 * SLOTS
    HEAVY = 1 << 30  # below this, a weight plus a floor or a rounding fits 31 bits


cdef struct Steps:
    uint32_t firsts[BATCH]  # the index of the first cell in each candidate bucket
    uint32_t seconds[BATCH]
    uint32_t tags[BATCH]
    uint32_t slots[BATCH]  # of the first matching tag in the two buckets
    # The update that does not apply adds 0 to one of the first few places. Always the same would make a long chain.
    uint32_t cells[BATCH + AHEAD]  # where a hit adds
    uint32_t gains[BATCH][2]  # its weight, and the other quantity
    uint32_t columns[BATCH + AHEAD]  # where a refusal adds
    int32_t units[BATCH]
    uint32_t doubts[BATCH]  # a bit for each byte of the key that must equal the cell's, and the flags above


cdef inline void match_tags(const Sketch* sketch, Arrivals arrivals, Steps* steps, bint vector) noexcept nogil:
    cdef const uint16_t* tags = sketch.tags
    cdef uint32_t matches, choices = first_choices(sketch), half = sketch.buckets >> 1
    cdef Py_ssize_t i
    scale_each(steps.firsts, arrivals.hashes.high, &choices, 0, arrivals.count, vector)
    scale_each(steps.seconds, arrivals.hashes.low, &half, 0, arrivals.count, vector)
    for i in range(arrivals.count):
        steps.seconds[i] = second_after(sketch, steps.firsts[i], steps.seconds[i]) * SLOTS
        steps.firsts[i] *= SLOTS
        steps.tags[i] = tag_of(hash_at(arrivals.hashes, i), arrivals.forms[i])
    if sketch.buckets > CACHED_BUCKETS:
        for i in range(arrivals.count):
            prefetch(tags + steps.firsts[i])
            prefetch(tags + steps.seconds[i])
    for i in range(arrivals.count):
        if vector:
            matches = match_vector(tags + steps.firsts[i], tags + steps.seconds[i], steps.tags[i])
        else:
            matches = match_portable(tags + steps.firsts[i], tags + steps.seconds[i], steps.tags[i])
        steps.slots[i] = trailing_zeros(matches | 1 << NO_SLOT)


cdef inline void plan_refusals(const Sketch* sketch, Arrivals arrivals, Steps* steps, bint rounds,
                               bint vector) noexcept nogil:
    """As if no arrival were a hit."""
    cdef uint32_t shift = sketch.count_part.shift & 31, width = sketch.count_part.width
    cdef uint32_t position = sketch.position - 1U
    cdef int32_t units, sign
    cdef Py_ssize_t i
    for i in range(arrivals.count):
        units, position = arrivals.weights[i] % HEAVY, position + 1U
        if rounds:
            units = (<uint32_t>units + rounding_for(&sketch.count_part, coin_at(sketch.rounding_coins, position))
                     >> shift & INT32_MAX)
        sign = sign_for(&sketch.count_part, hash_at(arrivals.hashes, i))
        steps.units[i] = (units ^ sign) - sign
        steps.columns[i] = row_hash(hash_at(arrivals.hashes, i), sketch.count_part.multipliers)
    scale_each(steps.columns, steps.columns, &width, 0, arrivals.count, vector)


cdef inline void doubt_refusals(const Sketch* sketch, Arrivals arrivals, Steps* steps) noexcept nogil:
    """A refusal is certain if the coin loses even to the lowest floor of any bucket. This is loses_to() in floats,
    which are quicker as vectors, with a margin that their rounding cannot cross."""
    cdef int32_t floor = sketch.lowest_floor, weight
    cdef uint32_t never_sure = floor == 0 or sketch.count_part.shift > 30, position = sketch.position - 1U
    cdef float coin, whole = (1 << 24) * 1.001
    cdef Py_ssize_t i
    for i in range(arrivals.count):
        weight, position = arrivals.weights[i] % HEAVY, position + 1U
        coin = <int32_t>(coin_at(sketch.admission_coins, position) >> 8)
        steps.doubts[i] = UNSURE * ((coin * <float>(floor + weight) < whole * <float>weight)
                                    | (arrivals.weights[i] >= HEAVY) | never_sure)


cdef inline void plan_hits(const Sketch* sketch, Arrivals arrivals, Steps* steps) noexcept nogil:
    """Where a tag matched, takes back the refusal."""
    cdef uint32_t key_bits = (1U << sketch.layout.key_bytes) - 1
    cdef uint32_t long_form = LONG_FORM if sketch.layout.flows else 0
    cdef uint32_t spare_columns = 7 if sketch.count_part.width >= 8 else 0
    cdef uint32_t hit, slot, first, second, turn = 0
    cdef Py_ssize_t i
    for i in range(arrivals.count):
        slot, first, second, turn = steps.slots[i], steps.firsts[i], steps.seconds[i], turn + 1U
        hit = slot // NO_SLOT - 1U
        steps.gains[i][0], steps.gains[i][1] = arrivals.weights[i] & hit, arrivals.others[i] & hit
        steps.cells[i] = (first + slot if slot < SLOTS else second + slot - SLOTS) & hit | turn % SLOTS & ~hit
        steps.units[i] &= ~hit
        steps.columns[i] = turn & spare_columns & hit | steps.columns[i] & ~hit
        steps.doubts[i] = (key_bits | (steps.tags[i] % 4 == long_form) * LONG_HIT) & hit | steps.doubts[i] & ~hit


cdef inline const uint8_t* tail_of_flow(const uint8_t* cells, size_t index) noexcept nogil:
    cdef size_t link = cells[index * FLOW_CELL_BYTES + FLOW_KEY_AT + IPV4_KEY_BYTES] % SLOTS
    return cells + (index - index % SLOTS + link) * FLOW_CELL_BYTES


cdef inline void check_tails(const uint8_t* cells, const Packets* packets, Steps* steps, bint vector) noexcept nogil:
    """Lifts LONG_HIT from the steps whose key also matches in its second cell."""
    cdef const uint8_t* tails[BATCH]
    cdef const uint8_t* rest
    cdef Py_ssize_t count = packets.long_count, i
    cdef uint32_t same
    for i in range(count):
        tails[i] = tail_of_flow(cells, steps.cells[packets.long_owners[i]])
    for i in range(count):
        rest = &packets.long_keys[i][IPV4_KEY_BYTES]
        same = same_bytes(tails[i], rest, vector) & same_bytes(tails[i] + 8, rest + 8, vector)
        steps.doubts[packets.long_owners[i]] &= ~(same + 1 & LONG_HIT)  # only 16 ones carry into that bit


cdef inline Arrival arrival_at(const Sketch* sketch, const Arrivals* arrivals, Py_ssize_t i) noexcept nogil:
    cdef Arrival arrival
    arrival.key = whole_key(arrivals.flows, i) if arrivals.flows else arrivals.keys + i * <size_t>HEAD_BYTES
    arrival.form = arrivals.forms[i]
    arrival.weight, arrival.other = arrivals.weights[i], arrivals.others[i]
    arrival.key_hash = hash_at(arrivals.hashes, i)
    arrival.position = sketch.position + i
    return arrival


cdef inline void settle_step(Sketch* sketch, const Arrivals* arrivals, Steps* steps,
                             Py_ssize_t i) noexcept nogil:
    """Takes the full path, and sends there too the later arrivals whose steps that may have outdated."""
    cdef Arrival arrival = arrival_at(sketch, arrivals, i)
    cdef uint32_t shift = sketch.count_part.shift
    cdef Py_ssize_t admitted = settle(sketch, &arrival), later
    cdef uint32_t start = admitted - admitted % SLOTS
    if unlikely(sketch.count_part.shift != shift):
        for later in range(i + 1, arrivals.count):
            steps.doubts[later] = UNSURE
    elif admitted >= 0:
        # Whole vectors, with no odd end: marks on earlier or unused steps do nothing.
        for later in range(i - i % 8, (arrivals.count + 7) // 8 * 8):
            steps.doubts[later] |= UNSURE * ((steps.firsts[later] == start) | (steps.seconds[later] == start))


cdef inline Py_ssize_t take_sure_steps(uint8_t* cells, int32_t* counters, size_t cell_bytes, const uint8_t* keys,
                                       const Steps* steps, Py_ssize_t start, Py_ssize_t end, bint flows,
                                       bint vector) noexcept nogil:
    """Stops at the first step that is not certain. Cells are for flows, or have 32-bit counts."""
    cdef uint8_t* cell
    cdef const uint8_t* key
    cdef int32_t total
    cdef Py_ssize_t i
    for i in range(start, end):
        if flows:
            prefetch(cells + steps.cells[i + AHEAD] * cell_bytes)
            prefetch(counters + steps.columns[i + AHEAD])
        cell, key = cells + steps.cells[i] * cell_bytes, keys + i * <size_t>HEAD_BYTES
        if unlikely(steps.doubts[i] & ~same_bytes(cell + (<int>FLOW_KEY_AT if flows else 4), key, vector)):
            return i
        if unlikely(add_overflows(counters[steps.columns[i]], steps.units[i], &total) or total < -INT32_MAX):
            return i
        if flows:
            store64(cell, load64(cell) + steps.gains[i][0])
            store64(cell + 8, load64(cell + 8) + steps.gains[i][1])
        elif unlikely(load32(cell) + steps.gains[i][0] < steps.gains[i][0]):
            return i
        else:
            store32(cell, load32(cell) + steps.gains[i][0])
        counters[steps.columns[i]] = total
    return end


cdef inline void prefetch_admission(const Sketch* sketch, const Steps* steps, Py_ssize_t i,
                                    size_t cell_bytes) noexcept nogil:
    """What settle() may need: both buckets whole, and the counters that give a reading its margin."""
    cdef size_t start, line
    cdef int which
    for which in range(2):
        start = steps.seconds[i] if which else steps.firsts[i]
        prefetch(sketch.floors + start // SLOTS)
        prefetch(sketch.frozen + start)
        for line in range(SLOTS * cell_bytes // 64):
            prefetch(sketch.cells + start * cell_bytes + 64 * line)
    for line in range(1, <size_t>NEIGHBOURS // 16 + 1):
        prefetch(<const void*>(<size_t>(sketch.count_part.counters + steps.columns[i]) + 64 * line))


cdef inline Py_ssize_t list_unsure(Steps* steps, Py_ssize_t count, uint8_t* unsure, bint vector) noexcept nogil:
    cdef uint32_t least[64]
    cdef Py_ssize_t listed = 0, start = 0, i
    cdef uint64_t found
    for i in range(64):
        least[i] = UNSURE
    for i in range(count, (count + 63) // 64 * 64):
        steps.doubts[i] = 0
    while start < count:
        found = at_most(least, &steps.doubts[start], vector)
        while found:
            unsure[listed] = start + trailing_zeros(found)
            listed += 1
            found &= found - 1
        start += 64
    return listed


cdef inline void take_steps(Sketch* sketch, const Arrivals* arrivals, Steps* steps, bint flows,
                            bint vector) noexcept nogil:
    cdef size_t cell_bytes = FLOW_CELL_BYTES if flows else sketch.layout.cell_bytes
    cdef uint8_t unsure[BATCH]
    cdef Py_ssize_t unsure_count = 0, fetched = 0, settled = 0, i
    if flows or sketch.buckets > CACHED_BUCKETS:  # reading packets pushes even a small sketch out of the cache
        unsure_count = list_unsure(steps, arrivals.count, unsure, vector)
    for i in range(AHEAD if flows else 0):
        steps.cells[arrivals.count + i] = steps.columns[arrivals.count + i] = 0
        prefetch(sketch.cells + steps.cells[i] * cell_bytes)
        prefetch(sketch.count_part.counters + steps.columns[i])
    i = -1
    while True:
        while fetched < min(settled + ADMISSIONS_AHEAD, unsure_count):
            prefetch_admission(sketch, steps, unsure[fetched], cell_bytes)
            fetched += 1
        i = take_sure_steps(sketch.cells, sketch.count_part.counters, cell_bytes, arrivals.keys, steps, i + 1,
                            arrivals.count, flows, vector)
        if i == arrivals.count:
            return
        settle_step(sketch, arrivals, steps, i)
        settled += 1


cdef inline void raise_lowest_floor(Sketch* sketch) noexcept nogil:
    """Floors only rise, so an old minimum stays valid. It is sought anew once enough of them have moved."""
    cdef uint32_t lowest = UINT32_MAX
    cdef size_t bucket
    if sketch.floors_set > sketch.buckets // 8:
        for bucket in range(sketch.buckets):
            lowest = min(lowest, sketch.floors[bucket])
        sketch.lowest_floor, sketch.floors_set = lowest >> FLOOR_SHIFT, 0


cdef inline void add_all(Sketch* sketch, const Arrivals* arrivals, bint vector) noexcept nogil:
    cdef Steps steps
    raise_lowest_floor(sketch)
    cdef Sketch unaliased = sketch[0]
    match_tags(&unaliased, arrivals[0], &steps, vector)
    if unaliased.count_part.shift:
        plan_refusals(&unaliased, arrivals[0], &steps, True, vector)
    else:
        plan_refusals(&unaliased, arrivals[0], &steps, False, vector)
    doubt_refusals(&unaliased, arrivals[0], &steps)
    plan_hits(&unaliased, arrivals[0], &steps)
    if sketch.layout.flows:
        check_tails(unaliased.cells, arrivals.flows, &steps, vector)
        take_steps(sketch, arrivals, &steps, True, vector)
    else:
        take_steps(sketch, arrivals, &steps, False, vector)


cdef vector_void add_vector(Sketch* sketch, const Arrivals* arrivals) noexcept nogil:
    add_all(sketch, arrivals, True)


cdef flat_void add_portable(Sketch* sketch, const Arrivals* arrivals) noexcept nogil:
    add_all(sketch, arrivals, False)


cdef inline bint has_shortcuts(const Sketch* sketch) noexcept nogil:
    if sketch.version == BASIC or sketch.count_part.subtracts_mean:
        return False
    return sketch.layout.flows or sketch.layout.count_bytes == 4 and sketch.layout.key_bytes <= HEAD_BYTES


cdef void add_burst(Sketch* sketch, const Arrivals* arrivals) noexcept nogil:
    cdef Arrival arrival
    cdef Py_ssize_t i
    if not has_shortcuts(sketch):
        for i in range(arrivals.count):
            arrival = arrival_at(sketch, arrivals, i)
            settle(sketch, &arrival)
    elif sketch.count_part.vector:
        add_vector(sketch, arrivals)
    else:
        add_portable(sketch, arrivals)
    sketch.position += arrivals.count
