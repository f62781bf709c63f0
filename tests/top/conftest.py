import pytest

from monitor import Monitor
from monitor.history.answering import Asking
from monitor.server.parameters import Parameters
from monitor.top.choices import KEYS
from tests.support.paths import SAMPLES


@pytest.fixture(scope="session")
def answer():
    """A function that gives what a server would answer about the sample of an office."""
    monitor = Monitor(keys=KEYS)
    monitor.replay(SAMPLES[0])
    parts = monitor.report().parts

    def of(asked):
        chosen = Parameters.parse(asked.parameters)
        return Asking(chosen.question, "split", highlight_rows=chosen.highlight_rows).about(parts)

    return of
