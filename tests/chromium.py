"""Running ``tvdenoise preview`` and a headless browser, for tests, benchmarks and pictures."""

import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager

#: Seconds. A first run compiles the kernels, perhaps on a busy machine.
PATIENCE = 600

_NAMES = "chromium-headless-shell", "chromium", "chromium-browser", "google-chrome"
FLAGS = (
    *("--disable-gpu", "--disable-quic", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
)


def executable():
    return next(filter(None, map(shutil.which, _NAMES)), None)


@contextmanager
def launched():
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=1000 * PATIENCE)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=executable(), args=FLAGS, timeout=1000 * PATIENCE
        )
        yield browser
        browser.close()


@contextmanager
def served(*arguments, folder=None, opens=False):
    """Yield the address of a preview, which then has to end cleanly on Ctrl-C."""
    # A shell's background jobs inherit an order to ignore that signal.
    start = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
    start += "from tvdenoise_cli.app import main; main()"
    command = [sys.executable, "-c", start, "preview", *map(str, arguments)]
    command += [] if opens else ["--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=folder) as process:
        try:
            address = process.stdout.readline().strip()
            assert address.startswith("http://127.0.0.1:")
            yield address
            process.send_signal(signal.SIGINT)
            assert process.wait(PATIENCE) == 0
        finally:
            process.kill()


@contextmanager
def visited(browser, address, width=1400, height=760):
    """Yield the page, which must raise no error and ask no other address for anything."""
    page, faults = browser.new_page(viewport={"width": width, "height": height}), []
    page.set_default_timeout(1000 * PATIENCE)
    page.on("pageerror", faults.append)
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    own = address.partition("?")[0]
    page.on("request", lambda sent: sent.url.startswith(own) or faults.append(sent.url))
    try:
        assert page.goto(address).ok
        yield page
        assert not faults
    finally:
        page.close()


def choose(page, model):
    page.locator("#model select").select_option(label=model)


def press(page, slider, key, times=1):
    for _ in range(times):
        page.locator(f"#{slider} .noUi-handle").press(key)
