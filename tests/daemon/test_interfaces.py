"""Answers that add up several interfaces."""

import socket

from tests.support.network import PORT, daemon
from tests.support.packets import udp_frame


def test_a_row_allows_for_an_interface_whose_list_left_it_out(sender, router):
    shared, crowd = 1, range(100, 160)  # more flows than the history keeps of an interface
    flags = ("-i", "eth0", "-i", "lo", "--per-interface", "--window=1s", "--filter=udp", "--by=packets")
    with daemon(router, *flags, "--listen", PORT) as running:
        seen = len(running.windows())
        running.wait_for(lambda: len(running.windows()) > seen)  # so that all fits in the next window
        sender.send([udp_frame(port) for port in crowd for _ in range(3)] + [udp_frame(shared)] * 2)
        with router.entered(), socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as loopback:
            for _ in range(20):
                loopback.sendto(udp_frame(shared), ("lo", 0))
        running.wait_for(lambda: sum(window["packets"] for window in running.windows()) == 202)
        window = running.request("/api/top?top=1").json()
    (row,) = window["views"][0]["top"]
    assert row["sport"] == shared
    assert row["low"] <= 22 <= row["high"]
    assert row["exact"] == (row["low"] == row["high"])
