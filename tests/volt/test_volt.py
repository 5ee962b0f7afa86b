import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st

from ringrfi import SettingsError, Volt
from ringrfi.volt.mads import window_mads
from ringrfi.volt.settings import Sampling


def stored(values, bits):
    return values.astype(np.int8) if bits == 8 else reference.pack(values)


def clean(values, bits=8, stream=0, index=0, **settings):
    samples = stored(values, bits)
    out = np.empty_like(samples)
    volt = Volt(**{"bits": bits, "seed": 1, **settings})
    report = volt.clean(samples, out, stream=stream, index=index)
    return (out.astype(int) if bits == 8 else reference.unpack(out)), report


def gaussian(count, rms, bits=8, mean=0.0, seed=0):
    values = np.random.default_rng(seed).normal(mean, 1, count) * rms + mean * (1 - rms)
    return values.round().clip(-(2 ** (bits - 1)), 2 ** (bits - 1) - 1).astype(int)


@st.composite
def voltages(draw):
    """Windows of unrelated levels, from dead to clipped at both ends, and a partial one."""
    bits, window = draw(st.sampled_from([4, 8])), 2 * draw(st.sampled_from([8, 31, 64, 4500]))
    window += bits == 8 and draw(st.booleans())
    generator = np.random.default_rng(draw(st.integers(0, 10**6)))
    levels = draw(st.lists(st.sampled_from([0, 0.05, 0.1, 0.2, 0.3, 20]), min_size=1, max_size=7))
    full = 2 ** (bits - 1)
    values = generator.normal(0, full * np.repeat(levels, window))
    values[generator.random(len(values)) < 0.02] = -full
    length = 2 * draw(st.integers(1, len(values) // 2))
    return values[:length].round().clip(-full, full - 1).astype(int), bits, window


@given(voltages(), st.sampled_from(["zero", "constant", "clip", "noise"]), st.floats(0.8, 5))
def test_integer_mad_equals_the_reference(case, replacement, threshold):
    values, bits, window = case
    sigma, outliers = reference.volt(values, window, threshold)
    settings = {"window": window, "threshold": threshold, "replacement": replacement}
    out, report = clean(values, bits, mad="integer", constant=-3, **settings)
    assert (report.sigma, report.flagged, report.dead) == (sigma, outliers.sum(), sigma == 0)
    np.testing.assert_array_equal(out[~outliers], values[~outliers])
    limit = np.floor(threshold * sigma)
    wanted = {"zero": 0, "constant": -3, "clip": values[outliers].clip(-limit, limit)}
    if replacement != "noise":
        np.testing.assert_array_equal(out[outliers], wanted[replacement])


@given(voltages(), st.sampled_from([0.0, -0.5, 0.5, -1.0, 3.0, -7.5]))
def test_every_windows_mad_equals_the_reference(case, centre):
    values, bits, window = case
    sampling = Sampling(window=window, bits=bits)
    wanted = [
        np.median(abs(values[i : i + window] - centre)) for i in range(0, len(values), window)
    ]
    found = window_mads(stored(values, bits), sampling, centre, integer=True)
    np.testing.assert_array_equal(found, wanted)


@pytest.mark.parametrize("bits", [4, 8])
def test_the_most_negative_value_and_ties(bits):
    lowest = -(2 ** (bits - 1))
    assert clean(np.full(64, lowest), bits, window=64, mad="integer")[1].sigma == -lowest * 1.4826
    tied = np.tile([1, lowest, -1, 0, 2, -2, 1, -lowest - 1], 8)  # the middle two are 1 and 2
    out, report = clean(tied, bits, window=64, mad="integer", replacement="zero")
    assert (report.sigma, report.flagged) == (1.5 * 1.4826, 16)
    np.testing.assert_array_equal(out, np.where(abs(tied) > 2, 0, tied))


def test_a_sample_exactly_at_the_threshold_stays():
    values = np.tile([2, -2, 2, 4, -4, 5, -5, 2, 2, 2], 10)
    threshold = 4 / (2 * 1.4826)
    assert threshold * (2 * 1.4826) == 4
    assert clean(values, window=100, mad="integer", threshold=threshold)[1].flagged == 20


@pytest.mark.parametrize("ruined", [0, 0.45])
@pytest.mark.parametrize(
    ("bits", "rms"),
    [(4, rms) for rms in (1.5, 1.7, 2.0, 2.3, 2.6)] + [(8, rms) for rms in (3, 3.7, 8, 21, 40)],
)
def test_sigma_is_true_on_gaussian_data(bits, rms, ruined):
    values = gaussian(100 * 20480, rms, bits).reshape(100, -1)
    spoilt = np.random.default_rng(1).permutation(100)[: round(100 * ruined)]
    values[spoilt] = gaussian(20480, 20 * rms, bits)
    report = clean(values.ravel(), bits)[1]
    assert report.sigma == pytest.approx(rms, rel=0.02)
    assert not report.saturated


@pytest.mark.parametrize(("bits", "rms", "mean"), [(4, 1.6, -0.5), (8, 3, -6.0), (8, 21, -1.0)])
def test_a_measured_centre_follows_the_samplers_offset(bits, rms, mean):
    values = gaussian(2_000_000, rms, bits, mean)
    values[:200_000] = 2 ** (bits - 1) - 1
    out, report = clean(values, bits, centre="measured")
    assert report.centre == mean
    assert report.sigma == pytest.approx(rms, rel=0.02)
    assert out[:200_000].mean() == pytest.approx(mean, abs=0.01 * rms)
    outliers = abs(values - mean) > 3 * report.sigma
    assert report.flagged == outliers.sum()


@pytest.mark.parametrize(("bits", "rms"), [(8, 12), (4, 1.8)])
@pytest.mark.parametrize("other", [{"stream": 1}, {"index": 1}])
def test_two_inputs_hit_by_the_same_impulses_do_not_correlate(bits, rms, other):
    count, hit = 3_000_000, slice(0, 1_200_000)
    first, second = gaussian(count, rms, bits), gaussian(count, rms, bits, seed=1)
    first[hit] = second[hit] = np.random.default_rng(2).choice([-1, 1], hit.stop) * (
        2 ** (bits - 1) - 1
    )
    a, b = clean(first, bits)[0][hit], clean(second, bits, **other)[0][hit]
    assert (a.mean(), a.std()) == pytest.approx((0, np.hypot(rms, 12**-0.5)), abs=0.02 * rms)
    spectra = [np.fft.rfft(each / each.std()) for each in (a, b, first[hit])]
    for partner, skip in ((spectra[1], 0), (spectra[2], 0), (spectra[0], 1)):
        correlation = np.fft.irfft(spectra[0] * partner.conj()) / np.sqrt(hit.stop)
        assert np.abs(correlation[skip:]).max() < 6  # at every lag
    power = (np.abs(np.fft.rfft(a[: 2048 * 585].reshape(-1, 2048) / a.std())) ** 2).mean(axis=0)
    assert np.abs(power[1:-1] / 2048 - 1).max() < 5.5 / np.sqrt(585)


@pytest.mark.parametrize("bits", [4, 8])
def test_dead_and_saturated_inputs_are_reported(bits):
    dummy = np.zeros(50000, int)
    dummy[::50] = 5
    out, report = clean(dummy, bits)
    assert (report.dead, report.saturated, report.flagged, report.sigma) == (True, False, 0, 0)
    np.testing.assert_array_equal(out, dummy)
    loud = clean(gaussian(50000, 2**bits, bits), bits)[1]
    assert (loud.dead, loud.saturated) == (False, True)


def test_bypass_copies_through():
    values = gaussian(50001, 5)
    values[::9] = -128
    out, report = clean(values, bypass=True)
    np.testing.assert_array_equal(out, values)
    assert report.flagged == 0


def test_the_nibble_order_only_swaps_the_nibbles():
    values = gaussian(50000, 1.5, 4)
    values[::7] = -8
    swap = np.arange(50000) ^ 1
    swapped = clean(values[swap], 4, first_nibble="high")[0]
    np.testing.assert_array_equal(swapped[swap], clean(values, 4)[0])


def test_memory_layout_changes_nothing():
    samples = gaussian(9000, 5).astype(np.int8)
    samples[::9] = 100
    wanted, buffer = clean(samples)[0], np.empty(20000, np.int8)
    for out in (*(buffer[i : i + 9000] for i in (0, 1, 16)), buffer[:18000:2], samples):
        Volt(seed=1).clean(samples, out)
        np.testing.assert_array_equal(out, wanted)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"window": 0}, "window: should be greater than or equal to 16"),
        ({"window": 101, "bits": 4}, "window should be even at 4 bits"),
        ({"bits": 2}, "bits: should be 4 or 8"),
        ({"replacement": "zeros"}, "nearest valid value is 'zero'"),
        ({"bits": 4, "constant": 8}, "does not fit in 4 bits"),
        ({"threshold": 0}, "threshold: should be greater than 0"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(SettingsError, match=message):
        Volt(**settings)


def test_arrays_that_do_not_fit_are_refused():
    samples = np.zeros(100, np.int8)
    with pytest.raises(SettingsError, match="at 4 bits, samples should be 1-D uint8"):
        Volt(bits=4).clean(samples, samples)
    with pytest.raises(SettingsError, match="hold 100 bytes"):
        Volt().clean(samples, samples[:99])
