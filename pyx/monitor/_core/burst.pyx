"""A batch of arrivals at the Double-Anonymous sketch, with the result of settle() on each in turn.

Nearly every arrival is a hit or a refusal, in an order that no CPU predicts. So loops without branches,
which the compiler turns into vector code, first work out both updates for each arrival, one of them zero.
The last loop only adds, and hands to settle() the few arrivals whose outcome is not certain.
"""

from libc.stdint cimport INT32_MAX, UINT32_MAX, int32_t, int64_t, uint16_t, uint64_t

from .admission cimport settle
from .cells cimport (BASIC, FLOOR_SHIFT, FLOW_CELL_BYTES, FLOW_KEY_AT, LONG_FORM, SLOTS, Arrival, first_bucket,
                     second_bucket, tag_of)
from .countpart cimport column_for, rounding_for, sign_for
from .flowkey cimport IPV4_KEY_BYTES
from .hashing cimport Hash, coin_at, hash_at, scale
from .machine cimport BATCH, flat_void, load32, load64, prefetch, store32, store64, trailing_zeros, unlikely
from .vector cimport match_portable, match_vector, vector_void


cdef enum:
    NO_SLOT = 2 * SLOTS
    HEAVY = 1 << 30  # below this, a weight plus a floor or a rounding fits 31 bits


cdef struct Steps:
    uint32_t firsts[BATCH]  # the index of the first cell in each candidate bucket
    uint32_t seconds[BATCH]
    uint32_t tags[BATCH]
    uint32_t slots[BATCH]  # of the first matching tag in the two buckets
    uint32_t hits[BATCH]  # all ones or all zeros
    uint32_t cells[BATCH]  # where a hit adds; 0 for a refusal, which adds nothing there
    uint32_t columns[BATCH]  # where a refusal adds; 0 for a hit
    int32_t units[BATCH]
    uint32_t unsure[BATCH]


cdef inline void match_tags(const Sketch* sketch, Arrivals arrivals, Steps* steps, bint vector) noexcept nogil:
    cdef const uint16_t* tags = sketch.tags
    cdef uint32_t matches
    cdef Py_ssize_t i
    for i in range(arrivals.count):
        steps.firsts[i] = first_bucket(sketch, hash_at(arrivals.hashes, i)) * SLOTS
        steps.seconds[i] = second_bucket(sketch, hash_at(arrivals.hashes, i)) * SLOTS
        steps.tags[i] = tag_of(hash_at(arrivals.hashes, i), arrivals.forms[i])
    for i in range(arrivals.count):
        if vector:
            matches = match_vector(tags + steps.firsts[i], tags + steps.seconds[i], steps.tags[i])
        else:
            matches = match_portable(tags + steps.firsts[i], tags + steps.seconds[i], steps.tags[i])
        steps.slots[i] = trailing_zeros(matches | 1 << NO_SLOT)


cdef inline void plan_steps(const Sketch* sketch, Arrivals arrivals, Steps* steps) noexcept nogil:
    """A refusal is certain if the coin loses even to the lowest floor of any bucket."""
    cdef uint32_t floor = sketch.lowest_floor, shift = sketch.count_part.shift & 31
    cdef uint32_t never_sure = floor == 0 or sketch.count_part.shift > 30
    cdef uint32_t hit, slot, weight, position, first, second
    cdef int32_t units, sign
    cdef Hash key_hash
    cdef Py_ssize_t i
    for i in range(arrivals.count):
        slot, weight, key_hash = steps.slots[i], arrivals.weights[i], hash_at(arrivals.hashes, i)
        first, second, position = steps.firsts[i], steps.seconds[i], sketch.position + <uint32_t>i
        hit = slot // NO_SLOT - 1U
        steps.hits[i] = hit
        steps.cells[i] = (first + slot if slot < SLOTS else second + slot - SLOTS) & hit
        units = (weight % HEAVY + rounding_for(&sketch.count_part, coin_at(sketch.rounding_coins, position))
                 >> shift & INT32_MAX)
        sign = sign_for(&sketch.count_part, key_hash)
        steps.units[i] = (units ^ sign) - sign & ~hit
        steps.columns[i] = column_for(&sketch.count_part, key_hash) & ~hit
        steps.unsure[i] = ~hit & (<uint32_t>(scale(coin_at(sketch.admission_coins, position), floor + weight)
                                             < weight) | weight // HEAVY | never_sure)


cdef inline uint64_t differ(const uint8_t* a, const uint8_t* b, size_t at) noexcept nogil:
    return load64(a + at) ^ load64(b + at)


cdef inline uint64_t flow_differs(const uint8_t* cells, size_t index, const uint8_t* key,
                                  uint8_t form) noexcept nogil:
    cdef const uint8_t* held = cells + index * FLOW_CELL_BYTES + <int>FLOW_KEY_AT
    cdef uint64_t difference = differ(held, key, 0) | differ(held, key, IPV4_KEY_BYTES - 8)
    if unlikely(form == LONG_FORM):
        held = cells + (index - index % SLOTS + held[IPV4_KEY_BYTES] % SLOTS) * FLOW_CELL_BYTES
        key += <int>IPV4_KEY_BYTES
        difference |= differ(held, key, 0) | differ(held, key, 8) | differ(held, key, 16)
    return difference


cdef inline Arrival arrival_at(const Sketch* sketch, const Arrivals* arrivals, Py_ssize_t i) noexcept nogil:
    cdef Arrival arrival
    arrival.key, arrival.form = arrivals.keys + i * arrivals.key_stride, arrivals.forms[i]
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
            steps.unsure[later] = True
    elif admitted >= 0:
        # Whole vectors, with no odd end: marks on earlier or unused steps do nothing.
        for later in range(i - i % 8, (arrivals.count + 7) // 8 * 8):
            steps.unsure[later] |= (steps.firsts[later] == start) | (steps.seconds[later] == start)


cdef inline uint64_t low_bytes(Py_ssize_t count) noexcept nogil:
    return <uint64_t>-1 if count >= 8 else (1ULL << 8 * max(count, 0)) - 1


cdef inline void take_steps(Sketch* sketch, const Arrivals* batch, Steps* steps, bint flows) noexcept nogil:
    """For cells of flows, or else for cells of a 32-bit count and a key of up to 16 bytes."""
    cdef Arrivals arrivals = batch[0]
    cdef const uint8_t* key = arrivals.keys
    cdef uint8_t* cells = sketch.cells
    cdef int32_t* counters = sketch.count_part.counters
    cdef size_t cell_bytes = FLOW_CELL_BYTES if flows else sketch.layout.cell_bytes
    cdef uint64_t first_mask = low_bytes(sketch.layout.key_bytes)
    cdef uint64_t second_mask = low_bytes(<Py_ssize_t>sketch.layout.key_bytes - 8)
    cdef uint8_t* cell
    cdef int32_t* counter
    cdef int64_t total, hit
    cdef uint64_t count, doubt
    cdef Py_ssize_t i
    if flows:
        for i in range(arrivals.count):
            prefetch(cells + steps.cells[i] * cell_bytes)
            prefetch(counters + steps.columns[i])
    for i in range(arrivals.count):
        cell, counter = cells + steps.cells[i] * cell_bytes, counters + steps.columns[i]
        hit, total = <int32_t>steps.hits[i], <int64_t>counter[0] + steps.units[i]
        count = (load64(cell) if flows else load32(cell)) + (arrivals.weights[i] & hit)
        if flows:
            doubt = flow_differs(cells, steps.cells[i], key, arrivals.forms[i])
        else:
            doubt = differ(cell + 4, key, 0) & first_mask | differ(cell + 4, key, 8) & second_mask | count >> 32
        if unlikely((doubt & hit | steps.unsure[i]) != 0 or not -INT32_MAX <= total <= INT32_MAX):
            settle_step(sketch, batch, steps, i)
        elif flows:
            counter[0] = total
            store64(cell, count)
            store64(cell + 8, load64(cell + 8) + (arrivals.others[i] & hit))
        else:
            counter[0] = total
            store32(cell, count)
        key += arrivals.key_stride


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
    plan_steps(&unaliased, arrivals[0], &steps)
    if sketch.layout.flows:
        take_steps(sketch, arrivals, &steps, True)
    else:
        take_steps(sketch, arrivals, &steps, False)


cdef vector_void add_vector(Sketch* sketch, const Arrivals* arrivals) noexcept nogil:
    add_all(sketch, arrivals, True)


cdef flat_void add_portable(Sketch* sketch, const Arrivals* arrivals) noexcept nogil:
    add_all(sketch, arrivals, False)


cdef inline bint has_shortcuts(const Sketch* sketch) noexcept nogil:
    if sketch.version == BASIC or sketch.count_part.subtracts_mean:
        return False
    return sketch.layout.flows or sketch.layout.count_bytes == 4 and sketch.layout.key_bytes <= 16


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
