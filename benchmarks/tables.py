"""Time and memory of denoising a long table, beside a library that merely loads and saves it.

Run as ``python benchmarks/tables.py [OTHER]``. OTHER is a checkout of another version, which is
then timed too. Each figure is the best of three whole processes, start-up included, in processor
time. Needs a Unix, for the resources of a child process.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import openpyxl

CASES = (("csv", 100_000), ("csv", 1_000_000), ("xlsx", 100_000))
REPEATS = 3
PEERS = {
    "csv": (
        "import sys, numpy as np; "
        "table = np.loadtxt(sys.argv[1], delimiter=',', skiprows=1); "
        "np.savetxt(sys.argv[2], table, '%.12g', ',')"
    ),
    "xlsx": "import sys, openpyxl; openpyxl.load_workbook(sys.argv[1]).save(sys.argv[2])",
}
# A checkout keeps the command in cli/, which an installation renames.
COMMAND = "from cli.app import main; main()"


def make_table(path: Path, rows: int) -> None:
    """Write a time axis and two noisy signals."""
    seconds = np.arange(rows) / 1000
    clean = np.stack([np.sign(np.sin(seconds)), np.cos(seconds)], axis=1)
    table = np.column_stack([seconds, np.random.default_rng(0).normal(clean, 0.1)]).round(4)
    if path.suffix == ".csv":
        np.savetxt(path, table, "%.4f", ",", header="t,a,b", comments="")
        return
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in [["t", "a", "b"], *table.tolist()]:
        sheet.append(row)
    book.save(path)


def measure(checkout: Path, *arguments: str | Path) -> tuple[float, float]:
    """Return the seconds and the peak MiB of ``python -c``, run in a checkout."""
    runs = []
    for _ in range(REPEATS):
        child = subprocess.Popen([sys.executable, "-c", *arguments], cwd=checkout)
        _, status, usage = os.wait4(child.pid, 0)
        if status:
            raise SystemExit(f"{arguments} failed")
        mebibytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
        runs.append((usage.ru_utime + usage.ru_stime, mebibytes))
    return min(runs)


def main() -> None:
    """Print one row of a Markdown table for each case, with each time over that of tvdenoise."""
    here, others = Path(__file__).parents[1], [Path(name) for name in sys.argv[1:2]]
    header = ["File", "tvdenoise", "Loading and saving", *map(str, others)]
    print(f"| {' | '.join(header)} |\n{'|---' * len(header)}|")
    with tempfile.TemporaryDirectory() as folder:
        # An installed package has its bytecode, whatever this shell says.
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        os.environ["PYTHONPYCACHEPREFIX"] = str(Path(folder, "bytecode"))
        for kind, rows in CASES:
            source, target = Path(folder, f"in.{kind}"), Path(folder, f"out.{kind}")
            make_table(source, rows)
            command = COMMAND, "denoise", source, "-o", target, "--quiet", "--model", "tv"
            ours = measure(here, *command)
            runs = [measure(here, PEERS[kind], source, target)]
            runs += [measure(other, *command) for other in others]
            cells = [f"{ours[0]:.1f} s, {ours[1]:.0f} MiB"]
            cells += [
                f"{time:.1f} s ({time / ours[0]:.1f}×), {peak:.0f} MiB" for time, peak in runs
            ]
            print(f"| {kind.upper()}, {rows:,} rows | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
