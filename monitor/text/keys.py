"""A question's key, from text such as `dst/24+service`."""

import re

from monitor.errors import InputError
from monitor.model.keys import ALL_FIELDS, FIELDS_OF, USUAL_IPV6_PREFIX, Ends, Key, Prefixes
from monitor.text.mistakes import nearest, quote

_LONGEST_KEY = 200
_WITH_PREFIXES = ("src", "dst", "pair", "host")
_LENGTHS = r"([0-9]{1,3})(?:,/?([0-9]{1,3}))?"
_ENDS: dict[str, Ends] = {"host": "each end", "conversation": "lower first"}
# These are other tools' words, most of which are spelled too differently for the nearest key to be the right one.
_MEANT = {
    word: kind
    for kind, words in {
        "src": "source srcip saddr srcaddr srchost",
        "dst": "destination dest dstip daddr dstaddr dsthost",
        "host": "ip addr address",
        "host/24": "net prefix subnet",
        "sport": "srcport",
        "dport": "dstport",
        "service": "port",
        "proto": "protocol",
        "dst-network": "network customer name",
        "src-as": "as asn srcasn",
        "dst-as": "dstasn",
        "src-country": "country",
    }.items()
    for word in words.split()
}


def parse_key(text: str) -> Key:
    if not isinstance(text, str) or len(text) > _LONGEST_KEY:
        raise InputError(f"{quote(text)} is not a key; a key is text of at most {_LONGEST_KEY} characters")
    name = "".join(text.lower().split())
    kinds: list[str] = []
    cuts: dict[str, Prefixes | None] = {}
    for term in name.split("+"):
        kind, prefixes = _term(term, name)
        kinds.append(kind)
        for field in FIELDS_OF[kind]:
            if cuts.setdefault(field, prefixes) != prefixes:
                raise InputError(f"{quote(name)} has {field} twice, with different prefixes; keep one of them")
    if "host" in cuts and any(field.startswith(("src", "dst")) for field in cuts):
        raise InputError(f"{quote(name)} joins host, which is either end, to one end; use src and dst, or host alone")
    fields = tuple(field for field in ALL_FIELDS if field in cuts)
    ends: Ends = next((_ENDS[kind] for kind in kinds if kind in _ENDS), "as sent")
    return Key(name, fields, tuple((field, cut) for field in fields if (cut := cuts[field])), ends)


def _term(term: str, name: str) -> tuple[str, Prefixes | None]:
    kind, slash, lengths = term.partition("/")
    subject = quote(term) if term == name else f"{quote(term)} in {quote(name)}"
    if kind not in FIELDS_OF:
        if "," in kind:
            raise InputError(f"{subject} is not a key; join keys with +, as in dst+sport, or ask for each by itself")
        meant = _MEANT.get(re.sub("[-_]", "", kind)) or nearest(kind, FIELDS_OF)
        remedy = f"did you mean {meant!r}?" if meant else f"use {', '.join(FIELDS_OF)}, or a join like dst/24+service"
        raise InputError(f"{subject} is not a key; {remedy}")
    if not slash:
        return kind, None
    if kind not in _WITH_PREFIXES:
        raise InputError(f"{subject} is not a key; only {', '.join(_WITH_PREFIXES)} take a prefix")
    if not (match := re.fullmatch(_LENGTHS, lengths)) or int(match[1]) > 32 or int(match[2] or 0) > 128:
        raise InputError(
            f"{subject} is not a key; prefixes are at most 32 for IPv4 and 128 for IPv6, as in {kind}/24,48"
        )
    return kind, (int(match[1]), int(match[2] or USUAL_IPV6_PREFIX))
