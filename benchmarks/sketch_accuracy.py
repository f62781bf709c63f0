"""Accuracy of `DASketch.top` with default settings, on Zipf streams of 4-byte keys."""

import click
import numpy as np

from benchmarks.keys import TopScore, score_top, zipf_keys
from benchmarks.options import POSITIVE, SETTINGS
from benchmarks.results import Results
from monitor import DASketch

LEAST_F1 = {0.9: 0.995, 0.6: 0.95}


def run(sketch: DASketch, draws: int, keys: int, skew: float, top: int) -> TopScore:
    stream = zipf_keys(draws, keys, skew, sketch.seed)
    sketch.update(stream)
    return score_top([(entry.key, entry.estimate) for entry in sketch.top(top)], stream, top)


@click.command(context_settings=SETTINGS)
@click.option("--draws", type=POSITIVE, default=20_000_000, help="Keys in a stream.")
@click.option("--keys", type=POSITIVE, default=1_000_000, help="Distinct keys to draw them from.")
@click.option("--memory", "budget", default="100KiB", help="The sketch's budget.")
@click.option("--top", type=POSITIVE, default=1000, help="Keys to ask for.")
@click.option("--seeds", type=POSITIVE, default=5, help="Runs, each with its own stream and hash seed.")
def main(draws: int, keys: int, budget: str, top: int, seeds: int) -> None:
    """Score the top keys against the truth. The worst seed must meet the F1 target.

    The targets are set for the default options and are applied to any.
    """
    results = Results(f"Top {top} keys in {budget} over {seeds} seeds", "Zipf", "Bytes", "", "F1", "Mean error")
    for skew, limit in LEAST_F1.items():
        sketches = [DASketch(budget, key_bytes=4, seed=seed) for seed in range(1, seeds + 1)]
        f1, error = np.transpose([run(sketch, draws, keys, skew, top) for sketch in sketches])
        worst = results.judge(
            f"{f1.min():.4f}", met=f1.min() >= limit, target=f"Zipf {skew}: F1 must be at least {limit}"
        )
        cells = f"{f1.mean():.4f}\n{worst}", f"{error.mean():.3%}\n{error.max():.3%}"
        results.table.add_row(str(skew), f"{sketches[0].nbytes:,}", "mean\nworst", *cells)
    results.finish()


if __name__ == "__main__":
    main()
