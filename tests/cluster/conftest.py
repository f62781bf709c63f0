"""An archive, and a real Dask cluster on loopback."""

import json
import subprocess
import sys
import time
from contextlib import ExitStack
from importlib.util import find_spec

import pytest

from tests.support.files import EPOCH, Pcap
from tests.support.packets import udp_frame
from tests.support.require import require


@pytest.fixture(scope="session")
def archive(tmp_path_factory):
    """Six files of 25 seconds each, named against the order of time, with 2000 flows."""
    folder, pcap = tmp_path_factory.mktemp("archive"), Pcap()
    for number in range(6):
        records = (
            pcap.record(
                udp_frame(1 + at % 7 if at % 2 else at), wire=100 + at % 7, seconds=EPOCH + 25 * number + at // 160
            )
            for at in range(4000)
        )
        (folder / f"{9 - number}.pcap").write_bytes(pcap.header() + b"".join(records))
    return folder


@pytest.fixture(scope="session")
def scheduler(tmp_path_factory):
    """The address of a scheduler with two worker processes, whose working folder is not the tests'."""
    require(find_spec("distributed"), "Dask is not installed")
    from distributed import Client

    folder = tmp_path_factory.mktemp("dask")
    listed = folder / "scheduler.json"
    common = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", listed
    worker = "worker", "--nthreads", "1", "--no-nanny", "--local-directory", folder
    with ExitStack() as stack:
        for arguments in (("scheduler", "--port", "0"), worker, worker):
            command = [sys.executable, "-m", "dask", *arguments, *common]
            process = stack.enter_context(subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
        deadline = time.monotonic() + 60
        while not (listed.exists() and listed.read_text().endswith("}")):
            assert time.monotonic() < deadline, "the scheduler did not start"
            time.sleep(0.05)
        address = json.loads(listed.read_text())["address"]
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
        yield address
