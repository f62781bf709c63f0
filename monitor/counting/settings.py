"""Everything that decides how an instance counts."""

from dataclasses import dataclass
from typing import Literal, get_args

from monitor.classes.builtin import BUILT_IN
from monitor.classes.rules import ClassSet
from monitor.keys import ViewKey
from monitor.reports.part import ByteLayer, Quantity
from monitor.text.classes import check_name

Columns = Literal["fair", "shared"]
Update = Literal["plain", "conservative"]

MOST_KEYS = 32


@dataclass(frozen=True)
class Settings:
    budget_bytes: int = 1 << 20
    by: Quantity = "bytes"
    keys: tuple[str, ...] = ("flow",)
    per_class: bool = False
    byte_layer: ByteLayer = "frame"
    decap: bool = False
    classes: ClassSet = BUILT_IN
    columns: Columns = "fair"
    update: Update = "conservative"
    reserve: float = 0.25
    router: str = "local"
    seed: int = 0

    def __post_init__(self) -> None:
        for name, kind in (("by", Quantity), ("byte_layer", ByteLayer), ("columns", Columns), ("update", Update)):
            if getattr(self, name) not in get_args(kind):
                raise ValueError(f"{name} is {' or '.join(map(repr, get_args(kind)))}, not {getattr(self, name)!r}")
        if not 0 <= self.reserve < 1:
            raise ValueError(f"the reserve is an accuracy from 0 to below 1, not {self.reserve}")
        if not 1 <= len(self.views) <= MOST_KEYS:
            raise ValueError(f"give from 1 to {MOST_KEYS} keys")
        check_name(self.router, "router")

    @property
    def views(self) -> dict[ViewKey, str]:
        """The distinct keys, each with the name it was first given by."""
        views: dict[ViewKey, str] = {}
        for text in self.keys:
            views.setdefault(ViewKey.parse(text), "".join(text.lower().split()))
        return views
