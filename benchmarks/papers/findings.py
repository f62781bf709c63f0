"""What an experiment hands back: tables to print and panels to draw."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from benchmarks.results import Results

Scale = Literal["linear", "log"]


@dataclass(frozen=True)
class Sweep:
    """One measure of several contenders, at each value of one parameter."""

    title: str
    x_label: str
    y_label: str
    xs: Sequence[float]
    series: Mapping[str, Sequence[float]]
    x_scale: Scale = "linear"
    y_scale: Scale = "linear"

    def table(self, cell_format: str) -> Results:
        """A row for each contender."""
        results = Results(f"{self.title}: {self.y_label}", self.x_label, *(f"{x:g}" for x in self.xs))
        for name, values in self.series.items():
            results.table.add_row(name, *(format(value, cell_format) for value in values))
        return results


@dataclass(frozen=True)
class Findings:
    """The panels make one picture."""

    tables: Sequence[Results]
    panels: Sequence[Sweep]
