"""The judge's measures of an event, against plain NumPy and against what was put in."""

from unittest import mock

import numpy as np
import pytest
import robust_judge
import robust_tracks
from numba import njit
from numpy.testing import assert_allclose
from robust_blocks import as_bytes, noise, run_steps, turned_over

from ringrfi.evaluate import scenes
from ringrfi.stripe.robust.protect import cutout, edges, timing, weigh
from ringrfi.stripe.robust.protect import view as scratch
from ringrfi.stripe.robust.protect.judge import Verdict
from ringrfi.stripe.robust.protect.track import Track
from ringrfi.stripe.robust.protect.trials import SNR, VERDICT

SPECTRA, AXES = 1024, scenes.band_axes(4, 768)
DELAYS = AXES.delays_s(1) / AXES.sample_time


@njit
def measure(view, track, by_channel, rows, cut):
    """The whole event's weights, and the line through its pulses. `cut` is left with those."""
    weights = weigh.weigh(view, track, by_channel, cut)
    cutout.cut_out(view, track, by_channel, rows, cut)
    for row in range(rows):
        cut.path[row] = scratch.MIDDLE
    timing.time_pulses(cut, rows, scratch.step_for(view, track.width), track.width)
    return weights, timing.fit_line(cut.pulses, 0, rows)


@njit
def boxes(view, track, by_channel, rows, cut):
    return edges.boxed_share(view, track, cut)


def pulse(track, snr, delays=DELAYS):
    times = np.arange(SPECTRA)[:, None] + 0.5 - track.time - track.dm * delays
    shape = np.exp(-0.5 * (2.8 * times / track.width) ** 2)
    shape[:, : track.first] = shape[:, track.stop :] = 0
    return snr * shape / np.linalg.norm(shape)


def measured(values, track, by_channel=False, rows=12, is_clear=False, how=measure):
    block = as_bytes(values)
    block[700:703] = 0
    cut, found = scratch.new_cutout(SPECTRA), []

    cut.is_clear[0] = is_clear

    def instead(view, *_):
        view.calm[:] = 1 / np.minimum(run_noise, 1).repeat(len(view.live) // len(run_noise))
        found.extend(how(view, track, by_channel, rows, cut))
        return 0, 0, 0

    run_noise = run_steps(block, AXES, keep_bursts=False).after["scale"].noise
    with mock.patch("ringrfi.stripe.robust.protect.search.try_leads", instead):
        return run_steps(block, AXES).after["scale"], cut, *found


@pytest.mark.parametrize(("by_channel", "is_clear"), [(False, False), (False, True), (True, False)])
@pytest.mark.parametrize(
    "track",
    [
        Track(400.0, 30.0, 2.0, 0, 768),
        Track(620.0, 20.0, 12.0, 96, 480),  # over the patched spectra
        Track(-40.0, 60.0, 20.0, 384, 672),  # into the block's start
        Track(500.0, 10.0, 80.0, 0, 384),
    ],
    ids=str,
)
def test_a_cut_out_is_the_plain_one(track, by_channel, is_clear):
    values = noise(SPECTRA, 768) + pulse(track, 60)
    values[int(track.time) % SPECTRA + 25, 48:336] += 5
    state, cut, _, _ = measured(values, track, by_channel, is_clear=is_clear)
    unit = 1 if by_channel else state.subband_channels
    number = int(np.log2(robust_judge.step_for(track.width, SPECTRA)))
    level = list(robust_tracks.levels(state, 768, SPECTRA))[number]
    signal, variance, start, delay = robust_judge.cut_out(
        state, level, DELAYS, track, unit, 12, is_clear
    )
    inside = np.s_[:12, scratch.FIRST : scratch.FIRST + scratch.STEPS]
    assert_allclose(cut.start[:12], start, atol=1e-3)
    assert_allclose(cut.delay[:12], delay, atol=1e-5)
    assert_allclose(cut.variance[inside], variance, rtol=2e-3, atol=1e-3)
    assert_allclose(cut.signal[inside], signal, rtol=2e-3, atol=0.02 * np.sqrt(variance.max()))


@pytest.mark.parametrize(("dm", "trial_dm"), [(2.0, 2.0), (6.0, 6.0), (0.0, 2.0)])
def test_the_whole_event_gains_what_plain_sums_say(dm, trial_dm):
    track = Track(400.0, trial_dm, 14.0, 0, 768)
    values = noise(SPECTRA, 768) + pulse(track._replace(dm=dm), 80)
    _, _, weights, _ = measured(values, track)
    lags = np.rint(trial_dm * DELAYS).astype(int)
    sky, ground = robust_judge.best_powers(values.T, lags, 14)
    assert weights.undispersed == pytest.approx(ground, rel=0.1)
    if dm:
        assert weights.snr**2 == pytest.approx(sky, rel=0.06)
        assert weights.gain == pytest.approx(sky - ground, rel=0.15)
        assert weights.share == pytest.approx(1, abs=0.05)
    assert weights.refuted == (dm == 0)
    assert (weights.gain > 0) == (dm > 0)


def test_the_line_through_the_pulses_is_that_of_least_squares():
    track = Track(400.0, 30.0, 10.0, 0, 768)
    _, cut, _, line = measured(noise(SPECTRA, 768) + pulse(track._replace(dm=30.4), 60), track)
    times, weights, delays = cut.pulses[:, :12]
    (slope, start), covariance = np.polyfit(delays, times, 1, w=weights**0.5, cov="unscaled")
    assert (line.slope, line.start, line.pulses) == pytest.approx((slope, start, 12))
    assert line.slope_error == pytest.approx(covariance[0, 0] ** 0.5)
    assert line.misfit == pytest.approx(weights @ (times - start - slope * delays) ** 2, abs=0.01)
    assert line.slope == pytest.approx(30.4, abs=3 * line.slope_error)
    assert line.slope_error < 0.1


def staircase(track, pieces, sigmas):
    """Boxes of the track's width, which lie along it."""
    values, size = np.zeros((SPECTRA, 768)), (track.stop - track.first) // pieces
    for first in range(track.first, track.stop, size):
        start = round(track.time + track.dm * DELAYS[first + size // 2] - track.width / 2)
        values[start : start + int(track.width), first : first + size] = sigmas
    return values


@pytest.mark.parametrize(
    ("pieces", "sigmas", "share"),
    [(2, 10, 1), (4, 3, 1), (4, 30, 1), (256, 10, 0), (256, 1, 0)],  # the last two are a flat burst
)
@pytest.mark.parametrize("width", [12.0, 60.0])
def test_upright_edges_make_the_height_of_boxes_and_none_of_a_burst(width, pieces, sigmas, share):
    track = Track(400.0, 20.0, width, 256, 512)
    values = noise(SPECTRA, 768) + staircase(track, pieces, sigmas)
    assert measured(values, track, how=boxes)[2] == pytest.approx(share, abs=0.2)


def test_a_box_that_crosses_a_burst_counts_only_for_the_rows_near_it():
    track = Track(400.0, 20.0, 20.0, 0, 768)
    values = noise(SPECTRA, 768) + pulse(track, 150)
    values += staircase(track._replace(first=192, stop=288), 1, 20)
    _, _, share, free, _ = measured(values, track, how=boxes)
    assert 0.9 < share / (96 / 768) < 2  # a group counts if most of it has the edge
    assert free >= 4


def test_all_pairs_of_a_burst_lean_and_those_within_a_box_do_not():
    track = Track(400.0, 12.0, 20.0, 0, 768)
    values = noise(SPECTRA, 768)
    burst = measured(values + pulse(track, 600), track)[2]
    packets = measured(values + staircase(track, 3, 4), track)[2]
    assert burst.leans > 20
    assert burst.upright == 0
    assert packets.upright > 3 * packets.leans


@pytest.mark.parametrize(("jump", "slope"), [(0, 3.0), (40, 3.0), (40, 0.0)])
def test_a_broken_line_has_the_slope_within_its_pieces(jump, slope):
    places = np.arange(16.0)
    times = slope * places + jump * (places > 9) + noise(1, 16)[0]
    line = njit(lambda pulses: timing.fit_broken_line(pulses, 0, 16))(
        np.array([times, np.ones(16), places])
    )
    columns = np.array([places, np.ones(16), places > 9][: 2 + bool(jump)]).T
    fitted, (misfit,), *_ = np.linalg.lstsq(columns, times)
    assert (line.slope, line.misfit) == pytest.approx((fitted[0], misfit))


@pytest.mark.parametrize("axes", [AXES, turned_over(AXES)], ids=["rising", "falling"])
@pytest.mark.parametrize(
    "track", [Track(300.0, 100.0, 12.0, 0, 768), Track(500.0, 8.0, 20.0, 200, 520)], ids=str
)
def test_the_fit_finds_what_was_put_in(track, axes):
    delays = axes.delays_s(1) / axes.sample_time
    events = run_steps(
        as_bytes(noise(SPECTRA, 768) + pulse(track, 100, delays)), axes
    ).search.events
    time, dm, width, first, stop, verdict, snr = events[0, [0, 1, 2, 3, 4, VERDICT, SNR]]
    middle = (track.first + track.stop) // 2
    assert verdict == Verdict.DISPERSED
    assert time + dm * delays[middle] == pytest.approx(
        track.time + track.dm * delays[middle], abs=1
    )
    assert dm == pytest.approx(track.dm, abs=0.8)
    assert 0.6 < width / track.width < 1.7
    # It stops once another look would add under a quarter. The shield reaches further.
    short = (track.stop - track.first) / 5
    assert (first, stop) == pytest.approx((track.first, track.stop), abs=short)
    assert snr == pytest.approx(100, rel=0.2)
