"""The compiled classifier against a plain reading of the rules."""

import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.classes.builtin import BUILT_IN
from monitor.classes.rules import ClassSet, Rule
from monitor.classes.tables import compile_classes

protos = st.sampled_from([1, 6, 17, 47, 132])
ports = st.integers(0, 12) | st.integers(65530, 65535)
rules = st.builds(
    Rule,
    name=st.sampled_from(["a", "b", "c", "other"]),
    protos=st.lists(protos, max_size=2).map(tuple),
    ports=st.lists(st.tuples(ports, ports).map(sorted).map(tuple), max_size=3).map(tuple),
)


def class_of(classes, proto, sport, dport):
    return classes.names[compile_classes(classes).class_of(struct.pack("!HHB8x", sport, dport, proto))]


def matches(rule, proto, *ends):
    in_range = any(first <= port <= last for first, last in rule.ports for port in ends)
    return (not rule.protos or proto in rule.protos) and (not rule.ports or (proto in (6, 17, 132) and in_range))


@given(st.sampled_from([0, 62, 130]), st.lists(rules, max_size=5), st.lists(st.tuples(protos, ports, ports)))
def test_the_first_matching_rule_wins(unmatched_rules, listed, flows):
    classes = ClassSet((*[Rule("never", protos=(200,))] * unmatched_rules, *listed))
    for flow in flows:
        assert class_of(classes, *flow) == next((rule.name for rule in listed if matches(rule, *flow)), "other")


@pytest.mark.parametrize(
    ("flow", "name"),
    [
        ((6, 50000, 443), "web"),
        ((17, 443, 50000), "web"),
        ((17, 53, 50000), "dns"),
        ((6, 22, 50000), "remote"),
        ((50, 0, 0), "tunnel"),
        ((17, 40000, 51820), "tunnel"),
        ((6, 51820, 40000), "other"),
        ((58, 0, 0), "control"),
        ((17, 0, 0), "other"),
    ],
)
def test_built_in_classes(flow, name):
    assert class_of(BUILT_IN, *flow) == name
