"""The delay that blocks and buffers add between PSRDADA rings. Nothing here needs PSRDADA."""

import pytest
from hypothesis import given
from hypothesis.strategies import integers

from ringrfi.rings.psrdada.timing import Timing, fitting_samples


@pytest.mark.parametrize(
    ("wanted", "buffer_spectra", "samples"),
    [
        (12800, 16384, 16384),
        (4000, 16384, 4096),
        (16384, 2048, 2048),
        (800, 12500, 625),
        (4000, 100, 300),  # too short for statistics
        (800, 10007, 800),  # a prime
    ],
)
def test_the_default_block_fits_the_buffer(wanted, buffer_spectra, samples):
    assert fitting_samples(wanted, buffer_spectra) == samples


@given(integers(1, 12), integers(1, 12), integers(1, 12))
def test_the_delay_is_that_of_spectra_moved_one_at_a_time(block, source, sink):
    waiting, filtered, worst = [], [], 0  # each spectrum as the number of its input buffer
    for buffer in range(2 * block * sink):
        waiting += [buffer] * source
        while len(waiting) >= block:
            filtered, waiting = filtered + waiting[:block], waiting[block:]
        while len(filtered) >= sink:
            worst, filtered = max(worst, buffer - filtered[0]), filtered[sink:]
    timing = Timing(block, source, sink, 0.5)
    assert timing.added_s == worst * source * 0.5
    assert ("stripe.samples" in timing.warning(1)) == bool(source % block)
    assert ("dada_db -b" in timing.warning(1)) == bool(source % sink)
