"""What a report says was subtracted and found, and the kernels behind it."""

import numpy as np
import pytest
from recorded import AXES, SAMPLES, report_with

from ringrfi import Stripe
from ringrfi.stripe.robust.tiles import new_tiles
from ringrfi.stripe.robust.write import account


def noise(seed, channels=AXES.channels):
    return np.random.default_rng(seed).standard_normal((SAMPLES, channels))


def cleaned(field, **settings):
    block = np.rint(100 + 5 * field).clip(0, 255).astype(np.uint8)
    out = np.empty_like(block)
    return Stripe(**vars(AXES), seed=1, **settings).clean(block, out), out


def test_the_sums_of_what_was_taken_are_numpys():
    generator, size = np.random.default_rng(0), 4
    _, columns, _, picture = new_tiles(96, 512, 512)
    for array in (picture.sums, picture.removed, *columns):
        array[:] = generator.normal(1, 0.3, array.shape)
    picture.counts[:], picture.counts[8:16, 20:22] = size, 0
    kept, variances = np.arange(512) != 300, generator.uniform(0.5, 1, 16).astype("f4")
    boxes = np.array([[32, 64, 20, 22], [101, 103, 48, 64], [200, 201, 3, 5]], np.int32)
    taken, live, power = np.ones((31, 96), "f4"), np.ones(31, "f4"), np.ones(128, "f4")
    bands = np.arange(128) // 8
    account.sum_taken(picture, columns, kept, variances, boxes, bands, taken, live, power)

    removed = np.repeat(picture.removed, size, axis=0)
    each = (removed - removed[:, :1]) * kept[:, None]
    each[32:64, 20:22] += (np.repeat(picture.sums, size, axis=0) / size - removed)[32:64, 20:22]
    sigmas = (columns.mean[3, 3, 5:7] - columns.level[101:103]) * columns.gain[101:103]
    each[101:103, 48:64] += sigmas[:, None] - removed[101:103, 48:64]
    np.testing.assert_allclose(taken[:16], each.reshape(16, 32, 96).sum(axis=1), atol=1e-4)
    np.testing.assert_allclose(live[:16], kept.reshape(16, 32).sum(axis=1) * variances, rtol=1e-5)
    wanted = (removed.var(axis=1) * kept / np.repeat(variances, 32)).reshape(128, size).mean(axis=1)
    np.testing.assert_allclose(power, wanted, rtol=1e-4)


def plain_bumps(taken, live, spectra):
    def excess(series, width):
        cells = series[..., : spectra // width * width].reshape(len(series), -1, width).sum(axis=2)
        places, sides = np.arange(cells.shape[1]), []
        for way in (-2, 2):
            other = places - way if width <= account.ONE_SIDED_WIDTH else places
            sides.append(cells[:, np.where(np.isin(places + way, places), places + way, other)])
        return cells - np.median([cells, *sides], axis=0)

    def runs_over(runs, width):
        sums = np.array([taken[a:b].sum(axis=0) for a, b in runs])
        return excess(sums, width) / np.sqrt([[live[a:b].sum() * width] for a, b in runs])

    halves = [(a, a + n) for n in (1, 2, 4, 8, 16) for a in range(0, 16, n)]
    every = [(a, b) for a in range(16) for b in range(a + 1, 17)]
    widths = [2**k for k in range(12) if spectra >> k >= account.LEAST_CELLS]
    heights, found = {width: abs(runs_over(halves, width)).max(axis=0) for width in widths}, []
    while heights[width := max(widths, key=lambda w: heights[w].max())].max() > account.LARGE_SNR:
        k = heights[width].argmax()
        snrs = runs_over(every, width)[:, k]
        best = abs(snrs).argmax()
        found.append(
            [(k + 0.5) * width, 0, width, *every[best], -1 - (snrs[best] < 0), abs(snrs[best])]
        )
        for other, each in heights.items():
            reach = 2 * (other >= width)
            first, last = (k - 2) * width // other - reach, (k + 3) * width // other + reach
            each[max(first, 0) : last + 1] = 0
    return found


@pytest.mark.parametrize("spectra", [800, 333, 16])
def test_bumps_are_numpys(spectra):
    generator, times = np.random.default_rng(spectra), -(-spectra // 16) * 16
    taken, live = np.zeros((31, times), "f4"), generator.uniform(20, 32, 31).astype("f4")
    taken[:16] = generator.normal(0, 0.3, (16, times))
    for start in (0, spectra - 1, *generator.integers(0, spectra, 8)):
        band, width = generator.integers(0, 14), 2 ** generator.integers(0, 5)
        taken[band : band + generator.integers(1, 9), start : start + width] += generator.normal(
            0, 90
        )
    wanted = plain_bumps(taken[:16].astype(float), live[:16], spectra)
    scratch = np.zeros(times + 64, "f4"), np.ones((spectra.bit_length(), times), "f4")
    bumps = np.zeros((account.MOST_BUMPS, 7))
    count = account.find_bumps(taken, live, np.arange(17), spectra, *scratch, bumps)
    assert count == len(wanted) > 0
    np.testing.assert_allclose(bumps[:count], np.reshape(wanted, (-1, 7)), rtol=1e-4)


@pytest.mark.parametrize("preset", ["paper", "robust"])
def test_the_power_subtracted_is_that_of_a_drift(preset):
    drift = np.linspace(-1, 1, SAMPLES)[:, None] * (np.arange(AXES.channels) < 256)
    report, _ = cleaned(noise(0) + drift, preset=preset, skewness_kurtosis=False)
    assert report.subtracted_power[:256].mean() == pytest.approx(1 / 3, rel=0.1)
    assert report.subtracted_power[256:].mean() < 0.01


def test_a_cut_and_a_subtraction_are_listed_where_they_were():
    field = noise(1)
    field[200] += 5
    field[512:528, 128:192] += 1
    flash, patch = cleaned(field, preset="robust")[0].events
    assert (flash.kept, patch.kept) == (False, False)
    assert flash.snr == pytest.approx(5 * 512**0.5, rel=0.2)
    assert (flash.time_s, flash.low_mhz, flash.high_mhz) == pytest.approx((0.2, 300, 500), rel=5e-3)
    assert patch.time_s == pytest.approx(0.52, abs=0.016)
    assert (patch.low_mhz, patch.high_mhz) == pytest.approx((425, 450), abs=4)


def test_noise_lists_next_to_nothing():
    stripe, out = Stripe(**vars(AXES), preset="robust"), np.empty((SAMPLES, 512), np.uint8)
    pool = np.rint(100 + 5 * np.random.default_rng(0).standard_normal(2_000_000)).astype(np.uint8)
    blocks = (pool[at : at + out.size].reshape(out.shape) for at in range(0, 1_500_000, 5003))
    assert sum(len(stripe.clean(block, out).events) for block in blocks) < 3


def test_a_block_lists_the_strongest_once_each_and_counts_the_rest():
    flashes = [(40 * k, 0, 1, 0, 512, 1, 20 + k) for k in range(11)]
    views = [(500, 5, 4, 0, 512, 0, 12), (501, 5, 8, 0, 256, 0, 9), (500, 5, 4, 0, 99, 1, 9)]
    report = report_with(*flashes, *views[:2], (700, 0, 1, 0, 512, 1, 7))
    assert [event.snr for event in report.events] == [12, *range(30, 22, -1)]
    assert report.unlisted_events == 3
    assert [event.kept for event in report_with(*views).events] == [True]


@pytest.mark.parametrize("preset", ["paper", "robust"])
def test_bypass_only_scales(preset):
    field = noise(2) + np.linspace(0, 2, SAMPLES)[:, None]
    field[::50, 7] += 20
    field[300] = 3
    report, out = cleaned(field, preset=preset, bypass=True, zap_mhz=[(400, 450)])
    counts = np.rint(100 + 5 * field)
    wanted = 64 + 3 * (counts - counts.mean(axis=0)) / counts.std(axis=0)
    assert abs(out - wanted).max() < 1
    assert (report.flagged_fraction, report.events, report.subtracted_power.any()) == (0, (), False)
