"""Counts the distinct peers of hosts and prefixes.

The pair samples give an estimate with bounds, but know only addresses. The flows that are in
cells and entries know everything about themselves, but give only a lower bound unless they are all of the traffic.
"""

import math
from collections.abc import Sequence
from functools import cached_property

from monitor._core.merge.candidates import Candidates
from monitor._core.merge.peers import Peers
from monitor._core.sketch.pair_sample import ALL_RANKS
from monitor.errors import MergeError
from monitor.model.keys import Key
from monitor.model.part import SamplePart
from monitor.model.slices import Owned, Test, Within, widened
from monitor.questions.bounds import RISK, Bounded, bounded, low_risk_at, most_of_any
from monitor.questions.details import ADDRESSES, covers
from monitor.questions.groups import named_candidates, new_candidates
from monitor.questions.programs import grouping_of, matcher_of
from monitor.questions.scope import Doubt, Scope, Source

_UNION_BYTES_A_BYTE = 3  # With this much for each byte that goes in, a union is never full.
_FEWEST_UNION_BYTES, _MOST_UNION_BYTES = 4 << 10, 16 << 20
_SMALLEST_PAIR_BYTES = 9
_MOST_PAIRS = 1 << 62


def has_peers(scope: Scope) -> bool:
    """Whether the parts can say anything of peers."""
    if all(part.sample and part.sample.pair_limit for part, _ in scope.sliced):
        return True
    return scope.can_list(ADDRESSES) and all(
        _pair_sample(source) or not source.doubts for source in scope.sources(ADDRESSES, "peers")
    )


def _pair_sample(source: Source) -> SamplePart | None:
    """None where the flows are all there, and so know at least as much, or where there was no room for pairs."""
    sample = source.part.sample
    return sample if sample and sample.pair_limit and source.doubts else None


class PeerCounts:
    def __init__(self, scope: Scope, key: Key) -> None:
        """Raises MergeError if the parts cannot say."""
        self._scope, self._grouping, self._is_undirected = scope, grouping_of(key), key.ends != "as sent"
        self._sources = scope.sources(ADDRESSES, "peers")
        if not has_peers(scope):
            raise MergeError(
                "cannot give peers: in some of these reports, the sample of address pairs is missing or empty"
            )
        self._flows_are_all = not any(source.doubts for source in self._sources)
        self._by_addresses = all(covers(ADDRESSES, own.needed) for _, own in scope.sliced)

    def of(self, keys: Sequence[bytes]) -> list[Bounded]:
        """The peers of groups that were chosen without regard to their peers."""
        distinct = list(dict.fromkeys(keys))
        counts = dict(zip(distinct, self._count(distinct, [RISK] * len(distinct)), strict=True))
        return [counts[key] for key in keys]

    def top(self, count: int) -> tuple[list[bytes], list[Bounded], int, int]:
        """The groups with most peers; their peers; the noise floor; and the bound on all other groups."""
        by_flows = self._flows_are_all or not self._by_addresses
        ranking = self._of_flows(None) if by_flows else self._of_pairs
        candidates = self._nominated(ranking, count)
        rivals = candidates.entered
        keys = candidates.choose(min(count, rivals))
        counts = self._count(keys, [low_risk_at(rank, rivals) for rank in range(1, len(keys) + 1)])
        floor = math.ceil(_doubt(ranking).unit)
        if (
            by_flows and not self._flows_are_all
        ):  # These are lower bounds, so any group could be as large as the largest.
            ranking = self._of_pairs
            (candidates := self._nominated(ranking, 0)).choose(0)
        unlisted = most_of_any(
            candidates.strongest_dropped * ALL_RANKS / max(ranking.limit, 1), _doubt(ranking), rivals
        )
        return keys, counts, floor, unlisted

    def _count(self, keys: Sequence[bytes], risks: list[float]) -> list[Bounded]:
        wanted = named_candidates(keys)
        if self._flows_are_all:
            return _bounded_counts(self._of_flows(wanted), wanted, risks)
        estimates = _bounded_counts(self._of_pairs, wanted, risks)
        if self._by_addresses and self._of_pairs.limit == ALL_RANKS:
            return estimates
        counts = []
        for estimate, seen in zip(estimates, _bounded_counts(self._of_flows(wanted), wanted, risks), strict=True):
            size, low = (estimate.size, estimate.low) if self._by_addresses else (0, 0)
            counts.append(Bounded(max(size, seen.low), max(low, seen.low), max(estimate.high, seen.low)))
        return counts

    def _nominated(self, peers: Peers, count: int) -> Candidates:
        candidates = new_candidates(count, 4 * peers.size_bytes // _SMALLEST_PAIR_BYTES)
        peers.nominate(candidates)
        return candidates

    @cached_property
    def _of_pairs(self) -> Peers:
        return self.union(_MOST_UNION_BYTES)

    def union(self, most_bytes: int) -> Peers:
        """The union of the pair samples, within what the slice says about addresses."""
        samples = list(map(_pair_sample, self._sources))
        sizes = (one.pairs.size if one else own.size_bytes for one, own in zip(samples, self._sources, strict=True))
        peers = self._new_union(min(sum(sizes), most_bytes // _UNION_BYTES_A_BYTE), None)
        peers.lower_limit(min((sample.pair_limit for sample in samples if sample), default=ALL_RANKS))
        trees = {id(own.tree): own.tree for _, own in self._scope.sliced}  # Most share one, and comparing is slow.
        owners = self._scope.owners
        matchers = {at: matcher_of(widened(tree, _is_of_addresses), (), owners) for at, tree in trees.items()}
        for source, sample, (_, own) in zip(self._sources, samples, self._scope.sliced, strict=True):
            if sample:
                peers.add_stored(sample.pairs.read(), matchers[id(own.tree)])
            else:
                source.visit(peers)
        return peers

    def _of_flows(self, wanted: Candidates | None) -> Peers:
        peers = self._new_union(sum(source.size_bytes for source in self._sources) // 2, wanted)
        for source in self._sources:
            source.visit(peers)
        return peers

    def _new_union(self, input_bytes: int, wanted: Candidates | None) -> Peers:
        size_bytes = min(_FEWEST_UNION_BYTES + _UNION_BYTES_A_BYTE * input_bytes, _MOST_UNION_BYTES)
        return Peers(self._grouping, self._is_undirected, size_bytes, wanted)


def _is_of_addresses(test: Test) -> bool:
    return isinstance(test, Owned) or (isinstance(test, Within) and test.field in ADDRESSES)


def _doubt(peers: Peers) -> Doubt:
    return Doubt() if peers.limit == ALL_RANKS else Doubt(ALL_RANKS / max(peers.limit, 1), _MOST_PAIRS)


def _bounded_counts(peers: Peers, wanted: Candidates, risks: list[float]) -> list[Bounded]:
    doubt = _doubt(peers)
    more = max(doubt.unit - 1, 0)  # Each sampled pair stands for this many others.
    return [
        bounded(count, count * more, count * more * doubt.unit, doubt, risk)
        for count, risk in zip(peers.counts(wanted), risks, strict=True)
    ]
