"""Flow keys as tshark sees them."""

import subprocess

from tests.support.packets import DCCP, DESTINATION, FRAGMENT, HOP_BY_HOP, ROUTING, SCTP, TCP, UDP, UDP_LITE
from tests.support.require import require_program

PORT_LAYERS = {TCP: "tcp", UDP: "udp", UDP_LITE: "udp", SCTP: "sctp", DCCP: "dccp"}
NEXT_HEADER_FIELDS = {
    HOP_BY_HOP: "ipv6.hopopts.nxt",
    ROUTING: "ipv6.routing.nxt",
    FRAGMENT: "ipv6.fraghdr.nxt",
    DESTINATION: "ipv6.dstopts.nxt",
}
FIELDS = [
    *("frame.len", "frame.protocols", "ip.src", "ip.dst", "ip.proto", "ipv6.src", "ipv6.dst", "ipv6.nxt"),
    *NEXT_HEADER_FIELDS.values(),
    *(f"{layer}.{end}port" for layer in sorted(set(PORT_LAYERS.values())) for end in ("src", "dst")),
]


def tshark_packets(path):
    """Return (key, wire bytes) for each packet; the key of an unkeyed packet is None."""
    command = [require_program("tshark"), "-n", "-r", path, "-T", "fields"]
    command += ["-oip.defragment:FALSE", "-oipv6.defragment:FALSE", "-otcp.desegment_tcp_streams:FALSE"]
    command += [f"-e{name}" for name in FIELDS]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    rows = ({name: cell.split(",") for name, cell in zip(FIELDS, line.split("\t"), strict=True)} for line in lines)
    return [(_key(row), int(row["frame.len"][0])) for row in rows]


def _key(row):
    """Take the outermost headers from a row that lists each field's values from the outside in."""
    network = next((name for name in row["frame.protocols"][0].split(":") if name in ("ip", "ipv6")), None)
    if network is None or not row[f"{network}.dst"][0]:
        return None
    proto = int(row["ip.proto" if network == "ip" else "ipv6.nxt"][0])
    while network == "ipv6" and proto in NEXT_HEADER_FIELDS and any(row[NEXT_HEADER_FIELDS[proto]]):
        proto = int(row[NEXT_HEADER_FIELDS[proto]].pop(0))
    layer = PORT_LAYERS.get(proto)
    ports = (int(row[f"{layer}.{end}port"][0] or 0) if layer else 0 for end in ("src", "dst"))
    return (row[f"{network}.src"][0], row[f"{network}.dst"][0], proto, *ports)
