"""The least DM and the block length that follow from a band, and what is said of their limits."""

import json

import numpy as np
import pytest
from harness import CORES, succeeds
from robust_blocks import ROBUST

import ringrfi
from ringrfi.base.band import Axes
from ringrfi.config.block_length import default_block_samples
from ringrfi.evaluate import scenes
from ringrfi.evaluate.kept import Scene, kept
from ringrfi.formats.sigproc import filterbank
from ringrfi.formats.sigproc.header import pack_header
from ringrfi.simulate.population import Telescope, bell
from ringrfi.simulate.shapes import Shape, disperse
from ringrfi.stripe.reach import min_dm_for, reach_warnings

TWO_MHZ = Axes(64, 1e-3, 1400, -2 / 64)
MILLIMETRE = Axes(64, 1e-4, 87_000, -32)


def share_kept(axes, samples, width_s, dm, snr, settings=ROBUST):
    shape = Shape(bell(np.arange(-12, 13)[:, None], 5) * np.ones(2), width_s / 5, dm)
    scene = Scene(Telescope(axes, samples), 1, samples + samples // 5)
    return kept(scene, [disperse(shape, axes, snr)], settings)[0][0]


@pytest.mark.parametrize("axes", [scenes.band_axes(3), Axes(768, 4e-3, 85, -40 / 768)])
def test_unset_it_is_the_dm_that_sweeps_for_five_samples(axes):
    assert axes.sweep_s(min_dm_for(axes, ROBUST)) == pytest.approx(5 * axes.sample_time)
    assert min_dm_for(axes, ROBUST.changed(min_dm=40)) == 40
    assert min_dm_for(TWO_MHZ, ROBUST) == 25
    assert reach_warnings(axes, ROBUST, 800) == []


def test_a_low_dm_at_a_low_frequency_is_kept_unless_min_dm_says_otherwise():
    case = (Axes(256, 8e-3, 85, -40 / 256), 256, 0.03, 4.8, 300)
    assert share_kept(*case) > 0.95
    assert share_kept(*case, ROBUST.changed(min_dm=25)) < 0.5


@pytest.mark.parametrize(("axes", "begins"), [(TWO_MHZ, "838"), (MILLIMETRE, "19,")])
def test_a_band_that_cannot_tell_says_from_where_it_can_and_what_spares_a_source(axes, begins):
    (warning,) = reach_warnings(axes, ROBUST, 4096)
    assert f"protects only from DM {begins}" in warning
    assert "broadband: false" in warning
    spared = ROBUST.changed(broadband=False)
    assert reach_warnings(axes, spared, 4096) == []
    case = (axes, 4096, 8 * axes.sample_time, 50, 30)
    assert share_kept(*case) < 0.5 < 0.9 < share_kept(*case, spared)
    assert reach_warnings(axes, ROBUST.changed(preset="paper"), 16) == []


def test_a_burst_is_kept_from_where_the_warning_says():
    assert share_kept(TWO_MHZ, 1024, 3e-3, 838, 60) > 0.9


@pytest.mark.parametrize(
    ("channels", "sample_time", "paper", "robust"),
    [(32768, 64e-6, 2048, 4096), (256, 1e-6, 16384, 65536), (4096, 1.31072e-3, 800, 800)],
)
def test_robust_has_longer_blocks_where_a_wide_burst_needs_them(
    channels, sample_time, paper, robust
):
    axes = Axes(channels, sample_time, 1400, -300 / channels)
    assert (default_block_samples(axes), default_block_samples(axes, "robust")) == (paper, robust)


def test_clean_warns_of_both_limits_and_the_mask_has_the_dm_in_force(tmp_path):
    source, mask = tmp_path / "in.fil", tmp_path / "mask"
    spectra = np.random.default_rng(0).integers(90, 110, (300, 64), np.uint8)
    source.write_bytes(pack_header(filterbank.new_header(TWO_MHZ, 0, "")) + spectra.tobytes())
    options = ("-o", tmp_path / "out.fil", "--mask", mask, "--block-samples", "100")
    said = succeeds("clean", source, *options, "--preset", "robust").stderr
    assert "only from DM 838" in said
    assert "bursts wider than 12 ms" in said
    assert ringrfi.MaskFile(mask).header["settings"]["min_dm"] == 25


def test_the_daemon_logs_a_limit_once(node):
    node.configure(cores=CORES[:1], filter={"preset": "robust"}).start()
    node.feed(node.writer(), [0, 1])
    node.wait_status(blocks_out=2)
    lines = [
        json.loads(line)
        for line in node.log_path.read_text().splitlines()
        if "out of reach" in line
    ]
    assert [line["daemon"] for line in lines if "wider than" in line["why"]] == ["stripe"]
