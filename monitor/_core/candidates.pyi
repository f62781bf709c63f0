from typing import Any, final

from numpy.typing import NDArray

def check_records(records: bytes) -> None: ...

@final
class Candidates:
    def __new__(cls, capacity: int) -> Candidates: ...
    def __len__(self) -> int: ...
    @property
    def strongest_dropped(self) -> float: ...
    def nominate(self, records: bytes, group: int, by_estimate: bool, limit: int) -> None: ...
    def choose(self, count: int) -> list[bytes]: ...
    def read_cells(
        self,
        records: bytes,
        counted: NDArray[Any],
        other: NDArray[Any],
        unseen: NDArray[Any],
        margin: NDArray[Any],
        resident: NDArray[Any],
        exact: NDArray[Any],
    ) -> None: ...
    def read_count_part(
        self, counters: bytes, shift: int, seed: int, unseen: NDArray[Any], margin: NDArray[Any], resident: NDArray[Any]
    ) -> None: ...
