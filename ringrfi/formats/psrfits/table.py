"""Finds a table in a FITS file.

astropy parses the headers and the columns' formats. Its own walk through a file is not used: that
trusts counts such as NAXIS and TFIELDS, and one damaged card can take all of the memory.
"""

import io
import math
from dataclasses import dataclass
from typing import Any

from ringrfi.base.arrays import round_up
from ringrfi.errors import FormatError
from ringrfi.formats.base.store import Store

BLOCK_BYTES = 2880
_LONGEST_HEADER_BYTES = 400 * BLOCK_BYTES


@dataclass(frozen=True)
class Table:
    keys: Any
    start_bytes: int
    columns: Any  # by name: the type of a cell, and its offset in a row


def read_header(fits: Any, store: Store, offset_bytes: int) -> tuple[Any, int]:
    """A header, and where its data start."""
    size_bytes = store.reach(offset_bytes + _LONGEST_HEADER_BYTES) - offset_bytes
    file = io.BytesIO(store.read(offset_bytes, size_bytes).data)
    return fits.Header.fromfile(file), offset_bytes + file.tell()


def find_table(fits: Any, store: Store, name: str) -> Table:
    offset_bytes = 0
    while offset_bytes < store.size_bytes:
        keys, start_bytes = read_header(fits, store, offset_bytes)
        if str(keys.get("EXTNAME")).upper() == name:
            return Table(keys, start_bytes, _columns(fits, store, keys))
        lengths = [int(keys[f"NAXIS{axis + 1}"]) for axis in range(keys["NAXIS"])]
        values = int(keys.get("PCOUNT", 0)) + (math.prod(lengths) if lengths else 0)
        size_bytes = max(values, 0) * abs(int(keys["BITPIX"])) // 8
        offset_bytes = start_bytes + round_up(size_bytes, BLOCK_BYTES)
    raise FormatError(f"{store.path} has no {name} table")


def _columns(fits: Any, store: Store, keys: Any) -> Any:
    columns = []
    for place in range(1, keys["TFIELDS"] + 1):
        name = str(keys.get(f"TTYPE{place}") or place).upper()
        columns.append(fits.Column(name, keys[f"TFORM{place}"]))
        scaled = keys.get(f"TZERO{place}") or keys.get(f"TSCAL{place}", 1) != 1
        if scaled and name.startswith(("DAT", "OFFS_SUB")):
            raise FormatError(f"{store.path}: a {name} column with TZERO or TSCAL is not read")
    row = fits.ColDefs(columns).dtype.newbyteorder(">")
    if keys["NAXIS1"] != row.itemsize:
        raise FormatError(f"{store.path}: NAXIS1 is not the width of its columns")
    return row.fields
