"""How long a capture thread may let packets gather before its next turn.

The kernel wakes it for every block of the ring. Counting several blocks in one turn costs less for each packet,
because the counters are then in the processor's cache.
"""

import time

_LONGEST_REST_SECONDS = 0.025
_RING_SHARE = 0.25  # the rest is headroom for a rising rate
_BUSY_PACKETS_PER_SECOND = 50_000


class Pacer:
    def __init__(self) -> None:
        self._turn_ended = time.monotonic()

    def rest_seconds(self, packets: int, ring_packets: int) -> float:
        """After a turn that counted `packets`. A quiet link gets no rest, so a sudden flood finds the whole ring."""
        before, self._turn_ended = self._turn_ended, time.monotonic()
        rate = packets / max(self._turn_ended - before, 1e-6)
        if rate < _BUSY_PACKETS_PER_SECOND:
            return 0
        return min(ring_packets * _RING_SHARE / rate, _LONGEST_REST_SECONDS)
