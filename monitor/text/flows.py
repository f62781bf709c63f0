"""Flows that users ask about: one as text, or many as CSV."""

import csv
import re
from collections.abc import Callable, Iterator
from functools import cache
from operator import itemgetter
from typing import TypeVar

from monitor._core.decode.decoder import PROTOCOLS_WITH_PORTS
from monitor.errors import InputError
from monitor.model.flows import PROTOCOL_NAMES, Flow
from monitor.text.addresses import parse_address
from monitor.text.files import Path, read_text
from monitor.text.mistakes import file_name, located, nearest, quote
from monitor.text.numbers import parse_port
from monitor.text.protocols import parse_protocol
from monitor.text.tables import bare_cell, check_width, is_filler, numbered_rows, plain_heading

_T = TypeVar("_T")

FLOWS_LIMIT_BYTES = 256 << 20
_HEADER = ",".join(Flow._fields)
_DELIMITERS = ",;\t| "
_HEADER_SEARCH_LINES = 100
_HEADER_SEARCH_CHARACTERS = 1 << 16

# Headings in lower case and without punctuation.
_HEADINGS = {
    heading: column
    for column, others in {
        "src": "source srcip sourceip ipsrc srcaddr saddr srcaddress sourceaddress",
        "dst": "destination dest dstip destip destinationip ipdst dstaddr daddr dstaddress destinationaddress",
        "proto": "protocol ipproto",
        "sport": "srcport sourceport",
        "dport": "dstport destport destinationport",
    }.items()
    for heading in (column, *others.split())
}


def parse_flow(text: str) -> Flow:
    """A flow from `tcp 10.0.0.1:443 > 192.0.2.7:50000` or `10.0.0.1,192.0.2.7,tcp,443,50000`."""
    with located(f"flow {quote(text)}"):
        words = re.sub("->|>|\u2192", " > ", text).split()
        if len(words) == 4 and words[2] == ">":
            proto = parse_protocol(words[0])
            (src, sport), (dst, dport) = _endpoint(words[1], proto), _endpoint(words[3], proto)
        elif len(cells := re.split("[,;\t]", text.strip())) in (3, 5):
            src, dst, proto = parse_address(cells[0]), parse_address(cells[1]), parse_protocol(cells[2])
            sport, dport = map(_optional_port, cells[3:] or ("", ""))
        else:
            raise InputError("write it like 'tcp 10.0.0.1:443 > 192.0.2.7:50000' or 10.0.0.1,192.0.2.7,tcp,443,50000")
        return _flow(src, dst, proto, sport, dport)


def read_flows(path: Path) -> list[Flow]:
    """The flows of a CSV file, or of standard input for "-", in order.

    Titles above the header, repeats of the header, blank rows, `#` comments and other columns are passed over.
    """
    text = read_text(path, FLOWS_LIMIT_BYTES)
    with located(file_name(path)):
        return list(_flows_in(text))


def _endpoint(text: str, proto: int) -> tuple[str, int | None]:
    if "]:" in text or text.count(":") == 1:
        address, _, port = text.rpartition(":")
    elif proto in PROTOCOLS_WITH_PORTS and text.count(".") in (1, 4):  # as tcpdump prints it
        address, _, port = text.rpartition(".")
    else:
        address, port = text, ""
    return parse_address(address), _optional_port(port)


def _optional_port(text: str) -> int | None:
    return None if text.strip().lower() in ("", "-", "na", "n/a", "nan", "null", "none") else parse_port(text)


def _flow(src: str, dst: str, proto: int, sport: int | None, dport: int | None) -> Flow:
    if (":" in src) != (":" in dst):
        raise InputError(f"{src} and {dst} mix IPv4 and IPv6; give two addresses of one version")
    if proto not in PROTOCOLS_WITH_PORTS:
        if sport or dport:
            raise InputError(f"{PROTOCOL_NAMES.get(proto, f'protocol {proto}')} has no ports; write 0 or no ports")
        return Flow(src, dst, proto, 0, 0)
    if sport is None or dport is None:
        hint = ", with an IPv6 address in [brackets] if a port follows it" if ":" in src else ""
        raise InputError(f"a {PROTOCOL_NAMES[proto]} flow has two ports; give both{hint}")
    return Flow(src, dst, proto, sport, dport)


def _flows_in(text: str) -> Iterator[Flow]:
    header_line, delimiter, header = _find_header(text)
    with located(f"line {header_line}"):
        places = _places(header)
    pick, width = itemgetter(*places), max(places) + 1
    address, protocol, port = _cells(parse_address), _cells(parse_protocol), _cells(_optional_port)
    for line, row in numbered_rows(text, delimiter, header_line):
        src, dst, proto, sport, dport = pick(row if len(row) >= width else row + [""] * width)
        try:
            if len(row) > len(header):
                check_width(row, len(header), delimiter)
            yield _flow(address(src), address(dst), protocol(proto), port(sport), port(dport))
        except InputError as error:
            if not is_filler(row) and _columns(row) != header:
                raise InputError(f"line {line}: {error}") from None


def _cells(parse: Callable[[str], _T]) -> Callable[[str], _T]:
    """Parses each distinct cell once."""
    return cache(lambda cell: parse(bare_cell(cell)))


def _columns(row: list[str]) -> list[str]:
    return [_HEADINGS.get(heading, heading) for heading in map(plain_heading, row)]


def _find_header(text: str) -> tuple[int, str, list[str]]:
    """The line number, delimiter and columns of the first line that names most of a flow's fields."""
    lines = text[:_HEADER_SEARCH_CHARACTERS].split("\n")[:_HEADER_SEARCH_LINES]
    best_score, best = 1, None
    for number, line in enumerate(lines, 1):
        for delimiter in _DELIMITERS:
            columns = _columns(next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), []))
            score = len(set(columns).intersection(Flow._fields))
            if score > best_score:
                best_score, best = score, (number, delimiter, columns)
        if best_score == len(Flow._fields) or re.search(r"(^|[,;\t|])\"?(\d+\.){3}\d+\"?[,;\t|]", line):
            break  # a header below the first flow would hide that flow
    if best is None:
        raise InputError(f"no header; start the file with the line {_HEADER}")
    return best


def _places(header: list[str]) -> list[int]:
    for field in Flow._fields:
        if header.count(field) > 1:
            raise InputError(f"two columns are {field!r}; remove or rename one")
        if field not in header:
            typo = nearest(field, set(header).difference(Flow._fields))
            remedy = f"did you mean it by {quote(typo)}?" if typo else f"the header needs {_HEADER}"
            raise InputError(f"no column {field!r}; {remedy}")
    return [header.index(field) for field in Flow._fields]
