"""Help has examples, which tests/docs runs, and Tab completes in a real bash."""

import os
import re
import sys
from pathlib import Path

import click
import pytest

from monitor.cli.main import flowtally as group
from tests.support.command import flowtally
from tests.support.require import require_program
from tests.support.terminal import Terminal


@pytest.mark.parametrize("command", group.list_commands(click.Context(group)))
def test_help_ends_with_examples_of_the_command(command):
    examples = flowtally(command, "--help").stdout.partition("Examples:\n")[2].splitlines()
    assert any(f"flowtally {command} " in line for line in examples)


@pytest.fixture(scope="module")
def bash(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bash")
    (folder / "monday.pcap").touch()
    (folder / "bashrc").write_text('eval "$(_FLOWTALLY_COMPLETE=bash_source flowtally)"\nPS1="ready> "\n')
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    command = ["env", f"PATH={path}", f"HOME={folder}", require_program("bash"), "--rcfile", "bashrc"]
    terminal = Terminal(folder / "tmux")
    terminal.tmux("new-session", "-d", "-c", folder, *command)
    try:
        terminal.shows("^ready>")
        yield terminal
    finally:
        terminal.tmux("kill-server")


@pytest.mark.parametrize(
    ("typed", "added"),
    [
        ("flowtally rep", "lay"),
        ("flowtally replay --mem", "ory"),
        ("flowtally merge --overlap rep", "eated"),
        ("flowtally replay mon", "day.pcap"),
        ("flowtally run --config mon", "day.pcap"),
    ],
)
def test_tab_completes(bash, typed, added):
    bash.press("C-u", typed, "Tab")
    assert f"ready> {typed}{added}" in bash.shows(re.escape(typed + added))
