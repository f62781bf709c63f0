"""The envelope around every stored sketch and report. Numbers are little-endian.

    0       8         12             16               16 + h          end - 32
    | magic | version | header size h | header (JSON) | sections ... | SHA-256 of all before |

The header is an object whose `sections` lists the sections' sizes. Nothing stored is ever executed.
"""

import hashlib
import json
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any

from monitor.errors import FormatError

Header = dict[str, Any]

_PREAMBLE = struct.Struct("<8sII")
_DIGEST_BYTES = 32
_LARGEST_HEADER_BYTES = 16 << 20


@dataclass(frozen=True)
class Container:
    noun: str
    magic: bytes
    version: int

    def pack(self, header: Header, sections: Sequence[bytes]) -> bytes:
        text = json.dumps(header | {"sections": [len(section) for section in sections]}, sort_keys=True).encode()
        pieces = [_PREAMBLE.pack(self.magic, self.version, len(text)), text, *sections]
        digest = hashlib.sha256()
        for piece in pieces:
            digest.update(piece)
        return b"".join([*pieces, digest.digest()])

    def unpack(self, data: bytes) -> tuple[Header, list[bytes]]:
        """Raises FormatError for anything but whole, unaltered data of a known version."""
        view = memoryview(data).cast("B")
        if view[: len(self.magic)] != self.magic:
            raise FormatError(f"not a flowtally {self.noun}")
        with self.decoding():
            _, version, header_bytes = _PREAMBLE.unpack_from(view)
        if version > self.version:
            raise FormatError(
                f"this {self.noun} has format version {version}, newer than {self.version}; upgrade flowtally"
            )
        body, digest = view[:-_DIGEST_BYTES], view[-_DIGEST_BYTES:]
        with self.decoding():
            if hashlib.sha256(body).digest() != digest:
                raise ValueError("its checksum is wrong, so it was cut short or altered")
            if version < 1 or header_bytes > _LARGEST_HEADER_BYTES:
                raise ValueError("its preamble is impossible")
            start = _PREAMBLE.size + header_bytes
            header = json.loads(bytes(body[_PREAMBLE.size : start]))
            edges = list(accumulate(header.pop("sections"), initial=start))
            if edges != sorted(edges) or edges[-1] != len(body):
                raise ValueError("its sections do not add up")
            return header, [bytes(body[start:end]) for start, end in pairwise(edges)]

    @contextmanager
    def decoding(self) -> Iterator[None]:
        """Turns what nonsense in a header leads to into one kind of error."""
        try:
            yield
        except FormatError:
            raise
        except (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError, struct.error) as e:
            reason = f"it lacks the field {e}" if isinstance(e, KeyError) else str(e)
            raise FormatError(f"this {self.noun} is damaged: {reason}") from None
