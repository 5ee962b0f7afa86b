import json
import shutil

import numpy as np
import pytest
import yaml
from harness import refusal, succeeds
from samples import sigproc

from ringrfi.config import Config
from ringrfi.evaluate import scenes
from ringrfi.evaluate.chain import run_chain
from ringrfi.evaluate.fold import Folder
from ringrfi.evaluate.search import Dedisperser, burst_snrs, search
from ringrfi.evaluate.sky import folded_snr, run_sky
from ringrfi.evaluate.tune import KAPPAS, OMEGAS_S
from ringrfi.simulate import interference
from ringrfi.simulate.signals import Burst, Pulsar
from ringrfi.simulate.sky import Sky
from ringrfi.stripe.settings import StripeSettings
from ringrfi.volt.settings import VoltSettings

AXES = scenes.band_axes(3, 256)
FILTERS = {name: StripeSettings(preset=name, seed=1) for name in ("paper", "robust")}


def unit_noise(samples):
    return np.random.default_rng(0).standard_normal((samples, 256), "f4")


def test_a_top_hat_has_its_analytic_snr_and_makes_one_trigger():
    spectra, dm = unit_noise(12000), 20.0
    arrival = 5000 + np.rint(
        4148.808 * dm * (AXES.frequencies_mhz**-2 - 500**-2) / AXES.sample_time
    )
    for offset in range(8):
        spectra[arrival.astype(int) + offset, np.arange(256)] += 1
    data = Dedisperser(spectra, AXES)
    (snr,) = burst_snrs(data, [Burst(5004 * AXES.sample_time, dm, 0.01, 0)])
    assert snr == pytest.approx(np.sqrt(8 * 256), rel=0.06)
    best = max(search(data, 100), key=lambda trigger: trigger.snr)
    assert (best.time_s, best.dm) == pytest.approx((5004 * AXES.sample_time, dm), rel=0.04)
    assert search(Dedisperser(unit_noise(12000), AXES), 100) == []


def test_a_folded_top_hat_has_its_analytic_snr():
    spectra = unit_noise(25600)
    phases = (np.arange(25600)[:, None] - np.rint(AXES.delays_s(30) / AXES.sample_time)) % 256
    spectra += 0.1 * (phases < 8)
    wanted = 0.1 * np.sqrt(256 * 100 * 8 * (1 - 8 / 256))
    pulsar = Pulsar(256 * AXES.sample_time, 30, 0, 0)
    assert folded_snr(spectra, AXES, pulsar) == pytest.approx(wanted, rel=0.12)
    assert folded_snr(unit_noise(25600), AXES, pulsar) < 4.5


@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
def test_the_fold_matches_numpy(dtype):
    block = (50 + 9 * unit_noise(300)).astype(dtype)
    folder = Folder(AXES, 0.0517, 12.0)
    bins = ((np.arange(700, 1000) * (AXES.sample_time / 0.0517)) * folder.bins).astype(int)
    shifts = np.rint(AXES.delays_s(12) / 0.0517 * folder.bins).astype(int)
    where = ((bins[:, None] - shifts) % folder.bins).ravel()
    sums = np.bincount(where, (block - block.mean(axis=0, dtype=float)).ravel())
    np.testing.assert_allclose(folder.fold(block, 700), [sums, np.bincount(where)], atol=0.05)


def test_each_filter_of_the_chain_helps():
    rows = {
        row["filter"]: row
        for row in run_chain(3, 3, 5, VoltSettings(seed=1), FILTERS)
        if row["beam"] == "IA"
    }
    assert (
        rows["no filter"]["median_snr"]
        < rows["VOLT"]["median_snr"]
        < rows["no interference"]["median_snr"]
    )
    assert rows["no interference"]["false_triggers_per_10min"] == 0
    assert (
        rows["VOLT + paper"]["false_triggers_per_10min"]
        < rows["no filter"]["false_triggers_per_10min"] / 2
    )


def test_snr_and_false_triggers_stay_where_they_are():
    paper, robust = run_sky(3, 8, 5, FILTERS)
    assert paper["faint_kept"] > 0.8
    assert paper["false_triggers"] > 20
    assert robust["faint_kept"] > 0.9
    assert robust["bright_quiet_worst_kept"] > 0.9
    assert robust["bright_worst_kept"] > 0.85
    assert robust["false_triggers"] <= 1


def test_evaluate_prints_tables_and_draws(tmp_path):
    options = ["--only", "sky", "--only", "beams", "--only", "response", "--band", 5, "--blocks", 8]
    result = succeeds(
        "evaluate", *options, "--channels", 256, "--preset", "paper", "--plots", tmp_path
    )
    assert result.stdout.count("(simulated)") == 3
    assert {path.stem for path in tmp_path.glob("*.png")} == {"sky", "beams", "response"}


@pytest.mark.parametrize("kind", [(), ("--kind", "lightning", "--beam", "PC")])
def test_another_tools_copy_is_scored_as_ours_is(tmp_path, kind):
    ours, theirs = tmp_path / "sky", tmp_path / "tool"
    succeeds("evaluate", "export", ours, "--blocks", 8, "--channels", 256, "--band", 4, *kind)
    theirs.mkdir()
    for path in ours.glob("*.fil"):
        succeeds("clean", path, "-o", theirs / path.name, "--seed", 1)
    _, paper, tool = json.loads(
        succeeds("evaluate", "score", ours, theirs, "--preset", "paper", "--json").stdout
    )
    assert tool == paper | {"filter": str(theirs)}
    shutil.copy(sigproc(tmp_path / "other.fil", range(64)), theirs / "faint.fil")
    assert "faint.fil should keep" in refusal("evaluate", "score", ours, theirs)


def test_bursts_are_injected_into_a_users_file(tmp_path):
    spectra = (100 + 8 * unit_noise(4000)).astype(np.uint8)
    source = sigproc(tmp_path / "in.fil", spectra.tobytes(), nchans=256)
    rows = json.loads(succeeds("evaluate", "inject", source, "--dm", 200, "--json").stdout)
    assert [(row["recovered"], row["triggers_without_bursts"]) for row in rows] == [(8, 0)] * 3
    assert [row["median_snr"] for row in rows] == pytest.approx([19] * 3, rel=0.1)
    assert "needs" in refusal("evaluate", "inject", source, "--dm", 9000)


def test_tune_finds_that_flagging_helps_and_gives_yaml(tmp_path):
    assert (len(KAPPAS), KAPPAS[0], KAPPAS[-1], OMEGAS_S[0], OMEGAS_S[-1]) == (25, 0, 30, 0.1, 0.9)
    sky = Sky(AXES, 800, 1, pulsar=Pulsar(0.2531, 30, 6e-3, 12), kinds=interference.NARROWBAND)
    band = {"nchans": 256, "tsamp": AXES.sample_time, "fch1": 500.0, "foff": AXES.channel_mhz}
    source = sigproc(tmp_path / "in.fil", scenes.observe(sky, 4)[:-9].tobytes(), **band)
    options = ["--period", 0.2531, "--dm", 30]
    found = json.loads(succeeds("tune", source, *options, "--json").stdout)
    assert 1 <= found["kappa"] < 30
    assert found["files"][0]["best_snr"] > 1.1 * found["files"][0]["unfiltered_snr"]
    printed = succeeds("tune", source, *options, "--plot", tmp_path / "map.png").stdout
    assert (
        Config.parse(yaml.safe_load(printed[printed.index("#") :])).stripe.filter.kappa
        == found["kappa"]
    )
    assert "too short to fold" in refusal("tune", source, "--period", 0.002, "--dm", 1)
