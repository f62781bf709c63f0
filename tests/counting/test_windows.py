"""Windows of packet time. Times here are seconds from EPOCH, and None for a packet without one."""

import io
import random
from collections import Counter

import pytest

from monitor import DamagedCapture, Monitor
from tests.support.files import EPOCH, Pcapng
from tests.support.packets import udp_frame
from tests.support.tally import EVERY_ROW, READERS

FORM = Pcapng()
YEAR = 365 * 86_400
FRAMES = [udp_frame(port) for port in range(7)]


class Trickle(io.RawIOBase):
    """Gives a few bytes at a time, and at the end may raise."""

    def __init__(self, data, step, ending=None):
        self._data, self._step, self._ending = io.BytesIO(data), step, ending

    def readable(self):
        return True

    def readinto(self, buffer):
        count = self._data.readinto(memoryview(buffer)[: self._step])
        if not count and self._ending:
            raise self._ending
        return count


def capture_of(times):
    records = (
        FORM.simple(FRAMES[index % 7])
        if time is None
        else FORM.record(FRAMES[index % 7], ticks=EPOCH * 10**6 + round(time * 10**6))
        for index, time in enumerate(times)
    )
    return FORM.header() + b"".join(records)


def windows(*captures, length="10s", **options):
    return Monitor("64KiB").windows(*captures, length=length, **options)


def start_of(report):
    return report.start and round(report.start.timestamp() - EPOCH, 3)


def summary(times, length="10s"):
    """(start, packets, late packets) for each window."""
    reports = windows(io.BytesIO(capture_of(times)), length=length)
    return [(start_of(report), report.packets, report.to_dict()["late_packets"]) for report in reports]


def steady(start, end, per_second=10):
    return [tick / per_second for tick in range(start * per_second, end * per_second)]


def unruly(rng):
    now, times = 0, []
    gap, trouble = rng.choice([0.05, 1, 30]), rng.choice([0.01, 0.1, 0.5])
    for _ in range(rng.choice([1, 3, 17, 40, 300])):
        now += rng.expovariate(1 / gap) - 500 * (rng.random() < 0.005)
        odd = [None, now + rng.uniform(-2, 2), now + rng.uniform(-50, 200) * YEAR, -EPOCH]
        times.append(rng.choice(odd) if rng.random() < trouble else now)
    return times


@pytest.mark.parametrize(("length", "seconds"), [("500ms", 0.5), ("7s", 7), ("1h30m", 5400)])
def test_windows_are_aligned_to_the_epoch(length, seconds):
    times = steady(3, 30)
    expected = Counter((EPOCH + time) // seconds * seconds for time in times)
    reports = windows(io.BytesIO(capture_of(times)), length=length)
    assert [(report.start.timestamp(), report.end.timestamp(), report.packets) for report in reports] == [
        (start, start + seconds, packets) for start, packets in expected.items()
    ]


@pytest.mark.parametrize("seed", range(60))
def test_windows_add_up_however_they_are_read(seed):
    rng = random.Random(seed)
    times = unruly(rng)
    data = capture_of(times)
    whole, trickled, scapy = (
        [report.to_dict(EVERY_ROW) for report in windows(stream, reader=reader, keep=7)]
        for stream, reader in [(io.BytesIO(data), "auto"), (Trickle(data, 99), "auto"), (io.BytesIO(data), "scapy")]
    )
    assert whole == trickled == scapy
    assert all(window["packets"] and not window["partial"] for window in whole)
    assert sum(window["bytes"] for window in whole) == len(times) * len(FRAMES[0])
    flows = Counter()
    for window in whole:
        flows.update({row["sport"]: row["packets"] for row in window["views"][0]["top"]})
    assert flows == Counter(index % 7 for index in range(len(times)))


@pytest.mark.parametrize("wild", [-EPOCH, -YEAR, 3600, 200 * YEAR])
@pytest.mark.parametrize("place", [0, 1, 15, 30, 59, 60])
@pytest.mark.parametrize("gap", [0.5, 25])
def test_a_wild_timestamp_moves_no_other_packet(gap, place, wild):
    times = [index * gap for index in range(60)]
    found = summary([*times[:place], wild, *times[place:]])
    on_time = [(start, packets - late) for start, packets, late in found if start != wild]
    assert on_time == list(Counter(time // 10 * 10 for time in times).items())
    assert sum(packets for _, packets, _ in found) == 61


def test_a_small_jump_swallows_no_short_windows():
    times = steady(0, 2, per_second=1000)
    found = summary([*times[:50], 0.95, *times[50:]], "100ms")
    assert [packets - late for _, packets, late in found] == [100] * 20


def test_slight_disorder_at_an_edge_keeps_packets_in_their_windows():
    assert summary([*steady(0, 10), 10.01, 9.98, 10.02, 9.99, *steady(11, 20)]) == [(0, 102, 0), (10, 92, 0)]


def test_a_packet_whose_window_has_closed_is_late():
    assert summary([*steady(0, 15), 9, *steady(15, 20)]) == [(0, 100, 0), (10, 101, 1)]


def test_windows_start_again_when_time_goes_back():
    lap = [(start, 100, 0) for start in range(0, 200, 10)]
    assert summary(steady(0, 200) * 2) == lap * 2


def test_untimed_packets_join_the_window_of_the_packet_before_them():
    assert summary([None, 1, None, 25, None, None, 47, None]) == [(0, 3, 0), (20, 3, 0), (40, 2, 0)]
    assert summary([None] * 100) == [(None, 100, 0)]


def partial_starts(reports, ending):
    found = []
    with pytest.raises(ending):
        found.extend(reports)
    return [start_of(report) for report in found if report.partial], sum(report.packets for report in found)


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("last_packets", [1, 15, 100])
class TestAnEarlyEnd:
    def test_damage_marks_the_last_window(self, reader, last_packets):
        data = capture_of(steady(0, 40)[: 201 + last_packets])[:-1]
        assert partial_starts(windows(io.BytesIO(data), reader=reader), DamagedCapture) == ([20], 200 + last_packets)

    def test_ctrl_c_marks_the_last_window(self, reader, last_packets):
        stream = Trickle(capture_of(steady(0, 30)[: 200 + last_packets]), 1, KeyboardInterrupt)
        assert partial_starts(windows(stream, reader=reader), KeyboardInterrupt) == ([20], 200 + last_packets)

    def test_damage_in_an_earlier_file_marks_its_window(self, tmp_path, reader, last_packets):
        (tmp_path / "a").write_bytes(capture_of(steady(0, 40)[: 201 + last_packets])[:-1])
        (tmp_path / "b").write_bytes(capture_of(steady(40, 70)))
        starts, packets = partial_starts(windows(tmp_path, reader=reader), DamagedCapture)
        assert (starts, packets) == ([20], 500 + last_packets)
