"""A host and a port to listen on, to and from text."""

import re

Place = tuple[str, int]

_ADDRESS = re.compile(r"(?:(?:\[([0-9a-fA-F:.%\w]+)\]|([\w.-]*)):)?(\d{1,5})", re.ASCII)


def is_loopback(host: str) -> bool:
    import ipaddress

    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def parse_listen(text: object) -> Place:
    """Gives the host and the port. If the text names no host, it is loopback."""
    match = _ADDRESS.fullmatch(str(text).strip())
    if not match or int(match[3]) > 65535:
        raise ValueError(f"{text!r} is no place to listen; write it like 9876, 127.0.0.1:9876 or [::1]:9876")
    return match[1] or match[2] or "127.0.0.1", int(match[3])


def parse_host_name(text: object) -> str:
    """A name or an address as requests have it. Any port is left out."""
    written = str(text).strip().lower()
    if re.fullmatch(r"[0-9a-f]*(:[0-9a-f]*){2,7}", written):
        return written
    if not (match := re.fullmatch(r"(?:\[([0-9a-f:.]+)\]|([\w-]+(?:\.[\w-]+)*)\.?)(?::\d{1,5})?", written, re.ASCII)):
        raise ValueError(f"{text!r} is no name of a host; write one like noc.example.net, without a scheme or a path")
    return match[1] or match[2]


def place_text(place: Place) -> str:
    return f"[{place[0]}]:{place[1]}" if ":" in place[0] else f"{place[0]}:{place[1]}"
