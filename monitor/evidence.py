"""Combines several sketches' evidence on the same keys, by how their streams overlap."""

import math
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


def candidate_count(listed: int) -> int:
    """How many keys, the strongest by summed strategy count, are sized in full for a list this long."""
    return 4 * listed + 1000


@dataclass
class Evidence:
    """What is known of each candidate key's size, which is `counted + unseen`, give or take `margin`."""

    counted: NDArray[np.uint64]  # certain
    other: NDArray[np.uint64]  # the second quantity, over the same arrivals
    unseen: NDArray[np.float64]  # unbiased, so it can be negative
    margin: NDArray[np.float64]
    hidden: NDArray[np.float64]  # at most this much more, in parts that kept only their top rows
    resident: NDArray[np.bool_]
    exact: NDArray[np.bool_]

    @classmethod
    def blank(cls, size: int) -> "Evidence":
        """Certainty that none of the keys was seen."""
        counted, other = np.zeros((2, size), np.uint64)
        unseen, margin, hidden = np.zeros((3, size))
        return cls(counted, other, unseen, margin, hidden, np.zeros(size, bool), np.ones(size, bool))

    def of_residents(self) -> "Evidence":
        """For a stream in which a key without a cell is taken not to be."""
        held = self.resident
        columns = self.unseen * held, self.margin * held, self.hidden * held
        return Evidence(self.counted, self.other, *columns, held, self.exact | ~held)

    def whole_margin(self, index: int) -> int:
        """Rounded up, but not for the last digits of a float."""
        return math.ceil(float(self.margin[index]) * (1 - 1e-12))


class Sum:
    """Evidence on streams that share no arrivals.

    Margins add in quadrature, except among sketches with one seed, whose errors repeat and so add in full.
    Such sketches must come one after another.
    """

    def __init__(self, size: int) -> None:
        self._total = Evidence.blank(size)
        self._variance = np.zeros(size)
        self._seed: Hashable = None

    def add(self, evidence: Evidence, seed: Hashable) -> None:
        total = self._total
        if seed != self._seed:
            self._variance += total.margin**2
            total.margin, self._seed = np.zeros_like(total.margin), seed
        total.counted += np.minimum(evidence.counted, ~total.counted)  # stops at 2^64 - 1
        total.other += np.minimum(evidence.other, ~total.other)
        total.unseen += evidence.unseen
        total.margin += evidence.margin
        total.hidden += evidence.hidden
        total.resident |= evidence.resident
        total.exact &= evidence.exact

    def result(self) -> Evidence:
        total = self._total
        margin = np.sqrt(self._variance + total.margin**2)
        return Evidence(total.counted, total.other, total.unseen, margin, total.hidden, total.resident, total.exact)


class Mean:
    """Evidence on streams that repeat the same arrivals: the inverse-variance mean where a key is resident.

    A maximum would be biased up, and a mean over all sketches down. Where witnesses disagree, as when packets
    were lost on the way, the one that surely saw most gives the size, and the margin reaches down to the others.
    """

    def __init__(self, size: int) -> None:
        self._best = Evidence.blank(size)  # of the sketch that counted most
        self._weights, self._weighted_sizes, self._weighted_margins, self._leading_sizes = np.zeros((4, size))
        self._lowest_high, self._highest_low = np.full(size, np.inf), np.full(size, -np.inf)

    def add(self, evidence: Evidence, seed: Hashable) -> None:
        best, held = self._best, evidence.resident
        size = evidence.counted + evidence.unseen
        weight = held / np.where(evidence.exact, 1e-12, evidence.margin**2 + 1)
        self._weights += weight
        self._weighted_sizes += weight * size
        self._weighted_margins += weight * evidence.margin
        np.minimum(self._lowest_high, size + evidence.margin, out=self._lowest_high, where=held)
        np.copyto(self._leading_sizes, size, where=held & (size - evidence.margin > self._highest_low))
        np.maximum(self._highest_low, size - evidence.margin, out=self._highest_low, where=held)
        same = evidence.counted == best.counted
        better = held & (~best.resident | (evidence.counted > best.counted) | (same & evidence.exact))
        best.counted[better], best.other[better] = evidence.counted[better], evidence.other[better]
        best.exact[better] = evidence.exact[better]
        np.maximum(best.hidden, evidence.hidden * held, out=best.hidden)
        best.resident |= held

    def result(self) -> Evidence:
        best, weights = self._best, np.where(self._best.resident, self._weights, 1)
        size = self._weighted_sizes / weights
        # The mean of the margins holds whether or not the errors are independent.
        margin = self._weighted_margins / weights
        agreed = self._highest_low <= self._lowest_high
        size = np.where(agreed, size, self._leading_sizes)
        margin = np.where(agreed, margin, np.maximum(margin, size - self._lowest_high))
        exact = best.exact & agreed
        unseen = np.where(exact, 0, size - best.counted)
        return Evidence(best.counted, best.other, unseen, np.where(exact, 0, margin), best.hidden, best.resident, exact)
