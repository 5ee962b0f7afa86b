"""The evaluation of each kind of interference, each shape of burst, pulsars and hum."""

import json
from dataclasses import replace

import numpy as np
import pytest
from harness import invoke, succeeds

from ringrfi.evaluate import kinds, scenes, shapes


def rows_of(name, *options):
    found = succeeds("evaluate", "--only", name, "--blocks", 8, "--json", *options).stdout
    return json.loads(found)[name]


@pytest.mark.parametrize("name", kinds.ALONE)
def test_a_kind_is_the_same_however_time_is_cut_into_blocks(name):
    sky = replace(scenes.quiet_sky(3, 7, 128), kinds=kinds.ALONE[name])
    short, long = (
        np.concatenate([replace(sky, samples=samples).counts(index)[0] for index in range(count)])
        for samples, count in ((800, 6), (1600, 3))
    )
    quiet = sky.twin().counts(0)[0][0]
    assert not np.allclose(short, quiet)
    if name != "arcing":  # its flicker is drawn block by block
        np.testing.assert_allclose(short, long, rtol=1e-3)


def test_added_power_brings_its_own_noise_and_a_pc_beam_sees_it_with_either_sign():
    skies = [kinds.kind_scenes(3, 2, 7, 256, "crowded", beam)["empty"] for beam in kinds.BEAMS]
    (ia, ia_noise), (pc, pc_noise) = (sky.counts(0) for sky in skies)
    level, noise = skies[0].twin().counts(0)
    assert (ia >= level).all()
    assert pc.min() < -noise.max() < noise.max() < pc.max()
    np.testing.assert_allclose([ia_noise, pc_noise], [noise * ia / level] * 2, rtol=1e-5)
    assert [sky.block(0).dtype for sky in skies] == [np.uint8, np.int8]


def test_kinds_are_reported_apart_and_then_mixed(tmp_path):
    options = ["--kind", "blobs", "--kind", "town", "--channels", 256, "--plots", tmp_path]
    rows = rows_of("kinds", *options)
    cases = list(dict.fromkeys((row["kind"], row["beam"]) for row in rows))
    assert cases == [(kind, beam) for kind in ("blobs", "town") for beam in ("IA", "PC")]
    assert {row["kind"] for row in rows if row["bright_worst_kept"] is not None} == {"town"}
    triggers = {
        name: sum(row["false_triggers"] for row in rows if row["filter"] == name)
        for name in ("no filter", "paper", "robust")
    }
    assert triggers["no filter"] > triggers["paper"] > 10 * triggers["robust"]
    assert (tmp_path / "kinds.png").stat().st_size > 10_000


def test_hum_and_pulsars_have_their_tables(tmp_path):
    unfiltered, _, robust = rows_of("hum", "--channels", 1024, "--band", 4, "--plots", tmp_path)
    assert unfiltered["strongest_line"] > 10 * unfiltered["the_same_without_hum"]
    assert robust["strongest_line"] < 2 * robust["the_same_without_hum"]
    rows = rows_of("pulsars", "--channels", 256, "--preset", "robust", "--plots", tmp_path)
    assert [row["pulsar"] for row in rows] == list(shapes.PULSARS)
    assert min(row["pulses_kept"] for row in rows) > 0.9


def test_every_shape_is_measured_against_its_twin(monkeypatch, tmp_path):
    monkeypatch.setattr(shapes, "SNRS", (30, 2000))
    options = ["--band", 5, "--channels", 256, "--preset", "robust", "--plots", tmp_path]
    rows = rows_of("shapes", *options)
    assert len(rows) == 2 * len(shapes.shapes_in(5, scenes.band_axes(5)))
    assert np.mean([row["kept"] for row in rows]) == pytest.approx(1, abs=0.07)


@pytest.mark.parametrize(
    ("words", "named"),
    [
        ("--kind rain", "rain_static"),
        ("--band L --only chain", "goes only with kinds"),
        ("export folder --beam PC", "goes only with --kind"),
        ("--kind blobs export folder", "after 'export'"),
    ],
)
def test_options_that_make_no_sense_are_refused(words, named, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    result = invoke("evaluate", *words.split())
    assert (result.exit_code, named in result.stderr) == (2, True)
    assert list(tmp_path.iterdir()) == []
