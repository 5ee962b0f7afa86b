"""Which samples a dump takes from a ring."""

import numpy as np
import pytest
from harness import observation, refusal, succeeds
from samples import opened, whole

from ringrfi import RingWriter


@pytest.fixture
def frb_ring(node):
    """Samples 400 to 1199 of a ring that starts at MJD 52161.07407407, at 1 ms a sample."""
    section = node.configure(output_ring={"blocks": 4, "group": 2}).section
    stream = np.random.default_rng(0).integers(0, 256, (3, 1200, 128), np.uint8)
    with RingWriter(section.output_ring.name, section.output_layout) as writer:
        writer.begin(observation())
        for start in range(0, 1200, 100):
            writer.write(stream[:, start : start + 100])
    return stream


@pytest.mark.parametrize(
    ("options", "first", "stop"),
    [
        (["--start", 0.45, "--stop", 1.003], 450, 1003),
        (["--start", "2001-09-09T01:46:40.45", "--stop", "2001-09-09T07:16:41+05:30"], 450, 1000),
        (["--start", "mjd:52161.0740801", "--stop", 1], 520, 1000),
        (["--time", 0.6, "--dm", 10, "--pad", 0.05], 550, 784),  # a sweep of 132.2 ms
        (["--time", 0.6, "--dm", 10], 400, 1200),
    ],
)
def test_a_dump_has_the_right_samples_and_start_time(
    node, frb_ring, tmp_path, options, first, stop
):
    succeeds("dump", "-c", node.path, "--beam", 2, "-o", tmp_path / "out.fil", *options)
    (out,) = opened(tmp_path / "out.fil")
    np.testing.assert_array_equal(whole(out), frb_ring[2, first:stop])
    assert out.header["tstart"] == pytest.approx(40587 + (1e9 + first / 1e3) / 86400, abs=2e-11)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--beam", 0, "--start", 0.1, "--stop", 0.5], "no longer held; "),
        (["--beam", 0, "--time", 1.1, "--dm", 10], "not written yet"),
        (["--beam", 3, "--start", 0.5, "--stop", 0.6], "has beams 0 to 2"),
        (["--beam", 0, "--start", 0.6, "--stop", 0.5], "span is empty"),
        (["--beam", 0, "--start", "nan", "--stop", "noon"], "is not a time"),
    ],
)
def test_a_dump_says_why_it_cannot(node, frb_ring, tmp_path, options, message):
    assert message in refusal("dump", "-c", node.path, "-o", tmp_path / "out.fil", *options)
    assert not (tmp_path / "out.fil").exists()
