"""Decides whether reports can be merged, and gives their parts in an order that owes nothing to the caller's."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from monitor.errors import MergeError
from monitor.keys import ViewKey
from monitor.overlap import Overlap
from monitor.reports.part import Part
from monitor.reports.times import time_text


def combine(reports: Iterable[Sequence[Part]], overlap: Overlap) -> list[Part]:
    """A part that is given twice counts once."""
    sources: dict[Part, set[int]] = defaultdict(set)
    for number, parts in enumerate(reports):
        for part in parts:
            sources[part].add(number)
    parts = sorted(sources, key=_place)
    if not parts:
        raise MergeError("there are no reports to merge")
    for part in parts:
        check_alike(parts[0], part)
    _check_times(parts, sources)
    compact = next((part for part in parts if part.table is None), None)
    # A router's interfaces share flows, so they must add up as its windows do, with bounds for what was left out.
    if compact and overlap == "split" and len({part.router.partition("/")[0] for part in parts}) > 1:
        raise MergeError(
            f"the report of {compact.router!r} is compact, and overlap 'split' needs the count part that it lacks; "
            "use --overlap none, or full reports"
        )
    return parts


def check_alike(first: Part, part: Part) -> None:
    field = next((name for name in ("by", "byte_layer") if getattr(first, name) != getattr(part, name)), None)
    if field or _keys(first) != _keys(part):
        one, other = (getattr(which, field) if field else _key_names(which) for which in (first, part))
        raise MergeError(
            f"reports that differ in `{field or 'key'}` cannot be merged: {first.router!r} has {one}, "
            f"and {part.router!r} has {other}"
        )


def _keys(part: Part) -> set[ViewKey]:
    return {ViewKey.parse(view.key) for view in part.views if view.class_name is None}


def _key_names(part: Part) -> str:
    return " and ".join(view.key for view in part.views if view.class_name is None)


def _place(part: Part) -> tuple[str, int, int, int, int, int, int]:
    start_ns, end_ns = (-1 if edge is None else edge for edge in (part.start_ns, part.end_ns))
    return part.router, part.lap, start_ns, end_ns, part.seed, part.packets, part.bytes


def _check_times(parts: list[Part], sources: dict[Part, set[int]]) -> None:
    """One router's parts may cover the same time only if one report holds both, as with workers."""
    running: list[Part] = []
    for part in parts:
        running = [earlier for earlier in running if _overlap(earlier, part)]
        for earlier in running:
            if not sources[earlier] & sources[part]:
                raise MergeError(
                    f"two different reports from {part.router!r} both cover {time_text(part.start_ns)}; "
                    "if they are from different places, give each its own name with --router"
                )
        running.append(part)


def _overlap(earlier: Part, later: Part) -> bool:
    if (earlier.router, earlier.lap) != (later.router, later.lap) or earlier.end_ns is None or later.start_ns is None:
        return False
    return later.start_ns < earlier.end_ns or (earlier.start_ns, earlier.end_ns) == (later.start_ns, later.end_ns)
