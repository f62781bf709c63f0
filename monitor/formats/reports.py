"""Reports as files. The envelope states a format version, and that version's module reads what is inside.

A new version is a module like report_v1.py and an entry in `SCHEMAS`. docs/formats.md describes the bytes.
"""

import io
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import BinaryIO, NamedTuple

from monitor.errors import FormatError, TooLarge, TooNew
from monitor.formats import report_v1, report_v2
from monitor.formats.atomic import read_at
from monitor.formats.envelope import HASH_ID, PREAMBLE_BYTES, Container, Header, Section
from monitor.formats.fields import Fields
from monitor.formats.packing import Allowance, PackedBlob, packed
from monitor.model.mergeability import merge_signature
from monitor.model.overlap import Overlap
from monitor.model.part import REPORT_MAGIC, Blob, Part
from monitor.text.files import Path
from monitor.text.mistakes import file_name

Loaded = tuple[list[Part], Overlap]


class Schema(NamedTuple):
    """How one format version turns parts into a header and sections, and back."""

    write: Callable[[Sequence[Part], Overlap], tuple[Header, list[Blob]]]
    read: Callable[[Header, Sequence[Blob], Mapping[str, Blob]], Loaded]
    known_sections: frozenset[str] = frozenset()  # These are the named sections that `read` understands.


class Scanned(NamedTuple):
    """A file whose checksum is right."""

    version: int
    header: Header
    numbered: list[Blob]
    named: dict[str, Blob]


SCHEMAS = {1: Schema(report_v1.write, report_v1.read), 2: Schema(report_v2.write, report_v2.read)}

REPORT_FORMAT = Container(
    "report",
    REPORT_MAGIC,
    version=max(SCHEMAS),
    known_sections=frozenset(name for schema in SCHEMAS.values() for name in schema.known_sections),
    compressed_from=2,
)

_UNPACKED_BYTES = 64 << 20  # A report that is read whole keeps this much unpacked, so that questions are quick.
_PACKING_BYTES = 32 << 20  # A writer keeps this much compressed data, and compresses any more a second time.


class FileBlob(Blob):
    """A section of a report file whose checksum was right when it was opened."""

    def __init__(self, path: str, identity: tuple[int, int], offset: int, size: int) -> None:
        self._path, self._identity, self._offset, self.size = path, identity, offset, size

    def read(self) -> bytes:
        with open(self._path, "rb", buffering=0) as file:
            if _identity(file) != self._identity:
                raise FormatError(f"{file_name(self._path)}: changed while it was in use; try again")
            return read_at(file, self._offset, self.size)


def report_pieces(parts: Sequence[Part], overlap: Overlap, version: int | None = None) -> Iterator[bytes]:
    """The stored report, a piece at a time. Unless told, it has the oldest format version that holds all of it."""
    version = version or _oldest_version(parts)
    return file_pieces(REPORT_FORMAT, version, *SCHEMAS[version].write(parts, overlap))


def file_pieces(container: Container, version: int, header: Header, blobs: Sequence[Blob]) -> Iterator[bytes]:
    header = header | {"hash": HASH_ID}
    if not container.is_compressed(version):
        return container.pieces(header, [blob.size for blob in blobs], (blob.read() for blob in blobs), version)
    allowance, sizes, kept = Allowance(_PACKING_BYTES), [], []
    for blob in blobs:
        own = packed(blob)
        sizes.append(own.stored.size)
        kept.append(own if allowance.take(own.stored.size) else blob)
    header["unpacked"] = [blob.size for blob in blobs]
    return container.pieces(header, sizes, (packed(blob).stored.read() for blob in kept), version)


def version_1_form(parts: Sequence[Part], overlap: Overlap) -> bytes | None:
    """The stored report without its samples, or None if version 1 cannot hold even the rest."""
    return b"".join(report_pieces(parts, overlap, 1)) if _has_version_1_form(parts) else None


def _has_version_1_form(parts: Sequence[Part]) -> bool:
    return len(set(map(merge_signature, parts))) <= 1 and not any(part.fold for part in parts)


def _oldest_version(parts: Sequence[Part]) -> int:
    return 1 if _has_version_1_form(parts) and not any(part.sample or part.networks for part in parts) else 2


def stated_version(data: bytes) -> int:
    """The format version in a report's first bytes. Data that states none counts as version 1."""
    return REPORT_FORMAT.version_of(data) or 1


def parse_report(data: bytes, most_bytes: int | None = None) -> Loaded:
    """Raises TooLarge, before it unpacks any section, if they have more than `most_bytes` together.

    The data may be from the network and go into a store, so even counters that no question has needed yet must unpack.
    """
    scanned = scan_bytes(REPORT_FORMAT, data, Allowance(_UNPACKED_BYTES))
    parts, overlap = read_scanned(scanned, most_bytes)
    for part in parts:
        for counters in filter(None, (one.counters for one in (*part.views, part.table) if one)):
            counters.read()
    for networks in {counts.networks for part in parts for counts in part.networks if counts.networks.addresses}:
        networks.address_map()
    return parts, overlap


def load_report(path: Path, *, lazily: bool, allowance: Allowance | None = None) -> Loaded:
    """Raises FormatError, naming the file. A lazy load reads sections on demand, so the file must not change."""
    try:
        allowance = allowance or Allowance(0 if lazily else _UNPACKED_BYTES)
        return read_scanned(scan_file(REPORT_FORMAT, path, lazily=lazily, allowance=allowance))
    except FormatError as error:
        raise type(error)(f"{file_name(path)}: {error}") from None


def scan_bytes(container: Container, data: bytes, allowance: Allowance | None) -> Scanned:
    return _scan(container, io.BytesIO(data), lambda offset, size: Blob(bytes(data[offset : offset + size])), allowance)


def scan_file(container: Container, path: Path, *, lazily: bool, allowance: Allowance | None) -> Scanned:
    with open(path, "rb") as file:
        if not lazily or not file.seekable():
            container.check_magic(file.peek(8))
            return scan_bytes(container, file.read(), allowance)
        whole_path, identity = os.path.abspath(path), _identity(file)
        return _scan(container, file, lambda offset, size: FileBlob(whole_path, identity, offset, size), allowance)


def is_too_new(path: Path) -> bool:
    """Whether a file is a report that only a later release can read. Most files show it in their header."""
    try:
        with open(path, "rb") as file, REPORT_FORMAT.decoding():
            is_known = REPORT_FORMAT.version_of(file.read(PREAMBLE_BYTES)) in SCHEMAS
            header = REPORT_FORMAT.header_of(file) if is_known else {}
            if header.get("hash") != HASH_ID or "cannot_skip" in header:
                load_report(path, lazily=True)
    except (FormatError, OSError) as error:
        return isinstance(error, TooNew)
    return False


def _identity(file: BinaryIO) -> tuple[int, int]:
    """The file's size and the time of its last change, which show whether it was rewritten."""
    status = os.fstat(file.fileno())
    return status.st_size, status.st_mtime_ns


def _scan(
    container: Container, file: BinaryIO, make_blob: Callable[[int, int], Blob], allowance: Allowance | None
) -> Scanned:
    version, header, numbered, named = container.scan(file)
    with container.decoding():
        container.check_hash(header)
        sizes = Fields(header).counts("unpacked", below=1 << 62) if container.is_compressed(version) else None

        def blob_of(section: Section) -> Blob:
            stored = make_blob(section.offset, section.size)
            return stored if sizes is None else PackedBlob(stored, sizes[section.number], allowance)

        return Scanned(version, header, list(map(blob_of, numbered)), {key: blob_of(one) for key, one in named.items()})


def read_scanned(scanned: Scanned, most_bytes: int | None = None) -> Loaded:
    version, header, numbered, named = scanned
    if most_bytes is not None and sum(blob.size for blob in (*numbered, *named.values())) > most_bytes:
        raise TooLarge(f"this report unpacks to more than {most_bytes:,} bytes")
    with REPORT_FORMAT.decoding():
        return SCHEMAS[version].read(header, numbered, named)
