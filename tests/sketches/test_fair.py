"""`FairCountMin`, and the measures of fairness."""

import numpy as np
import pytest

from monitor import CountMin, FairCountMin, fair_widths, fairness_gap, group_accuracy, price_of_fairness
from tests.sketches.variants import CLASSES, GROUPS, KEYS


def test_widths_come_from_the_solver():
    sketch = FairCountMin.from_shape(1000, 4, groups=GROUPS)
    assert sketch.widths == fair_widths(GROUPS, 1000, 4)


def test_a_flood_in_one_group_leaves_the_others_alone():
    sketch = CLASSES["fair"].fed()
    before = sketch.estimate(KEYS, group="web"), sketch.error_bound(group="web")
    sketch.update(np.arange(20_000), 1000, group="dns")
    assert np.array_equal(sketch.estimate(KEYS, group="web"), before[0])
    assert sketch.error_bound(group="web") == before[1] < sketch.error_bound(group="dns")
    assert not sketch.estimate(KEYS, group=7).any()
    assert sketch.total == len(KEYS) + 20_000_000


def test_hundreds_of_groups_stay_apart():
    sketch = FairCountMin("64KiB", groups=dict.fromkeys(range(700), 5))
    for group in range(700):
        sketch.update([1], group, group=group)
        sketch.add(1, group=np.int16(group))
    assert [sketch.estimate(1, group=group) for group in range(700)] == list(range(1, 701))
    assert sketch.nbytes <= 65_536


def test_the_callers_mappings_are_not_the_sketchs():
    groups = dict(GROUPS)
    sketch = FairCountMin("4KiB", groups=groups)
    groups.clear()
    widths = sketch.widths
    if isinstance(widths, dict):
        widths.clear()
    assert sketch.to_bytes() == CLASSES["fair"].new().to_bytes()
    assert list(sketch.widths) == list(GROUPS)


@pytest.mark.parametrize("depth", [1, 3])
def test_small_keys_are_as_accurate_as_large_ones(depth):
    keys = np.arange(10_000)
    groups = np.where(keys < 7000, "small", "large")
    truth = np.random.default_rng(1).integers(50, 150, len(keys)) * np.where(groups == "small", 1, 10)
    plain = CountMin.from_shape(2000, depth)
    plain.update(keys, truth)
    fair = FairCountMin.from_shape(2000, depth, groups={"small": 7000, "large": 3000})
    estimates = np.zeros_like(truth)
    for group in fair.widths:
        members = groups == group
        fair.update(keys[members], truth[members], group=group)
        estimates[members] = fair.estimate(keys[members], group=group)
    assert fairness_gap(group_accuracy(truth, estimates, groups)) < 0.02
    assert fairness_gap(group_accuracy(truth, plain.estimate(keys), groups)) > 0.25


@pytest.mark.parametrize("call", [{"group": "mail"}, {"group": "7"}, {"group": 0}, {"group": None}, {"group": 1.5}, {}])
def test_an_unknown_or_missing_group_changes_nothing(call):
    sketch = CLASSES["fair"].fed()
    for method, arguments in (("update", [KEYS]), ("add", [1]), ("estimate", [1]), ("error_bound", [])):
        with pytest.raises((TypeError, ValueError), match="group"):
            getattr(sketch, method)(*arguments, **call)
    assert sketch.to_bytes() == CLASSES["fair"].state()


@pytest.mark.parametrize(
    "groups", [{}, ["a"], None, {"a": -1}, {"a": 1.5}, {1.5: 1}, {b"a": 1}, dict.fromkeys(range(101), 1)]
)
def test_bad_groups_are_refused(groups):
    with pytest.raises((TypeError, ValueError), match=r"group|width"):
        FairCountMin.from_shape(100, groups=groups)


def test_the_measures_on_a_worked_example():
    truth, fair, plain = [1, 2, 30, 8], [2, 2, 40, 32], [4, 5, 30, 9]
    accuracy = group_accuracy(truth, fair, ["a", "a", "b", "c"])
    assert accuracy == {"a": 0.75, "b": 0.75, "c": 0.25}
    assert fairness_gap(accuracy) == 0.5
    assert price_of_fairness(truth, fair, plain) == 28
    assert price_of_fairness(*(np.array(values, np.uint8) for values in (truth, plain, fair))) == -28


def test_accuracy_keeps_the_names_of_the_groups():
    assert group_accuracy([1, 1, 1], [1, 2, 4], ["a", 7, "7"]) == {"a": 1, 7: 0.5, "7": 0.25}


def test_a_key_rightly_estimated_at_zero_is_accurate():
    assert group_accuracy([0, 0], [0, 5], ["a", "b"]) == {"a": 1, "b": 0}


@pytest.mark.parametrize("measure", [group_accuracy, price_of_fairness])
@pytest.mark.parametrize("short", range(3))
def test_the_measures_refuse_lengths_that_differ(measure, short):
    with pytest.raises(ValueError, match=r"length|long|same"):
        measure(*([1] if at == short else [1, 2] for at in range(3)))
