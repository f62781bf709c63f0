from libc.stdint cimport uint8_t, uint16_t, uint64_t

from ..classify.classifier cimport Classifier
from ..sketch.sample_entries cimport Traffic
from .grouping cimport Labels
from .matcher cimport Matcher
from .tagger cimport NetworkNumbers


cdef struct Sighting:
    # Traffic that was counted or sampled, and the traffic like it that it stands for besides.
    Traffic traffic
    double unseen_bytes, unseen_packets, byte_variance, packet_variance
    Labels labels
    bint is_all  # It is proven to be all of its flow, in a part where other flows are not all there.


cdef struct ListedClass:
    double threshold
    double byte_scale, packet_scale
    uint64_t unseen_bytes, unseen_packets
    uint16_t number


cdef class Visitor:
    cdef bint reads_class

    cdef void see(self, const Sighting* sighting) noexcept


cdef class Listing:
    cdef object cells, entries
    cdef bint cells_by_bytes, is_folded
    cdef Classifier classifier
    cdef ListedClass* classes
    cdef size_t class_count
    cdef uint16_t router_number
    cdef NetworkNumbers networks
    cdef tuple naming  # This is what `networks` points into.

    cdef int read_cells(self, bytes cells, Matcher matcher, Visitor visitor, bint proves) except -1
    cdef int read_entries(self, bytes entries, Matcher matcher, Visitor visitor) except -1
    cdef int read_fold(self, bytes entries, Matcher matcher, Visitor visitor, bint proves) except -1
