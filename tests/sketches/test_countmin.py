"""`CountMin`, and what its variable and fair relatives share with it: no underestimates, and addition."""

import operator

import numpy as np
import pytest

from monitor import CountMin, FairCountMin, VariableCountMin
from tests.sketches.truth import tally
from tests.sketches.variants import CLASSES, COUNT_MINS, COUNTER_LIMIT, GROUPS, KEYS, WEIGHTS

family = pytest.mark.parametrize("member", COUNT_MINS.values(), ids=list(COUNT_MINS))
TRUTH = tally(KEYS, WEIGHTS)


def excess(sketch, **call):
    return sketch.estimate(list(TRUTH), **call) - list(TRUTH.values())


def test_a_shape_is_kept():
    sketch = CountMin.from_shape(1000, 5, conservative=True, seed=3)
    assert (sketch.width, sketch.depth, sketch.conservative, sketch.seed) == (1000, 5, True, 3)
    assert 20_000 <= sketch.nbytes < 20_100
    assert CountMin(sketch.nbytes, depth=5).width >= 1000


@pytest.mark.parametrize(("width", "depth"), [(0, 4), (-1, 4), (1.5, 4), (2**40, 4), (9, 0), (9, 33), (9, 2.0)])
def test_a_bad_shape_is_refused(width, depth):
    with pytest.raises((TypeError, ValueError), match="depth" if width == 9 else "width"):
        CountMin.from_shape(width, depth)


def test_conservative_update_is_never_worse_and_often_better():
    plain, conservative = (excess(CLASSES["countmin"].fed(KEYS, WEIGHTS, conservative=rule)) for rule in (False, True))
    assert (conservative >= 0).all()
    assert (conservative <= plain).all()
    assert conservative.sum() < 0.7 * plain.sum()


@pytest.mark.parametrize("step", [1, 256, 2**32])
def test_rows_collide_independently_on_sequential_keys(step):
    """With as many keys as columns, a key is alone in one row with probability 1/e."""
    keys, exact = np.arange(5000) * step, []
    for seed in range(5):
        sketch = CountMin.from_shape(len(keys), 4, seed=seed)
        sketch.update(keys)
        exact.append(np.mean(sketch.estimate(keys) == 1))
    assert exact == pytest.approx([1 - (1 - 1 / np.e) ** 4] * 5, abs=0.025)


@pytest.mark.parametrize("depth", [1, 2, 4])
@pytest.mark.parametrize("confidence", [0.5, 0.95, 0.99])
def test_the_sized_bound_holds_on_the_worst_stream(depth, confidence):
    """The worst stream has as many keys as can each just pass the bound."""
    sketch = CountMin(CountMin.budget_for(0.002, confidence, depth=depth), depth=depth)
    sketch.update(np.arange(490), 1000)
    bound = sketch.error_bound(confidence)
    assert bound == pytest.approx(0.002 * sketch.total, rel=0.01)
    assert bound <= 0.002 * sketch.total + 1
    held = sketch.estimate(np.arange(1000, 51_000)) <= bound
    assert held.mean() >= confidence - 3 * held.std() / np.sqrt(len(held))


@pytest.mark.parametrize("bad", [0, 1.5, -0.1, float("nan")])
def test_sizing_refuses_what_is_no_probability(bad):
    with pytest.raises(ValueError, match="error"):
        CountMin.budget_for(bad)
    with pytest.raises(ValueError, match="confidence"):
        CountMin.budget_for(0.01, bad)
    with pytest.raises(ValueError, match="confidence"):
        CountMin("4KiB").error_bound(bad)


@family
def test_a_sum_covers_both_streams(member):
    a, b = member.fed(KEYS[:1000], WEIGHTS[:1000]), member.fed(KEYS[1000:], WEIGHTS[1000:])
    before = a.to_bytes(), b.to_bytes()
    both = a + b
    assert (a.to_bytes(), b.to_bytes()) == before
    assert (type(both), both.total) == (member.cls, WEIGHTS.sum())
    assert excess(both, **member.call).min() >= 0
    alias = a
    a += b
    assert a is alias
    assert (a.to_bytes(), b.to_bytes()) == (both.to_bytes(), before[1])


@pytest.mark.parametrize("name", ["countmin", "fair"])
def test_a_sum_of_plain_sketches_is_the_sketch_of_both_streams(name):
    member = CLASSES[name]
    assert (member.fed(KEYS[:1000]) + member.fed(KEYS[1000:])).to_bytes() == member.state()


@family
def test_a_sketch_added_to_itself_doubles_and_then_saturates(member):
    sketch = member.fed([1], 2**30)
    sketch += sketch
    assert (sketch.estimate(1, **member.call), sketch.saturated) == (2**31, False)
    sketch += sketch
    assert (sketch.estimate(1, **member.call), sketch.saturated, sketch.total) == (COUNTER_LIMIT, True, 2**32)


@pytest.mark.parametrize(
    ("cls", "base", "changes"),
    [
        (CountMin, {}, {"width": 91, "depth": 2, "conservative": True, "seed": 1}),
        (VariableCountMin, {}, {"width": 91, "hashes": 3, "seed": 1}),
        (FairCountMin, {"groups": GROUPS}, {"width": 91, "depth": 2, "conservative": True, "groups": {"dns": 9}}),
    ],
)
def test_a_sum_names_the_field_that_differs(cls, base, changes):
    sketch = cls.from_shape(width=90, **base)
    before = sketch.to_bytes()
    for field, value in changes.items():
        other = cls.from_shape(**{"width": 90, **base, field: value})
        for add in (operator.add, operator.iadd):
            with pytest.raises(ValueError, match="widths" if field == "groups" else field):
                add(sketch, other)
    assert sketch.to_bytes() == before


def test_only_sketches_of_one_class_add(kind):
    for other in (1, *(member.new() for member in CLASSES.values() if member is not kind)):
        with pytest.raises((TypeError, ValueError), match=kind.cls.__name__):
            kind.new() + other
