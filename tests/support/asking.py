"""Asking a daemon's or a collector's backend as a request would, and asking `show` the same."""

import json
from urllib.parse import parse_qs

import click
import pytest
from click.testing import CliRunner

from monitor.cli.show import show
from monitor.errors import RemoteError
from monitor.server.parameters import Parameters


def asked(query=""):
    return Parameters.parse(parse_qs(query, keep_blank_values=True))


def flags_of(query):
    """The flags of `show` for a query string."""
    given = parse_qs(query.replace("+", "%2B"))
    return [f"--{'last' if name == 'seconds' else name}={one}" for name, values in given.items() for one in values]


def invoked(command, *arguments):
    """The command's standard output and standard error."""
    done = CliRunner().invoke(command, list(map(str, arguments)), standalone_mode=False, catch_exceptions=False)
    assert not done.return_value, done.output
    return done.stdout, done.stderr


def refusal(command, *arguments):
    with pytest.raises((ValueError, RemoteError, click.UsageError)) as caught:
        invoked(command, *arguments)
    return str(caught.value)


def printed(source, *flags):
    """What `show` prints. It runs in this process, which is much quicker than starting one."""
    return invoked(show, source, *flags)[0]


def shown(source, query):
    """The objects that `show` prints."""
    return [json.loads(line) for line in printed(source, "--format=json", *flags_of(query)).splitlines()]
