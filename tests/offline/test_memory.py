"""`robust` remembers earlier blocks, so threads that clean one file take turns at that memory."""

import threading

import numpy as np
import pytest
from harness import refusal
from numpy.testing import assert_array_equal
from robust_blocks import clean, clean_file, clean_in_turn, humming, write_file

from ringrfi.offline.spectra import BlockCleaner
from ringrfi.stripe.memory import SharedMemories

BLOCKS = humming(24, 256, 128, 4)


def test_any_number_of_threads_gives_the_librarys_bytes(tmp_path):
    wanted = clean_in_turn(BLOCKS)
    assert (wanted[-1] != clean(BLOCKS[-1])[0]).any()
    source = write_file(tmp_path / "in.fil", np.vstack([*BLOCKS, BLOCKS[0, :99]]))
    one, four = (clean_file(source, 256, "--threads", threads) for threads in (1, 4))
    assert_array_equal(one[:-99], np.vstack(wanted))
    assert_array_equal(four, one)


def test_a_block_that_is_ready_early_waits_for_the_one_before(tmp_path, monkeypatch):
    source, usual_clean = write_file(tmp_path / "in.fil", np.vstack(BLOCKS)), BlockCleaner._clean
    overtaken, usual_of = threading.Event(), SharedMemories.of

    def late(self, index):
        assert index != 10 or overtaken.wait(60)
        return usual_clean(self, index)

    def noted(self, beam, index):
        if index == 12:
            overtaken.set()
        return usual_of(self, beam, index)

    monkeypatch.setattr(BlockCleaner, "_clean", late)
    monkeypatch.setattr(SharedMemories, "of", noted)
    assert_array_equal(clean_file(source, 256, "--threads", 4), np.vstack(clean_in_turn(BLOCKS)))


@pytest.mark.timeout(120, method="thread")  # threads that wait for ever would outlast a signal
@pytest.mark.parametrize("bad", [0, 10])
def test_a_failed_read_ends_the_run_though_later_blocks_are_waiting(tmp_path, monkeypatch, bad):
    source = write_file(tmp_path / "in.fil", np.vstack(BLOCKS))
    waiting, usual_of, usual_clean = threading.Event(), SharedMemories.of, BlockCleaner._clean

    def unreadable(self, index):
        if index == bad:
            assert waiting.wait(60)
            raise OSError(5, "Input/output error")
        return usual_clean(self, index)

    def noted(self, beam, index):
        if index > bad:
            waiting.set()
        return usual_of(self, beam, index)

    monkeypatch.setattr(BlockCleaner, "_clean", unreadable)
    monkeypatch.setattr(SharedMemories, "of", noted)
    threads, options = threading.active_count(), ("--block-samples", 256, "--threads", 4)
    said = refusal("clean", source, "-o", tmp_path / "out.fil", "--preset", "robust", *options)
    assert "Input/output error" in said
    assert list(tmp_path.iterdir()) == [source]
    assert threading.active_count() == threads
