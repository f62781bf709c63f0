"""How long a counting thread lets packets gather before its next turn.

The kernel wakes it for every block of the ring. Counting several blocks in one turn costs less for each packet,
because the counters are then in the processor's cache.
"""

from collections.abc import Callable
from typing import Protocol

from monitor.process.clock import Clock

_LONGEST_REST_SECONDS = 0.025
_RING_SHARE = 0.25  # A rest may fill this much of the ring, which leaves room for a rising rate.
_BUSY_PACKETS_PER_SECOND = 50_000

_MOST_DATAGRAMS_PER_SECOND = 400_000
_LONGEST_NAP_SECONDS = 0.0125
_MOST_NAPS = 20


class Pacer(Protocol):
    def rest(self, packets: int, ring_packets: int, has_more: Callable[[], bool], window_end_ns: int) -> None:
        """Sleeps for as long as is safe, after a turn that counted `packets`."""


class PacketPacer:
    """A quiet link gets no rest, so a sudden flood finds the whole ring."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._turn_ended_ns = clock.monotonic_ns()

    def rest(self, packets: int, ring_packets: int, has_more: Callable[[], bool], window_end_ns: int) -> None:
        before_ns, self._turn_ended_ns = self._turn_ended_ns, self._clock.monotonic_ns()
        rate = packets * 1e9 / max(self._turn_ended_ns - before_ns, 1000)
        if rate >= _BUSY_PACKETS_PER_SECOND and not has_more():
            self._clock.sleep(min(ring_packets * _RING_SHARE / rate, _LONGEST_REST_SECONDS))


class DatagramPacer:
    """The kernel wakes a receiver for every datagram, and at any usual rate that costs more than all the counting.

    So it naps while datagrams gather, and after each nap only looks how full its buffers are. A nap is too short for
    the fastest sender to fill what is left of them.
    """

    def __init__(self, clock: Clock, fullness: Callable[[], float]) -> None:
        self._clock, self._fullness = clock, fullness

    def rest(self, packets: int, ring_packets: int, has_more: Callable[[], bool], window_end_ns: int) -> None:
        """A datagram counts when it is taken, so there is no nap across the end of a window or of a tick."""
        seconds = min(ring_packets * (1 - _RING_SHARE) / _MOST_DATAGRAMS_PER_SECOND, _LONGEST_NAP_SECONDS)
        naps = min(int((window_end_ns - self._clock.now_ns()) / 1e9 / seconds) - 1, _MOST_NAPS)
        for nap in range(naps if packets else 0):
            fullness = self._fullness()
            if fullness >= _RING_SHARE or (nap and not fullness):
                return
            self._clock.sleep(seconds)
