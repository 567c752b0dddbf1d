"""Looking at the console in a browser.

With RTDECODE_SCREENSHOTS set to a folder, each state's pictures are saved there.
"""

import os
from pathlib import Path

from playwright.sync_api import expect

WIDTHS = (390, 1024, 1366)
# The texts that are cut short or off the page, apart from those in lists that scroll.
CUT_TEXTS = """() => [...document.querySelectorAll("header *, nav *, main *")].filter((node) => {
    if (node.closest("svg") || !node.checkVisibility()) return false;
    const box = node.getBoundingClientRect(), style = getComputedStyle(node);
    const isCut = style.overflowX === "hidden" && node.scrollWidth > node.clientWidth + 1
        || style.overflowY === "hidden" && node.scrollHeight > node.clientHeight + 4;
    return node.textContent.trim() && (isCut || box.right > innerWidth + 1);
}).map((node) => node.id || node.textContent)"""


def screenshot(page, name):
    if folder := os.environ.get("RTDECODE_SCREENSHOTS"):
        page.screenshot(path=Path(folder, f"{name}.png"), full_page=True)


def assert_all_is_seen(page, state, but=()):
    for width in WIDTHS:
        page.set_viewport_size({"width": width, "height": 768})
        page.wait_for_timeout(300)  # for the charts to be drawn anew
        screenshot(page, f"{state}-{width}")
        assert [text for text in page.evaluate(CUT_TEXTS) if text not in but] == [], width


def says(page, light, *texts):
    expect(page.locator("#light")).to_contain_text(light)
    for text in texts:
        expect(page.locator("#alarms")).to_contain_text(text)


def open_console(page, process):
    """Go to the address as soon as it is printed."""
    line = next(line for line in process.stdout if "The console is at" in line)
    page.goto(line.split()[-1])
