"""A slice from text: tcpdump's language, as far as a flow can answer it, with words of our own added."""

import re
from collections import defaultdict
from collections.abc import Iterable
from itertools import islice
from typing import Literal, NamedTuple, NoReturn

from monitor.errors import InputError
from monitor.model.flows import PROTOCOL_NUMBERS
from monitor.model.rules import LONGEST_NAME, LONGEST_NETWORK_NAME
from monitor.model.slices import (
    EVERYTHING,
    Field,
    Named,
    Owned,
    OwnerKind,
    Range,
    Slice,
    Within,
    all_of,
    any_of,
    negated,
)
from monitor.text.mistakes import nearest, quote
from monitor.text.slice_values import (
    as_number,
    country_code,
    host_range,
    net_range,
    port_range,
    ports_range,
    protocol_range,
)

LONGEST_SLICE = 200_000  # In characters. A list of 1,000 IPv6 hosts takes up to 48,000.
DEEPEST_SLICE = 100  # This bounds both the nesting of brackets and the levels of AllOf and AnyOf in the tree.

_QUOTES = {'"': '"', "'": "'", "\u201c": "\u201d", "\u2018": "\u2019"}
# A quoted word that is never closed takes the rest of the text.
_QUOTED = "|".join(rf"{first}(?:[^{last}\\]|\\.)*{last}?" for first, last in _QUOTES.items())
_WORD = re.compile(rf"(?s){_QUOTED}|[^\s()!&|]+|&&|\|\||\S")
_END = ""
_SIGNS = {"&&": "and", "||": "or", "!": "not"}
_SYNTAX = {"and", "or", "not", "(", ")", "&", "|", _END}

# Each word stands for an IP version, a protocol, or both.
_PROTOCOLS: dict[str, tuple[int | None, int | None]] = {
    "ip": (4, None),
    "ip6": (6, None),
    "tcp": (None, 6),
    "udp": (None, 17),
    "sctp": (None, 132),
    "icmp": (4, 1),
    "icmp6": (6, 58),
    "igmp": (4, 2),
    "igrp": (4, 9),
    "esp": (None, 50),
    "ah": (None, 51),
    "pim": (None, 103),
    "vrrp": (4, 112),
    "carp": (4, 112),
}


class _Kind(NamedTuple):
    example: str
    protocols: tuple[str, ...] = ()  # These may stand before it.
    has_direction: bool = False


_KINDS = {
    "host": _Kind("192.0.2.7", ("ip", "ip6"), True),
    "net": _Kind("192.0.2.0/24", ("ip", "ip6"), True),
    "port": _Kind("443", ("tcp", "udp", "sctp"), True),
    "portrange": _Kind("6000-6063", ("tcp", "udp", "sctp"), True),
    "proto": _Kind("47", ("ip", "ip6")),
    "class": _Kind("web"),
    "router": _Kind("edge-1"),
    "network": _Kind("acme", (), True),
    "as": _Kind("64500", (), True),
    "country": _Kind("DE", (), True),
}
_NAMED = ("class", "router", "network")
_OWNERS: dict[str, OwnerKind] = {"network": "network", "as": "as", "country": "country"}
_DIRECTIONS: tuple[Literal["src", "dst"], ...] = ("src", "dst")
_STARTS = {*_PROTOCOLS, *_DIRECTIONS, *_KINDS}
_LEADING = {*_STARTS, "and", "or", "not"}
_ADDRESS_FIELDS: dict[int, tuple[Field, Field]] = {4: ("src4", "dst4"), 6: ("src6", "dst6")}

_PACKET_WORDS = (
    "aarp action addr1 addr2 addr3 addr4 arp atalk broadcast clnp decnet dir esis ether fddi gateway geneve greater "
    "ifindex ifname inbound ipx isis iso lat len length less link llc mopdl moprc mpls multicast netbeui outbound ppp "
    "pppoed pppoes protochain radio rarp reason rnr rset rulenum ruleset sca slip srnr stp subtype type vlan vxlan wlan"
)
_UNANSWERABLE = set(_PACKET_WORDS.split())
# These are words of other tools, or ones whose nearest spelling would mislead.
_MEANT = {
    "&": "and",
    "|": "or",
    "asn": "as",
    "mask": None,
    "ip4": "ip",
    "ipv4": "ip",
    "ipv6": "ip6",
    "icmpv6": "icmp6",
    "source": "src",
    "destination": "dst",
    "sport": "src port",
    "dport": "dst port",
}
_RESERVED = _SYNTAX | _STARTS | _UNANSWERABLE | set(_MEANT)


def parse_slice(text: str) -> Slice:
    """The tree for a text such as "udp and dst net 192.0.2.0/24". Blank text is EVERYTHING."""
    if len(text) > LONGEST_SLICE:
        raise InputError(
            f"a slice has at most {LONGEST_SLICE:,} characters, and this one has {len(text):,}; "
            "write neighbouring hosts as one net"
        )
    return _Parser(text.removeprefix("\ufeff")).whole()


class _Qualifiers(NamedTuple):
    """The words before a value, as in `tcp dst port`. A later value with none of its own inherits them."""

    protocol: str | None
    direction: str  # This is "src" or "dst", or the "or" or "and" between the two.
    kind: str


class _Parser:
    """Reads a text once. Negation is handed down to the tests, so that no tree is built twice."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._written: list[str] = [*_WORD.findall(text), _END]
        self._words = [_SIGNS.get(word) or word.lower() for word in self._written]
        self._at = 0
        self._brackets = 0
        self._inherited: _Qualifiers | None = None

    def whole(self) -> Slice:
        if self._words[0] == _END:
            return EVERYTHING
        tree, _ = self._expression(negate=False, values_only=False)
        if self._words[self._at] == ")":
            self._fail("closes no bracket; leave it out, or add a '(' before it")
        return tree

    def _expression(self, negate: bool, values_only: bool) -> tuple[Slice, int]:
        """Terms up to a closing bracket or the end, and a bound on the depth of their tree."""
        tree, depth = self._term(negate, values_only)
        while (operator := self._words[self._at]) in ("and", "or"):
            first, terms = self._at, [tree]
            while self._words[self._at] == operator:
                start = self._at
                self._at += 1
                term, term_depth = self._term(negate, values_only)
                terms += [term, *self._rest_of_list(self._words[start : self._at - 1], negate)]
                depth = max(depth, term_depth)
            depth += 1
            if depth > DEEPEST_SLICE:
                self._fail(
                    f"nests the slice more than {DEEPEST_SLICE} deep, as each change between 'and' and 'or' adds a "
                    "level; write a list like (a and b) or (c and d)",
                    first,
                )
            tree = all_of(terms) if (operator == "and") != negate else any_of(terms)
        if operator not in (")", _END):
            self._fail_for_operator()
        return tree, depth

    def _term(self, negate: bool, values_only: bool) -> tuple[Slice, int]:
        """One test or bracket. After qualifiers, as in `host (a or b)`, only values may follow."""
        while (word := self._words[self._at]) == "not":
            self._at += 1
            negate = not negate
        if word == "(":
            return self._bracket(negate, values_only)
        if word in _STARTS and not values_only:
            self._inherited = self._qualifiers()
            if self._inherited:
                return self._term(negate, values_only=True)
            tree = all_of(_protocol_tests(word))
        else:
            tree = self._value(values_only)
        return negated(tree) if negate else tree, 2  # The deepest test is one like `tcp port 80`.

    def _rest_of_list(self, lead: list[str], negate: bool) -> list[Slice]:
        """Reads further values that have the same words before them, such as "or host" or "and not", as one test.

        This is only for speed: whatever it leaves, mistakes included, is read term by term.
        """
        words, qualifiers, excludes = self._words, self._inherited, lead.count("not") % 2 == 1
        if not qualifiers or qualifiers.kind in (*_NAMED, *_OWNERS) or qualifiers.direction == "and":
            return []
        if excludes != (lead[0] == "and") or not _LEADING.issuperset(lead):
            return []
        spans: defaultdict[tuple[Field, ...], list[Range]] = defaultdict(list)
        while words[self._at : (at := self._at + len(lead))] == lead:
            if words[at] in _RESERVED or words[at + 1] not in _SYNTAX or _reads_bytes(words[at]):
                break
            try:
                fields, span = _span(qualifiers, self._written[at], None)
            except InputError:
                break
            spans[fields].append(span)
            self._at = at + 1
        tests = [_within(qualifiers, fields, own) for fields, own in spans.items()]
        return [*map(negated, tests)] if negate != excludes else tests

    def _bracket(self, negate: bool, values_only: bool) -> tuple[Slice, int]:
        opening, inherited = self._at, self._inherited
        if self._brackets == DEEPEST_SLICE:
            self._fail(f"nests brackets more than {DEEPEST_SLICE} deep; leave some out")
        self._at += 1
        self._brackets += 1
        inside = self._expression(negate, values_only)
        if self._words[self._at] != ")":
            self._fail("is never closed; add a ')'", opening)
        self._at += 1
        self._brackets -= 1
        self._inherited = inherited  # As in tcpdump, qualifiers inside brackets do not reach beyond them.
        return inside

    def _qualifiers(self) -> _Qualifiers | None:
        """Reads the words before a value. It gives None for a protocol that stands alone."""
        words, first = self._words, self._at
        protocol = direction = None
        if words[self._at] in _PROTOCOLS:
            protocol = words[self._at]
            self._at += 1
        if words[self._at] in _DIRECTIONS:
            direction = words[self._at]
            self._at += 1
            if words[self._at] in ("and", "or") and {direction, words[self._at + 1]} == {"src", "dst"}:
                direction = words[self._at]
                self._at += 2
        if (kind := words[self._at]) in _KINDS:
            if direction and not _KINDS[kind].has_direction:
                self._fail("has no direction; leave out the src or dst before it")
            self._at += 1
        elif direction:
            kind = "host"
            if meant := self._misspelling_of(_KINDS):
                self._fail(f"is an unknown word; did you mean {meant!r}?")
            if words[self._at] in _PROTOCOLS:
                self._fail("cannot follow src or dst; write it like src host 192.0.2.7 or tcp src port 443")
        else:
            return None
        if protocol and protocol not in _KINDS[kind].protocols:
            self._fail(f"cannot stand directly before {kind}; write 'and' after it", first)
        return _Qualifiers(protocol, direction or "or", kind)

    def _value(self, values_only: bool) -> Slice:
        """The test for one value, under the qualifiers in force."""
        first, qualifiers = self._at, self._inherited
        word = self._words[first]
        if word in _SYNTAX:
            self._fail_for_gap(qualifiers.kind if qualifiers and values_only else None)
        if qualifiers is None or (not values_only and (word in _RESERVED or _reads_bytes(word))):
            self._fail_for_word()
        if not values_only and self._misspelling_of(_STARTS):
            self._fail_for_word()
        if word in _STARTS and qualifiers.kind not in ("proto", "country", *_NAMED):
            self._fail(f"stands where a value belongs; write it like {_example(qualifiers.kind)}")
        self._at += 1
        text = self._written[first]
        mask = None
        if qualifiers.kind == "net":
            text, mask = self._rest_of_net(text)
        try:
            return _test(qualifiers, text, mask)
        except InputError as error:
            if not values_only and word.isalnum() and (word in PROTOCOL_NUMBERS or nearest(word, _STARTS)):
                self._fail_for_word(first)
            raise InputError(f"{self._place(first)}, {error}") from None

    def _rest_of_net(self, text: str) -> tuple[str, str | None]:
        """Reads a length that spaces set apart, or a mask."""
        if self._words[self._at].startswith("/"):
            text += self._words[self._at]
            self._at += 1
        if text.endswith("/") and self._words[self._at].isdigit():
            text += self._words[self._at]
            self._at += 1
        if self._words[self._at] != "mask":
            return text, None
        if self._words[self._at + 1] in _SYNTAX:
            self._fail("needs a value after it; write it like net 192.0.2.0 mask 255.255.255.0")
        self._at += 2
        return text, self._written[self._at - 1]

    def _misspelling_of(self, known: Iterable[str]) -> str | None:
        """What was meant by a word like the first of "hots 192.0.2.7", which would otherwise pass for a value."""
        word = self._words[self._at]
        if not word.isalpha() or word in _SYNTAX or word in _STARTS or self._words[self._at + 1] in _SYNTAX:
            return None
        return _MEANT.get(word, nearest(word, known))

    def _fail_for_gap(self, kind: str | None) -> NoReturn:
        """A test is missing, or the value for that kind of test."""
        if self._at == 0:
            self._fail("needs a test before it; write it like tcp and port 443")
        if kind:
            self._fail(f"needs a value after it; write it like {_example(kind)}", self._at - 1)
        self._fail("needs a test after it, such as tcp or port 443", self._at - 1)

    def _fail_for_operator(self) -> NoReturn:
        """Something other than `and` or `or` follows a test."""
        word = self._words[self._at]
        if word in _STARTS or word in ("not", "("):
            self._fail("needs 'and' or 'or' before it")
        if word == "mask":
            self._fail("belongs after a net; write it like net 192.0.2.0 mask 255.255.255.0")
        if word in _RESERVED or _reads_bytes(word):
            self._fail_for_word()
        if meant := nearest(word, ("and", "or", "mask", *_DIRECTIONS, *_KINDS)):
            self._fail(f"is an unknown word; did you mean {meant!r}?")
        if not self._inherited:
            self._fail_for_word()
        spaces = ", or quotes around a name with spaces" if self._inherited.kind in _NAMED else ""
        self._fail(f"needs 'and' or 'or' before it{spaces}")

    def _fail_for_word(self, at: int | None = None) -> NoReturn:
        """A word cannot start a test."""
        word = self._words[self._at if at is None else at]
        problem = _problem_with(word)
        if self._inherited and self._inherited.kind in _NAMED and word not in _SYNTAX:
            problem += f" (if it starts the name of a {self._inherited.kind}, put the name in quotes)"
        self._fail(problem, at)

    def _fail(self, problem: str, at: int | None = None) -> NoReturn:
        at = self._at if at is None else at
        raise InputError(f"{self._place(at)}, {quote(self._written[at])} {problem}")

    def _place(self, at: int) -> str:
        start = next(islice(_WORD.finditer(self._text), at, None)).start()
        if "\n" not in self._text.rstrip():
            return f"at character {start + 1}"
        line, line_start = self._text.count("\n", 0, start), self._text.rfind("\n", 0, start)
        return f"at line {line + 1}, character {start - line_start}"


def _test(qualifiers: _Qualifiers, text: str, mask: str | None) -> Slice:
    _, direction, kind = qualifiers
    if kind in _OWNERS:
        owner = as_number(text) if kind == "as" else country_code(text) if kind == "country" else _name(text, kind)
        ends = [Owned(end, _OWNERS[kind], frozenset([owner])) for end in _DIRECTIONS if direction in (end, "and", "or")]
        return all_of(ends) if direction == "and" else any_of(ends)
    if kind in _NAMED:
        return Named("class" if kind == "class" else "router", frozenset([_name(text, kind)]))
    fields, span = _span(qualifiers, text, mask)
    return _within(qualifiers, fields, [span])


def _name(text: str, kind: str) -> str:
    from monitor.text.classes import check_name  # Few slices have names, so few pay for this import.

    return check_name(_unquoted(text), kind, LONGEST_NETWORK_NAME if kind == "network" else LONGEST_NAME)


def _span(qualifiers: _Qualifiers, text: str, mask: str | None) -> tuple[tuple[Field, ...], Range]:
    """The fields that a value is about, with the source's first, and its range."""
    protocol, _, kind = qualifiers
    if kind == "proto":
        return ("proto",), protocol_range(text)
    if kind in ("port", "portrange"):
        return ("sport", "dport"), port_range(text) if kind == "port" else ports_range(text)
    version, span = host_range(text) if kind == "host" else net_range(text, mask)
    if protocol and _PROTOCOLS[protocol][0] != version:
        raise InputError(f"{quote(text)} is IPv{version}, which {protocol!r} before it rules out; leave that out")
    return _ADDRESS_FIELDS[version], span


def _within(qualifiers: _Qualifiers, fields: tuple[Field, ...], spans: list[Range]) -> Slice:
    protocol, direction, kind = qualifiers
    if direction in _DIRECTIONS:
        fields = (fields[direction == "dst"],)
    ends = [Within(field, tuple(spans)) for field in fields]
    test = all_of(ends) if direction == "and" else any_of(ends)  # any_of also sorts and joins the ranges of a list.
    return all_of([*_protocol_tests(protocol), test]) if protocol and kind not in ("host", "net") else test


def _protocol_tests(word: str) -> list[Slice]:
    fields: tuple[Field, Field] = "version", "proto"
    return [Within(field, ((n, n),)) for field, n in zip(fields, _PROTOCOLS[word], strict=True) if n is not None]


def _unquoted(text: str) -> str:
    closing = _QUOTES.get(text[0])
    if closing is None:
        return text
    if not re.fullmatch(rf"(?s).(?:[^\\]|\\.)*{closing}", text):
        raise InputError(f"{quote(text)} has no closing quote; add {closing} after the name")
    return re.sub(rf"\\([\\{closing}])", r"\1", text[1:-1])


def _reads_bytes(word: str) -> bool:
    """Whether a word starts a test of a packet's bytes or length, as "tcp[13]" and "len>100" do."""
    if word.isalnum() or word[0].isdigit():
        return False
    match = re.match(r"([a-z][a-z0-9]*)[\[<>=]|\[[a-z0-9]+(?::[124])?\]", word)
    return match is not None and (not match[1] or match[1] in _UNANSWERABLE or match[0].endswith("["))


def _problem_with(word: str) -> str:
    if word in _UNANSWERABLE or _reads_bytes(word):
        return (
            "is tcpdump's, but a flow cannot answer it: it has only addresses, a protocol and ports; "
            "use it in --filter when counting"
        )
    if word[0] in _QUOTES:
        return "is in quotes, which are only for a name after class, router or network"
    if re.fullmatch(r"[0-9][0-9./-]*|[0-9a-f]*:[0-9a-f:./]*", word):
        kind = "net" if "/" in word else "port" if word.isdigit() else "portrange" if "-" in word else "host"
        return f"does not say what it is; write {kind} before it"
    if word in PROTOCOL_NUMBERS and word not in _MEANT:
        return f"is an unknown word; did you mean 'proto {word}'?"
    if "=" in word or re.match(r"(?:ip|ipv6|tcp|udp)\.", word):
        return "is not in tcpdump's language; write it like src host 192.0.2.7 and tcp port 443"
    if meant := _MEANT.get(word, nearest(word, [*_STARTS, "not"])):
        return f"is an unknown word; did you mean {meant!r}?"
    return f"is an unknown word; a test starts with {', '.join(_KINDS)}, src, dst, or a protocol such as tcp"


def _example(kind: str) -> str:
    return f"{kind} {_KINDS[kind].example}"
