"""Running the installed command, and other programs, as whole processes."""

import json
import subprocess
import sys
from pathlib import Path
from typing import Any

import click

Command = list[str | Path]


def replay(capture: Path, *flags: str) -> Command:
    """The ``flowtally replay`` command line of the environment that runs the benchmark."""
    return [Path(sys.executable).with_name("flowtally"), "replay", capture, *flags]


def run(command: Command) -> str:
    """The command's standard output. Its failure ends the benchmark."""
    try:
        done = subprocess.run(command, capture_output=True, text=True, check=False)
    except OSError as error:
        raise click.ClickException(f"cannot run {command[0]}: {error.strerror}") from error
    if done.returncode:
        raise click.ClickException(f"{command[0]} exited with {done.returncode}: {done.stderr.strip()}")
    return done.stdout


def replay_json(capture: Path, *flags: str) -> dict[str, Any]:
    """The one window that replaying the capture prints."""
    window: dict[str, Any] = json.loads(run(replay(capture, "--format", "json", *flags)))
    return window
