"""Compiles rules into the classifier's look-up tables. A set of rules is an integer, one bit a rule."""

from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache

from monitor._core.classify import Classifier
from monitor._core.decode import PROTOCOLS_WITH_PORTS
from monitor.classes.rules import OTHER, ClassSet, Rule

Ranges = Sequence[tuple[int, int]]


@lru_cache(maxsize=4)
def compile_classes(classes: ClassSet) -> Classifier:
    rules = (*classes.rules, Rule(OTHER))
    words = (len(rules) + 63) // 64
    port_groups = array("H")
    groups: dict[int, int] = {}
    for length, matching in _runs([rule.ports for rule in rules], 1 << 16):
        port_groups += array("H", [groups.setdefault(matching, len(groups))]) * length
    return Classifier(
        bytes(classes.names.index(rule.name) for rule in rules),
        _to_words((_rules_for_proto(rules, proto) for proto in range(256)), words),
        port_groups,
        _to_words(groups, words),
    )


def _rules_for_proto(rules: Sequence[Rule], proto: int) -> int:
    return sum(
        1 << bit
        for bit, rule in enumerate(rules)
        if (not rule.protos or proto in rule.protos) and (not rule.ports or proto in PROTOCOLS_WITH_PORTS)
    )


def _runs(ranges_by_rule: Sequence[Ranges], limit: int) -> Iterator[tuple[int, int]]:
    """Cuts [0, limit) into runs that the same rules match, as (length, rules). No ranges match all."""
    toggles: defaultdict[int, int] = defaultdict(int, {limit: 0})
    for bit, ranges in enumerate(ranges_by_rule):
        reached = 0
        for first, last in sorted(ranges or [(0, limit - 1)]):
            if last >= reached:
                toggles[max(first, reached)] ^= 1 << bit
                reached = last + 1
                toggles[reached] ^= 1 << bit
    start = matching = 0
    for edge in sorted(toggles):
        if edge > start:
            yield edge - start, matching
        start = edge
        matching ^= toggles[edge]


def _to_words(rule_sets: Iterable[int], words: int) -> "array[int]":
    return array("Q", [rules >> 64 * word & (1 << 64) - 1 for rules in rule_sets for word in range(words)])
