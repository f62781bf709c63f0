from libc.stdint cimport int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

from ..base.machine cimport BATCH, store16, unlikely
from ..decode.batch cimport IPV4, IPV6, PROTO_AT, SOURCE_AT
from ..decode.decoder cimport Decoder
from ..decode.network cimport has_ports
from ..read.records cimport Record, RecordSource
from .route cimport EITHER, FILTERED_RECORDS, LONG_RECORDS, RECORDS_WITHOUT_RATE, Direction, Way, counts_interface


cdef enum:
    ETHERNET_BYTES = 14
    LONGEST_BELIEVED_MS = 86_400_000
    RECORD_BITS = 44  # No record has this many, so refusing those that do keeps every sum far from the end of its 64.


cdef struct Flow:
    # Some traffic as an exporter states it, before any scaling.
    uint8_t* key  # This is written where it will be counted from, at `next_key`.
    uint8_t form  # This is 0 without a key.
    uint64_t packets
    uint64_t bytes
    double rate  # This is 0 where none is stated.
    uint64_t interface
    uint16_t lasted_tenths
    Direction direction
    bint lacks_link_header


cdef class Flows(RecordSource):
    cdef Way* route
    cdef Decoder decoder
    cdef int64_t time_ns
    cdef uint64_t long_ms
    cdef uint64_t most_counted  # No real exporter has more than this in a window.
    cdef uint64_t ceiling  # This is what the route at hand may count up to.
    cdef bint is_malformed  # Something in the datagram at hand was impossible.

    cdef int turn_to(self, Way* route) except -1 nogil
    cdef int flush(self) except -1 nogil
    cdef void scale(self, Record* record, double rate) noexcept nogil
    cdef uint64_t key_header(self, const uint8_t* data, uint32_t size, uint64_t frame_bytes, uint32_t link_type,
                             Flow* flow) noexcept nogil


cdef inline uint8_t* next_key(Flows flows) noexcept nogil:
    return flows.records[flows.filled].key


cdef inline int add_flow(Flows flows, const Flow* flow) except -1 nogil:
    cdef Way* route = flows.route
    cdef Record* record = &flows.records[flows.filled]
    if unlikely(not (flow.packets or flow.bytes)):
        return 0
    if (unlikely(route.direction != EITHER and flow.direction not in (EITHER, route.direction))
            or unlikely(route.interface_count) and not counts_interface(route, flow.interface)):
        route.counts[<int>FILTERED_RECORDS] += 1
        return 0
    cdef double rate = route.rate or flow.rate
    cdef bint adds_header = flow.lacks_link_header and not flows.decoder.ip_bytes
    record.form, record.time_ns, record.rate = flow.form, flows.time_ns, 1
    record.lasted_tenths = flow.lasted_tenths
    record.packets, record.bytes = flow.packets, flow.bytes + (ETHERNET_BYTES * flow.packets if adds_header else 0)
    cdef double size = max(record.packets, record.bytes) * max(rate, 1.0)
    if unlikely((flow.packets | flow.bytes) >> RECORD_BITS or size >= <double>(1ULL << RECORD_BITS)
                or route.counted + <uint64_t>size > flows.ceiling):
        flows.is_malformed = True
        return 0
    route.counted += <uint64_t>size
    if rate > 1:
        flows.scale(record, rate)
    route.has_guessed_frames |= adds_header
    route.counts[<int>RECORDS_WITHOUT_RATE] += not rate
    flows.filled += 1
    return flows.flush() if unlikely(flows.filled == BATCH) else 0


cdef inline void note_duration(Flows flows, Flow* flow, int64_t duration_ms) noexcept nogil:
    flow.lasted_tenths = min(duration_ms // 100, 65535) if 0 < duration_ms <= LONGEST_BELIEVED_MS else 0
    if unlikely(<int64_t>flows.long_ms < duration_ms <= LONGEST_BELIEVED_MS):
        flows.route.counts[<int>LONG_RECORDS] += 1
        flows.route.longest_ms = max(flows.route.longest_ms, <uint64_t>duration_ms)


cdef inline void set_ports(Flow* flow, uint32_t proto, uint32_t source, uint32_t destination) noexcept nogil:
    """Exporters put other things there for protocols without ports, such as ICMP's type and code."""
    if not has_ports(proto):
        source = destination = 0
    store16(flow.key, (source & 0xFF) << 8 | source >> 8 & 0xFF)
    store16(flow.key + 2, (destination & 0xFF) << 8 | destination >> 8 & 0xFF)
    flow.key[PROTO_AT] = proto


cdef inline void set_addresses(Flow* flow, const uint8_t* source, const uint8_t* destination,
                               size_t size) noexcept nogil:
    cdef uint8_t* at = flow.key + <int>SOURCE_AT
    if size == 4:
        memcpy(at, source, 4)
        memcpy(at + 4, destination, 4)
        memset(at + 8, 0, 3)
        flow.form = IPV4
    else:
        memcpy(at, source, 16)
        memcpy(at + 16, destination, 16)
        memset(at + 32, 0, 3)
        flow.form = IPV6
