"""Time and peak memory of the command on volumes that are solved in blocks.

Run ``python benchmarks/large.py [--folder DIR] [--small]``. It needs 17 GB of free disk and 4 GB
of memory, takes a few minutes, and removes all that it writes. Linux and macOS only.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import zarr
from common import duration, heading, rms, row

LARGE, FITTING, TINY = (784, 800, 800), (400, 400, 400), (64, 64, 64)
MEMORY, HEAVY = "1GB", "0.3"
# The input, the output, and five times the input as scratch, with some to spare.
DISK_FACTOR = 8.5
CHUNK = 64


class Run(NamedTuple):
    """What one command printed, with its wall time and its peak resident bytes."""

    record: dict[str, Any]
    seconds: float
    peak: int


def make(path: Path, shape: tuple[int, int, int]) -> None:
    """Write a float32 foam of sharp walls and smooth shading, with noise 0.1, as Zarr or NPY."""
    if path.suffix == ".npy":
        out = np.lib.format.open_memmap(path, "w+", np.float32, shape)
    else:
        out = zarr.create_array(path, shape=shape, dtype="f4", chunks=(CHUNK,) * 3)
    rng = np.random.default_rng(0)
    z, y, x = (np.arange(length, dtype=np.float32) for length in shape)
    for start in range(0, shape[0], CHUNK):
        wave = np.sin(z[start : start + CHUNK, None, None] / 9) * np.sin(y[:, None] / 13)
        wave = wave + np.sin(x / 17)
        slab = 0.1 * rng.standard_normal(wave.shape, np.float32)
        out[start : start + CHUNK] = slab + 0.3 + 0.1 * wave + np.float32(0.4) * (wave > 0.3)


def distance(first: Path, second: Path) -> float:
    """Return the RMS difference of two NPY files."""
    return rms(np.load(first) - np.load(second))


def apart(function: Any, *arguments: Any) -> Any:
    """Call a function in another process, since a child's peak starts from its parent's."""
    with ProcessPoolExecutor(1) as pool:
        return pool.submit(function, *arguments).result()


def denoise(source: Path, name: str, *flags: str) -> Run:
    """Run the command on a file, and write `name` beside it."""
    command = [sys.executable, "-m", "tvdenoise", "denoise", str(source), "--json", "--quiet"]
    command += ["--model", "tv"]
    os.sync()  # so that no run pays for the writing of the last
    began = time.perf_counter()
    arguments = [*command, "-o", str(source.with_name(name)), *flags]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE) as process:
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{' '.join(arguments)} failed")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Run(json.loads(printed), time.perf_counter() - began, peak)


def show(name: str, run: Run, reference: Run | None = None) -> None:
    """Print a run as a row."""
    ratio = f"{run.seconds / reference.seconds:.2f}" if reference else ""
    record = run.record
    proof = f"{record['weight']:.3g}", record["iterations"], f"{record['error_bound']:.2g}"
    row(name, duration(run.seconds), ratio, f"{run.peak / 1e6:,.0f} MB", *proof)


def measure(folder: Path, with_large: bool) -> None:
    """Print the table."""
    apart(make, folder / "tiny.npy", TINY)
    for name in ("compiled.npy", "compiled.zarr"):
        denoise(folder / "tiny.npy", name)

    heading("Volume and backend", "Time", "Ratio", "Peak memory", "Weight", "Iterations", "Bound")
    for name in ("fits.npy", "fits.zarr"):
        apart(make, folder / name, FITTING)
    backends = {
        "NPY, in memory": ("fits.npy", "whole.npy", "--memory", "100GB"),
        f"NPY, `--memory {MEMORY}`": ("fits.npy", "blocks.npy", "--memory", MEMORY),
        f"Zarr, `--memory {MEMORY}`": ("fits.zarr", "blocks.zarr", "--memory", MEMORY),
    }
    # They take turns, and the better time of two counts.
    turns = [[denoise(folder / name, *rest) for name, *rest in backends.values()] for _ in range(2)]
    runs = [min(both, key=lambda run: run.seconds) for both in zip(*turns, strict=True)]
    for name, run in zip(backends, runs, strict=True):
        show(f"{_size(FITTING)} {name}", run, runs[0])
    heavy = [
        denoise(folder / "fits.npy", "heavy.npy", "--memory", memory, "--weight", HEAVY)
        for memory in ("100GB", MEMORY)
    ]
    for name, run in zip(backends, heavy, strict=False):
        show(f"{_size(FITTING)} {name}, a heavy weight", run, heavy[0])
    weight = str(runs[1].record["weight"])
    same = denoise(folder / "fits.npy", "whole.npy", "--memory", "100GB", "--weight", weight)
    apart_by = apart(distance, folder / "whole.npy", folder / "blocks.npy")

    if with_large:
        shutil.rmtree(folder)
        folder.mkdir()
        apart(make, folder / "large.zarr", LARGE)
        run = denoise(folder / "large.zarr", "clean.zarr", "--memory", MEMORY)
        show(f"{_size(LARGE)} Zarr, `--memory {MEMORY}`", run)
    allowed = same.record["error_bound"] + runs[1].record["error_bound"]
    print(f"\nAt one weight the backends differ by {apart_by:.2g} RMS, of {allowed:.2g} allowed.")


def _size(shape: tuple[int, ...]) -> str:
    return f"{'×'.join(map(str, shape))} ({4 * np.prod(shape) / 1e9:.2f} GB)"


def main() -> None:
    """Check the disk, measure, and clean up."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", default=tempfile.gettempdir(), help="where to write")
    parser.add_argument("--small", action="store_true", help="leave out the 2 GB volume")
    arguments = parser.parse_args()
    needed = 4 * np.prod(FITTING) * 12 if arguments.small else 4 * np.prod(LARGE) * DISK_FACTOR
    free = shutil.disk_usage(arguments.folder).free
    if free < needed:
        sys.exit(
            f"This needs {needed / 1e9:.0f} GB in {arguments.folder}, and {free / 1e9:.0f} GB is "
            "free; give another --folder."
        )
    with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
        measure(Path(folder), not arguments.small)


if __name__ == "__main__":
    main()
