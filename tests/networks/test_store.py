"""A store keeps the counters exact, within its limit, for as long as it can."""

import random
from dataclasses import replace

import pytest

from benchmarks.testbed.networks import write_networks
from monitor import MergeError, Monitor, Store
from monitor.history.items import disk_bytes
from monitor.history.shelves import MemoryShelf
from monitor.history.sources import StoreSource
from monitor.history.usage import usage_in
from monitor.history.writer import Writer
from monitor.model.part import Blob
from monitor.questions.selection import Selection
from monitor.text.ranges import TimeRange
from tests.history.stores import DAY, HOUR, MINUTE, START, fill, when, window, writer_of
from tests.networks.provider import by_name, usage_of
from tests.support.clock import SECOND_NS, SimulatedClock


class Customers:
    """Each has an address, and traffic of another size in each of seven kinds of window."""

    def __init__(self, folder, count, prefixes_each=1):
        rng = random.Random(count)
        prefixes = {f"10.0.{at >> 8}.{at & 255}": f"c{at}" for at in range(count)}
        spare = {
            f"2001:db8:{rng.getrandbits(16):x}:{rng.getrandbits(16):x}::/64": "c0" for _ in range(prefixes_each - 1)
        }
        self.path, self.parts = write_networks(folder / f"{count}.csv", prefixes | spare), []
        self.sizes = [[rng.randrange(10**9) for _ in range(count)] for _ in range(7)]
        for sizes in self.sizes:
            monitor = Monitor(32 * count + (32 << 10), networks=self.path)
            monitor.add_records(src="192.0.2.1", dst=list(prefixes), proto=6, sport=1, dport=2, bytes=sizes)
            self.parts += monitor.report().parts

    def window(self, at, length=5 * MINUTE, router="a"):
        start_ns = (START + at) * SECOND_NS
        times = {"start_ns": start_ns, "end_ns": start_ns + length * SECOND_NS, "window_ns": length * SECOND_NS}
        return [replace(self.parts[at // length % 7], router=router, **times)]

    def truth(self, starts, length=5 * MINUTE):
        return {f"c{at}": sum(self.sizes[one // length % 7][at] for one in starts) for at in range(len(self.sizes[0]))}


def asked(writer, start=None, end=None):
    time = TimeRange(*(None if edge is None else when(edge) for edge in (start, end)))
    return usage_in([StoreSource(writer.contents)], Selection(time), "split", SimulatedClock().now_ns())


def in_bytes(answer):
    return {row["network"]: row["in_bytes"] for row in answer["networks"]}


class Measured(MemoryShelf):
    """It knows the most that it ever held."""

    def __init__(self):
        super().__init__()
        self.sizes, self.peak_bytes = {}, 0

    def put(self, name, data):
        super().put(name, data)
        self.sizes[name] = disk_bytes(len(data))
        self.peak_bytes = max(self.peak_bytes, sum(self.sizes.values()))

    def delete(self, name):
        super().delete(name)
        self.sizes.pop(name, None)


def test_there_is_room_to_write_any_old_day_again(tmp_path):
    """Days come to be written again for a late window, and to be made smaller. These counters do not compress."""
    rng, shelf, limit_bytes = random.Random(1), Measured(), 2 << 20
    log = []
    writer, large, small = writer_of(shelf, limit_bytes, log), Customers(tmp_path, 4000), Customers(tmp_path, 500)

    def add(customers, day, hours):
        for at in range(day * DAY + hours.start * HOUR, day * DAY + hours.stop * HOUR, 15 * MINUTE):
            (part,) = customers.window(at)
            (counts,) = part.networks
            rows = b"".join(b"\1" + bytes(rng.choices(range(128), k=4)) for _ in counts.networks.names)
            fill(writer, [[replace(part, networks=(replace(counts, data=Blob(rows)),))]])

    for day in range(3):
        add(large, day, range(5))
    fill(writer, [window(at, packets=2000) for at in range(3 * DAY, 3 * DAY + 2 * HOUR, MINUTE)])
    add(small, 1, range(7, 8))
    for day in range(4, 24):
        add(small, day, range(3))
    assert limit_bytes * 3 // 4 < shelf.peak_bytes <= limit_bytes
    assert ["cannot keep two months" in line for line in log] == [True]


def test_old_days_grow_coarser_and_then_go_and_what_is_left_is_exact(tmp_path, monkeypatch):
    """Only the first quarter of each day's first two hours has traffic, which keeps this quick."""
    monkeypatch.setattr("monitor.history.retention._FINE_DAYS", 6)
    customers, writer = Customers(tmp_path, 400), writer_of(limit=384 << 10)
    starts = [day * DAY + hour * HOUR + at for day in range(40) for hour in range(2) for at in (0, 300, 600)]
    for at in starts:
        fill(writer, [customers.window(at)])
        assert writer.used_bytes <= 384 << 10
    kept = asked(writer)
    kept_starts = [at for at in starts if when(at) >= kept["networks"][0]["start"]]
    assert 10 * 6 < len(kept_starts) < len(starts)
    assert (in_bytes(kept), kept["truncated"]) == (customers.truth(kept_starts), False)
    assert "15 minutes" in kept["networks"][0]["no_p95_because"]
    assert asked(writer, 0)["truncated"]
    recent = by_name(asked(writer, 35 * DAY)["networks"])["c7"]
    rates = sorted(customers.sizes[at // 300 % 7][7] * 8 / 300 for at in starts[-30:])
    assert recent["in_p95_bps"] == rates[28]


def test_late_and_repeated_windows_of_several_routers(tmp_path):
    customers, writer, rng = Customers(tmp_path, 50), writer_of(limit=400 << 10), random.Random(1)
    starts = range(23 * HOUR, 25 * HOUR, MINUTE)
    windows = [customers.window(at, MINUTE, router) for at in starts for router in "ab"]
    windows.sort(key=lambda parts: parts[0].end_ns + (rng.random() < 0.05) * rng.randrange(3 * HOUR * SECOND_NS))
    fill(writer, windows)
    assert not writer.add(windows[0])
    answer = asked(writer)
    assert in_bytes(answer) == customers.truth([*starts, *starts], MINUTE)
    row = by_name(answer["networks"])["c3"]
    sizes = sorted(2 * customers.truth(range(at, at + 300, 60), MINUTE)["c3"] for at in starts[::5])
    assert (row["in_p95_bps"], row["intervals"], row["partial_intervals"]) == (sizes[22] * 8 / 300, 24, 0)


def test_counters_that_cannot_fit_are_left_out_and_that_is_said(tmp_path):
    customers, log = Customers(tmp_path, 2000), []
    writer = writer_of(limit=256 << 10, log=log)
    for at in range(0, 6 * HOUR, 5 * MINUTE):
        fill(writer, [customers.window(at)])
        assert writer.used_bytes <= 256 << 10
    assert "raise --store-limit" in log[0]
    answer = asked(writer, 0, 6 * HOUR)
    assert answer["truncated"] or answer["uncounted_routers"] == ["a"]


def open_store(folder, limit=1 << 30, log=None):
    return Writer.of_folder(str(folder), limit, SimulatedClock(), ([] if log is None else log).append)


def test_the_prefixes_are_stored_once_and_their_loss_costs_no_counter(tmp_path):
    customers, store = Customers(tmp_path, 3, 5000), tmp_path / "store"
    writer = open_store(store)
    fill(writer, [customers.window(at) for at in range(0, HOUR, 5 * MINUTE)])
    (addresses,) = store.glob("history/rules-*")
    assert max(path.stat().st_size for path in store.glob("history/[wr][io]*")) < addresses.stat().st_size / 10
    assert len(Store(store).report().top(key="dst-network+dport")) == 3
    addresses.write_bytes(b"damage")
    assert usage_of(store)["c1"]["in_bytes"] == customers.truth(range(0, HOUR, 5 * MINUTE))["c1"]
    with pytest.raises(MergeError, match="does not have its networks' prefixes"):
        Store(store).report().top(key="dst-network+dport")
    writer.close()
    writer = open_store(store)
    fill(writer, [customers.window(HOUR)])
    writer.close()
    assert len(Store(store).report().top(key="dst-network+dport")) == 3


def test_prefixes_that_would_crowd_out_the_history_are_left_out(tmp_path):
    customers, log = Customers(tmp_path, 3, 10_000), []
    writer = writer_of(limit=256 << 10, log=log)
    fill(writer, [customers.window(at) for at in (0, 300)])
    assert ["keeps only their counters" in line for line in log] == [True]
    assert in_bytes(asked(writer)) == customers.truth([0, 300])
