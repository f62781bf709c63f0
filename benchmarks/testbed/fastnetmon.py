"""Debian's FastNetMon, unpacked and not installed. It runs in a namespace, with its own /var/log and /run."""

import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.testbed.command import Command, run
from benchmarks.testbed.namespaces import Namespace
from benchmarks.testbed.processes import Process, started
from benchmarks.testbed.traffic import CACHE

_HOME = (CACHE / "fastnetmon").resolve()
_PRIVATE = 'for folder in /var/log /run; do mount -t tmpfs none "$folder" || exit; done; exec "$@"'


def unpack() -> None:
    """With those of its libraries that this machine lacks."""
    if (_HOME / "usr/sbin/fastnetmon").exists():
        return
    _HOME.mkdir(parents=True, exist_ok=True)
    needed = run(["apt-get", "install", "--simulate", "--no-install-recommends", "fastnetmon"])
    names = {line.split()[1] for line in needed.splitlines() if line.startswith("Inst lib")} | {"fastnetmon"}
    subprocess.run(["apt-get", "download", "-qq", *names], cwd=_HOME, check=True, stderr=subprocess.DEVNULL)
    for package in _HOME.glob("*.deb"):
        run(["dpkg", "--extract", package, _HOME])
        package.unlink()


@contextmanager
def fastnetmon(where: Namespace, network: str, packets_a_second: int) -> Iterator[tuple[Process, Path]]:
    """It watches eth0 for that network's hosts. The file gets the time of each ban, in seconds, on a line.

    It keeps its defaults, but for these: it would report its usage to its makers, open two ports, and write to /tmp.
    """
    unpack()
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (bans := folder / "bans").touch()
        (folder / "networks").write_text(f"{network}\n")
        (script := folder / "notify").write_text(f'#!/bin/sh\n[ "$4" = ban ] && date +%s.%N >>{bans}\ncat >/dev/null\n')
        script.chmod(0o755)
        changes = {
            "disable_usage_report": "on",
            "enable_api": "off",
            "prometheus": "off",
            "cli_stats_file_path": folder / "stats",
            "cli_stats_ipv6_file_path": folder / "stats6",
            "mirror_afpacket": "on",
            "interfaces": "eth0",
            "networks_list_path": folder / "networks",
            "notify_script_path": script,
            "threshold_pps": packets_a_second,
        }
        defaults = (_HOME / "etc/fastnetmon.conf").read_text().splitlines()
        lines = [line for line in defaults if line.partition("=")[0].strip() not in changes]
        lines += [f"{name} = {value}" for name, value in changes.items()]
        (config := folder / "fastnetmon.conf").write_text("\n".join([*lines, ""]))
        libraries = ":".join(map(str, _HOME.glob("usr/lib/*-linux-*")))
        program = ("env", f"LD_LIBRARY_PATH={libraries}", _HOME / "usr/sbin/fastnetmon", "--log_to_console")
        command: Command = ["unshare", "--mount", "sh", "-c", _PRIVATE, "sh", *program, "--configuration_file", config]
        with started(where, command, "") as running:
            running.wait_for(lambda: "af_packet" in (running.folder / "stdout").read_text().lower(), "its capture")
            yield running, bans
