"""The process skips Python's own clean-up, and nobody else's."""

import subprocess
import sys

import pytest

from tests.support.command import ENVIRONMENT

HANDLER = "import atexit; atexit.register(print, 'handled')"


@pytest.mark.parametrize(
    "setup",
    [
        pytest.param(HANDLER, id="registered before"),
        pytest.param(
            f"import monitor.cli.main as m; m._run = lambda: exec({HANDLER!r}) or 2", id="registered by the command"
        ),
    ],
)
def test_exit_handlers_run_and_the_status_is_kept(setup):
    program = f"{setup}\nfrom monitor.cli.launch import launch; launch()"
    buffered = ENVIRONMENT | {"PYTHONUNBUFFERED": ""}
    done = subprocess.run([sys.executable, "-c", program, "--wrong"], env=buffered, capture_output=True, text=True)
    assert (done.stdout, done.returncode) == ("handled\n", 2)
