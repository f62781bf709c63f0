"""Bad input to `flowtally replay`: one line on standard error, and the right exit status."""

import json
import re
import struct

import pytest

from monitor import Monitor
from tests.support.command import flowtally, only_line
from tests.support.files import EPOCH, Pcap, Pcapng
from tests.support.packets import udp_frame
from tests.support.tally import READERS

FRAME = udp_frame()
ERF_RECORD = struct.pack("<Q", EPOCH << 32) + struct.pack("!BBHHH2x", 2, 4, 80, 0, 62) + udp_frame(size=62)


def refusal(*arguments, status):
    done = flowtally("replay", *arguments, status=status)
    assert done.stdout == ""
    return only_line(done.stderr)


def test_a_missing_file_is_named(tmp_path):
    assert "absent.pcap" in refusal(tmp_path / "absent.pcap", status=1)


@pytest.mark.parametrize("content", [b"", b"\xd4", b"plain text\n" * 20], ids=["empty", "one byte", "text"])
def test_a_file_that_is_no_capture_is_named(capture_file, content):
    path = capture_file(content)
    assert path.name in refusal(path, status=1)


KNOWN_FORMATS = {
    "snoop": b"snoop\0\0\0" + struct.pack("!II", 2, 4),
    "ERF": ERF_RECORD * 3,
}


@pytest.mark.parametrize("name", KNOWN_FORMATS)
def test_a_known_format_is_named(capture_file, name):
    path = capture_file(KNOWN_FORMATS[name])
    assert name in refusal(path, status=1).replace(str(path), "")


def test_too_small_a_budget_names_the_smallest_that_works(small_capture):
    message = refusal(small_capture, "--memory", "100", status=2)
    smallest = re.findall(r"\d[\d,.]* ?(?:KiB|bytes)", message)[-1].replace(",", "").removesuffix("bytes")
    memory = Monitor(smallest.strip()).report().to_dict(top=1)["memory"]
    assert memory["used"] <= memory["budget"] <= 16 * 1024


@pytest.mark.parametrize(
    ("flag", "value"),
    [
        ("--memory", "lots"),
        ("--memory", "-1MiB"),
        ("--top", "-1"),
        ("--by", "flows"),
        ("--format", "xml"),
        ("--seed", "x"),
        ("--reader", "x"),
        ("--key", "port"),
        ("--key", "src/33"),
        ("--window", "0s"),
        ("--from", "noon"),
        ("--colour", "red"),
    ],
)
def test_wrong_usage_names_the_flag(small_capture, flag, value):
    assert flag in refusal(small_capture, flag, value, status=2)


def test_the_input_is_required():
    assert "missing" in refusal(status=2).lower()


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize(
    ("form", "bad"), [(Pcap(), Pcap().record(FRAME)[:-1]), (Pcapng(), bytes(64))], ids=["cut", "damaged"]
)
def test_damage_prints_what_was_counted_and_the_offset(capture_file, reader, form, bad):
    good = form.header() + form.record(FRAME) * 3
    done = flowtally("replay", capture_file(good, bad), "--format", "json", "--reader", reader, status=3)
    result = json.loads(done.stdout)
    assert (result["packets"], result["partial"]) == (3, True)
    assert re.search(rf"(offset|byte) {len(good)}\b", only_line(done.stderr))


def test_the_table_of_a_cut_file_is_marked_partial(small_capture, capture_file):
    done = flowtally("replay", capture_file(small_capture.read_bytes()[:-1]), status=3)
    assert "7 packets" in done.stdout
    assert "partial" in done.stdout.lower()
