"""The page of a real daemon."""

import signal

import pytest
from playwright.sync_api import expect

from benchmarks.testbed.exports import FlowRecord, flow_sample, netflow5, raw_header, sflow
from tests.alerts.rules import rules_file
from tests.exports.test_receiving import receiver, send
from tests.page.reading import PHONE, figure, number_in, settled
from tests.support.flood import flooding
from tests.support.network import PORT, daemon, host, wait_for
from tests.support.packets import DST4, SRC4, TCP, framed, ipv4, tcp, udp_frame

TOKEN = "a-token-for-the-page"
URL = f"http://127.0.0.1:{PORT}/"


@pytest.fixture(scope="module")
def sender(where):
    with host() as made:
        made.connect(where)
        yield made


def test_live_traffic_appears_and_outlasts_the_daemon(where, sender, visit):
    with daemon(where, "-i", "eth0", "--listen", PORT, "--window", "1s") as running:
        page = visit(URL, failing=["net::ERR_"])
        expect(page.locator("#rows")).to_have_text("No packets in this range.")
        expect(page.locator("#figure-routers .value")).to_have_text("1 of 1 router")

        sender.send([udp_frame(1, 1000)] * 30 + [udp_frame(2, 500)] * 20)
        expect(page.locator("#rows td.bytes")).to_have_text(["30.0 kB", "10.0 kB", "0 B"])
        expect(page.locator("#rows td.name").first).to_have_text(f"udp {SRC4}:1 → {DST4}:53")
        expect(page.locator("#rows td.share")).to_have_text(["75.0%", "25.0%", "0.0%"])
        expect(page.locator("#rows td.error")).to_have_text(["exact", "exact", ""])
        expect(page.locator("#legend li")).to_have_text(["dns"])

        page.locator("#rows td.name").first.select_text()
        sender.send([udp_frame(3, 1000)] * 40)
        expect(page.locator("#figure-bytes .value")).to_have_text("80.0 kB")
        assert page.evaluate("getSelection().toString().trim()") == f"udp {SRC4}:1 → {DST4}:53"
        expect(page.locator("#held")).to_be_visible()
        page.locator("h1").click()
        expect(page.locator("#rows td.bytes").first).to_have_text("40.0 kB")

        running.stop()
        expect(page.locator("#trouble")).to_contain_text("The connection is lost")
        expect(page.locator("#figure-bytes .value")).to_have_text("80.0 kB")
        page.get_by_role("button", name="offline").click()

    with daemon(where, "-i", "eth0", "--listen", PORT):
        expect(page.locator("#trouble")).to_be_hidden()
        expect(page.locator("#figure-bytes .value")).to_have_text("0 B")
        expect(page.locator("#pause")).to_have_text("live")
        page.close()


def test_the_present_is_true_in_a_long_window_and_an_alert_is_marked(where, sender, visit, tmp_path):
    def rate_in(cells):
        return number_in(page.locator(cells).last.inner_text())

    rules, steady = rules_file(tmp_path, {"key": "dst", "over": "1 Mbit/s"}), pytest.approx(4e6, rel=0.1)
    with daemon(where, "-i", "eth0", "--listen", PORT, "--window=1000d", "--alerts", rules):
        for _ in range(10):
            sender.send([udp_frame(1, 8000)] * 500)
        page = visit(URL)
        with flooding(sender, tmp_path, [udp_frame(2, 1000)] * 500, rate=500):
            wait_for(lambda: figure(page, "now") == steady and rate_in("#rows tr:not(.rest) td.now") == steady)
            expect(page.locator("#rows td.now").first).to_have_text("0")
            assert number_in(page.locator("#figure-rate .detail").inner_text()) >= 0.99 * figure(page, "rate")
            expect(page.locator("#notices .bad")).to_contain_text(f"flood is firing: {DST4} has")
            expect(page.locator("#plot .mark.alert")).to_have_count(1)

            page.get_by_role("link", name="now", exact=True).click()
            expect(page.locator("#rows td.name")).to_have_text([f"udp {SRC4}:2 → {DST4}:53", "everything else"])
            wait_for(lambda: rate_in("#rows tr:not(.rest) td.rate") == steady)
            expect(page.locator("#marks")).to_contain_text("flood is firing")
        wait_for(lambda: figure(page, "now") == 0)
        page.close()


def test_a_hang_shows_within_seconds_even_at_the_foot_of_a_phone(where, visit):
    with daemon(where, "-i", "eth0", "--listen", PORT) as running:
        page = settled(visit(URL, failing=["net::ERR_"], **PHONE))
        page.locator("#accuracy").scroll_into_view_if_needed()
        running.popen.send_signal(signal.SIGSTOP)
        expect(page.locator("#trouble")).to_contain_text("the server does not answer", timeout=15_000)
        expect(page.locator("#trouble")).to_be_in_viewport(ratio=1)
        with page.expect_request("**/api/status?*", timeout=10_000):
            pass
        running.popen.send_signal(signal.SIGCONT)
        expect(page.locator("#pause")).to_have_text("live")
        page.close()


def test_exporters_show_their_sampling_and_their_losses(where, visit):
    with receiver(where, "--receive=2055", "--listen", PORT, "--window=500ms", "--byte-layer=frame") as running:
        send(where, sflow("192.0.2.1", [flow_sample([raw_header(udp_frame(7), 1000)], 100)] * 20), b"no export")
        send(where, netflow5([FlowRecord()], 0), netflow5([FlowRecord()], 31))
        running.wait_for(lambda: any(one["lost_records"] for one in running.request("/api/status").json()["exporters"]))
        page = visit(URL)
        expect(page.locator("#exporter-list .name")).to_have_text(["127.0.0.1", "192.0.2.1"])
        expect(page.locator("#exporter-list .troubles")).to_contain_text("30 records lost")
        expect(page.locator("#notices .warn")).to_contain_text("Exports are missing from 127.0.0.1")
        page.locator("#exporter-list").get_by_role("link", name="20 records, 1 packet in 100").click()
        expect(page.locator("#figure-bytes .value")).to_have_text("~2.00 MB")
        expect(page.locator("#rows td.packets").first).to_have_text("~2,000")
        page.close()


def test_addresses_have_their_names_as_text(where, sender, visit, tmp_path):
    (networks := tmp_path / "networks.csv").write_text(f"name,prefix\n<img src=x>,{SRC4}\n")
    with daemon(where, "-i", "eth0", "--listen", PORT, "--window", "1s", "--networks", networks):
        sender.send([udp_frame(1, 1000)])
        page = visit(URL)
        expect(page.locator("#rows td.name").first).to_have_text(f"udp {SRC4}:1 (<img src=x>) → {DST4}:53")
        page.locator("#network-rows").get_by_role("link", name="<img src=x>").click()
        expect(page.locator("#figure-bytes dd")).to_have_text(["1.00 kB", "100% of the bytes"])
        page.close()


def test_merged_buffers_are_not_taken_for_repeating_routers(where, sender, visit):
    with daemon(where, "-i", "eth0", "--listen", PORT, "--window", "1s", "--mtu", 1500):
        sender.send([framed(ipv4(tcp(bytes(4 * 1460)), TCP))])
        page = visit(URL)
        expect(page.locator("#dashboard")).to_contain_text("Class totals are estimates.")
        expect(page.locator("#dashboard")).not_to_contain_text("busiest router")
        page.close()


def test_the_token_is_asked_for_and_kept_out_of_urls(where, visit, tmp_path):
    (token_file := tmp_path / "token").write_text(TOKEN)
    token_file.chmod(0o600)
    urls = []
    with daemon(where, "-i", "lo", "--listen", PORT, "--token-file", token_file) as running:
        assert running.request("/page/main.js").status == 200
        assert running.request("/page/__init__.py").status == 401
        page = visit(URL, failing=["401", "net::ERR_"])
        page.on("request", lambda sent: urls.append(sent.url))
        expect(page.locator("#token")).to_be_focused()
        expect(page.locator("#refused")).to_be_hidden()

        page.keyboard.insert_text("wröng ✓")
        page.keyboard.press("Enter")
        expect(page.locator("#refused")).to_be_visible()
    page.keyboard.type(f"{TOKEN}\n")
    expect(page.locator("#trouble")).to_contain_text("the server cannot be reached")
    with daemon(where, "-i", "lo", "--listen", PORT, "--token-file", token_file):
        expect(page.locator("#dashboard")).to_be_visible()
        page.reload()
        expect(page.locator("#dashboard")).to_be_visible()
        assert page.evaluate("[Object.values(sessionStorage), localStorage.length]") == [[TOKEN], 0]
        assert not any(TOKEN in url for url in [*urls, page.url])
        page.close()
