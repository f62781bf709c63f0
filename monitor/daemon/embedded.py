"""The daemon inside another program, such as the terminal view: no outputs, no signals."""

from collections.abc import Mapping, Sequence
from typing import Any

from monitor.daemon.backlog import Backlog
from monitor.daemon.config import Outputs, make_config
from monitor.daemon.live import LiveCounting
from monitor.daemon.recent import Recent
from monitor.daemon.supervisor import Supervisor
from monitor.errors import Notify
from monitor.inputs.live.network import Network
from monitor.process.clock import Clock
from monitor.questions.owners import Naming
from monitor.questions.rows import ReportJson
from monitor.reports.report import Report
from monitor.server.parameters import Parameters


class Embedded:
    def __init__(self, interfaces: Sequence[str], *, notify: Notify, clock: Clock, **flags: Any) -> None:
        self._config = make_config(interfaces, flags, Outputs(), notify)
        self._recent, self._backlog = Recent(clock), Backlog()
        self._live = LiveCounting(self._config, self._publish, notify, Network(), clock, for_queries=True)
        self._recent.attach(self._live)
        self._supervisor = Supervisor(self._live)

    def __enter__(self) -> "Embedded":
        self._backlog.start()
        self._supervisor.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._supervisor.stop()
        self._backlog.close()

    def latest(self, given: Mapping[str, Sequence[str]]) -> ReportJson:
        """The last closed window, or the open one before any has closed. It takes the parameters of /api/now."""
        if failure := self._supervisor.failure or self._backlog.failure:
            raise failure
        naming = Naming(self._config.counting.networks, replaces=False)
        return self._recent.latest(Parameters.parse(given)._replace(naming=naming))

    def _publish(self, reports: list[Report]) -> None:
        self._recent.add(reports)
        self._backlog.add(self._recent.total_next)
