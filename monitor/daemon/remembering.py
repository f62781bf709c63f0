"""Keeps exporters' templates and rates in the store, so that a restart is not blind until they are sent again."""

from functools import partial

from monitor._core.exports.knowledge import Knowledge
from monitor.errors import FormatError, Notify, describe
from monitor.formats.templates import read_templates, write_templates
from monitor.history.shelving import TEMPLATES_NAME
from monitor.history.writer import Writer
from monitor.process.clock import Clock
from monitor.process.sinks import Sink

_SHARE_OF_THE_STORE = 1 / 64
_SOONEST_NS = 2 * 10**9
_LATEST_NS = 600 * 10**9  # Uptimes and times of use go out of date even if no template changes.


class Remembering:
    def __init__(self, knowledge: Knowledge, store: Writer, clock: Clock, notify: Notify) -> None:
        self._knowledge, self._store, self._clock, self._notify = knowledge, store, clock, notify
        try:
            read_templates(store.contents.shelf.read(TEMPLATES_NAME), knowledge)
        except FileNotFoundError:
            pass
        except (FormatError, OSError) as error:
            notify(f"the stored templates are left out until exporters send them again: {describe(error)}")
        self._changes, self._saved_ns, self._trouble = knowledge.changes, clock.monotonic_ns() - _SOONEST_NS, ""
        self._sink = Sink[bytes](partial(store.keep_file, TEMPLATES_NAME), 1, self._on_loss)

    def look(self) -> None:
        """Call it from the thread that decodes. It never waits for the disk."""
        waited_ns = self._clock.monotonic_ns() - self._saved_ns
        if waited_ns >= (_LATEST_NS if self._knowledge.changes == self._changes and not self._trouble else _SOONEST_NS):
            self._save()

    def close(self, wait_seconds: float) -> None:
        self._save()
        self._sink.close(wait_seconds)

    def _save(self) -> None:
        self._changes, self._saved_ns = self._knowledge.changes, self._clock.monotonic_ns()
        self._sink.offer(write_templates(self._knowledge, int(self._store.sizes.limit_bytes * _SHARE_OF_THE_STORE)))

    def _on_loss(self, reason: str | None) -> None:
        if reason and not self._trouble:
            self._notify(f"store: cannot save exporters' templates: {reason}")
        self._trouble = reason or ""
