"""Puts items on an owner's shelf and takes them off, and knows how much room they leave."""

from collections.abc import Callable, Iterable
from contextlib import suppress

from monitor.history.catalogue import INDEX_NAME
from monitor.history.contents import Contents
from monitor.history.covering import Wanted, sources_of
from monitor.history.index import save_copy
from monitor.history.item_files import RULES_PREFIX, Written
from monitor.history.items import DAY, HOUR, Item, Node, disk_bytes
from monitor.history.shelves import FolderShelf
from monitor.history.sizes import Sizes

TEMPLATES_NAME, ALERTS_NAME = "templates.jsonl", "alerts.jsonl"

_FOLDER_BYTES = 12 << 10  # These are for the store's two folders, and for a collector's name for it.
_FEWEST_CHANGES_TO_SAVE = 200
_MOST_AWAITED = 256


class Shelving:
    def __init__(self, contents: Contents, sizes: Sizes) -> None:
        self.contents, self.sizes = contents, sizes
        self._unlisted_bytes = 0  # These files are being written or deleted.
        shelf = contents.shelf
        self._rules = {name: len(shelf.read(name)) for name in shelf.names() if name.startswith(RULES_PREFIX)}
        self._arriving_rules: list[str] = []
        self._saved_index_bytes = contents.index.size_bytes
        self._kept_bytes = {name: len(shelf.read(name)) for name in shelf.names() & {TEMPLATES_NAME, ALERTS_NAME}}
        self._drop_unused_rules(self._rules)
        self._awaited: dict[Node, int] = {}  # Each of these roll-ups is still to be made, with counters of this size.
        self._largest_day_bytes = self._largest_day()

    @property
    def used_bytes(self) -> int:
        """The index, the ledger and the kept files count twice, since a new copy is written before the old one goes."""
        with self.contents.lock:
            index, ledger = self.contents.index, self.contents.ledger
            copies = index.size_bytes, self._saved_index_bytes, ledger.size_bytes, ledger.size_bytes
            others = sum(map(disk_bytes, [*copies, *self._rules.values(), *2 * list(self._kept_bytes.values())]))
            return index.disk_bytes + self._unlisted_bytes + others + _FOLDER_BYTES

    @property
    def headroom_bytes(self) -> int:
        with self.contents.lock:
            return self.sizes.headroom_bytes(self.contents.index.router_count())

    @property
    def awaited_bytes(self) -> int:
        """The room that stays free beside the headroom, since roll-ups copy the counters of networks whole.

        Any stored day may have to be written again, for a late window or to be made smaller.
        """
        with self.contents.lock:
            days, hours = ([size for node, size in self._awaited.items() if node.level == at] for at in (DAY, HOUR))
        return min(max([self._largest_day_bytes, *days]) + 2 * max(hours, default=0), self.sizes.limit_bytes // 4)

    @property
    def rule_sizes(self) -> list[int]:
        return list(map(disk_bytes, self._rules.values()))

    def await_rollups(self, node: Node, added_bytes: int = 0) -> None:
        """Call it when the node gains that many bytes of counters, and with none once its roll-up is made."""
        with self.contents.lock:
            for above in (one for one in node.lineage if one.level >= HOUR):
                if added_bytes and above in self._awaited:
                    self._awaited[above] += added_bytes
                elif size_bytes := self._counters_to_roll_up(above):
                    self._awaited[above] = size_bytes
                else:
                    self._awaited.pop(above, None)
            self._awaited = dict(list(self._awaited.items())[-_MOST_AWAITED:])
            if node.level == DAY and not added_bytes:
                self._largest_day_bytes = self._largest_day()

    def _counters_to_roll_up(self, node: Node) -> int:
        index = self.contents.index
        if (rollup := index.one_at("rollup", node)) and not index.count_within("window", node, rollup.number):
            return 0
        return sum(item.counters_bytes for item, _ in sources_of(index, node, Wanted()))

    def _largest_day(self) -> int:
        return max((day.counters_bytes for day in self.contents.index.of_kind("rollup", DAY)), default=0)

    def needed_bytes(self, written: Written) -> int:
        rules = (data for name, data in written.rules.items() if name not in self._rules)
        return sum(disk_bytes(len(data)) for data in (written.data, *rules))

    def put(
        self, written: Written, leaving_bytes: int | None = None, on_listed: Callable[[], object] = lambda: None
    ) -> bool:
        """With `leaving_bytes`, it does nothing and says False unless that much of the limit would still be free."""
        with self.contents.lock:
            needed_bytes = self.needed_bytes(written)
            if leaving_bytes is not None and self.used_bytes + needed_bytes + leaving_bytes > self.sizes.limit_bytes:
                return False
            self._unlisted_bytes += needed_bytes
            self._arriving_rules += written.rules
        try:
            for name, data in written.rules.items():
                if not self._has(name, data):  # This also mends one that was damaged or removed.
                    self.contents.shelf.put(name, data)
                    self.contents.unruled.pop(name, None)
                self._rules = self._rules | {name: len(data)}
            self.contents.shelf.put(written.item.name, written.data)
            with self.contents.lock:
                is_listed = self.contents.index.named(written.item.name)
                replaced = [] if is_listed else self.contents.enter(written.item, written.routers)
                self._unlisted_bytes += sum(disk_bytes(item.size_bytes) for item in replaced)
                on_listed()
        finally:
            with self.contents.lock:
                self._unlisted_bytes -= needed_bytes
                for name in written.rules:
                    self._arriving_rules.remove(name)
        self._delete(replaced)
        return True

    def drop(self, items: Iterable[Item]) -> None:
        """They leave the index together, so that no reader in this process finds only some of them."""
        with self.contents.lock:
            dropped = [item for item in items if self.contents.index.named(item.name)]
            for item in dropped:
                self.contents.index.remove(item)
                self._unlisted_bytes += disk_bytes(item.size_bytes)
        self._delete(dropped)

    def keep_file(self, name: str, data: bytes) -> None:
        with self.contents.lock:
            self._kept_bytes[name] = max(self._kept_bytes.get(name, 0), len(data))
        self.contents.shelf.put(name, data)
        self._kept_bytes[name] = len(data)

    def save_index(self, *, now: bool = False) -> None:
        """It is saved the more seldom the larger it is, so that this stays a small share of what is written."""
        shelf, index = self.contents.shelf, self.contents.index
        with self.contents.lock:
            is_due = index.changes >= (1 if now else max(_FEWEST_CHANGES_TO_SAVE, index.count // 10))
            if is_due and isinstance(shelf, FolderShelf):
                copy, size_bytes = index.copy(), index.size_bytes
        if is_due and isinstance(shelf, FolderShelf):
            save_copy(copy, shelf.path_of(INDEX_NAME))
            self._saved_index_bytes = size_bytes
        self.contents.ledger.save()

    def _has(self, name: str, data: bytes) -> bool:
        try:
            return self.contents.shelf.read(name) == data
        except OSError:
            return False

    def _delete(self, items: list[Item]) -> None:
        """One that the disk will not delete goes on counting, until the next start tries again."""
        for item in items:
            with suppress(OSError):
                self.contents.shelf.delete(item.name)
                with self.contents.lock:
                    self._unlisted_bytes -= disk_bytes(item.size_bytes)
        self._drop_unused_rules({name for item in items for name in item.notes.get("rules", ())})

    def _drop_unused_rules(self, names: Iterable[str]) -> None:
        with self.contents.lock:
            for name in names:
                if name not in self._arriving_rules and not self.contents.index.mentions(name):
                    with suppress(OSError):
                        self.contents.shelf.delete(name)
                        self._rules = {other: size for other, size in self._rules.items() if other != name}
