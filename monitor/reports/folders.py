"""Reports in folders: their names, and finding them again."""

import os
import re
from collections.abc import Iterable, Iterator
from urllib.parse import quote

from monitor.errors import FormatError
from monitor.reports.report import Report
from monitor.text.mistakes import file_name

SUFFIX = ".report"


def report_name(report: Report) -> str:
    """Sorts by time. The router's name is escaped, so it is never a path."""
    part = report._parts[0]
    start = re.sub(r"\.?0*$", "", f"{report.start:%Y%m%dT%H%M%S.%f}"[15:]) if report.start else ""
    stamp = f"{report.start:%Y%m%dT%H%M%S}{start}Z" if report.start else "untimed"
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
