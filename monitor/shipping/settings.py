"""Where and how reports are sent."""

import os
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from monitor.units import parse_size


@dataclass(frozen=True)
class Sending:
    url: str
    token_file: str | None
    ca_file: str | None
    spool: str
    spool_limit_bytes: int
    compact: int | None  # send only this many rows of each view

    @classmethod
    def from_flags(cls, flags: Mapping[str, Any]) -> "Sending | None":
        if not (url := flags["send"]):
            return None
        state = os.environ.get("STATE_DIRECTORY") or os.path.join(
            os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state"), "flowtally"
        )
        own = f"{url}\n{flags['router']}".encode(errors="replace")
        spool = flags["spool"] or os.path.join(state, f"spool-{zlib.crc32(own):08x}")
        return cls(
            url, flags["token_file"], flags["ca_file"], spool, parse_size(flags["spool_limit"]), flags["compact"]
        )
