import pytest
from playwright.async_api import async_playwright, expect

from tests.support import program

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]


@pytest.fixture
async def page():
    """A laptop's browser. The test fails on any script error or breach of the security policy."""
    faults = []

    def on_console(message):
        if message.type == "error" and "Failed to load resource" not in message.text:
            faults.append(message.text)

    expect.set_options(timeout=60_000)
    async with async_playwright() as playwright:
        chromium = program("chromium")
        browser = await playwright.chromium.launch(executable_path=chromium, args=QUIET)
        page = await browser.new_page(viewport={"width": 1366, "height": 768})
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("console", on_console)
        yield page
        await browser.close()
    assert not faults
