"""The page words things as the printed table does."""

import pytest

from monitor.model.exports import LOSSES
from monitor.model.keys import FIELDS_OF
from monitor.output import numbers
from monitor.output.names import row_name, view_noun
from monitor.output.rows import peers_text, standing_out
from monitor.text.keys import parse_key
from tests.support.network import service

VALUES = {"sport": 1, "dport": 2, "port": 80, "class": "web", "router": "edge", "src_network": "a", "dst_network": None}
VALUES |= {"src_as": 64500, "src_as_name": "Acme", "dst_as": 64501, "dst_as_name": None}
VALUES |= {"src_country": None, "dst_country": "DE"}


@pytest.fixture(scope="module")
def in_browser(where, browser, tmp_path_factory):
    def run(module, expression, cases):
        script = f"async (cases) => {{ const m = await import('./page/{module}.js'); return cases.map({expression}) }}"
        return page.evaluate(script, cases)

    with (
        service(where, "collect", "--store", tmp_path_factory.mktemp("store"), ready="9877"),
        browser.new_page() as page,
    ):
        page.goto("http://127.0.0.1:9877/")
        yield run


def test_numbers(in_browser):
    sizes = [0, 7, 999, 1000, 1234, 99_960, 999_499, 999_500, 45_600_000_000]
    assert in_browser("numbers", "(n) => m.scaled(n, 'B')", sizes) == [numbers.scaled(size, "B") for size in sizes]
    bounds = [(1000, 1000, 1000), (1000, 901, 1001), (1000, 999, 1101), (1, 0, 50), (0, 0, 0)]
    assert in_browser("numbers", "(b) => m.error(...b)", bounds) == [numbers.error(*one) for one in bounds]
    peers = [
        {"peers": 5000, "peers_low": low, "peers_high": high} for low, high in ((5000, 5000), (9, 6000), (9, 10**5))
    ]
    assert in_browser("numbers", "m.peersText", peers) == list(map(peers_text, peers))


def test_the_names_of_keys_and_rows(in_browser):
    keys = [*FIELDS_OF, "dst+sport", "src+dport", "host+dport", "src+service", "src-as+src-country+dst-as+class"]
    assert in_browser("names", "m.viewNoun", [*keys, "dst/24"]) == list(map(view_noun, [*keys, "dst/24"]))
    variants = [{"proto": proto} for proto in range(256)] + [{"proto": 17, "sport": 0, "dport": 0, "port": 0}]
    cases = [
        ({field: (VALUES | dict.fromkeys(("host", "src", "dst"), address) | variant)[field] for field in fields}, key)
        for key in keys
        for fields in [parse_key(key).fields]
        for address in ("10.0.0.1", "2001:db8::1")
        for variant in (variants if key in ("flow", "service") else variants[1:7:5] + variants[-1:])
    ]
    cases += [({"src": "10.0.0.1", "dst": "::1", "src_network": "a", "forward_bytes": 1}, "conversation")]
    found = in_browser("names", "(one) => m.rowText(...one).replace('→', '>').replace('↔', '<>')", cases)
    assert found == [row_name(row, labels=key.split("+")) for row, key in cases]


def test_which_rows_stand_out_and_which_counters_are_losses(in_browser):
    views = [
        ({"top": top, "noise_floor": floor, "unlisted_at_most": 10}, total)
        for lows in ((), (10, 10), (15, 14), (20, 19))
        for top in [[{"low": low, "high": low, "noise": low == 19} for low in lows]]
        for floor in (0, 10)
        for total in (10_000, 10_001)
    ]
    assert in_browser("rows", "(v) => m.standingOut(...v)", views) == [standing_out(*one) for one in views]
    assert in_browser("shortfalls", "() => Object.keys(m.EXPORT_LOSSES)", [0]) == [list(LOSSES)]


def test_times_in_links(in_browser):
    good = ["2026-03-02T09:23Z", "2026-03-02 09:23:00", "2026-03-02T10:23:00+01:00", "2026-03-02T10:23:00.000 01:00"]
    bad = ["09:23", "2026-02-30", "2026-13-01", "2026-03-02T25:00", "1969-12-31", "1772443380"]
    assert in_browser("times", "(text) => m.parseTime(text, 'utc') || 0", good + bad) == [1772443380] * 4 + [0] * 6
