"""Says whether a flow is in a slice, by a program in which each step tests one field and jumps to an earlier step."""

cimport cython
from cpython.mem cimport PyMem_Calloc, PyMem_Free
from libc.stdint cimport UINT64_MAX

from ..base.machine cimport load16_big, load32, load32_big, load64_big
from ..decode.batch cimport IPV4, IPV6, PROTO_AT, SOURCE_AT


cdef enum:
    # The fields, in the order of FIELDS.
    SRC4, DST4, SRC6, DST6, SPORT, DPORT, PROTO, VERSION, CLASS, SRC_AS, DST_AS, SRC_COUNTRY, DST_COUNTRY

cdef enum:
    REJECTS = -2
    ACCEPTS = -1

FIELDS = ("src4", "dst4", "src6", "dst6", "sport", "dport", "proto", "version", "class", "src_as", "dst_as",
          "src_country", "dst_country")
REJECT, ACCEPT = <int>REJECTS, <int>ACCEPTS


cdef Wide wide(number) except *:
    return Wide(number >> 64, number & UINT64_MAX)


cdef inline bint is_below(Wide one, Wide other) noexcept nogil:
    return one.high < other.high or one.high == other.high and one.low < other.low


@cython.final
cdef class Matcher:
    def __cinit__(self, list steps not None, int32_t start, GeoLookup as_numbers=None, GeoLookup countries=None):
        """A step is a field's name, its sorted ranges, and the step or verdict after a failure and after a success."""
        self.steps = <Step*>PyMem_Calloc(len(steps) + 1, sizeof(Step))
        self.ranges = <Range*>PyMem_Calloc(sum([len(step[1]) for step in steps]) + 1, sizeof(Range))
        if not self.steps or not self.ranges:
            raise MemoryError
        if not REJECTS <= start < len(steps):
            raise ValueError("the program has no such step")
        self.start, self.as_numbers, self.countries = start, as_numbers, countries
        cdef size_t used = 0
        for index, (field, ranges, if_not, if_so) in enumerate(steps):
            if not REJECTS <= min(if_not, if_so) <= max(if_not, if_so) < index:
                raise ValueError("a step must lead to an earlier one, so that the program ends")
            if field.endswith("_as") and as_numbers is None or field.endswith("_country") and countries is None:
                raise ValueError(f"{field} needs a look-up")
            self.steps[index].field, self.steps[index].first_range = FIELDS.index(field), used
            for first, last in ranges:
                self.ranges[used].first, self.ranges[used].last = wide(first), wide(last)
                used += 1
            self.steps[index].end_range = used
            self.steps[index].targets[0], self.steps[index].targets[1] = if_not, if_so
            self.reads_class |= field == "class"

    def __dealloc__(self):
        PyMem_Free(self.steps)
        PyMem_Free(self.ranges)

    cdef bint matches(self, const Traffic* traffic) noexcept nogil:
        cdef int32_t at = self.start
        while at >= 0:
            at = self.steps[at].targets[self.holds(&self.steps[at], traffic.key, traffic.form, traffic.class_index)]
        return at == ACCEPTS

    cdef bint holds(self, const Step* step, const uint8_t* key, uint8_t form, uint8_t class_index) noexcept nogil:
        cdef Wide value = Wide(0, 0)
        cdef const uint8_t* address
        if step.field in (SRC4, DST4):
            if form != IPV4:
                return False
            value.low = load32_big(key + <int>SOURCE_AT + 4 * (step.field == DST4))
        elif step.field in (SRC6, DST6):
            if form != IPV6:
                return False
            address = key + <int>SOURCE_AT + 16 * (step.field == DST6)
            value = Wide(load64_big(address), load64_big(address + 8))
        elif step.field in (SPORT, DPORT):
            if not load32(key):  # Both are 0 where the protocol has no ports, and in a later fragment.
                return False
            value.low = load16_big(key + 2 * (step.field == DPORT))
        elif step.field >= SRC_AS:
            address = key + <int>SOURCE_AT + (4 if form == IPV4 else 16) * (step.field in (DST_AS, DST_COUNTRY))
            if step.field in (SRC_AS, DST_AS):
                value.low = self.as_numbers.value_of(address, form == IPV6)
            else:
                value.low = self.countries.value_of(address, form == IPV6)
        elif step.field == PROTO:
            value.low = key[PROTO_AT]
        elif step.field == VERSION:
            value.low = 4 if form == IPV4 else 6
        else:
            value.low = class_index

        cdef size_t first = step.first_range, end = step.end_range, middle
        while first < end:
            middle = (first + end) // 2
            if is_below(self.ranges[middle].last, value):
                first = middle + 1
            else:
                end = middle
        return first < step.end_range and not is_below(value, self.ranges[first].first)
