"""The robust preset: its kernels against plain NumPy, then what it does to bursts."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from ringrfi.stripe.robust.broadband import remove_broadband, steady_terms
from ringrfi.stripe.robust.impulses import remove_impulses
from ringrfi.stripe.robust.picture import new_picture, standardise
from ringrfi.stripe.robust.runs import set_runs_aside

from ringrfi import Reason, Stripe
from ringrfi.base.arrays import read_only
from ringrfi.base.band import Axes
from ringrfi.evaluate import scenes
from ringrfi.evaluate.response import snrs_through
from ringrfi.evaluate.search import Dedisperser, burst_snrs, search
from ringrfi.evaluate.sky import filtered
from ringrfi.formats.sigproc import open_filterbank
from ringrfi.kernels.noise import noise_table
from ringrfi.simulate import interference
from ringrfi.simulate.signals import Burst, Pulsar
from ringrfi.simulate.sky import Sky
from ringrfi.stripe.fences import flag_channels
from ringrfi.stripe.robust import passes
from ringrfi.stripe.settings import StripeSettings
from ringrfi.stripe.workspace import new_channels, new_spectra

ROBUST, PAPER = StripeSettings(preset="robust", seed=1), StripeSettings(seed=1)
BAND_3 = scenes.band_axes(3)
ALL_OFF = dict.fromkeys(["baseline", "broadband", "impulses", "keep_bursts", "clip_blips"], False)


def clean(block, axes=None, **settings):
    axes = axes or scenes.band_axes(3, block.shape[1])
    out = np.empty(block.shape, np.uint8)
    return out, Stripe(**vars(axes), **{"preset": "robust", "seed": 1, **settings}).clean(
        block, out
    )


def noise(shape, mean=60, sigma=5, seed=0):
    return np.random.default_rng(seed).normal(mean, sigma, shape)


def as_bytes(values):
    return values.round().clip(0, 255).astype(np.uint8)


def power_sums(x):
    return [x.sum(0), (x**2).sum(0), (x**3).sum(0), (x[1:] * x[:-1]).sum(0), (x**4).sum(0)]


def summed(block, left_out):
    data = read_only(block.view(np.int8))
    spectra, channels = new_spectra(*block.shape), new_channels(block.shape[1])
    return data, spectra, channels, passes.sum_powers(data, -128, left_out, spectra, channels)


@given(st.integers(2, 70), st.integers(0, 1000))
def test_the_passes_over_the_bytes_match_numpy(count, seed):
    generator = np.random.default_rng(seed)
    block = generator.integers(0, 256, (count, 128), np.uint8)
    left_out = generator.random(count) < 0.3
    left_out[[0, -1]] = False
    data, spectra, channels, used = summed(block, left_out)
    x = block[~left_out] - 128.0
    np.testing.assert_array_equal(channels.sums, power_sums(x))

    keys = np.empty(128, np.int32)
    passes.find_peaks(data, -128, spectra.starts, used, keys)
    np.testing.assert_array_equal(keys >> passes.TURN_BITS, x.max(axis=0))
    np.testing.assert_array_equal(keys & 0xFFFF, (used - 1 - x[::-1].argmax(axis=0)) // 8)

    channels.mean[:] = x.mean(axis=0)
    weight = generator.uniform(0.01, 0.1, 128) * (generator.random(128) < 0.8)
    picture = new_picture(count, 4)
    passes.subband_means(data, -128, weight, channels, picture.live, picture.residual)
    wanted = (weight * (block - 128.0 - channels.mean)).reshape(count, 4, 32).sum(axis=2)
    live = np.count_nonzero(weight.reshape(4, 32), axis=1)
    np.testing.assert_allclose(picture.residual[:, :4], wanted / live, atol=2e-3)


@pytest.mark.parametrize("first", [0, 100, 392])
def test_a_run_set_aside_leaves_the_sums_of_a_flattened_channel(first):
    values = noise((400, 64))
    values[first : first + 8, 5] += 100
    block = as_bytes(values)
    data, spectra, channels, count = summed(block, np.zeros(400, bool))
    reasons, keys = np.zeros(64, np.uint8), np.empty(64, np.int32)
    runs, bright = np.empty((64, 2), np.int64), np.empty(64, bool)
    flag_channels(spectra.floats, 2, count, 4.0, channels, reasons)
    passes.find_peaks(data, -128, spectra.starts, count, keys)
    set_runs_aside(
        data, -128, count, keys, reasons, np.zeros(64, bool), spectra, channels, runs, bright
    )
    start, stop = runs[5]
    assert first - 8 <= start <= first < first + 8 <= stop <= first + 16
    assert np.flatnonzero(runs[:, 1]).tolist() == np.flatnonzero(bright).tolist() == [5]
    x = block - 128.0
    x[start:stop, 5] = np.delete(x[:, 5], slice(start, stop)).mean()
    np.testing.assert_allclose(channels.sums, power_sums(x), rtol=1e-12)


def picture_of(cells):
    picture = new_picture(*cells.shape)
    picture.residual[:], picture.live[:], picture.usable[:] = cells, 32, 1
    return picture


def test_the_picture_is_put_in_units_of_its_noise_without_its_drifts():
    white = noise((800, 64), 0, 1)
    drift = np.outer(np.linspace(-2, 2, 800), np.ones(64))
    drift[:, 9] += 3 * np.sin(np.arange(800) / 60)
    picture = picture_of((white + drift) / 32**0.5)
    standardise(picture, np.zeros(800, bool), True, 190)
    np.testing.assert_allclose(picture.noise, np.diff(white, axis=0).std(axis=0) / 8, rtol=0.05)
    assert np.std(picture.residual - white) < 0.1
    assert np.std(picture.residual[:, 9] - white[:, 9]) < 0.35


def test_an_impulse_loses_its_least_squares_polynomial_and_no_other_spectrum_changes():
    cells, across = noise((200, 128), 0, 0.5), np.linspace(-1, 1, 128)
    cells[70] += 10 * np.exp(across - across**2)
    picture = picture_of(cells)
    remove_broadband(picture, 3, 500.0, noise_table(4096), 1)
    assert np.flatnonzero(picture.removed.any(axis=1)).tolist()[0] > 50
    np.testing.assert_allclose(picture.residual + picture.removed, cells, atol=1e-4)

    def less_polynomial(values):
        return values - np.polynomial.Legendre.fit(across, values, 7)(across)

    np.testing.assert_allclose(
        less_polynomial(picture.residual[70]), less_polynomial(cells[70]), atol=1e-3
    )
    assert np.sum((picture.residual[70] - less_polynomial(cells[70])) ** 2) < 30  # 8 unit draws


@pytest.mark.parametrize(("walk", "removed"), [(0, True), (1, False), (4, False)])
def test_only_a_patch_that_does_not_walk_is_removed(walk, removed):
    cells, patch = noise((200, 64), 0, 0.3), np.zeros((200, 64), bool)
    for step in range(10):
        patch[80 + walk * step :][: max(walk, 3), 20 + step] = True
    picture = picture_of(cells + 9 * patch)
    has_burst = np.zeros(64, bool)
    remove_impulses(picture, np.arange(64.0), has_burst)
    np.testing.assert_array_equal(has_burst, patch.any(axis=0) & (not removed))
    np.testing.assert_allclose(picture.removed, (cells + 9) * patch * removed, atol=1e-5)


@pytest.mark.parametrize(("band", "terms"), [(3, 3), (4, 1), (5, 0)])
def test_what_may_be_removed_follows_from_the_band(band, terms):
    axes = scenes.band_axes(band)
    assert steady_terms(axes.sweep_s(25) / axes.sample_time, axes.sample_time) == terms


@given(st.integers(20, 90), st.integers(8, 140), st.sampled_from([np.uint8, np.int8]))
def test_with_its_own_stages_off_it_is_paper(spectra, channels, dtype):
    values = noise((spectra, channels), seed=spectra)
    values[::5, 3] += 50
    block = values.astype(dtype)
    out, report = clean(block, fill="noise", **ALL_OFF)
    wanted, wanted_report = clean(block, preset="paper", baseline=False)
    np.testing.assert_array_equal(report.channel_reasons, wanted_report.channel_reasons)
    assert np.abs(out.astype(int) - wanted).max() <= 1


@given(
    st.integers(1, 150),
    st.integers(1, 200),
    st.sampled_from([np.uint8, np.int8, np.uint16, np.float32]),
    st.sampled_from([0, 0.05, 0.5, 0.99, 1]),
    st.sampled_from([0, 0.1, 5, 100]),
)
def test_any_block_gives_valid_output_and_leaves_no_state(spectra, channels, dtype, flat, sigma):
    generator = np.random.default_rng(spectra)
    values = noise((spectra, channels), 60, sigma) + 50 * (generator.random((spectra, 1)) < 0.1)
    values[generator.random(spectra) < flat] = 0
    block, ordinary = values.clip(0, 127).astype(dtype), as_bytes(noise((spectra, channels)))
    stripe = Stripe(**vars(scenes.band_axes(3, channels)), preset="robust", seed=1)
    out = np.empty(block.shape, np.uint8)
    report = stripe.clean(block, out)
    assert (out[report.sample_mask] == 64).all()
    assert report.flagged_fraction == pytest.approx(report.sample_mask.mean())
    stripe.clean(ordinary, out, index=0)
    np.testing.assert_array_equal(out, clean(ordinary)[0])


def test_pure_noise_is_left_alone():
    block = as_bytes(noise((800, 4096)))
    out, report = clean(block)
    assert report.flagged_fraction < 0.001
    assert (out.mean(), out.std()) == pytest.approx((64, 3), abs=0.03)
    assert np.corrcoef(out.ravel(), block.ravel())[0, 1] > 0.99


def test_wide_input_is_treated_as_bytes_are():
    values = noise((800, 512), 0, 1)
    values[300:303, 100:300] += 6
    values[5, 7] = np.nan
    out, report = clean((1e9 + 1e4 * values).astype(np.float64))
    assert np.flatnonzero(report.channel_reasons & Reason.NON_FINITE).tolist() == [7]
    assert out[300:303, 100:300].mean() < 66
    assert np.corrcoef(out[:290, 8:].ravel(), values[:290, 8:].ravel())[0, 1] > 0.98


def test_a_blip_is_clipped_and_its_channel_kept():
    values = noise((800, 1024))
    values[400:405, 500:502] += 70
    out, report = clean(as_bytes(values))
    assert not report.channel_mask.any()
    assert report.sample_mask[400:405, 500:502].all()
    assert report.sample_mask.sum() < 80
    assert out[:, 500:502].max() < 78
    assert clean(as_bytes(values), clip_blips=False)[1].channel_mask[500:502].all()


@pytest.mark.parametrize(
    ("kind", "switch"),
    [
        (interference.sparks, "broadband"),
        (interference.power_line, "broadband"),
        (interference.impulses, "impulses"),
    ],
)
def test_each_stage_stops_its_triggers(kind, switch):
    sky = Sky(scenes.band_axes(3, 2048), 800, 7, kinds=(kind,), faults=False)
    spectra, others_off = scenes.observe(sky, 6), ROBUST.changed(**ALL_OFF)

    def triggers(settings):
        return len(search(Dedisperser(filtered(spectra, sky.axes, settings), sky.axes), 20))

    assert triggers(others_off) >= 3
    assert triggers(ROBUST) == 0
    assert triggers(others_off.changed(**{switch: True})) <= 1


@pytest.mark.parametrize(
    ("band", "burst"),
    [
        (3, Burst(0, 25, 4e-3, 300, (450, 464.6))),
        (3, Burst(0, 300, 4e-3, 600, (480, 494.6))),
        (3, Burst(0, 100, 30e-3, 600, (470, 484.6))),
        (4, Burst(0, 50, 2e-3, 120, (600, 614.6))),
        (5, Burst(0, 100, 4e-3, 300, (1300, 1314.6))),
    ],
    ids=str,
)
def test_a_bright_narrow_burst_that_paper_erases_is_kept(band, burst):
    filters = {
        "twin": None,
        "paper": PAPER,
        "robust": ROBUST,
        "off": ROBUST.changed(keep_bursts=False),
    }
    snr = snrs_through(scenes.band_axes(band), 3, burst, 1, filters)
    assert snr["robust"] > 0.93 * snr["twin"]
    assert max(snr["paper"], snr["off"]) < 0.7 * snr["twin"]


def test_a_burst_across_a_block_edge_is_kept():
    burst = Burst(scenes.BLOCK_S - 0.045, 30, 8e-3, 600, (470, 484.6))
    spectra = scenes.observe(Sky(BAND_3, 800, 2, (burst,)).twin(), 2)
    assert min(spectra[798:800].max(), spectra[800:802].max()) > 70
    before, after = (
        burst_snrs(Dedisperser(filtered(spectra, BAND_3, each), BAND_3), [burst])[0]
        for each in (None, ROBUST)
    )
    assert after > 0.93 * before


def test_a_bright_burst_survives_a_second_in_the_same_channels():
    bursts = tuple(
        Burst(time_s, 50, 4e-3, snr, (450, 464.6)) for time_s, snr in ((0.2, 300), (0.6, 150))
    )
    sky = Sky(BAND_3, 800, 2, bursts).twin()
    assert clean(sky.block(0), preset="paper")[1].channel_mask.sum() > 290
    assert clean(sky.block(0))[1].channel_mask.sum() < 10


def test_a_bright_pulsar_is_not_clipped():
    sky = replace(Sky(BAND_3, 800, 2).twin(), pulsar=Pulsar(0.2, 30, 4e-3, 800, scatter=0))
    assert clean(sky.block(1))[1].flagged_fraction < 0.003


@pytest.mark.parametrize("band", [3, 5])
def test_brighter_is_never_worse(band):
    axes = scenes.band_axes(band, 1024)
    bursts = [Burst(0, scenes.LEAST_DM[band], 4e-3, snr) for snr in (15, 40, 100, 250, 600, 1500)]
    found = [snrs_through(axes, 4, burst, 1, {"twin": None, "robust": ROBUST}) for burst in bursts]
    assert (np.diff([each["robust"] for each in found]) > 0).all()
    assert min(each["robust"] / each["twin"] for each in found) > 0.9


def test_the_real_burst_survives(data):
    file = open_filterbank(data / "28.fil")
    spectra, burst = (
        file.read(0, file.samples),
        Burst(1602 * file.axes.sample_time, 475.284, 0.01, 0),
    )
    before, after = (
        burst_snrs(Dedisperser(filtered(spectra, file.axes, each, 828), file.axes), [burst])[0]
        for each in (None, ROBUST)
    )
    assert after > 0.97 * before


def test_real_interference_is_removed_at_least_as_well_as_by_paper(data):
    file = open_filterbank(data / "parkes_8bit_1.fil")

    def remains(settings):
        out = filtered(file.read(0, file.samples), file.axes, settings, 2048)
        slow = (out - 64.0).reshape(-1, 16, 832).sum(axis=(1, 2)).std()
        assert np.sum(out > 80) < 20  # of 3.4 million; the input has hundreds that far out
        return len(search(Dedisperser(out, file.axes), 300)), slow

    assert (np.array(remains(ROBUST)) < 0.6 * np.array(remains(PAPER))).all()


def test_a_band_without_frequencies_is_refused():
    with pytest.raises(ValueError, match="band above 0 MHz"):
        clean(np.zeros((4, 4), np.uint8), Axes(4, 1e-3, 0, 1))
