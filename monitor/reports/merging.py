"""Ranks the keys of one view over many parts.

The parts of one router never share packets, so they always add up. How routers' results combine depends on
the overlap. Only one part's data is in memory at a time.
"""

import math
from collections.abc import Sequence
from itertools import groupby

from monitor._core.candidates import Candidates
from monitor._core.evidence import Evidence, Mean, Sum, candidate_count
from monitor.overlap import Overlap
from monitor.reports.part import Part, ViewPart
from monitor.reports.rows import UNSEEN_FACTOR, Ranking, Sized, rank_one
from monitor.residents import SMALLEST_RECORD_BYTES

Views = Sequence[tuple[Part, ViewPart]]

_NOMINEES = 1 << 18
_EVERY = (1 << 32) - 1


def rank_many(views: Views, overlap: Overlap, count: int) -> Ranking:
    """`views` are sorted by router."""
    routers = {name: list(own) for name, own in groupby(views, key=lambda pair: pair[0].router)}
    if len(routers) == 1:
        overlap = "split"
    candidates, keys = _choose(routers, overlap, count)

    combined = Mean(len(keys)) if overlap == "repeated" else Sum(len(keys))
    carried = {}
    for name, own in routers.items():
        evidence = _of_router(own, candidates)
        carried[name] = evidence.residents()
        if overlap != "split":
            evidence.keep_residents()
        combined.add(evidence, own[0][0].seed)
    known = combined.result()

    sized = [Sized(key, *known[at]) for at, key in enumerate(keys)]
    order = sorted(range(len(keys)), key=lambda at: (-sized[at].counted - sized[at].unseen, len(keys[at]), keys[at]))
    listed = [
        sized[at]._replace(routers=[name for name, bits in carried.items() if bits[at >> 3] >> (at & 7) & 1])
        for at in order[:count]
    ]
    rest = [sized[at] for at in order[count:]]
    runners_up = [max(rest, key=lambda row: row.counted + row.unseen + row.margin + row.hidden)] if rest else []
    noise_floor, unseen_at_most = _unseen(routers, overlap)
    unseen_at_most += math.ceil(candidates.strongest_dropped)
    return Ranking(listed, runners_up, noise_floor, unseen_at_most)


def _choose(
    routers: dict[str, list[tuple[Part, ViewPart]]], overlap: Overlap, count: int
) -> tuple[Candidates, list[bytes]]:
    """Where a key is at one router only, the local lists hold the answer. Otherwise every resident stands."""
    most_keys = sum(view.residents.size for own in routers.values() for _, view in own) // SMALLEST_RECORD_BYTES
    wanted = min(candidate_count(count), most_keys)
    candidates = Candidates(min(max(_NOMINEES, 4 * wanted), most_keys + 2))
    for number, own in enumerate(routers.values()):
        local_list = overlap == "none" and len(own) == 1
        for _, view in own:
            limit = min(count + 1, _EVERY) if local_list else _EVERY
            candidates.nominate(view.residents.read(), 0 if overlap == "split" else number, overlap == "none", limit)
    return candidates, candidates.choose(wanted)


def _of_router(own: Views, candidates: Candidates) -> Evidence:
    if len(own) == 1:
        return _of_part(*own[0], candidates)
    total = Sum(len(candidates))
    for part, view in sorted(own, key=lambda pair: pair[0].seed):
        total.add(_of_part(part, view, candidates), part.seed)
    return total.result()


def _of_part(part: Part, view: ViewPart, candidates: Candidates) -> Evidence:
    """What one part knows of each candidate."""
    known = candidates.read_cells(view.residents.read())
    if view.counters and view.overflowed:
        candidates.read_count_part(view.counters.read(), view.shift, part.seed, known)
    elif view.kept is not None and (unlisted := _unlisted_at_most(view)):
        known.hide(unlisted)
    return known


def _unlisted_at_most(view: ViewPart) -> int:
    """For a key that a compact part does not hold."""
    ranking = rank_one(view, view.kept or 0)
    return max([ranking.unseen_at_most, *(row.counted + max(row.unseen + row.margin, 0) for row in ranking.runners_up)])


def _unseen(routers: dict[str, list[tuple[Part, ViewPart]]], overlap: Overlap) -> tuple[int, int]:
    """The merged noise floor, and how large a key that no part holds could be."""
    groups = [[pair for own in routers.values() for pair in own]] if overlap == "split" else routers.values()
    noise_floor = at_most = 0.0
    for views in groups:
        # The weight that a key loses before its admission is about exponential, so the spreads add in quadrature.
        floors = [view.noise_floor for _, view in views]
        spread = math.hypot(*floors)
        hidden = sum(_unlisted_at_most(view) for _, view in views if view.kept is not None)
        noise_floor = max(noise_floor, spread)
        at_most = max(at_most, sum(floors) + (UNSEEN_FACTOR - 1) * spread + hidden)
    return math.ceil(noise_floor), math.ceil(at_most)
