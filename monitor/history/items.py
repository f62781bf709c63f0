"""What a store holds, and the tree of time that it is arranged in."""

import re
import zlib
from typing import Any, Literal, NamedTuple, get_args

from monitor.model.part import Times

MINUTE_NS = 60 * 10**9
LEVEL_NS = (MINUTE_NS, 5 * MINUTE_NS, 60 * MINUTE_NS, 1440 * MINUTE_NS)
MINUTE, FIVE_MINUTES, HOUR, DAY = LEVELS = range(len(LEVEL_NS))
TOTALS_STEP_NS = {HOUR: LEVEL_NS[MINUTE], DAY: LEVEL_NS[FIVE_MINUTES]}
END_OF_TIME_NS = (1 << 63) - 2 * LEVEL_NS[DAY]  # The index holds signed numbers of 64 bits.
SEVERAL = ""  # This stands in place of the router's name in an item of several routers.

# A window is a report as it came. A checkpoint is a window that is not finished, and so is in no roll-up. A roll-up
# is the fold of all routers' windows in its node. Beside it, each of several routers has its own, larger fold, and an
# hour or a day has its totals in finer steps. A large roll-up also has a preview: a far smaller fold of itself.
Kind = Literal["window", "checkpoint", "rollup", "own", "totals", "preview"]

_BLOCK_BYTES = 4096
_ENTRY_BYTES = 128  # A folder grows by at most about this much for each file.
_NAME = re.compile(f"({'|'.join(get_args(Kind))})" + r"-([0-3])-([0-9]{1,10})-([0-9]{1,19})-[0-9a-f]{8}")


class Node(NamedTuple):
    """A minute, five minutes, an hour or a day of UTC."""

    level: int
    slot_ns: int

    @classmethod
    def at(cls, level: int, time_ns: int) -> "Node":
        return cls(level, time_ns - time_ns % LEVEL_NS[level])

    @classmethod
    def of_window(cls, edges: Times, window_ns: int) -> "Node":
        """A window belongs to the shortest node that is as long as it is, and to the one in which it starts."""
        length_ns = window_ns or edges[1] - edges[0]
        return cls.at(next((level for level in LEVELS if LEVEL_NS[level] >= length_ns), DAY), edges[0])

    @property
    def end_ns(self) -> int:
        return self.slot_ns + LEVEL_NS[self.level]

    @property
    def lineage(self) -> list["Node"]:
        """Itself and the nodes that it is within, the shortest first."""
        return [Node.at(level, self.slot_ns) for level in LEVELS[self.level :]]


class Item(NamedTuple):
    """One file of a store.

    Windows are numbered as they come. Any other item holds exactly those windows of its node, and of its router if it
    has one, whose numbers are at most its own. That one rule decides what a reader must add to it.
    """

    name: str
    kind: Kind
    level: int
    slot_ns: int
    router: str
    number: int
    windows: int
    start_ns: int
    end_ns: int
    window_ns: int  # This is the length of its longest window, and 0 if they have none.
    size_bytes: int
    notes: dict[str, Any]  # These are whatever its writer wants to find in the index.

    @property
    def node(self) -> Node:
        return Node(self.level, self.slot_ns)

    @property
    def edges(self) -> Times:
        return self.start_ns, self.end_ns

    @property
    def counters_bytes(self) -> int:
        """How much of its size is the counters of networks."""
        return int(self.notes.get("counters_bytes", 0))

    @property
    def is_window(self) -> bool:
        return self.kind in ("window", "checkpoint")


def item_name(kind: Kind, node: Node, number: int, data: bytes) -> str:
    return f"{kind}-{node.level}-{node.slot_ns // 10**9}-{number}-{zlib.crc32(data[-32:]):08x}"


def as_named(name: str) -> Item | None:
    """What a file's name says of it, which is all that is known of a damaged one. It is None for other files."""
    if not (match := _NAME.fullmatch(name)):
        return None
    kind: Any = match[1]
    node = Node(int(match[2]), int(match[3]) * 10**9)
    is_possible = node.end_ns <= END_OF_TIME_NS and int(match[4]) < 1 << 63
    return (
        Item(name, kind, *node, SEVERAL, int(match[4]), 0, node.slot_ns, node.end_ns, 0, 0, {}) if is_possible else None
    )


def disk_bytes(size_bytes: int) -> int:
    """What a file counts for towards the limit."""
    return -(-size_bytes // _BLOCK_BYTES) * _BLOCK_BYTES + _ENTRY_BYTES
