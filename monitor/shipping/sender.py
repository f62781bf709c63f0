"""Keeps reports in a spool, and delivers them from a thread of its own, oldest first."""

import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from monitor.errors import FormatError, Notify, RemoteError, TooNew, describe
from monitor.formats.networks import lists_in, without_large_lists
from monitor.reports.folders import CappedFolder, content_name
from monitor.reports.report import Report
from monitor.shipping.backoff import Backoff
from monitor.shipping.protocol import DAMAGED, FINAL_STATUSES, OBSTRUCTED, PASSING_STATUSES
from monitor.shipping.settings import Sending
from monitor.shipping.transports import transport_for
from monitor.shipping.versions import VersionChooser

_RELIST_NS = 6 * 3600 * 10**9


class Sender:
    """A daemon's sender: it never gives up. `on_loss` is called for each report that will never arrive."""

    def __init__(self, sending: Sending, notify: Notify, on_loss: Callable[[], None]) -> None:
        self._sending, self._notify, self._on_loss = sending, notify, on_loss
        self._transport = transport_for(sending.url, sending.token, sending.ca_file)
        self._chooser = VersionChooser(self._transport, sending, notify)
        self._spool = self._open_spool()
        if self._spool.too_new:
            notify(f"send: reports of a newer version stay in {sending.spool} ({self._spool.too_new:,})")
        # These reports failed for a reason of their own. The one that was tried longest ago comes first.
        self._passed_over: dict[str, None] = {}
        self.losing: str | None = None  # This says why reports are being lost, until one arrives again.
        self._changed = threading.Condition()
        self._backoff = Backoff()
        self._next_attempt = 0.0
        self._pause_holds_all = False  # If not, only the reports that were passed over wait for the next attempt.
        self._failures = 0
        self._told: dict[str, object] = {}
        self._closed = False
        self._listed: tuple[str, int] | None = None  # This has the digest of the list that was sent, and its time.
        threading.Thread(target=self._run, name="sender", daemon=True).start()

    def add(self, report: Report) -> None:
        """Waits for the disk, and never for the network."""
        self._enqueue(*self._as_sent(report))

    def close(self, wait_seconds: float) -> None:
        """Tries once more to empty the spool. What stays there goes with the next start."""
        with self._changed:
            failures, self._next_attempt = self._failures, 0
            self._changed.notify_all()
            self._changed.wait_for(lambda: not self._spool.sizes or self._failures > failures, wait_seconds)
            if wait_seconds and self._spool.sizes:
                self._notify(f"send: {self._left_behind()}")
            self._closed = True
            self._changed.notify_all()

    def _open_spool(self) -> CappedFolder:
        def on_loss() -> None:
            self._lost("full", None, "the spool is full, so its oldest reports are being lost; see --spool-limit")

        return CappedFolder(self._sending.spool, self._sending.spool_limit_bytes, on_loss)

    def _as_sent(self, report: Report) -> tuple[str, bytes]:
        """Gives the report's name in the spool, and its bytes."""
        sent = self._without_known_addresses(report.compact(self._sending.compact) if self._sending.compact else report)
        return content_name(report, data := sent.to_bytes()), data

    def _without_known_addresses(self, report: Report) -> Report:
        """A list's addresses go with its first report. They go again now and then, in case the collector lost them."""
        if not (lists := lists_in(report.parts)):
            return report
        digest, start_ns = lists[0].digest, report.totals.start_ns or 0
        if self._listed and self._listed[0] == digest and abs(start_ns - self._listed[1]) < _RELIST_NS:
            return Report(without_large_lists(report.parts, 0), report.overlap)
        self._listed = (digest, start_ns) if lists[0].addresses else None
        return report

    def _enqueue(self, name: str, data: bytes) -> None:
        with self._changed:
            self._spool.save(data, [name])
            self._changed.notify_all()

    def _left_behind(self) -> str:
        return f"unsent reports wait in {self._spool.path} ({len(self._spool.sizes):,})"

    def _run(self) -> None:
        self._check_far_end()
        while name := self._await_turn():
            failure = self._attempt(name)
            with self._changed:
                if failure and failure.status not in FINAL_STATUSES:
                    self._failures += 1
                    self._next_attempt = time.monotonic() + self._backoff.pause()
                    self._pause_holds_all = failure.status not in PASSING_STATUSES
                    if self._pause_holds_all:
                        self._postponed(failure)
                    else:
                        self._pass_over(name, failure)
                else:
                    self._backoff.reset()
                    with suppress(OSError):
                        self._spool.remove(name)
                    self._spool.forget(name)
                    self._passed_over.pop(name, None)
                    self._settled(name, failure)
                self._changed.notify_all()

    def _await_turn(self) -> str | None:
        """Waits until a report may be tried, and gives its name. It gives None once the sender is closed."""
        with self._changed:
            while not self._closed:
                pause = self._next_attempt - time.monotonic()
                self._passed_over = dict.fromkeys(filter(self._spool.sizes.__contains__, self._passed_over))
                untried = next((name for name in self._spool.sizes if name not in self._passed_over), None)
                if untried and (pause <= 0 or not self._pause_holds_all):
                    return untried
                if self._passed_over and pause <= 0:
                    return next(iter(self._passed_over))
                self._changed.wait(pause if pause > 0 else None)
        return None

    def _check_far_end(self) -> None:
        """Tells of a fault at the start, and not only once the first window has closed."""
        try:
            self._transport.check()
        except Exception as error:  # Any other failure comes again with the first report.
            if isinstance(error, RemoteError) and error.status == OBSTRUCTED:
                with self._changed:
                    self._postponed(error)

    def _attempt(self, name: str) -> RemoteError | None:
        try:
            with open(os.path.join(self._sending.spool, name), "rb") as file:
                data = file.read()
        except FileNotFoundError:  # A full spool dropped it meanwhile, or the sender before a reload sent it.
            return None
        except OSError as error:
            return RemoteError(f"cannot read {name}: {error.strerror}", OBSTRUCTED)
        try:
            self._chooser.deliver(data)
        except RemoteError as error:
            # Whatever the far end says, only a report that is damaged here too is past saving.
            return RemoteError(str(error), OBSTRUCTED) if error.status == DAMAGED and not _is_damaged(data) else error
        except Exception as error:  # The thread must outlive any surprise, or nothing is ever sent again.
            return RemoteError(f"{self._sending.url}: {describe(error)}")
        return None

    def _pass_over(self, name: str, failure: RemoteError) -> None:
        self._passed_over.pop(name, None)
        self._passed_over[name] = None
        self._postponed(failure)

    def _postponed(self, failure: RemoteError) -> None:
        self._tell("away", failure.status, f"{failure}; keeping reports, and trying again")

    def _settled(self, name: str, refusal: RemoteError | None) -> None:
        """This is called once a report has left the spool, because it arrived or was refused for good."""
        if refusal:
            self._lost("refused", refusal.status, f"dropping what is refused: {refusal}")
        else:
            self.losing = None
            if self._told and not self._passed_over:
                self._told.clear()
                self._notify("send: working again")
        if not self._spool.sizes:
            self._look_again()

    def _look_again(self) -> None:
        """Finds what the sender before a reload spooled at the last moment."""
        with suppress(OSError):
            self._spool = self._open_spool()

    def _lost(self, trouble: str, cause: object, message: str) -> None:
        self.losing = message
        self._on_loss()
        self._tell(trouble, cause, message)

    def _tell(self, trouble: str, cause: object, message: str) -> None:
        """Logs a trouble once, and again only if its cause changes or sending has worked in between."""
        if (trouble, cause) not in self._told.items():
            self._told[trouble] = cause
            self._notify(f"send: {message}")


def _is_damaged(data: bytes) -> bool:
    try:
        Report.from_bytes(data)
    except FormatError as error:
        return not isinstance(error, TooNew)
    return False
