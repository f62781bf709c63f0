"""What every sketch promises about its budget, its counts and its life cycle."""

import numpy as np
import pytest

from tests.sketches.variants import COUNTER_LIMIT, KEYS, WEIGHTS


@pytest.mark.parametrize(("budget", "limit"), [(2049, 2049), ("10KB", 10_000), ("64KiB", 65_536), ("1.5MiB", 3 << 19)])
def test_the_budget_is_used_and_never_exceeded(variant, budget, limit):
    sketch = variant.new(budget)
    empty = sketch.nbytes
    sketch.update(KEYS, WEIGHTS, **variant.call)
    assert limit - 1024 < empty == sketch.nbytes <= limit


def test_a_tiny_budget_is_refused_or_kept(kind):
    sizes = {}
    for budget in range(1000):
        try:
            sizes[budget] = kind.new(budget).nbytes
        except ValueError:
            assert not sizes, f"{budget} bytes are refused, though fewer are not"
    assert sizes
    assert all(size <= budget for budget, size in sizes.items())


def test_a_few_keys_are_counted_exactly(variant):
    sketch = variant.fed([1, "a", b"b", 1], [5, 6, 7, 8], budget="8MiB")
    sketch.add("a", **variant.call)
    assert sketch.estimate([1, "a", b"b", "absent"], **variant.call).tolist() == [13, 7, 7, 0]
    assert sketch.total == 27


@pytest.mark.parametrize("weights", [None, WEIGHTS], ids=["unit", "weighted"])
def test_batches_of_any_size_equal_single_keys(variant, weights):
    single, pieces = variant.new(), variant.new()
    each = np.ones_like(KEYS) if weights is None else weights
    for key, weight in zip(KEYS.tolist(), each.tolist(), strict=True):
        single.add(key, weight, **variant.call)
    for piece in np.split(np.arange(len(KEYS)), [0, 1, 256, 512, 769]):
        pieces.update(KEYS[piece], None if weights is None else weights[piece], **variant.call)
    assert single.to_bytes() == pieces.to_bytes() == variant.state(KEYS, weights)
    assert single.total == each.sum()


def test_one_key_gives_an_int_and_a_batch_an_array(variant):
    sketch = variant.fed()
    before = sketch.to_bytes()
    batch = sketch.estimate(KEYS[:300], **variant.call)
    singles = [sketch.estimate(key, **variant.call) for key in KEYS[:300]]
    assert batch.dtype == np.int64
    assert {type(estimate) for estimate in singles} == {int}
    assert batch.tolist() == singles
    assert sketch.to_bytes() == before


@pytest.mark.parametrize("empty", [[], np.array([], np.uint32), np.array([], "S4")], ids=["list", "integers", "bytes"])
def test_an_empty_batch_counts_nothing(kind, empty):
    assert kind.state(empty) == kind.state(empty, []) == kind.new().to_bytes()
    estimates = kind.new().estimate(empty, **kind.call)
    assert (estimates.shape, estimates.dtype) == ((0,), np.int64)


def test_a_weight_of_zero_counts_nothing(variant):
    sketch = variant.fed(KEYS, 0)
    assert sketch.total == 0
    assert not sketch.estimate(KEYS, **variant.call).any()


def test_weightless_keys_displace_nothing(variant):
    sketch = variant.fed()
    before = sketch.estimate(KEYS, **variant.call)
    sketch.update(np.arange(10_000, 12_000), 0, **variant.call)
    assert np.array_equal(sketch.estimate(KEYS, **variant.call), before)


def test_clear_makes_a_sketch_new(variant):
    sketch = variant.fed(KEYS, 2**40, seed=5)
    sketch.clear()
    assert (sketch.total, sketch.saturated) == (0, False)
    assert sketch.to_bytes() == variant.new(seed=5).to_bytes()
    sketch.update(KEYS, **variant.call)
    assert sketch.to_bytes() == variant.state(seed=5)


def test_the_seed_decides_the_collisions(variant):
    sketches = [variant.fed(seed=seed) for seed in (0, 1, 2**64 - 1)]
    assert [sketch.seed for sketch in sketches] == [0, 1, 2**64 - 1]
    assert len({sketch.estimate(np.arange(2000), **variant.call).tobytes() for sketch in sketches}) == 3
    assert variant.state() == sketches[0].to_bytes()


def test_repr_tells_the_class_the_seed_and_the_total(variant):
    text = repr(variant.fed(seed=77))
    assert variant.cls.__name__ in text
    assert "seed=77" in text
    assert f"total {len(KEYS):,}" in text
    assert "saturated" not in text
    assert "saturated" in repr(variant.fed([1, 1], 2**63 - 1))


@pytest.mark.parametrize("batch", [False, True], ids=["add", "update"])
def test_three_billion_twice_never_wraps(variant, batch):
    sketch = variant.new("1MiB")
    wide = variant.settings.get("count_bits") == 64
    for _ in range(2):
        assert not sketch.saturated
        if batch:
            sketch.update(np.array([9]), np.array([3_000_000_000]), **variant.call)
        else:
            sketch.add(9, 3_000_000_000, **variant.call)
    assert sketch.total == 6_000_000_000
    assert sketch.saturated != wide
    assert sketch.estimate(9, **variant.call) >= (6_000_000_000 if wide else COUNTER_LIMIT)


def test_the_largest_weights_never_wrap(variant):
    sketch = variant.fed([9] * 5, 2**63 - 1)
    assert sketch.saturated
    assert sketch.total >= 2**63 - 1
    assert sketch.estimate(9, **variant.call) >= COUNTER_LIMIT
    assert sketch.estimate([9], **variant.call)[0] >= COUNTER_LIMIT
