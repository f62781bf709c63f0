"""The collector judges merged windows. Each is ten seconds long, and each flow's packets go to one host."""

import pytest

from monitor.alerts.desk import Desk
from monitor.collector.alerting import WindowJudge
from monitor.model.alerts import AlertSettings
from monitor.questions.owners import NO_NAMING
from monitor.text.alerts import read_alerts
from tests.alerts.rules import rules_file, states
from tests.collector.simulation import DEADLINE, SimulatedCollector, live_report


class Judged(SimulatedCollector):
    def __init__(self, folder, *rules, **settings):
        super().__init__(folder / "store", **settings)
        self.desk, self._at = Desk(self.clock, self.log.append, self.store), 0
        self._judge = WindowJudge(self.answers, self.desk, self.clock, self.log.append)
        self.apply(*rules)

    def apply(self, *rules):
        self._judge.apply(AlertSettings(read_alerts(rules_file(self.folder.parent, *rules))), NO_NAMING)

    def wait(self, seconds):
        self.clock.sleep(seconds)
        self._judge.look()
        for window in self.receiver.take_ready():
            self._judge.judge(window)

    def window(self, **packets):
        """Each router reports that many. It gives the states of all events so far."""
        self.wait_until(self._at + 10)
        for router, count in packets.items():
            self.send(live_report(router, self._at, {123: count}, length=10))
        self._at += 10
        self.wait(DEADLINE + 1)
        return states(self.desk.status()["events"])


@pytest.fixture
def judged(tmp_path):
    made = []
    yield lambda *rules, **settings: made.append(Judged(tmp_path, *rules, **settings)) or made[-1]
    for collector in made:
        collector.desk.close(30)
        collector.store.close()


@pytest.mark.parametrize("over", ["10 packets/s", "8 kbit/s"])
@pytest.mark.parametrize("key", ["dst", "dst/24", "flow", None])
def test_a_flood_that_no_router_finds_large_is_caught(judged, over, key):
    collector = judged({"key": key, "over": over}, expect="abc")
    assert collector.window(a=30, b=30, c=20) == []
    assert collector.window(a=50, b=50, c=50) == collector.window(a=50, b=50, c=50) == ["firing"]
    (event,) = collector.desk.status()["firing"]
    assert (event["packets_per_second"], event["bits_per_second"], event["routers"]) == (15, 12_000, ["a", "b", "c"])
    assert "dst host 192.0.2.7" in event["where"]
    assert collector.window(a=1, b=1, c=1) == ["firing", "resolved"]


def test_routers_that_see_the_same_packets_count_them_once(judged):
    collector = judged({"over": "10 pps"}, expect="ab", overlap="repeated")
    assert (collector.window(a=80, b=80), collector.window(a=120, b=120)) == ([], ["firing"])


def test_a_router_that_falls_silent_resolves_nothing_for_ten_minutes(judged):
    collector = judged({"over": "10 pps"}, expect="ab")
    collector.window(a=200, b=1)
    collector.apply({"over": "11 pps"})
    assert [len(collector.window(b=1)) for _ in range(61)] == [1] * 60 + [2]


def test_alerts_end_when_all_routers_have_been_silent_for_ten_minutes(judged):
    collector = judged({"over": "10 pps"}, expect="a")
    collector.window(a=200)
    collector.wait(590)
    assert collector.desk.status()["firing"]
    collector.wait(30)
    assert collector.desk.status()["events"][-1]["text"].startswith("flood is resolved: no router reports any more")


def test_a_name_that_no_report_has_is_told_of_once(judged):
    collector = judged({"where": "class wbe"}, expect="a")
    assert collector.window(a=1) == collector.window(a=1) == []
    assert sum("alert 'flood'" in line and "'web'" in line for line in collector.log) == 1
