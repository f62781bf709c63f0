"""Decides when one rule's alerts fire and resolve. This is pure logic: readings bring the time."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

from monitor.alerts.readings import Identity, Reading, Readings, identity_of
from monitor.alerts.wording import Wording
from monitor.model.alerts import AlertRule
from monitor.questions.rows import Row

MOST_FIRING = 10  # So many rows of a rule can fire each by itself, at a time and within a minute.
LONGEST_UNHEARD_NS = 600 * 10**9

_RESOLVED_UNDER = 0.9  # of the threshold
_NEVER_AT, _ERRORS_ABOVE = 0.8, 4.5  # An estimate must be this many errors above that share of the threshold.
_MINUTE_NS = 60 * 10**9
_MOST_PENDING = 256
_FAR_ABOVE = 3


@dataclass
class _State:
    routers: frozenset[str] = frozenset()
    over_ns: int = 0
    readings: int = 0  # This many in a row were over, and they add up to the next.
    total: float = 0
    peak: float = 0
    quiet_ns: int = 0
    unheard_ns: int = 0
    lasts_ns: int = 0
    fired: Row | None = None


class RuleStates:
    """The rows beyond those that can fire by themselves share one alert, whose identity is None."""

    def __init__(self, rule: AlertRule, wording: Wording) -> None:
        self.rule, self.wording = rule, wording
        self._states: dict[Identity | None, _State] = {}
        self._watched_ns = 0
        self._fired_at: deque[int] = deque(maxlen=2 * MOST_FIRING)

    @property
    def firing(self) -> list[Row]:
        return [state.fired | {"peak": self._shown(state.peak)} for state in self._states.values() if state.fired]

    def restore(self, fired: Row, lasts_ns: int) -> None:
        """It goes on firing, without a new event, if its row is over again within that time and the rule's own."""
        peak = fired["peak"] / self.rule.scale
        identity = None if fired.get("others") else identity_of(self.rule, fired)
        self._states[identity] = _State(frozenset(fired["routers"]), peak=peak, lasts_ns=lasts_ns, fired=fired)

    def judge(self, readings: Readings) -> Iterator[Row]:
        threshold, rows = self.rule.threshold, {identity_of(self.rule, row.fields): row for row in readings.rows}
        self._watched_ns += readings.elapsed_ns
        is_crowded = readings.unlisted > threshold  # A row that is missing may then be over all the same.
        for identity in [one for one in self._states if one is not None and not is_crowded]:
            if not (row := rows.get(identity)) or row.value <= threshold:
                yield from self._fall(identity, row, readings)
        others: list[Reading] = []
        for identity, row in sorted(rows.items(), key=lambda pair: -pair[1].value):
            if row.value > threshold and (state := self._rise(identity, row, readings)) and self._is_due(state, row):
                if self._has_room(row):
                    self._fired_at.append(self._watched_ns)
                    state.fired = self.wording.fired(self.rule, row, readings)
                    yield state.fired
                else:
                    others.append(row)
        yield from self._judge_others(others, readings, is_crowded)

    def _judge_others(self, others: list[Reading], readings: Readings, is_crowded: bool) -> Iterator[Row]:
        if others and (state := self._rise(None, others[0], readings)):
            if not state.fired:
                state.fired = self.wording.fired_for_others(self.rule, others, readings)
                yield state.fired
        elif None in self._states and not is_crowded:
            alone = {identity for identity, state in self._states.items() if state.fired}
            rest = (row for row in readings.rows if identity_of(self.rule, row.fields) not in alone)
            yield from self._fall(None, max(rest, key=lambda row: row.value, default=None), readings)

    def _rise(self, identity: Identity | None, row: Reading, readings: Readings) -> _State | None:
        if state := self._states.get(identity):
            state.over_ns += readings.elapsed_ns + state.quiet_ns
        elif len(self._states) < _MOST_PENDING or identity is None:
            state = self._states[identity] = _State(over_ns=readings.counts_for_ns)
        else:
            return None
        state.readings += 1
        state.total += row.value
        state.peak = max(state.peak, row.value)
        state.routers, state.lasts_ns, state.quiet_ns, state.unheard_ns = row.routers, row.lasts_ns, 0, 0
        return state

    def _fall(self, identity: Identity | None, row: Reading | None, readings: Readings) -> Iterator[Row]:
        state = self._states[identity]
        if readings.routers and not state.routers <= readings.routers and state.unheard_ns < LONGEST_UNHEARD_NS:
            state.unheard_ns += readings.elapsed_ns
        elif not state.fired:
            state.quiet_ns += readings.elapsed_ns
            if state.quiet_ns > state.lasts_ns:
                del self._states[identity]
        elif row and row.value >= _RESOLVED_UNDER * self.rule.threshold:
            state.quiet_ns = 0
        else:
            state.quiet_ns += readings.elapsed_ns
            if (beyond_ns := state.quiet_ns - self.rule.resolve_after_ns - state.lasts_ns) >= 0:
                del self._states[identity]
                time_ns = readings.end_ns - beyond_ns * (not readings.counts_for_ns)
                yield self.wording.resolved(self.rule, state.fired | {"peak": self._shown(state.peak)}, row, time_ns)

    def _is_due(self, state: _State, row: Reading) -> bool:
        """An estimate that is too rough becomes sure as readings add up. Those of peers all err alike."""
        if state.fired or state.over_ns < self.rule.for_ns:
            return False
        repeats = 1 if self.rule.by == "peers" else max(state.readings / 2, 1)
        mean = max(state.total / state.readings, row.value / repeats)
        margin = math.sqrt(mean) - math.sqrt(_NEVER_AT * self.rule.threshold)
        return 2 * margin * math.sqrt(repeats) >= _ERRORS_ABOVE * math.sqrt(row.unit)

    def _has_room(self, row: Reading) -> bool:
        """A row that is far above those that are firing has further room, or a few busy servers would mute the rule."""
        peaks = sorted(state.peak for identity, state in self._states.items() if identity is not None and state.fired)
        most = MOST_FIRING * (2 if peaks and row.value > _FAR_ABOVE * peaks[len(peaks) // 2] else 1)
        return max(len(peaks), sum(self._watched_ns - at_ns < _MINUTE_NS for at_ns in self._fired_at)) < most

    def _shown(self, value: float) -> int:
        return round(self.rule.scale * value)
