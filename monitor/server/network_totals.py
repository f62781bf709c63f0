"""The running totals of the user's networks, for /metrics."""

import operator
from collections.abc import Callable, Mapping, Sequence

from monitor.model.network_steps import summed_counts
from monitor.model.networks import MOST_NETWORKS
from monitor.model.part import Part

# Each network that has had traffic has its packets and bytes in, and then out.
NetworkTotals = Mapping[str, tuple[int, ...]]


def totals_of(parts: Sequence[Part]) -> NetworkTotals:
    totals: NetworkTotals = {}
    for part in parts:
        for counts in part.networks:
            busy = summed_counts(part, counts).busy()
            totals = joined_totals(totals, {counts.networks.names[number - 1]: own for number, own in busy.items()})
    return totals


def joined_totals(
    old: NetworkTotals, new: NetworkTotals, join: Callable[[int, int], int] = operator.add
) -> NetworkTotals:
    """Names come and go with the lists. Past the most that a list can have, those that were idle longest go."""
    if not (old and new):
        return old or new
    joined = dict(old)
    for name, counts in new.items():
        joined[name] = tuple(map(join, joined.pop(name), counts)) if name in joined else counts
    return joined if len(joined) <= MOST_NETWORKS else dict(list(joined.items())[-MOST_NETWORKS:])
