"""Write office.pcap: five invented minutes of a small site's uplink, headers only."""

import random
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from scapy.layers.inet import ICMP, IP, TCP, UDP
from scapy.layers.inet6 import ICMPv6EchoReply, ICMPv6EchoRequest, IPv6
from scapy.layers.l2 import ARP, Ether
from scapy.packet import Packet

SEED = 1
START_S = 1_772_442_000  # 2026-03-02T09:00:00Z
DURATION_S = 300
SITE_MAC, PROVIDER_MAC = "02:00:00:00:00:01", "02:00:00:00:00:02"
SMALLEST_FRAME_BYTES, LARGEST_FRAME_BYTES = 60, 1514
WORKSTATIONS = 40
IPV6_SHARE = 0.15
SCAN_PROBES, SCAN_START_S, SCAN_DURATION_S = 2600, 100, 40


class Service(NamedTuple):
    """Frame lengths of 0 stand for bare acknowledgements."""

    proto: str
    port: int
    servers: int
    up_bytes: int
    down_bytes: int
    up_share: float


HTTPS = Service("tcp", 443, 90, 0, 1514, 0.25)
HTTP = Service("tcp", 80, 20, 0, 1514, 0.25)
QUIC = Service("udp", 443, 25, 96, 1292, 0.2)
UPLOAD = Service("tcp", 443, 3, 1514, 0, 0.8)
SSH = Service("tcp", 22, 3, 118, 190, 0.5)
SSH_COPY = Service("tcp", 22, 3, 1514, 0, 0.8)
IMAP = Service("tcp", 993, 1, 110, 900, 0.4)
SUBMISSION = Service("tcp", 587, 1, 1400, 100, 0.7)
WIREGUARD = Service("udp", 51820, 1, 420, 1180, 0.4)
OPENVPN = Service("udp", 1194, 1, 980, 240, 0.6)
DNS = Service("udp", 53, 2, 84, 170, 0.5)
NTP = Service("udp", 123, 3, 90, 90, 0.5)
PING = Service("icmp", 0, 4, 98, 98, 0.5)

# Service, conversations, and the fewest and most packets in one.
BACKGROUND = (
    (HTTPS, 330, 5, 300),
    (QUIC, 110, 4, 300),
    (HTTP, 35, 5, 60),
    (IMAP, 20, 6, 80),
    (SUBMISSION, 6, 10, 60),
    (SSH, 5, 30, 200),
    (DNS, 620, 2, 2),
    (NTP, 30, 2, 2),
    (PING, 8, 8, 8),
)
# Service, packets, start and duration in seconds, IPv6. Those after the scan meet a full table.
LARGE = (
    (WIREGUARD, 1300, 0, 299, False),
    (QUIC, 1500, 2, 280, True),
    (HTTPS, 1100, 9, 45, False),
    (OPENVPN, 450, 20, 270, False),
    (SSH_COPY, 600, 48, 30, False),
    (HTTPS, 1900, 165, 60, False),
    (UPLOAD, 900, 200, 70, False),
    (QUIC, 650, 225, 70, False),
    (HTTPS, 480, 255, 25, True),
)


class Record(NamedTuple):
    time_s: float
    headers: bytes
    frame_bytes: int


def record(time_s: float, network: Packet, frame_bytes: int, *, up: bool) -> Record:
    """The headers of a frame that zeros fill to `frame_bytes`."""
    macs = (SITE_MAC, PROVIDER_MAC) if up else (PROVIDER_MAC, SITE_MAC)
    headers = Ether(src=macs[0], dst=macs[1]) / network
    header_bytes = len(headers)
    frame = bytes(headers / bytes(max(0, min(frame_bytes, LARGEST_FRAME_BYTES) - header_bytes)))
    return Record(time_s, frame[:header_bytes], max(len(frame), SMALLEST_FRAME_BYTES))


def addresses(rng: random.Random, service: Service, ipv6: bool) -> tuple[str, str]:
    """A workstation and one of the service's servers; a few of each are much busier than the rest."""
    client = 10 + int(WORKSTATIONS * rng.random() ** 2)
    server = 1 + (service.port + 7 * int(service.servers * rng.random() ** 2)) % 250
    if ipv6:
        return f"2001:db8:10::{client}", f"2001:db8:{server:x}00::{service.port}"
    return f"10.20.0.{client}", f"{'198.51.100' if server % 2 else '203.0.113'}.{server}"


def conversation(
    rng: random.Random, service: Service, packets: int, start_s: float, duration_s: float, ipv6: bool
) -> Iterator[Record]:
    """Both directions of one exchange, which the workstation opens."""
    client, server = addresses(rng, service, ipv6)
    client_port = rng.randrange(32768, 61000)
    sequence = {True: rng.getrandbits(31), False: rng.getrandbits(31)}
    times = sorted(start_s + duration_s * rng.random() for _ in range(packets))
    for index, time_s in enumerate(times):
        up = index % 2 == 0 if index < 2 or service.up_share == 0.5 else rng.random() < service.up_share
        src, dst = (client, server) if up else (server, client)
        sport, dport = (client_port, service.port) if up else (service.port, client_port)
        network = IPv6(src=src, dst=dst) if ipv6 else IP(src=src, dst=dst, id=index)
        frame_bytes = service.up_bytes if up else service.down_bytes
        if service not in (NTP, PING) and rng.random() < 0.3:
            frame_bytes = int(frame_bytes * rng.uniform(0.8, 1.0))

        if service.proto == "tcp":
            opening = index < 2
            frame_bytes = 0 if opening else frame_bytes
            flags, ack = ("S", 0) if index == 0 else ("SA" if opening else "A", sequence[not up])
            network /= TCP(sport=sport, dport=dport, flags=flags, seq=sequence[up], ack=ack, window=65535)
            sequence[up] += max(int(opening), frame_bytes - len(network) - 14)
        elif service.proto == "udp":
            network /= UDP(sport=sport, dport=dport)
        elif ipv6:
            network /= (ICMPv6EchoRequest if up else ICMPv6EchoReply)(id=client_port, seq=index // 2)
        else:
            network /= ICMP(type="echo-request" if up else "echo-reply", id=client_port, seq=index // 2)
        yield record(time_s, network, frame_bytes, up=up)


def background(rng: random.Random) -> Iterator[Record]:
    """Everyday conversations, whose sizes have a Pareto tail."""
    for service, conversations, fewest, most in BACKGROUND:
        for _ in range(conversations):
            packets = min(most, int(fewest * rng.paretovariate(1.2)))
            duration_s = packets * rng.uniform(0.01, 0.2)
            start_s = rng.uniform(0, DURATION_S - duration_s)
            yield from conversation(rng, service, packets, start_s, duration_s, rng.random() < IPV6_SHARE)


def scan(rng: random.Random) -> Iterator[Record]:
    """One outside host probes the site; each probe is a flow of its own."""
    ports = (21, 22, 23, 25, 80, 443, 445, 1433, 3306, 3389, 5900, 8080)
    targets = [(f"10.20.0.{host}", port) for host in range(1, 255) for port in ports]
    for index, (host, port) in enumerate(rng.sample(targets, SCAN_PROBES)):
        probe = IP(src="192.0.2.66", dst=host) / TCP(sport=61234, dport=port, flags="S", window=1024)
        yield record(SCAN_START_S + SCAN_DURATION_S * index / SCAN_PROBES, probe, 0, up=False)


def arp() -> Iterator[Record]:
    """The site's router keeps its provider's address fresh."""
    site, provider = "192.0.2.2", "192.0.2.1"
    for time_s in range(0, DURATION_S, 30):
        yield record(time_s, ARP(op="who-has", hwsrc=SITE_MAC, psrc=site, pdst=provider), 0, up=True)
        reply = ARP(op="is-at", hwsrc=PROVIDER_MAC, psrc=provider, hwdst=SITE_MAC, pdst=site)
        yield record(time_s + 0.001, reply, 0, up=False)


def pcap_of(records: list[Record], start_s: int) -> bytes:
    pieces = [struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, max(len(one.headers) for one in records), 1)]
    for time_s, headers, frame_bytes in sorted(records):
        seconds, microseconds = divmod(int(time_s * 1e6), 1_000_000)
        pieces += struct.pack("<IIII", start_s + seconds, microseconds, len(headers), frame_bytes), headers
    return b"".join(pieces)


def main() -> None:
    rng = random.Random(SEED)
    records = [*background(rng), *scan(rng), *arp()]
    for transfer in LARGE:
        records += conversation(rng, *transfer)
    Path(__file__).with_name("office.pcap").write_bytes(pcap_of(records, START_S))


if __name__ == "__main__":
    main()
