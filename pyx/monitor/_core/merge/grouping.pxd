# A group is all the traffic that has one value of a key. Its key is a flow key with the other fields 0, then labels:
#
#     | flow key (13 or 37) | service's port (2) | class (2) | router (2) | tags (5) |
#
# The labels are big-endian, and 0 where the key lacks them. The tags (tagger.pyx) are the source's and then the
# destination's, of 20 bits each. A key without addresses is always of the short form.

from libc.stdint cimport uint8_t, uint16_t, uint64_t

from ..decode.batch cimport LONG_KEY_STRIDE
from ..sketch.sample_entries cimport Traffic
from .candidates cimport PaddedKey
from .matcher cimport Matcher
from .tagger cimport NetworkNumbers, Tagger


cdef enum:
    # Which way traffic goes, as seen from its group. Only keys that look at both ends have any but the first.
    OUTWARD, INWARD, INTERNAL, DIRECTIONS


cdef struct Group:
    PaddedKey key
    int direction


cdef struct Labels:
    uint16_t class_number
    uint16_t router_number
    const NetworkNumbers* networks


cdef class Grouping:
    cdef uint8_t masks[2][LONG_KEY_STRIDE]
    cdef bint has_addresses, by_router, as_view
    cdef readonly bint by_class
    cdef int ends
    cdef bytes port_ranks
    cdef const uint8_t* ranks
    cdef Matcher anchor
    cdef Tagger source_tagger, destination_tagger
    cdef bint has_tags, needs_tag

    cdef int groups_of(self, const Traffic* traffic, Labels labels, Group* groups) noexcept nogil
    cdef uint64_t tags_of(self, const uint8_t* key, uint8_t form, const NetworkNumbers* networks) noexcept nogil
    cdef bint project(self, const uint8_t* key, uint8_t form, Labels labels, int direction,
                      Group* group) noexcept nogil
