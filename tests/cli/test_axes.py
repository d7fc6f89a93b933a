"""What a file says of its axes reaches the solver, unless a flag says otherwise."""

import numpy as np
import pytest
import soundfile
import tifffile
from PIL import Image

# Two planes, at 0 and 1. Smoothed across, each moves by the weight over the planes' distance.
PLANES = np.stack([np.zeros((6, 6), "f4"), np.ones((6, 6), "f4")])
VOXEL = {"resolution": (2, 2), "metadata": {"axes": "ZYX", "spacing": 2.0, "unit": "um"}}


@pytest.mark.parametrize(
    ("stored", "flags", "moved", "said"),
    [
        ({"imagej": True, **VOXEL}, "", 0.1, "ZYX, smoothed along ZYX at spacing 4:1:1"),
        ({"imagej": True, **VOXEL}, "--spacing 2,1,1", 0.2, "spacing 2:1:1"),
        ({"imagej": True, **VOXEL}, "--axes yx", 0, "smoothed along YX"),
        ({"imagej": True, **VOXEL}, "--channel-axis 0", 0, "smoothed along YX"),
        ({"ome": True, "metadata": {"axes": "TYX"}}, "", 0, "TYX, smoothed along YX"),
        ({"ome": True, "metadata": {"axes": "TYX"}}, "--axes TYX", 0.4, "along TYX"),
        ({"ome": True, "metadata": {"axes": "CYX"}}, "", 0, "CYX, smoothed along YX"),
        ({"ome": True, "metadata": {"axes": "CYX"}}, "--axes 0,1,2", 0.4, "along CYX"),
        ({"metadata": None}, "", 0.4, "smoothed along ZYX"),
        ({"metadata": None, "subfiletype": 2}, "", 0, "smoothed along YX"),
    ],
)
def test_which_planes_are_neighbours(stored, flags, moved, said, command):
    tifffile.imwrite("in.tif", PLANES, **stored)
    run = command("denoise", "in.tif", "--weight", 0.4, "--tol", 1e-4, "-v", *flags.split())
    assert said in run.stderr
    np.testing.assert_allclose(tifffile.imread("in.denoised.tif"), abs(PLANES - moved), atol=1e-3)


def test_a_picture_three_pixels_wide_is_not_colour(command):
    stack = np.broadcast_to(np.array([0, 0, 3], "f4"), (5, 6, 3))
    tifffile.imwrite("in.tif", stack, photometric="minisblack", metadata={"axes": "ZYX"})
    command("denoise", "in.tif", "--weight", 1, "--tol", 1e-4)
    assert abs(tifffile.imread("in.denoised.tif") - [0.5, 0.5, 2]).max() < 1e-3


@pytest.mark.parametrize("name", ["in.png", "in.npy"])
def test_alpha_is_not_denoised(name, command, rng):
    pixels = rng.integers(0, 256, (12, 12, 4), np.uint8)
    Image.fromarray(pixels).save("in.png")
    np.save("in.npy", pixels)
    command("denoise", name, "-o", "out.npy", "--weight", 5000, "--tol", 0.01)
    after = np.load("out.npy")
    np.testing.assert_equal(after[..., 3], pixels[..., 3])
    assert abs(after[..., :3] - pixels[..., :3].mean(axis=(0, 1))).max() < 0.6


def test_the_fourth_ink_is_denoised_and_inks_do_not_mix(command):
    inks = np.tile(np.array([0, 0, 40, 40], "u1")[:, None] * [0, 1, 0, 2], (4, 1, 1)).astype("u1")
    tifffile.imwrite("in.tif", inks, photometric="separated")
    command("denoise", "in.tif", "--weight", 10, "--tol", 0.01)
    expected = [[0, 5, 0, 5]] * 2 + [[0, 35, 0, 75]] * 2
    assert tifffile.imread("in.denoised.tif").tolist() == [expected] * 4


def test_stereo_channels_are_signals_of_their_own(command):
    soundfile.write("in.wav", np.array([[0, 7], [0, 7], [200, 7], [200, 7]], "i2"), 8000)
    command("denoise", "in.wav", "--weight", 20)
    after, _ = soundfile.read("in.denoised.wav", dtype="int16")
    assert after.T.tolist() == [[10, 10, 190, 190], [7] * 4]
