"""Where a replay's reports go."""

import os
from contextlib import ExitStack

from monitor.files import check_writable
from monitor.reports.folders import report_name
from monitor.reports.report import Report, merge_reports


class ReportSaver:
    """Fails at once for a place that cannot be written, not after the counting."""

    def __init__(
        self, path: str | None, folder: str | None, windowed: bool, compact: int | None, cleanup: ExitStack
    ) -> None:
        self._path, self._folder, self._compact = path, folder, compact
        self._scratch = None
        self._waiting: list[Report] = []
        if folder:
            os.makedirs(folder, exist_ok=True)
            check_writable(folder)
        if path:
            check_target(path)
        if path and windowed:
            from tempfile import TemporaryDirectory

            beside = None if os.path.exists(path) and not os.path.isfile(path) else os.path.dirname(path) or "."
            self._scratch = cleanup.enter_context(TemporaryDirectory(prefix=".", dir=beside))

    def add(self, report: Report) -> None:
        if self._compact:
            report = report.compact(self._compact)
        if self._folder:
            report.save(os.path.join(self._folder, report_name(report)))
        if self._scratch:  # windows wait on disk, so that memory stays flat
            path = os.path.join(self._scratch, str(len(self._waiting)))
            report.save(path)
            report = Report.load(path, lazily=True)
        if self._path:
            self._waiting.append(report)

    def finish(self) -> None:
        if self._path and self._waiting:
            merge_reports(self._waiting).save(self._path)


def check_target(path: str) -> None:
    if os.path.isdir(path):
        raise IsADirectoryError(None, "is a folder; name a file, or use --report-dir", path)
    if os.path.isfile(path) or not os.path.exists(path):
        check_writable(os.path.dirname(os.path.realpath(path)))
    if os.path.isfile(path) and os.path.getsize(path):
        from monitor.reports.storage import REPORT_FORMAT

        with open(path, "rb") as file:  # `--report *.pcap` must not destroy a capture
            if file.read(len(REPORT_FORMAT.magic)) != REPORT_FORMAT.magic:
                raise FileExistsError(None, "exists and is no report, so it is not overwritten", path)
