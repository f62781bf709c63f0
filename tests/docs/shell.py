"""Runs an example's lines in order, in a scratch folder. Servers stay up until the example ends."""

import os
import re
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from pathlib import Path

from tests.support.command import ENVIRONMENT, TIMEOUT_SECONDS
from tests.support.network import started, wire
from tests.support.require import require_program
from tests.support.terminal import Terminal

HOSTS = ("collector.example", "broker.example", "head.example")

# What each server logs once it is ready.
_SERVERS = {
    r"flowtally run (?!.*--check)": ", in windows of",
    r"flowtally collect (?!.*--check)": "collecting into",
    r"^nats-server ": "server is ready",
    r"^dask scheduler": "scheduler at",
    r"^dask worker": "registered to",
}
# Servers that a line takes for granted. Each is started unless the example itself has started one of its kind.
_PRESUMED = {
    r"nats://": ("nats-server", "nats-server -js -sd nats"),
    r"flowtally (top|show) .*:9876": ("--listen 9876", "flowtally run -i eth0 --listen 9876 --quiet"),
    r"flowtally (top|retire) .*:9877": ("flowtally collect", "flowtally collect --quiet"),
}
_PROGRAMS = r"\b(nats-server|openssl|tcpdump)\b"
_NETWORKED = r"flowtally (run|top|collect)|--dask|://"
_SYSTEM_FOLDERS = r" /(etc|usr/local)/"

_WITH_OWN_HOSTS = "mount --bind hosts /etc/hosts"
_WITH_EMPTY_SYSTEM = "mount -t tmpfs none /usr/local/bin; mount -t tmpfs none /etc; mkdir -p /etc/systemd/system"
_FRAME = bytes.fromhex(
    "020000000002 020000000001 0800"  # Ethernet
    "4500001c 00000000 40110000 c0000201 c0000202"  # IPv4
    "9c400035 00080000"  # UDP
)


@contextmanager
def shell_in(folder):
    with ExitStack() as stack:
        shell = Shell(folder, stack)
        yield shell
        shell.stop_servers()


class Shell:
    def __init__(self, folder, stack):
        self._folder, self._stack, self._servers = folder, stack, {}
        (folder / "hosts").write_text(f"127.0.0.1 localhost {' '.join(HOSTS)} {os.uname().nodename}\n")
        self._environment = {
            name: value
            for name, value in ENVIRONMENT.items()
            if name not in ("NOTIFY_SOCKET", "STATE_DIRECTORY") and not name.lower().endswith("_proxy")
        } | {
            "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
            "XDG_STATE_HOME": str(folder / "state"),
            "SSL_CERT_FILE": str(folder / "cert.pem"),
        }
        self._options = {"cwd": folder, "env": self._environment}

    def run(self, line):
        """Run a line, which must succeed. Returns what it printed, unless it is a server."""
        line = re.sub(r"^sudo |( &)?( +#.*)?$", "", line)
        for program in re.findall(_PROGRAMS, line):
            require_program(program)
        for pattern, (kind, server) in _PRESUMED.items():
            if re.search(pattern, line) and not any(kind in other for other in self._servers):
                self.run(server)
        if line.startswith("flowtally retire"):
            self.run("flowtally replay day.pcap --window 5m --router edge-7 --send http://127.0.0.1:9877")
        for pattern, ready in _SERVERS.items():
            if re.search(pattern, line):
                self._servers[line] = self._start(f"exec {line}", ready)
                return None
        if line.startswith("flowtally top"):
            return self._in_terminal(line)
        if line.startswith("tcpdump"):
            return self._with_one_packet(line)
        if re.search(_SYSTEM_FOLDERS, line):
            return self._finish(self._router.command(*_privately(_WITH_EMPTY_SYSTEM, line)))
        if re.search(_NETWORKED, line):
            return self._finish(self._router.command(*_privately(_WITH_OWN_HOSTS, line)))
        return self._finish(["bash", "-eo", "pipefail", "-c", line])

    def stop_servers(self):
        """Ours must stop cleanly, senders before those they send to."""
        for line, server in reversed(self._servers.items()):
            if line.startswith("flowtally"):
                server.stop()

    @cached_property
    def _wire(self):
        return self._stack.enter_context(wire())

    @property
    def _router(self):
        return self._wire[1]

    def _finish(self, command):
        done = subprocess.run(
            command, capture_output=True, encoding="utf-8", timeout=TIMEOUT_SECONDS, check=False, **self._options
        )
        assert done.returncode == 0, f"{command[-1]}\n{done.stderr}"
        return done.stdout

    def _start(self, line, ready):
        command = _privately(_WITH_OWN_HOSTS, line)
        process = self._stack.enter_context(
            started(self._router, command, ready, start_new_session=True, **self._options)
        )
        self._stack.callback(_kill_group, process.popen.pid)
        return process

    def _with_one_packet(self, line):
        process = self._start(line.replace("tcpdump", "tcpdump -c 1 --immediate-mode", 1), "listening on")
        self._wire[0].send([_FRAME])
        assert process.popen.wait(TIMEOUT_SECONDS) == 0, process.log
        return (process.folder / "stdout").read_text()

    def _in_terminal(self, line):
        terminal = Terminal(self._folder / f"tmux-{len(list(self._folder.glob('tmux-*')))}")
        script = f'{line}; echo "status $?"; sleep 60'
        command = self._router.command("env", f"PATH={self._environment['PATH']}", *_privately(_WITH_OWN_HOSTS, script))
        terminal.tmux("new-session", "-d", "-x", "80", "-y", "24", "-c", self._folder, *command)
        try:
            screen = terminal.shows(r"(?i)quit")
            terminal.press("q")
            terminal.shows("status 0")
            return screen
        finally:
            terminal.tmux("kill-server")


def _privately(mounts, line):
    """The mounts exist only for this command, which does not run if one of them fails."""
    return ["unshare", "--mount", "--propagation=private", "bash", "-eo", "pipefail", "-c", f"{mounts}; {line}"]


def _kill_group(leader):
    with suppress(ProcessLookupError):
        os.killpg(leader, signal.SIGKILL)
