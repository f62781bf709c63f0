"""A store's file of alert events. docs/formats.md describes it."""

import json
from collections.abc import Sequence
from typing import Any

from monitor.errors import FormatError, TooNew

VERSION = 1

_Event = dict[str, Any]
_TEXTS = ("alert", "state", "time", "since", "key", "by", "where", "text")


def write_alerts(firing: Sequence[_Event], past: Sequence[_Event], most_bytes: int) -> bytes:
    """As many as fit: first those that are firing, and then the newest."""
    lines = [_line({"version": VERSION})]
    left_bytes = most_bytes - len(lines[0])
    for kind, event in [*(("firing", one) for one in firing), *(("past", one) for one in reversed(past))]:
        if len(line := _line([kind, event])) <= left_bytes:
            lines.append(line)
            left_bytes -= len(line)
    return b"".join(lines)


def read_alerts(data: bytes) -> tuple[list[_Event], list[_Event]]:
    """Those that are firing, and the past ones, oldest first. Raises FormatError."""
    found: dict[str, list[_Event]] = {"firing": [], "past": []}
    try:
        header, *lines = map(json.loads, data.splitlines())
        if header["version"] > VERSION:
            raise TooNew("the alerts were stored by a later release; upgrade flowtally")
        for kind, event in lines:
            if not all(isinstance(event[name], str) for name in _TEXTS) or not isinstance(event["peak"], int | float):
                raise TypeError
            "".join(event["routers"])  # This fails unless they are names.
            found[kind].append(event)
    except TooNew:
        raise
    except (ValueError, TypeError, LookupError, RecursionError):
        raise FormatError("the file of alerts is damaged") from None
    return found["firing"], found["past"][::-1]


def _line(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode() + b"\n"
