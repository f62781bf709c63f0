"""Chooses the frames that count: by time, and by filter."""

from collections.abc import Callable

from monitor._core.frames import FrameSource
from monitor._core.selection import Selection
from monitor.text.times import parse_time


def selector(expression: str | None, start: object, end: object) -> Callable[[FrameSource], FrameSource]:
    """A function that narrows a source. What it gives is valid until it is called again."""
    start_ns, end_ns = (None if edge is None else parse_time(edge) for edge in (start, end))
    if start_ns is not None and end_ns is not None and start_ns >= end_ns:
        raise ValueError("the time range is empty: its start must be before its end")
    if expression and expression.strip():
        from monitor.sources.filters import Filter

        compiled = Filter(expression)
        return Selection(start_ns, end_ns, compiled.run_address, compiled.program_for).over
    if start_ns is None and end_ns is None:
        return lambda source: source
    return Selection(start_ns, end_ns).over
