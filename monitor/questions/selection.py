"""The time and the router that a question is about."""

from typing import NamedTuple

from monitor.errors import NoData
from monitor.model.times import time_text
from monitor.text.ranges import TimeRange

_ALL_TIME = TimeRange()


class Selection(NamedTuple):
    time: TimeRange = _ALL_TIME
    router: str | None = None
    step_ns: int | None = None
    may_be_rough: bool = False  # A long range may then be answered from a store's previews.

    @property
    def has_range(self) -> bool:
        return any(edge is not None for edge in (self.time.start, self.time.end, self.time.last))


def overlaps(start_ns: int, end_ns: int, from_ns: int | None, to_ns: int | None) -> bool:
    return (from_ns is None or from_ns < end_ns) and (to_ns is None or start_ns < to_ns)


def no_data(first_ns: int, last_ns: int, from_ns: int | None, to_ns: int | None, *, is_lost: bool) -> NoData:
    """The error for a range in which there is nothing, given the edges of all the data."""
    asked = "".join(
        f" {word} {time_text(edge)}" for word, edge in (("from", from_ns), ("to", to_ns)) if edge is not None
    )
    gap = ", with a gap there" * overlaps(first_ns, last_ns, from_ns, to_ns)
    cause = ", since it was dropped or damaged" * is_lost
    covered = f"the reports cover {time_text(first_ns)} to {time_text(last_ns)}{gap}"
    return NoData(f"there is no data{asked}{cause}; {covered}")
