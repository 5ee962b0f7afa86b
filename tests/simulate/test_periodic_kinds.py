"""Periodic interference, lasting changes of gain, and trains of pulses."""

from dataclasses import replace

import numpy as np
import pytest

from ringrfi.evaluate.scenes import band_axes, quiet_sky
from ringrfi.simulate import drifts, periodic
from ringrfi.simulate.field import Stretch
from ringrfi.simulate.trains import Train

KINDS = (*periodic.DEVELOPED_ON, *periodic.HELD_BACK, drifts.swell, drifts.lasting_steps)


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.__name__)
def test_a_kind_does_not_depend_on_where_blocks_end(kind):
    sky = replace(quiet_sky(3, 5, 64), kinds=(kind,), samples=4000)
    whole = replace(sky, samples=8000).counts(7)[0]
    halves = np.concatenate([sky.counts(index)[0] for index in (14, 15)])
    np.testing.assert_allclose(halves, whole, rtol=1e-5)
    assert np.abs(whole - sky.twin().counts(0)[0][0]).max() > 0.01


def test_a_rate_wanders_by_the_share_asked_for():
    stretch = Stretch(replace(band_axes(3, 64), sample_time=0.5), 1, 0, 40_000)
    rates_hz = np.diff(periodic.turns(stretch, stretch.generator("any"), 50, 0.01)) / 0.5
    assert rates_hz.mean() == pytest.approx(50, rel=1e-3)
    assert rates_hz.std() == pytest.approx(0.5, rel=0.1)


def test_pulses_shorter_than_a_sample_keep_their_power():
    on = periodic.pulses(np.arange(1001) * 0.37, 0.05)
    assert on.mean() == pytest.approx(0.05, rel=1e-3)
    assert on.max() == pytest.approx(0.05 / 0.37)


def test_a_train_has_its_snr_and_follows_its_dm():
    axes = band_axes(3, 64)
    block = Train(2.0, 10, 0.02, 25).block(Stretch(axes, 1, 0, round(2 / axes.sample_time)))
    assert np.linalg.norm(block) == pytest.approx(25, rel=0.01)
    peaks_s = block.argmax(axis=0) * axes.sample_time
    np.testing.assert_allclose(peaks_s, 1 + axes.delays_s(10), atol=axes.sample_time)


def test_scintles_come_and_go():
    train, axes = Train(0.1, 10, 0.01, 5), band_axes(3, 64)
    early, late = (
        replace(train, scintles=6).block(stretch).sum(axis=0) / train.block(stretch).sum(axis=0)
        for stretch in (Stretch(axes, 1, first, 800) for first in (0, 80_000))
    )
    assert early.max() > 5 * early.min()
    assert np.abs(early - late).max() > 0.5
