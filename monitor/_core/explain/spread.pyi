from typing import final

from .table import Table

@final
class Spread:
    def __new__(
        cls,
        table: Table,
        patterns: list[tuple[int, int]],
        field: int,
        quantity: int,
        weights: list[float],
        rank_limit: int = ...,
    ) -> Spread: ...
    def within(self, value: int, length: int) -> tuple[float, float, float, float, float]: ...
    def distinct(self) -> tuple[int, int, int]: ...
