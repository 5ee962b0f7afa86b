"""Faults, on real processes. Stalls are measured in blocks: 4 s is 4 of them, and 20 s is 20."""

import os
import signal
import struct
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from harness import BAND, CORES, alive, eventually, holds, observation, pause, refusal, succeeds

from ringrfi import OverwrittenError, RingReader, RingWriter
from ringrfi.daemon.loop.plan import Clean, next_step

ONE_WORKER = {"cores": CORES[:1]}  # where only the coordinator is at stake, to start sooner


@pytest.fixture(params=["stripe", "volt"])
def kind(request):
    return request.param


def running(node, kind, blocks=2, **changes):
    """A daemon that has cleaned a few blocks: its process, a reader and the source."""
    daemon = node.configure(kind, **changes).start()
    reader, writer = node.reader(), node.writer()
    node.feed(writer, range(blocks))
    node.wait_status(blocks_out=blocks)
    return daemon, reader, writer


def expect_noise(node, reader, numbers):
    """Lost blocks are flagged, on time, at the usual level, and like no other."""
    blocks = []
    for number in numbers:
        info, data = reader.read_block(number, 60)
        assert info.lost
        assert info.time_ns == info.observation.time_ns(info.index * reader.layout.samples)
        wanted = (64, 3) if node.daemon == "stripe" else (0, 8.5)
        assert (data.mean(), data.std()) == pytest.approx(wanted, abs=0.5)
        blocks += [beam.ravel() for beam in data]
    assert np.abs(np.corrcoef(blocks) - np.eye(len(blocks))).max() < 0.06


def test_a_killed_or_hung_worker_is_replaced_and_nothing_is_lost(node, kind):
    _, reader, writer = running(node, kind, blocks=3, worker_timeout_s=1, output_ring={"blocks": 3})
    idle = node.status()["worker_pids"][0]
    os.kill(idle, signal.SIGKILL)
    busy = node.wait_status(workers_replaced=1)["worker_pids"][-1]
    pause(busy)
    node.feed(writer, [3])
    eventually(lambda: not holds(reader, 0))  # the block is in hand
    os.kill(busy, signal.SIGKILL)
    node.expect(reader, 3)
    hung = node.wait_status(workers_replaced=2)["worker_pids"][0]
    pause(hung)
    node.feed(writer, [4, 5, 6])
    for number in (4, 5, 6):
        node.expect(reader, number)
    node.wait_status(workers_replaced=3, blocks_out=7, blocks_lost=0)
    assert not any(map(alive, (idle, busy, hung)))


def test_a_killed_daemon_resumes_in_the_same_ring(node, kind):
    daemon, reader, writer = running(node, kind)
    workers = node.status()["worker_pids"]
    pause(workers[0])  # even one that cannot notice for itself
    daemon.kill()
    eventually(lambda: not any(map(alive, workers)))
    assert not node.wait_status(state="dead")["healthy"]
    node.feed(writer, range(2, 15))
    node.start()
    expect_noise(node, reader, range(2, 7))
    for number in (0, 1, *range(7, 15)):
        node.expect(reader, number)
    status = node.wait_status(blocks_in=8, blocks_lost=5, blocks_out=13)
    assert reader.committed == 15
    assert any("blocks were lost" in problem for problem in status["problems"])


def test_a_short_stall_loses_nothing_and_a_long_one_exactly_what_was_overwritten(node, kind):
    daemon, reader, writer = running(node, kind)
    for first, stop in ((2, 6), (6, 26)):
        pause(daemon.pid)
        node.feed(writer, range(first, stop))
        daemon.send_signal(signal.SIGCONT)
        node.wait_status(blocks_out=stop, blocks_lost=max(stop - first - 8, 0))
    expect_noise(node, reader, range(6, 18))
    for number in (*range(6), *range(18, 26)):
        node.expect(reader, number)
    assert [event["blocks"] for event in node.events() if "were lost" in event["event"]] == [12]
    assert sum("filling a gap" in event["event"] for event in node.events()) == 1


def test_a_block_overwritten_in_use_is_never_published_as_good(node, kind):
    rings = {"input_ring": {"blocks": 3}, "output_ring": {"blocks": 3}}
    _, reader, writer = running(node, kind, blocks=3, worker_timeout_s=60, **rings)
    worker = node.status()["worker_pids"][-1]
    pause(worker)
    node.feed(writer, [3])
    eventually(lambda: not holds(reader, 0))
    node.feed(writer, [4, 5])
    writer.claim()[:, :40] = 99  # block 6, half written over block 3
    os.kill(worker, signal.SIGCONT)
    reader.wait_for(5, 60)
    assert reader.info(3).lost
    assert reader.read_block(3)[1].max() < 99
    node.expect(reader, 4)
    node.wait_status(blocks_lost=1, blocks_out=6)


def test_a_margin_gives_up_the_oldest_blocks_and_fills_them(node):
    writer = node.configure().writer()
    node.feed(writer, range(8))
    with RingReader(writer.name) as source:
        last = source.info(0)
        assert next_step(source, 1, last, 48) == Clean(source.info(1))
        for cursor in (1, 3):
            step = next_step(source, cursor, source.info(cursor - 1), 48, margin=4)
            assert (step.block.index, step.block.lost) == (cursor, True)
        assert next_step(source, 4, source.info(3), 48, margin=4) == Clean(source.info(4))


def test_a_gap_longer_than_the_output_ring_keeps_time(node, kind):
    _, reader, writer = running(node, kind, output_ring={"blocks": 4}, **ONE_WORKER)
    writer.skip(10**6)
    node.feed(writer, [10**6 + 2])
    node.expect(reader, 10**6 + 2)
    expect_noise(node, reader, range(10**6 - 1, 10**6 + 2))
    with pytest.raises(OverwrittenError):
        reader.info(2)
    node.wait_status(blocks_lost=10**6, blocks_out=10**6 + 3)


def test_the_daemon_follows_its_source(node, kind):
    _, reader, writer = running(node, kind)
    first = writer.observation
    assert node.wait_status(state="no_data")["problems"] == [
        "the source is attached, but writes nothing"
    ]
    writer.close()
    node.wait_status(problems=["the source has stopped"], healthy=False)

    writer = node.writer(first)  # it restarts, and carries on
    node.feed(writer, [2])
    node.expect(reader, 2)
    node.wait_status(state="running", healthy=True)

    writer.remove()  # it recreates its ring, having missed two blocks
    node.wait_status(state="waiting", healthy=False)
    writer = node.writer(first)
    writer.skip(5)
    node.feed(writer, [5])
    expect_noise(node, reader, [3, 4])
    node.expect(reader, 5)

    band = BAND | {"first_mhz": 550.0, "channel_mhz": 1.0, "sample_time": 2e-2}
    second = observation(source="next", start_ns=2 * 10**18, **band)
    writer.begin(second)
    node.feed(writer, [0])
    info = node.expect(reader, 6, index=0, band=band)
    assert (info.observation, info.time_ns) == (second, 2 * 10**18)
    assert reader.info(5).observation == first
    assert node.wait_status(blocks_out=7, blocks_lost=2)["observation"]["source"] == "next"


def test_a_gap_across_two_observations_is_shared_between_them(node, kind):
    daemon, reader, writer = running(node, kind, **ONE_WORKER)
    pause(daemon.pid)
    node.feed(writer, [2, 3])
    writer.begin(observation(source="next"))
    node.feed(writer, range(11))
    daemon.send_signal(signal.SIGCONT)
    node.expect(reader, 14, index=10)
    lost = [reader.info(number) for number in range(15) if reader.info(number).lost]
    assert [(info.observation.source, info.index) for info in lost] == [
        *(("test", 2), ("test", 3)),
        *(("next", 0), ("next", 1), ("next", 2)),
    ]


def test_a_source_that_repeats_itself_is_not_passed_on(node):
    _, reader, writer = running(node, "stripe", **ONE_WORKER)
    seen = writer.observation
    writer.remove()
    node.feed(node.writer(seen), range(3))
    node.expect(reader, 2)
    assert reader.committed == 3
    assert sum("repeated" in event["event"] for event in node.events()) == 1


def test_readers_that_die_or_lag_change_nothing(node, kind):
    _, reader, writer = running(node, kind, output_ring={"blocks": 3}, **ONE_WORKER)
    for how in (signal.SIGKILL, signal.SIGSTOP):
        child = node.python(
            f"import os, ringrfi; ring = ringrfi.RingReader('{reader.name}'); "
            f"view = ring.view(1); os.kill(os.getpid(), {int(how)})"
        )
        os.waitid(os.P_PID, child.pid, os.WEXITED | os.WSTOPPED | os.WNOWAIT)
    for number in range(2, 12):
        node.feed(writer, [number])
        node.expect(reader, number)
    node.wait_status(blocks_lost=0, blocks_out=12)


def test_a_ring_of_another_geometry_is_waited_out_and_any_depth_is_right(node):
    _, reader, writer = running(node, "stripe")
    writer.remove()
    with RingWriter(writer.name, replace(writer.layout, channels=64)) as wrong:
        eventually(lambda: "has channels 64 (expected 128)" in " ".join(node.status()["problems"]))
        assert node.status()["state"] == "waiting"
        wrong.remove()
    for number, depth in enumerate([{"blocks": 1}, {"blocks": 5, "group": 3}], 2):
        with RingWriter(writer.name, replace(writer.layout, **depth)) as right:
            right.begin(observation())
            node.feed(right, [0])
            node.expect(reader, number, index=0)
            right.remove()


@pytest.mark.parametrize(
    ("offset", "value"), [(16, 2**40), (88, 2**50), (88, 1)], ids=["geometry", "count", "rewound"]
)
def test_a_damaged_header_stops_the_daemon_with_its_reason(node, kind, offset, value):
    daemon, reader, writer = running(node, kind, **ONE_WORKER)
    with Path("/dev/shm", writer.name).open("r+b") as file:
        file.seek(offset)
        file.write(struct.pack("<Q", value))
    assert daemon.wait(60) == 1
    assert "damaged header" in node.log_path.read_text().splitlines()[-1]
    status = node.status()
    assert status["state"] == "failed"
    assert "damaged header" in status["problems"][0]
    assert reader.committed == 2


@pytest.mark.parametrize("ring", ["input_ring", "output_ring"])
def test_a_ring_cut_short_stops_the_daemon_with_its_reason(node, ring):
    daemon, _, _ = running(node, "stripe", **ONE_WORKER)
    os.truncate(Path("/dev/shm", getattr(node.section, ring).name), 4096)
    assert daemon.wait(60) == 1
    assert "cut short" in node.status()["problems"][0]


def test_a_lost_block_is_noise_even_where_the_fill_is_the_mean(node):
    _, reader, writer = running(node, "stripe", filter={"preset": "robust"}, **ONE_WORKER)
    writer.skip(2)
    node.feed(writer, [4])
    expect_noise(node, reader, [2, 3])


def test_a_removed_output_ring_is_made_again(node):
    _, reader, writer = running(node, "stripe")
    Path("/dev/shm", reader.name).unlink()
    fresh = node.reader()
    node.feed(writer, [2])
    node.expect(fresh, 0, index=2)


def test_a_reload_changes_the_filter_and_a_bad_file_does_not(node, kind):
    _, reader, writer = running(node, kind)
    change = {"output_mean": 100} if kind == "stripe" else {"replacement": "zero"}
    node.configure(kind, filter=change)
    assert succeeds("reload", "-c", node.path).stdout == f"{kind} reloaded\n"
    assert node.status()["reloads"] == 1
    good = node.path.read_text()
    for number, (text, words) in enumerate(
        [(good + "kapa: 1\n", "kapa: unknown key"), (good.replace("48", "47"), "needs a restart")],
        2,
    ):
        node.path.write_text(text)
        assert words in refusal("reload", "-c", node.path)
        assert words in " ".join(node.status()["warnings"])
        node.feed(writer, [number])
        node.expect(reader, number)
    assert (reader.read_block(1)[1] != node.cleaned(1)).any()
