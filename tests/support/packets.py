"""Packet headers built byte by byte, so that they can be as odd as a test needs."""

import struct
from ipaddress import ip_address

NULL, ETHERNET, RAW_IP, LOOP, COOKED, IPV4, IPV6, COOKED_V2 = 0, 1, 101, 108, 113, 228, 229, 276
PPP, PPP_HDLC, PPPOE, CISCO_HDLC, NFLOG, IPOIB, PKTAP = 9, 50, 51, 104, 239, 242, 258
LINK_TYPES = (NULL, ETHERNET, RAW_IP, LOOP, COOKED, IPV4, IPV6, COOKED_V2)
LINK_TYPES += (PPP, PPP_HDLC, PPPOE, CISCO_HDLC, NFLOG, IPOIB, PKTAP)
ICMP, TCP, UDP, DCCP, SCTP, UDP_LITE = 1, 6, 17, 33, 132, 136
HOP_BY_HOP, ROUTING, FRAGMENT, DESTINATION = 0, 43, 44, 60

SRC4, DST4 = "10.0.0.1", "192.0.2.7"
SRC6, DST6 = "2001:db8::1", "2001:db8:a::7"
MACS = bytes.fromhex("020000000002 020000000001")


def ethernet(payload, ethertype=0x0800):
    return MACS + struct.pack("!H", ethertype) + payload


def ipv4(payload, proto=UDP, *, src=SRC4, dst=DST4, options=b"", fragment=0, length=None):
    header_bytes = 20 + len(options)
    length = header_bytes + len(payload) if length is None else length
    fixed = struct.pack("!BBHHHBBH", 0x40 | header_bytes // 4, 0, length, 1, fragment, 64, proto, 0)
    return fixed + ip_address(src).packed + ip_address(dst).packed + options + payload


def ipv6(payload, proto=UDP, *, src=SRC6, dst=DST6, length=None):
    fixed = struct.pack("!IHBB", 6 << 28, len(payload) if length is None else length, proto, 64)
    return fixed + ip_address(src).packed + ip_address(dst).packed + payload


def extension(next_header, size=8):
    """An IPv6 hop-by-hop, routing or destination options header."""
    return bytes([next_header, size // 8 - 1]).ljust(size, b"\0")


def fragment_header(next_header, offset):
    return struct.pack("!BBHI", next_header, 0, offset << 3 | 1, 7)


def ports(sport=1234, dport=53):
    return struct.pack("!HHHH", sport, dport, 8, 0)


def udp(payload, sport, dport):
    return struct.pack("!HHHH", sport, dport, 8 + len(payload), 0) + payload


def udp_frame(sport=1234, size=0):
    """An Ethernet frame of the flow `udp_key(sport)`, padded to at least `size` bytes."""
    return ethernet(ipv4(ports(sport))).ljust(size, b"\0")


def udp_key(sport=1234):
    return (SRC4, DST4, UDP, sport, 53)
