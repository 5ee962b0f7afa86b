"""The record that a daemon keeps, and what it says of itself."""

import json
import re
import socket
import threading
import urllib.request

from harness import CORES, eventually, invoke, observation, succeeds
from masks import VERSION_1
from matplotlib.image import imread
from recorded import (
    AXES,
    BLOCKS,
    BURSTS,
    SAMPLES,
    START_NS,
    Scribe,
    check_events,
    lines_of,
    report_with,
    sky,
)

from ringrfi import MaskFile, __version__
from ringrfi.daemon.filters.recorder import Recorder


def test_the_daemon_keeps_masks_and_can_be_drawn_live(node, tmp_path):
    daemon = node.configure(record={"directory": str(tmp_path / "masks")}).start()
    writer = node.writer(observation(first_beam=40))
    node.feed(writer, [0])
    writer.skip(1)
    node.feed(writer, [2, 3])
    node.wait_status(blocks_out=4)
    for kind in ("stages", "occupancy", "speedup"):
        succeeds(
            "plot", "-c", node.path, "--kind", kind, "--beam", 41, "-o", tmp_path / f"{kind}.png"
        )
        assert imread(tmp_path / f"{kind}.png").std() > 0.05
    daemon.terminate()
    daemon.wait()
    succeeds("plot", node.log_path, "-o", tmp_path / "log.png")
    (path,) = (tmp_path / "masks").glob("*.mask")
    blocks = [block for block in MaskFile(path) if block.beam == 42]
    assert [(block.first_sample, block.lost) for block in blocks] == [
        (0, False),
        (100, True),
        (200, False),
        (300, False),
    ]
    assert [block.report.flagged_fraction == 1 for block in blocks] == [False, True, False, False]
    assert blocks[3].report.channel_mask[3]
    (line,) = lines_of(*(tmp_path / "masks").glob("*.occupancy"))
    assert (line["blocks"], line["lost"], line["duration_s"]) == (3, 1, 0.4)
    assert 0 < line["speedups"][0] <= line["speedups"][1]
    assert line["replaced"][3] >= 0.33 > line["replaced"][64]


def test_a_live_daemon_accounts_for_itself_and_can_be_bypassed(node, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    shape = {"beams": 1, "channels": AXES.channels, "samples": SAMPLES, "cores": CORES[:1]}
    setup = shape | {"metrics_port": port, "record": {"directory": str(tmp_path / "record")}}
    node.configure(**setup, filter={"preset": "robust"}).start()
    ready = next(event for event in node.events() if event["event"] == "ready")
    assert (ready["version"], ready["preset"]) == (__version__, "robust")
    writer = node.writer(observation(start_ns=START_NS, channel_mhz=AXES.channel_mhz))
    blocks = sky().reshape(BLOCKS, 1, SAMPLES, -1)
    for block in blocks:
        writer.write(block)
    node.wait_status(blocks_out=BLOCKS)
    eventually(lambda: node.status()["events"]["kept"] >= 2)
    status = json.loads(invoke("status", "-c", node.path, "--json").stdout)["stripe"]
    assert (status["version"], status["settings"]["preset"]) == (__version__, "robust")
    assert 0 < status["settings"]["min_dm"] < 1
    worst = status["worst_ranges"][0]
    assert 358 < worst["low_mhz"] < 366 < 374 < worst["high_mhz"] < 382
    assert f"worst ranges: {worst['low_mhz']:.1f}-" in invoke("status", "-c", node.path).stdout

    node.path.write_text("spoilt: true")
    assert invoke("reload", "-c", node.path).exit_code == 1
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(f"http://127.0.0.1:{port}/metrics") as page:
        metrics = page.read().decode()
    assert f'_info{{daemon="stripe",preset="robust",version="{__version__}"}} 1' in metrics
    assert 'ringrfi_reload_refused{daemon="stripe"} 1' in metrics
    assert re.search('ringrfi_events_total{daemon="stripe",verdict="kept"} [2-9]', metrics)
    assert metrics.count("ringrfi_subband_subtracted_ratio{") == 32

    node.configure(**setup, filter={"preset": "robust", "bypass": True})
    succeeds("reload", "-c", node.path)
    writer.write(blocks[1])
    scaled = 64 + 3 * (blocks[1] - blocks[1].mean(axis=1)) / blocks[1].std(axis=1)
    assert abs(node.reader().read_block(BLOCKS, 60)[1] - scaled).max() < 1
    assert "bypass is on" in node.wait_status(blocks_out=BLOCKS + 1)["warnings"][0]

    place = ("report", "-c", node.path, "--time", BURSTS[1].time_s, "--dm", BURSTS[1].dm)
    eventually(lambda: "was kept" in invoke(*place).stdout)
    check_events(lines_of(*(tmp_path / "record").glob("*.events")))


def test_a_disk_that_hangs_holds_nothing_up(tmp_path, monkeypatch):
    released = threading.Event()
    monkeypatch.setattr(Recorder, "_write", lambda *_: released.wait(60))
    scribe = Scribe(tmp_path)
    for _ in range(100):
        scribe.add(report_with((9, 0, 1, 0, 512, 1, 20)))
    eventually(lambda: scribe.books.figures["events"]["removed"] == 100, 30)
    assert f"events are being dropped: {tmp_path} is too slow" in scribe.books.troubles
    released.set()
    scribe.books.close()


def test_a_slow_disk_is_warned_of_until_it_has_caught_up(tmp_path, monkeypatch):
    begun, allowed = threading.Semaphore(0), threading.Semaphore(0)
    monkeypatch.setattr(Recorder, "_write", lambda *_: begun.release() or allowed.acquire())
    recorder = Recorder(tmp_path, "ring", "mask", 10_000)
    for _ in range(100):
        recorder.add("", "")
    allowed.release()
    assert begun.acquire(timeout=60)
    assert begun.acquire(timeout=60)
    assert "too slow" in recorder.trouble
    allowed.release(100)
    eventually(lambda: recorder.trouble == "")
    recorder.close(60)


def test_the_record_stays_within_its_limit_and_survives_disk_trouble(tmp_path):
    header, blocks = VERSION_1.splitlines(keepends=True)
    folder = tmp_path / "record"
    recorder = Recorder(folder, "ring", "mask", 10_000)
    folder.rmdir()
    recorder.add(header, blocks)
    eventually(lambda: "not being kept" in recorder.trouble)
    folder.mkdir()
    (folder / "ring-notes.mask").write_text("not ours")
    for _ in range(60):
        recorder.add(header, blocks * 4)
    recorder.close(60)
    assert recorder.trouble == ""
    assert 5000 < sum(path.stat().st_size for path in folder.iterdir()) <= 10_008
    assert (folder / "ring-notes.mask").exists()


def test_a_full_disk_leaves_only_whole_blocks_and_no_empty_files(node, tmp_path):
    for room_bytes, blocks_kept in ((0, []), (len(VERSION_1) + 20, [1, 1])):
        folder = tmp_path / str(room_bytes)
        program = f"""
import pathlib, resource
from ringrfi.daemon.filters.recorder import Recorder
resource.setrlimit(resource.RLIMIT_FSIZE, ({room_bytes}, {room_bytes}))
recorder = Recorder(pathlib.Path("{folder}"), "ring", "mask", float("inf"))
for _ in range(4):
    recorder.add(*{VERSION_1.splitlines(True)!r})
recorder.close(60)
assert "not being kept" in recorder.trouble
"""
        assert node.python(program).wait(60) == 0
        assert [len(list(MaskFile(path))) for path in folder.iterdir()] == blocks_kept
        assert all(path.read_text().endswith("\n") for path in folder.iterdir())
