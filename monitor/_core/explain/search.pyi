from typing import final

from .table import Table

@final
class Search: ...

def changing_prefixes(
    table: Table,
    patterns: list[tuple[int, int]],
    field: int,
    shortest: int,
    floors: list[tuple[float, float]],
    seconds: list[float],
) -> list[tuple[int, int, list[list[float]]]]: ...
def changing_pairs(
    table: Table, floors: list[tuple[float, float]], seconds: list[float]
) -> list[tuple[int, tuple[int, int], list[list[float]]]]: ...
