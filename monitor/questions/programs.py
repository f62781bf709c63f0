"""Compiles slices and keys for the core."""

from collections.abc import Sequence

from monitor._core.merge.grouping import Grouping
from monitor._core.merge.matcher import ACCEPT, REJECT, Matcher
from monitor.model.keys import Key
from monitor.model.slices import EVERYTHING, AllOf, AnyOf, Not, Owned, Range, Slice, Test, Within
from monitor.questions.owners import Owners


def matcher_of(tree: Slice, class_names: Sequence[str] = (), owners: Owners | None = None) -> Matcher | None:
    """None if everything matches. The tree must have no tests of routers or networks left."""
    if tree == EVERYTHING:
        return None
    tests: list[tuple[Test, int, int]] = []
    start = _add(tests, tree, REJECT, ACCEPT)
    steps = [(*_field_and_ranges(test, class_names, owners), if_not, if_so) for test, if_not, if_so in tests]
    kinds = {test.kind for test, _, _ in tests if isinstance(test, Owned)}
    as_numbers = owners.lookup("as") if owners and "as" in kinds else None
    return Matcher(steps, start, as_numbers, owners.lookup("country") if owners and "country" in kinds else None)


def _add(tests: list[tuple[Test, int, int]], term: Slice, if_not: int, if_so: int) -> int:
    """Gives the term's first step. Terms are added last first, so that each step knows where it leads."""
    if isinstance(term, AllOf):
        for one in reversed(term.terms):
            if_so = _add(tests, one, if_not, if_so)
        return if_so
    if isinstance(term, AnyOf):
        for one in reversed(term.terms):
            if_not = _add(tests, one, if_not, if_so)
        return if_not
    tests.append((term.test, if_so, if_not) if isinstance(term, Not) else (term, if_not, if_so))
    return len(tests) - 1


def _field_and_ranges(test: Test, class_names: Sequence[str], owners: Owners | None) -> tuple[str, Sequence[Range]]:
    if isinstance(test, Owned):
        assert owners
        return f"{test.end}_{test.kind}", owners.ranges_of(test)
    if isinstance(test, Within):
        return test.field, test.ranges
    return test.field, [(index, index) for index, name in enumerate(class_names) if name in test.names]


def grouping_of(key: Key, owners: Owners | None = None, *, as_view: bool = False) -> Grouping:
    """Under a key of nothing but owners, the traffic that has none of them is in no group."""
    anchor = None if key.anchor is None else matcher_of(key.anchor)
    by_class, by_router = "class" in key.fields, "router" in key.fields
    taggers = (owners.tagger(key, "src"), owners.tagger(key, "dst")) if owners else (None, None)
    needs_tag = 0 < len(key.owner_fields) == len(key.fields)
    masks = key.mask(4), key.mask(6)
    return Grouping(*masks, key.port_ranks(), by_class, by_router, key.ends, anchor, as_view, taggers, needs_tag)
