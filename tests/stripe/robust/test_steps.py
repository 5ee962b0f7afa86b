"""Each step of `robust` against its plain version, given what the real steps before it left.

Choices must be the very same. Numbers may differ by single precision, or by fixed point.
"""

from dataclasses import replace

import numpy as np
import pytest
import robust_judge
import robust_reference as plain
import robust_subtraction
import robust_tracks
from numpy.testing import assert_allclose, assert_array_equal
from robust_blocks import BUSY, busy_hum, busy_run
from robust_reference import SLAB, STRIP
from robust_usual import ratio

from ringrfi import Reason
from ringrfi.stripe.reach import min_dm_for
from ringrfi.stripe.robust.limits import cut_limits
from ringrfi.stripe.robust.protect.judge import Verdict
from ringrfi.stripe.robust.protect.track import SOURCE, WHOLE_BAND, Track
from ringrfi.stripe.robust.protect.trials import SNR, TRUST, VERDICT

pytestmark = pytest.mark.parametrize("name", BUSY)


def assert_sums_match(state, used, there):
    """The rows and the picture are those of the samples `used`, in the cells that are `there`."""
    sums, counts = plain.picture(state, used)
    _, scatter, noise = plain.rows(state, used)
    # Whole strips are summed in 32nds of a count, each sample with two roundings.
    unit = state.gain.reshape(-1, STRIP).max(axis=1, keepdims=True) / 32
    error = 6 * unit * np.sqrt(STRIP / 6) if state.subband_channels == STRIP else 1e-4
    assert_array_equal(state.counts, counts * there)
    assert (np.abs(state.sums - sums) <= error + 2e-4 * np.abs(sums))[there].all()
    squares = plain.band_sums(state.sigmas**2 * used, STRIP)
    assert (np.abs(state.scatter - scatter) <= error * np.sqrt(squares / 8) + 4e-4 * squares).all()
    assert_allclose(state.noise, noise, rtol=2e-3)


def test_scale(name):
    state = busy_run(name).after["scale"]
    # Whole numbers can put a column's variance exactly on the limit, where rounding decides.
    (level, sigma), (other, _) = (
        plain.scale(state.data, state.missing, 2.6 + nudge) for nudge in (-1e-5, 1e-5)
    )
    sure = level == other
    assert sure.mean() > 0.85
    assert_allclose(state.level[sure], level[sure], atol=1e-4)
    assert_allclose(state.gain[sure], ratio(1, sigma)[sure], rtol=1e-5)
    assert_array_equal(state.reasons & Reason.CONSTANT > 0, sigma == 0)
    assert_array_equal(state.replaced, state.missing | (state.reasons > 0)[:, None])
    assert np.flatnonzero(state.missing[:300]).tolist() == [19, 20, 21, 22, 249, 250, 251]
    assert (state.reasons == Reason.CONSTANT).sum() == 1
    assert_sums_match(state, state.used, np.ones(state.sums.shape, bool))


def test_slants(name):
    run = busy_run(name)
    leads, delays = run.search.leads, run.axes.delays_s(1) / run.axes.sample_time
    found = set()
    for time, dm, width, first, stop, *_ in leads[leads[:, SOURCE] != WHOLE_BAND]:
        band = 2 ** np.ceil(np.log2((stop - first) / 4))
        border = int(first + (2 * band if first else stop - 2 * band))
        if width % 2 == 0 and 0 < border < len(delays) and border % band == 0:  # not a dot's
            middle = round(time + dm * (delays[border] + delays[border - 1]) / 2)
            step = dm * band * abs(delays[border] - delays[border - 1]) / 2
            found.add((round(step, 6), band, border, middle))
    least_dm = min_dm_for(run.axes, run.settings)
    peaks = list(robust_tracks.slants(run.after["scale"], run.axes, least_dm, run.out.shape[1]))
    # Rounding decides those on a limit. One amid stronger upward slants may have been dropped.
    sure = {place for place, excess, is_rare in peaks if excess > 0.02 and is_rare}
    assert len(sure) > 50
    assert len(sure - found) < 0.05 * len(sure)
    assert len(found - {place for place, *_ in peaks}) < 0.05 * len(found)


def test_shield(name):
    run = busy_run(name)
    before, state = run.after["scale"], run.after["protect"]
    delays = run.axes.delays_s(1) / run.axes.sample_time
    marks = np.ones(state.trust.shape)
    for event in run.search.events[run.search.events[:, VERDICT] == Verdict.DISPERSED]:
        robust_judge.mark(
            Track(*event[:3], *event[3:5].astype(int)),
            event[[SNR, TRUST]],
            delays,
            run.search._calm,
            marks,
        )
    trust = robust_judge.settle(before, robust_tracks.subband_weights(before), marks)
    assert_allclose(state.trust, trust, rtol=1e-5)
    assert_array_equal(state.protected, (trust == 0).repeat(state.subband_channels, axis=0))
    assert np.mean(trust == 0) > 0.01


@pytest.mark.parametrize("changes", [{}, {"clip_blips": False, "kappa": 3}], ids=str)
def test_cut(name, changes):
    run = busy_run(name, **changes)
    before, state = run.after["protect"], run.after["cut"]
    limits = cut_limits(run.settings, run.axes.channels)

    columns, often, wanders = plain.cut_columns(before, limits)
    new = often * Reason.KURTOSIS | wanders * Reason.AUTOCORRELATION
    assert_array_equal(state.reasons, np.where(before.reasons, before.reasons, new))
    replaced = before.replaced | (columns.repeat(SLAB, axis=1) & ~before.protected)
    replaced |= (new > 0)[:, None]

    used = ~(replaced | before.protected)
    rows = plain.cut_rows(plain.band_sums(used, STRIP), state.scatter, state.noise, limits)
    there = ~rows.repeat(STRIP // state.subband_channels, axis=0)
    flashes = plain.cut_flashes(state, there & (plain.picture(state, used)[1] > 0), limits.flash)
    cut = rows.repeat(STRIP, axis=0) | flashes
    assert_array_equal(state.replaced, replaced | (cut & ~before.protected))
    assert_sums_match(state, used, there & ~flashes)
    assert columns[new == 0].any() == run.settings.clip_blips
    assert min(often.sum(), wanders.sum(), rows.sum()) > 0
    assert flashes.any() or name != "270 channels"  # in the others, the flicker raises the limit


def test_notch(name):
    """Its kernels have their own tests."""
    run = busy_run(name)
    before, state = run.after["cut"], run.after["notch"]
    assert_allclose(state.sums, before.sums - state.periodic * before.counts, rtol=1e-5, atol=1e-3)
    hum = busy_hum(run.axes, state.sums.shape[1])[:, 0]
    hum -= hum.mean()
    taken = (
        (state.periodic * before.counts).sum(axis=0) @ hum / (before.counts.sum(axis=0) @ hum**2)
    )
    assert taken == pytest.approx(1, abs=0.3) or name != "270 channels"  # else a flicker hides it
    assert state.periodic.std() > 0.05 or name == "1024 channels, rising"  # and a burst the rest


@pytest.mark.parametrize(
    "changes", [{}, {"impulses": False, "omega": 0.05}, {"broadband": False}], ids=str
)
def test_whiten(name, changes):
    run = busy_run(name, **changes)
    state = run.after["whiten"]
    before = replace(run.after["notch"], rises=state.rises)
    limit = cut_limits(run.settings, run.axes.channels).subband_wander
    removed, pattern, dropped = robust_subtraction.whiten(before, run.axes, run.settings, limit)
    spared = robust_judge.spare(removed + before.periodic, state.trust)
    assert_allclose(state.removed, spared, atol=2e-4)
    assert np.abs(spared - removed - before.periodic).max() > 0.1

    lost = dropped.repeat(state.subband_channels)
    new = lost * Reason.AUTOCORRELATION
    assert_array_equal(state.reasons, np.where(before.reasons, before.reasons, new))
    assert_array_equal(state.replaced, before.replaced | lost[:, None])
    assert (removed - pattern).std() > 0.05
    # The notch may take the sub-bands' wander, which is periodic.
    assert pattern.std() > 0.05 if run.settings.broadband else dropped.any()
    assert np.count_nonzero(state.rises) > len(state.rises) / 4


@pytest.mark.parametrize("changes", [{}, {"output_mean": 100.3, "output_sigma": 11}], ids=str)
def test_write(name, changes):
    run = busy_run(name, **changes)
    state, settings = run.after["write"], run.settings
    scales = plain.output_scales(state, run.axes.channels, settings)
    gain, mean = np.minimum(state.gain, plain.MOST_GAIN) * scales, settings.output_mean
    shifts, sure = plain.level_shifts(state.level, gain, state.reasons == 0, mean)
    block = tuple(map(slice, run.out.shape))
    error = run.out - plain.write(state, scales, shifts, mean)[block]
    filled = state.replaced[block]

    # Beside a loud source, the channels that were shifted get up to half a count more at random.
    most = 0.6 + 0.55 * (shifts != 0) * (run.steps._periodic.fringes.counts[0] > 0) + ~sure
    assert sure.mean() > 0.8
    assert (np.abs(error) < most[block[0], None])[~filled].all()
    assert abs(error[~filled].mean()) < 0.02
    if settings.fills_with_noise:
        assert error[filled].std() == pytest.approx(settings.output_sigma, rel=0.03)
        assert abs(error[filled].mean()) < 0.03 * settings.output_sigma
    else:
        assert (run.out[filled] == round(settings.output_mean)).all()
