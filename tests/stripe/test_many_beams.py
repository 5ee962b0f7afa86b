import numpy as np
import pytest

from ringrfi import Reason, Stripe, StripeReport
from ringrfi.evaluate import scenes
from ringrfi.simulate.signals import Burst
from ringrfi.simulate.sky import Sky
from ringrfi.stripe.many_beams import CommonVote, Persistence


def report(*channels, reason=Reason.KURTOSIS):
    reasons = np.zeros(128, np.uint8)
    reasons[list(channels)] = reason
    return StripeReport(reasons, np.zeros(10, bool))


def test_a_wide_stretch_needs_two_blocks_of_votes_and_a_line_one():
    vote, wide = CommonVote(), range(60, 90)
    beams = [
        report(3, 9, *wide),
        report(3, *wide),
        report(5),
        report(*range(128), reason=Reason.CONSTANT),
    ]
    assert np.flatnonzero(vote.channels(beams)).tolist() == [3]
    assert np.flatnonzero(vote.channels(beams)).tolist() == [3, *wide]


def test_persistence_forgets():
    history = Persistence(4, 0.5)
    seen = [
        np.flatnonzero(history.add([report(*each)])).tolist()
        for each in ([1], [1, 2], [], [], [], [2])
    ]
    assert seen == [[], [1], [1], [1], [], []]


@pytest.mark.parametrize("preset", ["paper", "robust"])
def test_a_burst_that_is_bright_in_most_beams_survives_the_vote(preset):
    axes = scenes.band_axes(3)
    stripe, vote, out = Stripe(preset=preset), CommonVote(), np.empty((800, 4096), np.uint8)
    skies = [
        Sky(axes, 800, 1, (Burst(0.9, 100, 4e-3, snr, (470, 484.6)),)).twin()
        for snr in (600, 400, 300, 30)
    ]
    for index in range(2):
        reports = [stripe.clean(sky.block(index, beam), out) for beam, sky in enumerate(skies)]
        assert vote.channels(reports).sum() < 10
    assert (reports[0].channel_mask.sum() > 100) == (preset == "paper")
