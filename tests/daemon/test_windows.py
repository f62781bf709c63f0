"""When windows close, and how the daemon ends."""

import json
import signal
from datetime import datetime
from itertools import pairwise

import pytest

from tests.support.network import daemon, flowtally_in, wait_for
from tests.support.packets import udp_frame
from tests.support.watching import final_windows, rows, total, wait_for_packets, wait_for_windows


def microseconds(text):
    return round(datetime.fromisoformat(text.replace("Z", "+00:00")).timestamp() * 1e6)


def test_windows_close_on_the_clock_on_a_silent_link(router):
    with daemon(router, "-i", "eth0", "--window", "100ms") as running:
        wait_for_windows(running, 5)
        windows = final_windows(running)
    assert total(windows) == 0
    assert [window["partial"] for window in windows] == [True, *[False] * (len(windows) - 2), True]
    for earlier, later in pairwise(windows):
        assert earlier["end"] == later["start"]
        assert microseconds(later["start"]) % 100_000 == 0


@pytest.mark.parametrize("flags", [(), ("--reader", "scapy"), ("--workers", 2)], ids=["libpcap", "scapy", "workers"])
def test_no_packet_is_lost_while_windows_close(sender, router, flags):
    sent = 0
    with daemon(router, "-i", "eth0", "--window", "20ms", *flags) as running:
        while sum(window["packets"] > 0 for window in running.windows()) < 20 and sent < 200_000:
            sender.send([udp_frame(port) for port in range(10)] * 10)
            sent += 100
        windows = final_windows(running)
    assert total(windows) == total(rows(windows)) == sent


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGINT], ids=lambda how: how.name)
def test_a_signal_writes_the_last_window(sender, router, tmp_path, how):
    with daemon(router, "-i", "eth0", "--window", "1000d", "--report-dir", tmp_path) as running:
        sender.send([udp_frame()] * 7)
        running.stop(how)
        (window,) = running.windows()
    assert (window["packets"], window["partial"]) == (7, True)
    assert len(list(tmp_path.iterdir())) == 1


def test_a_duration_ends_the_run_with_a_partial_window(router):
    done = flowtally_in(router, "run", "-i", "eth0", "--window", "1000d", "--duration", "300ms", "--format", "json")
    window = json.loads(done.stdout)
    assert window["partial"]
    assert 250_000 <= microseconds(window["end"]) - microseconds(window["start"]) < 60_000_000


def test_the_last_window_ends_at_the_stop_though_traffic_goes_on(sender, router, reader):
    with daemon(router, "-i", "eth0", reader, "--window", "100ms") as running:
        sender.send([udp_frame()])
        wait_for_packets(running, 1)
        running.popen.terminate()

        def send_until_it_ends():
            sender.send([udp_frame()])
            return running.popen.poll() is not None

        wait_for(send_until_it_ends)
        assert (running.popen.returncode, running.windows()[-1]["partial"]) == (0, True)
