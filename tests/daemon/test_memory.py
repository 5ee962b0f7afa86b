"""What a real daemon's `robust` remembers, on beams with a hum too weak for one block."""

import os
import signal

import numpy as np
import pytest
from harness import CORES, eventually, holds, observation, pause
from numpy.testing import assert_array_equal
from robust_blocks import clean_file, clean_in_turn, humming, write_file

from ringrfi.evaluate import scenes

AXES = scenes.band_axes(3, 128)
BAND = {key: value for key, value in vars(AXES).items() if key != "channels"}
# [block, beam, time, channel]
BLOCKS = np.stack([humming(16, 256, 128, 4, seed) for seed in range(3)], axis=1)


class Running:
    def __init__(self, node, settings=(), **changes):
        settings = {"preset": "robust", **dict(settings)}
        node.configure(
            samples=256, sample_time=AXES.sample_time, filter=settings, **changes
        ).start()
        self.reader, self.writer = node.reader(), node.writer(observation(**BAND))

    def clean(self, blocks, ahead=0):
        """The outputs. `ahead` blocks will come out before the first."""
        outputs, first = [], self.reader.committed + ahead
        for number, block in enumerate(blocks, first):
            self.writer.write(block)
            outputs.append(self.reader.read_block(number, 60)[1].copy())
        return np.array(outputs)


def afresh(blocks, **settings):
    return np.stack([clean_in_turn(each, **settings) for each in blocks.swapaxes(0, 1)], axis=1)


@pytest.mark.parametrize("workers", [1, 2])
def test_it_gives_the_bytes_of_clean_and_forgets_at_a_new_observation(node, tmp_path, workers):
    daemon = Running(node, cores=CORES[:workers])
    outputs = daemon.clean(BLOCKS)
    assert (outputs[-1] != afresh(BLOCKS[-1:])).any(axis=(0, 2, 3)).all()
    for beam in range(3):
        source = write_file(tmp_path / "in.fil", np.vstack(BLOCKS[:, beam]))
        assert_array_equal(np.vstack(outputs[:, beam]), clean_file(source, 256))
    daemon.writer.begin(observation(**BAND, source="next"))
    assert_array_equal(daemon.clean(BLOCKS[8:12]), afresh(BLOCKS[8:12]))


@pytest.mark.skipif(len(CORES) < 2, reason="there is no second core")
def test_only_a_replaced_workers_beams_start_afresh(node):
    daemon = Running(node)
    daemon.clean(BLOCKS[:10])
    os.kill(node.wait_status(blocks_out=10)["worker_pids"][0], signal.SIGKILL)
    node.wait_status(workers_replaced=1)
    outputs = daemon.clean(BLOCKS[10:])
    assert_array_equal(outputs[:, :1], afresh(BLOCKS[10:, :1]))
    assert_array_equal(outputs[:, 1:], afresh(BLOCKS[:, 1:])[10:])


@pytest.mark.parametrize("settings", [{}, {"fill": "noise", "patch": False}], ids=str)
def test_it_forgets_at_a_gap_and_at_a_block_that_was_overwritten_in_use(node, settings):
    rings = {"input_ring": {"blocks": 3}, "output_ring": {"blocks": 3}}
    settings = {"seed": 1, **settings}
    daemon = Running(node, settings, cores=CORES[:1], worker_timeout_s=60, **rings)
    daemon.clean(BLOCKS[:6])
    daemon.writer.skip(1)
    outputs = daemon.clean(BLOCKS[7:10], ahead=1)
    assert_array_equal(outputs, afresh(BLOCKS[7:10], **settings))

    (worker,) = node.status()["worker_pids"]
    pause(worker)
    daemon.writer.write(BLOCKS[10])
    eventually(lambda: not holds(daemon.reader, 7))  # block 10 is in hand
    for block in BLOCKS[11:13]:
        daemon.writer.write(block)
    daemon.writer.claim()[:, :100] = BLOCKS[13, :, :100]
    os.kill(worker, signal.SIGCONT)
    outputs = [daemon.reader.read_block(number, 60)[1].copy() for number in (11, 12)]
    assert daemon.reader.info(10).lost
    assert_array_equal(outputs, afresh(BLOCKS[11:13], **settings))
