"""Serves the web page, whose files lie beside this one."""

from importlib.resources import files
from pathlib import PurePath

from aiohttp import web

_CONTENT_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


def page_routes() -> list[web.RouteDef]:
    """Reads every file now, since a daemon that has dropped root may not be able to."""
    return [
        _route("/" if file.name == "index.html" else f"/page/{file.name}", file.read_bytes(), content_type)
        for file in files(__name__).iterdir()
        if (content_type := _CONTENT_TYPES.get(PurePath(file.name).suffix))
    ]


def _route(path: str, body: bytes, content_type: str) -> web.RouteDef:
    async def answer(request: web.Request) -> web.Response:
        return web.Response(body=body, content_type=content_type, charset="utf-8")

    return web.get(path, answer)
