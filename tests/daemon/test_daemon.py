import os
import signal
from dataclasses import replace

import numpy as np
import pytest
from harness import CORES, SEED, alive, command, eventually, holds, succeeds

from ringrfi import RingReader, RingWriter
from ringrfi.formats.sigproc.filterbank import open_filterbank


@pytest.mark.parametrize(
    "changes",
    [
        {"cores": CORES[:1]},
        {"output_ring": {"blocks": 3, "group": 4}, "sample_type": "int8"},
        {"beams": 1},
    ],
    ids=["one worker", "grouped", "one beam"],
)
def test_the_daemon_waits_for_its_ring_then_gives_the_librarys_bytes(node, changes):
    node.configure(**changes).start()
    status = node.wait_status(state="waiting")
    assert not status["healthy"]
    pinned = [os.sched_getaffinity(pid) for pid in status["worker_pids"]]
    assert pinned == [{core} for core in node.section.cores]
    reader, writer = node.reader(), node.writer()
    for index in range(20):
        node.feed(writer, [index])
        assert node.expect(reader, index).time_ns == 10**18 + index * 10**8
    span = reader.read_span(0, 1250, 700).data
    wanted = np.concatenate([node.cleaned(index)[0] for index in range(12, 20)])
    np.testing.assert_array_equal(span, wanted[50:750])


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_finishes_the_block_in_hand(node, how):
    daemon = node.configure(output_ring={"blocks": 3}, worker_timeout_s=60).start()
    reader, writer = node.reader(), node.writer()
    node.feed(writer, range(3))
    workers = node.wait_status(blocks_out=3)["worker_pids"]
    os.kill(workers[0], signal.SIGSTOP)
    node.feed(writer, [3, 4])
    eventually(lambda: not holds(reader, 0))  # block 3 is in hand: it has taken block 0's place
    os.killpg(daemon.pid, how)  # as a terminal does
    os.kill(workers[0], signal.SIGCONT)
    assert daemon.wait(30) == 0
    node.expect(reader, 3)
    assert reader.committed == 4
    assert not any(map(alive, workers))
    last = node.events()[-1]
    assert (last["event"], last["blocks_out"], last["blocks_lost"]) == ("stopped", 4, 0)
    assert last["speedup_distribution"]["worst"] <= last["speedup_distribution"]["best"]
    progress = next(event for event in node.events() if event["event"] == "progress")
    assert {"speedup", "lag_blocks", "flagged_fraction", "blocks_lost"} <= progress.keys()


def test_a_saturated_block_warns_and_the_next_is_normal(node):
    node.configure().start()
    reader, writer = node.reader(), node.writer()
    writer.write(np.full_like(node.block(0), 255))
    assert "no usable data" in " ".join(node.wait_status(blocks_out=1)["problems"])
    assert reader.read_block(0)[1].std() == pytest.approx(3, abs=0.1)
    node.feed(writer, [1])
    node.expect(reader, 1)
    warnings = [event["event"] for event in node.events() if event["level"] == "warning"]
    assert any("beam 0, 1, 2: the block is constant or saturated" in each for each in warnings)


@pytest.mark.parametrize(("file", "samples"), [("28.fil", 828), ("parkes_8bit_1.fil", 300)])
def test_replay_through_the_rings_equals_offline_cleaning(node, data, tmp_path, file, samples):
    source = open_filterbank(data / file)
    node.configure(channels=source.axes.channels, samples=samples, input_ring={"blocks": 4})
    replay = node.spawn("simulate", "stripe", "-c", node.path, "--replay", data / file)
    with RingReader(node.section.input_ring.name, 60) as telescope:
        telescope.wait_for(1, 60)  # the source is waiting before the daemon starts
    node.start()
    assert replay.wait(60) == 0
    reader = node.reader()
    reader.wait_for((source.samples - 1) // samples, 60)
    options = ["--seed", SEED] if file == "28.fil" else ["-c", node.path]
    succeeds("clean", data / file, "-o", tmp_path / "out.fil", *options)
    span = reader.read_span(0, 0, source.samples)
    offline = open_filterbank(tmp_path / "out.fil")
    np.testing.assert_array_equal(span.data, offline.read(0, offline.samples))
    assert not span.lost.any()
    assert span.observation.channel_mhz == source.axes.channel_mhz


def test_replay_says_what_the_config_must_be(node, data):
    done = command("simulate", "stripe", "-c", node.configure().path, "--replay", data / "28.fil")
    assert done.returncode == 1
    assert "set channels: 336" in done.stderr
    assert node.segments() == []


def test_the_live_source_feeds_the_daemon(node):
    node.configure(channels=100, samples=200, input_ring={"blocks": 32}).start()
    assert node.spawn("simulate", "stripe", "-c", node.path, "--blocks", 5).wait(60) == 0
    status = node.wait_status(blocks_out=5, blocks_lost=0, state="no_data")
    assert 0 < status["flagged_fraction"] < 0.5


def refused(node, *words):
    before = node.segments()
    done = command("run", node.daemon, "-c", node.path)
    assert done.returncode == 1
    (line,) = done.stderr.splitlines()
    assert all(word in line for word in words), line
    assert node.segments() == before


@pytest.mark.parametrize("core", [9999, 10**30])
def test_a_core_that_is_not_there_is_refused(node, core):
    refused(node.configure(cores=[CORES[0], core]), f"core {core} is not available")


def test_too_little_room_is_refused(node):
    refused(node.configure(beams=10**6, samples=10**5), "too little room", "needs", "are free")


@pytest.mark.parametrize(("key", "value"), [("channels", 64), ("sample_type", "int8")])
def test_an_input_ring_that_does_not_match_is_refused(node, key, value):
    section = node.configure().section
    RingWriter(section.input_ring.name, replace(section.input_layout, **{key: value})).close()
    refused(node, f"{key} {value} (expected")


def test_a_second_writer_is_refused(node):
    section = node.configure().section
    with RingWriter(section.output_ring.name, section.output_layout):
        refused(node, f"already has a writer (pid {os.getpid()})")
    daemon = node.start()
    refused(node, "already has a writer", str(daemon.pid))
    assert node.status()["pid"] == daemon.pid
