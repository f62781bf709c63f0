"""`flowtally replay` among signals, terminals and pipes."""

import json
import os
import pty
import select
import signal
import time

import pytest

from tests.support.command import TIMEOUT_SECONDS, flowtally, only_line, replay_json, replaying_fifo
from tests.support.files import EPOCH, Pcap
from tests.support.packets import udp_frame
from tests.support.tally import READERS

HEADER = Pcap().header()
# More than a pipe and a reader's buffer hold, so a finished write proves that counting has begun.
BURST_PACKETS = 4000
BURST = Pcap().record(udp_frame(size=1000)) * BURST_PACKETS


@pytest.mark.parametrize("reader", READERS)
def test_ctrl_c_prints_a_partial_result(tmp_path, reader):
    with replaying_fifo(tmp_path / "feed", "--format", "json", "--reader", reader) as (process, feed):
        feed.write(HEADER + BURST)
        process.send_signal(signal.SIGINT)
        output, errors = process.communicate(timeout=10)
    assert process.returncode == 3, errors
    result = json.loads(output)
    assert result["partial"]
    assert 0 < result["packets"] <= BURST_PACKETS
    assert result["views"][0]["top"][0]["packets"] == result["packets"]
    assert "interrupt" in only_line(errors).lower()


def test_a_window_is_printed_when_it_ends_and_ctrl_c_marks_only_the_last(tmp_path):
    with replaying_fifo(tmp_path / "feed", "--format", "json", "--window", "10s") as (process, feed):
        feed.write(HEADER + Pcap().record(udp_frame(), seconds=EPOCH - 1) + BURST)
        assert select.select([process.stdout], [], [], TIMEOUT_SECONDS)[0]
        process.send_signal(signal.SIGINT)
        output, errors = process.communicate(timeout=10)
    assert process.returncode == 3, errors
    assert [json.loads(line)["partial"] for line in output.splitlines()] == [False, True]


def test_progress_is_shown_on_a_terminal_only(tmp_path):
    screen, terminal = pty.openpty()
    with (
        os.fdopen(screen, "rb"),
        os.fdopen(terminal, "wb"),
        replaying_fifo(tmp_path / "piped", "--format", "json") as (piped, piped_feed),
        replaying_fifo(tmp_path / "shown", "--format", "json", stderr=terminal) as (shown, shown_feed),
    ):
        deadline, progress, part = time.monotonic() + 10, b"", HEADER
        while b"MB" not in progress:
            assert time.monotonic() < deadline, f"no megabytes read are shown, only {progress!r}"
            for feed in (piped_feed, shown_feed):
                feed.write(part + BURST)
            part = b""
            if select.select([screen], [], [], 0.1)[0]:
                progress += os.read(screen, 1 << 16)
        piped_feed.close()
        shown_feed.close()
        piped_output, piped_errors = piped.communicate(timeout=TIMEOUT_SECONDS)
        shown_output, _ = shown.communicate(timeout=TIMEOUT_SECONDS)
    assert (piped.returncode, shown.returncode, piped_errors) == (0, 0, "")
    assert json.loads(shown_output) == json.loads(piped_output)


@pytest.mark.parametrize("output", ["table", "json", "csv"])
def test_a_closed_pipe_ends_the_command_in_silence(small_capture, output):
    reading, writing = os.pipe()
    os.close(reading)
    with os.fdopen(writing, "wb") as pipe:
        done = flowtally("replay", small_capture, "--format", output, stdout=pipe, status=None)
    assert done.stderr == ""
    assert done.returncode in (0, 1, -signal.SIGPIPE, 128 + signal.SIGPIPE)


def test_closed_standard_streams(small_capture):
    assert replay_json(small_capture, preexec_fn=lambda: os.close(2))["packets"] == 8
    done = flowtally("replay", small_capture, status=1, preexec_fn=lambda: os.close(1))
    assert "standard output is closed" in only_line(done.stderr)


def test_a_service_runs_without_standard_output(tmp_path):
    flags = "--listen", "127.0.0.1:0", "--store", tmp_path, "--duration", "100ms"
    assert "collecting into" in flowtally("collect", *flags, preexec_fn=lambda: os.close(1)).stderr
