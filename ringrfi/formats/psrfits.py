"""Search-mode PSRFITS. astropy reads the headers; rows are read one by one, never mapped."""

import contextlib
import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ringrfi.arrays import Array
from ringrfi.errors import FormatError
from ringrfi.extras import require
from ringrfi.formats.fields import colon_angle
from ringrfi.formats.files import read_into, regular_size_bytes
from ringrfi.formats.packed import unpack
from ringrfi.formats.spectra import Header, SpectraFile, even_axis

MAGIC = b"SIMPLE  ="

_TELESCOPE_IDS = {
    **{"ARECIBO": 1, "NANCAY": 3, "PARKES": 4, "JODRELL": 5, "GBT": 6, "GMRT": 7},
    **{"EFFELSBERG": 8, "LOFAR": 11, "VLA": 12, "CHIME": 20, "FAST": 21, "MEERKAT": 64},
}
_MOST_PADDING = 10  # times the rows that are there


class PsrfitsFile(SpectraFile):
    def __init__(self, path: Path) -> None:
        fits = require("astropy.io.fits", "psrfits", "reading PSRFITS")
        self.path, notes = path, list[str]()
        try:
            with warnings.catch_warnings(action="ignore"), fits.open(path, memmap=False) as units:
                primary, table = units[0].header, _search_table(path, units)
                self._read_layout(table)
                header = self._sigproc_header(primary, table.header)
                self._count_samples(table.header, notes)
        except FormatError:
            raise
        except Exception as error:  # astropy meets damage with errors of many kinds
            cause = " ".join(str(error).split())[:200] or type(error).__name__
            raise FormatError(f"{path} is not readable as PSRFITS: {cause}") from None
        super().__init__(path, header)
        self.notes += notes

    def read(self, start: int, count: int) -> Array:
        out = np.zeros((count, self._channels), np.float32)  # flat where a row is missing
        for place in range(
            start // self._row_samples, (start + count - 1) // self._row_samples + 1
        ):
            row = int(np.searchsorted(self._places, place))
            if self._places[row] == place:
                first = place * self._row_samples
                low, high = max(start, first), min(start + count, first + self._row_samples)
                out[low - start : high - start] = self._intensity(row, low - first, high - low)
        return out

    def _read_layout(self, table: Any) -> None:
        keys, path = table.header, self.path
        self._start_bytes, self._row_bytes = table.fileinfo()["datLoc"], keys["NAXIS1"]
        self._columns = table.columns.dtype.newbyteorder(">").fields
        self._channels, self._products = int(keys["NCHAN"]), int(keys["NPOL"])
        self._row_samples, self._bits = int(keys["NSBLK"]), int(keys["NBITS"])
        self._signed = _number(keys, "SIGNINT") == 1 or (self._bits == 16 and "SIGNINT" not in keys)
        self._zero = _number(keys, "ZERO_OFF")
        order = str(keys.get("POL_TYPE", "")).upper()
        if self._products == 1 or order.startswith("IQ"):
            self._summed = 1
        elif order[:4] in ("AABB", "LLRR", "RRLL", "XXYY"):
            self._summed = 2
        else:
            raise FormatError(f"{path}: POL_TYPE {order!r} does not say how to get total intensity")
        self._spectrum_bits = self._products * self._channels * self._bits
        sane = min(self._channels, self._products, self._row_samples) > 0
        stored_bits = 8 * self._columns["DATA"][0].itemsize
        if not sane or self._bits not in (1, 2, 4, 8, 16, 32) or self._spectrum_bits % 8:
            raise FormatError(f"{path}: NCHAN, NPOL, NSBLK and NBITS do not give whole spectra")
        if self._spectrum_bits * self._row_samples != stored_bits:
            raise FormatError(f"{path}: NCHAN, NPOL, NSBLK and NBITS do not fit the DATA column")
        if table.columns["DATA"].bzero or table.columns["DATA"].bscale not in (None, 1):
            raise FormatError(f"{path}: a DATA column with TZERO or TSCAL is not read")
        for name in {"DAT_FREQ", "DAT_WTS", "DAT_SCL", "DAT_OFFS"} & self._columns.keys():
            length = math.prod(self._columns[name][0].shape)
            if length not in (self._channels, self._channels * self._products):
                raise FormatError(
                    f"{path}: {name} has {length} values for {self._channels} channels"
                )

    def _sigproc_header(self, primary: Any, keys: Any) -> Header:
        if regular_size_bytes(self.path) < self._start_bytes + self._columns["DATA"][1]:
            raise FormatError(f"{self.path} holds no whole spectrum")
        frequencies_mhz = self._cell(0, "DAT_FREQ")[: self._channels].astype(np.float64)
        first_mhz, channel_mhz = float(frequencies_mhz[0]), _number(keys, "CHAN_BW")
        if self._channels > 1:
            first_mhz, channel_mhz = even_axis(self.path, frequencies_mhz)
        self._row_s = self._row_samples * float(keys["TBIN"])
        # OFFS_SUB is the middle of a row. A file that continues another starts later than STT.
        late_s = self._middle_s(0) - self._row_s / 2
        if not late_s > self._row_s / self._row_samples:
            late_s = max(_number(keys, "NSUBOFFS"), 0) * self._row_s
        start_s = _number(primary, "STT_SMJD") + _number(primary, "STT_OFFS") + late_s
        header = {
            "rawdatafile": self.path.name[:79],
            "source_name": str(primary.get("SRC_NAME", "unknown")),
            "telescope_id": _TELESCOPE_IDS.get(str(primary.get("TELESCOP")).upper(), 0),
            "machine_id": 0,
            "data_type": 1,
            "tstart": _number(primary, "STT_IMJD") + start_s / 86400,
            "tsamp": float(keys["TBIN"]),
            "nbits": 32,
            "nifs": 1,
            "nchans": self._channels,
            "fch1": first_mhz,
            "foff": channel_mhz,
        }
        with contextlib.suppress(KeyError, ValueError):
            header |= {
                "src_raj": colon_angle(str(primary["RA"])),
                "src_dej": colon_angle(str(primary["DEC"])),
            }
        with contextlib.suppress(KeyError, ValueError):
            header["ibeam"] = int(primary["IBEAM"]) % 2**31
        return header

    def _count_samples(self, keys: Any, notes: list[str]) -> None:
        rows, spare_bytes = divmod(
            regular_size_bytes(self.path) - self._start_bytes, self._row_bytes
        )
        in_last = self._row_samples
        if rows < keys["NAXIS2"]:
            notes.append(f"{self.path} is truncated; its whole spectra are kept")
            data_offset = self._columns["DATA"][1]
            is_last = data_offset == max(column[1] for column in self._columns.values())
            if is_last and (some := 8 * (spare_bytes - data_offset) // self._spectrum_bits) > 0:
                rows, in_last = rows + 1, some
        rows = min(rows, keys["NAXIS2"])
        if rows < 1:
            raise FormatError(f"{self.path} holds no whole spectrum")
        if 0 < (valid := _number(keys, "NSTOT") - (rows - 1) * self._row_samples) < in_last:
            in_last = int(valid)
        self._places = np.arange(rows)
        if (self._middle_s(rows - 1) - self._middle_s(0)) / self._row_s > rows - 0.5:
            times_s = np.array([self._middle_s(row) for row in range(rows)])
            places = np.rint((times_s - times_s[0]) / self._row_s)
            if not (np.diff(places) > 0).all() or not places[-1] < _MOST_PADDING * rows:
                raise FormatError(f"{self.path}: the times of its rows (OFFS_SUB) make no sense")
            self._places = places.astype(np.int64)
            notes.append(
                f"{self.path} lacks {self._places[-1] + 1 - rows} rows; noise takes their place"
            )
        self.samples = int(self._places[-1]) * self._row_samples + in_last

    def _middle_s(self, row: int) -> float:
        return float(self._cell(row, "OFFS_SUB")[0]) if "OFFS_SUB" in self._columns else 0.0

    def _cell(self, row: int, name: str) -> Array:
        dtype, offset = self._columns[name]
        values = np.empty(dtype.shape or 1, dtype.base).reshape(-1)
        read_into(self.path, self._start_bytes + row * self._row_bytes + offset, values)
        return values

    def _intensity(self, row: int, first: int, count: int) -> Array:
        raw = np.empty(count * self._spectrum_bits // 8, np.uint8)
        offset = row * self._row_bytes + self._columns["DATA"][1] + first * self._spectrum_bits // 8
        read_into(self.path, self._start_bytes + offset, raw)
        if self._bits < 8:
            stored = unpack(raw, self._bits, high_first=True).view(np.int8)
            stored -= (stored >> (self._bits - 1) << self._bits) * self._signed
        else:
            kind = "f" if self._bits == 32 else "i" if self._signed else "u"
            stored = raw.view(f">{kind}{self._bits // 8}")
        values = stored.reshape(count, self._products, -1)[:, : self._summed].astype(np.float32)

        def each_channel(name: str, default: float) -> Array | float:
            if name not in self._columns:
                return default
            return self._cell(row, name).reshape(-1, self._channels)[: self._summed]

        with np.errstate(invalid="ignore", over="ignore"):
            values -= self._zero
            values *= each_channel("DAT_SCL", 1)
            values += each_channel("DAT_OFFS", 0)
            values *= each_channel("DAT_WTS", 1)
            return values.sum(axis=1)


def _search_table(path: Path, units: Any) -> Any:
    mode = str(units[0].header.get("OBS_MODE", "")).strip().upper()
    if mode not in ("SEARCH", "SRCH"):
        raise FormatError(f"{path} is FITS, but not search-mode PSRFITS (OBS_MODE is {mode!r})")
    return units["SUBINT"]


def _number(keys: Any, name: str) -> float:
    """A header number. PSRFITS writers leave '*' for one that they did not set."""
    try:
        return float(keys.get(name, 0))
    except (TypeError, ValueError):
        return 0.0
