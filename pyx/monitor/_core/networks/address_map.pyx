"""Looks addresses up in an address map, for questions. Counting compiles the map into a faster table."""

cimport cython

from ..base.machine cimport load32


@cython.final
cdef class AddressMap:
    def __cinit__(self, bytes stored not None, size_t network_count):
        """Raises ValueError unless the bytes are a map of that many networks."""
        cdef const uint8_t* start = stored
        cdef size_t size = len(stored), ipv4_bytes
        self.stored, self.network_count = stored, network_count
        if size < COUNT_BYTES or load32(start) > (size - COUNT_BYTES) // range_bytes(False):
            raise ValueError("its list of prefixes is cut short")
        ipv4_bytes = load32(start) * range_bytes(False)
        start, size = start + <int>COUNT_BYTES, size - COUNT_BYTES - ipv4_bytes
        self.families[0] = Family(start, ipv4_bytes // range_bytes(False), False)
        self.families[1] = Family(start + ipv4_bytes, size // range_bytes(True), True)
        if size % range_bytes(True) or not (is_sound(&self.families[0], network_count)
                                            and is_sound(&self.families[1], network_count)):
            raise ValueError("its list of prefixes is impossible")

    def number_around(self, bytes first not None, bytes last not None):
        """The number of the network that has all addresses from one to another, or 0."""
        if len(first) != len(last) or len(first) not in (4, 16):
            raise ValueError("these are not two addresses of one version")
        cdef const Family* family = &self.families[len(first) == 16]
        cdef size_t at = place_of(family, first)
        return number_of(family, at) if at == place_of(family, last) else 0

    def ranges_of(self, numbers, bint ipv6):
        """The first and the last address, as numbers, of each range of these networks. Neighbours are joined."""
        cdef const Family* family = &self.families[ipv6]
        cdef bytearray is_wanted = bytearray(self.network_count + 1)
        cdef size_t at
        for number in numbers:
            is_wanted[number] = 1
        edges = []
        for at in range(family.count):
            if is_wanted[number_of(family, at)] != len(edges) % 2:
                edges.append(as_number(first_of(family, at), ipv6))
        edges.append(2 ** <object>(128 if ipv6 else 32))
        return tuple([(first, end - 1) for first, end in zip(edges[::2], edges[1::2])])


cdef object as_number(Address address, bint ipv6):
    return <object>address.high << 64 | <object>address.low if ipv6 else <object>(address.high >> 32)


cdef bint is_sound(const Family* family, size_t network_count) noexcept:
    cdef size_t at
    if not family.count or before(Address(0, 0), first_of(family, 0)):
        return False
    for at in range(family.count):
        if number_of(family, at) > network_count or at and not before(first_of(family, at - 1), first_of(family, at)):
            return False
    return True
