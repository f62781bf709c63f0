"""The server's certificate, apart from the server so that `--check` can load it."""

import ssl

from monitor.errors import LiveError
from monitor.server.settings import ServerSettings


def tls_context(settings: ServerSettings) -> ssl.SSLContext | None:
    if not settings.tls_cert:
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(settings.tls_cert, settings.tls_key, password=lambda: b"")
    except OSError as error:
        raise LiveError(f"{settings.tls_cert}: cannot load this certificate and its key: {error.strerror}") from None
    return context
