"""Settings and fixtures for every test."""

import pytest
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("tests.support")

settings.register_profile(
    "quick",
    max_examples=100,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("quick")


@pytest.fixture
def capture_file(tmp_path):
    """A function that writes its arguments, in order, to a scratch file and returns the path."""

    def write(*parts):
        path = tmp_path / "input.cap"
        path.write_bytes(b"".join(parts))
        return path

    return write
