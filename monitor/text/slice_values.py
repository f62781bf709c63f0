"""The values in a slice, as tcpdump spells them. Each is read as a range of numbers."""

import re

from monitor.errors import InputError
from monitor.model.slices import Range
from monitor.text.addresses import packed_address, parse_net
from monitor.text.mistakes import quote
from monitor.text.protocols import parse_protocol

_SHORT_ADDRESS = r"[0-9]{1,3}(?:\.[0-9]{1,3}){0,2}"
_DASHES = r"[-\u2010-\u2015\u2212]"  # Editors and chat programs turn a hyphen into any of these.
_UNCLEAR_PROTOCOLS = {
    "ip": "is no protocol inside IP; write ip without proto",
    "ip4": "is no protocol inside IP; write ip without proto",
    "ip6": "is no protocol inside IP; write ip6 without proto",
    "ipip": "is protocol 4 in reports but 94 to tcpdump; write the number",
}


def host_range(text: str) -> tuple[int, Range]:
    """The IP version, and the range of the one address."""
    try:
        packed = packed_address(text)
    except InputError:
        _explain_address(text)
        if "/" in text or ("." in text and re.fullmatch(_SHORT_ADDRESS, text)):
            raise InputError(f"{quote(text)} is not one whole address; for a prefix, write net before it") from None
        if re.fullmatch("[0-9]{1,5}", text):
            raise InputError(f"{quote(text)} is not an IP address; for a port, write port before it") from None
        raise
    if "/" in text:
        raise InputError(f"{quote(text)} is not one whole address; for a prefix, write net before it")
    number = int.from_bytes(packed, "big")
    return 4 if len(packed) == 4 else 6, (number, number)


def net_range(text: str, mask: str | None = None) -> tuple[int, Range]:
    """The IP version, and the addresses of "192.168.0.0/16", "192.168" or an address with a mask."""
    address, slash, length = text.partition("/")
    if mask is not None:
        if slash or ":" in address:
            raise InputError(f"{quote(text)} takes no mask; write only a length, after a slash")
        slash, length = "/", _mask_length(mask)
    if re.fullmatch(_SHORT_ADDRESS, address):
        if address == "0" and not slash:
            raise InputError("'0' is the one address 0.0.0.0 to tcpdump; write 0.0.0.0/8, or ip for all of IPv4")
        if not slash:
            slash, length = "/", str(8 * (address.count(".") + 1))
        address = _padded(address)
    try:
        net = parse_net(address + slash + length)
    except InputError as error:
        _explain_address(text)
        raise InputError(str(error).replace(quote(address + slash + length), quote(text), 1)) from None
    return net.version, (net.first, net.first + (1 << (32 if net.version == 4 else 128) - net.length) - 1)


def port_range(text: str) -> Range:
    """The range of the one port."""
    port = _number(text)
    if port is not None and port <= 0xFFFF:
        return port, port
    if re.fullmatch(f"[0-9]+(?:{_DASHES}|:)[0-9]+", text):
        raise InputError(f"{quote(text)} is not one port; write a range like portrange 6000-6063")
    if "," in text:
        raise InputError(f"{quote(text)} is not one port; write a list like port 80 or 443")
    looked_up = ", and names are never looked up" if text[:1].isalpha() else ""
    raise InputError(f"{quote(text)} is not a port{looked_up}; write a number from 0 to 65535")


def ports_range(text: str) -> Range:
    """The ports of "6000-6063", in either order, or of a single number."""
    ends = [_number(end) for end in re.split(_DASHES, text, maxsplit=1)]
    ports = [end for end in ends if end is not None and end <= 0xFFFF]
    if len(ports) < len(ends):
        raise InputError(f"{quote(text)} is not a range of ports; write it like 6000-6063, within 0-65535")
    return min(ports), max(ports)


def protocol_range(text: str) -> Range:
    """The range of the one protocol. tcpdump's backslash before a name is allowed, but not needed."""
    name = text.removeprefix("\\")
    if problem := _UNCLEAR_PROTOCOLS.get(name.lower()):
        raise InputError(f"{quote(name)} {problem}")
    number = _number(name)
    if number is None or number > 0xFF:
        number = parse_protocol(name)
    return number, number


def as_number(text: str) -> int:
    """The number of "64500" or "AS64500"."""
    if not (match := re.fullmatch("(?:as)?([0-9]{1,10})", text.lower())) or not 0 < int(match[1]) < 1 << 32:
        raise InputError(f"{quote(text)} is not an AS number; write one from 1 to 4294967295, like as 64500")
    return int(match[1])


def country_code(text: str) -> str:
    if not re.fullmatch("[A-Za-z]{2}", code := text.strip("\"'")):
        raise InputError(f"{quote(text)} is not a country's code; write its two letters, like country DE")
    if code.upper() == "UK":
        raise InputError("'UK' is not a country's code; write country GB")
    return code.upper()


def _number(text: str) -> int | None:
    if text.isascii() and text.isdigit() and len(text) <= 20:
        if text[0] == "0" and len(text) > 1:
            raise InputError(f"{quote(text)} starts with 0, which means octal to tcpdump; write {int(text)}")
        return int(text)
    return int(text, 16) if re.fullmatch("0[xX][0-9a-fA-F]{1,8}", text) else None


def _padded(address: str) -> str:
    return address + ".0" * (3 - address.count("."))


def _mask_length(mask: str) -> str:
    try:
        return str(parse_net(f"0.0.0.0/{_padded(mask)}").length)
    except InputError:
        raise InputError(
            f"the mask {quote(mask)} is not that of a prefix; write ones and then zeros, like 255.255.240.0"
        ) from None


def _explain_address(text: str) -> None:
    """Raises InputError for the wrong addresses that have a better remedy than an example."""
    if "," in text:
        raise InputError(f"{quote(text)} has a comma; write a list like host 192.0.2.7 or 192.0.2.8")
    if re.fullmatch(r"(?:[0-9.]{7,15}|\[.*\]):[0-9]+", text):
        raise InputError(f"{quote(text)} has a port; write it like host 192.0.2.7 and port 443")
    if re.fullmatch(r"[0-9./]+", text) and re.search(r"(?<![0-9])0[0-9]", text):
        raise InputError(f"{quote(text)} has a number that starts with 0, which can mean octal; leave the 0 out")
    if re.fullmatch(r"[\w.-]+", text) and any(map(str.isalpha, text)):
        raise InputError(
            f"{quote(text)} is not an IP address, and names are never looked up; write it like 192.0.2.7 or 2001:db8::7"
        )
