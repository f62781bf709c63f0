"""A slice: the flows that a question is about, as a tree of tests. `monitor.text.slices` reads one from text.

Build trees with `all_of`, `any_of` and `negated`, which keep them simple: a list of a thousand hosts is one test.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import Literal, NamedTuple

# An address field is 32 or 128 bits wide, and a flow of the other family is never within it. Nor is a flow without
# ports within a port field. "version" is 4 or 6.
Field = Literal["src4", "dst4", "src6", "dst6", "sport", "dport", "proto", "version"]
OwnerKind = Literal["network", "as", "country"]
Range = tuple[int, int]  # Both ends are included.


class Within(NamedTuple):
    """A field of the flow's key is in one of these ranges, which are sorted and do not touch."""

    field: Field
    ranges: tuple[Range, ...]


class Named(NamedTuple):
    """The flow is of one of these classes, or was counted by one of these routers."""

    field: Literal["class", "router"]
    names: frozenset[str]


class Owned(NamedTuple):
    """The address at one end is of one of these networks, AS numbers or countries."""

    end: Literal["src", "dst"]
    kind: OwnerKind
    owners: frozenset[str | int]


class Not(NamedTuple):
    """The opposite of one test. A larger tree is never negated as a whole."""

    test: Within | Named | Owned


class AllOf(NamedTuple):
    """Every one of these holds."""

    terms: tuple["Slice", ...]
    word: str = "and"  # Without it, this tuple would equal an `AnyOf` of the same terms.


class AnyOf(NamedTuple):
    """At least one of these holds."""

    terms: tuple["Slice", ...]
    word: str = "or"


Test = Within | Named | Owned
Slice = Test | Not | AllOf | AnyOf

EVERYTHING, NOTHING = AllOf(()), AnyOf(())


def any_of(terms: Iterable[Slice]) -> Slice:
    flat = [one for term in terms for one in (term.terms if isinstance(term, AnyOf) else [term])]
    if EVERYTHING in flat:
        return EVERYTHING
    joined = [*_united(one for one in flat if isinstance(one, Test)), *(t for t in flat if not isinstance(t, Test))]
    return joined[0] if len(joined) == 1 else AnyOf(tuple(joined))


def all_of(terms: Iterable[Slice]) -> Slice:
    flat = [one for term in terms for one in (term.terms if isinstance(term, AllOf) else [term])]
    if NOTHING in flat:
        return NOTHING
    excluded = _united(one.test for one in flat if isinstance(one, Not))
    joined = [*(one for one in flat if not isinstance(one, Not)), *map(Not, excluded)]
    return joined[0] if len(joined) == 1 else AllOf(tuple(joined))


def negated(tree: Slice) -> Slice:
    if isinstance(tree, AllOf):
        return any_of(map(negated, tree.terms))
    if isinstance(tree, AnyOf):
        return all_of(map(negated, tree.terms))
    return tree.test if isinstance(tree, Not) else Not(tree)


def tests_in(tree: Slice) -> Iterator[Test]:
    if isinstance(tree, AllOf | AnyOf):
        for term in tree.terms:
            yield from tests_in(term)
    else:
        yield tree.test if isinstance(tree, Not) else tree


def decided(tree: Slice, decide: Callable[[Test], bool | None]) -> Slice:
    """What is left of a tree once some tests have an answer. `decide` gives None for the others."""
    return rewritten(tree, lambda test: test if (answer := decide(test)) is None else EVERYTHING if answer else NOTHING)


def rewritten(tree: Slice, rewrite: Callable[[Test], Slice]) -> Slice:
    """The tree with another test or tree in the place of each test."""
    if isinstance(tree, AllOf | AnyOf):
        return (all_of if isinstance(tree, AllOf) else any_of)([rewritten(term, rewrite) for term in tree.terms])
    return negated(rewrite(tree.test)) if isinstance(tree, Not) else rewrite(tree)


def widened(tree: Slice, is_known: Callable[[Test], bool]) -> Slice:
    """A tree of only the known tests. It holds for all flows of the slice, and perhaps for more."""
    if isinstance(tree, AllOf | AnyOf):
        return (all_of if isinstance(tree, AllOf) else any_of)([widened(term, is_known) for term in tree.terms])
    return tree if is_known(tree.test if isinstance(tree, Not) else tree) else EVERYTHING


def _united(tests: Iterable[Test]) -> list[Test]:
    """One test for each field, which holds where any of those given does."""
    ranges: defaultdict[Field, list[Range]] = defaultdict(list)
    names: defaultdict[Literal["class", "router"], set[str]] = defaultdict(set)
    owners: defaultdict[tuple[Literal["src", "dst"], OwnerKind], set[str | int]] = defaultdict(set)
    for test in tests:
        if isinstance(test, Within):
            ranges[test.field] += test.ranges
        elif isinstance(test, Owned):
            owners[test.end, test.kind] |= test.owners
        else:
            names[test.field] |= test.names
    return [
        *(Within(field, _joined(own)) for field, own in ranges.items()),
        *(Named(field, frozenset(own)) for field, own in names.items()),
        *(Owned(end, kind, frozenset(own)) for (end, kind), own in owners.items()),
    ]


def _joined(ranges: list[Range]) -> tuple[Range, ...]:
    joined: list[Range] = []
    for first, last in sorted(ranges):
        if joined and first <= joined[-1][1] + 1:
            joined[-1] = joined[-1][0], max(last, joined[-1][1])
        else:
            joined.append((first, last))
    return tuple(joined)
