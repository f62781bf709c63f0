"""Compiles slices and keys for the core."""

from collections.abc import Sequence

from monitor._core.merge.grouping import Grouping
from monitor._core.merge.matcher import ACCEPT, REJECT, Matcher
from monitor.model.keys import Key
from monitor.model.slices import EVERYTHING, AllOf, AnyOf, Not, Owned, Range, Slice, Within
from monitor.questions.owners import Owners


def matcher_of(tree: Slice, class_names: Sequence[str] = (), owners: Owners | None = None) -> Matcher | None:
    """None if everything matches. The tree must have no tests of routers or networks left."""
    steps: list[tuple[str, Sequence[Range], int, int]] = []

    def add(term: Slice, if_not: int, if_so: int) -> int:
        """Gives the term's first step. Terms are added last first, so that each step knows where it leads."""
        if isinstance(term, AllOf):
            for one in reversed(term.terms):
                if_so = add(one, if_not, if_so)
            return if_so
        if isinstance(term, AnyOf):
            for one in reversed(term.terms):
                if_not = add(one, if_not, if_so)
            return if_not
        if isinstance(term, Not):
            return add(term.test, if_so, if_not)
        if isinstance(term, Owned):
            assert owners
            steps.append((f"{term.end}_{term.kind}", owners.ranges_of(term), if_not, if_so))
            return len(steps) - 1
        ranges = (
            term.ranges
            if isinstance(term, Within)
            else [(index, index) for index, name in enumerate(class_names) if name in term.names]
        )
        steps.append((term.field, ranges, if_not, if_so))
        return len(steps) - 1

    if tree == EVERYTHING:
        return None
    start, kinds = add(tree, REJECT, ACCEPT), {field.partition("_")[2] for field, *_ in steps}
    as_numbers = owners.lookup("as") if owners and "as" in kinds else None
    return Matcher(steps, start, as_numbers, owners.lookup("country") if owners and "country" in kinds else None)


def grouping_of(key: Key, owners: Owners | None = None, *, as_view: bool = False) -> Grouping:
    """Under a key of nothing but owners, the traffic that has none of them is in no group."""
    anchor = None if key.anchor is None else matcher_of(key.anchor)
    by_class, by_router = "class" in key.fields, "router" in key.fields
    taggers = (owners.tagger(key, "src"), owners.tagger(key, "dst")) if owners else (None, None)
    needs_tag = 0 < len(key.owner_fields) == len(key.fields)
    masks = key.mask(4), key.mask(6)
    return Grouping(*masks, key.port_ranks(), by_class, by_router, key.ends, anchor, as_view, taggers, needs_tag)
