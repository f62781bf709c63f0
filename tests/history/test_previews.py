"""A long range is answered roughly from small folds of its roll-ups."""

from collections import Counter
from dataclasses import replace

import pytest

from benchmarks.testbed.hosts import Hosts, address_text
from monitor import Monitor
from monitor.history import covering
from monitor.history.answering import Asking
from monitor.history.sources import StoreSource
from monitor.history.steps import steps_of
from monitor.questions.ask import Question
from monitor.questions.selection import Selection
from tests.history.stores import HOUR, START, ask, fill, writer_of
from tests.support.clock import SECOND_NS


@pytest.fixture(scope="module")
def hours(tmp_path_factory):
    """Eight half hours, and each destination's true bytes."""
    (networks := tmp_path_factory.mktemp("names") / "networks.csv").write_text("name,prefix\nlow,0.0.0.0/1\n")
    windows, truth = [], Counter()
    for number, stream in enumerate(Hosts(packets=160_000, flows=40_000).stream().cut(8)):
        monitor = Monitor("512KiB", networks=networks, seed=number)
        monitor.add_records(**stream.columns())
        start_ns, length_ns = (START + number * HOUR // 2) * SECOND_NS, HOUR // 2 * SECOND_NS
        part = monitor.report().parts[0]
        windows.append([replace(part, start_ns=start_ns, end_ns=start_ns + length_ns, window_ns=length_ns)])
        truth.update({address_text(dst): size for dst, size in stream.totals().groupby("dst")["bytes"].sum().items()})
    return windows, truth


@pytest.fixture
def store(hours, monkeypatch):
    for name in ("_FEW_BYTES", "_QUICK_BYTES"):
        monkeypatch.setattr(covering, name, 0)
    fill(writer := writer_of(limit=64 << 20), hours[0])
    writer.tend()
    return writer


def roughly(store, key, top=100):
    (step,) = steps_of([StoreSource(store.contents)], Selection(may_be_rough=True))
    return Asking(Question.parse(top, [key]), "split").answer(step).whole()


def kinds(store):
    return Counter(name.partition("-")[0] for name in store.contents.index.names())


def test_totals_and_networks_stay_exact_and_bounds_hold(store, hours):
    rough, full = roughly(store, "dst"), ask(store, keys=["dst"])
    assert (rough["rough"], "rough" in full) == (True, False)
    assert [rough[field] for field in ("start", "end", "bytes")] == [full["start"], full["end"], hours[1].total()]
    rows = rough["views"][0]["top"]
    assert sum(row["low"] <= hours[1][row["dst"]] <= row["high"] for row in rows) >= 97
    assert rough["views"][0]["noise_floor"] > full["views"][0]["noise_floor"]
    assert roughly(store, "dst-network")["views"] == ask(store, keys=["dst-network"])["views"]


def test_a_late_window_is_in_a_rough_answer_once_before_and_after_its_rollup(store, hours):
    store.add([replace(hours[0][0][0], router="late")])
    for _ in range(2):
        assert roughly(store, "dst")["bytes"] == hours[1].total() + hours[0][0][0].bytes
        store.tend()


def test_a_lost_preview_loses_nothing_and_none_outlasts_its_rollup(store, hours):
    index, shelf = store.contents.index, store.contents.shelf
    assert kinds(store)["preview"] == kinds(store)["rollup"] == 5
    shelf.delete(index.of_kind("preview", 3)[0].name)
    answer = store.contents.retrying(lambda: roughly(store, "dst"))
    assert (answer["bytes"], answer["truncated"]) == (hours[1].total(), False)

    store.resize(store.sizes._replace(limit_bytes=600 << 10))
    store.tend()
    assert kinds(store)["rollup"] < 5
    assert all(index.one_at("rollup", preview.node) for preview in index.of_kind("preview"))
