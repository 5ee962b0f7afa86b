"""The measures of a periodicity search, against what theory gives, and their tables."""

from dataclasses import replace

import numpy as np
import pytest

from ringrfi.evaluate import drifts, folded, periodic, scenes
from ringrfi.evaluate.lines import periodogram
from ringrfi.evaluate.paired_fold import observe_pair, paired_fold, pulsed_sky, twin_fold
from ringrfi.simulate.trains import Train
from ringrfi.stripe.settings import StripeSettings

AXES = scenes.band_axes(5, 16)
SAMPLES = 1 << 15
TIMES_S = np.arange(SAMPLES)[:, None] * AXES.sample_time
FILTERS = {"none": None, "paper": StripeSettings(seed=1)}
TRAIN, BLOCKS = Train(0.0713, 100, 8e-3, 5), 24


def noise(seed, shape=(SAMPLES, AXES.channels)):
    return np.random.default_rng(seed).standard_normal(shape)


def tone(hz, power, dm=0):
    """The taper keeps two thirds of a sinusoid's power."""
    amplitude = np.sqrt(6 * power / (SAMPLES * AXES.channels))
    return amplitude * np.sin(2 * np.pi * hz * (TIMES_S - AXES.delays_s(dm)))


@pytest.mark.parametrize("redness", [0, 0.05])
def test_noise_has_no_lines_but_comes_near_the_threshold(redness):
    for seed in range(3):
        found = periodogram(noise(seed) + redness * noise(seed + 9, (SAMPLES, 1)).cumsum(0), AXES)
        assert not found.lines()
        assert found.power.max() > 0.55 * found.threshold


def test_each_tone_is_one_line_of_its_power_and_dm():
    slow_hz, fast_hz = np.array([100, 4000]) / (SAMPLES * AXES.sample_time)
    spectra = noise(1) + tone(slow_hz, 1e6) + tone(fast_hz, 2000, dm=60)
    slow, fast = periodogram(spectra, AXES).lines()
    assert (slow.hz, fast.hz) == pytest.approx((slow_hz, fast_hz))
    assert fast.power == pytest.approx(2000, rel=0.2)
    assert fast.dm == pytest.approx(60, abs=4)


def test_only_lines_that_the_input_lacks_are_new():
    spectra = noise(2) + tone(20, 200)
    before, after = (periodogram(each, AXES) for each in (spectra, spectra + tone(21, 200)))
    assert [round(line.hz) for line in after.lines_not_in(before)] == [21]
    assert not before.lines_not_in(after)


@pytest.fixture(scope="module")
def sky():
    return pulsed_sky(5, 3, 64, TRAIN)


def test_the_twin_folds_to_the_matched_filters_snr(sky):
    duration_s, width_s = BLOCKS * scenes.BLOCK_S, TRAIN.width_s
    lost_to_the_mean = 1.505 * width_s / TRAIN.period_s  # of a Gaussian's energy
    expected = TRAIN.pulse_snr * np.sqrt(duration_s / TRAIN.period_s * (1 - lost_to_the_mean))
    assert twin_fold(sky, TRAIN, BLOCKS).snr == pytest.approx(expected, rel=0.08)


def test_a_fold_counts_signal_noise_and_lines_at_its_own_rate(sky):
    with_it, without = (each.astype(float) for each in observe_pair(sky, BLOCKS))
    plain = paired_fold(with_it, without, sky.axes, TRAIN)

    def kept(on, off):
        fold = paired_fold(on, off, sky.axes, TRAIN)
        return fold.snr / plain.snr, fold.snr_without_lines / plain.snr

    def kept_with(added):
        return kept(with_it + added, without + added)

    turns = np.arange(len(without))[:, None] * sky.axes.sample_time / TRAIN.period_s
    assert kept(2 * with_it, 2 * without)[0] == pytest.approx(1)
    assert kept((with_it + without) / 2, without)[0] == pytest.approx(0.5)
    assert kept_with(noise(4, without.shape) * without.std(0))[0] == pytest.approx(0.71, abs=0.07)
    assert kept_with(np.sin(2 * np.pi * 1.05 * turns))[0] == pytest.approx(1, abs=0.05)
    own_rate, lines_aside = kept_with(np.sin(2 * np.pi * turns))
    assert own_rate < 0.2
    assert lines_aside == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("scintles", [0, 6])
@pytest.mark.parametrize("period_s", [0.00713, 0.713])
def test_the_noise_between_harmonics_is_that_of_the_run_with_the_pulsar(period_s, scintles):
    train = Train(period_s, 100, period_s / 10, 1000 * np.sqrt(period_s / 60), scintles)
    sky = pulsed_sky(5, 3, 64, train)
    on, off = (each.astype(float) for each in observe_pair(sky, BLOCKS))
    plain = paired_fold(on, off, sky.axes, train)
    assert plain.noise_between_harmonics == pytest.approx(plain.noise, rel=0.07)
    scaled = paired_fold(0.8 * on, off, sky.axes, train)
    assert scaled.snr == pytest.approx(0.8 * plain.snr, rel=0.02)
    assert scaled.snr_between_harmonics == pytest.approx(plain.snr_between_harmonics, rel=0.02)
    noisier = paired_fold(on + noise(4, on.shape) * off.std(0), off, sky.axes, train)
    assert noisier.snr_between_harmonics == pytest.approx(0.71 * plain.snr, rel=0.1)


def test_the_table_of_kinds_shows_lines_in_both_beams():
    rows = list(periodic.run_periodic(5, 12, 1, FILTERS, 64, ["motor"]))
    assert [(row["beam"], row["filter"]) for row in rows] == [
        (beam, name) for beam in ("IA", "PC") for name in FILTERS
    ]
    assert all(row["false_lines"] >= 1 for row in rows if row["filter"] == "none")
    assert all(0.9 < row["folded_kept"] < 1.05 for row in rows)


def test_paper_makes_lines_out_of_a_smooth_swell(monkeypatch):
    monkeypatch.setattr(drifts, "CASES", {name: drifts.CASES[name] for name in ("noise", "swell")})
    rows = {(row["case"], row["filter"]): row for row in drifts.run_drifts(5, 64, 1, FILTERS, 64)}
    assert rows["noise", "paper"]["lines"] == rows["swell", "none"]["lines"] == 0
    assert rows["swell", "paper"]["new_lines"] >= 1


def test_a_long_omega_and_long_blocks_spare_a_wide_pulse(monkeypatch):
    wide = replace(folded.CASES["1 s wide, omega 20"], least_s=0)
    monkeypatch.setattr(
        folded, "CASES", {"long": wide, "usual": replace(wide, omega=None, block_s=None)}
    )
    rows = folded.run_folded(64, 1, FILTERS, 64, ["long", "usual"])
    unfiltered, long, _, usual = (row["folded_kept"] for row in rows)
    assert unfiltered == pytest.approx(1, abs=0.05)
    assert long > 0.7 > 2 * usual


def test_every_pulsar_sweeps_enough_to_be_told_from_interference():
    for name, case in folded.CASES.items():
        sweep_s = scenes.band_axes(case.band, periodic.CHANNELS).sweep_s(case.train.dm)
        assert sweep_s > (case.train.period_s / 4 if case.kinds else case.train.width_s), name
