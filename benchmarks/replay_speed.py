"""Packet rate of ``flowtally replay`` beside a bare libpcap read loop."""

import os
import random
import time
from pathlib import Path
from statistics import median
from typing import Any

import click

from benchmarks.command import Command, replay, replay_json, run
from benchmarks.options import POSITIVE, SETTINGS, traffic_options
from benchmarks.results import Results
from benchmarks.traffic import CACHE, Zipf, cached_capture

BASELINE, FLOWTALLY = "libpcap read loop", "flowtally replay"
CLASSES = "with 64 classes"
LEAST_RATIO = 1.0
LEAST_SHARE_WITH_CLASSES = 0.7


def build_pcap_loop() -> Path:
    """Compile the baseline, which needs libpcap's headers."""
    program = CACHE / "pcap_loop"
    run(["cc", "-O2", "-o", program, Path(__file__).with_name("pcap_loop.c"), "-lpcap"])
    return program


def write_customer_classes() -> Path:
    """64 classes over 10,048 random prefixes, most of them where the generated traffic is."""
    rng = random.Random(1)

    def prefix() -> str:
        if rng.random() < 0.1:
            return f"2001:db8:{rng.randrange(65536):x}::/48"
        return f"{rng.choice([10, 10, rng.randrange(11, 100)])}.{rng.randrange(256)}.{rng.randrange(256)}.0/24"

    path = CACHE / "customers.toml"
    path.write_text("".join(f'[[class]]\nname = "c{n}"\nnets = {[prefix() for _ in range(157)]}\n' for n in range(64)))
    return path


def time_in_turns(commands: dict[str, Command], repeats: int) -> dict[str, list[float]]:
    """Wall-clock seconds of each run. Taking turns spreads other load over all the commands."""
    seconds: dict[str, list[float]] = {name: [] for name in commands}
    for _ in range(repeats):
        for name, command in commands.items():
            start = time.perf_counter()
            run(command)
            seconds[name].append(time.perf_counter() - start)
    return seconds


@click.command(context_settings=SETTINGS)
@traffic_options
@click.option("--repeats", type=POSITIVE, default=7, help="Timed runs of each program.")
def main(repeats: int, **recipe: Any) -> None:
    """Time whole processes with default settings, on one core, from the page cache."""
    traffic = Zipf(**recipe)
    capture, _ = cached_capture(traffic)
    commands: dict[str, Command] = {BASELINE: [build_pcap_loop(), capture], FLOWTALLY: replay(capture)}

    commands[CLASSES] = replay(capture, f"--classes={write_customer_classes()}")
    # These untimed runs also bring the capture and both programs into the page cache.
    counted = {int(run(commands[BASELINE])), replay_json(capture)["packets"]}
    if counted != {traffic.packets}:
        raise click.ClickException(f"the capture has {traffic.packets} packets, but the counts are {counted}")

    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    seconds = time_in_turns(commands, repeats)

    title = f"{traffic.packets:,} packets, {traffic.flows:,} flows, median of {repeats}"
    results = Results(title, "Program", "Seconds", "Range", "Mpps", "Ratio")
    for name, runs in seconds.items():
        typical = median(runs)
        ratio = median(seconds[BASELINE]) / typical
        default_ratio = median(seconds[BASELINE]) / median(seconds[FLOWTALLY])
        least = {FLOWTALLY: LEAST_RATIO, CLASSES: LEAST_SHARE_WITH_CLASSES * default_ratio}.get(name, 0)
        target = f"the ratio of {name} must be at least {least:.2f}"
        results.table.add_row(
            name,
            f"{typical:.3f}",
            f"{min(runs):.3f}-{max(runs):.3f}",
            f"{traffic.packets / typical / 1e6:.1f}",
            results.judge(f"{ratio:.2f}", met=ratio >= least, target=target),
        )
    results.finish()


if __name__ == "__main__":
    main()
