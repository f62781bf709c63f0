"""The `flowtally` process: main(), without the work that Python would do around it for nothing."""

import atexit
import gc
import os
import sys
from contextlib import suppress


def launch() -> None:
    ending: list[int] = []
    atexit.register(_leave, ending)  # the first, so it runs after all others, and after threads are joined
    gc.disable()  # imports make many objects and no garbage
    from monitor.cli.main import main

    gc.freeze()
    gc.enable()
    try:
        main()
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
