"""Compiles rules into the classifier's look-up tables. A set of rules is an integer, one bit a rule."""

from array import array
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

from monitor._core.classify.classifier import Classifier
from monitor._core.classify.ranges import table_of
from monitor._core.decode.decoder import PROTOCOLS_WITH_PORTS
from monitor.model.rules import OTHER, ClassSet, Rule

_ADDRESS_BITS = {4: 32, 6: 128}


class Runs(NamedTuple):
    """A field's values, cut into runs that the same rules match."""

    ends: list[int]
    rules: list[int]


class Matches(NamedTuple):
    """Which rules each value of each field satisfies."""

    protos: list[int]
    ports: Runs
    nets: dict[int, Runs]  # by IP version


@lru_cache(maxsize=2)
def matches_of(classes: ClassSet) -> Matches:
    rules = classes.rules
    nets = {}
    for version, bits in _ADDRESS_BITS.items():
        ranges = [[(net.first, net.last) for net in rule.nets if net.version == version] for rule in rules]
        nets[version] = _runs(ranges, [not rule.nets for rule in rules], 1 << bits)
    ports = _runs([rule.ports for rule in rules], [not rule.ports for rule in rules], 1 << 16)
    return Matches(_by_proto(rules), ports, nets)


@lru_cache(maxsize=4)
def compile_classes(classes: ClassSet) -> Classifier:
    matches = matches_of(classes)
    words = max((len(classes.rules) + 63) // 64, 1)
    rule_classes = bytes(classes.names.index(rule.name) for rule in classes.rules)

    port_pages, port_rules = _port_pages(matches.ports, words)
    nets = None
    if any(rule.nets for rule in classes.rules):
        groups: dict[int, int] = {}
        ipv4, ipv6 = (table_of(runs.ends, _grouped(runs, groups), _ADDRESS_BITS[v]) for v, runs in matches.nets.items())
        nets = ipv4, ipv6, _to_words(groups, words)
    padded = rule_classes.ljust(64 * words + 1, bytes([classes.names.index(OTHER)]))
    return Classifier(padded, _to_words(matches.protos, words), port_pages, port_rules, nets)


def _port_pages(ports: Runs, words: int) -> tuple["array[int]", "array[int]"]:
    """Where each page of 256 ports starts among the distinct pages, and those pages' masks."""
    masks = array("Q")
    for end, rules in zip(ports.ends, ports.rules, strict=True):
        masks += _to_words([rules], words) * (end - len(masks) // words)
    pages: dict[bytes, int] = {}
    size = 256 * words
    starts = [256 * pages.setdefault(masks[at : at + size].tobytes(), len(pages)) for at in range(0, len(masks), size)]
    return array("I", starts), array("Q", b"".join(pages))


def _by_proto(rules: Sequence[Rule]) -> list[int]:
    matching = [0] * 256
    for bit, rule in enumerate(rules):
        protos = set(rule.protos or range(256))
        for proto in protos & PROTOCOLS_WITH_PORTS if rule.ports else protos:
            matching[proto] |= 1 << bit
    return matching


def _runs(ranges_by_rule: Sequence[Sequence[tuple[int, int]]], matches_all: list[bool], limit: int) -> Runs:
    toggles: defaultdict[int, int] = defaultdict(int)
    for bit, ranges in enumerate(ranges_by_rule):
        reached, rule = 0, 1 << bit
        for first, last in [(0, limit - 1)] if matches_all[bit] else sorted(ranges):
            if last >= reached:
                toggles[max(first, reached)] ^= rule
                reached = last + 1
                toggles[reached] ^= rule
    runs = Runs([], [])
    matching = toggles.pop(0, 0)
    toggles[limit] = -1
    for edge in sorted(toggles):
        if toggles[edge]:
            runs.ends.append(edge)
            runs.rules.append(matching)
            matching ^= toggles[edge]
    return runs


def _grouped(runs: Runs, groups: dict[int, int]) -> list[int]:
    """Numbers the distinct sets of rules."""
    return [groups.setdefault(rules, len(groups)) for rules in runs.rules]


def _to_words(rule_sets: Iterable[int], words: int) -> "array[int]":
    return array("Q", [rules >> 64 * word & (1 << 64) - 1 for rules in rule_sets for word in range(words)])
