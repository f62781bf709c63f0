"""Answers `usage` from any sources. The command line and the servers both ask here."""

from collections.abc import Collection, Sequence

from monitor.errors import NoData
from monitor.history.items import END_OF_TIME_NS
from monitor.history.sources import Source, StoreSource, joined_routers
from monitor.history.steps import Resolve, steps_of
from monitor.model.overlap import Overlap
from monitor.model.part import Part, Times
from monitor.questions.rows import ReportJson
from monitor.questions.scope import is_router
from monitor.questions.selection import Selection, overlaps
from monitor.questions.usage import usage
from monitor.questions.usage_coverage import Asked


def usage_in(
    sources: Sequence[Source],
    selection: Selection,
    overlap: Overlap,
    now_ns: int,
    resolve: Resolve | None = None,
    awaited: Collection[str] = (),
) -> ReportJson:
    """The object that /api/usage gives. Raises NoData if no network was counted in the range.

    The routers that are `awaited` should have reports, even if they never had any.
    """
    asked = Asked(None, None, now_ns)

    def resolve_and_keep(first_ns: int, last_ns: int) -> tuple[int | None, int | None]:
        nonlocal asked
        asked = Asked(*(resolve or selection.time.resolve)(first_ns, last_ns), now_ns)
        return asked.from_ns, asked.to_ns

    (step,) = steps_of(sources, selection, resolve=resolve_and_keep)
    # The counters need neither views nor samples, so reports that differ in those still add up.
    report, is_cut = step.report("none", lambda parts: len({part.byte_layer for part in parts}) == 1)
    if not report:
        raise NoData("that router has no data in this range")
    parts = [part for part in report.parts if overlaps(*part.edges_ns or (0, 0), asked.from_ns, asked.to_ns)]
    expected = _expected(sources, selection.router, awaited)
    rows = usage(parts, overlap, asked, expected)
    return {
        "byte_layer": parts[0].byte_layer,
        "truncated": is_cut,
        "uncounted_routers": _uncounted(parts, expected, asked),
        "lists_differ": _lists_differ(parts),
        "networks": rows,
    }


def _expected(sources: Sequence[Source], chosen: str | None, awaited: Collection[str]) -> dict[str, Times]:
    """A router should report from its first report on, unless it was retired after its last."""
    stores = (source.contents for source in sources if isinstance(source, StoreSource))
    retired = {name: end_ns for store in stores for name, end_ns in store.ledger.retired.items()}
    routers = joined_routers([source.routers() for source in sources])
    unheard = [name for name in awaited if not any(is_router(name, router) for router in routers)]
    return {
        name: (start_ns, end_ns if retired.get(name, -1) >= end_ns - 1 else END_OF_TIME_NS)
        for name, (start_ns, end_ns) in (routers | dict.fromkeys(unheard, (0, END_OF_TIME_NS))).items()
        if chosen is None or is_router(chosen, name)
    }


def _uncounted(parts: Sequence[Part], expected: dict[str, Times], asked: Asked) -> list[str]:
    """The routers that have traffic without counters in the range, or should have reports in it and have none."""
    silent = {name for name, edges in expected.items() if overlaps(*edges, asked.from_ns, asked.to_ns)}
    silent -= {part.router for part in parts}
    return sorted(silent | {part.router for part in parts if not part.networks and (part.packets or part.bytes)})


def _lists_differ(parts: Sequence[Part]) -> bool:
    """Whether routers had different lists in the end, as when one was not reloaded."""
    newest = {part.router: part for part in sorted(parts, key=lambda part: part.end_ns or 0) if part.networks}
    return len({part.networks[-1].networks for part in newest.values()}) > 1
