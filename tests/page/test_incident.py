"""The sample's incident is solved on the page, and each figure is checked against the capture itself."""

import gzip
import socket
import struct
from datetime import datetime, timezone
from urllib.parse import parse_qsl

import pandas as pd
import pytest
from playwright.sync_api import expect
from scapy.utils import RawPcapReader

from monitor.output import numbers
from tests.page.reading import PHONE, place_on_chart, settled
from tests.support.asking import printed
from tests.support.command import flowtally
from tests.support.network import service
from tests.support.paths import SAMPLE_FOLDER

URL = "http://127.0.0.1:9877/"
CAPTURE = SAMPLE_FOLDER / "incident.pcap.gz"
NINE = datetime(2026, 3, 2, 9, tzinfo=timezone.utc).timestamp()
VICTIM, SCANNER = "10.20.0.10", "10.20.0.37"
FLOOD = {"from": "2026-03-02T09:23:00Z", "to": "2026-03-02T09:25:00Z"}
AT_FLOOD = f"{URL}#from={FLOOD['from']}&to={FLOOD['to']}"

# For each piece of text, this finds its contrast with the nearest background, by WCAG's formula.
LEAST_CONTRAST = """() => {
  const canvas = new OffscreenCanvas(1, 1).getContext("2d", { willReadFrequently: true });
  function light(colour) {
    canvas.fillStyle = colour;
    canvas.fillRect(0, 0, 1, 1);
    const own = [...canvas.getImageData(0, 0, 1, 1).data].map((value) => value / 255);
    const [r, g, b] = own.map((value) => (value <= 0.04045 ? value / 12.92 : ((value + 0.055) / 1.055) ** 2.4));
    return 0.2126 * r + 0.7152 * g + 0.0722 * b + 0.05;
  }
  const behind = (element) => {
    const colour = getComputedStyle(element).backgroundColor;
    return colour === "rgba(0, 0, 0, 0)" ? behind(element.parentElement) : colour;
  };
  const hasText = (element) => [...element.childNodes].some((node) => node instanceof Text && node.data.trim());
  const all = [...document.querySelectorAll("body :not(svg *, [aria-disabled])")];
  const shown = all.filter((one) => one.checkVisibility());
  const ratios = shown.filter(hasText).map((one) => light(getComputedStyle(one).color) / light(behind(one)));
  return Math.min(...ratios.map((ratio) => Math.max(ratio, 1 / ratio)));
}"""


@pytest.fixture(scope="module")
def truth():
    """A row for each packet, with its minute after 09:00."""
    rows = []
    with gzip.open(CAPTURE) as file:
        for frame, about in RawPcapReader(file):
            ends = socket.inet_ntoa(frame[26:30]), socket.inet_ntoa(frame[30:34])
            rows.append(((about.sec - NINE) / 60, *ends, *struct.unpack("!HH", frame[34:38]), about.wirelen))
    return pd.DataFrame(rows, columns=["minute", "src", "dst", "sport", "dport", "bytes"])


@pytest.fixture(scope="module")
def store(where, tmp_path_factory):
    folder = tmp_path_factory.mktemp("incident")
    flowtally("replay", CAPTURE, "--window=30s", "--networks", SAMPLE_FOLDER / "networks.csv", "--store", folder)
    with service(where, "collect", "--store", folder, "--quiet", ready="9877"):
        yield folder


def size(packets):
    return numbers.scaled(packets["bytes"].sum(), "B")


def link_of(page):
    return dict(parse_qsl(page.url.partition("#")[2]))


def test_from_the_spike_to_the_victim_and_back(store, visit, truth):
    page, flood = settled(visit(URL)), truth.query("23 <= minute < 25")
    expect(page.locator("#figure-bytes .value")).to_have_text(size(truth))
    peak = numbers.scaled(truth.groupby(truth["minute"] * 2 // 1)["bytes"].sum().max() * 8 / 30, "bit/s")
    expect(page.locator("#figure-rate .detail")).to_have_text(f"peak {peak}, over 30 s")
    expect(page.locator("#routers .state")).to_have_text("replayed")
    expect(page.locator("#marks li").first).to_contain_text(f"port 123 to {VICTIM} (file server), from about 2,000")
    expect(page.locator("#plot .mark")).to_have_count(2)
    page.mouse.move(*place_on_chart(page, 8.2 / 15))
    expect(page.locator("#readout")).to_contain_text("udp from 198.18.0.0/15 port 123")

    page.mouse.down()
    page.mouse.move(*place_on_chart(page, 9.8 / 15), steps=3)
    page.mouse.up()
    expect(page.locator("#figure-bytes .value")).to_have_text(size(flood))
    assert link_of(page) == FLOOD
    expect(page.locator("#network-rows tbody tr").first).to_contain_text(
        f"file server{size(flood[flood.dst == VICTIM])}"
    )

    page.get_by_role("link", name="destinations").click()
    received, sent = flood[flood.dst == VICTIM], flood[flood.src == VICTIM]
    first = page.locator("#rows tbody tr").first
    expect(first.locator(".name")).to_have_text(f"{VICTIM} (file server)")
    expect(first.locator(".rate")).to_have_text(numbers.scaled(received["bytes"].sum() * 8 / 120, "bit/s"))
    expect(first.locator(".bar")).to_have_class("bar hue-plain")
    first.get_by_role("link", name=VICTIM).click()
    peers = f"{len({*received.src, *sent.dst}):,}"
    expect(page.locator("#host-facts b")).to_have_text([size(received), size(sent), peers])

    page.locator("#aspects").get_by_role("link", name="udp/123").click()
    reflected = pd.concat([received, sent]).query("sport == 123 or dport == 123")
    expect(page.locator("#figure-bytes .value")).to_have_text(size(reflected))
    expect(page.locator("#slice")).to_have_value(f"host {VICTIM} and udp port 123")
    expect(settled(page).locator("#legend li")).to_have_text(["control"])
    with page.expect_download() as saved:
        page.get_by_role("button", name="Save as CSV").click()
    flags = f"--where=host {VICTIM} and udp port 123", "--from=09:23", "--to=09:25", "--key=dst", "--format=csv"
    assert saved.value.path().read_text() == printed(store, *flags)

    page.get_by_role("link", name=f"Remove host {VICTIM}").click()
    expect(page.locator("#slice")).to_have_value("udp port 123")
    expect(page.locator("#host")).to_be_hidden()
    page.go_back()
    expect(page.locator("#host-title")).to_have_text(f"{VICTIM} file server")


def test_a_range_is_chosen_by_keyboard_click_form_and_arrows(store, visit, truth):
    def shows(first, last):
        expect(page.locator("#figure-bytes .value")).to_have_text(size(truth.query(f"{first} <= minute < {last}")))
        settled(page)

    page = settled(visit(URL, timezone_id="Asia/Kolkata"))
    for key in ("End", "PageUp", "Shift+ArrowLeft", "Shift+ArrowLeft", "Shift+ArrowLeft", "Enter"):
        page.locator("#chart").press(key)
    shows(23, 25)
    page.get_by_role("link", name="Earlier").click()
    shows(21, 23)
    page.get_by_role("link", name="Zoom out").click()
    shows(18, 26)
    page.get_by_role("link", name="Later").click()
    shows(26, 34)
    expect(page.locator("#notices")).to_contain_text("Reports cover only 4 min of this range of 8 min.")

    page.get_by_role("link", name="local", exact=True).click()
    expect(page.locator("#role")).to_contain_text("2026-03-02 14:56:00 to 15:00:00 GMT+5:30")
    page.get_by_text("From, to").click()
    expect(page.get_by_label("From")).to_have_value("2026-03-02T14:56")
    page.get_by_label("From").fill("2026-03-02T14:53:10")
    page.get_by_label("To", exact=True).fill("2026-03-02T14:53:20")
    page.get_by_role("button", name="Show").click()
    shows(23, 23.5)
    assert link_of(page) == {"from": "2026-03-02T09:23:10Z", "to": "2026-03-02T09:23:20Z", "tz": "local"}
    expect(page.locator("#notices")).to_contain_text("no shorter steps here, so the figures are of 2026-03-02 14:53:00")

    page.get_by_role("link", name="15m").click()
    shows(15, 30)
    page.mouse.click(*place_on_chart(page, 3.2 / 15))
    shows(18, 18.5)


def test_any_key_by_any_quantity_and_its_rows_stacked(store, visit, truth):
    page = settled(visit(URL))
    page.get_by_role("link", name="peers").click()
    first = page.locator("#rows tbody tr").first
    expect(first.locator(".name")).to_have_text(f"{SCANNER} (office)")
    expect(first.locator(".peers")).to_have_text(f"{truth[truth.src == SCANNER].dst.nunique():,}")

    page.select_option("#key", "other")
    page.keyboard.type("src + dport\n")
    page.get_by_role("link", name="packets").click()
    page.get_by_role("link", name="by top rows").click()
    expect(page.locator("#legend li").first).to_have_text(name := f"tcp {SCANNER} (office) → *:445")
    settled(page).mouse.move(*place_on_chart(page, 3.2 / 15))
    step = truth.query("18 <= minute < 18.5")
    rates = (numbers.scaled(len(own) / 30) for own in (step.query(f"src == '{SCANNER}' and dport == 445"), step))
    expect(page.locator("#readout")).to_contain_text("{}{} pkt/stotal{} pkt/s".format(name, *rates))


def test_mistakes_are_named_and_have_a_way_out(store, visit):
    page = settled(visit(f"{URL}#view=sources&range=never&form=x", failing=["400", "404"]))
    expect(page.locator("#rows")).to_contain_text("'sources' is not a key")
    expect(page.locator("#notices")).to_contain_text("range=never, form")
    page.get_by_role("link", name="Show the usual view").click()
    page.get_by_label("Slice", exact=True).fill("udp and prot 53")
    page.keyboard.press("Enter")
    expect(page.locator("#rows")).to_contain_text("'prot' is an unknown word; did you mean")
    expect(page.locator("#slice")).to_have_attribute("aria-invalid", "true")
    page.goto(f"{URL}#from=2025-01-01&to=2025-01-02")
    expect(page.locator("#rows")).to_contain_text(
        "no report in this range. History covers 2026-03-02 09:15:00 to 09:30:00"
    )
    page.goto(f"{URL}#view=flow@control")
    expect(page.locator("#rows td.class").first).to_have_text("control")


def test_a_slow_range_shows_work_and_a_rough_answer_is_followed_by_the_full_one(store, visit, truth):
    page, waiting = settled(visit(URL)), []
    page.route("**/api/top?*highlights*", lambda route: waiting.append(route))
    page.get_by_role("link", name="1y").click()
    expect(page.locator("body[data-working] #top[aria-busy=true]")).to_be_visible()
    with page.expect_request(lambda sent: "highlights" in sent.url and "rough=0" in sent.url):
        rough = page.evaluate("() => fetch('api/now?highlights=1').then((answer) => answer.json())") | {"rough": True}
        waiting.pop().fulfill(json=rough)
    expect(page.locator("#notices")).to_contain_text(
        "first, rough answer, with wider bounds. The full one is on its way"
    )
    waiting.pop().continue_()
    expect(page.locator("#figure-bytes .value")).to_have_text(size(truth))
    expect(page.locator("#notices")).not_to_contain_text("rough")
    assert page.locator("#plot .band").first.bounding_box()["width"] > 1000


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_a_phone_is_dragged_by_touch_and_all_text_can_be_read(store, visit, scheme):
    page = settled(visit(URL, color_scheme=scheme, **PHONE))
    page.locator("#chart").scroll_into_view_if_needed()
    touch = page.context.new_cdp_session(page)
    for kind, share in (("touchStart", 8.2), ("touchMove", 9), ("touchMove", 9.8), ("touchEnd", None)):
        points = [dict(zip("xy", place_on_chart(page, share / 15), strict=True))] if share else []
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    page.wait_for_url(AT_FLOOD)
    page.goto(f"{AT_FLOOD}&view=host&where=net+10.20.0.0/24")
    expect(settled(page).locator("#host")).to_be_visible()
    expect(page.locator("#rows td.packets").first).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert page.evaluate(LEAST_CONTRAST) >= 4.5
