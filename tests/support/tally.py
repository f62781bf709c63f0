"""One comparable form for the product's answers and for the truth."""

from dataclasses import dataclass, field
from ipaddress import ip_address

from monitor import DamagedCapture, Monitor

READERS = ("auto", "scapy")
EVERY_ROW = 1_000_000


@dataclass
class Tally:
    """Totals, and `flows` from (src, dst, proto, sport, dport) to (packets, bytes)."""

    packets: int = 0
    bytes: int = 0
    unkeyed_packets: int = 0
    flows: dict = field(default_factory=dict)

    def add(self, key, size, packets=1):
        """Count packets of `size` bytes in all; a key of None is unkeyed."""
        self.packets += packets
        self.bytes += size
        if key is None:
            self.unkeyed_packets += packets
            return
        key = (str(ip_address(key[0])), str(ip_address(key[1])), *key[2:])
        known_packets, known_bytes = self.flows.get(key, (0, 0))
        self.flows[key] = (known_packets + packets, known_bytes + size)


def tally_of_packets(packets):
    """Tally (key, size) pairs."""
    tally = Tally()
    for key, size in packets:
        tally.add(key, size)
    return tally


def tally_of_flows(totals, flows):
    """Tally rows of (src, dst, proto, sport, dport, packets, bytes) under the given totals."""
    tally = Tally()
    for *key, packets, size in flows:
        tally.add(key, size, packets)
    return Tally(totals["packets"], totals["bytes"], totals["unkeyed_packets"], tally.flows)


def tally_of_result(result):
    """Tally the product's JSON object, every row of which must claim to be exact."""
    (view,) = result["views"]
    assert [row for row in view["top"] if not row["exact"]] == []
    names = ("src", "dst", "proto", "sport", "dport", "packets", "bytes")
    tally = tally_of_flows(result, ([row[name] for name in names] for row in view["top"]))
    assert len(tally.flows) == len(view["top"]), "a flow has two rows"
    return tally


def result_of(monitor):
    return monitor.report().to_dict(top=EVERY_ROW)


def replay(path, reader="auto", memory="1MiB", **options):
    """Return the JSON object for a whole capture."""
    monitor = Monitor(memory, **options)
    monitor.replay(path, reader=reader)
    return result_of(monitor)


def replay_to_damage(path, reader="auto"):
    """Return the JSON object for a capture, and the offset of its damage or None."""
    monitor = Monitor("1MiB")
    try:
        monitor.replay(path, reader=reader)
    except DamagedCapture as damage:
        return result_of(monitor), damage.offset
    return result_of(monitor), None


def add_packets(packets, memory="1MiB"):
    """Return the JSON object for Scapy packets."""
    monitor = Monitor(memory)
    for packet in packets:
        monitor.add_packet(packet)
    return result_of(monitor)
