"""What one monitor counted, detached from the engine that counted it."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from monitor.classes.rules import ClassSet
from monitor.flows import KEY_BYTES

Quantity = Literal["bytes", "packets"]
QUANTITIES: tuple[Quantity, ...] = ("bytes", "packets")

Records = bytes
_RECORD_HEAD = struct.Struct("<QQQffB")  # drawn in the core's records.pxd
_FORM_MASK = 3
_EXACT = 4


class ClassTotal(NamedTuple):
    packets: int
    bytes: int
    columns: int


class Resident(NamedTuple):
    key: bytes
    counted: int  # the ranked quantity since admission, exactly
    other: int  # the other quantity since admission, exactly
    frozen: int  # an unbiased estimate of the ranked quantity before admission; it can be negative
    margin: int  # how far off `frozen` can be
    exact: bool


@dataclass(frozen=True)
class Part:
    router: str
    span_ns: tuple[int, int] | None
    packets: int
    bytes: int
    partial: bool
    budget_bytes: int
    used_bytes: int
    by: Quantity
    classes: ClassSet
    class_totals: tuple[ClassTotal, ...]
    residents: Records = field(repr=False)
    entry_price: int

    def read_residents(self) -> Iterator[Resident]:
        """Strongest first, by strategy count."""
        records, at = self.residents, 0
        while at < len(records):
            _strategy, counted, other, frozen, margin, flags = _RECORD_HEAD.unpack_from(records, at)
            start = at + _RECORD_HEAD.size
            at = start + KEY_BYTES[flags & _FORM_MASK]
            yield Resident(records[start:at], counted, other, int(frozen), int(margin), bool(flags & _EXACT))
