"""The kinds of keys and weights, and the arrays they may come in."""

import array
import tracemalloc

import numpy as np
import pytest

from tests.sketches.variants import KEYS, WEIGHTS

DTYPES = ["i1", "u1", "<i2", "<u2", "<i4", "<u4", "<i8", "<u8", ">i2", ">u2", ">i4", ">u4", ">i8", ">u8"]


def unaligned(values):
    records = np.zeros(len(values), [("pad", "u1"), ("value", values.dtype)])
    records["value"] = values
    return records["value"]


LAYOUTS = {
    "strided": lambda values: np.repeat(values, 3)[::3],
    "reversed": lambda values: values[::-1].copy()[::-1],
    "read-only": lambda values: np.frombuffer(values.tobytes(), values.dtype),
    "byte-swapped": lambda values: values.astype(values.dtype.newbyteorder()),
    "unaligned": unaligned,
}
CONTAINERS = LAYOUTS | {
    "tuple": lambda values: tuple(values.tolist()),
    "generator": lambda values: (value for value in values.tolist()),
    "numpy-scalars": list,
    "object-array": lambda values: values.astype(object),
    "array-module": lambda values: array.array("q", values.tolist()),
}


@pytest.mark.parametrize("dtype", DTYPES)
def test_an_integer_is_the_same_key_and_weight_in_any_dtype(kind, dtype):
    limits = np.iinfo(dtype)
    keys = [limits.min, limits.max, limits.min + 1, 0, *(KEYS % 128).tolist()]
    weights = [min(limits.max, 2**63 - 1), 1, 2, 3, *WEIGHTS.tolist()]
    sketch = kind.fed(np.array(keys, dtype), np.array(weights, dtype))
    assert sketch.to_bytes() == kind.state(keys, weights)
    assert sketch.estimate(np.array(keys, dtype), **kind.call).tolist() == sketch.estimate(keys, **kind.call).tolist()


@pytest.mark.parametrize("contain", CONTAINERS.values(), ids=list(CONTAINERS))
def test_the_container_does_not_matter(kind, contain):
    sketch = kind.fed(contain(KEYS), contain(WEIGHTS))
    assert sketch.to_bytes() == kind.state(KEYS.tolist(), WEIGHTS.tolist())
    assert np.array_equal(sketch.estimate(contain(KEYS), **kind.call), sketch.estimate(KEYS, **kind.call))


def test_one_weight_serves_a_whole_batch(kind):
    expected = kind.state(KEYS, [3] * len(KEYS))
    for weight in (3, np.uint8(3), np.broadcast_to(3, KEYS.shape)):
        assert kind.state(KEYS, weight) == expected


def test_integers_are_taken_modulo_two_to_the_64(kind):
    sketch = kind.fed([-1, 2**64 - 1, 2**64 + 5, 5, -(2**70) + 5], budget="64KiB")
    assert sketch.estimate([-1, 5, 2**32 - 1, 2**32 + 5], **kind.call).tolist() == [2, 3, 0, 0]


def test_text_is_the_same_key_as_its_utf8(kind):
    sketch = kind.fed(["größe", "größe".encode(), "", b""], [1, 2, 4, 8], budget="64KiB")
    assert sketch.estimate(["größe", "größe".encode(), "", "größe".encode("latin-1")], **kind.call).tolist() == [
        3,
        3,
        12,
        0,
    ]


def test_keys_that_look_alike_stay_apart(kind):
    keys = [0, 97, "97", b"a", b"a\0", b"\0a", (97).to_bytes(8, "little"), *(bytes(size) for size in range(25))]
    keys += [b"x" * at + b"y" + b"x" * (23 - at) for at in range(24)]
    weights = list(range(1, len(keys) + 1))
    assert kind.fed(keys, weights, budget="1MiB").estimate(keys, **kind.call).tolist() == weights


@pytest.mark.parametrize("dtype", ["S1", "S3", "S8", "S13", "S17", "V1", "V4", "V13", "V16", "V24", "U5"])
@pytest.mark.parametrize("step", [1, -2])
def test_an_array_of_strings_counts_the_items_that_numpy_gives(kind, dtype, step):
    size = int(dtype[1:])
    items = [(b"%d\0%d" % (key, key) * (key % 5))[:size] for key in KEYS[:600]]
    keys = np.array([item.ljust(size, b"\0") for item in items], f"S{size}")
    keys = (keys.view(dtype) if dtype[0] == "V" else keys.astype(dtype))[::step]
    sketch = kind.fed(keys)
    assert sketch.to_bytes() == kind.state(keys.tolist())
    assert sketch.estimate(keys, **kind.call).tolist() == [sketch.estimate(key, **kind.call) for key in keys]


@pytest.mark.parametrize("dtype", ["u4", "i8", "S13", "V13"])
@pytest.mark.parametrize("lay_out", LAYOUTS.values(), ids=list(LAYOUTS))
def test_arrays_are_not_copied(kind, dtype, lay_out):
    count = 50_000
    keys, weights = lay_out(np.zeros(count, dtype)), lay_out(np.ones(count, np.int32))
    sketch = kind.new()
    tracemalloc.start()
    try:
        sketch.update(keys, weights, **kind.call)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert sketch.total == count
    assert peak < count
