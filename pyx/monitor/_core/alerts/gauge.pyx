"""One rule's heaviest keys in one tick, in a fixed number of cells.

It gets a sample of the traffic, in which 750 packets make the threshold. A key without a cell takes over
the weakest of eight by randomized admission, and only what comes after that counts. So a flood of new keys can make a
reading a little low, and never high. A key that is near its threshold keeps its cell from tick to tick.

On a busy link a gauge dozes while no key is large enough to be listed: it takes a much smaller sample, until one is.
"""

cimport cython
from libc.math cimport log
from libc.string cimport memcpy, memset

from ..base.hashing cimport hash_bytes, scale, secrets_from, split_mix
from ..base.machine cimport LINE, trailing_zeros
from ..decode.batch cimport key_bytes_of
from ..merge.grouping cimport Group
from ..sketch.pair_entries cimport mixed
from ..sketch.sample_entries cimport LARGEST_ENTRY_BYTES, write_entry


cdef extern from *:
    int ones_in "__builtin_popcountll" (uint64_t word) nogil


cdef enum:
    SAMPLES_AT_THRESHOLD = 750
    PEERS_AT_THRESHOLD = 300
    NEAR = 16  # A key is near once it has this fraction of its threshold.
    MOST_LISTED = 48
    SAMPLES_TO_WAKE = 8
    BUSY_SAMPLES = 1500  # With fewer in a tick, dozing would save little.

QUANTITY_NAMES = ("bytes", "packets", "peers")
PEER_BITS = 64 * PEER_WORDS
FEWEST_GAUGE_BYTES = 12 << 10


cdef inline bint are_equal(const PaddedKey* one, const PaddedKey* other) noexcept nogil:
    cdef uint64_t different = one.size ^ other.size
    cdef size_t at
    for at in range((<size_t>other.size + 7) // 8):
        different |= one.words[at] ^ other.words[at]
    return not different


@cython.final
cdef class Gauge:
    def __cinit__(self, Arena arena not None, size_t size_bytes, Grouping grouping not None, str quantity,
                  double threshold, double least_listed, uint64_t seed):
        """It takes one block of that size. A reading has only the keys with at least `least_listed`."""
        if size_bytes < FEWEST_GAUGE_BYTES or not threshold > 0:
            raise ValueError("a gauge needs more room, or a threshold")
        self.arena, self.grouping, self.quantity = arena, grouping, QUANTITY_NAMES.index(quantity)
        self.threshold, self.least_listed, self.secrets, self.dice = threshold, least_listed, secrets_from(seed), seed
        self.unit = max(threshold / <int>(PEERS_AT_THRESHOLD if self.quantity == PEERS else SAMPLES_AT_THRESHOLD), 1.0)
        self.present_unit = self.unit
        cdef size_t bits_bytes = 8 * PEER_WORDS * (self.quantity == PEERS)
        self.bucket_count = size_bytes * 2 // 3 // (sizeof(Bucket) + WAYS * (sizeof(Cell) + bits_bytes))
        self.buckets = <Bucket*>arena.take(size_bytes - size_bytes % LINE)
        self.cells = <Cell*>(self.buckets + self.bucket_count)
        self.peer_bits = <uint64_t*>(self.cells + WAYS * self.bucket_count)
        self.witnesses = <Witness*>(<uint8_t*>self.peer_bits + WAYS * self.bucket_count * bits_bytes)
        self.most_witnesses = (<uint8_t*>self.buckets + size_bytes - size_bytes % LINE
                               - <uint8_t*>self.witnesses) // sizeof(Witness)

    def end_tick(self):
        """Gives the readings of the heaviest keys, and the highest rate that it had no room to list.

        A reading is the key, its bytes, its packets, the variance of what is judged, the mean seconds that its records
        lasted, the share of them that a second has, the bits of its peers, and some of its traffic as entries of a
        flow sample. Long records are large and short ones fast, so half of the list goes by each.
        """
        cdef size_t cell_count = WAYS * self.bucket_count, at
        cdef double amount
        listed = []
        for at in range(cell_count):
            amount = self.amount_at(at) if self.buckets[at // WAYS].tags[at % WAYS] else 0
            if amount and amount >= self.least_listed:
                listed.append((-amount * self.share_at(at), -amount, at))
            self.buckets[at // WAYS].strengths[at % WAYS] = amount if amount * <int>NEAR >= self.threshold else 0
        listed.sort()
        cdef Py_ssize_t most = min(<size_t>MOST_LISTED, cell_count // 2)
        rest = sorted([(size, rate, at) for rate, size, at in listed[most // 2:]])
        readings = [self.reading_at(at) for _, _, at in listed[:most // 2] + rest[:most - most // 2]]
        for at in range(cell_count):
            self.cells[at].amounts[0] = self.cells[at].amounts[1] = 0
            self.cells[at].judged = self.cells[at].variance = self.cells[at].lasting = self.cells[at].rate = 0
            if not self.buckets[at // WAYS].strengths[at % WAYS]:
                self.buckets[at // WAYS].tags[at % WAYS] = 0
        memset(self.peer_bits, 0, <uint8_t*>self.witnesses - <uint8_t*>self.peer_bits)
        is_dozing = not listed and self.offered > <int>BUSY_SAMPLES * self.unit
        self.present_unit = max(self.least_listed / <int>SAMPLES_TO_WAKE * is_dozing, self.unit)
        self.witnessed, self.offered, self.is_roused = 0, 0, False
        return readings, max([-rate for _, rate, _ in rest[most - most // 2:]], default=0.0)

    cdef void add(self, const Sample* sample) noexcept nogil:
        cdef Group groups[2]
        cdef const Traffic* traffic = &sample.traffic
        cdef double own = 1 if self.quantity == PEERS else traffic.packets if self.quantity else traffic.bytes
        cdef double weight = max(own, self.present_unit), more = weight / own
        cdef double packets = traffic.packets
        cdef uint32_t bit = mixed(sample.pair_hash + 1) % (64 * PEER_WORDS)
        cdef uint64_t* word
        cdef Bucket* bucket
        cdef Cell* cell
        cdef Py_ssize_t at
        cdef int i
        self.offered += self.present_unit
        for i in range(self.grouping.groups_of(traffic, sample.labels, groups)):
            at = self.cell_for(&groups[i].key, weight)
            if at < 0:
                continue
            bucket, cell = &self.buckets[at // WAYS], &self.cells[at]
            cell.amounts[0] += traffic.bytes * more
            cell.amounts[1] += packets * more
            if self.quantity == PEERS:
                word = &self.peer_bits[PEER_WORDS * at + bit // 64]
                if word[0] >> bit % 64 & 1:
                    continue
                word[0] |= 1ULL << bit % 64
            else:
                cell.variance += weight * (weight - own + (sample.sampling_rate - 1) * own / max(packets, 1.0))
            cell.judged += weight
            cell.lasting += weight * sample.seconds
            cell.rate += weight / sample.seconds if sample.seconds > 1 else weight
            self.is_roused |= cell.judged >= self.least_listed
            bucket.strengths[at % WAYS] += weight
            if bucket.strengths[at % WAYS] * <int>NEAR >= self.threshold:
                self.witness(traffic, bucket.tags[at % WAYS], more)

    cdef void end_batch(self) noexcept nogil:
        """Each bit of a key's peers stands for one unit, so they start anew when it wakes."""
        if self.is_roused and self.present_unit != self.unit:
            self.present_unit = self.unit
            memset(self.peer_bits, 0, <uint8_t*>self.witnesses - <uint8_t*>self.peer_bits)

    cdef Py_ssize_t cell_for(self, const PaddedKey* key, double weight) noexcept nogil:
        """It is -1 if the key has none and wins none."""
        cdef uint64_t key_hash = hash_bytes(&self.secrets, <const uint8_t*>key.words, key.size, key.size)
        cdef size_t first = WAYS * scale(key_hash >> 32, self.bucket_count)
        cdef int way, weakest = 0, same = 0
        cdef Bucket* bucket = &self.buckets[first // WAYS]
        cdef uint32_t tag = key_hash | 1
        cdef float least = bucket.strengths[0]
        for way in range(WAYS):  # No CPU could predict a branch in here.
            same |= (bucket.tags[way] == tag) << way
            least = min(least, bucket.strengths[way])
        if same and are_equal(&self.cells[first + trailing_zeros(same)].key, key):
            return first + trailing_zeros(same)
        if <uint32_t>(split_mix(&self.dice) >> 32) * (least + weight) >= weight * 4294967296.0:
            return -1
        while bucket.strengths[weakest] != least:
            weakest += 1
        weakest = trailing_zeros(same) if same else weakest  # A bucket never has one tag twice.
        bucket.tags[weakest] = tag
        memset(&self.cells[first + weakest], 0, sizeof(Cell))
        self.cells[first + weakest].key = key[0]
        if self.quantity == PEERS:
            memset(&self.peer_bits[PEER_WORDS * (first + weakest)], 0, 8 * PEER_WORDS)
        return first + weakest

    cdef void witness(self, const Traffic* traffic, uint32_t tag, double more) noexcept nogil:
        """All that come have the same chance to be kept."""
        cdef size_t at = self.witnessed
        self.witnessed += 1
        if at >= self.most_witnesses:
            at = scale(split_mix(&self.dice) >> 32, self.witnessed)
        if at < self.most_witnesses:
            memcpy(self.witnesses[at].key, traffic.key, key_bytes_of(traffic.form))
            self.witnesses[at].form, self.witnesses[at].tag = traffic.form, tag
            self.witnesses[at].amounts[0], self.witnesses[at].amounts[1] = traffic.bytes * more, traffic.packets * more

    cdef double amount_at(self, size_t at) noexcept:
        cdef double bits = 64 * PEER_WORDS, ones = 0
        cdef int word
        if self.quantity != PEERS:
            return self.cells[at].amounts[<int>self.quantity]
        for word in range(PEER_WORDS):
            ones += ones_in(self.peer_bits[PEER_WORDS * at + word])
        return -self.unit * bits * log(1 - min(ones, bits - 0.5) / bits)

    cdef double share_at(self, size_t at) noexcept:
        return 1 if self.quantity == PEERS else self.cells[at].rate / self.cells[at].judged

    cdef tuple reading_at(self, size_t at):
        cdef const Cell* cell = &self.cells[at]
        cdef uint8_t entry[LARGEST_ENTRY_BYTES]
        cdef const Witness* one
        cdef Traffic traffic
        cdef size_t number
        entries, peer_bits = [], b""
        for number in range(min(self.witnessed, self.most_witnesses)):
            one = &self.witnesses[number]
            if one.tag == self.buckets[at // WAYS].tags[at % WAYS]:
                traffic = Traffic(&one.key[0], <uint64_t>min(one.amounts[0], 1e18),
                                  <uint64_t>min(max(one.amounts[1], 1), 1e18), one.form, 0)
                entries.append(entry[:write_entry(entry, &traffic)])
        if self.quantity == PEERS:
            peer_bits = (<const uint8_t*>&self.peer_bits[PEER_WORDS * at])[:8 * PEER_WORDS]
        return ((<const uint8_t*>cell.key.words)[:cell.key.size], cell.amounts[0], cell.amounts[1], cell.variance,
                cell.lasting / cell.judged, self.share_at(at), peer_bits, b"".join(entries))
