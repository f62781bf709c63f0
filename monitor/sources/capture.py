"""Reads one capture into batches of frames, natively or through Scapy."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Literal

from monitor._core.frames import FrameList, FrameSource
from monitor._core.parser import MAX_REST_BYTES, CaptureParser
from monitor.errors import DamagedCapture
from monitor.sources.formats import HEAD_BYTES, parser_for

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

Capture = str | os.PathLike[str] | io.RawIOBase | io.BufferedIOBase
Reader = Literal["auto", "scapy"]
READERS: tuple[Reader, ...] = ("auto", "scapy")

CHUNK_BYTES = 256 << 10  # stays in the CPU's cache between the kernel's copy and the parser


class Peeked(io.RawIOBase):
    """A stream whose first bytes were read ahead to tell its format. Pipes cannot seek back."""

    def __init__(self, stream: io.RawIOBase | io.BufferedIOBase) -> None:
        # A buffered stream's readinto waits for a full buffer, which would hold back a slow pipe's packets.
        self._read_some = stream.readinto1 if isinstance(stream, io.BufferedIOBase) else stream.readinto
        head = bytearray(HEAD_BYTES)
        size = 0
        while size < HEAD_BYTES and (count := self._read_some(memoryview(head)[size:])):
            size += count
        self.head = self._unread = bytes(head[:size])
        self.position = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: "WriteableBuffer", /) -> int:
        if self._unread:
            view = memoryview(buffer)
            count = min(len(view), len(self._unread))
            view[:count], self._unread = self._unread[:count], self._unread[count:]
        else:
            count = self._read_some(buffer) or 0
        self.position += count
        return count


@contextmanager
def open_capture(capture: Capture) -> Iterator[Peeked]:
    """Opens and closes a path. A file that is already open stays open."""
    if isinstance(capture, str | os.PathLike):
        with io.FileIO(capture) as file:
            yield Peeked(file)
    elif isinstance(capture, io.RawIOBase | io.BufferedIOBase):
        yield Peeked(capture)
    else:
        raise TypeError(f"a capture is a path or a binary file, not {type(capture).__name__}")


def read_capture(stream: Peeked, reader: Reader) -> Iterator[FrameSource]:
    """Yields a source whenever it has frames at hand; the caller drains it before asking again.

    Raises CaptureError at once for a file that is no capture, and DamagedCapture after the last good frame.
    """
    if reader not in READERS:
        raise ValueError(f"reader is 'auto' or 'scapy', not {reader!r}")
    parser = parser_for(stream.head)
    return _read_with_scapy(stream) if reader == "scapy" else _read_natively(stream, parser)


def _read_natively(stream: Peeked, parser: CaptureParser) -> Iterator[FrameSource]:
    buffer = memoryview(bytearray(MAX_REST_BYTES + CHUNK_BYTES))
    held = 0
    while count := stream.readinto(buffer[held : held + CHUNK_BYTES]):
        filled = held + count
        parser.feed(buffer[:filled])
        yield parser
        if parser.damage:
            raise DamagedCapture(parser.offset, parser.damage)
        held = parser.rest_bytes
        if held < filled:
            buffer[:held] = buffer[filled - held : filled]
    if parser.offset < stream.position:
        raise DamagedCapture(parser.offset, "the file is cut short in the middle of a record")


def _read_with_scapy(stream: Peeked) -> Iterator[FrameSource]:
    from monitor.sources import scapy_reader

    batch = FrameList()
    try:
        for frame in scapy_reader.frames(io.BufferedReader(stream)):
            if batch.append(*frame):
                yield batch
    except (DamagedCapture, OSError, KeyboardInterrupt):
        yield batch
        raise
    yield batch
