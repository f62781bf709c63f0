"""How large a store's items are, by its limit."""

from typing import NamedTuple

from monitor.errors import TooSmall
from monitor.history.items import DAY
from monitor.model.units import format_size

SMALLEST_LIMIT_BYTES = 256 << 10

_ROLLUPS_IN_THE_LIMIT = 512
_SMALLEST_ROLLUP_BYTES, _LARGEST_ROLLUP_BYTES = 8 << 10, 512 << 10
_LEVEL_SHARES = (0.25, 0.5, 1, 1)
_ROUTER_BYTES = 2048  # Each router needs about this much of a roll-up for its totals and a few entries.
_SHRUNK_SHARE = 0.25
_PREVIEWS_IN_A_ROLLUP, _SMALLEST_PREVIEW_BYTES = 32, 16 << 10


def check_limit(limit_bytes: int) -> int:
    if limit_bytes < SMALLEST_LIMIT_BYTES:
        smallest = format_size(SMALLEST_LIMIT_BYTES)
        raise TooSmall(f"a store limit of {limit_bytes:,} bytes is too small to work; the smallest is {smallest}")
    return limit_bytes


class Sizes(NamedTuple):
    limit_bytes: int
    largest_window_bytes: int  # A larger window is folded when it comes.
    hour_bytes: int  # This is one router's roll-up of an hour, from which all the others follow.
    most_windows: int | None = None  # If this is set, no time before the last so many windows is kept.

    @classmethod
    def within(cls, limit_bytes: int) -> "Sizes":
        hour_bytes = min(max(limit_bytes // _ROLLUPS_IN_THE_LIMIT, _SMALLEST_ROLLUP_BYTES), _LARGEST_ROLLUP_BYTES)
        return cls(check_limit(limit_bytes), limit_bytes // 8, hour_bytes)

    def rollup_bytes(self, level: int, routers: int) -> int:
        own_bytes = max(int(self.hour_bytes * _LEVEL_SHARES[level]), _SMALLEST_ROLLUP_BYTES)
        return own_bytes if routers == 1 else max(2 * own_bytes, min(routers * _ROUTER_BYTES, self.limit_bytes // 32))

    def own_bytes(self, level: int) -> int:
        return self.rollup_bytes(level, 1) // 2

    def preview_bytes(self, level: int, routers: int) -> int:
        return max(self.rollup_bytes(level, routers) // _PREVIEWS_IN_A_ROLLUP, _SMALLEST_PREVIEW_BYTES)

    def shrunk_bytes(self, routers: int) -> int:
        """What the roll-up of an old day is cut to, before any day is dropped."""
        return int(self.rollup_bytes(DAY, routers) * _SHRUNK_SHARE)

    @property
    def counters_bytes(self) -> int:
        """The most that the counters of networks take of one item, on top of its size."""
        return self.limit_bytes // 5

    @property
    def addresses_bytes(self) -> int:
        """The addresses of a list of networks are kept only if they take at most this."""
        return self.limit_bytes // 16

    def headroom_bytes(self, routers: int) -> int:
        """Room that stays free, because a roll-up must be written before what it replaces can go."""
        return min(max(self.limit_bytes // 32, 4 * self.rollup_bytes(DAY, routers)), self.limit_bytes // 3)
