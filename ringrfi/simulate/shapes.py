"""A burst as a picture, real or made up, and that picture dispersed across any telescope's band."""

import zipfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.base.band import DISPERSION_S, Axes
from ringrfi.errors import FormatError

_LIT_SHARE = 0.3  # of the brightest channel's fluence: a search would use the channels above it
_SEEN_SHARE = 1e-3


@dataclass(frozen=True)
class Shape:
    """Dedispersed power. Its band is stretched over the telescope's, and its times are kept."""

    power: Array  # [time, channel], from the top of the band down
    sample_time: float
    dm: float
    scintles: Array | None = None  # each channel's gain, for as many channels as the telescope has


@dataclass(frozen=True)
class Signal:
    """A burst at a telescope, in sigmas of one channel."""

    power: Array  # float32 [time, channel], dedispersed to the nearest sample
    lags: Array  # int [channel]: the samples by which each column of that comes after the first
    lit: Array  # bool [channel]: those in which its S/N is measured

    @property
    def samples(self) -> int:
        return int(self.lags.max()) + len(self.power)

    @property
    def profile(self) -> Array:
        return np.asarray(self.power[:, self.lit].sum(axis=1))

    def times(self, factor: float) -> "Signal":
        return Signal(self.power * np.float32(factor), self.lags, self.lit)

    def cells(self, start: int, samples: int) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        """Where it is in a block that starts so many samples after it does; and in `power`."""
        near = np.flatnonzero((self.lags + len(self.power) > start) & (self.lags < start + samples))
        rows = self.lags[near] - start + np.arange(len(self.power))[:, None]
        own, place = np.nonzero((rows >= 0) & (rows < samples))
        return (rows[own, place], near[place]), (own, near[place])


def disperse(shape: Shape, axes: Axes, snr: float, *, coherent: bool = False) -> Signal:
    """`coherent`: each channel was dedispersed, so that none of them smears the burst."""
    mhz, per_sample = axes.frequencies_mhz, shape.sample_time / axes.sample_time
    running = _running_sums(shape, (mhz.max() - mhz) / np.ptp(mhz))
    smear = 2 * DISPERSION_S * shape.dm * abs(axes.channel_mhz) / mhz**3 / axes.sample_time
    half = np.hypot(1, 0 if coherent else smear) / 2
    arrival, margin = axes.delays_s(shape.dm) / axes.sample_time, int(np.max(half)) + 2
    times = np.arange(-margin, len(shape.power) * per_sample + margin)[:, None] - arrival % 1
    early, late = (_between(running, (times + side * half) / per_sample) for side in (-1, 1))
    power, fluence = (late - early) / half, running[-1]
    lit = fluence > _LIT_SHARE * fluence.max()
    if shape.scintles is not None:
        power *= shape.scintles
    seen = fluence > _SEEN_SHARE * fluence.max()
    power *= seen * snr * np.sqrt(lit.sum()) / np.linalg.norm(power[:, lit].sum(axis=1))
    lags = np.floor(arrival).astype(np.int64)
    return Signal(power.astype(np.float32), np.where(seen, lags - lags[seen].min(), 0), lit)


def _running_sums(shape: Shape, down: Array) -> Array:
    """Over time, in each of the telescope's channels. `down` is 0 at the top, and 1 at the foot."""
    running = np.cumsum(np.pad(shape.power, ((1, 0), (0, 0))), axis=0, dtype=np.float64)
    places = np.broadcast_to(down[:, None] * (running.shape[1] - 1), (len(down), len(running)))
    return _between(running.T, places).T


def _between(values: Array, places: Array) -> Array:
    """Each column, at fractional rows. Beyond its ends, it stays as it is."""
    places = np.clip(places, 0, len(values) - 1)
    below = np.minimum(places.astype(np.int64), max(len(values) - 2, 0))
    low = np.take_along_axis(values, below, axis=0)
    high = np.take_along_axis(values, np.minimum(below + 1, len(values) - 1), axis=0)
    return np.asarray(low + (places - below) * (high - low))


def read_shapes(path: Path) -> Shape | list[Array]:
    """A burst, if the file has `dm`; or else its captures of interference. See docs/science.md."""
    try:
        with np.load(path) as stored:
            arrays = {name: np.asarray(stored[name], np.float64) for name in stored}
    except (OSError, ValueError, TypeError, EOFError, zipfile.BadZipFile):
        raise FormatError(f"{path} is not a NumPy .npz file of numbers") from None
    pictures = {name: each for name, each in arrays.items() if each.ndim == 2 and each.size}
    if not pictures or not all(np.isfinite(each).all() for each in arrays.values()):
        raise FormatError(f"{path} should hold [time, channel] arrays, with no NaN or infinity")
    if "dm" not in arrays:
        return list(pictures.values())
    power, mhz = pictures.get("power"), arrays.get("mhz", np.zeros(0))
    dm, sample_time = arrays["dm"], arrays.get("sample_time", np.zeros(0))
    if power is None or mhz.shape != power.shape[1:] or dm.size != 1 or sample_time.size != 1:
        raise FormatError(f"{path}: a burst needs power [time, channel], mhz, sample_time and dm")
    if not (0 <= dm <= 1e4 and 0 < sample_time * len(power) <= 10 and power.sum(axis=0).max() > 0):
        raise FormatError(f"{path}: a burst needs some power, DM 0 to 10,000, and 10 s at most")
    return Shape(power[:, np.argsort(-mhz)], sample_time.item(), dm.item())
