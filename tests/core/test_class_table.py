"""The monitor's Fair-Count-Min table."""

import socket
import struct

import pytest

from benchmarks.traffic import Zipf
from monitor._core.countmin import SATURATED
from tests.support.files import Pcap
from tests.support.packets import ethernet, ipv4, ports, udp_frame, udp_key
from tests.support.streams import counted, generated


def at_most(monitor, flow):
    source, destination, proto, sport, dport = flow
    family = socket.AF_INET6 if ":" in source else socket.AF_INET
    addresses = socket.inet_pton(family, source) + socket.inet_pton(family, destination)
    return monitor._engine.class_table_estimate(struct.pack("!HHB", sport, dport, proto) + addresses)


@pytest.mark.parametrize("by", ["bytes", "packets"])
def test_never_underestimates_and_is_mostly_right_with_room(by):
    data, truth = generated(Zipf(packets=30_000, flows=3000, ipv6_share=0.3))
    tight, roomy = counted(data, "16KiB", by=by), counted(data, "4MiB", by=by)
    flows = truth.top(3000, by)
    assert all(at_most(tight, flow) >= size[by] for flow, size in flows.items())
    assert sum(at_most(roomy, flow) == size[by] for flow, size in flows.items()) >= 0.98 * len(flows)


def test_a_flood_stays_in_its_own_columns():
    pcap = Pcap()
    flood = (pcap.record(ethernet(ipv4(ports(port, 443)))) for port in range(20_000, 40_000))
    monitor = counted(pcap.header() + pcap.record(udp_frame()) + b"".join(flood), "16KiB", by="packets")
    assert at_most(monitor, udp_key()) == 1


def test_counters_saturate_instead_of_wrapping():
    pcap = Pcap()
    monitor = counted(pcap.header() + 2 * pcap.record(udp_frame(), wire=3_000_000_000), "16KiB")
    assert at_most(monitor, udp_key()) == SATURATED
