from libc.stdint cimport uint8_t, uint32_t, uint64_t

from ..base.arena cimport Arena
from ..base.hashing cimport Secrets
from ..decode.batch cimport IPV6_KEY_BYTES
from ..merge.candidates cimport PaddedKey
from ..merge.grouping cimport Grouping, Labels
from ..sketch.sample_entries cimport Traffic


cdef enum:
    WAYS = 8
    PEER_WORDS = 16

cdef enum Quantity:
    BYTES, PACKETS, PEERS, QUANTITIES


cdef struct Bucket:
    uint32_t tags[WAYS]  # A free cell's is 0.
    float strengths[WAYS]  # This is what a cell has counted, plus what it had to beat. It only decides who stays.


cdef struct Cell:
    PaddedKey key
    double amounts[2]  # These are the bytes and the packets since the key came in.
    double judged, variance  # These are of the rule's quantity.
    double lasting, rate  # These add up what is judged of each record, times and over the seconds that it lasted.


cdef struct Witness:
    # One sampled packet or record of a key that is near its threshold.
    uint8_t key[IPV6_KEY_BYTES]
    uint8_t form
    uint32_t tag
    float amounts[2]


cdef struct Sample:
    Traffic traffic
    Labels labels
    uint32_t pair_hash
    float sampling_rate, seconds


cdef class Gauge:
    cdef Arena arena
    cdef Grouping grouping
    cdef Quantity quantity
    cdef double threshold, least_listed
    cdef readonly double unit  # A sample stands for at least this much,
    cdef double present_unit  # or for this much, which is more while the gauge dozes.
    cdef double offered
    cdef bint is_roused
    cdef Bucket* buckets
    cdef Cell* cells
    cdef uint64_t* peer_bits
    cdef Witness* witnesses
    cdef size_t bucket_count, most_witnesses, witnessed
    cdef Secrets secrets
    cdef uint64_t dice

    cdef void add(self, const Sample* sample) noexcept nogil
    cdef void end_batch(self) noexcept nogil
    cdef Py_ssize_t cell_for(self, const PaddedKey* key, double weight) noexcept nogil
    cdef void witness(self, const Traffic* traffic, uint32_t tag, double more) noexcept nogil
    cdef double amount_at(self, size_t at) noexcept
    cdef double share_at(self, size_t at) noexcept
    cdef tuple reading_at(self, size_t at)
