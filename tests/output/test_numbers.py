import pytest

from monitor.output import numbers


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0, "0 B"),
        (999, "999 B"),
        (1000, "1.00 kB"),
        (999_499, "999 kB"),
        (999_500, "1.00 MB"),
        (3e11, "300 GB"),
    ],
)
def test_sizes_keep_three_digits(value, text):
    assert numbers.scaled(value, "B") == text


@pytest.mark.parametrize(
    ("interval", "text"),
    [
        ((1000, 1000, 1000), "±0.1%"),
        ((1000, 989, 1001), "±1.1%"),
        ((1000, 999, 1101), "±11%"),
        ((0, 0, 50), ">999%"),
    ],
)
def test_an_error_is_never_understated(interval, text):
    assert numbers.error(*interval) == text


@pytest.mark.parametrize(
    ("seconds", "text"),
    [(0.0123, "12.3 ms"), (0.9999, "1 s"), (59.99, "1 min 0 s"), (3725, "1 h 2 min"), (90_000, "1 d 1 h")],
)
def test_durations(seconds, text):
    assert numbers.duration(seconds) == text
