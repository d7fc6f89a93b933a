"""The command as a shell meets it: help, version, completion, start-up and the progress bar."""

import inspect
import os
import re
import subprocess
import sys
from io import StringIO

import numpy as np
import pytest
from PIL import Image

import tvdenoise
from tvdenoise_cli import progress


def python_m(*arguments, **environment):
    """Return what ``python -m tvdenoise`` prints, and the packages that it imports."""
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "tvdenoise", *map(str, arguments)],
        capture_output=True,
        encoding="utf-8",
        check=True,
        env=os.environ | {"PYTHONUTF8": "1", "COLUMNS": "120"} | environment,
    )
    return done.stdout, set(re.findall(r"\| +(\w+)", done.stderr))


def test_version(command):
    assert command("--version").stdout.decode().split() == ["tvdenoise", tvdenoise.__version__]


def test_help_is_light_grouped_and_has_every_option_of_the_library():
    text, imported = python_m("denoise", "--help")
    assert not imported & {"numba", "scipy", "matplotlib"}
    assert text.index("--strength") < text.index("--model") < text.index("--method")
    assert "tvdenoise denoise photo.jpg" in text
    options = set(inspect.signature(tvdenoise.solve).parameters) - {"data", "callback", "isotropic"}
    options.remove("keep_labels")  # a file always keeps them
    flags = {f"--{name.replace('_', '-')}" for name in options} | {"--anisotropic"}
    assert flags <= set(re.findall(r"--[\w-]+", text))


def test_a_plain_png_imports_nothing_that_it_does_not_need(tmp_path):
    Image.fromarray(np.eye(8, dtype=np.uint8)).save(tmp_path / "in.png")
    _, imported = python_m("denoise", tmp_path / "in.png", "--weight", 0)
    assert not imported & {"rich", "tifffile", "skimage", "matplotlib", "psutil", "openpyxl"}


def test_the_shell_can_complete_a_flag():
    words = {"COMP_WORDS": "tvdenoise denoise --stre", "COMP_CWORD": "2"}
    text, _ = python_m(_TVDENOISE_COMPLETE="complete_bash", **words)
    assert text.split() == ["--strength"]


def test_the_bar_counts_files_and_the_fall_of_the_bound(monkeypatch):
    terminal = StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setattr(progress, "DELAY", 0)
    monkeypatch.setenv("TERM", "xterm")
    with progress.ProgressBar(2, shown=True) as bar:
        bar.begin("a.png")
        bar.begin("b.png")
        for bound in (100, 10):  # half way to 1, in the logarithm
            bar.update(tvdenoise.Record(1, 0, 0, bound, 1, 0))
    assert re.search(r"b\.png \(2 of 2\).*75%", terminal.getvalue())


def test_a_file_in_place_of_the_command_gets_a_hint(command, tmp_path):
    (tmp_path / "a.png").touch()
    done = command("a.png")
    assert done.status == 2
    assert "tvdenoise denoise a.png" in done.stderr


@pytest.mark.parametrize("words", ["", "denoise", "compare", "reproduce"])
def test_help_shows_no_python_types(command, words):
    text = command(*words.split(), "--help").stdout.decode()
    assert "--help" in text
    assert not re.search(r"<(bool|list|path|str|int|float)", text)


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_help_in_a_legacy_code_page(encoding):
    done = subprocess.run(
        [sys.executable, "-m", "tvdenoise", "--help"],
        capture_output=True,
        env=os.environ | {"PYTHONIOENCODING": encoding, "COLUMNS": "40"},
    )
    assert (done.returncode, b"compare" in done.stdout) == (0, True)


@pytest.mark.parametrize(
    ("words", "remedy"),
    [
        ("in.csv out.csv", "put -o before it"),
        ("in.csv cleaned/", "put -o before it"),
        ("- out.csv", "put -o before it"),
        ("in.csv --columns a b", "--columns its values with commas"),
        ("--columns a b in.csv -o out", "--columns its values with commas"),
        ("in.csv --weight 1 0.5", "--weight its values with commas"),
        ("in.csv --missing 9 NA", "repeat --missing"),
        ("in.csv --noise 20", "--sigma 20"),
    ],
)
def test_a_wrong_call_writes_nothing(command, tmp_path, words, remedy):
    (tmp_path / "in.csv").write_text("a,b\n1,5\n3,2\n2,4\n")
    done = command("denoise", *words.split())
    assert (done.status, remedy in done.stderr) == (2, True)
    assert [path.name for path in tmp_path.iterdir()] == ["in.csv"]
