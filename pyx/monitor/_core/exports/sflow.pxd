# sFlow version 5. A flow sample is one packet, which its records may describe in several ways.

from libc.stdint cimport uint8_t, uint32_t, uint64_t

from ..base.machine cimport load32_big
from ..decode.kinds cimport LINK_ETHERNET, LINK_RAW, LINK_UNKNOWN
from .flows cimport Flow, Flows, add_flow, next_key, set_addresses, set_ports
from .knowledge cimport SOURCE_DROPS, Drops, Fact, Knowledge
from .messages cimport Message
from .route cimport DROPPED_SAMPLES, EGRESS, EITHER, INGRESS, RECORDS
from .slots cimport Name


cdef enum:
    FLOW_SAMPLE = 1
    EXPANDED_FLOW_SAMPLE = 3
    RAW_HEADER = 1
    ETHERNET_FIELDS = 2
    IPV4_FIELDS = 3
    IPV6_FIELDS = 4
    FIRST_OPERATION = 2200  # Records of these kinds describe an application's requests, such as HTTP's.
    LAST_OPERATION = 2299
    LATE_SAMPLES = 1024
    LINK_PPP = 9
    LINK_WIFI = 105
    LINK_MPLS = 219


cdef inline uint32_t link_type_of(uint32_t header_protocol) noexcept nogil:
    if header_protocol == 1:
        return LINK_ETHERNET
    if header_protocol in (11, 12):
        return LINK_RAW
    if header_protocol in (7, 14):
        return LINK_PPP
    return LINK_MPLS if header_protocol == 13 else LINK_WIFI if header_protocol == 15 else LINK_UNKNOWN


cdef inline bint read_packet(const uint8_t* at, const uint8_t* end, uint32_t count, Flows flows,
                             Flow* flow) noexcept nogil:
    """Fills in the key and the counts, from the raw header if it can. Says whether the records were possible."""
    cdef uint64_t frame_bytes = 0, ip_bytes = 0, stated_bytes
    cdef uint32_t kind, size, address_bytes
    cdef bint has_header = False, is_operation = False
    cdef uint8_t form
    cdef const uint8_t* rest
    flow.form = 0
    for _ in range(count):
        if end - at < 8 or load32_big(at + 4) > <uint64_t>(end - at - 8):
            return False
        kind, size = load32_big(at), load32_big(at + 4)
        at += 8
        if kind == RAW_HEADER and not has_header:
            if size < 16 or load32_big(at + 12) > size - 16:
                return False
            frame_bytes, has_header, form = load32_big(at + 4), True, flow.form
            stated_bytes = flows.key_header(at + 16, load32_big(at + 12), frame_bytes, link_type_of(load32_big(at)),
                                            flow)
            flow.form, ip_bytes = flow.form or form, stated_bytes or ip_bytes
        elif kind == ETHERNET_FIELDS and size >= 4 and not has_header:
            frame_bytes = load32_big(at)
        elif kind in (IPV4_FIELDS, IPV6_FIELDS) and not flow.form:
            address_bytes = 4 if kind == IPV4_FIELDS else 16
            if size < 16 + 2 * address_bytes:
                return False
            ip_bytes, rest = load32_big(at), at + 8 + 2 * address_bytes
            set_addresses(flow, at + 8, at + 8 + address_bytes, address_bytes)
            set_ports(flow, load32_big(at + 4) & 0xFF, load32_big(rest), load32_big(rest + 4))
        is_operation |= FIRST_OPERATION <= kind <= LAST_OPERATION
        at += size
    flow.packets = 0 if is_operation and not (frame_bytes or ip_bytes) else 1
    flow.lacks_link_header = not frame_bytes and ip_bytes
    flow.bytes = ip_bytes if flows.decoder.ip_bytes or not frame_bytes else frame_bytes
    return True


cdef inline void note_drops(Knowledge knowledge, Name name, uint32_t source, Drops drops, Flows flows) noexcept nogil:
    """Each source says how many samples it has had to drop since it started."""
    name.kind, name.number = SOURCE_DROPS, name.number << 32 | source
    cdef Fact* fact = knowledge.use(&name)
    if not fact:
        fact = knowledge.add(&name, 1)
    elif 0 < <uint32_t>(fact.content.drops.sequence - drops.sequence) < LATE_SAMPLES:
        return
    elif drops.count > fact.content.drops.count:
        flows.route.counts[<int>DROPPED_SAMPLES] += drops.count - fact.content.drops.count
    if fact:
        fact.content.drops = drops


cdef inline int decode_sample(const uint8_t* at, const uint8_t* end, bint is_expanded, Knowledge knowledge, Name name,
                              Flows flows) except -1 nogil:
    """An expanded sample has two words for its source and for each interface, which the other kind packs into one."""
    cdef uint32_t sequence, source, entered, left
    cdef Flow flow
    if end - at < (44 if is_expanded else 32):
        flows.is_malformed = True
        return 0
    sequence = load32_big(at)
    if is_expanded:
        source = load32_big(at + 4) << 24 ^ load32_big(at + 8)
        entered, left = load32_big(at + 28), 0 if load32_big(at + 32) else load32_big(at + 36)
        at += 4
    else:
        source, entered, left = load32_big(at + 4), load32_big(at + 20), load32_big(at + 24)
    flow.key, flow.rate, flow.interface = next_key(flows), load32_big(at + 8), entered
    flow.lasted_tenths = 0
    flow.direction = EITHER if not source else INGRESS if source == entered else EGRESS if source == left else EITHER
    note_drops(knowledge, name, source, Drops(load32_big(at + 16), sequence), flows)
    at += 40 if is_expanded else 32
    if not read_packet(at, end, load32_big(at - 4), flows, &flow):
        flows.is_malformed = True
        return 0
    flows.route.counts[<int>RECORDS] += 1
    return add_flow(flows, &flow)


cdef inline int decode_sflow(const Message* message, Knowledge knowledge, Name stream, Flows flows) except -1 nogil:
    """Samples of counters, and of kinds that are not known, are passed over."""
    cdef const uint8_t* at = message.body
    cdef const uint8_t* end
    for _ in range(message.count):
        end = at + 8 + load32_big(at + 4)
        if load32_big(at) in (FLOW_SAMPLE, EXPANDED_FLOW_SAMPLE):
            decode_sample(at + 8, end, load32_big(at) == EXPANDED_FLOW_SAMPLE, knowledge, stream, flows)
        at = end
    return 0
