import os
import tracemalloc

import numpy as np
import pytest
from harness import refusal, succeeds
from samples import noise

from ringrfi import MaskFile, Stripe
from ringrfi.base.band import Axes
from ringrfi.evaluate.search import Dedisperser, burst_snrs
from ringrfi.formats.sigproc import filterbank
from ringrfi.offline.spectra import default_block_samples
from ringrfi.simulate.signals import Burst

AXES = Axes(48, 4e-3, 1400.0, -1.0)


def write_filterbank(path, spectra, axes=AXES, **keys):
    header = filterbank.new_header(axes, 10**18, "test") | {"nbits": 8 * spectra.itemsize} | keys
    path.write_bytes(filterbank.pack_header(header) + spectra.tobytes())
    return path


def cleaned(source, *options):
    output = source.with_name("cleaned.fil")
    succeeds("clean", source, "-o", output, "--overwrite", "--seed", 1, *options)
    opened = filterbank.open_filterbank(output)
    return opened.read(0, opened.samples)


@pytest.mark.parametrize("samples", [1, 99, 100, 101, 337])
def test_every_length_comes_out_whole(tmp_path, samples):
    spectra = noise(samples)
    out = cleaned(write_filterbank(tmp_path / "in.fil", spectra), "--block-samples", 100)
    assert out.shape == spectra.shape
    if samples > 1:  # the very last spectrum is the sky's, not fill
        assert np.corrcoef(out[-1], spectra[-1])[0, 1] > 0.9


def test_blocks_are_the_librarys_on_any_number_of_threads(tmp_path):
    spectra = noise(1000)
    spectra[::7, 5] = 255
    wanted, stripe = np.empty_like(spectra), Stripe(**vars(AXES), seed=1)
    for start in range(0, 1000, 50):
        stripe.clean(spectra[start : start + 50], wanted[start : start + 50])
    source = write_filterbank(tmp_path / "in.fil", spectra)
    for threads in (1, 3):
        out = cleaned(source, "--block-samples", 50, "--threads", threads)
        np.testing.assert_array_equal(out, wanted)


@pytest.mark.parametrize("file", ["28.fil", "parkes_8bit_1.fil"])
def test_a_real_header_survives_byte_for_byte(data, tmp_path, file):
    succeeds("clean", data / file, "-o", tmp_path / "out.fil")
    before, after = (data / file).read_bytes(), (tmp_path / "out.fil").read_bytes()
    assert before.partition(b"HEADER_END")[0] == after.partition(b"HEADER_END")[0]
    assert len(before) == len(after)


def test_the_real_burst_keeps_its_snr(data, tmp_path):
    succeeds("clean", data / "28.fil", "-o", tmp_path / "out.fil", "--seed", 1)
    snr = []
    for path in (data / "28.fil", tmp_path / "out.fil"):
        file = filterbank.open_filterbank(path)
        burst = Burst(1602 * file.axes.sample_time, 475.284, 0.01, 0)
        snr += burst_snrs(Dedisperser(file.read(0, file.samples), file.axes), [burst])
    assert snr[0] > 13
    assert snr[1] >= 0.95 * snr[0]


def test_a_constant_file_warns(tmp_path):
    source = write_filterbank(tmp_path / "in.fil", np.zeros((600, 48), np.uint8))
    result = succeeds("clean", source, "-o", tmp_path / "out.fil")
    assert "in 3 of 3 blocks, the block is constant or saturated" in result.stderr


def test_the_input_is_never_the_output(tmp_path):
    source = write_filterbank(tmp_path / "in.fil", noise(10))
    before = source.read_bytes()
    (tmp_path / "soft.fil").symlink_to(source)
    os.link(source, tmp_path / "hard.fil")
    for output in ("in.fil", "soft.fil", "hard.fil"):
        message = refusal("clean", source, "-o", tmp_path / output, "--overwrite")
        assert "same file as the input" in message
    assert source.read_bytes() == before
    assert len(list(tmp_path.iterdir())) == 3


def test_nothing_is_overwritten_unasked(tmp_path):
    source = write_filterbank(tmp_path / "in.fil", noise(10))
    (tmp_path / "out.fil").write_text("precious")
    assert "--overwrite" in refusal("clean", source, "-o", tmp_path / "out.fil")
    assert (tmp_path / "out.fil").read_text() == "precious"
    assert "no folder" in refusal("clean", source, "-o", tmp_path / "missing" / "out.fil")


def test_a_failure_part_way_leaves_no_output(tmp_path, monkeypatch):
    source = write_filterbank(tmp_path / "in.fil", noise(1000))
    write = os.pwrite

    def disk_fills(descriptor, data, offset):
        if offset > 20000:
            raise OSError(28, "No space left on device")
        return write(descriptor, data, offset)

    monkeypatch.setattr(os, "pwrite", disk_fills)
    assert "No space left" in refusal("clean", source, "-o", tmp_path / "out.fil")
    assert list(tmp_path.iterdir()) == [source]


def test_either_band_order_flags_the_same_frequencies(tmp_path):
    spectra = noise(500)
    spectra[::11, [3, 30, 31]] = 250
    upward = Axes(48, 4e-3, AXES.last_mhz, 1.0)
    for name, values, axes in (("down", spectra, AXES), ("up", spectra[:, ::-1], upward)):
        source = write_filterbank(tmp_path / f"{name}.fil", values, axes)
        saved = ("--mask", tmp_path / f"{name}.mask", "--presto-channels", tmp_path / f"{name}.txt")
        cleaned(source, *saved, "--set", "zap_mhz=[[1389.9, 1390.1]]")
        masks = MaskFile(tmp_path / f"{name}.mask")
        assert masks.header["channel_order"] == {"up": "ascending", "down": "descending"}[name]
        for block in masks:
            flagged_mhz = masks.axes.frequencies_mhz[block.report.channel_mask]
            assert sorted(flagged_mhz) == [1369, 1370, 1390, 1397]
        assert (tmp_path / f"{name}.txt").read_text() == "16:17,37,44\n"


def test_bad_values_and_dead_channels_leave_the_others_alone(tmp_path):
    spectra = noise(250, 120).astype(np.float32)
    axes = Axes(120, 4e-3, 1400.0, -1.0)
    before = cleaned(write_filterbank(tmp_path / "in.fil", spectra, axes), "--set", "baseline=off")
    spectra[:, :70] = 0
    spectra[0, 70], spectra[9, 71], spectra[20, 72], spectra[:, 73] = np.nan, np.inf, 3e38, np.nan
    spectra[:, 74] += 1e6
    after = cleaned(write_filterbank(tmp_path / "in.fil", spectra, axes), "--set", "baseline=off")
    np.testing.assert_array_equal(after[:, 74:], before[:, 74:])
    assert after[:, :74].std() == pytest.approx(3, abs=0.1)


def test_memory_does_not_grow_with_the_file(tmp_path):
    peaks = []
    for blocks in (1, 20, 200):  # the first loads the kernels
        source = write_filterbank(tmp_path / "in.fil", noise(262 * blocks))
        tracemalloc.start()
        succeeds("clean", source, "-o", tmp_path / f"{blocks}.fil", "--threads", 1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 200_000  # the longer file has 2 MB more


@pytest.mark.parametrize(
    ("channels", "sample_time", "samples"),
    [(4096, 1.31072e-3, 800), (64, 1.0, 256), (64, 1e-6, 16384), (65536, 1e-5, 1024)],
)
def test_a_block_is_about_a_second_within_bounds(channels, sample_time, samples):
    assert default_block_samples(Axes(channels, sample_time, 1400, -1e-3)) == samples
