"""What each release promised and stored still works. released/make.py wrote the files."""

import json
import shutil
import socket
import urllib.request
from pathlib import Path

import numpy as np
import pytest
import surface
import yaml
from harness import BAND, CORES, eventually, invoke

import ringrfi
from ringrfi.base.band import Axes
from ringrfi.config import load_config
from ringrfi.formats.masks.shared import read_shared_mask, write_shared_mask
from ringrfi.stripe.reach import min_dm_for

FIRST, SECOND = (Path(__file__).with_name("released") / each for each in ("5804ac3", "54ab7fe"))
ANSWERS = {each: json.loads((each / "answers.json").read_text()) for each in (FIRST, SECOND)}
FIELDS = ANSWERS[FIRST]["fields"] | ANSWERS[SECOND]["fields"]
each_release = pytest.mark.parametrize("release", ANSWERS, ids=lambda folder: folder.name)

# Unset, it now follows the band. A value that is given means what it did.
CHANGED_DEFAULTS = {"stripe.filter.min_dm = 25.0"}

# As the releases' docs/api.md list them. The tests of `demo` and `status --nodes` hold theirs.
STATUS = """state healthy problems warnings pid worker_pids blocks_in blocks_out blocks_lost speedup
speedup_median speedup_worst lag_blocks flagged_fraction last_block_age_s workers_replaced reloads
ring_restarts observation streams"""
STREAMS = {"stripe": "flagged_fraction", "volt": "flagged_fraction sigma dead saturated"}
RING = """name size_bytes beams samples channels sample_type blocks group committed writer_pid
observation"""
METRICS = """healthy state blocks_in_total blocks_out_total blocks_lost_total workers_replaced_total
lag_blocks flagged_ratio last_block_age_seconds speedup_bucket speedup_count stream_flagged_ratio
ring_restarts_total"""
MORE_METRICS = {"stripe": "", "volt": " stream_sigma_counts stream_dead stream_saturated"}


def missing(wanted, found):
    return set(wanted.split() if isinstance(wanted, str) else wanted) - set(found)


def includes(new, old):
    """A later release may add keys at any depth."""
    if isinstance(old, dict):
        return all(key in new and includes(new[key], value) for key, value in old.items())
    return new == old


@each_release
@pytest.mark.parametrize(
    ("file", "facts"),
    [
        ("python.txt", surface.python_facts),
        ("commands.txt", surface.command_facts),
        ("config.txt", surface.config_facts),
    ],
)
def test_every_name_argument_option_and_key_is_still_there(release, file, facts):
    found = set(facts()) | CHANGED_DEFAULTS
    for fact in missing((release / file).read_text().splitlines(), found):
        what, needs, _ = fact.partition(" needs ")
        assert needs, fact
        assert f"{what} needs []" in found, fact  # what was required may become optional


def test_paper_and_volt_give_the_same_bytes():
    assert surface.paper_digests() == ANSWERS[FIRST]["paper"]
    assert surface.volt_digests() == ANSWERS[FIRST]["volt"]


def test_paper_cleans_a_file_to_the_same_bytes_and_the_same_mask(tmp_path):
    out, mask = surface.clean_with_mask(tmp_path, "paper")
    assert surface.digest(np.fromfile(out, np.uint8)) == ANSWERS[FIRST]["paper.fil"]
    header, *blocks = mask.read_text().splitlines()
    old_header, *old_blocks = (FIRST / "paper.mask").read_text().splitlines()
    assert blocks == old_blocks
    assert includes(json.loads(header), json.loads(old_header))


@pytest.mark.parametrize(
    ("release", "preset", "version"),
    [(FIRST, "paper", 1), (FIRST, "robust", 1), (SECOND, "robust", 2)],
)
def test_a_mask_reads_the_same(release, preset, version):
    path = release / f"{preset}.mask"
    assert surface.mask_contents(path) == ANSWERS[release][path.name]
    header = ringrfi.MaskFile(path).header
    assert (header["settings"]["preset"], header["version"]) == (preset, version)
    assert ('"boxes"' in path.read_text()) == (version == 2)


@each_release
def test_a_config_resolves_the_same_and_the_shipped_names_remain(release):
    path = release / "config.yaml"
    resolved = yaml.safe_load(surface.run("config", "check", path))
    assert includes(resolved, yaml.safe_load(path.read_text()))
    assert all(load_config(name).sections for name in ANSWERS[release]["shipped configs"])
    assert min_dm_for(Axes(128, **BAND), load_config(path).stripe.filter) == 25


def test_a_shared_mask_is_read_and_written_the_same(tmp_path):
    path, axes = FIRST / "shared-mask.json", Axes(128, **BAND)
    shared, old = read_shared_mask(path), json.loads(path.read_text())
    assert np.flatnonzero(shared.bad).tolist() == [3, 4, 127]
    assert shared.fits(axes)
    assert shared.written_s == old.pop("written_s")
    write_shared_mask(tmp_path / "new", shared.bad, axes)
    assert includes(json.loads((tmp_path / "new").read_text()), old)


@each_release
def test_an_exported_observation_is_scored_against_the_same_twins(release, tmp_path):
    """Its files hold the interference, but the signals and the noise are made again."""
    answers = ANSWERS[release]
    recipe = json.loads((release / "observation.json").read_text())
    signals, noise = surface.twins(recipe)
    assert includes(signals, answers["twins' signals"])
    old_noise = np.frombuffer(bytes.fromhex(answers["twins' noise"]), noise.dtype)
    assert np.mean(noise == old_noise) > 0.98  # all but a rounding

    options = [f"--{key}={recipe[key]}" for key in recipe if key not in ("format", "version")]
    surface.run("evaluate", "export", tmp_path, *options)
    assert {path.name for path in tmp_path.iterdir()} == set(answers["exported files"])
    assert includes(json.loads((tmp_path / "observation.json").read_text()), recipe)
    shutil.copy(release / "observation.json", tmp_path)
    rows = surface.run_json("evaluate", "score", tmp_path, "--preset", "paper")
    assert not missing(answers["score's fields"], surface.json_fields(rows))


def test_a_ring_is_read_and_carried_on(name):
    shutil.copyfile(FIRST / "ring.bin", f"/dev/shm/{name}")
    layout = ringrfi.RingLayout(**surface.RING_LAYOUT)
    seen = ringrfi.Observation(**surface.OBSERVATION)
    with ringrfi.RingReader(name) as reader:
        assert (reader.name, reader.layout, reader.observation) == (name, layout, seen)
        assert (reader.committed, reader.writer_alive, reader.removed) == (8, False, False)
        for number in (2, 3, 5, 6, 7):
            info, data = reader.read_block(number)
            assert (info.index, info.lost) == (number, number == 6)
            assert info.time_ns == 10**18 + number * 4 * 10**6
            np.testing.assert_array_equal(data, surface.ring_block(number))
        for number in (1, 4):
            with pytest.raises(ringrfi.OverwrittenError):
                reader.info(number)
        with ringrfi.RingWriter(name, layout) as writer:
            assert (writer.name, writer.layout) == (name, layout)
            writer.begin(seen)
            writer.write(surface.ring_block(8))
        assert reader.newest().index == 8
    assert not missing(RING, surface.run_json("ring", "inspect", name))
    Path(f"/dev/shm/{name}-cut").write_bytes((FIRST / "ring.bin").read_bytes()[:300])
    listed = {each["name"]: each for each in surface.run_json("ring", "list")}
    assert not missing(RING, listed[name])
    assert listed[f"{name}-cut"]["error"]


def test_a_ring_is_written_the_same(name):
    surface.write_ring(name)
    new, old = (np.fromfile(each, "<u8") for each in (f"/dev/shm/{name}", FIRST / "ring.bin"))
    varying = [56 // 8, 72 // 8, 80 // 8]  # the ring's id, and the writer's pid and heartbeat
    np.testing.assert_array_equal(np.delete(new, varying), np.delete(old, varying))


@pytest.mark.parametrize("report", FIELDS)
def test_a_report_keeps_its_json_fields(report, tmp_path, monkeypatch):
    monkeypatch.setattr("ringrfi.evaluate.chain._CHANNELS", 16)  # only the names matter here
    commands = surface.report_commands(tmp_path) | surface.later_report_commands()
    found = surface.run_json(*commands[report])
    assert not missing(FIELDS[report], surface.json_fields(found))


@pytest.mark.parametrize("daemon", STREAMS)
def test_a_daemon_keeps_its_status_fields_and_metrics(node, daemon):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    node.configure(daemon, cores=CORES[:1], metrics_port=port).start()
    node.feed(node.writer(), [0])
    node.wait_status(blocks_out=1)
    status = json.loads(invoke("status", "-c", node.path, "--json").stdout)[daemon]
    assert not missing(STATUS, status)
    assert not missing(STREAMS[daemon], next(iter(status["streams"].values())))

    def metrics():
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"http://127.0.0.1:{port}/metrics") as page:
            text = page.read().decode()
        return text.splitlines() if "stream=" in text else None

    labelled = [line for line in eventually(metrics) if f'daemon="{daemon}"' in line]
    wanted = [f"ringrfi_{each}" for each in (METRICS + MORE_METRICS[daemon]).split()]
    assert not missing(wanted, [line.partition("{")[0] for line in labelled])
