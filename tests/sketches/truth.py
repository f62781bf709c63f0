"""Exact counts to hold estimates against."""

from collections import Counter


def tally(keys, weights=None):
    counts = Counter()
    for at, key in enumerate(keys.tolist()):
        counts[key] += 1 if weights is None else int(weights[at])
    return counts
