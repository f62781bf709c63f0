"""A report's bulk goes with its last reference. Left to the cycle collector, several windows of it would pile up."""

import gc
import weakref

import pytest

from monitor import Report, merge_reports

USES = {
    "stored": Report.to_bytes,
    "shown": Report.to_dict,
    "compacted": lambda report: report.compact(1).to_bytes(),
    "queried": lambda report: report.query("10.0.0.1,192.0.2.7,udp,1,53"),
}


@pytest.fixture
def _no_collector():
    gc.disable()
    yield
    gc.enable()


@pytest.mark.usefixtures("_no_collector")
@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize("origin", ["counted", "parsed", "merged"])
def test_no_cycle_holds_a_report(report_of, origin, use):
    report = report_of("a", {1: 5})
    if origin == "parsed":
        report = Report.from_bytes(report.to_bytes())
    elif origin == "merged":
        report = merge_reports([report, report_of("b", {1: 5})], "none")
    bulk = weakref.ref(report.parts[0].views[0].residents)
    USES[use](report)
    del report
    assert bulk() is None
