"""Mutated lists and counters of networks, with a right checksum: each report is refused, or answers without a crash."""

import copy
import random

import pytest

from monitor import FormatError, MergeError, Report, merge_reports
from monitor._core.networks.address_map import AddressMap
from monitor._core.networks.counters import NetworkTables
from monitor.errors import NoData
from monitor.questions.usage import usage
from monitor.questions.usage_coverage import Asked
from monitor.text.networks import load_networks
from tests.core.test_report_fuzz import ODD_VALUES, ROUNDS, places
from tests.networks.provider import TWO, frame, windows, written
from tests.reports.rewriting import put_together, taken_apart

LIST = TWO + "six,2001:db8::/32\ninner,10.0.0.128/25\n"


def damaged(rng, data):
    at = rng.randrange(len(data) + 1)
    new = rng.choice([b"", b"\0", b"\xff" * 9 + b"\1", b"\xff" * 11, rng.randbytes(1), rng.randbytes(4)])
    return data[:at] + new + data[at + rng.choice([len(new), len(new), 1, 10**6]) :]


@pytest.mark.parametrize("is_folded", [False, True])
def test_mutated_reports_are_refused_or_usable(tmp_path, is_folded):
    report = merge_reports(windows(written(tmp_path, LIST), [(at, frame()) for at in (0, 60, 600)]))
    whole = taken_apart((report.fold("16KiB") if is_folded else report).to_bytes())
    rng, usable = random.Random(1), 0
    for _ in range(ROUNDS):
        header, sections = copy.deepcopy(whole)
        (listed,), (counts,) = header["networks"], header["parts"][0]["networks"]
        if rng.random() < 0.3:
            node, name = rng.choice([*places(header["networks"]), *places(header["parts"][0]["networks"])])
            node[name] = rng.choice([*ODD_VALUES, 300, 900])
        else:
            at = rng.choice([listed["names"], listed["addresses"], *[counts["counters"]] * 4])
            sections[at] = damaged(rng, sections[at])
        try:
            mutant = Report.from_bytes(put_together(header, sections))
            for answering in (mutant, mutant.fold("16KiB")):
                assert sum(row["bytes"] for row in answering.top(key="dst-network")) <= 300
                assert sum(row["in_bytes"] for row in usage(answering.parts, "none", Asked(None, None, 0), {})) <= 300
                answering.top(key="src-network+dport")
        except (FormatError, MergeError, NoData):
            continue
        usable += 1
    assert 0 < usable < ROUNDS


def test_a_mutated_address_map_is_refused_or_compiles(tmp_path):
    networks, rng, usable = load_networks([written(tmp_path, LIST)], print), random.Random(1), 0
    for _ in range(ROUNDS):
        try:
            addresses = AddressMap(damaged(rng, networks.addresses.read()), 4)
        except ValueError:
            continue
        NetworkTables(addresses)
        assert all(addresses.number_around(*[rng.randbytes(size)] * 2) <= 4 for size in (4, 16))
        usable += 1
    assert 0 < usable < ROUNDS
