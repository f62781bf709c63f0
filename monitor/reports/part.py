"""What one monitor counted, detached from the engine that counted it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from monitor.classes.rules import ClassSet
from monitor.flows import KEY_BYTES
from monitor.residents import Resident, read_residents

Quantity = Literal["bytes", "packets"]
QUANTITIES: tuple[Quantity, ...] = ("bytes", "packets")


Records = bytes


class ClassTotal(NamedTuple):
    packets: int
    bytes: int
    columns: int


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
        return read_residents(self.residents, KEY_BYTES)
