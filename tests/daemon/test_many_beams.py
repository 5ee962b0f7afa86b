import json
import signal
import time

import numpy as np
from harness import BAND, eventually, observation

from ringrfi import MaskFile, Reason, Stripe
from ringrfi.base.band import Axes
from ringrfi.formats.masks.shared import read_shared_mask, write_shared_mask

AXES = Axes(128, **BAND)


def test_the_daemon_applies_the_common_mask(node, tmp_path):
    daemon = node.configure(common_mask=True, record={"directory": str(tmp_path / "masks")}).start()
    block = node.block(5)
    block[2, :, 5] = block[2, :, 6]  # the third beam does not see channel 5's interference
    node.writer().write(block)
    out = node.reader().read_block(0, 60)[1]
    wanted = np.empty_like(out[2])
    Stripe(128, **BAND, seed=11).clean(block[2], wanted, beam=2, shared_mask=np.arange(128) == 5)
    assert np.abs(out[2].astype(int) - wanted).max() <= 1
    daemon.terminate()
    daemon.wait()
    blocks = list(MaskFile(next((tmp_path / "masks").glob("*.mask"))))
    assert blocks[2].report.channel_reasons[5] == Reason.COMMON


def test_the_ia_daemon_publishes_what_stays_bad(node, tmp_path):
    path = tmp_path / "ia.json"
    node.configure(beams=1, publish_mask={"path": str(path), "blocks": 4, "share": 0.75}).start()
    writer = node.writer()
    for index in range(4):
        block = node.block(index)
        block[:, ::13, 77] = 120
        writer.write(block)
    eventually(lambda: path.exists() and read_shared_mask(path).bad.any())
    assert np.flatnonzero(read_shared_mask(path).bad).tolist() == [77]
    assert read_shared_mask(path).fits(AXES)


def test_a_follower_applies_a_good_mask_and_warns_of_any_other(node, tmp_path):
    path = tmp_path / "ia.json"
    node.configure(follow_mask={"path": str(path), "max_age_s": 500}, log_interval_s=0).start()
    reader, writer = node.reader(), node.writer(observation())
    block = node.block(1)

    def settles(words):
        """Whether channel 40 is replaced, once the daemon warns in these words."""

        def attempt():
            number = writer.write(block).number
            warnings = " ".join(node.wait_status(blocks_out=number + 1)["warnings"])
            return words in warnings if words else not warnings

        eventually(attempt)
        out = reader.read_block(writer.committed - 1)[1]
        return np.corrcoef(out[:, :, 40].ravel(), block[:, :, 40].ravel())[0, 1] < 0.5

    assert not settles("No such file")
    write_shared_mask(path, np.arange(128) == 40, AXES)
    assert settles("")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"written_s": time.time() - 600}))
    assert not settles("not written in the last 500 s")
    write_shared_mask(path, np.arange(128) == 40, Axes(128, 1e-3, 550, 1))
    assert not settles("another band")
    path.write_text("{")
    assert not settles("damaged")
    assert any("shared mask is ignored" in event["event"] for event in node.events())


def test_one_line_and_a_reload_switch_the_daemon_to_robust(node):
    daemon = node.configure().start()
    reader, writer = node.reader(), node.writer()
    node.configure(filter={"preset": "robust"})
    daemon.send_signal(signal.SIGHUP)
    eventually(lambda: node.status()["reloads"], timeout=200)
    node.feed(writer, [0, 1])
    node.expect(reader, 0)
    node.expect(reader, 1, since=0)
    node.wait_status(workers_replaced=0, blocks_lost=0)
