"""`robust` on data from real telescopes."""

import numpy as np
import pytest
from robust_blocks import ROBUST

from ringrfi.evaluate.search import Dedisperser, burst_snrs, search
from ringrfi.evaluate.sky import filtered, folded_snr
from ringrfi.formats.base.description import Description
from ringrfi.formats.detect import open_spectra
from ringrfi.simulate.signals import Burst, Pulsar

PAPER = ROBUST.changed(preset="paper")


def read(path):
    (file,) = open_spectra(path, Description())
    return file.read(0, file.samples), file.axes


@pytest.mark.parametrize(
    ("file_name", "sample", "dm"), [("28.fil", 1602, 475.284), ("frb121102.fil", 24394, 565.3)]
)
def test_a_real_burst_survives(data, file_name, sample, dm):
    spectra, axes = read(data / file_name)
    burst = Burst(sample * axes.sample_time, dm, 0.01, 0)
    before, after = (
        burst_snrs(Dedisperser(filtered(spectra, axes, each), axes), [burst])[0]
        for each in (None, ROBUST)
    )
    assert before > 10
    assert after > 0.97 * before


@pytest.mark.parametrize("file_name", ["parkes_8bit_1.fil", "parkes_4bit.sf"])
def test_no_blip_is_left_higher_than_paper_leaves_one(data, file_name):
    spectra, axes = read(data / file_name)

    def highest_sum(settings):
        running = np.cumsum(filtered(spectra, axes, settings) - 64.0, axis=0)
        return np.max(running[16:] - running[:-16])

    assert highest_sum(ROBUST) <= highest_sum(PAPER)


def test_real_interference_is_removed_better_than_by_paper(data):
    spectra, axes = read(data / "parkes_8bit_1.fil")

    def remains(settings):
        out = filtered(spectra, axes, settings, 2048)
        slow = (out - 64.0).reshape(-1, 16, 832).sum(axis=(1, 2)).std()
        return len(search(Dedisperser(out, axes), 300)), slow

    assert (np.array(remains(ROBUST)) < 0.6 * np.array(remains(PAPER))).all()


def test_the_tutorial_pulsar_survives(data):
    spectra, axes = read(data / "tutorial.fil")
    before, after = (
        folded_snr(filtered(spectra, axes, each), axes, Pulsar(0.25, 30, 0.01, 0))
        for each in (None, ROBUST)
    )
    assert before > 50
    assert after > 0.9 * before
