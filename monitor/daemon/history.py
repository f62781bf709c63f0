"""The daemon's answers over HTTP, from its open window and its store."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from monitor.daemon.recent import Recent, of_router, of_routers
from monitor.daemon.storing import Storing
from monitor.history.sources import Source
from monitor.history.steps import Resolve, Step
from monitor.model.mergeability import merge_signature
from monitor.model.overlap import Overlap
from monitor.model.times import time_text
from monitor.process.clock import Clock
from monitor.questions.owners import NO_NAMING, Naming
from monitor.questions.rows import ReportJson, Row
from monitor.questions.scope import is_router
from monitor.reports.report import Report
from monitor.server.backend import Metrics, RunningTotals
from monitor.server.parameters import Parameters
from monitor.server.ranges import RangeBackend

_CACHED_ANSWER_BYTES = 1 << 20
_AHEAD_NS = 10**9  # The open window may begin this far after a clock that was set back.


class History(RangeBackend):
    def __init__(
        self,
        recent: Recent,
        storing: Storing,
        lost_windows: dict[str, int],
        output_trouble: Callable[[], str | None],
        clock: Clock,
    ) -> None:
        super().__init__(storing.store, _CACHED_ANSWER_BYTES, clock)
        self._recent, self._storing, self._live = recent, storing, recent.live
        self._lost_windows, self._output_trouble = lost_windows, output_trouble
        self._gauges: tuple[list[Report], int, dict[str, ReportJson]] = [], 0, {}

    def current(self, chosen: Parameters) -> ReportJson:
        return self._recent.current(chosen)

    def now(self, chosen: Parameters) -> ReportJson:
        return self._recent.now(chosen)

    def query(self, flows: Sequence[str], chosen: Parameters) -> list[Row]:
        now, last, _ = self._recent.look(None)
        alike = [report for report in last if merge_signature(report.parts[0]) == merge_signature(now[0].parts[0])]
        return of_router([*now, *alike], chosen.router).query(flows)

    def status(self, naming: Naming = NO_NAMING) -> dict[str, Any]:
        config, now_ns = self._live.config, self._clock.now_ns()
        down = [link.name for link in self._live.links if not link.up]
        starts = [self._store.reaches()[-1].flows_since_ns, *(one.totals.start_ns for one in self._storing.waiting)]
        routers = [
            {
                "name": settings.router,
                "state": "interface down" if set(names) & set(down) else "ok",
                "last_seen": time_text(now_ns),
            }
            for names, settings in config.instances(0).items()
        ]
        oldest_ns = min([self._live.open_since_ns, *filter(None, starts)])
        exports = self._live.export_status()
        routers += (
            {name: one[name] for name in ("name", "state", "last_seen")} for one in exports.get("exporters", ())
        )
        return {
            "role": "daemon",
            "window_seconds": config.window_ns / 1e9,
            "history_seconds": (now_ns - min([now_ns, *filter(None, starts)])) / 1e9,
            "oldest": time_text(oldest_ns),
            "newest": time_text(now_ns),
            **self._store_status(naming),
            "routers": routers,
            **exports,
        }

    def trouble(self) -> str | None:
        troubles = [f"{link.name}: {reason}" for link in self._live.links if (reason := link.trouble)]
        return "; ".join(filter(None, [*troubles, self._output_trouble(), self._storing.trouble])) or None

    def metrics(self, top: int) -> Metrics:
        now, last, totals = self._recent.for_metrics(top)
        if self._gauges[0] is not last or self._gauges[1] != top:
            self._gauges = last, top, {report.routers[0]: report.to_dict(top) for report in of_routers(last)}
        closed, router = self._gauges[2], self._live.config.counting.router
        return Metrics(
            counters={
                name: totals.get(name, RunningTotals()).plus(report, closed=False)
                for report in now
                for name in report.routers
            },
            windows={name: closed.get(name) or report.to_dict(top) for report in now for name in report.routers},
            sources_up={(router, link.name): link.up for link in self._live.links},
            lost_windows={(router, output): count for output, count in dict(self._lost_windows).items()},
            exports=self._live.export_status(),
        )

    def _source(self, chosen: Parameters, *, each_window: bool) -> Source:
        if each_window:
            return self._storing.source(self._storing.waiting)
        is_light = self._asking(chosen, is_list=bool(chosen.selection.step_ns)).needs == "totals"
        # Several exporters' parts merge only if they are whole.
        now, _, waiting = self._recent.look(0 if is_light and not self._live.config.receive else None)
        return self._storing.source([*waiting, *of_routers(now)])

    def _resolve(self, chosen: Parameters, *, each_window: bool) -> Resolve:
        config, now_ns = self._live.config, self._clock.now_ns()

        def resolve(first_ns: int, last_ns: int) -> tuple[int | None, int | None]:
            from_ns, to_ns = chosen.edges(first_ns, last_ns, now_ns)
            if chosen.selection.has_range:
                return from_ns, to_ns
            if from_ns is not None:
                # The last seconds have the open window even if it is overdue. They do not have what now lies in the
                # future because the clock was set back.
                return from_ns if each_window else min(from_ns, last_ns - 1), now_ns + _AHEAD_NS
            if each_window and config.outputs.store and not chosen.selection.step_ns:
                return max(self._start_of_last(config.history), first_ns), None
            return None, None

        return resolve

    def _start_of_last(self, windows: int) -> int:
        """Without a range, a list has the last `--history` windows, however many a store on disk has."""
        with self._store.contents.lock:
            routers = max(len(self._live.config.instances(0)), self._store.contents.index.router_count())
            # A restart leaves two reports of one window, so more are taken than `_listed` will keep.
            newest = self._store.contents.index.newest_windows(2 * windows * routers)
        starts = [*(item.start_ns for item in newest), *(one.totals.start_ns or 0 for one in self._storing.waiting)]
        return min(starts, default=0)

    def _listed(self, steps: list[Step], chosen: Parameters) -> list[Step]:
        is_bounded = chosen.selection.has_range or chosen.selection.step_ns or chosen.seconds != math.inf
        return steps if is_bounded and self._live.config.outputs.store else steps[-self._live.config.history :]

    def _most_windows(self) -> int:
        return max(super()._most_windows(), self._live.config.history + 2)

    def _has_views(self, chosen: Parameters, *, is_list: bool) -> bool:
        return bool(chosen.question.top) or not is_list

    def _knows(self, router: str | None) -> bool:
        names = [settings.router for settings in self._live.config.instances(0).values()]
        if router is not None and self._live.config.receive:
            names += self._storing.source([*self._storing.waiting, *self._recent.look(0).now]).routers()
        return router is None or any(is_router(router, name) for name in names)

    def _overlap(self) -> Overlap:
        """Interfaces add up, as they do in one instance, and a key can cross several of them."""
        return "split"
