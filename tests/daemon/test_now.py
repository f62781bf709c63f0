"""The last few seconds, whatever the window."""

from collections import Counter
from random import Random

import pytest

from benchmarks.testbed.exports import FlowRecord, flow_sample, netflow5, raw_header, sflow
from monitor.model.times import time_in
from tests.exports.test_receiving import receiver, send
from tests.support.asking import asked
from tests.support.clock import SECOND_NS
from tests.support.live import Simulation
from tests.support.network import PORT, host
from tests.support.packets import udp_frame


def begin_asking(simulation):
    assert simulation.live.last_seconds(None) == []


def edges_ns(window):
    return [round(time_in(window[edge]).timestamp() * 1000) * 10**6 for edge in ("start", "end")]


def run(simulation, seconds, flows, interface="eth0"):
    """Every 70 ms, which no tick is a multiple of, a packet of each flow."""
    for _ in range(round(seconds / 0.07)):
        for sport in flows():
            simulation.send(sport, 100 + sport % 900, interface)
        simulation.run(0.07)


@pytest.mark.parametrize("flags", [{}, {"workers": 3}, {"window": "1s"}, {"keys": ["dst"], "memory": "32KiB"}])
def test_they_are_exact_and_a_finished_transfer_is_not_in_them(flags):
    simulation = Simulation(**flags)
    begin_asking(simulation)
    run(simulation, 4, lambda: [1] * 8)
    run(simulation, 4, lambda: [2, 3, 3])
    now = simulation.history.now(asked())
    start_ns, end_ns = edges_ns(now)
    assert end_ns - start_ns == 3 * SECOND_NS
    assert simulation.clock.now_ns() - end_ns < SECOND_NS
    rows = now["views"][0]["top"]
    assert {row["sport"]: row["bytes"] for row in rows} == simulation.truth_between(start_ns, end_ns)
    assert [(row["sport"], row["exact"]) for row in rows] == [(3, True), (2, True)]

    simulation.run(4, 0.25)
    assert simulation.history.now(asked())["packets"] == 0
    simulation.stop()
    assert sum(report.packets for report in simulation.reports) == len(simulation.truth)


def test_their_bounds_hold_where_flows_are_too_many(monkeypatch):
    monkeypatch.setattr("monitor.counting.glances._ALL_ECHOES_BYTES", 0)
    monkeypatch.setattr("tests.support.live._FRAMES_A_TURN", 128)
    simulation, random = Simulation(), Random(1)
    begin_asking(simulation)
    run(simulation, 4, lambda: [int(random.paretovariate(0.2)) % 60_000 + 1 for _ in range(200)])
    held = Counter()
    for first in range(0, 60_000, 2000):
        now = simulation.history.now(asked(f"where=src portrange {first}-{first + 1999}&key=sport&top=3"))
        truth, matched = simulation.truth_between(*edges_ns(now)), now["matched"]
        assert not matched["exact"]
        held[matched["low"] <= sum(truth[port] for port in range(first, first + 2000)) <= matched["high"]] += 1
        held.update(row["low"] <= truth[row["sport"]] <= row["high"] for row in now["views"][0]["top"])
    assert held[True] >= 60
    assert held[False] <= 2


def test_they_have_the_drops_and_gaps_of_their_own_time_and_interface():
    simulation = Simulation(("eth0", "eth1"), per_interface=True)
    simulation.network.ring_packets = 10
    begin_asking(simulation)
    for _ in range(2):
        run(simulation, 4, list)
        run(simulation, 0.07, lambda: [1] * 25, "eth1")
    simulation.network.interfaces["eth0"].up = False
    run(simulation, 2, list)
    first, second = (simulation.history.now(asked(f"router=edge/{name}")) for name in ("eth0", "eth1"))
    assert (second["packets"], second["dropped_packets"], second["gap_seconds"]) == (10, 15, 0)
    assert (first["dropped_packets"], first["gap_seconds"]) == (0, pytest.approx(2, abs=0.5))
    assert simulation.history.current(asked())["dropped_packets"] == 30


@pytest.mark.parametrize("step_seconds", [-3600, 3600])
def test_they_go_on_after_the_clock_is_set(step_seconds):
    simulation = Simulation(window="1d")
    simulation.run(7200, 600)
    begin_asking(simulation)
    run(simulation, 2, lambda: [1])
    simulation.clock.step(step_seconds)
    run(simulation, 5, lambda: [2])
    now = simulation.history.now(asked())
    assert 0 <= simulation.clock.now_ns() - edges_ns(now)[1] < SECOND_NS
    assert [row["sport"] for row in now["views"][0]["top"]] == [2]


def test_they_are_not_counted_once_nobody_asks():
    simulation = Simulation()
    begin_asking(simulation)
    run(simulation, 2, lambda: [1])
    assert simulation.live.last_seconds(None)
    run(simulation, 16, lambda: [1])
    begin_asking(simulation)


def test_samples_count_at_once_and_flow_records_only_by_the_window():
    def now():
        return running.request("/api/now").json()

    flags = ("--receive=2055", "--listen", PORT, "--window=1000d", "--byte-layer=frame")
    with host() as where, receiver(where, *flags) as running:
        sample = flow_sample([raw_header(udp_frame(7), 1000)], 100)
        send(where, sflow("192.0.2.1", [sample]))
        running.wait_for(lambda: running.request("/api/top").json().get("packets"))
        assert now()["packets"] == 0
        send(where, sflow("192.0.2.1", [sample] * 20, 1))
        (row,) = running.wait_for(lambda: now()["views"][0]["top"])
        assert row["low"] < row["bytes"] == 2_000_000 < row["high"]

        send(where, netflow5([FlowRecord()]))
        running.wait_for(lambda: now()["packets"] == 2100 + FlowRecord().packets)
        assert running.request("/api/top?step=auto&top=0").json()[0]["packets"] == 2100 + FlowRecord().packets
        assert running.request("/api/now?router=192.0.2.1").json()["packets"] in (0, 2000)
