"""Gives an address a small number, its tag, which stands for its owner: its network, its AS and its country."""

cimport cython

from ..base.machine cimport load32_big
from ..networks.address_map cimport number_of, place_of
from .memo cimport Remembered, slot_of


cdef enum:
    # An owner is one word, with the AS number lowest.
    COUNTRY_AT = 32
    NETWORK_AT = 42

MOST_TAGS = (1 << TAG_BITS) - 1


@cython.final
cdef class Tagger:
    """It serves one question. Once `failure` holds an exception, its tags mean nothing."""

    def __cinit__(self, bint by_network, GeoLookup as_numbers, GeoLookup countries):
        """Only what is given tells owners apart. A country's number is below 1,024, and a network's below 2^22."""
        self.by_network, self.as_numbers, self.countries = by_network, as_numbers, countries
        self.tags, self.owners = Memo(), [0]

    def owner_of(self, uint32_t tag):
        """The numbers of its network, its AS and its country. Each is 0 for none, and all are for tag 0."""
        cdef uint64_t owner = self.owners[tag]
        return owner >> NETWORK_AT, <uint32_t>owner, owner >> COUNTRY_AT & (1 << NETWORK_AT - COUNTRY_AT) - 1

    cdef uint32_t tag_of(self, const uint8_t* address, bint ipv6, const NetworkNumbers* networks) noexcept nogil:
        cdef uint64_t owner = 0
        cdef size_t own
        if self.by_network and networks:
            if networks.families:
                own = number_of(&networks.families[ipv6], place_of(&networks.families[ipv6], address))
            else:
                own = load32_big(address)
            owner = <uint64_t>networks.numbers[own] << NETWORK_AT if own < networks.count else 0
        if self.as_numbers is not None:
            owner |= self.as_numbers.value_of(address, ipv6)
        if self.countries is not None:
            owner |= <uint64_t>self.countries.value_of(address, ipv6) << COUNTRY_AT
        if not owner:
            return 0
        cdef const Remembered* known = slot_of(self.tags.slots, self.tags.bits, owner)
        if known.key:
            return known.value
        with gil:
            return self.new_tag(owner)

    cdef uint32_t new_tag(self, uint64_t owner) noexcept:
        try:
            if len(self.owners) > MOST_TAGS:
                raise OverflowError("there are too many owners")
            self.tags.remember(owner, len(self.owners))
            self.owners.append(owner)
        except BaseException as error:  # The loops above cannot pass it on.
            self.failure = error
            return 0
        return len(self.owners) - 1
