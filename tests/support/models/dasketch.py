"""The Double-Anonymous sketch in every version and policy, for counts that do not saturate."""

import math
from dataclasses import dataclass
from fractions import Fraction

from tests.support.models.countpart import CountPartModel
from tests.support.models.hashing import FOR_ADMISSION, FOR_ROUNDING, HALF, coin, dice, hasher, plain, scale, stream_for

CELLS = 8


def rounded(value, digits, rounding):
    """To that many significant binary digits."""
    step = 2 ** max(0, abs(value).bit_length() - digits)
    return rounding(Fraction(value, step)) * step


@dataclass
class Cell:
    key: object
    strategy: int
    real: int
    frozen: int
    exact: bool


class DASketchModel:
    def __init__(self, buckets, counters, *, key_bytes, policy, version, count_part, seed):
        self.buckets = [[] for _ in range(buckets)]
        self.count_part = CountPartModel(counters, count_part, seed)
        self.key_bytes, self.policy, self.version = key_bytes, policy, version
        self.hash_bytes = hasher(seed)
        self.admission, self.rounding = stream_for(seed, FOR_ADMISSION), stream_for(seed, FOR_ROUNDING)
        self.refused, self.evicted = set(), set()
        self.position = -1

    @property
    def cells(self):
        return [cell for bucket in self.buckets for cell in bucket]

    def hash(self, key):
        if isinstance(key, int):
            return self.hash_bytes(key.to_bytes(self.key_bytes, "little"), 1)
        if len(key) == self.key_bytes:
            return self.hash_bytes(key, 2)
        return self.hash_bytes((key + b"\1").ljust(self.key_bytes, b"\0"), 3)

    def homes(self, key_hash):
        if self.policy != "ra":
            return [scale(key_hash >> 32, len(self.buckets))]
        half = len(self.buckets) // 2
        return [scale(key_hash >> 32, half), half + scale(key_hash & HALF, half)]

    def find(self, key):
        return next((cell for cell in self.cells if cell.key == key), None)

    def estimate(self, key):
        cell, reading = self.find(plain(key)), self.count_part.read(self.hash(plain(key)))
        if cell is None or self.version == "basic":
            return reading
        return cell.real + (cell.frozen if self.version == "freezing" else reading)

    def add(self, key, weight):
        key = plain(key)
        self.position += 1
        kept = self.keep(key, weight)
        if self.version == "basic" or not kept:
            self.count_part.add(self.hash(key), weight, coin(self.rounding, self.position))

    def keep(self, key, weight):
        """Offers the arrival to the top-K part, and says whether it is in a cell now."""
        if cell := self.find(key):
            cell.strategy += weight
            cell.real += weight
            return True
        homes = self.homes(self.hash(key))
        (least, slot), home = min((self.weakest(home), home) for home in homes)
        bucket = self.buckets[home]
        strategy = getattr(self, self.policy)(bucket, slot, least, weight) if least else weight
        if strategy is None:
            self.refused.update(homes)
            return False
        exact = self.version == "freezing" and not self.refused.issuperset(homes) and self.evicted.isdisjoint(homes)
        if slot < len(bucket):
            victim = bucket.pop(slot)
            self.evicted.add(home)
            if self.version != "basic":
                self.count_part.add(self.hash(victim.key), victim.real, self.count_part.draw())
        frozen = 0 if exact else rounded(self.count_part.read(self.hash(key)), 15, round)
        bucket.insert(slot, Cell(key, strategy, weight, frozen, exact))
        return True

    def weakest(self, home):
        """The least strategy count in a bucket, and the first slot that has it. A free slot has 0."""
        strategies = [cell.strategy for cell in self.buckets[home]]
        strategies += [0] * (CELLS - len(strategies))
        return min(strategies), strategies.index(min(strategies))

    # Each policy gives the newcomer's strategy count, or None to refuse it.

    def ra(self, bucket, slot, least, weight):
        wins = Fraction(coin(self.admission, self.position), 2**32) < Fraction(weight, least + weight)
        return rounded(least, 11, math.ceil) + weight if wins else None

    def spacesaving(self, bucket, slot, least, weight):
        return least + weight

    def frequent(self, bucket, slot, least, weight):
        """Each unit of weight takes 1 from every cell. The unit that empties a cell is the newcomer's first."""
        for cell in bucket:
            cell.strategy -= min(least, weight)
        return weight - least + 1 if weight >= least else None

    def heavyguardian(self, bucket, slot, least, weight):
        """Each unit takes 1 from the weakest cell with probability 1.08^-C_s; one draw gives the units until then."""
        cell = bucket[slot]
        for word in dice(self.admission ^ self.position):
            uniform = ((word >> 12) + 0.5) / 2**52
            weight -= math.floor(math.log(uniform) / math.log1p(-(1.08 ** -min(cell.strategy, 1000)))) + 1
            if weight < 0:
                return None
            cell.strategy -= 1
            if not cell.strategy:
                break
        return weight + 1
