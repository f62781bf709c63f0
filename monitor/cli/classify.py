"""`flowtally classify`."""

import click

from monitor.classes.explain import explain
from monitor.cli import options
from monitor.cli.messages import note
from monitor.counting.settings import read_classes
from monitor.text.flows import parse_flow

_EXAMPLES = """\b
Examples:
  flowtally classify 'udp 198.51.100.7:53 > 10.0.0.1:40000'
  flowtally classify --classes classes.toml 10.0.0.1,192.0.2.7,tcp,443,50000
  flowtally classify --classes classes.toml
"""


@click.command(epilog=_EXAMPLES)
@click.argument("flows", metavar="[FLOW]...", nargs=-1, type=options.Checked("flow", parse_flow))
@options.classes
def classify(flows: tuple[str, ...], classes: str | None) -> None:
    """Say which class a flow lands in, and why.

    Without a flow, check the classes and list them.
    """
    class_set = read_classes(classes, note)
    for line in [explain(class_set, parse_flow(flow)) for flow in flows] or class_set.names:
        click.echo(line)
