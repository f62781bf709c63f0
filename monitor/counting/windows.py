"""Cuts a replayed stream into windows of packet time.

The engine stops at a frame that is outside its window. Whether time has moved or only that frame's clock is
wrong, the frames after it tell, so a few are held back here until that is settled.
"""

from collections.abc import Iterator
from typing import Protocol

from monitor._core.read.frames import FrameList, FrameSource
from monitor.counting.instance import PostFor, Window
from monitor.inputs.frame import Frame
from monitor.model.part import Part

_HELD_FRAMES = 16
# A frame may open a new window even if the frames after it are this much earlier than that window, or half a window.
_DISORDER_NS = 10**9
_LATENESS_NS = 60 * 10**9  # frames up to this late, or one window, are not a jump back


class Replayed(Protocol):
    """What a replay counts with: an `Instance`, or the instances of all exporters."""

    partial: bool
    dropped_packets: int

    @property
    def window(self) -> Window | None: ...
    @property
    def packets(self) -> int: ...
    def count(self, source: FrameSource, *, any_time: bool = False) -> bool: ...
    def watch_with(self, post_for: PostFor) -> None: ...
    def start_input(self) -> None: ...
    def advance(self, window: Window | None) -> None: ...
    def advise(self) -> None: ...
    def parts(self, keep: int | None) -> list[Part]: ...


class WindowCutter:
    """Its generators yield whenever the instance holds a finished window, which the caller then reports.

    To say that input is missing, set the instance's `partial` between calls. The mark goes to the window of the
    last frame before the gap, which may not be open yet.
    """

    def __init__(self, instance: Replayed, length_ns: int) -> None:
        self._instance, self._length_ns = instance, length_ns
        self._held: list[Frame] = []
        self._strays: list[Frame] = []  # of no window, and waiting for the first to open
        self._before_gaps: list[Frame] = []  # held frames after which some input is missing
        self._capture = 0
        self._awaits_first = False  # No frame of the newest capture has come yet.
        self._firsts: list[Frame] = []  # held frames with which a capture starts
        self._partial = False
        self._batch = FrameList()

    def feed(self, source: FrameSource, capture: int) -> Iterator[None]:
        """`capture` numbers the file that the frames are from. The time between two files is not known to be idle."""
        self._take_mark()
        self._awaits_first |= capture != self._capture
        self._capture = capture
        while True:
            if not self._held and not self._awaits_first and self._instance.window and self._instance.count(source):
                return
            while len(self._held) < _HELD_FRAMES:
                if not (frame := source.pop()):
                    return
                self._held.append(Frame(*frame))
                if self._awaits_first:
                    self._firsts, self._awaits_first = [*self._firsts[-_HELD_FRAMES:], self._held[-1]], False
            yield from self._settle_first()

    def finish(self) -> Iterator[None]:
        """Settles the frames still held. The last window is then the instance's, and is not yielded."""
        self._take_mark()
        while self._held:
            yield from self._settle_first()
        self._count(self._strays)
        self._instance.partial = self._partial

    def _take_mark(self) -> None:
        if self._instance.partial and self._held:
            self._before_gaps.append(self._held[-1])
        else:
            self._partial |= self._instance.partial
        self._instance.partial = False

    def _settle_first(self) -> Iterator[None]:
        first, window = self._held[0], self._instance.window
        if first.time_ns is not None and not self._belongs(first) and self._is_believed(first.time_ns):
            self._count_belonging()
            if self._instance.packets:
                self._instance.partial = self._partial
                yield
                self._partial = False
            start_ns = first.time_ns - first.time_ns % self._length_ns
            lap = window.lap + (start_ns < window.start_ns) if window else 0
            earliest_ns = start_ns - max(self._length_ns, _LATENESS_NS)
            follows_on = window and lap == window.lap and not any(first is one for one in self._firsts)
            idle_since_ns = window.end_ns if window and follows_on else None
            self._instance.advance(Window(start_ns, start_ns + self._length_ns, earliest_ns, lap, idle_since_ns))
        else:
            self._strays.append(self._held.pop(0))
        if self._instance.window or len(self._strays) > _HELD_FRAMES:
            self._count(self._strays)
        self._count_belonging()

    def _is_believed(self, time_ns: int) -> bool:
        window = self._instance.window
        followers = [frame.time_ns for frame in self._held[1:] if frame.time_ns is not None]
        if window and time_ns < window.start_ns:
            return len(followers) >= _HELD_FRAMES // 2 and max(followers) < window.earliest_ns
        if not window and len(self._strays) == _HELD_FRAMES:
            return True
        if window:  # Frames that are too old even to count as late say nothing about the time.
            followers = [later for later in followers if later >= window.earliest_ns]
        limit_ns = time_ns - time_ns % self._length_ns - min(_DISORDER_NS, self._length_ns // 2)
        return 2 * sum(later < limit_ns for later in followers) <= len(followers)

    def _belongs(self, frame: Frame) -> bool:
        window = self._instance.window
        return bool(window and (frame.time_ns is None or window.earliest_ns <= frame.time_ns < window.end_ns))

    def _count_belonging(self) -> None:
        belonging: list[Frame] = []
        waiting: list[Frame] = []
        for frame in self._held:
            follows_waiting = frame.time_ns is None and bool(waiting)
            (belonging if self._belongs(frame) and not follows_waiting else waiting).append(frame)
        self._held = waiting
        self._count(belonging)

    def _count(self, frames: list[Frame]) -> None:
        """Empties the list."""
        for frame in frames:
            self._batch.append(*frame)
            if any(frame is marked for marked in self._before_gaps):
                self._partial = True
                self._before_gaps = [marked for marked in self._before_gaps if marked is not frame]
        frames.clear()
        self._instance.count(self._batch, any_time=True)
