"""Saying how to install the libraries of an extra."""

import os
import shlex
import shutil
import subprocess
import sys
from importlib.util import find_spec

#: As in ``pyproject.toml``.
REQUIREMENTS = {
    "distributed": ("dask[array,distributed]>=2025.5", "zarr>=3.1.3"),
    "science": ("astropy>=6.1", "h5py>=3.11", "mrcfile>=1.5", "nibabel>=5.3", "pydicom>=3.0.2"),
}


def how_to_install(extra: str) -> str:
    """Return advice on installing an extra, with a command that works from any folder."""
    join = subprocess.list2cmdline if os.name == "nt" else shlex.join
    python, wanted = join([sys.executable]), " ".join(f'"{each}"' for each in REQUIREMENTS[extra])
    if find_spec("pip"):
        command = f"{python} -m pip install"
    elif shutil.which("uv"):
        command = f"uv pip install --python {python}"
    else:
        command = f"{python} -m ensurepip && {python} -m pip install"
    return f'run pip install ".[{extra}]" in the project\'s folder, or anywhere: {command} {wanted}'
