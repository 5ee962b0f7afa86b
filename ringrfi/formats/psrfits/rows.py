"""The rows of a PSRFITS table: how many are really there, and when each one starts."""

from typing import Any

import numpy as np

from ringrfi.base.arrays import Array, round_up
from ringrfi.errors import FormatError
from ringrfi.formats.base.spectra import MOST_PADDING
from ringrfi.formats.base.store import Store
from ringrfi.formats.psrfits.table import BLOCK_BYTES, Table

_NEXT_TABLE = b"XTENSION"


def number(keys: Any, name: str, default: Any = 0.0) -> Any:
    """A header number. PSRFITS writers leave '*' for one that they did not set."""
    try:
        value = float(keys.get(name))
    except (TypeError, ValueError):
        return default
    return value if np.isfinite(value) else default


class Rows:
    """Rows are read one by one, never mapped."""

    def __init__(self, store: Store, table: Table, notes: list[str]) -> None:
        self._store, self._keys, self._notes, self._path = store, table.keys, notes, store.path
        self._start_bytes, self._row_bytes = table.start_bytes, int(table.keys["NAXIS1"])
        self.columns = table.columns
        self.row_samples, self._sample_time = int(self._keys["NSBLK"]), float(self._keys["TBIN"])
        self.count, self.last_samples = self._count()

    def cell(self, row: int, name: str) -> Array:
        dtype = self.columns[name][0]
        return self.cell_bytes(row, name, 0, dtype.itemsize).view(dtype.base)

    def cell_bytes(self, row: int, name: str, skip_bytes: int, count: int) -> Array:
        offset_bytes = self._start_bytes + row * self._row_bytes + self.columns[name][1]
        return self._store.read(offset_bytes + skip_bytes, count)

    def times(self) -> tuple[float, Array]:
        """The seconds from STT to the first sample, and the sample at which each row starts.

        As in PRESTO, OFFS_SUB (the middle of a row) rules; where it is 0, INDEXVAL does.
        """
        row_s, stated = self.row_samples * self._sample_time, max(number(self._keys, "NSUBOFFS"), 0)
        if "OFFS_SUB" not in self.columns:
            return stated * row_s, self.row_samples * np.arange(self.count)
        stored = np.array([self.cell(row, "OFFS_SUB")[0] for row in range(self.count)])
        if not (np.abs(stored) < 1e12 * self._sample_time).all():
            raise self._senseless()
        middles = stored.astype(np.float64) / self._sample_time
        # Some files keep these times in 32 bits, which can be coarser than a sample.
        slack = 2 * float(np.spacing(np.abs(stored).max())) / self._sample_time
        late = max(float(self._snapped(middles[0] - self.row_samples / 2, slack)), 0)
        if not stored[0] and "INDEXVAL" in self.columns:
            late = max(np.floor(float(self.cell(0, "INDEXVAL")[0]) - 1), 0) * self.row_samples
        if stated * self.row_samples > late + 1:
            self._notes.append(
                f"{self._path}: NSUBOFFS puts {stated:g} rows before it, but its rows' own times "
                f"put {late / self.row_samples:g}; as in PRESTO, those give the start time"
            )
        return late * self._sample_time, self._starts(middles, slack)

    def _starts(self, middles: Array, slack: float) -> Array:
        length = self.row_samples
        steps = np.diff(np.rint(self._snapped(middles - middles[0], slack)))
        if (steps < length).any():
            steps = length * np.diff(np.rint((middles - middles[0]) / length))
            if (steps <= 0).any():
                if steps.sum() > length * len(steps):
                    raise self._senseless()
                steps[:] = length
            if middles.any():
                self._notes.append(
                    f"{self._path}: its rows overlap in time (OFFS_SUB), so they are laid a whole "
                    "number of rows apart; later times may be wrong"
                )
        if steps.sum() > MOST_PADDING * length * self.count:
            raise self._senseless()
        if lacking := (steps - length).sum() / length:
            self._notes.append(
                f"{self._path} lacks {lacking:g} rows; they are filled in and flagged"
            )
        return np.concatenate([[0], np.cumsum(steps)]).astype(np.int64)

    def _snapped(self, samples: Any, slack: float) -> Array:
        """To a whole number of rows, where only rounding keeps it from being one."""
        whole = self.row_samples * np.rint(samples / self.row_samples)
        return np.where(np.abs(samples - whole) <= slack, whole, samples)

    def _senseless(self) -> FormatError:
        return FormatError(f"{self._path}: the times of its rows (OFFS_SUB) make no sense")

    def _count(self) -> tuple[int, int]:
        """The rows, and the samples in the last. A recorder that dies leaves NAXIS2 behind."""
        stated, path = max(int(self._keys["NAXIS2"]), 0), self._path
        size_bytes = self._store.size_bytes - self._start_bytes
        on_disk, spare_bytes = divmod(size_bytes, self._row_bytes)
        data, data_offset = self.columns["DATA"]
        in_spare = 0
        if data_offset + data.itemsize == self._row_bytes:
            in_spare = max((spare_bytes - data_offset) * self.row_samples // data.itemsize, 0)
        rows = min(stated, on_disk)
        while rows < on_disk + bool(in_spare) and (rows < stated or self._is_row(rows)):
            rows += 1
        if not rows:
            raise FormatError(f"{path} holds no whole spectrum")
        if rows > stated:
            self._notes.append(
                f"{path} holds {rows} rows, though NAXIS2 says {stated}; all are read"
            )
        used_bytes = rows * self._row_bytes + max(int(number(self._keys, "PCOUNT")), 0)
        end_bytes = round_up(used_bytes, BLOCK_BYTES)
        if on_disk < max(rows, stated):
            self._notes.append(f"{path} is truncated; its whole spectra are kept")
        elif end_bytes < size_bytes and not self._starts_a_table(end_bytes):
            self._notes.append(
                f"the last {size_bytes - used_bytes:,} bytes of {path} are not rows that can be "
                "read, and are left out"
            )
        in_last = in_spare if rows > on_disk else self.row_samples
        valid = int(number(self._keys, "NSTOT")) - (rows - 1) * self.row_samples
        return rows, valid if 0 < valid < in_last else in_last

    def _is_row(self, row: int) -> bool:
        """And not padding, or the next table."""
        first_mhz, own_mhz = (float(self.cell(each, "DAT_FREQ")[0]) for each in (0, row))
        return abs(own_mhz - first_mhz) < first_mhz / 100 and not self._starts_a_table(0)

    def _starts_a_table(self, offset_bytes: int) -> bool:
        at = self._start_bytes + offset_bytes
        count = self._store.reach(at + len(_NEXT_TABLE)) - at
        return self._store.read(at, count).tobytes() == _NEXT_TABLE
