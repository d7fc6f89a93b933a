"""The preview, in headless Chromium."""

import base64
import http.client
import io
import shlex
import shutil
import time
from pathlib import Path
from urllib.parse import urlsplit

import chromium
import numpy as np
import pytest
import tifffile
from chromium import choose, press, served, visited
from PIL import Image

SAMPLES = Path(__file__).parents[3] / "sample_data"


@pytest.fixture(scope="module")
def browser():
    with chromium.launched() as browser:
        yield browser


def shows(page, name, text):
    from playwright.sync_api import expect

    expect(page.locator(f"#{name}")).to_contain_text(text)


def pixels(page, name):
    canvas = page.locator(f"#{name} canvas").first
    until(page, lambda: canvas.evaluate("canvas => canvas.width > 100 && canvas.height > 100"))
    address = canvas.evaluate("canvas => canvas.toDataURL()")
    picture = Image.open(io.BytesIO(base64.b64decode(address.split(",")[1])))
    return np.asarray(picture.convert("RGB"), float)


def until(page, holds):
    """Wait for what is drawn, which comes a little after the labels."""
    deadline = time.monotonic() + chromium.PATIENCE
    while time.monotonic() < deadline:
        if holds():
            return
        page.wait_for_timeout(100)
    pytest.fail("the page never came to show it")


def roughness(picture):
    return np.abs(np.diff(picture, axis=1)).mean()


def test_a_picture_follows_the_slider_and_is_saved_as_by_the_command(browser, command, tmp_path):
    name = "<b>it's $$x$$.png"
    shutil.copy(SAMPLES / "camera_noisy.png", tmp_path / name)
    with served(name, folder=tmp_path) as address, visited(browser, address) as page:
        shows(page, "answer-caption", "Auto: ")
        shows(page, "name", name)
        shows(page, "noise", "Found noise of")
        choose(page, "Total variation")
        press(page, "strength", "Home")
        shows(page, "answer-caption", "Total variation, strength 0.1")
        until(
            page,
            lambda: roughness(pixels(page, "answer")) > 0.7 * roughness(pixels(page, "noisy")) > 3,
        )

        # Many quick moves, of which the last has to win.
        press(page, "strength", "End")
        press(page, "strength", "ArrowLeft", 12)
        shows(page, "answer-caption", "strength 5")
        until(
            page,
            lambda: roughness(pixels(page, "answer")) < 0.25 * roughness(pixels(page, "noisy")),
        )

        page.locator("#save button").click()
        shows(page, "saved", "Saved ")
        output = tmp_path / name.replace(".png", ".denoised.png")
        saved = output.read_bytes()
        output.unlink()
        page.context.grant_permissions(["clipboard-read", "clipboard-write"])
        page.locator("#copy button").click()
        until(page, lambda: page.evaluate("navigator.clipboard.readText()"))
        words = shlex.split(page.evaluate("navigator.clipboard.readText()"))
        assert words == ["tvdenoise", "denoise", name, "--model", "tv", "--strength", "5"]
        assert command(*words[1:]).status == 0
        assert output.read_bytes() == saved

        # What is on the screen is what was saved, the right way up, but for its contrast.
        shown = pixels(page, "answer")[..., 0]
        written = np.asarray(Image.open(output).resize(shown.shape[::-1], Image.NEAREST), float)
        assert np.corrcoef(shown.ravel(), written.ravel())[0, 1] > 0.97

        page.locator("#pair input").check()
        shows(page, "answer-caption", "β = 1, total variation, strength 5 (to be saved)")
        shows(page, "third-caption", "β = 2, Tikhonov")
        shows(page, "removed-2-caption", "Removed")

        output.unlink()
        output.mkdir()
        page.locator("#save button").click()
        shows(page, "saved", "error: ")
        assert sorted(path.name for path in tmp_path.iterdir()) == sorted([name, output.name])


def test_a_large_stack_is_solved_where_it_is_seen(browser, tmp_path, rng):
    # A bright square lies at the left in the first slices, and at the right in the others.
    clean = np.full((2, 24, 2, 320, 320), 1000.0)
    clean[:, :4, :, 40:140, 40:140] = clean[:, 4:, :, 40:140, 180:280] = 1400
    noisy = rng.normal(clean, 40).astype(np.uint16)
    tifffile.imwrite(tmp_path / "a.tif", noisy, imagej=True, metadata={"axes": "TZCYX"})

    def halves(name):
        picture = pixels(page, name)
        return [half.mean() for half in np.array_split(picture[: len(picture) // 2], 2, axis=1)]

    with (
        served(tmp_path / "a.tif", "--memory", "100MB") as address,
        visited(browser, address) as page,
    ):
        shows(page, "scope", "This is a preview")
        shows(page, "time", "Time")
        shows(page, "channel", "Channel")
        until(page, lambda: halves("answer")[1] > halves("answer")[0] + 40)
        press(page, "slice", "Home")
        until(page, lambda: halves("answer")[0] > halves("answer")[1] + 40)

        # Zooming into the square on one panel fills the other with it.
        box = page.locator("#noisy").bounding_box()
        page.mouse.move(box["x"] + 0.28 * box["width"], box["y"] + 0.28 * box["height"])
        until(page, lambda: page.mouse.wheel(0, -150) or min(halves("answer")) > 150)
        page.locator("#reset button").click()
        until(page, lambda: halves("answer")[1] < 80)


def test_a_table_is_curves_whose_names_stay_text(browser, tmp_path, rng):
    names = "$$t$$", "<img src=x onerror=alert(1)>", "b", "c", "last"
    columns = [np.arange(300) / 10, *rng.normal(np.repeat([0, 5, 2], 100), 0.5, (4, 300))]
    np.savetxt(
        tmp_path / "t.csv", np.transpose(columns), "%.4f", ",", header=",".join(names), comments=""
    )
    arguments = "t.csv", "--positions", "1"
    with served(*arguments, folder=tmp_path) as address, visited(browser, address) as page:
        choose(page, "Tikhonov")
        shows(page, "legend-1", "Tikhonov, strength 1")
        shows(page, "name-1", f"{names[1]}: noise of 0.")
        shows(page, "command", "t.csv --positions 1 --model tikhonov")
        assert page.locator("img").count() == 0
        until(page, lambda: (pixels(page, "answer-1") == (0, 114, 178)).all(axis=2).sum() > 100)
        page.locator("#signals select").select_option(label="last")
        shows(page, "name-1", "last: ")


def test_an_error_is_told_in_the_words_of_the_command(browser, command, tmp_path):
    samples = np.ones((40, 40))
    samples[3, 4] = np.inf
    np.save(tmp_path / "a.npy", samples)
    with served("a.npy", folder=tmp_path) as address, visited(browser, address) as page:
        shows(page, "error", command("denoise", "a.npy").stderr.strip())


def get(address, path, headers):
    connection = http.client.HTTPConnection(urlsplit(address).netloc, timeout=chromium.PATIENCE)
    connection.request("GET", path, headers=headers)
    response = connection.getresponse()
    connection.close()
    return response


def test_only_the_own_page_is_answered():
    with served(SAMPLES / "signal_noisy.csv") as address:
        port, secret = urlsplit(address).port, f"?{urlsplit(address).query}"
        page, script = get(address, f"/{secret}", {}), "/static/js/bokeh.min.js"
        assert "frame-ancestors 'none'" in page.headers["Content-Security-Policy"]
        cookie = {"Cookie": page.headers["Set-Cookie"].partition(";")[0]}
        assert get(address, script, {"Host": f"localhost:{port}", **cookie}).status == 200
        assert get(address, "/", cookie).status == 403
        strangers = [
            {"Host": f"other.invalid:{port}"},
            {"Origin": "http://other.invalid"},
            {"Origin": f"http://127.0.0.1:{port + 1}"},
            {"Sec-Fetch-Site": "cross-site"},
        ]
        for path in ("/", "/ws", script):
            for wrong in ("", "?token=", secret[:-1], "?token=%C3%A9"):
                assert get(address, path + wrong, {}).status == 403
            for headers in strangers:
                assert get(address, path + secret, cookie | headers).status == 403
        for path in ("/signal_noisy.csv", "/autoload.js", "/static/js/../../views/ws.py"):
            assert get(address, path, cookie).status == 404


def test_the_browser_is_sent_to_the_page_without_the_secret_in_its_arguments(
    browser, tmp_path, monkeypatch
):
    noted = tmp_path / "arguments"
    monkeypatch.setenv("BROWSER", f"sh -c 'echo $0 > {noted}' %s")
    with served(SAMPLES / "signal_noisy.csv", opens=True) as address:
        page = browser.new_page()
        until(page, lambda: noted.exists() and noted.read_text())
        opener = noted.read_text().strip()
        assert urlsplit(address).query not in opener
        assert not Path(urlsplit(opener).path).parent.stat().st_mode & 0o077
        page.goto(opener)
        shows(page, "name", "signal_noisy.csv")
        page.reload()
        shows(page, "name", "signal_noisy.csv")
        page.close()


def test_the_server_listens_on_loopback_and_names_a_port_that_is_taken(command):
    from tvdenoise.ui.preview.server import listen

    (taken,) = listen(0)
    with taken:
        host, port = taken.getsockname()
        run = command("preview", SAMPLES / "signal_noisy.csv", "--port", port, "--no-browser")
    assert (host, run.status) == ("127.0.0.1", 1)
    assert f"cannot listen on port {port}" in run.stderr
