"""Many files in one run, and outputs that must not be written."""

import os
import threading
from pathlib import Path

import numpy as np
import pytest

NOISY, DENOISED = "0\n0\n1\n1\n", "0.25\n0.25\n0.75\n0.75\n"


@pytest.fixture
def denoise(command):
    """The command at weight 0.5, beside a folder of two tables."""
    Path("in").mkdir()
    for name in ("a.csv", "b.TXT"):
        Path("in", name).write_text(NOISY)
    return lambda *arguments: command("denoise", *arguments, "--weight", 0.5)


def contents(folder):
    return {path.name: path.read_text() for path in Path(folder).iterdir()}


def test_files_keep_their_names_in_another_folder(denoise):
    run = denoise("in", "-o", "out/new", "--json")
    assert contents("out/new") == {"a.csv": DENOISED, "b.TXT": DENOISED}
    assert [Path(record["output"]).name for record in run.records] == ["a.csv", "b.TXT"]


def test_a_second_run_does_not_take_the_firsts_outputs(denoise):
    Path("in/notes.doc").write_text("notes")
    assert denoise("in").status == denoise("in").status == 0
    assert set(contents("in")) == {
        "a.csv",
        "b.TXT",
        "a.denoised.csv",
        "b.denoised.TXT",
        "notes.doc",
    }


def test_a_bad_file_does_not_stop_the_rest(denoise):
    Path("in/a.png").write_text("no picture")
    run = denoise("in", "absent.csv", "-o", "out")
    assert (run.status, set(contents("out"))) == (1, {"a.csv", "b.TXT"})
    heading, first, second = run.stderr.splitlines()[-3:]
    assert heading == "2 of 4 files failed:"
    assert ("a.png" in first, "absent.csv" in second) == (True, True)


def test_skip_existing_resumes_even_from_a_wildcard(denoise):
    Path("in/a.denoised.csv").write_text("earlier")
    assert denoise(*Path("in").iterdir(), "--skip-existing").status == 0
    done = {"a.denoised.csv": "earlier", "b.denoised.TXT": DENOISED}
    assert contents("in") == {"a.csv": NOISY, "b.TXT": NOISY, **done}


def test_ome_stays_in_the_extension(denoise):
    Path("in/a.csv").rename("in/a.ome.csv")
    assert denoise("in/a.ome.csv", "--json").records[0]["output"].endswith("a.denoised.ome.csv")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("in/a.csv -o in/a.csv", "would overwrite the input"),
        ("in/a.csv -o in/../in/a.csv --skip-existing", "would overwrite the input"),
        ("in/a.csv -o soft.csv", "would overwrite the input"),
        ("in/a.csv -o hard.csv", "would overwrite the input"),
        ("in -o in", "would overwrite the input"),
        ("in/a.csv --log in/a.csv", "would overwrite the input"),
        ("in/a.csv -o in/b.TXT --reference in/b.TXT", "would overwrite the input"),
        ("in/a.csv a.csv -o out", "would both be written"),
        ("in/a.csv -o out.csv --log out.csv", "would both be written"),
        ("in -o out.csv", "give -o a folder"),
        ("in --log log.csv", "one file at a time"),
        ("in/a.csv -", "give it alone"),
        ("in/a.csv --log -", "give --log and --reference a file"),
        ("in/a.csv --log log.xlsx", "--log writes CSV"),
    ],
)
def test_clashes_are_refused_before_any_work(arguments, message, denoise):
    Path("a.csv").write_text(NOISY)
    Path("soft.csv").symlink_to("in/a.csv")
    os.link("in/a.csv", "hard.csv")
    before = set(Path().rglob("*"))
    run = denoise(*arguments.split())
    assert (run.status, set(Path().rglob("*"))) == (2, before)
    assert message in run.stderr
    assert contents("in") == {"a.csv": NOISY, "b.TXT": NOISY}


def test_an_unwritable_folder_is_found_before_the_solve(denoise, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(
        "tvdenoise.files.job.solve_in_memory", lambda *_, **__: pytest.fail("it solved")
    )
    monkeypatch.setattr(Path, "touch", refuse)  # permission bits would not stop root
    run = denoise("in/a.csv")
    assert run.status == 1
    assert "permission denied" in run.stderr


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (OSError(28, "No space left on device"), 1, "a.csv (no space left on device)"),
        (KeyboardInterrupt(), 130, "interrupted"),
    ],
)
def test_a_write_that_is_cut_off_loses_nothing(error, status, message, denoise, monkeypatch):
    def fail(descriptor):
        raise error

    Path("out").mkdir()
    Path("out/a.csv").write_text("earlier")
    monkeypatch.setattr(os, "fsync", fail)
    run = denoise("in/a.csv", "-o", "out", "--overwrite")
    assert (run.status, contents("out")) == (status, {"a.csv": "earlier"})
    assert message in run.stderr


@pytest.mark.parametrize("arguments", [[""], ["in/a.csv", "-o", ""]])
def test_an_empty_path_is_not_this_folder(arguments, denoise):
    Path("c.csv").write_text(NOISY)
    assert denoise(*arguments).status == 2
    assert {path.name for path in Path().iterdir()} == {"in", "c.csv"}


def test_an_unforeseen_error_does_not_stop_the_rest(denoise, monkeypatch):
    def fail(*_, **__):
        raise RuntimeError("the codec gave up")

    np.save("in/a.npy", [0.0, 1.0])
    monkeypatch.setattr(np, "save", fail)
    run = denoise("in", "-o", "out")
    assert (run.status, set(contents("out"))) == (1, {"a.csv", "b.TXT"})
    assert "the codec gave up" in run.stderr.splitlines()[-1]


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="there are no named pipes")
def test_a_named_pipe_is_read_once(denoise):
    os.mkfifo("pipe")
    threading.Thread(target=Path("pipe").write_text, args=[NOISY], daemon=True).start()
    assert denoise("pipe", "-o", "out.csv").status == 0
    assert Path("out.csv").read_text() == DENOISED
