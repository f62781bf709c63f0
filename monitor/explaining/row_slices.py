"""The slice that a row of a ranking stands for."""

from monitor._core.decode.decoder import PROTOCOLS_WITH_PORTS
from monitor.explaining.boxes import ADDRESSES, IPV4, IPV6, PORTS, Box, Prefix
from monitor.model.keys import Key
from monitor.questions.rows import ReportJson, Row
from monitor.text.addresses import parse_net

# Later fragments count under port 0, and no term for ports matches them.
_PORT_ZERO = {
    "sport": "not src portrange 1-65535",
    "dport": "not dst portrange 1-65535",
    "port": "not (src portrange 1-65535 and dst portrange 1-65535)",
}


def with_slices(view: ReportJson, key: Key) -> ReportJson:
    """Each row gets a `where` that holds all of it. It is None for the row of addresses that have no owner."""

    def where(row: Row) -> str | None:
        is_unowned = any(row[field] is None for field in key.owner_fields if not field.endswith("_name"))
        has_ports = row.get("proto") in PROTOCOLS_WITH_PORTS
        zeros = [term for field, term in _PORT_ZERO.items() if has_ports and row.get(field) == 0]
        return None if is_unowned else " and ".join(row_terms(key, row) + zeros)

    return view | {"top": [row | {"where": where(row)} for row in view["top"]]}


def row_terms(key: Key, fields: Row, narrowed: Box | None = None) -> list[str]:
    """The terms of a slice of the row's traffic, or of what a narrower box has of that."""
    box = narrowed or box_of(key, fields)
    terms = box.words()
    if (host := fields.get("host")) and not any(_prefix_of(host)[1].holds(box.of(end)) for end in ADDRESSES):
        terms.append(f"{'net' if '/' in host else 'host'} {host}")
    if (port := fields.get("port")) and port not in (box.of(field).number for field in PORTS):
        terms.append(f"port {port}")
    for field in ("class", "router", "src_network", "dst_network"):
        if field in key.fields and fields[field] is not None:
            terms.append(f"{field.replace('_', ' ')} {_quoted(fields[field])}")
    for field in ("src_as", "dst_as", "src_country", "dst_country"):
        if field in key.fields and fields[field] is not None:
            terms.append(f"{field.replace('_', ' ')} {fields[field]}")
    return terms


def box_of(key: Key, fields: Row) -> Box:
    box = Box(both_ways=key.ends == "lower first")
    if host := fields.get("host"):
        box = box._replace(version=_prefix_of(host)[0])
    for end in (end for end in ADDRESSES if end in key.fields):
        version, prefix = _prefix_of(fields[end])
        box = box._replace(version=version).having(end, prefix)
    for field in (field for field in ("proto", *PORTS) if field in key.fields and (fields[field] or field == "proto")):
        box = box.having(field, Prefix(fields[field] << 128 - box.width(field), box.width(field)))
    return box


def _prefix_of(text: str) -> tuple[Prefix, Prefix]:
    net = parse_net(text)
    return (IPV4, Prefix(net.first << 96, net.length)) if net.version == 4 else (IPV6, Prefix(net.first, net.length))


def _quoted(name: str) -> str:
    return '"' + name.replace("\\", "\\\\").replace('"', '\\"') + '"'
