"""Which series a live daemon exposes."""

import pytest

from tests.support.network import PORT, daemon, wire
from tests.support.packets import ethernet, ipv4, ports, udp_frame
from tests.support.watching import metric, samples

FLAGS = ("-i", "eth0", "--window", "200ms", "--listen", PORT)


def top_series_of(sender, running, frames, count):
    """Keep sending the frames until a closed window gives so many top series, and return those."""

    def look():
        sender.send(frames)
        found = samples(running, "top_bytes_per_second")
        return found if len(found) >= count else None

    return running.wait_for(look)


def test_counters_are_exact_and_include_the_open_window(served):
    assert metric(served, "packets_total", router="edge/eth0") == 30
    assert metric(served, "bytes_total", router="edge/eth1") == 1000
    assert metric(served, "class_bytes_total", **{"class": "dns"}) == 4000
    assert [sample.value for sample in samples(served, "dropped_packets_total")] == [0, 0]


@pytest.mark.parametrize(("flags", "labels"), [((), [None]), (("--metrics-ports",), ["1", "2"])])
def test_source_ports_are_labels_only_on_request(flags, labels):
    with wire() as (sender, router), daemon(router, *FLAGS, *flags) as running:
        found = top_series_of(sender, running, [udp_frame(1), udp_frame(2)], len(labels))
    assert sorted(sample.labels.get("sport") for sample in found) == labels


def test_series_are_capped_and_then_forgotten():
    frames = [ethernet(ipv4(ports(), src=f"10.0.0.{host}")) for host in range(100)]
    with wire() as (sender, router), daemon(router, *FLAGS, "--metrics-top", 5) as running:
        assert len(top_series_of(sender, running, frames, 5)) == 5
        running.wait_for(lambda: "10.0.0." not in running.request("/metrics").text)
        assert metric(running, "packets_total") >= 100
