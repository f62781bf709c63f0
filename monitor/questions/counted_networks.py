"""Lets the exact counters of networks answer what asks about nothing but the network at one end."""

from collections.abc import Iterator
from typing import NamedTuple

from monitor.model.network_steps import summed_counts
from monitor.model.networks import Networks
from monitor.model.part import Blob, Part
from monitor.model.slices import Owned, Slice, Test, Within, any_of, rewritten
from monitor.questions.owners import own_numbers


class CountedFlows(NamedTuple):
    """One list's counters as if they were flows, one for each network. Its addresses are that network's number."""

    networks: Networks
    entries: Blob
    tree: Slice  # This is the slice, for such flows.


def counted_flows(part: Part, end: str, tree: Slice) -> Iterator[CountedFlows]:
    """The traffic of no network is there too, so that they add up to all of the part's keyed traffic."""
    sums = [summed_counts(part, counts) for counts in part.networks]
    totals = [own.totals()[2 * (end == "src") :] for own in sums]
    other_packets = max(sum(one.packets for one in part.classes) - sum(own[0] for own in totals), 0)
    other_bytes = max(sum(one.bytes for one in part.classes) - sum(own[1] for own in totals), 0)
    for counts, own in zip(part.networks, sums, strict=True):
        entries = Blob(own.as_entries(end == "dst", other_packets, other_bytes))
        yield CountedFlows(counts.networks, entries, _by_numbers(tree, counts.networks))
        other_packets = other_bytes = 0


def _by_numbers(tree: Slice, networks: Networks) -> Slice:
    def rewrite(test: Test) -> Slice:
        assert isinstance(test, Owned)
        return any_of(Within("src4", ((number, number),)) for number in own_numbers(networks, test.owners))

    return rewritten(tree, rewrite)
