"""How soon the preview follows its slider: ``python benchmarks/preview.py``.

The time runs in the browser, from a key that moves the slider until the answer's pixels have
changed. Beside it stands one `solve` of the same picture, which is what a rerun would cost.
Chromium is driven directly, since Playwright has it copy out every message that the page gets.
"""

import asyncio
import json
import os
import subprocess
import sys
import tempfile
import time
import urllib.request
from pathlib import Path

import numpy as np
from PIL import Image
from skimage import data
from tornado.websocket import websocket_connect

import tvdenoise
from tvdenoise.models import menu

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import chromium

MOVES = 15
SCRIPT = """async (model, title, moves) => {
  const pause = time => new Promise(resolve => setTimeout(resolve, time))
  const view = id => [...window.Bokeh?.index?.all_views() ?? []].find(v => v.model.html_id == id)
  while (!view("model")) await pause(200)
  view("model").model.value = model
  while (!view("answer-caption").shadow_el.textContent.includes(title + ",")) await pause(200)
  const handle = view("strength").shadow_el.querySelector(".noUi-handle")
  const {canvas, ctx} = view("answer").canvas_view.primary
  const row = () => ctx.getImageData(0, canvas.height >> 1, canvas.width, 2).data.join()
  const times = []
  while (times.length < moves) {
    await pause(500)
    const before = row(), began = performance.now()
    handle.dispatchEvent(new KeyboardEvent("keydown", {key: "ArrowRight", bubbles: true}))
    while (row() == before) await pause(5)
    times.push(performance.now() - began)
  }
  return times
}"""


async def evaluate(address: str, expression: str) -> list[float]:
    """Have the browser's tab at a debugging address evaluate some JavaScript."""
    connection = await websocket_connect(address)
    parameters = {"expression": expression, "awaitPromise": True, "returnByValue": True}
    request = {"id": 1, "method": "Runtime.evaluate", "params": parameters}
    await connection.write_message(json.dumps(request))
    return json.loads(await connection.read_message())["result"]["result"]["value"]


def follow(address: str, model: str) -> list[float]:
    """Return the milliseconds of each move, to strengths that have not been solved before."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        flags = ["--headless", "--no-first-run", "--window-size=1400,900", *chromium.FLAGS]
        flags += ["--remote-debugging-port=0", f"--user-data-dir={profile}"]
        flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
        command = [chromium.executable(), *flags, address]
        note = Path(profile, "DevToolsActivePort")
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as browser:
            try:
                tabs = []
                while not tabs:
                    time.sleep(1)
                    if note.exists():
                        listing = f"http://127.0.0.1:{note.read_text().split()[0]}/json"
                        tabs = json.load(urllib.request.urlopen(listing))
                        tabs = [tab for tab in tabs if tab["title"].endswith("tvdenoise")]
                call = f"({SCRIPT})({model!r}, {menu()[model]!r}, {MOVES})"
                return asyncio.run(evaluate(tabs[0]["webSocketDebuggerUrl"], call))
            finally:
                browser.terminate()


def rerun(noisy: np.ndarray, model: str) -> float:
    """Return the least milliseconds that `solve` takes."""
    times = []
    for _ in range(3):
        began = time.perf_counter()
        tvdenoise.solve(noisy, model=model)
        times.append(1000 * (time.perf_counter() - began))
    return min(times)


def main() -> None:
    """Print a table in Markdown."""
    print("| 512² | Model | Best, ms | Median | Worst | `solve`, best | Best / `solve` |")
    print("|---|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for kind, clean in {"grey": data.camera(), "colour": data.astronaut()}.items():
            noisy = np.uint8(np.random.default_rng(0).normal(clean, 20).round().clip(0, 255))
            Image.fromarray(noisy).save(path := Path(folder, f"{kind}.png"))
            with chromium.served(path) as address:
                for model in ("tv", "learned"):
                    best, median, worst = np.percentile(follow(address, model), [0, 50, 100])
                    peer = rerun(noisy, model)
                    times = " | ".join(f"{each:.0f}" for each in (best, median, worst, peer))
                    print(f"| {kind} | {model} | {times} | {best / peer:.2f} |", flush=True)


if __name__ == "__main__":
    main()
