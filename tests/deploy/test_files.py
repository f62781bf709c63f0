import subprocess

import pytest

from tests.support.paths import REPOSITORY
from tests.support.require import require_program


@pytest.mark.parametrize(
    "command",
    [
        "promtool check config prometheus.yml",
        "promtool test rules alerts.test.yml",
        "systemd-analyze security --offline=true --threshold=20 ./flowtally.service",
    ],
)
def test_the_tool_accepts_the_file(command):
    done = run(command)
    assert done.returncode == 0, done.stdout


def test_systemd_knows_every_setting_of_the_unit():
    done = run("systemd-analyze verify ./flowtally.service")
    assert done.returncode == 0, done.stdout
    assert "flowtally.service" not in done.stdout


def run(command):
    program, *arguments = command.split()
    output = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    return subprocess.run([require_program(program), *arguments], cwd=REPOSITORY / "deploy", check=False, **output)
