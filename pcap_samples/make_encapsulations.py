"""Write encapsulations.pcapng: the same IP packets inside every link layer that flowtally decodes."""

import random
import struct
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from scapy.contrib.mpls import MPLS
from scapy.layers.inet import ICMP, IP, TCP, UDP, IPOption_Router_Alert
from scapy.layers.inet6 import (
    ICMPv6EchoRequest,
    IPv6,
    IPv6ExtHdrDestOpt,
    IPv6ExtHdrFragment,
    IPv6ExtHdrHopByHop,
    IPv6ExtHdrRouting,
)
from scapy.layers.l2 import ARP, CookedLinux, CookedLinuxV2, Dot1AD, Dot1Q, Ether
from scapy.layers.ppp import PPPoE
from scapy.layers.sctp import SCTP, SCTPChunkData
from scapy.packet import Packet

SEED = 1
START_S = 1_772_442_000  # 2026-03-02T09:00:00Z
MAC, PEER_MAC = "02:00:00:00:00:01", "02:00:00:00:00:02"
SNAP_BYTES = 160

SECTION_HEADER, INTERFACE, SIMPLE_PACKET, STATISTICS, ENHANCED_PACKET = 0x0A0D0D0A, 1, 3, 5, 6
NULL, ETHERNET, RAW, LOOP, COOKED, COOKED_V2 = 0, 1, 101, 108, 113, 276
IF_NAME, IF_TSRESOL = 2, 9
MICROSECONDS, BINARY = 6, 0x80

Wrapper = Callable[[Packet], bytes]


class Interface(NamedTuple):
    name: str
    link_type: int
    resolution: int
    wrappers: tuple[Wrapper, ...]
    other_frames: tuple[bytes, ...] = ()

    @property
    def ticks_per_second(self) -> int:
        return int(2 ** (self.resolution - BINARY) if self.resolution & BINARY else 10**self.resolution)


def ip_packets(rng: random.Random) -> list[Packet]:
    """Plain packets, IPv4 options and fragments, and IPv6 extension headers, with random payloads."""
    v4 = IP(src="192.0.2.1", dst="198.51.100.2")
    v6 = IPv6(src="2001:db8::1", dst="2001:db8:1::2")
    with_options = IP(src="192.0.2.3", dst="198.51.100.2", options=[IPOption_Router_Alert()])
    extensions = IPv6ExtHdrHopByHop() / IPv6ExtHdrRouting(addresses=["2001:db8:2::2"]) / IPv6ExtHdrDestOpt()
    headers = (
        v4 / TCP(sport=443, dport=50000, flags="A"),
        v4 / ICMP(),
        with_options / UDP(sport=50001, dport=40003),
        IP(src=v4.src, dst=v4.dst, id=7, flags="MF") / UDP(sport=50005, dport=40006, len=1400),
        IP(src=v4.src, dst=v4.dst, id=7, frag=160, proto=17),
        v6 / TCP(sport=50002, dport=22, flags="A"),
        v6 / ICMPv6EchoRequest(),
        v6 / extensions / UDP(sport=50003, dport=40004),
        v6 / IPv6ExtHdrFragment(id=7, m=1) / UDP(sport=50004, dport=40005, len=1400),
        v6 / IPv6ExtHdrFragment(id=7, offset=160, nh=17),
    )
    packets = [header / rng.randbytes(8 * rng.randrange(1, 16)) for header in headers]
    sctp = v4 / SCTP(sport=40001, dport=40002) / SCTPChunkData(beginning=1, ending=1, data=rng.randbytes(32))
    return [*packets, sctp]


def ethernet() -> Packet:
    return Ether(src=MAC, dst=PEER_MAC)


def inside(link: Packet) -> Wrapper:
    """Wrap in link headers whose type field Scapy fills in."""
    return lambda packet: bytes(link / packet)


def pppoe(packet: Packet) -> bytes:
    protocol = struct.pack(">H", 0x57 if IPv6 in packet else 0x21)
    return bytes(ethernet() / PPPoE(sessionid=1) / (protocol + bytes(packet)))


def loopback(order: str) -> Wrapper:
    """Wrap in a BSD address family of this byte order."""
    return lambda packet: struct.pack(f"{order}I", 24 if IPv6 in packet else 2) + bytes(packet)


def sections() -> dict[str, list[Interface]]:
    """The interfaces of each section, by its byte order."""
    tags = (
        Dot1Q(vlan=10),
        Dot1AD(vlan=100) / Dot1Q(vlan=10),
        MPLS(label=1000, s=0) / MPLS(label=2000, s=1),
    )
    tagged = (*(inside(ethernet() / tag) for tag in tags), pppoe)
    arp = bytes(ethernet() / ARP(hwsrc=MAC, psrc="192.0.2.1", pdst="192.0.2.3"))
    sender: dict[str, Any] = {"lladdrtype": 1, "lladdrlen": 6, "src": bytes.fromhex(MAC.replace(":", ""))}
    return {
        "<": [
            Interface("ethernet", ETHERNET, MICROSECONDS, (inside(ethernet()),), (arp,)),
            Interface("trunk", ETHERNET, 9, tagged),
            Interface("cooked", COOKED, 3, (inside(CookedLinux(**sender)),)),
            Interface("null", NULL, MICROSECONDS, (loopback("<"),)),
        ],
        ">": [
            Interface("raw", RAW, 9, (bytes,)),
            Interface("cooked-v2", COOKED_V2, BINARY + 20, (inside(CookedLinuxV2(ifindex=1, **sender)),)),
            Interface("loop", LOOP, MICROSECONDS, (loopback(">"),)),
        ],
    }


def padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 4)


def section(order: str, interfaces: list[Interface], start_s: int, rng: random.Random) -> Iterator[bytes]:
    """A section's blocks. Every other packet of its first interface is a simple packet block."""

    def block(kind: int, layout: str, *fields: int, tail: bytes = b"") -> bytes:
        body = struct.pack(order + layout, *fields) + padded(tail)
        length = struct.pack(f"{order}I", len(body) + 12)
        return struct.pack(f"{order}I", kind) + length + body + length

    def option(code: int, value: bytes) -> bytes:
        return struct.pack(f"{order}HH", code, len(value)) + padded(value)

    yield block(SECTION_HEADER, "IHHq", 0x1A2B3C4D, 1, 0, -1)
    for index, interface in enumerate(interfaces):
        options = option(IF_NAME, interface.name.encode())
        if interface.resolution != MICROSECONDS:
            options += option(IF_TSRESOL, bytes([interface.resolution]))
        yield block(INTERFACE, "HHI", interface.link_type, 0, SNAP_BYTES, tail=options + option(0, b""))

        frames = [wrap(packet) for wrap in interface.wrappers for packet in ip_packets(rng)]
        for number, frame in enumerate([*frames, *interface.other_frames]):
            captured = frame[:SNAP_BYTES]
            time = divmod((100 * (start_s + index) + number) * interface.ticks_per_second // 100, 2**32)
            if index == 0 and number % 2:
                yield block(SIMPLE_PACKET, "I", len(frame), tail=captured)
            else:
                yield block(ENHANCED_PACKET, "5I", index, *time, len(captured), len(frame), tail=captured)
        yield block(STATISTICS, "3I", index, *time)


def main() -> None:
    rng = random.Random(SEED)
    with Path(__file__).with_name("encapsulations.pcapng").open("wb") as capture:
        for number, (order, interfaces) in enumerate(sections().items()):
            capture.writelines(section(order, interfaces, START_S + 10 * number, rng))


if __name__ == "__main__":
    main()
