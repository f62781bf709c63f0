"""The exporters that have been heard, within limits that no sender can use up for the others."""

from collections import Counter
from dataclasses import dataclass

from monitor.model.exports import Exported, Sampling

MOST_EXPORTERS = 4096
MOST_OF_A_SENDER = 1024  # A relay sends for many of sFlow's agents.

_FORGOTTEN_NS = 86_400 * 10**9


@dataclass
class Exporter:
    """An sFlow agent, or else a sender."""

    address: bytes
    sender: bytes
    first_ns: int
    last_ns: int
    is_heard: bool = True  # If not, it is only expected.
    totals: Exported = Exported()  # These are of the closed windows.  # noqa: RUF009
    has_flow_records: bool = False  # This is of the closed windows.
    sampling: Sampling | None = None  # This is of the last window in which it had traffic.


class Roster:
    def __init__(self) -> None:
        self.exporters: dict[bytes, Exporter] = {}  # These are in the order in which they came.
        self.of_sender: Counter[bytes] = Counter()

    def hear(self, address: bytes, sender: bytes, now_ns: int) -> Exporter | None:
        """None if there is no room to remember it. The last quarter of the room is for senders that are new."""
        if not (exporter := self.exporters.get(address)):
            most = MOST_EXPORTERS * 3 // 4 if self.of_sender[sender] else MOST_EXPORTERS
            if len(self.exporters) >= most or self.of_sender[sender] >= MOST_OF_A_SENDER:
                return None
            exporter = self.exporters[address] = Exporter(address, sender, now_ns, now_ns)
            self.of_sender[sender] += 1
        exporter.last_ns, exporter.is_heard = now_ns, True
        return exporter

    def lately(self, now_ns: int, length_ns: int) -> list[Exporter]:
        """Those heard within that time. Others are forgotten after a day, or at once if they are many."""
        found = [one for one in self.exporters.values() if abs(now_ns - one.last_ns) <= length_ns]
        kept_ns = length_ns if len(self.exporters) >= MOST_OF_A_SENDER else max(length_ns, _FORGOTTEN_NS)
        self.exporters = {key: one for key, one in self.exporters.items() if abs(now_ns - one.last_ns) <= kept_ns}
        self.of_sender = Counter(one.sender for one in self.exporters.values())
        return found
