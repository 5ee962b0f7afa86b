"""What commit 5804ac3 promised and stored still works. released/make.py wrote the files."""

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

RELEASED = Path(__file__).with_name("released") / "5804ac3"
ANSWERS = json.loads((RELEASED / "answers.json").read_text())

# As that commit's docs/api.md lists them. The tests of `demo` and `status --nodes` hold theirs.
STATUS = """state healthy problems warnings pid worker_pids blocks_in blocks_out blocks_lost speedup
speedup_median speedup_worst lag_blocks flagged_fraction last_block_age_s workers_replaced reloads
observation streams"""
STREAMS = {"stripe": "flagged_fraction", "volt": "flagged_fraction sigma dead saturated"}
RING = """name size_bytes beams samples channels sample_type blocks group committed writer_pid
observation"""
METRICS = """healthy state blocks_in_total blocks_out_total blocks_lost_total workers_replaced_total
lag_blocks flagged_ratio last_block_age_seconds speedup_bucket speedup_count stream_flagged_ratio"""
MORE_METRICS = {"stripe": "", "volt": " stream_sigma_counts stream_dead stream_saturated"}


def missing(wanted, found):
    return set(wanted.split() if isinstance(wanted, str) else wanted) - set(found)


def includes(new, old):
    """A later release may add keys at any depth."""
    if isinstance(old, dict):
        return all(key in new and includes(new[key], value) for key, value in old.items())
    return new == old


@pytest.mark.parametrize(
    ("file", "facts"),
    [
        ("python.txt", surface.python_facts),
        ("commands.txt", surface.command_facts),
        ("config.txt", surface.config_facts),
    ],
)
def test_every_name_argument_option_and_key_is_still_there(file, facts):
    found = set(facts())
    for fact in missing((RELEASED / file).read_text().splitlines(), found):
        what, needs, _ = fact.partition(" needs ")
        assert needs, fact
        assert f"{what} needs []" in found, fact  # what was required may become optional


def test_paper_and_volt_give_the_same_bytes():
    assert surface.paper_digests() == ANSWERS["paper"]
    assert surface.volt_digests() == ANSWERS["volt"]


def test_paper_cleans_a_file_to_the_same_bytes_and_the_same_mask(tmp_path):
    out, mask = surface.clean_with_mask(tmp_path, "paper")
    assert surface.digest(np.fromfile(out, np.uint8)) == ANSWERS["paper.fil"]
    header, *blocks = mask.read_text().splitlines()
    old_header, *old_blocks = (RELEASED / "paper.mask").read_text().splitlines()
    assert blocks == old_blocks
    assert includes(json.loads(header), json.loads(old_header))


@pytest.mark.parametrize("preset", ["paper", "robust"])
def test_a_mask_reads_the_same(preset):
    path = RELEASED / f"{preset}.mask"
    assert surface.mask_contents(path) == ANSWERS[path.name]
    assert ringrfi.MaskFile(path).header["settings"]["preset"] == preset


def test_a_config_resolves_the_same_and_the_shipped_names_remain():
    path = RELEASED / "config.yaml"
    resolved = yaml.safe_load(surface.run("config", "check", path))
    assert includes(resolved, yaml.safe_load(path.read_text()))
    assert all(load_config(name).sections for name in ANSWERS["shipped configs"])


def test_a_shared_mask_is_read_and_written_the_same(tmp_path):
    path, axes = RELEASED / "shared-mask.json", Axes(128, **BAND)
    shared, old = read_shared_mask(path), json.loads(path.read_text())
    assert np.flatnonzero(shared.bad).tolist() == [3, 4, 127]
    assert shared.fits(axes)
    assert shared.written_s == old.pop("written_s")
    write_shared_mask(tmp_path / "new", shared.bad, axes)
    assert includes(json.loads((tmp_path / "new").read_text()), old)


def test_an_exported_observation_is_scored_against_the_same_twins(tmp_path):
    """Its files hold the interference, but the signals and the noise are made again."""
    recipe = json.loads((RELEASED / "observation.json").read_text())
    signals, noise = surface.twins(recipe)
    assert includes(signals, ANSWERS["twins' signals"])
    old_noise = np.frombuffer(bytes.fromhex(ANSWERS["twins' noise"]), np.uint8)
    assert np.mean(noise == old_noise) > 0.98  # all but a rounding

    options = [f"--{key}={recipe[key]}" for key in ("band", "blocks", "seed", "channels")]
    surface.run("evaluate", "export", tmp_path, *options)
    assert {path.name for path in tmp_path.iterdir()} == set(ANSWERS["exported files"])
    assert includes(json.loads((tmp_path / "observation.json").read_text()), recipe)
    shutil.copy(RELEASED / "observation.json", tmp_path)
    rows = surface.run_json("evaluate", "score", tmp_path, "--preset", "paper")
    assert not missing(ANSWERS["score's fields"], surface.json_fields(rows))


def test_a_ring_is_read_and_carried_on(name):
    shutil.copyfile(RELEASED / "ring.bin", f"/dev/shm/{name}")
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
    Path(f"/dev/shm/{name}-cut").write_bytes((RELEASED / "ring.bin").read_bytes()[:300])
    listed = {each["name"]: each for each in surface.run_json("ring", "list")}
    assert not missing(RING, listed[name])
    assert listed[f"{name}-cut"]["error"]


def test_a_ring_is_written_the_same(name):
    surface.write_ring(name)
    new, old = (np.fromfile(each, "<u8") for each in (f"/dev/shm/{name}", RELEASED / "ring.bin"))
    varying = [56 // 8, 72 // 8, 80 // 8]  # the ring's id, and the writer's pid and heartbeat
    np.testing.assert_array_equal(np.delete(new, varying), np.delete(old, varying))


@pytest.mark.parametrize("report", ANSWERS["fields"])
def test_a_report_keeps_its_json_fields(report, tmp_path, monkeypatch):
    monkeypatch.setattr("ringrfi.evaluate.chain._CHANNELS", 16)  # only the names matter here
    found = surface.run_json(*surface.report_commands(tmp_path)[report])
    assert not missing(ANSWERS["fields"][report], surface.json_fields(found))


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
