"""Stored sketches, mutated and given a right checksum. FLOWTALLY_FUZZ_ROUNDS sets the mutants per variant."""

import os
import random

import pytest

from monitor import DASketch, global_top
from monitor.errors import FormatError
from monitor.sketches.base import SKETCH_FORMAT
from tests.sketches.variants import KEYS, VARIANTS

ROUNDS = int(os.environ.get("FLOWTALLY_FUZZ_ROUNDS", "60"))
EDGES = [0, 1, 2, 31, 32, 33, 255, 4096, 2**31 - 1, 2**31, 2**32 - 1, 2**62, 2**63 - 1, 2**63, 2**64 - 1]
VALUES = [*EDGES, -1, 2**64, 0.5, float("nan"), float("inf"), None, True, [], {}, "", "basic", "cmm", "frequent"]


def mutate_header(rng, node):
    name = rng.choice(list(node) if isinstance(node, dict) else range(len(node)))
    if node[name] and isinstance(node[name], dict | list) and rng.random() < 0.9:
        mutate_header(rng, node[name])
    elif rng.random() < 0.1:
        del node[name]
    else:
        node[name] = rng.choice(VALUES)


def mutate_section(rng, section):
    at, size = rng.randrange(len(section) + 1), rng.choice([1, 4, 8])
    at -= at % size
    edge = (rng.choice(EDGES) % 256**size).to_bytes(size, "little")
    return section[:at] + rng.choice([edge, edge, edge, rng.randbytes(size), b""]) + section[at + size :]


def exercise(sketch, call):
    keys = KEYS[:300] % 256
    sketch.estimate(keys, **call)
    if isinstance(sketch, DASketch):
        assert all(entry.low <= entry.high for entry in global_top([sketch, sketch], 20) + sketch.top(20))
    sketch.update(keys, **call)
    sketch.update(keys, 2**61, **call)
    stored = sketch.to_bytes()
    assert type(sketch).from_bytes(stored).to_bytes() == stored


@pytest.mark.parametrize("name", VARIANTS)
def test_a_mutant_is_refused_or_works(name):
    rng, variant = random.Random(name), VARIANTS[name]
    original = variant.state(budget=1000)
    refused = 0
    for _ in range(ROUNDS):
        header, sections = SKETCH_FORMAT.unpack(original)
        if rng.random() < 0.4:
            mutate_header(rng, header)
        else:
            at = rng.choice([0, rng.randrange(len(sections))])
            sections[at] = mutate_section(rng, sections[at])
        try:
            sketch = variant.cls.from_bytes(SKETCH_FORMAT.pack(header, sections))
        except FormatError:
            refused += 1
        else:
            exercise(sketch, {"group": next(iter(sketch.widths))} if "group" in variant.call else variant.call)
    assert 0 < refused < ROUNDS
