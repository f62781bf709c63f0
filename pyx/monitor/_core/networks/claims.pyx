"""Turns a user's prefixes and ranges, which may lie within each other, into an address map. The innermost wins."""

cimport cython
from cpython.mem cimport PyMem_Free, PyMem_Malloc, PyMem_Realloc
from libc.stdint cimport UINT64_MAX, uint8_t, uint16_t, uint32_t
from libc.stdlib cimport qsort
from libc.string cimport memchr, memcpy, strlen

from ..base.machine cimport load16, store16, store32, store64, swap_bytes
from ..classify.ranges cimport Address, address_at, before, last_under
from .address_map cimport COUNT_BYTES, NUMBER_BYTES, range_bytes


cdef extern from "<arpa/inet.h>":
    enum: AF_INET, AF_INET6
    int inet_pton(int family, const char* text, void* packed)


cdef enum:
    LONGEST_PREFIX_TEXT = 49


cdef struct Claim:
    # One line's word that some addresses are a network's.
    Address first, last
    uint32_t place
    uint16_t number
    bint ipv6
    bint gives_way


cdef struct Writer:
    uint8_t* start
    uint8_t* end
    bint ipv6
    Address first  # This is where the range begins that is written next, and `number` is its network.
    uint16_t number


class Clash(ValueError):
    """Two networks claim the same addresses. Its arguments are both places, and whether the claims are equal."""


cdef inline int compare(Address a, Address b) noexcept nogil:
    return before(b, a) - before(a, b)


cdef int outermost_first(const void* one, const void* other) noexcept nogil:
    cdef const Claim* a = <const Claim*>one
    cdef const Claim* b = <const Claim*>other
    return (a.ipv6 - b.ipv6 or compare(a.first, b.first) or compare(b.last, a.last) or a.gives_way - b.gives_way
            or (a.place > b.place) - (a.place < b.place))


cdef void finish_range(Writer* writer) noexcept:
    """It joins the range before, if that is of the same network."""
    cdef uint8_t whole[16]
    cdef size_t size = range_bytes(writer.ipv6) - NUMBER_BYTES
    if writer.end > writer.start and load16(writer.end - <int>NUMBER_BYTES) == writer.number:
        return
    store64(whole, swap_bytes(writer.first.high))
    store64(whole + 8, swap_bytes(writer.first.low))
    memcpy(writer.end, whole, size)
    store16(writer.end + size, writer.number)
    writer.end += size + NUMBER_BYTES


cdef void begin_range(Writer* writer, Address first, uint16_t number) noexcept:
    if before(writer.first, first):
        finish_range(writer)
    writer.first, writer.number = first, number


@cython.final
cdef class Claims:
    cdef Claim* claims
    cdef size_t count, capacity

    def __dealloc__(self):
        PyMem_Free(self.claims)

    def __len__(self):
        return self.count

    def add(self, bytes first not None, bytes last not None, uint16_t number, uint32_t place, bint gives_way=False):
        """`place` says where it was written. One that `gives_way` is left out if another has the same addresses."""
        if len(first) != len(last) or len(first) not in (4, 16) or first > last:
            raise ValueError("these are not the two ends of a range")
        cdef bint ipv6 = len(first) == 16
        cdef Address end = last_under(address_at(last, ipv6), 128 if ipv6 else 32)
        self.append(Claim(address_at(first, ipv6), end, place, number, ipv6, gives_way))

    def add_plain(self, str text not None, uint32_t place):
        """Adds an address or a prefix that is written in the usual way, for `name_last`. Says False for other text."""
        cdef char address[LONGEST_PREFIX_TEXT + 1]
        cdef uint8_t packed[16]
        cdef Py_ssize_t size = len(text)
        if size > LONGEST_PREFIX_TEXT or not text.isascii():
            return False
        cdef bytes written = text.encode()
        memcpy(address, <const char*>written, size + 1)
        cdef bint ipv6 = memchr(address, c":", size) != NULL
        cdef char* slash = <char*>memchr(address, c"/", size)
        cdef int length = 128 if ipv6 else 32
        if strlen(address) != <size_t>size:
            return False
        if slash:
            slash[0] = 0
            length = length_in(slash + 1, length)
        if length < 0 or inet_pton(AF_INET6 if ipv6 else AF_INET, address, packed) != 1:
            return False
        cdef Address first = address_at(packed, ipv6), host_bits = last_under(Address(0, 0), length)
        if first.high & host_bits.high or first.low & host_bits.low:
            return False
        self.append(Claim(first, last_under(first, length), place, 0, ipv6, False))
        return True

    def name_last(self, uint16_t number):
        if not self.count:
            raise IndexError("there is no claim yet")
        self.claims[self.count - 1].number = number

    def flattened(self, list numbers not None):
        """The address map, in which the network that was added as number n has `numbers[n]`. Raises Clash."""
        cdef size_t ipv4_count = 0, at
        cdef bytearray stored = bytearray(COUNT_BYTES + (2 * self.count + 2) * range_bytes(True))
        cdef uint8_t* start = stored
        cdef uint8_t* end
        cdef const Claim** around = <const Claim**>PyMem_Malloc((self.count + 1) * sizeof(Claim*))
        if not around:
            raise MemoryError
        try:
            for at in range(self.count):
                ipv4_count += not self.claims[at].ipv6
            if self.count:
                qsort(self.claims, self.count, sizeof(Claim), outermost_first)
            end = self.sweep(0, ipv4_count, False, numbers, around, start + <int>COUNT_BYTES)
            store32(start, (end - start - COUNT_BYTES) // range_bytes(False))
            end = self.sweep(ipv4_count, self.count, True, numbers, around, end)
        finally:
            PyMem_Free(around)
        return start[:end - start]

    cdef int append(self, Claim claim) except -1:
        cdef Claim* larger
        if self.count == self.capacity:
            larger = <Claim*>PyMem_Realloc(self.claims, (2 * self.capacity + 64) * sizeof(Claim))
            if not larger:
                raise MemoryError
            self.claims, self.capacity = larger, 2 * self.capacity + 64
        self.claims[self.count] = claim
        self.count += 1
        return 0

    cdef uint8_t* sweep(self, size_t begin, size_t end, bint ipv6, list numbers, const Claim** around,
                        uint8_t* out) except NULL:
        """Goes through one version's sorted claims. `around` holds those that the present address is within."""
        cdef Writer writer = Writer(out, out, ipv6, Address(0, 0), 0)
        cdef const Claim* claim
        cdef const Claim* outer
        cdef Address after
        cdef size_t depth = 0, at
        for at in range(begin, end + 1):
            claim = &self.claims[at] if at < end else NULL
            while depth and (not claim or before(around[depth - 1].last, claim.first)):
                depth -= 1
                after = around[depth].last
                if after.high != UINT64_MAX or after.low != UINT64_MAX:
                    after = Address(after.high + (after.low == UINT64_MAX), after.low + 1)
                    begin_range(&writer, after, numbers[around[depth - 1].number] if depth else 0)
            if not claim:
                break
            while depth and before(around[depth - 1].last, claim.last):
                depth -= 1  # It reaches out of this one, which only another range of the same network may.
                if around[depth].number != claim.number:
                    raise Clash(around[depth].place, claim.place, False)
            outer = around[depth - 1] if depth else NULL
            if outer and not compare(outer.first, claim.first) and not compare(outer.last, claim.last):
                if outer.number != claim.number and not claim.gives_way:
                    raise Clash(outer.place, claim.place, True)
                continue
            around[depth] = claim
            depth += 1
            begin_range(&writer, claim.first, numbers[claim.number])
        finish_range(&writer)
        return writer.end


cdef int length_in(const char* digits, int longest) noexcept:
    """A prefix's length, or -1."""
    cdef int length = 0
    if not digits[0] or digits[0] == c"0" and digits[1]:
        return -1
    while c"0" <= digits[0] <= c"9" and length <= longest:
        length = 10 * length + digits[0] - c"0"
        digits += 1
    return -1 if digits[0] or length > longest else length
