"""The commands of the guides, run as they are written."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from reference import rms

from tvdenoise import io

PROJECT = Path(__file__).parents[1]


@pytest.mark.parametrize(
    "page", sorted(PROJECT.glob("docs/guides/*.md")), ids=lambda path: path.stem
)
def test_a_guide_does_what_it_shows(page, command):
    shutil.copytree(PROJECT / "sample_data", "sample_data")
    text = page.read_text(encoding="utf-8")
    for line in re.findall(
        "^tvdenoise (?:denoise|inspect|compare|reproduce) .*", text, re.MULTILINE
    ):
        _, *words = shlex.split(line)
        run = command(*words)
        assert (run.status, "warning" in run.stderr) == (0, False), run.stderr
        if words[0] == "denoise":
            paths = words[1], words[1].replace("noisy", "clean"), words[words.index("-o") + 1]
            noisy, clean, answer = (io.read(path).parts[0].data.astype(float) for path in paths)
            assert rms(answer - clean) < 0.75 * rms(noisy - clean)
    shown = re.findall(r"\.\./images/(.*\.png)", text)
    assert shown
    assert all(Path("out", name).is_file() for name in shown)
