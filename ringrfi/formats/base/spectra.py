"""What every file of spectra offers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.base.band import Axes
from ringrfi.errors import FormatError
from ringrfi.formats.base.signs import Signs

# A header, in SIGPROC's keys and order, whatever the file's own format.
Header = dict[str, Any]

MOST_CHANNELS = 1 << 20
MOST_PADDING = 10  # times the data that are there; more is a wrong time, and not a gap
_LOWEST_MHZ, _HIGHEST_MHZ = 1e-6, 1e7
_UNIX_EPOCH_MJD = 40587
_DAY_NS = 86400 * 10**9


def mjd_from_unix_ns(time_ns: int) -> float:
    return float(Fraction(time_ns, _DAY_NS) + _UNIX_EPOCH_MJD)


def unix_ns_from_mjd(mjd: float) -> int:
    return round((Fraction(mjd) - _UNIX_EPOCH_MJD) * _DAY_NS)


class SpectraFile(ABC):
    """One beam's total-intensity spectra. Any thread may read any span."""

    samples: int
    complete = True  # False while a pipe is open: `samples` is then what has come so far
    earlier_samples = 0  # of the same observation, before this stretch of it
    signs: Signs | None = None
    pol_type: str | None = None  # what four products were taken to be, if the header does not say
    gaps: Sequence[range] = ()  # spectra that were never recorded, and read as zeros

    def __init__(self, path: Path, header: Header, beam: int | None = None) -> None:
        self.path = path
        self.header = header
        self.beam = beam  # its number, in a file that holds several
        self.notes: list[str] = []
        self.axes = checked_axes(path, header)

    @property
    def warnings(self) -> list[str]:
        """What the user should know. Reading the samples can add to it."""
        return self.notes + (self.signs.warnings if self.signs else [])

    def reach(self, stop: int) -> int:
        """Wait for this many spectra, and say how many of them there are."""
        return min(stop, self.samples)

    def release(self, stop: int) -> None:  # noqa: B027
        """Spectra before this one will not be read again."""

    def missing(self, start: int, stop: int) -> int:
        """How many of these spectra lie in gaps."""
        return sum(max(min(stop, gap.stop) - max(start, gap.start), 0) for gap in self.gaps)

    @abstractmethod
    def read(self, start: int, count: int) -> Array:
        """[time, channel], in the narrowest type that holds the samples."""


class ArrayFile(SpectraFile):
    """Spectra that are already in memory."""

    def __init__(self, path: Path, header: Header, spectra: Array) -> None:
        super().__init__(path, header)
        self.samples = len(spectra)
        self._spectra = spectra

    def read(self, start: int, count: int) -> Array:
        return self._spectra[start : start + count]


def checked_axes(path: Path, header: Header) -> Axes:
    limits = {
        "nchans": (1, MOST_CHANNELS),
        "tsamp": (1e-9, 1e5),
        "fch1": (0, _HIGHEST_MHZ),
        "foff": (-1e6, 1e6),
        "tstart": (0, 140_000),
    }
    for key, (low, high) in limits.items():
        value = header.get(key, 0 if key == "tstart" else None)
        if value is None:
            raise FormatError(f"{path}: the header has no {key}")
        too_near_zero = {"foff": value == 0, "fch1": 0 < value < _LOWEST_MHZ}.get(key)
        if not low <= value <= high or too_near_zero:
            raise FormatError(f"{path}: {key} cannot be {value} (limits: {low:g} to {high:g})")
    if header["fch1"] + header["foff"] * (header["nchans"] - 1) < 0:
        raise FormatError(f"{path}: fch1, foff and nchans give a band that goes below 0 MHz")
    return Axes(header["nchans"], header["tsamp"], header["fch1"], header["foff"])


def check_band(name: object, axes: Axes) -> None:
    """For whatever works out a dispersion delay, which has no bound at 0 MHz."""
    if not all(_LOWEST_MHZ <= mhz <= _HIGHEST_MHZ for mhz in (axes.first_mhz, axes.last_mhz)):
        raise FormatError(
            f"{name}: a band from {axes.first_mhz:g} to {axes.last_mhz:g} MHz cannot be right "
            f"(limits: {_LOWEST_MHZ:g} to {_HIGHEST_MHZ:g})"
        )


def even_axis(path: Path, frequencies_mhz: Array) -> tuple[float, float]:
    """The first frequency and the step of a table, which must be evenly spaced."""
    count = len(frequencies_mhz)
    if count < 2 or not (np.abs(frequencies_mhz) < _HIGHEST_MHZ).all():
        raise FormatError(f"{path}: its table of frequencies gives no channel width")
    first_mhz = float(frequencies_mhz[0])
    channel_mhz = (float(frequencies_mhz[-1]) - first_mhz) / (count - 1)
    if np.abs(first_mhz + channel_mhz * np.arange(count) - frequencies_mhz).max() > abs(
        channel_mhz / 4
    ):
        raise FormatError(f"{path}: its channels are not evenly spaced in frequency")
    return first_mhz, channel_mhz
