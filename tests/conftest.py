import gc
import os
import re
import shutil
import signal

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, suppress_health_check=HealthCheck)
settings.load_profile("seeded")


def pytest_configure(config):
    os.environ["ECOPDE_CACHE"] = str(config.cache.mkdir("ecopde"))
    os.environ.pop("DISPLAY", None)
    gc.set_threshold(100_000)  # numba and matplotlib make so many objects that collecting them often is slow
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background jobs begin with it ignored


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ("chromium", "google-chrome", "chromium-browser"))), None)
    if not program:
        (pytest.fail if os.environ.get("ECOPDE_NEEDS_BROWSER") else pytest.skip)("no Chromium, so no page is tested")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=["--disable-gpu"])


@pytest.fixture
def page(browser):
    """It fails the test if a script breaks, or if anything is asked of another computer."""
    page, faults = browser.new_page(viewport={"width": 1400, "height": 1100}), []
    page.set_default_timeout(120_000)  # a first run compiles
    page.on("pageerror", faults.append)
    page.on("dialog", faults.append)
    page.route(
        re.compile(r"^https?://(?!127\.0\.0\.1)"), lambda route: (faults.append(route.request.url), route.abort())
    )
    yield page
    page.close()
    # Once a test has stopped its server, Bokeh tries to reconnect, and may write before it has.
    assert [fault for fault in faults if "CONNECTING" not in str(fault)] == []
