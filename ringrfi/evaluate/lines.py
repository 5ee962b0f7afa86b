"""A periodicity search: the lines in the power spectrum of the band's sum, at any DM."""

from dataclasses import dataclass

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.base.band import Axes
from ringrfi.evaluate.search import Dedisperser

MAX_DM = 100.0
LEAST_HZ = 0.4
FALSE_ALARMS = 0.01  # lines that white noise may give in one search, of all bins and DMs
MERGE_HZ = 0.2

_LEAST_BINS, _MOST_BINS = 32, 1024  # for one median of the noise
_LOBE_BINS = 2.5


@dataclass(frozen=True)
class Line:
    hz: float
    dm: float
    power: float  # noise has a mean of 1


@dataclass(frozen=True)
class Periodogram:
    """Each frequency's highest power at any DM."""

    hz: Array
    power: Array
    dm: Array
    threshold: float

    def lines(self) -> list[Line]:
        """Bins over the threshold make one line until a gap of `MERGE_HZ`. Harmonics each count."""
        above = np.flatnonzero(self.power > self.threshold)
        groups = np.split(above, np.flatnonzero(np.diff(self.hz[above]) > MERGE_HZ) + 1)
        peaks = [group[np.argmax(self.power[group])] for group in groups if len(group)]
        return [Line(float(self.hz[at]), float(self.dm[at]), float(self.power[at])) for at in peaks]

    def lines_not_in(self, other: "Periodogram") -> list[Line]:
        """Those whose frequency has no line in `other`, to within the taper's main lobe."""
        known_hz = other.hz[other.power > other.threshold]
        reach_hz = _LOBE_BINS * (self.hz[1] - self.hz[0])
        return [line for line in self.lines() if not (abs(known_hz - line.hz) <= reach_hz).any()]


def periodogram(spectra: Array, axes: Axes) -> Periodogram:
    hz = np.fft.rfftfreq(len(spectra), axes.sample_time)
    best, best_dm, trials = np.zeros(len(hz)), np.zeros(len(hz)), 0
    window = np.hanning(len(spectra))
    for dm, series in Dedisperser(spectra, axes).trials(MAX_DM):
        power = tapered_power(series, window)
        power /= noise_level(power)
        best_dm[power > best] = dm
        np.maximum(best, power, out=best)
        trials += 1
    searched = hz >= LEAST_HZ
    searched[-1] = False  # the last bin may be real, which gives its noise a longer tail
    threshold = float(np.log(searched.sum() * trials / FALSE_ALARMS))
    return Periodogram(hz[searched], best[searched], best_dm[searched], threshold)


def tapered_power(series: Array, window: Array) -> Array:
    """The taper keeps a strong line, or a drift, from leaking into distant bins."""
    terms = np.fft.rfft((series - series.mean()) * window)
    return np.asarray(terms.real**2 + terms.imag**2)


def noise_level(power: Array) -> Array:
    """The mean power of the noise at each bin, red or white, from medians that lines do not sway.

    It is never below the white level: a median of few bins that fell low would make false lines.
    """
    edges = [1]
    while edges[-1] < len(power):
        edges.append(edges[-1] + min(max(edges[-1] // 2, _LEAST_BINS), _MOST_BINS))
    pieces = np.split(power[1:], np.array(edges[1:-2], int) - 1)
    lengths = np.array([len(piece) for piece in pieces])
    medians = np.array([np.partition(piece, len(piece) // 2)[len(piece) // 2] for piece in pieces])
    white = max(np.median(medians[lengths >= np.median(lengths)]), np.finfo(np.float32).tiny)
    middles = 1 + np.cumsum(lengths) - lengths / 2
    logs = np.interp(np.arange(len(power)), middles, np.log(np.maximum(medians, white)))
    return np.asarray(np.exp(logs) / np.log(2))
