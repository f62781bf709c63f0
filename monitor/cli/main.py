"""The entry point: the group of commands, and the one place where an error becomes a line and a status."""

import os
import sys

import click

from monitor.cli.messages import FAILED, WRONG_USAGE, cause, note
from monitor.cli.replay import replay


@click.group(commands=[replay], context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(package_name="flowtally")
def flowtally() -> None:
    """Network monitoring in a fixed number of bytes."""


def main() -> None:
    sys.stderr = sys.stderr or open(os.devnull, "w")  # noqa: SIM115
    if not sys.stdout:
        note("standard output is closed")
        sys.exit(FAILED)
    sys.exit(_run())


def _run() -> int:
    try:
        return int(flowtally(prog_name="flowtally", standalone_mode=False) or 0)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return WRONG_USAGE
    except click.ClickException as error:
        note(" ".join(error.format_message().split("\n\t")))
        return error.exit_code
    except click.Abort:
        note("interrupted")
    except MemoryError as error:
        note(f"out of memory ({error}); try a smaller --memory")
    except OSError as error:
        note(f"cannot write the output: {cause(error)}")
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # or Python tries again at exit, and complains
    return FAILED
