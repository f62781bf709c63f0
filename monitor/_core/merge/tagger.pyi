from typing import final

from .geo_lookup import GeoLookup

MOST_TAGS: int

@final
class Tagger:
    def __new__(cls, by_network: bool, as_numbers: GeoLookup | None, countries: GeoLookup | None) -> Tagger: ...
    @property
    def failure(self) -> BaseException | None: ...
    def owner_of(self, tag: int) -> tuple[int, int, int]: ...
