"""Small runs of the experiments on a variable number of hashes."""

import numpy as np
import pytest

from benchmarks.papers import load, skew


@pytest.mark.parametrize(("hashes", "theory"), load.THRESHOLDS.items(), ids=str)
def test_load_threshold(hashes, theory):
    assert load.threshold(hashes, width=10_000, rounds=100) == pytest.approx(theory, abs=0.03)


def test_a_mix_beats_one_hash_in_overload():
    single, mixed = load.mean_errors([1, load.OVERLOAD_MIX], load=10, width=1000, arrivals_each=50, draws=2)
    assert single == pytest.approx(10, rel=0.05)
    assert mixed < single


def test_hot_keys_gain_from_fewer_hashes_than_cold_ones():
    uniform, varied = (skew.hot_error(*hashes, hot_load=0.3, cold_arrivals=50, draws=3) for hashes in ((3, 3), (2, 5)))
    assert varied < uniform


def test_heavy_zipf_keys_stay_exact_above_a_flat_floor():
    counts, estimates = skew.waterfall(0.7, arrivals=500_000, draws=3)
    assert estimates[:20].mean() == pytest.approx(counts[:20].mean(), rel=skew.NEARLY_EXACT)
    assert estimates[500:1000].mean() == pytest.approx(estimates[-500:].mean(), rel=0.1)
    assert np.all(estimates >= counts)
