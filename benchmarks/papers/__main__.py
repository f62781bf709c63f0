"""``python -m benchmarks.papers``: rerun the experiments, print their tables and draw their plots."""

from collections.abc import Callable
from pathlib import Path

import click

from benchmarks.options import SETTINGS
from benchmarks.papers import gap, load, local, overlap, price, routers, skew
from benchmarks.papers.findings import Findings
from benchmarks.papers.plots import draw

EXPERIMENTS: dict[str, Callable[[], Findings]] = {
    "price": price.run,
    "gap": gap.run,
    "load": load.run,
    "skew": skew.run,
    "local": local.run,
    "routers": routers.run,
    "overlap": overlap.run,
}
PLOTS = Path(__file__).resolve().parents[2] / "docs" / "plots"


@click.command(context_settings=SETTINGS)
@click.argument("names", nargs=-1, type=click.Choice(list(EXPERIMENTS)))
@click.option("--plots", type=click.Path(file_okay=False, path_type=Path), default=PLOTS, help="Where the PNGs go.")
def main(names: tuple[str, ...], plots: Path) -> None:
    """Run the named experiments, or all of them. Exits with status 1 if a target was missed."""
    plots.mkdir(parents=True, exist_ok=True)
    misses = []
    for name in names or EXPERIMENTS:
        findings = EXPERIMENTS[name]()
        draw(findings.panels, plots / f"papers-{name}.png")
        for results in findings.tables:
            try:
                results.finish()
            except click.ClickException as miss:
                misses.append(miss.message)
    if misses:
        raise click.ClickException("\n".join(misses))


if __name__ == "__main__":
    main()
