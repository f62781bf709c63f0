"""The last few seconds of a counting loop, whatever the length of its windows.

Each of its instances gets an echo: a small instance that counts the same batches again, in ticks of half a second. The
last ticks are ordinary parts, so they answer any question. Echoes exist only while somebody asks, and are outside the
budget, so that no report is less accurate for the sake of a page that may never be opened.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import replace

from monitor.counting.instance import Instance, Window
from monitor.counting.settings import Settings
from monitor.model.part import Part

TICK_NS = 5 * 10**8
TICKS = 6
MOST_ECHOES = 64

_ALL_ECHOES_BYTES, _LEAST_ECHO_BYTES = 256 << 10, 16 << 10
_CLOCK_STEP_NS = 2 * 10**9  # A smaller step back is taken for packets that came late.


class Glances:
    """One thread at a time may use it."""

    def __init__(self, now_ns: int, sharers: int, completed: Callable[[Part], Part | None]) -> None:
        """All loops have `sharers` instances. `completed` adds to a tick's part what the input knows, or drops it."""
        self.ticks: deque[tuple[int, list[Part]]] = deque(maxlen=TICKS + 2)  # Loops can be two ticks apart.
        self.is_whole = True  # It is not once an instance has had to go without an echo.
        self._echo_bytes, self._completed = max(_ALL_ECHOES_BYTES // sharers, _LEAST_ECHO_BYTES), completed
        self._echoes: dict[str, Instance] = {}
        self._begin(now_ns)

    @property
    def tick_end_ns(self) -> int:
        return self._tick.end_ns

    def attach(self, instance: Instance) -> None:
        """An instance that takes the place of another of its router goes on with the same echo."""
        router = instance.settings.router
        if router not in self._echoes and len(self._echoes) < MOST_ECHOES:
            self._echoes[router] = instance.new_echo(_of_echo(instance.settings, self._echo_bytes))
            self._echoes[router].advance(self._tick, replans=False)
        self.is_whole &= router in self._echoes
        instance.echo_to(self._echoes.get(router), self.reach)

    def reach(self, time_ns: int) -> None:
        """Call it once all packets until that time have been counted."""
        if not -_CLOCK_STEP_NS < time_ns - self._tick.start_ns < TICKS * TICK_NS:
            self._begin(time_ns)
        while time_ns >= self._tick.end_ns:
            parts = (replace(echo.part(), first_ns=None, last_ns=None) for echo in self._echoes.values())
            completed = list(filter(None, map(self._completed, parts)))
            if self._tick.start_ns >= self._whole_from_ns:
                self.ticks.append((self._tick.end_ns, completed))
            self._open(self._tick.end_ns)

    def _begin(self, time_ns: int) -> None:
        """The first tick lacks its start, so it is not kept."""
        self.ticks.clear()
        self._open(time_ns - time_ns % TICK_NS)
        self._whole_from_ns = self._tick.end_ns

    def _open(self, start_ns: int) -> None:
        self._tick = Window(start_ns, start_ns + TICK_NS, 0)
        for echo in self._echoes.values():
            echo.advance(self._tick, replans=False)


def _of_echo(settings: Settings, size_bytes: int) -> Settings:
    """It has only the view of flows and the samples, and is larger than asked if its classes need that."""
    plain = Settings(by=settings.by, byte_layer=settings.byte_layer, classes=settings.classes, columns="shared")
    plain = replace(plain, router=settings.router, seed=settings.seed, worker=settings.worker)
    while True:
        try:
            if (echo := replace(plain, budget_bytes=size_bytes)).plan().samples:
                return echo
        except ValueError:
            pass
        size_bytes *= 2
