"""A daemon that has counted some traffic, for tests that only ask it questions."""

import pytest

from tests.support.network import PORT, daemon, wire
from tests.support.packets import udp_frame
from tests.support.watching import metric


@pytest.fixture(scope="module")
def served():
    """In its one open window: 30 frames of 100 bytes from port 1 on eth0, and 10 from port 2 on eth1."""
    flags = ("-i", "eth0", "-i", "eth1", "--per-interface", "--router", "edge", "--window", "1000d", "--listen", PORT)
    with wire() as (sender, router):
        sender.connect(router, "eth1")
        with daemon(router, *flags) as running:
            sender.send([udp_frame(1, 100)] * 30)
            sender.send([udp_frame(2, 100)] * 10, "eth1")
            running.wait_for(lambda: metric(running, "packets_total") == 40)
            yield running
