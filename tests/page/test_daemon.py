"""The page of a real daemon."""

import pytest
from playwright.sync_api import expect

from tests.support.network import PORT, daemon, host
from tests.support.packets import DST4, SRC4, TCP, framed, ipv4, tcp, udp_frame

TOKEN = "a-token-for-the-page"


@pytest.fixture(scope="module")
def sender(where):
    with host() as made:
        made.connect(where)
        yield made


def test_live_traffic_appears_and_outlasts_the_daemon(where, sender, visit):
    with daemon(where, "-i", "eth0", "--listen", PORT, "--window", "1s") as running:
        page = visit(f"http://127.0.0.1:{PORT}/", failing=["net::ERR_"])
        expect(page.locator("#rows")).to_have_text("No packets in this range.")
        expect(page.locator("#figure-routers .value")).to_have_text("1 of 1 router")

        sender.send([udp_frame(1, 1000)] * 30 + [udp_frame(2, 500)] * 20)
        expect(page.locator("#rows td.bytes")).to_have_text(["30.0 kB", "10.0 kB", "0 B"])
        expect(page.locator("#rows td.name").first).to_have_text(f"udp {SRC4}:1 → {DST4}:53")
        expect(page.locator("#rows td.share")).to_have_text(["75.0%", "25.0%", "0.0%"])
        expect(page.locator("#rows td.error")).to_have_text(["exact", "exact", ""])
        expect(page.locator("#legend li")).to_have_text(["dns"])

        running.stop()
        expect(page.locator("#trouble")).to_contain_text("The connection is lost.")
        expect(page.locator("#figure-bytes .value")).to_have_text("40.0 kB")

    with daemon(where, "-i", "eth0", "--listen", PORT):
        expect(page.locator("#trouble")).to_be_hidden()
        expect(page.locator("#figure-bytes .value")).to_have_text("0 B")


def test_addresses_have_their_names_as_text(where, sender, visit, tmp_path):
    (networks := tmp_path / "networks.csv").write_text(f"name,prefix\n<img src=x>,{SRC4}\n")
    with daemon(where, "-i", "eth0", "--listen", PORT, "--window", "1s", "--networks", networks):
        sender.send([udp_frame(1, 1000)])
        page = visit(f"http://127.0.0.1:{PORT}/")
        expect(page.locator("#rows td.name").first).to_have_text(f"udp {SRC4}:1 (<img src=x>) → {DST4}:53")


def test_merged_buffers_are_not_taken_for_repeating_routers(where, sender, visit):
    with daemon(where, "-i", "eth0", "--listen", PORT, "--window", "1s", "--mtu", 1500):
        sender.send([framed(ipv4(tcp(bytes(4 * 1460)), TCP))])
        page = visit(f"http://127.0.0.1:{PORT}/")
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
        page = visit(f"http://127.0.0.1:{PORT}/", failing=["401"])
        page.on("request", lambda sent: urls.append(sent.url))
        expect(page.locator("#token")).to_be_focused()
        expect(page.locator("#refused")).to_be_hidden()

        for typed, outcome in (("wröng ✓", "#refused"), (TOKEN, "#dashboard")):
            page.keyboard.insert_text(typed)
            page.keyboard.press("Enter")
            expect(page.locator(outcome)).to_be_visible()

        page.reload()
        expect(page.locator("#dashboard")).to_be_visible()
        assert page.evaluate("[Object.values(sessionStorage), localStorage.length]") == [[TOKEN], 0]
        assert not any(TOKEN in url for url in [*urls, page.url])
        page.close()
