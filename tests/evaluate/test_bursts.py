"""The population of bursts, the measure of what is kept, and real shapes laid on noise."""

import json

import numpy as np
import pytest
from harness import invoke
from hypothesis import given, settings
from hypothesis import strategies as st

from ringrfi.base.band import Axes
from ringrfi.evaluate import scenes
from ringrfi.evaluate.bursts import draw_case, telescope_for
from ringrfi.evaluate.kept import Scene, evidence, kept
from ringrfi.evaluate.search import Dedisperser
from ringrfi.simulate import invented
from ringrfi.simulate.population import bell, catalogued
from ringrfi.simulate.shapes import Shape, disperse, read_shapes
from ringrfi.stripe.settings import StripeSettings

AXES = scenes.band_axes(4, 256)
PULSE = Shape(bell(np.arange(-20, 21)[:, None], 10) * np.ones(8), 4e-4, 100)
ONLY_SCALED = StripeSettings(skewness_kurtosis=False, baseline=False, seed=1)


def laid(signal):
    picture = np.zeros((signal.samples, len(signal.lags)))
    where, own = signal.cells(0, signal.samples)
    picture[where] = signal.power[own]
    return picture


@pytest.mark.parametrize("rising", [False, True])
def test_a_shape_lies_on_its_track_with_the_snr_asked_for(rising):
    axes = AXES if rising else Axes(256, AXES.sample_time, AXES.last_mhz, -AXES.channel_mhz)
    picture = np.pad(laid(disperse(PULSE, axes, 40)), ((0, 50), (0, 0)))
    snrs = [np.linalg.norm(Dedisperser(picture, axes).series(dm)) / 16 for dm in (100, 90)]
    assert snrs[0] == pytest.approx(40, rel=0.03)
    assert snrs[1] < 20


def test_a_shape_keeps_its_place_in_the_band_and_coherent_channels_do_not_smear():
    top = Shape(PULSE.power * (np.arange(8) < 2), 1e-5, 1000)
    signal = disperse(top, AXES, 40)
    assert AXES.frequencies_mhz[signal.lit].min() > 690
    assert np.sum(disperse(top, AXES, 40, coherent=True).power[:, -1] > 0) <= 2
    assert np.sum(signal.power[:, -1] > 0) > 10


def test_evidence_is_what_the_best_undispersed_event_misses():
    signal = disperse(Shape(PULSE.power, 2e-3, 3), AXES, 40)
    singular = np.linalg.svd(laid(signal), compute_uv=False)
    assert evidence(signal) == pytest.approx(np.sum(singular[1:] ** 2), rel=0.01)
    assert evidence(disperse(Shape(PULSE.power, 2e-3, 0.1), AXES, 1e4)) == 0


@pytest.mark.parametrize(("zap_mhz", "share"), [((), 1), (((550, 650),), 0.5)])
def test_kept_is_the_share_that_is_left(zap_mhz, share):
    scene, signal = Scene(telescope_for(4, 256), 1, 1400), disperse(PULSE, AXES, 30)
    shares, left = kept(scene, [signal, signal.times(2)], ONLY_SCALED.changed(zap_mhz=zap_mhz))
    assert shares == pytest.approx(share, abs=0.04)
    assert left[1] == pytest.approx(2 * left[0], rel=0.05)


@settings(max_examples=12)
@given(
    st.integers(0, 999), st.sampled_from([catalogued, *invented.DEVELOPED_ON, *invented.HELD_BACK])
)
def test_every_drawn_burst_is_finite_and_plainly_dispersed(number, draw):
    _, signal = draw_case(draw, 5, 128, 1, False, number)
    assert np.isfinite(signal.power).all()
    assert signal.power.min() > -1e-6 * signal.power.max()
    assert evidence(signal) > 50


def test_the_tables_count_what_each_filter_loses():
    options = ("--only", "bursts", "--only", "invented", "--band", "5", "--channels", "128")
    found = json.loads(invoke("evaluate", *options, "--bursts", "40", "--json").stdout)
    paper, robust = (row for row in found["bursts"] if row["interference"] == "none")
    assert (paper["filter"], paper["bursts"]) == ("paper", 8)
    assert paper["under_half"] > robust["under_half"] == 0
    assert robust["mean_kept"] > 0.97
    assert {"zebra", "echo"} < {row["signal"] for row in found["invented"]}


def test_lay_scores_a_burst_and_a_capture(tmp_path):
    np.savez(tmp_path / "a", power=PULSE.power, mhz=np.arange(8), sample_time=4e-4, dm=300)
    np.savez(tmp_path / "b", packet=np.ones((9, 20)), sample_time=1e-3)
    options = ("--band", "5", "--channels", "64", "--preset", "robust", "--json")
    found = json.loads(invoke("evaluate", "lay", *sorted(tmp_path.iterdir()), *options).stdout)
    assert found["bursts"][0]["kept_at_200"] > 0.9
    unfiltered, robust = (row["triggers_at_10_sigma"] for row in found["interference"])
    assert unfiltered > 10 * (robust + 1)


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        (None, "not a NumPy"),
        ({"dm": 5}, "should hold [time, channel]"),
        ({"power": np.full((3, 3), np.nan)}, "no NaN"),
        ({"power": np.ones((3, 3)), "dm": 5}, "needs power [time, channel], mhz"),
        ({"power": np.zeros((3, 2)), "dm": 5, "mhz": [1, 2], "sample_time": 1}, "some power"),
    ],
)
def test_a_bad_file_of_shapes_is_refused_with_the_cause(tmp_path, arrays, cause):
    path = tmp_path / "shape.npz"
    path.write_text("a burst") if arrays is None else np.savez(path, **arrays)
    result = invoke("evaluate", "lay", path)
    assert result.exit_code == 1
    assert cause in result.stderr


def test_a_real_shape_is_kept_wherever_a_block_ends(data):
    shape = data / "shapes" / "burst_chime_R3_23.npz"
    assert read_shapes(shape).dm == pytest.approx(348.82)
    options = ("--band", "5", "--channels", "1024", "--preset", "robust", "--json")
    (row,) = json.loads(invoke("evaluate", "lay", shape, *options).stdout)["bursts"]
    assert min(value for key, value in row.items() if key.startswith("kept")) > 0.9
