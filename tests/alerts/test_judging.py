"""When alerts fire and resolve, and what they say, in packet time."""

import json

import pandas as pd
import pytest

from benchmarks.testbed.incidents import caught, write_capture
from benchmarks.testbed.webhook import webhook
from monitor import Report
from monitor.cli.replay import replay
from tests.alerts.rules import VICTIM, address, capture_of, course, rules_file, states, traffic, tried
from tests.support.asking import invoked

pytestmark = pytest.mark.usefixtures("quick_counting")

ONCE = ["firing", "resolved"]
# Each is as much as 5,000 packets a second have, and is enough to be sampled.
THRESHOLDS = ["5000 packets/s", "4 Mbit/s", "5000 peers"]


@pytest.mark.parametrize("over", THRESHOLDS)
@pytest.mark.parametrize(("key", "victims"), [("dst", VICTIM), ("dst/24", "192.0.2.0/24")])
def test_a_flood_fires_within_a_second_and_a_half_and_resolves_within_ten(tmp_path, over, key, victims):
    flood = traffic(3.3, 6, 7000, victims)
    fired, resolved = events = tried(capture_of(tmp_path, flood), [{"key": key, "over": over}])
    (_, fired_at), (_, resolved_at) = course(events)
    assert (states(events), fired["dst"], resolved["dst"]) == (ONCE, victims, victims)
    assert 3.3 < fired_at <= 4.8
    assert 9.3 < resolved_at <= 18.3
    assert fired["where"] == f"udp and src port 123 and dst {'net' if '/' in key else 'host'} {victims}"
    assert resolved["peak"] == pytest.approx(7000 * (800 if "bit" in over else 1), rel=0.2)
    assert fired["bits_per_second"] == pytest.approx(800 * fired["packets_per_second"], rel=0.01)


@pytest.mark.parametrize(("rate", "expected"), [(4000, []), (5500, ONCE)])
def test_four_fifths_of_the_threshold_never_fire_and_a_tenth_more_does(tmp_path, rate, expected):
    capture = capture_of(tmp_path, traffic(0, 40, rate))
    for seed in range(8):
        events = tried(capture, [{"name": over, "over": over} for over in THRESHOLDS], f"--seed={seed}")
        for over in THRESHOLDS:
            assert states(event for event in events if event["alert"] == over) == expected


@pytest.mark.parametrize(("rate", "expected"), [(4000, []), (6500, ONCE)])
def test_a_busy_link_is_judged_as_surely_and_as_soon(tmp_path, rate, expected):
    """Its gauges doze between the bursts."""
    bursts = [traffic(at + 0.3, 3, rate) for at in (2, 7)]
    capture = capture_of(tmp_path, traffic(0, 11, 60_000, "64.0.0.0/2"), *bursts)
    for seed in range(4):
        events = tried(capture, [{"name": over, "over": over} for over in THRESHOLDS], f"--seed={seed}")
        for over in THRESHOLDS:
            assert states(own := [event for event in events if event["alert"] == over]) == expected
            assert not own or course(own)[0][1] <= 4


def test_a_low_threshold_is_judged_exactly(tmp_path):
    streams = traffic(0, 5, 100), traffic(20, 5, 102)
    assert course(tried(capture_of(tmp_path, *streams), [{"over": "100 pps"}])) == [("firing", 21), ("resolved", 32)]


def test_a_rate_that_hovers_or_pulses_does_not_flap(tmp_path):
    hovering = [traffic(at, 10, (1050, 930)[at % 20 // 10]) for at in range(0, 60, 10)]
    pulses = [traffic(at, 2, 2000) for at in range(60, 120, 7)]
    assert states(tried(capture_of(tmp_path, *hovering, *pulses), [{}])) == ONCE


def test_for_passes_over_bursts_and_resolve_after_bridges_pauses(tmp_path):
    capture = capture_of(tmp_path, traffic(0, 3, 1500), traffic(10, 8, 1500), traffic(30, 8, 1500))
    assert course(tried(capture, [{"for": "5s", "resolve_after": "15s"}])) == [("firing", 16), ("resolved", 53)]


def test_a_flood_of_new_keys_hides_no_victim_and_frames_none(tmp_path):
    noise, near = traffic(0, 6, 50_000, "64.0.0.0/2"), traffic(0, 6, 800, address(1))
    events = tried(capture_of(tmp_path, noise, near, traffic(2, 4, 1300)), [{}], "--memory=32KiB")
    assert [(event["state"], event["dst"]) for event in events] == [("firing", VICTIM), ("resolved", VICTIM)]
    assert course(events)[0][1] <= 3.5


def test_a_thousand_hosts_make_a_bounded_number_of_events(tmp_path):
    events = tried(capture_of(tmp_path, traffic(0, 8, 40_000, "198.18.0.0/22")), [{"over": "10 pps"}])
    assert states(events) == ["firing"] * 11 + ["resolved"] * 11
    assert [event["dst"] for event in events if "others" in event] == [None, None]
    assert all(at > 8 for state, at in course(events) if state == "resolved")


def test_hosts_that_take_turns_make_a_bounded_number_of_events(tmp_path):
    turns = [traffic(at / 2, 1, 30, address(at)) for at in range(240)]
    assert len(tried(capture_of(tmp_path, *turns), [{"over": "10 pps"}])) <= 2 * 3 * 11


@pytest.mark.parametrize(
    ("rule", "fields"),
    [
        ({"key": None}, {"key": ""}),
        ({"key": "sport"}, {"sport": 123}),
        ({"key": "proto"}, {"proto": 17}),
        ({"key": "host"}, {"host": VICTIM, "host_network": "mail server"}),
        ({"key": "service"}, {"proto": 17, "port": 123}),
        ({"key": "dst/16+sport", "where": "not tcp"}, {"dst": "192.0.0.0/16", "sport": 123}),
        ({"key": "dst-network"}, {"dst_network": "mail server"}),
        ({"key": "router", "where": "dst network 'mail server' and router edge"}, {"router": "edge"}),
        ({"key": "class", "where": "udp or\nicmp"}, {"class": "ntp"}),
    ],
)
def test_any_key_and_slice_fires_with_a_filter_for_the_flood(tmp_path, rule, fields):
    (networks := tmp_path / "networks.csv").write_text(f"mail server,{VICTIM}\n")
    (classes := tmp_path / "classes.toml").write_text('[[class]]\nname = "ntp"\nports = [123]\n')
    flags = "--networks", networks, "--classes", classes, "--router=edge"
    capture = capture_of(tmp_path, traffic(1, 2, 1500), traffic(0, 4, 100, proto=6, sport=443))
    fired, _ = tried(capture, [rule], *flags)
    assert fields.items() <= fired.items()
    invoked(replay, capture, *flags, "--memory=8MiB", "--report", report := tmp_path / "all.report")
    assert Report.load(report).total(fired["where"])["packets"] == 3000


def test_ipv6_has_its_own_prefix(tmp_path):
    capture = capture_of(tmp_path, traffic(1, 2, 1500), is_ipv6=True)
    fired, _ = tried(capture, [{"key": "dst/24,64"}])
    assert fired["dst"].endswith("::/64")
    assert "src port 123 and dst host 2001:db8:" in fired["where"]


def test_the_filter_leaves_out_the_hosts_ordinary_traffic(tmp_path):
    flood, web = traffic(2, 4, 1500).assign(is_flood=True), traffic(0, 9, 100, proto=6).assign(is_flood=False)
    fired, _ = tried(capture_of(tmp_path, flood, web), [{}])
    packets = pd.concat([flood, web], ignore_index=True)
    assert caught(fired["where"], packets).equals(packets["is_flood"])


@pytest.mark.parametrize("flags", [["--window=1s"], ["--window=1h"], ["--two-pass"], ["--workers=2"]])
def test_windows_passes_and_workers_change_no_event(tmp_path, flags):
    capture = capture_of(tmp_path, traffic(3, 4, 1500))
    assert course(tried(capture, [{}], *flags)) == [("firing", 4), ("resolved", 14)]


def test_the_gauges_are_inside_the_budget_and_change_no_total(tmp_path):
    capture = capture_of(tmp_path, traffic(0, 4, 1500))
    rules = "--alerts", rules_file(tmp_path, *({"name": name} for name in "abcdefghij"))
    plain, watched = (json.loads(invoked(replay, capture, "--format=json", *more)[0]) for more in ((), rules))
    assert (watched["packets"], watched["bytes"]) == (plain["packets"], plain["bytes"])
    assert 0.99 * (1 << 20) < watched["memory"]["used"] <= 1 << 20


def test_a_replay_sends_and_runs_nothing(tmp_path):
    with webhook() as hook:
        rule = {"webhook": hook.url, "exec": ["touch", str(tmp_path / "ran")]}
        assert states(tried(capture_of(tmp_path, traffic(0, 2, 1500)), [rule])) == ONCE
    assert not hook.posted
    assert not (tmp_path / "ran").exists()


def test_a_few_busy_servers_do_not_mute_a_rule(tmp_path):
    servers = [traffic(0, 20, 15, address(number)) for number in range(12)]
    events = tried(capture_of(tmp_path, *servers, traffic(10, 3, 500)), [{"over": "10 pps"}])
    assert states(event for event in events if event["dst"] == VICTIM) == ONCE


def test_a_crowd_just_under_the_threshold_holds_no_alert(tmp_path):
    crowd = [traffic(0, 30, 38, address(number)) for number in range(60)]
    events = tried(capture_of(tmp_path, *crowd, traffic(2, 3, 100)), [{"over": "40 pps"}])
    assert course(events) == [("firing", 2.5), ("resolved", 12.5)]


@pytest.mark.parametrize("lag", [2, 8])
@pytest.mark.parametrize(("rate", "expected"), [(800, []), (1500, ONCE)])
def test_an_input_that_lags_is_judged_at_its_true_rate(tmp_path, lag, rate, expected):
    lagging, others = traffic(10, 20, rate).assign(lag=lag), traffic(0, 50, 3000, "64.0.0.0/2").assign(lag=0)
    packets = pd.concat([lagging, others]).sort_values("time")
    capture = write_capture(packets.assign(time=packets["time"] - packets["lag"]), tmp_path / "skewed.pcap")
    assert states(tried(capture, [{}])) == expected
