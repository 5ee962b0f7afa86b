"""Tells what kind of file it is, and opens it."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ringrfi.errors import FormatError, SettingsError
from ringrfi.formats import voltages
from ringrfi.formats.base import headerless
from ringrfi.formats.base.description import Description
from ringrfi.formats.base.joined import UNTIMED, Joined, check_alike
from ringrfi.formats.base.spectra import SpectraFile
from ringrfi.formats.base.store import Pipe, Store, is_pipe, open_files, open_pipe
from ringrfi.formats.dada import files as dada_files
from ringrfi.formats.dada import spectra as dada_spectra
from ringrfi.formats.gmrt import classic as gmrt
from ringrfi.formats.gmrt import spotlight
from ringrfi.formats.psrfits import search_mode as psrfits
from ringrfi.formats.sigproc import filterbank
from ringrfi.formats.sigproc import header as sigproc_header
from ringrfi.formats.voltages import Voltages

# The options that make sense for a format that does not take them all.
_ALLOWED = {
    "sigproc": {"--signed", "--pol-type"},
    "psrfits": {"--signed", "--pol-type"},
    "dada": {"--signed", "--bits"},
    "voltage": {"--signed", "--bits"},
}
_UNPACK = "unpack it first, or pipe a filterbank in with {} -dc FILE | ringrfi clean -"
_NOT_READ = {
    "a gzip file": (rb"\x1f\x8b\x08[\0-\x1f]", _UNPACK.format("gzip")),
    "a bzip2 file": (rb"BZh[1-9]1AY&SY", _UNPACK.format("bzip2")),
    "an xz file": (rb"\xfd7zXZ\0", _UNPACK.format("xz")),
    "a zstd file": (rb"\x28\xb5\x2f\xfd", _UNPACK.format("zstd")),
    "an HDF5 file": (rb"(|.{512}|.{1024}|.{2048})\x89HDF\r\n\x1a\n", "convert it to SIGPROC"),
}
# Cards of 80 characters as in FITS, but in any order. Every header has BLOCSIZE.
_GUPPI_CARD = re.compile(rb"[ -~]{8}=[ -~]{71}")
_GUPPI_HEADER = re.compile(rb"(?:[ -~]{80})*?BLOCSIZE=")
_LONGEST_GUPPI_HEADER_BYTES = 25600  # as rawspec has it


def open_observation(
    paths: Sequence[Path], description: Description
) -> list[SpectraFile] | Voltages:
    """A file, consecutive files or a pipe. Spectra come as one for each beam."""
    piped = len(paths) == 1 and is_pipe(paths[0])
    stores: list[Store] = [open_pipe(path) if piped else open_files(path) for path in paths]
    found = _format_of(stores[0], description)
    for store in stores[1:]:
        check_alike(
            paths[0], {"format": found}, store.path, {"format": _format_of(store, description)}
        )
    if len(set(map(os.path.realpath, paths))) < len(paths):
        raise SettingsError("one file is given twice as an input")
    if found == "DADA spectra":
        return list(dada_spectra.open_beams(stores, description))
    if found == "dada":
        return voltages.open_dada(stores, description)
    if found in ("raw", "voltage"):  # these may have been cut anywhere, even within a sample
        store, notes = (open_files(*paths), [UNTIMED]) if len(paths) > 1 else (stores[0], [])
        if found == "voltage":
            samples = voltages.open_headerless(store, description)
            samples.notes += notes
            return samples
        spectra = headerless.open_headerless(store, {}, description)
        spectra.notes += notes
        return [spectra]
    files = [_open_beams(stores[0], found, description)]
    alike = replace(description, pol_type=files[0][0].pol_type)
    files += [_open_beams(store, found, alike) for store in stores[1:]]
    return files[0] if len(files) == 1 else _join_beams(files, description)


def open_spectra(path: Path, description: Description) -> list[SpectraFile]:
    """One for each beam of a file, which can then be read in any order."""
    open_files(path)  # refuses a pipe before anything is taken from it
    if isinstance(opened := open_observation([path], description), Voltages):
        raise FormatError(f"{path} holds voltages, not spectra")
    return opened


def header_files(path: Path) -> list[Path]:
    """The text headers that lie beside a data file."""
    return [*filter(os.path.isfile, [spotlight.header_path(path)]), *gmrt.header_paths(path)]


def _open_beams(store: Store, found: str, description: Description) -> list[SpectraFile]:
    if found == "sigproc":
        return [filterbank.read_filterbank(store, description.signed, description.pol_type)]
    if found == "psrfits":
        return [psrfits.PsrfitsFile(store, description.signed, description.pol_type)]
    if found == "spotlight":
        return list(spotlight.open_beams(store, description))
    return [gmrt.open_beam(store, description)]


def _join_beams(files: list[list[SpectraFile]], description: Description) -> list[SpectraFile]:
    counts = [{"number of beams": len(beams)} for beams in files]
    for beams, count in zip(files, counts, strict=True):
        check_alike(files[0][0].path, counts[0], beams[0].path, count)
    beams_parts = ([part for part in parts if part.samples] for parts in zip(*files, strict=True))
    return [Joined(parts, timed=description.start_mjd is None) for parts in beams_parts if parts]


def _format_of(store: Store, description: Description) -> str:
    found = description.format or _recognise(store, description)
    if found == "dada" and dada_spectra.holds_spectra(store, description):
        found = "DADA spectra"
    given = set(description.given())
    if needless := sorted(given - _ALLOWED.get(found, given - {"--pol-type"})):
        raise SettingsError(f"{', '.join(needless)} cannot be used with a {found} file")
    if found == "psrfits" and isinstance(store, Pipe):
        raise FormatError(f"{store.path} is PSRFITS, which cannot be read from a pipe")
    return found


def _recognise(store: Store, description: Description) -> str:
    path, start = store.path, store.head(4096)
    if start.startswith(sigproc_header.MAGIC):
        return "sigproc"
    if start.startswith(psrfits.MAGIC):
        return "psrfits"
    for kind, (magic, way_out) in _NOT_READ.items():
        if re.match(magic, start, re.DOTALL):
            raise FormatError(f"{path} is {kind}, which is not read: {way_out}")
    if _GUPPI_CARD.match(start) and _GUPPI_HEADER.match(store.head(_LONGEST_GUPPI_HEADER_BYTES)):
        raise FormatError(
            f"{path} is GUPPI raw, whose complex voltages are not read: make a filterbank of it "
            "first, as rawspec does"
        )
    if dada_files.looks_like_dada(start):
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
