"""SIGPROC filterbank files."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ringrfi.base.band import Axes
from ringrfi.errors import FormatError
from ringrfi.formats.base.packed import PackedFile, Packing
from ringrfi.formats.base.products import check_pol_type, tell_products
from ringrfi.formats.base.signs import Stated
from ringrfi.formats.base.spectra import Header, even_axis, mjd_from_unix_ns
from ringrfi.formats.base.store import Store, open_files
from ringrfi.formats.sigproc.header import TABLE, parse_header
from ringrfi.formats.sigproc.header import pack_header as pack_header

# PRESTO stops at any other key, even at some that SIGPROC itself writes.
_PEERS_KEYS = frozenset(
    {"source_name", "rawdatafile", "telescope_id", "machine_id", "data_type", "nbeams", "ibeam"}
    | {"barycentric", "pulsarcentric", "az_start", "za_start", "src_raj", "src_dej", "refdm"}
    | {"tstart", "tsamp", "nsamples", "nbits", "signed", "nifs", "nchans", "fch1", "foff"}
)


def open_filterbank(path: Path) -> PackedFile:
    return read_filterbank(open_files(path), None)


def read_filterbank(store: Store, signed: bool | None, pol_type: str | None = None) -> PackedFile:
    """`signed` and `pol_type` override the header and the data."""
    parsed, path, notes = parse_header(store), store.path, list[str]()
    header = parsed.header
    if parsed.unknown_keys:
        names = ", ".join(dict.fromkeys(parsed.unknown_keys))
        notes.append(f"{path} has header keys that are not known, and are left out: {names}")
    if TABLE in header:
        _take_band_from_table(path, header, notes)
    if "nbits" not in header:
        raise FormatError(f"{path}: the header has no nbits")
    if header.get("data_type", 1) not in (0, 1):
        raise FormatError(f"{path} is not a filterbank: its data_type is {header['data_type']}")
    if (ifs := header.get("nifs", 1)) not in (1, 2, 4):
        raise FormatError(f"{path} has nifs = {ifs}; 1, 2 or 4 can be read")
    check_pol_type(path, ifs, pol_type)
    packing = Packing(header["nbits"], _stated(header), parsed.size_bytes, ifs, ifs)
    if ifs == 4:
        pol_type = pol_type or _pol_type_by_data(PackedFile(store, header, packing, False), notes)
        packing = replace(packing, used_products=1 if pol_type == "IQUV" else 2)
    opened = PackedFile(store, header, packing, signed)
    opened.notes += notes
    opened.pol_type = pol_type
    return opened


def _pol_type_by_data(file: PackedFile, notes: list[str]) -> str:
    found = tell_products(file.codes, file.reach, 4 * file.axes.channels, file.signs.bits)
    if found is None:
        raise FormatError(
            f"{file.path} has four IFs, and neither its header nor its data show what they are: "
            "give --pol-type IQUV or --pol-type AABBCRCI"
        )
    used = "I is used" if found == "IQUV" else "AA and BB are added"
    notes.append(f"the four IFs of {file.path} look like {found}, so {used}; --pol-type settles it")
    return found


def _stated(header: Header) -> Stated:
    """To SIGPROC, -1 is signed and +1 unsigned. To PRESTO, both are signed, but only at 8 bits."""
    if "signed" not in header:
        return Stated.LIKELY_UNSIGNED
    if header["signed"] < 0:
        return Stated.SIGNED if header["nbits"] == 8 else Stated.LIKELY_SIGNED
    return Stated.DISPUTED if header["signed"] else Stated.UNSIGNED


def _take_band_from_table(path: Path, header: Header, notes: list[str]) -> None:
    table_mhz = np.array(header.pop(TABLE))
    first_mhz, channel_mhz = even_axis(path, table_mhz)
    if header.setdefault("nchans", len(table_mhz)) != len(table_mhz):
        raise FormatError(
            f"{path}: nchans is {header['nchans']}, but its table has {len(table_mhz)} frequencies"
        )
    if step_mhz := header.get("foff"):  # SIGPROC makes it 0 to say that there is a table
        start_mhz = header.get("fch1", first_mhz)
        errors_mhz = (start_mhz - first_mhz, (step_mhz - channel_mhz) * len(table_mhz))
        if not all(abs(error) < abs(channel_mhz) for error in errors_mhz):
            notes.append(f"{path}: fch1 and foff disagree with its frequency table, which is used")
    header |= {"fch1": first_mhz, "foff": channel_mhz}


def new_header(axes: Axes, start_ns: int, source: str) -> Header:
    """The header of an 8-bit filterbank."""
    return {
        "source_name": source or "unknown",
        "telescope_id": 0,
        "machine_id": 0,
        "data_type": 1,
        "tstart": mjd_from_unix_ns(start_ns),
        "nbits": 8,
        "nifs": 1,
        **axes_keys(axes),
    }


def axes_keys(axes: Axes) -> Header:
    return {
        "tsamp": axes.sample_time,
        "nchans": axes.channels,
        "fch1": axes.first_mhz,
        "foff": axes.channel_mhz,
    }


def as_8_bit(header: Header, samples: int) -> Header:
    """The same header, changed only where peers need it, to read unsigned 8-bit intensity."""
    changes = {"data_type": 1, "nbits": 8, "nifs": 1}
    if "signed" in header:
        changes["signed"] = 0
    if header.get("nsamples"):
        changes["nsamples"] = samples if 0 < samples < 2**31 else 0
    return {key: value for key, value in header.items() if key in _PEERS_KEYS} | changes
