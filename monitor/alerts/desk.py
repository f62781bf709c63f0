"""Judges readings under the rules, and sees that each event is logged, kept and delivered."""

import threading
from collections import Counter, deque
from collections.abc import Callable

from monitor.alerts.delivery import Delivery
from monitor.alerts.readings import Readings
from monitor.alerts.states import RuleStates
from monitor.alerts.wording import Wording, ended, log_line
from monitor.errors import FormatError, Notify, describe
from monitor.formats.alerts import read_alerts, write_alerts
from monitor.history.shelving import ALERTS_NAME
from monitor.history.writer import Writer
from monitor.model.alerts import AlertRule, AlertRules, AlertSettings
from monitor.process.clock import Clock
from monitor.process.sinks import TOO_SLOW, Sink
from monitor.questions.rows import ReportJson, Row

_KEPT_EVENTS = 1000
_SHARE_OF_THE_STORE = 1 / 64
_CHANGED = "its rule was changed or removed"


class Desk:
    """Any thread may call it. Only `close` waits for an output."""

    def __init__(self, clock: Clock, notify: Notify, store: Writer | None = None) -> None:
        self._clock, self._notify, self._store = clock, notify, store
        self._lock = threading.RLock()
        self._settings = AlertSettings()
        self._states: dict[str, RuleStates] = {}
        self._events: deque[Row] = deque(maxlen=_KEPT_EVENTS)
        self._counts: Counter[tuple[str, str]] = Counter()  # These are by rule, and by state or by failed output.
        self._delivery = Delivery(self._count, notify)
        self._saver: Sink[Callable[[], object]] | None = None
        self._restored = self._load(store) if store else []

    @property
    def rules(self) -> AlertRules:
        return self._settings.rules

    def apply(self, settings: AlertSettings, wording: Wording, lasts_ns: int = 0) -> None:
        """A rule that keeps its name, its key and its unit keeps its alerts. All others are resolved.

        Routers may have nothing new to say of a row for `lasts_ns`.
        """
        with self._lock:
            before, self._states = self._states, {rule.name: RuleStates(rule, wording) for rule in settings.rules}
            firing = [*self._restored, *(event for states in before.values() for event in states.firing)]
            self._restored, self._settings = [], settings
            for event in firing:
                old, new = before.get(event["alert"]), self._states.get(event["alert"])
                if new and (new.rule.key.name, new.rule.unit) == (event["key"], event["by"]):
                    new.restore(event, lasts_ns)
                else:
                    known = old or new
                    self._announce(self._ended(event, _CHANGED), known.rule if known else None)
            for name in (name for name, states in before.items() if states.rule in settings.rules):
                self._states[name], before[name].wording = before[name], wording
            self._delivery.keep_only(settings)

    def resolve_all(self, reason: str) -> None:
        with self._lock:
            for name, states in self._states.items():
                self._states[name] = RuleStates(states.rule, states.wording)
                for event in states.firing:
                    self._announce(self._ended(event, reason), states.rule)

    def judge(self, rule: AlertRule, readings: Readings, wording: Wording | None = None) -> None:
        """Readings for a rule that has been replaced meanwhile are passed over."""
        with self._lock:
            if (states := self._states.get(rule.name)) and states.rule == rule:
                states.wording = wording or states.wording
                for event in list(states.judge(readings)):
                    self._announce(event, rule)

    def status(self) -> ReportJson:
        """The object that /api/alerts gives."""
        with self._lock:
            return {
                "rules": list(map(self._of_rule, self.rules)),
                "firing": self._firing(),
                "events": list(self._events),
            }

    def close(self, wait_seconds: float) -> None:
        self._delivery.close(wait_seconds)
        if self._saver:
            self._saver.offer(self._save)
            self._saver.close(wait_seconds)

    def _of_rule(self, rule: AlertRule) -> Row:
        outputs = (
            ["webhook"] * bool(rule.webhook) + ["exec"] * bool(rule.command) + ["file"] * bool(self._settings.log_path)
        )
        return {
            "name": rule.name,
            "key": rule.key.name,
            "where": rule.where,
            "by": rule.unit,
            "over": rule.scale * rule.threshold,
            "firing": len(self._states[rule.name].firing),
            "events": {state: self._counts[rule.name, state] for state in ("firing", "resolved")},
            "failures": {kind: self._counts["" if kind == "file" else rule.name, kind] for kind in outputs},
        }

    def _firing(self) -> list[Row]:
        return [event for states in self._states.values() for event in states.firing]

    def _announce(self, event: Row, rule: AlertRule | None) -> None:
        self._events.append(event)
        self._counts[event["alert"], event["state"]] += 1
        self._notify(log_line(event))
        self._delivery.offer(event, rule, self._settings.log_path)
        if self._store:
            self._saver = self._saver or Sink(lambda save: save(), 1, self._on_unsaved)
            self._saver.offer(self._save)

    def _ended(self, fired: Row, reason: str) -> Row:
        return ended(fired, self._clock.now_ns(), f"{reason}. Filter: {fired['where']}")

    def _count(self, name: str, kind: str) -> None:
        with self._lock:
            self._counts[name, kind] += 1

    def _load(self, store: Writer) -> list[Row]:
        try:
            firing, past = read_alerts(store.contents.shelf.read(ALERTS_NAME))
        except FileNotFoundError:
            return []
        except (FormatError, OSError) as error:
            self._notify(f"the stored alerts are left out: {describe(error)}")
            return []
        self._events += past
        return firing

    def _save(self) -> None:
        assert self._store
        with self._lock:
            firing, past = self._firing(), list(self._events)
        most_bytes = int(_SHARE_OF_THE_STORE * self._store.sizes.limit_bytes)
        self._store.keep_file(ALERTS_NAME, write_alerts(firing, past, most_bytes))

    def _on_unsaved(self, reason: str | None) -> None:
        if reason and reason != TOO_SLOW:  # A save that waits has all that the one it replaces would.
            self._notify(f"store: cannot save the alerts: {reason}")
