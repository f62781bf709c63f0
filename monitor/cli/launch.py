"""The `flowtally` process: main(), without the work that Python would do around it for nothing."""

import atexit
import os
import sys
from contextlib import suppress

from monitor.cli.imports import import_quickly


def launch() -> None:
    ending: list[int] = []
    # The first handler runs last, after threads are joined. An earlier one, such as a profiler's, must get its turn.
    if not atexit._ncallbacks():
        atexit.register(_leave, ending)
    try:
        import_quickly("monitor.cli.main").main()
    except SystemExit as stop:
        if isinstance(stop.code, int):
            ending.append(stop.code)
        raise


def _leave(ending: list[int]) -> None:
    """Skips freeing every module and object, which takes as long as counting 200,000 packets."""
    if ending:
        with suppress(OSError, ValueError):  # Python then reports what could not be written
            for stream in filter(None, (sys.stdout, sys.stderr)):
                stream.flush()
            os._exit(ending[0])
