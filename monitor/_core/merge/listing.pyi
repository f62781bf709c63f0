from array import array
from collections.abc import Iterable, Sequence
from typing import Protocol, final, type_check_only

from typing_extensions import disjoint_base

from ..classify.classifier import Classifier
from ..networks.address_map import AddressMap
from .matcher import Matcher

@type_check_only
class _Data(Protocol):
    def read(self) -> bytes: ...
    def pieces(self) -> Iterable[bytes]: ...

@disjoint_base
class Visitor: ...

@final
class ClassSums(Visitor): ...

@final
class CellGatherer(Visitor): ...

@final
class Listing:
    def __new__(
        cls,
        cells: _Data | None,
        cells_by_bytes: bool,
        entries: _Data | None,
        classifier: Classifier | None,
        class_numbers: Sequence[int],
        router_number: int,
        is_folded: bool = False,
    ) -> Listing: ...
    def name_with(self, addresses: AddressMap | None, numbers: array[int]) -> None: ...
    def calibrate(self, thresholds: Sequence[int], totals: Sequence[tuple[int, int]]) -> list[tuple[int, int]]: ...
    def visit(self, matcher: Matcher | None, visitor: Visitor, proves: bool = False) -> None: ...
    def matching_cells(self, matcher: Matcher) -> bytes: ...

def entries_of_totals(totals: Iterable[tuple[int, int]]) -> bytes: ...
