"""Posts one event. No error says anything of the URL, any part of which may be a secret."""

import base64
import http.client
import json
import socket
import ssl
import threading
import urllib.error
import urllib.request
from contextlib import suppress
from typing import Any
from urllib.parse import unquote, urlsplit

from monitor.questions.rows import Row
from monitor.text.places import is_loopback

TIMEOUT_SECONDS = 5

_WORTH_A_RETRY = (408, 425, 429)


class Undelivered(OSError):
    def __init__(self, reason: str, *, is_final: bool = False) -> None:
        super().__init__(reason)
        self.strerror, self.is_final = reason, is_final


class _Connections(urllib.request.AbstractHTTPHandler):
    """It can cut what it has opened, since a socket's own timeout never ends an answer that trickles in."""

    def __init__(self) -> None:
        super().__init__()
        self.is_cut = False
        self._opened: list[http.client.HTTPConnection] = []

    def http_open(self, request: urllib.request.Request) -> http.client.HTTPResponse:
        def connection(*arguments: Any, **options: Any) -> http.client.HTTPConnection:
            kind = http.client.HTTPSConnection if request.type == "https" else http.client.HTTPConnection
            self._opened.append(kind(*arguments, **options))
            return self._opened[-1]

        return self.do_open(connection, request)

    https_open = http_open
    http_request = https_request = urllib.request.AbstractHTTPHandler.do_request_

    def cut(self) -> None:
        self.is_cut = True
        for connection in self._opened:
            with suppress(OSError, AttributeError):
                socket.socket.shutdown(connection.sock, socket.SHUT_RDWR)


def post(url: str, event: Row) -> None:
    """Chat tools show the body's `text`, and would take <, > and & in a name for markup. Redirects are not followed."""
    text = event["text"].replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    address, headers = urlsplit(url), {"Content-Type": "application/json", "User-Agent": "flowtally"}
    if address.username is not None:
        account = f"{unquote(address.username)}:{unquote(address.password or '')}"
        headers["Authorization"] = f"Basic {base64.b64encode(account.encode()).decode()}"
    bare = address._replace(netloc=address.netloc.rpartition("@")[2], fragment="").geturl()
    opener, connections = urllib.request.OpenerDirector(), _Connections()
    opener.add_handler(connections)
    if not is_loopback(address.hostname or ""):
        opener.add_handler(urllib.request.ProxyHandler())
    (timer := threading.Timer(TIMEOUT_SECONDS, connections.cut)).daemon = True
    timer.start()
    try:
        request = urllib.request.Request(bare, json.dumps(event | {"text": text}).encode(), headers)
        with opener.open(request, timeout=TIMEOUT_SECONDS) as response:
            status = response.status
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise Undelivered(_reason(error, connections.is_cut)) from None
    finally:
        timer.cancel()
    if status >= 300:
        raise Undelivered(f"HTTP status {status}", is_final=status < 500 and status not in _WORTH_A_RETRY)


def _reason(error: Exception, is_cut: bool) -> str:
    cause = error.reason if isinstance(error, urllib.error.URLError) else error
    if is_cut or isinstance(cause, TimeoutError):
        return f"no answer within {TIMEOUT_SECONDS} s"
    if isinstance(cause, ssl.SSLError):
        return f"TLS failed ({cause.reason})"
    return (isinstance(cause, OSError) and cause.strerror) or "the answer is not HTTP"
