"""Write incident.pcap.gz: a quarter of an hour of the site in office.pcap, with a scan and then a reflection flood."""

import gzip
import random
from collections.abc import Iterator
from ipaddress import ip_address
from pathlib import Path

from scapy.layers.inet import IP, TCP, UDP

from pcap_samples.make_office import BACKGROUND, SSH_COPY, START_S, Record, conversation, pcap_of, record

SEED = 1
FIRST_S, DURATION_S = 15 * 60, 15 * 60  # It runs from 09:15 to 09:30.
SCAN_START_S, SCAN_DURATION_S = 3 * 60, 20
FLOOD_START_S, FLOOD_DURATION_S, FLOOD_PACKETS_A_SECOND, REFLECTORS = 8 * 60, 120, 100, 2000


def ordinary(rng: random.Random) -> Iterator[Record]:
    """Short conversations, and a steady backup."""
    for service, conversations, fewest, most in BACKGROUND:
        for _ in range(conversations):
            packets = min(most, 60, int(fewest * rng.paretovariate(1.2)))
            duration_s = packets * rng.uniform(0.01, 0.2)
            yield from conversation(rng, service, packets, rng.uniform(0, DURATION_S - duration_s), duration_s, False)
    yield from conversation(rng, SSH_COPY, 4 * DURATION_S, 0, DURATION_S, False)


def scan() -> Iterator[Record]:
    """A workstation sweeps a /20 for Windows shares."""
    for index in range(4096):
        target = str(ip_address("100.64.0.0") + index)
        probe = IP(src="10.20.0.37", dst=target) / TCP(sport=32768 + index % 64, dport=445, flags="S")
        yield record(SCAN_START_S + SCAN_DURATION_S * index / 4096, probe, 0, up=True)


def flood(rng: random.Random) -> Iterator[Record]:
    """Time servers answer queries that were sent in the file server's name."""
    reflectors = [str(ip_address("198.18.0.0") + rng.randrange(1 << 17)) for _ in range(REFLECTORS)]
    for _ in range(FLOOD_DURATION_S * FLOOD_PACKETS_A_SECOND):
        answer = IP(src=rng.choice(reflectors), dst="10.20.0.10") / UDP(sport=123, dport=rng.randrange(40000, 40064))
        yield record(FLOOD_START_S + FLOOD_DURATION_S * rng.random(), answer, 468, up=False)


def main() -> None:
    rng = random.Random(SEED)
    data = pcap_of([*ordinary(rng), *scan(), *flood(rng)], START_S + FIRST_S)
    Path(__file__).with_name("incident.pcap.gz").write_bytes(gzip.compress(data, mtime=0))


if __name__ == "__main__":
    main()
