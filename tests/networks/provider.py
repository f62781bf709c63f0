"""Counting and asking in this process, as the commands do."""

import io
import json

from monitor import Monitor
from monitor.cli.usage import usage
from tests.support import packets as p
from tests.support.asking import invoked
from tests.support.files import Pcap

AMOUNTS = ("in_bytes", "out_bytes", "in_packets", "out_packets", "in_p95_bps", "out_p95_bps", "intervals")
TWO = "name,prefix\nacme,10.0.0.0/24\nzeta,192.0.2.0/24\n"


def usage_of(*arguments):
    """The rows of `flowtally usage`, by name."""
    return by_name(map(json.loads, invoked(usage, *arguments, "--format=json")[0].splitlines()))


def by_name(rows):
    return {row["network"]: row for row in rows}


def amounts(rows):
    return {name: {field: row[field] for field in AMOUNTS} for name, row in rows.items()}


def written(folder, text, name="networks.csv"):
    (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return folder / name


def frame(size=100, src="10.0.0.1", dst="192.0.2.7"):
    """From acme to zeta, unless told otherwise."""
    network, overhead = (p.ipv6, 62) if ":" in src else (p.ipv4, 42)
    return p.framed(network(p.udp(bytes(size - overhead), 1234, 53), src=src, dst=dst))


def windows(networks, frames, length=60, **settings):
    """`frames` are (seconds after EPOCH, data). Each report stands for all of its window."""
    monitor = Monitor(**{"memory": "32KiB", "networks": networks} | settings)
    return list(monitor.windows(io.BytesIO(Pcap().timed(frames)), length=length))


def saved(folder, reports):
    folder.mkdir(exist_ok=True)
    for number, report in enumerate(reports, len(list(folder.iterdir()))):
        report.save(folder / f"{number}.report")
    return folder
