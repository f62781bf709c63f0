"""The flags of `flowtally replay`, seen through its JSON and CSV."""

import csv

import pytest

from monitor import Monitor
from tests.support.command import flowtally, replay_json
from tests.support.files import Pcap
from tests.support.packets import DST4, udp_frame
from tests.support.paths import SAMPLE_FOLDER

OFFICE = SAMPLE_FOLDER / "office.pcap"
CROWDED = (OFFICE, "--memory", "16KiB", "--top", "100")


def rows(result):
    return result["views"][0]["top"]


def test_json_has_the_promised_shape(small_capture):
    result = replay_json(small_capture)
    totals = {
        "start": "2026-03-01T10:00:00Z",
        "end": "2026-03-01T10:00:10Z",
        "routers": ["local"],
        "packets": 8,
        "bytes": 4000,
        "unkeyed_packets": 1,
        "dropped_packets": 0,
        "totals_exact": True,
        "partial": False,
        "byte_layer": "frame",
    }
    assert {name: result[name] for name in totals} == totals
    assert 0 < result["memory"]["used"] <= result["memory"]["budget"] == 1 << 20
    assert [(view["key"], view["by"]) for view in result["views"]] == [("flow", "bytes")]
    key = {"src": "198.51.100.9", "dst": DST4, "proto": 6, "sport": 443, "dport": 50_000, "class": "web"}
    assert rows(result)[0] == key | {"bytes": 3000, "packets": 2, "low": 3000, "high": 3000, "exact": True}
    assert "fairness_gap" in result
    classes = {entry["name"]: entry for entry in result["classes"]}
    assert classes["web"].keys() >= {"name", "packets", "bytes", "flows", "columns", "accuracy"}
    assert [(classes[name]["packets"], classes[name]["bytes"]) for name in ("web", "dns")] == [
        (2, 3000),
        (5, 900),
    ]
    assert {entry["accuracy"] for entry in classes.values() if not entry["packets"]} == {None}


def test_csv_holds_the_json_rows():
    lines = flowtally("replay", *CROWDED, "--format", "csv").stdout.splitlines()
    expected = [{name: str(value).lower() for name, value in row.items()} for row in rows(replay_json(*CROWDED))]
    assert [{name: row[name].lower() for name in expected[0]} for row in csv.DictReader(lines)] == expected


def test_csv_has_one_header_for_all_views_and_windows(small_capture):
    flags = ("--key", "service", "--key", "dst/24", "--per-class", "--window", "5s", "--format", "csv")
    lines = list(csv.DictReader(flowtally("replay", small_capture, *flags).stdout.splitlines(), strict=True))
    assert [(line["key"], line["dst"], line["port"], line["bytes"]) for line in lines] == [
        ("service", "", "443", "3000"),
        ("service", "", "53", "900"),
        ("dst/24", "192.0.2.0/24", "", "3900"),
        ("flow@web", DST4, "", "3000"),
        ("flow@dns", DST4, "", "900"),
    ]


@pytest.mark.parametrize(("name", "cell"), [("=1+1", "'=1+1"), ("@a", "'@a"), ("-a;+b", "'-a;'+b"), ('a,"b"', 'a,"b"')])
def test_csv_holds_no_formula(small_capture, tmp_path, name, cell):
    classes = tmp_path / "classes.toml"
    classes.write_text(f"[[class]]\nname = '{name}'\nproto = 'tcp'\n")
    lines = flowtally("replay", small_capture, "--classes", classes, "--format", "csv").stdout.splitlines()
    assert [row["class"] for row in csv.DictReader(lines)] == [cell, "other"]


def test_by_packets_ranks_and_bounds_packets(small_capture):
    result = replay_json(small_capture, "--by", "packets")
    assert result["views"][0]["by"] == "packets"
    sizes = [(row["low"], row["packets"], row["high"], row["bytes"]) for row in rows(result)]
    assert sizes == [(5, 5, 5, 900), (2, 2, 2, 3000)]


def test_top_keeps_the_largest_rows():
    default = rows(replay_json(OFFICE))
    sizes = [row["bytes"] for row in default]
    assert (len(sizes), sizes) == (20, sorted(sizes, reverse=True))
    assert rows(replay_json(OFFICE, "--top", "3")) == default[:3]


@pytest.mark.parametrize(
    ("text", "budget"), [("65536", 65_536), ("16kib", 16_384), ("100KB", 100_000), ("1.5 MiB", 1_572_864)]
)
def test_memory_sets_the_budget(text, budget):
    memory = replay_json(OFFICE, "--memory", text)["memory"]
    assert 0 < memory["used"] <= memory["budget"] == budget


@pytest.mark.parametrize("output", ["table", "json", "csv"])
def test_the_same_input_gives_the_same_output(output):
    first, second = (flowtally("replay", *CROWDED, "--format", output) for _ in range(2))
    assert first.stdout == second.stdout != ""
    assert first.stderr == ""


def test_the_seed_changes_estimates_but_not_totals():
    one, two = (replay_json(*CROWDED, "--seed", seed) for seed in (1, 2))
    assert rows(one) != rows(two)
    assert (one["packets"], one["bytes"]) == (two["packets"], two["bytes"])


def test_the_command_and_the_library_agree():
    monitor = Monitor("16KiB", by="packets", seed=7)
    monitor.replay(OFFICE)
    result = replay_json(*CROWDED, "--by", "packets", "--seed", "7")
    assert result == monitor.report().to_dict(top=100)
    assert rows(result)[:5] == monitor.report().top(5)


def test_the_scapy_reader_gives_the_same_estimates_in_silence():
    native, scapy = (flowtally("replay", *CROWDED, "--reader", reader) for reader in ("auto", "scapy"))
    assert (scapy.stdout, scapy.stderr) == (native.stdout, "")


def test_flows_of_many_gigabytes_are_sized_and_ranked(capture_file):
    pcap = Pcap()
    records = (pcap.record(udp_frame(size), wire=10**7) * (size * 100) for size in (9, 300, 5))
    result = replay_json(capture_file(pcap.header(), *records))
    assert [(row["sport"], row["bytes"]) for row in rows(result)] == [(size, size * 10**9) for size in (300, 9, 5)]
    assert result["bytes"] == sum(entry["bytes"] for entry in result["classes"]) == 314 * 10**9


def test_a_header_alone_gives_an_empty_view(capture_file):
    result = replay_json(capture_file(Pcap().header()))
    assert (result["packets"], result["partial"], rows(result)) == (0, False, [])
