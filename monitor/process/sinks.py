"""Writers in threads of their own, so that a slow or broken output never stalls the work."""

import io
import os
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Generic, TypeVar

from monitor.errors import USER_ERRORS, Notify, cause_of

Item = TypeVar("Item")

_WAITING_NOTES = 1024


class Sink(Generic[Item]):
    """A bounded queue before a writer. When it is full the oldest item goes, and `on_loss` hears why."""

    def __init__(self, write: Callable[[Item], object], depth: int, on_loss: Callable[[str | None], None]) -> None:
        self._write, self._on_loss = write, on_loss
        self._waiting: deque[Item] = deque(maxlen=depth)
        self._changed = threading.Condition()
        self._closing = False
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def offer(self, item: Item) -> None:
        with self._changed:
            full = len(self._waiting) == self._waiting.maxlen
            self._waiting.append(item)
            self._changed.notify()
        if full:
            self._on_loss("it is too slow")

    def close(self, wait_seconds: float) -> bool:
        """Says whether everything was dealt with in that time. If not, the thread goes on trying."""
        with self._changed:
            self._closing = True
            self._changed.notify()
        self._thread.join(wait_seconds)
        return not self._thread.is_alive()

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._closing)
                if not self._waiting:
                    return
                item = self._waiting.popleft()
            try:
                self._write(item)
            except (OSError, *USER_ERRORS) as error:
                self._on_loss(cause_of(error))
            else:
                if not self._waiting:
                    self._on_loss(None)
            del item


class RawStdout(io.StringIO):
    """Standard output, written at each flush and with no lock that a stalled write could hold at exit."""

    encoding = "utf-8"

    def isatty(self) -> bool:
        return os.isatty(1)

    def flush(self) -> None:
        data = self.getvalue().encode(errors="backslashreplace")
        self.seek(0)
        self.truncate()
        while data:
            data = data[os.write(1, data) :]


def background_notes(write: Notify) -> Sink[str]:
    """Standard error can stall too."""

    def write_quietly(message: str) -> None:
        with suppress(OSError):
            write(message)

    return Sink(write_quietly, _WAITING_NOTES, lambda _: None)
