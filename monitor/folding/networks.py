"""Folds the counters of networks into steps of five minutes or, where those do not fit, of fifteen.

They never grow coarser, since every time zone's midnight is at a quarter of an hour of UTC.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from monitor._core.networks.sums import Sums
from monitor.formats.networks import counters_bytes, lists_in
from monitor.formats.packing import packed
from monitor.model.network_steps import INTERVAL_NS, Step, covered_ns, edges_of, in_time_order, steps_in
from monitor.model.networks import NetworkCounts, Networks, StepSeconds
from monitor.model.part import Blob, Part

FINE: StepSeconds = 300
COARSE: StepSeconds = 900

_MOST_LISTS = 8


def by_list(parts: Sequence[Part]) -> list[list[Part]]:
    """One router's parts, in order of time, as they must stay apart for each address to keep its name of that time.

    Past some number of lists the oldest go together, and then keep only their counters.
    """
    newest = dict.fromkeys(part.networks[0].networks for part in reversed(parts) if len(part.networks) == 1)
    apart = set(list(newest)[:_MOST_LISTS])
    found: defaultdict[Networks | bool, list[Part]] = defaultdict(list)
    for part in parts:
        is_apart = len(part.networks) == 1 and part.networks[0].networks in apart
        found[part.networks[0].networks if is_apart else bool(part.networks)].append(part)
    return list(found.values())


def with_counts(folds: Sequence[Part], sources: Sequence[Sequence[Part]], fine_bytes: int) -> list[Part]:
    """Gives each fold the counters of its sources, in fine steps if those take at most that many bytes."""
    fine = [replace(one, networks=_folded(own, FINE)) for one, own in zip(folds, sources, strict=True)]
    return fine if counters_bytes(fine) <= fine_bytes else coarsened(fine)


def coarsened(folds: Sequence[Part]) -> list[Part]:
    return [replace(one, networks=_folded([one], COARSE)) for one in folds]


def in_one_step(part: Part) -> tuple[NetworkCounts, ...]:
    """A fold's counters with nothing but their sums, which give no rates."""
    found = []
    for counts in part.networks:
        sums, steps = Sums(len(counts.networks.names)), list(steps_in(part, counts))
        for step in steps:
            sums.add_rows(step.rows)
        found.append(replace(counts, data=packed(Blob(_step_of(steps, sums).pack()))) if steps else counts)
    return tuple(found)


def _folded(parts: Sequence[Part], step_seconds: StepSeconds) -> tuple[NetworkCounts, ...]:
    lists = lists_in(parts)
    counted: defaultdict[Networks, list[tuple[Part, NetworkCounts]]] = defaultdict(list)
    for part in parts:
        for counts in part.networks:
            counted[counts.networks].append((part, counts))
    folded = []
    for networks in lists:
        sums, steps = Sums(len(networks.names)), (placed.step for placed in in_time_order(counted[networks]))
        data = b"".join(step.pack() for step in _joined(steps, step_seconds * 10**9, sums))
        kept = networks if len(lists) == 1 else replace(networks, addresses=None)
        is_coarse = any(counts.step_seconds == COARSE for _, counts in counted[networks])
        folded.append(NetworkCounts(kept, packed(Blob(data)), COARSE if is_coarse else step_seconds))
    return tuple(folded)


def _joined(steps: Iterable[Step], length_ns: int, sums: Sums) -> Iterator[Step]:
    """Steps join if they reach into the same stretches of that length, and no whole interval lies between them.

    So a window that crosses an edge stays by itself, and an interval without a report stays without a step.
    """
    run: list[Step] = []
    reached = 0
    for step in steps:
        intervals = step.slots(INTERVAL_NS)
        if run and (step.slots(length_ns) != run[0].slots(length_ns) or intervals.start > reached):
            yield _step_of(run, sums)
            run, reached = [], 0
        sums.add_rows(step.rows)
        run.append(step._replace(rows=b""))
        reached = max(reached, intervals.stop)
    if run:
        yield _step_of(run, sums)


def _step_of(run: list[Step], sums: Sums) -> Step:
    rows = sums.export_rows()
    sums.clear()
    return Step(*edges_of(run), covered_ns(run), rows)
