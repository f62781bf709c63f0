"""What the keys have set, and how each changes it."""

from typing import NamedTuple

from monitor.questions.rows import Row
from monitor.text.keys import parse_key

KEYS = ("flow", "src", "dst", "service", "dst/24", "src/24")

_ROWS = 50
_HIGHLIGHT_ROWS = 1


class Asked(NamedTuple):
    """The question that the picture answers."""

    key: str = "flow"
    where: str | None = None
    by: str | None = None  # With None, it is what the source ranks.

    @property
    def fields(self) -> tuple[str, ...]:
        return tuple(parse_key(self.key).fields)

    @property
    def ranked(self) -> str | None:
        """A choice of peers waits for a view that has them."""
        return "bytes" if self.by == "peers" and not parse_key(self.key).has_peers else self.by

    @property
    def parameters(self) -> dict[str, list[str]]:
        """Those of /api/now."""
        given = {"key": self.key, "where": self.where, "by": self.ranked, "top": _ROWS, "highlights": _HIGHLIGHT_ROWS}
        return {name: [str(value)] for name, value in given.items() if value}

    def next_ranking(self, shown: str) -> str:
        rankings = ["bytes", "packets", *["peers"] * parse_key(self.key).has_peers]
        return rankings[(rankings.index(shown) + 1) % len(rankings)] if shown in rankings else rankings[0]


class Choices(NamedTuple):
    asked: Asked
    keys: tuple[str, ...] = KEYS  # These are the views.
    selected: str | None = None  # This is the name of a row, so the selection stays on it when the order changes.
    before: "Choices | None" = None  # This is the way back.
    paused: bool = False

    def with_view(self, step: int) -> "Choices":
        key = self.keys[(self.keys.index(self.asked.key) + step) % len(self.keys)]
        return self._replace(asked=self.asked._replace(key=key), selected=None)

    def with_selection(self, step: int, names: list[str]) -> "Choices":
        place = names.index(self.selected) + step if self.selected in names else 0
        return self._replace(selected=names[min(max(place, 0), len(names) - 1)] if names else None)

    def within(self, where: str | None) -> "Choices":
        if where == self.asked.where:
            return self
        return self._replace(asked=self.asked._replace(where=where), selected=None, before=self)

    def drilled_into(self, row: Row) -> "Choices":
        """A prefix opens into its hosts, and any other row into its flows."""
        end, is_prefix, _ = self.asked.key.partition("/")
        where = self.asked.where
        if not f" and {where}".endswith(f" and {row['where']}"):
            # `and` and `or` bind alike and from the left, so this needs no brackets.
            where = " and ".join(filter(None, [where, row["where"]]))
        asked = self.asked._replace(key=end if is_prefix and end in self.keys else "flow", where=where)
        return self if asked == self.asked else self._replace(asked=asked, selected=None, before=self)

    def back(self) -> "Choices":
        """From a slice that it was started with, the way back leads to all the traffic."""
        earlier = self.before or self._replace(asked=self.asked._replace(where=None), selected=None)
        return earlier._replace(paused=self.paused)
