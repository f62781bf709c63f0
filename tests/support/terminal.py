"""A flowtally command in a real terminal: a tmux server of its own."""

import re
import subprocess
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.support.command import ENVIRONMENT, TIMEOUT_SECONDS, command_line
from tests.support.network import wait_for
from tests.support.require import require_program

_SHOW_STATUS = '"$@"; echo "status $?"; sleep 60'


class Terminal:
    def __init__(self, socket):
        self._tmux = [require_program("tmux"), "-u", "-f", "/dev/null", "-S", socket]

    def tmux(self, *arguments):
        return subprocess.check_output(
            [*self._tmux, *arguments], encoding="utf-8", env=ENVIRONMENT, timeout=TIMEOUT_SECONDS
        )

    def screen(self):
        return self.tmux("capture-pane", "-p", "-J")

    def press(self, *keys):
        self.tmux("send-keys", *keys)

    def shows(self, *patterns):
        """Wait until one screen matches every pattern, and return it."""

        def matching():
            screen = self.screen()
            return screen if all(re.search(pattern, screen, re.MULTILINE) for pattern in patterns) else None

        try:
            return wait_for(matching)
        except TimeoutError:
            raise AssertionError(f"never saw {patterns} in:\n{self.screen()}") from None


@contextmanager
def in_terminal(where, *arguments):
    """Run a command in a namespace at 80x24. Once it ends, the screen shows `status N`."""
    with TemporaryDirectory() as folder:
        terminal = Terminal(Path(folder) / "tmux")
        command = ["sh", "-c", _SHOW_STATUS, "sh", *where.command(*command_line(*arguments))]
        terminal.tmux("new-session", "-d", "-x", "80", "-y", "24", *command)
        try:
            yield terminal
        finally:
            terminal.tmux("kill-server")
