"""One generated stream, dealt to the captures of many routers."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from benchmarks import records
from benchmarks.flows import Flows, random_flows
from benchmarks.records import Integers
from benchmarks.traffic import Traffic
from benchmarks.truth import Truth

Routing = Callable[[Integers, int, np.random.Generator], NDArray[np.bool_]]
"""From each packet's flow index and the number of routers, which router (row) sees which packet (column)."""

START_US = 1_772_359_200_000_000


def by_flow(flows: Integers, routers: int, rng: np.random.Generator) -> NDArray[np.bool_]:
    """Disjoint traffic, with half of the flows on the first router."""
    return _one_each(np.where(flows % 2, 0, 1 + flows // 2 % (routers - 1)), routers)


def by_packet(flows: Integers, routers: int, rng: np.random.Generator) -> NDArray[np.bool_]:
    """Each packet crosses one router, at random."""
    return _one_each(rng.integers(routers, size=len(flows)), routers)


def by_path(flows: Integers, routers: int, rng: np.random.Generator) -> NDArray[np.bool_]:
    """Each flow has its own path, through one, two or three routers."""
    hops = (np.arange(routers)[:, np.newaxis] - flows) % routers
    return np.asarray(hops <= flows // routers % 3)


def _one_each(chosen: Integers, routers: int) -> NDArray[np.bool_]:
    return np.asarray(np.arange(routers)[:, np.newaxis] == chosen)


def write_captures(traffic: Traffic, routing: Routing, paths: Sequence[Path], gap_us: int = 5) -> Truth:
    """Write what each router sees, and return the truth of the whole stream."""
    rng = np.random.default_rng(traffic.seed)
    flows: Flows = random_flows(traffic.flows, traffic.ipv6_share, rng)
    packets, volumes = np.zeros((2, traffic.flows), np.int64)
    for path in paths:
        path.write_bytes(records.FILE_HEADER)
    for indices in traffic.arrivals(rng):
        senders = flows[indices]
        sizes = np.maximum(traffic.frame_bytes(senders, rng), records.header_bytes(senders))
        times_us = START_US + gap_us * (packets.sum() + np.arange(len(indices)))
        for path, seen in zip(paths, routing(indices, len(paths), rng), strict=True):
            with path.open("ab") as capture:
                capture.write(records.encode(senders[seen], sizes[seen], times_us[seen]))
        np.add.at(packets, indices, 1)
        np.add.at(volumes, indices, sizes)
    sent = packets > 0
    return Truth(flows[sent], packets[sent], volumes[sent])
