"""SPOTLIGHT's rings, checked by their published offsets, on keys of the tests' own."""

import contextlib
import signal
import struct

import numpy as np
import pytest
import sysv_ipc
from harness import command, observation, refusal, succeeds

from ringrfi.config.schema import Permissions
from ringrfi.formats.sigproc import open_filterbank
from ringrfi.simulate.spotlight import TelWriter

BAND = {"sample_time": 1.31072e-3, "first_mhz": 550.0, "channel_mhz": 3.125}
START_NS = 1_700_000_000_123_456_789
BLOCK_NS = 1_048_576_000
BEAM_BYTES = 25600 * 64


def configure(node, keys, channels=64, **options):
    geometry = {"beams": 2, "channels": channels, "samples": 800, "sample_type": "int8"}
    rings = {"spotlight": keys | options, "output_ring": {"blocks": 12, "group": 32}}
    return node.configure(**geometry, **rings)


@contextlib.contextmanager
def correlator(node, year=2025, **changes):
    with TelWriter(
        node.section.spotlight, node.section.input_layout, Permissions(), year
    ) as writer:
        writer.begin(observation(**{"start_ns": START_NS, **BAND, **changes}))
        yield writer


def feed(node, writer, indices, counted_from=None):
    """With `counted_from`, keep in step with a daemon whose count began at that block."""
    for index in indices:
        writer.claim()[:] = node.block(index)
        writer.commit()
        if counted_from is not None:
            node.wait_status(blocks_out=max(index, 1) - counted_from)


def read(key, offset=0, count=0):
    memory = sysv_ipc.SharedMemory(key)
    try:
        return memory.read(count, offset)
    finally:
        memory.detach()


def field(key, code, offset):
    values = struct.unpack(f"<{code}", read(key, offset, struct.calcsize(f"<{code}")))
    return values if len(values) > 1 else values[0]


def frb_block(keys, index, channels=64):
    slot, part, beam_bytes = index // 32 % 12, index % 32, 25600 * channels
    starts = [352 + (slot * 2 + beam) * beam_bytes + part * 800 * channels for beam in (0, 1)]
    raw = b"".join(read(keys["frb_key"], start, 800 * channels) for start in starts)
    return np.frombuffer(raw, np.uint8).reshape(2, 800, channels)


def slot_time_ns(keys, slot):
    seconds, microseconds = field(keys["frb_key"], "qq", 40 + 16 * slot)
    return seconds * 10**9 + microseconds * 1000 + int(field(keys["frb_key"], "d", 232 + 8 * slot))


def test_the_simulated_writer_has_the_real_ones_quirks(node, keys):
    def records():
        return [field(keys["tel_key"], "II", 1064 + 88 * slot) for slot in range(9)]

    with correlator(configure(node, keys, channels=4096)) as writer:
        assert sysv_ipc.SharedMemory(keys["tel_key"]).size == 4096 + 4096 * (9 * 1600 + 1)
        writer.commit()
        assert records() == [(0x4, 0)] + [(0x3, 0)] * 8
        writer.commit()
        assert records()[1] == (0x4007, 0)  # not readable until the next is written
        writer.commit()
        assert records()[:4] == [(0x4, 0), (0x4005, 0), (0x4006, 1), (0x2, 0)]
        for _ in range(7):
            writer.commit()
        assert field(keys["tel_key"], "i", 1856) == 2
        assert records()[:4] == [(0x4004, 7), (0x4006, 8), (0x2, 1), (0x4004, 2)]
        assert records()[8] == (0x4006, 7)
        assert field(keys["tel_key"], "I", 1064 + 88 * 3 + 8) == 4096 + 3 * 2 * 800 * 4096


@pytest.mark.parametrize(
    ("year", "size", "beams_at"), [(2025, 834168, 791584), (2024, 834192, 791608)]
)
def test_the_daemon_stands_where_the_transfer_program_does(node, keys, year, size, beams_at):
    configure(node, keys).start()
    node.wait_status(problems=[f"waiting for the beam header (key {keys['header_key']})"])
    with correlator(node, year) as writer:
        feed(node, writer, range(32), counted_from=0)
        frb = keys["frb_key"]
        assert field(frb, "III", 0) == (1, 0, 1)  # active, status, empty
        assert field(frb, "5I", 328) == (1, 0, 0, BEAM_BYTES, 2)
        feed(node, writer, [32], counted_from=0)  # releases the slot's last block
    assert field(frb, "III", 0) == (1, 0, 0)
    assert field(frb, "5I", 328) == (1, 1, 1, BEAM_BYTES, 2)
    assert [slot_time_ns(keys, slot) for slot in (0, 1)] == [START_NS, START_NS + 32 * BLOCK_NS]
    for index in range(32):
        np.testing.assert_array_equal(frb_block(keys, index), node.cleaned(index, BAND))
    header = read(keys["header_copy_key"])
    assert (len(header), header) == (size, read(keys["header_key"]))
    assert struct.unpack_from("<h", header, beams_at) == (2,)
    assert struct.unpack_from("<i", header, 724116) == (64,)
    assert BAND.items() <= node.status()["observation"].items()


def test_stalls_bad_blocks_dropped_time_and_restarts_never_shift_a_block(node, keys, tmp_path):
    daemon = configure(node, keys).start()
    with correlator(node) as writer:
        feed(node, writer, range(3), counted_from=0)
        daemon.send_signal(signal.SIGSTOP)
        feed(node, writer, range(3, 14))  # blocks 7 to 12 stay readable
        daemon.send_signal(signal.SIGCONT)
        node.wait_status(blocks_out=13, blocks_lost=5)
        writer.commit(good=False)  # 14
        writer.skip(2)  # 15 and 16, with no gap in the sequence numbers
        feed(node, writer, [17, 18])
        node.wait_status(blocks_out=18, blocks_lost=8)
        daemon.kill()
        daemon.wait()
        feed(node, writer, [19, 20, 21])
        node.start()
        node.wait_status(blocks_out=3, blocks_lost=0)
        for index in (0, 1, *range(7, 14), *range(17, 21)):
            np.testing.assert_array_equal(frb_block(keys, index), node.cleaned(index, BAND))
        assert frb_block(keys, 15).std() == pytest.approx(3, abs=0.1)

        span = ("--start", 16 * 1.048576, "--stop", 18 * 1.048576, "-o", tmp_path / "dump.fil")
        assert (
            "800 of these spectra" in succeeds("dump", "-c", node.path, "--beam", 1, *span).stderr
        )
        dumped = open_filterbank(tmp_path / "dump.fil").read(800, 800)
        np.testing.assert_array_equal(dumped, node.cleaned(17, BAND)[1])

        writer.skip(1000)  # longer than FRBRing
        feed(node, writer, [1022, 1023])
        node.wait_status(blocks_lost=1000, blocks_in=5)
        assert field(keys["frb_key"], "II", 332) == (31, 7)
        assert slot_time_ns(keys, 7) == START_NS + 31 * 32 * BLOCK_NS
        np.testing.assert_array_equal(frb_block(keys, 1022), node.cleaned(1022, BAND))


@pytest.mark.parametrize("channels", [64, 128])
def test_a_new_observation_starts_the_ring_afresh(node, keys, channels):
    configure(node, keys, band_direction="descending").start()
    with correlator(node) as writer:
        feed(node, writer, range(4), counted_from=0)
    later = {"start_ns": START_NS + 10**12, "first_mhz": 1460.0, "source": "next"}
    with correlator(configure(node, keys, channels), **later) as writer:
        feed(node, writer, range(10, 13))
        seen = node.wait_status(blocks_out=5, blocks_lost=0)["observation"]
    assert (seen["source"], seen["first_mhz"], seen["channel_mhz"]) == ("next", 1460, -3.125)
    assert slot_time_ns(keys, 0) == START_NS + 10**12
    assert read(keys["header_copy_key"], 40096, 5) == b"next\0"
    assert np.mean(frb_block(keys, 0, channels) == node.cleaned(10, BAND)) > 0.95


def test_simulate_plays_the_correlator_and_its_rings_can_be_removed(node, keys):
    node.configure(
        channels=64,
        samples=800,
        sample_time=1e-4,
        spotlight=keys,
        output_ring={"blocks": 12, "group": 32},
    )
    daemon = node.start()
    assert node.spawn("simulate", "stripe", "-c", node.path, "--blocks", 5).wait(60) == 0
    node.wait_status(blocks_out=4, blocks_lost=0)  # the last block is never released
    assert "already has a writer" in refusal("ring", "remove", "-c", node.path)
    daemon.terminate()
    daemon.wait()
    assert succeeds("ring", "remove", "-c", node.path).stdout.count("removed") == 2
    assert succeeds("ring", "remove", "-c", node.path, "--force").stdout.count("removed") == 2


def test_segments_that_are_not_as_expected_are_refused(node, keys):
    configure(node, keys)
    wrong = sysv_ipc.SharedMemory(keys["header_key"], sysv_ipc.IPC_CREX, size=5000)
    assert "is 5,000 bytes; the known layouts" in command("run", "stripe", "-c", node.path).stderr
    wrong.remove()
    theirs = sysv_ipc.SharedMemory(keys["frb_key"], sysv_ipc.IPC_CREX, size=10**6)
    with correlator(node) as writer:
        writer.commit()
    assert "made by another program" in command("run", "stripe", "-c", node.path).stderr
    assert theirs.read() == b" " * 10**6
    assert node.segments() == []
