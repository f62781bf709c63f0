"""Hands events to a file, to webhooks and to programs. Each has a thread of its own, so none waits for another."""

import json
import os
import signal
import subprocess
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import count

from monitor.errors import Notify
from monitor.model.alerts import AlertRule
from monitor.process.sinks import Sink
from monitor.questions.rows import Row
from monitor.text.mistakes import quote

PROGRAM_SECONDS = 10
RETRY_SECONDS = 120
PAUSES_SECONDS = (0.5, 1, 2, 4, 8, 15)

_WAITING_EVENTS = 256

Failed = Callable[[str, str], None]  # It gets the rule's name, and the kind of output.


def line_of(event: Row) -> bytes:
    return json.dumps(event).encode() + b"\n"


def append_to(path: str, event: Row) -> None:
    """The file is opened each time, so that it can be rotated."""
    with open(path, "ab") as file:
        file.write(line_of(event))


class Delivery:
    def __init__(self, failed: Failed, notify: Notify) -> None:
        self._failed, self._notify = failed, notify
        self._sinks: dict[tuple[str, str, object], Sink[tuple[Row, float]]] = {}
        self._closing = threading.Event()

    def offer(self, event: Row, rule: AlertRule | None, log_path: str | None) -> None:
        """It never waits. The events of one rule reach each of its outputs in order."""
        outputs = {"file": log_path, "webhook": rule and rule.webhook, "exec": rule and rule.command}
        for kind, target in outputs.items():
            place = "" if kind == "file" else event["alert"], kind, target
            if target and place not in self._sinks:
                self._sinks[place] = Sink(
                    partial(self._deliver, *place), _WAITING_EVENTS, partial(self._lose, *place[:2])
                )
            if target:
                self._sinks[place].offer((event, time.monotonic()))

    def retire(self) -> None:
        """After a reload, each output's thread ends once it has nothing left."""
        for sink in self._sinks.values():
            sink.close(0)
        self._sinks = {}

    def close(self, wait_seconds: float) -> None:
        self._closing.set()
        end = time.monotonic() + wait_seconds
        for (name, kind, _), sink in self._sinks.items():
            sink.close(max(end - time.monotonic(), 0))
            if sink.is_busy:
                self._lose(name, kind, "it was still busy at the end")

    def _deliver(self, name: str, kind: str, target: object, waiting: tuple[Row, float]) -> None:
        event, offered = waiting
        if isinstance(target, tuple):
            _run(target, event)
        elif kind == "file":
            append_to(str(target), event)
        else:
            self._post(name, str(target), event, offered + RETRY_SECONDS)

    def _post(self, name: str, url: str, event: Row, give_up: float) -> None:
        from monitor.alerts.webhook import Undelivered, post

        for attempt in count():
            try:
                post(url, event)
                return
            except Undelivered as error:
                if error.is_final or self._closing.is_set() or time.monotonic() >= give_up:
                    raise
                self._failed(name, "webhook")
                if not attempt:
                    self._notify(f"alert {quote(name)}: its webhook failed, and is tried again: {error}")
                self._closing.wait(PAUSES_SECONDS[min(attempt, len(PAUSES_SECONDS) - 1)])

    def _lose(self, name: str, kind: str, reason: str | None) -> None:
        if reason:
            self._failed(name, kind)
            place = f"alert {quote(name)}: its {'program' if kind == 'exec' else kind}" if name else "--alert-log"
            self._notify(f"{place} did not get an event: {reason}")


def _run(command: tuple[str, ...], event: Row) -> None:
    """What the program says on standard error goes to the log. The daemon blocks signals, which it must not inherit."""
    with subprocess.Popen(
        command,
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        env={name: value for name, value in os.environ.items() if name != "NOTIFY_SOCKET"},
        start_new_session=True,
        preexec_fn=partial(signal.pthread_sigmask, signal.SIG_SETMASK, ()),
    ) as process:
        try:
            process.communicate(line_of(event), PROGRAM_SECONDS)
        except subprocess.TimeoutExpired:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            raise OSError(None, f"it was ended after {PROGRAM_SECONDS} s") from None
    if process.returncode:
        raise OSError(None, f"it ended with status {process.returncode}")
