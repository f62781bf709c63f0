"""The windows of a capture in which it had no packet."""

from collections.abc import Iterator
from dataclasses import replace

from monitor._core.sketch.pair_sample import ALL_RANKS
from monitor.model.part import Blob, Part, SamplePart

_SHORTEST_WINDOW_NS = 10 * 10**9  # Shorter windows are mostly empty, and a report for each would slow a replay down.
_MOST_WINDOWS = 1440  # A longer silence is more likely a clock that jumped.


def idle_windows(after: Part, since_ns: int | None) -> Iterator[Part]:
    """Parts without traffic, counted as `after` was, from that time until it starts."""
    length_ns, until_ns = after.window_ns or 0, after.start_ns or 0
    if since_ns is None or length_ns < _SHORTEST_WINDOW_NS or not 0 < until_ns - since_ns <= _MOST_WINDOWS * length_ns:
        return
    nothing = Blob(b"")
    views = tuple(
        replace(view, noise_floor=0, overflowed=False, residents=nothing, counters=_zeros(view.counters), shift=0)
        for view in after.views
    )
    empty = replace(
        after,
        packets=0,
        bytes=0,
        late_packets=0,
        dropped_packets=0,
        duplicate_packets=0,
        inferred=None,
        first_ns=None,
        last_ns=None,
        partial=False,
        classes=tuple(replace(one, packets=0, bytes=0, flows=0, accuracy=None) for one in after.classes),
        table=after.table and replace(after.table, counters=Blob(bytes(after.table.counters.size))),
        views=views,
        networks=tuple(replace(counts, data=nothing) for counts in after.networks),
        sample=after.sample
        and SamplePart(after.sample.cells and nothing, nothing, (0,) * len(after.classes), nothing, ALL_RANKS),
    )
    for start_ns in range(since_ns, until_ns, length_ns):
        yield replace(empty, start_ns=start_ns, end_ns=start_ns + length_ns)


def _zeros(blob: Blob | None) -> Blob | None:
    return blob and Blob(bytes(blob.size))
