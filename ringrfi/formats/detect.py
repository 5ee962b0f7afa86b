"""Tells what kind of file it is, and opens it."""

import os
import re
from pathlib import Path

from ringrfi.errors import FormatError, SettingsError
from ringrfi.formats import gmrt, headerless, psrfits, sigproc, sigproc_header, spotlight, voltages
from ringrfi.formats.description import Description
from ringrfi.formats.files import regular_size_bytes
from ringrfi.formats.spectra import SpectraFile
from ringrfi.formats.store import open_files
from ringrfi.formats.voltages import VoltageFile

VOLTAGE_FORMATS = ("dada", "voltage")

# Formats that describe themselves, and the options that still make sense for them.
_ALLOWED = {"sigproc": {"--signed"}, "psrfits": {"--signed"}, "dada": set(), "voltage": {"--bits"}}
_UNPACK = "unpack it first, or pipe a filterbank in with {} -dc FILE | ringrfi clean -"
_NOT_READ = {
    "a gzip file": (rb"\x1f\x8b\x08[\0-\x1f]", _UNPACK.format("gzip")),
    "a bzip2 file": (rb"BZh[1-9]1AY&SY", _UNPACK.format("bzip2")),
    "an xz file": (rb"\xfd7zXZ\0", _UNPACK.format("xz")),
    "a zstd file": (rb"\x28\xb5\x2f\xfd", _UNPACK.format("zstd")),
    "an HDF5 file": (rb"(|.{512}|.{1024}|.{2048})\x89HDF\r\n\x1a\n", "convert it to SIGPROC"),
}


def format_of(path: Path, description: Description) -> str:
    regular_size_bytes(path)
    found = description.format or _recognise(path, description)
    given = set(description.given())
    if needless := sorted(given - _ALLOWED.get(found, given)):
        raise SettingsError(f"{', '.join(needless)} cannot be used with a {found} file")
    return found


def header_files(path: Path) -> list[Path]:
    """The text headers that lie beside a data file."""
    return [*filter(os.path.isfile, [spotlight.header_path(path)]), *gmrt.header_paths(path)]


def open_spectra(path: Path, description: Description) -> list[SpectraFile]:
    """One for each beam in the file."""
    match format_of(path, description):
        case "sigproc":
            return [sigproc.read_filterbank(open_files(path), description.signed)]
        case "psrfits":
            return [psrfits.PsrfitsFile(open_files(path), description.signed)]
        case "spotlight":
            return list(spotlight.open_beams(open_files(path), description))
        case "gmrt":
            return [gmrt.open_beam(open_files(path), description)]
        case "raw":
            return [headerless.open_headerless(open_files(path), {}, description)]
    raise FormatError(f"{path} holds voltages, not spectra")


def open_voltages(path: Path, description: Description) -> VoltageFile:
    if format_of(path, description) == "dada":
        return voltages.open_dada(path)
    if description.bits not in (4, 8):
        raise SettingsError("headerless voltages need --bits 8 or --bits 4")
    return VoltageFile(path, description.bits)


def _recognise(path: Path, description: Description) -> str:
    with path.open("rb") as file:
        start = file.read(4096)
    if start.startswith(sigproc_header.MAGIC):
        return "sigproc"
    if start.startswith(psrfits.MAGIC):
        return "psrfits"
    for kind, (magic, way_out) in _NOT_READ.items():
        if re.match(magic, start, re.DOTALL):
            raise FormatError(f"{path} is {kind}, which is not read: {way_out}")
    if voltages.looks_like_dada(start):
        return "dada"
    if path.suffix in (".ahdr", ".hdr", ".gmrt_hdr"):
        raise FormatError(f"{path} is a header; name the data file beside it")
    if os.path.isfile(spotlight.header_path(path)):
        return "spotlight"
    if gmrt.header_paths(path):
        return "gmrt"
    if description.channels is not None:
        return "raw"
    raise FormatError(
        f"{path} is not SIGPROC, PSRFITS or DADA, and has no .ahdr, .hdr or .gmrt_hdr beside it. "
        "For data with no header, give --format raw or --format voltage"
    )
