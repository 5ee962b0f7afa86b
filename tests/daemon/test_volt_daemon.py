import numpy as np
import pytest
from harness import CORES, command

from ringrfi import RingWriter, SettingsError
from ringrfi.config import Config


@pytest.mark.parametrize(
    "changes",
    [{"cores": CORES[:1]}, {"bits": 4, "filter": {"centre": "measured"}}, {"inputs": 1}],
    ids=["one worker", "4 bits", "one input shared"],
)
def test_the_daemon_gives_the_librarys_bytes(node, changes):
    node.configure("volt", **changes).start()
    reader, writer = node.reader(), node.writer()
    for index in range(10):
        node.feed(writer, [index])
        node.expect(reader, index)
    streams = node.wait_status(blocks_out=10)["streams"]
    assert list(streams) == list(node.section.inputs)
    assert all(0.05 < each["flagged_fraction"] < 0.08 for each in streams.values())


def test_dead_inputs_bypass_and_a_short_block(node):
    node.configure("volt", cores=CORES[:1], filter={"bypass": True}).start()
    reader, writer = node.reader(), node.writer()
    block = node.block(0)[:, :777]
    block[1] = 0
    writer.write(block)
    np.testing.assert_array_equal(reader.read_block(0, 60)[1], block)
    status = node.wait_status(blocks_out=1)
    assert status["streams"]["C00-L"] == {
        "sigma": 0,
        "flagged_fraction": 0,
        "dead": True,
        "saturated": False,
    }
    assert status["streams"]["C00-R"]["sigma"] == pytest.approx(8.5, rel=0.15)
    assert status["warnings"] == ["input C00-L: dead, and passed through"]


@pytest.mark.parametrize(("bits", "sigma"), [(8, 16), (4, 1.7)])
def test_the_live_source_has_impulses_to_remove(node, bits, sigma):
    node.configure(
        "volt", bits=bits, bandwidth_mhz=1, windows=400, input_ring={"blocks": 16}
    ).start()
    assert node.spawn("simulate", "volt", "-c", node.path, "--blocks", 3, "--seed", 2).wait(60) == 0
    for each in node.wait_status(blocks_out=3, blocks_lost=0)["streams"].values():
        assert each["sigma"] == pytest.approx(sigma, rel=0.05)
        assert each["flagged_fraction"] > {8: 0.003, 4: 0.002}[bits]


def test_a_ring_of_another_sample_type_is_refused(node):
    eight_bit = node.configure("volt").section
    RingWriter(eight_bit.input_ring.name, eight_bit.input_layout).close()
    done = command("run", "volt", "-c", node.configure("volt", bits=4).path)
    assert done.returncode == 1
    assert "sample_type int8 (expected int4)" in done.stderr


@pytest.mark.parametrize(
    ("mhz", "window", "bits"), [(100, 10240, 8), (200, 20480, 8), (400, 40960, 4)]
)
def test_each_mode_has_the_telescopes_block(mhz, window, bits):
    volt = Config.parse({"volt": {"bandwidth_mhz": mhz}}).volt
    assert (volt.window, volt.bits) == (window, bits)
    assert volt.input_layout.samples * volt.sample_time == pytest.approx(1.048576)


def test_a_window_that_cannot_work_is_refused():
    with pytest.raises(SettingsError, match="volt: window should be even at 4 bits"):
        Config.parse({"volt": {"bits": 4, "window": 1001}})
