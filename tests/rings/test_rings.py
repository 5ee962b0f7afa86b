import contextlib
import os
import struct
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from harness import observation
from hypothesis import given
from hypothesis import strategies as st

from ringrfi import (
    NotWrittenError,
    OverwrittenError,
    RingError,
    RingLayout,
    RingNotFoundError,
    RingReader,
    RingWriter,
    SettingsError,
)

LAYOUT = RingLayout(beams=2, samples=5, channels=3, blocks=3, group=2)
STREAM = np.random.default_rng(0).integers(0, 256, (2, 200, 3), np.uint8)


def block(index):
    return STREAM[:, 5 * index : 5 * index + 5]


@contextlib.contextmanager
def ring(name, blocks, layout=LAYOUT):
    with RingWriter(name, layout) as writer, RingReader(name) as reader:
        writer.begin(observation())
        for index in range(blocks):
            writer.write(block(index))
        try:
            yield writer, reader
        finally:
            writer.remove()


def poke(name, offset, code, value):
    with Path("/dev/shm", name).open("r+b") as file:
        file.seek(offset)
        file.write(struct.pack(code, value))


def test_blocks_are_held_until_lapped(name):
    with ring(name, 8) as (_, reader):
        for number in range(2, 8):
            info, data = reader.read_block(number)
            np.testing.assert_array_equal(data, block(number))
            assert (info.index, info.time_ns) == (number, 10**18 + number * 5_000_000)
        with pytest.raises(OverwrittenError):
            reader.read_block(1)
        with pytest.raises(NotWrittenError):
            reader.read_block(8, timeout=0.01)


def test_a_claim_withdraws_the_oldest_block_first(name):
    with ring(name, 6) as (writer, reader):
        view = reader.view(0)
        assert not view.flags.writeable
        writer.claim()
        with pytest.raises(OverwrittenError):
            reader.info(0)
        assert reader.info(1).index == 1


@given(
    slots=st.integers(1, 4),
    group=st.integers(1, 4),
    written=st.integers(1, 30),
    start=st.integers(0, 150),
    count=st.integers(1, 50),
)
def test_a_span_is_right_or_says_why_not(name, slots, group, written, start, count):
    with ring(name, written, replace(LAYOUT, blocks=slots, group=group)) as (_, reader):
        if start + count > 5 * written:
            with pytest.raises(NotWrittenError):
                reader.read_span(1, start, count)
        elif start < 5 * (written - slots * group):
            with pytest.raises(OverwrittenError):
                reader.read_span(1, start, count)
        else:
            span = reader.read_span(1, start, count)
            np.testing.assert_array_equal(span.data, STREAM[1, start : start + count])
            assert span.time_ns == 10**18 + start * 10**6


def test_observations_are_told_apart(name):
    with ring(name, 2) as (writer, reader):
        first = reader.observation
        writer.write(block(2)[:, :2])
        with pytest.raises(RingError, match="short block ends an observation"):
            writer.write(block(3))
        writer.begin(observation(first_mhz=550.0, source="B0329+54"))
        assert reader.observation.source == "B0329+54"
        writer.claim()[:] = block(9)
        writer.commit(lost=True)
        newest = reader.read_span(0, 0, 5)
        np.testing.assert_array_equal(newest.data, block(9)[0])
        assert newest.lost.all()
        np.testing.assert_array_equal(reader.read_span(0, 3, 9, first).data, STREAM[0, 3:12])
        with pytest.raises(NotWrittenError):
            reader.read_span(0, 3, 10, first)


@pytest.mark.parametrize("skipped", [1, 5, 6, 1000])
def test_skipped_blocks_keep_later_ones_on_time(name, skipped):
    with ring(name, 1) as (writer, reader):
        writer.skip(skipped)
        writer.claim()
        reader.newest()
        info = writer.commit()
        assert reader.newest() == info
        assert info.time_ns == 10**18 + (1 + skipped) * 5_000_000
        with pytest.raises(OverwrittenError):
            reader.info(skipped)


def test_times_stay_exact_after_months():
    assert observation(sample_time=2.0**-10).time_ns(2**33 + 2) == 10**18 + 2**23 * 10**9 + 1953125


def test_a_new_writer_carries_on_and_readers_stay(name):
    with ring(name, 2) as (writer, reader):
        with pytest.raises(RingError, match=rf"already has a writer \(pid {os.getpid()}\)"):
            RingWriter(name, LAYOUT)
        assert reader.writer_alive
        with RingWriter(f"{name}-2", LAYOUT) as first:
            first.begin(observation())
            view = first.claim()
            first.commit()
        with RingWriter(f"{name}-2", LAYOUT) as second:
            second.begin(second.observation)
            assert second.write(view.copy()).index == 1
        writer.remove()
        assert reader.removed
        np.testing.assert_array_equal(reader.read_block(1)[1], block(1))


def test_version_1_is_laid_out_as_documented(name):
    with ring(name, 4):
        raw = Path("/dev/shm", name).read_bytes()
    assert struct.unpack_from("<8s6I3Q", raw) == (b"RINGRFI\0", 1, 1, 2, 3, 3, 2, 5, 4096, 4276)
    ready, pid, _, committed = struct.unpack_from("<4Q", raw, 64)
    assert (ready, pid, committed) == (1, os.getpid(), 4)
    assert struct.unpack_from("<q3dI4x5s", raw, 136) == (10**18, 1e-3, 500, -1, 0, b"test\0")
    record = 256 + 3 * 256
    assert struct.unpack_from("<QQqQQ", raw, record) == (4, 3, 10**18 + 15_000_000, 5, 0)
    assert raw[record + 128 : record + 256] == raw[128:256]
    # Slot 1, beam 1: blocks 2 and 3 of that beam lie end to end.
    assert raw[4096 + 90 : 4096 + 120] == STREAM[1, 10:20].tobytes()


def test_a_reader_leaves_no_trace(name):
    with ring(name, 3):
        before = Path("/dev/shm", name).read_bytes()
        program = f"import ringrfi; ringrfi.RingReader('{name}').read_span(0, 0, 12)"
        subprocess.run([sys.executable, "-c", program], check=True)
        assert Path("/dev/shm", name).read_bytes() == before


def test_a_racing_writer_never_gives_a_torn_block(name):
    program = f"""
import ringrfi
layout = ringrfi.RingLayout(beams=1, samples=4096, channels=64, blocks=3)
with ringrfi.RingWriter("{name}", layout) as writer:
    writer.begin(ringrfi.Observation(start_ns=0, sample_time=1, first_mhz=1, channel_mhz=1))
    for number in range(20000):
        writer.claim()[:] = number % 256
        writer.commit()
"""
    whole = 0
    with (
        subprocess.Popen([sys.executable, "-c", program]) as source,
        RingReader(name, 60) as reader,
    ):
        while source.poll() is None:
            reader.newest()
            with contextlib.suppress(OverwrittenError, NotWrittenError):
                info, data = reader.read_block(max(reader.committed - 2, 0))
                assert (data == info.number % 256).all()
                whole += 1
    assert whole


@pytest.mark.parametrize(
    ("offset", "code", "value", "message"),
    [
        (0, "8s", b"SOMETHIN", "not a ringrfi ring"),
        (8, "<I", 2, "format version 2; this ringrfi reads 1"),
        (12, "<I", 9, "unknown sample type"),
        (16, "<I", 0, "beams"),
        (20, "<I", 2**31, "sizes disagree"),
        (40, "<Q", 2**60, "sizes disagree"),
        (88, "<Q", 2**64 - 1, "no block matches"),
        (88, "<Q", 1000, "no block matches"),
        (256 + 256 * 5 + 24, "<Q", 10**9, "claims 1000000000 samples"),
        (256 + 256 * 5 + 8, "<Q", 2**63, "claims to be"),
        (256 + 256 * 5 + 144, "<d", float("nan"), "sample_time"),
    ],
)
def test_a_damaged_header_is_a_clear_error(name, offset, code, value, message):
    with ring(name, 6) as (_, attached):
        poke(name, offset, code, value)
        with pytest.raises(RingError, match=message):
            RingReader(name)
        with pytest.raises(RingError, match="damaged header"):
            attached.newest()


@given(st.lists(st.tuples(st.integers(0, 1791), st.integers(0, 255)), min_size=1, max_size=30))
def test_no_damage_gives_anything_but_a_ring_error(name, damage):
    with ring(name, 7):
        for offset, value in damage:
            poke(name, offset, "B", value)
        with contextlib.suppress(RingError), RingReader(name) as reader:
            assert reader.read_span(0, 10, 20).data.shape == (20, 3)


def test_a_ring_of_the_wrong_size_is_refused(name):
    with ring(name, 1) as (_, attached):
        os.truncate(Path("/dev/shm", name), 4100)
        with pytest.raises(RingError, match="wrong size: 4,100 bytes in place of 4,276"):
            RingReader(name)
        with pytest.raises(RingError, match="cut short"):
            attached.read_block(0)


def test_a_writer_leaves_other_peoples_objects_alone(name):
    RingWriter(name, LAYOUT).close()
    with pytest.raises(RingError, match=r"beams 2 \(expected 7\)"):
        RingWriter(name, replace(LAYOUT, beams=7))
    Path("/dev/shm", name).write_bytes(bytes(5000))
    with pytest.raises(RingError, match="not a ringrfi ring"):
        RingWriter(name, LAYOUT)
    assert Path("/dev/shm", name).read_bytes() == bytes(5000)


def test_too_little_room_says_how_much_and_leaves_nothing(name):
    with pytest.raises(RingError, match=r"needs 800,000,000,004,096 bytes and [\d,]+ are free"):
        RingWriter(name, RingLayout(beams=10**5, samples=10**5, channels=10**4))
    with pytest.raises(RingNotFoundError):
        RingReader(name)


def test_access_is_as_asked_whatever_the_umask(name):
    before = os.umask(0o077)
    try:
        RingWriter(name, LAYOUT).close()
        assert Path("/dev/shm", name).stat().st_mode & 0o777 == 0o644
        RingWriter(name, LAYOUT, mode=0o660, owner_group=str(os.getgid())).close()
        assert Path("/dev/shm", name).stat().st_mode & 0o777 == 0o660
    finally:
        os.umask(before)
    with pytest.raises(RingError, match="no group 'no-such-group'"):
        RingWriter(f"{name}-2", LAYOUT, owner_group="no-such-group")
    assert not Path("/dev/shm", f"{name}-2").exists()


def test_misuse_is_refused(name):
    with ring(name, 1) as (writer, reader):
        with pytest.raises(SettingsError, match="got int64"):
            writer.write(block(0).astype(int))
        with pytest.raises(RingError, match="claim"):
            writer.commit()
        with pytest.raises(SettingsError, match="beams 0 to 1"):
            reader.read_span(2, 0, 1)
    with pytest.raises(RingError, match="cannot name a ring"):
        RingReader("../etc/passwd")
