"""What every file of spectra offers, and the reader for those that are plain runs of samples."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from ringrfi.arrays import Array
from ringrfi.band import Axes
from ringrfi.errors import FormatError
from ringrfi.formats.files import read_into, regular_size_bytes

# A header, in SIGPROC's keys and order, whatever the file's own format.
Header = dict[str, Any]

MOST_CHANNELS = 1 << 20
_UNIX_EPOCH_MJD = 40587
_DAY_NS = 86400 * 10**9


def mjd_from_unix_ns(time_ns: int) -> float:
    return float(Fraction(time_ns, _DAY_NS) + _UNIX_EPOCH_MJD)


def unix_ns_from_mjd(mjd: float) -> int:
    return round((Fraction(mjd) - _UNIX_EPOCH_MJD) * _DAY_NS)


class SpectraFile(ABC):
    """One beam's total-intensity spectra. Any thread may read any span."""

    samples: int
    earlier_samples = 0  # of the same observation, before this stretch of it

    def __init__(self, path: Path, header: Header, beam: int | None = None) -> None:
        self.path = path
        self.header = header
        self.beam = beam  # its number, in a file that holds several
        self.warnings: list[str] = []
        self.axes = checked_axes(path, header)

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


@dataclass(frozen=True)
class Packing:
    """How samples lie in a file."""

    bits: int
    signed: bool = False
    offset_bytes: int = 0
    products: int = 1  # stored for each spectrum; the first two are the two polarisations
    # Beams take turns, `turn_spectra` at a time.
    beams: int = 1
    beam_position: int = 0
    turn_spectra: int = 1 << 62

    @property
    def dtype(self) -> str:
        return "<f4" if self.bits == 32 else f"<{'i' if self.signed else 'u'}{-(-self.bits // 8)}"


class PackedFile(SpectraFile):
    def __init__(
        self, path: Path, header: Header, packing: Packing, beam: int | None = None
    ) -> None:
        super().__init__(path, header, beam)
        if packing.bits not in (1, 2, 4, 8, 16, 32):
            raise FormatError(f"{path}: {packing.bits} bits a sample; use 1, 2, 4, 8, 16 or 32")
        self.packing = packing
        self._spectrum_bits = packing.products * self.axes.channels * packing.bits
        data_bits = 8 * (regular_size_bytes(path) - packing.offset_bytes)
        spectra, spare_bits = divmod(data_bits, self._spectrum_bits)
        turns, rest = divmod(spectra, packing.beams * packing.turn_spectra)
        in_last_turn = rest - packing.beam_position * packing.turn_spectra
        self.samples = turns * packing.turn_spectra
        self.samples += min(max(in_last_turn, 0), packing.turn_spectra)
        if spectra < 1:
            raise FormatError(f"{path} holds no whole spectrum")
        if spare_bits >= 8:
            self.warnings.append(
                f"{path} is truncated: its last {spare_bits // 8:,} bytes are not a whole "
                "spectrum, and are left out"
            )
        if rest and packing.beams > 1:
            self.warnings.append(f"{path} is truncated: its beams end at different times")

    def read(self, start: int, count: int) -> Array:
        packing, pieces = self.packing, []
        while count:
            turn, within = divmod(start, packing.turn_spectra)
            taken = min(count, packing.turn_spectra - within)
            stored_turn = turn * packing.beams + packing.beam_position
            pieces.append(self._read_stored(stored_turn * packing.turn_spectra + within, taken))
            start, count = start + taken, count - taken
        stored = pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
        if packing.products == 1:
            return stored[:, 0]
        return np.asarray(np.add(stored[:, 0], stored[:, 1], dtype=np.float32))

    def _read_stored(self, first: int, count: int) -> Array:
        packing = self.packing
        skip_bytes, skip_bits = divmod(first * self._spectrum_bits, 8)
        raw = np.empty(-(-(skip_bits + count * self._spectrum_bits) // 8), np.uint8)
        read_into(self.path, packing.offset_bytes + skip_bytes, raw)
        values = raw.view(packing.dtype)
        if packing.bits < 8:
            values = unpack(raw, packing.bits, signed=packing.signed)[skip_bits // packing.bits :]
        shape = (count, packing.products, self.axes.channels)
        return values[: math.prod(shape)].reshape(shape)


def unpack(raw: Array, bits: int, *, signed: bool = False, high_first: bool = False) -> Array:
    """Bytes of 1, 2 or 4-bit samples, as one byte a sample."""
    shifts = np.arange(0, 8, bits)[:: -1 if high_first else 1]
    table = (np.arange(256)[:, None] >> shifts) & (2**bits - 1)
    if signed:
        table -= (table >> (bits - 1)) << bits
    words = np.ascontiguousarray(table, np.int8).view(f"u{8 // bits}")[:, 0]
    return np.asarray(words[raw].view(np.int8 if signed else np.uint8))


def checked_axes(path: Path, header: Header) -> Axes:
    limits = {
        "nchans": (1, MOST_CHANNELS),
        "tsamp": (1e-9, 1e5),
        "fch1": (0, 1e7),
        "foff": (-1e6, 1e6),
        "tstart": (0, 140_000),
    }
    for key, (low, high) in limits.items():
        value = header.get(key, 0 if key == "tstart" else None)
        if value is None:
            raise FormatError(f"{path}: the header has no {key}")
        if not low <= value <= high or (key == "foff" and value == 0):
            raise FormatError(f"{path}: {key} cannot be {value} (limits: {low:g} to {high:g})")
    if header["fch1"] + header["foff"] * (header["nchans"] - 1) < 0:
        raise FormatError(f"{path}: fch1, foff and nchans give a band that goes below 0 MHz")
    return Axes(header["nchans"], header["tsamp"], header["fch1"], header["foff"])
