"""NPY files read on several threads, while the garbage collector hands over between them."""

import gc
import time
from concurrent.futures import ThreadPoolExecutor

import dask
import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tvdenoise
from tvdenoise import io


@pytest.fixture
def frequent_switches():
    """Let another thread run in the midst of any allocation, as a finaliser does now and then."""

    def switch(phase, info):
        time.sleep(0)

    threshold = gc.get_threshold()
    gc.callbacks.append(switch)
    gc.set_threshold(20, 10**6, 10**6)
    yield
    gc.set_threshold(*threshold)
    gc.callbacks.remove(switch)


def test_blocks_read_each_other_s_halos(request):
    data = np.random.default_rng(0).random((48, 48))
    with dask.config.set(num_workers=4):
        calm = tvdenoise.denoise(da.from_array(data, 12), 0.1).compute()
        request.getfixturevalue("frequent_switches")  # after the kernels are compiled
        assert_allclose(tvdenoise.denoise(da.from_array(data, 12), 0.1).compute(), calm, atol=1e-3)


@pytest.mark.parametrize("order", ["C", "F"])
def test_files_are_read_side_by_side(tmp_path, frequent_switches, order):
    data = np.arange(30, dtype=">i2").reshape((5, 6), order=order)
    np.save(tmp_path / "a.npy", data)
    with ThreadPoolExecutor(4) as pool:
        for document in pool.map(io.read, [tmp_path / "a.npy"] * 200):
            assert_array_equal(document.parts[0].samples, data, strict=True)
