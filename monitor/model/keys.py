"""What is ranked: the keys that a view can be declared for, and the wider choice that a question has."""

import re
from functools import cache, lru_cache
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from monitor.model.builtin_classes import BUILT_IN
from monitor.model.flows import Flow

if TYPE_CHECKING:
    from monitor.model.slices import Slice

Prefixes = tuple[int, int]  # These are the lengths for IPv4 and for IPv6.
Ends = Literal["as sent", "each end", "lower first", "anchored"]  # The core's grouping.pyx explains them.

FIELDS_OF = {
    "flow": Flow._fields,
    "pair": ("src", "dst"),
    "src": ("src",),
    "dst": ("dst",),
    "service": ("proto", "port"),
    "host": ("host",),
    "conversation": Flow._fields,
    "sport": ("proto", "sport"),
    "dport": ("proto", "dport"),
    "proto": ("proto",),
    "class": ("class",),
    "router": ("router",),
    "src-network": ("src_network",),
    "dst-network": ("dst_network",),
    "src-as": ("src_as", "src_as_name"),
    "dst-as": ("dst_as", "dst_as_name"),
    "src-country": ("src_country",),
    "dst-country": ("dst_country",),
}
# These say whose an address is. No flow has them: they are looked up when a question is asked.
OWNER_FIELDS = tuple(f"{end}_{kind}" for end in ("src", "dst") for kind in ("network", "as", "as_name", "country"))
ADDRESS_FIELDS = ("host", "src", "dst")
ALL_FIELDS = ("host", *Flow._fields, "port", "class", "router", *OWNER_FIELDS)
WHOLE_ADDRESS = 32, 128
USUAL_IPV6_PREFIX = 48

_VIEW_KEY = re.compile(r"(flow|service)|(src|dst|pair)(?:/(\d{1,3})(?:,/?(\d{1,3}))?)?", re.ASCII)


class Key(NamedTuple):
    """Any key that a question can have. `monitor.text.keys` reads one from text."""

    name: str
    fields: tuple[str, ...]  # They are in the order of ALL_FIELDS.
    prefixes: tuple[tuple[str, Prefixes], ...] = ()  # These are for the address fields that are cut to a prefix.
    ends: Ends = "as sent"
    anchor: "Slice | None" = None

    def lengths(self, field: str) -> Prefixes:
        """How many bits it keeps of "src" or "dst". A host stands in the place of the source."""
        own = "host" if field == "src" and "host" in self.fields else field
        return dict(self.prefixes).get(own, WHOLE_ADDRESS) if own in self.fields else (0, 0)

    def mask(self, version: int) -> bytes:
        """The bits of a flow key that this key keeps."""
        bits = 32 if version == 4 else 128
        head = (bytes([255 * (field in self.fields)]) for field in ("sport", "sport", "dport", "dport", "proto"))
        lengths = (self.lengths(end)[version == 6] for end in ("src", "dst"))
        return b"".join(
            [*head, *(((1 << bits) - (1 << bits - length)).to_bytes(bits // 8, "big") for length in lengths)]
        )

    def port_ranks(self) -> bytes | None:
        return _port_ranks() if "port" in self.fields else None

    def groups_like(self, other: "Key") -> bool:
        """Whether both make the same groups, as `src+dst` and `pair` do."""
        return (self.fields, self.ends) == (other.fields, other.ends) and all(
            self.lengths(end) == other.lengths(end) for end in ("src", "dst")
        )

    @property
    def has_whole_flows(self) -> bool:
        return set(Flow._fields) <= set(self.fields) and self.lengths("src") == self.lengths("dst") == WHOLE_ADDRESS

    @property
    def owner_fields(self) -> list[str]:
        return [field for field in self.fields if field in OWNER_FIELDS]

    @property
    def has_networks(self) -> bool:
        return "src_network" in self.fields or "dst_network" in self.fields

    @property
    def has_peers(self) -> bool:
        return self.fields in (("src",), ("dst",), ("host",)) and self.ends != "anchored"

    def row_fields(self, flow_key: bytes, labels: dict[str, Any] | None = None) -> dict[str, Any]:
        """`labels` has the values that no flow key has. A view keeps a service's port as the destination's."""
        flow = Flow.unpack(flow_key)
        values: dict[str, Any] = flow._asdict() | {"host": flow.src, "port": flow.dport} | (labels or {})
        for field, lengths in self.prefixes:
            values[field] += f"/{lengths[':' in flow.src]}"
        return {field: values[field] for field in self.fields}


class ViewKey(NamedTuple):
    """A key that a view can count by. A collector's file names depend on its `repr`."""

    kind: str
    prefixes: Prefixes | None = None

    @classmethod
    @lru_cache(maxsize=256)
    def parse(cls, text: str) -> "ViewKey":
        match = _VIEW_KEY.fullmatch("".join(str(text).lower().split()))
        if not match:
            raise ValueError(
                f"{text!r} is not a key to count by; use flow, pair, src, dst, service, or a prefix like dst/24,48. "
                "`flowtally show` can ask a saved report for other keys"
            )
        if not match[3]:
            return cls(match[1] or match[2])
        prefixes = int(match[3]), int(match[4] or USUAL_IPV6_PREFIX)
        if prefixes[0] > 32 or prefixes[1] > 128:
            raise ValueError(
                f"{text!r} is not a key; prefixes are at most 32 for IPv4 and 128 for IPv6, as in dst/24,48"
            )
        return cls(match[2], prefixes)

    @property
    def fields(self) -> tuple[str, ...]:
        return FIELDS_OF[self.kind]

    def named(self, name: str) -> Key:
        return Key(name, self.fields, tuple((field, self.prefixes) for field in self.fields) if self.prefixes else ())


FLOW = ViewKey("flow")


@cache
def _port_ranks() -> bytes:
    """For services: 0 for the ports that servers are known to use, and 1 for the rest."""
    ranks = bytearray(bytes(1024).ljust(1 << 16, b"\1"))
    for rule in BUILT_IN.rules:
        for port, _ in rule.ports:
            ranks[port] = 0
    return bytes(ranks)
