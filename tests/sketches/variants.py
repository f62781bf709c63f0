"""Every class and setting that the shared contract covers."""

from dataclasses import dataclass, field
from itertools import product

import numpy as np

from monitor import CountMin, DASketch, FairCountMin, VariableCountMin

POLICIES = ("ra", "spacesaving", "frequent", "heavyguardian")
VERSIONS = ("freezing", "filtering", "basic")
COUNT_PARTS = ("count", "cmm")
GROUPS = {"dns": 300, "web": 600, 7: 100}
COUNTER_LIMIT = 2**32 - 1

# Enough distinct keys to collide, and to overflow every bucket, in a sketch of the default budget.
KEYS = np.random.default_rng(1).zipf(1.15, 3000) % 2**31
WEIGHTS = np.random.default_rng(2).integers(0, 9, len(KEYS))
KEYS.flags.writeable = WEIGHTS.flags.writeable = False


@dataclass(frozen=True)
class Variant:
    """A class, the keywords that make one, and those that its `update`, `add` and `estimate` need."""

    cls: type
    settings: dict = field(default_factory=dict)
    call: dict = field(default_factory=dict)

    def new(self, budget="4KiB", **overrides):
        return self.cls(budget, **self.settings | overrides)

    def fed(self, keys=KEYS, weights=None, **overrides):
        sketch = self.new(**overrides)
        sketch.update(keys, weights, **self.call)
        return sketch

    def state(self, keys=KEYS, weights=None, **overrides):
        return self.fed(keys, weights, **overrides).to_bytes()


def da(policy, version, count_part, **settings):
    return Variant(
        DASketch, {"policy": policy, "version": version, "count_part": count_part, "key_bytes": 12} | settings
    )


CLASSES = {
    "countmin": Variant(CountMin),
    "variable": Variant(VariableCountMin),
    "fair": Variant(FairCountMin, {"groups": GROUPS}, {"group": "web"}),
    "dasketch": Variant(DASketch, {"key_bytes": 24}),
}
COUNT_MINS = {name: variant for name, variant in CLASSES.items() if variant.cls is not DASketch} | {
    "countmin-conservative": Variant(CountMin, {"conservative": True, "depth": 5}),
    "variable-per-call": Variant(VariableCountMin, {"hashes": 3}, {"hashes": 5}),
    "fair-conservative": Variant(FairCountMin, {"groups": GROUPS, "conservative": True}, {"group": 7}),
}
DA_SKETCHES = {"-".join(choice): da(*choice) for choice in product(POLICIES, VERSIONS, COUNT_PARTS)} | {
    "ra-64-bits": Variant(DASketch, {"key_bytes": 12, "count_bits": 64}),
    "ra-long-keys": CLASSES["dasketch"],
}
VARIANTS = COUNT_MINS | DA_SKETCHES
