"""Reports through a real nats-server."""

import asyncio
import subprocess
import sys
import time

import pytest

from monitor.errors import RemoteError
from monitor.shipping.jetstream import NOTES, STREAM, Broker
from tests.collector.fleet import NATS_URL, broker, collector, get, kill, packets, report
from tests.support.command import only_line
from tests.support.network import PORT, wait_for

NAME = "a.* >"


def on_stream(where, action):
    async def act():
        async with Broker(NATS_URL, None, None).connected() as (_, streams):
            return await action(streams)

    with where.entered():
        return asyncio.run(act())


def deliver(where, window, token=None):
    with where.entered():
        Broker(NATS_URL, token, None).deliver(window.to_bytes())


def test_large_reports_reach_every_collector_once_and_only_when_stored(where, store, tmp_path):
    def stream():
        return on_stream(where, lambda streams: streams.stream_info(STREAM, subjects_filter=f"{NOTES}.>")).state

    (config := tmp_path / "nats.conf").write_text("max_payload: 16384")
    large = report(NAME, {1: 5}, memory="512KiB")
    with broker(where, tmp_path / "nats", "-c", config) as nats:
        on_stream(where, lambda streams: streams.publish(f"{NOTES}.junk", b"junk"))
        deliver(where, large)
        deliver(where, large)
        sent = time.monotonic()
        assert stream().subjects == {f"{NOTES}.junk": 1, f"{NOTES}.a%2E%2A%20%3E": 1}
        kill(nats)

    with collector(where, store, "--nats", NATS_URL) as first:
        first.wait_for(lambda: first.request("/health").status == 503)
        store.rename(moved := store.with_name("moved"))
        with broker(where, tmp_path / "nats", "-c", config):
            first.wait_for_log("cannot store")
            moved.rename(store)
            first.wait_for(lambda: packets(first) == 5)
            assert "refused a report: flowtally.report.junk" in first.log

            wait_for(lambda: time.monotonic() > sent + 3)  # long enough in the stream to look like a wrong clock
            with collector(where, tmp_path / "second", "--nats", NATS_URL, listen=PORT + 1) as second:
                (window,) = second.wait_for(lambda: second.request("/api/windows", port=PORT + 1).json())
            assert window == get(first, "/api/current")
            assert (window["routers"], window["fleet"]["clock_off"]) == ([NAME], {})


def test_a_wrong_token_is_a_refusal(where, tmp_path):
    with broker(where, tmp_path, "--auth", "secret"), pytest.raises(RemoteError, match="Authorization") as refusal:
        deliver(where, report("a"), "wrong")
    assert refusal.value.status == 401


@pytest.mark.parametrize("command", [["collect", "--nats"], ["run", "-i", "lo", "--send"]])
def test_without_the_extra_one_line_says_what_to_install(command):
    program = "import sys; sys.modules['nats'] = None; from monitor.cli.main import main; main()"
    arguments = [sys.executable, "-c", program, *command, NATS_URL, "--check"]
    done = subprocess.run(arguments, capture_output=True, text=True, check=False)
    assert done.returncode == 1
    assert "flowtally[nats]" in only_line(done.stderr)
