"""A fleet upgrades one machine at a time, so the first release and today's code must work together either way."""

import json
import subprocess
import sys
from contextlib import nullcontext

import pytest

from monitor.errors import RemoteError
from monitor.shipping.sender import Sender
from monitor.shipping.transports import HttpTransport
from tests.collector.fleet import NATS_URL, URL, broker, get, packets, report, sending, stored_files
from tests.networks.provider import usage_of, written
from tests.release.surface import OFFICE
from tests.release.test_stored import OFFICE_BYTES, OFFICE_PACKETS
from tests.shipping.ends import ship
from tests.support.asking import printed, shown
from tests.support.command import ENVIRONMENT, TIMEOUT_SECONDS, command_line
from tests.support.network import PORT, started
from tests.support.paths import REPOSITORY
from tests.support.require import require

RELEASED = REPOSITORY / "build" / "release" / "lib"


@pytest.fixture
def programs():
    """The start of each version's command line."""
    require(RELEASED.exists(), "the first release is not built; `make test` builds it from the git history")
    python = ["env", f"PYTHONPATH={RELEASED}", sys.executable]
    place = subprocess.check_output([*python, "-c", "import monitor; print(monitor.__file__)"], cwd="/", text=True)
    assert place.startswith(str(RELEASED))
    return {"released": [*python, RELEASED / "bin" / "flowtally"], "today": command_line()}


def run(where, *command, status=0):
    options = {"env": ENVIRONMENT, "timeout": TIMEOUT_SECONDS, "capture_output": True, "text": True}
    done = subprocess.run(where.command(*command), check=False, **options)
    assert done.returncode == status, done.stderr
    return done


def collecting(where, program, store, *flags):
    command = [*program, "collect", "--store", store, "--listen", str(PORT), "--overlap=none", "--quiet", *flags]
    return started(where, command, "collecting into", env=ENVIRONMENT)


def replaying(program, spool, router, url=URL):
    return [*program, "replay", OFFICE, "--window=2m", "--send", url, "--spool", spool, f"--router={router}"]


def contents(folder):
    return {path: path.read_bytes() for path in stored_files(folder)}


@pytest.mark.parametrize("url", [URL, NATS_URL], ids=["http", "nats"])
@pytest.mark.parametrize(("sender", "collector"), [("released", "today"), ("today", "released")])
def test_a_sender_of_one_version_reaches_a_collector_of_the_other(programs, where, tmp_path, sender, collector, url):
    with (
        broker(where, tmp_path / "nats") if url == NATS_URL else nullcontext(),
        collecting(where, programs[collector], tmp_path / "store", *["--nats", url] * (url == NATS_URL)) as running,
    ):
        full = run(where, *replaying(programs[sender], tmp_path / "spool", "full", url))
        run(where, *replaying(programs[sender], tmp_path / "spool", "compact", url), "--compact=10")
        assert full.stderr.count("cannot answer undeclared keys and slices") == (sender == "today")
        running.wait_for(lambda: packets(running) == 2 * OFFICE_PACKETS)
        for router in ("full", "compact"):
            window = get(running, f"/api/top?router={router}")
            assert (window["bytes"], window["views"][0]["top"][0]["dport"]) == (OFFICE_BYTES, 53503)
        assert "refused" not in running.log


def test_a_collector_loses_nothing_by_an_upgrade_a_rollback_and_a_second_upgrade(programs, where, tmp_path):
    store, spool = tmp_path / "store", tmp_path / "spool"
    # Each step has the collector, a sender and its router, and the number of routers that the collector then shows.
    for collector, sender, router, routers in [
        ("released", "released", "a", 1),
        ("today", "today", "b", 2),
        ("released", "today", "c", 2),
        ("today", "released", "d", 4),
    ]:
        before = contents(store)
        with collecting(where, programs[collector], store) as running:
            run(where, *replaying(programs[sender], spool, router))
            assert packets(running) == routers * OFFICE_PACKETS
            assert "left out" not in running.log
        assert before.items() < contents(store).items()
    assert len(list(store.glob("*.report"))) == len(stored_files(store)) / 2
    merged = json.loads(run(where, *programs["today"], "merge", store, "--overlap=none", "--format=json").stdout)
    assert merged["packets"] == 4 * OFFICE_PACKETS


def test_a_released_collector_keeps_the_counters_of_networks_for_its_upgrade(programs, where, tmp_path):
    store, networks = tmp_path / "store", written(tmp_path, "name,prefix\nall,0.0.0.0/0\nall,::/0\n")
    with collecting(where, programs["released"], store) as running:
        run(where, *replaying(programs["today"], tmp_path / "spool", "a"), "--networks", networks)
        keyed = sum(one["bytes"] for one in get(running, "/api/top")["classes"])
        assert "too old" in run(where, *programs["today"], "usage", URL, status=1).stderr
    assert usage_of(store)["all"]["in_bytes"] == keyed


def test_a_fold_stays_in_the_spool_until_the_collector_is_upgraded(programs, where, tmp_path):
    store, spool = tmp_path / "store", tmp_path / "spool"
    replay = [*replaying(programs["today"], spool, "a"), "--fold=16KiB"]
    with collecting(where, programs["released"], store) as running:
        error = run(where, *replay, status=1).stderr
        assert "cannot be sent in format version 1" in error
        assert "unsent reports wait" in error
        assert packets(running) == 0
    assert max(map(len, contents(spool).values())) <= 16 << 10
    with collecting(where, programs["today"], store) as running:
        ship(where, sending(spool))
        assert packets(running) > 0
        run(where, *replay)
        assert (get(running, "/api/top")["bytes"], contents(spool)) == (OFFICE_BYTES, {})
        with where.entered():
            assert shown(URL, "key=dport")[0]["packets"] == OFFICE_PACKETS


def test_show_does_not_take_a_released_servers_answer_for_one_to_a_slice(programs, where, tmp_path):
    with collecting(where, programs["released"], tmp_path / "store"):
        ship(where, sending(tmp_path / "spool"), report("a", {1: 5}))
        with where.entered():
            assert shown(URL, "")[0]["packets"] == 5
            assert "10.0.0.1" in printed(URL)
            with pytest.raises(RemoteError, match="too old"):
                shown(URL, "where=tcp")


def test_what_is_sent_both_before_and_after_a_rollback_counts_once(programs, where, tmp_path):
    for collector in ("today", "released", "today"):
        with collecting(where, programs[collector], tmp_path / "store") as running:
            run(where, *replaying(programs["today"], tmp_path / "spool", "a"))
            assert packets(running) == OFFICE_PACKETS
    assert list((tmp_path / "store").glob("*.report")) == []


def test_a_released_collector_gets_the_report_that_another_listed_version_2_for(programs, where, tmp_path, monkeypatch):
    """So it is behind a balancer, or when a rollback comes between the question and the report."""
    monkeypatch.setattr(HttpTransport, "versions", lambda _: [1, 2])
    with collecting(where, programs["released"], tmp_path / "store") as running:
        ship(where, sending(tmp_path / "spool"), report("a", {1: 5}), report("a", at=10, memory="8MiB"))
        assert packets(running) == 6
        running.wait_for_log("format version 2")


@pytest.mark.parametrize("settings", [{"keys": "src"}, {"by": "packets"}], ids=["key", "by"])
def test_other_settings_wait_in_the_spool_for_the_collectors_upgrade(programs, where, tmp_path, settings):
    store, spool = tmp_path / "store", tmp_path / "spool"
    with collecting(where, programs["today"], store):
        ship(where, sending(spool), report("a"))
    with collecting(where, programs["released"], tmp_path / "other"):
        ship(where, sending(spool), report("a"))
        with pytest.raises(RemoteError, match="unsent reports wait"):
            ship(where, sending(spool), report("b", **settings))
    with collecting(where, programs["today"], store) as running:
        ship(where, sending(spool))
        assert packets(running) == 2


def test_a_sender_that_is_rolled_back_leaves_version_2_in_its_spool(programs, where, tmp_path):
    store, spool = tmp_path / "store", tmp_path / "spool"
    sender = Sender(sending(spool), print, lambda: None)
    sender.close(0)  # From now on it only fills its spool.
    sender.add(report("a", {1: 5}))
    assert (waiting := contents(spool))
    with collecting(where, programs["released"], store) as running:
        run(where, *replaying(programs["released"], spool, "b"), "--spool-limit=1")
        assert (contents(spool), packets(running)) == (waiting, OFFICE_PACKETS)
        ship(where, sending(spool))
        assert (contents(spool), packets(running)) == ({}, OFFICE_PACKETS + 5)


def test_the_release_reads_compact_reports_of_today_and_asks_for_an_upgrade_for_whole_ones(programs, where, tmp_path):
    replay = [*programs["today"], "replay", OFFICE, "--window=2m", "--report-dir"]
    run(where, *replay, tmp_path / "compact", "--compact=10")
    merged = json.loads(run(where, *programs["released"], "merge", tmp_path / "compact", "--format=json").stdout)
    assert (merged["packets"], merged["bytes"]) == (OFFICE_PACKETS, OFFICE_BYTES)
    run(where, *replay, tmp_path / "whole")
    assert "upgrade flowtally" in run(where, *programs["released"], "merge", tmp_path / "whole", status=1).stderr
