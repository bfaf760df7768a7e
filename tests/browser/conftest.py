import pytest
from playwright.sync_api import expect

from tests.browser.lab import CHROMIUM, chromium

expect.set_options(timeout=60_000)


# Playwright keeps an event loop running, which other modules' tests must not meet.
@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM:
        pytest.skip("no Chromium on PATH or in REGMATCH_CHROMIUM")
    with chromium() as started:
        yield started
