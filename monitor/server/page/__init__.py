"""Serves the web page, whose files lie beside this one."""

import base64
import hashlib
from importlib.resources import files
from pathlib import PurePath

from aiohttp import web

_CONTENT_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


def read_page() -> tuple[list[web.RouteDef], str]:
    """Its routes, and its content security policy, which allows the one script that is inside its HTML.

    It reads every file now, since a daemon that has dropped root may not be able to.
    """
    script = (files(__name__) / "index.html").read_bytes().partition(b"<script>")[2].partition(b"</script>")[0]
    digest = base64.b64encode(hashlib.sha256(script).digest()).decode()
    policy = f"default-src 'self'; script-src 'self' 'sha256-{digest}'; img-src 'self' data:; frame-ancestors 'none'"
    routes = [
        _route("/" if file.name == "index.html" else f"/page/{file.name}", file.read_bytes(), content_type)
        for file in files(__name__).iterdir()
        if (content_type := _CONTENT_TYPES.get(PurePath(file.name).suffix))
    ]
    return routes, policy


def _route(path: str, body: bytes, content_type: str) -> web.RouteDef:
    async def answer(request: web.Request) -> web.Response:
        return web.Response(body=body, content_type=content_type, charset="utf-8")

    return web.get(path, answer)
