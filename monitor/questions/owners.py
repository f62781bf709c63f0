"""Whose an address is: its network, its AS and its country. All are worked out when a question is asked."""

from array import array
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from monitor.errors import MergeError, Notify
from monitor.model.keys import ADDRESS_FIELDS, Key
from monitor.model.part import Part
from monitor.model.slices import Owned, Range, Slice, Test, Within, any_of, rewritten, tests_in
from monitor.questions.rows import Row
from monitor.text.addresses import parse_net

if TYPE_CHECKING:
    from monitor._core.merge.geo_lookup import GeoLookup
    from monitor._core.merge.tagger import Tagger
    from monitor._core.networks.address_map import AddressMap
    from monitor.inputs.geoip import Database, Geography, GeoKind
    from monitor.model.networks import Networks

_LISTS_TO_NAME_FROM = 16
_MOST_NAMES = (1 << 22) - 1


class Naming(NamedTuple):
    """What the one who asks adds to the reports: `--networks` and `--geoip`."""

    networks: "Networks | None" = None
    databases: "tuple[Database, ...]" = ()
    replaces: bool = True  # If not, its networks serve only the reports that have no list of their own.

    @classmethod
    def from_flags(cls, networks: Sequence[str], geoip: Sequence[str], notify: Notify) -> "Naming":
        """Raises InputError for a file that is wrong."""
        naming = cls()
        if networks:
            from monitor.text.networks import load_networks

            naming = naming._replace(networks=load_networks(networks, notify))
        if geoip:
            from monitor.inputs.geoip import Database

            naming = naming._replace(databases=tuple(map(Database, geoip)))
        return naming


NO_NAMING = Naming()


class Owners:
    """It serves one question. The time of each part is named by that part's own list, unless another replaces it."""

    def __init__(self, parts: Sequence[Part], naming: Naming) -> None:
        self._parts, self._naming = parts, naming
        self._maps: dict[Networks, AddressMap] = {}
        self._numbers: dict[Networks, array[int]] = {}
        self._number_of: dict[str, int] = {}  # Networks are numbered anew for the question, since lists may differ.
        self._names: list[str | None] = [None]
        self._taggers: dict[tuple[str, ...], Tagger] = {}

    @cached_property
    def _whole_lists(self) -> "dict[Networks, Networks]":
        lists = (counts.networks for part in self._parts for counts in part.networks)
        return {one: one for one in (*lists, self._naming.networks) if one and one.addresses}

    def list_of(self, part: Part) -> "Networks | None":
        """The list that names the part's addresses."""
        given = self._naming.networks
        if (given and self._naming.replaces) or not part.networks:
            return given
        return self._whole_lists.get(part.networks[0].networks) if len(part.networks) == 1 else None

    def has_counters(self, part: Part) -> bool:
        """Whether the part counted the very networks that the question is about."""
        given = self._naming.networks if self._naming.replaces else None
        return bool(part.networks) and all(given in (None, counts.networks) for counts in part.networks)

    def known_names(self) -> set[str]:
        lists = {counts.networks for part in self._parts if self.has_counters(part) for counts in part.networks}
        return {name for one in {*lists, *map(self.list_of, self._parts)} if one for name in one.names}

    def address_map(self, networks: "Networks") -> "AddressMap":
        if networks not in self._maps:
            self._maps[networks] = networks.address_map()
        return self._maps[networks]

    def numbers(self, networks: "Networks") -> "array[int]":
        """The question's number for each of the list's own, which is 0 for no network."""
        if networks not in self._numbers:
            for name in networks.names:
                if self._number_of.setdefault(name, len(self._names)) == len(self._names):
                    self._names.append(name)
            if len(self._names) > _MOST_NAMES:
                raise MergeError(f"one question can be about at most {_MOST_NAMES:,} networks")
            self._numbers[networks] = array("I", [0, *map(self._number_of.__getitem__, networks.names)])
        return self._numbers[networks]

    def by_addresses(self, tree: Slice, networks: "Networks") -> Slice:
        """The slice, with the addresses of each network in the place of its name."""

        def rewrite(test: Test) -> Slice:
            if not (isinstance(test, Owned) and test.kind == "network"):
                return test
            numbers, addresses = own_numbers(networks, test.owners), self.address_map(networks)
            ipv4, ipv6 = addresses.ranges_of(numbers, False), addresses.ranges_of(numbers, True)
            is_source = test.end == "src"
            tests = Within("src4" if is_source else "dst4", ipv4), Within("src6" if is_source else "dst6", ipv6)
            return any_of(one for one in tests if one.ranges)

        return rewritten(tree, rewrite)

    @cached_property
    def _geography(self) -> "Geography":
        from monitor.inputs.geoip import Geography

        return Geography(self._naming.databases)

    def lookup(self, kind: "GeoKind") -> "GeoLookup":
        return self._geography.lookup(kind)

    def ranges_of(self, test: Owned) -> list[Range]:
        """The values that the look-up of an AS or a country gives where the test holds."""
        from monitor.inputs.geoip import country_number

        values = sorted(country_number(one) if isinstance(one, str) else one for one in test.owners)
        return [(value, value) for value in values]

    def tagger(self, key: Key, end: str) -> "Tagger | None":
        if not (fields := tuple(field for field in key.owner_fields if field.startswith(end))):
            return None
        if fields not in self._taggers:
            from monitor._core.merge.tagger import Tagger

            as_numbers = self.lookup("as") if f"{end}_as" in fields else None
            countries = self.lookup("country") if f"{end}_country" in fields else None
            self._taggers[fields] = Tagger(f"{end}_network" in fields, as_numbers, countries)
        return self._taggers[fields]

    def fields_of(self, key: Key, end: str, tag: int) -> Row:
        """What a row has for the owner at one end. It is null where an address has none."""
        if not (tagger := self.tagger(key, end)):
            return {}
        network, as_number, country = tagger.owner_of(tag)
        row: Row = {"network": self._names[network], "as": as_number or None, "as_name": None, "country": None}
        if as_number or country:
            from monitor.inputs.geoip import country_code

            row |= {
                "as_name": self._geography.as_names.get(as_number),
                "country": country_code(country) if country else None,
            }
        return {f"{end}_{name}": value for name, value in row.items()}

    def check(self) -> None:
        """Raises what went wrong in a look-up. Call it before an answer is given."""
        for lookup in self._geography.lookups.values() if self._naming.databases else ():
            if lookup.failure:
                raise lookup.failure
        for tagger in self._taggers.values():
            if isinstance(tagger.failure, OverflowError):
                raise MergeError("this key has over a million values at one end; ask for fewer of its parts")
            if tagger.failure:
                raise tagger.failure

    @cached_property
    def _newest_lists(self) -> "dict[str, list[Networks]]":
        """For each router, its last few lists, the newest first."""
        found: dict[str, dict[Networks, None]] = {}
        if self._naming.networks and not self._parts:  # Alerts name rows that no report has yet.
            return {"": [self._naming.networks]}
        if self._naming.networks or self._whole_lists:
            for part in sorted(self._parts, key=lambda part: -(part.end_ns or 0)):
                if networks := self.list_of(part):
                    found.setdefault(part.router, {})[networks] = None
        return {router: list(own)[:_LISTS_TO_NAME_FROM] for router, own in found.items()}

    def has_names(self, key: Key) -> bool:
        return any(field in key.fields for field in ADDRESS_FIELDS) and bool(self._newest_lists)

    def named(self, row: Row, tree: Slice) -> Row:
        """The row, with the name of each of its addresses, or of each prefix that is all in one network.

        Of several names, it has one that the slice asks for, or else the latest.
        """
        if not self._newest_lists:
            return row
        routers = [row["router"]] if "router" in row and self._parts else row.get("routers") or self._newest_lists
        lists = dict.fromkeys(one for router in routers for one in self._newest_lists.get(router, ()))
        ends = (end for end in ADDRESS_FIELDS if end in row and f"{end}_network" not in row)
        asked = {name for test in tests_in(tree) if isinstance(test, Owned) for name in test.owners}
        names = {f"{end}_network": list(self._names_of(row[end], lists)) for end in ends}
        return row | {field: max(own, key=asked.__contains__, default=None) for field, own in names.items()}

    def _names_of(self, prefix: str, lists: "Iterable[Networks]") -> Iterator[str]:
        net = parse_net(prefix)
        first, last = (edge.to_bytes(4 if net.version == 4 else 16, "big") for edge in (net.first, net.last))
        for networks in lists:
            if number := self.address_map(networks).number_around(first, last):
                yield networks.names[number - 1]


def own_numbers(networks: "Networks", names: Iterable[str | int]) -> list[int]:
    """The numbers that those of the names have which are in the list."""
    places = ((bisect_left(networks.names, str(name)), name) for name in names)
    return sorted(at + 1 for at, name in places if networks.names[at : at + 1] == (name,))
