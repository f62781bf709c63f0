"""Reports in folders: their names, and finding them again."""

import os
import re
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from urllib.parse import quote

from monitor.errors import FormatError
from monitor.files import check_writable, is_scratch, write_atomically
from monitor.reports.report import Report
from monitor.text.mistakes import file_name

SUFFIX = ".report"

_OWN_NAME = re.compile(r"(\d{8}T[\d.]+Z|untimed)_.+\.report")
_BLOCK_BYTES = 4096
_ABANDONED_SECONDS = 600


def report_name(report: Report) -> str:
    """Sorts by time. The router's name is escaped, so it is never a path."""
    part = report.parts[0]
    whole_seconds = not ((part.start_ns or 0) % 10**9 or (part.window_ns or 0) % 10**9)
    # Where a window can start within a second, "Z" would sort after ".", so all its names have the fraction.
    stamp = f"{report.start:%Y%m%dT%H%M%S{'' if whole_seconds else '.%f'}}Z" if report.start else "untimed"
    lap = f"+{part.lap}" if part.lap else ""
    return f"{stamp}_{escaped(part.router)}{lap}{SUFFIX}"


def escaped(name: str) -> str:
    """Distinct for distinct names, and short enough for a file name."""
    text = quote(name, safe="")
    if len(text) <= 128:
        return text
    import hashlib

    return f"{text[:96]}={hashlib.sha256(name.encode()).hexdigest()[:24]}"


def report_paths(paths: Iterable[str]) -> Iterator[str]:
    """The files that were named, and those that end in .report under the folders that were."""
    for path in paths:
        if not os.path.isdir(path):
            yield path
            continue
        found = [
            os.path.join(folder, name)
            for folder, _, names in os.walk(path, onerror=_fail)
            for name in names
            if name.endswith(SUFFIX)
        ]
        if not found:
            raise FormatError(f"{file_name(path)}: no files that end in {SUFFIX} in this folder")
        yield from sorted(found)


def _fail(error: OSError) -> None:
    raise error


class CappedFolder:
    """A folder of reports that stays under a size, by losing the oldest. Other files in it are left alone."""

    def __init__(self, path: str, limit_bytes: int) -> None:
        os.makedirs(path, exist_ok=True)
        check_writable(path)
        self.path, self._limit_bytes = path, limit_bytes
        found = {entry.name: entry.stat() for entry in os.scandir(path) if entry.is_file(follow_symlinks=False)}
        self.sizes = {name: _on_disk(found[name].st_size) for name in sorted(found) if _OWN_NAME.fullmatch(name)}
        self._total_bytes = sum(self.sizes.values())
        for name, status in found.items():
            if is_scratch(name) and status.st_mtime < time.time() - _ABANDONED_SECONDS:
                self.remove(name)

    def save(self, report: Report) -> int:
        """Says how many older reports had to go. The newest is kept even if it alone is over the limit."""
        name, data, removed = report_name(report), report.to_bytes(), 0
        self._total_bytes -= self.sizes.pop(name, 0)
        while self.sizes and self._total_bytes + _on_disk(len(data)) > self._limit_bytes:
            self.remove(next(iter(self.sizes)))
            removed += 1
        os.makedirs(self.path, exist_ok=True)
        write_atomically(os.path.join(self.path, name), [data])
        self.sizes[name] = _on_disk(len(data))
        self._total_bytes += self.sizes[name]
        return removed

    def remove(self, name: str) -> None:
        with suppress(FileNotFoundError):
            os.unlink(os.path.join(self.path, name))
        self._total_bytes -= self.sizes.pop(name, 0)


def _on_disk(size_bytes: int) -> int:
    return -(-size_bytes // _BLOCK_BYTES) * _BLOCK_BYTES
