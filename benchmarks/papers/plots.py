"""Drawing sweeps side by side in a small PNG."""

from collections.abc import Sequence
from io import BytesIO
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from benchmarks.papers.findings import Sweep

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")
_MOST_MARKERS = 15
_OURS = "DA + "


def draw(panels: Sequence[Sweep], path: Path) -> None:
    """Write the panels in a row, with one legend if one of them shows all the contenders."""
    figure = Figure(figsize=(max(4.6, 3.7 * len(panels)), 3.7), layout="constrained")
    fullest = max(panels, key=lambda panel: len(panel.series))
    shared = all(list(panel.series) == list(fullest.series)[: len(panel.series)] for panel in panels)
    for axes, panel in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
        _draw_panel(axes, panel)
        if not shared:
            axes.legend(frameon=False, fontsize=8)
    if shared:
        lines = figure.axes[panels.index(fullest)].get_lines()
        columns = len(lines) if len(lines) <= 2 * len(panels) else (len(lines) + 1) // 2
        figure.legend(handles=lines, loc="outside lower center", ncols=columns, frameon=False, fontsize=9)
    full_colour = BytesIO()
    figure.savefig(full_colour, dpi=100)
    Image.open(full_colour).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def _draw_panel(axes: Axes, panel: Sweep) -> None:
    """A policy alone is dashed, in the colour of the DA sketch with that policy."""
    families = list(dict.fromkeys(name.removeprefix(_OURS) for name in panel.series))
    has_ours = any(name.startswith(_OURS) for name in panel.series)
    for name, values in panel.series.items():
        axes.plot(
            panel.xs,
            values,
            label=name,
            color=_COLOURS[families.index(name.removeprefix(_OURS))],
            linestyle="--" if has_ours and not name.startswith(_OURS) else "-",
            linewidth=1.5,
            marker="o" if len(panel.xs) <= _MOST_MARKERS else "",
            markersize=3,
        )
    axes.set(xlabel=panel.x_label, ylabel=panel.y_label, xscale=panel.x_scale, yscale=panel.y_scale)
    axes.set_title(panel.title, loc="left", fontsize=10, fontweight="bold")
    axes.tick_params(labelsize=8)
    axes.grid(color="#e6e6e6", linewidth=0.6)
    axes.spines[["top", "right"]].set_visible(False)
