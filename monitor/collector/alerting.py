"""Judges each merged window under the alert rules."""

from monitor.alerts.desk import Desk
from monitor.alerts.states import LONGEST_UNHEARD_NS
from monitor.alerts.windows import readings_of
from monitor.alerts.wording import Wording
from monitor.collector.answers import Answers
from monitor.collector.window_index import FleetWindow
from monitor.errors import InputError, MergeError, NoData, Notify
from monitor.model.alerts import AlertRule, AlertSettings
from monitor.model.coverage import around
from monitor.model.part import Times
from monitor.process.clock import Clock
from monitor.questions.ask import Question
from monitor.questions.owners import NO_NAMING, Naming, Owners
from monitor.questions.scope import Scope
from monitor.reports.report import Report
from monitor.text.mistakes import quote


class WindowJudge:
    def __init__(self, answers: Answers, desk: Desk, clock: Clock, notify: Notify) -> None:
        self._answers, self._desk, self._clock, self._notify = answers, desk, clock, notify
        self._give_up_ns = clock.monotonic_ns() + LONGEST_UNHEARD_NS
        self._naming = NO_NAMING
        self._troubled: set[str] = set()

    def apply(self, settings: AlertSettings, naming: Naming) -> None:
        self._naming, self._troubled = naming, set()
        self._desk.apply(settings, Wording(Owners((), naming), []))

    def look(self) -> None:
        """Call it now and then, since no window says that all routers are silent."""
        if self._clock.monotonic_ns() > self._give_up_ns:
            self._desk.resolve_all("no router reports any more")

    def judge(self, window: FleetWindow) -> None:
        self._give_up_ns = self._clock.monotonic_ns() + LONGEST_UNHEARD_NS + window.end_ns - window.start_ns
        rules = list(self._desk.rules)

        def judge_rest(report: Report) -> None:
            scope = Scope(report.parts, report.overlap, naming=self._naming)
            while rules and (edges := around([part.edges_ns for part in report.parts])):
                self._judge(rules[0], scope, edges)
                del rules[0]

        if rules:
            self._answers.with_report(window, judge_rest)

    def _judge(self, rule: AlertRule, scope: Scope, edges: Times) -> None:
        """A rule that one window cannot answer is told of once, and may yet suit the next."""
        try:
            self._desk.judge(rule, readings_of(rule, scope, edges), Wording(scope.owners, scope.routers))
            Question(where=rule.tree).check_names(scope.parts, self._naming)
        except (InputError, MergeError, NoData) as error:
            if rule.name not in self._troubled:
                self._notify(f"alert {quote(rule.name)}: {error}")
            self._troubled.add(rule.name)
