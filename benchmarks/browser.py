"""`nirom explore` on localhost, opened in Chromium."""

import re
import shutil
import subprocess
import sys
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@contextmanager
def explored(model, width, height):
    """Yield the explorer's page for a model file, once its first field is drawn."""
    words = [sys.executable, "-m", "nirom", "explore", model, "--no-browser"]
    with (
        subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as server,
        sync_playwright() as playwright,
    ):
        try:
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
            page = browser.new_page(viewport={"width": width, "height": height})
            page.goto(re.search(r"http://\S+", server.stdout.readline())[0])
            page.locator(".field canvas").first.wait_for()
            yield page
        finally:
            server.terminate()
