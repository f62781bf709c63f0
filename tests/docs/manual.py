"""The manual's pages, and the examples in them and in the commands' help."""

from dataclasses import dataclass

import click
from markdown_it import MarkdownIt

from monitor.cli.main import flowtally
from tests.support.paths import REPOSITORY

README = REPOSITORY / "README.md"
PAGES = [README, *sorted((REPOSITORY / "docs").glob("*.md")), REPOSITORY / "pcap_samples" / "README.md"]


@dataclass(frozen=True)
class Example:
    place: str
    language: str
    text: str


def name_of(page):
    return str(page.relative_to(REPOSITORY))


def tokens(page):
    return MarkdownIt("commonmark").enable("table").parse(page.read_text(encoding="utf-8"))


def page_examples():
    return [
        Example(f"{name_of(page)}:{token.map[0] + 1}", token.info, token.content)
        for page in PAGES
        for token in tokens(page)
        if token.type in ("fence", "code_block")
    ]


def help_examples():
    """Each line stands alone."""
    context = click.Context(flowtally)
    commands = [flowtally, *(flowtally.get_command(context, name) for name in flowtally.list_commands(context))]
    return [
        Example(f"{command.name}-help:{number}", "sh", line.strip())
        for command in commands
        for number, line in enumerate(command.get_help(click.Context(command)).partition("Examples:\n")[2].splitlines())
        if line.strip()
    ]
