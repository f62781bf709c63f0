"""Checks `--fold` before anything is counted, so that no window is lost for being too large for it."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from monitor.counting.settings import Settings
from monitor.formats.networks import names_blob
from monitor.formats.packing import pack
from monitor.model.units import format_size, parse_size
from monitor.text.classes import tables_of

# These allow for any totals and times. They are about twice what is usual.
_PART_BYTES, _CLASS_BYTES, _VIEW_BYTES, _NETWORK_BYTES = 1200, 130, 60, 26


def fold_size(flags: Mapping[str, Any], settings: Settings, outputs: Sequence[str]) -> int:
    """`outputs` names the flags that a fold can go to. Raises ValueError."""
    if flags["compact"]:
        raise ValueError("--fold and --compact both make reports smaller; give only one of them")
    if not any(flags[name] for name in outputs):
        raise ValueError("--fold is for reports that are saved, stored or sent; give one of those flags too")
    classes = len(settings.classes.names)
    views = len(settings.keys) + classes * settings.per_class
    least_bytes = len(pack(json.dumps(tables_of(settings.classes)).encode()))
    least_bytes += _PART_BYTES + _CLASS_BYTES * classes + _VIEW_BYTES * views
    if networks := settings.networks:
        least_bytes += _PART_BYTES + names_blob(networks).stored.size + _NETWORK_BYTES * len(networks.names)
    if (size_bytes := parse_size(flags["fold"])) < least_bytes:
        smallest = format_size(-(-least_bytes // 1024) * 1024)
        raise ValueError(f"a fold of {size_bytes:,} bytes is too small for these settings; the smallest is {smallest}")
    return size_bytes
