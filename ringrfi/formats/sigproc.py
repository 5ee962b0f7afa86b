"""SIGPROC filterbank files."""

import struct
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ringrfi.band import Axes
from ringrfi.errors import FormatError
from ringrfi.formats.spectra import MOST_CHANNELS, Header, PackedFile, Packing, mjd_from_unix_ns

MAGIC = b"\x0c\0\0\0HEADER_START"

_KEYS_BY_CODE = {
    "s": "source_name rawdatafile",
    "i": "telescope_id machine_id data_type barycentric pulsarcentric nbits nsamples nchans nifs "
    "nbeams ibeam nbins",
    "d": "az_start za_start src_raj src_dej tstart tsamp fch1 foff refdm refrf period gal_l gal_b "
    "header_tobs raw_fch1 raw_foff",
    "q": "npuls",
    "b": "signed",
}
_CODES = {key: code for code, keys in _KEYS_BY_CODE.items() for key in keys.split()}
_TABLE = "fchannel"  # one for each channel, between FREQUENCY_START and FREQUENCY_END
_LONGEST_TEXT = 4096


def open_filterbank(path: Path, signed: bool | None = None) -> PackedFile:
    """`signed` overrides the header, which often does not say."""
    with path.open("rb") as file:
        header = _read_header(path, file)
        offset_bytes = file.tell()
    if _TABLE in header:
        header = _axis_from_table(path, header) | header
    if "nbits" not in header:
        raise FormatError(f"{path}: the header has no nbits")
    if header.get("data_type", 1) not in (0, 1):
        raise FormatError(f"{path} is not a filterbank: its data_type is {header['data_type']}")
    if (ifs := header.get("nifs", 1)) not in (1, 2):
        raise FormatError(
            f"{path} has nifs = {ifs}, and SIGPROC does not say which products they are; "
            "one IF, or two polarisations to add, can be read"
        )
    signed = header.get("signed", 0) > 0 if signed is None else signed
    packing = Packing(header["nbits"], signed, offset_bytes, products=ifs)
    opened = PackedFile(path, header, packing)
    if header.get("nsamples", 0) not in (0, opened.samples):
        opened.warnings.append(
            f"{path} holds {opened.samples:,} spectra, but its header says {header['nsamples']:,}"
        )
    return opened


def new_header(axes: Axes, start_ns: int, source: str) -> Header:
    """The header of an 8-bit filterbank."""
    return {
        "source_name": source or "unknown",
        "telescope_id": 0,
        "machine_id": 0,
        "data_type": 1,
        "tstart": mjd_from_unix_ns(start_ns),
        "tsamp": axes.sample_time,
        "nbits": 8,
        "nifs": 1,
        "nchans": axes.channels,
        "fch1": axes.first_mhz,
        "foff": axes.channel_mhz,
    }


def as_8_bit(header: Header, samples: int) -> Header:
    """The same header, changed only where it must be to describe unsigned 8-bit intensity."""
    changes = {"nbits": 8, "nifs": 1}
    if header.get("signed", 0) > 0:
        changes["signed"] = 0
    if header.get("nsamples") and samples < 2**31:
        changes["nsamples"] = samples
    return {key: changes.get(key, value) for key, value in header.items()}


def pack_header(header: Header) -> bytes:
    parts = [MAGIC]
    for key, value in header.items():
        if key == _TABLE:
            table = (_pack_text(_TABLE) + struct.pack("<d", mhz) for mhz in value)
            parts += [_pack_text("FREQUENCY_START"), *table, _pack_text("FREQUENCY_END")]
        elif _CODES[key] == "s":
            parts += [_pack_text(key), _pack_text(value)]
        else:
            parts += [_pack_text(key), struct.pack(f"<{_CODES[key]}", value)]
    return b"".join([*parts, _pack_text("HEADER_END")])


def _pack_text(text: str) -> bytes:
    raw = text.encode(errors="surrogateescape")
    return struct.pack("<i", len(raw)) + raw


def _read_header(path: Path, file: BinaryIO) -> Header:
    def take(count: int) -> bytes:
        raw = file.read(count)
        if len(raw) < count:
            raise FormatError(f"{path} ends inside its header")
        return raw

    def number(code: str) -> float:
        return struct.unpack(f"<{code}", take(struct.calcsize(code)))[0]

    def text() -> str:
        length = int(number("i"))
        if not 0 <= length <= _LONGEST_TEXT:
            raise FormatError(f"{path}: the header is damaged near byte {file.tell() - 4}")
        return take(length).decode(errors="surrogateescape")

    if file.read(len(MAGIC)) != MAGIC:
        raise FormatError(f"{path} is not a SIGPROC filterbank: it has no HEADER_START")
    header: Header = {}
    for _ in range(MOST_CHANNELS + 1000):
        key = text()
        if key == "HEADER_END":
            return header
        if key == _TABLE:
            header.setdefault(_TABLE, []).append(number("d"))
        elif key in _CODES:
            header[key] = text() if _CODES[key] == "s" else number(_CODES[key])
        elif key not in ("FREQUENCY_START", "FREQUENCY_END"):
            raise FormatError(f"{path}: unknown header key {key[:40]!r}, whose size is not known")
    raise FormatError(f"{path}: the header has no end")


def _axis_from_table(path: Path, header: Header) -> Header:
    first_mhz, channel_mhz = even_axis(path, np.array(header[_TABLE]))
    return {"fch1": first_mhz, "foff": channel_mhz, "nchans": len(header[_TABLE])}


def even_axis(path: Path, frequencies_mhz: np.ndarray) -> tuple[float, float]:
    """The first frequency and the step of a table, which must be evenly spaced."""
    count = len(frequencies_mhz)
    if count < 2 or not (np.abs(frequencies_mhz) < 1e7).all():
        raise FormatError(f"{path}: its table of frequencies gives no channel width")
    first_mhz = float(frequencies_mhz[0])
    channel_mhz = (float(frequencies_mhz[-1]) - first_mhz) / (count - 1)
    if np.abs(first_mhz + channel_mhz * np.arange(count) - frequencies_mhz).max() > abs(
        channel_mhz / 4
    ):
        raise FormatError(f"{path}: its channels are not evenly spaced in frequency")
    return first_mhz, channel_mhz
