import json
import signal
import time

import numpy as np
import pytest
from harness import BAND, eventually, observation

from ringrfi import FormatError, MaskFile, Reason, Stripe, StripeReport
from ringrfi.base.band import Axes
from ringrfi.evaluate import scenes
from ringrfi.formats.shared_mask import read_shared_mask, write_shared_mask
from ringrfi.simulate.signals import Burst
from ringrfi.simulate.sky import Sky
from ringrfi.stripe.many_beams import CommonVote, Persistence

AXES = Axes(128, **BAND)


def report(*channels, reason=Reason.KURTOSIS):
    reasons = np.zeros(128, np.uint8)
    reasons[list(channels)] = reason
    return StripeReport(reasons, np.zeros(10, bool))


def test_a_wide_stretch_needs_two_blocks_of_votes_and_a_line_one():
    vote, wide = CommonVote(), range(60, 90)
    beams = [
        report(3, 9, *wide),
        report(3, *wide),
        report(5),
        report(*range(128), reason=Reason.CONSTANT),
    ]
    assert np.flatnonzero(vote.channels(beams)).tolist() == [3]
    assert np.flatnonzero(vote.channels(beams)).tolist() == [3, *wide]


def test_persistence_forgets():
    history = Persistence(4, 0.5)
    seen = [
        np.flatnonzero(history.add([report(*each)])).tolist()
        for each in ([1], [1, 2], [], [], [], [2])
    ]
    assert seen == [[], [1], [1], [1], [], []]


@pytest.mark.parametrize("preset", ["paper", "robust"])
def test_a_burst_that_is_bright_in_most_beams_survives_the_vote(preset):
    axes = scenes.band_axes(3)
    stripe, vote, out = Stripe(preset=preset), CommonVote(), np.empty((800, 4096), np.uint8)
    skies = [
        Sky(axes, 800, 1, (Burst(0.9, 100, 4e-3, snr, (470, 484.6)),)).twin()
        for snr in (600, 400, 300, 30)
    ]
    for index in range(2):
        reports = [stripe.clean(sky.block(index, beam), out) for beam, sky in enumerate(skies)]
        assert vote.channels(reports).sum() < 10
    assert (reports[0].channel_mask.sum() > 100) == (preset == "paper")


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
    blocks = list(MaskFile(next((tmp_path / "masks").iterdir())))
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


def test_a_version_1_shared_mask_opens(tmp_path):
    text = (
        '{"format": "ringrfi-shared-mask", "version": 1, "written_s": 5.0, "channels": 4, '
        '"first_mhz": 500.0, "channel_mhz": -1.0, "bad": [[1, 3]]}'
    )
    (tmp_path / "mask").write_text(text)
    assert read_shared_mask(tmp_path / "mask").bad.tolist() == [False, True, True, False]
    (tmp_path / "mask").write_text(text.replace("3]]", "9]]"))
    with pytest.raises(FormatError, match="damaged"):
        read_shared_mask(tmp_path / "mask")


def test_one_line_and_a_reload_switch_the_daemon_to_robust(node):
    daemon = node.configure().start()
    reader, writer = node.reader(), node.writer()
    node.configure(filter={"preset": "robust"})
    daemon.send_signal(signal.SIGHUP)
    eventually(lambda: node.status()["reloads"], timeout=200)
    node.feed(writer, [0, 1])
    node.expect(reader, 1)
    node.wait_status(workers_replaced=0, blocks_lost=0)
