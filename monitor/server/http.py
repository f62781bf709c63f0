"""The HTTP server: aiohttp in a thread of its own, behind a token and limits on size, time and connections."""

import asyncio
import logging
import socket
import sys
import threading
from collections.abc import Sequence
from typing import Any

from aiohttp import web

from monitor.errors import InputError, LiveError, MergeError, NoData, Notify, describe
from monitor.server.backend import Backend, NotFound
from monitor.server.page import read_page
from monitor.server.routes import Handler, api_routes, ignored_header
from monitor.server.settings import REPORTS_PATH, ServerSettings
from monitor.server.tls import tls_context
from monitor.text.places import is_loopback

_URL_BYTES = 128 << 10  # A slice of 1,000 IPv6 hosts takes up to 72 KiB once it is encoded.
_HEADER_BYTES = 8 << 10
_HEAD_SECONDS = 5  # A request's head must arrive in this time, and an idle connection is closed after it.
_ANSWER_SECONDS = 120  # In this time its body must arrive, and its answer must be made and read.
_MOST_CONNECTIONS = 256
# A thread that wants the interpreter waits this long for a busy one. Python's default is 0.005.
_SWITCH_SECONDS = 0.001
_HEADERS = {
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
}


class Server:
    """Binds at once, so that a port in use fails at start and a privileged one is bound before root is dropped.

    Call `answer_from` before `start`.
    """

    def __init__(self, settings: ServerSettings, notify: Notify) -> None:
        self.settings, self._notify = settings, notify
        self._tls = tls_context(settings)
        self._socket = _bind(settings)
        host, port = self._socket.getsockname()[:2]
        self.url = f"http{'s' * bool(self._tls)}://{f'[{host}]' if ':' in host else host}:{port}"
        self._on_loopback = is_loopback(host)
        page, policy = read_page()
        self._headers = _HEADERS | {"Content-Security-Policy": policy}
        self._page_paths = {route.path for route in page}
        self._open_paths = {"/health", *self._page_paths}
        self._app = web.Application(middlewares=[self._guard])
        self._app.add_routes(page)
        self._deadlines: dict[web.RequestHandler, asyncio.TimerHandle] = {}
        self._loop = asyncio.new_event_loop()
        self._stopping = asyncio.Event()
        self._thread = threading.Thread(target=self._loop.run_until_complete, args=[self._serve()], daemon=True)
        for name in ("aiohttp", "asyncio"):  # They would log a traceback for each malformed request.
            logging.getLogger(name).setLevel(logging.CRITICAL)

    def answer_from(self, backend: Backend, routes: Sequence[web.RouteDef] = ()) -> None:
        """`routes` are served beside the shared ones, and need the token like them. The web page's files need none."""
        self._app.add_routes([*api_routes(backend, lambda: self.settings), *routes])

    def start(self) -> None:
        sys.setswitchinterval(_SWITCH_SECONDS)
        self._thread.start()

    def stop(self) -> None:
        self._loop.call_soon_threadsafe(self._stopping.set)
        self._thread.join(2)

    async def _serve(self) -> None:
        limits: dict[str, Any] = {"max_line_size": _URL_BYTES, "max_field_size": _HEADER_BYTES, "max_headers": 64}
        runner = web.AppRunner(
            self._app, access_log=None, shutdown_timeout=1, lingering_time=1, auto_decompress=False, **limits
        )
        await runner.setup()
        assert runner.server
        new_handler = runner.server

        def connect() -> web.RequestHandler:
            self._set_deadline(handler := new_handler(), _HEAD_SECONDS)
            # The connection nearest to its deadline makes room, so that idle ones cannot lock others out.
            if len(self._deadlines) > _MOST_CONNECTIONS:
                self._expire(min(self._deadlines, key=lambda one: self._deadlines[one].when()))
            return handler

        handshake_seconds = _HEAD_SECONDS if self._tls else None
        listener = await self._loop.create_server(
            connect, sock=self._socket, ssl=self._tls, ssl_handshake_timeout=handshake_seconds
        )
        await self._stopping.wait()
        listener.close()
        await runner.cleanup()

    def _set_deadline(self, handler: web.RequestHandler, seconds: float) -> None:
        if earlier := self._deadlines.pop(handler, None):
            earlier.cancel()
        self._deadlines[handler] = self._loop.call_later(seconds, self._expire, handler)

    def _expire(self, handler: web.RequestHandler) -> None:
        self._deadlines.pop(handler).cancel()
        if handler.transport:
            handler.transport.abort()

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        ignored: dict[str, str] = {}
        try:
            if request.raw_path.startswith("//"):  # A proxy sends this if its prefix has no last slash.
                request = request.clone(rel_url=request.raw_path[1:])
                handler = (await self._app.router.resolve(request)).handler
            self._admit(request)
            if request.path not in self._page_paths:  # The page reads its own parameters.
                ignored = ignored_header(request)
            self._set_deadline(request.protocol, _ANSWER_SECONDS)
            response = await handler(request)
        except web.HTTPException as refusal:
            kept = {name: value for name, value in refusal.headers.items() if name != "Content-Type"}
            response = web.json_response({"error": refusal.reason}, status=refusal.status, headers=kept)
        except (NotFound, InputError, MergeError) as error:  # Any other ValueError is the server's own fault.
            status = 404 if isinstance(error, NotFound | NoData) else 400
            response = web.json_response({"error": str(error)}, status=status)
        except ConnectionError:
            raise
        except Exception as error:
            self._notify(f"cannot answer {request.path[:100]}: {describe(error)}")
            response = web.json_response({"error": "the server failed; see its log"}, status=500)
        response.headers.update(self._headers | ignored)
        if response.status >= 400:
            response.force_close()
        await response.prepare(request)
        await response.write_eof()
        self._set_deadline(request.protocol, _HEAD_SECONDS)
        return response

    def _admit(self, request: web.Request) -> None:
        settings, authorization = self.settings, request.headers.get("Authorization")
        is_sending = request.path == REPORTS_PATH
        if settings.token or (settings.senders and is_sending):
            is_right = settings.may_send(authorization) if is_sending else settings.admits(authorization)
            if request.path not in self._open_paths and not is_right:
                raise web.HTTPUnauthorized(
                    reason="a valid bearer token is needed", headers={"WWW-Authenticate": "Bearer"}
                )
        elif self._on_loopback and "Host" in request.headers and not settings.answers_to(_host_of(request)):
            # A web page whose own name was pointed at loopback could otherwise read everything.
            raise web.HTTPForbidden(
                reason="without a token, a loopback server answers only to loopback names; "
                "behind a proxy, give it the proxy's name with --allow-host, or a token with --token-file"
            )


def _host_of(request: web.Request) -> str:
    try:
        return request.url.raw_host or ""
    except ValueError:
        raise web.HTTPBadRequest(reason="the Host header is malformed") from None


def _bind(settings: ServerSettings) -> socket.socket:
    try:
        family, *_, address = socket.getaddrinfo(settings.host, settings.port, type=socket.SOCK_STREAM)[0]
        return socket.create_server(address, family=family, dualstack_ipv6=settings.host == "::")
    except OSError as error:
        reason = str(error.strerror).partition(" (while")[0]
        raise LiveError(
            f"cannot listen on {settings.host}:{settings.port}: {reason}; choose another --listen"
        ) from None
