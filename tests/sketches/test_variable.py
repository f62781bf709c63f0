"""`VariableCountMin`: mixes of hash counts, and counts chosen by the caller."""

import numpy as np
import pytest

from monitor import VariableCountMin
from tests.sketches.variants import KEYS, WEIGHTS


def fed(setting, **call):
    sketch = VariableCountMin.from_shape(500, hashes=setting)
    sketch.update(KEYS, WEIGHTS, **call)
    return sketch


@pytest.mark.parametrize(
    ("setting", "call"),
    [((2, 9, 1.0), {}), ((9, 2, 0.0), {}), ((2, 2, 0.5), {}), (7, {"hashes": 2}), (7, {"hashes": [2] * len(KEYS)})],
)
def test_every_way_to_ask_for_two_hashes_agrees(setting, call):
    assert np.array_equal(fed(setting, **call).estimate(KEYS, **call), fed(2).estimate(KEYS))


def test_hashes_for_each_key_match_single_calls():
    hashes = np.repeat(KEYS % 32 + 1, 2).astype(">i2")[::2]
    batch, single = fed(3, hashes=hashes), VariableCountMin.from_shape(500, hashes=3)
    for key, weight, count in zip(KEYS, WEIGHTS, hashes, strict=True):
        single.add(key, weight, hashes=count)
    assert batch.to_bytes() == single.to_bytes()
    singles = [single.estimate(key, hashes=count) for key, count in zip(KEYS, hashes, strict=True)]
    assert batch.estimate(KEYS, hashes=hashes).tolist() == singles


def test_between_the_thresholds_the_error_fades_for_the_default_mix_but_not_for_three_hashes():
    def mean_error(arrivals_per_key, **settings):
        stream = np.random.default_rng(1).integers(1720, size=1720 * arrivals_per_key, dtype=np.uint16)
        sketch = VariableCountMin.from_shape(2000, **settings)
        sketch.update(stream)
        return np.mean(sketch.estimate(np.arange(1720)) / np.bincount(stream)) - 1

    assert mean_error(4000) < 0.5 * mean_error(100)
    assert mean_error(4000) < 0.7 * mean_error(4000, hashes=3)


@pytest.mark.parametrize(
    "hashes", [0, 33, -1, 2.0, "3", (3, 14), (0, 3, 0.5), (3, 33, 0.5), (3, 4, 1.1), (3, 4, np.nan)]
)
def test_a_bad_setting_is_refused(hashes):
    with pytest.raises((TypeError, ValueError), match="hash"):
        VariableCountMin("4KiB", hashes=hashes)


@pytest.mark.parametrize("hashes", [0, 33, 259, -1, 2.0, [3], [3, 0], [3, 33], np.array([3, 259]), np.ones(2)])
def test_a_bad_count_of_hashes_changes_nothing(hashes):
    sketch = fed(3)
    for method, keys in ((sketch.update, [1, 2]), (sketch.estimate, [1, 2]), (sketch.add, 1)):
        if keys == 1 and not np.isscalar(hashes):
            continue
        with pytest.raises((TypeError, ValueError), match="hash"):
            method(keys, hashes=hashes)
    assert sketch.to_bytes() == fed(3).to_bytes()
