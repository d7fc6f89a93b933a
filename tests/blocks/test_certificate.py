"""The sums over blocks and seams, against the gap of the stitched arrays taken whole."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tvdenoise.blocks import block, seams
from tvdenoise.blocks.arrangement import Arrangement
from tvdenoise.blocks.disk import DiskStore
from tvdenoise.blocks.executors import OnThreads
from tvdenoise.blocks.plan import Plan
from tvdenoise.blocks.problem import GlobalProblem
from tvdenoise.blocks.store import Task, Tiles
from tvdenoise.blocks.tiling import Tiling
from tvdenoise.formulations.certificate import certify
from tvdenoise.io.lazy import whole
from tvdenoise.options import Options
from tvdenoise.preprocessing.layout import Layout
from tvdenoise.preprocessing.scaling import Scaling


@pytest.mark.parametrize("options", [{}, {"isotropic": False}, {"model": "tikhonov"}])
def test_a_halo_far_too_small_still_gives_the_gap_of_the_whole(options, phantom, rng, tmp_path):
    data = phantom(13, 14, 15).astype(float)[None]
    data[rng.random(data.shape) < 0.1] = np.nan
    options = Options(weight=1, spacing=(1, 2, 1.5), **options)
    arrangement = Arrangement(Layout.of(data.shape[1:], options))
    one = np.ones(1)
    scaling = Scaling(arrangement.layout, -one[None], one[None], 0 * one[None], one[None])
    problem = GlobalProblem(arrangement, *options.candidates(), float, scaling, one, one)
    tiling = Tiling(((0, 4, 5, 13), (0, 7, 14), (0, 3, 9, 15)))
    plan = Plan(tiling, 1, 80, "float64", is_direct=False)
    store = DiskStore(tmp_path, OnThreads(1))
    tasks = [
        Task(partial(block.advance, problem, plan, k, data[:, *plan.window(k, 3)]))
        for k in range(len(tiling))
    ]
    summed = seams.whole_certificate(problem, "a", tiling, store.run("a", tasks, ""), store, "")

    stitched = (
        Tiles("a", "answer", tiling, 1, data.dtype),
        Tiles("a", "dual", tiling, 3, data.dtype),
    )
    answer, dual = store.fetch([tiles.window(whole(tiling.shape)) for tiles in stitched])
    energy = problem.energy(np.nan_to_num(data)[None], ~np.isnan(data)[None])
    expected = certify(energy, np.nan_to_num(answer)[None], dual[None, None])
    assert expected.residual > 0.1  # The blocks really disagree.
    for name in ("misfit", "penalty", "fenchel_gap", "removed"):
        assert getattr(summed, name) == pytest.approx(getattr(expected, name), rel=1e-9)
    assert expected.residual <= summed.residual <= 3 * expected.residual


@given(
    st.lists(st.tuples(st.integers(1, 20), st.integers(1, 8)), min_size=1, max_size=3), st.data()
)
def test_tilings_cover_once_and_keep_to_their_units(axes, data):
    shape, units = zip(*axes, strict=True)
    most = data.draw(st.integers(20, 500))
    tiling = Tiling.fit(shape, lambda box: np.prod(box) <= most, units)
    covered = np.zeros(shape, int)
    for box in tiling:
        covered[box] += 1
        assert covered[box].size <= max(most, np.prod(units))
        assert all(part.start % unit == 0 for part, unit in zip(box, units, strict=True))
    assert (covered == 1).all()
