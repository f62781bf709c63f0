"""Finds the IP header in 802.11 frames, under radiotap, Prism or PPI headers, with Scapy's dissectors."""

import logging

logging.getLogger("scapy.runtime").setLevel(logging.ERROR)

from scapy.layers.dot11 import Dot11, PrismHeader, RadioTap  # noqa: E402
from scapy.layers.inet import IP  # noqa: E402
from scapy.layers.inet6 import IPv6  # noqa: E402
from scapy.layers.ppi import PPI  # noqa: E402

_FIRST_LAYERS = {105: Dot11, 119: PrismHeader, 127: RadioTap, 192: PPI}
_ENOUGH_BYTES = 1024  # for every header before IP; bounds the time that one frame can take


def ip_offset(link_type: int, data: bytes) -> int:
    """-1 for a frame without one, such as a beacon or an encrypted frame."""
    try:
        packet = _FIRST_LAYERS[link_type](data[:_ENOUGH_BYTES])
    except Exception:  # Scapy raises all kinds on a frame that is cut short
        return -1
    layer = next((layer for layer in packet.iterpayloads() if isinstance(layer, IP | IPv6)), None)
    return -1 if layer is None else data.find(layer.original[:40])
