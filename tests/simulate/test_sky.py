from dataclasses import replace

import numpy as np
import pytest

from ringrfi.evaluate import scenes
from ringrfi.evaluate.search import Dedisperser, burst_snrs
from ringrfi.simulate import interference
from ringrfi.simulate.array import ANTENNAS, Telescope
from ringrfi.simulate.signals import Burst
from ringrfi.simulate.sky import Sky

AXES = scenes.band_axes(3, 256)


@pytest.mark.parametrize("burst", [Burst(0.9, 30, 4e-3, 50), Burst(0.3, 100, 1e-3, 8, (400, 420))])
def test_a_simulated_burst_has_the_snr_that_was_asked_for(burst):
    sky, field = Sky(AXES, 800, 1, (burst,)), np.zeros((4, 800, 256), np.float32)
    for index, block in enumerate(field):
        sky.add_signals(block, index)
    assert np.linalg.norm(field) == pytest.approx(burst.snr, rel=0.03)


@pytest.mark.parametrize("kind", interference.NARROWBAND + interference.IMPULSIVE)
def test_a_twin_differs_only_where_there_is_interference(kind):
    sky = Sky(scenes.band_axes(3, 1024), 800, 3, kinds=(kind,), faults=False)
    fields = [sky.field(index).power for index in range(4)]
    differs = scenes.observe(sky, 4) != scenes.observe(sky.twin(), 4)
    assert differs.any()
    assert not differs[np.concatenate(fields) == 0].any()
    assert (sky.block(2) != replace(sky, seed=4).block(2)).mean() > 0.5


def test_the_pc_beam_has_no_autocorrelations_and_more_snr():
    burst = Burst(0.2, 10, 4e-3, 30)
    telescope = Telescope(Sky(scenes.band_axes(3, 64), 800, 1, (burst,), kinds=()))
    beams = telescope.beams(telescope.voltages(0)[1])
    assert abs(beams["PC"][500:].mean()) < 0.01 * beams["IA"].mean()
    snr = {
        name: burst_snrs(Dedisperser(each, telescope.sky.axes), [burst])[0]
        for name, each in beams.items()
    }
    assert snr["IA"] == pytest.approx(28, rel=0.2)
    assert snr["PC"] / snr["IA"] == pytest.approx(np.sqrt(ANTENNAS - 1), rel=0.2)
