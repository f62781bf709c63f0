from typing import final

from .matcher import Matcher
from .tagger import Tagger

ENDS: tuple[str, ...]

@final
class Grouping:
    def __new__(
        cls,
        ipv4_mask: bytes,
        ipv6_mask: bytes,
        port_ranks: bytes | None = None,
        by_class: bool = False,
        by_router: bool = False,
        ends: str = "as sent",
        anchor: Matcher | None = None,
        as_view: bool = False,
        taggers: tuple[Tagger | None, Tagger | None] = ...,
        needs_tag: bool = False,
    ) -> Grouping: ...
    @property
    def by_class(self) -> bool: ...
