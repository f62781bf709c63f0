import os

import pytest

from tests.networks.provider import TWO, written


@pytest.fixture
def two(tmp_path):
    """A file with acme, which test packets come from, and zeta, which they go to."""
    return written(tmp_path, TWO)


@pytest.fixture(scope="module", autouse=True)
def unsynced():
    """Thousands of windows are stored here, and no machine crashes."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", lambda descriptor: None)
        yield
