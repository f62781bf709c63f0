"""Bad input raises a clear exception and leaves the sketch as it was."""

import numpy as np
import pytest

REFUSAL = (TypeError, ValueError)
GOOD = list(range(1000))  # the fault comes last, several internal batches in

BAD_KEYS = {"float": 1.5, "whole-float": 2.0, "numpy-float": np.float32(2), "none": None, "object": object()}
BAD_WEIGHTS = {"negative": -1, "fraction": 1.5, "whole-float": 2.0, "text": "3", "huge": 2**63, "vast": 2**70}
BAD_BATCHES = {
    "bare-str": "abc",
    "bare-bytes": b"abc",
    "bare-int": 5,
    "floats": np.arange(4.0),
    "complex": np.zeros(4, complex),
    "dates": np.zeros(4, "datetime64[s]"),
    "two-dimensions": np.zeros((2, 2), int),
    "no-dimensions": np.array(5),
    "nested": [[1, 2], [3, 4]],
}
BAD_WEIGHT_BATCHES = {
    "short": GOOD[1:],
    "long": np.ones(1001, int),
    "one-item": np.ones(1, int),
    "empty": [],
    "mapping": dict.fromkeys(GOOD, 1),
    "set": set(GOOD),
    "floats": np.ones(1000),
    "two-dimensions": np.ones((1000, 1), int),
    "negative-int8": np.array([1] * 999 + [-1], np.int8),
    "negative-swapped": np.array([*GOOD[1:], -256], ">i4"),
    "huge-uint64": np.array([*GOOD[1:], 2**63], np.uint64),
}


def cases(name, table):
    return pytest.mark.parametrize(name, table.values(), ids=list(table))


@pytest.fixture
def refuses(kind):
    """Calls a method that must fail with a message about `topic`, on a sketch that must not change."""
    sketch = kind.fed()
    before = sketch.to_bytes()

    def check(topic, method, *arguments, error=REFUSAL):
        with pytest.raises(error, match=topic):
            getattr(sketch, method)(*arguments, **kind.call)
        assert sketch.to_bytes() == before

    return check


@cases("key", BAD_KEYS)
def test_a_bad_key(refuses, key):
    refuses("key", "add", key)
    refuses("key", "update", [*GOOD, key])
    refuses("key", "estimate", key)
    refuses("key", "estimate", [*GOOD, key])


def test_text_that_has_no_utf8(refuses):
    refuses("surrogate", "add", "\ud800")
    refuses("surrogate", "update", [*GOOD, "\ud800"])


@cases("keys", BAD_BATCHES)
def test_a_bad_batch(refuses, keys):
    refuses("key", "update", keys)


def test_a_batch_where_one_key_belongs(refuses):
    refuses("key", "add", [1, 2])
    refuses("key", "add", np.arange(2))


@cases("weight", BAD_WEIGHTS)
def test_a_bad_weight(refuses, weight):
    refuses("weight", "add", 1, weight)
    refuses("weight", "update", GOOD, weight)
    refuses("weight", "update", np.array(GOOD), [*GOOD[1:], weight])


@cases("weights", BAD_WEIGHT_BATCHES)
def test_bad_weights(refuses, weights):
    refuses("weight", "update", GOOD, weights)
    refuses("weight", "update", np.array(GOOD), weights)


def test_an_iterator_that_fails(refuses):
    def broken():
        yield from GOOD
        raise OSError("the disk is gone")

    refuses("disk", "update", broken(), error=OSError)
    refuses("disk", "update", GOOD, broken(), error=OSError)


@pytest.mark.parametrize("budget", [0, -1, 3, "0KiB", "lots", "", "-1KiB", 4096.5, None, True, 2**62, 2**70, "900TiB"])
def test_an_absurd_budget(kind, budget):
    with pytest.raises(REFUSAL, match=r"budget|size"):
        kind.new(budget)


@pytest.mark.parametrize("seed", [1.5, "1"])
def test_a_bad_seed(kind, seed):
    with pytest.raises(REFUSAL, match="seed"):
        kind.new(seed=seed)
