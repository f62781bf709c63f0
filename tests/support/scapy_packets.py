"""Captures as Scapy's users read them."""

import scapy.layers.inet6  # noqa: F401 - registers the link, IPv4 and IPv6 dissectors
from scapy.utils import PcapReader


def dissected(path):
    with PcapReader(str(path)) as packets:
        yield from packets
