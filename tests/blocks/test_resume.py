"""Interrupted runs."""

import errno
import json
import os
import subprocess
import sys
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
import skimage.data
import zarr

import tvdenoise
from tvdenoise.blocks import backend, block, disk, pilot, resume, zarr_output
from tvdenoise.blocks.pilot import Pilot

ARGUMENTS = "denoise", "big.zarr", "--weight", "0.15", "--memory", "5MB", "--json"
WORK = Path(".clean.zarr.partial")
KILLED_AT_THIRD_BLOCK = """
import psutil
import tvdenoise
from tvdenoise.blocks import block
from tvdenoise_cli.app import main

steps = iter([block.advance, block.advance, lambda *_: psutil.Process().kill()])
block.advance = lambda *arguments: next(steps)(*arguments)
main()
"""


@pytest.fixture
def store(command, phantom):
    return zarr.create_array("big.zarr", data=phantom(200, 260), chunks=(64, 100))


@pytest.fixture
def blocks(monkeypatch):
    """Count the blocks that are solved, and interrupt the run once `limit` have been."""
    advance = block.advance

    def counted(*arguments):
        if counted.done == counted.limit:
            raise KeyboardInterrupt
        counted.done += 1
        return advance(*arguments)

    counted.done, counted.limit = 0, None
    monkeypatch.setattr(block, "advance", counted)
    return counted


def interrupt(command, blocks):
    blocks.done, blocks.limit = 0, 2
    run = command(*ARGUMENTS, "-o", "clean.zarr")
    assert (run.status, Path("clean.zarr").exists()) == (130, False)
    blocks.done, blocks.limit = 0, None


def test_the_command_killed_and_run_again(store, command, blocks):
    command(*ARGUMENTS, "-o", "unbroken.zarr")
    total, blocks.done = blocks.done, 0
    killed = subprocess.run(
        [sys.executable, "-c", KILLED_AT_THIRD_BLOCK, *ARGUMENTS, "-o", "clean.zarr"]
    )
    assert killed.returncode
    assert not Path("clean.zarr").exists()

    assert "Resuming" in command(*ARGUMENTS, "-o", "clean.zarr").stderr
    assert blocks.done == total - 2
    np.testing.assert_array_equal(zarr.open_array("clean.zarr"), zarr.open_array("unbroken.zarr"))
    assert not WORK.exists()


@pytest.mark.parametrize("harm", [None, "answer", "sums", "no checksum"])
def test_finished_rounds_are_kept_unless_their_files_are_harmed(
    harm, store, command, blocks, monkeypatch
):
    (expected,) = command(*ARGUMENTS, "-o", "unbroken.zarr").records
    with monkeypatch.context() as patch:
        patch.setattr(zarr_output, "_write", Mock(side_effect=OSError("the disk is full")))
        assert command(*ARGUMENTS, "-o", "clean.zarr").status == 1
    assert not Path("clean.zarr").exists()
    if harm == "answer":  # as after a power cut
        np.load(next(WORK.glob("*/part-0/round-*/0/answer.npy")), mmap_mode="r+")[0, :9] = 0
    (path,) = WORK.glob("*/part-0/rounds.json")
    journal = json.loads(path.read_text())
    if harm == "sums":
        journal["rounds"][-1].clear()
    if harm == "no checksum":  # It is optional in format 1.
        del journal["checksum"]
    path.write_text(json.dumps(journal))
    blocks.done = 0
    (record,) = command(*ARGUMENTS, "-o", "clean.zarr").records
    if harm != "sums":  # Then the blocks of the last round may or may not serve again.
        assert (blocks.done > 0) == (harm == "answer")
    assert record["error_bound"] == expected["error_bound"]
    np.testing.assert_array_equal(zarr.open_array("clean.zarr"), zarr.open_array("unbroken.zarr"))


@pytest.mark.parametrize("change", ["input", "option", "format"])
def test_a_change_starts_again(change, store, command, blocks, monkeypatch):
    interrupt(command, blocks)
    flags = ["--anisotropic"] if change == "option" else []
    if change == "input":
        store[:5] = 0.5
    if change == "format":
        assert json.loads((WORK / "run.json").read_text())["format"] == resume.FORMAT
        monkeypatch.setattr(resume, "FORMAT", resume.FORMAT + 1)
    assert "starting again" in command(*ARGUMENTS, *flags, "-o", "clean.zarr").stderr
    command(*ARGUMENTS, *flags, "-o", "unbroken.zarr")
    np.testing.assert_array_equal(zarr.open_array("clean.zarr"), zarr.open_array("unbroken.zarr"))


@pytest.mark.parametrize("is_noted", [True, False])
def test_an_automatic_weight_is_resumed(is_noted, phantom, command, blocks, monkeypatch):
    np.save("big.npy", np.stack([phantom(200, 260) * gain for gain in (1, 0.9, 0.5)], axis=2))
    arguments = "denoise", "big.npy", "--memory", "8MB", "--model", "huber", "--json", "-o"
    (expected,) = command(*arguments, "unbroken.npy").records
    total, blocks.done, blocks.limit = blocks.done, 0, 2
    assert command(*arguments, "clean.npy").status == 130
    if is_noted:
        monkeypatch.setattr(pilot, "settle_options", Mock(side_effect=AssertionError))
    else:  # The note is optional in format 1.
        next(Path().glob(".clean.npy.partial/*/part-0/choice.json")).unlink()
    monkeypatch.setattr(tvdenoise, "__version__", "99.0")
    blocks.limit = None
    (record,) = command(*arguments, "clean.npy").records
    assert blocks.done == total
    assert (record["weight"], record["sigma"]) == (expected["weight"], expected["sigma"])
    np.testing.assert_array_equal(np.load("clean.npy"), np.load("unbroken.npy"))


@pytest.mark.parametrize("is_noted", [True, False])
def test_a_run_that_began_with_pogm_ends_with_it(
    is_noted, store, command, blocks, monkeypatch, rms
):
    arguments = *ARGUMENTS, "--tol", "2e-4", "-o", "clean.zarr"
    remember = disk.DiskStore.remember

    def as_in_format_1(store, topic, journal):
        journal.pop("is_hybrid", None)
        for entry in journal.get("rounds", []):
            del entry["plan"]["is_hybrid"], entry["plan"]["keeps_field"]
        remember(store, topic, journal)
        if topic == "rounds":
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(pilot, "Pilot", lambda settings, *_: Pilot(settings, 3000))
        patch.setattr(disk.DiskStore, "remember", as_in_format_1)
        assert command(*arguments).status == 130
    if not is_noted:
        next(WORK.glob("*/part-0/choice.json")).unlink()
    blocks.done = 0
    (record,) = command(*arguments).records
    assert blocks.done > 0
    exact = tvdenoise.solve(store[...], 0.15, tol=1e-4)
    assert (record["method"], exact.method) == ("pogm", "primal-dual")
    assert rms(zarr.open_array("clean.zarr")[...], exact.data) <= 2e-4 + exact.error_bound


@pytest.mark.parametrize("was_found", [True, False])
def test_a_run_with_flags_is_resumed(was_found, phantom, command, blocks, monkeypatch):
    data = phantom(200, 260)
    data[50:57] = -999
    np.save("big.npy", data)
    arguments = "denoise", "big.npy", "--memory", "5MB", "-o"
    assert command(*arguments, "unbroken.npy").status == 0
    total, blocks.done, blocks.limit = blocks.done, 0, 2
    with monkeypatch.context() as patch:
        if not was_found:  # as in the release that brought format 1
            patch.setattr(backend, "described_by", lambda array, arrangement, options, _: options)
        assert command(*arguments, "clean.npy").status == 130
    blocks.limit = None
    assert "Resuming" in command(*arguments, "clean.npy").stderr
    assert blocks.done == total + 2 * (not was_found)
    np.testing.assert_array_equal(np.load("clean.npy"), np.load("unbroken.npy"))


def test_a_resumed_run_checks_what_it_removed(rng, command, blocks):
    np.save("big.npy", rng.normal(skimage.data.camera(), 3).astype(np.float32))
    arguments = "denoise", "big.npy", "--memory", "8MB", "--strength", "40", "-o", "clean.npy"
    blocks.limit = 2
    assert command(*arguments).status == 130
    blocks.limit = None
    assert "Far more was removed" in command(*arguments).stderr


@pytest.mark.parametrize("harm", [{"weight": 0.5}, {"model": "tikhonov"}, {}, []])
def test_a_harmed_choice_is_made_again(harm, store, command, blocks):
    interrupt(command, blocks)
    (path,) = WORK.glob("*/part-0/choice.json")
    path.write_text(json.dumps(harm and json.loads(path.read_text()) | harm))
    (record,) = command(*ARGUMENTS, "-o", "clean.zarr").records
    assert (record["model"], record["weight"]) == ("tv", 0.15)


def test_other_memory_resumes_with_other_blocks(store, command, blocks, rms):
    interrupt(command, blocks)
    run = command(*ARGUMENTS, "-o", "clean.zarr", "--memory", "12MB")
    (unbroken,) = command(*ARGUMENTS, "-o", "unbroken.zarr").records
    assert "Resuming" in run.stderr
    distance = rms(zarr.open_array("clean.zarr")[...], zarr.open_array("unbroken.zarr")[...])
    assert distance <= run.records[0]["error_bound"] + unbroken["error_bound"]


def test_two_runs_cannot_share_an_output(store, command):
    with resume.working_folder(Path("clean.zarr"), "another"):
        assert "another run" in command(*ARGUMENTS, "-o", "clean.zarr").stderr


def test_a_working_folder_that_is_not_ours_is_left_alone(store, command):
    (WORK / "notes").mkdir(parents=True)
    assert "in the way" in command(*ARGUMENTS, "-o", "clean.zarr").stderr
    assert [path.name for path in WORK.iterdir()] == ["notes"]


def test_a_plain_flock_as_earlier_releases_take_is_heeded(store, command, blocks):
    fcntl = pytest.importorskip("fcntl")
    interrupt(command, blocks)
    (WORK / "lock").unlink()
    with (WORK / "lock").open("ab") as file:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        assert "another run" in command(*ARGUMENTS, "-o", "clean.zarr").stderr
    assert "Resuming" in command(*ARGUMENTS, "-o", "clean.zarr").stderr


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK])
def test_a_file_system_without_locks(number, store, command, monkeypatch):
    fcntl = pytest.importorskip("fcntl")
    monkeypatch.setattr(fcntl, "flock", Mock(side_effect=OSError(number, os.strerror(number))))
    run = command(*ARGUMENTS, "-o", "clean.zarr")
    assert (run.status, WORK.exists()) == (0, False)
    assert "has no locks" in run.stderr


def test_no_run_starts_if_the_lock_cannot_be_opened(store, command):
    (WORK / "lock").mkdir(parents=True)
    assert command(*ARGUMENTS, "-o", "clean.zarr").status == 1


def test_no_folder_is_left_where_an_open_file_cannot_be_deleted(tmp_path, monkeypatch):
    unlink = os.unlink

    def careful_unlink(path, **options):
        if Path(path).name == "lock":
            raise PermissionError(errno.EACCES, "The file is open")
        unlink(path, **options)

    def as_on_windows(path, **_):
        return Mock(acquire=path.touch, release=lambda: unlink(path))

    monkeypatch.setattr(os, "unlink", careful_unlink)
    monkeypatch.setattr(resume, "FileLock", as_on_windows)
    with resume.working_folder(tmp_path / "out.zarr", "a") as folder:
        assert folder.is_dir()
    assert not list(tmp_path.iterdir())


def test_the_names_are_those_that_format_1_gave_at_its_first_commit(command, monkeypatch):
    np.save("a.npy", np.float32(np.arange(60 * 80).reshape(60, 80) % 7))
    monkeypatch.setattr("tvdenoise.io.folders.fingerprint", lambda _: "state")
    monkeypatch.setattr(zarr_output, "_write", Mock(side_effect=OSError("the disk is full")))
    flags = "--weight", 2, "--model", "huber", "--sigma", 0.5, "--max-iter", 3
    assert command("denoise", "a.npy", "-o", "clean.zarr", *flags).status == 1
    identity = json.loads((WORK / "run.json").read_text())["identity"]
    assert identity == "04cbf64ec2406ebf1cd490657533fb1dfd94f7bd12a9f05c91b5450d056ed621"
    journal = json.loads(next(WORK.glob("*/part-0/rounds.json")).read_text())
    assert journal["problem"] == "2e5f36fbc21ad63f"
    assert [entry["step"] for entry in journal["rounds"]] == ["round-1-b1ba16b25b55774f"]


@pytest.mark.parametrize(
    "flags", [("--bounds", "25,75"), ("--noise", "poisson"), ("--model", "auto")]
)
def test_newer_options_are_resumed_and_tell_runs_apart(flags, rng, command, blocks):
    np.save("big.npy", rng.poisson(np.tri(300) * 60 + 20).astype(np.float32))
    arguments = "denoise", "big.npy", "--memory", "8MB", "-o"
    command(*arguments, "unbroken.npy", *flags)
    total, blocks.done, blocks.limit = blocks.done, 0, 2
    assert command(*arguments, "clean.npy").status == 130
    blocks.done = 0
    assert "starting again" in command(*arguments, "clean.npy", *flags).stderr
    blocks.limit = None
    assert "Resuming" in command(*arguments, "clean.npy", *flags).stderr
    assert blocks.done == total
    np.testing.assert_array_equal(np.load("clean.npy"), np.load("unbroken.npy"))
