"""Reads figures off the page."""

import re

from playwright.sync_api import expect

PHONE = {"viewport": {"width": 360, "height": 700}, "has_touch": True}

_FACTORS = {"": 1, "k": 1e3, "M": 1e6, "G": 1e9}


def settled(page):
    """Waits until every part of the picture has arrived."""
    page.wait_for_function("() => new Promise((done) => requestAnimationFrame(() => done(true)))")
    expect(page.locator("body:not([data-working]) #dashboard")).to_be_visible()
    return page


def number_in(text):
    """The first figure of a text such as "~1.20 Mbit/s"."""
    found = re.search(r"([\d,.]+) ?([kMG]?)", text)
    return float(found[1].replace(",", "")) * _FACTORS[found[2]] if found else 0


def figure(page, name):
    return number_in(page.locator(f"#figure-{name} .value").inner_text())


def place_on_chart(page, share):
    """The point that is so far along the time axis."""
    box = page.locator("#plot .grid[y1='{}']".format(page.locator("#plot > svg > .grid").first.get_attribute("y1")))
    area = box.evaluate("(line) => line.getBoundingClientRect().toJSON()")
    return area["left"] + share * area["width"], area["top"] - 30
