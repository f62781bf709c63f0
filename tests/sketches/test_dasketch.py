"""`DASketch`: its list, its bounds, its settings and its sizing."""

import numpy as np
import pytest

from monitor import DASketch
from tests.sketches.truth import tally
from tests.sketches.variants import COUNT_PARTS, DA_SKETCHES, KEYS, POLICIES, VERSIONS, WEIGHTS, da

every_setting = pytest.mark.parametrize("setting", DA_SKETCHES.values(), ids=list(DA_SKETCHES))
TRUTH = tally(KEYS)


def test_shape_and_settings_are_kept():
    settings = {"key_bytes": 13, "policy": "frequent", "version": "basic", "count_part": "cmm", "count_bits": 64}
    sketch = DASketch.from_shape(6, 50, **settings)
    assert (sketch.buckets, sketch.counters) == (6, 50)
    assert {name: getattr(sketch, name) for name in settings} == settings


def test_cell_share_divides_the_budget():
    for share in (0.2, 0.8):
        assert 4 * DASketch(100_000, cell_share=share).counters == pytest.approx(100_000 * (1 - share), abs=500)


@pytest.mark.parametrize(
    ("name", "values"),
    {
        "key_bytes": [0, 4097, 4.0],
        "policy": ["lru", None, 0],
        "version": ["best", None],
        "count_part": ["countmin", None],
        "count_bits": [16, "32"],
        "cell_share": [0, 1, 1.5, np.nan, "0.5"],
    }.items(),
)
def test_a_bad_setting_is_named(name, values):
    for value in values:
        with pytest.raises((TypeError, ValueError), match=name):
            DASketch("1MiB", **{name: value})


@pytest.mark.parametrize(
    ("buckets", "counters"), [(0, 99), (3, 99), (-2, 99), (2**40, 99), (2, 0), (2, 2**40), (2, 1.5)]
)
def test_a_bad_shape_is_named(buckets, counters):
    with pytest.raises((TypeError, ValueError), match="buckets" if counters == 99 else "counters"):
        DASketch.from_shape(buckets, counters)


@pytest.mark.parametrize("key", [2**32, -1, "abcde", "äöü", b"abcd\1", b"abcd\0"])
def test_a_key_that_is_too_long_changes_nothing(key):
    sketch = DASketch("4KiB", key_bytes=4)
    sketch.update(KEYS)
    before = sketch.to_bytes()
    fitting = type(key)()
    batch = np.array([key], "V5") if isinstance(key, bytes) else np.array([fitting] * 999 + [key])
    for method, keys in ((sketch.add, key), (sketch.update, [*range(999), key]), (sketch.update, batch)):
        with pytest.raises(ValueError, match="key_bytes"):
            method(keys)
    assert sketch.to_bytes() == before


def test_a_wide_array_may_hold_short_keys():
    sketch = DASketch("4KiB", key_bytes=2)
    sketch.update(np.array([65_535, 65_535], np.uint64))
    sketch.update(np.array([b"ab"], "S40"))
    assert [(entry.key, entry.estimate) for entry in sketch.top(9)] == [(65_535, 2), (b"ab", 1)]


@pytest.mark.parametrize("key_bytes", [1, 3, 4, 8, 9, 16, 17, 255, 256, 300, 4096])
def test_keys_come_back_as_they_went_in(key_bytes):
    largest = 256 ** min(key_bytes, 8) - 1
    keys = [0, largest, "", "t" * key_bytes, b"\0", b"\xff" * key_bytes, b"b" + bytes(key_bytes - 1)]
    sketch = DASketch.from_shape(8, 32, key_bytes=key_bytes)
    sketch.update(keys, range(len(keys), 0, -1))
    assert [entry.key for entry in sketch.top(99)] == keys


@every_setting
def test_top_lists_the_heavy_keys_largest_first(setting):
    sketch = setting.fed(budget="8KiB")
    before = sketch.to_bytes()
    entries = sketch.top(20)
    estimates = [entry.estimate for entry in entries]
    assert len({entry.key for entry in entries}) == 20
    assert estimates == sorted(estimates, reverse=True) == sketch.estimate([entry.key for entry in entries]).tolist()
    assert {key for key, _ in TRUTH.most_common(5)} <= {entry.key for entry in entries}
    assert sketch.to_bytes() == before


@pytest.mark.parametrize("version", VERSIONS)
def test_top_and_estimate_agree_on_large_weights(version):
    sketch = da("ra", version, "count").fed(KEYS, WEIGHTS * 100_003)
    entries = sketch.top(1000)
    assert [entry.estimate for entry in entries] == sketch.estimate([entry.key for entry in entries]).tolist()


def test_top_gives_what_there_is():
    sketch = DASketch("4KiB")
    assert sketch.top(5) == []
    sketch.update([1, 2, 2])
    assert sketch.top(0) == []
    assert [entry.key for entry in sketch.top(10**30)] == [2, 1]
    for count in (-1, 1.5):
        with pytest.raises((TypeError, ValueError), match="count"):
            sketch.top(count)


@every_setting
def test_bounds_hold_and_exact_means_exact(setting):
    truth, held = tally(KEYS, WEIGHTS), []
    for seed in range(5):
        for entry in setting.fed(KEYS, WEIGHTS, key_bytes=4, seed=seed).top(1000):
            assert min(entry.estimate, 0) <= entry.low <= entry.estimate <= entry.high
            assert not entry.exact or entry.low == entry.estimate == entry.high == truth[entry.key]
            held.append(entry.low <= truth[entry.key] <= entry.high)
    assert np.mean(held) >= 0.95


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("version", VERSIONS)
def test_only_early_freezing_proves_entries_exact(policy, version):
    entries = da(policy, version, "count").fed(range(10)).top(10)
    assert [entry.exact for entry in entries] == [version == "freezing"] * 10


@pytest.mark.parametrize("count_part", COUNT_PARTS)
@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("weight", [1, 2**40], ids=["unit", "scaled"])
def test_estimates_of_any_key_are_unbiased(version, count_part, weight):
    keys, errors = [*TRUTH, *range(-200, 0)], []
    for seed in range(40):
        sketch = da("ra", version, count_part, count_bits=64).fed(KEYS, weight, key_bytes=8, seed=seed)
        errors.append(np.mean(sketch.estimate(keys) / weight - [TRUTH[key] for key in keys]))
    assert abs(np.mean(errors)) < 4 * np.std(errors) / np.sqrt(len(errors))


@pytest.mark.parametrize("policy", ["spacesaving", "frequent"])
@pytest.mark.parametrize("rivals", [100, 200, 1000])
def test_the_recording_guarantee_holds_for_a_key_that_comes_first_and_never_again(policy, rivals):
    """A hundredth of the stream is one key. Rivals then take turns, which wears a resident down fastest."""
    stream = np.concatenate([np.zeros(100, int), 1 + np.arange(9900) % rivals])
    budget = DASketch.budget_for(0.01, 0.9, policy=policy)
    recorded = []
    for seed in range(30):
        sketch = DASketch(budget, policy=policy, seed=seed)
        sketch.update(stream)
        recorded.append(any(entry.key == 0 for entry in sketch.top(10_000)))
    assert np.mean(recorded) >= 0.9


def test_the_budget_grows_with_what_is_asked():
    base = DASketch.budget_for(0.01, 0.9)
    assert DASketch.budget_for(0.001, 0.9) == pytest.approx(10 * base, rel=0.1)
    assert DASketch.budget_for(0.01, 0.99) > base < DASketch.budget_for(0.01, 0.9, key_bytes=40)


@pytest.mark.parametrize(
    ("name", "value"), [("share", 0), ("share", 1.5), ("confidence", 1), ("policy", "ra"), ("policy", "heavyguardian")]
)
def test_sizing_refuses_what_it_cannot_promise(name, value):
    with pytest.raises(ValueError, match=value if name == "policy" else name):
        DASketch.budget_for(**{"share": 0.01, name: value})


@pytest.mark.parametrize("version", VERSIONS)
def test_a_weight_just_short_of_saturation_is_sized_rightly(version):
    sketch = da("ra", version, "count", count_bits=64).fed([9], 2**62 - 2**33)
    assert not sketch.saturated
    assert sketch.estimate(9) == pytest.approx(sketch.total, rel=1e-4)
