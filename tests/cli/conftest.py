"""Captures for the command's tests."""

import pytest

from tests.support.files import EPOCH, Pcap
from tests.support.packets import TCP, ethernet, ipv4, ports, udp_frame


@pytest.fixture
def small_capture(capture_file):
    """Ten seconds: a web flow of 2 packets and 3000 bytes, a DNS flow of 5 and 900, and 100 bytes of ARP."""
    pcap = Pcap()
    web = ethernet(ipv4(ports(443, 50_000), TCP, src="198.51.100.9"))
    return capture_file(
        pcap.header(),
        pcap.record(web, wire=1500) * 2,
        pcap.record(udp_frame(), wire=180) * 5,
        pcap.record(ethernet(bytes(28), 0x0806), wire=100, seconds=EPOCH + 10),
    )
