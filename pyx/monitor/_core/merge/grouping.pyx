"""Finds the groups, one or two, that some traffic of a flow belongs to under a key."""

cimport cython
from libc.string cimport memcmp, memcpy

from ..base.machine cimport load16_big, load32, load64, store32, store64, swap_bytes
from ..decode.batch cimport IPV4, IPV4_KEY_BYTES, IPV6_KEY_BYTES, SOURCE_AT, service_port
from .candidates cimport LABEL_BYTES
from .tagger cimport TAG_BITS


cdef enum:
    # How a key treats a flow's two ends, in the order of ENDS.
    AS_SENT  # The source is the source.
    EACH_END  # Each address in turn stands as the source, as for a host.
    LOWER_FIRST  # The flow is turned round if its destination is the lower end, as for a conversation.
    ANCHORED  # Each end that the anchor accepts as a source stands as the source, with its port.

ENDS = ("as sent", "each end", "lower first", "anchored")


cdef inline void turn_round(const uint8_t* key, uint8_t form, bint with_ports, uint8_t* turned) noexcept nogil:
    cdef const uint8_t* source = key + <int>SOURCE_AT
    cdef uint8_t* addresses = turned + <int>SOURCE_AT
    memcpy(turned, key, SOURCE_AT)
    if with_ports:
        store32(turned, load32(key) << 16 | load32(key) >> 16)
    if form == IPV4:
        store64(addresses, load64(source) << 32 | load64(source) >> 32)
    else:
        memcpy(addresses, source + 16, 16)
        memcpy(addresses + 16, source, 16)


cdef inline bint starts_at_lower_end(const uint8_t* key, uint8_t form) noexcept nogil:
    cdef size_t size = 4 if form == IPV4 else 16
    cdef int order = memcmp(key + <int>SOURCE_AT, key + <int>SOURCE_AT + size, size)
    return order < 0 or order == 0 and load16_big(key) <= load16_big(key + 2)


@cython.final
cdef class Grouping:
    def __cinit__(self, bytes ipv4_mask not None, bytes ipv6_mask not None, bytes port_ranks=None, bint by_class=False,
                  bint by_router=False, str ends="as sent", Matcher anchor=None, bint as_view=False,
                  tuple taggers=(None, None), bint needs_tag=False):
        """The masks and `port_ranks` are as for a view. With `as_view`, so are the groups' keys.

        `taggers` are the source's and the destination's. With `needs_tag`, traffic that has no tag is in no group.
        """
        if len(ipv4_mask) != IPV4_KEY_BYTES or len(ipv6_mask) != IPV6_KEY_BYTES:
            raise ValueError("masks are as long as flow keys")
        if port_ranks is not None and len(port_ranks) != 1 << 16:
            raise ValueError("every port needs a rank")
        self.ends, self.anchor = ENDS.index(ends), anchor
        if (self.ends == ANCHORED) != (anchor is not None):
            raise ValueError("an anchor goes with anchored ends")
        memcpy(self.masks[0], <const char*>ipv4_mask, IPV4_KEY_BYTES)
        memcpy(self.masks[1], <const char*>ipv6_mask, IPV6_KEY_BYTES)
        self.has_addresses = port_ranks is None if as_view else any(ipv4_mask[SOURCE_AT:] + ipv6_mask[SOURCE_AT:])
        self.as_view, self.has_tags, self.needs_tag = as_view, taggers != (None, None), needs_tag
        self.source_tagger, self.destination_tagger = taggers
        self.port_ranks, self.by_class, self.by_router = port_ranks, by_class, by_router
        if port_ranks is not None:
            self.ranks = port_ranks

    cdef int groups_of(self, const Traffic* traffic, Labels labels, Group* groups) noexcept nogil:
        """Fills up to two groups, and says how many. Traffic that has both ends in one group counts there once."""
        if self.ends == AS_SENT or self.ends == LOWER_FIRST and starts_at_lower_end(traffic.key, traffic.form):
            return self.project(traffic.key, traffic.form, labels, OUTWARD, groups)
        cdef uint8_t key[LONG_KEY_STRIDE]
        cdef Traffic turned = traffic[0]
        cdef int count = 0
        turn_round(traffic.key, traffic.form, self.ends != EACH_END, key)
        turned.key = key
        if self.ends == EACH_END or self.ends == ANCHORED and self.anchor.matches(traffic):
            count += self.project(traffic.key, traffic.form, labels, OUTWARD, groups)
        if self.ends != ANCHORED or self.anchor.matches(&turned):
            count += self.project(key, traffic.form, labels, INWARD, groups + count)
        if count == 2 and not memcmp(groups[0].key.words, groups[1].key.words, groups[0].key.size):
            groups[0].direction, count = INTERNAL, 1
        return count

    cdef uint64_t tags_of(self, const uint8_t* key, uint8_t form, const NetworkNumbers* networks) noexcept nogil:
        cdef const uint8_t* source = key + <int>SOURCE_AT
        cdef uint64_t tags = 0
        if self.source_tagger is not None:
            tags = <uint64_t>self.source_tagger.tag_of(source, form != IPV4, networks) << TAG_BITS
        if self.destination_tagger is not None:
            tags |= self.destination_tagger.tag_of(source + (4 if form == IPV4 else 16), form != IPV4, networks)
        return tags

    cdef bint project(self, const uint8_t* key, uint8_t form, Labels labels, int direction,
                      Group* group) noexcept nogil:
        """Says whether there is a group.

        It builds each word in a register. Words that were stored in overlapping pieces would be slow to load.
        """
        cdef uint64_t tags = self.tags_of(key, form, labels.networks) if self.has_tags else 0
        cdef bint is_long = form != IPV4 and self.has_addresses
        cdef size_t whole_words = 4 if is_long else 1, at
        cdef const uint8_t* mask = self.masks[is_long]
        cdef uint64_t port = service_port(self.ranks, key) if self.ranks else 0
        cdef uint64_t class_number = labels.class_number * self.by_class
        cdef uint64_t router_number = labels.router_number * self.by_router
        cdef uint64_t label_bytes = swap_bytes(port << 48 | class_number << 32 | router_number << 16)
        for at in range(whole_words):
            store64(&group.key.words[at], load64(key + 8 * at) & load64(mask + 8 * at))
        at = 8 * whole_words  # Both forms of flow key have five bytes more.
        store64(&group.key.words[whole_words], load64(key + at - 3) >> 24 & load64(mask + at) | label_bytes << 40)
        store64(&group.key.words[whole_words + 1], label_bytes >> 24 | swap_bytes(tags))
        group.key.size, group.direction = at + 5 + LABEL_BYTES, direction
        if self.as_view:  # A view's key has no labels, and a service's port is where the destination's would be.
            store64(&group.key.words[0], load64(<uint8_t*>group.key.words) | swap_bytes(port << 32))
            store64(&group.key.words[whole_words], load64(key + at - 3) >> 24 & load64(mask + at))
            group.key.size = at + 5
        return tags != 0 or not self.needs_tag
