"""Chooses the items that together hold each window of some time exactly once.

It walks down from the days. A roll-up is taken if it fits the range and the steps, or if what was within it is no
longer all there, which their counts of windows show. Windows that came after a roll-up was made are taken beside it.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Literal, NamedTuple

from monitor.history.index import Index
from monitor.history.items import DAY, END_OF_TIME_NS, HOUR, LEVEL_NS, MINUTE, SEVERAL, TOTALS_STEP_NS, Item, Node

# With "either", flows are wanted wherever they are kept in steps as fine as the totals'.
Needs = Literal["flows", "totals", "either"]

# The finest items are the most accurate, so they are read wherever they are as few and as small as this.
_FEW_ITEMS, _FEW_BYTES = 256, 8 << 20
_QUICK_BYTES = 8 << 20  # This much answers in under half a second, so a rough answer would gain little.


class Wanted(NamedTuple):
    from_ns: int = 0
    to_ns: int = END_OF_TIME_NS
    routers: frozenset[str] | None = None  # With None, it wants all.
    step_of: Callable[[int], int] | None = None  # It gives the start of the step that holds a time.
    needs: Needs = "flows"
    finest: bool = False
    may_be_rough: bool = False

    def meets(self, start_ns: int, end_ns: int) -> bool:
        return self.from_ns < end_ns and start_ns < self.to_ns

    def has(self, router: str) -> bool:
        return self.routers is None or router in self.routers


class Choice(NamedTuple):
    item: Item
    routers: frozenset[str] | None  # Only these routers' parts of it count.


def cover(index: Index, wanted: Wanted) -> list[Choice]:
    if not wanted.finest:
        few, size_bytes = [], 0
        for choice in _Walk(index, wanted, goes_deep=True).all_days():
            few.append(choice)
            size_bytes += choice.item.size_bytes
            if len(few) > _FEW_ITEMS or size_bytes > _FEW_BYTES:
                break
        else:
            return few
    chosen = list(_Walk(index, wanted).all_days())
    is_slow = wanted.may_be_rough and sum(item.size_bytes for item, _ in chosen) > _QUICK_BYTES
    # A preview has the very totals of its roll-up.
    return [_previewed(index, choice) for choice in chosen] if is_slow or wanted.needs == "totals" else chosen


def _previewed(index: Index, choice: Choice) -> Choice:
    """A preview stands in for a fold of the same windows."""
    preview = index.one_at("preview", choice.item.node) if choice.item.kind in ("rollup", "own") else None
    is_alike = preview and preview.number == choice.item.number
    return Choice(preview, choice.routers) if preview and is_alike else choice


def sources_of(index: Index, node: Node, wanted: Wanted) -> list[Choice]:
    """What a new item of this node is made from: those within it if they are all there, or else the old one."""
    return list(_Walk(index, wanted).visit(node, looks_within=True))


def is_whole_within(index: Index, rollup: Item) -> bool:
    """Whether all of a roll-up's windows are still there without it."""
    return windows_within(index, rollup.node) >= _windows_of(index, rollup.node)


def _windows_of(index: Index, node: Node) -> int:
    if rollup := index.one_at("rollup", node):
        return rollup.windows + index.count_within("window", node, rollup.number)
    return windows_within(index, node)


def windows_within(index: Index, node: Node) -> int:
    if node.level == MINUTE:
        return index.count_within("window", node)
    children = index.nodes(node.level - 1, node.slot_ns, node.end_ns)
    return len(index.at("window", node)) + sum(_windows_of(index, child) for child in children)


class _Walk:
    def __init__(self, index: Index, wanted: Wanted, *, goes_deep: bool = False) -> None:
        """With `goes_deep` it takes the finest items, though coarser ones would do."""
        self._index, self._wanted, self._goes_deep = index, wanted, goes_deep or wanted.finest
        self._since_ns = max(wanted.from_ns - index.longest_overhang_ns(), 0)

    def all_days(self) -> Iterator[Choice]:
        for day in self._index.nodes(DAY, self._since_ns, self._wanted.to_ns):
            yield from self.visit(day)
        yield from self._windows(self._index.of_kind("checkpoint"))

    def visit(self, node: Node, *, looks_within: bool = False) -> Iterable[Choice]:
        if not (rollup := self._index.one_at("rollup", node)):
            return self._within(node)
        if not looks_within and not self._goes_deep and self._fits(rollup) and not self._is_better_within(rollup):
            return self._taken(rollup)
        has_enough = self._wanted.needs == "flows" or (self._fits(rollup) and not looks_within)
        totals = None if has_enough else self._index.one_at("totals", node)
        if totals and not looks_within and self._wanted.needs == "totals" and self._is_fine_enough(totals):
            return self._with_later(totals, self._wanted.routers)
        if not is_whole_within(self._index, rollup):
            return self._with_later(totals, self._wanted.routers) if totals else self._taken(rollup)
        if not totals:
            return self._within(node)
        finer = list(self._within(node))
        is_enough = all(item.is_window or item.kind == "totals" or self._is_one_step(item) for item, _ in finer)
        return finer if is_enough else self._with_later(totals, self._wanted.routers)

    def _within(self, node: Node) -> Iterator[Choice]:
        yield from self._windows(self._index.at("window", node))
        since_ns, until_ns = max(node.slot_ns, self._since_ns), min(node.end_ns, self._wanted.to_ns)
        for child in self._index.nodes(node.level - 1, since_ns, until_ns) if node.level > MINUTE else ():
            yield from self.visit(child)

    def _fits(self, rollup: Item) -> bool:
        wanted = self._wanted
        is_inside = wanted.from_ns <= rollup.start_ns and rollup.end_ns <= wanted.to_ns
        last_ns = min(rollup.end_ns, rollup.node.end_ns) - 1
        is_one_step = not wanted.step_of or wanted.step_of(rollup.start_ns) == wanted.step_of(last_ns)
        return not wanted.finest and is_inside and is_one_step

    def _is_one_step(self, rollup: Item) -> bool:
        """Whether totals could show its time no more finely than was asked."""
        return rollup.level == MINUTE or self._fits(rollup)

    def _is_fine_enough(self, totals: Item) -> bool:
        wanted, step_ns = self._wanted, TOTALS_STEP_NS[totals.level]
        if self._goes_deep:
            return False
        edges = [edge for edge in (wanted.from_ns, wanted.to_ns) if totals.start_ns < edge < totals.end_ns]
        if wanted.step_of:
            edges += map(wanted.step_of, range(totals.slot_ns, totals.slot_ns + LEVEL_NS[HOUR], LEVEL_NS[MINUTE]))
        return not any(edge % step_ns for edge in edges) or totals.level == HOUR

    def _is_better_within(self, rollup: Item) -> bool:
        """A router with one window in a node has no fold of its own, since the window is better than any."""
        if self._wanted.routers is None or rollup.router != SEVERAL:
            return False
        without = self._wanted.routers - {own.router for own in self._index.at("own", rollup.node)}
        return any(window.router in without for window in self._index.at("window", rollup.node))

    def _taken(self, rollup: Item) -> Iterator[Choice]:
        routers = self._wanted.routers
        if routers is not None and rollup.router == SEVERAL:
            for own in self._index.at("own", rollup.node):
                if own.router in routers:
                    routers -= {own.router}
                    yield from self._with_later(own, frozenset([own.router]))
        if routers is None or routers:
            yield from self._with_later(rollup, routers)

    def _with_later(self, item: Item, routers: frozenset[str] | None) -> Iterator[Choice]:
        if self._wanted.meets(*item.edges) and (routers is None or item.router in (SEVERAL, *routers)):
            yield Choice(item, routers)
        later = self._index.within("window", item.node, item.number)
        yield from self._windows(window for window in later if routers is None or window.router in routers)

    def _windows(self, windows: Iterable[Item]) -> Iterator[Choice]:
        wanted = self._wanted
        return (Choice(window, None) for window in windows if wanted.meets(*window.edges) and wanted.has(window.router))
