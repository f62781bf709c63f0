"""The networks of a stored report: its lists, each once, and each part's counters. docs/formats.md has the fields.

Both format versions have them, so that no collector loses what bills rest on. Release 0.1.0 passes over them.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise
from typing import get_args

from monitor.formats.envelope import Header
from monitor.formats.fields import Fields
from monitor.formats.packing import PackedBlob, packed
from monitor.model.network_steps import summed_counts
from monitor.model.networks import MOST_NETWORKS, NetworkCounts, Networks, StepSeconds
from monitor.model.part import Blob, Part
from monitor.model.rules import LONGEST_NETWORK_NAME

_LARGEST_NAMES_BYTES = MOST_NETWORKS * 4 * (LONGEST_NETWORK_NAME + 1)


def write_networks(header: Header, parts: Sequence[Part], sections: list[Blob], *, with_addresses: bool) -> None:
    """Adds to the header and the sections that hold the rest of these parts."""

    def add(blob: Blob) -> int:
        sections.append(blob)
        return len(sections) - 1

    lists = lists_in(parts)
    header["networks"] = [
        {
            "digest": one.digest,
            "names": add(names_blob(one)),
            "addresses": add(packed_addresses(one)) if one.addresses and with_addresses else None,
        }
        for one in lists
    ]
    numbers = {one: number for number, one in enumerate(lists)}
    for part, stored in zip(parts, header["parts"], strict=True):
        if part.networks:
            stored["networks"] = [
                {"list": numbers[counts.networks], "step_seconds": counts.step_seconds, "counters": add(counts.data)}
                for counts in part.networks
            ]


def read_networks(stored: Fields, parts: Sequence[Part], unused: dict[int, Blob]) -> list[Part]:
    """Of the sections, it reads only the names."""
    lists = [_read_list(one, unused) for one in stored.objects("networks")]

    def counts_of(own: Fields) -> NetworkCounts:
        step_seconds = own.choice("step_seconds", get_args(StepSeconds))
        return NetworkCounts(lists[own.count("list", below=len(lists))], own.take("counters", unused), step_seconds)

    return [
        replace(part, networks=tuple(map(counts_of, own.objects("networks")))) if "networks" in own else part
        for part, own in zip(parts, stored.objects("parts"), strict=True)
    ]


def check_counts(part: Part) -> None:
    """Raises ValueError unless each direction's counters are within the part's totals."""
    totals = [summed_counts(part, counts).totals() for counts in part.networks]
    keyed = sum(one.packets for one in part.classes), sum(one.bytes for one in part.classes)
    if any(sum(own) > most for own, most in zip(zip(*totals, strict=True), 2 * keyed, strict=True)):
        raise ValueError("its networks exceed its totals")


def lists_in(parts: Sequence[Part]) -> list[Networks]:
    """Each once, and with its addresses if any part has those."""
    lists: dict[Networks, Networks] = {}
    for counts in (counts for part in parts for counts in part.networks):
        if counts.networks.addresses or counts.networks not in lists:
            lists[counts.networks] = counts.networks
    return list(lists.values())


def with_lists(parts: Sequence[Part], change: Callable[[Networks], Networks]) -> list[Part]:
    changed = {one: change(one) for one in lists_in(parts)}
    return [
        replace(part, networks=tuple(replace(counts, networks=changed[counts.networks]) for counts in part.networks))
        for part in parts
    ]


def without_large_lists(parts: Sequence[Part], most_bytes: int) -> list[Part]:
    """Leaves out the addresses of each list that would take the stored size of all of them past that many bytes."""

    def change(networks: Networks) -> Networks:
        nonlocal most_bytes
        if networks.addresses and (size_bytes := packed_addresses(networks).stored.size) <= most_bytes:
            most_bytes -= size_bytes
            return networks
        return replace(networks, addresses=None)

    return with_lists(parts, change)


def counters_bytes(parts: Sequence[Part]) -> int:
    """What their counters and names take when stored."""
    blobs = [*(counts.data for part in parts for counts in part.networks), *map(names_blob, lists_in(parts))]
    return sum(packed(blob).stored.size for blob in blobs)


@lru_cache(maxsize=16)
def names_blob(networks: Networks) -> PackedBlob:
    return packed(Blob("\n".join(networks.names).encode()))


def packed_addresses(networks: Networks) -> PackedBlob:
    return networks.addresses if isinstance(networks.addresses, PackedBlob) else _packed_once(networks)


@lru_cache(maxsize=2)
def _packed_once(networks: Networks) -> PackedBlob:
    """Every window has the same list, which may take megabytes."""
    assert networks.addresses
    return packed(networks.addresses)


def _read_list(stored: Fields, unused: dict[int, Blob]) -> Networks:
    names, digest = stored.take("names", unused), stored.text("digest")
    if names.size > _LARGEST_NAMES_BYTES or not re.fullmatch("[0-9a-f]{32}", digest):
        raise ValueError("its list of networks is impossible")
    addresses = stored.or_null("addresses", lambda name: stored.take(name, unused))
    return Networks(_names_in(names.read()), digest, addresses)


@lru_cache(maxsize=16)
def _names_in(text: bytes) -> tuple[str, ...]:
    """Thousands of reports usually share their names, which are then checked and kept once."""
    names = tuple(text.decode().split("\n")) if text else ()
    is_sound = all(0 < len(name) <= LONGEST_NETWORK_NAME and name.isprintable() for name in names)
    if len(names) > MOST_NETWORKS or not is_sound or any(one >= other for one, other in pairwise(names)):
        raise ValueError("the names of its networks are impossible")
    return names
