"""Fixtures for the whole suite."""

import json
import os
import sys
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import chromium
import numpy as np
import pytest
from typer.testing import CliRunner

from tvdenoise import io
from tvdenoise_cli.app import app


def _lacking(folder):
    """Name what the tests of the browser or of napari need and this machine has not."""
    has_display = sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys()
    modules, others = {
        "browser": (["bokeh", "playwright"], {"Chromium": chromium.executable()}),
        "napari": (["napari", "pytestqt"], {"a display": has_display}),
    }[folder]
    # Without napari, the folder of its tests would pass for it, but has no origin.
    found = {name: getattr(find_spec(name), "origin", None) for name in modules} | others
    return [name for name in found if not found[name]]


def pytest_collection_modifyitems(config, items):
    """Skip the tests that run only in a process of their own, where Qt or a browser harms none."""
    for item in items:
        folder = item.path.parent.name
        if folder not in ("browser", "napari") or item.path.parents[2] != Path(__file__).parent:
            continue
        reason = f"run these alone: python -m pytest tests/ui/{folder}"
        is_alone = all(other.path.parent == item.path.parent for other in items)
        if lacking := _lacking(folder):
            reason = f"these need {' and '.join(lacking)}; see docs/preview.md"
            if is_alone and os.environ.get("CI"):
                raise pytest.UsageError(reason)
        if lacking or not is_alone:
            item.add_marker(pytest.mark.skip(f"tests/ui/{folder}: {reason}"))


@dataclass
class Run:
    status: int
    stdout: bytes
    stderr: str

    @property
    def records(self):
        """The objects that --json printed. NaN and Infinity are not JSON, and fail the test."""
        return [json.loads(line, parse_constant=pytest.fail) for line in self.stdout.splitlines()]


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Run the command in this process, from an empty folder."""
    monkeypatch.chdir(tmp_path)

    def command(*arguments, stdin=None):
        done = CliRunner().invoke(app, list(map(str, arguments)), stdin, catch_exceptions=False)
        return Run(done.exit_code, done.stdout_bytes, done.stderr)

    return command


@pytest.fixture
def rewrite(tmp_path):
    """Read a file, change the data of each part, and write it under another name."""

    def rewrite(source, change, name=None):
        document, target = io.read(source), tmp_path / (name or f"out{Path(source).suffix}")
        io.write(target, document.with_data([change(part.data) for part in document.parts]))
        return target

    return rewrite


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public test files beside the checkout. Without it, the test is skipped."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("there is no ../shared/data")
    return folder
