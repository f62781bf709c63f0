"""How much of a flow's key a question needs, and how much a view keeps. A view can answer if it keeps enough."""

from monitor.model.keys import Key
from monitor.model.slices import Named, Owned, Slice, Test, tests_in

# For each field of a slice's tests, this has the number of leading bits. Fields other than addresses have 1.
Detail = dict[str, int]

ADDRESSES: Detail = {"version": 1, "src4": 32, "dst4": 32, "src6": 128, "dst6": 128}
WHOLE_FLOW: Detail = ADDRESSES | {"proto": 1, "ports": 1, "class": 1}
CLASS_ONLY: Detail = {"class": 1}
LIST_OF_NETWORKS: Detail = {"list": 1}  # No view has this. A slice needs it if its networks could not be looked up.


def covers(kept: Detail, needed: Detail) -> bool:
    return all(kept.get(field, 0) >= bits for field, bits in needed.items())


def joined(*details: Detail) -> Detail:
    return {field: max(one.get(field, 0) for one in details) for detail in details for field in detail}


def kept_by_view(key: Key) -> Detail:
    """A service's one port says nothing of either end's, so it is not among what is kept."""
    return (
        WHOLE_FLOW
        if key.has_whole_flows
        else {field: bits for field, bits in needed_by_key(key).items() if field != "ports"}
    )


def needed_by_key(key: Key) -> Detail:
    if key.ends in ("anchored", "lower first"):
        return WHOLE_FLOW
    needed: Detail = {field: 1 for field in ("proto", "class") if field in key.fields}
    if not {"sport", "dport", "port"}.isdisjoint(key.fields):
        needed["ports"] = 1
    for end in ("src", "dst"):
        if end in key.fields or "host" in key.fields:
            ipv4, ipv6 = key.lengths("src" if "host" in key.fields else end)
            needed |= {"version": 1, f"{end}4": ipv4, f"{end}6": ipv6}
    return joined(needed, *(_whole_address(field[:3]) for field in key.owner_fields))


def needed_by_slice(tree: Slice) -> Detail:
    """The tree must have no tests of routers left."""
    return joined(*map(_needed_by_test, tests_in(tree)))


def _whole_address(end: str) -> Detail:
    return {"version": 1, f"{end}4": 32, f"{end}6": 128}


def _needed_by_test(test: Test) -> Detail:
    if isinstance(test, Named):
        return CLASS_ONLY
    if isinstance(test, Owned):
        return LIST_OF_NETWORKS if test.kind == "network" else _whole_address(test.end)
    if test.field in ("sport", "dport"):
        return {"ports": 1}
    if test.field in ("proto", "version"):
        return {test.field: 1}
    # The bits that matter are those down to the lowest that is set in any edge of a range.
    width = ADDRESSES[test.field]
    edges = 1 << width
    for first, last in test.ranges:
        edges |= first | last + 1
    return {"version": 1, test.field: width + 1 - (edges & -edges).bit_length()}
