"""The devices in a hosts file, or in dnsmasq's file of leases."""

import re
from collections.abc import Iterator

from monitor.errors import InputError, Notify
from monitor.model.rules import LONGEST_NETWORK_NAME
from monitor.text.addresses import packed_address
from monitor.text.mistakes import located

Device = tuple[int, str, bytes]  # This has its line, its name and its address.

_ADDRESS = r"(?:\d+\.\d+\.\d+\.\d+|[0-9a-fA-F]*:[0-9a-fA-F]*:[0-9a-fA-F:.]*(?:%\w+)?)"
_LEASE = rf"\d+ (?:[0-9a-fA-F]{{2}}[-:][0-9a-fA-F:]*|T?\d+) {_ADDRESS} \S+ \S+"
_HOST = rf"{_ADDRESS}(?:[ \t]+(?!{_ADDRESS}(?:\s|$))\w[\w.-]*)+[ \t]*(?:#.*)?"
_NO_LEASES = ("duid", "vendorclass", "agent-info")  # Lines that start with these say more about other lines.


def devices_in(text: str, notify: Notify) -> Iterator[Device] | None:
    """None if the text is neither kind of file."""
    first = re.search(r"(?m)^[ \t]*([^#\s].*)", text)
    line = first[1].strip() if first else ""
    if re.fullmatch(_LEASE, line) or re.fullmatch("duid [0-9a-fA-F:]+", line):
        return _leases_in(text)
    if re.fullmatch(_HOST, line) and not re.search(r"(?m)^[ \t]*[0-9a-fA-F.:]+/", text):
        return _hosts_in(text, notify)
    return None


def _hosts_in(text: str, notify: Notify) -> Iterator[Device]:
    """A line's first name counts. The addresses 0.0.0.0 and :: are no device's, but are how names are blocked."""
    aliases: dict[str, list[str]] = {}
    is_told = False
    for number, line in enumerate(text.split("\n"), 1):
        if words := line.partition("#")[0].split():
            with located(f"line {number}"):
                if any(address := packed_address(words[0])) and len(words) < 2:
                    raise InputError("the address has no name; write a line of a hosts file like 192.0.2.7 printer")
            if any(address):
                yield number, words[1], address
                is_odd = words[2:] and aliases.setdefault(words[1], words[2:]) != words[2:] and words[1] != "localhost"
                if is_odd and not is_told:
                    is_told = True
                    notify(f"line {number}: a name in a hosts file is one word; if this is a table, name it *.csv")


def _leases_in(text: str) -> Iterator[Device]:
    """Devices choose their own names, so no name may make the file wrong.

    One without a usable name goes by its hardware address, or for IPv6 by its DHCP identifier or its address.
    """
    for number, line in enumerate(text.split("\n"), 1):
        if (words := line.split()) and words[0] not in _NO_LEASES and not words[0].startswith("#"):
            with located(f"line {number}"):
                if len(words) < 4:
                    raise InputError("this is no lease, which has a time, a hardware address, an address and a name")
                address = packed_address(words[2])
            names = words[3], words[1] if len(address) == 4 else words[-1], words[2]
            usable = (
                name for name in names if name != "*" and name.isprintable() and len(name) <= LONGEST_NETWORK_NAME
            )
            yield number, next(usable), address
