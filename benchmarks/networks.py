"""What the user's networks cost in speed and in the store, and how well and how quickly AS numbers are ranked."""

import json
import random
from bisect import bisect_left
from ipaddress import ip_network
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any

import click
import numpy as np
import pandas as pd

from benchmarks.options import POSITIVE, SETTINGS
from benchmarks.results import Results, finish_each
from benchmarks.speed import Case, in_turns
from benchmarks.store import size_on_disk
from benchmarks.testbed.command import Command, measure, replay, run
from benchmarks.testbed.hosts import Hosts
from benchmarks.testbed.networks import prefixes_for, write_database, write_networks
from benchmarks.testbed.traffic import CACHE, Zipf, cached_capture
from benchmarks.testbed.year import as_window, counted
from monitor import Monitor
from monitor.history.saver import StoreSaver

PLAIN = "No networks"


def flowtally(*arguments: str | Path) -> Command:
    return [replay(CACHE)[0], *arguments]


def speed(folder: Path, scale: int) -> Results:
    """The prefixes lie around the traffic's own addresses, so that look-ups go deep and all over the tables."""
    packets, cases = 20_000_000 // scale, {}
    for kind, ipv6_share in (("", 0.0), (", 40% IPv6", 0.4)):
        capture, truth = cached_capture(Zipf(packets=packets, flows=1_000_000, ipv6_share=ipv6_share))
        cases[PLAIN + kind] = Case(replay(capture), packets, PLAIN + kind)
        for names, count, memory in ((300, 400, "1MiB"), (10_000, 13_333, "1MiB"), (65_535, 500_000, "3MiB")):
            path = write_networks(folder / f"{len(cases)}.csv", prefixes_for(truth.flows, names, count))
            command = replay(capture, f"--networks={path}", f"--memory={memory}")
            name = f"{names:,} names, {count:,} prefixes{kind}"
            cases[name] = Case(command, packets, PLAIN + kind, 0.75 * (names <= 10_000))
    found = in_turns(cases, 9)
    results = Results(f"Replay of {packets:,} packets; median of 9", "Case", "Seconds", "Of the rate without", "MiB")
    for name, case in cases.items():
        ratio = found[case.beside].seconds / found[name].seconds
        cell = results.judge(f"{ratio:.2f}", met=ratio >= case.least_ratio, target=f"{name} must keep 0.75")
        results.table.add_row(name, f"{found[name].seconds:.3f}", cell, f"{found[name].peak_mib:.0f}")
    return results


def as_numbers(folder: Path, scale: int) -> Results:
    """An hour of full windows. Each /22 with traffic is of one of 20,000 ASes, whose sizes follow Zipf's law."""
    truths = []
    with StoreSaver(str(folder / "store"), 1 << 30, print) as store:
        for minute in range(60):
            traffic = Hosts(packets=500_000 // scale, flows=200_000, seed=minute)
            store.add(report := as_window(counted(traffic, "1MiB").report(), 60 * minute, 60))
            (folder / "reports").mkdir(exist_ok=True)
            report.save(folder / "reports" / f"{minute}.report")
            flows = traffic.stream().totals()
            truths.append(flows.groupby(flows["src"].to_numpy() >> 10)["bytes"].sum())
    blocks = pd.concat(truths).groupby(level=0).sum()
    weights = 1 / np.arange(1, 20_001)
    owners = 1 + np.random.default_rng(1).choice(len(weights), len(blocks), p=weights / weights.sum())
    records = {
        ip_network((block << 10, 22)): {
            "autonomous_system_number": owner,
            "autonomous_system_organization": f"N{owner}",
        }
        for block, owner in zip(blocks.index.tolist(), owners.tolist(), strict=True)
    }
    database, truth = write_database(folder / "as.mmdb", records), blocks.groupby(owners).sum()

    title = f"The top 100 source ASes of an hour, with {len(records):,} prefixes"
    results = Results(title, "Source", "Seconds", "F1", "Error", "Within bounds")
    for source in ("reports", "store"):
        command = flowtally("show", folder / source, "--key=src-as", "--top=100", "--geoip", database, "--format=json")
        rows = json.loads(run(command))["views"][0]["top"]
        seconds = median(measure(command).seconds for _ in range(5))
        held = np.mean([row["low"] <= truth[row["src_as"]] <= row["high"] for row in rows])
        results.table.add_row(
            source,
            results.judge(f"{seconds:.2f}", met=seconds < 2, target="a question must take under 2 s"),
            f"{len({row['src_as'] for row in rows} & set(truth.nlargest(100).index)) / 100:.2f}",
            f"{np.mean([abs(row['bytes'] / truth[row['src_as']] - 1) for row in rows]):.2%}",
            results.judge(f"{held:.0%}", met=held >= 0.95, target="bounds must hold for 95% of rows"),
        )
    return results


def reach(folder: Path, scale: int) -> Results:
    """Every network has traffic both ways in every window. One window a day is busy, which fills the day's sample."""
    rng, days, limit_bytes = random.Random(1), 160 // scale, 1 << 30
    hosts = [f"100.64.{at >> 8}.{at & 255}" for at in range(1000)]
    path = write_networks(folder / "networks.csv", {ip_network(host): f"c{at}" for at, host in enumerate(hosts)})
    models, first_sizes = [], []
    for number in range(288):
        monitor = Monitor("48KiB" if number else "1MiB", networks=path, seed=number)
        for src, dst in (("192.0.2.1", hosts), (hosts, "192.0.2.1")):
            sizes = [rng.randrange(10**8, 3 * 10**10) for _ in hosts]
            packets = [size // rng.randrange(500, 1400) for size in sizes]
            monitor.add_records(src=src, dst=dst, proto=6, sport=1, dport=2, bytes=sizes, packets=packets)
        if not number:
            monitor.add_records(**Hosts(packets=500_000, flows=200_000).stream().columns())
        models.append(monitor.report())
        first_sizes.append(sizes[0])
    largest_bytes = 0
    with StoreSaver(store_path := str(folder / "store"), limit_bytes, print) as store:
        for number in range(288 * days):
            store.add(as_window(models[number % 288], 300 * number, 300))
            largest_bytes = largest_bytes if number % 288 > 1 else max(largest_bytes, size_on_disk(store_path))

    def first_row(last_days: int) -> dict[str, Any]:
        lines = run(flowtally("usage", store_path, f"--last={last_days}d", "--format=json")).splitlines()
        return dict(json.loads(lines[0]))

    def is_fine(last_days: int) -> bool:
        row = first_row(last_days)
        true_rate = sorted(first_sizes * last_days)[-(-95 * 288 * last_days // 100) - 1] * 8 / 300
        return bool((row["out_bytes"], row["out_p95_bps"]) == (last_days * sum(first_sizes), true_rate))

    fine_days = bisect_left(range(1, days + 1), True, key=lambda last_days: not is_fine(last_days))
    kept_days = (row := first_row(days))["intervals"] // 288
    checks = {
        "Largest size on disk": (f"{largest_bytes / 2**20:.0f} MiB", largest_bytes <= limit_bytes),
        "Days with exact five-minute steps": (f"{fine_days}", fine_days >= min(62, days)),
        "Days with exact volumes": (f"{kept_days}", row["out_bytes"] == kept_days * sum(first_sizes)),
        "Seconds for `usage` of 31 days": (
            f"{measure(flowtally('usage', store_path, '--last=31d')).seconds:.1f}",
            True,
        ),
    }
    results = Results(f"{days} days of 1,000 busy networks at the default limit", "", "Found")
    for name, (found, is_met) in checks.items():
        results.table.add_row(name, results.judge(found, met=is_met, target=f"{name} must be right"))
    return results


PARTS = {part.__name__.replace("_", "-"): part for part in (speed, as_numbers, reach)}


@click.command(context_settings=SETTINGS)
@click.option("--only", "names", type=click.Choice(list(PARTS)), multiple=True, default=list(PARTS), help="Repeatable.")
@click.option("--scale", type=POSITIVE, default=1, help="Use this many times less traffic or time, for a quick look.")
def main(names: tuple[str, ...], scale: int) -> None:
    """Print a table for each part, and fail at the end if any missed a target."""

    def in_scratch(name: str) -> Results:
        with TemporaryDirectory(dir=CACHE) as scratch:
            return PARTS[name](Path(scratch), scale)

    CACHE.mkdir(parents=True, exist_ok=True)
    finish_each(names, in_scratch)


if __name__ == "__main__":
    main()
