import pytest

from tests.support.network import host


@pytest.fixture(scope="module")
def where():
    with host() as namespace:
        yield namespace


@pytest.fixture
def store(tmp_path):
    return tmp_path / "store"
