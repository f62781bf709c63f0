"""`flowtally replay`."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

import click

from monitor.cli import options
from monitor.cli.messages import INCOMPLETE, note, wrong_usage
from monitor.cli.progress import ProgressBar
from monitor.counting.monitor import Monitor
from monitor.counting.settings import Settings
from monitor.errors import DamagedCapture
from monitor.output.formats import Format, WindowWriter
from monitor.reports.report import Report
from monitor.sources.capture import READERS
from monitor.text.times import parse_duration, parse_time

_EXAMPLES = """\b
Examples:
  flowtally replay day.pcapng
  flowtally replay captures/ --key src --key service --window 5m --format csv
  flowtally replay day.pcap.zst --classes classes.toml --report day.report
  tcpdump -w - | flowtally replay - --filter 'not port 22' --by packets
"""
_TIME = options.Checked("time", parse_time)


@click.command(epilog=_EXAMPLES)
@click.argument("paths", metavar="PATH...", nargs=-1, required=True, type=options.FILE)
@options.top
@options.output
@options.counting()
@click.option("--two-pass", is_flag=True, help="Plan the class columns from a first pass over the input.")
@click.option("--window", type=options.Checked("time", parse_duration), help="One result per window: 10s, 5m.")
@click.option("--from", "start", type=_TIME, help="Skip packets before this time: 2026-03-01T10:00:00Z.")
@click.option("--to", "end", type=_TIME, help="Skip packets from this time on.")
@click.option("--report", "report_path", metavar="FILE", type=options.FILE, help="Save the report.")
@click.option("--report-dir", metavar="DIR", type=options.FILE, help="Save one report per window.")
@options.router(Settings.router, Settings.router)
@click.option("--seed", metavar="N", default=Settings.seed, help="Base seed of the hashes and of admission.")
@click.option("--reader", type=options.choice(READERS), default="auto", help="Capture front end.")
def replay(
    paths: tuple[str, ...],
    top: int,
    output: Format,
    window: str | None,
    report_path: str | None,
    report_dir: str | None,
    **flags: Any,
) -> int:
    """Count captures into top flows and class totals.

    PATH is a pcap or pcapng file, which may be compressed, a folder of them, or - for standard input.
    """
    reading = {name: flags.pop(name) for name in ("reader", "two_pass")}
    writer, packets, trouble = WindowWriter(output, sys.stdout), 0, None
    with ExitStack() as cleanup:
        bar = cleanup.enter_context(ProgressBar())
        with wrong_usage():
            monitor = Monitor(**flags, notify=bar.note)
        saver = None
        if report_path or report_dir:
            from monitor.cli.saving import ReportSaver

            saver = ReportSaver(report_path, report_dir, bool(window), cleanup)
        try:
            for report in _reports(monitor, paths, window, None if saver else top, progress=bar.advance, **reading):
                bar.hide()
                packets += report.packets
                try:
                    writer.write(report.to_dict(top))
                finally:
                    if saver:
                        saver.add(report)
        except DamagedCapture as damage:
            trouble = str(damage)
        except KeyboardInterrupt:
            trouble = "interrupted"
        finally:
            if saver:
                saver.finish()
    if trouble:
        note(f"{trouble}; the result covers the {packets:,} packets that were read")
    return INCOMPLETE if trouble else 0


def _reports(
    monitor: Monitor, paths: tuple[str, ...], window: str | None, keep: int | None, **reading: Any
) -> Iterator[Report]:
    """Gives at least one report, and what was counted even if the reading then fails."""
    given = False
    try:
        with wrong_usage():
            if window:
                for report in monitor.windows(*paths, length=window, keep=keep, **reading):
                    given = True
                    yield report
            else:
                monitor.replay(*paths, **reading)
    except (Exception, KeyboardInterrupt) as error:
        report = monitor.report(keep=keep)
        if not given and (report.packets or isinstance(error, DamagedCapture | KeyboardInterrupt)):
            yield report
        raise
    if not given:
        yield monitor.report(keep=keep)
