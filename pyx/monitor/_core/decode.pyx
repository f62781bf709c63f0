"""From a captured frame to a flow key: finds the outermost IP header under the link layers.

Each link type is reduced to an EtherType and an offset. VLAN tags, MPLS, PPPoE and SNAP are then peeled
off, up to 32 of them. Every read is checked against the captured length first.
"""

from libc.stdint cimport uint8_t, uint32_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

from .flowkey cimport IPV4, KEY_STRIDE, PROTO_AT, SOURCE_AT
from .machine cimport likely, load16_big, load32, load32_big
from .network cimport has_ports, key_ip, key_ipv4, key_ipv6


cdef enum:  # link types, as pcap numbers them
    LINK_NULL = 0
    LINK_ETHERNET = 1
    LINK_RAW_MOST_SYSTEMS = 12
    LINK_RAW_OPENBSD = 14
    LINK_RAW = 101
    LINK_LOOP = 108
    LINK_COOKED = 113
    LINK_IPV4 = 228
    LINK_IPV6 = 229
    LINK_COOKED_V2 = 276

cdef enum:  # EtherTypes
    ETHER_IPV4 = 0x0800
    ETHER_VLAN = 0x8100
    ETHER_IPV6 = 0x86DD
    ETHER_MPLS = 0x8847
    ETHER_MPLS_MULTICAST = 0x8848
    ETHER_PPPOE = 0x8864
    ETHER_QINQ = 0x88A8
    ETHER_QINQ_LEGACY = 0x9100
    LARGEST_802_3_LENGTH = 1500

cdef enum:  # layers that have no EtherType, numbered past those that do
    NOTHING = 0x10000
    ETHERNET
    LLC

cdef enum:
    COOKED_LLC = 4
    MAX_LAYERS = 32


cdef struct Layer:
    uint32_t kind
    uint32_t at


cdef inline Layer layer(uint32_t kind, uint32_t at) noexcept nogil:
    return Layer(kind, at)


cdef inline Layer after_ether_type(const uint8_t* data, uint32_t size, uint32_t at) noexcept nogil:
    if size < at + 2:
        return layer(NOTHING, 0)
    cdef uint32_t kind = load16_big(data + at)
    return layer(<uint32_t>LLC if kind <= LARGEST_802_3_LENGTH else kind, at + 2)


cdef inline Layer after_cooked(uint32_t protocol, uint32_t at) noexcept nogil:
    return layer(<uint32_t>LLC if protocol == COOKED_LLC else protocol, at)


cdef inline Layer after_loopback(const uint8_t* data) noexcept nogil:
    # The address family is in the byte order of the capturing host, and IPv6's number is that host's too.
    cdef uint32_t family = min(load32(data), load32_big(data))
    if family == 2:
        return layer(ETHER_IPV4, 4)
    if family in (10, 23, 24, 28, 30):
        return layer(ETHER_IPV6, 4)
    # Some drivers put an EtherType here instead, and Cisco HDLC, which has one there, gets mislabelled so.
    return layer(load16_big(data + 2), 4)


cdef inline Layer after_mpls_label(const uint8_t* data, uint32_t size, uint32_t at) noexcept nogil:
    if size < at + 5:
        return layer(NOTHING, 0)
    if not data[at + 2] & 1:
        return layer(ETHER_MPLS, at + 4)
    # MPLS does not name its payload. A first nibble of 0 is the control word of an Ethernet pseudowire.
    return layer(ETHER_IPV4, at + 4) if data[at + 4] >> 4 else layer(ETHERNET, at + 8)


cdef inline Layer after_ppp(const uint8_t* data, uint32_t size, uint32_t at) noexcept nogil:
    if size < at + 2:
        return layer(NOTHING, 0)
    cdef bint compressed = data[at] & 1
    cdef uint32_t protocol = data[at] if compressed else load16_big(data + at)
    at += 1 if compressed else 2
    if protocol == 0x21:
        return layer(ETHER_IPV4, at)
    if protocol == 0x57:
        return layer(ETHER_IPV6, at)
    return layer(ETHER_MPLS if protocol in (0x281, 0x283) else NOTHING, at)


cdef inline Layer after_llc(const uint8_t* data, uint32_t size, uint32_t at) noexcept nogil:
    # Only SNAP, with one of the two organisation codes that mean "an EtherType follows".
    if size < at + 8 or load32_big(data + at) != 0xAAAA0300U or load16_big(data + at + 4) not in (0, 0xF8):
        return layer(NOTHING, 0)
    return layer(load16_big(data + at + 6), at + 8)


cdef inline Layer first_layer(const uint8_t* data, uint32_t size, uint32_t link_type) noexcept nogil:
    if link_type == LINK_ETHERNET:
        return after_ether_type(data, size, 12)
    if link_type in (LINK_RAW, LINK_RAW_MOST_SYSTEMS, LINK_RAW_OPENBSD, LINK_IPV4):
        return layer(ETHER_IPV4, 0)
    if link_type == LINK_IPV6:
        return layer(ETHER_IPV6, 0)
    if link_type == LINK_COOKED and size >= 16:
        return after_cooked(load16_big(data + 14), 16)
    if link_type == LINK_COOKED_V2 and size >= 20:
        return after_cooked(load16_big(data), 20)
    if link_type in (LINK_NULL, LINK_LOOP) and size >= 4:
        return after_loopback(data)
    return layer(NOTHING, 0)


cdef inline Layer next_layer(const uint8_t* data, uint32_t size, Layer this) noexcept nogil:
    if this.kind in (ETHER_VLAN, ETHER_QINQ, ETHER_QINQ_LEGACY):
        return after_ether_type(data, size, this.at + 2)
    if this.kind in (ETHER_MPLS, ETHER_MPLS_MULTICAST):
        return after_mpls_label(data, size, this.at)
    if this.kind == ETHER_PPPOE:
        return after_ppp(data, size, this.at + 6)
    if this.kind == ETHERNET:
        return after_ether_type(data, size, this.at + 12)
    if this.kind == LLC:
        return after_llc(data, size, this.at)
    return layer(NOTHING, 0)


cdef uint8_t key_frame(const uint8_t* data, uint32_t size, uint32_t link_type, uint8_t* key) noexcept nogil:
    cdef Layer this = first_layer(data, size, link_type)
    for _ in range(MAX_LAYERS + 1):
        if this.kind == ETHER_IPV4:  # also stands for "IP of either version"
            return key_ip(data + this.at, size - this.at, key)
        if this.kind == ETHER_IPV6:
            return key_ipv6(data + this.at, size - this.at, key)
        if this.kind == NOTHING:
            break
        this = next_layer(data, size, this)
    return 0


cdef void decode_frames(const Frame* frames, Py_ssize_t count, Packets* packets) noexcept nogil:
    """Keeps the frames that have a key, in order."""
    cdef Py_ssize_t keyed = 0
    cdef const Frame* frame
    cdef const uint8_t* data
    cdef uint8_t form
    for frame in frames[:count]:
        data = frame.data
        if likely(frame.link_type == LINK_ETHERNET and frame.captured_bytes >= 34
                  and load16_big(data + 12) == ETHER_IPV4 and data[14] == 0x45):
            form = key_ipv4(data + 14, frame.captured_bytes - 14, packets.keys[keyed])
        else:
            form = key_frame(data, frame.captured_bytes, frame.link_type, packets.keys[keyed])
        packets.forms[keyed] = form
        packets.sizes[keyed] = frame.wire_bytes
        keyed += form != 0
    packets.count = keyed


def decode_frame(bytes data not None, uint32_t link_type):
    """One frame's (source, destination, protocol, source port, destination port), or None.

    The frame is decoded from a copy of exactly its size, where a sanitizer sees any read past its end.
    """
    cdef Packets packets
    cdef uint8_t* copy = <uint8_t*>malloc(len(data))
    if not copy:
        raise MemoryError
    memcpy(copy, <const char*>data, len(data))
    cdef Frame frame = Frame(data=copy, time_ns=0, captured_bytes=len(data), wire_bytes=0, link_type=link_type)
    decode_frames(&frame, 1, &packets)
    free(copy)
    if not packets.count:
        return None
    cdef bytes key = packets.keys[0][:KEY_STRIDE]
    cdef int width = 4 if packets.forms[0] == IPV4 else 16
    return (key[SOURCE_AT:SOURCE_AT + width], key[SOURCE_AT + width:SOURCE_AT + 2 * width], key[PROTO_AT],
            load16_big(packets.keys[0]), load16_big(&packets.keys[0][2]))


PROTOCOLS_WITH_PORTS = frozenset([proto for proto in range(256) if has_ports(proto)])
