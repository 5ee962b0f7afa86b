"""What `dump` writes for the tools downstream, and rings that make no sense."""

import os
import secrets

import numpy as np
import pytest
from correlator import configure, correlator, feed
from harness import invoke, observation, refusal, succeeds
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import opened, whole

from ringrfi import RingReader, RingWriter
from ringrfi.base.band import Axes
from ringrfi.config.schema import Spotlight
from ringrfi.formats.moment import Moment
from ringrfi.offline.dump import Wanted, dump
from ringrfi.rings.spotlight.beam_header import BeamHeader, pack_header
from ringrfi.rings.spotlight.sysv import Segment

BLOCK = np.random.default_rng(0).integers(0, 256, (3, 100, 128), np.uint8)
SPAN = ("--beam", 1, "--start", 0, "--stop", 0.1)


def fill(node, **changes):
    with RingWriter(node.section.output_ring.name, node.section.output_layout) as writer:
        writer.begin(observation(**changes))
        writer.write(BLOCK)
    return "dump", "-c", node.path, "--overwrite"


def test_a_rising_band_is_turned_or_warned_of(node, tmp_path):
    start, path = fill(node.configure(), channel_mhz=1.0), tmp_path / os.fsdecode(b"caf\xe9.fits")
    warnings = succeeds(*start, *SPAN, "-o", path).stderr
    assert "--descending" in warnings
    assert "is a SIGPROC filterbank" in warnings
    np.testing.assert_array_equal(whole(opened(path)[0]), BLOCK[1])
    piped = succeeds(*start, *SPAN, "-o", "-", "--descending")
    assert "Warning" not in piped.stderr
    path.write_bytes(piped.stdout_bytes)
    (file,) = opened(path)
    np.testing.assert_array_equal(whole(file), BLOCK[1, :, ::-1])
    assert file.axes == Axes(128, 1e-3, 627, -1)


@pytest.mark.parametrize(("start", "source"), [(0, "test"), (0.099, "test"), (0.1, "next")])
def test_a_dump_is_named_for_the_source_at_its_start(node, tmp_path, start, source):
    command, path = fill(node.configure(), source="before"), tmp_path / "out"
    with RingWriter(node.section.output_ring.name, node.section.output_layout) as writer:
        for name in ("test", "next", "last"):
            writer.begin(observation(id=1, source=name))
            writer.write(BLOCK)
    succeeds(*command, "--beam", 0, "--start", start, "--stop", 0.3, "-o", path)
    assert opened(path)[0].header["source_name"] == source


def test_a_band_that_cannot_be_right_is_refused(node, tmp_path):
    start = fill(node.configure(), first_mhz=1e-300, channel_mhz=1.0)
    assert "1e-300 to 127 MHz cannot be right" in refusal(*start, *SPAN, "-o", tmp_path / "out")


@settings(max_examples=40)
@given(
    st.sampled_from(
        [{"first_mhz": each} for each in (0.0, -1e-300, 1e-6, 127.0, 1e300)]
        + [{"channel_mhz": each} for each in (5e-324, 1e308, -1e308)]
        + [{"sample_time": each} for each in (2e-15, 9e5)]
        + [{"start_ns": 1 - 2**63}, {"first_beam": 2**32 - 3}, {"source": "é" * 99}]
    ),
    st.sampled_from(["0", "1e290", "mjd:1e280", "0001-01-01T00:00+12:00"]),
    st.sampled_from([0, 1e6]),
)
def test_no_ring_or_time_gives_a_traceback_or_a_bad_file(node, tmp_path, changes, time, dm):
    start, path = fill(node.configure(), **changes), tmp_path / "out"
    wanted = ("--beam", changes.get("first_beam", 0), "--time", time, "--dm", dm, "--pad", 1e6)
    result = invoke(*start, *wanted, "-o", path)
    assert result.stderr.startswith("Error: ") if result.exit_code else opened(path)[0].samples


@pytest.mark.parametrize(("year", "moved"), [(2025, 0), (2024, 24)])
def test_spotlights_header_gives_a_telescope_and_a_position(node, tmp_path, year, moved):
    fill(node.configure(), first_beam=40)
    key, path = 10**9 + secrets.randbelow(10**8), tmp_path / "out"
    section = node.section.model_copy(update={"spotlight": Spotlight(header_copy_key=key)})

    def dumped(beam):
        with RingReader(section.output_ring.name) as ring:
            said = dump(ring, section, beam, Wanted(Moment.parse("0")), path, 0).warnings
        header = opened(path)[0].header
        return [header.get(each) for each in ("telescope_id", "src_raj", "src_dej")], "".join(said)

    def check_no_position(warning):
        found, said = dumped(41)
        assert (found, warning in said) == ([7, None, None], True)

    check_no_position("cannot be read")
    raw = pack_header(BeamHeader(observation().axes(128), beams=3, source="test"), year)
    copy = Segment(key, "", writable=True, create_bytes=len(raw))
    try:
        copy.data[:] = np.frombuffer(raw, np.uint8)
        check_no_position("has no position")
        copy.put("dd", 40152, np.pi / 2, np.pi / 4)
        copy.put("f", 791588 + moved + 4 * 41, np.radians(15.125))
        copy.put("f", 801860 + moved + 4 * 41, np.radians(-0.51))
        assert dumped(41) == (pytest.approx([7, 10030, -3036], abs=0.01), "")
        assert dumped(40) == ([7, 60000, 450000], "")
        copy.put("5s", 40096, b"later")
        check_no_position("is now for later")
    finally:
        copy.remove()


@pytest.mark.parametrize(("sample_type", "raised"), [("uint8", 0), ("int8", 128)])
def test_raw_is_the_input_ring(node, tmp_path, sample_type, raised):
    node.feed(node.configure(sample_type=sample_type).writer(), range(3))
    span = ("--beam", 1, "--start", 0.05, "--stop", 0.27, "--raw")
    succeeds("dump", "-c", node.path, *span, "-o", tmp_path / "raw.fil")
    written = np.concatenate([node.block(index)[1] for index in range(3)]).astype(int)
    np.testing.assert_array_equal(whole(opened(tmp_path / "raw.fil")[0]), written[50:270] + raised)


def test_raw_is_spotlights_telring(node, keys, tmp_path):
    with correlator(configure(node, keys)) as writer:
        feed(node, writer, range(4))
        span = ("--beam", 1, "--start", 0, "--stop", 1.31072, "--raw")
        succeeds("dump", "-c", node.path, *span, "-o", tmp_path / "raw.fil")
    written = np.concatenate([node.block(index)[1] for index in range(2)]).astype(int)
    np.testing.assert_array_equal(whole(opened(tmp_path / "raw.fil")[0]), written[:1000] + 128)
