"""The user's networks, from spreadsheets saved as CSV, hosts files and dnsmasq's leases."""

import os
import re
import unicodedata
from bisect import bisect_right
from collections.abc import Sequence
from functools import partial

from monitor._core.networks.claims import Claims, Clash
from monitor.errors import InputError, Notify
from monitor.model.networks import MOST_NETWORKS, MOST_PREFIXES, Networks
from monitor.model.rules import LONGEST_NETWORK_NAME
from monitor.text.address_cells import is_like_address, span_between, spans_in
from monitor.text.classes import check_name
from monitor.text.files import Path, read_text
from monitor.text.host_files import devices_in
from monitor.text.mistakes import file_name, located, quote
from monitor.text.network_columns import Columns, find_columns, is_nothing
from monitor.text.tables import check_width, is_filler, numbered_rows, plain_heading

NETWORKS_LIMIT_BYTES = 128 << 20
_TABLES = (".csv", ".tsv")  # With tabs, and the addresses first, these would look like hosts files.
_NO_NAME = "the addresses have no name; if cells were merged, repeat the name in each row"
_MOST_FILES = 30  # The lines of all files are counted through, in 32 bits.


def load_networks(paths: Sequence[Path], notify: Notify) -> Networks:
    """Raises InputError, naming the file and the line. The order of the rows does not matter."""
    if len(paths) > _MOST_FILES:
        raise InputError(f"give at most {_MOST_FILES} files of networks")
    gathered = _Gathered()
    for path in paths:
        text, name = read_text(path, NETWORKS_LIMIT_BYTES), file_name(path)
        gathered.begin(name, text.count("\n") + 1)
        with located(name):
            notify_of_file = partial(_notify_of, name, notify)
            if not name.lower().endswith(_TABLES) and (devices := devices_in(text, notify_of_file)) is not None:
                for line, device, address in devices:
                    gathered.add_device(line, device, address)
            elif text.strip() or "lease" not in os.path.basename(path).lower():  # No device has a lease at first.
                _read_table(text, gathered, notify_of_file)
    networks, spellings = gathered.networks(), dict[str, str]()
    if twin := next((name for name in networks.names if spellings.setdefault(name.casefold(), name) != name), None):
        notify(f"{quote(spellings[twin.casefold()])} and {quote(twin)} differ only in case, and are two networks")
    return networks


def _notify_of(name: str, notify: Notify, note: str) -> None:
    notify(f"{name}: {note}")


class _Gathered:
    """A place is a line, counted through all the files."""

    def __init__(self) -> None:
        self.claims = Claims()
        self.first_place = self._next_place = 0
        self.numbers: dict[str, int] = {}  # These are by name, as it was written and as it is.
        self._names: list[str] = []
        self._files: list[tuple[int, str]] = []

    def begin(self, name: str, lines: int) -> None:
        self.first_place, self._next_place = self._next_place, self._next_place + lines + 1
        self._files.append((self.first_place, name))

    def number_of(self, written: str) -> int:
        name = written
        if (
            not (name.isascii() and name.isprintable() and 0 < len(name) <= LONGEST_NETWORK_NAME)
            or name[0] == "="
            or " " in name
        ):
            if as_text := re.fullmatch('="(.*)"', name):  # This is how a spreadsheet keeps 007 from becoming 7.
                name = as_text[1]
            # Pasted text often has invisible marks, such as of direction or of joined letters.
            name = "".join(character for character in name if unicodedata.category(character) != "Cf")
            if not (name := " ".join(name.split())):
                raise InputError(_NO_NAME)
            name = check_name(name, "network", LONGEST_NETWORK_NAME)
        if name in ("-", '"', "\u2013", "\u3003"):
            raise InputError(_NO_NAME)
        if name not in self.numbers:
            if len(self._names) == MOST_NETWORKS:
                raise InputError(f"there can be at most {MOST_NETWORKS:,} names")
            self._names.append(name)
            self.numbers[name] = len(self._names)
        self.numbers[written] = number = self.numbers[name]
        return number

    def add_device(self, line: int, name: str, address: bytes) -> None:
        """An address often has several lines in a hosts file, and the first counts."""
        with located(f"line {line}"):
            self.claims.add(address, address, self.number_of(name), self.first_place + line, gives_way=True)

    def networks(self) -> Networks:
        if len(self.claims) > MOST_PREFIXES:
            raise InputError(f"{self._files[-1][1]}: {len(self.claims):,} prefixes, but the most is {MOST_PREFIXES:,}")
        order = sorted(range(len(self._names)), key=self._names.__getitem__)
        numbers = [0] * (len(order) + 1)
        for number, at in enumerate(order, 1):
            numbers[at + 1] = number
        try:
            return Networks.of(tuple(map(self._names.__getitem__, order)), self.claims.flattened(numbers))
        except Clash as clash:
            *places, are_equal = clash.args
            (earlier_file, earlier), (later_file, later) = map(self._line_at, sorted(places))
            other = f"line {earlier}" + f" of {earlier_file}" * (earlier_file != later_file)
            trouble = "the same prefix is" if are_equal else "the range overlaps one that is"
            remedy = "keep one of them" if are_equal else "one must lie wholly within the other, or outside it"
            raise InputError(f"{later_file}: line {later}: {trouble} under another name in {other}; {remedy}") from None

    def _line_at(self, place: int) -> tuple[str, int]:
        first_place, name = self._files[bisect_right(self._files, place, key=lambda file: file[0]) - 1]
        return name, place - first_place


def _read_table(text: str, gathered: _Gathered, notify: Notify) -> None:
    columns, claims = find_columns(text, notify), gathered.claims
    before, lines_without, unseen = len(claims), [], columns.unseen
    is_plain = len(columns.addresses) == 1 and columns.mask is None and columns.last is None
    width = (len(columns.headings) or max(columns.name, *columns.addresses) + 1) if is_plain else -1
    name_at, prefix_at, first_place = columns.name, columns.addresses[0], gathered.first_place
    for line, row in numbered_rows(text, columns.delimiter, columns.header_lines):
        for at in unseen:
            if at < len(row) and row[at] and is_like_address(row[at]):
                notify(f"column {at + 1} holds addresses from line {line} on, and is left out")
                unseen = [other for other in unseen if other != at]
        try:
            # Nearly all rows are a name and one prefix. Each start waits for them, so they take a short way.
            if len(row) == width and row[0][:1] != "#" and claims.add_plain(row[prefix_at], first_place + line):
                claims.name_last(gathered.numbers.get(row[name_at]) or gathered.number_of(row[name_at]))
            elif not _is_passed_over(row, columns) and not _add_row(row, columns, gathered, first_place + line):
                lines_without.append(line)
        except InputError as error:
            raise InputError(f"line {line}: {error}") from None
    if len(claims) == before:
        raise InputError("no row has a prefix; write rows like acme,198.51.100.0/24")
    if lines_without:
        notify(f"rows without addresses are left out ({len(lines_without):,}), the first in line {lines_without[0]}")


def _is_passed_over(row: list[str], columns: Columns) -> bool:
    """Whether it is blank, a comment, the header again, or a total. A name may start with #, but not with "# "."""
    if any(map(is_like_address, row)):
        return bool(re.match(r"\s*#(\s|#|$)", row[0])) or (row[0].startswith("#") and 0 in columns.addresses)
    headings = list(map(plain_heading, row))
    return is_filler(row) or headings == columns.headings or next(filter(None, headings), "") in ("total", "sum")


def _add_row(row: list[str], columns: Columns, gathered: _Gathered, place: int) -> bool:
    """Says whether it has any addresses."""

    def cell(at: int | None) -> str:
        return "" if at is None or at >= len(row) or is_nothing(row[at]) else row[at]

    if columns.headings:
        check_width(row, len(columns.headings), columns.delimiter)
    elif any(map(is_like_address, row[max(columns.name, *columns.addresses, columns.mask or 0) + 1 :])):
        raise InputError("it has more addresses than the other rows; give each prefix a row of its own")
    if cell(columns.last):
        spans = [span_between(cell(columns.addresses[0]), cell(columns.last))]
    else:
        spans = [span for at in columns.addresses for span in spans_in(cell(at), cell(columns.mask))]
    if columns.mask is not None and not cell(columns.mask) and any(a == b and not a[-1] for a, b in spans):
        raise InputError("the netmask is empty; fill it in, with 255.255.255.255 for a single address")
    if not spans and len(row) == 1 and re.search(r"[\d:]/\d|\d\.\d+\.\d+\.\d", row[0]):
        raise InputError(f"it has only one cell; put a {columns.delimiter!r} between the name and the prefix")
    for span in spans:
        gathered.claims.add(*span, gathered.number_of(row[columns.name] if columns.name < len(row) else ""), place)
    return bool(spans)
