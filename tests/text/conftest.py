"""Files and mistakes for the tests of what users write."""

import pytest

from monitor.errors import InputError


@pytest.fixture
def saved(tmp_path):
    """A function that writes text or bytes to a scratch file named `mine` and returns the path."""

    def write(content):
        path = tmp_path / "mine"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def mistake():
    """A function that makes a call which must be refused in one short, printable line, and returns that line."""

    def call(function, *arguments):
        with pytest.raises(InputError) as raised:
            function(*arguments)
        message = str(raised.value)
        assert message.isprintable()
        assert len(message) < 400
        return message

    return call
