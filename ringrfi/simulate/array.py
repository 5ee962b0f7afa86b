"""A scaled-down telescope: antenna voltages, channelisation, and IA and PC beams.

Time and frequency carry the real telescope's labels, but a spectrum is made from far fewer
voltage samples, antennas and channels.
"""

from dataclasses import dataclass

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.simulate.sky import Sky
from ringrfi.simulate.voltages import impulses

# How strongly each antenna picks up the impulses: the nearest to the power line first.
_COUPLINGS = np.array([1.0, 0.6, 0.4, 0.25, 0.15, 0.1], np.float32)
ANTENNAS = len(_COUPLINGS)
_TRANSFORMS = 16  # added up in one spectrum
_SIGMA_COUNTS = 12.0


@dataclass(frozen=True)
class Telescope:
    """The sky's amplitudes are in units of the IA beam's noise."""

    sky: Sky

    @property
    def samples_a_spectrum(self) -> int:
        return 2 * self.sky.axes.channels * _TRANSFORMS

    def voltages(self, index: int) -> tuple[Array, Array]:
        """int8 [antenna, sample] for one block: as observed, and without any interference."""
        sky, stretch = self.sky, self.sky.stretch(index)
        generator = stretch.generator("voltages", index)
        field = np.zeros((sky.samples, sky.axes.channels), np.float32)
        sky.add_signals(field, index)
        quiet = generator.standard_normal((ANTENNAS, sky.samples * self.samples_a_spectrum), "f4")
        if field.any():  # the beam points at the source, so it is in phase at every antenna
            quiet += self._waveform(self._amplitudes(field, generator))

        amplitudes, noisy = self._amplitudes(sky.field(index).power, generator), quiet.copy()
        # Transmitters on the ground reach each antenna with another phase.
        turns = stretch.generator("phases").random((ANTENNAS, sky.axes.channels))
        for antenna, phases in zip(
            noisy, np.exp(2j * np.pi * turns).astype(np.complex64), strict=True
        ):
            antenna += self._waveform(amplitudes * phases)
        self._add_impulses(noisy, index, generator)
        return _sampled(noisy), _sampled(quiet)

    def beams(self, voltages: Array) -> dict[str, Array]:
        """float32 [time, channel]. PC is the phased power less the autocorrelations."""
        channels = self.sky.axes.channels
        phased = np.zeros((self.sky.samples, _TRANSFORMS, channels), np.complex64)
        incoherent = np.zeros((self.sky.samples, channels), np.float32)
        for antenna in voltages:
            segments = antenna.astype(np.float32).reshape(-1, _TRANSFORMS, 2 * channels)
            spectra = np.fft.rfft(segments, norm="ortho")[..., :channels]
            phased += spectra
            incoherent += _power(spectra)
        return {"PC": _power(phased) - incoherent, "IA": incoherent}

    def _amplitudes(self, field: Array, generator: np.random.Generator) -> Array:
        """Complex noise [time, transform, channel] whose power raises the IA beam by `field`."""
        shape = (len(field), _TRANSFORMS, field.shape[1], 2)
        noise = generator.standard_normal(shape, "f4").view(np.complex64)[..., 0]
        return noise * np.sqrt(field / np.float32(2 * np.sqrt(ANTENNAS * _TRANSFORMS)))[:, None]

    def _waveform(self, amplitudes: Array) -> Array:
        return np.fft.irfft(amplitudes, 2 * amplitudes.shape[2], norm="ortho").reshape(-1)

    def _add_impulses(self, voltages: Array, index: int, generator: np.random.Generator) -> None:
        block_s = self.sky.samples * self.sky.axes.sample_time
        sample_s = block_s / voltages.shape[1]
        for at_s, length_s, strength in impulses(generator, index * block_s, (index + 1) * block_s):
            first = round((at_s - index * block_s) / sample_s)
            waveform = strength * generator.standard_normal(1 + int(length_s / sample_s), "f4")
            for antenna, (samples, coupling) in enumerate(zip(voltages, _COUPLINGS, strict=True)):
                if first >= 0:  # it reaches each antenna a little later
                    hit = samples[first + 3 * antenna :][: len(waveform)]
                    hit += coupling * waveform[: len(hit)]


def _sampled(voltages: Array) -> Array:
    return np.rint(voltages * np.float32(_SIGMA_COUNTS)).clip(-128, 127).astype(np.int8)


def _power(spectra: Array) -> Array:
    return (spectra.real**2 + spectra.imag**2).sum(axis=1)
