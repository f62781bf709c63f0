"""Exit statuses, and the lines that go to standard error."""

import click

FAILED = 1
WRONG_USAGE = 2
INCOMPLETE = 3


def note(message: str) -> None:
    """One line. Control characters from file names and the like are shown, not obeyed."""
    shown = "".join(char if char.isprintable() else repr(char)[1:-1] for char in message)
    click.echo(f"flowtally: {shown}", err=True)


def cause(error: Exception) -> str:
    return (error.strerror if isinstance(error, OSError) else None) or str(error)
