"""`to_bytes`, `from_bytes` and pickling: in this process, in others, and on damaged data."""

import copy
import os
import pickle
import subprocess
import sys
from dataclasses import replace

import pytest

from monitor import DASketch
from monitor.errors import FormatError
from monitor.sketches.base import SKETCH_FORMAT
from tests.sketches.variants import CLASSES, KEYS, VARIANTS, WEIGHTS
from tests.support.paths import REPOSITORY

COPIERS = {
    "bytes": lambda sketch: type(sketch).from_bytes(sketch.to_bytes()),
    "bytearray": lambda sketch: type(sketch).from_bytes(bytearray(sketch.to_bytes())),
    "memoryview": lambda sketch: type(sketch).from_bytes(memoryview(sketch.to_bytes())),
    "pickle": lambda sketch: pickle.loads(pickle.dumps(sketch)),
    "pickle-0": lambda sketch: pickle.loads(pickle.dumps(sketch, 0)),
    "copy": copy.copy,
    "deepcopy": copy.deepcopy,
}
MIXED = [key if key % 2 else f"k{key}" for key in KEYS.tolist()]
CHILD = """
import pickle, sys
variants, keys, weights = pickle.load(sys.stdin.buffer)
pickle.dump([variant.state(keys, weights) for variant in variants], sys.stdout.buffer)
"""


@pytest.mark.parametrize("scale", [0, 1, 2**17, 2**28])
def test_a_restored_sketch_goes_on_counting_identically(variant, scale):
    sketch = variant.fed(MIXED, WEIGHTS * scale, seed=9)
    restored = COPIERS["bytes"](sketch)
    assert (repr(restored), restored.to_bytes()) == (repr(sketch), sketch.to_bytes())
    for one in (sketch, restored):
        one.update(KEYS[::-1], WEIGHTS * (scale + 1), **variant.call)
    assert restored.to_bytes() == sketch.to_bytes()
    assert restored.estimate(MIXED, **variant.call).tolist() == sketch.estimate(MIXED, **variant.call).tolist()
    if variant.cls is DASketch:
        assert restored.top(1000) == sketch.top(1000)


@pytest.mark.parametrize("copier", COPIERS.values(), ids=list(COPIERS))
def test_a_copy_is_equal_and_independent(kind, copier):
    sketch = kind.fed()
    duplicate = copier(sketch)
    assert (type(duplicate), duplicate.to_bytes()) == (kind.cls, sketch.to_bytes())
    duplicate.clear()
    assert (sketch.to_bytes(), duplicate.to_bytes()) == (kind.state(), kind.new().to_bytes())


@pytest.mark.parametrize("environment", [{"PYTHONHASHSEED": "1"}, {"PYTHONHASHSEED": "2", "FLOWTALLY_PORTABLE": "1"}])
def test_another_process_writes_the_same_bytes(environment):
    variants = list(VARIANTS.values())
    child = subprocess.run(
        [sys.executable, "-c", CHILD],
        input=pickle.dumps((variants, MIXED, WEIGHTS)),
        env=os.environ | environment,
        cwd=REPOSITORY,
        stdout=subprocess.PIPE,
        check=True,
    )
    assert pickle.loads(child.stdout) == [variant.state(MIXED, WEIGHTS) for variant in variants]


def test_every_truncation_and_flipped_bit_is_refused(kind):
    data = kind.state(budget=800)
    cut = [data[:size] for size in range(len(data))]
    flipped = [data[:at] + bytes([data[at] ^ 1 << at % 8]) + data[at + 1 :] for at in range(len(data))]
    for damaged in (*cut, *flipped, data + b"\0", data * 2):
        with pytest.raises(FormatError, match="sketch"):
            kind.cls.from_bytes(damaged)


@pytest.mark.parametrize("data", [None, "text", 5])
def test_only_bytes_are_read(kind, data):
    with pytest.raises(TypeError, match="bytes"):
        kind.cls.from_bytes(data)


def test_the_wrong_class_is_named(kind):
    for other in CLASSES.values():
        if other is not kind:
            with pytest.raises(FormatError, match=f"{other.cls.__name__}, not a {kind.cls.__name__}"):
                kind.cls.from_bytes(other.new().to_bytes())


def test_a_newer_version_or_hash_asks_for_an_upgrade(kind):
    header, sections = SKETCH_FORMAT.unpack(kind.state())
    newer = replace(SKETCH_FORMAT, version=SKETCH_FORMAT.version + 1)
    for data in (newer.pack(header, sections), SKETCH_FORMAT.pack(header | {"hash": 99}, sections)):
        with pytest.raises(FormatError, match="upgrade"):
            kind.cls.from_bytes(data)


def test_nonsense_with_a_right_checksum_is_refused(kind):
    header, sections = SKETCH_FORMAT.unpack(kind.state())
    nonsense = [({}, sections), (header, []), (header, [*sections, b""]), (header, [b"x" + data for data in sections])]
    for part in ("settings", "state"):
        for name in header[part]:
            without = {other: value for other, value in header[part].items() if other != name}
            # Any integer is a seed.
            values = (None, "x", 0.5) if name == "seed" else (None, "x", 0.5, -1, 2**70)
            for fields in (without, *(without | {name: value} for value in values)):
                nonsense.append((header | {part: fields}, sections))
    accepted = []
    for fields, data in nonsense:
        try:
            kind.cls.from_bytes(SKETCH_FORMAT.pack(fields, data))
        except FormatError:
            continue
        accepted.append(fields)
    assert not accepted


def test_a_key_in_two_cells_is_refused():
    header, (cell, *rest) = SKETCH_FORMAT.unpack(CLASSES["dasketch"].state([5]))
    for twin in (cell, bytes([cell[0] ^ 1]) + cell[1:]):
        with pytest.raises(FormatError, match="cell"):
            DASketch.from_bytes(SKETCH_FORMAT.pack(header, [cell + twin, *rest]))
