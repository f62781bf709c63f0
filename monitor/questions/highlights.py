"""What a table adds for people: the busiest prefixes and service, or a closer look at one host or prefix."""

from collections.abc import Iterable
from contextlib import suppress

from monitor.errors import MergeError
from monitor.model.keys import Key
from monitor.model.part import Quantity
from monitor.model.rules import Net
from monitor.model.slices import AllOf, AnyOf, Field, Range, Slice, Within
from monitor.questions.details import ADDRESSES, WHOLE_FLOW
from monitor.questions.groups import WHOLE_GROUP
from monitor.questions.inferred import Inference
from monitor.questions.ranking import leader, peer_fields, ranking, total
from monitor.questions.rows import ReportJson, Row
from monitor.questions.scope import Scope
from monitor.text.addresses import net_text, parse_net
from monitor.text.keys import parse_key

BUSIEST_KEYS = ("dst/24", "src/24", "service")

_SHARE_TO_LOOK_INTO = 0.1
_ASPECTS = {
    "hosts": ("src",),
    "counterparts": ("dst",),
    "own ports": ("proto", "sport"),
    "counterparts' ports": ("proto", "dport"),
}


def busiest(scope: Scope, by: Quantity, window: ReportJson) -> dict[str, Row | None]:
    """The leader of each of BUSIEST_KEYS that the parts can rank, or None where nothing stands out.

    Where a prefix has much of the traffic, and one host most of that, the host is there too, under "dst" or "src".
    """
    found: dict[str, Row | None] = {}
    whole = window.get("matched", window)[by]
    for name in BUSIEST_KEYS:
        with suppress(MergeError):
            row = found[name] = leader(scope, parse_key(name), by)
            end, is_prefix, _ = name.partition("/")
            if row and is_prefix and row[by] >= _SHARE_TO_LOOK_INTO * whole:
                host = leader(scope.narrowed(_prefix_test(end, row[end])), parse_key(end), by)
                found |= {end: host} if host and 2 * host[by] > row[by] else {}
    return found


def drill_down(scope: Scope, by: Quantity, count: int) -> ReportJson | None:
    """None unless the slice is within one host or prefix, and the parts have whole flows."""
    if not (subject := _subject(scope.tree)) or not scope.can_list(WHOLE_FLOW):
        return None
    from monitor.questions.peers import PeerCounts, has_peers

    version, (first, last) = subject
    sends, receives = (Within(_field(end, version), ((first, last),)) for end in ("src", "dst"))
    keys = [
        Key(name, fields, (), "anchored", sends) for name, fields in _ASPECTS.items() if name != "hosts" or first < last
    ]
    whole, terms = (
        Key("", (), (), "anchored", sends),
        scope.tree.terms if isinstance(scope.tree, AllOf) else [scope.tree],
    )
    peers = peer_fields(PeerCounts(scope, whole).of([WHOLE_GROUP])[0]) if has_peers(scope) else None
    return {
        "subject": (text := _prefix_text(version, first, last)),
        "subject_network": scope.owners.named({"host": text}, scope.tree).get("host_network"),
        # A slice of one direction says nothing of the other.
        "in": None if sends in terms else total(scope.narrowed(receives), by),
        "out": None if receives in terms and sends not in terms else total(scope.narrowed(sends), by),
        "peers": peers and Inference(scope).with_peers(peers),
        "views": [ranking(scope, key, by, count) for key in keys],
    }


def _field(end: str, version: int) -> Field:
    fields: dict[str, tuple[Field, Field]] = {"src": ("src4", "src6"), "dst": ("dst4", "dst6")}
    return fields[end][version == 6]


def _prefix_test(end: str, text: str) -> Within:
    net = parse_net(text)
    return Within(_field(end, net.version), ((net.first, net.last),))


def _prefix_text(version: int, first: int, last: int) -> str:
    length = ADDRESSES[_field("src", version)] - (last - first).bit_length()
    text = net_text(Net(version, first, length))
    return text.partition("/")[0] if first == last else text


def _subject(tree: Slice) -> tuple[int, Range] | None:
    """The IP version and the range of the one host or prefix that the slice asks for, beside any other conditions."""
    subjects = {
        subject for term in (tree.terms if isinstance(tree, AllOf) else [tree]) if (subject := _one_prefix(term))
    }
    return subjects.pop() if len(subjects) == 1 else None


def _one_prefix(term: Slice) -> tuple[int, Range] | None:
    """The prefix that a term wants at one end, or at either."""
    tests: Iterable[Slice] = term.terms if isinstance(term, AnyOf) else [term]
    prefixes = set()
    for test in tests:
        if (
            not isinstance(test, Within)
            or test.field not in ADDRESSES
            or test.field == "version"
            or len(test.ranges) > 1
        ):
            return None
        prefixes.add((int(test.field[-1]), test.ranges[0]))
    if len(prefixes) != 1:
        return None
    version, (first, last) = prefixes.pop()
    size = last - first + 1
    return None if size & size - 1 or first % size else (version, (first, last))
