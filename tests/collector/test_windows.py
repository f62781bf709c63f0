"""What a collector makes of the reports that it takes."""

import time

from monitor.server.client import Client
from monitor.top.feeds import RemoteFeed
from tests.collector.fleet import URL, collector, flows_of, get, metric, packets, post, report, retimed
from tests.support.files import EPOCH

YEAR = 365 * 86_400


def states(running):
    return {one["name"]: one["state"] for one in get(running, "/api/status")["routers"]}


def this_minute():
    return (int(time.time()) - EPOCH) // 60 * 60


def test_a_window_is_merged_once_all_have_reported_and_every_route_answers(where, store):
    with collector(where, store, "--expect=a", "--expect=b", "--deadline=1h") as running:
        assert running.request("/api/current").status == 404
        assert get(running, "/api/windows") == []
        assert states(running) == {"a": "missing", "b": "missing"}
        post(running, report("a", {1: 5, 2: 3}))
        assert running.request("/api/current").status == 404
        post(running, report("b", {2: 4}, memory="64KiB"))

        window = get(running, "/api/current")
        assert flows_of(window) == {2: 7, 1: 5}
        assert window["fleet"] == {"reported": 2, "expected": 2, "missing": [], "clock_off": {}}
        assert running.wait_for(running.windows) == [window] == get(running, "/api/windows")
        assert get(running, "/api/windows?top=0")[0]["views"] == []
        assert flows_of(get(running, "/api/top?router=b")) == {2: 4}
        assert running.request("/api/top?router=c").status == 404
        assert get(running, "/api/query?flow=10.0.0.1,192.0.2.7,udp,2,53")[0]["at_least"] == 700
        status = get(running, "/api/status")
        assert (status["role"], status["overlap"], status["window_seconds"]) == ("collector", "split", 10)
        assert metric(running, 'packets_total{router="all"}') == 12
        assert metric(running, 'packets_total{router="b"}') == 4
        assert metric(running, 'source_up{router="all",source="a"}') == 1
        with where.entered():
            assert RemoteFeed(URL, Client(URL).get_json).reading.seconds == 10
        assert get(running, "/health") == {"status": "ok"}
        running.stop()


def test_the_deadline_names_the_missing_and_late_reports_are_taken_in(where, store):
    with collector(where, store, "--deadline=200ms") as running:
        for name in "abc":
            post(running, report(name))
        post(running, report("a", at=10))
        post(running, report("b", at=10), ahead=-40)
        running.wait_for_log("of 3 routers; missing: ")
        fleet = get(running, "/api/current")["fleet"]
        assert (fleet["reported"], fleet["expected"], fleet["missing"]) == (2, 3, ["c"])
        assert list(fleet["clock_off"]) == ["b"]
        assert fleet["clock_off"]["b"] < -39
        assert states(running) == {"a": "ok", "b": "clock off", "c": "missing"}
        assert metric(running, 'source_up{router="all",source="c"}') == 0

        post(running, report("c", {7: 9}, at=10))
        window = get(running, "/api/current")
        assert (window["packets"], window["fleet"]["missing"]) == (11, [])
        assert get(running, "/api/top?seconds=10")["packets"] == 11
        assert get(running, "/api/top?seconds=20")["packets"] == 14
        running.stop()
        assert len(running.windows()) == 2


def test_parts_of_windows_other_lengths_and_no_windows_all_count(where, store):
    with collector(where, store, "--deadline=100ms") as running:
        post(running, retimed(report("a", {1: 2}), 1, 4, partial=True))
        post(running, retimed(report("a", {1: 3}), 6, 10, partial=True))
        post(running, report("b"))
        post(running, report("slow", {2: 10}, length=20))
        post(running, retimed(report("old-1", {3: 1}), -900, -800, window_ns=None))
        post(running, retimed(report("old-2", {3: 1}), -850, -700, window_ns=None))
        windows = get(running, "/api/windows")
        assert [(one["routers"], one["packets"], one["fleet"]["missing"]) for one in windows] == [
            (["old-1", "old-2"], 2, []),
            (["a", "b"], 6, []),
            (["slow"], 10, []),
        ]
        assert get(running, "/api/current")["routers"] == ["a", "b"]
        assert flows_of(get(running, "/api/top")) == {1: 6, 2: 10, 3: 2}


def test_a_wild_clock_neither_hides_nor_evicts_the_others(where, store):
    now = this_minute()
    with collector(where, store, "--deadline=100ms", "--store-limit=120KiB") as running:
        for at in range(now - 600, now - 60, 60):
            post(running, report("wild", at=at + YEAR, length=60), ahead=YEAR)
            post(running, report("sane", {5: 2}, at=at, length=60))
        running.wait_for(lambda: running.request("/api/current").json().get("routers") == ["sane"])
        running.wait_for(lambda: len(get(running, "/api/windows")) >= 2)
        fleet = get(running, "/api/current")["fleet"]
        assert (fleet["missing"], list(fleet["clock_off"])) == (["wild"], ["wild"])
        assert flows_of(get(running, "/api/top?seconds=60")).keys() == {5}
        assert get(running, "/api/top?router=wild")["routers"] == ["wild"]


def test_repeated_traffic_counts_once_in_windows_and_counters(where, store):
    with collector(where, store, "--overlap=repeated") as running:
        for name in "abc":
            post(running, report(name, {1: 6}))
        assert packets(running) == metric(running, 'packets_total{router="all"}') == 6


def test_names_stay_text(where, store, tmp_path):
    names = ["../../out", '<b>"x"</b>\\', "all", "\N{CJK UNIFIED IDEOGRAPH-7DB2}" * 64]
    with collector(where, store) as running:
        for name in names:
            post(running, report(name))
        assert metric(running, 'packets_total{router="all"}') == 4
        assert metric(running, 'packets_total{router="<b>\\"x\\"</b>\\\\"}') == 1
    with collector(where, store) as running:
        assert sorted(states(running)) == sorted(names)
    assert [path.name for path in tmp_path.iterdir()] == ["store"]


def test_a_router_named_all_has_counters_of_its_own(where, store):
    with collector(where, store) as running:
        post(running, report("all", {1: 5}))
        post(running, report("b", {2: 4}))
        assert metric(running, 'packets_total{router="all (router)"}') == 5
        assert metric(running, 'packets_total{router="all"}') == 9
