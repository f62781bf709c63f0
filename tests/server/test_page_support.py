"""What the routes have for the page: CSV, automatic steps, rows' slices and proxies."""

from dataclasses import replace

import pytest

from monitor import Monitor, Report
from monitor.errors import InputError
from monitor.history.answering import Asking
from monitor.questions.ask import Question
from monitor.text.places import parse_host_name
from tests.collector.conftest import simulate, store
from tests.collector.simulation import HOUR, live_report
from tests.support.asking import asked
from tests.support.paths import SAMPLES

__all__ = ["simulate", "store"]

KEYS = "flow pair src dst/24 host host/24 sport dport proto class router src-network dst+sport src/16+class"


@pytest.fixture(scope="module")
def office(tmp_path_factory):
    networks = tmp_path_factory.mktemp("names") / "networks.csv"
    networks.write_text('name,prefix\n"it\'s ""ours"" \\",10.20.0.0/24\n')
    monitor = Monitor("4MiB", networks=networks, router='a "b"')
    monitor.replay(SAMPLES[0])
    return monitor.report()


@pytest.mark.parametrize("key", KEYS.split())
def test_a_rows_slice_is_just_its_traffic(office, key):
    rows = Asking(Question.parse(12, [key]), "split", highlight_rows=1).about(office.parts)["views"][0]["top"]
    owned = [row for row in rows if key != "src-network" or row["src_network"]]
    assert [row for row in rows if row["where"]] == owned
    assert [office.total(row["where"])["bytes"] for row in owned] == [row["bytes"] for row in owned]


def test_csv_is_what_show_prints(served):
    answer = served.request("/api/top?key=sport&where=udp&format=csv&router=edge/eth0")
    assert answer.headers["Content-Type"] == "text/csv; charset=utf-8"
    header, row = (line.split(",") for line in answer.text.splitlines())
    assert (
        dict(zip(header, row, strict=True)).items() >= {"sport": "1", "bytes": "3000", "matched_packets": "30"}.items()
    )


@pytest.mark.parametrize("query", ["format=xml", "rough=yes"])
def test_a_wrong_value_is_refused(query):
    with pytest.raises(InputError, match="must be"):
        asked(query)


def test_automatic_steps_go_by_the_time_that_has_data(simulate):
    collector = simulate()
    collector.wait(100 * HOUR)
    for at in (0, 60, 90 * HOUR):
        collector.send(live_report("a", at))
    assert len(collector.answers.steps(asked("step=auto&top=0"))) == 3
    collector.send(live_report("a", 97 * HOUR))
    assert len(collector.answers.steps(asked("step=auto&top=0"))) == 3  # The first two now share five minutes.


def test_the_present_of_a_fleet_is_where_its_longest_windows_end(simulate):
    collector = simulate()
    for at in range(0, 100, 10):
        collector.wait(10)
        collector.send(live_report("quick", at, {1: 10}, length=10))
        if at == 50:
            collector.send(live_report("slow", 0, {2: 60}))
    collector.wait(6)
    now = collector.answers.now(asked())
    assert (now["end"], now["packets"]) == (collector.answers.status()["newest"], 120)
    assert collector.answers.now(asked("router=quick"))["packets"] == 10

    collector.wait(100)
    collector.send(live_report("quick", 190, {1: 10}, length=10))
    collector.wait(6)
    now = collector.answers.now(asked())
    assert (now["packets"], now["fleet"]["missing"]) == (10, ["slow"])


def test_a_doubled_slash_is_one(served):
    assert served.request("//api/top?top=1").json()["packets"] == 40
    assert served.request("//nothing").status == 404


@pytest.mark.parametrize("text", ["NOC.example.", " noc.example:8443 "])
def test_an_allowed_name_is_as_requests_have_it(text):
    assert parse_host_name(text) == "noc.example"


@pytest.mark.parametrize("text", ["https://noc.example", "noc.example/flowtally", "*", ""])
def test_anything_but_a_name_is_refused(text):
    with pytest.raises(ValueError, match="no name of a host"):
        parse_host_name(text)


def test_the_present_of_a_fleet_outlasts_a_stop_within_a_window(simulate):
    collector = simulate()
    (part,) = live_report("edge", 0, {1: 10}).parts
    collector.wait(60)
    collector.send(Report([replace(part, end_ns=part.start_ns + 20 * 10**9, partial=True)]))
    collector.wait(30)
    now = collector.answers.now(asked())
    assert (now["end"], now["packets"]) == (collector.answers.status()["newest"], 10)


@pytest.mark.parametrize("key", ["flow", "service", "dport", "sport"])
def test_the_slice_of_fragments_has_no_other_udp(key):
    monitor = Monitor()
    ends = {"src": ["192.0.2.1"] * 2, "dst": ["192.0.2.2"] * 2, "proto": [17, 17]}
    monitor.add_records(**ends, sport=[0, 5000], dport=[0, 53], bytes=[900, 100], packets=[1, 1])
    parts = monitor.report().parts
    row = Asking(Question.parse(1, [key]), "split", highlight_rows=1).about(parts)["views"][0]["top"][0]
    assert Asking(Question.parse(1, [key], row["where"]), "split").about(parts)["matched"]["bytes"] == 900
