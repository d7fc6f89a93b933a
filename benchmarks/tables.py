"""Time and memory of denoising a long CSV file, beside NumPy merely loading and saving it.

Run as ``python benchmarks/tables.py``. Each figure is the best of three whole processes,
start-up included. Needs a Unix, for the peak memory of a child process.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

ROWS = (100_000, 1_000_000)
REPEATS = 3
PEER = (
    "import sys, numpy as np; "
    "table = np.loadtxt(sys.argv[1], delimiter=',', skiprows=1); "
    "np.savetxt(sys.argv[2], table, '%.12g', ',')"
)


def make_table(path: Path, rows: int) -> None:
    """Write a time axis and two noisy signals."""
    seconds = np.arange(rows) / 1000
    clean = np.stack([np.sign(np.sin(seconds)), np.cos(seconds)], axis=1)
    noisy = clean + np.random.default_rng(0).normal(0, 0.1, clean.shape)
    np.savetxt(path, np.column_stack([seconds, noisy]), "%.4f", ",", header="t,a,b", comments="")


def measure(*arguments: str | Path) -> tuple[float, float]:
    """Return the seconds and the peak MiB of Python run with these arguments."""
    runs = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        child = subprocess.Popen([sys.executable, *arguments])
        _, status, usage = os.wait4(child.pid, 0)
        if status:
            raise SystemExit(f"{arguments} failed")
        mebibytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
        runs.append((time.perf_counter() - start, mebibytes))
    return min(runs)


def main() -> None:
    """Print one row of a Markdown table for each length."""
    print("| Rows | tvdenoise | `loadtxt` + `savetxt` | Ratio of times |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "in.csv"), Path(folder, "out.csv")
        for rows in ROWS:
            make_table(source, rows)
            ours = measure("-m", "tvdenoise", "denoise", source, "-o", target, "--quiet")
            peer = measure("-c", PEER, source, target)
            cells = [f"{seconds:.2f} s, {memory:.0f} MiB" for seconds, memory in (ours, peer)]
            print(f"| {rows:,} | {' | '.join(cells)} | {ours[0] / peer[0]:.1f} |")


if __name__ == "__main__":
    main()
