"""Reports and a store with networks, as they were first stored."""

import shutil
from pathlib import Path

import pytest

from monitor import Report, Store
from tests.networks.provider import usage_of

STORED = Path(__file__).with_name("stored")


@pytest.mark.parametrize("name", ["version-1.report", "version-2.report", "folded.report", "store"])
def test_a_stored_example_gives_its_usage(name, tmp_path):
    """In minute m of the first 20, acme sent zeta 100 + m bytes over IPv4, and zeta sent acme 1,000 over IPv6."""
    path = shutil.copytree(STORED, tmp_path / "stored") / name
    rows = usage_of(path)
    assert [(name, row["in_bytes"], row["out_bytes"], row["in_p95_bps"]) for name, row in rows.items()] == [
        ("acme", 20_000, 2190, 5000 * 8 / 300),
        ("zéta", 2190, 20_000, 585 * 8 / 300),
    ]
    if name != "version-1.report":
        report = Store(path).report() if name == "store" else Report.load(path)
        assert [(row["src_network"], row["dst_network"]) for row in report.top()] == [
            ("zéta", "acme"),
            ("acme", "zéta"),
        ]
