"""300 networks over two days: every figure of `usage` equals an independent count, wherever the counters have been."""

from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from benchmarks.testbed.networks import Days, prefixes_for, true_usage, with_owners, write_networks
from monitor import Report, Store, merge_reports
from monitor.cli.replay import replay
from monitor.cli.show import merge
from monitor.history.store import open_to_read
from tests.networks.provider import amounts, usage_of
from tests.support.asking import invoked, refusal

# The second day is the first of March in UTC.
DAYS = Days(packets=60_000, flows=3000, start=1_772_236_800)
LIMIT_BYTES = 2 << 20

pytestmark = pytest.mark.usefixtures("quick_counting")


@pytest.fixture(scope="module")
def prefixes():
    return prefixes_for(DAYS.table, 300)


@pytest.fixture(scope="module")
def named(prefixes):
    return with_owners(DAYS.sent, prefixes)


@pytest.fixture(scope="module")
def counted(tmp_path_factory, prefixes, quick_counting):
    folder = tmp_path_factory.mktemp("two-days")
    inputs = DAYS.write(folder / "days.pcap"), "--networks", write_networks(folder / "networks.csv", prefixes)
    outputs = "--report-dir", folder / "reports", "--store", folder / "store", "--store-limit", LIMIT_BYTES
    invoked(replay, *inputs, *outputs, "--window=5m", "--memory=32KiB", "--format=json", "--top=1")
    return folder


def truth(named, prefixes, start=DAYS.start, end=DAYS.start + DAYS.seconds):
    start, end = max(start, DAYS.start), min(end, DAYS.start + DAYS.seconds)
    within = named[named["time_us"].between(start * 10**6, end * 10**6, inclusive="left")]
    return true_usage(within, prefixes.values(), range(start // 300, end // 300))


def test_the_traffic_has_all_the_hard_cases(named, prefixes):
    assert len(set(prefixes.values())) == 300
    assert {prefix.version for prefix in prefixes} == {4, 6}
    assert sum(any(one.supernet(new_prefix=n) in prefixes for n in range(one.prefixlen)) for one in prefixes) > 50
    between = named.dropna(subset=["src_network", "dst_network"])
    assert (between["src_network"] != between["dst_network"]).sum() > 1000
    assert named["src_network"].isna().sum() > 1000


@pytest.mark.parametrize("source", ["reports", "store"])
def test_every_figure_is_exact(counted, named, prefixes, source):
    rows = usage_of(counted / source)
    assert amounts(rows) == truth(named, prefixes)
    assert sum(row["in_p95_bps"] > 0 for row in rows.values()) > 50
    assert {(row["exact"], row["missing_intervals"], row["partial_intervals"]) for row in rows.values()} == {
        (True, 0, 0)
    }


def test_the_store_has_folded_and_kept_its_limit(counted):
    assert len(open_to_read(str(counted / "store"), print).index.of_kind("window")) < 100
    assert Store(counted / "store").report("2026-02-28 01:00", "2026-02-28 01:05").parts[0].fold
    assert sum(path.stat().st_blocks * 512 for path in (counted / "store").rglob("*")) <= LIMIT_BYTES


@pytest.mark.parametrize("zone", ["UTC", "Asia/Kathmandu", "America/St_Johns"])
def test_a_month_is_exact_in_any_zone(counted, named, prefixes, zone):
    start, end = (int(datetime(2026, month, 1, tzinfo=ZoneInfo(zone)).timestamp()) for month in (2, 3))
    rows = usage_of(counted / "store", "--month=2026-02", "--tz", zone)
    assert amounts(rows) == truth(named, prefixes, start, end)
    assert {(row["exact"], row["intervals"] + row["missing_intervals"]) for row in rows.values()} == {(True, 28 * 288)}


def test_five_minutes_can_be_told_from_a_day_that_is_one_fold(counted, named, prefixes):
    rows = usage_of(counted / "store", "--from=2026-02-28 09:20", "--to=2026-02-28 09:25")
    assert amounts(rows) == truth(named, prefixes, DAYS.start + 33_600, DAYS.start + 33_900)
    wider = usage_of(counted / "store", "--from=2026-02-28 09:23", "--to=2026-02-28 09:24")
    assert amounts(wider) == amounts(rows)
    assert {(row["start"], row["exact"], *row["inexact_because"]) for row in wider.values()} == {
        ("2026-02-28T09:20:00Z", False, "wider")
    }


def test_folds_of_folds_keep_the_steps_until_they_must_be_quarters_of_an_hour(counted, named, prefixes, tmp_path):
    reports = [Report.load(path) for path in sorted((counted / "reports").iterdir())]
    whole = merge_reports([merge_reports(reports[at : at + 101]).fold("200KiB") for at in range(0, 576, 101)])
    whole.fold("400KiB").save(tmp_path / "fine.report")
    assert amounts(usage_of(tmp_path / "fine.report")) == truth(named, prefixes)

    error = refusal(merge, tmp_path / "fine.report", "--fold=16KiB", "--report", tmp_path / "coarse.report")
    smallest = error.rpartition("the smallest is ")[2]
    whole.fold(smallest).save(tmp_path / "coarse.report")
    rows = usage_of(tmp_path / "coarse.report", "--month=2026-03", "--tz=Asia/Kathmandu")
    expected = truth(named, prefixes, DAYS.start + 86_400 - 20_700)
    assert amounts(rows) == {name: row | {"in_p95_bps": None, "out_p95_bps": None} for name, row in expected.items()}
    assert {(row["exact"], "15 minutes" in row["no_p95_because"]) for row in rows.values()} == {(True, True)}


def test_networks_are_ranked_exactly_however_small_the_sample(counted, named):
    report = Store(counted / "store").report()
    for end in ("src", "dst"):
        sizes = named.groupby(f"{end}_network")["bytes"].sum()
        rows = report.top(300, key=f"{end}-network")
        assert {row[f"{end}_network"]: row["bytes"] for row in rows if row["exact"]} == sizes.to_dict()
        total = report.total(f"{end} network customer-1 or {end} network customer-2")
        assert (total["bytes"], total["exact"]) == (sizes[["customer-1", "customer-2"]].sum(), True)
