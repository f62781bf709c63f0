"""Writers in threads of their own, so that a slow or broken output never stalls the work."""

import errno
import io
import os
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Generic, TypeVar

from monitor.errors import Notify, describe

Item = TypeVar("Item")

UNFLUSHED = "an output is stalled or failing, and did not get the last windows"
TOO_SLOW = "it is too slow"

_WAITING_NOTES = 1024


class Sink(Generic[Item]):
    """A bounded queue before a writer. When it is full the oldest item goes.

    `on_loss` hears why each item was lost, whatever the writer raised, and None when all is written again.
    """

    def __init__(self, write: Callable[[Item], object], depth: int, on_loss: Callable[[str | None], None]) -> None:
        self._write, self._on_loss = write, on_loss
        self._waiting: deque[Item] = deque(maxlen=depth)
        self._changed = threading.Condition()
        self._closing = self._writing = self._failed = self._done = False
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def offer(self, item: Item) -> None:
        with self._changed:
            full = len(self._waiting) == self._waiting.maxlen
            self._waiting.append(item)
            self._changed.notify()
        if full:
            self._on_loss(TOO_SLOW)

    @property
    def is_busy(self) -> bool:
        """After `close`, whether it is still writing."""
        return self._thread.is_alive()

    def close(self, wait_seconds: float) -> bool:
        """Says whether the last items were written in that time. If some still wait, the thread goes on trying."""
        with self._changed:
            self._closing = True
            # An earlier failure is forgotten if items are left, since the answer is then about those.
            self._failed &= not (self._waiting or self._writing)
            self._changed.notify()
        self._thread.join(wait_seconds)
        return self._done and not self._failed

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._closing)
                if not self._waiting:
                    self._done = True
                    return
                item, self._writing = self._waiting.popleft(), True
            failed = False
            try:
                self._write(item)
            except Exception as error:
                failed = not isinstance(error, BrokenPipeError)  # A reader that has left is missing nothing.
                self._on_loss(describe(error))
            else:
                if not self._waiting:
                    self._on_loss(None)
            with self._changed:
                self._failed, self._writing = failed or (self._failed and self._closing), False
            del item


class RawStdout(io.StringIO):
    """Standard output, written at each flush and with no lock that a stalled write could hold at exit."""

    encoding = "utf-8"

    def __init__(self) -> None:
        super().__init__()
        self._on_terminal = os.isatty(1)

    def isatty(self) -> bool:
        return self._on_terminal

    def flush(self) -> None:
        data = self.getvalue().encode(errors="backslashreplace")
        self.seek(0)
        self.truncate()
        try:
            while data:
                data = data[os.write(1, data) :]
        except OSError as error:
            if self._on_terminal and error.errno == errno.EIO:
                raise BrokenPipeError(errno.EPIPE, "the terminal was closed") from None
            raise


def background_notes(write: Notify) -> Sink[str]:
    """Writes notes from a thread, since standard error can stall like any other output."""

    def write_quietly(message: str) -> None:
        with suppress(OSError):
            write(message)

    return Sink(write_quietly, _WAITING_NOTES, lambda _: None)
