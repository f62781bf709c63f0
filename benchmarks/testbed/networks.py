"""A provider's customers and days of their traffic, with each one's exact usage; and MMDB files.

>>> days = Days(packets=100_000, flows=5000)
>>> prefixes = prefixes_for(days.table, names=300)
>>> truth = true_usage(with_owners(days.sent, prefixes), prefixes.values(), intervals)
"""

import csv
import random
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from ipaddress import IPv4Network, IPv6Network, ip_address, ip_network
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from benchmarks.testbed import pcap_encoding
from benchmarks.testbed.flows import Flows, flow_keys, random_flows

Prefix = IPv4Network | IPv6Network
_Owner = TypeVar("_Owner")

MARCH_FIRST = 1_772_323_200  # 2026-03-01T00:00:00Z
_LENGTHS = {4: (14, 16, 19, 20, 22, 23, 24, 24, 24, 27, 29, 30, 32), 6: (36, 44, 48, 48, 56, 64, 127, 128)}


class LongestPrefix(Generic[_Owner]):
    """It tries every length, the longest first."""

    def __init__(self, owners: Mapping[Prefix, _Owner]) -> None:
        self._owners = {_place(prefix): owner for prefix, owner in owners.items()}
        self._host_bits = sorted({place[1] for place in self._owners})

    def __call__(self, text: str) -> _Owner | None:
        address = ip_address(text)
        places = ((address.version, bits, int(address) >> bits) for bits in self._host_bits)
        return next((self._owners[place] for place in places if place in self._owners), None)


def _place(prefix: Prefix) -> tuple[int, int, int]:
    host_bits = prefix.max_prefixlen - prefix.prefixlen
    return prefix.version, host_bits, int(prefix.network_address) >> host_bits


def prefixes_for(flows: Flows, names: int, count: int = 0, seed: int = 1) -> dict[Prefix, str]:
    """Prefixes of mixed lengths around the flows' addresses, most of them the busiest flows'. A third are nested."""
    rng, keys = random.Random(seed), flow_keys(flows[: 4 * max(count, names)])
    prefixes: dict[Prefix, str] = {}
    address = ip_address(keys[0].src)
    while len(prefixes) < max(count, names + names // 3):
        if rng.random() < 2 / 3:
            address = ip_address(rng.choice(keys[int(len(keys) * rng.random() ** 2)][:2]))
        prefix = ip_network((address, rng.choice(_LENGTHS[address.version])), strict=False)
        prefixes.setdefault(prefix, f"customer-{len(prefixes) % names}")
    return prefixes


def write_networks(path: Path, prefixes: Mapping[Prefix, str]) -> Path:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([("name", "prefix"), *((name, prefix) for prefix, name in prefixes.items())])
    return path


def write_database(
    path: Path, records: Mapping[Prefix, Any], kind: str = "Test-ASN", *, version: int = 6, record_bits: int = 24
) -> Path:
    """An MMDB file, by a library that flowtally does not use. The longest prefix wins."""
    from mmdb_writer import MMDBWriter, TreeWriter
    from netaddr import IPSet

    class Tree(TreeWriter):
        def _adjust_record_size(self) -> None:
            super()._adjust_record_size()
            self.record_size: int = max(self.record_size, record_bits)

    writer = MMDBWriter(version, kind, ipv4_compatible=version == 6, int_type="u32")
    for prefix in sorted(records, key=lambda prefix: prefix.prefixlen):
        writer.insert_network(IPSet([str(prefix)]), records[prefix])
    Tree(writer.tree, writer._build_meta(), writer.int_type, writer.float_type).write(str(path))
    return path


@dataclass(frozen=True, kw_only=True)
class Days:
    """Zipf-popular flows, which are busiest in the evening. Every tenth is between two clients."""

    packets: int
    flows: int
    seconds: int = 2 * 86_400
    start: int = MARCH_FIRST
    ipv6_share: float = 0.25
    seed: int = 1

    @cached_property
    def table(self) -> Flows:
        rng = np.random.default_rng(self.seed)
        table = random_flows(self.flows, self.ipv6_share, rng)
        others = table[table["ipv6"] == table["ipv6"][0]]
        table["dst"][3::10] = rng.choice(others["dst"][:200], len(table[3::10]))
        return table

    @cached_property
    def sent(self) -> pd.DataFrame:
        """Each packet's `flow`, `bytes`, `time_us`, and its flow's fields, in order of time."""
        rng = np.random.default_rng(self.seed + 1)
        weights = np.arange(1.0, self.flows + 1) ** -0.9
        senders = rng.choice(self.flows, self.packets, p=weights / weights.sum())
        even = np.sort(rng.random(self.packets)) * self.seconds
        seconds = even + 0.7 * np.sin(even * 2 * np.pi / 86_400) * 86_400 / (2 * np.pi) * (self.seconds % 86_400 == 0)
        columns = {
            "flow": senders,
            "bytes": rng.integers(80, 1515, self.packets),
            "time_us": (seconds * 1e6).astype(np.int64) + self.start * 10**6,
        }
        return pd.DataFrame(columns).join(pd.DataFrame(flow_keys(self.table)), on="flow")

    def between(self, start: float, end: float) -> pd.DataFrame:
        """The packets between two times, in seconds from the start."""
        return self.sent[(self.sent["time_us"] / 1e6 - self.start).between(start, end, inclusive="left")]

    def write(self, path: Path, packets: pd.DataFrame | None = None) -> Path:
        flows, sizes, times_us = (self.sent if packets is None else packets)[["flow", "bytes", "time_us"]].to_numpy().T
        path.write_bytes(pcap_encoding.FILE_HEADER + pcap_encoding.encode(self.table[flows], sizes, times_us))
        return path


def with_owners(packets: pd.DataFrame, owners: Mapping[Prefix, Any], kind: str = "network") -> pd.DataFrame:
    """With the columns `src_KIND` and `dst_KIND`, which are null for an address of no prefix."""
    owner_of = LongestPrefix(owners)
    known = {address: owner_of(address) for address in {*packets["src"], *packets["dst"]}}
    return packets.assign(**{f"{end}_{kind}": packets[end].map(known) for end in ("src", "dst")})


def true_usage(named: pd.DataFrame, names: Iterable[str], intervals: Sequence[int]) -> dict[str, dict[str, float]]:
    """Of packets with their networks. An interval is known by its start in seconds, divided by 300."""
    usage: dict[str, dict[str, float]] = {name: {"intervals": len(intervals)} for name in sorted(set(names))}
    rank = -(-95 * len(intervals) // 100)
    for direction, end in (("in", "dst_network"), ("out", "src_network")):
        groups = dict(list(named.groupby(end)))
        for name, row in usage.items():
            own = groups.get(name, named[:0])
            sizes = own.groupby(own["time_us"] // (300 * 10**6))["bytes"].sum().reindex(intervals, fill_value=0)
            row[f"{direction}_bytes"], row[f"{direction}_packets"] = int(own["bytes"].sum()), len(own)
            row[f"{direction}_p95_bps"] = sorted(sizes.tolist())[rank - 1] * 8 / 300
    return usage
