import pytest


@pytest.fixture(autouse=True)
def _quick(quick_counting):
    """Only samples are asked here."""
