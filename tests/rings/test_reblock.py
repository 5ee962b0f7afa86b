"""Buffers of any length become the filter's blocks, and those become other buffers."""

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from ringrfi.rings.psrdada.places import Place
from ringrfi.rings.psrdada.reblock import Cut, Cutter, Deal, Dealer

LENGTHS = st.integers(1, 12)


def mapped(memory):
    return [memory]


def place(beams, count):
    return Place(np.zeros(beams * count * 2, np.uint8), 0, 0, (beams, count, 2), "uint8")


def numbered(beams, count):
    return np.arange(beams * count * 2, dtype=np.uint8).reshape(beams, count, 2)


@given(st.integers(1, 3), st.integers(1, 40), LENGTHS, LENGTHS)
@example(2, 26, 8, 4)
@example(2, 26, 4, 4)
def test_blocks_are_cut_in_order_and_copied_only_across_buffers(beams, count, in_buffer, length):
    spectra, blocks = numbered(beams, count), []
    cutter = Cutter(Cut(), [place(beams, length) for _ in range(2)], mapped)
    for start in range(0, count, in_buffer):
        buffer = place(beams, min(in_buffer, count - start))
        buffer.view(mapped)[:] = spectra[:, start : start + in_buffer]
        while (block := cutter.whole_block(buffer)) or cutter.gather(buffer):
            if block:
                assert (block.memory is buffer.memory) == (len(blocks) * length >= start)
                blocks.append(block.view(mapped).copy())
                cutter.done()
        cutter.leave(buffer, may_end=start + 2 * in_buffer >= count)
        buffer.view(mapped)[:] = 0  # it is the writer's again
    if last := cutter.last_block():
        short, before = last
        assert bool(before) == bool(blocks)
        if before:
            np.testing.assert_array_equal(before.view(mapped), blocks[-1])
        blocks.append(short.view(mapped))
    assert len(blocks) == -(-count // length)
    np.testing.assert_array_equal(np.concatenate(blocks, axis=1), spectra)


@given(st.integers(1, 3), st.integers(1, 40), LENGTHS, LENGTHS)
@example(3, 26, 4, 8)
def test_blocks_are_dealt_in_order_and_copied_only_across_buffers(beams, count, length, out_buffer):
    spectra, sent, deal = numbered(beams, count), b"", Deal()
    dealer, buffer = Dealer(deal, place(beams, length), mapped), place(beams, out_buffer)
    for start in range(0, count, length):
        block = spectra[:, start : start + length]
        target = dealer.place(buffer, block.shape[1])
        fits = start % out_buffer + block.shape[1] <= out_buffer
        assert (target.memory is buffer.memory) == fits
        target.view(mapped)[:] = block
        dealer.written(buffer, block.shape[1])
        while deal.filled == out_buffer or dealer.scatter(buffer):
            if deal.filled == out_buffer:
                sent, deal.filled = sent + buffer.memory.tobytes(), 0
    dealer.close_up(buffer)
    sent += buffer.memory[: beams * deal.filled * 2].tobytes()
    starts = range(0, count, out_buffer)
    assert sent == b"".join(spectra[:, at : at + out_buffer].tobytes() for at in starts)
