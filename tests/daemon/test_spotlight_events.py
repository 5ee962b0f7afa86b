"""What FRBRing's readers see when the header, the time or the writer changes."""

import signal
import struct
import time

import numpy as np
import pytest
import sysv_ipc
from correlator import (
    BAND,
    BLOCK_NS,
    START_NS,
    configure,
    correlator,
    feed,
    field,
    frb_block,
    read,
    scan,
    slot_time_ns,
)
from harness import eventually, pause, refusal, remove_segment, succeeds
from hypothesis import given
from hypothesis import strategies as st

from ringrfi import BlockInfo, RingReader
from ringrfi.formats.sigproc.filterbank import open_filterbank
from ringrfi.rings.spotlight.frb import open_frb_reader
from ringrfi.rings.spotlight.tel import Stamped, TelRing
from ringrfi.rings.spotlight.timeline import missed_across_runs, place

SOURCE, RIGHT_ASCENSION, FINISHED_SLOTS = 40096, 40152, 332
LATER_NS = START_NS + 10**12
FIRST = BlockInfo(number=0, index=0, observation=scan(), time_ns=START_NS, valid_samples=800)


def copied_source(keys):
    return read(keys["header_copy_key"], SOURCE, 32).rstrip(b"\0").decode()


def expect(node, keys, blocks, band=BAND):
    """`blocks` gives, for a place in the ring, the input block that should be there."""
    for place_in_ring, index in blocks.items():
        wanted = node.cleaned(place_in_ring, band, made_as=index)
        np.testing.assert_array_equal(frb_block(keys, place_in_ring), wanted)


def stamped(number, late_ns=0, next_late_ns=0):
    time_ns = START_NS + number * BLOCK_NS
    return Stamped(number, time_ns + late_ns, time_ns + BLOCK_NS + next_late_ns)


@given(st.integers(1, 10**6), st.integers(-(10**12), 10**12), st.integers(-9, 9))
def test_one_bad_stamp_never_moves_a_block(number, error_ns, error_blocks):
    for wrong_ns in (error_ns, error_blocks * BLOCK_NS):
        for block in (stamped(number, late_ns=wrong_ns), stamped(number, next_late_ns=wrong_ns)):
            placed = place(FIRST, block)
            assert placed.index == number
            assert abs(placed.time_ns - stamped(number).time_ns) <= BLOCK_NS / 100


@pytest.mark.parametrize(("late_blocks", "index"), [(0.3, 5), (2, 7), (2.5, None), (-1, None)])
def test_two_stamps_that_agree_are_a_drift_a_gap_or_a_jump(late_blocks, index):
    placed = place(FIRST, stamped(5, *[round(late_blocks * BLOCK_NS)] * 2))
    assert (placed and placed.index) == index


def test_with_no_trace_of_the_old_run_the_count_is_a_bound_from_the_clocks():
    first = stamped(9, *[round(20.5 * BLOCK_NS)] * 2)
    assert missed_across_runs(FIRST, first, [], unwatched_ns=40 * BLOCK_NS) == (29, True)
    assert missed_across_runs(FIRST, first, [], unwatched_ns=10 * BLOCK_NS) == (18, True)
    assert missed_across_runs(FIRST, first, [], unwatched_ns=0) == (9, False)


def test_the_ring_carries_on_through_a_new_source_bad_stamps_and_a_writer_on_time(node, keys):
    configure(node, keys).start()
    with correlator(node) as writer:
        feed(node, writer, range(3), counted_from=0)
        writer.describe(scan(source="next"))
        time.sleep(0.3)  # the daemon can only date a change by when it sees it
        feed(node, writer, [3], counted_from=0)
        assert copied_source(keys) == "test"  # block 2, the last of the old scan, has just gone out
        feed(node, writer, [4, 5], counted_from=0)
        assert copied_source(keys) == "next"

        header = sysv_ipc.SharedMemory(keys["header_key"])
        header.write(struct.pack("<d", 1.25), RIGHT_ASCENSION)
        header.detach()
        errors_ns = {7: 10**9, 9: -(10**9), 11: 2 * BLOCK_NS, 13: BLOCK_NS // 4, 15: -2 * START_NS}
        for index in range(6, 18):
            writer.spoil_stamp(errors_ns.get(index, 0))
            feed(node, writer, [index], counted_from=0)
        assert field(keys["header_copy_key"], "d", RIGHT_ASCENSION) == 1.25
        status = node.wait_status(blocks_lost=0, healthy=True)
        assert "block 11 had a bad time stamp, 2.097 s late" in status["warnings"][0]
        assert sum("bad time stamp" in event["event"] for event in node.events()) == 5

        writer.begin(scan(start_ns=START_NS + 20 * BLOCK_NS, source="third"))
        feed(node, writer, [20, 21])
        node.wait_status(blocks_out=21, blocks_lost=3, ring_restarts=0)
    held = open_frb_reader(keys["frb_key"]).held()
    assert [info.time_ns for info in held] == [START_NS + n * BLOCK_NS for n in range(21)]
    assert [held[n].observation.source for n in (2, 5, 20)] == ["test", "next", "third"]
    for index in (*range(17), 20):
        np.testing.assert_array_equal(frb_block(keys, index), node.cleaned(index, BAND))


def test_a_restart_pads_the_slot_waits_for_readers_and_says_so(node, keys, tmp_path):
    daemon = configure(node, keys, spotlight={"restart_wait_s": 1}).start()
    with correlator(node) as writer:
        feed(node, writer, range(40), counted_from=0)
        writer.begin(scan(start_ns=LATER_NS, source="next"))
        feed(node, writer, [50, 51, 52])
        eventually(lambda: field(keys["frb_key"], "I", FINISHED_SLOTS) == 2)
        pause(daemon.pid)
        assert (copied_source(keys), slot_time_ns(keys, 1)) == ("test", START_NS + 32 * BLOCK_NS)
        expect(node, keys, {0: 0, 38: 38})
        assert frb_block(keys, 63).std() == pytest.approx(3, abs=0.1)
        daemon.send_signal(signal.SIGCONT)
        status = node.wait_status(blocks_in=41, blocks_lost=0, ring_restarts=1, healthy=False)
    assert "the output ring restarted" in status["problems"][-1]
    assert "because TELRing's writer started again" in status["warnings"][0]
    assert any(event.get("ring_restarts") == 1 for event in node.events())
    assert (field(keys["frb_key"], "I", FINISHED_SLOTS), slot_time_ns(keys, 0)) == (0, LATER_NS)
    assert copied_source(keys) == "next"
    expect(node, keys, {0: 50, 1: 51})

    candidate = ("--time", "2023-11-14T22:13:54", "--dm", 0, "--pad", 0.1)  # in block 32
    succeeds("dump", "-c", node.path, "--beam", 0, "-o", tmp_path / "old.fil", *candidate)
    assert open_filterbank(tmp_path / "old.fil").header["source_name"] == "test"


def test_blocks_missed_across_a_restart_are_counted_and_none_takes_a_later_header(node, keys):
    daemon = configure(node, keys).start()
    with correlator(node) as writer:
        feed(node, writer, range(3), counted_from=0)
        pause(daemon.pid)
        feed(node, writer, range(3, 12))
        writer.spoil_stamp(9 * 10**9)
        feed(node, writer, range(12, 15))  # 2 to 13 are released, and never taken
        writer.begin(scan(start_ns=LATER_NS, source="second"))
        feed(node, writer, range(20, 23))
        daemon.send_signal(signal.SIGCONT)
        node.wait_status(blocks_in=4, blocks_lost=12, ring_restarts=1)

        pause(daemon.pid)
        feed(node, writer, [23, 24])
        writer.describe(scan(source="third"))
        daemon.send_signal(signal.SIGCONT)
        assert node.wait_status(blocks_in=6)["observation"]["source"] == "second"

        pause(daemon.pid)
        feed(node, writer, [25, 26])
        writer.describe(scan(source="fourth", first_mhz=1460.0))
        daemon.send_signal(signal.SIGCONT)
        node.wait_status(state="waiting", blocks_in=7)  # 24 was written before the stall
        assert copied_source(keys) == "second"
        feed(node, writer, [27, 28])
        status = node.wait_status(blocks_in=8, blocks_lost=14, ring_restarts=2)
    assert (status["observation"]["first_mhz"], copied_source(keys)) == (1460, "fourth")
    expect(node, keys, {0: 27}, BAND | {"first_mhz": 1460.0})


def test_a_finished_runs_blocks_are_left_and_another_geometry_gets_a_new_ring(node, keys):
    with correlator(configure(node, keys, spotlight={"band_direction": "descending"})) as writer:
        feed(node, writer, range(4))
        writer.describe(scan(source="never observed"))
    daemon = node.start()
    eventually(lambda: "waiting for a new block" in node.status()["problems"][0])
    with correlator(node, start_ns=LATER_NS) as writer:
        feed(node, writer, range(3), counted_from=0)
        pause(daemon.pid)
        feed(node, writer, range(3, 7))  # 2 is known to be of this header; 3 to 5 are not
    old = sysv_ipc.SharedMemory(keys["frb_key"], mode=0o400)
    for key in ("tel_key", "header_key"):
        remove_segment(keys[key])
    with correlator(configure(node, keys, 128), source="wide") as writer:
        feed(node, writer, range(10, 13))
        daemon.send_signal(signal.SIGCONT)
        status = node.wait_status(blocks_in=5, blocks_lost=3, ring_restarts=1)
    assert (status["observation"]["channel_mhz"], copied_source(keys)) == (-3.125, "wide")
    assert np.mean(frb_block(keys, 0, 128) == node.cleaned(10, BAND)) > 0.95
    assert (old.read(4), old.read(4, FINISHED_SLOTS)) == (bytes(4), struct.pack("<I", 1))
    old.detach()


def test_status_follows_a_writer_that_did_not_make_its_segment(node, keys):
    configure(node, keys, sample_time=1e-5)
    assert node.spawn("simulate", "stripe", "-c", node.path, "--blocks", 1).wait(60) == 0
    node.start()
    with correlator(node) as writer:
        feed(node, writer, range(3), counted_from=0)
        time.sleep(0.3)
        assert "the source has stopped" not in node.log_path.read_text()
    node.wait_status(problems=["the source has stopped"])


def test_simulate_plays_each_event(node, keys):
    configure(node, keys, sample_time=1e-5)
    events = {2: "restart", 3: "source-change", 4: "late-stamp", 6: "early-stamp"}
    options = [word for pair in events.items() for word in ("--at", *pair)]
    assert node.spawn("simulate", "stripe", "-c", node.path, "--blocks", 9, *options).wait(60) == 0
    ring = TelRing(keys["tel_key"])
    stamps_ns = [ring.stamped(n).time_ns - n * 8_000_000 for n in range(ring.released)]
    assert [(each - stamps_ns[0]) / 1e9 for each in stamps_ns] == [0, 0, 1, 0, -1, 0]
    assert read(keys["header_key"], SOURCE, 12) == b"simulated-3\0"


def test_simulate_plays_events_in_a_native_ring_as_new_observations(node):
    node.configure(samples=20)
    simulate = ("simulate", "stripe", "-c", node.path, "--blocks", 3)
    assert node.spawn(*simulate, "--at", 1, "source-change", "--at", 2, "restart").wait(60) == 0
    with RingReader(node.section.input_ring.name) as ring:
        blocks = ring.held()
    assert [(info.index, info.observation.source) for info in blocks[1:]] == [
        (0, "simulated-1")
    ] * 2
    assert np.diff([info.time_ns for info in blocks]).tolist() == [20_000_000, 70_000_000]
    assert "needs SPOTLIGHT's rings" in refusal(*simulate, "--at", 1, "late-stamp")
