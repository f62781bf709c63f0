"""Where the screen's readings come from: a capture in this process, or a server."""

import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from http import HTTPStatus

from monitor.errors import USER_ERRORS, InputError, MergeError, RemoteError
from monitor.questions.rows import ReportJson
from monitor.top.choices import Asked, Choices
from monitor.top.reading import Reading
from monitor.top.screen import Status, draw

_NOTICE_SECONDS = 5.0
_LOCAL_SECONDS, _REMOTE_SECONDS = 0.5, 1.0
_DRAWN_SIZE = 80, 200  # A trial drawing of this size reaches every row.
_WRONG_SHAPE = LookupError, TypeError, ValueError, AttributeError, ArithmeticError


class Feed:
    """Keeps `reading` and `status` fresh from a thread, so that a slow source never holds up the keys."""

    more_keys: tuple[str, ...] = ()  # These are views that suit this source, beside the usual ones.

    def __init__(self, name: str, fetch: Callable[[Asked], Reading], interval: float, asked: Asked) -> None:
        self._name, self._fetch, self._interval, self._asked = name, fetch, interval, asked
        self._problem = ""
        self._crash: Exception | None = None
        self._woken, self._is_stopping = threading.Event(), False
        self._reading = fetch(asked)

    @property
    def reading(self) -> Reading:
        if self._crash:
            raise self._crash
        return self._reading

    @property
    def status(self) -> Status:
        return Status(self._name, self._problem)

    def ask(self, asked: Asked) -> None:
        if asked != self._asked:
            self._asked = asked
            self._woken.set()

    @contextmanager
    def polling(self) -> Iterator[None]:
        thread = threading.Thread(target=self._poll, name="top-feed", daemon=True)
        thread.start()
        try:
            yield
        finally:
            self._is_stopping = True
            self._woken.set()
            thread.join(0.3)  # A server that hangs is not waited for.

    def _poll(self) -> None:
        while True:
            self._woken.wait(self._interval)
            self._woken.clear()
            if self._is_stopping:
                return
            try:
                self._reading, self._problem = self._fetch(self._asked), ""
            except USER_ERRORS as error:
                self._problem = f"No fresh data, still trying: {error}"
            except Exception as error:
                self._crash = error
                return


class Notices:
    """The capture's last log line, for a few seconds. Printing it would tear the screen."""

    def __init__(self) -> None:
        self._last = ("", 0.0)

    def add(self, message: str) -> None:
        self._last = (message, time.monotonic() + _NOTICE_SECONDS)

    @property
    def current(self) -> str:
        message, until = self._last
        return message if time.monotonic() < until else ""


class LocalFeed(Feed):
    def __init__(
        self, name: str, latest: Callable[[Mapping[str, Sequence[str]]], ReportJson], notices: Notices, asked: Asked
    ) -> None:
        self._latest, self._notices = latest, notices
        super().__init__(name, self._read, _LOCAL_SECONDS, asked)

    @property
    def status(self) -> Status:
        return super().status._replace(notice=self._notices.current)

    def _read(self, asked: Asked) -> Reading:
        try:
            return Reading.of(asked, self._latest(asked.parameters))
        except (InputError, MergeError) as error:
            return Reading(asked, refusal=str(error))


class RemoteFeed(Feed):
    def __init__(self, url: str, get_json: Callable[..., ReportJson], asked: Asked) -> None:
        self._url, self._get_json = url, get_json
        status = get_json("/api/status")
        if not isinstance(status, dict) or "role" not in status:
            raise self._stranger()
        self._is_release = "steps" not in status  # Release 0.1.0 answers nothing but its own views.
        self.more_keys = (*self._declared(), *_owner_keys(status.get("owners", ())))
        super().__init__(url, self._read, _REMOTE_SECONDS, asked)

    def _declared(self) -> list[str]:
        """Reports without samples can answer only these."""
        with suppress(RemoteError, *_WRONG_SHAPE):
            return [view["key"] for view in self._get_json("/api/current", top=1)["views"]]
        return []

    def _read(self, asked: Asked) -> Reading:
        """An answer is good if it can be drawn."""
        try:
            window = self._of_release(asked) if self._is_release else self._get_json("/api/now", **asked.parameters)
            draw(reading := Reading.of(asked, window), Status(self._url), Choices(asked, (asked.key,)), *_DRAWN_SIZE)
        except MergeError as error:
            return Reading(asked, refusal=str(error))
        except RemoteError as error:
            if error.status not in (HTTPStatus.BAD_REQUEST, HTTPStatus.NOT_FOUND):
                raise
            waiting = "; waiting for it" * (error.status == HTTPStatus.NOT_FOUND)
            return Reading(asked, refusal=str(error).removeprefix(f"{self._url}: ") + waiting)
        except _WRONG_SHAPE:
            raise self._stranger() from None
        return reading

    def _of_release(self, asked: Asked) -> ReportJson:
        window = self._get_json("/api/current", top=asked.parameters["top"])
        own = [view for view in window["views"] if view["class"] is None]
        views = [view for view in own if view["key"] == asked.key and asked.ranked in (None, view["by"])]
        if asked.where or not views:
            known = f"{', '.join(view['key'] for view in own)} by {own[0]['by']}"
            raise MergeError(f"this server is too old for slices, and ranks only {known}; upgrade it")
        return window | {"views": views}

    def _stranger(self) -> RemoteError:
        return RemoteError(f"{self._url} did not answer as flowtally does; give the address of a flowtally --listen")


def _owner_keys(owners: Sequence[str]) -> list[str]:
    return [f"{end}-{kind}" for kind in ("network", "as", "country") if kind in owners for end in ("src", "dst")]
