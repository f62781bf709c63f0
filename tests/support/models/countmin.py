"""Count-Min with groups, and with a variable number of hashes."""

from collections import Counter
from itertools import islice

from tests.support.models.hashing import FOR_ROWS, HALF, dice, hasher, own_coin, plain, row_hash, scale, stream_for


class Model:
    """Counters by name. A subclass says in `places` which of them are a key's."""

    def __init__(self, conservative, seed):
        self.conservative = conservative
        self.counters = Counter()
        self.hash_bytes = hasher(seed)
        self.row_words = list(islice(dice(stream_for(seed, FOR_ROWS)), 32))

    def hash(self, key):
        key = plain(key)
        if isinstance(key, int):
            return self.hash_bytes(key.to_bytes(8, "little"), 0)
        return self.hash_bytes(key, len(key) + 1)

    def columns(self, key, count, width):
        key_hash = self.hash(key)
        return [scale(row_hash(key_hash, word), width) for word in self.row_words[:count]]

    def add(self, key, weight, **call):
        places = self.places(key, **call)
        target = min(self.counters[place] for place in places) + weight
        for place in places:
            raised = max(self.counters[place], target) if self.conservative else self.counters[place] + weight
            self.counters[place] = min(raised, HALF)

    def estimate(self, key, **call):
        return min(self.counters[place] for place in self.places(key, **call))


class CountMinModel(Model):
    """`widths` maps each group to its columns. Plain Count-Min has the one group None."""

    def __init__(self, widths, depth, conservative, seed):
        super().__init__(conservative, seed)
        self.widths, self.depth = widths, depth

    def places(self, key, group=None):
        return [(group, row, column) for row, column in enumerate(self.columns(key, self.depth, self.widths[group]))]


class VariableModel(Model):
    def __init__(self, width, mix, seed):
        super().__init__(True, seed)
        self.width, self.mix = width, mix

    def places(self, key, hashes=None):
        if hashes is None:
            first, second, share = self.mix
            hashes = first if own_coin(self.hash(key)) < round(share * 2**32) else second
        return self.columns(key, hashes, self.width)
