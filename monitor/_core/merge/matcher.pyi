from collections.abc import Sequence
from typing import final

from .geo_lookup import GeoLookup

FIELDS: tuple[str, ...]
REJECT: int
ACCEPT: int

@final
class Matcher:
    def __new__(
        cls,
        steps: list[tuple[str, Sequence[tuple[int, int]], int, int]],
        start: int,
        as_numbers: GeoLookup | None = None,
        countries: GeoLookup | None = None,
    ) -> Matcher: ...
    @property
    def reads_class(self) -> bool: ...
