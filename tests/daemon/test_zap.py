from dataclasses import replace

from harness import CORES, observation


def test_a_zap_that_touches_no_channel_is_a_warning_until_the_band_has_it(node):
    node.configure(cores=CORES[:1], filter={"zap_mhz": [[1390, 1391]]}).start()
    writer = node.writer(observation())
    writer.write(node.block(0))
    (warning,) = node.wait_status(blocks_out=1)["warnings"]
    assert warning.startswith("zap_mhz [1390, 1391] touches no channel")
    writer.begin(replace(observation(), first_mhz=1400.0, channel_mhz=-1.0, id=5))
    writer.write(node.block(1))
    assert not node.wait_status(blocks_out=2)["warnings"]
