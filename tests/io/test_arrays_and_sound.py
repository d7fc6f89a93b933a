"""NPY and WAV, and the rounding that all formats share."""

import numpy as np
import pytest
import soundfile
from scipy.io import wavfile

from tvdenoise import io


@pytest.mark.parametrize("dtype", ["u1", ">i2", "u4", "i8", "f2", ">f4", "f8", "c8"])
def test_npy_keeps_its_type(dtype, tmp_path, rewrite):
    array = np.asfortranarray(np.arange(12).reshape(3, 4).astype(dtype))
    np.save(tmp_path / "in.npy", array)
    after = np.load(rewrite(tmp_path / "in.npy", lambda data: data + 1.0))
    np.testing.assert_array_equal(after, (array + 1).astype(dtype), strict=True)


@pytest.mark.parametrize("dtype", ["u1", "i2", "i4", "i8", "u8"])
def test_integers_are_rounded_and_clipped_and_never_wrap(dtype):
    limits = np.iinfo(dtype)
    new = io.Part(np.zeros(4, dtype), "X").with_data(np.array([-1e30, 2.4, 2.6, 1e30])).samples
    assert new[:3].tolist() == [limits.min, 2, 3]
    assert int(new[3]) == pytest.approx(limits.max, rel=1e-15)


def test_large_integers_that_did_not_move_keep_every_digit():
    samples = np.array([2**60 + 1, 5])
    assert io.Part(samples, "X").with_data(samples + np.array([0, 1.0])).samples.tolist() == [
        2**60 + 1,
        6,
    ]


def test_a_float_marker_is_matched_in_the_samples_precision(tmp_path):
    np.save(tmp_path / "in.npy", np.array([1, -9999.9, 2], "f4"))
    assert io.read(tmp_path / "in.npy", missing=["-9999.9"]).parts[0].data.tolist() == [1, None, 2]


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.array([{}, 1], object), "pickled"),
        (np.zeros(3, [("t", "f8")]), "values of type"),
        (np.float64(1), "single number"),
    ],
)
def test_npy_refusals(array, message, tmp_path):
    np.save(tmp_path / "in.npy", array)
    with pytest.raises(io.FileError, match=message):
        io.read(tmp_path / "in.npy")


def test_a_bare_array_can_be_written(tmp_path):
    io.write(tmp_path / "out.csv", np.array([[0.1, 2], [3, 4]]))
    assert np.loadtxt(tmp_path / "out.csv", delimiter=",").tolist() == [[0.1, 2], [3, 4]]


@pytest.mark.parametrize("container", ["WAV", "WAVEX", "RF64"])
@pytest.mark.parametrize(
    ("encoding", "count"),
    [("PCM_U8", 1), ("PCM_16", 1), ("PCM_24", 256), ("PCM_32", 1), ("FLOAT", 1), ("DOUBLE", 1)],
)
def test_wav_keeps_rate_depth_channels_and_tags(container, encoding, count, tmp_path, rng, rewrite):
    source = tmp_path / "in.wav"
    with soundfile.SoundFile(source, "w", 22050, 2, encoding, format=container) as sound:
        sound.title = "Take 1"
        sound.write(rng.uniform(-0.5, 0.5, (31, 2)))
    target = rewrite(source, lambda data: data + 1.0 * np.array([1, 0]))

    with soundfile.SoundFile(target) as sound:
        assert (sound.format, sound.subtype, sound.title) == (container, encoding, "Take 1")
    (_, before), (rate, after) = wavfile.read(source), wavfile.read(target)
    assert rate == 22050
    np.testing.assert_array_equal(after, before + np.array([count, 0], before.dtype), strict=True)


def test_loud_sound_is_clipped_at_its_own_depth(tmp_path, rewrite):
    soundfile.write(tmp_path / "in.wav", [0.9, -0.9], 8000, "PCM_24")
    target = rewrite(tmp_path / "in.wav", lambda data: data * 2.0)
    assert soundfile.read(target)[0].tolist() == [1 - 2**-23, -1]


def test_a_wav_that_will_not_open_gives_only_the_cause(tmp_path):
    (tmp_path / "in.wav").write_bytes(b"RIFF\x20\0\0\0WAVEjunk" + bytes(30))
    with pytest.raises(io.FileError, match="damaged") as caught:
        io.read(tmp_path / "in.wav")
    assert "in.wav" not in str(caught.value)
