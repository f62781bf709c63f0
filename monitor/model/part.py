"""What one instance counted in one window, detached from the engine. A report is a list of these.

Each dataclass here needs a docstring. Without one, Python builds it from the signature, which slows down every start.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal, NamedTuple

from monitor._core.merge.unlisted import highest_after, highest_without_cell
from monitor.model.exports import Exported, Sampling
from monitor.model.flows import KEY_BYTES
from monitor.model.keys import FLOW, ViewKey
from monitor.model.residents import Resident, first_cells, read_residents
from monitor.model.rules import ClassSet

if TYPE_CHECKING:
    from monitor.model.networks import NetworkCounts

Quantity = Literal["bytes", "packets"]
ByteLayer = Literal["frame", "ip"]
Times = tuple[int, int]

REPORT_MAGIC = b"FLOWTREP"  # A file of parts starts with this.


class Blob:
    """A part's bulk data. A subclass leaves it on disk, so that thousands of parts fit in little memory."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self.size = len(data)

    def read(self) -> bytes:
        return self._data

    def pieces(self) -> Iterator[bytes]:
        """The same data, cut only between its items. A subclass need not have all of it in memory at once."""
        yield self.read()

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Blob) and self.size == other.size and self.read() == other.read())

    def __hash__(self) -> int:
        return self.size


class Inferred(NamedTuple):
    """The packets that buffers merged by offload were counted as."""

    packets: int
    doubt_packets: int  # The true packets may be more or fewer by this many, and their bytes by the next.
    doubt_bytes: int
    class_names: frozenset[str]  # Each buffer was of one of these classes, and of one of the protocols.
    protocols: frozenset[int]


class Run(NamedTuple):
    """Some packets, with no long silence between the first and the last."""

    first_ns: int
    last_ns: int
    packets: int


@dataclass(frozen=True)
class ClassPart:
    """A class's exact totals, and what the audit measured of it."""

    packets: int
    bytes: int
    flows: int
    accuracy: float | None
    columns: int
    reserved: bool

    @property
    def has_traffic(self) -> bool:
        """Some firewalls export bytes without packets."""
        return bool(self.packets or self.bytes)


@dataclass(frozen=True)
class TablePart:
    """The class table: a Count-Min sketch of all flows, in which each class has a range of columns."""

    depth: int
    shared: bool  # If this is set, all classes use all columns instead.
    counters: Blob


@dataclass(frozen=True)
class ViewPart:
    """One view's top-K sketch: its residents, and the count part, which holds all the weight that is in no cell.

    A compact view has only its strongest residents, and no count part. Nor has a folded view, whose part's sample
    stands in for that.
    """

    key: str
    class_name: str | None
    noise_floor: int  # This is the mean strategy count that a new key had to beat, in the buckets that overflowed.
    overflowed: bool  # Some key was refused a cell, or was evicted from one.
    kept: int | None  # A compact view can list this many rows. It holds one more, if there is one, to show the cut.
    residents: Blob  # These are stored cells, which `read_residents` decodes.
    counters: Blob | None  # This is the count part.
    shift: int  # The counters are in units of 2**shift.
    left_out_at_most: int  # Without a count part, no key that has no stored cell is larger than this. Else it is 0.

    def read_residents(self) -> Iterator[Resident]:
        """Yields the strongest first, which are those with the largest strategy counts."""
        return read_residents(self.residents.read(), KEY_BYTES)

    @property
    def was_cut(self) -> bool:
        """Whether it is compact, and had more rows than it can list."""
        if self.kept is None:
            return False
        return len(first_cells(self.residents.read(), KEY_BYTES, self.kept)) < self.residents.size

    def highest_without_cell(self) -> int:
        """The upper bound on all keys that are not among the residents."""
        return highest_without_cell(self.counters.read(), self.shift) if self.counters else self.left_out_at_most

    def highest_after(self, count: int) -> int:
        """The upper bound on every key that is not among the `count` strongest residents."""
        cells = self.residents.read()
        return max(highest_after(cells, min(count, len(cells)), self.noise_floor), self.highest_without_cell())

    def compact(self, keep: int) -> "ViewPart":
        keep = keep if self.kept is None else min(keep, self.kept)
        cells = first_cells(self.residents.read(), KEY_BYTES, keep + 1)
        left_out = self.highest_after(keep + 1)
        return replace(self, kept=keep, residents=Blob(cells), counters=None, shift=0, left_out_at_most=left_out)


@dataclass(frozen=True)
class SamplePart:
    """What answers questions that no view was declared for. docs/accuracy.md explains both samples."""

    cells: Blob | None  # These are all the stored cells of the flow view, in any order, if there is such a view.
    entries: Blob  # This is the flow sample, of the traffic that is in none of those cells, or a fold's entries.
    thresholds: tuple[int, ...]  # There is one for each class. Where it is 0, the class's traffic is all there.
    pairs: Blob  # This is the pair sample.
    pair_limit: int  # It has the pairs whose rank is below this, out of 2**32.


@dataclass(frozen=True)
class Fold:
    """What a part that was folded from others knows of them."""

    windows: int  # This counts the parts that were first counted, however often they have been folded since.
    covered: tuple[Times, ...]  # These are their times, joined and in order. Each leaves out its end.


def flow_view(views: Iterable[ViewPart]) -> ViewPart | None:
    """The view of all whole flows, whose cells go with the sample."""
    return next((view for view in views if view.class_name is None and ViewKey.parse(view.key) == FLOW), None)


@dataclass(frozen=True)
class Part:
    """One router's, window's and worker's counts. docs/formats.md says what the fields mean.

    A field is stored only if a schema in `monitor.formats` names it. Give a new one a default, for older files.
    """

    router: str
    start_ns: int | None
    end_ns: int | None
    # A replayed capture may fill only some of a window, so these two give the times of its first and last packet.
    first_ns: int | None
    last_ns: int | None
    window_ns: int | None
    lap: int  # The packets' times had jumped back this often before the window.
    packets: int
    bytes: int
    late_packets: int
    dropped_packets: int
    gap_ns: int
    partial: bool
    budget_bytes: int
    used_bytes: int
    by: Quantity
    byte_layer: ByteLayer
    seed: int
    rules: ClassSet
    classes: tuple[ClassPart, ...]
    table: TablePart | None  # A compact part has none, nor has a fold.
    views: tuple[ViewPart, ...]
    sample: SamplePart | None = None  # A compact part has none, nor one of format version 1 or of a tiny budget.
    fold: Fold | None = None  # A fold may have neither views nor a sample, and then holds only totals.
    duplicate_packets: int = 0  # These were left out as copies, and are in no other figure.
    inferred: Inferred | None = None
    runs: tuple[Run, ...] = ()  # Only a part without windows has these, and only if its packets are in several.
    exported: Exported | None = None  # Only an exporter's part has this.
    sampling: Sampling | None = None
    networks: "tuple[NetworkCounts, ...]" = ()  # Only a fold across very many changes of the list has more than one.

    @property
    def span_ns(self) -> tuple[int, int] | None:
        """The times of the first and the last packet, where they are known. Without windows, they are start and end."""
        if self.start_ns is None or self.end_ns is None:
            return None
        if not self.window_ns:
            return self.start_ns, self.end_ns
        if (
            self.first_ns is None
            or self.last_ns is None
            or not self.start_ns <= self.first_ns <= self.last_ns <= self.end_ns
        ):
            return None
        return self.first_ns, self.last_ns

    @property
    def edges_ns(self) -> Times | None:
        """Its time, leaving out the end. A part without windows ends at its last packet, which is still its own."""
        if self.start_ns is None or self.end_ns is None:
            return None
        return self.start_ns, self.end_ns + (not self.window_ns or self.start_ns == self.end_ns)

    @property
    def table_widths(self) -> list[int]:
        """The class table's column ranges: one for each class, or one for all where they share it."""
        return [one.columns for one in self.classes[: 1 if self.table and self.table.shared else None]]

    @property
    def blobs(self) -> list[Blob]:
        found = [blob for view in self.views for blob in (view.residents, view.counters) if blob]
        found += [self.table.counters] if self.table else []
        found += [counts.data for counts in self.networks]
        return [*found, self.sample.entries, self.sample.pairs] if self.sample else found

    def with_blobs(self, move: Callable[[Blob], Blob]) -> "Part":
        """The same part, with its bulk data wherever `move` puts it."""
        table = self.table and replace(self.table, counters=move(self.table.counters))
        views = tuple(
            replace(view, residents=move(view.residents), counters=view.counters and move(view.counters))
            for view in self.views
        )
        sample = self.sample
        if sample:
            cells = own.residents if sample.cells and (own := flow_view(views)) else None
            sample = replace(sample, cells=cells, entries=move(sample.entries), pairs=move(sample.pairs))
        networks = tuple(replace(counts, data=move(counts.data)) for counts in self.networks)
        return replace(self, table=table, views=views, sample=sample, networks=networks)

    def compact(self, keep: int) -> "Part":
        return replace(self, table=None, views=tuple(view.compact(keep) for view in self.views), sample=None)
