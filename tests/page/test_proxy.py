"""The page behind a real nginx, under a prefix."""

import pytest
from playwright.sync_api import expect

from tests.support.network import PORT, daemon, send_datagrams, started
from tests.support.paths import REPOSITORY
from tests.support.require import require_program

# Chromium takes every name under localhost for loopback, and the server does not.
PROXY = "http://noc.localhost:8080"
CARELESS = "location /bare { proxy_pass http://127.0.0.1:9876/; proxy_set_header Host $http_host; }"


@pytest.fixture(scope="module")
def nginx(where, tmp_path_factory):
    folder = tmp_path_factory.mktemp("nginx")
    manual = (REPOSITORY / "docs" / "page.md").read_text().partition("```text\nlocation")[2].partition("```")[0]
    scratch = "".join(f"{kind}_temp_path {folder}; " for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    server = f"server {{ listen 127.0.0.1:8080; location {manual} {CARELESS} }}"
    (folder / "nginx.conf").write_text(
        f"daemon off; master_process off; pid {folder}/pid; error_log stderr notice; events {{}} "
        f"http {{ access_log off; {scratch} {server} }}"
    )
    command = [require_program("nginx"), "-e", "stderr", "-p", folder, "-c", folder / "nginx.conf"]
    with started(where, command, "getrlimit"):
        yield


def test_a_name_that_is_not_allowed_is_told_how_to_be(where, nginx, visit):
    with daemon(where, "-i", "lo", "--listen", PORT):
        page = visit(f"{PROXY}/flowtally/", failing=["403", "404"])
        expect(page.locator("body")).to_contain_text("--allow-host")


@pytest.mark.parametrize("prefix", ["flowtally", "bare"])
def test_it_works_without_the_last_slash_and_a_bad_gateway_is_a_lost_connection(where, nginx, visit, prefix):
    flags = "-i", "lo", "--filter=udp", "--listen", PORT, "--allow-host=NOC.localhost"
    with daemon(where, *flags):
        send_datagrams(where, 7)
        page = visit(f"{PROXY}/{prefix}#view=dst", failing=["404", "502", "MIME", "net::ERR_"])
        expect(page.locator("#figure-packets .value")).to_have_text("7")
        expect(page.locator("#rows td.name").first).to_have_text("127.0.0.1")
    expect(page.locator("#trouble")).to_contain_text("The connection is lost: a proxy answered")
    expect(page.locator("#trouble")).to_contain_text("502")
