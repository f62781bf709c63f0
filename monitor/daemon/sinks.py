"""Outputs that run in threads of their own, so that a slow or broken one never stalls capture."""

import io
import os
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Generic, TypeVar

from monitor.daemon.config import Outputs
from monitor.errors import USER_ERRORS, LiveError
from monitor.output.formats import Format, WindowWriter
from monitor.reports.folders import CappedFolder
from monitor.reports.report import Report

Item = TypeVar("Item")
Notify = Callable[[str], None]

_WAITING_PRINTS = 1024
_WAITING_REPORTS = 8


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
                self._on_loss(getattr(error, "strerror", None) or str(error))
            else:
                if not self._waiting:
                    self._on_loss(None)
            del item


class _Unbuffered(io.StringIO):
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


class Publisher:
    """Hands each closed window to the outputs. `lost` counts, for each, the windows that it missed."""

    def __init__(self, outputs: Outputs, lost: dict[str, int], notify: Notify) -> None:
        self.outputs, self._lost, self._notify = outputs, lost, notify
        self._failing: set[str] = set()
        self.reader_gone = threading.Event()
        self._printer = self._sink("stdout", self._print(outputs.format), _WAITING_PRINTS) if outputs.format else None
        self._whole: list[Sink[list[Report]]] = []
        if outputs.report_dir:
            folder = _report_folder(outputs.report_dir, outputs.report_limit_bytes)
            self._whole.append(self._sink("report-dir", folder.save, _WAITING_REPORTS))
        self._courier = None
        if outputs.sending:
            from monitor.shipping.courier import Courier

            self._courier = Courier(outputs.sending, notify, lambda: lost.update(send=lost.get("send", 0) + 1))
            self._whole.append(self._sink("send", self._courier.add, _WAITING_REPORTS))

    @property
    def needs_everything(self) -> bool:
        """Whether an output takes more than the top rows."""
        return bool(self._whole)

    def publish(self, reports: list[Report]) -> None:
        if self._printer:
            # Merging workers' lists needs more than the top rows of each.
            self._printer.offer([report.compact(self.outputs.top * len(report._parts) ** 2) for report in reports])
        for sink in self._whole:
            sink.offer(reports)

    def close(self, wait_seconds: float) -> bool:
        """Says whether every output has caught up."""
        done = all([sink.close(wait_seconds) for sink in [*self._whole, *filter(None, [self._printer])]])  # noqa: C419
        if self._courier:
            self._courier.close(wait_seconds)
        return done

    def _print(self, output: Format) -> Callable[[Report], None]:
        writer = WindowWriter(output, _Unbuffered(), name_routers=True)

        def write(report: Report) -> None:
            try:
                writer.write(report.to_dict(self.outputs.top))
            except BrokenPipeError:
                self.reader_gone.set()
                raise

        return write

    def _sink(self, name: str, write: Callable[[Report], object], depth: int) -> Sink[list[Report]]:
        self._lost.setdefault(name, 0)

        def on_loss(reason: str | None) -> None:
            if reason:
                self._lost[name] += 1
                if name not in self._failing:
                    self._failing.add(name)
                    self._notify(f"{name}: windows are being lost: {reason}")
            elif name in self._failing:
                self._failing.discard(name)
                self._notify(f"{name}: working again")

        return Sink(lambda reports: [write(report) for report in reports], depth, on_loss)


def _report_folder(path: str, limit_bytes: int) -> CappedFolder:
    try:
        return CappedFolder(path, limit_bytes)
    except OSError as error:
        raise LiveError(f"cannot save reports in {path}: {error.strerror}; choose another --report-dir") from None


def background_notes(write: Notify) -> Sink[str]:
    """Standard error can stall too."""

    def write_quietly(message: str) -> None:
        with suppress(OSError):
            write(message)

    return Sink(write_quietly, _WAITING_PRINTS, lambda _: None)
