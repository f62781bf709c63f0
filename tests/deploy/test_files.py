import json
import re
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


def test_the_dashboard_never_adds_a_collectors_total_to_its_routers():
    dashboard = json.loads((REPOSITORY / "deploy" / "grafana-dashboard.json").read_text())
    assert not any(one.get("multi") or one.get("includeAll") for one in dashboard["templating"]["list"])
    queries = " ".join(target["expr"] for panel in dashboard["panels"] for target in panel["targets"])
    selectors = re.findall(r"flowtally_(\w+)({.*?})?", queries)
    assert {name for name, labels in selectors if 'router="$router"' not in labels} == {"source_up"}
