"""Threads, forks, interrupts and the cache of compiled code."""

import _thread
import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import textwrap
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest.mock import Mock

import numba
import pytest
from numpy.testing import assert_array_equal
from reference import blocks

import tvdenoise
from tvdenoise import denoise, machine, solve
from tvdenoise.kernels import compiler
from tvdenoise.options import Options

PICTURE = blocks((600, 500))


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((600, 500), {}),
        ((60, 50, 70), {"weight": 0.2}),
        ((300, 300, 3), {"weight": 0.2}),
        ((400, 400), {"weight": 0.1, "model": "tgv"}),
        ((300, 400), {"weight": 2, "beta": 2}),
        ((300, 400), {"weight": 0.2, "axes": 1}),
    ],
)
def test_the_result_does_not_depend_on_workers(shape, options):
    one, *others = (solve(blocks(shape), workers=count, **options) for count in (1, 2, 5))
    for other in others:
        assert_array_equal(other.data, one.data)
        assert other.error_bound == one.error_bound


def test_callers_in_several_threads():
    with ThreadPoolExecutor(4) as pool:
        for answer in pool.map(denoise, [PICTURE] * 4, [0.1] * 4):
            assert_array_equal(answer, denoise(PICTURE, 0.1))


def own_threads():
    return {thread for thread in threading.enumerate() if thread.name.startswith("tvdenoise")}


def test_a_program_that_joins_all_threads_ends():
    script = (
        "import threading, numpy, tvdenoise\n"
        "tvdenoise.denoise(numpy.random.rand(600, 500), 0.1, workers=2)\n"
        "for thread in threading.enumerate()[1:]: thread.join()"
    )
    assert subprocess.run([sys.executable, "-c", script], timeout=120, check=False).returncode == 0


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_callers_in_forked_processes():
    expected = denoise(PICTURE, 0.1)
    with multiprocessing.get_context("fork").Pool(2) as pool:
        for answer in pool.starmap_async(denoise, [(PICTURE, 0.1)] * 2).get(120):
            assert_array_equal(answer, expected)


def test_an_interrupt_ends_the_solve_and_its_threads(request):
    def interrupt(record):
        if record.iteration > 100:
            _thread.interrupt_main()

    # A process started in the background inherits an order to ignore the signal.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, previous))
    with pytest.raises(KeyboardInterrupt):
        solve(PICTURE, 0.3, tol=1e-12, max_iter=2000, workers=2, callback=interrupt)
    for thread in own_threads():
        thread.join(60)
        assert not thread.is_alive()


def test_compiled_code_is_cached_where_the_install_folder_is_not_writable(tmp_path):
    package = tmp_path / "site" / "tvdenoise"
    shutil.copytree(Path(tvdenoise.__file__).parent, package, ignore=lambda *_: ["__pycache__"])
    # A file in the cache folder's place stops even a superuser.
    (package / "kernels" / "__pycache__").touch()
    (tmp_path / "file").touch()
    script = (
        "import logging, tvdenoise; logging.basicConfig(level='INFO'); "
        "print(tvdenoise.denoise([0, 0, 2, 2], 1))"
    )

    def compiles(home):
        variables = {**os.environ, "HOME": str(home), "XDG_CACHE_HOME": str(home)}
        variables.pop("NUMBA_CACHE_DIR", None)
        done = subprocess.run(
            [sys.executable, "-c", script], cwd=package.parent, env=variables, capture_output=True
        )
        assert done.stdout.strip() == b"[0.5 0.5 1.5 1.5]", done.stderr
        return b"Compiling" in done.stderr

    assert [compiles(tmp_path / name) for name in ("home", "home", "file")] == [True, False, True]
    with (package / "kernels" / "stencil.py").open("a") as helper:
        helper.write("# As if upgraded.\n")
    assert compiles(tmp_path / "home")


def python(script, **environment):
    done = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(script)],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=600,
    )
    return done.stdout.strip(), done.stderr


def test_the_default_of_workers_heeds_a_quota(monkeypatch):
    monkeypatch.setattr(machine, "_cpu_quota", lambda: 0.5)
    assert (Options().threads, Options(workers=3).threads) == (1, 3)


@pytest.mark.parametrize("before", ["", "tvdenoise.denoise([0, 1], 1)"], ids=["cold", "warm"])
def test_a_call_from_a_thread_that_outlives_the_main_one(before):
    said, errors = python(f"""
        import threading, numpy as np, tvdenoise
        {before}

        def late():
            threading.main_thread().join()
            step = np.repeat([[0.0, 1.0]] * 900, 450, axis=1)
            for workers in (1, 2):
                print(f"{{tvdenoise.denoise(step, 0.45, workers=workers)[:, :450].mean():.3f}}")

        threading.Thread(target=late).start()
    """)
    assert said.split() == ["0.001", "0.001"], errors


def test_a_process_that_may_start_no_thread(monkeypatch):
    expected = denoise(PICTURE, 0.1, workers=1)
    monkeypatch.setattr(threading.Thread, "start", Mock(side_effect=RuntimeError))
    assert_array_equal(denoise(PICTURE, 0.1, workers=2), expected)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_fork_while_another_thread_compiles():
    said, errors = python("""
        import os, signal, threading, time, tvdenoise, tvdenoise.kernels.compiler
        from numba.core.compiler_lock import global_compiler_lock

        def compile_slowly():
            with global_compiler_lock:
                began.set()
                time.sleep(0.3)

        began = threading.Event()
        threading.Thread(target=compile_slowly).start()
        began.wait()
        if not os.fork():
            signal.alarm(120)
            print(tvdenoise.denoise([0, 0, 2, 2], 1), flush=True)
            os._exit(0)
        os.wait()
    """)
    assert said == "[0.5 0.5 1.5 1.5]", errors


@pytest.mark.parametrize("kept", [0, 30])
def test_a_damaged_cache_index_heals(kept, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def is_loaded():
        compiled = compiler.kernel(double)
        assert compiled(2) == 4
        return bool(compiled.stats.cache_hits)

    assert not is_loaded()
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(index.read_bytes()[:kept])
    assert [is_loaded(), is_loaded()] == [False, True]


def test_the_private_hooks_into_numbas_cache_still_work(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def is_loaded(digest):
        monkeypatch.setattr(compiler, "_source_digest", lambda: digest)
        compiled = compiler.kernel(double)
        assert compiled(2) == 4
        return bool(compiled.stats.cache_hits)

    assert [is_loaded(1), is_loaded(1), is_loaded(2), is_loaded(2)] == [False, True, False, True]


def double(value):
    return 2 * value
