"""`flowtally replay`."""

import io
import os
import sys

import click

from monitor.cli.messages import INCOMPLETE, cause, note
from monitor.cli.progress import reading_progress
from monitor.counting.monitor import DEFAULT_MEMORY, DEFAULT_SEED, Monitor
from monitor.errors import CaptureError
from monitor.output.formats import WRITERS
from monitor.reports.part import QUANTITIES, Quantity
from monitor.reports.report import DEFAULT_TOP
from monitor.sources.capture import READERS, Reader

_EXAMPLES = """\b
Examples:
  flowtally replay day.pcapng
  flowtally replay day.pcapng --by packets --top 100 --format json
  zcat day.pcap.gz | flowtally replay - --memory 256KiB
"""


@click.command(epilog=_EXAMPLES)
@click.argument("path", type=click.Path(readable=False, allow_dash=True))
@click.option("--memory", metavar="SIZE", default=DEFAULT_MEMORY, help="Byte budget: 65536, 64KiB, 1.5MB.")
@click.option("--top", metavar="N", type=click.IntRange(min=1), default=DEFAULT_TOP, help="Rows to list.")
@click.option("--by", type=click.Choice(QUANTITIES), default="bytes", help="What flows are ranked by.")
@click.option("--format", "output", type=click.Choice(list(WRITERS)), default="table", help="Output format.")
@click.option("--seed", metavar="N", default=DEFAULT_SEED, help="Seed of the hashes and of admission.")
@click.option("--reader", type=click.Choice(READERS), default="auto", help="Capture front end.")
def replay(path: str, memory: str, top: int, by: Quantity, output: str, seed: int, reader: Reader) -> int:
    """Count a pcap or pcapng file into top flows and class totals.

    PATH is the file, or - for standard input.
    """
    try:
        monitor = Monitor(memory, by=by, seed=seed)
    except ValueError as error:
        raise click.UsageError(f"--memory: {error}") from None
    trouble = _count(monitor, path, reader)
    # One flow past the list tells the table whether the list ends in a tie.
    report = monitor.report(keep=top + 1)
    if trouble and not report.partial:
        raise click.ClickException(trouble)
    WRITERS[output](report, top, sys.stdout)
    sys.stdout.flush()
    if trouble:
        note(f"{trouble}; the result covers the {report.packets:,} packets before that")
    return INCOMPLETE if trouble else 0


def _count(monitor: Monitor, path: str, reader: Reader) -> str | None:
    """Says what stopped the reading before its end, if anything did."""
    name = "standard input" if path == "-" else path
    try:
        with reading_progress(os.stat(0 if path == "-" else path).st_size or None) as progress:
            capture = io.FileIO(0, closefd=False) if path == "-" else path
            monitor.replay(capture, reader=reader, progress=progress)
    except (CaptureError, OSError) as error:
        return f"{name}: {cause(error)}"
    except KeyboardInterrupt:
        return f"{name}: interrupted"
    return None
