"""Writes a report in the format that was asked for."""

import csv
import json
from collections.abc import Callable
from typing import TextIO

from monitor.flows import Flow
from monitor.reports.report import Report

_CSV_FIELDS = ("start", "end", "key", *Flow._fields, "class", "bytes", "packets", "low", "high", "exact")


def _write_table(report: Report, top: int, out: TextIO) -> None:
    from monitor.output.table import write_table  # rich takes longer to import than a small file to count

    write_table(report, top, out)


def _write_json(report: Report, top: int, out: TextIO) -> None:
    out.write(json.dumps(report.to_dict(top)) + "\n")


def _write_csv(report: Report, top: int, out: TextIO) -> None:
    window = report.to_dict(top)
    writer = csv.DictWriter(out, _CSV_FIELDS, lineterminator="\n")
    writer.writeheader()
    for view in window["views"]:
        common = {"start": window["start"], "end": window["end"], "key": view["key"]}
        writer.writerows(common | row | {"exact": json.dumps(row["exact"])} for row in view["top"])


WRITERS: dict[str, Callable[[Report, int, TextIO], None]] = {
    "table": _write_table,
    "json": _write_json,
    "csv": _write_csv,
}
