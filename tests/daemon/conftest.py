"""A sender and a router, joined by their `eth0`."""

import pytest

from tests.support.network import wire


@pytest.fixture
def ends():
    with wire() as both:
        yield both


@pytest.fixture
def sender(ends):
    return ends[0]


@pytest.fixture
def router(ends):
    return ends[1]


@pytest.fixture(params=["auto", "scapy"])
def reader(request):
    """The flag for each of the two readers."""
    return f"--reader={request.param}"
