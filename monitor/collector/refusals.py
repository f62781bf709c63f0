"""The log of refused reports."""

import time

from monitor.errors import Notify

_LINES_A_MINUTE = 20


class RefusalLog:
    """A misconfigured fleet cannot flood the log."""

    def __init__(self, notify: Notify) -> None:
        self._notify = notify
        self._minute = self._lines = 0

    def add(self, reason: str) -> None:
        minute = int(time.monotonic() // 60)
        self._minute, self._lines = minute, self._lines + 1 if minute == self._minute else 1
        if self._lines <= _LINES_A_MINUTE:
            self._notify(f"refused a report: {reason[:500]}")
