"""The daemon on SPOTLIGHT's rings, checked by their published offsets, on the tests' own keys."""

import json
import re
import signal
import struct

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
    slot_time_ns,
)
from harness import CORES, command, invoke, refusal, succeeds

from ringrfi.formats.sigproc.filterbank import open_filterbank

BEAM_BYTES = 25600 * 64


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


def as_first_released(keys):
    """Release 0.1.0 gave the observation's id as a record's source ring."""
    memory = sysv_ipc.SharedMemory(keys["frb_key"])
    trailer = memory.size - 102400
    for record in range(trailer + 256, trailer + 256 * 385, 256):
        memory.write(memory.read(8, record + 128), record + 40)
    memory.detach()


def test_stalls_bad_blocks_dropped_time_and_restarts_never_shift_a_block(node, keys, tmp_path):
    daemon = configure(node, keys, cores=CORES).start()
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
        as_first_released(keys)
        feed(node, writer, [19, 20, 21])
        node.start()
        node.wait_status(blocks_out=3, blocks_lost=0, ring_restarts=0)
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


def test_a_header_of_unknown_size_is_refused(node, keys):
    sysv_ipc.SharedMemory(keys["header_key"], sysv_ipc.IPC_CREX, size=5000).detach()
    done = command("run", "stripe", "-c", configure(node, keys).path)
    assert "is 5,000 bytes; the known layouts" in done.stderr


def test_another_programs_ring_is_found_at_start_and_the_correlator_is_never_harmed(node, keys):
    def listed():
        rings = json.loads(succeeds("ring", "list", "--json").stdout)
        return {key for key in keys if any(each["name"] == f"sysv:{keys[key]}" for each in rings)}

    theirs = sysv_ipc.SharedMemory(keys["frb_key"], sysv_ipc.IPC_CREX, size=10**6)
    said = command("run", "stripe", "-c", configure(node, keys).path).stderr  # with no correlator
    advice = re.search("made by another program.* run: ringrfi (.*)", said)[1].split()
    assert re.search(rf"sysv:{keys['frb_key']} .* 1\.0 .* 1", succeeds("ring", "list").stdout)
    assert node.segments() == []

    with correlator(node) as writer:
        writer.commit()
        everything = ("ring", "remove", "-c", node.path, "--force")
        for arguments in (
            advice,
            everything,
            ("ring", "remove", "--force", f"sysv:{keys['tel_key']}"),
        ):
            assert "is in use, and stays" in refusal(*arguments)
        assert (listed(), theirs.read()) == ({"header_key", "tel_key", "frb_key"}, b" " * 10**6)
        theirs.detach()
        assert invoke(*everything).stdout == f"removed sysv:{keys['frb_key']}\n"
        assert listed() == {"header_key", "tel_key"}

    theirs = sysv_ipc.SharedMemory(keys["tel_key"])  # attached for writing, as a correlator is
    before = theirs.read(), read(keys["header_key"])
    done = command("simulate", "stripe", "-c", node.path, "--blocks", 1)
    assert "may have a live correlator" in done.stderr
    assert (theirs.read(), read(keys["header_key"])) == before
    theirs.detach()
