"""NaN and infinity cost only their own samples. All data are simulated."""

import numpy as np
import pytest
from harness import succeeds
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from robust_blocks import clean, noise
from samples import filterbank

from ringrfi import MaskFile, Reason, StripeReport
from ringrfi.evaluate import scenes
from ringrfi.evaluate.search import Dedisperser, burst_snrs, search
from ringrfi.kernels.noise import noise_table
from ringrfi.simulate.signals import Burst
from ringrfi.stripe import holes
from ringrfi.stripe.fill import fill_channels, fill_samples
from ringrfi.stripe.patch import flat_spectra

each_preset = pytest.mark.parametrize("preset", ["paper", "robust"])


def lost(shape, share, packet=(1, 1), seed=0):
    """Whole packets of [spectra, channels], at random."""
    drawn = np.random.default_rng(seed).random(np.floor_divide(shape, packet)) < share
    return drawn.repeat(packet[0], axis=0).repeat(packet[1], axis=1)


@each_preset
@pytest.mark.parametrize("packet", [(1, 1), (8, 32), (1, 512)], ids=str)
def test_one_percent_lost_costs_one_percent(preset, packet):
    axes, quiet = scenes.band_axes(3, 512), noise(1200, 512)
    gone, burst, bright = lost(quiet.shape, 0.01, packet), Burst(0.2, 30, 4e-3, 20), quiet.copy()
    burst.add_to(bright, 0, axes)

    def cleaned(sigmas, where):
        block = np.where(where, np.nan, (sigmas + 30) * np.linspace(1, 9, 512, dtype=np.float32))
        out, report = clean(block, preset=preset)
        return Dedisperser(out, axes), report

    whole, holed = (burst_snrs(cleaned(bright, where)[0], [burst])[0] for where in (False, gone))
    assert holed > 0.97 * whole > 15
    out, report = cleaned(quiet, gone)
    assert report.sample_mask[gone].all()
    assert report.flagged_fraction == pytest.approx(gone.mean(), abs=0.001)
    assert not search(out, 60)


@each_preset
def test_a_drift_that_runs_through_long_holes_is_still_removed(preset):
    drift = np.outer(np.linspace(-6, 6, 800), np.linspace(0.7, 1.3, 256))
    block = (noise(800, 256) + drift).astype(np.float32)
    gone = lost(block.shape, 0.1, (100, 32))
    whole, before = clean(block, preset=preset, fill="mean")
    out, report = clean(np.where(gone, np.nan, block), preset=preset, fill="mean")
    assert report.sample_mask[~gone].mean() < before.flagged_fraction + 0.005
    # Rounding moves each channel's level, and makes up for it in its neighbours'.
    levels = [np.mean(each, axis=0, where=~gone) for each in (out, whole)]
    assert np.corrcoef((out - levels[0])[~gone], (whole - levels[1])[~gone])[0, 1] > 0.97
    assert np.abs((levels[0] - levels[1]).reshape(-1, 32).mean(axis=1)).max() < 0.3


@each_preset
@settings(max_examples=15)
@given(
    st.sampled_from([np.float16, np.float32, np.float64, ">f4"]),
    st.sampled_from([(1, 1), (5, 1), (1, 70), (4, 10), (60, 1)]),
    st.sampled_from([0.002, 0.1, 0.9]),
    st.sampled_from([np.nan, np.inf, -np.inf]),
    st.integers(0, 99),
)
def test_the_mask_is_of_the_samples_that_were_filled(preset, dtype, packet, share, value, seed):
    block = (noise(60, 70, seed) + 50).astype(dtype, order="F" if seed % 2 else "C")
    block[20:24, 30] += 40
    gone = lost(block.shape, share, packet, seed)
    block[gone] = value
    before = block.copy()
    loud = {"preset": preset, "fill": "noise", "output_mean": 128, "output_sigma": 30}
    outs, reports = zip(*(clean(block, seed=each, **loud) for each in range(6)), strict=True)
    mask = reports[0].sample_mask
    assert_array_equal(np.ptp(outs, axis=0) > 0, mask)  # six draws are never equal by chance
    assert mask[gone].all()
    assert reports[0].flagged_fraction == pytest.approx(mask.mean())
    assert_array_equal(block, before)


@each_preset
def test_a_channel_goes_whole_only_with_too_little_left(preset):
    block = noise(200, 64)
    block[15:, 3] = block[16:, 4] = np.nan
    block[:, 5], block[7, 5] = 0.1, np.nan
    reasons = clean(block, preset=preset)[1].channel_reasons
    assert reasons[3:6].tolist() == [Reason.NON_FINITE, 0, Reason.CONSTANT]


@each_preset
@pytest.mark.parametrize(("patch", "wanted"), [(True, [9, 49, 50, 51]), (False, [9])])
def test_a_flat_spectrum_with_a_hole_is_still_patched(preset, patch, wanted):
    block = noise(200, 64) + 20
    block[50], block[50, 3], block[9] = 0, np.inf, np.nan
    report = clean(block, preset=preset, patch=patch)[1]
    assert np.flatnonzero(report.spectrum_mask).tolist() == wanted


@pytest.mark.parametrize(("preset", "version"), [("paper", 1), ("robust", 2)])
def test_a_mask_file_lists_the_holes_in_its_own_version(tmp_path, preset, version):
    block, path = noise(250, 64), tmp_path / "mask"
    gone = lost(block.shape, 0.05, (5, 8))
    source = filterbank(tmp_path / "in.fil", np.where(gone, np.nan, block))
    options = ("--preset", preset, "--block-samples", 100, "--mask", path)
    succeeds("clean", source, "-o", tmp_path / "out.fil", *options)
    mask = np.concatenate([each.report.sample_mask for each in MaskFile(path)])
    assert mask[gone].all()
    assert mask.mean() < gone.mean() + 0.005
    assert (MaskFile(path).header["version"], '"boxes"' in path.read_text()) == (
        version,
        version == 2,
    )


@given(st.integers(1, 12), st.integers(1, 40), st.integers(0, 99))
def test_flat_spectra_against_numpy(spectra, channels, seed):
    block = np.random.default_rng(seed).choice(
        [0, 1, np.nan], (spectra, channels), p=[0.8, 0.05, 0.15]
    )
    assert flat_spectra(block).tolist() == [len(set(row[row == row])) < 2 for row in block]


@given(st.sampled_from([(1, 1), (3, 1), (2, 4), (1, 12)]), st.floats(0, 1), st.integers(0, 99))
def test_boxes_cover_a_mask_once(packet, share, seed):
    mask = lost((6, 12), share, packet, seed)
    boxes = np.empty((mask.size, 4), np.int32)
    boxes = boxes[: holes.list_boxes(mask, boxes)]
    report = StripeReport(np.zeros(12, np.uint8), np.zeros(6, np.bool_), boxes=boxes)
    assert_array_equal(report.sample_mask, mask)
    assert_array_equal(report.replaced_per_channel, mask.sum(axis=0))
    assert len(boxes) <= mask.sum() / np.prod(packet)


def test_the_kernels_against_numpy():
    generator, table = np.random.default_rng(0), noise_table(64)
    gone = lost((50, 64), 0.2)
    values = np.where(gone, np.nan, 3 * noise(50, 64))
    usable, common = generator.random(50) < 0.8, generator.normal(size=50)
    level, slope, sigma = terms = generator.uniform(0.5, 1.5, (3, 64))

    r, c = values - level - np.outer(common, slope), common[:, None]
    taken = usable[:, None] & (np.abs(r) <= holes.CLIP_SIGMAS * sigma)
    holes.sum_residuals(values, usable, common, terms, sums := np.ones((6, 64)))
    assert_allclose(
        sums, [np.where(taken, each, 0).sum(0) for each in (1, r, r * r, r * c, c, c * c)]
    )

    holes.sum_band(values, level, sigma, *(found := np.empty((2, 50))))
    clipped = np.clip((values - level) * sigma, -holes.CLIP_SIGMAS, holes.CLIP_SIGMAS)
    assert_allclose(found, [np.nansum(clipped, axis=1), (~gone).sum(axis=1)])

    # With these levels a fill is the noise byte itself, plus 128.
    every, some = np.zeros((2, 50, 64), np.uint8)
    fill_channels(every, np.array([[0, 64]]), (127.5, 1.0), table, 7)
    fill_samples(some, gone, (127.5, 1.0), table, 7)
    assert_array_equal(some, every * gone)

    drawn = level + np.outer(common, slope) + sigma * (every - 127.5) / table.sigma_counts
    wanted = np.where(gone, drawn, values)
    holes.draw_stand_ins(values, common, terms, table, 7)
    assert_allclose(values, wanted, rtol=1e-6)
