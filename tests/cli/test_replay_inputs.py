"""`flowtally replay` on many files, folders, pipes and compression."""

import json
import random
from itertools import cycle

import pytest

from tests.support.command import flowtally, only_line, replay_json
from tests.support.files import Pcap
from tests.support.packers import PACKERS, capture
from tests.support.packets import udp_frame

GZIP, ZSTD = PACKERS["gzip"], PACKERS["zstd"]


@pytest.fixture
def folder(tmp_path):
    path = tmp_path / "rotated"
    path.mkdir()
    return path


@pytest.mark.parametrize("flags", [(), ("--window", "7m"), ("--two-pass", "--memory", "64KiB")], ids=" ".join)
def test_twelve_files_give_the_answer_of_the_whole(capture_file, folder, flags):
    names = random.Random(1).sample(range(12), 12)
    for index, (name, pack) in enumerate(zip(names, cycle([bytes, *PACKERS.values()]))):
        (folder / f"{name}.pcap").write_bytes(pack(capture(300 * index, 300)))
    flags = (*flags, "--format", "json")
    whole = flowtally("replay", capture_file(capture(0, 3600)), *flags).stdout
    assert sum(json.loads(line)["packets"] for line in whole.splitlines()) == 3600
    for paths in ([folder], sorted(folder.iterdir())):
        done = flowtally("replay", *paths, *flags)
        assert (done.stdout, done.stderr) == (whole, "")


def test_compressed_standard_input_joins_files(capture_file, folder):
    (folder / "first").write_bytes(capture(0, 50))
    with capture_file(ZSTD(capture(50, 50))).open("rb") as stdin:
        joined = replay_json("-", folder, stdin=stdin)
    assert joined == replay_json(capture_file(capture(0, 100)))


def test_junk_on_standard_input_is_named():
    assert "standard input: not a pcap" in only_line(flowtally("replay", "-", input="hello", status=1).stderr)


def test_junk_in_a_folder_is_named_and_is_no_failure(folder):
    (folder / "good").write_bytes(capture(0, 5))
    (folder / "notes.txt").write_text("hello")
    done = flowtally("replay", folder, "--format", "json")
    assert "notes.txt: passed over" in only_line(done.stderr)
    assert (json.loads(done.stdout)["packets"], json.loads(done.stdout)["partial"]) == (5, False)


def test_damage_in_a_folder_is_named_and_the_rest_counts(folder):
    (folder / "cut.pcap").write_bytes(capture(0, 5)[:-1])
    (folder / "cut.gz").write_bytes(GZIP(capture(5, 5))[:-4])
    (folder / "good").write_bytes(capture(10, 5))
    done = flowtally("replay", folder, "--format", "json", status=3)
    assert f"cut.pcap: damaged at offset {len(capture(0, 4))}" in done.stderr
    assert f"cut.gz: damaged at offset {len(capture(5, 5))}: the gzip data is cut short" in done.stderr
    assert (json.loads(done.stdout)["packets"], json.loads(done.stdout)["partial"]) == (14, True)


def test_nothing_to_read_is_a_failure(folder, small_capture):
    assert "rotated: no captures" in only_line(flowtally("replay", folder, status=1).stderr)
    done = flowtally("replay", small_capture, folder / "gone.pcap", status=1)
    assert "gone.pcap" in only_line(done.stderr)
    assert done.stdout == ""


def test_a_bomb_is_stopped(capture_file):
    bomb = GZIP(ZSTD(Pcap().header()) + ZSTD(Pcap().record(udp_frame() + bytes(1400)) * 20_000) * 500)
    done = flowtally("replay", capture_file(bomb), "--format", "json", status=3)
    assert "2,000 times its size" in done.stderr
    assert 0 < json.loads(done.stdout)["bytes"] <= (256 << 20) + 2000 * len(bomb)


def test_deep_layers_are_refused(capture_file):
    path = capture_file(GZIP(GZIP(GZIP(GZIP(capture(0, 1))))))
    assert "input.cap: compressed more than 3 times" in only_line(flowtally("replay", path, status=1).stderr)
