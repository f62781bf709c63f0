"""Saving, showing and querying reports through the commands."""

import json

import pytest

from tests.support.command import flowtally, only_line, replay_json
from tests.support.paths import SAMPLES
from tests.support.tally import replay, tally_of_result

OFFICE = SAMPLES[0]
FLAGS = "--memory", "32KiB", "--key", "flow", "--key", "src/24"


@pytest.mark.parametrize("output", ["table", "json", "csv"])
def test_merge_of_one_report_shows_it_again(tmp_path, output):
    shown = flowtally("replay", OFFICE, *FLAGS, "--format", output).stdout
    assert flowtally("replay", OFFICE, *FLAGS, "--format", output, "--report", tmp_path / "a").stdout == shown
    assert flowtally("merge", tmp_path / "a", "--format", output).stdout == shown


@pytest.mark.parametrize("windows", [(), ("--window", "1m")])
def test_query_brackets_every_flow(tmp_path, windows):
    truth = tally_of_result(replay(OFFICE, memory="16MiB")).flows
    absent = ("192.0.2.1", "192.0.2.2", 6, 1, 2)
    lines = [",".join(map(str, flow)) for flow in [*truth, absent]]
    (tmp_path / "flows.csv").write_text("\n".join(["src,dst,proto,sport,dport", *lines]))
    flowtally("replay", OFFICE, *FLAGS, *windows, "--report", tmp_path / "a")
    answers = map(json.loads, flowtally("query", tmp_path / "a", "--flows", tmp_path / "flows.csv").stdout.splitlines())
    for flow, answer in zip([*truth, absent], answers, strict=True):
        assert tuple(answer[field] for field in ("src", "dst", "proto", "sport", "dport")) == flow
        assert answer["at_least"] <= truth.get(flow, (0, 0))[1] <= answer["at_most"]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "flows.csv"]


def test_a_folder_of_windows_merges_into_the_whole(tmp_path):
    flowtally(
        "replay", OFFICE, "--memory", "8MiB", "--window", "1m", "--report-dir", tmp_path / "r", "--router", "../a b"
    )
    names = sorted(path.name for path in (tmp_path / "r").iterdir())
    assert names == [f"20260302T090{minute}00Z_..%2Fa%20b.report" for minute in range(5)]
    merged = json.loads(flowtally("merge", tmp_path / "r", "--format", "json", "--top", "100000").stdout)
    assert tally_of_result(merged) == tally_of_result(replay_json(OFFICE, "--memory", "8MiB", "--top", "100000"))


def test_a_place_that_cannot_be_written_fails_before_counting(tmp_path):
    done = flowtally("replay", OFFICE, "--report", tmp_path / "missing" / "a", status=1)
    assert "missing" in only_line(done.stderr)
    assert not done.stdout


def test_a_capture_is_never_overwritten_with_a_report(tmp_path):
    (tmp_path / "a.pcap").write_bytes(b"precious")
    assert "not overwritten" in flowtally("replay", "--report", tmp_path / "a.pcap", OFFICE, status=1).stderr
    assert (tmp_path / "a.pcap").read_bytes() == b"precious"


def test_damaged_input_is_saved_as_partial(capture_file, tmp_path):
    flowtally("replay", capture_file(OFFICE.read_bytes()[:5001]), "--report", tmp_path / "a", status=3)
    assert json.loads(flowtally("merge", tmp_path / "a", "--format", "json").stdout)["partial"]
