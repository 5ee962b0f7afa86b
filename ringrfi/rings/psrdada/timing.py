"""How the lengths of blocks and buffers hold data back, and the block length that does so least."""

import math
from dataclasses import dataclass
from functools import cached_property

_LEAST_SAMPLES = 256  # as for files: fewer give too noisy a kurtosis
_MOST_BUFFERS_TRIED = 10_000


def fitting_samples(wanted: int, buffer_spectra: int) -> int:
    """The block length near `wanted` that divides a buffer, or else is the fewest whole ones."""
    if buffer_spectra < _LEAST_SAMPLES:
        return buffer_spectra * math.ceil(_LEAST_SAMPLES / buffer_spectra)
    lengths = [each for each in range(_LEAST_SAMPLES, 2 * wanted) if buffer_spectra % each == 0]
    return min(lengths, key=lambda each: max(each / wanted, wanted / each), default=wanted)


@dataclass(frozen=True)
class Timing:
    block_samples: int
    input_spectra: int  # in a buffer
    output_spectra: int
    sample_time: float

    @property
    def longest_buffer_s(self) -> float:
        return max(self.input_spectra, self.output_spectra) * self.sample_time

    @cached_property
    def added_buffers(self) -> int:
        """At worst, how many more input buffers must fill before a spectrum can go out."""
        block, source, sink = self.block_samples, self.input_spectra, self.output_spectra
        span = min(math.lcm(block, source, sink), _MOST_BUFFERS_TRIED * sink)
        worst = 0
        for first in range(0, span, sink):
            last_needed = math.ceil((first + sink) / block) * block - 1
            worst = max(worst, last_needed // source - first // source)
        return worst

    @property
    def added_s(self) -> float:
        return self.added_buffers * self.input_spectra * self.sample_time

    def warning(self, output_instant_bytes: int) -> str:
        """Empty if the only delay is the time that filtering takes."""
        if not self.added_buffers:
            return ""
        mends = []
        if self.input_spectra % self.block_samples:
            mends.append(
                f"stripe.samples is {self.block_samples:,}, and should divide an input buffer's "
                f"{self.input_spectra:,} spectra"
            )
        if self.input_spectra % self.output_spectra:
            mends.append(
                f"an output buffer holds {self.output_spectra:,} spectra, and should hold "
                f"{self.input_spectra:,} (dada_db -b {self.input_spectra * output_instant_bytes})"
            )
        buffers = f"{self.added_buffers} input buffer{'s' * (self.added_buffers > 1)}"
        return (
            f"data are held back by up to {self.added_s:.3f} s ({buffers}), besides the time to "
            f"filter them: {'; '.join(mends)}"
        )
