"""Drives instances through captures: one or two passes, whole or in windows, together or by interface."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace

from monitor._core.frames import FrameSource
from monitor._core.selection import InterfaceSlice
from monitor.counting.instance import Instance
from monitor.counting.settings import Settings, divided
from monitor.counting.windows import WindowCutter
from monitor.errors import Notify
from monitor.sources.inputs import Inputs

Progress = Callable[[int, int | None], object]


@dataclass
class Replay:
    """`instances` has one under None for all frames, or one for each interface's id.

    Whatever stops the reading marks the open windows partial, and so does damage, which is in `inputs.damage`.
    """

    instances: Mapping[int | None, Instance]
    inputs: Inputs
    select: Callable[[FrameSource], FrameSource]
    two_pass: bool = False
    progress: Progress | None = None
    lock: AbstractContextManager[object] = field(default_factory=nullcontext)

    def __post_init__(self) -> None:
        if self.two_pass and not self.inputs.repeatable:
            raise ValueError("two passes need files, not a pipe")

    def count(self) -> None:
        try:
            for instance, source in self._last_pass():
                with self.lock:
                    instance.count(source)
        except BaseException:
            self._mark_partial()
            raise

    def windows(self, length_ns: int) -> Iterator[Instance]:
        """Yields an instance whenever it holds a finished window, also after an error, which it then raises."""
        cutters = {instance: WindowCutter(instance, length_ns) for instance in self.instances.values()}
        stopped = None
        try:
            for instance, source in self._last_pass():
                yield from (instance for _ in cutters[instance].feed(source))
        except (Exception, KeyboardInterrupt) as error:
            self._mark_partial()
            stopped = error
        for instance, cutter in cutters.items():
            yield from (instance for _ in cutter.finish())
            if instance.packets:
                yield instance
        if stopped:
            raise stopped

    def results(self, window_ns: int | None) -> Iterator[Instance]:
        """Each finished window, or the whole input, and at least one. Then it raises what cut the reading short."""
        given = False
        try:
            if window_ns:
                for instance in self.windows(window_ns):
                    given = True
                    yield instance
            else:
                self.count()
        except (Exception, KeyboardInterrupt) as error:
            if not given and (
                isinstance(error, KeyboardInterrupt) or any(one.packets for one in self.instances.values())
            ):
                yield from self.instances.values()
            raise
        if not given:
            yield from self.instances.values()
        self.inputs.raise_damage()

    def _mark_partial(self) -> None:
        for instance in self.instances.values():
            instance.partial = True

    def _last_pass(self) -> Iterator[tuple[Instance, FrameSource]]:
        if self.two_pass:
            with self.lock:
                for source in self._sources(0):
                    for instance, share in self._shares(source):
                        instance.count(share)
                for instance in self.instances.values():
                    instance.advance(None)
        damages_seen = 0
        for source in self._sources(self.two_pass):
            if len(self.inputs.damage) > damages_seen:
                damages_seen = len(self.inputs.damage)
                self._mark_partial()
            yield from self._shares(source)
        if len(self.inputs.damage) > damages_seen:
            self._mark_partial()

    def _sources(self, passes_done: int) -> Iterator[FrameSource]:
        size_bytes, progress = self.inputs.total_bytes or 0, self.progress
        total_bytes = size_bytes * (1 + self.two_pass) or None
        return self.inputs.sources(progress and (lambda done: progress(passes_done * size_bytes + done, total_bytes)))

    def _shares(self, source: FrameSource) -> Iterator[tuple[Instance, FrameSource]]:
        source = self.select(source)
        if None in self.instances:
            yield self.instances[None], source
            return
        share = InterfaceSlice()
        while (interface := share.take_next(source)) is not None:
            if interface not in self.instances:
                raise OSError(None, "a new interface appeared in it while it was read", "the capture")
            yield self.instances[interface], share


def make_instances(
    settings: Settings, interfaces: dict[int, str], workers: int, notify: Notify
) -> dict[int | None, Instance]:
    """One for each interface, sharing the budget and the workers; without interfaces, one for all frames."""
    if not interfaces:
        return {None: Instance(settings, notify, workers)}
    share = divided(settings, len(interfaces))
    by_name = sorted(interfaces.items(), key=lambda pair: pair[1])
    threads = 1 + -(-(workers - 1) // len(interfaces))  # the reading thread is everyone's
    return {
        identity: Instance(replace(share, router=f"{share.router}/{name}"), notify, threads)
        for identity, name in by_name
    }
