"""Starting the installed browsers, so that they contact nothing of their own accord."""

import shutil
from importlib.metadata import version

import pytest
from packaging.version import Version

from tests.report.test_browser import OFFLINE

# Playwright's profile already turns off updates, telemetry and safe browsing.
FIREFOX_OFFLINE = {
    "network.captive-portal-service.enabled": False,
    "dom.push.connection.enabled": False,
    "browser.region.network.url": "",
    # Whatever else would call home finds no host. The viewer's address is a number.
    "network.dns.disabled": True,
    "network.trr.mode": 5,  # no DNS over HTTPS
    "network.proxy.type": 0,  # no proxy
}


def launch(driver, name):
    """Start "chromium" or "firefox", or skip the test where that cannot be done."""
    if not (program := shutil.which(f"{name}-esr") or shutil.which(name)):
        pytest.skip(f"needs {name} on PATH")
    if name == "chromium":
        return driver.chromium.launch(executable_path=program, args=OFFLINE)
    if Version(version("playwright")) >= Version("1.65"):
        pytest.skip("Firefox needs the dev extra's Playwright: pip install 'playwright<1.65'")
    # This channel drives an unpatched Firefox, through WebDriver BiDi.
    return driver.firefox.launch(
        channel="moz-firefox", executable_path=program, firefox_user_prefs=FIREFOX_OFFLINE
    )
