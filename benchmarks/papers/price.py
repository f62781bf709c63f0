"""Table 1 of the Fair-Count-Min paper: total additive error with and without fairness."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from benchmarks.papers.findings import Findings, Sweep
from benchmarks.results import Results
from monitor import CountMin, FairCountMin, fair_widths

KEYS, WIDTH = 10_000, 1000
TOLERANCE = 0.02


class Errors(NamedTuple):
    """Total additive errors, in millions."""

    plain: float
    fair: float

    @property
    def price(self) -> float:
        return self.fair - self.plain


PAPER_AT_DEPTH_5 = {
    9000: Errors(7.96, 11.70),
    8000: Errors(11.57, 17.11),
    7000: Errors(16.46, 22.67),
    6000: Errors(22.02, 28.05),
    5000: Errors(28.31, 33.86),
    4000: Errors(34.44, 39.45),
    3000: Errors(40.96, 44.91),
    2000: Errors(47.23, 50.09),
    1000: Errors(54.26, 55.89),
}
"""By the number of light keys."""


def _sizes(light: int, seed: int) -> dict[str, NDArray[np.int64]]:
    rng = np.random.default_rng([light, seed])
    drawn = {"light": rng.normal(100, 50, light), "heavy": rng.normal(1000, 500, KEYS - light)}
    return {group: sizes.astype(np.int64).clip(min=1) for group, sizes in drawn.items()}


def _one_draw(light: int, depth: int, seed: int) -> Errors:
    sizes = _sizes(light, seed)
    keys = dict(zip(sizes, np.split(np.arange(KEYS), [light]), strict=True))
    plain = CountMin.from_shape(WIDTH, depth, seed=seed)
    fair = FairCountMin.from_shape(WIDTH, depth, groups={group: len(keys[group]) for group in keys}, seed=seed)
    for group in keys:
        plain.update(keys[group], sizes[group])
        fair.update(keys[group], sizes[group], group=group)
    return Errors(
        sum((plain.estimate(keys[group]) - sizes[group]).sum() for group in keys) / 1e6,
        sum((fair.estimate(keys[group], group=group) - sizes[group]).sum() for group in keys) / 1e6,
    )


def measure(light: int, depth: int, draws: int) -> tuple[Errors, float]:
    """The mean errors, and the standard error of their price. Each draw has its own sizes and hashes."""
    errors = [_one_draw(light, depth, seed) for seed in range(draws)]
    return Errors(*np.mean(errors, axis=0)), float(np.std([each.price for each in errors], ddof=1) / draws**0.5)


def closed_form(light: int, draws: int) -> Errors:
    """What `measure` should give at depth 1, where a key shares its counter with each other key once in `width`."""
    counts = {"light": light, "heavy": KEYS - light}
    widths = fair_widths(counts, WIDTH, 1)
    drawn = [_sizes(light, seed) for seed in range(draws)]
    totals = {group: float(np.mean([sizes[group].sum() for sizes in drawn])) / 1e6 for group in counts}
    return Errors(
        (KEYS - 1) * sum(totals.values()) / WIDTH,
        sum((counts[group] - 1) * totals[group] / widths[group] for group in counts),
    )


def _depth_1(draws: int) -> Results:
    headers = ("Light keys", "Count-Min", "Formula", "Fair", "Formula", "Price", "Formula")
    results = Results(f"Table 1 at d = 1: millions, mean of {draws} draws", *headers)
    for light in PAPER_AT_DEPTH_5:
        (ours, noise), formula = measure(light, 1, draws), closed_form(light, draws)
        price = results.judge(
            f"{ours.price:+.3f} ± {noise:.3f}",
            met=abs(ours.price - formula.price) <= 4 * noise,
            target=f"the price with {light} light keys must be within 4 standard errors of {formula.price:+.3f}",
        )
        errors = (f"{error:.2f}" for pair in zip(ours, formula, strict=True) for error in pair)
        results.table.add_row(str(light), *errors, price, f"{formula.price:+.3f}")
    return results


def run() -> Findings:
    """Both halves of the table."""
    draws = 50
    headers = ("Light keys", "Count-Min", "Paper", "Off by", "Fair", "Paper", "Off by")
    results = Results(f"Table 1 at d = 5: millions, mean of {draws} draws", *headers)
    measured = {light: measure(light, 5, draws)[0] for light in PAPER_AT_DEPTH_5}
    for light, paper in PAPER_AT_DEPTH_5.items():
        cells = []
        for ours, theirs in zip(measured[light], paper, strict=True):
            off = ours / theirs - 1
            target = f"the error with {light} light keys must be within {TOLERANCE:.0%} of {theirs}"
            verdict = results.judge(f"{off:+.1%}", met=abs(off) <= TOLERANCE, target=target)
            cells += [f"{ours:.2f}", f"{theirs:.2f}", verdict]
        results.table.add_row(str(light), *cells)
    prices = {
        source: [errors.price for errors in table.values()]
        for source, table in (("Measured", measured), ("Paper", PAPER_AT_DEPTH_5))
    }
    panel = Sweep("Price of fairness, d = 5", "Light keys of 10,000", "Added error, millions", list(measured), prices)
    return Findings([results, _depth_1(draws=400)], [panel])
