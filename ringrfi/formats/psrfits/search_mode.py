"""Search-mode PSRFITS. astropy reads the headers, and the samples are read here."""

import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.base.extras import require
from ringrfi.errors import FormatError
from ringrfi.formats.base.packed import unpack
from ringrfi.formats.base.products import check_pol_type
from ringrfi.formats.base.signs import Signs, Stated, probes
from ringrfi.formats.base.spectra import SpectraFile, checked_axes
from ringrfi.formats.base.store import Store
from ringrfi.formats.psrfits.header import PARKES_ID, sigproc_header, telescope_id
from ringrfi.formats.psrfits.rows import Rows, number
from ringrfi.formats.psrfits.table import Table, find_table, read_header

MAGIC = b"SIMPLE  ="


class PsrfitsFile(SpectraFile):
    signs: Signs

    def __init__(self, store: Store, signed: bool | None, pol_type: str | None = None) -> None:
        fits = require("astropy.io.fits", "psrfits", "reading PSRFITS")
        self.path, self.pol_type, notes = store.path, pol_type, list[str]()
        try:
            with warnings.catch_warnings(action="ignore"):
                primary = read_header(fits, store, 0)[0]
                self._check_mode(str(primary.get("OBS_MODE", "")).strip().upper())
                table = find_table(fits, store, "SUBINT")
                self._read_layout(primary, table)
                self._rows = rows = Rows(store, table, notes)
                frequencies_mhz = rows.cell(0, "DAT_FREQ")[: self._channels]
                header = sigproc_header(self.path, primary, table.keys, frequencies_mhz, notes)
                checked_axes(self.path, header)
                late_s, self._starts = rows.times()
                self.signs = Signs(self.path, self._bits, self._stated(table.keys), signed)
        except FormatError:
            raise
        except Exception as error:  # astropy meets damage with errors of many kinds
            cause = " ".join(str(error).split())[:200] or type(error).__name__
            raise FormatError(f"{self.path} is not readable as PSRFITS: {cause}") from None
        super().__init__(self.path, header | {"tstart": header["tstart"] + late_s / 86400})
        self.notes += notes
        self.samples = int(self._starts[-1]) + rows.last_samples
        ends = self._starts[:-1] + rows.row_samples
        self.gaps = [range(a, b) for a, b in zip(ends, self._starts[1:], strict=True) if a < b]
        self._columns = self._summed * self._channels
        if self._bits > 8 and self._data_type.itemsize == 1:
            self._choose_byte_order()
        self.signs.settle(self._probes())

    def read(self, start: int, count: int) -> Array:
        out = np.zeros((count, self._channels), np.float32)  # flat where a row is missing
        for row, first, place in self._spans(start, count):
            self._add_up(row, self._codes(row, first, len(out[place])), out[place])
        return out

    def _check_mode(self, mode: str) -> None:
        if mode not in ("SEARCH", "SRCH"):
            raise FormatError(
                f"{self.path} is FITS, but not search-mode PSRFITS (OBS_MODE is {mode!r})"
            )

    def _read_layout(self, primary: Any, table: Table) -> None:
        keys, path, columns = table.keys, self.path, table.columns
        self._channels, self._products = int(keys["NCHAN"]), int(keys["NPOL"])
        row_samples, self._bits = int(keys["NSBLK"]), int(keys["NBITS"])
        self._zero = abs(number(keys, "ZERO_OFF"))  # writers differ on its sign
        check_pol_type(path, self._products, self.pol_type)
        self._summed = self._products_to_add(self.pol_type or str(keys.get("POL_TYPE", "")).upper())
        self._spectrum_bits = self._products * self._channels * self._bits
        self._data_type, self._byte_order = columns["DATA"][0].base, ">"
        sane = min(self._channels, self._products, row_samples) > 0
        if not sane or self._bits not in (1, 2, 4, 8, 16, 32) or self._spectrum_bits % 8:
            raise FormatError(f"{path}: NCHAN, NPOL, NSBLK and NBITS do not give whole spectra")
        fits_items = self._data_type.itemsize in (1, self._bits / 8)
        if self._spectrum_bits * row_samples != 8 * columns["DATA"][0].itemsize or not fits_items:
            raise FormatError(f"{path}: NCHAN, NPOL, NSBLK and NBITS do not fit the DATA column")
        for name in {"DAT_FREQ", "DAT_WTS", "DAT_SCL", "DAT_OFFS"} & columns.keys():
            length, kind = math.prod(columns[name][0].shape), columns[name][0].base.kind
            if kind not in "fiu" or length not in (self._channels, self._channels * self._products):
                raise FormatError(f"{path}: {name} does not have a number for each channel")
        backend = str(primary.get("BACKEND")).upper()
        self._low_first = (self._bits, telescope_id(primary), backend) == (1, PARKES_ID, "FB_1BIT")

    def _products_to_add(self, order: str) -> int:
        if self._products == 1 or order.startswith(("IQ", "IV", "STOKE")):
            return 1
        if self._products == 2 or order[:4] in ("AABB", "LLRR", "RRLL", "XXYY"):
            return 2
        raise FormatError(
            f"{self.path}: POL_TYPE {order!r} does not say how to get total intensity"
            + "; --pol-type does" * (self._products == 4)
        )

    def _stated(self, keys: Any) -> Stated:
        """The standard goes by SIGNINT. PRESTO ignores it, and takes only 16 bits as signed."""
        marked = number(keys, "SIGNINT", None)
        if marked == 0:
            return Stated.DISPUTED if self._bits == 16 else Stated.UNSIGNED
        return Stated.LIKELY_SIGNED if marked or self._bits >= 16 else Stated.LIKELY_UNSIGNED

    def _choose_byte_order(self) -> None:
        """FITS gives a column of bytes no order. PRESTO takes it as little-endian."""
        self._byte_order = "<"
        codes = next(self._probes(), np.zeros((2, 1), np.uint32))
        if self._bits == 32:  # floats in the wrong order have wild exponents
            exponents = (each[each > 0] >> 23 & 255 for each in (codes, codes.byteswap()))
            little, big = (np.count_nonzero((each < 64) | (each > 191)) for each in exponents)
        else:
            steps = (np.diff(each, axis=0).view(np.int16) for each in (codes, codes.byteswap()))
            little, big = (np.abs(each, dtype=np.float64).sum() for each in steps)
            if not np.diff(codes & 255, axis=0).any():
                return  # one byte holds it all, so either order will do
        if little > 1.5 * big:
            self._byte_order = ">"
            self.notes.append(
                f"{self.path} is read as big-endian, as its samples show, unlike in PRESTO"
            )

    def _probes(self) -> Iterator[Array]:
        def read(start: int, count: int) -> Array:
            out = np.zeros((count, self._columns), f"u{-(-self._bits // 8)}")
            for row, first, place in self._spans(start, count):
                out[place] = self._codes(row, first, len(out[place]))
            return out

        return probes(read, self.reach, self._columns, self.samples)

    def _spans(self, start: int, count: int) -> Iterator[tuple[int, int, slice]]:
        """Each row that a span reaches into, the first sample taken from it, and where they go."""
        first_row, last_row = np.searchsorted(self._starts, [start, start + count - 1], "right") - 1
        for row in range(first_row, last_row + 1):
            first = int(self._starts[row])
            low, high = max(start, first), min(start + count, first + self._rows.row_samples)
            if low < high:
                yield row, low - first, slice(low - start, high - start)

    def _codes(self, row: int, first: int, count: int) -> Array:
        spectrum_bytes = self._spectrum_bits // 8
        raw = self._rows.cell_bytes(row, "DATA", first * spectrum_bytes, count * spectrum_bytes)
        if self._bits < 8:
            codes = unpack(raw, self._bits, high_first=not self._low_first)
        else:
            codes = raw.view(f"{self._byte_order}u{self._bits // 8}")
        return np.ascontiguousarray(codes.reshape(count, -1)[:, : self._columns], codes.dtype.type)

    def _add_up(self, row: int, codes: Array, out: Array) -> None:
        def each_channel(name: str, default: float) -> Array | float:
            if name not in self._rows.columns:
                return default
            return self._rows.cell(row, name).reshape(-1, self._channels)[: self._summed]

        floats = self._bits == 32 and self._data_type.kind != "i"
        stored = codes.view(np.float32) if floats else self.signs.values(codes)
        with np.errstate(invalid="ignore", over="ignore"):
            values = stored.reshape(len(out), self._summed, -1).astype(np.float32)
            values -= self._zero
            values *= each_channel("DAT_SCL", 1)
            values += each_channel("DAT_OFFS", 0)
            values *= each_channel("DAT_WTS", 1)
            values.sum(axis=1, out=out)
