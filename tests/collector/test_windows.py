"""What a collector's process makes of the reports that it takes, as seen over HTTP and in its log."""

from monitor.server.client import Client
from monitor.top.choices import Asked
from monitor.top.feeds import RemoteFeed
from tests.collector.fleet import URL, collector, flows_of, get, metric, post, report
from tests.support.asking import asked


def states(running):
    return {one["name"]: one["state"] for one in get(running, "/api/status")["routers"]}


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
            assert RemoteFeed(URL, Client(URL).get_json, Asked()).reading.seconds == 10
        assert get(running, "/health") == {"status": "ok"}
        running.stop()


def test_the_log_names_missing_routers_and_wrong_clocks(where, store):
    with collector(where, store, "--expect=a", "--expect=b", "--deadline=10ms") as running:
        post(running, report("a"), ahead=-40)
        running.wait_for_log("1 of 2 routers; missing: b; clock off: a (-")
        assert metric(running, 'source_up{router="all",source="b"}') == 0


def test_repeated_traffic_counts_once_in_windows_and_counters(simulate):
    running = simulate(overlap="repeated")
    for name in "abc":
        running.send(report(name, {1: 6}))
    assert running.answers.span(asked())["packets"] == running.running_packets() == 6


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


def test_a_router_named_all_has_counters_of_its_own(simulate):
    running = simulate()
    running.send(report("all", {1: 5}))
    running.send(report("b", {2: 4}))
    counted = {name: own.totals["packets"] for name, own in running.answers.metrics(0).counters.items()}
    assert counted == {"all (router)": 5, "b": 4, "all": 9}
