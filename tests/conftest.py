"""Fixtures for the whole suite."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from tvdenoise import io
from tvdenoise_cli.app import app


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
