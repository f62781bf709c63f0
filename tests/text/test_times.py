"""Durations and times."""

from datetime import date, datetime, timedelta, timezone

import pytest

from monitor.text.times import parse_duration, parse_time
from tests.support.files import EPOCH

SECOND = 10**9


@pytest.mark.parametrize(
    ("value", "duration_ns"),
    [
        ("500ms", SECOND // 2),
        ("10", 10 * SECOND),
        (10, 10 * SECOND),
        (0.1, SECOND // 10),
        (1e-6, 1000),
        ("3\u00b5s", 3000),
        ("1h30m", 5400 * SECOND),
        (" 1 Hour 30 min ", 5400 * SECOND),
        ("1.5H", 5400 * SECOND),
        ("1d", 86_400 * SECOND),
    ],
)
def test_durations(value, duration_ns):
    assert parse_duration(value) == duration_ns


@pytest.mark.parametrize("value", ["", "0", "0.1ns", "-5s", "5x", "1h30", "1,5s", "999999d", True, None, float("nan")])
def test_bad_durations(mistake, value):
    assert "duration" in mistake(parse_duration, value)


@pytest.mark.parametrize(
    "value",
    [
        "2026-03-01T10:00:00Z",
        "2026-03-01 11:00+01:00",
        "2026-03-01t04:30:00 -0530",
        "2026-03-01T05:00-05",
        "2026/3/1 10:00 UTC",
        str(EPOCH),
        EPOCH,
        float(EPOCH),
        datetime(2026, 3, 1, 10),
        datetime(2026, 3, 1, 12, tzinfo=timezone(timedelta(hours=2))),
    ],
)
def test_one_moment_in_many_forms(value):
    assert parse_time(value) == EPOCH * SECOND


def test_nanoseconds_are_exact():
    assert (
        parse_time("2026-03-01T10:00:00.123456789Z") == parse_time(f"{EPOCH}.123456789") == EPOCH * SECOND + 123456789
    )


def test_a_date_is_its_midnight():
    assert parse_time("2026-03-01") == parse_time(date(2026, 3, 1)) == (EPOCH - 36_000) * SECOND


@pytest.mark.parametrize(
    "value",
    ["", "10:00", "01/03/2026", "2026-02-30", "2026-03-01-10:00", "2026-03-1-10:00", "1969-01-01", EPOCH * 1000],
)
def test_bad_times(mistake, value):
    assert repr(value) in mistake(parse_time, value)
