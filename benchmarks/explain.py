"""How well `explain` finds planted incidents, how often it cries wolf, and how long an hour takes."""

from dataclasses import replace
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import click

from benchmarks.options import POSITIVE, SETTINGS
from benchmarks.results import Results, finish_each
from benchmarks.testbed.command import measure, replay
from benchmarks.testbed.incidents import CASES, KINDS, Hour, Score, events_in, reports_of, score
from benchmarks.testbed.traffic import CACHE

_BUSY = Hour(per_minute=15_000, downloads=60, visits=20_000)
_CALM = {
    "steady": Hour(per_minute=15_000),
    "with downloads and a web server": _BUSY,
    "the same, doubling and halving": replace(_BUSY, swell=1),
}


def incidents(seeds: int) -> Results:
    title = f"{seeds} hours of each, with downloads and a web server; the worst figures"
    results = Results(title, "Incident", "Right", "Further events", "Edge, s", "Caught", "Of the catch")
    found: dict[str, list[tuple[list[Score], int]]] = {name: [] for name in CASES}
    for seed in range(seeds):
        hour = replace(_BUSY, seed=100 + seed)
        for name, plant in CASES.items():
            events = events_in(reports_of(packets := hour.packets(plant(hour))))
            found[name].append((scores := score(events, packets), max(len(events) - len(scores), 0)))
    for name, hours in found.items():
        right, scores = (
            sum(all(one.is_right for one in own) for own, _ in hours),
            [one for own, _ in hours for one in own],
        )
        results.table.add_row(
            name,
            results.judge(str(right), met=right == seeds, target=f"{name} must be right in every hour"),
            str(sum(further for _, further in hours)),
            f"{max(one.edge_error for one in scores):.0f}",
            f"{min(one.recall for one in scores):.1%}",
            f"{min(one.precision for one in scores):.1%}",
        )
    return results


def calm(seeds: int) -> Results:
    results = Results(f"{2 * seeds} hours of each, with no incident", "Traffic", "Hours with an event")
    for name, kind in _CALM.items():
        hours = (replace(kind, seed=200 + seed) for seed in range(2 * seeds))
        alarms = sum(bool(events_in(reports_of(hour.packets()))) for hour in hours)
        results.table.add_row(name, results.judge(str(alarms), met=10 * alarms <= seeds, target="at most 1 in 20"))
    return results


def speed(_: int) -> Results:
    results = Results("An hour of full windows with five incidents; median of 5", "Source", "Seconds", "MiB")
    hour = Hour(per_minute=150_000, downloads=120)
    with TemporaryDirectory() as folder:
        for minute, report in enumerate(reports_of(hour.packets([kind(hour) for kind in KINDS]))):
            report.save(Path(folder, f"{minute}.report"))
        runs = [measure([replay(CACHE)[0], "explain", folder]) for _ in range(5)]
    seconds = median(run.seconds for run in runs)
    cell = results.judge(f"{seconds:.2f}", met=seconds < 3, target="an hour must take under 3 s")
    results.table.add_row("60 reports", cell, f"{max(run.peak_mib for run in runs):.0f}")
    return results


PARTS = {"incidents": incidents, "calm": calm, "speed": speed}


@click.command(help=__doc__, context_settings=SETTINGS)
@click.option("--only", "names", type=click.Choice(list(PARTS)), multiple=True, default=list(PARTS), help="Repeatable.")
@click.option("--seeds", type=POSITIVE, default=10)
def main(names: tuple[str, ...], seeds: int) -> None:
    finish_each(names, lambda name: PARTS[name](seeds))


if __name__ == "__main__":
    main()
