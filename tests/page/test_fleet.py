"""From daemons on their own links, through a collector, to the screen."""

from contextlib import ExitStack

import pytest
from playwright.sync_api import expect

from tests.collector.fleet import NATS_URL, URL, broker, collector
from tests.page.reading import figure
from tests.support.flood import flooding
from tests.support.network import daemon, host, wait_for
from tests.support.packets import udp_frame


@pytest.fixture(scope="module")
def sender(where):
    with host() as made:
        made.connect(where)
        yield made


def test_routers_with_different_windows_over_http_and_nats_give_the_true_rate(where, sender, visit, tmp_path):
    def router(name, window, url):
        flags = "-i", "eth0", "--router", name, "--window", window, "--send", url, "--spool", tmp_path / name
        return stack.enter_context(daemon(where, *flags))

    with ExitStack() as stack:
        stack.enter_context(broker(where, tmp_path / "nats"))
        stack.enter_context(collector(where, tmp_path / "store", "--nats", NATS_URL, "--deadline=500ms"))
        router("quick", "500ms", URL)
        slow = router("slow", "2s", NATS_URL)
        page = visit(f"{URL}/", failing=["404"])
        expect(page.locator("#routers .state")).to_have_text(["ok", "ok"])
        sender.send([udp_frame(1, 1000)] * 30)
        expect(page.locator("#rows td.bytes")).to_have_text(["60.0 kB", "0 B"])
        expect(page.locator("#rows td.at").first).to_have_text("2 routers")

        both = pytest.approx(2 * 2e6, rel=0.1)
        with flooding(sender, tmp_path, [udp_frame(2, 1000)] * 500, rate=250):
            page.goto(f"{URL}/#range=2s")
            wait_for(lambda: figure(page, "now") == both and figure(page, "rate") == both)
            expect(page.locator("#figure-routers dd")).to_have_text(["2 of 2 routers", "none missing"])

            slow.stop()
            expect(page.locator("#figure-routers dd")).to_have_text(["1 of 2 routers", "without slow"])
            expect(page.locator("#router-states")).to_have_text("1 missing, 1 ok")
            expect(page.locator("#notices")).to_contain_text("no report from slow")
            page.locator("#chart").press("End")
            expect(page.locator("#readout")).to_contain_text("Without slow.")
        page.close()
