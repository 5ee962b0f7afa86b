"""The picture of STRIPE's stages: one scale, no impulse lost, and dedispersion."""

import numpy as np
import pytest
from harness import invoke, succeeds
from hypothesis import given
from hypothesis import strategies as st
from samples import filterbank, noise, opened

from ringrfi.plots.sigmas import dedispersed, in_sigmas, reduced
from ringrfi.plots.stages import draw_stages
from ringrfi.stripe.settings import StripeSettings


def panels(source, block_samples, blocks, dm=None):
    figure = draw_stages(opened(source)[0], StripeSettings(seed=1), block_samples, blocks, "", dm)
    return figure, [image for each in figure.axes for image in each.images]


def test_spikes_look_the_same_until_a_stage_removes_them(tmp_path):
    spectra = noise(4000, 600)
    spectra[::40, 7], spectra[1234, 300] = 250, 220
    figure, images = panels(filterbank(tmp_path / "in.fil", spectra), 2048, range(2))
    before, patched, flagged, _ = (image.get_array() for image in images)
    assert min(before[7 // 4].max(), before[300 // 4, 1234 // 16]) > 10
    assert np.abs(patched - before)[before > 10].max() < 4
    assert flagged.max() < 6
    assert len({image.get_clim() for image in images}) == 1
    assert images[-1].colorbar
    figure.draw_without_rendering()
    assert all(min(image.axes.bbox.size) > 256 >= max(before.shape) for image in images)


@given(st.integers(1, 5000), st.integers(0, 4999), st.sampled_from([-9.0, 6.0]))
def test_an_impulse_survives_any_reduction(length, at, sigmas):
    values = np.random.default_rng(0).normal(size=(length, 40)).astype(np.float32)
    values[at % length, 0] = sigmas
    picture, width = reduced(values, 100, 0)
    assert len(picture) == -(-length // width) <= 100
    assert picture[at % length // width, 0] / sigmas >= 1
    assert picture[:, 1:].std() == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("levels", [2, 4, 200])
def test_noise_of_any_depth_has_unit_sigma_and_no_stripes(levels):
    sigmas = in_sigmas(np.random.default_rng(0).integers(0, levels, (2000, 20), np.uint8))
    assert np.abs(sigmas.mean(axis=0)).max() < 0.01
    assert sigmas.std() == pytest.approx(1, abs=0.05)


@given(st.integers(1, 9), st.integers(0, 29), st.lists(st.integers(0, 40), min_size=3, max_size=3))
def test_dedispersion_matches_numpy(length, start, delays):
    values, shown = np.arange(1.0, 91).reshape(30, 3), range(start, min(start + 12, 30))
    found = dedispersed(
        lambda n: values[n * length :][:length], length, 30, shown, np.array(delays)
    )
    rows = np.add.outer(shown, delays)
    np.testing.assert_array_equal(found, np.pad(values, ((0, 50), (0, 0)))[rows, np.arange(3)])


def test_the_real_burst_shows_before_and_after(data, tmp_path):
    figure, _ = panels(data / "28.fil", 828, range(1, 2), 475.284)
    for top in (each for each in figure.axes if each.get_title()):
        times_s, sums = top.lines[0].get_data()
        assert (times_s[sums.argmax()], sums.max() > 12) == (pytest.approx(2.029, abs=0.004), True)
    start = ("plot", data / "28.fil", "-o", tmp_path / "burst.png", "--dm", 475.284)
    assert "--dm is for" in invoke(*start, "--kind", "occupancy").stderr
    succeeds(*start, "--start", 2)
