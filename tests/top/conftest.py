import json

import pytest

from tests.support.command import replay_json
from tests.support.paths import SAMPLES


@pytest.fixture(scope="session")
def office_json():
    keys = (f"--key={key}" for key in ("flow", "src", "dst", "service", "dst/24", "src/24"))
    return json.dumps(replay_json(SAMPLES[0], "--top=50", *keys))


@pytest.fixture
def window(office_json):
    """A window with every view, which a test may change."""
    return json.loads(office_json)
