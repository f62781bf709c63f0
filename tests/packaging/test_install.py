"""The package works once installed, away from the checkout. This compiles the core and needs a package index."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

from tests.support.network import host, started
from tests.support.paths import REPOSITORY, SAMPLE_FOLDER
from tests.support.require import require_program

ENVIRONMENT = {
    name: value
    for name, value in os.environ.items()
    if name not in ("PYTHONPATH", "NOTIFY_SOCKET") and not name.startswith("GIT_")
}
PAGE = REPOSITORY / "monitor" / "server" / "page"
COLLECTOR_PORT = 9877


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, env=ENVIRONMENT, capture_output=True, text=True, timeout=900, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def wheel_of(source):
    """It goes through a clone and an sdist, so it lacks whatever either of them does."""
    git = [require_program("git"), "-c", "user.name=test", "-c", "user.email=test@example.org"]
    for arguments in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "--message=Everything"]):
        run(*git, *arguments, cwd=source)
    run(*git, "clone", ".", "clone", cwd=source)
    run(sys.executable, "-m", "build", cwd=source / "clone")  # This makes the sdist, and then a wheel from that.
    (wheel,) = (source / "clone" / "dist").glob("*.whl")
    return wheel


def test_an_install_replays_and_serves_its_page(tmp_path):
    ignored = [line.rstrip("/") for line in (REPOSITORY / ".gitignore").read_text().split()]
    source = shutil.copytree(REPOSITORY, tmp_path / "source", ignore=shutil.ignore_patterns(".git", *ignored))
    setup = source / "setup.py"  # Optimising takes much of a build's time, and the other tests run the optimised core.
    setup.write_text(setup.read_text().replace('"-O3"', '"-O0"'))
    programs = tmp_path / "venv" / "bin"
    run(sys.executable, "-m", "venv", "venv", cwd=tmp_path)
    run(programs / "pip", "install", "--no-compile", wheel_of(source), cwd=tmp_path)
    shutil.rmtree(source)

    installed = Path(run(programs / "python", "-c", "import monitor; print(monitor.__file__)", cwd=tmp_path)).parent
    assert installed.is_relative_to(tmp_path / "venv")
    assert (installed / "py.typed").exists()
    assert (installed / "_core" / "engine" / "pipeline.pyi").exists()
    metadata = next(installed.parent.glob("flowtally-*.dist-info")) / "METADATA"
    assert {"Provides-Extra: dask", "Provides-Extra: nats"} <= set(metadata.read_text().splitlines())

    replay = [programs / "flowtally", "replay", shutil.copy(SAMPLE_FOLDER / "office.pcap", tmp_path)]
    assert "22,597 packets" in run(*replay, cwd=tmp_path)

    collect = [programs / "flowtally", "collect", "--store", "store", "--deadline", "1s", "--quiet"]
    with host() as where, started(where, collect, "collecting into", cwd=tmp_path, env=ENVIRONMENT) as collector:
        sending = ["--send", f"http://127.0.0.1:{COLLECTOR_PORT}", "--spool", "spool", "--format", "json"]
        sent = json.loads(run(*where.command(*replay, *sending), cwd=tmp_path))
        collector.wait_for(lambda: collector.request("/api/current", port=COLLECTOR_PORT).status == 200)
        assert collector.request("/api/current", port=COLLECTOR_PORT).json()["bytes"] == sent["bytes"]
        for file in PAGE.iterdir():
            if file.is_file() and file.suffix != ".py":
                answer = collector.request("/" if file.stem == "index" else f"/page/{file.name}", port=COLLECTOR_PORT)
                assert (answer.status, answer.text) == (200, file.read_text(encoding="utf-8")), file.name
        collector.stop()
